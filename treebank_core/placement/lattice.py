"""A lattice of templates, to start a long tile with.

Templates that relax from random places freeze into a glass, which takes about 5% more of them than a crystal. But a
tile looks much the same all along the effective chirp mass. So one *period* of it, a single template thick, is relaxed
between copies of itself, and is then repeated. It has so few templates that it can be relaxed far better than the
whole tile could.

Lengths along the tile are in *radii*: the change of ln effective chirp mass that costs the bank's mismatch.
"""

from dataclasses import replace
from math import ceil

import numpy as np

from ..arrays import Array
from ..matching.search import SearchLimits
from ..measuring.promise import LOG_MASS, PROMISED, TEMPLATE_DENSITY
from ..space.binaries import Binaries
from ..space.region import ROUGH
from .anneal import anneal, scatter
from .edges import Edges
from .family import Family
from .relax import Goal, survey
from .remembered import Remembered
from .schedule import AFTER_LATTICE, LATTICE_PERIOD, Schedule
from .tiles import Tile
from .training import TileDomain
from .workspace import EVEN_SHARES, Movable, Workspace

_PERIOD = 1.67  # in radii; a little under the 1.73 and 1.79 of the best lattices in two and three flat dimensions
_FEWEST_PERIODS, _FEWEST_TEMPLATES = 22, 15  # of a tile, and of its period; with fewer, a lattice gains nothing
_TRIALS = 64  # signals, by whose mismatch with themselves one radius along the period is found
_ARRIVED = 0.1  # in radii; a trial signal that the region's end has stopped sooner than this is not used
_COPIES = np.array([0, -1, 1, -2, 2])  # periods by which templates are shifted; further copies cover no signal
_FULL_EFFORT_FROM = 4500  # templates; a smaller tile has less to gain, and relaxes its period that much less
_MARGIN = 0.99  # of the mismatch, for the polynomials' errors, which are measured only later
_CORRECTIONS = 2  # steps by which each repeated template is brought to its place
_DAMPING = 20.0  # of those steps; enough to leave templates where they are across the signals' thin directions
_OVERHANG = 0.6  # in radii; templates so far past the tile's edges still cover its signals
_GAP = 1.6  # in mismatches; a signal further than this from the lattice gets a template
_FITTING = 4  # times the goal's misses, at most, in a lattice that fits its whole tile...
_CHECKED_MISSES = 200  # ...which is checked on signals enough for so many misses


def lattice_start(
    tile: Tile, domain: TileDomain, workspace: Workspace, goal: Goal, schedule: Schedule
) -> tuple[Movable, Schedule] | None:
    """Return a lattice through a tile, and the schedule to go on with; or None, if the tile would not gain by one.

    That takes two edges, many periods between them, and waves with a phase to which a shift can be added.
    """
    if not tile.is_smooth or not (edges := domain.edges) or not np.isfinite(edges.ends).all():
        return None
    if not (found := _period(tile, domain, edges, workspace.family, goal.mismatch)):
        return None
    period, shift = found
    middle, length = sum(edges.ends) / 2, edges.ends[1] - edges.ends[0]
    assert tile.edges
    slim = replace(tile.edges, ends=(middle - period / 2, middle + period / 2))
    section = replace(tile, edges=slim, templates=tile.templates * period / length)
    periodic = Workspace(
        workspace.family,
        TileDomain.of(section, Binaries.join(), workspace.rng),
        workspace.rng,
        workspace.fixed_waves[:0],
        workspace.fixed_filters[:0],
        shifts=(_COPIES[:, None, None] * shift).astype(shift.dtype),
        losses=workspace.losses,
    )
    slow = LATTICE_PERIOD.with_effort(tile.relaxation_effort * min(tile.templates / _FULL_EFFORT_FROM, 1))
    cell = scatter(periodic, periodic.no_templates(), slow.scatter_spacing * goal.mismatch, slow.scatter_leaves)
    cell = anneal(periodic, cell, replace(goal, mismatch=_MARGIN * goal.mismatch), slow, np.inf).bank

    points = _repeated(workspace, edges, cell, period, shift, tile.ends_within(_OVERHANG), goal.mismatch)
    bank = workspace.without_duplicates(workspace.templates_at(points), goal.mismatch)
    bank = scatter(workspace, bank, _GAP * goal.mismatch, schedule.scatter_leaves)
    most, shares = _FITTING * goal.miss_rates[LOG_MASS], np.isin(np.arange(len(EVEN_SHARES)), PROMISED) / len(PROMISED)
    check = survey(workspace, bank, goal, _CHECKED_MISSES / most, shares, Remembered())
    fits = check.misses.sum() < most * check.signals.sum()
    return bank, AFTER_LATTICE.with_effort(tile.relaxation_effort) if fits else schedule


