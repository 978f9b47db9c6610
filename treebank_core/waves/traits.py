"""What is measured of a waveform model, on a few binaries of the region, because no model declares it.

`models.py` knows the usual models of LALSimulation by name. These measurements take its place for every other model,
and for any model that is given parameters of its own. Each is made when it is first needed, and gives the same answer
in every process. A model that fails in one is taken to have the less convenient property.
"""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, wraps
from typing import TypeVar

import numpy as np

from ..arrays import Array
from ..space.binaries import Binaries, chirp_time
from ..space.cubes import corner_binaries
from ..space.parameters import LONG_ASC_NODES
from ..space.region import Region
from ..space.signals import on_boundary, uniform_in_log_mass
from .generator import WaveformError
from .waveform import SCALE, SMOOTH_WITHIN, SignalModel

_INSIDE, _ON_THE_BOUNDARY = 8, 24  # binaries with which a model is measured
_FEW = 4  # of those on the boundary, for the measurements that need finely sampled waveforms
_SAME = 1e-6  # the mismatch under which two calls have made the same waveform
_LATE_START = 1.25  # times f_low
_ECHO_CYCLES, _FAINTEST_ECHO = 300, 0.02  # echoes are sought for so many periods of f_low, down to this strength
_ECHO_TEETH = 3  # frequencies in each beat of an echo with its signal
_SHIFT_MARGIN = 1.5  # on the largest shift that was seen

_Trait = TypeVar("_Trait")


def _measured(otherwise: _Trait) -> Callable[[Callable[["Traits"], _Trait]], "cached_property[_Trait]"]:
    def decorate(measure: Callable[["Traits"], _Trait]) -> "cached_property[_Trait]":
        @wraps(measure)
        def safely(traits: "Traits") -> _Trait:
            try:
                return measure(traits)
            except WaveformError:
                return otherwise

        return cached_property(safely)

    return decorate


@dataclass(eq=False)
class RegionTraits:
    """The `Traits` of any model for one config. All variants of a `SignalModel` share it, so each is measured once."""

    model: SignalModel  # as the config gives it
    regions: Mapping[str, Region]  # the ranges in which each of the config's models is used
    _traits: dict[str, "Traits"] = field(default_factory=dict)

    def of(self, approximant: str) -> "Traits":
        """Return one model's."""
        if approximant not in self._traits:
            model = replace(self.model, approximant=approximant, measured=self)
            self._traits[approximant] = Traits(
                model, self.regions.get(approximant, self.regions[self.model.approximant])
            )
        return self._traits[approximant]

    @property
    def chirp_time_shift(self) -> float:
        """The greatest `Traits.chirp_time_shift` of the config's models."""
        return max(self.of(name).chirp_time_shift for name in self.regions)

    def spacing_for_echoes(self, approximant: str) -> float:
        """Return the least `Traits.spacing_for_echoes` of those and of one more."""
        return min(self.of(name).spacing_for_echoes for name in (*self.regions, approximant))


