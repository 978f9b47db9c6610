"""Straight lines from knot to knot: fitting them to waveforms, and measuring their mismatch by Gauss's rule."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from ...waves.waveform import SCALE
from .group import TURN, Group, within_a_turn
from .survey import Survey

_GAUSS_PLACES, _GAUSS_WEIGHTS = 0.5 + np.sqrt(0.15) * np.array([-1, 0, 1]), np.array([5, 8, 5]) / 18
_LONGEST_PERIOD = 2**46  # seconds; times any frequency, it fits a whole number
_FEWEST_PANELS = 96  # so that the one in which a template starts counts for little


@dataclass(frozen=True)
class Compressed:
    """One template at its knots, in single precision."""

    frequency: Array  # Hz
    amplitude: Array  # strain per Hz at 1 Mpc
    phase: Array
    mismatch: float  # one minus the overlap with the model's waveform, at the best phase and with no shift in time
    period: float  # a power of 2, in seconds, at whose harmonics all the inner knots lie

    def at(self, frequency: Array) -> Array:
        """Return the strain at frequencies in its band."""
        amplitude, phase = (np.interp(frequency, self.frequency, each) for each in (self.amplitude, self.phase))
        return amplitude * np.exp(1j * phase)


def period_of(knots: Array) -> float:
    """Return the least power of 2, in seconds and from 1 up, at whose harmonics all the inner knots lie."""
    bits = int(np.bitwise_or.reduce((knots[1:-1] * _LONGEST_PERIOD).astype(np.int64), initial=_LONGEST_PERIOD))
    return _LONGEST_PERIOD / (bits & -bits)


class Lines:
    """The knots for a planned mismatch, with nodes between them that are as close as the survey's."""

    def __init__(self, survey: Survey, planned: float) -> None:
        self._knots = knots = survey.knots(planned)
        self._period = period_of(knots)
        # Each step is divided into panels, with three nodes in each. Beats leave more than a parabola to integrate.
        spanned = np.diff(np.interp(knots, survey.frequency, np.arange(len(survey.frequency))))
        panels = (spanned / len(_GAUSS_PLACES)).astype(int) + (1 if survey.group.is_smooth.all() else 2)
        panels = np.maximum(panels, round(_FEWEST_PANELS / len(panels)))
        first = np.concatenate([[0], panels.cumsum()])
        edges = np.interp(np.arange(first[-1] + 1), first, knots)
        width, self._log_edges = np.diff(edges)[:, None], np.log(edges)
        self.nodes, self._lengths = (edges[:-1, None] + width * _GAUSS_PLACES).ravel(), (width * _GAUSS_WEIGHTS).ravel()
        self._counts, self._firsts = panels * len(_GAUSS_PLACES), first * len(_GAUSS_PLACES)
        self._along = (self.nodes - knots[:-1].repeat(self._counts)) / np.diff(knots).repeat(self._counts)
        self._power = survey.group.sensitivity.power_below(self._log_edges)

    def fitted(self, group: Group) -> Iterator[tuple[Compressed, float]]:
        """Yield each template's lines, and their error if every e-fold of its band counts the same.

        The second is infinite if the first cannot be trusted.
        """
        nodes, lengths = self.nodes, self._lengths
        size, rest, may_slip = group.followed(nodes)
        angle = rest + group.known_phase(nodes)
        amplitude, phase = self._at_the_knots(size), self._at_the_knots(rest) + group.known_phase(self._knots)
        # A chord lies on one side of its curve. Moving each knot by the mean miss around it centers the line.
        amplitude += self._around(lengths * (size - self._between(amplitude))) / self._around(lengths[None])
        loudness = lengths * size**2
        phase += self._around(loudness * within_a_turn(angle - self._between(phase))) / (
            self._around(loudness) + 1e-300
        )
        turns = TURN * np.rint(phase[:, -1:] / TURN)  # without them, the flattest part keeps the most digits
        amplitude, phase = (np.maximum(amplitude, 0) / SCALE).astype(np.float32), (phase - turns).astype(np.float32)

        line = self._between(amplitude.astype(float) * SCALE)
        miss = within_a_turn(angle - self._between(phase.astype(float))).astype(np.float32)
        both = size * line
        apart = (size - line) ** 2 + 4 * both * np.sin(miss / 2) ** 2
        ends, untilt = np.log(group.bands), nodes ** (7 / 3)
        weights = _weights(self._power, group.sensitivity.power_below(ends))
        total, weights = weights.sum(axis=1), weights * untilt
        real, drawn = np.vecdot(weights, size**2), np.vecdot(weights, line**2)
        overlap = np.hypot((real + drawn - np.vecdot(weights, apart)) / 2, np.vecdot(weights, both * np.sin(miss)))
        mismatch = 1 - overlap / np.sqrt(real * drawn)
        elsewhere = (
            np.vecdot(_weights(self._log_edges, ends), apart * untilt) / np.diff(ends)[:, 0] * total / (2 * real)
        )
        elsewhere[may_slip | ~np.isfinite(mismatch)] = np.inf
        for row, band in enumerate(group.bands.tolist()):
            found = Compressed(*self._cut(band, amplitude[row], phase[row]), float(mismatch[row]), self._period)
            yield found, float(elsewhere[row])

    def _cut(self, band: list[float], *values: Array) -> tuple[Array, Array, Array]:
        """Return the knots, the amplitudes and the phases of the same lines from the start of a band to its end."""
        knots = self._knots
        if band != [knots[0], knots[-1]]:
            knots = np.concatenate([band[:1], knots[(knots > band[0]) & (knots < band[1])], band[1:]])
            values = tuple(np.interp(knots, self._knots, each).astype(np.float32) for each in values)
        return knots.astype(np.float32), values[0], values[1]

    def _at_the_knots(self, values: Array) -> Array:
        """Interpolate between the two nodes that are nearest to each knot."""
        above = self._firsts.clip(1, len(self.nodes) - 1)
        share = (self._knots - self.nodes[above - 1]) / (self.nodes[above] - self.nodes[above - 1])
        return values[:, above - 1] * (1 - share) + values[:, above] * share

    def _between(self, values: Array) -> Array:
        """Draw lines through values at the knots, and return them at the nodes."""
        return values[:, :-1].repeat(self._counts, axis=1) + np.diff(values).repeat(self._counts, axis=1) * self._along

    def _around(self, values: Array) -> Array:
        """Add up values on both sides of each knot, weighted by nearness to it."""
        upper = np.add.reduceat(values * self._along, self._firsts[:-1], axis=1)
        sums = np.zeros((len(values), len(self._knots)))
        sums[:, :-1] = np.add.reduceat(values, self._firsts[:-1], axis=1) - upper
        sums[:, 1:] += upper
        return sums


def _weights(below: Array, ends: Array) -> Array:
    """Return (N, nodes) weights, given an integral up to each panel's edges and up to the (N, 2) ends of the bands."""
    return (np.diff(below.clip(ends[:, :1], ends[:, 1:]))[:, :, None] * _GAUSS_WEIGHTS).reshape(len(ends), -1)
