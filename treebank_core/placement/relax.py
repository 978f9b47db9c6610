"""One step of a draft toward the fewest templates that cover its tile.

Fresh signals pull on their best templates, the harder the nearer they are to being missed. Templates are born where
too many signals are missed, and die where their neighbors would do as well without them. No signal is counted
twice, so the rates of misses that a step sees are honest.
"""

from dataclasses import dataclass, replace
from itertools import chain
from typing import Self

import numpy as np

from ..arrays import Array
from ..matching.search import Effort
from ..measuring.promise import BOUNDARY
from .draft import Draft
from .training import EVEN_SHARES

# A signal's *load* is its mismatch over the one allowed. The pull grows by a factor e with each _SOFTNESS of load,
# up to a little past a miss. Sharper pulls are noisier, and softer ones neglect the misses: either costs 2 to 4%.
_SOFTNESS = 0.105
_FULL_PULL = 1.2
_LEAST_LOAD = 0.58  # pulls under this are too weak to count
# A signal between templates pulls on each, by odds that fall by about e with each _BLEND of load. That is worth as much
# as half as many signals again.
_BLEND, _LEAST_ODDS, _PULLED = 0.4, 0.1, 2
_OWN_STRAIN = 0.7
_FEWEST_PARENTS = 20  # births in a smaller bank go as if it had this many templates
_MOST_NEED = 2.5  # times the median. Without a cap, one stubborn corner claims all the births, and can use only a few.
_DEATH_RATE = (
    0.03  # the share of templates that die, besides the turnover, for each factor e by which misses are too few
)
_MOST_DEATHS = 0.1
_DEATH_CHANCE = 0.5  # not all at once: two idle neighbors may each be the other's cover
_YOUNGEST_TO_DIE = 3
_TRIAL_SIGNALS = 6000  # on which the shortcuts are tried
_SURE_LOADS, _HASTES = (0.55, 0.45, 0.35, 0.25), (0.7, 0.85)
_MISMATCH_PER_DISTANCE = 1.25  # where distances can be trusted at all
_MOST_LOST_PULL = 0.01  # the share of all pulls that a shortcut may drop, or give to the wrong template


@dataclass(frozen=True)
class Goal:
    """What counts as a miss, and how many are allowed."""

    mismatch: float
    boundary_slack: float  # further mismatch allowed on the boundary, which the promise holds only to its floor
    miss_rates: Array  # for each population
    sure: float = 0.0  # shortcuts of the search; see `Effort`
    haste: float = 1.0


@dataclass(frozen=True)
class Survey:
    """What a step's signals say about a draft. Arrays by template have a last entry for signals near to none."""

    pulls: Array
    strain: Array  # the summed strength of each template's pulls
    alone: Array  # signals that no second template covers
    seen: Array  # [population, template]
    missed_points: Array
    missed_population: Array
    missed_template: Array
    missed_load: Array

    @property
    def signals(self) -> Array:
        """The number of signals of each population."""
        return self.seen.sum(axis=1)

    @property
    def misses(self) -> Array:
        """The number of misses in each population."""
        return np.bincount(self.missed_population, minlength=len(self.seen))

    def folded(self, copies: int) -> Self:
        """Count what each copy of a template found as that template's. There must be no fixed ones."""
        count = len(self.pulls) // copies

        def fold(by_template: Array) -> Array:
            summed = by_template[..., :-1].reshape(*by_template.shape[:-1], copies, count).sum(axis=-2)
            return np.concatenate([summed, by_template[..., -1:]], axis=-1)

        return replace(
            self,
            pulls=self.pulls.reshape(copies, count, *self.pulls.shape[1:]).sum(axis=0),
            strain=fold(self.strain),
            alone=fold(self.alone),
            seen=fold(self.seen),
            missed_template=np.where(
                self.missed_template < len(self.pulls), self.missed_template % max(count, 1), count
            ),
        )


