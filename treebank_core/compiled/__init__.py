"""What the inner loops share: vector arithmetic in C, and the checks of the arrays that Python hands them.

A module `name.py` that needs C has two files beside it: `name.c` holds the loops, and `name_loops.pyx` binds them.
`setup.py` finds and compiles every such pair.
"""
