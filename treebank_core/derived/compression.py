"""A template as a few frequencies, between which its amplitude and phase are straight lines.

Over a step d, a straight line misses h = A exp(i phase) by about |A'' + i A phase''| d^2 / sqrt(720), in rms. So the
points, or *knots*, get a density that goes as the root of that curvature, which a *survey* of the waveform measures.
The error is then the same all over the band, and the mismatch depends little on the noise curve.

The plan is not trusted. The waveform is made again between the knots, and the mismatch of the numbers that will be
stored is integrated by Gauss's rule. If it is too large, the template is done again with more points.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array
from ..space.binaries import SOLAR_MASS_SECONDS, Binaries, chirp_time
from ..waves.duration import durations
from ..waves.lal_calls import evenly_spaced
from ..waves.models import highest_harmonic, is_smooth
from ..waves.sensitivity import Sensitivity
from ..waves.templates import Templates
from ..waves.waveform import SCALE, SignalModel, WaveformError, filled

# Shares of the tolerance: the mismatch that is planned, and the most that is accepted. The rest is room for the error
# of the integral, which benchmarks/compression.py measures.
_PLANNED, _ACCEPTED = 0.7, 0.9
_ELSEWHERE = 2.0  # tolerances that the error may reach if every e-fold of the band counts the same, heard or not
_LOST = 5.0  # at this many tolerances the survey has missed something, and more knots alone would not help
_ATTEMPTS = 10
_MOST_NODES = 2**22  # of a survey, which then takes about 1 GB

_NODES_PER_TURN = 4  # of the survey, where the phase turns fastest
_NODES_PER_E_FOLD = 24  # more of them, for the amplitude
_RINGDOWN = 150  # how long a merger and a ringdown may last, in total masses
_BEYOND_1PN = 30  # the time that the 1PN phase leaves out is at most about this many v^3 of the Newtonian one
_MOST_TURN = 2.0  # radians from a node to the next; past pi a turn would be lost
_FAINT = 0.01  # of a waveform's usual amplitude, under which its phase does not matter
_OUTLINE = np.linspace(0, 1, 33)  # the places in ln f at which the survey's density is set

_GAUSS_PLACES, _GAUSS_WEIGHTS = 0.5 + np.sqrt(0.15) * np.array([-1, 0, 1]), np.array([5, 8, 5]) / 18

# PyCBC leaves a hole at each inner knot that is not one of its own frequencies. So a knot is a multiple of a power of
# 2, in Hz, that is as large as its step allows. A segment that holds a template, and lasts 2^n seconds, has them all.
_MULTIPLES_IN_A_STEP = 4
_COARSEST_MULTIPLE = 1.0
_SHORTEST_SEGMENT = 4.0  # seconds; no search uses less
_FINENESS_OF_A_SEGMENT = 4  # a template that needs a finer survey than this may need a longer segment too

# At chosen frequencies, these models give what they give PyCBC at even ones, as the tests check. Some others, such as
# IMRPhenomXO4a, do not quite. Unless the two agree at a few teeth, the mismatch is summed at even frequencies.
_SAME_AT_ANY_FREQUENCIES = re.compile(
    r"SPAtmplt|TaylorF2(Ecc)?|IMRPhenom(D|D_NRTidalv2|XAS|XAS_NRTidalv3|XP|XHM|XPHM|Pv2)"
)
_TEETH, _NO_MISMATCH = 128, 1e-8
_SEGMENTS = 8  # that sum has the frequencies of a segment this many times longer than the template needs


@dataclass(frozen=True)
class Compressed:
    """One template at its knots, in single precision. Between them, h = amplitude exp(i phase) with both linear."""

    frequency: Array  # Hz
    amplitude: Array  # strain per Hz at 1 Mpc
    phase: Array
    mismatch: float  # one minus the overlap with the model's waveform, at the best phase and with no shift in time
    period: float  # the least power of 2, in seconds, at whose harmonics all the inner knots lie


def compress(model: SignalModel, templates: Templates, tolerance: float) -> list[Compressed]:
    """Compress each template over its own band.

    Parameters
    ----------
    model
        Its noise curve and band weight the mismatch. Each template is made with its own approximant.
    templates
        Those to compress.
    tolerance
        The greatest mismatch.

    Raises
    ------
    WaveformError
        If a waveform cannot be made, or cannot be brought within the tolerance.
    """
    found = {}
    for name, rows in templates.by_approximant():
        for row, chirp in zip(rows, _chirps(replace(model, approximant=name), templates.select(rows)), strict=True):
            found[row] = _compressed(chirp, model.sensitivity, tolerance)
    return [found[row] for row in range(len(templates))]


@dataclass(frozen=True)
class _Chirp:
    """One template, and what is known of it before it is made."""

    model: SignalModel
    binary: Binaries
    is_smooth: bool
    band: Array  # its two ends in Hz, rounded down to single precision
    outline: Array  # ln f, from its start to its end
    nodes_below: Array  # how many nodes of a survey lie under each of those
    terms: Array  # the coefficients of f^(-5/3) and 1 / f in its phase
    segment: float  # the shortest that holds it

    def __str__(self) -> str:
        return f"{self.model.approximant} at {self.binary.describe(0)}"

    def strain(self, frequency: Array) -> Array:
        return self.model.strain(self.binary, frequency)[0] * SCALE

    def known_phase(self, frequency: Array) -> Array:
        return (self.terms[0] / np.cbrt(frequency) ** 2 + self.terms[1]) / frequency


def _chirps(model: SignalModel, templates: Templates) -> Iterator[_Chirp]:
    """Plan the surveys of templates that share a model."""
    name, binaries = model.approximant, templates.binaries
    bands = _rounded_down(np.column_stack([templates.f_lower, np.nextafter(templates.ends(), 0)]))
    outlines = np.log(bands[:, :1]) + np.log(bands[:, 1:] / bands[:, :1]) * _OUTLINE
    frequency, seconds = np.exp(outlines), binaries.total_mass[:, None] * SOLAR_MASS_SECONDS
    # A phase turns once in 1 / delay Hz. Of one harmonic, only what the known terms leave must be followed.
    smooth = is_smooth(name, binaries)
    share = np.where(
        smooth[:, None],
        _BEYOND_1PN * np.pi * seconds * frequency + 4 * binaries.column("eccentricity")[:, None] ** 2,
        (highest_harmonic(name) / 2) ** (8 / 3),
    )
    delay = share * chirp_time(binaries.chirp_mass[:, None], frequency) + _RINGDOWN * seconds
    density = _NODES_PER_TURN * delay * frequency + _NODES_PER_E_FOLD
    nodes_below = np.cumsum(density[:, :-1] * np.diff(outlines), axis=1)
    nodes_below = np.column_stack([np.zeros(len(binaries)), nodes_below])
    eta, time = binaries.symmetric_ratio, np.pi * seconds[:, 0]
    terms = -3 / (128 * eta[:, None]) * np.column_stack([time ** (-5 / 3), (3715 / 756 + 55 / 9 * eta) / time])
    segments = 2 ** np.ceil(np.log2(np.maximum(durations(name, binaries, templates.f_lower), _SHORTEST_SEGMENT)))
    for row, known in enumerate(zip(smooth, bands, outlines, nodes_below, terms, segments, strict=True)):
        yield _Chirp(model, binaries[row : row + 1], *known)


def _rounded_down(values: Array) -> Array:
    single = values.astype(np.float32)
    return np.where(single > values, np.nextafter(single, np.float32(0)), single).astype(float)


def _compressed(chirp: _Chirp, sensitivity: Sensitivity, tolerance: float) -> Compressed:
    planned, least = _PLANNED * tolerance, np.inf
    survey = _followed(chirp, sensitivity, 1.0)
    even = (
        None
        if _is_as_pycbc_makes_it(chirp, sensitivity)
        else _Even(chirp, sensitivity, 1 / (_SEGMENTS * chirp.segment))
    )
    for _ in range(_ATTEMPTS):
        found, elsewhere = survey.fitted(survey.knots(planned))
        if even:
            amplitude, phase = (np.interp(even.frequency, found.frequency, y) for y in (found.amplitude, found.phase))
            found = replace(found, mismatch=even.mismatch(SCALE * amplitude * np.exp(1j * phase)))
        excess = max(found.mismatch, elsewhere / _ELSEWHERE) / tolerance
        if excess <= _ACCEPTED:
            return found
        if excess < min(_LOST, least * _PLANNED / _ACCEPTED):
            planned *= _PLANNED / excess
        else:
            survey, planned = _followed(chirp, sensitivity, 2 * survey.fineness), planned * _PLANNED
        least = min(least, excess)
    raise WaveformError(
        f"{chirp} cannot be compressed: more points leave its error at {least * tolerance:.2g}, "
        f"which is not safely under the tolerance of {tolerance:g}"
    )


def _followed(chirp: _Chirp, sensitivity: Sensitivity, fineness: float) -> "_Survey":
    """Return the first survey, of this fineness or more, that does not lose count of the turns."""
    while chirp.nodes_below[-1] * fineness < _MOST_NODES:
        if not (survey := _Survey(chirp, sensitivity, fineness)).may_slip:
            return survey
        fineness *= 2
    raise WaveformError(f"{chirp} cannot be compressed: its phase turns too often to follow, or jumps")


def _is_as_pycbc_makes_it(chirp: _Chirp, sensitivity: Sensitivity) -> bool:
    """Tell whether a model is known to give at chosen frequencies what it gives at even ones, or is seen to."""
    if _SAME_AT_ANY_FREQUENCIES.fullmatch(chirp.model.approximant):
        return True
    if not chirp.is_smooth:
        return False
    comb = _Even(chirp, sensitivity, 2 ** np.floor(np.log2(np.ptp(chirp.band) / _TEETH)))
    return comb.mismatch(chirp.strain(comb.frequency)) < _NO_MISMATCH


class _Even:
    """A waveform at the multiples of a spacing, by the call that PyCBC makes."""

    def __init__(self, chirp: _Chirp, sensitivity: Sensitivity, spacing: float) -> None:
        name, (first, last) = chirp.model.approximant, (int(np.ceil(end / spacing)) for end in chirp.band)
        binary, self.frequency = chirp.model.completed(chirp.binary), np.arange(first, last) * spacing
        made = evenly_spaced(name, binary, spacing, chirp.band[:1], chirp.band[1:], slice(first, last))
        power = np.diff(sensitivity.power_below(np.log((np.arange(first, last + 1) - 0.5) * spacing)))
        self._whitening = np.sqrt(np.maximum(power, 0)) * self.frequency ** (7 / 6)
        self._whitened = filled(name, binary, made, last - first)[0] * SCALE * self._whitening

    def mismatch(self, strain: Array) -> float:
        """Compare it with other strain at the same frequencies."""
        other = strain * self._whitening
        return float(1 - abs(np.vdot(other, self._whitened)) / (np.linalg.norm(other) * np.linalg.norm(self._whitened)))


class _Survey:
    """A waveform at nodes that are close enough to follow its phase from each to the next."""

    def __init__(self, chirp: _Chirp, sensitivity: Sensitivity, fineness: float) -> None:
        self._chirp, self._sensitivity, self.fineness = chirp, sensitivity, fineness
        steps = int(chirp.nodes_below[-1] * fineness) + 4
        places = np.arange(steps + 1) * (chirp.nodes_below[-1] / steps)
        log_f = np.interp(places, chirp.nodes_below, chirp.outline)
        self._frequency = frequency = np.exp(log_f)
        frequency[0], frequency[-1] = chirp.band
        strain, known = chirp.strain(frequency), chirp.known_phase(frequency)
        self._amplitude, wrapped = np.abs(strain), np.angle(strain) - known
        turns = np.rint((wrapped[1:] - wrapped[:-1]) / (2 * np.pi))
        wrapped[1:] -= 2 * np.pi * turns.cumsum()
        heard = self._amplitude > 0  # elsewhere there is no phase, and the nearest stands in
        self._rest = wrapped if heard.all() else np.interp(frequency, frequency[heard], wrapped[heard])

        tilt, width = np.exp(7 / 6 * log_f), frequency[1:] - frequency[:-1]
        power, flat = sensitivity.power_below(log_f), (self._amplitude * tilt) ** 2
        self._size = np.sqrt((power[1:] - power[:-1]) @ (flat[1:] + flat[:-1]) / 2 / (power[-1] - power[0]))
        # Where harmonics cancel, a phase jumps by right. Their delays have a safe bound, so they need no check.
        loud = np.minimum(flat[1:], flat[:-1]) > (_FAINT * self._size) ** 2
        self.may_slip = chirp.is_smooth and (np.abs(self._rest[1:] - self._rest[:-1])[loud] > _MOST_TURN).any()
        both = np.array([self._amplitude, self._rest + known])
        slope = (both[:, 1:] - both[:, :-1]) / width
        bend = (slope[:, 1:] - slope[:, :-1]) * (2 / (width[1:] + width[:-1]))
        root = np.sqrt(np.hypot(bend[0], bend[1] * self._amplitude[1:-1]) * tilt[1:-1] / self._size)
        root = np.concatenate([root[:1], root, root[-1:]])
        self._bent_below = np.concatenate([[0], ((root[1:] + root[:-1]) / 2 * width).cumsum()])

    def knots(self, mismatch: float) -> Array:
        """Return frequencies that share out the error evenly. The inner ones are harmonics of a segment."""
        steps = int(self._bent_below[-1] / (2 * 720 * mismatch) ** 0.25) + 2
        even = np.interp(np.arange(steps + 1) * (self._bent_below[-1] / steps), self._bent_below, self._frequency)
        multiple = 2 ** np.floor(np.log2((even[2:] - even[:-2]) / (2 * _MULTIPLES_IN_A_STEP)))
        segment = self._chirp.segment * max(1, self.fineness / _FINENESS_OF_A_SEGMENT)
        multiple = np.minimum(np.maximum(multiple, 1 / segment), _COARSEST_MULTIPLE)
        inner, (start, end) = (
            np.unique((np.rint(even[1:-1] / multiple) * multiple).astype(np.float32)),
            self._chirp.band,
        )
        return np.concatenate([[start], inner[(inner > start) & (inner < end)], [end]])

    def fitted(self, knots: Array) -> tuple[Compressed, float]:
        """Return the waveform at some knots, and its error if every e-fold counts the same."""
        # Each step between knots is divided into panels, so that Gauss's nodes are as close as the survey's.
        spanned = np.interp(knots, self._frequency, np.arange(len(self._frequency)))
        panels = ((spanned[1:] - spanned[:-1]) / len(_GAUSS_PLACES)).astype(int) + (1 if self._chirp.is_smooth else 2)
        first = np.concatenate([[0], panels.cumsum()])
        edges = np.interp(np.arange(first[-1] + 1), first, knots)
        width = (edges[1:] - edges[:-1])[:, None]
        nodes, lengths = (edges[:-1, None] + width * _GAUSS_PLACES).ravel(), (width * _GAUSS_WEIGHTS).ravel()
        strain = self._chirp.strain(np.concatenate([knots[:1], nodes]))[1:]  # a model's phase counts from the start
        size, angle = np.abs(strain), np.angle(strain)

        counts, starts = panels * len(_GAUSS_PLACES), first[:-1] * len(_GAUSS_PLACES)
        along = (nodes - knots[:-1].repeat(counts)) / (knots[1:] - knots[:-1]).repeat(counts)

        def between(values: Array) -> Array:
            return values[:-1].repeat(counts) + (values[1:] - values[:-1]).repeat(counts) * along

        def around(values: Array) -> Array:
            """Integrate on both sides of each knot, weighted by nearness to it."""
            upper, sums = np.add.reduceat(values * along, starts), np.zeros(len(knots))
            sums[:-1] = np.add.reduceat(values, starts) - upper
            sums[1:] += upper
            return sums

        # A chord lies on one side of its curve. Moving each knot by the mean miss around it centers the line.
        amplitude = np.interp(knots, self._frequency, self._amplitude)
        phase = np.interp(knots, self._frequency, self._rest) + self._chirp.known_phase(knots)
        amplitude += around(lengths * (size - between(amplitude))) / around(lengths)
        loudness = lengths * size**2
        phase += around(loudness * _within_a_turn(angle - between(phase))) / (around(loudness) + 1e-300)
        phase -= 2 * np.pi * np.rint(phase[-1] / (2 * np.pi))  # the flattest part keeps the most digits
        amplitude, phase = (np.maximum(amplitude, 0) / SCALE).astype(np.float32), phase.astype(np.float32)

        line, miss = between(amplitude.astype(float) * SCALE), _within_a_turn(angle - between(phase.astype(float)))
        half_sine = np.sin(miss / 2)
        apart = (size - line) ** 2 + 4 * size * line * half_sine**2
        power, untilt = self._sensitivity.power_below(np.log(edges)), np.cbrt(nodes) * nodes**2
        weights = ((power[1:] - power[:-1])[:, None] * _GAUSS_WEIGHTS).ravel() * untilt
        norms = weights @ size**2, weights @ line**2
        overlap = np.hypot((sum(norms) - weights @ apart) / 2, weights @ (size * line * np.sin(miss)))
        mismatch = 1 - overlap / np.sqrt(norms[0] * norms[1])
        elsewhere = (lengths / nodes * untilt) @ apart / np.log(knots[-1] / knots[0]) / (2 * self._size**2)
        return Compressed(knots.astype(np.float32), amplitude, phase, float(mismatch), _period(knots[1:-1])), elsewhere


def _within_a_turn(angle: Array) -> Array:
    return angle - 2 * np.pi * np.rint(angle / (2 * np.pi))


def _period(frequency: Array) -> float:
    """Return the least power of 2, from 1 up, that makes whole numbers of frequencies of single precision."""
    bits = int(np.bitwise_or.reduce((frequency * 2**32).astype(np.int64), initial=2**32))
    return 2**32 / (bits & -bits)
