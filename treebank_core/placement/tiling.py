"""Cutting zones into tiles, at values of the effective chirp mass.

A seam between two tiles wastes a small part of a layer of templates, so a tile is many layers long. If it is then too
large for one task, it is cut again along a second axis, into tiles that are covered in turn. The tiles
between the same two values make up a *slab*.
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
from ..space.cubes import RATIO_AXIS, chirp_mass_range
from ..space.parameters import INCLINATION, MASSES, SPIN1_IN_PLANE
from ..space.region import overlap
from ..space.tightening import tightened
from ..space.zones import Zone
from ..waves.traits import has_smooth_waveforms
from ..waves.waveform import SignalModel
from .bank_size import SizeEstimate
from .edges import Edges
from .effective_chirp import Needs, fit_effective_chirp, template_radius
from .tiles import Tile

TILE_TEMPLATES = 2000  # at least; a task then spends about a third of its time on setting up
_FEWEST_TILES = 3  # of a zone that is cut; only a tile between two others can start from a lattice
# The least length of a tile, in a template's radii. That is enough for a lattice, and a seam, which costs about as many
# templates as half a radius holds, then costs 1%. The general family has so many templates in each radius that a longer
# tile would only be cut along its second axis.
_SHORTEST, _SHORTEST_GENERAL = 40, 8
_OVERSIZE = 1.25  # times the most that a task should have; a tile is cut along its second axis only past that
_KNOTS_PER_TILE = 4  # at which the length of a template's radius is taken
# The mean error that the fit of the effective chirp mass may have: a share of a tile's length, or so many radii.
_BLUR, _LEAST_BLUR = 0.1, 0.8
_PROBES, _PROBED_SLABS = 8192, 64  # points of the estimate by which that fit is judged, and their ranges of chirp mass
_CHIRPS, _RATIOS, _MARGIN = 96, 9, 0.05  # at which a tile's range of chirp mass is sought, and the share added to it
_MOST_PLACES = 2500  # at each of those chirp masses
_ROUNDING = 1e-5  # of the fit, which is in float32


@dataclass(frozen=True)
class Tiling:
    """The tiles of every zone: zone by zone, then by rising effective chirp mass, then along the second axis."""

    zone: Array  # (T,): its number
    slab: Array  # (T,): the number, in its zone, of the tile's range of effective chirp mass
    ends: Array  # (T, 2): that range, as logarithms; a zone's outer ends are infinite
    part: Array  # (T, 3): an axis, and the tile's range along that axis of the cube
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
        return cls(*(np.array([each]) for each in (number, 0, ends, part, chirps, templates)))

    def select(self, rows: Array | list[int]) -> Self:
        """Return some of the tiles."""
        return type(self)(*(getattr(self, field.name)[rows] for field in fields(self)))

    def of_zone(self, zone: int) -> Array:
        """Return the numbers of a zone's tiles."""
        return np.flatnonzero(self.zone == zone)

    def is_whole(self, number: int) -> bool:
        """Tell whether a tile is all of its zone."""
        return bool(np.isinf(self.ends[number]).all() and np.isinf(self.part[number, 1:]).all())

    def tile(self, number: int, zone: Tile, edges: Edges) -> Tile:
        """Return a tile, given its whole zone and any edges of that."""
        if self.is_whole(number):
            return replace(zone, templates=self.templates[number])
        box = np.tile([[-np.inf], [np.inf]], edges.chart.axes)
        box[:, int(self.part[number, 0])] = self.part[number, 1:]
        region = replace(zone.region, chirp_mass=overlap(zone.region.chirp_mass, self.chirp_mass[number]))
        if self.part[number, 0] < len(MASSES):  # or its edges would be fractions of a range that changes
            region = tightened(region)
        edges = replace(edges, ends=tuple(self.ends[number]), box=box)
        return replace(zone, region=region, templates=self.templates[number], edges=edges)

    def count(self, signals: Binaries, edges: Edges) -> Array:
        """Return how many of some signals are in each tile, if these are the tiles of one zone."""
        return np.bincount(self.holding(signals, edges), minlength=len(self))

    def holding(self, signals: Binaries, edges: Edges) -> Array:
        """Return the tile that each signal is in, likewise."""
        if len(self) == 1 or not len(signals):
            return np.zeros(len(signals), int)
        points = edges.chart.points(signals)
        first = np.searchsorted(self.ends[:, 1], edges.position(points), side="right")
        cube = points[:, CUBE]
        while (beyond := cube[np.arange(len(cube)), self.part[first, 0].astype(int)] >= self.part[first, 2]).any():
            first += beyond
        return first


