"""Knots among a waveform's own evenly spaced samples, for the models that have no others.

The steps with the greatest errors are halved, again and again. Halving keeps each knot a multiple of as large a power
of 2 as its step allows, as `survey` explains that PyCBC needs.
"""

from dataclasses import replace

import numpy as np

from ...arrays import Array
from ...waves.generator import WaveformError
from ...waves.waveform import SCALE
from .even import Even
from .group import TURN, Group
from .lines import Compressed, period_of

_SEGMENTS = (4, 16)  # the samples are those of a segment so many times as long as the template; the second if need be
_HALVED = 0.5  # in each round, the steps with the greatest errors are halved until they hold this share of the sum
_FAINTEST = 1e-3  # of the greatest whitened power, under which no frequency's weight falls, heard or not


def among_samples(template: Group, planned: float, accepted: float) -> Compressed:
    """Compress one template to about a `planned` mismatch. It is an error if the `accepted` one is out of reach."""
    for segments in _SEGMENTS:
        found = _halved(template, Even(template, 1 / (segments * template.segments[0])), planned)
        if found.mismatch <= accepted:
            return found
    raise WaveformError(f"{template} cannot be compressed: more points leave its error at {found.mismatch:.2g}")


def _halved(template: Group, even: Even, planned: float) -> Compressed:
    frequency, spacing = even.frequency, even.frequency[1] - even.frequency[0]
    amplitude, known = np.abs(even.strain), template.known_phase(frequency)[0]
    phase = np.unwrap(np.angle(even.strain) - known) + known
    last = np.flatnonzero(amplitude)[-1]
    phase[last:] = phase[last]
    phase -= TURN * np.rint(phase[-1] / TURN)  # without those turns, the flattest part keeps the most digits
    stored = np.array([amplitude, phase], np.float32)
    tilt = (SCALE * frequency ** (7 / 6)) ** 2 / frequency
    weights = even.whitening**2 + _FAINTEST * tilt * np.max(even.whitening**2 / tilt)
    weights /= 2 * np.sum((even.whitening * amplitude) ** 2)

    first, knots = round(frequency[0] / spacing), np.array([0, len(frequency) - 1])
    while True:
        size, angle = (np.interp(frequency, frequency[knots], values[knots]) for values in stored)
        misses = (size - amplitude) ** 2 + 4 * size * amplitude * np.sin((angle - phase) / 2) ** 2
        errors = np.add.reduceat(weights * misses, knots[:-1])
        # A step keeps a sample inside it, by which the lines are checked.
        worst = np.flatnonzero(np.diff(knots) > 3)
        worst = worst[np.argsort(-errors[worst], kind="stable")]
        if errors.sum() <= planned or errors[worst].sum() <= (1 - _HALVED) * planned:
            break
        worst = worst[: np.searchsorted(np.cumsum(errors[worst]), _HALVED * errors[worst].sum()) + 1]
        knots = np.union1d(knots, _roundest_between(first + knots[worst], first + knots[worst + 1]) - first)

    places = np.concatenate([template.bands[0, :1], frequency[knots[1:-1]], template.bands[0, 1:]])
    inner = stored[:, knots].astype(float)
    for end, beside in ((0, 1), (-1, -2)):  # the band's ends may lie a little beyond the first and the last sample
        beyond = (places[end] - frequency[knots[end]]) / (frequency[knots[end]] - frequency[knots[beside]])
        inner[1, end] += beyond * (float(stored[1, knots[end]]) - stored[1, knots[beside]])
    found = Compressed(places.astype(np.float32), *np.ascontiguousarray(inner, np.float32), 0.0, period_of(places))  # type: ignore[call-arg]
    return replace(found, mismatch=even.mismatch(found.at(frequency)))


def _roundest_between(low: Array, high: Array) -> Array:
    """Return the multiple of the highest power of 2 that lies between each two whole numbers, and not beside them."""
    low, high = low + 1, high - 2
    shift = np.floor(np.log2(low ^ high)).astype(int)
    return high >> shift << shift
