"""Optimized placement in one tile: scatter templates, relax them, and fill the deep holes that remain."""

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array
from ..matching.search import Effort
from ..space.binaries import Binaries
from ..waves.templates import Templates
from .draft import Draft
from .favor import NO_OFFER, Demand, Offer, favor
from .holes import fill_holes, hunt
from .lattice import UNIFORM, Section
from .relax import Goal, births, deaths, follow_pulls, survey, with_shortcuts
from .tiles import BOUNDARY, FLOOR, HALO, Tile
from .training import EVEN_SHARES

# Misses aimed at, as a share of those that the promise allows. Half leaves the margin that a measurement needs, for
# about 4% more templates. More effort pays for a larger measurement, which needs less.
_MISS_SHARE, _MOST_MISS_SHARE = 0.5, 0.65
_FEWEST_SIGNALS = 4000
_LEAST_SHARE = 0.07
_CLOSING_MISSES = 100  # expected in each promised population, in a step that may be the last
_MOST_CLOSING_STEPS = 100
_CHECKED_PAIRS = 200
_MISS_TAIL = 0.06  # misses fall by a factor e when the mismatch allowed grows by this share
_WITHDRAWAL_SIGNALS = 20  # for each template
_LATTICE_OVERHANG = 0.6  # in radii, past the walls
_LATTICE_GAP = 1.6  # in mismatches; a signal further than this from the lattice gets a template
_UNIFORM_MISSES = 4  # times those allowed, at most, in a lattice that fits its whole tile
_TWINS = 0.01  # of the bank's mismatch; pulls can drive several templates into one corner
_FLOOR_MARGIN = 0.15  # the share of the floor that is kept for holes a little deeper than any found


@dataclass(frozen=True)
class Placement:
    """What covering a tile gave."""

    binaries: Binaries  # the new templates
    f_lower: Array  # (N,): where they start, in Hz
    miss_rates: Array  # the share of each population's stand-in signals that they last missed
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
        _lay_lattice(draft, section, goal)
    else:
        _scatter(draft, draft.schedule.scatter_spacing * mismatch)
    errors = _stand_in_errors(draft, mismatch)
    scale = _MISS_TAIL * mismatch
    margin = np.clip(scale * np.log(np.mean(np.exp(np.minimum(errors / scale, 5)))), 0, mismatch / 4)
    goal = with_shortcuts(draft, replace(goal, mismatch=mismatch - margin))
    depth = FLOOR * (1 - _FLOOR_MARGIN) - np.clip(errors.max(), 0, FLOOR / 4)
    shares, holey = _relax(draft, goal, mismatch + depth)
    miss_rates = _close(draft, replace(goal, sure=0.0), shares, moving=not holey)
    if halo:
        draft.confine(tile)
        _withdraw(draft, mismatch)
    draft.remove_twins(_TWINS * mismatch)
    fill_holes(draft, mismatch, mismatch + depth)
    draft.enforce_cuts()
    draft.tell_apart()
    binaries, offer = draft.binaries(), favor(draft, demand, mismatch) if demand else NO_OFFER
    return Placement(binaries, tile.model.start_frequency(binaries), miss_rates, offer)


def miss_share(effort: float) -> float:
    """Return the share of the allowed misses that is aimed at. It reaches its most at an effort of ten."""
    return float(np.interp(np.log10(effort), (0, 1), (_MISS_SHARE, _MOST_MISS_SHARE)))


def _lay_lattice(draft: Draft, section: Section, goal: Goal) -> None:
    """Relax a section, repeat it through the tile, and choose the draft's schedule by how well that fits."""
    _scatter(section, section.schedule.scatter_spacing * goal.mismatch)
    _relax(section, with_shortcuts(section, replace(goal, mismatch=0.99 * goal.mismatch)), np.inf)
    draft.add(section.repeated(draft.tile.ends_within(_LATTICE_OVERHANG), goal.mismatch), 0.0)
    draft.remove_twins(goal.mismatch)
    _scatter(draft, _LATTICE_GAP * goal.mismatch)
    found = survey(
        draft, goal, 2 * _CLOSING_MISSES / (_UNIFORM_MISSES * goal.miss_rates[0]), np.array([0.5, 0.5, 0, 0])
    )
    if found.misses.sum() < _UNIFORM_MISSES * goal.miss_rates[0] * found.signals.sum():
        draft.schedule = UNIFORM.with_effort(draft.tile.relaxing)


