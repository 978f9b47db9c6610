"""The one way to a model's waveforms and durations, whether LALSimulation or PyCBC makes them.

Every model gives evenly spaced frequencies, as a search asks for them. The usual ones of LALSimulation also give any
frequencies, which is far faster where only a few dozen are wanted.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from ..arrays import Array
from ..space.binaries import Binaries
from ..space.lal_names import LAL_OPTIONS, READ_BY_PYCBC, is_made_by_lal
from ..space.parameters import F_REF, LONG_ASC_NODES, PARAMETERS, POLARIZATION, parameter_named
from . import lal_calls, pycbc_calls
from .duration import made_positive, pycbc_durations
from .lal_calls import both_polarizations, plus_polarizations
from .models import (
    cutoff_frequency,
    highest_start,
    is_timed_by_pycbc,
    takes_any_frequencies,
)
from .own_parameters import OwnParameters
from .sensitivity import NoiseCurve, Sensitivity

SAMPLES_AT_ONCE = 2**18  # of evenly spaced waveforms
_STEPS_TO_F_LOW, _FEWEST_STEPS = 16, 128  # of `Generator.spacing`: from 0 Hz, and through the band
_FEWEST_STEPS_TO_F_LOW = 8  # of any spacing
_SEGMENT, _SHORTEST_SEGMENT = 4, 64  # that hold a waveform: times its usual duration, and in periods of f_low


class WaveformError(RuntimeError):
    """A model gave no usable waveform. The message holds the parameters."""


class Measurements(Protocol):
    """What has been measured of models that are not known by name; see `traits.py`."""

    @property
    def chirp_time_shift(self) -> float:
        """The most by which a model's own parameters change a chirp time, as a share of it."""

    def spacing_for_echoes(self, approximant: str) -> float:
        """Return the widest spacing in Hz at which a model's signals can be matched with the config's templates."""

    def of(self, approximant: str) -> Any:
        """Return one model's `Traits`."""


