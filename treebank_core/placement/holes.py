"""The hunt for deep holes, which are too small for random signals to find often.

The worst signals of a large draw are pushed away from their best templates, step by step, until each sits at the
bottom of its hole or in a corner of the region. A hole that is too deep gets a template.
"""

from dataclasses import replace
from itertools import chain
from math import ceil

import numpy as np

from ..arrays import Array
from ..matching.search import SearchLimits
from ..measuring.promise import BOUNDARY
from .family import Search
from .remembered import Remembered
from .schedule import Hunt
from .workspace import Movable, Workspace

_SHARES = np.array([0.05, 0.15, 0.7, 0.1])  # by population: mostly the boundary, where the signal space has thin tips
_STRIDES = 0.25 * 0.8 ** np.arange(8)  # of a signal's distance from its template; they shrink so that it can settle
_SHALLOW = 0.8  # of the mismatch allowed; a signal that is matched better is in no hole, and its search ends
_MOST_HUNTS = 30  # far more than are needed; measuring finds any hole that would be left


def fill_holes(
    workspace: Workspace, bank: Movable, remembered: Remembered, rules: Hunt, mismatch: float, deepest: float
) -> tuple[Movable, Remembered]:
    """Add templates until a hunt finds, and fills, next to no signal with a mismatch over `deepest`."""
    for number in range(_MOST_HUNTS):
        fresh_only = number > 0 and not rules.repeats_remembered
        bank, remembered, holes = hunt(workspace, bank, remembered, rules, mismatch, deepest, fresh_only=fresh_only)
        if holes <= rules.last_holes * workspace.size(bank):
            break
        workspace = replace(workspace, domain=workspace.domain.with_new_boundary())
    return bank, remembered


def hunt(
    workspace: Workspace,
    bank: Movable,
    remembered: Remembered,
    rules: Hunt,
    mismatch: float,
    deepest: float,
    *,
    fresh_only: bool = False,
) -> tuple[Movable, Remembered, int]:
    """Fill the holes that one hunt finds.

    Parameters
    ----------
    mismatch, deepest
        The mismatch that most signals are to stay under, and the one that all are to.
    fresh_only
        Whether to pass over the remembered signals, as an earlier hunt has pushed them and no template has moved since.

    Returns
    -------
    The bank with the new templates; the remembered signals with the bottoms of these holes; and the number of signals
    that ended deeper than `deepest`.
    """
    search, limits = workspace.search(bank), replace(SearchLimits.careful(mismatch), good_enough=_SHALLOW * mismatch)
    old = Remembered() if fresh_only else remembered
    points, mismatches = _worst_signals(workspace, workspace.size(bank), old, rules, search, limits)
    template_waves = np.concatenate([bank.waves, workspace.fixed_waves])
    points, mismatches = _pushed_away(workspace, template_waves, search, limits, rules, points, mismatches)
    worst_first = np.argsort(-mismatches, kind="stable")
    filled = mismatch + rules.filled_depth * (deepest - mismatch)
    bank += workspace.templates_at(points[worst_first[mismatches[worst_first] > filled]], filled)
    if most := remembered.per_template * workspace.size(bank):  # they keep later steps from opening these holes again
        deep = np.flatnonzero(mismatches > (mismatch + filled) / 2)
        bottoms = points[deep], np.full(len(deep), BOUNDARY), workspace.family.waves(points[deep])
        remembered = replace(
            remembered, holes=remembered.holes.with_worst_of(mismatches[deep] / mismatch, *bottoms, most)
        )
    return bank, remembered, int(np.count_nonzero(mismatches > deepest))


def _worst_signals(
    workspace: Workspace, size: int, remembered: Remembered, rules: Hunt, search: Search, limits: SearchLimits
) -> tuple[Array, Array]:
    """Return the points and the mismatches of the worst among the remembered signals and many fresh ones."""
    count = max(rules.signals_per_template * size, rules.fewest_signals)
    wanted = int(rules.pushed_per_template * size) + rules.further_pushed
    old = [
        batch
        for kind in (remembered.holes, remembered.near_misses)
        for batch in kind.matched(workspace, search, limits)
    ]
    points, mismatches = workspace.no_templates().points, np.empty(0)
    for batch in chain(old, workspace.batches(search, count, _SHARES, limits)):
        points, mismatches = np.concatenate([points, batch.points]), np.append(mismatches, batch.mismatches)
        if len(points) > wanted:
            worst = np.argpartition(-mismatches, wanted)[:wanted]
            points, mismatches = points[worst], mismatches[worst]
    return points, mismatches


def _pushed_away(
    workspace: Workspace,
    template_waves: Array,
    search: Search,
    limits: SearchLimits,
    rules: Hunt,
    points: Array,
    mismatches: Array,
) -> tuple[Array, Array]:
    """Return, for each signal, the worst point on its way from its nearest templates, and the mismatch there."""
    family, points, mismatches, going = workspace.family, points.copy(), mismatches.copy(), np.arange(len(points))
    signals = workspace.templates_at(points.copy())  # they move just as templates do
    signals = replace(signals, damping=np.full(len(signals), family.settled_damping))
    nearest = search.nearest(signals.waves, limits)[0][:, 0]
    for stride in _STRIDES:
        rows, pushes = np.flatnonzero(nearest >= 0), np.zeros_like(signals.waves)
        filters = family.filters(signals.points, signals.waves)
        family.add_pulls(template_waves, nearest[rows], rows, np.full(len(rows), -stride), filters, pushes)
        signals = workspace.moved(signals, pushes, limits.least_distance, within_tile=True)
        nearest, reached = (found[:, 0] for found in workspace.nearest(search, signals.points, signals.waves, limits))
        worse = reached > mismatches[going]
        points[going[worse]], mismatches[going[worse]] = signals.points[worse], reached[worse]
        deepest = np.sort(np.argsort(-mismatches[going], kind="stable")[: ceil(rules.pushed_on * len(going))])
        going, signals, nearest = going[deepest], signals[deepest], nearest[deepest]
    return points, mismatches
