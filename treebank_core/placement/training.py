"""The signals that a tile's templates learn from, and the limits within which those templates move.

The signals have the three populations that are measured, and a fourth that gives each template's cell an equal share.
That is "by template density" as a reader of the finished bank would draw it, and it leaves no template without signals.

An exact draw costs several matches. So each population is a *pool* of exact draws, which are blurred at every use.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..arrays import Array, in_proportion
from ..measuring.promise import BOUNDARY, LOG_MASS, TEMPLATE_DENSITY
from ..space.binaries import Binaries
from ..space.chart import CUBE, PIECE, Chart
from ..space.conditions import Condition
from ..space.cubes import CHIRP_AXIS, OTHER_AXES, RATIO_AXIS
from ..space.region import ROUGH
from ..space.signals import by_template_density, to_boundary
from ..tree.assign import assign_cells
from ..tree.growth import NO_CELL
from .edges import Edges
from .tiles import Tile
from .training_loops import blur_pool
from .workspace import BY_CELL

_POOL_PER_TEMPLATE, _POOL = 6, (10_000, 80_000)  # draws, within these limits; the blur fills the space between them
_BOUNDARY_POOL = 1.5  # times the others, for the sake of its rare corners
_ANYWHERE = 1 / 3  # of that pool start anywhere in the region, to reach pieces and tips that no template is near yet
_NEAR_A_TEMPLATE = 0.15  # of the cube; for the general family, how far from a template the others start
_HALVINGS = (3, 5)  # of the way to a cut's edge, for a template's short step and for a signal on the boundary
_CUT_TRIAL = 25_000  # signals by which a cut is seen to take nothing from a tile
# The blur, as a share of the cube. It fades toward the faces, where the density of templates has peaks that must not be
# smeared away, and so it keeps a signal of the boundary on its face.
_MASS_BLUR = (0.02, 0.06)  # along chirp mass and mass ratio
_OTHER_BLUR = 0.1  # along any other axis, times its `degree_cost`: the less it matters, the wider
_CHIRP_BLUR = 0.12  # of a tile's width, at most
_ENOUGH_INSIDE = 0.3  # of the draws around a tile. One with fewer is *thin*: all are moved in, and blurred across it.
POLARIZATIONS = 4  # of each oriented binary, since they take one call of LALSimulation


@dataclass(frozen=True)
class _Pool:
    points: Array
    spread: Array  # (N, axes): the most that the blur moves each
    shear: Array  # (N, axes): the step along the first axis that goes with a unit step along each
    offset: Array  # (N,): from each to the middle of its blur, along the first axis

    def __getitem__(self, rows: Array) -> "_Pool":
        return _Pool(*(each.take(rows, axis=0) for each in vars(self).values()))


@dataclass(frozen=True)
class TileDomain:
    """The `Domain` of a tile. Its signals and templates are points of `chart`."""

    chart: Chart
    edges: Edges | None  # on that chart
    _cut_chart: Chart  # the same, with only the cuts that take anything from the tile
    rng: np.random.Generator
    _tile: Tile  # with rough durations, and without idle cuts: these signals are only learnt from
    _fixed: Binaries  # the fixed templates that have cells in the tile's region
    _size: int  # of a pool
    _is_thin: bool = False
    _pools: tuple[_Pool, ...] = ()  # one for each population
    _templates: Array | None = None  # for the general family, the points of those that it last followed
    _order: Callable[[Array], Array] | None = None

    @classmethod
    def of(cls, tile: Tile, fixed: Binaries, rng: np.random.Generator) -> Self:
        """Draw the pools of a tile, beside which some `fixed` templates lie."""
        chart, cuts = Chart(tile.region), _biting_cuts(tile)
        edges, size = (
            tile.edges and tile.edges.narrowed(chart),
            int(np.clip(_POOL_PER_TEMPLATE * tile.templates, *_POOL)),
        )
        rough = replace(tile, region=replace(tile.region, tolerance=ROUGH, cuts=cuts))
        drawn = [chart.rough.points(rough.draw_around(kind, size, rng)) for kind in (LOG_MASS, TEMPLATE_DENSITY)]
        is_thin = bool(edges and edges.holds(np.concatenate(drawn)).mean() < _ENOUGH_INSIDE)
        domain = cls(chart, edges, Chart(rough.region), rng, rough, fixed[tile.region.contains(fixed)], size, is_thin)
        log_mass, by_tree = map(domain._pool, drawn)
        return replace(domain, _pools=(log_mass, by_tree, by_tree, by_tree)).with_new_boundary()

    @property
    def is_cut(self) -> bool:
        """Whether the region's cuts take anything from the tile."""
        return bool(self._cut_chart.region.cuts)

    def in_order(self, order: Callable[[Array], Array]) -> Self:
        """Return the domain that gives each population's signals in about the order that a function of points gives.

        Neighbors in that order have the same templates, which so stay in the processor's cache.
        """
        pools = [pool[order(pool.points)] for pool in self._pools[:BY_CELL]]
        return replace(self, _order=order, _pools=(*pools, pools[TEMPLATE_DENSITY]))

    def draw(self, count: int, shares: Array) -> tuple[Array, Array]:
        turns = self.chart.turns
        copies = POLARIZATIONS if turns.any() else 1
        parts = [self._blurred(pool, count * share / copies) for pool, share in zip(self._pools, shares, strict=True)]
        points, sizes = np.concatenate(parts), np.array(list(map(len, parts)))
        population = np.repeat(np.arange(len(parts)), sizes)
        if self.edges and len(lost := self.edges.mirror(points)):
            keep = np.ones(len(points), bool)  # a population that has none inside keeps what it has
            keep[lost] = (np.bincount(population[lost], minlength=len(parts)) == sizes)[population[lost]]
            points, population = points.compress(keep, axis=0), population[keep]
        if copies > 1:
            points[:, CUBE][:, turns] = self.rng.random((len(points), turns.sum()))
            points, population = with_polarizations(points), np.repeat(population, copies)
        return points, population

    def following(self, templates: Array) -> Self:
        region, binaries = self._tile.region, Binaries.join(self.chart.binaries(templates), self._fixed)
        if not len(binaries):
            return self
        bounds, path = assign_cells(region, self._tile.density, binaries)
        bounds = bounds[path != NO_CELL]
        drawn = by_template_density(region, bounds, np.ones(len(bounds)), self._size, self.rng)
        pools = (*self._pools[:BY_CELL], self._pool(self.chart.rough.points(drawn)))
        followed = self.chart.points(binaries) if not self._tile.is_smooth else None
        return replace(self, _pools=pools, _templates=followed).with_new_boundary()

    def with_new_boundary(self) -> Self:
        chart, rng, cells = self.chart, self.rng, self._pools[BY_CELL].points
        origins = cells.take(rng.integers(len(cells), size=int(_BOUNDARY_POOL * self._size)), axis=0)
        points = origins.copy()
        anywhere, rest = np.split(points, [int(_ANYWHERE * len(points))])
        anywhere[:] = rng.random(anywhere.shape)
        anywhere[:, PIECE] = rng.integers(len(chart.pieces), size=len(anywhere))
        for number, rows in chart.by_piece(points):
            points[rows, CUBE] = to_boundary(chart.pieces[number], points[rows, CUBE], rng)
        if self._templates is not None:  # holes are where those crowd, in tilt and inclination too, which cells hide
            rest[:] = self._templates[rng.integers(len(self._templates), size=len(rest))]
            rest[:, CUBE] = np.clip(rest[:, CUBE] + rng.normal(0, _NEAR_A_TEMPLATE, rest[:, CUBE].shape), 0, 1)
        if self.edges:
            inside = self._move_in(points)
            points, origins = points[inside], origins[inside]
        if self.is_cut:
            self._cut_chart.pull_back(points, origins, ROUGH, _HALVINGS[1])
        pools = list(self._pools)
        pools[BOUNDARY] = self._blurrable(points if len(points) else cells, across=True)
        return replace(self, _pools=tuple(pools))

    def keep_in_region(self, points: Array, origins: Array) -> Array:
        return self.chart.pull_back(points, origins, ROUGH, _HALVINGS[0])  # `tidy` makes that exact at the end

    def keep_in_tile(self, points: Array, origins: Array) -> Array:
        return self.edges.stop(points, origins) if self.edges else np.empty(0, int)

    def _blurred(self, pool: _Pool, count: float) -> Array:
        size = int(np.ceil(count))
        rows, points = np.empty(size, int), np.empty((size, pool.points.shape[1]))
        blur_pool(pool.points, pool.spread, pool.shear, pool.offset, int(self.rng.integers(2**63)), rows, points)
        if self.is_cut:  # staying put keeps the density up to the cut's edge
            self._cut_chart.pull_back(points, pool.points[rows], ROUGH, halvings=0)
        return points

    def _pool(self, points: Array) -> _Pool:
        """Make a pool of draws from the tile's whole region."""
        if not (edges := self.edges):
            return self._blurrable(points)
        inside = edges.holds(points)
        if self._is_thin:
            moved = points.copy()
            arrived = self._move_in(moved) & (self.chart.keeps(moved, ROUGH) if self.is_cut else True)
            if arrived.any():  # a piece that spans few of the region's chirp masses has had few draws
                rows = in_proportion(arrived / edges.spans(moved), arrived.sum())
                return self._blurrable(moved[rows], across=~inside[rows])
        return self._blurrable(points[inside] if inside.any() else points)

    def _move_in(self, points: Array) -> Array:
        """Move the points that are outside the tile into it, by chirp mass if that will do. Tells which then are in."""
        assert self.edges
        position, (low, high) = self.edges.position(points), self.edges.ends
        far = np.flatnonzero((position < low) | (position > high))
        low, high, moved = max(low, position.min()), min(high, position.max()), points[far]
        self.edges.slide(moved, low + (high - low) * self.rng.random(len(far)))
        points[far] = moved
        return self.edges.holds(points)

    def _blurrable(self, points: Array, across: Array | bool = False) -> _Pool:
        """Give points their blur. Those marked `across` a thin tile are blurred from edge to edge; others stay near."""
        cube, shear = points[:, CUBE], np.zeros(points[:, CUBE].shape, np.float32)
        spread = 4 * cube * (1 - cube) * np.append(_MASS_BLUR, _OTHER_BLUR * self.chart.costs[OTHER_AXES])
        shear[:, CHIRP_AXIS] = 1
        offset = np.zeros(len(points), np.float32)
        if edges := self.edges:  # so that the blur keeps a point's position, but for that along the first axis
            slopes, length = edges.slopes(points), edges.ends[1] - edges.ends[0]
            shear[:, RATIO_AXIS:] = -slopes[:, RATIO_AXIS:] / slopes[:, :RATIO_AXIS]
            width = length / slopes[:, CHIRP_AXIS]
            spread[:, CHIRP_AXIS] = np.minimum(spread[:, CHIRP_AXIS], _CHIRP_BLUR * width)
            if self._is_thin and np.isfinite(length):
                offset[:] = across * (sum(edges.ends) / 2 - edges.position(points)) / slopes[:, CHIRP_AXIS]
                spread[:, CHIRP_AXIS] = np.where(across, width / 2, spread[:, CHIRP_AXIS])
        for number, rows in self.chart.by_piece(points):  # a corner of the mass plane is a face, too
            rows = rows[(cube[:, CHIRP_AXIS][rows] == self.chart.pieces[number].kinks[:, None]).any(axis=0)]
            shear[rows], offset[rows] = 0, 0
        pool = _Pool(points, spread.astype(np.float32), shear, offset)
        return pool[self._order(points)] if self._order else pool


def with_polarizations(points: Array) -> Array:
    """Repeat each point of an oriented chart at evenly spaced angles of polarization."""
    points = np.repeat(points, POLARIZATIONS, axis=0)
    points[:, -1] = (points[:, -1] + np.arange(len(points)) % POLARIZATIONS) / POLARIZATIONS
    return points


def _biting_cuts(tile: Tile) -> tuple[Condition, ...]:
    """Return the cuts that take any of a trial of the signals around the tile."""
    if not tile.region.cuts:
        return ()
    uncut, rng = replace(tile, region=replace(tile.region, cuts=())), np.random.default_rng(0)
    trial = Binaries.join(*(uncut.draw_around(kind, _CUT_TRIAL, rng) for kind in (LOG_MASS, BOUNDARY)))
    return tuple(cut for cut in tile.region.cuts if not replace(tile.region, cuts=(cut,)).keeps(trial, ROUGH).all())
