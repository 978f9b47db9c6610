"""Optimized placement in one tile: start the templates, relax them, and fill the deep holes that remain."""

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array
from ..matching.search import SearchLimits
from ..measuring.promise import BOUNDARY, FLOOR
from ..space.binaries import Binaries
from ..space.region import EXACT, USUAL_TOLERANCE
from ..waves.templates import Templates
from .anneal import anneal, close, scatter
from .favor import NO_OFFER, Demand, Offer, favor
from .general.family import GeneralFamily
from .holes import fill_holes
from .lattice import lattice_start
from .losses import Losses
from .relax import Goal
from .remembered import Remembered
from .schedule import GENERAL, ORIENTED, SMOOTH, Schedule
from .smooth.family import SmoothFamily
from .tidy import inside_the_cuts, told_apart
from .tiles import Tile
from .training import TileDomain
from .workspace import BY_CELL, EVEN_SHARES, Movable, Workspace

# Misses aimed at, as a share of those that the promise allows. Half leaves the margin that a measurement needs, for
# about 4% more templates. An effort of ten or more pays for a larger measurement, which needs less.
_MISS_SHARE, _MOST_MISS_SHARE = 0.5, 0.65
_MOST_CELL_MISS_SHARE = 0.8  # the same among signals drawn from the finished bank's cells, as its readers may draw them
_BOUNDARY_ALLOWANCE = 0.5  # of the way to the floor; beyond that, a signal on the boundary counts as a miss
_PILOT_SIGNALS = 30_000  # by which a family learns which waveforms the tile has
_DUPLICATES = 0.01  # of the bank's mismatch; pulls can drive several templates this close together in a corner

# Where each signal takes a call of the model, a small tile counts near misses.
_NEAR_MISSES_UNDER = 600  # templates
_MOST_COMMONER, _COMMON = 5, 0.05  # the greatest factor on its misses, and their greatest rate
_GENERAL_MISS_TAIL = 0.12  # as `_MISS_TAIL`, but on the safe side for waveforms of any kind

# Placement's waveforms are approximate, so its thresholds are tightened by their errors, measured on so many pairs.
_CHECKED_PAIRS, _CHOSEN_FROM = 200, 2000
_MISS_TAIL = 0.06  # misses fall by a factor e when the mismatch allowed grows by this share
_MOST_E_FOLDS = 5  # that one pair's error counts for, so that a lone outlier does not set the margin
_MOST_MARGIN = 0.25  # of the mismatch and of the floor; worse errors are local, and are left to repair by real matches
_FLOOR_MARGIN = 0.15  # the share of the floor that is kept for holes a little deeper than any found


@dataclass(frozen=True)
class Placement:
    """What covering a tile gave."""

    binaries: Binaries  # the new templates
    f_lower: Array  # (N,): where they start, in Hz
    offer: Offer = NO_OFFER  # further ones, for the likely sources


def cover(tile: Tile, fixed: Templates, rng: np.random.Generator, demand: Demand | None = None) -> Placement:
    """Place the templates that cover a tile.

    Parameters
    ----------
    tile
        The signals to cover, and what their templates must achieve.
    fixed
        Templates that are there already, and stay: those of neighboring tiles and of kept banks.
    rng
        The source of every random choice.
    demand
        The tile's part of the likely sources, if templates are to be offered for them.
    """
    fixed = fixed.select(tile.reaches(fixed.binaries))
    tile, domain, workspace = _prepared(tile, fixed, rng)
    mismatch, schedule = 1 - tile.minimal_match, _schedule(tile)
    goal = _goal(tile, schedule)
    if start := lattice_start(tile, domain, workspace, goal, schedule):
        bank, schedule = start
    else:
        spacing = schedule.scatter_spacing * mismatch
        bank = scatter(workspace, workspace.no_templates(), spacing, schedule.scatter_leaves)
    margin, deepest = _margins(tile, domain, workspace, bank, fixed)
    goal = replace(goal, mismatch=goal.mismatch - margin)
    done = close(anneal(workspace, bank, goal, schedule, deepest), goal, schedule, tile.effort)
    bank = workspace.without_duplicates(done.bank, _DUPLICATES * mismatch)
    bank, _ = fill_holes(done.workspace, bank, done.remembered, schedule.hunt, mismatch, deepest)
    points = _tidied(domain, workspace, bank.points)
    offer = (
        favor(tile, domain.chart, workspace, workspace.templates_at(points), demand, schedule.source_share)
        if demand
        else NO_OFFER
    )
    binaries = domain.chart.binaries(points)
    return Placement(binaries, tile.model.start_frequency(binaries), offer)


def cover_holes(tile: Tile, fixed: Templates, rng: np.random.Generator) -> Binaries:
    """Return templates for the deep holes alone, in a tile that the `fixed` ones otherwise cover well enough."""
    fixed, schedule = fixed.select(tile.reaches(fixed.binaries)), _schedule(tile)
    tile, domain, workspace = _prepared(tile, fixed, rng)
    none, remembered = workspace.no_templates(), Remembered(schedule.remembered_per_template)
    _, deepest = _margins(tile, domain, workspace, none, fixed)
    bank, _ = fill_holes(workspace.following(none), none, remembered, schedule.hunt, 1 - tile.minimal_match, deepest)
    return domain.chart.binaries(_tidied(domain, workspace, bank.points))


