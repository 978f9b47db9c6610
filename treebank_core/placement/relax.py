"""One step of relaxation: Lloyd's algorithm with the mismatch as its distance, and with births and deaths.

Fresh signals pull on their best templates, the harder the nearer they are to being missed. Templates are born where
too many signals are missed, and die where their neighbors would do as well without them. No signal is counted
twice, so the rates of misses that a step sees are honest. `docs/method.md` has the equations.

A signal's *relative* mismatch is its mismatch with its best template over the one allowed: above 1, it is missed.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array
from ..matching.search import SearchLimits
from ..measuring.promise import BOUNDARY, PROMISED
from .remembered import HardSignals, Remembered
from .workspace import Batch, Movable, Workspace

# A signal's weight is exp((relative mismatch - 1) / _SOFTNESS). Sharper weights are noisier, and softer ones neglect
# the misses: either costs 2 to 4% in templates.
_SOFTNESS = 0.105
_FULL_WEIGHT_AT = 1.2  # a worse miss weighs no more, or one signal in a hole would drag a template from all its others
_WEIGHTLESS_UNDER = 0.58  # where the weight is 2% of a miss's; the search for such a signal's best template ends early
# A signal between two templates pulls on the second too, by odds that fall by a factor e with each _BLEND of relative
# mismatch between them. That lowers the noise as much as half as many signals again would.
_BLEND, _LEAST_ODDS = 0.4, 0.1
_TRIES = 10  # templates that a signal is matched with, at most; more seldom find a better one
_SECOND_BEST_WITHIN = 1.3  # times the mismatch allowed: the distance out to which a second template might cover it

_FORGETTING = 0.25  # the share of a template's usual weight that each step replaces
_OWN_WEIGHT = 0.7  # of a step's divisor; the rest is the usual weight, so that one weak signal drags no template far

_UNPROMISED_URGENCY = 0.5  # of births for the populations to which no coverage is promised
_FEWEST_PARENTS = 20  # births in a smaller bank go as if it had this many templates, or it would hardly ever grow
# A miss is a likelier birthplace by this power of its depth times its template's usual weight. Both are capped, or one
# stubborn corner would claim all the births, and could use only a few.
_NEED_POWER, _DEEPEST_COUNTED, _MOST_NEED = 3, 4.0, 2.5  # the last is in units of the median

_DEATH_RATE = 0.03  # the share that die, besides the turnover, for each factor e by which misses are too few
_MOST_DEATHS = 0.1  # of all templates in one step, so that the rest can close the gaps
_DEATH_CHANCE = 0.5  # for an idle template; not 1, as two idle neighbors may each be the other's cover
_YOUNGEST_TO_DIE = 3  # steps, which a new template needs to find its place
_HOLE_ALLOWANCES = 1.5  # a remembered hole is open again so many of the boundary's allowances past a miss
_LEAST_WEIGHT = 0.05  # of the median, added to each template's, so that those without any are ranked by what they cover


@dataclass(frozen=True)
class Goal:
    """What counts as a miss, and how many are allowed."""

    mismatch: float
    boundary_allowance: float  # further mismatch for the boundary, which the promise holds only to its floor
    miss_rates: Array  # for each population


@dataclass(frozen=True)
class Survey:
    """What a step's signals say about the movable templates."""

    pulls: Array  # (templates, ...): the sum of weight times wave over each one's signals, aligned with it
    weight: Array  # (templates,): the sum of those weights
    sole_cover: Array  # (templates,): how many signals no second template covers
    seen: Array  # (populations, templates + 1): how many signals have each as their best; the last is for all others
    missed_points: Array  # this and the next three have a row for each miss
    missed_population: Array
    missed_template: Array  # a column of `seen`
    missed_relative: Array
    remembered: Remembered  # for the next step

    @property
    def signals(self) -> Array:
        """The number of signals of each population."""
        return self.seen.sum(axis=1)

    @property
    def misses(self) -> Array:
        """The number of misses in each population."""
        return np.bincount(self.missed_population, minlength=len(self.seen))


