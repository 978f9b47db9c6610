"""A whole region as points of its pieces' cubes, in which templates are moved and signals are drawn.

A *point* is a row of numbers: a piece's index, and then a place in that piece's unit cube.
"""

from collections.abc import Iterator
from copy import copy
from dataclasses import fields
from functools import cached_property

import numpy as np

from ..arrays import Array
from .binaries import Binaries
from .cubes import RoughPiece, degree_costs, pieces
from .region import USUAL_TOLERANCE, Region

PIECE, CUBE = 0, slice(1, None)  # the columns of a point
_HALVINGS = 7  # of the way to a cut's edge


class Chart:
    """The map between a region's binaries and its points."""

    def __init__(self, region: Region) -> None:
        self.region, self.pieces = region, pieces(region)
        self.costs = degree_costs(region.limits)  # for each axis of the cubes
        self.axes = len(self.costs)
        self.turns = self.pieces[0].turns
        self._names = list(self.pieces[0].binaries(np.empty((0, self.axes))).columns)

    @cached_property
    def rough(self) -> "Chart":
        """The same chart with a faster map, for where a part in 100,000 does not matter."""
        chart = copy(self)
        chart.pieces = [
            RoughPiece(**{field.name: getattr(piece, field.name) for field in fields(piece)}) for piece in self.pieces
        ]
        return chart

    def by_piece(self, points: Array) -> Iterator[tuple[int, Array]]:
        """Yield the index of each piece that holds any of the points, with their rows."""
        for number in range(len(self.pieces)):
            if len(rows := np.flatnonzero(points[:, PIECE] == number)):
                yield number, rows

    def binaries(self, points: Array) -> Binaries:
        """Return the binaries that points name."""
        if len(self.pieces) == 1:
            return self.pieces[0].binaries(points[:, CUBE])
        table = np.empty((len(points), len(self._names)))
        for number, rows in self.by_piece(points):
            table[rows] = self.pieces[number].binaries(points[rows, CUBE]).table()
        return Binaries.from_table(table, self._names)

    def keeps(self, points: Array, tolerance: float = USUAL_TOLERANCE) -> Array:
        """Tell which points pass the region's cuts; see `Region.keeps`. With no `tolerance`, the map is rough too."""
        if not self.region.cuts:
            return np.ones(len(points), bool)
        return self.region.keeps((self if tolerance else self.rough).binaries(points), tolerance)

    def pull_back(
        self, points: Array, origins: Array, tolerance: float = USUAL_TOLERANCE, halvings: int = _HALVINGS
    ) -> Array:
        """Move the points that fail a cut, in place, toward their origins as far as the cut's edge. Returns their rows.

        Each origin must pass the cuts. A point in another piece than its origin goes all the way.
        """
        rows = np.flatnonzero(~self.keeps(points, tolerance))
        inside, outside = origins[rows], points[rows]
        outside = np.where((inside[:, PIECE] == outside[:, PIECE])[:, None], outside, inside)
        for _ in range(halvings if len(rows) else 0):
            middle = (inside + outside) / 2
            kept = self.keeps(middle, tolerance)[:, None]
            inside, outside = np.where(kept, middle, inside), np.where(kept, outside, middle)
        points[rows] = inside
        return rows

    def points(self, binaries: Binaries) -> Array:
        """Return the points of binaries inside the region."""
        ranges = np.array([(piece.region.mass1, piece.region.mass2) for piece in self.pieces])
        masses = np.column_stack([binaries.mass1, binaries.mass2])[:, None]
        outside = np.maximum(np.maximum(ranges[:, :, 0] - masses, masses - ranges[:, :, 1]), 0).sum(axis=2)
        points = np.column_stack([outside.argmin(axis=1), np.empty((len(binaries), self.axes))])
        for number, rows in self.by_piece(points):
            points[rows, CUBE] = self.pieces[number].cube(binaries[rows])
        return points
