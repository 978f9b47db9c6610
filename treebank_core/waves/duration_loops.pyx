"""The loops of duration.c, with the type and the shape of each array."""

import numpy as np

from ..compiled.arguments cimport Arguments, Size


cdef extern from "duration.c":
    void c_interpolate_durations "FASTEST(interpolate_durations)"(...)


def interpolate_durations(table, places, values):
    cdef Size count = len(values)
    cdef Arguments arrays = Arguments()
    c_interpolate_durations(
        count,
        arrays.read(table, np.float64, (9, 8, 4, 3)),
        arrays.read(places, np.float64, (4, count)),
        arrays.write(values, np.float64, (count,)),
    )