@dataclass(frozen=True, eq=False)
class Generator:
    """A waveform model, with a band and a noise curve."""

    noise: NoiseCurve
    approximant: str = "IMRPhenomD"
    f_low: float = 15.0
    f_high: float = 1024.0
    max_duration: float | None = None
    f_ref: float | None = None  # f_low if not set
    snr_kept: float | None = None
    sample_rate: float | None = None  # in Hz, of a search's SNR; no match depends on it, but the recovered SNR does
    own: OwnParameters = field(default_factory=OwnParameters)
    measured: Measurements | None = None  # without them, a model that is not known by name is taken to be the worst

    @cached_property
    def sensitivity(self) -> Sensitivity:
        """The noise curve, integrated over the band."""
        return Sensitivity(self.noise, self.f_low, self.f_high)

    def __getstate__(self) -> dict[str, Any]:
        """Leave out the integrals, which a worker makes sooner than a driver could send them."""
        return {name: value for name, value in vars(self).items() if name != "sensitivity"}

    @property
    def needs_pycbc(self) -> bool:
        """Whether it takes PyCBC to make the waveforms."""
        return not is_made_by_lal(self.approximant) or any(name in self.own.fixed for name in READ_BY_PYCBC)

    @property
    def is_in_time(self) -> bool:
        """Whether PyCBC's filter makes them in the time domain, and so at the search's sample rate."""
        return self.needs_pycbc and pycbc_calls.is_in_time(self.approximant)

    @property
    def has_own_parameters(self) -> bool:
        """Whether the waveforms may depend on a parameter that is not declared."""
        return any(self.needs_pycbc or name in LAL_OPTIONS for name in self.own.names)

    @property
    def takes_any_frequencies(self) -> bool:
        """Whether waveforms are made at just the frequencies that are wanted, which is several times as fast.

        Some models then drop the parameters that are their own, so only the declared ones go this way.
        """
        return takes_any_frequencies(self.approximant) and not self.has_own_parameters

    def trait(self, name: str, otherwise: Any) -> Any:
        """Return one of the model's `Traits`, or a safe value if it cannot be measured."""
        return getattr(self.measured.of(self.approximant), name) if self.measured else otherwise

    def completed(self, binaries: Binaries) -> Binaries:
        """Return binaries with just the columns that shape this model's waveforms, f_ref among them if it does."""
        taken = binaries.trimmed().as_taken_by(self.approximant).referred_to(self.f_ref or self.f_low)
        always = [name for name in self.own.ranged if self.needs_pycbc or parameter_named(name).is_models_own]
        columns = {name: taken.column(name) for name in always}
        if self.needs_pycbc and self.f_ref:  # nothing says which of its parameters depend on it
            columns[F_REF.name] = np.where((own := binaries.column(F_REF.name)) > 0, own, self.f_ref)
        return taken.changed(**columns) if columns else taken

    def has_signal(self, binaries: Binaries, f_lower: Array | None = None) -> Array:
        """Tell which binaries have any waveform above `f_lower`, or above `f_low`. PyCBC cannot make the others."""
        return highest_start(self.approximant, binaries) > (self.f_low if f_lower is None else f_lower)

    def strain(self, binaries: Binaries, frequency: Array) -> Array:
        """Return the plus polarization, at 1 Mpc, for each binary.

        A parameter that the model does not take is left out. Saying so is the caller's task. Unless the model takes any
        frequencies, each gets the value at the nearest multiple of a spacing such as `spacing`.
        """
        if not self.takes_any_frequencies:
            return self._at_the_nearest(binaries, frequency, both=False)[:, 0]
        return self._up_to_the_cutoff(plus_polarizations, binaries, frequency, 1)[:, 0]

    def polarizations(self, binaries: Binaries, frequency: Array) -> Array:
        """Return the (N, 2, frequencies) plus and cross polarizations, with `long_asc_nodes` taken as zero."""
        if not self.takes_any_frequencies:
            return self._at_the_nearest(binaries.changed(**{LONG_ASC_NODES.name: 0.0}), frequency, both=True)
        return self._up_to_the_cutoff(both_polarizations, binaries, frequency, 2)

    def from_f_low(self, binaries: Binaries, spacing: float) -> Array:
        """Return the (N, teeth) plus polarizations over the whole band."""
        return self._over_the_band(binaries, spacing, both=False)[:, 0]

    def evenly_spaced(
        self,
        binaries: Binaries,
        spacing: float,
        f_lower: Array,
        f_final: Array,
        teeth: slice,
        *,
        both: bool = False,
        made_at: float | None = None,
    ) -> Array:
        """Return (N, 1, teeth) waveforms at some multiples of a spacing, as PyCBC makes them, at 1 Mpc.

        With `both`, the cross polarization follows the plus. A model that PyCBC makes is asked for the spacing
        `made_at`, or for the widest that it is known to take.
        """
        angles = (-binaries.column(POLARIZATION.name)).tolist()
        if self.needs_pycbc:
            made = self._by_pycbc(binaries, spacing, f_lower, f_final, teeth.stop, both or any(angles), made_at)
        else:
            own = self.completed(binaries)
            made = lal_calls.evenly_spaced(self.approximant, own, spacing, f_lower, f_final, self.own.fixed)
        length = teeth.stop - teeth.start

        def end_to_end(pair: Any, angle: float) -> Array:
            if not both:
                return (lal_calls.turned(*pair, angle) if angle else pair[0])[teeth]  # type: ignore[call-arg]
            plus, cross = (part[teeth] for part in pair)
            return np.concatenate([plus, np.zeros(length - len(plus)), cross])

        strain = filled(self.approximant, binaries, map(end_to_end, made, angles), (1 + both) * length)
        return strain.reshape(len(binaries), 1 + both, length)

    @property
    def spacing(self) -> float:
        """A power of 2, in Hz, whose multiples are enough to choose a few dozen frequencies among."""
        widest = min(self.f_low / _STEPS_TO_F_LOW, (self.f_high - self.f_low) / _FEWEST_STEPS)
        return float(2.0 ** np.floor(np.log2(widest)))

    @property
    def widest_spacing(self) -> float:
        """A power of 2, in Hz, past which the model's amplitude cannot be followed, or its echoes told apart."""
        for_echoes = self.measured.spacing_for_echoes(self.approximant) if self.measured else np.inf
        return float(2.0 ** np.floor(np.log2(min(for_echoes, self.f_low / _FEWEST_STEPS_TO_F_LOW))))

    def teeth(self, spacing: float) -> slice:
        """Return the multiples of a spacing that lie in the band."""
        return slice(*(int(np.ceil(end / spacing)) for end in (self.f_low, self.f_high)))

    def edges_at(self, spacing: float) -> Array:
        """Return the frequencies between which each of those stands for the band."""
        teeth = self.teeth(spacing)
        return np.concatenate([[self.f_low], (np.arange(teeth.start + 1, teeth.stop) - 0.5) * spacing, [self.f_high]])

    def weights_at(self, spacing: float) -> Array:
        """Return the share of an inspiral's squared SNR that each stands for, so that narrow lines count in full."""
        return np.maximum(np.diff(self.sensitivity.power_below(np.log(self.edges_at(spacing)))), 0)

    def resolving_spacing(self, binaries: Binaries) -> Array:
        """Return for each binary a power of 2, in Hz, whose period holds its waveform with room to spare."""
        start = np.full(len(binaries), float(self.f_low))
        usual = made_positive(self.approximant, pycbc_durations(self.approximant, binaries, start), binaries, start)
        return 2.0 ** -np.ceil(np.log2(np.maximum(_SEGMENT * usual, _SHORTEST_SEGMENT / self.f_low)))

    def signed_durations(self, binaries: Binaries, f_lower: Array) -> Array:
        """Return the seconds that PyCBC gives each template without making it. They may be negative.

        Where PyCBC has none, they are those of IMRPhenomD, or of TaylorF2 for a model without a merger.
        """
        if not self.needs_pycbc or not len(binaries):
            return pycbc_durations(self.approximant, binaries, f_lower)
        stated = self.for_each(pycbc_calls.stated_duration, binaries, f_lower)
        return pycbc_durations(self.approximant, binaries, f_lower) if np.isnan(stated).any() else stated

    def durations(self, binaries: Binaries, f_lower: Array) -> Array:
        """Return the same, with an estimate in place of any that is not positive."""
        return made_positive(self.approximant, self.signed_durations(binaries, f_lower), binaries, f_lower)

    def is_timed_by_pycbc(self, binaries: Binaries) -> bool:
        """Tell, by the first of some binaries, whether PyCBC's filter knows how long the model's templates last."""
        if not self.needs_pycbc:
            return is_timed_by_pycbc(self.approximant)
        start = np.array([self.f_low], float)
        return self.is_in_time or not np.isnan(self.for_each(pycbc_calls.stated_duration, binaries[:1], start)[0])

    def for_each(self, ask: Callable[[pycbc_calls.Row], float | None], binaries: Binaries, f_lower: Array) -> Array:
        """Ask PyCBC for a number about each binary. If it has none for the model, all are NaN."""
        answers: list[float] = []
        try:
            for row in self._rows(binaries, f_lower, self.f_high):
                if (answer := ask(row)) is None:
                    return np.full(len(binaries), np.nan)
                answers.append(answer)
        except RuntimeError as error:
            raise _failure(self.approximant, binaries, len(answers), str(error)) from None
        return np.array(answers)

    def _rows(self, binaries: Binaries, f_lower: Array, f_final: Array | float) -> Iterator[pycbc_calls.Row]:
        """Yield what PyCBC's filter would give the model for each binary."""
        step = 1 / (self.sample_rate or 2 * self.f_high)
        shared = {**self.own.fixed, "approximant": self.approximant, "delta_t": step}
        ends = np.broadcast_to(f_final, len(binaries)).tolist()
        for row, start, end in zip(self.completed(binaries).rows(), f_lower.tolist(), ends, strict=True):
            row.pop(POLARIZATION.name, None)  # a signal's; no template has one
            yield shared | row | {"f_lower": start, "f_final": end}

    def _by_pycbc(
        self, binaries: Binaries, spacing: float, f_lower: Array, f_final: Array, teeth: int, both: bool,
        made_at: float | None,
    ) -> Iterator[Any]:  # fmt: skip
        is_in_time, steps = self.is_in_time, np.full(len(binaries), round(spacing / (made_at or spacing)))
        if not (is_in_time or made_at or self.trait("takes_any_spacing", False)):
            steps = 2 ** np.ceil(np.log2(np.maximum(spacing / self.resolving_spacing(binaries), 1))).astype(int)
        for row, step in zip(self._rows(binaries, f_lower, f_final), steps.tolist(), strict=True):
            if is_in_time:
                pair = pycbc_calls.from_time(row, spacing, teeth, both=both)
            else:
                pair = pycbc_calls.in_frequency(row, spacing / step, both=both)[:, ::step]
            pair[:, : int(np.ceil(row["f_lower"] / spacing))] = 0  # what it has outside its band is no part of it
            yield pair[:, : int(row["f_final"] / spacing) + 1]

    def _over_the_band(self, binaries: Binaries, spacing: float, *, both: bool) -> Array:
        start, end = (np.full(len(binaries), float(each)) for each in (self.f_low, self.f_high))
        return self.evenly_spaced(binaries, spacing, start, end, self.teeth(spacing), both=both)

    def _at_the_nearest(self, binaries: Binaries, frequency: Array, *, both: bool) -> Array:
        spacing = min(self.spacing, self.widest_spacing)
        while not (frequency % (2 * spacing)).any():  # fewer frequencies are made sooner
            spacing *= 2
        teeth = self.teeth(spacing)
        nearest = np.rint(frequency / spacing).astype(int).clip(teeth.start, teeth.stop - 1)
        strain = np.zeros((len(binaries), 1 + both, len(frequency)), complex)
        heard = np.flatnonzero(self.has_signal(binaries))
        for rows in np.array_split(heard, len(heard) * teeth.stop // SAMPLES_AT_ONCE + 1):
            strain[rows] = self._over_the_band(binaries[rows], spacing, both=both)[:, :, nearest - teeth.start]
        return strain * (nearest * spacing / frequency) ** (7 / 6)

    def _up_to_the_cutoff(
        self, make: Callable[[str, Binaries, Array], Iterable[Array]], binaries: Binaries, frequency: Array, parts: int
    ) -> Array:
        """Return (N, parts, frequencies) waveforms that stop where PyCBC's do. One that stops before them is zero."""
        binaries, shape = self.completed(binaries.only(PARAMETERS)), (-1, parts, len(frequency))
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


def filled(approximant: str, binaries: Binaries, made: Iterable[Array], length: int) -> Array:
    """Gather waveforms as a model makes them, padded to one length, or say for which binary it fails."""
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
    raise _failure(approximant, binaries, row, reason)


def _failure(approximant: str, binaries: Binaries, row: int, reason: str) -> WaveformError:
    return WaveformError(f"{approximant} failed at {binaries.describe(row)} ({reason})")
