"""From a waveform at evenly spaced frequencies to its amplitude and unwrapped phase at a few nodes.

Most models give no waveform at chosen frequencies. But if its phase is smooth, the samples need not resolve it. What
the 1PN terms leave of the phase may still turn many times from one sample to the next, as long as the size of that step
changes by under half a turn. The steps are then followed down from the top of the band, where they are small.
"""

import numpy as np

from ..arrays import Array
from ..space.binaries import SOLAR_MASS_SECONDS, Binaries, chirp_time

_TURN = 2 * np.pi
_BEYOND_1PN = 0.15  # about the most of the Newtonian chirp time that the 1PN terms leave out
_STEPS_TO_THE_START = 32  # the spacing is at most the lowest frequency over this, for the sake of the amplitude
_POINTS = 4  # of an interpolation, which is so by cubics


def known_phase(binaries: Binaries, frequency: Array) -> Array:
    """Return the (N, frequencies) phases psi of h = A exp(-i psi), to the first post-Newtonian order."""
    eta, time = binaries.symmetric_ratio[:, None], np.pi * SOLAR_MASS_SECONDS * binaries.total_mass[:, None]
    newtonian, first = time ** (-5 / 3) * frequency ** (-5 / 3), (3715 / 756 + 55 / 9 * eta) / time / frequency
    return 3 / (128 * eta) * (newtonian + first)


def spacings_to_follow(binaries: Binaries, f_low: float, f_high: float) -> Array:
    """Return for each binary a power of 2, in Hz, at which its steps should change by under a radian."""
    bend = _TURN * 8 / 3 * _BEYOND_1PN * chirp_time(binaries.chirp_mass, f_low) / f_low
    widest = min(f_low, f_high - f_low) / _STEPS_TO_THE_START
    return 2.0 ** np.floor(np.log2(np.minimum(bend**-0.5, widest)))


def followed(strain: Array, binaries: Binaries, frequency: Array, nodes: Array, fine: Array) -> tuple[Array, Array]:
    """Describe waveforms by their values at some nodes, and tell how much of them that leaves out.

    Parameters
    ----------
    strain
        (N, frequencies) waveforms times f^(7/6). One may be zero from some frequency on.
    frequency
        Evenly spaced.
    nodes, fine
        Frequencies over the same band: those that are wanted, and those of the test, which are even in their logarithm.

    Returns
    -------
    The (N, 2, nodes) amplitudes and phases; and at each frequency, the squared size of the difference between each
    waveform and what its values at the `fine` nodes give back when they are interpolated.
    """
    amplitude, spacing = np.abs(strain), frequency[1] - frequency[0]
    angle = -np.angle(strain) - known_phase(binaries, frequency)
    last = np.maximum(len(frequency) - 1 - np.argmax(amplitude[:, ::-1] > 0, axis=1), _POINTS - 1)[:, None]
    steps = np.take_along_axis(np.diff(angle), np.minimum(np.arange(len(frequency) - 1), last - 1), axis=1)
    steps = np.unwrap(steps, axis=1)
    middle = np.take_along_axis(steps, last // 2, axis=1)  # the very end may have faded into rounding errors
    steps -= _TURN * np.rint(middle / _TURN)
    rest = np.cumsum(np.hstack([angle[:, :1] % _TURN, steps]), axis=1)
    samples = np.stack([amplitude, rest], axis=1)

    def at(wanted: Array) -> Array:
        places = (wanted - frequency[0]) / spacing
        values = _interpolated(samples, places)
        values[:, 0] = np.maximum(values[:, 0], 0) * ((places <= last) | (last == len(frequency) - 1))
        return values

    waves, back = at(nodes), _interpolated(at(fine), np.log(frequency / fine[0]) / np.log(fine[1] / fine[0]))
    errors = (back[:, 0] - amplitude) ** 2 + 4 * np.abs(back[:, 0]) * amplitude * np.sin((back[:, 1] - rest) / 2) ** 2
    waves[:, 1] += known_phase(binaries, nodes)
    return waves, errors


def _interpolated(values: Array, places: Array) -> Array:
    """Interpolate along the last axis at fractional indices, by Lagrange's formula."""
    first = np.clip(np.floor(places).astype(int) - (_POINTS // 2 - 1), 0, values.shape[-1] - _POINTS)
    result = np.zeros((*values.shape[:-1], len(places)))
    for own in range(_POINTS):
        others = np.delete(np.arange(_POINTS), own)[:, None]
        result += values.take(first + own, axis=-1) * np.prod((places - first - others) / (own - others), axis=0)
    return result