def with_shortcuts(draft: Draft, goal: Goal) -> Goal:
    """Find how far the search's own distances can be trusted here. Among heavy binaries, they cannot."""
    index, effort = draft.index(), _effort(goal)
    batches = list(draft.batches(index, _TRIAL_SIGNALS, EVEN_SHARES, effort))
    waves, full = (np.concatenate([getattr(batch, name) for batch in batches]) for name in ("waves", "mismatches"))
    strength = _strength(full[:, 0] / goal.mismatch) * (full[:, 0] < goal.mismatch)

    def passes(trial: Goal) -> bool:
        found = index.nearest(waves, _effort(trial))[1]
        lost = np.abs(found[:, 0] - full[:, 0]) > 0.02 * goal.mismatch
        return bool(strength @ (lost & (full[:, 0] > _LEAST_LOAD * goal.mismatch)) <= _MOST_LOST_PULL * strength.sum())

    sure = next((load for load in _SURE_LOADS if passes(replace(goal, sure=load * goal.mismatch))), 0.0)
    haste = next((haste for haste in _HASTES if passes(replace(goal, haste=haste))), 1.0)
    return replace(goal, sure=sure * goal.mismatch, haste=haste)


def _effort(goal: Goal, *, second_best: bool = False) -> Effort:
    limit = goal.mismatch
    effort = Effort(_PULLED, 10, 1.3, 0.8 * limit, 6 * limit, _LEAST_LOAD * limit, goal.sure, goal.haste, limit)
    if not second_best:
        return effort
    return (
        replace(effort, guess=_MISMATCH_PER_DISTANCE) if goal.sure else replace(effort, reach=1.3 * limit, enough=0.0)
    )


def _strength(load: Array) -> Array:
    return np.exp((np.minimum(load, _FULL_PULL) - 1) / _SOFTNESS)


