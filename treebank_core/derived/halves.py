"""Two halves of a bank, each spanning the whole region, so that two data centers can each search with one.

Centers are halved as in the paper: a leaf is the left or the right child of its parent, and its sibling is next to it.

The neighbors of an optimized template are seldom in the cells next to its own, so those banks are halved by matches.
Each *probe* (every template, and some random signals) lists its best few templates. Its loss is the mismatch of the
best one outside the half of the very best: what a site that lacks the very best would get. Annealing then chooses the
halves that keep the sum of the losses low.
"""

from collections.abc import Callable, Iterator

import numpy as np

from ..arrays import Array
from ..matching.recovery import chirp_mass_reach
from ..matching.search import Index, SearchLimits
from ..matching.surrogate import Fitter
from ..placement.general.sampler import PILOT, Sampler
from ..placement.general.search import LikenessIndex
from ..space.binaries import Binaries, chirp_time
from ..space.chart import Chart
from ..space.region import Region
from ..space.signals import uniform_in_log_mass
from ..waves.templates import Templates
from ..waves.traits import has_smooth_waveforms
from ..waves.waveform import SignalModel
from .halves_loops import sweep_colors

_KEPT = 8  # templates listed by a probe; by chance all are in one half once in 128 times
_REACH = 8.0  # how far a probe looks, in multiples of the bank's maximal mismatch
_SIGNALS_PER_TEMPLATE = 30
_MOST_SIGNALS = 200_000
_BLOCK = 40_000  # templates
_BLOCK_CYCLES = 2000.0  # the span of a block, at most, so that float32 holds its phases
_PROBES = 20_000  # that are searched for at once
_SWEEPS = 100


def left_leaves(path: Array) -> Array:
    """Tell which leaves are left children. A path's last bit is the side that it took last."""
    return path & 1 == 0


def left_by_matches(
    model: SignalModel,
    region: Region,
    templates: Templates,
    minimal_match: float,
    advance: Callable[[float], None] = lambda share_done: None,
) -> Array:
    """Tell which of some templates are in the left half. The same input gives the same answer."""
    order = np.argsort(templates.binaries.chirp_mass, kind="stable")
    count = min(_SIGNALS_PER_TEMPLATE * len(templates), _MOST_SIGNALS)
    rng = np.random.default_rng(np.random.SeedSequence(0, spawn_key=(len(templates),)))  # not a stream of `validate`
    signals = uniform_in_log_mass(region, count, rng)
    mismatch = 1 - minimal_match
    if not (has_smooth_waveforms(model, region) and templates.are_smooth(model)):
        neighbors, mismatches = _general_neighbors(model, region, templates.select(order), signals, mismatch, advance)
    else:
        neighbors, mismatches = _neighbors(model, templates.binaries[order], signals, mismatch, advance)
    left = np.empty(len(templates), bool)
    left[order] = two_color(neighbors, mismatches / mismatch, len(templates), rng)
    return left


