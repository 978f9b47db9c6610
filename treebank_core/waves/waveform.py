"""Waveforms as an amplitude and an unwrapped phase at a few frequencies, and where templates start.

A *wave* is a (2, nodes) array: the amplitude times f^(7/6), times `SCALE`, and the phase psi of
h = A exp(-i psi). Where both are smooth, few nodes describe them even where h turns thousands of times between two.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..arrays import Array
from ..space.binaries import SOLAR_MASS_SECONDS, Binaries, chirp_time
from ..space.parameters import BASIC, F_REF, IN_PLANE, SPIN1X
from . import following
from .duration import frequency_for
from .generator import SAMPLES_AT_ONCE, Generator
from .models import (
    cutoff_frequency,
    has_higher_modes,
    has_merger,
    has_one_harmonic,
    highest_harmonic,
    takes_any_frequencies,
)
from .own_parameters import OwnParameters
from .sensitivity import Grid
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
SMOOTH_WITHIN = 1e-4  # the mismatch by which a wave may differ from its waveform; a match is then good to 0.001
_FINER = (1, 4, 16)  # factors on the number of samples, by which a phase that cannot be followed is tried again


@dataclass(frozen=True, eq=False)
class SignalModel(Generator):
    """All that a match depends on besides the two binaries."""

    def is_smooth(self, binaries: Binaries) -> Array:
        """Tell which binaries have a smooth amplitude and phase, so that waves describe them."""
        if self.takes_any_frequencies:
            return has_one_harmonic(self.approximant, binaries)
        # What was measured holds for the region, which has no orientations if it is smooth.
        others = set(binaries.trimmed().columns) - {*BASIC, *self.own.ranged, F_REF.name}
        others |= {spin.name for spin in IN_PLANE}
        is_plain = ~np.any([binaries.column(name) for name in others], axis=0)
        has_late_starts = self.max_duration is not None or self.snr_kept is not None
        is_smooth = self.trait("roughness", np.inf) <= SMOOTH_WITHIN
        is_smooth = is_smooth and not (has_late_starts and self.trait("depends_on_start", True))
        return np.broadcast_to(is_plain & is_smooth, len(binaries))

    def start_frequency(self, binaries: Binaries) -> Array:
        """Return where templates begin, in Hz: `f_low`, or the highest frequency that a rule asks for."""
        start = self.start_by(self.start_rules(binaries))
        late = np.flatnonzero(start > self.f_low)
        latest = cutoff_frequency(self.approximant, binaries[late]) / NARROWEST_BAND
        start[late] = np.maximum(np.minimum(start[late], latest), self.f_low)
        return start

    @property
    def heaviest(self) -> float:
        """The greatest total mass, in solar masses, whose waveform surely spans the narrowest band above `f_low`."""
        return float(cutoff_frequency(self.approximant, Binaries.of(0.5, 0.5))[0]) / (NARROWEST_BAND * self.f_low)

    def start_rules(self, binaries: Binaries) -> Array:
        """Return the (N, rules) frequencies that each rule asks for. They are smooth, and may be under `f_low`."""
        rules = np.empty((len(binaries), 0))
        if self.max_duration is not None:
            capped = frequency_for(
                self.approximant, self.signed_durations, binaries, self.max_duration, self.f_low, self.f_high
            )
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

    def waves(self, binaries: Binaries, grid: Grid, *, slopes: bool = False, checked: bool = False) -> Array:
        """Return (N, 2, nodes) waves.

        With `slopes`, which only a model that takes any frequencies has, two more rows hold their derivatives by ln f.
        If they are `checked`, a wave that does not describe its waveform has no amplitude.
        """
        if not self.takes_any_frequencies:
            waves, roughness = self.followed(binaries, grid)
            waves[checked & (roughness > SMOOTH_WITHIN), 0] = 0
            return waves
        waves = np.empty((len(binaries), 4 if slopes else 2, len(grid.frequency)))
        for start in range(0, len(binaries), _BATCH):
            unwrapped = self._unwrapped(binaries[start : start + _BATCH], grid.frequency, grid.substeps)
            waves[start : start + _BATCH] = unwrapped[:, : waves.shape[1]]
        return waves

    def followed(self, binaries: Binaries, grid: Grid) -> tuple[Array, Array]:
        """Return waves from evenly spaced waveforms, and the mismatch of each wave with its waveform."""
        start, fine = grid.frequency[0], self.grid(grid.frequency[0], fine=True).frequency
        waves, roughness = np.empty((len(binaries), 2, len(grid.frequency))), np.full(len(binaries), np.inf)
        for finer in _FINER:
            spacings = following.spacings_to_follow(binaries, start, self.f_high) / finer
            for spacing in np.unique(spacings[roughness > SMOOTH_WITHIN]).tolist():
                rows, teeth = np.flatnonzero((spacings == spacing) & (roughness > SMOOTH_WITHIN)), self.teeth(spacing)
                frequency = np.arange(teeth.start, teeth.stop) * spacing
                heard = frequency >= start
                frequency, weights = frequency[heard], self.weights_at(spacing)[heard]
                for some in np.array_split(rows, min(len(rows) * teeth.stop // SAMPLES_AT_ONCE + 1, len(rows))):
                    strain = self.from_f_low(binaries[some], spacing)[:, heard] * (SCALE * frequency ** (7 / 6))
                    waves[some], errors = following.followed(strain, binaries[some], frequency, grid.frequency, fine)
                    roughness[some] = errors @ weights / (2 * np.abs(strain) ** 2 @ weights + 1e-300)
        return waves, roughness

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

    def squared_amplitudes(self, binaries: Binaries, grid: Grid) -> Array:
        """Return the (N, nodes) squares of the waves' amplitudes. Weighted by the grid, their sum goes as SNR^2."""
        return np.abs(self.strain(binaries, grid.frequency) * SCALE * grid.frequency ** (7 / 6)) ** 2

    def up_to_the_end_of(self, binaries: Binaries) -> Self:
        """Return the model with its band ending where the last of some waveforms does, so that no node is wasted."""
        end = max(float(cutoff_frequency(self.approximant, binaries).max()), NARROWEST_BAND * self.f_low)
        return replace(self, f_high=end) if end < self.f_high else self

    def dominant(self) -> Self:
        """Return the model if its phase can be followed, and else its `relative`."""
        is_followed = not self.takes_any_frequencies and self.is_smooth(Binaries.of(1, 1))[0]
        return self if is_followed else self.relative()

    def relative(self) -> Self:
        """Return the nearest model that has one harmonic and takes any frequencies, as the tree's metric needs."""
        if not self.takes_any_frequencies:
            usual = "IMRPhenomD" if has_merger(self.approximant) else "TaylorF2"
            name = self.approximant if takes_any_frequencies(self.approximant) else usual
            seconds = self.max_duration and self._quadrupole_duration
            kept = self.max_duration if name == self.approximant else seconds
            return replace(self, approximant=name, max_duration=kept, own=OwnParameters()).relative()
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
