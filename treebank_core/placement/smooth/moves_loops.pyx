"""The loops of moves.c, with the type and the shape of each array."""

import numpy as np

from ...compiled.arguments cimport Arguments, Size


cdef extern from "moves.c":
    void c_add_smooth_pulls "FASTEST(add_smooth_pulls)"(...)
    void c_frame_moves "FASTEST(frame_moves)"(...)
    void c_measure_moves "FASTEST(measure_moves)"(...)


def add_smooth_pulls(waves, rows, templates, strengths, filters, pulls):
    cdef Size signals = len(waves), nodes = waves.shape[2], count = len(rows), bank = len(filters), pulled = len(pulls)
    cdef Arguments arrays = Arguments()
    c_add_smooth_pulls(
        signals, nodes, count, bank, pulled,
        arrays.read(waves, np.float32, (signals, 2, nodes)),
        arrays.read(rows, np.int64, (count,)),
        arrays.read(templates, np.int64, (count,)),
        arrays.read(strengths, np.float64, (count,)),
        arrays.read(filters, np.float32, (bank, 5, nodes)),
        arrays.write(pulls, np.float32, (pulled, 2, nodes)),
    )


def frame_moves(waves, weights, frequency, pulls, derivatives, frames, goals):
    cdef Size count = len(waves), axes = derivatives.shape[1], nodes = len(frequency)
    cdef Arguments arrays = Arguments()
    c_frame_moves(
        count, axes, nodes,
        arrays.read(waves, np.float32, (count, 2, nodes)),
        arrays.read(weights, np.float32, (count, nodes)),
        arrays.read(frequency, np.float32, (nodes,)),
        arrays.read(pulls, np.float32, (count, 2, nodes)),
        arrays.write(derivatives, np.float32, (count, axes, 2, nodes)),
        arrays.write(frames, np.float32, (count, 3, nodes)),
        arrays.write(goals, np.float32, (count, 2, nodes)),
    )


def measure_moves(waves, trials, frames, reached):
    cdef Size count = len(waves), nodes = waves.shape[2]
    cdef Arguments arrays = Arguments()
    c_measure_moves(
        count, nodes,
        arrays.read(waves, np.float32, (count, 2, nodes)),
        arrays.read(trials, np.float32, (count, 2, nodes)),
        arrays.read(frames, np.float32, (count, 3, nodes)),
        arrays.write(reached, np.float32, (count, 2, nodes)),
    )
