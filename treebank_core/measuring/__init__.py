"""The measurement behind a bank's verdict: random signals, their real matches, and a bound on the share covered.

This is the part that a reviewer has to trust. It knows nothing of how templates were placed, and adds none.
"""
