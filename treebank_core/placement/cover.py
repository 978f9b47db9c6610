"""Optimized placement in one tile: scatter templates, relax them, and fill the deep holes that remain."""

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array
from ..matching.search import Effort
from ..measuring.promise import FLOOR
from ..space.binaries import Binaries
from ..waves.templates import Templates
from .anneal import anneal, close, scatter
from .draft import Draft
from .favor import NO_OFFER, Demand, Offer, favor
from .holes import fill_holes
from .lattice import Section, lay_lattice
from .relax import Goal, with_shortcuts
from .tiles import HALO, Tile
from .training import EVEN_SHARES

# Misses aimed at, as a share of those that the promise allows. Half leaves the margin that a measurement needs, for
# about 4% more templates. More effort pays for a larger measurement, which needs less.
_MISS_SHARE, _MOST_MISS_SHARE = 0.5, 0.65
_CHECKED_PAIRS = 200
_MISS_TAIL = 0.06  # misses fall by a factor e when the mismatch allowed grows by this share
_WITHDRAWAL_SIGNALS = 20  # for each template
_TWINS = 0.01  # of the bank's mismatch; pulls can drive several templates into one corner
_FLOOR_MARGIN = 0.15  # the share of the floor that is kept for holes a little deeper than any found


@dataclass(frozen=True)
class Placement:
    """What covering a tile gave."""

    binaries: Binaries  # the new templates
    f_lower: Array  # (N,): where they start, in Hz
    offer: Offer = NO_OFFER  # further ones, for the likely sources


def cover(tile: Tile, fixed: Templates, rng: np.random.Generator, demand: Demand | None = None) -> Placement:
    """Place the templates that cover a tile together with the `fixed` ones, and offer more for a `demand`.

    Templates line up along a flat wall, which wastes nearly a layer of them at each seam. So a tile that leads covers a
    *halo* too, and then gives up the templates that only the halo needs. Its neighbors fill the pits that those leave.
    """
    mismatch = 1 - tile.minimal_match
    halo = replace(tile.walls, ends=tile.ends_within(HALO)) if tile.leads and tile.walls else None
    draft = Draft(replace(tile, walls=halo or tile.walls), fixed, rng)
    # The last two populations have no measurement of coverage to pass.
    share = miss_share(tile.effort)
    miss_shares = np.array([share, share, 1.0, min(draft.schedule.cell_miss_share * share / _MISS_SHARE, 0.8)])
    goal = Goal(mismatch, min(mismatch, FLOOR) / 2, miss_shares * (1 - tile.coverage))
    if (section := Section.of(draft, mismatch)) is not None:
        lay_lattice(draft, section, goal)
    else:
        scatter(draft, draft.schedule.scatter_spacing * mismatch)
    errors = _stand_in_errors(draft, mismatch)
    scale = _MISS_TAIL * mismatch
    margin = np.clip(scale * np.log(np.mean(np.exp(np.minimum(errors / scale, 5)))), 0, mismatch / 4)
    goal = with_shortcuts(draft, replace(goal, mismatch=mismatch - margin))
    deepest = mismatch + _hole_depth(errors)
    shares, holey = anneal(draft, goal, deepest)
    close(draft, replace(goal, sure=0.0), shares, moving=not holey)
    if halo:
        draft.confine(tile)
        _withdraw(draft, mismatch)
    draft.remove_twins(_TWINS * mismatch)
    binaries = _finished(draft, mismatch, deepest)
    offer = favor(draft, demand, mismatch) if demand else NO_OFFER
    return Placement(binaries, tile.model.start_frequency(binaries), offer)


def cover_holes(tile: Tile, fixed: Templates, rng: np.random.Generator) -> Binaries:
    """Return templates for the deep holes alone, in a tile that the `fixed` ones otherwise cover well enough."""
    mismatch, draft = 1 - tile.minimal_match, Draft(tile, fixed, rng)
    draft.follow()
    return _finished(draft, mismatch, mismatch + _hole_depth(_stand_in_errors(draft, mismatch)))


def _finished(draft: Draft, mismatch: float, deepest: float) -> Binaries:
    fill_holes(draft, mismatch, deepest)
    draft.enforce_cuts()
    draft.tell_apart()
    return draft.binaries()


def _hole_depth(errors: Array) -> float:
    """Return how far under the minimal match a hole may go, given the stand-in's errors."""
    return float(FLOOR * (1 - _FLOOR_MARGIN) - np.clip(errors.max(), 0, FLOOR / 4))


def miss_share(effort: float) -> float:
    """Return the share of the allowed misses that is aimed at. It reaches its most at an effort of ten."""
    return float(np.interp(np.log10(effort), (0, 1), (_MISS_SHARE, _MOST_MISS_SHARE)))


def _stand_in_errors(draft: Draft, mismatch: float) -> Array:
    """Return by how much real mismatches near the threshold pass those that the draft works with."""
    effort = Effort(kept=1, most_tries=6, slack=1.3, reach=mismatch, horizon=6 * mismatch)
    batch = next(draft.batches(draft.index(), 10 * _CHECKED_PAIRS, EVEN_SHARES, effort))
    rows = np.argsort(np.abs(batch.mismatches[:, 0] - mismatch), kind="stable")[:_CHECKED_PAIRS]
    templates = draft.templates(np.maximum(batch.templates[rows, 0], 0))
    real = draft.family.real_matches(draft.chart.binaries(batch.points[rows]), templates)
    return 1 - real - batch.mismatches[rows, 0]


def _withdraw(draft: Draft, mismatch: float) -> None:
    """Remove the templates of the halo that none of the tile's own signals needs."""
    needed = np.zeros(len(draft) + len(draft.fixed) + 1, bool)
    effort = Effort(kept=1, most_tries=10, slack=1.3, reach=mismatch, horizon=6 * mismatch, enough=mismatch / 2)
    for batch in draft.batches(draft.index(), _WITHDRAWAL_SIGNALS * draft.size, EVEN_SHARES, effort):
        needed[batch.templates[:, 0]] = True
    assert draft.stream.walls
    draft.remove(~needed[: len(draft)] & ~draft.stream.walls.holds(draft.points))
