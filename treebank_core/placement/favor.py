"""Templates beyond the promise, where they gain the most volume for the likely sources.

Relaxation pushes templates away from equal mass, where an inner one covers more, and that is where real binaries lie.
A search sees a source out to a distance in proportion to its match, so the volume is the mean match cubed. Likely
sources are themselves the candidates, and the one that adds the most volume is taken, again and again. Those
taken move to the middle of the sources that they serve, and are ranked anew. Each tile ranks its own, and the
best of all tiles are then kept.
"""

import heapq
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise, starmap

import numpy as np

from ..arrays import Array
from ..matching.search import Effort
from ..space.binaries import Binaries
from ..space.sources import Sources
from .draft import Draft

_LEAST_GAIN = 2e-6  # of all the sources' volume; a template that gains less is not worth its cost in a search
_SIGNALS_PER_TEMPLATE = (400, 40)  # for the first few templates, and for the rest, which each gain far less
_FIRST_FEW = 75
_CANDIDATES_PER_TEMPLATE = 30
_SIGNALS = (4000, 100_000)  # in all; a tile has its share
_FEWEST_SIGNALS = 400
_FEWEST_CANDIDATES = 500
_LISTED = 32  # candidates for each signal
_POLISH_STEPS = 6


@dataclass(frozen=True)
class Demand:
    """A tile's part of the likely sources."""

    sources: Sources
    weight: float  # the share of them that is in the tile
    share: float  # the most templates to spend on them, as a share of all the others
    others: float  # the templates that the other tiles are expected to have, at most


@dataclass(frozen=True)
class Offer:
    """Templates for the likely sources, the best first."""

    binaries: Binaries
    f_lower: Array  # (N,): where they start, in Hz
    gains: Array  # (N,): the share of all the sources' volume that each adds to those before it


NO_OFFER = Offer(Binaries.join(), np.empty(0), np.empty(0))


def favor(draft: Draft, demand: Demand, mismatch: float) -> Offer:
    """Rank the templates that would best serve the likely sources beside a finished draft."""
    most, rng, family = int(demand.share * (len(draft) + demand.others)), draft.rng, draft.family
    wanted = np.dot(_SIGNALS_PER_TEMPLATE, (min(most, _FIRST_FEW), max(most - _FIRST_FEW, 0)))
    count = int(max(np.clip(wanted, *_SIGNALS) * demand.weight, _FEWEST_SIGNALS))
    # Most draws may fall outside the walls, so their durations are left rough. A candidate's is made exact below.
    draw = partial(demand.sources.draw, replace(draft.chart.region, doubt=0.0), rng=rng)
    drawn = draft.tile.within(draw, count) if most and demand.weight else Binaries.join()
    if not len(drawn):
        return NO_OFFER
    points = draft.chart.points(drawn)
    candidates = np.unique(points[: min(max(_CANDIDATES_PER_TEMPLATE * most, _FEWEST_CANDIDATES), count // 8)], axis=0)
    waves = family.waves(points[family.order(points)])
    best = draft.index().nearest(waves, Effort(1, 24, 1.6, mismatch, 12 * mismatch))[1][:, 0]
    scale = demand.weight / len(points)

    def ranked(candidates: Array) -> tuple[Array, Array]:
        candidates = candidates[draft.chart.keeps(candidates, doubt=np.inf)]
        search = family.search(family.filters(candidates, family.waves(candidates)))
        listed, mismatches = search.nearest(waves, Effort(_LISTED, _LISTED, 1e9, mismatch / 2, 1.5 * mismatch))
        chosen, gains = _greedy((1 - best) ** 3, listed, (1 - mismatches) ** 3, most, _LEAST_GAIN / scale)
        return candidates[chosen], np.array(gains) * scale

    chosen, gains = ranked(candidates)
    if len(chosen):
        chosen, gains = ranked(_polished(draft, chosen, waves, best, mismatch))
    binaries = draft.chart.binaries(chosen)
    return Offer(binaries, draft.tile.model.start_frequency(binaries), gains)


def _polished(draft: Draft, points: Array, signals: Array, best: Array, mismatch: float) -> Array:
    """Move templates to the mean of the signals that they match better than `best`, by Lloyd's algorithm."""
    family, points = draft.family, points.copy()
    waves, damping = family.waves(points), np.full(len(points), family.first_damping / 4)
    for _ in range(_POLISH_STEPS):
        search, pulls = family.search(family.filters(points, waves)), np.zeros_like(waves)
        nearest, reached = (found[:, 0] for found in search.nearest(signals, Effort(1, 4, 1.3, mismatch / 2, mismatch)))
        rows = np.flatnonzero(reached < best)
        strengths = 1 / np.bincount(nearest[rows])[nearest[rows]]
        family.add_pulls(signals, rows, nearest[rows], strengths, search.filters, pulls)
        draft.move(points, waves, pulls, damping, mismatch)
    return points


def _greedy(volume: Array, listed: Array, volumes: Array, most: int, least: float) -> tuple[list[int], list[float]]:
    """Choose candidates in turn, given each signal's volume, its (N, listed) candidates and its volumes with them.

    A candidate's gain can only fall, so it is worked out anew only when it comes to the top of the heap.
    """
    gaining = np.flatnonzero((volumes > volume[:, None]) & (listed >= 0))
    owner = listed.take(gaining).astype(np.min_scalar_type(listed.max(initial=0)))  # short integers sort far faster
    gaining = gaining[np.argsort(owner, kind="stable")]
    signal, offered, sizes = gaining // listed.shape[1], volumes.take(gaining), np.bincount(owner)
    first_gains = np.bincount(listed.take(gaining), offered - volume[signal]).tolist()
    spans = starmap(slice, pairwise([0, *np.cumsum(sizes).tolist()]))
    heap = [(-gain, name, span) for name, (gain, span) in enumerate(zip(first_gains, spans, strict=True)) if gain]
    heapq.heapify(heap)
    chosen: list[int] = []
    gains: list[float] = []
    while heap and len(chosen) < most:
        _, name, span = heapq.heappop(heap)
        gain = float(np.maximum(offered[span] - volume.take(signal[span]), 0).sum())
        if gain < least:
            continue
        if heap and gain < -heap[0][0]:
            heapq.heappush(heap, (-gain, name, span))
        else:
            volume[signal[span]] = np.maximum(volume[signal[span]], offered[span])
            chosen.append(name)
            gains.append(gain)
    return chosen, gains


def best_of(offers: Sequence[Offer], most: int) -> Offer:
    """Keep the best so many of all tiles' templates."""
    gains = np.concatenate([offer.gains for offer in offers])
    rows = np.argsort(-gains, kind="stable")[:most]
    f_lower = np.concatenate([offer.f_lower for offer in offers])
    return Offer(Binaries.join(*(offer.binaries for offer in offers))[rows], f_lower[rows], gains[rows])