def _scatter(draft: Draft, spacing: float) -> None:
    """Add random signals that are far from every template, until few are."""
    effort = Effort(kept=1, most_tries=6, slack=1.3, reach=spacing, horizon=2 * spacing, enough=spacing / 2)
    shares, far_share = np.array([0.3, 0.45, 0.0, 0.25]), 1.0
    while far_share > draft.schedule.scatter_leaves:
        wanted = max(len(draft), 32)
        batches = list(draft.batches(draft.index(), max(wanted / far_share / 2, 512), shares, effort))
        far = np.concatenate([batch.points[batch.mismatches[:, 0] > spacing] for batch in batches])
        far_share = len(far) / sum(len(batch.points) for batch in batches)
        draft.add(draft.rng.permutation(far)[:wanted], spacing)


def _stand_in_errors(draft: Draft, mismatch: float) -> Array:
    """Return by how much real mismatches near the threshold pass those that the draft works with."""
    effort = Effort(kept=1, most_tries=6, slack=1.3, reach=mismatch, horizon=6 * mismatch)
    batch = next(draft.batches(draft.index(), 10 * _CHECKED_PAIRS, EVEN_SHARES, effort))
    rows = np.argsort(np.abs(batch.mismatches[:, 0] - mismatch), kind="stable")[:_CHECKED_PAIRS]
    templates = draft.templates(np.maximum(batch.templates[rows, 0], 0))
    real = draft.family.real_matches(draft.chart.binaries(batch.points[rows]), templates)
    return 1 - real - batch.mismatches[rows, 0]


def _relax(draft: Draft, goal: Goal, deepest: float) -> tuple[Array, bool]:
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


def _close(draft: Draft, goal: Goal, shares: Array, *, moving: bool) -> Array:
    """Go on in short strides until a large draw meets the goal. Returns that draw's rates of misses."""
    schedule, promised = draft.schedule, np.arange(len(shares)) < BOUNDARY
    counts = shares * schedule.signals_per_template[1] * draft.size + _FEWEST_SIGNALS
    counts[promised] = np.maximum(counts, _CLOSING_MISSES / goal.miss_rates)[promised]
    for step in range(_MOST_CLOSING_STEPS):
        found = survey(draft, goal, counts.sum(), counts / counts.sum())
        if (found.misses <= goal.miss_rates * found.signals).all():
            break
        if moving:  # not once many holes are filled, which moves would open again
            follow_pulls(draft, goal, found, 0.7 * schedule.strides[1])
        draft.add(births(draft, found, goal.miss_rates * 0.75 * 0.95**step), schedule.birth_spacing * goal.mismatch)
    return found.misses / found.signals


def _withdraw(draft: Draft, mismatch: float) -> None:
    """Remove the templates of the halo that none of the tile's own signals needs."""
    needed = np.zeros(len(draft) + len(draft.fixed) + 1, bool)
    effort = Effort(kept=1, most_tries=10, slack=1.3, reach=mismatch, horizon=6 * mismatch, enough=mismatch / 2)
    for batch in draft.batches(draft.index(), _WITHDRAWAL_SIGNALS * draft.size, EVEN_SHARES, effort):
        needed[batch.templates[:, 0]] = True
    assert draft.stream.walls
    draft.remove(~needed[: len(draft)] & ~draft.stream.walls.holds(draft.points))


def _between(ends: tuple[float, float], progress: float) -> float:
    return ends[0] * (ends[1] / ends[0]) ** progress
