"""Find the templates that match a signal best without trying them all.

With time and phase projected out, the phases of nearby systems lie in a few principal components, where squared
distance is about the mismatch. That distance only orders the candidates; every figure returned is a match.

The projection needs one set of frequency weights, and heavier systems end sooner. So signals are sorted into
*groups* by their mean frequency, and each group has a projection of its own.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..arrays import Array
from ..waves.sensitivity import Grid
from .match import CORE, PHASE, band_filters
from .search_loops import nearest_templates

_COMPONENTS = 8  # as many as a vector instruction takes; later ones hold next to none of the mismatch
_GROUP_WIDTH = 0.12  # in mean ln f; within that, one set of weights serves
_SAMPLE, _FEWEST = 512, 32  # waves from which a group's components are found, at most and at least
_SMOOTH_SCALE = 1e-3  # of the curves that stand in for components which the waves are too few to set
_BLOCK = 8  # templates whose distances are taken at once, and blocks in a column
_TOGETHER = 32  # signals that are searched for at once
_FAR = 1e12  # a distance that nothing has; the rows that fill the last column lie there

# A template's distance can be somewhat more than its mismatch, so a search goes on past the best mismatch so far.
_QUICK_LEAST, _QUICK_BEYOND, _QUICK_MOST = 0.8, 1.3, 6.0
_CAREFUL_TRIES, _CAREFUL_BEYOND, _CAREFUL_MOST = 24, 1.6, 16.0
_FIRST_RING = 0.1  # the distance out to which candidates are ranked first, where nothing else says


@dataclass(frozen=True, kw_only=True)
class SearchLimits:
    """How far down a signal's candidates to go. A *distance* is a squared one, and so about a mismatch."""

    kept: int = 1  # templates that are returned for each signal
    most_tries: int  # templates that it is matched with
    least_distance: float  # every template within this is tried...
    beyond_best: float = _FAR  # ...and then those within so many times the best mismatch so far...
    most_distance: float = _FAR  # ...but none past this
    good_enough: float = -1.0  # a mismatch under this ends the search; that of a wave with itself can round below 0

    @classmethod
    def around(cls, mismatch: float, *, kept: int = 1, most_tries: int = 6) -> Self:
        """Return quick limits, for signals whose best template has about this mismatch. They seldom overlook it."""
        return cls(
            kept=kept,
            most_tries=most_tries,
            least_distance=_QUICK_LEAST * mismatch,
            beyond_best=_QUICK_BEYOND,
            most_distance=_QUICK_MOST * mismatch,
        )

    @classmethod
    def careful(cls, mismatch: float) -> Self:
        """Return slower limits for the same signals, for where an overlooked template would cost a needless one."""
        most = _CAREFUL_MOST * mismatch
        return cls(most_tries=_CAREFUL_TRIES, least_distance=mismatch, beyond_best=_CAREFUL_BEYOND, most_distance=most)

    @classmethod
    def within(cls, distance: float, *, kept: int) -> Self:
        """Return limits that list the nearest templates within a distance."""
        return cls(kept=kept, most_tries=kept, least_distance=distance, most_distance=distance)

    @classmethod
    def however_far(cls, *, most_tries: int, kept: int = 1) -> Self:
        """Return limits that try so many of the nearest templates, however far they are."""
        return cls(kept=kept, most_tries=most_tries, least_distance=_FIRST_RING)


