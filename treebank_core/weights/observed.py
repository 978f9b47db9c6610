"""The model of what has been seen, as a density over a bank's cells.

Its aligned spins follow bell curves, cut to the region's limits. A cell bounds chi_eff alone, so here that has its own
density, and the spins are shared out given chi_eff.
"""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..space.binaries import Binaries
from ..space.parameters import ECCENTRICITY, MASSES, SPINS
from ..space.region import Region
from ..space.sources import Observed, likely_orientation

_FARTHEST = 5  # widths; a bell curve that is further than this from a spin's range is taken to be this far


@dataclass(frozen=True)
class ObservedSpins:
    """The spins of `Observed` in a region."""

    region: Region

    def chi_eff_density(self, mass1: Array, mass2: Array, chi_eff: Array) -> Array:
        """Return the density of chi_eff at some masses, where either spin is free."""
        return self._given(Binaries.of(mass1, mass2), chi_eff)[0]

    def settle(self, binaries: Binaries, rng: np.random.Generator) -> Binaries:
        """Draw the two spins anew at each binary's chi_eff, and make its orbit as round as the region allows."""
        from scipy.special import ndtri

        chi, share = binaries.chi_eff, binaries.mass1 / binaries.total_mass
        _, middle, width, below, above = self._given(binaries, chi)
        spin2 = middle + width * ndtri(np.clip(below + rng.random(len(chi)) * (above - below), 1e-300, 1 - 1e-16))
        spin2 = np.clip(spin2, *self.region.limits_at(SPINS[1], binaries))
        spin1 = np.clip((chi - (1 - share) * spin2) / share, *self.region.limits_at(SPINS[0], binaries))
        least = {ECCENTRICITY.name: self.region.limits_at(ECCENTRICITY, binaries)[0]}
        settled = binaries.changed(spin1z=spin1, spin2z=spin2, **(least if ECCENTRICITY in self.region.limits else {}))
        return likely_orientation(self.region, settled, rng)

    def _given(self, masses: Binaries, chi: Array) -> tuple[Array, ...]:
        """Return chi_eff's density, and spin2's bell curve: its middle, its width and its area up to either limit."""
        from scipy.special import ndtr

        low, high = np.swapaxes([self.region.limits_at(spin, masses) for spin in SPINS], 0, 1)
        free = low < high
        width = Observed.spin_width(np.array([masses.column(mass.name) for mass in MASSES])) * free
        middle = np.clip(0, low - _FARTHEST * width, high + _FARTHEST * width)
        kept = np.where(free, ndtr((high - middle) / (width + ~free)) - ndtr((low - middle) / (width + ~free)), 1)

        shares = np.array([masses.mass1, masses.mass2]) / masses.total_mass
        spread = np.hypot(*(shares * width)) + 1e-30
        distance = (chi - (shares * middle).sum(axis=0)) / spread
        middle2 = middle[1] + shares[1] * width[1] ** 2 / spread * distance
        width2, both = shares[0] * width[0] * width[1] / spread, free.all(axis=0)
        ends = np.clip((chi - shares[0] * [high[0], low[0]]) / shares[1], low[1], high[1])
        below, above = np.where(both, ndtr((ends - middle2) / (width2 + ~both)), [[0.25], [0.75]])
        bell = np.exp(-(distance**2) / 2) / (np.sqrt(2 * np.pi) * spread)
        return bell * np.where(both, above - below, 1) / kept.prod(axis=0), middle2, width2, below, above
