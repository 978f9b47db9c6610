"""A population's integral over the part of each cell that is inside the region.

At a fixed mass ratio, each side of a cell and each cut on mass bounds log mass2 in closed form, and chi_eff has
one distribution. So the outer integral runs over log mass ratio, and is broken wherever two bounds cross or a
limit of chi_eff meets a face of the cell. Gauss's rule then sees only smooth integrands, and a sliver is
integrated as well as a whole cell. Logarithms here are to base 10.
"""

from collections.abc import Callable, Iterator
from itertools import product

import numpy as np

from ..arrays import Array
from ..space.coordinates import CHI_EFF, LOG_MASSES, chirp_mass_at
from ..space.cubes import CHIRP_AXIS, MASS_AXES, RATIO_AXIS, Piece, pieces
from ..space.region import Region

MassDensity = Callable[[Array, Array], Array]  # of mass1 and mass2, per unit of each
SpinDensity = Callable[[Array, Array, Array], Array]  # of chi_eff at given masses: (mass1, mass2, chi_eff)

SALPETER_SLOPE = 2.35
# Two Gauss nodes to a step integrate a bell curve three steps wide to about 1e-5.
_MASS_STEP = 0.01
_SPIN_STEP = 0.02
_POLE_STEP = 0.2  # in the logarithm of the distance from the power law's pole; integrates a constant to 4e-7
_LEAST_STEPS = 32  # across a region, however narrow
_HALVINGS = 14  # of the step toward equal mass, where the power law has an integrable pole
_GAUSS = 0.5 + np.array([-0.5, 0.5]) / np.sqrt(3)
_CELL_BATCH = 8192
_STEP_BATCH = 4096  # small enough that the arrays stay in the processor's cache
_LN10 = np.log(10)


def uniform_in_log_mass_density(mass1: Array, mass2: Array) -> Array:
    """Return 1 / (mass1 mass2)."""
    return 1 / (mass1 * mass2)


def power_law_density(region: Region, slope: float = SALPETER_SLOPE) -> MassDensity:
    """Return mass1^-slope, with mass2 uniform from the region's least mass2 up to mass1, unless it is fixed."""
    lightest, heaviest = region.mass2

    def density(mass1: Array, mass2: Array) -> Array:
        span = np.maximum(mass1 - lightest, 1e-15 * lightest) if lightest < heaviest else 1.0
        return (mass1 / region.mass1[0]) ** -slope / span

    return density


def cell_integrals(region: Region, bounds: Array, masses: MassDensity, chi_eff: SpinDensity | None = None) -> Array:
    """Integrate a density over (N, 2, 3) boxes, up to one common factor.

    Without `chi_eff`, each body's spin is uniform within its own limits. A fixed mass is not integrated over,
    nor is chi_eff where both spins are fixed.
    """
    totals = np.zeros(len(bounds))
    for piece, cells, boxes in boxes_by_piece(region, bounds):
        totals[cells] += _integrals(piece, boxes, masses, chi_eff)
    return totals


def boxes_by_piece(region: Region, bounds: Array) -> Iterator[tuple[Piece, Array, Array]]:
    """Yield batches of (piece, the cells that touch it, their boxes cut to its masses)."""
    parts = pieces(region)
    dimension = max(piece.free[MASS_AXES].sum() for piece in parts)
    for piece in parts:
        if piece.free[MASS_AXES].sum() < dimension:  # only an edge of the others: a range that ends on ns_max_mass
            continue
        limits = np.log10([piece.region.mass1, piece.region.mass2]).T
        for start in range(0, len(bounds), _CELL_BATCH):
            boxes = bounds[start : start + _CELL_BATCH].copy()
            touching = (
                (boxes[:, 0, LOG_MASSES] <= limits[1] + 1e-12) & (boxes[:, 1, LOG_MASSES] >= limits[0] - 1e-12)
            ).all(axis=1)
            boxes[:, :, LOG_MASSES] = np.clip(boxes[:, :, LOG_MASSES], *limits)
            if touching.any():
                yield piece, start + np.flatnonzero(touching), boxes[touching]


def ratio_limits(piece: Piece, boxes: Array) -> tuple[Array, Array]:
    """Return the range of log mass ratio in each box."""
    least, most = np.log10(np.maximum(piece.region.mass_ratio, 1))
    low = np.maximum(boxes[:, 0, 0] - boxes[:, 1, 1], least)
    return low, np.maximum(np.minimum(boxes[:, 1, 0] - boxes[:, 0, 1], most), low)


