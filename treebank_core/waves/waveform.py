"""Waveforms from LALSimulation, as an amplitude and an unwrapped phase at a few frequencies.

A *wave* is a (2, nodes) array: the amplitude times f^(7/6), times `SCALE`, and the phase psi of
h = A exp(-i psi). Both are smooth, so few nodes describe them even where h turns thousands of times between two.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from ..arrays import Array
from ..compiled import loops
from ..space.binaries import SOLAR_MASS_SECONDS, Binaries, chirp_time
from ..space.parameters import IN_PLANE, INCLINATION, SPIN1X
from .duration import frequency_for
from .lal_calls import both_polarizations, plus_polarizations
from .sensitivity import Grid, NoiseCurve, Sensitivity

# Each node has a twin this far (relative) above it. The pair gives the slope of the phase, which tells how many
# turns lie between nodes. Rounding in the phase, about 1e-10, then costs 1e-4 in the slope.
_HAIR = 1e-6
_NODES_PER_E_FOLD = 16
_NODE_MULTIPLE = 32  # the compiled loops take this many nodes at a stride
FINE = 2  # a fine grid has this many intervals to each of a coarse one
NARROWEST_BAND = 1.1  # the least ratio of a band's two ends
_MOST_DOUBT = 1.0  # radians by which a step's predicted phase may be off; at pi it would slip a turn
_MOST_SUBSTEPS = 32
_BATCH = 1024
SCALE = 1e18  # of strain at 1 Mpc times f^(7/6), in a wave
# Models that take any list of frequencies, without and with higher modes. Face on, the latter have one harmonic too.
_ONE_MODE = re.compile(r"TaylorF2(Ecc)?|(IMRPhenom(D|XAS|XP|P|Pv2|NSBH)|SEOBNRv\d_ROM|SEOBNRv4T_surrogate)(_.*)?")
_WITH_MODES = re.compile(r"IMRPhenom(HM|XHM|XPHM|XO4a|XPNR)|SEOBNRv\dHM_ROM")


class WaveformError(RuntimeError):
    """LALSimulation gave no usable waveform. The message holds the parameters."""


@dataclass(frozen=True, eq=False)
class SignalModel:
    """All that a match depends on besides the two binaries."""

    noise: NoiseCurve
    approximant: str = "IMRPhenomD"
    f_low: float = 15.0
    f_high: float = 1024.0
    max_duration: float | None = None
    f_ref: float | None = None  # f_low if not set
    snr_kept: float | None = None

    @cached_property
    def sensitivity(self) -> Sensitivity:
        """The noise curve, integrated over the band."""
        return Sensitivity(self.noise, self.f_low, self.f_high)

    def __getstate__(self) -> dict[str, Any]:
        """Leave out the integrals, which a worker makes sooner than a driver could send them."""
        return {name: value for name, value in vars(self).items() if name != "sensitivity"}

    def completed(self, binaries: Binaries) -> Binaries:
        """Return binaries with just the columns that shape this model's waveforms, f_ref among them if it does."""
        return binaries.trimmed().as_taken_by(self.approximant).referred_to(self.f_ref or self.f_low)

    def start_frequency(self, binaries: Binaries) -> Array:
        """Return where templates begin, in Hz: `f_low`, or the highest frequency that a rule asks for."""
        return self.start_by(self.start_rules(binaries))

    def start_rules(self, binaries: Binaries) -> Array:
        """Return the (N, rules) frequencies that each rule asks for. They are smooth, and may be under `f_low`."""
        rules = np.empty((len(binaries), 0))
        if self.max_duration is not None:
            capped = frequency_for(self.approximant, binaries, self.max_duration, self.f_low, self.f_high)
            rules = np.column_stack([rules, capped])
        if self.snr_kept is not None and self.snr_kept < 1:
            grid, starts = self.grid(fine=True), np.empty(len(binaries))
            for rows in np.array_split(np.arange(len(binaries)), len(binaries) // _BATCH + 1):
                density = np.abs(self.strain(binaries[rows], grid.frequency) * SCALE * grid.frequency ** (7 / 6)) ** 2
                starts[rows] = grid.frequency_above(density, 1 - self.snr_kept**2)
            rules = np.column_stack([rules, starts])
        return rules

    def start_by(self, rules: Array) -> Array:
        """Return where templates begin, given their `start_rules`."""
        return np.minimum(rules.max(axis=1, initial=self.f_low), self.f_high / NARROWEST_BAND).astype(float)

    def rough_start(self, chirp: Array) -> Array:
        """Return about where templates of some chirp masses begin, by the Newtonian chirp time."""
        return self.f_low * np.maximum(1, chirp_time(chirp, self.f_low) / (self.max_duration or np.inf)) ** (3 / 8)

    def grid(self, f_start: float | None = None, *, fine: bool = False) -> Grid:
        """Return nodes from `f_start` (or `f_low`) to `f_high`. Every `FINE`-th fine node is a coarse one."""
        f_start = f_start or self.f_low
        strides = max(2, round(np.log(self.f_high / f_start) * _NODES_PER_E_FOLD / _NODE_MULTIPLE))
        intervals = (strides * _NODE_MULTIPLE - 1) * (FINE if fine else 1)
        return Grid(self.sensitivity, np.geomspace(f_start, self.f_high, intervals + 1))

    def sparse_grid(self, f_start: float) -> Grid:
        """Return about half the nodes of a coarse grid: enough to place templates by, but not to report a match."""
        strides = max(1, round(np.log(self.f_high / f_start) * _NODES_PER_E_FOLD / 2 / _NODE_MULTIPLE))
        intervals = strides * _NODE_MULTIPLE - 1
        substeps = max(2, round((len(self.grid(f_start).frequency) - 1) / intervals))
        return Grid(self.sensitivity, np.geomspace(f_start, self.f_high, intervals + 1), substeps)

    def waves(self, binaries: Binaries, grid: Grid, *, slopes: bool = False) -> Array:
        """Return (N, 2, nodes) waves; with `slopes`, two more rows hold their derivatives by ln f."""
        waves = np.empty((len(binaries), 4 if slopes else 2, len(grid.frequency)))
        for start in range(0, len(binaries), _BATCH):
            unwrapped = self._unwrapped(binaries[start : start + _BATCH], grid.frequency, grid.substeps)
            waves[start : start + _BATCH] = unwrapped[:, : waves.shape[1]]
        return waves

    def _unwrapped(self, binaries: Binaries, nodes: Array, substeps: int) -> Array:
        """Follow the phases from node to node in so many steps, or in more where they bend too much for that."""
        steps = np.geomspace(nodes[0], nodes[-1], (len(nodes) - 1) * substeps + 1)
        frequency = np.outer([1, 1 + _HAIR], steps)
        strain = self.strain(binaries, frequency.T.ravel()).reshape(len(binaries), len(steps), 2)
        powers = [frequency, frequency ** (7 / 6) * SCALE, frequency ** (-5 / 3), 1 / frequency]
        waves, doubt = np.empty((len(binaries), 4, len(steps))), np.empty(len(binaries))
        seconds = binaries.total_mass * SOLAR_MASS_SECONDS
        loops.unwrap_phases(strain, seconds, binaries.symmetric_ratio, powers, _HAIR, waves, doubt)
        waves = waves[:, :, ::substeps]
        if substeps < _MOST_SUBSTEPS and (doubtful := doubt > _MOST_DOUBT).any():
            waves[doubtful] = self._unwrapped(binaries[doubtful], nodes, 2 * substeps)
        return waves

    def strain(self, binaries: Binaries, frequency: Array) -> Array:
        """Return LALSimulation's plus polarization, at 1 Mpc, for each binary.

        A parameter that the model does not take is left out. Saying so is the caller's task.
        """
        binaries = self.completed(binaries)
        made = plus_polarizations(self.approximant, binaries, frequency)
        return filled(self.approximant, binaries, made, len(frequency))

    def polarizations(self, binaries: Binaries, frequency: Array) -> Array:
        """Return the (N, 2, frequencies) plus and cross polarizations, with `long_asc_nodes` taken as zero."""
        binaries = self.completed(binaries)
        made = both_polarizations(self.approximant, binaries, frequency)
        return filled(self.approximant, binaries, made, 2 * len(frequency)).reshape(-1, 2, len(frequency))

    def dominant(self) -> Self:
        """Return the model's kin without higher modes and precession, whose phase the tree can differentiate."""
        if not has_higher_modes(self.approximant) and not SPIN1X.is_taken_by(self.approximant):
            return self
        base, tides = (
            "IMRPhenomXAS" if "PhenomX" in self.approximant else "IMRPhenomD",
            self.approximant.partition("_NRT"),
        )
        return replace(self, approximant=base + "".join(tides[1:]))

    def loudness(self, power: Array) -> Array:
        """Return SNRs at 1 Gpc, given sums of the squared amplitudes of waves, weighted by shares of the band."""
        return 2 * np.sqrt(power * self.sensitivity.total) / SCALE / 1000


def has_higher_modes(approximant: str) -> bool:
    """Tell whether a model's waveform changes with inclination even if its spins are aligned."""
    return bool(_WITH_MODES.fullmatch(approximant)) or approximant.endswith("HM")


def is_smooth(approximant: str, binaries: Binaries) -> Array:
    """Tell which binaries a model gives one harmonic alone, and so a smooth amplitude and phase, as waves have."""
    tilts = [binaries.column(spin.name) for spin in IN_PLANE if spin.is_taken_by(approximant)]
    face_on = bool(_WITH_MODES.fullmatch(approximant)) & (binaries.column(INCLINATION.name) == 0)
    return ~np.any(tilts, axis=0) & (face_on | bool(_ONE_MODE.fullmatch(approximant)))


def filled(approximant: str, binaries: Binaries, made: Iterable[Array], length: int) -> Array:
    """Gather waveforms as LALSimulation makes them, padded to one length, or say for which binary it fails."""
    strain, row = np.zeros((len(binaries), length), complex), 0
    try:
        for waveform in made:
            strain[row, : len(waveform)], row = waveform, row + 1
    except RuntimeError as error:
        reason = str(error)
    else:
        if (usable := np.isfinite(strain).all(axis=1) & strain.any(axis=1)).all():
            return strain
        row, reason = int(np.argmin(usable)), "the waveform is not finite, or zero in the band"
    raise WaveformError(f"{approximant} failed at {binaries.describe(row)} ({reason})")
