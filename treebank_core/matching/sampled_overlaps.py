"""Overlaps of signals with given templates, at their peak and at a search's samples in time.

A signal that arrives a time a after a sample has the overlap z(t) = sum over f of s h* exp(2 pi i f (t - a)), and the
search sees that at the multiples of 1 / sample_rate. There is a class for each kind of waveform. In both, a signal has
unit norm over the whole band.
"""

from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..space.binaries import Binaries
from ..waves.comb import Comb
from ..waves.templates import Templates
from ..waves.waveform import SignalModel
from .fitting import POOR
from .match import LARGEST_TIME_STEP, TIME_STEPS
from .overlaps import Overlaps
from .pairs import MOST_HALVINGS, PAIR_ERROR
from .smooth_search import face_on

_PAIRS_AT_ONCE, _SAMPLES_AT_ONCE = 1024, 2**20  # these bound the memory


class SmoothSignals:
    """Signals with a smooth amplitude and phase, for templates that have those too."""

    def __init__(self, model: SignalModel, signals: Binaries, arrival: Array) -> None:
        self._model, self._arrival, self._grid = model, arrival, model.grid(fine=True)
        self._waves = model.waves(face_on(signals), self._grid)
        self._waves[:, 0] /= self.share_above(self._grid.frequency[:1])[:, None] + 1e-300

    def share_above(self, frequency: Array) -> Array:
        """Return the share of each signal's SNR that lies above a frequency."""
        return np.sqrt(np.maximum(np.sum(self._waves[:, 0] ** 2 * self._grid.weights(frequency), axis=1), 0))

    def overlaps(self, signal: Array, templates: Templates, template: Array) -> tuple[Array, Array]:
        """Return the peak of each pair's overlap, and the share of that at its best sample. The pairs are of rows."""
        used, place = np.unique(template, return_inverse=True)
        own, grid = templates.select(used), self._grid
        waves = replace(own, binaries=face_on(own.binaries)).waves(self._model, grid, checked=True)
        weighted = waves[:, 0] * (grid.weights(own.f_lower) - grid.weights(own.f_final))
        weighted /= np.sqrt(np.vecdot(weighted, waves[:, 0]))[:, None] + 1e-300
        found = np.empty((2, len(signal)))
        for start in range(0, len(signal), _PAIRS_AT_ONCE):
            pairs = slice(start, start + _PAIRS_AT_ONCE)
            amplitude, phase = self._waves[signal[pairs]].transpose(1, 0, 2)
            product, phase = amplitude * weighted[place[pairs]], phase - waves[place[pairs], 1]
            found[:, pairs] = self._peaks(product, phase, self._arrival[signal[pairs]])
        return found[0], found[1]

    def _peaks(self, product: Array, phase: Array, arrival: Array) -> tuple[Array, Array]:
        """Maximize |sum(product exp(i (omega t - phase)))|: by a line through the phase, and then Newton's method."""
        weight = np.abs(product) / (np.abs(product).sum(axis=1, keepdims=True) + 1e-300)
        omega = 2 * np.pi * (self._grid.frequency - (weight @ self._grid.frequency)[:, None])
        spread = np.vecdot(weight, omega**2) + 1e-300

        def terms(time: Array) -> Array:
            return product * np.exp(1j * (omega * time[:, None] - phase))

        time, largest = np.vecdot(weight * omega, phase) / spread, LARGEST_TIME_STEP / np.sqrt(spread)
        for _ in range(TIME_STEPS):
            now = terms(time)
            z0, z1, z2 = now.sum(axis=1), np.vecdot(omega, now), np.vecdot(omega**2, now)
            curvature = np.maximum((z0.conj() * z2).real - np.abs(z1) ** 2, spread * np.abs(z0) ** 2 / 2) + 1e-300
            time -= np.clip((z0.conj() * z1).imag / curvature, -largest, largest)
        peak = np.abs(terms(time).sum(axis=1))
        if not (rate := self._model.sample_rate):
            return peak, np.ones(len(peak))
        before = np.floor((time + arrival) * rate) / rate - arrival
        sampled = np.maximum(*(np.abs(terms(each).sum(axis=1)) for each in (before, before + 1 / rate)))
        return peak, np.minimum(sampled / (peak + 1e-300), 1)


class AnySignals:
    """Any signals, on combs whose spacing divides the sample rate. One FFT then gives every sample."""

    def __init__(self, model: SignalModel, signals: Binaries, arrival: Array) -> None:
        self._model, self._signals, self._arrival = model, signals, arrival
        self._comb = self._comb_under(Comb.coarsest(model).spacing / 2)
        self._on_comb = Overlaps(self._comb, self._comb.signals(signals)[0])

    def share_above(self, frequency: Array) -> Array:
        """Return the share of each signal's SNR that lies above a frequency."""
        return self._on_comb.snr_from(np.arange(len(self._signals)), np.minimum(frequency, self._comb.frequency[-1]))

    def overlaps(self, signal: Array, templates: Templates, template: Array) -> tuple[Array, Array]:
        """Return the peak of each pair's overlap, and the share of that at its best sample. The pairs are of rows."""
        found, left, widths = np.empty((3, len(signal))), np.arange(len(signal)), templates.f_final - templates.f_lower
        narrowest = float(widths[template].min(initial=np.inf))
        comb = self._comb_under(Comb.coarsest(self._model, narrowest).spacing / 2)
        for _ in range(MOST_HALVINGS):
            size = _SAMPLES_AT_ONCE // self._times(comb) + 1
            for pairs in (left[start : start + size] for start in range(0, len(left), size)):
                found[:, pairs] = self._on(comb, signal[pairs], templates, template[pairs])
            left, comb = (
                left[(found[2, left] > PAIR_ERROR) & (found[0, left] > POOR)],
                Comb(comb.model, comb.spacing / 2),
            )
        return found[0], found[1]

    def _on(self, comb: Comb, signal: Array, templates: Templates, template: Array) -> tuple[Array, Array, Array]:
        """Return the two results of `overlaps` on one comb, and the error of the first."""
        from scipy.fft import ifft

        (signals, of_signal), (used, of_template) = (
            np.unique(each, return_inverse=True) for each in (signal, template)
        )
        own, pairs = templates.select(used), np.arange(len(signal))
        is_made = comb.spacing == self._comb.spacing
        samples = self._on_comb.signals[signal] if is_made else comb.signals(self._signals[signals])[0][of_signal]
        overlaps, filters = Overlaps(comb, samples), comb.templates(own)
        match, error = overlaps.matches(filters, own.f_lower, pairs, of_template)
        peak = match * overlaps.snr_from(pairs, own.f_lower[of_template])
        if not self._model.sample_rate:
            return peak, np.ones(len(peak)), error
        delays = np.exp(-2j * np.pi * np.outer(self._arrival[signal], comb.frequency)).astype(np.complex64)
        series = ifft(samples * filters[of_template].conj() * delays, self._times(comb), norm="forward")
        return peak, np.minimum(np.abs(series).max(axis=1) / (peak + 1e-300), 1), error

    def _times(self, comb: Comb) -> int:
        """Return the number of samples after which an overlap on a comb repeats."""
        return round((self._model.sample_rate or 2 * self._model.f_high) / comb.spacing)

    def _comb_under(self, spacing: float) -> Comb:
        rate = self._model.sample_rate or 1.0
        return Comb(self._model, rate / 2.0 ** np.ceil(np.log2(rate / spacing)))
