"""What a search of a bank returns, and where in a bank it has to look."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np

from ..arrays import Array
from ..space.binaries import chirp_time
from ..waves.waveform import SignalModel

# Matches reach along chirp mass to about one cycle of Newtonian chirp time at the band's median frequency.
REACH_CYCLES = 6.0
_LEAST_REACH = 0.01  # of the chirp time, which spin and mass ratio can make up for however long the signal is
RIVALS = 16  # of a signal's best template; one of so many nearly always peaks close to a sample


@dataclass(frozen=True)
class PerSignal:
    """A result whose every field is an array with a row for each signal."""

    @classmethod
    def blank(cls, signals: int) -> Self:
        """Return a result that any template improves on."""
        raise NotImplementedError

    @classmethod
    def join(cls, *parts: Self) -> Self:
        """Put the results of several lists of signals end to end."""
        parts = (cls.blank(0), *parts)
        return cls(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(cls)))

    def __getitem__(self, rows: Array) -> Self:
        return type(self)(*(getattr(self, field.name)[rows] for field in fields(self)))

    def put(self, rows: Array, other: Self) -> None:
        """Take the results of some of the signals from another search."""
        for field in fields(self):
            getattr(self, field.name)[rows] = getattr(other, field.name)


@dataclass(frozen=True)
class Recovery(PerSignal):
    """How a bank matches each signal."""

    fitting_factor: Array
    template: Array  # the row of the best template
    snr_in_band: Array  # the share of the SNR from f_low that lies above that template's start
    loudness: Array  # the signal's own SNR from f_low to f_high, at 1 Gpc
    rivals: Array  # (N, RIVALS): the rows of the templates that match best by a rough measure; -1 for none
    rival_matches: Array  # (N, RIVALS): that measure
    is_smooth: Array  # whether the match was taken between smooth amplitudes and phases

    @classmethod
    def blank(cls, signals: int) -> Self:
        rivals = np.full((signals, RIVALS), -1, np.int32), np.zeros((signals, RIVALS), np.float32)
        best = np.full(signals, -1.0), np.zeros(signals, int), np.zeros(signals), np.zeros(signals)
        return cls(*best, *rivals, np.zeros(signals, bool))

    def with_rivals(self, rivals: Array, matches: Array) -> Self:
        """Return the recovery with the best of its own rivals and of (N, any number) more."""
        rivals, matches = np.hstack([self.rivals, rivals]), np.hstack([self.rival_matches, matches * (rivals >= 0)])
        best = np.argsort(-matches, axis=1, kind="stable")[:, :RIVALS]
        return replace(
            self, rivals=np.take_along_axis(rivals, best, 1), rival_matches=np.take_along_axis(matches, best, 1)
        )

    def in_bank(self, rows: Array) -> Self:
        """Return the recovery by a whole bank, if this one is by some `rows` of it."""
        return replace(self, template=rows[self.template], rivals=np.where(self.rivals < 0, -1, rows[self.rivals]))


# Like `map`: it works on each batch of rows of the signals, in order, here or in other processes.
Spread = Callable[[Callable[[Array], Any], Sequence[Array]], Iterable[Any]]


def chirp_mass_reach(model: SignalModel, chirp: Array, cycles: float = REACH_CYCLES) -> tuple[Array, Array]:
    """Return the range of chirp mass outside which no template matches a system of the given one."""
    frequency = model.sensitivity.median_frequency(model.rough_start(chirp))
    share = cycles / (chirp_time(chirp, frequency) * frequency) + _LEAST_REACH
    share += model.measured.chirp_time_shift if model.measured else 0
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
