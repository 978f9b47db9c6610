"""The loops of assign.c, with the type and the shape of each array."""

import numpy as np

from ..compiled.arguments cimport Arguments, Size


cdef extern from "assign.c":
    void c_cut_cells "FASTEST(cut_cells)"(...)


def cut_cells(root, leaves, aligned, lengths, double clearance, points, rows, bounds, paths, moved, lists, is_left):
    cdef Size leaf_count = len(leaves), total = len(points), count = len(rows)
    cdef Arguments arrays = Arguments()
    c_cut_cells(
        leaf_count, total, count,
        arrays.read(root, np.float64, (2, 3)),
        arrays.read(leaves, np.float64, (leaf_count, 2, 3)),
        arrays.read(aligned, np.int64, (leaf_count,)),
        arrays.read(lengths, np.float64, (leaf_count, 3)),
        clearance,
        arrays.read(points, np.float64, (total, 3)),
        arrays.read(rows, np.int64, (count,)),
        arrays.write(bounds, np.float64, (total, 2, 3)),
        arrays.write(paths, np.int64, (total,)),
        arrays.write(moved, np.int64, (count, 4)),
        arrays.write(lists, np.int64, (5, count, 2)),
        arrays.write(is_left, np.bool_, (count,)),
    )
