"""Where the knots go.

Over a step d, a straight line misses h = A exp(i phase) by about |A'' + i A phase''| d^2 / sqrt(720), in rms. So the
knots get a density that goes as the root of that curvature. The error is then the same all over the band, and the
mismatch depends little on the noise curve.
"""

import numpy as np

from ...arrays import Array
from ...space.binaries import SOLAR_MASS_SECONDS, chirp_time
from ...waves.generator import WaveformError
from ...waves.models import highest_harmonic
from .group import Group

_NODES_PER_TURN = 4  # where the phase turns fastest
_NODES_PER_E_FOLD = 24  # more of them, for the amplitude
_MOST_NODES = 2**22  # which take about 1 GB
_RINGDOWN = 150  # how long a merger and a ringdown may last, in total masses
_BEYOND_1PN = 30  # the time that the known phase leaves out is at most about this many v^3 of the Newtonian one
_BY_ECCENTRICITY = 4  # and this many times the square of the eccentricity
_OUTLINE = np.linspace(0, 1, 33)  # the places in ln f at which the density of nodes is set

# PyCBC leaves a hole at each inner knot that is not one of its own frequencies. So a knot is a multiple of a power of
# 2, in Hz, that is as large as its step allows. A segment that holds a template, and lasts 2^n seconds, has them all.
_MULTIPLES_IN_A_STEP = 4
_COARSEST_MULTIPLE = 1.0
_FINENESS_OF_A_SEGMENT = 4  # a template that needs a finer survey than this may need a longer segment too


class Survey:
    """The greatest curvature of some waveforms, at nodes that are close enough to follow their phases.

    `fineness` is a factor on the number of nodes. It is doubled until no count of turns is in doubt.
    """

    def __init__(self, group: Group, fineness: float) -> None:
        self.group, start, end = group, group.bands[:, 0].min(), group.bands[:, 1].max()
        outline = np.log(start) + np.log(end / start) * _OUTLINE
        nodes_below = _running_sum(_node_density(group, np.exp(outline[:-1])) * (outline[1] - outline[0]))
        while True:
            if nodes_below[-1] * fineness > _MOST_NODES:
                raise WaveformError(f"{group} cannot be compressed: its phase turns too often to follow, or jumps")
            log_f = _evenly(nodes_below, outline, int(nodes_below[-1] * fineness) + 4)
            frequency = np.concatenate([[start], np.exp(log_f[1:-1]), [end]])
            amplitude, rest, may_slip = group.followed(frequency)
            if not may_slip.any():
                break
            fineness *= 2
        self.frequency, self.fineness = frequency, fineness

        width, power = np.diff(frequency), np.diff(group.sensitivity.power_below(log_f))
        tilt = frequency ** (7 / 6)
        usual = np.sqrt(_means((amplitude * tilt) ** 2) @ power / power.sum())
        bend = np.diff(np.diff([amplitude, rest + group.known_phase(frequency)]) / width) / _means(width)
        root = np.sqrt((np.hypot(bend[0], bend[1] * amplitude[:, 1:-1]) / usual[:, None]).max(axis=0) * tilt[1:-1])
        self._bent_below = _running_sum(_means(np.concatenate([root[:1], root, root[-1:]])) * width)

    def knots(self, mismatch: float) -> Array:
        """Return frequencies of single precision, from the start to the end, that share out a mismatch evenly."""
        even = _evenly(self._bent_below, self.frequency, int(self._bent_below[-1] / (2 * 720 * mismatch) ** 0.25) + 2)
        segment = self.group.segments.max() * max(1, self.fineness / _FINENESS_OF_A_SEGMENT)
        multiple = 2 ** np.floor(np.log2((even[2:] - even[:-2]) / (2 * _MULTIPLES_IN_A_STEP)))
        multiple = multiple.clip(1 / segment, _COARSEST_MULTIPLE)
        inner = np.unique((np.rint(even[1:-1] / multiple) * multiple).astype(np.float32))
        start, end = self.frequency[[0, -1]]
        return np.concatenate([[start], inner[(inner > start) & (inner < end)], [end]])


def _node_density(group: Group, frequency: Array) -> Array:
    """Return the nodes in an e-fold. A phase turns once in 1 / delay Hz."""
    binaries = group.binaries
    seconds = binaries.total_mass[:, None] * SOLAR_MASS_SECONDS
    unknown = (
        _BEYOND_1PN * np.pi * seconds * frequency + _BY_ECCENTRICITY * binaries.column("eccentricity")[:, None] ** 2
    )
    share = np.where(group.is_smooth[:, None], unknown, (highest_harmonic(group.model.approximant) / 2) ** (8 / 3))
    delay = share * chirp_time(binaries.chirp_mass[:, None], frequency) + _RINGDOWN * seconds
    return _NODES_PER_TURN * delay.max(axis=0) * frequency + _NODES_PER_E_FOLD


def _evenly(below: Array, places: Array, steps: int) -> Array:
    """Divide a running sum into equal steps, and return the places at which they meet."""
    return np.interp(np.arange(steps + 1) * (below[-1] / steps), below, places)


def _running_sum(values: Array) -> Array:
    return np.concatenate([[0], values.cumsum()])


def _means(values: Array) -> Array:
    return (values[..., 1:] + values[..., :-1]) / 2