def survey(
    workspace: Workspace,
    bank: Movable,
    goal: Goal,
    count: float,
    shares: Array,
    remembered: Remembered,
    *,
    second_best: bool = False,
) -> Survey:
    """Match fresh signals with a bank, and sum up their pulls and their misses.

    Parameters
    ----------
    count
        About how many signals to draw.
    shares
        The (populations,) share of each population among them.
    remembered
        Earlier signals. They pull too, but are not counted among the signals or the misses.
    second_best
        Whether to find every signal's second template, which takes longer. `Survey.sole_cover` is right only then.
    """
    search, limits, size = workspace.search(bank), _limits(goal, second_best), len(bank)
    movable, most_remembered = workspace.copies * size, remembered.per_template * workspace.size(bank)
    allowance = goal.boundary_allowance * (np.arange(len(shares)) == BOUNDARY)
    pulls, weight = np.zeros((movable, *bank.waves.shape[1:]), bank.waves.dtype), np.zeros(size)
    sole_cover, seen = np.zeros(size + 1), np.zeros((len(shares), size + 1), int)

    def add(batch: Batch) -> tuple[Array, Array]:
        """Add a batch's pulls. Returns each signal's column of `seen`, and its relative mismatch."""
        best, relative = batch.templates[:, 0], (batch.mismatches - allowance[batch.population, None]) / goal.mismatch
        owner = np.where((best >= 0) & (best < movable), best % max(size, 1), size)
        sole_cover[:] += np.bincount(owner[relative[:, 1] > 1], minlength=size + 1)
        rows, pulled, weights = _shared_pulls(batch.templates, relative, movable)
        weight[:] += np.bincount(pulled % max(size, 1), weights, size)
        workspace.family.add_pulls(batch.waves, rows, pulled, weights, search.filters, pulls)
        return owner, relative[:, 0]

    for batch in remembered.holes.matched(workspace, search, limits):
        owner, _ = add(batch)  # the death of a hole's only template would open it again
        sole_cover[owner[batch.mismatches[:, 1] > goal.mismatch + _HOLE_ALLOWANCES * goal.boundary_allowance]] = np.inf
    hard, missed = HardSignals(), []
    for batch in remembered.near_misses.matched(workspace, search, limits):
        hard = hard.with_worst_of(add(batch)[1], batch.points, batch.population, batch.waves, most_remembered)
    for batch in workspace.batches(search, count, shares, limits):
        owner, relative = add(batch)
        np.add.at(seen.reshape(-1), batch.population * (size + 1) + owner, 1)
        hard = hard.with_worst_of(relative, batch.points, batch.population, batch.waves, most_remembered)
        rows = np.flatnonzero(relative > 1)
        missed.append((batch.points[rows], batch.population[rows], owner[rows], relative[rows]))
    pulls = pulls.reshape(workspace.copies, *bank.waves.shape).sum(axis=0)
    points, population, template, relative = map(np.concatenate, zip(*missed, strict=True))
    kept = replace(remembered, near_misses=hard)
    return Survey(pulls, weight, sole_cover[:size], seen, points, population, template, relative, kept)


def follow_pulls(
    workspace: Workspace, bank: Movable, goal: Goal, found: Survey, stride: float, momentum: float
) -> Movable:
    """Move each template toward the weighted mean of its signals.

    A template's wave h is asked to change by ``stride * sum(w * (s - h)) / W``, where s is a signal's wave, w its
    weight, and W mostly the sum of those weights; and by `momentum` times what the step before asked.
    """
    per_template, age = found.signals.sum() / workspace.size(bank), bank.age + 1
    usual = bank.usual_weight + np.maximum(1 / age, _FORGETTING) * (found.weight / per_template - bank.usual_weight)
    divisor = _OWN_WEIGHT * found.weight + (1 - _OWN_WEIGHT) * usual * per_template
    scale = np.divide(stride, divisor, out=np.zeros(len(bank)), where=divisor > 0).astype(bank.waves.dtype)
    pull = momentum * bank.pull + found.pulls * scale[:, None, None]
    return workspace.moved(replace(bank, pull=pull, usual_weight=usual, age=age), pull, goal.mismatch)


