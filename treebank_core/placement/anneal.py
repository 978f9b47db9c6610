"""From random templates to a bank that meets its goal: steps of `relax`, long and noisy at first, short at the end."""

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array
from ..matching.search import SearchLimits
from ..measuring.promise import PROMISED
from .holes import fill_holes, hunt
from .relax import Goal, births, follow_pulls, survey, survivors
from .remembered import Remembered
from .schedule import Schedule
from .workspace import EVEN_SHARES, Movable, Workspace

_SCATTER_SHARES = np.array([0.3, 0.45, 0.0, 0.25])  # by population; a template on the boundary would cover too little
_FIRST_SCATTERED, _FEWEST_DRAWN = 32, 512  # templates in the first round, which each later one doubles; and signals
_SCATTER_TRIES = 6  # a signal whose best template is overlooked only makes a spare one, which soon dies

# The population that is furthest from its goal gets the most signals, and so the most say: its share goes as the square
# of its running mean of misses over those allowed.
_SHARE_FORGETTING, _LEAST_SHARE = 0.3, 0.07

_MOST_CLOSING_STEPS = 100  # far more than are ever needed; measuring repairs a bank that would need them
_CLOSING_STRIDE = 0.7  # of the schedule's last
# Births aim under the goal, and lower at each step, or a bank would only creep up to it.
_FIRST_AIM, _AIM_PER_STEP = 0.75, 0.95


@dataclass(frozen=True)
class Annealed:
    """A bank that is near its goal, with what `close` needs to go on."""

    workspace: Workspace  # whose signals now follow the bank's cells
    bank: Movable
    remembered: Remembered
    shares: Array  # in which the populations were last drawn
    has_many_holes: bool  # whether hunts kept finding them


def scatter(workspace: Workspace, bank: Movable, spacing: float, leaves: float) -> Movable:
    """Add random signals to a bank, as a stochastic builder would.

    A signal is added if its mismatch with every template is over `spacing`, until only a share `leaves` of them are.
    """
    limits = replace(SearchLimits.around(spacing, most_tries=_SCATTER_TRIES), good_enough=spacing)
    far_share = 1.0
    while far_share > leaves:
        wanted = max(len(bank), _FIRST_SCATTERED)
        count = max(wanted / far_share / 2, _FEWEST_DRAWN)
        batches = list(workspace.batches(workspace.search(bank), count, _SCATTER_SHARES, limits))
        far = np.concatenate([batch.points[batch.mismatches[:, 0] > spacing] for batch in batches])
        far_share = len(far) / sum(len(batch.points) for batch in batches)
        bank += workspace.templates_at(workspace.rng.permutation(far)[:wanted], spacing)
    return bank


def anneal(workspace: Workspace, bank: Movable, goal: Goal, schedule: Schedule, deepest: float) -> Annealed:
    """Relax a bank in ever shorter strides, on ever more signals.

    Parameters
    ----------
    goal
        The mismatch that signals are to stay under, and the share of each population that may fail to.
    schedule
        The number of steps, and how each is taken.
    deepest
        The greatest mismatch that any signal may have, if the schedule hunts for holes on the way.
    """
    shares, excess = EVEN_SHARES, np.ones(len(EVEN_SHARES))
    remembered, hunting = Remembered(schedule.remembered_per_template), bool(schedule.hunt_steps)
    for step, progress in enumerate(np.linspace(0, 1, schedule.steps)):
        if step in schedule.cell_steps:
            workspace = workspace.following(bank)
        count = max(_between(schedule.signals_per_template, progress) * workspace.size(bank), schedule.fewest_signals)
        miss_rates = goal.miss_rates * _between(schedule.extra_misses, progress) * schedule.left_to_holes**hunting
        found = survey(workspace, bank, goal, count, shares, remembered, second_best=step in schedule.death_steps)
        remembered = found.remembered
        bank = follow_pulls(workspace, bank, goal, found, _between(schedule.strides, progress), schedule.momentum)
        born = births(workspace, bank, found, miss_rates, schedule.birth_rate)
        if step in schedule.death_steps:
            bank = survivors(workspace, bank, found, miss_rates, _between(schedule.turnover, progress))
        bank += workspace.templates_at(born, schedule.birth_spacing * goal.mismatch)
        if hunting and step in schedule.hunt_steps:
            bank, remembered, holes = hunt(workspace, bank, remembered, schedule.hunt, goal.mismatch, deepest)
            hunting = holes > 0
        excess += _SHARE_FORGETTING * (found.misses / found.signals / miss_rates - excess)
        shares = _LEAST_SHARE + (1 - len(shares) * _LEAST_SHARE) * excess**2 / np.sum(excess**2)
    if hunting:  # so many templates go into holes that they count toward coverage
        bank, remembered = fill_holes(workspace, bank, remembered, schedule.hunt, goal.mismatch, deepest)
    return Annealed(workspace, bank, remembered, shares, hunting)


def close(annealed: Annealed, goal: Goal, schedule: Schedule, effort: float = 1.0) -> Annealed:
    """Go on in short strides, with births but no deaths, until a large draw of signals meets the goal.

    More `effort` takes more and gentler steps, which leaves more to the moves and less to births.
    """
    workspace, bank, remembered, promised = annealed.workspace, annealed.bank, annealed.remembered, list(PROMISED)
    counts = annealed.shares * schedule.signals_per_template[1] * workspace.size(bank) + schedule.fewest_signals
    counts[promised] = np.maximum(counts, schedule.closing_misses / goal.miss_rates)[promised]
    moves = not annealed.has_many_holes  # which would open the holes again that have just been filled
    gentleness = effort if moves else 1
    for step in range(round(_MOST_CLOSING_STEPS * gentleness)):
        found = survey(workspace, bank, goal, counts.sum(), counts / counts.sum(), remembered)
        remembered = found.remembered
        if (found.misses <= goal.miss_rates * found.signals).all():
            break
        if moves:
            bank = follow_pulls(workspace, bank, goal, found, _CLOSING_STRIDE * schedule.strides[1], schedule.momentum)
        aim = goal.miss_rates * (_FIRST_AIM * _AIM_PER_STEP**step) ** (1 / gentleness)
        born = births(workspace, bank, found, aim, schedule.birth_rate)
        bank += workspace.templates_at(born, schedule.birth_spacing * goal.mismatch)
    return replace(annealed, bank=bank, remembered=remembered)


def _between(ends: tuple[float, float], progress: float) -> float:
    """Interpolate geometrically from the first of two values, at a progress of 0, to the second, at 1."""
    return ends[0] * (ends[1] / ends[0]) ** progress
