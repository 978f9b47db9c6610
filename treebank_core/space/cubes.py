"""The region as a few unit cubes.

Limits jump at `ns_max_mass`, so the region falls into at most three *pieces*: two neutron stars, one of each, two
black holes. In a piece every cut on mass bounds the mass ratio at a given chirp mass. A point of the unit cube
therefore names a binary: its numbers are fractions of the range of ln chirp mass, of the range of ln mass ratio at
that chirp mass, and of the range of each other parameter of the region. The cube's faces are the piece's.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations, pairwise, product
from math import ceil, inf

import numpy as np

from ..arrays import Array, Range
from .binaries import Binaries, chirp_mass, component_masses
from .orientation import orientation_fractions, oriented
from .parameters import MASSES, SPINS, TURNS, Parameter
from .region import Region, overlap

CHIRP_AXIS, RATIO_AXIS = range(2)
MASS_AXES, OTHER_AXES = slice(2), slice(2, None)

# A neutron star stays this far (relative) under ns_max_mass, so that it is still one in float32.
_UNDER_NS_MAX_MASS = 1e-6
_ROUNDING = 1e-12
_TABLE_NODES = 512
INSET = 1e-6  # of the cube's mass axes; at a tip of the mass plane, its square must still be above rounding


@dataclass(frozen=True)
class Piece:
    """A part of a region with one range for each parameter."""

    region: Region  # its mass ranges and chirp_mass are narrowed to the piece
    limits: dict[Parameter, Array]  # lower and upper, for each axis after those of the masses

    @property
    def spins(self) -> Array:
        """The aligned spins' limits, by [body, lower or upper]."""
        return np.array([self.limits[spin] for spin in SPINS])

    @cached_property
    def free(self) -> Array:
        """Which of the cube's axes have any width."""
        region = self.region
        free_masses = sum(low < high for low, high in (region.mass1, region.mass2))
        return np.array([free_masses > 0, free_masses > 1, *(low < high for low, high in self.limits.values())])

    @cached_property
    def turns(self) -> Array:
        """Which of the cube's axes go round, and so have no faces."""
        return np.array([parameter in TURNS for parameter in (*MASSES, *self.limits)])

    @cached_property
    def _plain_limits(self) -> dict[Parameter, Array]:
        return {parameter: ends for parameter, ends in self.limits.items() if parameter not in self.region.orientation}

    @cached_property
    def kinks(self) -> Array:
        """The points on the cube's first axis, ends included, where the mass plane has a corner."""
        fractions = self._chirp_fraction(chirp_mass(*_corners(self.region).T))
        inner = fractions[(fractions > 1e-6) & (fractions < 1 - 1e-6)]
        return np.unique(np.concatenate([[0.0, 1.0], inner.round(9)]))

    def stretches(self, widest: float) -> list[Range]:
        """Cut the cube's first axis at its kinks, and into parts of at most so much of ln chirp mass."""
        span = np.ptp(np.log(self.region.chirp_mass))
        cuts = (np.linspace(a, b, max(ceil((b - a) * span / widest), 1) + 1) for a, b in pairwise(self.kinks))
        return [ends for each in cuts for ends in pairwise(each)]

    def log_ratio_limits(self, chirp: Array) -> tuple[Array, Array]:
        """Return the range of ln(mass1 / mass2) at each chirp mass."""
        region = self.region
        with np.errstate(divide="ignore", over="ignore"):
            by_mass1 = [_invert(_mass1_excess, np.log(mass / chirp)) for mass in region.mass1]
            by_mass2 = [_invert(_mass2_deficit, np.log(chirp / mass)) for mass in region.mass2[::-1]]
            by_total = [2 * np.arccosh(np.maximum(1, (mass / chirp) ** (5 / 6) / 2)) for mass in region.total_mass]
        by_ratio = np.log(np.maximum(region.mass_ratio, 1))
        low = np.maximum(np.maximum(by_mass1[0], by_mass2[0]), np.maximum(by_total[0], by_ratio[0]))
        high = np.minimum(np.minimum(by_mass1[1], by_mass2[1]), np.minimum(by_total[1], by_ratio[1]))
        return low, np.maximum(low, high)

    def binaries(self, cube: Array) -> Binaries:
        """Map (N, axes) points of the unit cube to binaries that are within every range, rounding included."""
        along_chirp, along_ratio = np.clip(cube[:, MASS_AXES], INSET, 1 - INSET).T
        lightest, heaviest = self.region.chirp_mass
        chirp = lightest * (heaviest / lightest) ** along_chirp
        low, high = self.log_ratio_limits(chirp)
        masses = component_masses(chirp, np.exp(low + along_ratio * (high - low)))
        plain, orientation = np.hsplit(cube[:, OTHER_AXES], [len(self._plain_limits)])
        others = {
            parameter.name: np.clip(least + along * (most - least), least, most)
            for (parameter, (least, most)), along in zip(self._plain_limits.items(), plain.T, strict=True)
        }
        return oriented(self.region.clip_masses(Binaries.of(*masses, **others)), self.region.orientation, orientation)

    def cube(self, binaries: Binaries) -> Array:
        """Map binaries to the nearest points of the unit cube."""
        chirp = binaries.chirp_mass
        ratio = _fraction(np.log(binaries.mass_ratio), *self.log_ratio_limits(chirp))
        others = (_fraction(binaries.column(parameter.name), *ends) for parameter, ends in self._plain_limits.items())
        orientation = orientation_fractions(binaries, self.region.orientation)
        return np.column_stack([self._chirp_fraction(chirp), ratio, *others, *orientation])

    def _chirp_fraction(self, chirp: Array) -> Array:
        low, high = np.log(self.region.chirp_mass)
        return _fraction(np.log(chirp), low, high)


