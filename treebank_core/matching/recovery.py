"""What a search of a bank returns, and where in a bank it has to look."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np

from ..arrays import Array
from ..space.binaries import chirp_time
from ..waves.waveform import SignalModel

# Matches reach along chirp mass to about one cycle of Newtonian chirp time at the band's median frequency.
REACH_CYCLES = 6.0


@dataclass(frozen=True)
class Recovery:
    """How a bank recovers each signal."""

    fitting_factor: Array
    template: Array  # the row of the best template
    snr_in_band: Array  # the share of the SNR from f_low that lies in that template's band
    loudness: Array  # the signal's own SNR from f_low to f_high, at 1 Gpc

    @classmethod
    def blank(cls, signals: int) -> Self:
        """Return a recovery that any template improves on."""
        return cls(np.full(signals, -1.0), np.zeros(signals, int), np.zeros(signals), np.zeros(signals))

    def __getitem__(self, rows: Array) -> Self:
        return type(self)(*(getattr(self, field.name)[rows] for field in fields(self)))

    @classmethod
    def join(cls, *parts: "Recovery") -> Self:
        """Put the recoveries of several lists of signals end to end."""
        parts = (cls.blank(0), *parts)
        return cls(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(cls)))

    def renumbered(self, numbers: Callable[[Array], Array]) -> Self:
        """Return the same recovery, with the numbers that a function gives for its templates' present ones."""
        return replace(self, template=numbers(self.template))

    def volume_recovered(self) -> float:
        """Return the share of the volume in which such signals pass a threshold in SNR that the bank keeps."""
        return float(np.average(self.fitting_factor**3, weights=(self.loudness / self.loudness.max()) ** 3))

    def put(self, rows: Array, other: "Recovery") -> None:
        """Take the recovery of some of the signals from another search."""
        for field in fields(self):
            getattr(self, field.name)[rows] = getattr(other, field.name)


# Like `map`: it recovers each batch of rows of the signals, in order, here or in other processes.
Spread = Callable[[Callable[[Array], Recovery], Sequence[Array]], Iterable[Recovery]]


def chirp_mass_reach(model: SignalModel, chirp: Array, cycles: float = REACH_CYCLES) -> tuple[Array, Array]:
    """Return the range of chirp mass outside which no template matches a system of the given one."""
    frequency = model.sensitivity.median_frequency(model.rough_start(chirp))
    share = cycles / (chirp_time(chirp, frequency) * frequency) + 0.01
    return chirp * (1 + share) ** -0.6, chirp * np.maximum(1 - share, 1e-9) ** -0.6


def within_reach(
    model: SignalModel, templates: Array, signals: Array, neighbors: int, cycles: float = REACH_CYCLES
) -> tuple[Array, Array]:
    """Given chirp masses, the templates' in order, return each signal's first template and one past its last.

    So many `neighbors` on either side are among them, however far they are.
    """
    lightest, own, heaviest = np.searchsorted(
        templates, np.insert(chirp_mass_reach(model, signals, cycles), 1, signals, 0)
    )
    return np.minimum(lightest, own - neighbors).clip(0), np.maximum(heaviest, own + neighbors).clip(0, len(templates))