def _neighbors(
    model: SignalModel, templates: Binaries, signals: Binaries, mismatch: float, advance: Callable[[float], None]
) -> tuple[Array, Array]:
    """Return the best templates of each probe and their mismatches. Templates are in order of chirp mass."""
    chirp, grid = templates.chirp_mass, model.grid()
    place = np.minimum(np.searchsorted(chirp, signals.chirp_mass), len(chirp) - 1)
    (reach, limits), found = _looking(mismatch), []
    for start, end in _blocks(model, chirp):
        lightest, heaviest = chirp_mass_reach(model, chirp[[start, end - 1]])
        first = max(min(int(np.searchsorted(chirp, lightest[0])), start - _KEPT), start - _BLOCK // 2, 0)
        last = min(max(int(np.searchsorted(chirp, heaviest[1])), end + _KEPT), end + _BLOCK // 2, len(chirp))
        reference = model.waves(templates[[(start + end) // 2]], grid)[0, 1]
        binaries = Binaries.join(templates[first:last], signals[(start <= place) & (place < end)])
        waves = Fitter(model, grid, reference, mismatch / 100).approximate(binaries)
        index = Index.over(waves[: last - first], grid, model.start_frequency(templates[first:last]))
        probes = np.vstack([waves[start - first : end - first], waves[last - first :]])
        rows, mismatches = index.nearest(probes, limits)
        found.append((np.where(rows < 0, -1, rows + first).astype(np.int32), np.clip(mismatches, 0, reach)))
        advance((end - start) / len(chirp))
    rows, mismatches = map(np.vstack, zip(*found, strict=True))
    return rows, mismatches


def _general_neighbors(
    model: SignalModel, region: Region, templates: Templates, signals: Binaries, mismatch: float,
    advance: Callable[[float], None],
) -> tuple[Array, Array]:  # fmt: skip
    """Return the same for waveforms without a smooth phase."""
    chart, (reach, limits) = Chart(region), _looking(mismatch)
    points = chart.points(signals)
    sampler = Sampler.fit(model, chart, points[:PILOT], mismatch)
    waves, filters = sampler.foreign(templates)
    index, parts = LikenessIndex(filters, 2 * mismatch), np.array_split(points, len(points) // _PROBES + 1)
    found = [index.nearest(waves, limits)]
    for part in parts:
        found.append(index.nearest(sampler.waves(part), limits))
        advance(1 / len(parts))
    rows, mismatches = map(np.vstack, zip(*found, strict=True))
    return rows.astype(np.int32), np.clip(mismatches, 0, reach)


def _looking(mismatch: float) -> tuple[float, SearchLimits]:
    reach = min(_REACH * mismatch, 0.5)
    return reach, SearchLimits(
        kept=_KEPT, most_tries=4 * _KEPT, beyond_best=1e9, least_distance=reach / 2, most_distance=4 * reach
    )


def _blocks(model: SignalModel, chirp: Array) -> Iterator[tuple[int, int]]:
    frequency = model.sensitivity.median_frequency(model.rough_start(chirp))
    stretch = np.minimum.accumulate(chirp_time(chirp, frequency) * frequency) // _BLOCK_CYCLES
    changes = np.diff(stretch, prepend=-1) != 0
    starts = np.flatnonzero(changes | (np.arange(len(chirp)) % _BLOCK == 0)).tolist()
    return zip(starts, [*starts[1:], len(chirp)], strict=True)


def two_color(neighbors: Array, mismatches: Array, count: int, rng: np.random.Generator) -> Array:
    """Color `count` templates so that each probe has a good one of either color.

    A row of `neighbors` is a probe's templates, best first and then -1. Its `mismatches` are in units of the bank's
    maximal one. A probe that lists only one color loses as much as with the worst mismatch of all.
    """
    losses = np.column_stack([mismatches, np.full(len(mismatches), max(mismatches.max(), 1))]).astype(np.float32)
    losses[:, :-1][neighbors < 0] = losses[0, -1]
    listed = np.flatnonzero(neighbors.ravel() >= 0)
    owners = neighbors.ravel()[listed]
    probes = (listed[np.argsort(owners, kind="stable")] // neighbors.shape[1]).astype(np.int32)
    neighbors, ends = neighbors.astype(np.int32), np.cumsum(np.bincount(owners, minlength=count))
    color = np.arange(count) % 2 == 0
    # A flip changes the losses of the probes that a template is best for, each by some tenths.
    scale = 0.3 * np.sqrt(np.bincount(neighbors[:, 0][neighbors[:, 0] >= 0], minlength=count))
    for temperature in np.maximum(np.linspace(1.0, -0.05, _SWEEPS), 0):
        sweep_colors(color, neighbors, losses, probes, ends, temperature * scale * rng.exponential(size=count))
    if count > 1 and color.min() == color.max():
        color[0] = not color[0]
    return color
