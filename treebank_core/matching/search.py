"""Find the templates that match a signal best without trying them all.

With time and phase projected out, the phases of nearby systems lie in a few principal components, where squared
distance is about the mismatch. That distance only orders the candidates; every figure returned is a match, unless
the caller is `sure` of near ones.

The projection needs one set of frequency weights, and heavier systems end sooner. So signals are sorted into
*zones* by their mean frequency, and each zone has a projection of its own.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..arrays import Array
from ..waves.sensitivity import Grid
from .match import CORE, PHASE, band_filters
from .search_loops import nearest_templates

_COMPONENTS = 8
_ZONE_WIDTH = 0.12  # in mean ln f
_SAMPLE = 512  # waves from which a zone's components are found
_BLOCK = 8  # templates whose distances are taken at once, and blocks in a column
_TOGETHER = 32  # signals that are searched for at once
_NOWHERE = 1e12  # the place of the rows that fill the last column


@dataclass(frozen=True)
class Effort:
    """How far down the candidates to go."""

    kept: int  # matches returned for each signal
    most_tries: int
    slack: float  # stop at a distance of this many times the best mismatch so far...
    reach: float  # ...but not before this distance
    horizon: float  # and never look past this one
    enough: float = -1.0  # a mismatch under this ends the search; that of a wave with itself can round below 0
    sure: float = 0.0  # a template within this distance is taken without a match, and the distance for its mismatch
    haste: float = 1.0  # the factor on `slack` and `reach`...
    hasty_under: float = 0.0  # ...for a signal whose best mismatch is under this
    guess: float = 0.0  # where no second template was matched, its mismatch is taken as so many times its distance


@dataclass(frozen=True)
class Embedding:
    """A projection of phases for each zone."""

    weights: Array  # (2, nodes): a weight for each node, and that weight times the position in zones
    projection: Array  # (zones, components, nodes)

    @classmethod
    def fit(cls, waves: Array, filters: Array, weights: Array, frequency: Array) -> Self:
        """Find the zones and components of some compact waves, given also as filters."""
        power = waves[:, 0] ** 2
        zone = (power @ (weights * np.log(frequency))) / (power @ weights + 1e-300) / _ZONE_WIDTH
        lowest = max(zone.min(), np.log(frequency[0]) / _ZONE_WIDTH)
        zone -= lowest
        projections = []
        for middle in np.arange(int(zone.max()) + 1) + 0.5:
            distance = np.abs(zone - middle)
            rows = np.flatnonzero(distance <= max(0.5, np.partition(distance, min(31, len(zone) - 1))[:32].max()))
            sample = filters[rows[:: len(rows) // _SAMPLE + 1]].astype(float)
            root = np.sqrt(sample[:, CORE].mean(axis=0))
            line = np.linalg.qr(np.column_stack([root, root * frequency]))[0]
            whiten = (np.eye(len(root)) - line @ line.T) * root
            phases = (sample[:, PHASE] - sample[:, PHASE].mean(axis=0)) @ whiten.T
            # Smooth curves at a tiny scale keep the components sensible where the waves are too few to set them.
            smooth = 1e-3 * np.vander(np.log(frequency / frequency[0]), _COMPONENTS + 2).T @ whiten.T
            components = np.linalg.svd(np.vstack([phases, smooth]), full_matrices=False)[2][:_COMPONENTS]
            projections.append(components @ whiten / np.sqrt(2))
        position = np.log(frequency) / _ZONE_WIDTH - lowest
        return cls(np.array([weights, weights * position], np.float32), np.array(projections, np.float32))

    def first_component(self, waves: Array) -> Array:
        """Return where compact waves lie along the longest direction of the middle zone."""
        return waves[:, 1] @ self.projection[len(self.projection) // 2, 0]


class Index:
    """Templates in columns along each zone's first component, and within a column in blocks along its second."""

    def __init__(self, embedding: Embedding, filters: Array) -> None:
        self.embedding, self.filters = embedding, filters
        zones, columns = len(embedding.projection), len(filters) // _BLOCK**2 + 1
        points = np.full((zones, columns * _BLOCK**2, _COMPONENTS), _NOWHERE, np.float32)
        np.matmul(filters[:, PHASE], embedding.projection.transpose(0, 2, 1), out=points[:, : len(filters)])
        self._order = np.empty(points.shape[:2], int)
        self._lefts = np.empty((zones, columns), np.float32)
        self._places = np.empty((zones, columns * _BLOCK, _COMPONENTS, _BLOCK), np.float32)
        for zone, own in enumerate(points):
            across = np.argsort(own[:, 0]).reshape(columns, -1)
            self._order[zone] = np.take_along_axis(across, np.argsort(own[:, 1][across]), axis=1).ravel()
            self._lefts[zone] = own[across[:, 0], 0]
            self._places[zone] = own.take(self._order[zone], axis=0).reshape(-1, _BLOCK, _COMPONENTS).transpose(0, 2, 1)
        self._bottoms = np.ascontiguousarray(self._places[:, :, 1, 0]).reshape(zones, columns, _BLOCK)

    @classmethod
    def over(cls, waves: Array, grid: Grid, f_start: Array, f_end: Array | None = None) -> Self:
        """Index templates, given as compact waves, by projections that are fitted to themselves."""
        filters = band_filters(waves, grid, f_start, f_end)
        weights = grid.positive_weights(f_start.min(keepdims=True))[0]
        return cls(Embedding.fit(waves, filters, weights, grid.frequency), filters)

    def nearest(self, signals: Array, effort: Effort) -> tuple[Array, Array]:
        """Return the best templates of compact waves and their mismatches, best first; -1 and 1 for none."""
        shape, room = (len(signals), effort.kept), (_TOGETHER, self._places.shape[1] + _BLOCK + 1)
        templates, mismatches = np.empty(shape, int), np.empty(shape, np.float32)
        nearest_templates(
            signals, self.filters, self.embedding.weights, self.embedding.projection,
            self._lefts, self._bottoms, self._places, self._order,
            effort.most_tries, effort.slack, effort.reach, effort.horizon, effort.enough,
            effort.sure, effort.haste, effort.hasty_under, effort.guess,
            np.empty(room, int), np.empty((*room, _BLOCK), np.float32), templates, mismatches,
        )  # fmt: skip
        return templates, mismatches