class RoughPiece(Piece):
    """A piece whose map is several times as fast, and good to about 1e-5 in mass ratio."""

    @cached_property
    def _table(self) -> tuple[Array, Array, Array]:
        lightest, heaviest = self.region.chirp_mass
        crowded = (1 - np.cos(np.linspace(0, np.pi, _TABLE_NODES))) / 2  # at a tip, the range opens as a square root
        chirp = lightest * (heaviest / lightest) ** np.union1d(crowded, self.kinks)
        return chirp, *Piece.log_ratio_limits(self, chirp)

    def log_ratio_limits(self, chirp: Array) -> tuple[Array, Array]:
        nodes, low, high = self._table
        return np.interp(chirp, nodes, low), np.interp(chirp, nodes, high)


def pieces(region: Region) -> list[Piece]:
    """Split a region by the kind of each body. The list is empty if the cuts leave nothing."""
    kinds = ((0.0, region.ns_max_mass * (1 - _UNDER_NS_MAX_MASS)), (region.ns_max_mass, inf))
    pairs = [(0, 0), (1, 0), (1, 1)]
    if region.ns_spin == region.bh_spin and not any(parameter.neutron_stars_only for parameter in region.limits):
        kinds, pairs = ((0.0, inf), (0.0, inf)), [(1, 1)]
    found = []
    for kind1, kind2 in pairs:
        part = replace(region, mass1=overlap(region.mass1, kinds[kind1]), mass2=overlap(region.mass2, kinds[kind2]))
        corners = _corners(part)
        if not len(corners):
            continue
        chirps = chirp_mass(*corners.T)
        low, high = overlap(region.chirp_mass, (chirps.min(), chirps.max()))
        one_point = part.mass1[0] == part.mass1[1] and part.mass2[0] == part.mass2[1]
        if high > low * (1 + _ROUNDING) or (one_point and low <= high):
            limits = {each: ends[kind2 if each.body else kind1] for each, ends in region.limits.items()}
            found.append(Piece(replace(part, chirp_mass=(low, high)), limits))
    return found


def chirp_mass_range(region: Region) -> Range:
    """Return the least and the greatest chirp mass in a region."""
    ranges = np.array([piece.region.chirp_mass for piece in pieces(region)])
    return float(ranges.min()), float(ranges.max())


def corner_binaries(region: Region) -> Binaries:
    """Return the binaries at every corner of a region's ranges."""
    return Binaries.join(
        *(
            piece.binaries(np.array(list(product(piece.kinks, *((0.0, 1.0)[: 1 + has] for has in has_ends[1:])))))
            for piece in pieces(region)
            for has_ends in [piece.free & ~piece.turns]
        )
    )


def degree_costs(others: Iterable[Parameter]) -> Array:
    """Return `Parameter.degree_cost` for the axes of the masses, and then for those of some other parameters."""
    return np.array([parameter.degree_cost for parameter in (*MASSES, *others)])


def _corners(region: Region) -> Array:
    """Return the vertices of the polygon that all cuts but the chirp mass leave in the mass plane."""
    least_ratio = max(region.mass_ratio[0], 1.0)
    # Each row (a, b, c) stands for a * mass1 + b * mass2 <= c.
    cuts = np.array(
        [
            (-1, 0, -region.mass1[0]),
            (1, 0, region.mass1[1]),
            (0, -1, -region.mass2[0]),
            (0, 1, region.mass2[1]),
            (-1, -1, -region.total_mass[0]),
            (1, 1, region.total_mass[1]),
            (-1 / least_ratio, 1, 0),
            (1 / region.mass_ratio[1], -1, 0),
        ]
    )
    cuts = cuts[np.isfinite(cuts[:, 2])]
    pairs = np.array(list(combinations(cuts, 2)))
    pairs = pairs[np.abs(np.linalg.det(pairs[:, :, :2])) > _ROUNDING]
    crossings = np.linalg.solve(pairs[:, :, :2], pairs[:, :, 2:])[:, :, 0]
    slack = _ROUNDING * np.abs(crossings).sum(axis=1, keepdims=True)
    return crossings[(crossings @ cuts[:, :2].T <= cuts[:, 2] + slack).all(axis=1)]


def _mass1_excess(log_ratio: Array) -> tuple[Array, Array]:
    """Return ln(mass1 / chirp mass) and its slope."""
    total = 1 + np.exp(log_ratio)  # in units of mass2
    return 0.4 * log_ratio + 0.2 * np.log(total), 0.6 - 0.2 / total


def _mass2_deficit(log_ratio: Array) -> tuple[Array, Array]:
    """Return ln(chirp mass / mass2) and its slope."""
    excess, slope = _mass1_excess(log_ratio)
    return log_ratio - excess, 1 - slope


def _invert(function: Callable[[Array], tuple[Array, Array]], value: Array) -> Array:
    """Solve for ln mass ratio. The slope stays within 0.4 to 0.6, so four Newton steps reach rounding."""
    log_ratio = 2 * value
    for _ in range(4):
        reached, slope = function(log_ratio)
        log_ratio = log_ratio + (value - reached) / slope
    return log_ratio


def _fraction(value: Array, low: Array, high: Array) -> Array:
    return np.clip((value - low) / np.where(high > low, high - low, np.inf), 0, 1)