def births(workspace: Workspace, bank: Movable, found: Survey, miss_rates: Array, birth_rate: float) -> Array:
    """Choose missed signals to become templates, and return their points, the worst first.

    For each population, about ``birth_rate * ln(its rate of misses / miss_rates)`` are chosen per template.
    """
    population, template, relative = found.missed_population, found.missed_template, found.missed_relative
    if not len(relative):
        return found.missed_points
    size, rates = workspace.size(bank), (found.misses / found.signals)[population]
    urgency = np.maximum(np.log(rates / miss_rates[population]), 0) / rates
    urgency[~np.isin(population, PROMISED)] *= _UNPROMISED_URGENCY
    usual = np.append(bank.usual_weight, bank.usual_weight.mean() if len(bank) else 1.0)
    need = usual[template] * np.minimum(relative, _DEEPEST_COUNTED) + np.finfo(float).eps
    need = np.minimum(need, _MOST_NEED * np.median(need)) ** _NEED_POWER
    # A miss counts as its share of its template's signals, so that heavy and light templates have as many children.
    seen = np.where(template < len(bank), found.seen[population, template], 0)
    share = 1 / np.maximum(seen, found.signals[population] / size)
    chance = birth_rate * max(1, _FEWEST_PARENTS / size) * urgency * share * need / need.mean()
    born = np.flatnonzero(workspace.rng.random(len(relative)) < chance)
    return found.missed_points[born[np.argsort(-relative[born], kind="stable")]]


def survivors(workspace: Workspace, bank: Movable, found: Survey, miss_rates: Array, turnover: float) -> Movable:
    """Return a bank without some idle templates: those with little weight, which cover little that others do not.

    A share `turnover` dies, and more if every population has fewer misses than `miss_rates`.
    """
    if not len(bank):
        return bank
    worth = (found.sole_cover + 1) * (bank.usual_weight + _LEAST_WEIGHT * np.median(bank.usual_weight))
    worth[bank.age < _YOUNGEST_TO_DIE] = np.inf
    spare = max(-np.log(np.max((found.misses + 1) / found.signals / miss_rates)), 0)
    share = min(turnover + _DEATH_RATE * spare, _MOST_DEATHS) / _DEATH_CHANCE
    idle = worth < np.sort(worth)[int(share * len(bank))]
    return bank[~(idle & (workspace.rng.random(len(bank)) < _DEATH_CHANCE))]


def _limits(goal: Goal, second_best: bool) -> SearchLimits:
    limits = SearchLimits.around(goal.mismatch, kept=2, most_tries=_TRIES)
    if second_best:
        return replace(limits, least_distance=_SECOND_BEST_WITHIN * goal.mismatch)
    return replace(limits, good_enough=_WEIGHTLESS_UNDER * goal.mismatch)


def _shared_pulls(templates: Array, relative: Array, movable: int) -> tuple[Array, Array, Array]:
    """Share each signal's weight between its two best templates, of which only the first `movable` of all can move.

    Returns the signal's row, the template and the weight of each pull that counts.
    """
    rows = np.flatnonzero(relative[:, 0] > _WEIGHTLESS_UNDER)
    templates, (best, second) = templates.take(rows, axis=0), relative.take(rows, axis=0).T
    odds = np.exp((best - second) / _BLEND) * (templates[:, 1] >= 0)
    first = np.exp((np.minimum(best, _FULL_WEIGHT_AT) - 1) / _SOFTNESS) / (1 + odds)
    counts = (templates >= 0) & (templates < movable)
    counts[:, 1] &= odds > _LEAST_ODDS
    pulls = np.flatnonzero(counts)
    return rows[pulls // 2], templates.take(pulls), np.column_stack([first, first * odds]).take(pulls)
