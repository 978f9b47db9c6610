"""An endless stream of fresh signals for a tile's templates to learn from.

It has the three populations that are measured, and a fourth that gives each template's cell an equal share. That is
"by template density" as a reader of the finished bank would draw it, and it leaves no template without signals.

An exact draw costs several matches. So each population is a *pool* of exact draws, which are blurred at every use.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array
from ..measuring.promise import BOUNDARY, LOG_MASS, TEMPLATE_DENSITY
from ..space.binaries import Binaries
from ..space.chart import CUBE, PIECE, Chart
from ..space.cubes import CHIRP_AXIS, OTHER_AXES, RATIO_AXIS
from ..space.signals import by_template_density, to_boundary
from ..tree.assign import assign_cells
from ..tree.growth import NO_CELL
from .tiles import Tile
from .training_loops import blur_pool
from .walls import Walls

BY_CELL = 3
EVEN_SHARES = np.full(4, 0.25)

_POOL, _POOL_PER_TEMPLATE = (10_000, 80_000), 6
_BOUNDARY_POOL = 1.5  # times the others, for the sake of its rare corners
_EDGE_HALVINGS = 5
_CUT_TRIAL = 25_000
# The blur, as a share of the cube. It fades toward the faces, where the density of templates has peaks that must not be
# smeared away, and so it keeps a signal of the boundary on its face.
_MASS_BLUR = (0.02, 0.06)  # along any other axis it is a tenth of the degree cost
_CHIRP_BLUR = 0.12  # of a tile's width, at most
_ENOUGH_INSIDE = 0.3  # of the draws around a tile. One with fewer is *thin*: all are moved in, and blurred across it.
_POLARIZATIONS = 4  # of each oriented binary, since they take one call of LALSimulation
_NEAR_A_TEMPLATE = 0.15  # of the cube


@dataclass(frozen=True)
class _Pool:
    points: Array
    spread: Array  # (N, axes): the most that the blur moves each
    shear: Array  # (N, axes): the step along the first axis that goes with a unit step along each
    lean: Array  # (N,): from each to the middle of its blur, along the first axis

    def __getitem__(self, rows: Array) -> "_Pool":
        return _Pool(*(each.take(rows, axis=0) for each in vars(self).values()))


class Stream:
    """Signals of four populations, as points of a chart."""

    def __init__(self, tile: Tile, chart: Chart, rng: np.random.Generator) -> None:
        self.is_cut, self.walls = _is_cut(tile), tile.walls and tile.walls.narrowed(chart)
        # These signals are only learnt from, so a rough duration will do, and a cut that seems idle is not asked.
        tile = replace(tile, region=replace(tile.region, doubt=0.0, cuts=tile.region.cuts * self.is_cut))
        self._tile, self._chart, self._rng = tile, chart if self.is_cut else Chart(tile.region), rng
        self._size = int(np.clip(_POOL_PER_TEMPLATE * tile.templates, *_POOL))
        self._order: Callable[[Array], Array] | None = None
        self._templates = np.empty((0, 1 + chart.axes))
        drawn = [
            self._chart.rough.points(tile.draw_around(kind, self._size, rng)) for kind in (LOG_MASS, TEMPLATE_DENSITY)
        ]
        self._is_thin = bool(self.walls and self.walls.holds(np.concatenate(drawn)).mean() < _ENOUGH_INSIDE)
        log_mass, by_tree = map(self._pool, drawn)
        self._pools = [log_mass, by_tree, by_tree, by_tree]
        self.renew_boundary()

    def put_in_order(self, order: Callable[[Array], Array]) -> None:
        """From now on, give each population's signals in about the order that a function of points gives."""
        self._order = order
        self._pools[:BY_CELL] = map(self._sorted, self._pools[:BY_CELL])
        self._pools[BY_CELL] = self._pools[TEMPLATE_DENSITY]

    def confine(self, walls: Walls) -> None:
        """Draw only within some walls from now on."""
        self.walls = walls
        inside = (np.flatnonzero(walls.holds(pool.points)) for pool in self._pools)
        self._pools = [pool[rows] if len(rows) else pool for pool, rows in zip(self._pools, inside, strict=True)]

    def follow(self, templates: Binaries) -> None:
        """Draw the fourth population from the cells that these binaries would have."""
        region = self._tile.region
        if not len(templates):
            return
        if region.orientation:
            self._templates = self._chart.points(templates)
        bounds, path = assign_cells(region, self._tile.density, templates)
        bounds = bounds[path != NO_CELL]
        self._pools[BY_CELL] = self._pool(
            self._chart.rough.points(by_template_density(region, bounds, np.ones(len(bounds)), self._size, self._rng))
        )
        self.renew_boundary()

    def renew_boundary(self) -> None:
        """Take other signals to the faces."""
        chart, rng, cells = self._chart, self._rng, self._pools[BY_CELL].points
        origins = cells.take(rng.integers(len(cells), size=int(_BOUNDARY_POOL * self._size)), axis=0)
        edge = origins.copy()
        # Some start anywhere, to reach pieces and tips that no template is near yet.
        anywhere, rest = np.split(edge, [len(edge) // 3])
        anywhere[:] = rng.random(anywhere.shape)
        anywhere[:, PIECE] = rng.integers(len(chart.pieces), size=len(anywhere))
        for number, rows in chart.by_piece(edge):
            edge[rows, CUBE] = to_boundary(chart.pieces[number], edge[rows, CUBE], rng)
        if len(self._templates):  # holes are where those crowd, in tilt and inclination too, which cells hide
            rest[:] = self._templates[rng.integers(len(self._templates), size=len(rest))]
            rest[:, CUBE] = np.clip(rest[:, CUBE] + rng.normal(0, _NEAR_A_TEMPLATE, rest[:, CUBE].shape), 0, 1)
        if self.walls:
            near = self._move_in(edge)
            edge, origins = edge[near], origins[near]
        chart.pull_back(edge, origins, doubt=0, halvings=_EDGE_HALVINGS)
        self._pools[BOUNDARY] = self._blurrable(edge if len(edge) else cells, sweeps=True)

    def draw(self, count: int, shares: Array) -> tuple[Array, Array]:
        """Return about so many points, in the given shares, and the population of each."""
        copies = _POLARIZATIONS if self._chart.turns.any() else 1
        parts = [self._blurred(pool, count * share / copies) for pool, share in zip(self._pools, shares, strict=True)]
        points, sizes = np.concatenate(parts), np.array(list(map(len, parts)))
        population = np.repeat(np.arange(len(parts)), sizes)
        if self.walls and len(lost := self.walls.mirror(points)):
            keep = np.ones(len(points), bool)  # a population that has none inside keeps what it has
            keep[lost] = (np.bincount(population[lost], minlength=len(parts)) == sizes)[population[lost]]
            points, population = points.compress(keep, axis=0), population[keep]
        if copies > 1:
            turns = self._chart.turns
            points[:, CUBE][:, turns] = self._rng.random((len(points), turns.sum()))
            points, population = with_polarizations(points), np.repeat(population, copies)
        return points, population

    def _blurred(self, pool: _Pool, count: float) -> Array:
        size = int(np.ceil(count))
        rows, points = np.empty(size, int), np.empty((size, pool.points.shape[1]))
        blur_pool(pool.points, pool.spread, pool.shear, pool.lean, int(self._rng.integers(2**63)), rows, points)
        if self.is_cut:  # staying put keeps the density up to the edge
            self._chart.pull_back(points, pool.points[rows], doubt=0, halvings=0)
        return points

    def _pool(self, points: Array) -> _Pool:
        """Make a pool of draws from the tile's whole region."""
        if walls := self.walls:
            moved = points.copy()
            near = self._move_in(moved) & self._chart.keeps(moved, doubt=0) if self._is_thin else walls.holds(moved)
            if self._is_thin and near.any():  # a piece that spans few of the region's chirp masses has had few draws
                rows = _in_proportion(near / walls.spans(moved), near.sum())
                return self._blurrable(moved[rows], sweeps=~walls.holds(points)[rows])
            points = points[near] if near.any() else points
        return self._blurrable(points)

    def _move_in(self, points: Array) -> Array:
        """Move the points that are outside the tile into it, by chirp mass if that will do. Tells which then are in."""
        assert self.walls
        place, (low, high) = self.walls.place(points), self.walls.ends
        far = np.flatnonzero((place < low) | (place > high))
        low, high, moved = max(low, place.min()), min(high, place.max()), points[far]
        self.walls.slide(moved, low + (high - low) * self._rng.random(len(far)))
        points[far] = moved
        return self.walls.holds(points)

    def _blurrable(self, points: Array, sweeps: Array | bool = False) -> _Pool:
        """A point that `sweeps` is blurred from wall to wall. Others stay near, in case the tile folds there."""
        cube, shear = points[:, CUBE], np.zeros(points[:, CUBE].shape, np.float32)
        spread = 4 * cube * (1 - cube) * np.append(_MASS_BLUR, self._chart.costs[OTHER_AXES] / 10)
        shear[:, CHIRP_AXIS] = 1
        lean = np.zeros(len(points), np.float32)
        if walls := self.walls:  # so that the blur keeps a point's place, but for that along the first axis
            slopes, width = walls.slopes(points), walls.ends[1] - walls.ends[0]
            shear[:, RATIO_AXIS:] = -slopes[:, RATIO_AXIS:] / slopes[:, :RATIO_AXIS]
            across = width / slopes[:, CHIRP_AXIS]
            spread[:, CHIRP_AXIS] = np.minimum(spread[:, CHIRP_AXIS], _CHIRP_BLUR * across)
            if self._is_thin and np.isfinite(width):
                lean[:] = sweeps * (sum(walls.ends) / 2 - walls.place(points)) / slopes[:, CHIRP_AXIS]
                spread[:, CHIRP_AXIS] = np.where(sweeps, across / 2, spread[:, CHIRP_AXIS])
        for number, rows in self._chart.by_piece(points):  # a corner of the mass plane is a face, too
            rows = rows[(cube[:, CHIRP_AXIS][rows] == self._chart.pieces[number].kinks[:, None]).any(axis=0)]
            shear[rows], lean[rows] = 0, 0
        return self._sorted(_Pool(points, spread.astype(np.float32), shear, lean))

    def _sorted(self, pool: _Pool) -> _Pool:
        return pool[self._order(pool.points)] if self._order else pool


def with_polarizations(points: Array) -> Array:
    """Repeat each point of an oriented chart at evenly spaced angles of polarization."""
    points = np.repeat(points, _POLARIZATIONS, axis=0)
    points[:, -1] = (points[:, -1] + np.arange(len(points)) % _POLARIZATIONS) / _POLARIZATIONS
    return points


def _in_proportion(chances: Array, count: int) -> Array:
    below = np.cumsum(chances)
    return np.searchsorted(below, (np.arange(count) + 0.5) / count * below[-1])


def _is_cut(tile: Tile) -> bool:
    """Tell whether the cuts take any of a trial of the signals around the tile."""
    if not tile.region.cuts:
        return False
    uncut, rng = replace(tile, region=replace(tile.region, cuts=())), np.random.default_rng(0)
    trials = (uncut.draw_around(kind, _CUT_TRIAL, rng) for kind in (LOG_MASS, BOUNDARY))
    return not all(tile.region.keeps(trial, 0).all() for trial in trials)
