"""The loops of search.c, with the type and the shape of each array."""

import numpy as np

from ...compiled.arguments cimport Arguments, Size


cdef extern from "search.c":
    void c_match_most_alike "FASTEST(match_most_alike)"(...)
    void c_add_general_pulls "FASTEST(add_general_pulls)"(...)


def match_most_alike(
    signals, rows, parts, filters, candidates, Size most_tries, double beyond_best, double least_distance, double good_enough, templates,
    mismatches, scratch,
):
    cdef Size signal_count = len(signals), template_count = len(filters), length = signals.shape[2]
    cdef Size row_count = len(rows), count = len(candidates), kept = templates.shape[1], vectors = len(scratch)
    cdef Arguments arrays = Arguments()
    c_match_most_alike(
        signal_count, template_count, length, row_count, count, kept, vectors,
        arrays.read(signals, np.float32, (signal_count, 2, length)),
        arrays.read(rows, np.int64, (row_count,)),
        arrays.read(parts, np.float32, (row_count, 2, count)),
        arrays.read(filters, np.float32, (template_count, 4, length)),
        arrays.read(candidates, np.int64, (count,)),
        most_tries, beyond_best, least_distance, good_enough,
        arrays.write(templates, np.int64, (signal_count, kept)),
        arrays.write(mismatches, np.float32, (signal_count, kept)),
        arrays.write(scratch, np.int32, (vectors, 8)),
    )


def add_general_pulls(signals, rows, templates, strengths, filters, pulls):
    cdef Size signal_count = len(signals), template_count = len(filters), length = signals.shape[2], count = len(rows)
    cdef Size pulled = len(pulls)
    cdef Arguments arrays = Arguments()
    c_add_general_pulls(
        signal_count, template_count, length, count, pulled,
        arrays.read(signals, np.float32, (signal_count, 2, length)),
        arrays.read(rows, np.int64, (count,)),
        arrays.read(templates, np.int64, (count,)),
        arrays.read(strengths, np.float64, (count,)),
        arrays.read(filters, np.float32, (template_count, 4, length)),
        arrays.write(pulls, np.float32, (pulled, 2, length)),
    )
