"""LALSimulation's own waveforms, and their derivatives, at the points of a chart."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ...arrays import Array
from ...space.chart import CUBE, PIECE, Chart
from ...space.cubes import INSET, MASS_AXES
from ...space.parameters import LONG_ASC_NODES
from ...waves.sensitivity import Grid
from ...waves.templates import Templates
from ...waves.waveform import SCALE, SignalModel
from .nodes import Nodes

PILOT = 128  # signals are enough to choose the nodes by
_DENSE = 768  # frequencies against which nodes are checked
_NODE_COUNTS = (48, 64, 96, 128, 192, 256)  # that are tried, the fewest first
_NORM_ERROR = 0.006  # rms, of a squared norm; harmonics that beat between nodes spoil that and matches alike
_NEIGHBORS = 0.95  # the nodes reach down to this share of the lowest start, for the templates next door
_BATCH = 4096  # waveforms that are made at once
_SMALL_CHANGE = 0.1  # up to which two terms of the logarithm's series are as good as all
_STEP = 1e-6  # of a difference, in the cube


@dataclass(frozen=True)
class Sampler:
    """A model's waveforms at some nodes. The last axis of the chart must be the angle of polarization."""

    model: SignalModel
    chart: Chart
    nodes: Nodes

    @classmethod
    def fit(cls, model: SignalModel, chart: Chart, pilot: Array) -> Self:
        """Take as few nodes as the signals at some points need."""
        f_start = model.start_frequency(chart.binaries(pilot))
        lowest = max(_NEIGHBORS * f_start.min(), model.f_low)
        dense = Grid(model.sensitivity, np.geomspace(lowest, model.f_high, _DENSE))

        def power_on(grid: Grid) -> Array:
            return np.abs(_samples(model, chart, pilot, grid.frequency)) ** 2 * grid.positive_weights(f_start) + 1e-300

        power = power_on(dense)
        norms = power.sum(axis=1)
        for count in _NODE_COUNTS:
            nodes = Nodes.of(model.sensitivity, dense.frequency, power / norms[:, None], count)
            if np.std(power_on(nodes.grid).sum(axis=1) / norms) < _NORM_ERROR:
                break
        return cls(model, chart, nodes)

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
        for name, rows in templates.by_approximant():
            samples[rows] = replace(self.model, approximant=name).strain(templates.binaries[rows], frequency)
        waves = self.nodes.waves(samples * (SCALE * frequency ** (7 / 6)))
        return waves, self.nodes.filters(waves, templates.f_lower, templates.f_final)

    def start_frequency(self, points: Array) -> Array:
        """Return where the templates at some points begin."""
        return self.model.start_frequency(self.chart.binaries(points))

    def tangents(self, points: Array) -> "Tangents":
        """Return the waveforms at some points, each in its own band, with their derivatives."""
        grid, axes = self.nodes.grid, self.chart.axes
        free = np.array([piece.free for piece in self.chart.pieces])[points[:, PIECE].astype(int)]
        # Each point, and then a step along every axis that has a width: the last first, since it takes no call.
        order = np.arange(axes)[::-1]
        steps = np.where(points[:, CUBE] > 0.5, -_STEP, _STEP)[:, order]
        stepped = np.repeat(points[:, None], axes + 1, axis=1)
        stepped[:, :, CUBE][:, :, MASS_AXES] = points[:, None, CUBE][:, :, MASS_AXES].clip(INSET, 1 - INSET)
        stepped[:, 1:, CUBE][:, np.arange(axes), order] += steps
        wanted = np.column_stack([np.ones(len(points), bool), free[:, order]])
        samples = np.zeros((*wanted.shape, len(self.nodes)), complex)
        samples[wanted] = self.samples(stepped[wanted])

        root = np.sqrt(grid.positive_weights(self.start_frequency(points)))
        samples *= root[:, None]
        samples /= np.linalg.norm(samples[:, :1], axis=2, keepdims=True) + 1e-300
        unit = samples[:, 0]
        shift = 1j * unit * (grid.frequency - np.abs(unit) ** 2 @ grid.frequency[:, None])
        shift /= np.linalg.norm(shift, axis=1, keepdims=True) + 1e-300
        # The logarithm keeps a phase that turns fast along an axis from leaking into the amplitude.
        ratio = np.divide(samples[:, 1:], unit[:, None], out=np.ones_like(samples[:, 1:]), where=unit[:, None] != 0)
        change = np.where(wanted[:, 1:, None], ratio - 1, 0)
        change = np.where(np.abs(change) < _SMALL_CHANGE, change - change**2 / 2, change)
        derivatives = (change * unit[:, None] / steps[:, :, None])[:, order]
        return Tangents(root, unit, shift, _flattened(derivatives, unit, shift))


@dataclass(frozen=True)
class Tangents:
    """Whitened waveforms, with their changes as real vectors in which half the squared length is the mismatch."""

    root: Array  # (N, nodes) square roots of the weights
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
    new = np.ones(len(points), bool)
    new[1:] = (points[1:, :-1] != points[:-1, :-1]).any(axis=1)
    both = model.polarizations(chart.binaries(points[new]), frequency) * (SCALE * frequency ** (7 / 6))
    angle, call = 2 * np.interp(points[:, -1:], (0, 1), chart.pieces[0].limits[LONG_ASC_NODES]), np.cumsum(new) - 1
    return np.cos(angle) * both[call, 0] + np.sin(angle) * both[call, 1]
