"""Waveforms from LALSimulation, as an amplitude and an unwrapped phase at a few frequencies.

A *wave* is a (2, nodes) array: the amplitude times f^(7/6), times `SCALE`, and the phase psi of
h = A exp(-i psi). Both are smooth, so few nodes describe them even where h turns thousands of times between two.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from ..arrays import Array
from ..space.binaries import SOLAR_MASS_SECONDS, Binaries, chirp_time
from ..space.parameters import SPIN1X
from .duration import frequency_for
from .lal_calls import both_polarizations, plus_polarizations
from .models import cutoff_frequency, has_higher_modes, highest_harmonic, highest_start
from .sensitivity import Grid, NoiseCurve, Sensitivity
from .waveform_loops import unwrap_phases

# Each node has a twin this far (relative) above it. The pair gives the slope of the phase, which tells how many
# turns lie between nodes. Rounding in the phase, about 1e-10, then costs 1e-4 in the slope.
_TWIN_OFFSET = 1e-6
_NODES_PER_E_FOLD = 16
_NODE_MULTIPLE = 32  # the compiled loops take this many nodes at a stride
FINE = 2  # a fine grid has this many intervals to each of a coarse one
NARROWEST_BAND = 1.1  # the least ratio of a band's two ends
_MOST_PHASE_ERROR = 1.0  # radians by which a step's predicted phase may be off; at pi it would slip a turn
_MOST_SUBSTEPS = 32
_BATCH = 1024
SCALE = 1e18  # of strain at 1 Mpc times f^(7/6), in a wave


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
    sample_rate: float | None = None  # in Hz, of a search's SNR; no match depends on it, but the recovered SNR does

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
        start = self.start_by(self.start_rules(binaries))
        late = np.flatnonzero(start > self.f_low)
        latest = cutoff_frequency(self.approximant, binaries[late]) / NARROWEST_BAND
        start[late] = np.maximum(np.minimum(start[late], latest), self.f_low)
        return start

    def has_signal(self, binaries: Binaries, f_lower: Array | None = None) -> Array:
        """Tell which binaries have any waveform above `f_lower`, or above `f_low`. PyCBC cannot make the others."""
        return highest_start(self.approximant, binaries) > (self.f_low if f_lower is None else f_lower)

    @property
    def heaviest(self) -> float:
        """The greatest total mass, in solar masses, whose waveform surely spans the narrowest band above `f_low`."""
        return float(cutoff_frequency(self.approximant, Binaries.of(0.5, 0.5))[0]) / (NARROWEST_BAND * self.f_low)

    def start_rules(self, binaries: Binaries) -> Array:
        """Return the (N, rules) frequencies that each rule asks for. They are smooth, and may be under `f_low`."""
        rules = np.empty((len(binaries), 0))
        if self.max_duration is not None:
            capped = frequency_for(self.approximant, binaries, self.max_duration, self.f_low, self.f_high)
            rules = np.column_stack([rules, capped])
        if self.snr_kept is not None and self.snr_kept < 1:
            grid, starts = self.grid(fine=True), np.empty(len(binaries))
            for rows in np.array_split(np.arange(len(binaries)), len(binaries) // _BATCH + 1):
                starts[rows] = grid.frequency_above(self.squared_amplitudes(binaries[rows], grid), 1 - self.snr_kept**2)
            rules = np.column_stack([rules, starts])
        return rules

    def start_by(self, rules: Array) -> Array:
        """Return where templates begin, given their `start_rules`."""
        return np.minimum(rules.max(axis=1, initial=self.f_low), self.f_high / NARROWEST_BAND).astype(float)

    def rough_start(self, chirp: Array) -> Array:
        """Return about where templates of some chirp masses begin, by the Newtonian chirp time."""
        return self.f_low * np.maximum(1, chirp_time(chirp, self.f_low) / self._quadrupole_duration) ** (3 / 8)

    @property
    def _quadrupole_duration(self) -> float:
        """About how long the dominant mode may last, so that the highest one lasts `max_duration`."""
        return (self.max_duration or np.inf) * (2 / highest_harmonic(self.approximant)) ** (8 / 3)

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
        frequency = np.outer([1, 1 + _TWIN_OFFSET], steps)
        strain = self.strain(binaries, frequency.T.ravel()).reshape(len(binaries), len(steps), 2)
        powers = [frequency, frequency ** (7 / 6) * SCALE, frequency ** (-5 / 3), 1 / frequency]
        waves, phase_error = np.empty((len(binaries), 4, len(steps))), np.empty(len(binaries))
        seconds = binaries.total_mass * SOLAR_MASS_SECONDS
        unwrap_phases(strain, seconds, binaries.symmetric_ratio, powers, _TWIN_OFFSET, waves, phase_error)
        waves = waves[:, :, ::substeps]
        if substeps < _MOST_SUBSTEPS and (too_bent := phase_error > _MOST_PHASE_ERROR).any():
            waves[too_bent] = self._unwrapped(binaries[too_bent], nodes, 2 * substeps)
        return waves

    def strain(self, binaries: Binaries, frequency: Array) -> Array:
        """Return LALSimulation's plus polarization, at 1 Mpc, for each binary.

        A parameter that the model does not take is left out. Saying so is the caller's task.
        """
        return self._up_to_the_cutoff(plus_polarizations, binaries, frequency, 1)[:, 0]

    def squared_amplitudes(self, binaries: Binaries, grid: Grid) -> Array:
        """Return the (N, nodes) squares of the waves' amplitudes. Weighted by the grid, their sum goes as SNR^2."""
        return np.abs(self.strain(binaries, grid.frequency) * SCALE * grid.frequency ** (7 / 6)) ** 2

    def polarizations(self, binaries: Binaries, frequency: Array) -> Array:
        """Return the (N, 2, frequencies) plus and cross polarizations, with `long_asc_nodes` taken as zero."""
        return self._up_to_the_cutoff(both_polarizations, binaries, frequency, 2)

    def _up_to_the_cutoff(
        self, make: Callable[[str, Binaries, Array], Iterable[Array]], binaries: Binaries, frequency: Array, parts: int
    ) -> Array:
        """Return (N, parts, frequencies) waveforms that stop where PyCBC's do. One that stops before them is zero."""
        binaries, shape = self.completed(binaries), (-1, parts, len(frequency))
        heard = self.has_signal(binaries, frequency[0])
        own = binaries if heard.all() else binaries[heard]
        made = filled(self.approximant, own, make(self.approximant, own, frequency), parts * len(frequency))
        if own is binaries:
            strain = made.reshape(shape)
        else:
            strain = np.zeros((len(binaries), *shape[1:]), complex)
            strain[heard] = made.reshape(shape)
        cutoff = cutoff_frequency(self.approximant, binaries)
        if cutoff.min(initial=np.inf) < frequency[-1]:
            strain *= frequency < cutoff[:, None, None]
        return strain

    def up_to_the_end_of(self, binaries: Binaries) -> Self:
        """Return the model with its band ending where the last of some waveforms does, so that no node is wasted."""
        end = max(float(cutoff_frequency(self.approximant, binaries).max()), NARROWEST_BAND * self.f_low)
        return replace(self, f_high=end) if end < self.f_high else self

    def dominant(self) -> Self:
        """Return the model's kin without higher modes and precession, whose phase the tree can differentiate."""
        if not has_higher_modes(self.approximant) and not SPIN1X.is_taken_by(self.approximant):
            return self
        base, tides = (
            "IMRPhenomXAS" if "PhenomX" in self.approximant else "IMRPhenomD",
            self.approximant.partition("_NRT"),
        )
        seconds = self.max_duration and self._quadrupole_duration
        return replace(self, approximant=base + "".join(tides[1:]), max_duration=seconds)

    def loudness(self, power: Array) -> Array:
        """Return SNRs at 1 Gpc, given sums of the squared amplitudes of waves, weighted by shares of the band."""
        return 2 * np.sqrt(power * self.sensitivity.total) / SCALE / 1000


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
