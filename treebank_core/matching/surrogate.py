"""Polynomials that stand in for LALSimulation where millions of waves are needed.

A call costs about 100 microseconds, nearly all of it set-up, and a polynomial under one. Each *patch* is fitted
to a few hundred calls in a box and checked against further calls; one that misses its tolerance is halved.
No reported match comes from a patch.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..arrays import Array
from ..space.binaries import Binaries, component_masses
from ..space.cubes import MASS_AXES, OTHER_AXES, degree_costs
from ..space.parameters import MASSES, Parameter, parameter_named
from ..waves.sensitivity import Grid
from ..waves.tangent import whiten
from ..waves.waveform import SignalModel
from .match import compact
from .polynomials import Patch, Polynomials, design_for

_LINE_POINTS = 8  # along each axis, by which its roughness is found
_TRUNCATION = 0.03  # the share of the tolerance that goes on leaving out small components, and again on small terms
_ROWS_PER_CALL = 4  # a patch is tried only for this many times the calls that it takes


@dataclass(frozen=True, eq=False)
class WavePatch(Patch):
    """A fit of compact waves."""

    error: float  # mean mismatch with LALSimulation at points that the fit did not use
    worst: Array  # the point at which it fits worst


@dataclass(frozen=True, eq=False)
class Fitter:
    """What patches share: the waves to fit, and how well."""

    model: SignalModel
    grid: Grid
    reference_phase: Array
    tolerance: float

    def exact(self, binaries: Binaries) -> Array:
        """Return compact waves from LALSimulation."""
        return compact(self.model.waves(binaries, self.grid), self.reference_phase)

    def fit(self, to_binaries: Callable[[Array], Binaries], costs: Array, low: Array, high: Array) -> WavePatch:
        """Fit the waves of the binaries that a box of variables maps to, given each one's `degree_cost`."""
        design = design_for(tuple(costs.tolist()), tuple((high > low).tolist()))
        points = low + (design.points + 1) / 2 * (high - low)
        waves, weights = self._normalized(to_binaries(points))
        power = weights * waves[:, 0] ** 2
        # Time and phase are free, so take off the line that leaves the least to fit.
        root = np.sqrt(power.mean(axis=0))
        line = np.column_stack([np.ones_like(root), self.grid.frequency])
        waves[:, 1] -= waves[:, 1] @ (np.linalg.pinv(line * root[:, None]) * root).T @ line.T

        count = len(design.orthogonal)
        fitted = design.orthogonal.T @ waves[:count].reshape(count, -1)
        weighted = fitted * np.sqrt(np.concatenate([weights.max(axis=0), power.max(axis=0)]) / (2 * count))
        directions, sizes, _ = np.linalg.svd(weighted[1:], full_matrices=False)
        rank = np.count_nonzero(np.cumsum(sizes[::-1] ** 2) > _TRUNCATION * self.tolerance)
        mixing = np.zeros((len(fitted), rank + 1))
        mixing[0, 0], mixing[1:, 1:] = 1, directions[:, :rank]
        components = mixing.T @ fitted
        # A small component needs few terms. These are still orthogonal ones, so leaving some out keeps the best fit.
        left_out = np.cumsum((mixing[::-1, 1:] * sizes[:rank]) ** 2, axis=0)[::-1]
        mixing[:, 1:] *= left_out > _TRUNCATION * self.tolerance / max(int(rank), 1)
        coefficients = np.triu(design.to_monomials) @ mixing

        errors = (design.terms @ coefficients @ components).reshape(waves.shape) - waves
        mismatches = np.sum(whiten(errors[:, None], waves, weights, self.grid.frequency) ** 2, axis=(1, 2)) / 2
        error = float(max(mismatches[count:].mean(), mismatches[:count].mean()))
        worst = points[mismatches.argmax()]
        return WavePatch(low, high, design, coefficients, components, error, worst)

    def roughness(self, to_binaries: Callable[[Array], Binaries], patch: WavePatch) -> Array:
        """Return how badly a cubic follows the real waves along each axis, through a patch's worst point."""
        places = np.cos(np.linspace(0, np.pi, _LINE_POINTS))
        cubic = np.linalg.qr(np.vander(places, 4))[0]
        roughness = np.full(len(patch.low), -1.0)
        for axis in np.flatnonzero(patch.high > patch.low):
            line = np.tile(patch.worst, (_LINE_POINTS, 1))
            line[:, axis] = patch.low[axis] + (places + 1) / 2 * (patch.high - patch.low)[axis]
            waves, weights = self._normalized(to_binaries(line))
            rest = waves - np.tensordot(cubic @ cubic.T, waves, 1)
            roughness[axis] = np.sum(whiten(rest[:, None], waves, weights, self.grid.frequency) ** 2)
        return roughness

    def _normalized(self, binaries: Binaries) -> tuple[Array, Array]:
        """Return real waves with unit norm, and the weights of each one's band."""
        waves = self.model.waves(binaries, self.grid)
        weights = self.grid.positive_weights(self.model.rough_start(binaries.chirp_mass))
        waves[:, 0] /= np.sqrt(waves[:, 0] ** 2 @ weights.max(axis=0) + 1e-300)[:, None]
        waves[:, 1] -= self.reference_phase
        return waves, weights

    def approximate(self, binaries: Binaries) -> Array:
        """Return compact waves of any binaries, from patches wherever those save calls."""
        binaries = self.model.completed(binaries)
        others = [each for each in map(parameter_named, binaries.columns) if each not in MASSES]
        costs, to_binaries = degree_costs(others), partial(_to_binaries, others)
        columns = (binaries.column(parameter.name) for parameter in others)
        variables = np.column_stack([np.log(binaries.chirp_mass), np.log(binaries.mass_ratio), *columns])
        fewest = _ROWS_PER_CALL * len(design_for(tuple(costs.tolist()), (True,) * len(costs)).points)
        waves = np.empty((len(binaries), 2, len(self.grid.frequency)), np.float32)
        pending = [np.arange(len(binaries))]
        while pending:
            rows = pending.pop()
            if len(rows) < fewest:
                waves[rows] = self.exact(binaries[rows])
                continue
            points = variables[rows]
            patch = self.fit(to_binaries, costs, points.min(axis=0), points.max(axis=0))
            axis = self.roughness(to_binaries, patch).argmax() if patch.error > self.tolerance else 0
            left = points[:, axis] < (patch.low + patch.high)[axis] / 2
            if patch.error <= self.tolerance or not left.any():
                waves[rows] = Polynomials.of([[patch]])(np.insert(points, 0, 0, axis=1)).reshape(-1, *waves.shape[1:])
            else:
                pending += [rows[left], rows[~left]]
        return waves


def _to_binaries(others: list[Parameter], variables: Array) -> Binaries:
    columns = {parameter.name: values for parameter, values in zip(others, variables[:, OTHER_AXES].T, strict=True)}
    return Binaries.of(*component_masses(*np.exp(variables[:, MASS_AXES].T)), **columns)