def mass2_limits(piece: Piece, boxes: Array, log_ratio: Array) -> tuple[Array, Array]:
    """Return the range of log mass2 in each box at its mass ratio. The ends are in the wrong order if there is none."""
    region, log_total = piece.region, np.log10(1 + 10.0**log_ratio)
    with np.errstate(divide="ignore"):
        by_total = np.log10(region.total_mass)[:, None] - log_total
    by_chirp = np.log10(region.chirp_mass)[:, None] - 0.6 * log_ratio + 0.2 * log_total
    limits = np.array([boxes[:, :, 1].T, boxes[:, :, 0].T - log_ratio, by_total, by_chirp])
    return limits[:, 0].max(axis=0), limits[:, 1].min(axis=0)


def _integrals(piece: Piece, boxes: Array, masses: MassDensity, chi_eff: SpinDensity | None) -> Array:
    totals = np.zeros(len(boxes))
    widest = np.diff(np.log10([piece.region.mass1, piece.region.mass2])).max()
    step = min(_MASS_STEP, widest / _LEAST_STEPS)
    for box, log_ratio, ratio_weight in _ratio_nodes(piece, boxes, step):
        ratio = 10.0**log_ratio
        share, faces = ratio / (1 + ratio), boxes[box, :, CHI_EFF]
        own_spins = chi_eff if np.diff(piece.spins).any() else None
        if own_spins is None:
            ratio_weight = ratio_weight * _uniform_spins_between(piece.spins, share, *faces.T)
        for line, mass2, weight in _mass2_nodes(piece, boxes[box], log_ratio, step):
            mass1 = mass2 * ratio[line]
            weight = weight * ratio_weight[line] * mass1 * mass2 * masses(mass1, mass2)
            if own_spins is not None:
                weight *= _spin_integrals(own_spins, piece.spins, mass1, mass2, faces[line])
            totals += np.bincount(box[line], weight, len(boxes))
    return totals


