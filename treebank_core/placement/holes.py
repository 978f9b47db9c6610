"""The hunt for deep holes, which are too small for random signals to find often.

The worst signals of a large draw are pushed away from their best templates, step by step, until each sits at the
bottom of its hole or in a corner of the region. A hole that is too deep gets a template.
"""

from itertools import chain
from math import ceil

import numpy as np

from ..arrays import Array
from ..matching.search import Effort
from ..measuring.promise import BOUNDARY
from .draft import Draft
from .family import Search

_SHARES = np.array([0.05, 0.15, 0.7, 0.1])  # mostly on the boundary, where thin tips of the signal space end
_CLIMBERS_PER_TEMPLATE = 0.4
_STRIDES = 0.25 * 0.8 ** np.arange(8)
_MOST_ROUNDS = 30


def fill_holes(draft: Draft, mismatch: float, deepest: float) -> None:
    """Add templates until a hunt finds (and fills) next to no signal with a mismatch over `deepest`."""
    for rounds in range(_MOST_ROUNDS):
        if rounds:
            draft.stream.renew_boundary()
        if hunt(draft, mismatch, deepest) <= draft.schedule.last_holes * draft.size:
            return


def hunt(draft: Draft, mismatch: float, deepest: float) -> int:
    """Fill the holes that one hunt finds. Returns how many were deeper than `deepest`."""
    effort = Effort(kept=1, most_tries=24, slack=1.6, reach=mismatch, horizon=8 * deepest, enough=0.8 * mismatch)
    index = draft.index()
    points, mismatches = _worst_signals(draft, index, effort)
    _climb(draft, index, effort, points, mismatches)
    worst_first = np.argsort(-mismatches, kind="stable")
    filled = mismatch + draft.schedule.filled_depth * (deepest - mismatch)
    draft.add(points[worst_first[mismatches[worst_first] > filled]], filled)
    if draft.schedule.remembered_per_template:  # they keep later steps from opening these holes again
        deep = np.flatnonzero(mismatches > (mismatch + filled) / 2)
        bottoms = points[deep]
        draft.holes.offer(
            mismatches[deep] / mismatch, bottoms, np.full(len(deep), BOUNDARY), draft.family.waves(bottoms)
        )
    return int(np.count_nonzero(mismatches > deepest))


def _worst_signals(draft: Draft, index: Search, effort: Effort) -> tuple[Array, Array]:
    count = max(draft.schedule.hunted_per_template * draft.size, draft.schedule.fewest_hunted)
    climbers = int(_CLIMBERS_PER_TEMPLATE * draft.size) + 200
    points, mismatches = draft.points[:0], np.empty(0)
    recalled = (*draft.recalled(draft.holes, index, effort), *draft.recalled(draft.hard, index, effort))
    for batch in chain(recalled, draft.batches(index, count, _SHARES, effort)):
        points, mismatches = np.concatenate([points, batch.points]), np.append(mismatches, batch.mismatches)
        worst = np.argpartition(-mismatches, min(climbers, len(points) - 1))[:climbers]
        points, mismatches = points[worst], mismatches[worst]
    return points, mismatches


def _climb(draft: Draft, index: Search, effort: Effort, points: Array, mismatches: Array) -> None:
    """Replace each point, in place, with the worst one on its way from the templates."""
    template_waves = np.concatenate([draft.waves, draft.fixed_waves])
    walkers, waves = points.copy(), draft.family.waves(points)
    damping = np.full(len(points), draft.family.first_damping / 4)
    nearest = index.nearest(waves, effort)[0][:, 0]
    going = np.arange(len(points))
    for stride in _STRIDES:
        rows, pushes = np.flatnonzero(nearest >= 0), np.zeros_like(waves)
        strengths = np.full(len(rows), -stride)
        filters = draft.family.filters(walkers, waves)
        draft.family.add_pulls(template_waves, nearest[rows], rows, strengths, filters, pushes)
        draft.move(walkers, waves, pushes, damping, effort.reach, walled=True)
        nearest, reached = (found[:, 0] for found in index.nearest(waves, effort))
        worse = reached > mismatches[going]
        points[going[worse]], mismatches[going[worse]] = walkers[worse], reached[worse]
        on = np.sort(np.argsort(-mismatches[going], kind="stable")[: ceil(draft.schedule.climbers_kept * len(going))])
        going, walkers, waves, damping, nearest = (each[on] for each in (going, walkers, waves, damping, nearest))
