"""The probability that each template is the loudest, for a population's sources in Gaussian noise.

Sources are grouped by the template that matches them best. Each is added to noise and filtered with that template's
rivals, and the loudest gets the source's weight. A filter's SNR is maximized over phase, and over time to second
order, so filtering is a matrix product. The same noise serves every SNR, which keeps each template's curve smooth.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np

from ..arrays import Array
from ..matching.recovery import within_reach
from ..space.binaries import chirp_time
from ..waves.templates import Templates
from ..waves.waveform import SignalModel
from ..waves.zone_models import ZoneModels
from .loudest_loops import contest_bases, count_wins
from .populations import Sources, Tally
from .rivals import RIVALS, rivals_among

SNRS = np.array([4.0, 6.0, 8.0, 11.0, 15.0, 25.0, 50.0, 100.0])
_TRIALS = 80  # for each template, and as many again shared out by weight
_FEWEST_TRIALS = 200_000  # of either kind, in a whole bank
_TURNS = 4  # one draw of noise serves so many trials, turned in phase by right angles
_NOISE_POOL = 4096
_TRIAL_BATCH = 1024
_SLAB_SOURCES = 200_000
_SLAB_CYCLES = 4000.0  # the span of a slab, at most, so that float32 holds its phases


@dataclass(frozen=True)
class Chances:
    """Each template's probability at some SNRs."""

    snr: Array
    probability: Array  # (SNRs, templates)
    shared: float  # the part of it that is shared equally, for sources that the sample may have missed


def loudest_chances(
    models: ZoneModels | SignalModel,
    templates: Templates,
    sources: Sources,
    snr: Array = SNRS,
    advance: Callable[[float], None] = lambda share_done: None,
) -> Chances:
    """Filter a population's sources at each optimal SNR. The result is the same every time."""
    models = models if isinstance(models, ZoneModels) else ZoneModels(models)
    model, rng = models.default, np.random.default_rng(0)
    order = np.argsort(templates.binaries.chirp_mass, kind="stable")
    chirp = templates.binaries.chirp_mass[order]
    wins, tally = np.zeros((len(snr), len(templates))), Tally(len(templates))
    trials = max(_TRIALS, min(_FEWEST_TRIALS // len(templates), _TRIAL_BATCH))
    for low, high, share in _slabs(
        model, *sources.load, _SLAB_SOURCES if templates.are_smooth(model) else _SLAB_SOURCES // 10
    ):
        drawn, drawn_weights = sources.between(low, high, rng)
        if not len(drawn):
            advance(share)
            continue
        for own_model, own in models.split(drawn):
            binaries, weights = drawn[own], drawn_weights[own]
            first, last = within_reach(model, chirp, np.quantile(binaries.chirp_mass, [0, 1]), RIVALS)
            rows = order[first[0] : last[1]]
            rivals = rivals_among(own_model, templates.select(rows), binaries)
            tally.add(rows[rivals.home], weights)
            by_home = rng.permutation(len(binaries))
            by_home = by_home[np.argsort(rivals.home[by_home], kind="stable")]
            for group in np.split(by_home, np.flatnonzero(np.diff(rivals.home[by_home])) + 1):
                count = trials * (min(len(group) / 8, 1) + weights[group].sum() * len(templates))
                repeats = int(np.ceil(min(count, 16 * trials) / len(group)))
                for some in (group[start : start + _TRIAL_BATCH] for start in range(0, len(group), _TRIAL_BATCH)):
                    near, filters, signals = rivals.around(int(rivals.home[some[0]]), some)
                    wins[:, rows[near]] += _contest(
                        filters, signals, weights[some], repeats, rivals.frequency, snr, rng
                    )
                advance(share * len(group) / len(drawn))
    return Chances(snr, tally.smoothed(wins), tally.unseen)


def _slabs(model: SignalModel, chirp: Array, counts: Array, size: int) -> Iterator[tuple[float, float, float]]:
    """Divide all chirp masses into ranges, given about where the sources are. Yield each with its share of them."""
    order = np.argsort(chirp, kind="stable")
    chirp, before = chirp[order], np.append(0, np.cumsum(counts[order]))
    frequency = model.sensitivity.median_frequency(model.rough_start(chirp))
    cycles = np.maximum.accumulate(-chirp_time(chirp, frequency) * frequency)
    cost = before[:-1] / size + (cycles - cycles[0]) / _SLAB_CYCLES
    starts = np.flatnonzero(np.diff(cost.astype(int))) + 1
    edges, shares = [0.0, *chirp[starts], np.inf], np.diff(before[[0, *starts, -1]]) / before[-1]
    return zip(edges[:-1], edges[1:], shares, strict=True)


@cache
def _noise(nodes: int) -> Array:
    """Return draws of whitened noise. Its projection on a unit vector has a variance of 1 in either phase."""
    return np.random.default_rng(1).standard_normal((_NOISE_POOL, 2 * nodes), np.float32).view(np.complex64)


def _contest(
    filters: Array, signals: Array, weights: Array, repeats: int, frequency: Array, snr: Array, rng: np.random.Generator
) -> Array:
    """Return the weight that each filter wins at each SNR, with each signal in `repeats` draws of noise."""
    noise = _noise(len(frequency))[rng.integers(_NOISE_POOL, size=-(-len(signals) * repeats // _TURNS))]
    data = np.concatenate([signals, noise]).view(np.float32)
    bases, wins = np.empty((4, *filters.shape), np.complex64), np.zeros((len(snr), len(filters)))
    contest_bases(filters, frequency, bases)
    outputs = data @ bases.view(np.float32).reshape(4 * len(filters), -1).T
    count_wins(outputs.reshape(len(data), 4, len(filters)), weights, repeats, _TURNS, snr, wins)
    return wins
