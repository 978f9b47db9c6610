"""The loops of polynomials.c, with the type and the shape of each array."""

import numpy as np

from ..compiled.arguments cimport Arguments, Size


cdef extern from "polynomials.c":
    void c_evaluate_polynomials "FASTEST(evaluate_polynomials)"(...)


def evaluate_polynomials(
    points, roots, firsts, branches, cuts, low, scale, ranks, lengths, recipes, coefficients, components, ends, scratch,
    values,
):
    cdef Size count = len(points), columns = points.shape[1], pieces = len(roots), forks = len(branches)
    cdef Size patches = len(low), axes = low.shape[1], most_terms = recipes.shape[1], parts = coefficients.shape[2]
    cdef Size most_rank = lengths.shape[1], width = components.shape[2]
    cdef Arguments arrays = Arguments()
    c_evaluate_polynomials(
        count, columns, pieces, forks, patches, axes, most_terms, parts, most_rank, width,
        arrays.read(points, np.float64, (count, columns)),
        arrays.read(roots, np.int64, (pieces,)),
        arrays.read(firsts, np.float64, (pieces, 2)),
        arrays.read(branches, np.int64, (forks, 3)),
        arrays.read(cuts, np.float64, (forks,)),
        arrays.read(low, np.float64, (patches, axes)),
        arrays.read(scale, np.float64, (patches, axes)),
        arrays.read(ranks, np.int64, (patches,)),
        arrays.read(lengths, np.int64, (patches, most_rank)),
        arrays.read(recipes, np.int64, (patches, most_terms, 2)),
        arrays.read(coefficients, np.float32, (patches, most_terms, parts, most_rank)),
        arrays.read(components, np.float32, (patches, most_rank, width)),
        arrays.write(ends, np.int64, (patches,)),
        arrays.write(scratch, np.int64, (2, count)),
        arrays.write(values, np.float32, (count, parts, width)),
    )