def _period(
    tile: Tile, domain: TileDomain, edges: Edges, family: Family, mismatch: float
) -> tuple[float, Array] | None:
    """Return the period in ln effective chirp mass, and a wave's change over it, if the tile has enough of them."""
    length = edges.ends[1] - edges.ends[0]
    radius = (np.ptp(tile.ends_within(1)) - length) / 2  # by the Newtonian phase, which the trials correct
    points = domain.draw(_TRIALS, np.eye(len(EVEN_SHARES))[TEMPLATE_DENSITY])[0]
    shifted = points.copy()
    edges.slide(shifted, edges.position(points) + radius)
    waves, shifted_waves = family.waves(points), family.waves(shifted)
    filters, limits = family.filters(points, waves), SearchLimits.however_far(most_tries=1)
    costs = [family.search(filters[[at]]).nearest(shifted_waves[[at]], limits)[1] for at in range(len(points))]
    arrived = np.abs(edges.position(shifted) - edges.position(points) - radius) < _ARRIVED * radius
    if not arrived.any() or (cost := float(np.median(costs))) <= 0:
        return None
    radii = _PERIOD * np.sqrt(mismatch / cost)
    if not _FEWEST_PERIODS <= length / (radii * radius) <= tile.templates / _FEWEST_TEMPLATES:
        return None
    shift = radii * (shifted_waves - waves)[arrived].mean(axis=0)
    shift[0] = 0  # copies differ in phase alone
    return radii * radius, shift.astype(waves.dtype)


def _repeated(
    workspace: Workspace,
    edges: Edges,
    cell: Movable,
    period: float,
    shift: Array,
    ends: tuple[float, float],
    mismatch: float,
) -> Array:
    """Return the points of copies of one period's templates, all the way between two values of the position."""
    family, found = workspace.family, [cell.points]
    for way in (-1, 1):
        points, wanted, position = cell.points, cell.waves, edges.position(cell.points)
        for _ in range(ceil((ends[1] - ends[0]) / period / 2) + 2):
            slid, position, wanted = points.copy(), position + way * period, wanted + way * shift
            edges.slide(slid, position)
            edges.chart.pull_back(slid, points, ROUGH, halvings=0)
            copies, rows = workspace.templates_at(slid), np.arange(len(slid))
            # Sliding along chirp mass alone would let neighbors of different masses drift apart.
            for _ in range(_CORRECTIONS):
                pulls, filters = np.zeros_like(copies.waves), family.filters(copies.points, copies.waves)
                family.add_pulls(wanted, rows, rows, np.ones(len(rows)), filters, pulls)
                copies = workspace.moved(replace(copies, damping=np.full(len(rows), _DAMPING)), pulls, mismatch)
            arrived = np.abs(edges.position(copies.points) - position) < period / 2
            points, wanted = copies.points[arrived], wanted[arrived]
            position = edges.position(points)
            found.append(points)
    points = np.concatenate(found)
    position = edges.position(points)
    return points[(ends[0] <= position) & (position <= ends[1])]
