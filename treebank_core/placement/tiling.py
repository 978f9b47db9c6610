"""Cutting zones into tiles, at values of the effective chirp mass.

A seam between two tiles wastes a small part of a layer of templates, so a tile is many layers thick. If it is then too
large for one task, it is cut again along a second axis, into tiles that are covered in turn.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, replace
from itertools import pairwise, product
from math import ceil
from typing import Self

import numpy as np

from ..arrays import Array
from ..matching.polynomials import NO_POLYNOMIALS, Polynomials
from ..space.binaries import Binaries
from ..space.chart import CUBE, Chart
from ..space.cubes import CHIRP_AXIS, RATIO_AXIS, chirp_mass_range
from ..space.parameters import INCLINATION, MASSES, SPIN1_IN_PLANE
from ..space.region import overlap
from ..space.zones import Zone
from ..waves.waveform import SignalModel
from .census import Census
from .effective_chirp import Needs, fit_effective_chirp, template_radius
from .tiles import HALO, Tile
from .walls import Walls

TILE_TEMPLATES = 3400  # a task then spends about a fifth of its time on setting up
_FEWEST_TO_CUT = 2 * TILE_TEMPLATES  # fewer would make two tiles, of which one waits for the other
# In a template's radii. A seam costs about as many templates as half a radius holds. An oriented bank has so many in
# each that a thicker tile would only be cut along its second axis.
_THINNEST, _THINNEST_ORIENTED = 24, 8
# A tile of so many radii starts from a lattice, and has time for so many more templates. In a bank of very many tiles,
# which is built on a cluster, the longest task sets the time; there it gets fewer, at a small cost in seams.
_LONG, _LONG_SIZES, _VERY_MANY_TILES = 38, (1.5, 1.25), 200
_KNOTS_PER_TILE = 4
# The mean error that the fit of the effective chirp mass may have: a share of a tile's thickness, or so many radii.
_BLUR, _LEAST_BLUR = 0.1, 0.8
_PROBES, _PROBED_SLABS = 8192, 64  # points of the census by which that fit is judged, and their ranges of chirp mass
# Heavy binaries take few templates, but their waveforms take long to fit, and they are most of the likely sources. In a
# large bank they would hold up all the rest. So they wait for no neighbor, and are parted by their true chirp mass.
_MANY_TILES = 24
_WIDE_SLAB = 0.12  # in ln effective chirp mass
_WIDEST_PARTS = (1.2, 0.3)  # in ln true chirp mass: to cover, and to measure, where a seam costs no templates
_SMALLEST_PART = 25  # templates; the region's cuts may leave a part nothing at all
_CHIRPS, _RATIOS, _MARGIN = 96, 9, 0.05  # at which a tile's range of chirp mass is sought, and the share added to it


@dataclass(frozen=True)
class Tiling:
    """The tiles of every zone: zone by zone, then by rising effective chirp mass, then along the second axis."""

    zone: Array  # (T,): its number
    slab: Array  # (T,): the number, in its zone, of the tile's range of effective chirp mass
    leads: Array  # (T,): whether it is covered without waiting for the slabs beside it
    ends: Array  # (T, 2): that range, as logarithms; a zone's outer ends are infinite
    part: Array  # (T, 3): an axis, and the tile's range in that of the cube, or in solar masses along chirp mass
    chirp_mass: Array  # (T, 2): the true ones that it holds
    templates: Array  # (T,): expected

    def __len__(self) -> int:
        return len(self.zone)

    @classmethod
    def join(cls, parts: Sequence["Tiling"]) -> Self:
        """Put lists of tiles end to end."""
        if not parts:
            return cls(*(np.empty(0, int) for _ in fields(cls)))
        return cls(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(cls)))

    @classmethod
    def whole(cls, number: int, zone: Zone, templates: float) -> Self:
        """Return a zone as one tile."""
        ends, part, chirps = (-np.inf, np.inf), (RATIO_AXIS, -np.inf, np.inf), chirp_mass_range(zone.region)
        return cls(*(np.array([each]) for each in (number, 0, True, ends, part, chirps, templates)))

    def select(self, rows: Array | list[int]) -> Self:
        """Return some of the tiles."""
        return type(self)(*(getattr(self, field.name)[rows] for field in fields(self)))

    def of_zone(self, zone: int) -> Array:
        """Return the numbers of a zone's tiles."""
        return np.flatnonzero(self.zone == zone)

    def is_whole(self, number: int) -> bool:
        """Tell whether a tile is all of its zone."""
        return bool(np.isinf(self.ends[number]).all() and np.isinf(self.part[number, 1:]).all())

    def tile(self, number: int, zone: Tile, walls: Walls) -> Tile:
        """Return a tile, given its whole zone and any walls of that."""
        if self.is_whole(number):
            return replace(zone, templates=self.templates[number])
        box = np.tile([[-np.inf], [np.inf]], walls.chart.axes)
        if (axis := int(self.part[number, 0])) != CHIRP_AXIS:  # to which the region itself is narrowed
            box[:, axis] = self.part[number, 1:]
        region = replace(zone.region, chirp_mass=overlap(zone.region.chirp_mass, self.chirp_mass[number]))
        walls = replace(walls, ends=tuple(self.ends[number]), box=box)
        return replace(
            zone, region=region, templates=self.templates[number], walls=walls, leads=bool(self.leads[number])
        )

    def count(self, signals: Binaries, walls: Walls) -> Array:
        """Return how many of some signals are in each tile, if these are the tiles of one zone."""
        return np.bincount(self.holding(signals, walls), minlength=len(self))

    def holding(self, signals: Binaries, walls: Walls) -> Array:
        """Return the tile that each signal is in, likewise."""
        if len(self) == 1 or not len(signals):
            return np.zeros(len(signals), int)
        points = walls.chart.points(signals)
        first = np.searchsorted(self.ends[:, 1], walls.place(points), side="right")
        places = np.column_stack([signals.chirp_mass, points[:, CUBE][:, RATIO_AXIS:]])
        while (beyond := places[np.arange(len(places)), self.part[first, 0].astype(int)] >= self.part[first, 2]).any():
            first += beyond
        return first


