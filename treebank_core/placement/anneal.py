"""A draft's way from random templates to its goal, by the steps of `relax` and as its `Schedule` says."""

import numpy as np

from ..arrays import Array
from ..matching.search import Effort
from ..measuring.promise import BOUNDARY
from .draft import Draft
from .holes import fill_holes, hunt
from .relax import Goal, births, deaths, follow_pulls, survey
from .training import EVEN_SHARES

_FEWEST_SIGNALS = 4000
_LEAST_SHARE = 0.07
CLOSING_MISSES = 100  # expected in each promised population, in a step that may be the last
_MOST_CLOSING_STEPS = 100


def scatter(draft: Draft, spacing: float) -> None:
    """Add random signals that are far from every template, until few are."""
    effort = Effort(kept=1, most_tries=6, slack=1.3, reach=spacing, horizon=2 * spacing, enough=spacing / 2)
    shares, far_share = np.array([0.3, 0.45, 0.0, 0.25]), 1.0
    while far_share > draft.schedule.scatter_leaves:
        wanted = max(len(draft), 32)
        batches = list(draft.batches(draft.index(), max(wanted / far_share / 2, 512), shares, effort))
        far = np.concatenate([batch.points[batch.mismatches[:, 0] > spacing] for batch in batches])
        far_share = len(far) / sum(len(batch.points) for batch in batches)
        draft.add(draft.rng.permutation(far)[:wanted], spacing)


def anneal(draft: Draft, goal: Goal, deepest: float) -> tuple[Array, bool]:
    """Take ever shorter strides on ever more signals.

    Returns the shares in which they are drawn at the end, and whether hunts kept finding holes.
    """
    schedule, shares, pressure = draft.schedule, EVEN_SHARES, np.ones(len(EVEN_SHARES))
    hunting = bool(schedule.hunt_steps)
    for step, progress in enumerate(np.linspace(0, 1, schedule.steps)):
        if step in schedule.cell_steps:
            draft.follow()
        count = max(_between(schedule.signals_per_template, progress) * draft.size, _FEWEST_SIGNALS)
        miss_rates = goal.miss_rates * _between(schedule.extra_misses, progress) * schedule.left_to_holes**hunting
        found = survey(draft, goal, count, shares, second_best=step in schedule.death_steps)
        follow_pulls(draft, goal, found, _between(schedule.strides, progress))
        born = births(draft, found, miss_rates)
        if step in schedule.death_steps:
            draft.remove(deaths(draft, found, miss_rates, _between(schedule.turnover, progress)))
        draft.add(born, schedule.birth_spacing * goal.mismatch)
        if hunting and step in schedule.hunt_steps:
            hunting = hunt(draft, goal.mismatch, deepest) > 0
        # The population that is furthest from its goal gets the most signals, and so the most say.
        pressure += 0.3 * (found.misses / found.signals / miss_rates - pressure)
        shares = _LEAST_SHARE + (1 - len(shares) * _LEAST_SHARE) * pressure**2 / np.sum(pressure**2)
    if hunting:  # so many templates go into holes that they count toward coverage
        fill_holes(draft, goal.mismatch, deepest)
    return shares, hunting


def close(draft: Draft, goal: Goal, shares: Array, *, moving: bool) -> None:
    """Go on in short strides until a large draw meets the goal."""
    schedule, promised = draft.schedule, np.arange(len(shares)) < BOUNDARY
    counts = shares * schedule.signals_per_template[1] * draft.size + _FEWEST_SIGNALS
    counts[promised] = np.maximum(counts, CLOSING_MISSES / goal.miss_rates)[promised]
    haste = 1 / draft.tile.effort if moving else 1  # more effort leaves more to the moves, and less to births
    for step in range(round(_MOST_CLOSING_STEPS / haste)):
        found = survey(draft, goal, counts.sum(), counts / counts.sum())
        if (found.misses <= goal.miss_rates * found.signals).all():
            break
        if moving:  # not once many holes are filled, which moves would open again
            follow_pulls(draft, goal, found, 0.7 * schedule.strides[1])
        aim = goal.miss_rates * 0.75**haste * 0.95 ** (haste * step)
        draft.add(births(draft, found, aim), schedule.birth_spacing * goal.mismatch)


def _between(ends: tuple[float, float], progress: float) -> float:
    return ends[0] * (ends[1] / ends[0]) ** progress
