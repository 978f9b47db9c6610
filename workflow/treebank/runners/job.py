"""`python -m treebank.runners.job`, the name under which submit files call `dag/job.py`."""

import sys

from .dag.job import main

if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
