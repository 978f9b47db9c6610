"""Test signals: random binaries inside a region, which pass its cuts."""

from collections.abc import Callable

import numpy as np

from ..arrays import Array
from .binaries import Binaries
from .chart import CUBE, Chart
from .coordinates import CHI_EFF, chirp_mass_at, masses_at
from .cubes import CHIRP_AXIS, MASS_AXES, OTHER_AXES, RATIO_AXIS, Piece, corner_binaries
from .orientation import oriented
from .parameters import SPIN1Z, SPINS
from .region import EQUAL_MASSES, Region

_MOST_TRIES, _BATCH = 20_000_000, 250_000
_RAREST = 2000  # draws for each one that passes the cuts; a config may need up to half as many
_TRIES_PER_SIGNAL = 20  # further ones, where they pass fewer than that, or the caller is not patient
_ON_CUTS = 300
_STEPS = 4096  # of the table from which a piece's chirp masses are drawn
# Faces of fixed chirp mass are short, in mismatch, beside those that run along it.
_CHANCE_OF_A_CHIRP_FACE, _CHANCE_OF_A_FACE = 0.05, 0.55
_CHANCE_OF_AN_ORIENTED_FACE = 0.3  # on most of these, a binary is face on or does not precess, and is easy to cover


def by_rejection(region: Region, uncut: Callable[[int], Binaries], count: int, *, patient: bool = True) -> Binaries:
    """Draw so many binaries that pass a region's cuts, given a way to draw any number within its ranges.

    Where the cuts pass far fewer than a config's may, as in a corner of it, those that were found are repeated.
    If they pass none, the list is empty.
    """
    if not region.cuts or not count:
        return uncut(count)
    found, tried = Binaries.join(), 0
    most = _MOST_TRIES if patient else _MOST_TRIES // 100
    while len(found) < count and (
        tried < most + _TRIES_PER_SIGNAL * count * bool(len(found)) or (patient and tried < _RAREST * len(found))
    ):
        size = int(np.clip(1.1 * (count - len(found)) * (tried + 1) / (len(found) + 1), 256, _BATCH))
        drawn = uncut(size)
        found, tried = Binaries.join(found, drawn[region.keeps(drawn)]), tried + size
    return found[np.arange(count) % len(found)] if len(found) else found


def uniform_in_log_mass(region: Region, count: int, rng: np.random.Generator, *, equal_spins: bool = False) -> Binaries:
    """Draw binaries uniform in log mass1 and log mass2, with every other parameter uniform within its limits.

    With `equal_spins`, draw the paper's signals instead: both spins are chi_eff, uniform within its limits.
    """
    return by_rejection(region, lambda size: _log_mass_in_ranges(region, size, rng, equal_spins), count)


def _log_mass_in_ranges(region: Region, count: int, rng: np.random.Generator, equal_spins: bool) -> Binaries:
    chart = Chart(region)
    tables = [_cumulative_area(piece) for piece in chart.pieces]
    # A piece that is only an edge of the others (a range that ends on ns_max_mass) has no share.
    dimensions = np.array([piece.free[MASS_AXES].sum() for piece in chart.pieces])
    areas = np.array([table[-1] for table in tables]) * (dimensions == dimensions.max())
    points = np.column_stack([rng.choice(len(areas), count, p=areas / areas.sum()), rng.random((count, chart.axes))])
    cube = points[:, CUBE]
    for number, rows in chart.by_piece(points):
        table = tables[number]
        cube[rows, CHIRP_AXIS] = np.interp(cube[rows, CHIRP_AXIS] * table[-1], table, np.linspace(0, 1, _STEPS + 1))
    binaries = chart.binaries(points)
    if equal_spins:
        low, high = region.chi_eff_limits(binaries)
        chi = low + cube[:, OTHER_AXES][:, list(region.limits).index(SPIN1Z)] * (high - low)
        return binaries.changed(spin1z=chi, spin2z=chi)
    return binaries


def _cumulative_area(piece: Piece) -> Array:
    """Tabulate a piece's measure in log mass along the cube's first axis."""
    lightest, heaviest = piece.region.chirp_mass
    if piece.free[RATIO_AXIS]:
        # The map from (ln mass1, ln mass2) to (ln chirp mass, ln mass ratio) keeps areas.
        low, high = piece.log_ratio_limits(np.geomspace(lightest, heaviest, 2 * _STEPS + 1)[1::2])
        steps = (high - low + 1e-300) * np.log(heaviest / lightest)
    elif piece.free[CHIRP_AXIS]:
        cube = np.zeros((_STEPS + 1, len(piece.free)))
        cube[:, CHIRP_AXIS] = np.linspace(0, 1, _STEPS + 1)
        line = piece.binaries(cube)
        steps = np.diff(np.log(line.mass1) + np.log(line.mass2))
    else:
        steps = np.ones(_STEPS)
    return np.concatenate([[0.0], np.cumsum(steps)])


