"""Templates of one model, and their waveforms as an amplitude and a phase that is followed from node to node."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from ...arrays import Array
from ...space.binaries import SOLAR_MASS_SECONDS, Binaries
from ...space.lal_names import PYCBC_MODELS
from ...space.parameters import BASIC, F_REF
from ...waves.generator import filled
from ...waves.lal_calls import plus_polarizations
from ...waves.sensitivity import Sensitivity
from ...waves.templates import Templates
from ...waves.waveform import SCALE, SignalModel

TURN = 2 * np.pi
_SHORTEST_SEGMENT = 4.0  # seconds, and periods of the lowest frequency; no search uses less
_MOST_STEP = 2.4  # radians from a node to the next; past pi a turn would be lost
_FAINT = 0.01  # of a waveform's greatest amplitude times f^(7/6), under which its phase does not matter


class Followed(NamedTuple):
    """(N, nodes) waveforms, h = amplitude exp(i (known phase + rest)), at 1 Mpc and times `SCALE`."""

    amplitude: Array
    rest: Array
    may_slip: Array  # (N,) whether the nodes are too far apart to be sure of the count of turns


@dataclass(frozen=True)
class Group:
    """Some templates, with a row of each array for each."""

    model: SignalModel
    sensitivity: Sensitivity
    binaries: Binaries
    bands: Array  # (N, 2) starts and ends in Hz, rounded down to single precision
    segments: Array  # the least power of 2, in seconds, that holds each
    is_smooth: Array
    terms: Array  # (N, 2) coefficients of f^(-5/3) and 1 / f in the phase

    @classmethod
    def of(cls, model: SignalModel, sensitivity: Sensitivity, templates: Templates, durations: Array) -> Self:
        """Work out what is known of templates before they are made."""
        binaries = _as_pycbc_takes(templates, model.approximant) if model.takes_any_frequencies else templates.binaries
        bands = np.column_stack([templates.f_lower, np.nextafter(templates.ends(), 0)])
        single = bands.astype(np.float32)
        bands = np.where(single > bands, np.nextafter(single, np.float32(0)), single).astype(float)
        segments = 2 ** np.ceil(np.log2(np.maximum(durations, _SHORTEST_SEGMENT * np.maximum(1, 1 / bands[:, 0]))))
        eta, time = binaries.symmetric_ratio, np.pi * SOLAR_MASS_SECONDS * binaries.total_mass
        terms = -3 / (128 * eta[:, None]) * np.column_stack([time ** (-5 / 3), (3715 / 756 + 55 / 9 * eta) / time])
        return cls(model, sensitivity, binaries, bands, segments, model.is_smooth(binaries), terms)

    def __len__(self) -> int:
        return len(self.bands)

    def __getitem__(self, rows: Array | slice) -> Self:
        names = ("binaries", "bands", "segments", "is_smooth", "terms")
        return replace(self, **{name: getattr(self, name)[rows] for name in names})

    def __str__(self) -> str:
        return f"{self.model.approximant} at {self.binaries.describe(0)}"

    def extremes(self) -> Self:
        """Return a few templates that span the masses, the spins and the band of all."""
        binaries = self.binaries
        spanned = np.array([binaries.total_mass, binaries.chi_eff])
        ends = [binaries.chirp_mass.argmin(), self.bands[:, 0].argmin(), self.bands[:, 1].argmax()]
        return self[np.unique([*ends, *spanned.argmin(axis=1), *spanned.argmax(axis=1)])]

    def known_phase(self, frequency: Array) -> Array:
        """Return the (N, frequencies) phases to the first post-Newtonian order."""
        return self.terms[:, :1] * frequency ** (-5 / 3) + self.terms[:, 1:] / frequency

    def strain(self, frequency: Array) -> Array:
        """Return the (N, frequencies) waveforms at 1 Mpc. They begin under their start, but stop at their end."""
        name = self.model.approximant
        strain = filled(name, self.binaries, plus_polarizations(name, self.binaries, frequency), len(frequency))
        return strain if frequency[-1] <= self.bands[:, 1].min() else strain * (frequency <= self.bands[:, 1:])

    def followed(self, frequency: Array) -> Followed:
        """Make the waveforms at rising frequencies."""
        strain = self.strain(frequency)
        amplitude, rest = np.abs(strain) * SCALE, np.angle(strain) - self.known_phase(frequency)
        flat = amplitude * frequency ** (7 / 6)
        lesser = np.minimum(flat[:, 1:], flat[:, :-1])
        steps = within_a_turn(rest[:, 1:] - rest[:, :-1]) * (lesser > 0)  # where it is silent there is no phase
        rest[:, 0] = within_a_turn(rest[:, 0])
        rest[:, 1:] = rest[:, :1] + steps.cumsum(axis=1)
        # Where harmonics cancel, a phase jumps by right. Their delays have a safe bound, so they need no check.
        too_far = (np.abs(steps) > _MOST_STEP) & (lesser > _FAINT * flat.max(axis=1, keepdims=True))
        return Followed(amplitude, rest, too_far.any(axis=1) & self.is_smooth)


def _as_pycbc_takes(templates: Templates, approximant: str) -> Binaries:
    """Return the columns that shape the waveforms, with the f_ref that gives them PyCBC's phase."""
    binaries = templates.binaries
    if approximant in PYCBC_MODELS:  # its own code is always face on
        return Binaries.of(**{name: binaries.column(name) for name in BASIC}, f_ref=0)
    # Given no f_ref, TaylorF2 counts its phase from coalescence, and other models count theirs from the start.
    f_ref, unset = binaries.column(F_REF.name), 0 if approximant == "TaylorF2" else templates.f_lower
    return binaries.trimmed().as_taken_by(approximant).changed(f_ref=np.where(f_ref > 0, f_ref, unset))


def within_a_turn(angle: Array) -> Array:
    """Bring angles to between -pi and pi."""
    return angle - TURN * np.rint(angle * (1 / TURN))
