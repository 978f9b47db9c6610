"""Matches of any waveforms, from their samples on a comb, each with a measure of its own error.

One FFT gives a pair's overlap at every time shift, wrapped around 1 / spacing. What wraps onto the peak is an error. It
is no larger than the overlap half way around from the peak, and it cancels against the signal's norm as far as the two
waveforms are alike.
"""

import numpy as np

from ..arrays import Array
from ..waves.comb import Comb
from .overlaps_loops import peaks_on_comb

# A match is taken to lie within so many of its errors. The highest of many noisy peaks is more often too high.
ERRORS_BELOW, ERRORS_ABOVE = 4.0, 2.5
_TIMES_PER_BANDWIDTH = 8  # the FFT's sample rate, at least; BETWEEN_TIMES in overlaps.c rests on it
_IN_CACHE = 2**16  # complex numbers that are transformed at once


class Overlaps:
    """Signals on a comb, to be matched with templates."""

    def __init__(self, comb: Comb, signals: Array) -> None:
        self.comb, self.signals = comb, signals
        self.at_least = np.zeros(len(signals))  # what each signal's best match so far surely reaches
        self._power_from = np.cumsum(np.abs(signals[:, ::-1]) ** 2, axis=1, dtype=float)[:, ::-1]
        self._times = 1 << max(4, int(np.ceil(np.log2(_TIMES_PER_BANDWIDTH * comb.bandwidth / comb.spacing + 1))))

    def snr_from(self, signal: Array, f_lower: Array) -> Array:
        """Return the share of some signals' SNR that lies above a frequency each."""
        tooth, factor = self.comb.first_tooth(f_lower)
        return np.sqrt(self._power_from[signal, tooth] + (factor - 1) * np.abs(self.signals[signal, tooth]) ** 2)

    def matches(self, templates: Array, f_lower: Array, signal: Array, template: Array) -> tuple[Array, Array]:
        """Return the match and the error of each pair of rows. One that is surely not its signal's best is rough."""
        from scipy.fft import fft

        norm = self.snr_from(signal, f_lower[template]) + 1e-15
        match, error = np.empty((2, len(signal)))
        space = np.empty((max(8, _IN_CACHE // self._times), self._times), np.complex64)
        squares, templates = np.empty(self._times, np.float32), np.ascontiguousarray(templates)
        for start in range(0, len(signal), len(space)):
            some = slice(start, start + len(space))
            products, folded = self.signals[signal[some]] * templates[template[some]].conj(), space[: len(signal[some])]
            folded[:] = 0
            for first in range(0, products.shape[1], self._times):  # folding changes none of the FFT's samples
                teeth = products[:, first : first + self._times]
                folded[:, : teeth.shape[1]] += teeth
            series = fft(folded, overwrite_x=True)
            peaks_on_comb(
                self.signals, templates, signal[some], template[some], series, norm[some], ERRORS_BELOW,
                ERRORS_ABOVE, self.at_least, match[some], error[some], squares,
            )  # fmt: skip
        return match, error
