"""The loops of halves.c, with the type and the shape of each array."""

import numpy as np

from ..compiled.arguments cimport Arguments, Size


cdef extern from "halves.c":
    void c_sweep_colors "FASTEST(sweep_colors)"(...)


def sweep_colors(color, neighbors, losses, probes, ends, allowance):
    cdef Size count = len(color), probe_count = len(neighbors), kept = neighbors.shape[1], ranks = losses.shape[1]
    cdef Size listed = len(probes)
    cdef Arguments arrays = Arguments()
    c_sweep_colors(
        count, probe_count, kept, ranks, listed,
        arrays.write(color, np.bool_, (count,)),
        arrays.read(neighbors, np.int32, (probe_count, kept)),
        arrays.read(losses, np.float32, (probe_count, ranks)),
        arrays.read(probes, np.int32, (listed,)),
        arrays.read(ends, np.int64, (count,)),
        arrays.read(allowance, np.float64, (count,)),
    )