def zone_walls(zones: Sequence[Zone], fit: Polynomials, number: int) -> Walls:
    """Return walls around the whole of a zone, given the fit over all of them."""
    charts = [Chart(zone.region) for zone in zones[: number + 1]]
    first, chart = sum(len(each.pieces) for each in charts[:-1]), charts[-1]
    own = fit.over(range(first, first + len(chart.pieces)), np.tile([0.0, 1.0], (len(chart.pieces), 1)))
    return Walls(chart, own, (-np.inf, np.inf), np.tile([[-np.inf], [np.inf]], chart.axes))


def cut_zones(
    zones: Sequence[Zone], censuses: Sequence[Census], model: SignalModel, largest: float
) -> tuple[Tiling, Tiling, Polynomials]:
    """Return tiles to cover and tiles to measure, and the effective chirp mass if any zone is cut by it.

    Each tile has at most about `largest` templates.
    """
    sizes = [float(census.templates.sum()) for census in censuses]
    is_cut = [size > min(_FEWEST_TO_CUT, largest) for size in sizes]
    charts = [Chart(zone.region) for zone in zones]
    needs = [
        _needs(chart, census, model, 1 - zone.minimal_match, min(TILE_TEMPLATES, largest)) if cut else None
        for zone, chart, census, cut in zip(zones, charts, censuses, is_cut, strict=True)
    ]
    fit = fit_effective_chirp(model, charts, needs) if zones else NO_POLYNOMIALS
    parts = [
        _cut(number, zone, censuses[number], zone_walls(zones, fit, number), model, largest)
        if is_cut[number]
        else [Tiling.whole(number, zone, sizes[number])] * 2
        for number, zone in enumerate(zones)
    ]
    return Tiling.join([each[0] for each in parts]), Tiling.join([each[1] for each in parts]), fit


