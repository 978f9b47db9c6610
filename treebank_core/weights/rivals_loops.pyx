"""The loops of rivals.c, with the type and the shape of each array."""

import numpy as np

from ..compiled.arguments cimport Arguments, Size


cdef extern from "rivals.c":
    void c_align_rivals "FASTEST(align_rivals)"(...)


def align_rivals(waves, rows, amplitudes, filter, vectors):
    cdef Size wave_count = len(waves), nodes = waves.shape[2], count = len(rows)
    cdef Arguments arrays = Arguments()
    c_align_rivals(
        wave_count, nodes, count,
        arrays.read(waves, np.float32, (wave_count, 2, nodes)),
        arrays.read(rows, np.int64, (count,)),
        arrays.read(amplitudes, np.float32, (count, nodes)),
        arrays.read(filter, np.float32, (5, nodes)),
        arrays.write(vectors, np.complex64, (count, nodes)),
    )