def by_template_density(
    region: Region, bounds: Array, estimates: Array, count: int, rng: np.random.Generator
) -> Binaries:
    """Draw binaries from the tree's cells in proportion to each cell's estimate of templates.

    A point is uniform in its cell and is dropped if outside the region. Its chi_eff is then shared between the
    bodies uniformly over the pairs of spins that keep both limits, and any further parameter is uniform. A region
    too thin for any cell to hit gives signals uniform in log mass, the same where the density has no room to vary.
    """
    lightest, heaviest = chirp_mass_at(bounds).T
    touching = (heaviest >= region.chirp_mass[0]) & (lightest <= region.chirp_mass[1])
    bounds, estimates = bounds[touching], estimates[touching]
    found = Binaries.join()
    batch = max(count, 4096)
    for _ in range(200 if len(bounds) else 0):
        if len(found) >= count:
            break
        cells = bounds[rng.choice(len(bounds), batch, p=estimates / estimates.sum())]
        points = cells[:, 0] + rng.random((batch, 3)) * (cells[:, 1] - cells[:, 0])
        masses = region.with_fixed_masses(masses_at(points))
        if region.mass_ratio[1] <= EQUAL_MASSES:
            masses = masses.changed(mass2=masses.mass1)
        least, most = region.chi_eff_limits(masses)
        chi = np.where(least == most, least, points[:, CHI_EFF])
        allowed = (np.maximum(least, cells[:, 0, CHI_EFF]) <= chi) & (chi <= np.minimum(most, cells[:, 1, CHI_EFF]))
        inside = region.contains_masses(masses) & allowed
        drawn = share_spin(region, masses[inside], chi[inside], rng)
        further = {each.name: rng.uniform(*region.limits_at(each, drawn)) for each in region.further_parameters}
        drawn = oriented(
            drawn.changed(**further), region.orientation, rng.random((len(drawn), len(region.orientation)))
        )
        found = Binaries.join(found, drawn[region.keeps(drawn)])
    return Binaries.join(found[:count], uniform_in_log_mass(region, max(count - len(found), 0), rng))


def share_spin(region: Region, masses: Binaries, chi: Array, rng: np.random.Generator) -> Binaries:
    """Give masses a chi_eff, by spins that are uniform over the pairs that keep both limits."""
    (low1, high1), (low2, high2) = (region.limits_at(spin, masses) for spin in SPINS)
    share1 = masses.mass1 / masses.total_mass
    least = np.maximum(low2, (chi - share1 * high1) / (1 - share1))
    most = np.minimum(high2, (chi - share1 * low1) / (1 - share1))
    spin2 = np.clip(least + rng.random(len(chi)) * (most - least), low2, high2)
    return masses.changed(spin1z=np.clip((chi - (1 - share1) * spin2) / share1, low1, high1), spin2z=spin2)


def on_boundary(region: Region, count: int, rng: np.random.Generator) -> Binaries:
    """Draw binaries on the faces, edges and corners of a region, those at `ns_max_mass` and at its cuts among them."""
    chart = Chart(region)
    points = np.column_stack([rng.integers(len(chart.pieces), size=count), np.empty((count, chart.axes))])
    for number, rows in chart.by_piece(points):
        points[rows, CUBE] = to_boundary(chart.pieces[number], rng.random((len(rows), chart.axes)), rng)
    if region.cuts:
        origins = uniform_in_log_mass(region, count, rng)
        chart.pull_back(points, chart.points(origins))
    binaries = chart.binaries(points)
    return binaries[region.keeps(binaries)]


def extremes(region: Region) -> Binaries:
    """Return binaries at which a quantity is likely to be least and greatest: the corners, and some on the cuts."""
    corners = corner_binaries(region)
    if not region.cuts:
        return corners
    return Binaries.join(corners[region.keeps(corners)], on_boundary(region, _ON_CUTS, np.random.default_rng(0)))


def to_boundary(piece: Piece, cube: Array, rng: np.random.Generator) -> Array:
    """Move points of a piece's cube to its faces, along one or more of their axes."""
    chances = np.where(np.arange(len(piece.free)) == CHIRP_AXIS, _CHANCE_OF_A_CHIRP_FACE, _CHANCE_OF_A_FACE)
    if piece.region.orientation:
        orientation = slice(-len(piece.region.orientation), None)
        chances[orientation] = _CHANCE_OF_AN_ORIENTED_FACE * ~piece.turns[orientation]
    moved = rng.random(cube.shape) < chances
    moved[~moved.any(axis=1), RATIO_AXIS] = True
    faces = (rng.random(cube.shape) < 0.5).astype(float)
    faces[:, CHIRP_AXIS] = rng.choice(piece.kinks, len(cube))
    return np.where(moved, faces, cube)