def _needs(chart: Chart, census: Census, model: SignalModel, mismatch: float, size: float) -> Needs:
    """Guess how thick tiles of some size are by the true chirp mass, since the effective one is yet to be fitted."""
    total = census.templates.sum()
    points = census.points[np.random.default_rng(0).choice(len(census.points), _PROBES, p=census.templates / total)]
    place = np.log(chart.rough.binaries(points).chirp_mass)
    knots = np.quantile(place, np.linspace(0, 1, _PROBED_SLABS + 1))
    middles, thickness = (knots[1:] + knots[:-1]) / 2, np.diff(knots) * _PROBED_SLABS * size / total
    allowed = np.maximum(_BLUR * thickness, _LEAST_BLUR * template_radius(model, np.exp(middles), mismatch))
    return Needs(points, total / _PROBES, np.interp(place, middles, allowed))


def _cut(number: int, zone: Zone, census: Census, walls: Walls, model: SignalModel, largest: float) -> list[Tiling]:
    place, total = walls.place(census.points), census.templates.sum()
    size = min(TILE_TEMPLATES, largest)
    knots = _quantiles(place, census.templates, _KNOTS_PER_TILE * ceil(total / size))
    radii = np.diff(knots) / template_radius(model, np.exp((knots[1:] + knots[:-1]) / 2), 1 - zone.minimal_match)
    shares = total / len(radii) / size
    if total > _MANY_TILES * size:
        larger = min(_LONG_SIZES[bool(total > _VERY_MANY_TILES * size)], largest / size)
        shares = shares / np.where(radii / shares > _LONG, larger, 1)
    thinnest = _THINNEST_ORIENTED if zone.region.orientation else _THINNEST
    slabs = np.append(0, np.cumsum(np.minimum(shares, radii / thinnest)))
    # A multiple of four gives two workers equal shares of the even tiles and of the odd.
    count = 4 * round(slabs[-1] / 4) if slabs[-1] > 2 else max(round(slabs[-1]), 1)
    inner = np.unique(np.interp(np.arange(1, count) / count * slabs[-1], slabs, knots))
    ends = np.column_stack([np.append(-np.inf, inner), np.append(inner, np.inf)])
    slab_of = np.searchsorted(inner, place, side="right")
    in_slab = np.split(np.argsort(slab_of, kind="stable"), np.cumsum(np.bincount(slab_of, minlength=len(ends)))[:-1])

    is_wide = (count > _MANY_TILES) & (np.diff(np.r_[knots[0], inner, knots[-1]]) > _WIDE_SLAB)
    leads = (np.arange(len(ends)) % 2 == 0) | is_wide | np.append(is_wide[1:], False)

    radius, axis = template_radius(model, np.exp(inner), 1 - zone.minimal_match), _second_axis(walls.chart)
    tilings: list[list[tuple]] = [[] for _ in _WIDEST_PARTS]
    halo = HALO * np.column_stack([np.append(0, -radius), np.append(radius, 0)])
    for slab, chirp_mass in enumerate(_chirp_masses(walls, ends + halo)):
        own = Census(census.points[in_slab[slab]], census.templates[in_slab[slab]])
        for rows, widest in zip(tilings, _WIDEST_PARTS, strict=True):
            marks = ceil(np.ptp(np.log(chirp_mass)) / widest) + 1
            steps = np.geomspace(chirp_mass[0], chirp_mass[1], marks) if is_wide[slab] else None
            for part, templates in _parts(walls.chart, axis, own, steps, largest):
                chirps = overlap(chirp_mass, part[1:]) if part[0] == CHIRP_AXIS else chirp_mass
                rows.append((number, slab, leads[slab], ends[slab], part, chirps, templates))
    return [Tiling(*map(np.array, zip(*rows, strict=True))) for rows in tilings]