def zone_edges(zones: Sequence[Zone], fit: Polynomials, number: int) -> Edges:
    """Return edges around the whole of a zone, given the fit over all of them."""
    charts = [Chart(zone.region) for zone in zones[: number + 1]]
    first, chart = sum(len(each.pieces) for each in charts[:-1]), charts[-1]
    own = fit.over(range(first, first + len(chart.pieces)), np.tile([0.0, 1.0], (len(chart.pieces), 1)))
    return Edges(chart, own, (-np.inf, np.inf), np.tile([[-np.inf], [np.inf]], chart.axes))


def cut_zones(
    zones: Sequence[Zone], estimates: Sequence[SizeEstimate], model: SignalModel, largest: float
) -> tuple[Tiling, Polynomials]:
    """Return the tiles of some zones, and the effective chirp mass if any zone is cut by it.

    Each tile has at most about `largest` templates.
    """
    sizes = [float(estimate.templates.sum()) for estimate in estimates]
    is_cut = [size > min(_FEWEST_TILES * TILE_TEMPLATES, largest) for size in sizes]
    charts = [Chart(zone.region) for zone in zones]
    needs = [
        _needs(chart, estimate, model, 1 - zone.minimal_match, min(TILE_TEMPLATES, largest)) if cut else None
        for zone, chart, estimate, cut in zip(zones, charts, estimates, is_cut, strict=True)
    ]
    fit = fit_effective_chirp(model, charts, needs) if zones else NO_POLYNOMIALS
    parts = [
        _cut(number, zone, estimates[number], zone_edges(zones, fit, number), model, largest)
        if is_cut[number]
        else Tiling.whole(number, zone, sizes[number])
        for number, zone in enumerate(zones)
    ]
    return Tiling.join(parts), fit


def _needs(chart: Chart, estimate: SizeEstimate, model: SignalModel, mismatch: float, size: float) -> Needs:
    """Guess how thick tiles of some size are by the true chirp mass, since the effective one is yet to be fitted."""
    total = estimate.templates.sum()
    points = estimate.points[
        np.random.default_rng(0).choice(len(estimate.points), _PROBES, p=estimate.templates / total)
    ]
    position = np.log(chart.rough.binaries(points).chirp_mass)
    knots = np.quantile(position, np.linspace(0, 1, _PROBED_SLABS + 1))
    middles, thickness = (knots[1:] + knots[:-1]) / 2, np.diff(knots) * _PROBED_SLABS * size / total
    allowed = np.maximum(_BLUR * thickness, _LEAST_BLUR * template_radius(model, np.exp(middles), mismatch))
    return Needs(points, total / _PROBES, np.interp(position, middles, allowed))


def _cut(number: int, zone: Zone, estimate: SizeEstimate, edges: Edges, model: SignalModel, largest: float) -> Tiling:
    """Cut a zone into slabs that each have the usual number of templates, or more where they would be too short."""
    position, total = edges.position(estimate.points), estimate.templates.sum()
    size = min(TILE_TEMPLATES, largest)
    shortest = _SHORTEST if has_smooth_waveforms(model, zone.region) else _SHORTEST_GENERAL
    knots = _quantiles(position, estimate.templates, _KNOTS_PER_TILE * ceil(total / size))
    radii = np.diff(knots) / template_radius(model, np.exp((knots[1:] + knots[:-1]) / 2), 1 - zone.minimal_match)
    slabs_below = np.append(0, np.cumsum(np.minimum(total / len(radii) / size, radii / shortest)))
    count = max(round(slabs_below[-1]), 1)
    inner = np.unique(np.interp(np.arange(1, count) / count * slabs_below[-1], slabs_below, knots))
    ends = np.column_stack([np.append(-np.inf, inner), np.append(inner, np.inf)])
    slab_of, axis = np.searchsorted(inner, position, side="right"), _second_axis(edges.chart)
    rows = [
        (number, slab, ends[slab], part, chirp_mass, templates)
        for slab, chirp_mass in enumerate(_chirp_masses(edges, ends))
        for part, templates in _parts(
            axis, estimate.points[slab_of == slab], estimate.templates[slab_of == slab], largest
        )
    ]
    return Tiling(*map(np.array, zip(*rows, strict=True)))


