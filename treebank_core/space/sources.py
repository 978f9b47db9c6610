"""The sources that are likely to occur, as opposed to those that a bank must cover."""

from dataclasses import dataclass
from functools import cache
from math import erfc
from typing import Protocol

import numpy as np

from ..arrays import Array
from .binaries import Binaries, component_masses
from .chart import CUBE, Chart
from .cubes import MASS_AXES, Piece
from .orientation import oriented, room_in_plane
from .parameters import ECCENTRICITY, INCLINATION, MASSES, SPIN1_IN_PLANE, SPINS
from .region import Region
from .signals import by_rejection

# The model of what has been seen, in the detector's frame. A pair of numbers is a bell curve's middle and width.
_SHARES = (0.94, 0.03, 0.03)  # of two black holes, a mixed pair and two neutron stars
_CHIRP_MASSES, _CHIRP_TAPER = (6.0, 80.0), 0.3  # flat in ln chirp mass between these, with half bells beyond
_RATIO_POWER, _LEAST_RATIO = 3, 0.1  # of mass2 / mass1
_NEUTRON_STAR, _LOG_PARTNER = (1.4, 0.2), (np.log(7.0), 0.45)  # a star's mass, and ln of its black hole's
_LIGHTEST_BLACK_HOLE = 3.0
_SPIN_WIDTHS = (0.02, 0.2)  # about zero, of a neutron star and of a black hole
_BELL_WIDTHS = 4  # beyond so many a density is zero, so that a region far from all that was seen has no sources

_STEPS = (256, 160)  # of the table from which masses are drawn, along chirp mass and mass ratio
_SAMPLE_ROWS = 200  # a list this long is taken for a sample of a population
_HELD_OUT = 4  # one row in so many of such a list is kept for measuring
_BLUR = 0.01  # in ln chirp mass; long signals match only their very neighbors, so bare rows would be learnt by heart


class Sources(Protocol):
    """A population of signals. A draw has `count` of them, or none if the region holds none."""

    def draw(self, region: Region, count: int, rng: np.random.Generator) -> Binaries:
        """Draw signals to place templates for."""

    def fresh(self, region: Region, count: int, rng: np.random.Generator) -> Binaries:
        """Return at most so many signals to measure a bank with."""


class Observed:
    """A simple model of the mergers seen so far: similar masses, small spins, and circular orbits."""

    @staticmethod
    def mass_density(mass1: Array, mass2: Array) -> Array:
        """Return the density of detections per unit mass1 and mass2."""
        masses, (lightest, heaviest) = Binaries.of(mass1, mass2), np.log(_CHIRP_MASSES)
        log_chirp, ratio = np.log(masses.chirp_mass), np.minimum(1 / masses.mass_ratio, 1)
        taper = _bell(log_chirp - np.clip(log_chirp, lightest, heaviest), 0, _CHIRP_TAPER) / _bell(0, 0, _CHIRP_TAPER)
        by_chirp = taper / (heaviest - lightest + np.sqrt(2 * np.pi) * _CHIRP_TAPER)
        by_ratio = (_RATIO_POWER + 1) * ratio ** (_RATIO_POWER + 1) * (ratio >= _LEAST_RATIO)
        # The map from (ln mass1, ln mass2) to (ln chirp mass, ln mass ratio) keeps areas.
        black_holes = by_chirp * by_ratio / (mass1 * mass2) * (mass2 >= _LIGHTEST_BLACK_HOLE)
        mixed = (
            _bell(np.log(mass1), *_LOG_PARTNER) / mass1 * (mass1 >= _LIGHTEST_BLACK_HOLE) * _bell(mass2, *_NEUTRON_STAR)
        )
        stars = 2 * _bell(mass1, *_NEUTRON_STAR) * _bell(mass2, *_NEUTRON_STAR)
        return np.tensordot(_SHARES, np.broadcast_arrays(black_holes, mixed, stars), 1)

    @staticmethod
    def spin_width(mass: Array) -> Array:
        """Return the width of the bell curve, about zero, of the aligned spin of a body of each mass."""
        return np.take(_SPIN_WIDTHS, mass >= _LIGHTEST_BLACK_HOLE)

    def draw(self, region: Region, count: int, rng: np.random.Generator) -> Binaries:
        """Draw masses by their density, and spins by their bell curves cut to the region's limits."""
        chart = Chart(region)
        dimension = max(piece.free[MASS_AXES].sum() for piece in chart.pieces)
        table = np.array([self._table(piece) * (piece.free[MASS_AXES].sum() == dimension) for piece in chart.pieces])
        if not table.any():
            return Binaries.join()

        def uncut(size: int) -> Binaries:
            piece, *steps = np.unravel_index(rng.choice(table.size, size, p=table.ravel() / table.sum()), table.shape)
            points = np.column_stack([piece, rng.random((size, chart.axes))])
            masses = points[:, CUBE][:, MASS_AXES]
            masses[:] = (masses + np.transpose(steps)) / _STEPS
            binaries = chart.binaries(points)
            likely = {
                spin.name: _cut_bell(
                    self.spin_width(binaries.column(mass.name)), *region.limits_at(spin, binaries), rng
                )
                for spin, mass in zip(SPINS, MASSES, strict=True)
            }
            if ECCENTRICITY in region.limits:
                likely[ECCENTRICITY.name] = region.limits_at(ECCENTRICITY, binaries)[0]
            return likely_orientation(region, binaries.changed(**likely), rng)

        return by_rejection(region, uncut, count, patient=False)

    fresh = draw

    def _table(self, piece: Piece) -> Array:
        """Return the sources in each step of a piece's two mass axes."""
        along_chirp, along_ratio = ((np.arange(n) + 0.5) / n for n in _STEPS)
        lightest, heaviest = piece.region.chirp_mass
        chirp = lightest * (heaviest / lightest) ** along_chirp[:, None]
        low, high = piece.log_ratio_limits(chirp)
        masses = component_masses(chirp, np.exp(low + along_ratio * (high - low)))
        steps = piece.region.clip_masses(Binaries.of(*map(np.ravel, masses)))
        density = (self.mass_density(steps.mass1, steps.mass2) * steps.mass1 * steps.mass2).reshape(_STEPS)
        sides = np.broadcast_arrays(np.log(heaviest / lightest), high - low)
        return density * np.prod(sides, axis=0, where=piece.free[MASS_AXES, None, None])


