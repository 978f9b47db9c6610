"""The loops of bounds.c, with the type and the shape of each array."""

import numpy as np

from ..compiled.arguments cimport Arguments, Size


cdef extern from "bounds.c":
    void c_shrink_boxes "FASTEST(shrink_boxes)"(...)


def shrink_boxes(cuts, is_free, spins, double log_ns, bounds, touching, spin_width):
    cdef Size count = len(bounds)
    cdef Arguments arrays = Arguments()
    c_shrink_boxes(
        count,
        arrays.read(cuts, np.float64, (3, 2)),
        arrays.read(is_free, np.bool_, (2,)),
        arrays.read(spins, np.float64, (2, 2, 2)),
        log_ns,
        arrays.write(bounds, np.float64, (count, 2, 3)),
        arrays.write(touching, np.bool_, (count,)),
        arrays.write(spin_width, np.float64, (count,)),
    )
