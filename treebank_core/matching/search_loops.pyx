"""The loops of search.c, with the type and the shape of each array."""

import numpy as np

from ..compiled.arguments cimport Arguments, Size


cdef extern from "search.c":
    void c_nearest_templates "FASTEST(nearest_templates)"(...)


def nearest_templates(
    waves, filters, weights, projection, lefts, bottoms, places, order, Size most_tries, float beyond_best,
    float least_distance, float most_distance, float good_enough, blocks, keys, templates, mismatches,
):
    cdef Size count = len(waves), nodes = waves.shape[2], bank = len(filters), groups = len(projection)
    cdef Size columns = lefts.shape[1], block_count = places.shape[1], slots = order.shape[1], together = len(blocks)
    cdef Size room = blocks.shape[1], kept = templates.shape[1]
    cdef Arguments arrays = Arguments()
    c_nearest_templates(
        count, nodes, bank, groups, columns, block_count, slots, together, room, kept,
        arrays.read(waves, np.float32, (count, 2, nodes)),
        arrays.read(filters, np.float32, (bank, 5, nodes)),
        arrays.read(weights, np.float32, (2, nodes)),
        arrays.read(projection, np.float32, (groups, 8, nodes)),
        arrays.read(lefts, np.float32, (groups, columns)),
        arrays.read(bottoms, np.float32, (groups, columns, 8)),
        arrays.read(places, np.float32, (groups, block_count, 8, 8)),
        arrays.read(order, np.int64, (groups, slots)),
        most_tries, beyond_best, least_distance, most_distance, good_enough,
        arrays.write(blocks, np.int64, (together, room)),
        arrays.write(keys, np.float32, (together, room, 8)),
        arrays.write(templates, np.int64, (count, kept)),
        arrays.write(mismatches, np.float32, (count, kept)),
    )
