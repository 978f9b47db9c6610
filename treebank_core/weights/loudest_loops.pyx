"""The loops of loudest.c, with the type and the shape of each array."""

import numpy as np

from ..compiled.arguments cimport Arguments, Size


cdef extern from "loudest.c":
    void c_contest_bases "FASTEST(contest_bases)"(...)
    void c_count_wins "FASTEST(count_wins)"(...)


def contest_bases(filters, frequency, bases):
    cdef Size count = len(filters), nodes = len(frequency)
    cdef Arguments arrays = Arguments()
    c_contest_bases(
        count, nodes,
        arrays.read(filters, np.complex64, (count, nodes)),
        arrays.read(frequency, np.float32, (nodes,)),
        arrays.write(bases, np.complex64, (4, count, nodes)),
    )


def count_wins(outputs, weights, Size repeats, Size turns, snr, wins):
    cdef Size rows = len(outputs), count = outputs.shape[2], signals = len(weights), levels = len(snr)
    cdef Arguments arrays = Arguments()
    c_count_wins(
        rows, count, signals, levels,
        arrays.read(outputs, np.float32, (rows, 4, count)),
        arrays.read(weights, np.float64, (signals,)),
        repeats, turns,
        arrays.read(snr, np.float32, (levels,)),
        arrays.write(wins, np.float64, (levels, count)),
    )
