"""Which of a zone's signals belong to one tile."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..arrays import Array
from ..matching.polynomials import Polynomials
from ..space.chart import CUBE, PIECE, Chart
from ..space.cubes import CHIRP_AXIS, OTHER_AXES

_STEP = 0.01  # of a difference, in the cube
_INSIDE = 1e-3  # of the tile's width; so far in from an edge, rounding cannot put a point beyond it


@dataclass(frozen=True)
class Edges:
    """Two values of ln effective chirp mass, called *positions*, and a box in the other axes of a chart's cubes."""

    chart: Chart
    fit: Polynomials  # the position of each of the chart's points
    ends: tuple[float, float]  # a zone's outer ones are infinite
    box: Array  # (2, axes); infinite but where a tile is one of several between the same ends
    # (pieces, 2, 1 + axes): the offsets and factors that take a point to the fit's, if the chart's ranges are narrower
    to_fit: Array | None = None

    @property
    def is_fitted(self) -> bool:
        """Whether the zone is cut. Otherwise nothing was fitted, and every position is zero."""
        return bool(self.position(np.full((1, 1 + self.chart.axes), 0.5)).any())

    def narrowed(self, chart: Chart) -> Self:
        """Return the same edges for a chart of narrower ranges of chirp mass and of further parameters."""
        masses = [(piece.region.mass1, piece.region.mass2) for piece in self.chart.pieces]
        own = [masses.index((piece.region.mass1, piece.region.mass2)) for piece in chart.pieces]
        whole = _log_chirps(self.chart)[own]
        ends = (_log_chirps(chart) - whole[:, :1]) / np.maximum(np.diff(whole), 1e-300)
        to_fit = np.tile([[0.0], [1.0]], (len(own), 1, 1 + chart.axes))
        for scales, piece, number in zip(to_fit, chart.pieces, own, strict=True):
            wide, narrow = (np.array([*each.limits.values()]) for each in (self.chart.pieces[number], piece))
            widths, axes = np.ptp(wide, axis=1), np.flatnonzero((wide != narrow).any(axis=1))
            changed = np.array([narrow[:, 0] - wide[:, 0], np.ptp(narrow, axis=1)])[:, axes] / widths[axes]
            scales[:, CUBE][:, OTHER_AXES][:, axes] = changed
        is_same = (to_fit == [[0], [1]]).all()
        return replace(self, chart=chart, fit=self.fit.over(own, ends), to_fit=None if is_same else to_fit)

    def position(self, points: Array) -> Array:
        """Return each point's ln effective chirp mass."""
        if self.to_fit is not None:
            offset, factor = self.to_fit[points[:, PIECE].astype(int)].transpose(1, 0, 2)
            points = offset + factor * points
        return self.fit(points)[:, 0, 0].astype(float)

    def holds(self, points: Array) -> Array:
        """Tell which points are in the tile."""
        return self._holds(points, self.position(points))

    def _holds(self, points: Array, position: Array) -> Array:
        inside = (self.ends[0] <= position) & (position < self.ends[1])
        for axis in np.flatnonzero(np.isfinite(self.box).any(axis=0)):
            along = points[:, CUBE][:, axis]
            inside &= (self.box[0, axis] <= along) & (along < self.box[1, axis])
        return inside

    def spans(self, points: Array) -> Array:
        """Return the width in ln chirp mass of each point's piece."""
        return np.maximum(np.diff(_log_chirps(self.chart))[:, 0], 1e-300)[points[:, PIECE].astype(int)]

    def slide(self, points: Array, positions: Array, steps: int = 3) -> None:
        """Change the chirp masses of points, in place, to reach some positions or else their pieces' ends."""
        spans, chirp = self.spans(points), points[:, CUBE][:, CHIRP_AXIS]
        for _ in range(steps):  # each leaves about a tenth of the way
            chirp[:] = np.clip(chirp + (positions - self.position(points)) / spans, 0, 1)

    def slopes(self, points: Array) -> Array:
        """Return the (N, axes) derivatives of the position."""
        slopes, position = np.empty((len(points), self.chart.axes)), self.position(points)
        for axis in range(self.chart.axes):
            stepped, step = points.copy(), np.where(points[:, CUBE][:, axis] > 0.5, -_STEP, _STEP)
            stepped[:, CUBE][:, axis] += step
            slopes[:, axis] = (self.position(stepped) - position) / step
        spans = self.spans(points)
        # That slope is near the span, except across a joint of the fit.
        slopes[:, CHIRP_AXIS] = np.clip(slopes[:, CHIRP_AXIS], spans / 2, 2 * spans)
        return slopes

    def mirror(self, points: Array) -> Array:
        """Put points that are beyond an end as far inside it, in place. Returns the rows that are still outside."""
        position = self.position(points)
        outside = np.flatnonzero(~self._holds(points, position))
        moved, position = points.take(outside, axis=0), position[outside]
        self.slide(moved, 2 * np.clip(position, *self.ends) - position, 2)
        points[outside] = moved
        return outside[~self.holds(moved)]

    def stop(self, points: Array, origins: Array) -> Array:
        """Put points that have left the tile, in place, on its edges or else at their origins. Returns their rows."""
        rows = np.flatnonzero(~self.holds(points))
        stopped = points[rows]
        stopped[:, CUBE] = np.clip(stopped[:, CUBE], self.box[0], self.box[1] - _INSIDE)
        margin = _INSIDE * min(self.ends[1] - self.ends[0], self.spans(points).max(initial=0))
        self.slide(stopped, np.clip(self.position(stopped), self.ends[0] + margin, self.ends[1] - margin))
        points[rows] = np.where(self.holds(stopped)[:, None], stopped, origins[rows])
        return rows


def _log_chirps(chart: Chart) -> Array:
    return np.log([piece.region.chirp_mass for piece in chart.pieces])