def _gauss_nodes(low: Array, high: Array, step: Array | float) -> Iterator[tuple[Array, Array, Array]]:
    """Yield batches of (interval, node, weight) for many intervals. An empty interval has no nodes."""
    steps = np.ceil(np.maximum(high - low, 0) / step).astype(int)
    before = np.cumsum(steps) - steps
    edges = np.flatnonzero(np.diff(before // _STEP_BATCH)) + 1
    for rows in np.split(np.arange(len(steps)), edges):
        interval = np.repeat(rows, steps[rows])
        if len(interval):
            width = (high[interval] - low[interval]) / steps[interval]
            start = low[interval] + width * (np.arange(len(interval)) + before[rows[0]] - before[interval])
            nodes = start + width * _GAUSS[:, None]
            yield np.tile(interval, 2), nodes.ravel(), np.tile(width / 2, 2)


def _ratio_nodes(piece: Piece, boxes: Array, step: float) -> Iterator[tuple[Array, Array, Array]]:
    """Yield batches of (box, log mass ratio, weight)."""
    if not piece.free[CHIRP_AXIS]:
        yield np.arange(len(boxes)), boxes[:, 0, 0] - boxes[:, 0, 1], np.ones(len(boxes))
        return
    low, high = ratio_limits(piece, boxes)
    with np.errstate(divide="ignore", invalid="ignore"):  # bounds that never cross give NaN
        kinks = [*_mass_kinks(piece.region, boxes), *_spin_kinks(piece.spins, boxes)]
    kinks += list(step * 2.0 ** -np.arange(-2, _HALVINGS))
    inner = (np.where((low < kink) & (kink < high), kink, low) for kink in kinks)
    ends = np.sort(np.column_stack([low, high, *(kink for kink in inner if (kink > low).any())]), axis=1)
    for interval, log_ratio, weight in _gauss_nodes(ends[:, :-1].ravel(), ends[:, 1:].ravel(), step):
        yield interval // (ends.shape[1] - 1), log_ratio, weight


def _mass_kinks(region: Region, boxes: Array) -> Iterator[Array]:
    """Yield the log mass ratios at which the boxes' sides and the cuts on total and chirp mass cross."""
    yield from (boxes[:, end, 0] - boxes[:, end, 1] for end in (0, 1))
    corners = 10.0 ** boxes[:, :, LOG_MASSES]
    totals, chirps = corners.sum(axis=2), chirp_mass_at(boxes)
    cutting_totals = [cut for cut in region.total_mass if totals.min() < cut < totals.max()]
    cutting_chirps = [cut for cut in region.chirp_mass if chirps.min() < cut < chirps.max()]
    for end, (body, sign) in product((0, 1), enumerate((1, -1))):
        mass = corners[:, end, body]
        yield from (sign * np.log10(mass / (total - mass)) for total in cutting_totals)
        yield from (-sign * np.log10(_companion_over_mass(chirp / mass)) for chirp in cutting_chirps)
    for total, chirp in product(cutting_totals, cutting_chirps):
        yield 2 * np.arccosh((total / chirp) ** (5 / 6) / 2) / _LN10


def _companion_over_mass(chirp_over_mass: Array) -> Array:
    """Return the positive root of q^3 = (chirp mass / mass)^5 (1 + q)."""
    power = chirp_over_mass**5
    return 2 * np.sqrt(power / 3) * np.cos(np.arccos(1.5 * np.sqrt(3 / power) + 0j) / 3).real


def _spin_kinks(spins: Array, boxes: Array) -> Iterator[Array]:
    """Yield the log mass ratios at which two bodies at their spin limits have the chi_eff of a box's face."""
    for spin1, spin2, chi in product(*spins, boxes[:, :, CHI_EFF].T):
        if spin1 != spin2:
            yield np.log10((chi - spin2) / (spin1 - chi))


def _mass2_nodes(piece: Piece, boxes: Array, log_ratio: Array, step: float) -> Iterator[tuple[Array, Array, Array]]:
    """Yield batches of (line, mass2, weight in log mass2) along lines of one mass ratio, each in its own box."""
    low, high = mass2_limits(piece, boxes, log_ratio)
    if not piece.free[RATIO_AXIS]:
        line = np.flatnonzero(low <= high + 1e-12)
        yield line, 10.0 ** low[line], np.ones(len(line))
        return
    # Nodes are even in ln(log mass1 - least log mass2), which takes up the power law's pole.
    origin = np.log10(piece.region.mass2[0]) - log_ratio
    near, far = (np.maximum(end - origin, 1e-300) for end in (low, high))
    for line, node, weight in _gauss_nodes(np.log(near), np.log(far), np.minimum(step / far, _POLE_STEP)):
        distance = np.exp(node)
        yield line, np.exp(_LN10 * (origin[line] + distance)), weight * distance


def _chi_eff_limits(spins: Array, share: Array) -> Array:
    return spins[1, :, None] + share * (spins[0] - spins[1])[:, None]


def _uniform_spins_between(spins: Array, share: Array, low: Array, high: Array) -> Array:
    """Return the chance that chi_eff, a sum of two uniform variables, lies between `low` and `high`."""
    least, most = _chi_eff_limits(spins, share)
    widths = np.diff(spins) * [share, 1 - share]
    if not np.diff(spins).any():
        return ((low <= least) & (least <= high)).astype(float)
    narrow, wide = widths.min(axis=0), widths.max(axis=0)

    def tail(depth: Array) -> Array:
        """The trapezoid's area from either end to a depth, counted no further than its middle."""
        depth = np.clip(depth, 0, (narrow + wide) / 2)
        ramp = np.minimum(depth, narrow)
        return (ramp**2 / np.maximum(2 * narrow, 1e-300) + depth - ramp) / wide

    return (tail(high - least) - tail(low - least)) + (tail(most - low) - tail(most - high))


def _spin_integrals(density: SpinDensity, spins: Array, mass1: Array, mass2: Array, faces: Array) -> Array:
    least, most = _chi_eff_limits(spins, mass1 / (mass1 + mass2))
    step = min(_SPIN_STEP, np.diff(spins).max() / _LEAST_STEPS)
    totals = np.zeros(len(mass1))
    for row, chi, weight in _gauss_nodes(np.maximum(least, faces[:, 0]), np.minimum(most, faces[:, 1]), step):
        totals += np.bincount(row, weight * density(mass1[row], mass2[row], chi), len(totals))
    return totals
