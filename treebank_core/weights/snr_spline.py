"""ln P(template | signal) as a piecewise cubic in SNR, whose probabilities add up to one at every SNR."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from ..arrays import Array

LEAST_WEIGHT = 1e-30  # stands for zero, so that every logarithm is finite
_CONSTANT_UP_TO = 100.0  # any SNR would do: a louder signal is held at the last breakpoint
_TOLERANCE = 1e-4  # of the sum
_CHECKS = np.linspace(0, 1, 17)  # the places in an interval at which the sum is taken


@dataclass(frozen=True)
class SnrSpline:
    """Breakpoints from 0 up, and (4, intervals, templates) coefficients, as SciPy's `PPoly` takes them."""

    snr: Array
    coefficients: Array

    @classmethod
    def through(cls, snr: Array, weights: Array) -> Self:
        """Join (SNRs, templates) weights, scaled to a sum of one, by curves that do not overshoot."""
        from scipy.interpolate import PchipInterpolator

        weights = weights / weights.max(axis=1, keepdims=True)
        logs = np.log(np.maximum(weights / weights.sum(axis=1, keepdims=True), LEAST_WEIGHT))
        if len(snr) == 1:
            return cls(np.array([0.0, _CONSTANT_UP_TO]), np.concatenate([np.zeros((3, *logs.shape)), logs[None]]))
        if snr[0] > 0:  # GstLAL would extrapolate below the first breakpoint
            snr, logs = np.append(0.0, snr), np.concatenate([logs[:1], logs])
        curves = PchipInterpolator(snr, logs).c.swapaxes(0, 1)
        parts = [part for each in zip(curves, snr, np.diff(snr), strict=False) for part in _normalized(*each)]
        starts, cubics = zip(*parts, strict=True)
        return cls(np.append(starts, snr[-1]), np.stack(cubics, axis=1))

    def at(self, snr: Array) -> Array:
        """Return the (..., templates) probabilities at some SNRs."""
        from scipy.interpolate import PPoly

        return np.exp(PPoly(self.coefficients, self.snr)(np.minimum(snr, self.snr[-1])))


def _normalized(cubics: Array, start: float, width: float) -> Iterator[tuple[float, Array]]:
    """Take the logarithm of their sum off an interval's cubics, in as many parts as a cubic needs to follow it.

    The sum is left just under one, because both readers stop at a ln P over zero.
    """
    powers = np.vander(_CHECKS * width, 4)
    excess = np.log([np.exp(row @ cubics).sum() for row in powers])
    fitted = np.polyfit(_CHECKS * width, excess, 3)
    left = excess - powers @ fitted
    if np.ptp(left) < _TOLERANCE:
        fitted[-1] += 1.1 * max(left.max(), 0)
        yield start, cubics - fitted[:, None]
        return
    half = width / 2
    shift = np.array([[1, 0, 0, 0], [3 * half, 1, 0, 0], [3 * half**2, 2 * half, 1, 0], [half**3, half**2, half, 1]])
    yield from _normalized(cubics, start, half)
    yield from _normalized(shift @ cubics, start + half, half)