def miss_share(effort: float) -> float:
    """Return the share of the allowed misses that is aimed at."""
    return float(np.interp(np.log10(effort), (0, 1), (_MISS_SHARE, _MOST_MISS_SHARE)))


def _prepared(tile: Tile, fixed: Templates, rng: np.random.Generator) -> tuple[Tile, TileDomain, Workspace]:
    """Return a tile's signals and waveforms. If it promises SNR, its minimal match is raised by its usual loss."""
    domain, losses = TileDomain.of(tile, fixed.binaries, rng), None
    pilot = rng.permutation(domain.draw(_PILOT_SIGNALS, EVEN_SHARES)[0])
    if tile.promises_snr:
        losses = Losses.of(domain.chart, tile.model, 1 - tile.minimal_match)
        losses = replace(losses, usual=float(losses.typical(pilot).mean()))
        tile = replace(tile, minimal_match=tile.minimal_match + losses.usual)
    family = (SmoothFamily if tile.is_smooth else GeneralFamily)(tile, domain.chart, pilot)
    inside, ordered = int(tile.holds(fixed.binaries).sum()), domain.in_order(family.order)
    return tile, domain, Workspace(family, ordered, rng, *family.foreign(fixed), inside, losses=losses)


def _schedule(tile: Tile) -> Schedule:
    schedule = (
        SMOOTH if tile.is_smooth else ORIENTED if tile.region.orientation else GENERAL.for_tile_of(tile.templates)
    )
    return schedule.with_effort(tile.relaxation_effort)


def _goal(tile: Tile, schedule: Schedule) -> Goal:
    mismatch, shares = 1 - tile.minimal_match, np.full(len(EVEN_SHARES), miss_share(tile.effort))
    shares[BOUNDARY] = 1  # it has no measurement of coverage to pass
    shares[BY_CELL] = min(shares[BY_CELL] * schedule.cell_miss_share / _MISS_SHARE, _MOST_CELL_MISS_SHARE)
    # To count a small bank's rare misses would take most of the calls. Those of a tighter threshold are commoner.
    takes_a_call_each = not (tile.is_smooth or tile.region.orientation)
    commoner = np.clip(_NEAR_MISSES_UNDER / max(tile.templates, 1), 1, _MOST_COMMONER) if takes_a_call_each else 1
    threshold = mismatch * (1 - _GENERAL_MISS_TAIL * np.log(commoner))
    rates = np.minimum(commoner * shares * tile.promise.miss_rate, np.maximum(shares * tile.promise.miss_rate, _COMMON))
    return Goal(threshold, _BOUNDARY_ALLOWANCE * min(mismatch, FLOOR), rates)


def _margins(
    tile: Tile, domain: TileDomain, workspace: Workspace, bank: Movable, fixed: Templates
) -> tuple[float, float]:
    """Return by how much to tighten the mismatch allowed, and the mismatch that no hole may pass.

    Both follow from the errors e of placement's mismatches, against real ones, for pairs near the threshold. The first
    is ``scale * ln(mean(exp(e / scale)))``: the shift that undoes their effect on a rate of misses that falls by a
    factor e with each `scale`.
    """
    mismatch, chart, plain = 1 - tile.minimal_match, domain.chart, replace(workspace, losses=None)
    batch = next(
        plain.batches(
            plain.search(bank),
            _CHOSEN_FROM if tile.is_smooth else _CHOSEN_FROM // 4,
            EVEN_SHARES,
            SearchLimits.around(mismatch),
        )
    )
    rows = np.argsort(np.abs(batch.mismatches[:, 0] - mismatch), kind="stable")[:_CHECKED_PAIRS]
    used, place = np.unique(np.maximum(batch.templates[rows, 0], 0), return_inverse=True)
    own = Templates.of(tile.model, chart.binaries(bank.points[used[used < len(bank)]]))
    templates = Templates.join(own, fixed.select(used[used >= len(bank)] - len(bank))).select(place)
    errors = (
        1 - workspace.family.real_matches(chart.binaries(batch.points[rows]), templates) - batch.mismatches[rows, 0]
    )
    if losses := workspace.losses:
        errors += losses.typical(batch.points[rows], exact=True) - losses.typical(batch.points[rows])
    scale = _MISS_TAIL * mismatch
    margin = scale * np.log(np.mean(np.exp(np.minimum(errors / scale, _MOST_E_FOLDS))))
    depth = FLOOR * (1 - _FLOOR_MARGIN) - np.clip(errors.max(), 0, _MOST_MARGIN * FLOOR)
    return float(np.clip(margin, 0, _MOST_MARGIN * mismatch)), mismatch + float(depth)


def _tidied(domain: TileDomain, workspace: Workspace, points: Array) -> Array:
    points = inside_the_cuts(workspace, domain.chart, points, EXACT if domain.is_cut else USUAL_TOLERANCE)
    return told_apart(domain.chart, points, workspace.rng)
