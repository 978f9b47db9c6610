"""The loops of overlaps.c, with the type and the shape of each array."""

import numpy as np

from ..compiled.arguments cimport Arguments, Size


cdef extern from "overlaps.c":
    void c_peaks_on_comb "FASTEST(peaks_on_comb)"(...)


def peaks_on_comb(
    signals, templates, signal, template, series, norm, double errors_below, double errors_above, at_least, match,
    error, squares,
):
    cdef Size signal_count = len(signals), template_count = len(templates), teeth = signals.shape[1]
    cdef Size pairs = len(signal), times = len(squares)
    cdef Arguments arrays = Arguments()
    c_peaks_on_comb(
        signal_count, template_count, teeth, pairs, times,
        arrays.read(signals, np.complex64, (signal_count, teeth)),
        arrays.read(templates, np.complex64, (template_count, teeth)),
        arrays.read(signal, np.int64, (pairs,)),
        arrays.read(template, np.int64, (pairs,)),
        arrays.read(series, np.complex64, (pairs, times)),
        arrays.read(norm, np.float64, (pairs,)),
        errors_below, errors_above,
        arrays.write(at_least, np.float64, (signal_count,)),
        arrays.write(match, np.float64, (pairs,)),
        arrays.write(error, np.float64, (pairs,)),
        arrays.write(squares, np.float32, (times,)),
    )
