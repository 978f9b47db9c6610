"""The binary tree of Hanna et al. (arXiv:2209.11298), grown a level at a time.

A cell needs N = sqrt(det g) x volume / V_T templates, where V_T = side^D and side = 2 sqrt(mismatch / D). It is
halved along its longest side by the metric until N is at most N*.

Where the signal space is thinner than a template, det g goes to zero and would stop the splitting early. So
(side / W)^2 is added to the diagonal of g, which makes each direction of width W hold at least one template.

A cell's *path* is a 1 followed by a bit for each split, 0 for left. What a cell becomes depends on nothing but
its own row, so any subtree can be grown anywhere with the same result.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np

from ..arrays import Array
from ..space.binaries import Binaries
from ..space.coordinates import CHI_EFF, LOG_MASSES, coordinates_to_binaries, masses_at
from ..space.parameters import SPINS
from ..space.region import Region
from ..waves.waveform import SignalModel
from .bounds import root_bounds, shrink
from .metric import MetricName, metrics

MAX_DEPTH = 62  # a path must fit a signed 64-bit integer
NO_CELL = 0  # the path of a template whose cell is empty
_WIDEST_LOG_MASS = 0.3  # W for the masses: a factor of two holds at least one template
# A larger cell computes its own metric whatever epsilon says, as two volume elements can agree by chance.
_MOST_TEMPLATES_FOR_REUSE = 256


@dataclass(frozen=True)
class Cells:
    """Cells of the tree, one row each, with all that their children inherit."""

    bounds: Array  # (N, 2, 3): lower and upper corner
    path: Array
    estimate: Array  # templates needed, N above
    metric_row: Array  # index into `metric`
    metric: Array  # (M, 3, 3), without the added diagonal

    def __len__(self) -> int:
        return len(self.path)

    def select(self, rows: Array | slice) -> Self:
        """Return some of the cells, with only the metrics that they use."""
        used, metric_row = np.unique(self.metric_row[rows], return_inverse=True)
        return type(self)(self.bounds[rows], self.path[rows], self.estimate[rows], metric_row, self.metric[used])

    @classmethod
    def join(cls, parts: Sequence["Cells"]) -> Self:
        """Gather cells in tree order, left before right."""
        offsets = np.cumsum([0] + [len(part.metric) for part in parts])
        parts = [replace(part, metric_row=part.metric_row + at) for part, at in zip(parts, offsets, strict=False)]
        order = tree_order(np.concatenate([part.path for part in parts]))
        columns = (np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(cls)[:-1])
        return cls(*(column[order] for column in columns), np.concatenate([part.metric for part in parts]))  # type: ignore[call-arg]


@dataclass(frozen=True)
class Buds:
    """Cells that are yet to be examined, with what each inherits from its parent."""

    bounds: Array
    path: Array
    spin_width: Array  # W for chi_eff
    parent_element: Array  # the parent's sqrt(det g)
    metric: Array  # (N, 3, 3): the parent's
    reuse: Array  # whether that metric serves for this cell

    def __len__(self) -> int:
        return len(self.path)

    def select(self, rows: Array | list[int]) -> Self:
        """Return some of the buds."""
        return type(self)(*(getattr(self, field.name)[rows] for field in fields(self)))


@dataclass(frozen=True)
class Tree:
    """The rules by which a region is split."""

    region: Region
    model: SignalModel
    minimal_match: float = 0.97
    metric: MetricName = "fisher"
    templates_per_cell: float = 0.6
    epsilon: float = 0.1
    min_cell_volume: float | None = None
    max_cell_volume: float | None = None

    def root(self) -> Buds:
        """Return the one cell that holds the whole region."""
        bounds, _, spin_width = shrink(self.region, root_bounds(self.region))
        return Buds(bounds, np.ones(1, np.int64), spin_width, np.zeros(1), np.zeros((1, 3, 3)), np.zeros(1, bool))

    def grow(self, buds: Buds, levels: int = MAX_DEPTH + 1) -> tuple[Cells, Buds]:
        """Examine so many levels. Returns the leaves found, in tree order, and the cells still to examine."""
        table = [buds.metric]
        metric_row = np.arange(len(buds))
        leaves = [(buds.bounds[:0], buds.path[:0], np.empty(0), metric_row[:0])]
        for _ in range(levels):
            if not len(buds):
                break
            fresh = ~buds.reuse
            metric, metric_row = buds.metric.copy(), metric_row.copy()
            metric_row[fresh] = sum(map(len, table)) + np.arange(fresh.sum())
            table.append(self._metric_at_center(buds.select(fresh)))
            metric[fresh] = table[-1]
            element, estimate, volume, axis = self.size(buds.bounds, buds.spin_width, metric)
            split = (estimate > self.templates_per_cell) | (volume > (self.max_cell_volume or np.inf))
            split &= (volume >= 2 * (self.min_cell_volume or 0)) & (axis >= 0) & (buds.path < 2**MAX_DEPTH)
            leaves.append((buds.bounds[~split], buds.path[~split], estimate[~split], metric_row[~split]))

            steady = np.abs(1 - buds.parent_element / element) < self.epsilon
            reuse = buds.reuse | (steady & (estimate < _MOST_TEMPLATES_FOR_REUSE))
            parent = np.repeat(np.flatnonzero(split), 2)
            bounds, touching, spin_width = shrink(self.region, self._halves(buds.bounds[parent], axis[parent]))
            path = (2 * buds.path[parent] + np.arange(len(parent)) % 2)[touching]
            parent = parent[touching]
            buds = Buds(bounds[touching], path, spin_width[touching], element[parent], metric[parent], reuse[parent])
            metric_row = metric_row[parent]
        bounds, path, estimate, metric_row = map(np.concatenate, zip(*leaves, strict=True))
        return Cells(bounds, path, estimate, metric_row, np.concatenate(table)).select(tree_order(path)), buds

    def size(self, bounds: Array, spin_width: Array, metric: Array) -> tuple[Array, Array, Array, Array]:
        """Return each cell's sqrt(det g), estimate of templates, coordinate volume and longest axis.

        All four are taken over the axes that have a width. A cell with none has the axis -1.
        """
        widest = np.stack(np.broadcast_arrays(*self.mass_width, spin_width))  # W; here the cells are the last index
        free, width, g = widest > 0, (bounds[:, 1] - bounds[:, 0]).T, metric.transpose(1, 2, 0).copy()
        side = 2 * np.sqrt((1 - self.minimal_match) / np.maximum(free.sum(axis=0), 1))
        least = (side / np.where(free, widest, np.inf)) ** 2
        squared_length = np.where(free, (np.einsum("iin->in", g) + least) * width**2, 0)
        axis = np.where(squared_length.max(axis=0) > 0, squared_length.argmax(axis=0), -1)
        # Gaussian elimination: the determinant is the product of the pivots, and none is under the least.
        pivots = np.empty(width.shape)
        for i in range(len(g)):
            pivots[i] = np.where(free[i], np.maximum(g[i, i], 0) + least[i], np.inf)
            g[i + 1 :, i + 1 :] -= g[i + 1 :, i, None] * g[i, None, i + 1 :] / pivots[i]
        element, volume, per_template = (np.where(free, x, 1).prod(axis=0) for x in (np.sqrt(pivots), width, side))
        return element, element * volume / per_template, volume, axis

    @property
    def mass_width(self) -> Array:
        """W for each mass."""
        return np.minimum(np.diff(root_bounds(self.region)[0, :, LOG_MASSES], axis=0)[0], _WIDEST_LOG_MASS)

    def centers(self, bounds: Array) -> Binaries:
        """Return the binary at each cell's center. Where the spins are fixed, chi_eff follows from the masses.

        A further parameter has its least value, which for centers is its only one.
        """
        binaries = self.region.clip_masses(coordinates_to_binaries(bounds.mean(axis=1)))
        least, most = self.region.chi_eff_limits(binaries)
        fixed = (least == most) & (bounds[:, 0, CHI_EFF] <= least) & (least <= bounds[:, 1, CHI_EFF])
        fixed[fixed] = shrink(self.region, bounds[fixed])[2] == 0
        chi = np.where(fixed, least, binaries.spin1z)
        further = {each.name: self.region.limits_at(each, binaries)[0] for each in self.region.further_parameters}
        return binaries.changed(spin1z=chi, spin2z=chi, **further)

    def _metric_at_center(self, buds: Buds) -> Array:
        centers = buds.bounds.mean(axis=1)
        metric = metrics(self.model, centers, self.metric)
        # With fixed spins chi_eff is a function of the masses, and the metric is taken along that surface.
        fixed = buds.spin_width == 0
        masses = masses_at(centers[fixed])
        spin1, spin2 = (self.region.limits_at(spin, masses)[0] for spin in SPINS)
        slope = np.log(10) * (masses.mass1 * masses.mass2) / masses.total_mass**2 * (spin1 - spin2)
        along = np.tile(np.eye(3), (len(masses), 1, 1))
        along[:, CHI_EFF, LOG_MASSES] = np.column_stack([slope, -slope])
        metric[fixed] = along.transpose(0, 2, 1) @ metric[fixed] @ along
        return metric

    def _halves(self, bounds: Array, axis: Array) -> Array:
        """Cut in place, given each parent twice."""
        rows = np.arange(len(bounds))
        low, high = bounds[rows, 0, axis], bounds[rows, 1, axis]
        cut = (low + high) / 2
        # Bodies of a fixed spin lie in a plane of chi_eff. A cut must miss it, or both halves would hold them.
        for down, up in self.region.spin_table.reshape(-1, 2):
            if down == up:
                cut = np.where((axis == CHI_EFF) & (cut == down), cut + (high - low) / 64, cut)
        bounds[rows, 1 - rows % 2, axis] = cut
        return bounds


def aligned_paths(path: Array) -> Array:
    """Shift paths to one length, at which they sort from left to right."""
    depth = np.searchsorted(2 ** np.arange(MAX_DEPTH + 1), path, side="right") - 1
    return path << (MAX_DEPTH - depth)


def tree_order(path: Array) -> Array:
    """Return the order that puts leaves left to right."""
    return np.argsort(aligned_paths(path), kind="stable")
