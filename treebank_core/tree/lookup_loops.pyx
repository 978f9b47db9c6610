"""The loops of lookup.c, with the type and the shape of each array."""

import numpy as np

from ..compiled.arguments cimport Arguments, Size


cdef extern from "lookup.c":
    Size c_link_leaves "FASTEST(link_leaves)"(...)
    void c_find_leaves "FASTEST(find_leaves)"(...)


def link_leaves(bounds, keys, branches):
    cdef Size count = len(bounds)
    cdef Arguments arrays = Arguments()
    return c_link_leaves(
        count,
        arrays.read(bounds, np.float64, (count, 2, 3)),
        arrays.read(keys, np.int64, (count,)),
        arrays.write(branches, np.int64, (count, 4)),
    )


def find_leaves(bounds, branches, Size root, double rounding, points, found):
    cdef Size leaves = len(bounds), count = len(points)
    cdef Arguments arrays = Arguments()
    c_find_leaves(
        leaves, count,
        arrays.read(bounds, np.float64, (leaves, 2, 3)),
        arrays.read(branches, np.int64, (leaves, 4)),
        root, rounding,
        arrays.read(points, np.float64, (count, 3)),
        arrays.write(found, np.int64, (count,)),
    )