def _parts(
    chart: Chart, axis: int, census: Census, steps: Array | None, largest: float
) -> Iterator[tuple[tuple[float, float, float], float]]:
    """Yield a slab's rows of `Tiling.part` with their templates. A wide slab has `steps` of chirp mass to part at."""
    cuts, total = np.empty(0), census.templates.sum()
    if total > 1.25 * largest and axis != CHIRP_AXIS:
        cuts = np.unique(_quantiles(_along(chart, census.points, axis), census.templates, ceil(total / largest))[1:-1])
    elif steps is not None:
        axis, cuts = CHIRP_AXIS, steps[1:-1]
    along = _along(chart, census.points, axis) if len(cuts) else np.zeros(len(census.points))
    while True:
        templates = np.bincount(np.searchsorted(cuts, along), census.templates, len(cuts) + 1)
        if templates.min() >= _SMALLEST_PART or not len(cuts):
            break
        cuts = np.delete(cuts, min(int(templates.argmin()), len(cuts) - 1))
    for ends, count in zip(pairwise([-np.inf, *cuts, np.inf]), templates, strict=True):
        yield (axis, *ends), count


def _along(chart: Chart, points: Array, axis: int) -> Array:
    return chart.binaries(points).chirp_mass if axis == CHIRP_AXIS else points[:, CUBE][:, axis]


def _quantiles(values: Array, weights: Array, parts: int) -> Array:
    order = np.argsort(values, kind="stable")
    below = np.cumsum(weights[order]) - weights[order] / 2
    return np.interp(np.linspace(0, weights.sum(), parts + 1), below, values[order])


def _second_axis(chart: Chart) -> int:
    """Choose an axis that has a width, and whose effect the others can imitate least."""
    parameters = (*MASSES, *chart.region.limits)
    preferred = [parameters.index(each) for each in (SPIN1_IN_PLANE, INCLINATION) if each in parameters]
    free = np.all([piece.free for piece in chart.pieces], axis=0) & ~chart.turns
    return next((axis for axis in (*preferred, *range(RATIO_AXIS, chart.axes)) if free[axis]), CHIRP_AXIS)


def _chirp_masses(walls: Walls, ends: Array) -> Array:
    """Return ranges of true chirp mass that surely hold some (N, 2) ranges of ln effective chirp mass."""
    chart, low, high = walls.chart, np.full(len(ends), np.inf), np.full(len(ends), -np.inf)
    plain = chart.axes - len(chart.region.orientation)
    for number, piece in enumerate(chart.pieces):
        chirps = np.union1d(np.linspace(0, 1, _CHIRPS), piece.kinks)
        others = [(0.0, 0.5, 1.0) if piece.free[axis] and axis < plain else (0.0,) for axis in range(2, chart.axes)]
        rest = np.array(list(product(np.linspace(0, 1, _RATIOS), *others)))
        points = np.column_stack([np.repeat(chirps, len(rest)), np.tile(rest, (len(chirps), 1))])
        true = np.interp(chirps, (0, 1), np.log(piece.region.chirp_mass))
        shift = walls.place(np.insert(points, 0, number, axis=1)).reshape(len(chirps), -1) - true[:, None]
        beside = np.clip(np.arange(len(chirps))[:, None] + [-1, 0, 1], 0, len(chirps) - 1)
        least, most = shift.min(axis=1)[beside].min(axis=1), shift.max(axis=1)[beside].max(axis=1)
        margin = _MARGIN * (most - least) + 1e-5
        tops = np.maximum.accumulate(true + most + margin)
        bottoms = np.minimum.accumulate((true + least - margin)[::-1])[::-1]
        touches = (ends[:, 0] <= tops[-1]) & (ends[:, 1] >= bottoms[0])
        low = np.where(touches, np.minimum(low, np.interp(ends[:, 0], tops, true)), low)
        high = np.where(touches, np.maximum(high, np.interp(ends[:, 1], bottoms, true)), high)
    return np.exp(np.column_stack([low - 1e-9, high + 1e-9]))