def _shared_pulls(
    templates: Array, mismatches: Array, load: Array, allowed: float, movable: int
) -> tuple[Array, Array, Array]:
    """Share each signal's pull between its two best templates, of which only the first `movable` of all can move.

    Returns the signal's row, the template and the strength of each pull that counts.
    """
    rows = np.flatnonzero(load > _LEAST_LOAD)
    templates, (best, second) = templates.take(rows, axis=0), mismatches.take(rows, axis=0).T
    x = np.maximum(1 - (second - best) / np.float32(4 * _BLEND * allowed), 0)
    odds = x * x * x * x * (templates[:, 1] >= 0)  # of the second: (1 - y / 4)^4 is about exp(-y), and reaches zero
    strength, total = _strength(load[rows]), 1 + odds
    shares = np.column_stack([strength / total, strength * odds / total])
    counts = (templates >= 0) & (templates < movable)
    counts[:, 1] &= odds > _LEAST_ODDS
    pulls = np.flatnonzero(counts)
    return rows[pulls // _PULLED], templates.take(pulls), shares.take(pulls)


def survey(draft: Draft, goal: Goal, count: float, shares: Array, *, second_best: bool = False) -> Survey:
    """Match about so many fresh signals. `alone` is right only with `second_best`, which takes longer."""
    index, effort = draft.index(), _effort(goal, second_best=second_best)
    slots, slack = len(index.filters) + 1, goal.boundary_slack * (np.arange(len(shares)) == BOUNDARY)
    pulls = np.zeros((draft.copies * len(draft), *draft.waves.shape[1:]), draft.waves.dtype)
    strain, alone, seen = np.zeros(slots), np.zeros(slots), np.zeros((len(shares), slots), int)
    missed, (holes, hard) = [], (draft.recalled(kept, index, effort) for kept in (draft.holes, draft.hard))
    draft.hard.forget()
    for number, batch in enumerate(chain(holes, hard, draft.batches(index, count, shares, effort))):
        is_fresh, best = number >= len(holes) + len(hard), batch.templates[:, 0]
        slot, forgiven = np.where(best < 0, slots - 1, best), slack[batch.population]  # the last slot is for none
        load = (batch.mismatches[:, 0] - forgiven) * (1 / goal.mismatch)
        np.add.at(alone, slot[batch.mismatches[:, 1] - forgiven > goal.mismatch], 1.0)
        if is_fresh:
            np.add.at(seen.reshape(-1), batch.population * slots + slot, 1)
        rows, pulled, strengths = _shared_pulls(batch.templates, batch.mismatches, load, goal.mismatch, len(pulls))
        np.add.at(strain, pulled, strengths)
        draft.family.add_pulls(batch.waves, rows, pulled, strengths, index.filters, pulls)
        if number < len(holes):  # or the death of a hole's only template would open it again
            alone[best[batch.mismatches[:, 1] > goal.mismatch + 1.5 * goal.boundary_slack]] = np.inf
            continue
        draft.hard.offer(load, batch.points, batch.population, batch.waves)
        if is_fresh:
            rows = np.flatnonzero(load > 1)
            missed.append((batch.points[rows], batch.population[rows], slot[rows], load[rows]))
    found = Survey(pulls, strain, alone, seen, *map(np.concatenate, zip(*missed, strict=True)))
    return found.folded(draft.copies) if draft.copies > 1 else found


def follow_pulls(draft: Draft, goal: Goal, found: Survey, stride: float) -> None:
    """Move each template a share `stride` of the way to the mean of its signals, weighted by their pulls."""
    memory, strain = draft.memory, found.strain[: len(draft)]
    per_template = found.signals.sum() / draft.size
    memory["age"] += 1
    memory["strain"] += np.maximum(1 / memory["age"], 0.25) * (strain / per_template - memory["strain"])
    # A little of the usual strain in the divisor keeps one weak signal from dragging a template far.
    scale = stride / (_OWN_STRAIN * strain + (1 - _OWN_STRAIN) * memory["strain"] * per_template + 1e-9)
    memory["pull"] = draft.schedule.momentum * memory["pull"] + found.pulls * scale[:, None, None].astype(np.float32)
    draft.move(draft.points, draft.waves, memory["pull"], memory["damping"], goal.mismatch)


def births(draft: Draft, found: Survey, miss_rates: Array) -> Array:
    """Choose missed signals to become templates, the worst first, for each population that misses too many."""
    population, template, load = found.missed_population, found.missed_template, found.missed_load
    if not len(load):
        return found.missed_points
    rates = np.maximum(found.misses / found.signals, 1e-12)
    urgency = np.maximum(np.log(rates / miss_rates), 0) / rates * np.where(np.arange(len(rates)) < BOUNDARY, 1, 0.5)
    # Deep holes beside strained templates come first. A miss counts as its share of its template's signals.
    strain = np.full(found.seen.shape[1], draft.memory["strain"].mean() if len(draft) else 1.0)
    strain[: len(draft)] = draft.memory["strain"]
    need = strain[template] * np.minimum(load, 4) + 1e-15
    need = np.minimum(need, _MOST_NEED * np.median(need)) ** 3
    share = 1 / np.maximum(found.seen[population, template], found.signals[population] / draft.size)
    rate = draft.schedule.birth_rate
    chance = rate * max(1, _FEWEST_PARENTS / draft.size) * urgency[population] * share * need / need.mean()
    born = np.flatnonzero(draft.rng.random(len(load)) < chance)
    return found.missed_points[born[np.argsort(-load[born], kind="stable")]]


def deaths(draft: Draft, found: Survey, miss_rates: Array, turnover: float) -> Array:
    """Mark templates that are little strained and cover little which others do not; more if misses are too few."""
    if not len(draft):
        return np.zeros(0, bool)
    alone, strain = found.alone[: len(draft)], draft.memory["strain"]
    worth = (alone + 1) * (strain + 0.05 * np.median(strain))
    worth[draft.memory["age"] < _YOUNGEST_TO_DIE] = np.inf
    spare = max(-np.log(np.max((found.misses + 1) / found.signals / miss_rates)), 0)
    share = min(turnover + _DEATH_RATE * spare, _MOST_DEATHS) / _DEATH_CHANCE
    idle = worth < np.sort(worth)[int(share * len(draft))]
    return idle & (draft.rng.random(len(draft)) < _DEATH_CHANCE)
