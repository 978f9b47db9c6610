"""Find the cell that holds a point, given only the cells' bounds and paths.

Two leaves that are neighbors in tree order part at exactly one branch, so N leaves give back all N - 1 branches.
Cells are drawn tight after each cut. A branch therefore keeps where its left side ends and where its right side
begins, and a point on the cut is looked for on both.
"""

import numpy as np

from ..arrays import Array
from .growth import NO_CELL, aligned_paths
from .lookup_loops import find_leaves, link_leaves

ROUNDING = 1e-12  # a point this far outside every cell, as a logarithm's last digits can put it, still finds one


class CellIndex:
    """The tree over (N, 2, 3) bounds with their paths. An empty cell holds no point."""

    def __init__(self, bounds: Array, path: Array) -> None:
        keys, real = aligned_paths(path), np.flatnonzero(path != NO_CELL)
        self._rows = real[np.argsort(keys[real])]
        self._bounds = bounds.take(self._rows, axis=0)
        self._branches = np.zeros((len(real), 4), np.int64)  # a row is a `Branch` of C
        self._root = link_leaves(self._bounds, keys[self._rows], self._branches)

    def find(self, coordinates: Array) -> Array:
        """Return the row of the cell that holds each of (M, 3) points, or -1. A shared face goes to one cell."""
        order = np.argsort(coordinates[:, 0])  # points taken in order find their branches in the processor's cache
        leaves = np.empty(len(order), np.int64)
        find_leaves(self._bounds, self._branches, self._root, ROUNDING, coordinates.take(order, axis=0), leaves)
        rows, found = np.full(len(order), -1), leaves >= 0
        rows[order[found]] = self._rows[leaves[found]]
        return rows
