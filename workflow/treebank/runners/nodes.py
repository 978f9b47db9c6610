"""`python -m treebank.runners.nodes`, the name under which a DAG calls `dag/scripts.py`."""

import sys

from .dag.scripts import main

if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
