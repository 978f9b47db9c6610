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
from ..matching.search import SearchLimits
from ..space.binaries import Binaries
from ..space.chart import Chart
from ..space.region import EXACT, ROUGH
from ..space.sources import Sources
from .tiles import Tile
from .workspace import Movable, Workspace

_LEAST_GAIN = 2e-6  # of all the sources' volume; a template that gains less is not worth its cost in a search
# Sources that are drawn for each of the first few templates, and for each of the rest, which gain far less.
_FIRST_FEW, _SOURCES_PER_TEMPLATE = 75, (400, 40)
_SOURCES, _FEWEST_SOURCES = (4000, 100_000), 400  # in all tiles together, and in any one
_CANDIDATES_PER_TEMPLATE, _FEWEST_CANDIDATES = 30, 500  # so that the greedy choice has enough to choose from
_SOURCES_PER_CANDIDATE = 8  # at least, or a candidate's gain would mostly be that of matching itself
_LISTED, _LISTED_WITHIN = 32, 1.5  # candidates for each source, within so many times the bank's mismatch
_POLISH_STEPS = 6  # of Lloyd's algorithm, which has settled by then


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


def favor(tile: Tile, chart: Chart, workspace: Workspace, bank: Movable, demand: Demand, share: float = 1.0) -> Offer:
    """Rank the templates that would best serve a tile's likely sources, beside its finished `bank`.

    A template's gain is the mean over the sources of ``max(match**3 - best**3, 0)``, where `best` is a source's match
    with the bank and with the templates ranked before. Only a `share` of the usual number of sources is drawn.
    """
    most, family, mismatch = int(demand.share * (len(bank) + demand.others)), workspace.family, 1 - tile.minimal_match
    wanted = np.dot(_SOURCES_PER_TEMPLATE, (min(most, _FIRST_FEW), max(most - _FIRST_FEW, 0)))
    count = int(max(np.clip(wanted, *_SOURCES) * demand.weight * share, _FEWEST_SOURCES))
    # Most draws may fall outside the tile, so their durations are left rough. A candidate's is made exact below.
    draw = partial(demand.sources.draw, replace(chart.region, tolerance=ROUGH), rng=workspace.rng)
    drawn = tile.within(draw, count) if most and demand.weight else Binaries.join()
    if not len(drawn):
        return NO_OFFER
    points = chart.points(drawn)
    tried = min(max(_CANDIDATES_PER_TEMPLATE * most, _FEWEST_CANDIDATES), count // _SOURCES_PER_CANDIDATE)
    waves = family.waves(points[family.order(points)])
    best = workspace.search(bank).nearest(waves, SearchLimits.careful(mismatch))[1][:, 0]
    scale = demand.weight / len(points)

    def ranked(candidates: Array) -> tuple[Array, Array]:
        candidates = candidates[chart.keeps(candidates, EXACT)]
        search = family.search(family.filters(candidates, family.waves(candidates)))
        limits = replace(SearchLimits.within(_LISTED_WITHIN * mismatch, kept=_LISTED), least_distance=mismatch / 2)
        listed, mismatches = search.nearest(waves, limits)
        chosen, gains = _greedy((1 - best) ** 3, listed, (1 - mismatches) ** 3, most, _LEAST_GAIN / scale)
        return candidates[chosen], np.array(gains) * scale

    chosen, gains = ranked(np.unique(points[:tried], axis=0))
    if len(chosen):
        chosen, gains = ranked(_polished(workspace, chosen, waves, best, mismatch))
    binaries = chart.binaries(chosen)
    return Offer(binaries, tile.model.start_frequency(binaries), gains)


def _polished(workspace: Workspace, points: Array, sources: Array, best: Array, mismatch: float) -> Array:
    """Move templates to the mean of the sources that they match better than `best`, by Lloyd's algorithm."""
    family, limits = workspace.family, replace(SearchLimits.around(mismatch / 2), most_distance=mismatch)
    chosen = replace(workspace.templates_at(points), damping=np.full(len(points), family.settled_damping))
    for _ in range(_POLISH_STEPS):
        search, pulls = family.search(family.filters(chosen.points, chosen.waves)), np.zeros_like(chosen.waves)
        nearest, reached = (found[:, 0] for found in search.nearest(sources, limits))
        rows = np.flatnonzero(reached < best)
        weights = 1 / np.bincount(nearest[rows])[nearest[rows]]
        family.add_pulls(sources, rows, nearest[rows], weights, search.filters, pulls)
        chosen = workspace.moved(chosen, pulls, mismatch)
    return chosen.points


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
