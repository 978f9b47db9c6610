"""One cell for each template of an optimized bank.

The tree's own cuts come first, and a side without a template goes to its sibling. Below the tree's leaves a cell is
cut across the axis on which its templates spread furthest by the metric, in a wide gap near their median.
"""

import numpy as np

from ..arrays import Array
from ..space.binaries import Binaries
from ..space.coordinates import binaries_to_coordinates
from ..space.region import Region
from .assign_loops import cut_cells
from .bounds import root_bounds, shrink
from .growth import NO_CELL, Cells, aligned_paths

_CLEARANCE = 1e-9  # a cut stays this far from any template, so that rounding cannot carry one across


def assign_cells(region: Region, leaves: Cells, binaries: Binaries, inside: Array | None = None) -> tuple[Array, Array]:
    """Return the (N, 2, 3) bounds and the path of a cell for each template. The cells tile the region.

    A template that differs from an earlier one only outside the tree's coordinates gets an empty cell, and so does one
    that is not marked as `inside` the region. That is its own point, with the path `NO_CELL`.
    """
    coordinates = binaries_to_coordinates(binaries)
    bounds, path = np.empty((len(binaries), 2, coordinates.shape[1])), np.full(len(binaries), NO_CELL)
    rows = np.arange(len(binaries))[slice(None) if inside is None else inside]
    places = coordinates.take(rows, axis=0)
    places /= 4 * _CLEARANCE  # each needs room for a cut beside it
    rows = rows[_first_rows(np.rint(places, out=places))]
    del places
    cut_cells(
        shrink(region, root_bounds(region))[0][0], leaves.bounds, aligned_paths(leaves.path),
        np.sqrt(np.einsum("nii->ni", leaves.metric)[leaves.metric_row] + 1e-2), _CLEARANCE, coordinates, rows, bounds,
        path, np.empty((len(rows), 4), np.int64), np.empty((5, len(rows), 2), np.int64), np.empty(len(rows), bool),
    )  # fmt: skip
    empty = np.flatnonzero(path == NO_CELL)
    bounds[empty] = coordinates[empty, None]
    shrink(region, bounds, in_place=True)
    # Rounding can leave a template on the region's face just outside its cell.
    np.minimum(bounds[:, 0], coordinates, out=bounds[:, 0])
    np.maximum(bounds[:, 1], coordinates, out=bounds[:, 1])
    return bounds, path


def distinct(binaries: Binaries, earlier: Binaries | None = None) -> Array:
    """Return the rows that equal none before them, and none of `earlier`, in float32. Pipelines refuse the others."""
    both = Binaries.join(earlier, binaries) if earlier else binaries
    rows = _first_rows(np.stack(list(both.columns.values()), axis=1, dtype=np.float32)) - (len(both) - len(binaries))
    return rows[rows >= 0]


def _first_rows(keys: Array) -> Array:
    """Return the rows that equal none before them."""
    return np.sort(np.unique(keys, axis=0, return_index=True)[1])
