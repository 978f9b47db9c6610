"""What a bank promises, and the populations of signals to which it promises that."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..matching.recovered_snr import Recovered
from ..space.binaries import Binaries
from ..space.region import Region
from ..space.signals import by_template_density, on_boundary, uniform_in_log_mass
from ..tree.growth import Cells

LOG_MASS, TEMPLATE_DENSITY, BOUNDARY = range(3)
POPULATIONS = ("log_mass", "template_density", "boundary")
PROMISED = (LOG_MASS, TEMPLATE_DENSITY)  # coverage is promised to these; the boundary is held to the floor alone
FLOOR = 0.04  # no signal may fall further than this under the minimal match


@dataclass(frozen=True)
class Promise:
    """At least a share `coverage` of signals reach `minimal_match`, and none falls under the floor."""

    minimal_match: float
    coverage: float
    is_on_snr: bool = False  # whether it is the recovered share of the SNR that is to reach them, and not the match

    def reached(self, found: Recovered) -> Array:
        """Return the figure of each signal that is to reach the minimal match."""
        return found.recovered if self.is_on_snr else found.fitting_factor

    @property
    def floor(self) -> float:
        """The least match that any signal may have."""
        return self.minimal_match - FLOOR

    @property
    def miss_rate(self) -> float:
        """The greatest share of signals that may fall under the minimal match."""
        return 1 - self.coverage


def draw_signals(region: Region, density: Cells, population: int, count: int, rng: np.random.Generator) -> Binaries:
    """Draw fresh signals of one population from a region, whose tree has the leaves `density`."""
    if population == TEMPLATE_DENSITY:
        return by_template_density(region, density.bounds, density.estimate, count, rng)
    return (uniform_in_log_mass if population == LOG_MASS else on_boundary)(region, count, rng)
