"""Random binaries in the part of each cell that is within the region's ranges, weighted so that sums are integrals."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..space.binaries import Binaries
from ..space.coordinates import CHI_EFF
from ..space.cubes import CHIRP_AXIS, OTHER_AXES, RATIO_AXIS, Piece
from ..space.orientation import oriented
from ..space.parameters import BASIC, SPINS
from ..space.region import Region
from ..space.signals import share_spin
from .cell_integrals import boxes_by_piece, mass2_limits, ratio_limits

# A cell's points step along its three axes by these shares, which spreads any number of them evenly.
_STEPS = 1.220744084605759 ** -np.arange(1.0, 4.0)  # the root of x^4 = x + 1
_BATCH = 2**16


@dataclass(frozen=True)
class Samples:
    """Binaries, each with its cell."""

    cell: Array
    binaries: Binaries
    measure: Array  # its share of d mass1 d mass2, times the chance of its spins if each is uniform


def cell_samples(region: Region, bounds: Array, counts: Array, rng: np.random.Generator) -> Iterator[Samples]:
    """Try so many points in each of the (N, 2, 3) boxes, and yield in batches those within the region's ranges."""
    for piece, cells, boxes in boxes_by_piece(region, bounds):
        before = np.cumsum(counts[cells]) - counts[cells]
        for some in np.split(np.arange(len(cells)), np.flatnonzero(np.diff(before // _BATCH)) + 1):
            box = np.repeat(some, counts[cells[some]])
            shifts = rng.random((len(some), 3))[box - some[0]]
            inside, binaries, measure = _points(
                piece, boxes[box], (shifts + np.outer(range(len(box)), _STEPS)) % 1, rng
            )
            if len(inside):
                yield Samples(cells[box[inside]], binaries, measure / counts[cells[box[inside]]])


def _points(piece: Piece, boxes: Array, along: Array, rng: np.random.Generator) -> tuple[Array, Binaries, Array]:
    low, high = ratio_limits(piece, boxes)
    log_ratio = low + along[:, 0] * (high - low)
    measure = high - low if piece.free[CHIRP_AXIS] else np.ones(len(boxes))
    low, high = mass2_limits(piece, boxes, log_ratio)
    mass2 = 10.0 ** (low + along[:, 1] * (high - low))
    measure *= np.maximum(high - low, 0) if piece.free[RATIO_AXIS] else low <= high + 1e-12
    masses = piece.region.clip_masses(Binaries.of(mass2 * 10.0**log_ratio, mass2))

    least, most = piece.region.chi_eff_limits(masses)
    low, high = np.maximum(least, boxes[:, 0, CHI_EFF]), np.minimum(most, boxes[:, 1, CHI_EFF])
    measure *= np.maximum(high - low, 0) if np.diff(piece.spins).any() else low <= high
    inside = np.flatnonzero(measure > 0)
    binaries = share_spin(piece.region, masses[inside], (low + along[:, 2] * (high - low))[inside], rng)
    if len(piece.free[OTHER_AXES]) > len(SPINS):
        others = piece.binaries(rng.random((len(inside), len(piece.free))))
        binaries = others.changed(**{name: binaries.column(name) for name in BASIC})
        orientation = piece.region.orientation  # anew, as the aligned spin sets the room for a tilt
        binaries = oriented(binaries, orientation, rng.random((len(inside), len(orientation))))
    return inside, binaries, measure[inside] * binaries.mass1 * binaries.mass2 * uniform_spins(piece.region, binaries)


def uniform_spins(region: Region, binaries: Binaries) -> Array:
    """Return the density of chi_eff at each binary if both spins are uniform; 1 where both are fixed."""
    (low1, high1), (low2, high2) = (region.limits_at(spin, binaries) for spin in SPINS)
    share, chi = binaries.mass1 / binaries.total_mass, binaries.chi_eff
    first, second = share * (high1 - low1), (1 - share) * (high2 - low2)
    above = chi - share * low1 - (1 - share) * low2
    depth = np.maximum(np.minimum(above, first + second - above), 1e-15)
    wide = np.maximum(first, second)
    return depth / np.maximum(depth, np.minimum(first, second)) / np.where(wide > 0, wide, 1.0)
