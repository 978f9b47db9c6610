"""The loops of waveform.c, with the type and the shape of each array."""

import numpy as np

from ..compiled.arguments cimport Arguments, Size


cdef extern from "waveform.c":
    void c_unwrap_phases "FASTEST(unwrap_phases)"(...)


def unwrap_phases(strain, total_seconds, symmetric_ratio, powers, double twin_offset, waves, phase_error):
    cdef Size count = len(strain), nodes = strain.shape[1]
    cdef Arguments arrays = Arguments()
    c_unwrap_phases(
        count, nodes,
        arrays.read(strain, np.complex128, (count, nodes, 2)),
        arrays.read(total_seconds, np.float64, (count,)),
        arrays.read(symmetric_ratio, np.float64, (count,)),
        arrays.read(powers, np.float64, (4, 2, nodes)),
        twin_offset,
        arrays.write(waves, np.float64, (count, 4, nodes)),
        arrays.write(phase_error, np.float64, (count,)),
    )
