"""The size of a bank of the general family, estimated in a few seconds.

A metric counts such templates badly, since the signals curl up as the angles go round. But it errs alike in a small
part of the region and in all of it. So templates are really scattered over a few small parts, and the metric only
scales their number up.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ...arrays import Array, in_proportion
from ...matching.search import SearchLimits
from ...space.chart import CUBE, PIECE, Chart
from ...space.cubes import CHIRP_AXIS
from ...space.parameters import INCLINATION, MASSES, SPIN1_IN_PLANE
from ...space.region import ROUGH, Region
from ...space.signals import uniform_in_log_mass
from ...waves.waveform import SignalModel
from ..profile import Profile, points_for
from ..schedule import GENERAL
from ..training import POLARIZATIONS, with_polarizations
from .sampler import Sampler
from .search import LikenessIndex

_BINS, _PLACES = 16, 12  # of chirp mass in each piece, and the places in each at which the metric is taken
_PARTS, _PART_PLACES = 3, 48  # that are scattered over, and the places in each at which the metric is taken
_WIDTHS = 0.85 ** np.arange(70)  # of the cube, that are tried for a part, the widest first
_CUT_TRIALS = (0.1, 64)  # the width of a box around each place, and the points in it by which the cuts are felt
_LEAST_KEPT = 1e-3  # the least share of the ranges that cuts may leave
# The share of signals that scattering leaves far, at least and at most: if each takes a call, and if they share calls.
_LEAVES = {False: (0.04, 0.2), True: (0.003, 0.2)}
_DRAWN = 32  # binaries in a round of scattering, at least; it adds about one template in eight
_PART_LAYERS = 150  # the metric's count in a part; the scattered templates number a third to ten times that
_AXIS_WEIGHT, _TURN_WEIGHT = 0.6, 0.06  # a template spans 1 / sqrt(this) radii along an axis
_POOL = 8192  # points that follow the density of templates
_SPACING = GENERAL.scatter_spacing
_FEWEST_ADDED, _MOST_SCATTERED = 8, 3000  # in a round, and in all, which bounds the time of a dry run
_NEIGHBORS = 8  # that are listed for each new template, to find those that are too close to it
_SMALL_BANK = 500  # under this, the whole region is scattered over
_RELAXED_SHARE = (0.85, 1.3)  # the bank's size over the number scattered, without and with the holes of precession
_UNSHARED_SHARE = 1.6  # the same where signals share no calls, and scattering stops early


def general_count(region: Region, model: SignalModel, mismatch: float, coverage: float) -> tuple[Array, Array]:
    """Return points of a region's chart, and how many templates each stands for."""
    rng, chart = np.random.default_rng(0), Chart(region)
    whole = chart.turns | np.array([each is INCLINATION for each in (*MASSES, *region.limits)])
    places = rng.random((len(chart.pieces) * _BINS * _PLACES, chart.axes + 1))
    places[:, PIECE], step = np.divmod(np.arange(len(places)), _BINS * _PLACES)
    places[:, CUBE][:, CHIRP_AXIS] = (step + 0.5) / (_BINS * _PLACES)
    sampler = Sampler.fit(model, chart, places[:: len(places) // _PART_PLACES], mismatch)

    def around(place: Array, width: float, count: int) -> Array:
        """Draw points from a box, which has every orientation and a share `width` of the other axes."""
        widths = np.where(whole, 1, width)
        cube = place[CUBE] * (1 - widths) + widths * rng.random((count, chart.axes))
        return np.column_stack([np.full(count, place[PIECE]), cube])

    def metrics(points: Array) -> Array:
        weights = np.where(chart.turns, _TURN_WEIGHT, _AXIS_WEIGHT)
        jacobian = sampler.tangents(points, sampler.waves(points)).jacobian * np.sqrt(weights)[:, None]
        return jacobian @ jacobian.transpose(0, 2, 1) / (2 * mismatch)

    def layers(metrics: Array, width: float) -> Array:
        """Count templates by (..., places, axes, axes) metrics, with at least one layer along each direction."""
        widths = np.where(whole, 1, width)
        return np.exp(np.linalg.slogdet(np.eye(chart.axes) + metrics * np.outer(widths, widths))[1].mean(axis=-1) / 2)

    # A geometric mean within each bin tames the rare orientations at which a signal all but vanishes.
    local = metrics(places)
    density = layers(local.reshape(-1, _PLACES, *local.shape[1:]), 1.0) / _BINS
    within = np.sqrt(layers(local[:, None], 1.0)).reshape(-1, _PLACES)
    chances = (density[:, None] * within / within.sum(axis=1, keepdims=True)).ravel()
    scattered = counted = 0.0
    for row in in_proportion(chances, _PARTS):
        own = metrics(around(places[row], 0.0, _PLACES))
        width = next((each for each in _WIDTHS if layers(own, each) < _PART_LAYERS), 0.0)
        scattered += _scattered(sampler, partial(around, places[row], width), mismatch, coverage, rng)
        if width == 1 and len(chart.pieces) == 1 and not counted:  # that part was the whole
            counted = float(density.sum())
            break
        counted += float(layers(metrics(around(places[row], width, _PART_PLACES)), width))
    kept = 1.0
    if region.cuts:
        trials = np.concatenate([around(place, *_CUT_TRIALS) for place in places])
        kept = max(
            np.average(chart.keeps(trials, ROUGH).reshape(len(places), -1).mean(axis=1), weights=chances), _LEAST_KEPT
        )
    size, binned = kept * float(density.sum()) * scattered / counted, density.reshape(-1, _BINS)
    if size / kept < _SMALL_BANK and region.orientation:
        pool = _spread(chart, binned, _POOL)

        def from_pool(count: int) -> Array:
            points = rng.choice(pool, count)
            points[:, CUBE][:, chart.turns] = rng.random((count, chart.turns.sum()))
            return points

        size = _scattered(sampler, from_pool, mismatch, coverage, rng)
    size *= _RELAXED_SHARE[SPIN1_IN_PLANE in region.limits] if region.orientation else _UNSHARED_SHARE
    points = _spread(chart, binned, points_for(size))
    return points, np.full(len(points), size / len(points))


def _spread(chart: Chart, density: Array, count: int) -> Array:
    """Return about so many points that pass the cuts, given a density by [piece, bin of chirp mass]."""
    middles, parts = (np.arange(_BINS) + 0.5) / _BINS, []
    smooth = np.log(np.pad(density, ((0, 0), (1, 1)), "edge"))
    smooth = np.exp((smooth[:, :-2] + 2 * smooth[:, 1:-1] + smooth[:, 2:]) / 4)
    profiles = [Profile.through(piece, middles, own) for piece, own in zip(chart.rough.pieces, smooth, strict=True)]
    totals = np.array([profile.total() for profile in profiles])
    for number in np.flatnonzero(totals):
        cube, _ = profiles[number].draw(int(np.ceil(count * totals[number] / totals.sum())))
        parts.append(np.insert(cube, PIECE, number, axis=1))
    if not sum(map(len, parts)):  # the cuts leave next to nothing
        return chart.points(uniform_in_log_mass(chart.region, 1, np.random.default_rng(0)))
    return np.concatenate(parts)


def _scattered(
    sampler: Sampler, draw: Callable[[int], Array], mismatch: float, coverage: float, rng: np.random.Generator
) -> int:
    """Count the random templates that leave about as many signals far from them all as a bank may miss."""
    nodes, spacing = sampler.nodes, _SPACING * mismatch
    leaves, limits = (
        np.clip(1 - coverage, *_LEAVES[bool(sampler.chart.turns.any())]),
        replace(SearchLimits.around(spacing), good_enough=spacing),
    )
    filters, far_share = np.empty((0, 4, 0), np.float32), 1.0
    while far_share > leaves and len(filters) < _MOST_SCATTERED:
        count = int(max(max(len(filters), 2 * _DRAWN) / far_share / _DRAWN, _DRAWN))
        points = with_polarizations(draw(count)) if sampler.chart.turns.any() else draw(POLARIZATIONS * count)
        waves = sampler.waves(points)
        far = np.arange(len(points))
        if len(filters):
            far = far[LikenessIndex(filters, spacing).nearest(waves, limits)[1][:, 0] > spacing]
        far_share, far = (len(far) + 1) / len(points), rng.permutation(far)[: max(len(filters), _FEWEST_ADDED)]
        new = nodes.filters(waves[far], sampler.start_frequency(points[far]))
        others, mismatches = LikenessIndex(new, spacing).nearest(
            waves[far], SearchLimits.within(spacing, kept=_NEIGHBORS)
        )
        new = new[~((mismatches < spacing) & (others < np.arange(len(far))[:, None])).any(axis=1)]
        filters = np.concatenate([filters, new]) if len(filters) else new
    return len(filters)