@dataclass(eq=False)
class Traits:
    """One model's."""

    model: SignalModel
    region: Region

    @_measured(otherwise=False)
    def takes_any_spacing(self) -> bool:
        """Whether it gives the same values at frequencies that are too far apart to resolve it.

        A model that passes through the time domain does not, and has to be made in full each time.
        """
        model, binaries = self.model, self._probes[:_FEW]
        for binary in (binaries[[row]] for row in range(len(binaries))):
            fine = model.resolving_spacing(binary)[0]
            coarse = max(model.spacing, 2 * fine)
            made = [self._whitened(binary, coarse, made_at=spacing) for spacing in (coarse, fine)]
            if _mismatch(*made).max() > _SAME:
                return False
        return True

    @_measured(otherwise=np.inf)
    def roughness(self) -> float:
        """The greatest mismatch that comes of describing its waveforms by a smooth amplitude and phase."""
        worst, grid = 0.0, self.model.grid()
        for rows in (slice(_FEW), slice(_FEW, None)):  # the first few mostly settle it
            if worst <= SMOOTH_WITHIN:
                worst = max(worst, float(self.model.followed(self._probes[rows], grid)[1].max()))
        return worst

    @_measured(otherwise=True)
    def depends_on_start(self) -> bool:
        """Whether a later start does more than to leave out the lower frequencies, as for EccentricFD."""
        model, binaries = self.model, self._probes[:_FEW]
        start = min(_LATE_START * model.f_low, (model.f_low + model.f_high) / 2)
        early, late = (self._whitened(binaries, model.spacing, each) for each in (model.f_low, start))
        return bool(_mismatch(early * (late != 0), late).max() > _SAME)

    @_measured(otherwise=False)
    def turns_by_long_asc_nodes(self) -> bool:
        """Whether that angle turns its two polarizations into each other, as in LALSimulation."""
        binaries, eighth = self._probes[-_FEW:].changed(**{LONG_ASC_NODES.name: 0.0}), np.pi / 4
        angles = {LONG_ASC_NODES.name: eighth}, {"polarization": -eighth}
        turned, cross = (self._whitened(binaries.changed(**angle), self.model.spacing) for angle in angles)
        return bool(_mismatch(turned, cross).max() < _SAME)

    @_measured(otherwise=np.inf)
    def spacing_for_echoes(self) -> float:
        """The widest spacing in Hz that tells where a copy of the signal, such as a lensed image, follows it.

        On a coarser comb, two copies that are a whole period apart would seem to match. A copy shows as a peak of the
        autocorrelation of the waveform, which is the Fourier transform of its squared amplitude.
        """
        model = self.model
        if not model.needs_pycbc or self.roughness <= SMOOTH_WITHIN:
            return np.inf
        spacing, longest = 2.0 ** np.floor(np.log2(model.f_low / (2 * _ECHO_CYCLES))), 0.0
        teeth, usual = model.teeth(spacing), np.sqrt(model.weights_at(spacing))
        # A smooth window takes the place of the noise curve, whose lines would ring for seconds.
        window = np.sin(np.pi * np.cumsum(usual**2)) ** 2
        window = np.convolve(window * usual**2, np.hanning(len(window) // 16 + 3), "same") * np.hanning(len(window))
        for row in range(len(self._probes)):
            strain = model.from_f_low(self._probes[[row]], spacing)[0] * SCALE
            power = np.abs(strain) ** 2 * (np.arange(teeth.start, teeth.stop) * spacing) ** (7 / 3) * window
            correlation = np.abs(np.fft.fft(power, 2 * teeth.stop))[: teeth.stop]
            lag = np.flatnonzero(correlation >= _FAINTEST_ECHO * correlation[0])[-1] + 1
            longest = max(longest, lag / (2 * teeth.stop * spacing))
        return 1 / (_ECHO_TEETH * longest)

    @_measured(otherwise=0.0)
    def chirp_time_shift(self) -> float:
        """The share by which its own parameters can change the time that a signal takes to sweep through the band.

        Another chirp mass can make up for that, so a signal's best template may lie so much further from it.
        """
        model = self.model
        ranges = {name: ends for name in model.own.undeclared if np.ptp(ends := model.own.ranged[name])}
        if not ranges or model.takes_any_frequencies:
            return 0.0
        probes, shifts = self._probes, []
        for row in np.argsort(probes.chirp_mass)[:: len(probes) // _FEW]:
            binary = probes[[row]]
            spacing = min(2.0 ** -np.ceil(np.log2(chirp_time(binary.chirp_mass[0], model.f_low))), model.spacing)
            pairs = (Binaries.join(*(binary.changed(**{name: end}) for end in both)) for name, both in ranges.items())
            shifts.append(sum(self._sweep_change(pair, spacing) for pair in pairs))
        return _SHIFT_MARGIN * max(shifts)

    @_measured(otherwise=0.0)
    def call_seconds(self) -> float:
        """How long it takes to make a waveform. Only estimates of time use this, since it differs from run to run."""
        self.model.from_f_low(self._probes[:1], self.model.spacing)
        began = time.process_time()
        self.model.from_f_low(self._probes[-_FEW:], self.model.spacing)
        return (time.process_time() - began) / _FEW

    def _sweep_change(self, pair: Binaries, spacing: float) -> float:
        """Compare two waveforms by the mean time of the lower half of their power, less that of the upper half."""
        (first, second), teeth = self._whitened(pair, spacing), self.model.teeth(spacing)
        overlap, power = first * second.conj(), np.abs(first) ** 2
        newtonian = chirp_time(pair.chirp_mass[0], np.arange(teeth.start, teeth.stop) * spacing)
        middle = int(np.clip(np.searchsorted(np.cumsum(power), 0.5), 2, len(power) - 2))
        halves = slice(middle), slice(middle, None)
        lower, upper = (np.vdot(overlap[half][:-1], overlap[half][1:]) for half in halves)
        early, late = (np.average(newtonian[half], weights=power[half] + 1e-300) for half in halves)
        return float(abs(np.angle(lower * upper.conj())) / (2 * np.pi * spacing) / (early - late))

    @cached_property
    def _probes(self) -> Binaries:
        rng = np.random.default_rng(0)
        drawn = on_boundary(self.region, _ON_THE_BOUNDARY, rng), uniform_in_log_mass(self.region, _INSIDE, rng)
        return Binaries.join(*drawn)

    def _whitened(
        self, binaries: Binaries, spacing: float, f_lower: float | None = None, made_at: float | None = None
    ) -> Array:
        model, teeth = self.model, self.model.teeth(spacing)
        start, end = (np.full(len(binaries), float(each)) for each in (f_lower or model.f_low, model.f_high))
        strain = model.evenly_spaced(binaries, spacing, start, end, teeth, made_at=made_at)[:, 0]
        frequency = np.arange(teeth.start, teeth.stop) * spacing
        strain *= SCALE * frequency ** (7 / 6) * np.sqrt(model.weights_at(spacing)) * (frequency >= (f_lower or 0))
        return strain / (np.linalg.norm(strain, axis=1, keepdims=True) + 1e-300)


def _mismatch(first: Array, second: Array) -> Array:
    """Compare rows with no shift in time."""
    norms = np.linalg.norm(first, axis=1) * np.linalg.norm(second, axis=1)
    return 1 - np.abs(np.vecdot(first, second)) / (norms + 1e-300)


def has_smooth_waveforms(model: SignalModel, region: Region) -> bool:
    """Tell whether every binary of a region has a smooth amplitude and phase, so that polynomials can stand in."""
    return not region.orientation and bool(model.is_smooth(corner_binaries(region)).all())
