"""A model's own waveforms, and their derivatives, at the points of a chart."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ...arrays import Array
from ...space.chart import CUBE, PIECE, Chart
from ...space.parameters import LONG_ASC_NODES
from ...waves.sensitivity import Grid
from ...waves.templates import Templates
from ...waves.waveform import SCALE, SignalModel
from .nodes import IMAG, REAL, Nodes
from .search import add_pulls

PILOT = 64  # signals are enough to choose the nodes by
_DENSE = 768  # frequencies against which nodes are checked
_NODE_COUNTS = (48, 64, 96, 128, 192, 256)  # that are tried, the fewest first
_SPARE_SPACING = 1.1  # so that a band of just under 2^n times the nodes does not take twice the frequencies
_NORM_ERROR = 0.006  # rms, of a squared norm; harmonics that beat between nodes spoil that and matches alike
_NEIGHBORS = 0.95  # the nodes reach down to this share of the lowest start, for the templates next door
_BATCH = 4096  # waveforms that are made at once
# A derivative is a difference over a good part of a template's radius. A shorter one would see only the fastest ripple
# on a waveform, such as a faint harmonic or the noise of an integrator, and no template would move far.

_STEP_MISMATCH = 0.25  # of the bank's
_FIRST_STEP, _LONGEST_STEP = 1e-3, 0.25  # in the cube
_STEP_TRIALS, _STEP_PILOT = 3, 12  # the rounds in which the steps are found, and the points at which they are tried
_SMALL_CHANGE = 0.7  # of a sample, up to which its logarithm is used


@dataclass(frozen=True)
class Sampler:
    """A model's waveforms at some nodes."""

    model: SignalModel
    chart: Chart
    nodes: Nodes
    steps: Array  # (axes,) of the differences that stand for derivatives

    @classmethod
    def fit(cls, model: SignalModel, chart: Chart, pilot: Array, mismatch: float) -> Self:
        """Take as few nodes as the signals at some points need, and steps that suit a bank's `mismatch`."""
        f_start = model.start_frequency(chart.binaries(pilot))
        lowest = max(_NEIGHBORS * f_start.min(), model.f_low)
        dense = Grid(model.sensitivity, np.geomspace(lowest, model.f_high, _DENSE))

        def power_on(grid: Grid) -> Array:
            return np.abs(_samples(model, chart, pilot, grid.frequency)) ** 2 * grid.positive_weights(f_start) + 1e-300

        power = power_on(dense)
        norms = power.sum(axis=1)
        for count in _NODE_COUNTS:
            # A model that has only even frequencies is asked for little more than are used.
            enough = 2.0 ** np.floor(np.log2(_SPARE_SPACING * (model.f_high - lowest) / count))
            spacing = 0.0 if model.takes_any_frequencies else min(max(enough, model.spacing), model.widest_spacing)
            nodes = Nodes.of(model.sensitivity, dense.frequency, power / norms[:, None], count, spacing)
            if np.std(power_on(nodes.grid).sum(axis=1) / norms) < _NORM_ERROR:
                break
        sampler, points = cls(model, chart, nodes, np.full(chart.axes, _FIRST_STEP)), pilot[:_STEP_PILOT]
        waves = sampler.waves(points)
        for _ in range(_STEP_TRIALS):
            slopes = np.median(np.linalg.norm(sampler.tangents(points, waves).jacobian, axis=2), axis=0)
            steps = np.sqrt(2 * _STEP_MISMATCH * mismatch) / (slopes + 1e-300)
            sampler = replace(sampler, steps=np.minimum(steps, _LONGEST_STEP))
        return sampler

    def samples(self, points: Array) -> Array:
        """Return (N, nodes) strain times f^(7/6). Neighboring rows that differ in polarization alone share a call."""
        return _samples(self.model, self.chart, points, self.nodes.grid.frequency)

    def waves(self, points: Array) -> Array:
        """Return the waves at any number of points."""
        parts = np.array_split(points, len(points) // _BATCH + 1)
        return np.concatenate([self.nodes.waves(self.samples(part)) for part in parts])

    def foreign(self, templates: Templates) -> tuple[Array, Array]:
        """Return the waves and the filters of templates of any model and band."""
        frequency = self.nodes.grid.frequency
        samples = np.empty((len(templates), len(frequency)), complex)
        for model, rows in templates.by_model(self.model):
            samples[rows] = model.strain(templates.binaries[rows], frequency)
        waves = self.nodes.waves(samples * (SCALE * frequency ** (7 / 6)))
        return waves, self.nodes.filters(waves, templates.f_lower, templates.f_final)

    def start_frequency(self, points: Array) -> Array:
        """Return where the templates at some points begin."""
        return self.model.start_frequency(self.chart.binaries(points))

    def tangents(self, points: Array, waves: Array) -> "Tangents":
        """Return the waves at some points, each in its own band, with their derivatives."""
        grid, axes, f_start = self.nodes.grid, self.chart.axes, self.start_frequency(points)
        free = np.array([piece.free for piece in self.chart.pieces])[points[:, PIECE].astype(int)]
        steps = np.where(points[:, CUBE] > 0.5, -self.steps, self.steps)
        stepped = np.repeat(points[:, None], axes, axis=1)
        stepped[:, :, CUBE][:, np.arange(axes), np.arange(axes)] += steps
        root, filters = np.sqrt(grid.positive_weights(f_start)), self.nodes.filters(waves, f_start)
        point, axis = np.nonzero(free)

        unit = self.whitened(waves, root)
        unit /= np.linalg.norm(unit, axis=1, keepdims=True) + 1e-300
        shift = 1j * unit * (grid.frequency - np.abs(unit) ** 2 @ grid.frequency[:, None])
        shift /= np.linalg.norm(shift, axis=1, keepdims=True) + 1e-300
        change = np.zeros((*free.shape, len(self.nodes)), complex)
        change[point, axis] = (
            self.whitened(aligned(self.waves(stepped[free]), filters[point]), root[point]) - unit[point]
        )
        # The logarithm keeps a phase that turns fast along an axis from leaking into the amplitude.
        is_small = np.abs(change) < _SMALL_CHANGE * np.abs(unit[:, None])
        ratio = np.divide(change, unit[:, None], out=np.zeros_like(change), where=is_small)
        change = np.where(is_small, np.log1p(ratio) * unit[:, None], change)
        return Tangents(root, filters, unit, shift, _flattened(change / steps[:, :, None], unit, shift))

    def whitened(self, waves: Array, root: Array) -> Array:
        """Return the samples of some waves, or of sums of waves, times the roots of their weights."""
        return (waves[:, REAL, : len(self.nodes)] + 1j * waves[:, IMAG, : len(self.nodes)]) * root


def aligned(waves: Array, filters: Array) -> Array:
    """Return each wave with unit norm, at the time and the phase at which it matches the filter in its row best."""
    rows, sums = np.arange(len(waves)), np.zeros_like(waves)
    add_pulls(waves, rows, rows, np.ones(len(rows)), filters, sums)
    return sums


@dataclass(frozen=True)
class Tangents:
    """Whitened waveforms, with their changes as real vectors in which half the squared length is the mismatch."""

    root: Array  # (N, nodes) square roots of the weights
    filters: Array
    unit: Array  # (N, nodes) complex unit vectors
    shift: Array  # the directions in which time moves them
    jacobian: Array  # (N, axes, 2 x nodes)

    def flattened(self, whitened: Array) -> Array:
        """Return the part of (N, nodes) whitened vectors that is no change of norm, phase or time."""
        return _flattened(whitened[:, None], self.unit, self.shift)[:, 0]


def _flattened(changes: Array, unit: Array, shift: Array) -> Array:
    changes = changes - changes @ unit.conj()[:, :, None] * unit[:, None]
    changes -= (changes @ shift.conj()[:, :, None]).real * shift[:, None]
    return np.ascontiguousarray(changes).view(float)


def _samples(model: SignalModel, chart: Chart, points: Array, frequency: Array) -> Array:
    if not (chart.turns.any() and (not model.needs_pycbc or model.trait("turns_by_long_asc_nodes", False))):
        return model.strain(chart.binaries(points), frequency) * (SCALE * frequency ** (7 / 6))
    new = np.ones(len(points), bool)
    new[1:] = (points[1:, :-1] != points[:-1, :-1]).any(axis=1)
    both = model.polarizations(chart.binaries(points[new]), frequency) * (SCALE * frequency ** (7 / 6))
    angle, call = 2 * np.interp(points[:, -1:], (0, 1), chart.pieces[0].limits[LONG_ASC_NODES]), np.cumsum(new) - 1
    return np.cos(angle) * both[call, 0] + np.sin(angle) * both[call, 1]