def _parts(
    axis: int | None, points: Array, templates: Array, largest: float
) -> Iterator[tuple[tuple[float, float, float], float]]:
    """Yield a slab's rows of `Tiling.part`, each with its number of templates."""
    if axis is None or templates.sum() <= _OVERSIZE * largest:
        yield (RATIO_AXIS, -np.inf, np.inf), templates.sum()
        return
    along = points[:, CUBE][:, axis]
    cuts = np.unique(_quantiles(along, templates, ceil(templates.sum() / largest))[1:-1])
    counts = np.bincount(np.searchsorted(cuts, along), templates, len(cuts) + 1)
    for ends, count in zip(pairwise([-np.inf, *cuts, np.inf]), counts, strict=True):
        yield (axis, *ends), count


def _quantiles(values: Array, weights: Array, parts: int) -> Array:
    order = np.argsort(values, kind="stable")
    below = np.cumsum(weights[order]) - weights[order] / 2
    return np.interp(np.linspace(0, weights.sum(), parts + 1), below, values[order])


def _second_axis(chart: Chart) -> int | None:
    """Choose an axis that has a width, and whose effect the others can imitate least."""
    parameters = (*MASSES, *chart.region.limits)
    preferred = [parameters.index(each) for each in (SPIN1_IN_PLANE, INCLINATION) if each in parameters]
    free = np.all([piece.free for piece in chart.pieces], axis=0) & ~chart.turns
    return next((axis for axis in (*preferred, *range(RATIO_AXIS, chart.axes)) if free[axis]), None)


def _chirp_masses(edges: Edges, ends: Array) -> Array:
    """Return ranges of true chirp mass that surely hold some (N, 2) ranges of ln effective chirp mass."""
    chart, low, high = edges.chart, np.full(len(ends), np.inf), np.full(len(ends), -np.inf)
    plain = chart.axes - len(chart.region.orientation)
    for number, piece in enumerate(chart.pieces):
        chirps = np.union1d(np.linspace(0, 1, _CHIRPS), piece.kinks)
        others = [(0.0, 0.5, 1.0) if piece.free[axis] and axis < plain else (0.0,) for axis in range(2, chart.axes)]
        rest = np.array(list(product(np.linspace(0, 1, _RATIOS), *others)))
        if len(rest) > _MOST_PLACES:  # the ends of the axes are where the shift is greatest
            rest = rest[(rest[:, 1:] != 0.5).all(axis=1)]
        points = np.column_stack([np.repeat(chirps, len(rest)), np.tile(rest, (len(chirps), 1))])
        true = np.interp(chirps, (0, 1), np.log(piece.region.chirp_mass))
        shift = edges.position(np.insert(points, 0, number, axis=1)).reshape(len(chirps), -1) - true[:, None]
        beside = np.clip(np.arange(len(chirps))[:, None] + [-1, 0, 1], 0, len(chirps) - 1)
        least, most = shift.min(axis=1)[beside].min(axis=1), shift.max(axis=1)[beside].max(axis=1)
        margin = _MARGIN * (most - least) + _ROUNDING
        tops = np.maximum.accumulate(true + most + margin)
        bottoms = np.minimum.accumulate((true + least - margin)[::-1])[::-1]
        touches = (ends[:, 0] <= tops[-1]) & (ends[:, 1] >= bottoms[0])
        low = np.where(touches, np.minimum(low, np.interp(ends[:, 0], tops, true)), low)
        high = np.where(touches, np.maximum(high, np.interp(ends[:, 1], bottoms, true)), high)
    return np.exp(np.column_stack([low - 1e-9, high + 1e-9]))
