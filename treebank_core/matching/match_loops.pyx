"""The loops of match.c, with the type and the shape of each array."""

import numpy as np

from ..compiled.arguments cimport Arguments, Size


cdef extern from "match.c":
    void c_fill_filters "FASTEST(fill_filters)"(...)


def fill_filters(waves, weights, frequency, filters):
    cdef Size count = len(waves), nodes = len(frequency)
    cdef Arguments arrays = Arguments()
    c_fill_filters(
        count, nodes,
        arrays.read(waves, np.float32, (count, 2, nodes)),
        arrays.read(weights, np.float64, (count, nodes)),
        arrays.read(frequency, np.float64, (nodes,)),
        arrays.write(filters, np.float32, (count, 5, nodes)),
    )