@dataclass(frozen=True, eq=False)
class Listed:
    """A user's injections. A long list is a sample, of which part is held out; a short one is the very sources."""

    binaries: Binaries

    @property
    def is_sample(self) -> bool:
        """Whether the list is long enough to stand for a population."""
        return len(self.binaries) >= _SAMPLE_ROWS

    def draw(self, region: Region, count: int, rng: np.random.Generator) -> Binaries:
        """Draw among the rows that are in the region and not held out, each blurred a little if they are a sample."""
        rows = self.binaries[region.contains(self.binaries) & ~self._held_out()]
        drawn = rows[rng.integers(len(rows), size=count)] if len(rows) else rows
        if not self.is_sample:
            return drawn
        mass1, mass2 = component_masses(drawn.chirp_mass * rng.lognormal(0, _BLUR, len(drawn)), drawn.mass_ratio)
        inside = region.contains(drawn.changed(mass1=mass1, mass2=mass2))
        return drawn.changed(mass1=np.where(inside, mass1, drawn.mass1), mass2=np.where(inside, mass2, drawn.mass2))

    def fresh(self, region: Region, count: int, rng: np.random.Generator) -> Binaries:
        """Return rows in the region: of a sample, only those that are held out."""
        rows = self.binaries[region.contains(self.binaries) & (self._held_out() | (not self.is_sample))]
        return rows[rng.permutation(len(rows))[:count]]

    def _held_out(self) -> Array:
        return (np.arange(len(self.binaries)) % _HELD_OUT == _HELD_OUT - 1) & self.is_sample


def likely_orientation(region: Region, binaries: Binaries, rng: np.random.Generator) -> Binaries:
    """Tilt the heavier spin by the same bell curve along x and y, and favor the inclinations that are seen furthest."""
    if not region.orientation:
        return binaries
    cube, steps = rng.random((len(binaries), len(region.orientation))), np.linspace(0, 1, _STEPS[0])
    for axis, (parameter, (low, high)) in enumerate(region.orientation.items()):
        if parameter is INCLINATION:
            square = (np.cos(low) + steps[1:] * (np.cos(high) - np.cos(low))) ** 2
            volume = np.append(0, np.cumsum((1 + 6 * square + square**2) ** 1.5))
            cube[:, axis] = np.interp(cube[:, axis] * volume[-1], volume, steps)
        elif parameter is SPIN1_IN_PLANE:
            scale = 2 * Observed.spin_width(binaries.mass1) ** 2
            most = np.clip(room_in_plane(binaries.spin1z), low, high)
            size = np.sqrt(low**2 - scale * np.log1p(cube[:, axis] * np.expm1((low**2 - most**2) / scale)))
            cube[:, axis] = np.clip((size - low) / np.where(most > low, most - low, np.inf), 0, 1)
    return oriented(binaries, region.orientation, cube)


def _bell(value: Array | float, middle: float, width: float) -> Array:
    distance = np.abs(np.subtract(value, middle)) / width
    return np.exp(-(distance**2) / 2) / (np.sqrt(2 * np.pi) * width) * (distance < _BELL_WIDTHS)


@cache
def _bell_table() -> tuple[Array, Array]:
    """Return places on a bell curve of unit width, and its area below each. SciPy's takes a second to import."""
    places = np.linspace(-7, 7, 2801)
    return places, np.array([erfc(-place / np.sqrt(2)) / 2 for place in places])


def _cut_bell(width: Array, low: Array, high: Array, rng: np.random.Generator) -> Array:
    places, area = _bell_table()
    below = rng.uniform(np.interp(low / width, places, area), np.interp(high / width, places, area))
    return np.clip(width * np.interp(below, area, places), low, high)
