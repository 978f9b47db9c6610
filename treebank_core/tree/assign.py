"""One cell for each template of an optimized bank.

The tree's own cuts come first, and a side without a template goes to its sibling. Below the tree's leaves a cell is
cut across the axis on which its templates spread furthest by the metric, in a wide gap near their median.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..arrays import Array
from ..space.binaries import Binaries
from ..space.coordinates import binaries_to_coordinates
from ..space.region import Region
from .assign_loops import cut_cells
from .bounds import root_bounds, shrink
from .growth import MAX_DEPTH, NO_CELL, Cells, aligned_paths

_CLEARANCE = 1e-9  # a cut stays this far from any template, so that rounding cannot carry one across


@dataclass(frozen=True)
class Cut:
    """One of the tree's cuts."""

    axis: int
    at: float
    on_left: int  # leaves

    def is_clear_of(self, coordinates: Array) -> bool:
        """Tell whether the cut may stay where it is, for all that some templates say."""
        return not (np.abs(coordinates[:, self.axis] - self.at) < _CLEARANCE).any()

    def moved_up(self) -> Self:
        """Return the cut to try if it may not."""
        return replace(self, at=self.at + _CLEARANCE)


@dataclass(frozen=True)
class Branch:
    """A cell, with the tree's leaves that lie in it. Its templates' cells depend on no other template."""

    region: Region
    box: Array  # (2, 3)
    path: int
    leaves: Array  # (L, 2, 3), in the tree's order
    aligned: Array  # (L,): their paths
    lengths: Array  # (L, 3): of a unit step along each axis, by their metrics

    @classmethod
    def root(cls, region: Region, leaves: Cells) -> Self:
        """Return the whole tree."""
        lengths = np.sqrt(np.einsum("nii->ni", leaves.metric)[leaves.metric_row] + 1e-2)
        return cls(
            region, shrink(region, root_bounds(region))[0][0], 1, leaves.bounds, aligned_paths(leaves.path), lengths
        )

    @property
    def is_leaf(self) -> bool:
        """Whether the tree has no cut in it."""
        return len(self.leaves) < 2

    def cut(self) -> Cut:
        """Return the first of the tree's cuts, as `tree_cut` in assign.c does."""
        bit = 1 << (int(self.aligned[0] ^ self.aligned[-1]) | 1).bit_length() - 1
        on_left = 1 + int(np.count_nonzero(self.aligned[1:-1] & bit == 0))
        left, right = self.leaves[:on_left], self.leaves[on_left:]
        below, above = left[:, 1].max(axis=0), right[:, 0].min(axis=0)
        gaps = np.where(left[:, 0].min(axis=0) < right[:, 1].max(axis=0), above - below, -np.inf)
        axis = int(gaps.argmax())
        return Cut(axis, float(above[axis] + below[axis]) / 2 if gaps[axis] > -np.inf else 0.0, on_left)

    def children(self, cut: Cut) -> list[Self]:
        """Return the left and the right side of its cut."""
        found = []
        for side, own in enumerate((slice(cut.on_left), slice(cut.on_left, None))):
            box = self.box.copy()
            box[1 - side, cut.axis] = cut.at
            leaves = self.leaves[own], self.aligned[own], self.lengths[own]
            found.append(type(self)(self.region, box, 2 * self.path + side, *leaves))
        return found

    def cells(self, coordinates: Array, rows: Array) -> tuple[Array, Array]:
        """Share the cell among some `rows` of templates, whose `places` differ. All others get an empty one."""
        bounds, path = np.empty((len(coordinates), 2, coordinates.shape[1])), np.full(len(coordinates), NO_CELL)
        cut_cells(
            self.box, self.leaves, self.aligned, self.lengths, _CLEARANCE, coordinates, rows, bounds, path,
            np.empty((len(rows), 4), np.int64), np.empty((5, len(rows), 2), np.int64), np.empty(len(rows), bool),
        )  # fmt: skip
        empty = np.flatnonzero(path == NO_CELL)
        bounds[empty] = coordinates[empty, None]
        # The loop's paths begin at this cell, whose own takes the place of their leading 1.
        depth = np.searchsorted(2 ** np.arange(MAX_DEPTH + 1), path[rows], side="right") - 1
        path[rows] += (self.path - 1) << depth
        shrink(self.region, bounds, in_place=True)
        # Rounding can leave a template on the region's face just outside its cell.
        np.minimum(bounds[:, 0], coordinates, out=bounds[:, 0])
        np.maximum(bounds[:, 1], coordinates, out=bounds[:, 1])
        return bounds, path


def assign_cells(region: Region, leaves: Cells, binaries: Binaries, inside: Array | None = None) -> tuple[Array, Array]:
    """Return the (N, 2, 3) bounds and the path of a cell for each template. The cells tile the region.

    A template that differs from an earlier one only outside the tree's coordinates gets an empty cell, and so does one
    that is not marked as `inside` the region. That is its own point, with the path `NO_CELL`.
    """
    coordinates = binaries_to_coordinates(binaries)
    rows = np.arange(len(binaries))[slice(None) if inside is None else inside]
    return Branch.root(region, leaves).cells(coordinates, rows[_first_rows(places(coordinates[rows]))])


def places(coordinates: Array) -> Array:
    """Round coordinates so far that there is room for a cut between any two that still differ."""
    return np.rint(coordinates / (4 * _CLEARANCE))


def in_single_precision(binaries: Binaries, names: Iterable[str]) -> Array:
    """Return the (N, names) values by which a pipeline tells templates apart."""
    return np.stack([binaries.column(name) for name in names], axis=1, dtype=np.float32)


def distinct(binaries: Binaries, earlier: Binaries | None = None) -> Array:
    """Return the rows that equal none before them, and none of `earlier`, in float32. Pipelines refuse the others."""
    both = Binaries.join(earlier, binaries) if earlier else binaries
    rows = _first_rows(in_single_precision(both, both.columns)) - (len(both) - len(binaries))
    return rows[rows >= 0]


def _first_rows(keys: Array) -> Array:
    """Return the rows that equal none before them."""
    return np.sort(np.unique(keys, axis=0, return_index=True)[1])