@dataclass(frozen=True)
class Embedding:
    """A projection of phases for each group."""

    weights: Array  # (2, nodes): a weight for each node, and that weight times the position in groups
    projection: Array  # (groups, components, nodes)

    @classmethod
    def fit(cls, waves: Array, filters: Array, weights: Array, frequency: Array) -> Self:
        """Find the groups and components of some compact waves, given also as filters."""
        power = waves[:, 0] ** 2
        group = (power @ (weights * np.log(frequency))) / (power @ weights + 1e-300) / _GROUP_WIDTH
        lowest = max(group.min(), np.log(frequency[0]) / _GROUP_WIDTH)
        group -= lowest
        projections = []
        for middle in np.arange(int(group.max()) + 1) + 0.5:
            distance = np.abs(group - middle)
            rows = np.flatnonzero(
                distance <= max(0.5, np.partition(distance, min(_FEWEST, len(group)) - 1)[:_FEWEST].max())
            )
            sample = filters[rows[:: len(rows) // _SAMPLE + 1]].astype(float)
            root = np.sqrt(sample[:, CORE].mean(axis=0))
            line = np.linalg.qr(np.column_stack([root, root * frequency]))[0]
            whiten = (np.eye(len(root)) - line @ line.T) * root
            phases = (sample[:, PHASE] - sample[:, PHASE].mean(axis=0)) @ whiten.T
            smooth = _SMOOTH_SCALE * np.vander(np.log(frequency / frequency[0]), _COMPONENTS + 2).T @ whiten.T
            components = np.linalg.svd(np.vstack([phases, smooth]), full_matrices=False)[2][:_COMPONENTS]
            projections.append(components @ whiten / np.sqrt(2))
        position = np.log(frequency) / _GROUP_WIDTH - lowest
        return cls(np.array([weights, weights * position], np.float32), np.array(projections, np.float32))

    def first_component(self, waves: Array) -> Array:
        """Return where compact waves lie along the longest direction of the middle group."""
        return waves[:, 1] @ self.projection[len(self.projection) // 2, 0]


class Index:
    """Templates in columns along each group's first component, and within a column in blocks along its second."""

    def __init__(self, embedding: Embedding, filters: Array) -> None:
        self.embedding, self.filters = embedding, filters
        groups, columns = len(embedding.projection), len(filters) // _BLOCK**2 + 1
        points = np.full((groups, columns * _BLOCK**2, _COMPONENTS), _FAR, np.float32)
        np.matmul(filters[:, PHASE], embedding.projection.transpose(0, 2, 1), out=points[:, : len(filters)])
        self._order = np.empty(points.shape[:2], int)
        self._lefts = np.empty((groups, columns), np.float32)
        self._places = np.empty((groups, columns * _BLOCK, _COMPONENTS, _BLOCK), np.float32)
        for group, own in enumerate(points):
            across = np.argsort(own[:, 0]).reshape(columns, -1)
            self._order[group] = np.take_along_axis(across, np.argsort(own[:, 1][across]), axis=1).ravel()
            self._lefts[group] = own[across[:, 0], 0]
            self._places[group] = (
                own.take(self._order[group], axis=0).reshape(-1, _BLOCK, _COMPONENTS).transpose(0, 2, 1)
            )
        self._bottoms = np.ascontiguousarray(self._places[:, :, 1, 0]).reshape(groups, columns, _BLOCK)

    @classmethod
    def over(cls, waves: Array, grid: Grid, f_start: Array, f_end: Array | None = None) -> Self:
        """Index templates, given as compact waves, by projections that are fitted to themselves."""
        filters = band_filters(waves, grid, f_start, f_end)
        weights = grid.positive_weights(f_start.min(keepdims=True))[0]
        return cls(Embedding.fit(waves, filters, weights, grid.frequency), filters)

    def nearest(self, signals: Array, limits: SearchLimits) -> tuple[Array, Array]:
        """Return the best templates of compact waves and their mismatches, best first; -1 and 1 for none."""
        shape, room = (len(signals), limits.kept), (_TOGETHER, self._places.shape[1] + _BLOCK + 1)
        templates, mismatches = np.empty(shape, int), np.empty(shape, np.float32)
        nearest_templates(
            signals, self.filters, self.embedding.weights, self.embedding.projection,
            self._lefts, self._bottoms, self._places, self._order,
            limits.most_tries, limits.beyond_best, limits.least_distance, limits.most_distance, limits.good_enough,
            np.empty(room, int), np.empty((*room, _BLOCK), np.float32), templates, mismatches,
        )  # fmt: skip
        return templates, mismatches
