"""Populations of sources, as a density or as a list: their share in each cell, and samples of them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from ..arrays import Array
from ..space.binaries import Binaries
from ..space.coordinates import binaries_to_coordinates, chirp_mass_at
from ..space.parameters import SPINS
from ..space.region import Region
from ..tree.growth import NO_CELL
from ..tree.lookup import CellIndex
from .cell_integrals import MassDensity, SpinDensity, cell_integrals
from .cell_samples import Samples, cell_samples, uniform_spins

Factor = Callable[[Binaries], Array]  # multiplies a density

LEAST_SHARED = 1e-4  # of the probability, that goes to all templates equally
_SOURCES = 20  # drawn for each template, and as many again shared out by weight
_FEWEST_SOURCES = 50_000  # of either kind, in a whole bank
_MOST_IN_A_CELL = 4096
_FACTOR_SAMPLES, _FEWEST_FACTOR_SAMPLES = 1_000_000, 16  # in a whole bank, and in a cell


@dataclass(frozen=True, eq=False)
class Cells:
    """A bank's cells, with a row for each template."""

    region: Region
    bounds: Array
    path: Array
    templates: Binaries


class Sources(Protocol):
    """A population within a bank's region."""

    def by_cell(self) -> Array:
        """Return the population's share in each cell, up to a common factor."""
        ...

    @property
    def load(self) -> tuple[Array, Array]:
        """Chirp masses, and about how many sources the sample has at each."""
        ...

    def between(self, low: float, high: float, rng: np.random.Generator) -> tuple[Binaries, Array]:
        """Return the sample from one chirp mass up to another, with weights. All weights add up to about one."""
        ...


@dataclass(frozen=True, eq=False)
class Density:
    """A density of mass, one of chi_eff in place of uniform spins, and any further factors."""

    cells: Cells
    masses: MassDensity
    chi_eff: SpinDensity | None = None
    factors: Sequence[Factor] = ()
    # Draws anew whatever is not uniform at given masses and chi_eff.
    settle: Callable[[Binaries, np.random.Generator], Binaries] = lambda binaries, rng: binaries
    thinning: float = 1.0  # the sample has this share of its usual size

    def by_cell(self) -> Array:
        """See `Sources`. The two densities are integrated by Gauss's rule, and the factors averaged by sampling."""
        return self._shares(_FACTOR_SAMPLES)

    def _shares(self, samples: int) -> Array:
        cells, size = self.cells, len(self.cells.path)
        integrals = cell_integrals(cells.region, cells.bounds, self.masses, self.chi_eff) * (cells.path != NO_CELL)
        if not self.factors:
            return integrals
        count = int(np.clip(samples // size, _FEWEST_FACTOR_SAMPLES, _MOST_IN_A_CELL))
        plain, scaled = np.zeros((2, size))
        rng = np.random.default_rng(0)
        for some in cell_samples(cells.region, cells.bounds, count * (integrals > 0), rng):
            weights = self._weights(some)
            np.add.at(plain, some.cell, weights)
            np.add.at(scaled, some.cell, weights * self._factor(self.settle(some.binaries, rng)))
        # The template counts as half a sample, so that a sliver which the samples miss is not taken for nothing.
        held, own = integrals > 0, np.zeros(size)
        own[held] = self._factor(cells.templates[held])
        mean = np.divide(scaled, plain, out=own.copy(), where=plain > 0)
        return integrals * (count * mean + own / 2) / (count + 0.5)

    def _weights(self, samples: Samples) -> Array:
        binaries, region = samples.binaries, self.cells.region
        weights = samples.measure * self.masses(binaries.mass1, binaries.mass2)
        if self.chi_eff is not None:
            free = np.any([np.less(*region.limits_at(spin, binaries)) for spin in SPINS], axis=0)
            some = binaries[free]
            weights[free] *= self.chi_eff(some.mass1, some.mass2, some.chi_eff) / uniform_spins(region, some)
        return weights

    def _factor(self, binaries: Binaries) -> Array:
        return np.prod([np.ones(len(binaries)), *(factor(binaries) for factor in self.factors)], axis=0)

    @cached_property
    def rough_shares(self) -> Array:
        """The result of `by_cell`, from fewer samples."""
        return self._shares(_FEWEST_SOURCES)

    @cached_property
    def _counts(self) -> Array:
        held = self.cells.path != NO_CELL
        total = self.thinning * max(_SOURCES * len(held), _FEWEST_SOURCES)
        wanted = total * (held / held.sum() + self.rough_shares / self.rough_shares.sum())
        return np.minimum(np.ceil(wanted), _MOST_IN_A_CELL).astype(int)

    @property
    def load(self) -> tuple[Array, Array]:
        """See `Sources`."""
        return self.cells.templates.chirp_mass, self._counts

    def between(self, low: float, high: float, rng: np.random.Generator) -> tuple[Binaries, Array]:
        """See `Sources`. Every cell gets sources, however little of the population it holds."""
        lightest, heaviest = chirp_mass_at(self.cells.bounds).T
        rows = np.flatnonzero((heaviest >= low) & (lightest < high) & (self._counts > 0))
        found, weights = [], [np.zeros(0)]
        for some in cell_samples(self.cells.region, self.cells.bounds[rows], self._counts[rows], rng):
            chirp, weight = some.binaries.chirp_mass, self._weights(some)
            wanted = (low <= chirp) & (chirp < high) & (weight > 0)
            binaries = self.settle(some.binaries[wanted], rng)
            weight = weight[wanted] * self._factor(binaries)
            found.append(binaries[weight > 0])
            weights.append(weight[weight > 0])
        return Binaries.join(*found), np.concatenate(weights) / self.rough_shares.sum()


@dataclass(frozen=True, eq=False)
class SourceList:
    """Given sources, all in the region."""

    cells: Cells
    binaries: Binaries
    weights: Array

    def by_cell(self) -> Array:
        """See `Sources`."""
        cell = CellIndex(self.cells.bounds, self.cells.path).find(binaries_to_coordinates(self.binaries))
        tally = Tally(len(self.cells.path))
        tally.add(cell[cell >= 0], self.weights[cell >= 0])
        return tally.smoothed(tally.weights)

    @property
    def load(self) -> tuple[Array, Array]:
        """See `Sources`."""
        return self.binaries.chirp_mass, np.ones(len(self.binaries))

    def between(self, low: float, high: float, rng: np.random.Generator) -> tuple[Binaries, Array]:
        """See `Sources`."""
        chirp = self.binaries.chirp_mass
        chosen = (low <= chirp) & (chirp < high)
        return self.binaries[chosen], self.weights[chosen] / self.weights.sum()


class Tally:
    """How a sample of sources falls to templates, and how much of the population it leaves unseen.

    By Good and Turing's rule, a fresh source falls to a template that has none about as often as a source of the
    sample is alone with its template. That share of the probability goes to all templates equally.
    """

    def __init__(self, templates: int) -> None:
        self.counts, self.weights = np.zeros(templates, int), np.zeros(templates)

    def add(self, template: Array, weights: Array) -> None:
        """Count sources."""
        np.add.at(self.counts, template, 1)
        np.add.at(self.weights, template, weights)

    @property
    def unseen(self) -> float:
        """The share of the probability that goes to all templates equally."""
        return max(float(self.weights[self.counts == 1].sum() / (self.weights.sum() + 1e-300)), LEAST_SHARED)

    def smoothed(self, found: Array) -> Array:
        """Turn (..., templates) weights into probabilities, none of them zero."""
        shares = found / (found.sum(axis=-1, keepdims=True) + 1e-300)
        return (1 - self.unseen) * shares + self.unseen / len(self.counts)
