"""Polynomials that stand in for LALSimulation where millions of waves are needed.

A call costs about 100 microseconds, nearly all of it set-up, and a polynomial under one. Each *patch* is fitted
to a few hundred calls in a box and checked against further calls; one that misses its tolerance is halved.
No reported match comes from a patch.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import product

import numpy as np
from numba import njit

from .coordinates import Array, chirp_mass, component_masses
from .match import compact
from .noise import Grid
from .tangent import whiten
from .waveform import SignalModel

_DEGREE = 6.0
_DEGREE_COST = (1.0, 1.0, 1.0, 1.5)  # the lighter body's spin matters least
_CALLS_PER_TERM = 1.9
_CHECKS = 32
_LINE_POINTS = 8
_BLOCK = 64  # points whose terms fit in the processor's cache


@dataclass(frozen=True, eq=False)
class _Design:
    """The monomials in some of four variables, and the points in [-1, 1]^4 at which they are fitted."""

    powers: Array  # (terms, 4), by rising degree
    lower: Array  # (terms, 4): the term with one power less of each variable, or -1
    points: Array  # those for the fit, then those for the check
    terms: Array  # their values at the points
    orthogonal: Array  # Q and the inverse of R in the QR decomposition of the terms at the points
    to_monomials: Array


@cache
def _design(free: tuple[bool, ...]) -> _Design:
    choices = product(*(range(int(_DEGREE) + 1 if is_free else 1) for is_free in free))
    exponents = sorted((row for row in choices if np.dot(row, _DEGREE_COST) <= _DEGREE), key=sum)
    number = {row: at for at, row in enumerate(exponents)}
    powers = np.array(exponents)
    lower = np.array([[number.get(tuple(row - unit), -1) for unit in np.eye(4, dtype=int)] for row in powers])
    count = int(_CALLS_PER_TERM * len(powers)) + 8
    points = np.cos(np.pi * _halton(count + _CHECKS))  # crowded to the edges, as Chebyshev nodes are
    terms = np.prod(points[:, None] ** powers, axis=2)
    orthogonal, triangle = np.linalg.qr(terms[:count])
    return _Design(powers, lower, points, terms, orthogonal, np.linalg.inv(triangle))


def _halton(count: int) -> Array:
    """Return the first points of the Halton sequence in four dimensions; SciPy's takes a second to import."""
    bases, number = np.array([2, 3, 5, 7]), np.arange(1, count + 1)[:, None]
    return np.sum([number // bases**digit % bases / bases ** (digit + 1) for digit in range(12)], axis=0)


@dataclass(frozen=True, eq=False)
class Patch:
    """A fit of compact waves over a box of four variables."""

    low: Array
    high: Array
    design: _Design
    coefficients: Array  # (terms, components)
    components: Array  # (components, 2 x nodes)
    error: float  # mean mismatch with LALSimulation at points that the fit did not use
    worst: Array  # the point at which it fits worst

    def fill_waves(self, points: Array, rows: Array, waves: Array) -> None:
        """Write the compact waves at some rows of `points` into the same rows of (N, 2, nodes) `waves`."""
        self._fill(points, rows, self.coefficients[:, None], waves)

    def fill_derivatives(self, points: Array, rows: Array, derivatives: Array) -> None:
        """Likewise write the (N, 4, 2, nodes) derivatives of the waves by the four variables."""
        self._fill(points, rows, self._slopes, derivatives)

    @cached_property
    def _scale(self) -> Array:
        return 2 / np.where(self.high > self.low, self.high - self.low, np.inf)

    @cached_property
    def _slopes(self) -> Array:
        slopes = np.zeros((len(self.coefficients), 4, len(self.components)))
        for axis in range(4):
            has = np.flatnonzero(self.design.powers[:, axis])
            factor = self.design.powers[has, axis, None] * self._scale[axis]
            slopes[self.design.lower[has, axis], axis] = factor * self.coefficients[has]
        return slopes

    def _fill(self, points: Array, rows: Array, coefficients: Array, result: Array) -> None:
        flat = result.reshape(len(result), -1, self.components.shape[1])
        _evaluate(points, rows, self.low, self._scale, self.design.lower, coefficients, self.components, flat)


@dataclass(frozen=True, eq=False)
class Fitter:
    """What patches share: the waves to fit, and how well."""

    model: SignalModel
    grid: Grid
    reference_phase: Array
    tolerance: float

    def exact(self, binaries: Array) -> Array:
        """Return compact waves from LALSimulation."""
        return compact(self.model.waves(binaries, self.grid), self.reference_phase)

    def fit(self, to_binaries: Callable[[Array], Array], low: Array, high: Array) -> Patch:
        """Fit the waves of the binaries that a box of variables maps to."""
        design = _design(tuple((high > low).tolist()))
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
        rank = np.count_nonzero(np.cumsum(sizes[::-1] ** 2) > self.tolerance / 10)
        mixing = np.zeros((len(fitted), rank + 1))
        mixing[0, 0], mixing[1:, 1:] = 1, directions[:, :rank]
        coefficients, components = design.to_monomials @ mixing, mixing.T @ fitted

        errors = (design.terms @ coefficients @ components).reshape(waves.shape) - waves
        mismatches = np.sum(whiten(errors[:, None], waves, weights, self.grid.frequency) ** 2, axis=(1, 2)) / 2
        error = float(max(mismatches[count:].mean(), mismatches[:count].mean()))
        coefficients, components = _padded(_padded(coefficients, 0), 1), _padded(components.astype(np.float32), 0)
        return Patch(low, high, design, coefficients, components, error, points[mismatches.argmax()])

    def roughest_axis(self, to_binaries: Callable[[Array], Array], patch: Patch) -> int:
        """Return the axis along which a cubic follows the real waves least well, through a patch's worst point."""
        places = np.cos(np.linspace(0, np.pi, _LINE_POINTS))
        cubic = np.linalg.qr(np.vander(places, 4))[0]
        roughness = np.full(4, -1.0)
        for axis in np.flatnonzero(patch.high > patch.low):
            line = np.tile(patch.worst, (_LINE_POINTS, 1))
            line[:, axis] = patch.low[axis] + (places + 1) / 2 * (patch.high - patch.low)[axis]
            waves, weights = self._normalized(to_binaries(line))
            rest = waves - np.tensordot(cubic @ cubic.T, waves, 1)
            roughness[axis] = np.sum(whiten(rest[:, None], waves, weights, self.grid.frequency) ** 2)
        return int(roughness.argmax())

    def _normalized(self, binaries: Array) -> tuple[Array, Array]:
        """Return real waves of unit norm, and the weights of each one's band."""
        waves = self.model.waves(binaries, self.grid)
        weights = self.grid.positive_weights(self.model.start_frequency(chirp_mass(binaries)))
        waves[:, 0] /= np.sqrt(waves[:, 0] ** 2 @ weights.max(axis=0))[:, None]
        waves[:, 1] -= self.reference_phase
        return waves, weights

    def approximate(self, binaries: Array) -> Array:
        """Return compact waves of any binaries, from patches wherever those save calls."""
        variables = np.column_stack(
            [np.log(chirp_mass(binaries)), np.log(binaries[:, 0] / binaries[:, 1]), binaries[:, 2:]]
        )
        waves = np.empty((len(binaries), 2, len(self.grid.frequency)), np.float32)
        pending = [np.arange(len(binaries))]
        while pending:
            rows = pending.pop()
            if len(rows) < 4 * len(_design((True,) * 4).points):
                waves[rows] = self.exact(binaries[rows])
                continue
            points = variables[rows]
            patch = self.fit(_to_binaries, points.min(axis=0), points.max(axis=0))
            axis = self.roughest_axis(_to_binaries, patch) if patch.error > self.tolerance else 0
            left = points[:, axis] < (patch.low + patch.high)[axis] / 2
            if patch.error <= self.tolerance or not left.any():
                patch.fill_waves(variables, rows, waves)
            else:
                pending += [rows[left], rows[~left]]
        return waves


def _to_binaries(variables: Array) -> Array:
    return np.column_stack([*component_masses(*np.exp(variables[:, :2].T)), variables[:, 2:]])


def _padded(array: Array, axis: int) -> Array:
    """Add zeros along an axis up to a multiple of four, which is how many the compiled sums take at a pass."""
    return np.pad(array, [(0, -size % 4 if at == axis else 0) for at, size in enumerate(array.shape)])


@njit(cache=True, fastmath=True, error_model="numpy")
def _evaluate(
    points: Array, rows: Array, low: Array, scale: Array, lower: Array, coefficients: Array, components: Array,
    result: Array,
) -> None:  # fmt: skip
    """Sum the polynomials for a block of points at a time, and mix the components by those scores."""
    count, parts, rank = coefficients.shape
    variables, terms = np.zeros((5, _BLOCK)), np.empty((count, _BLOCK))
    scores, wave = np.empty((parts, rank, _BLOCK)), np.empty(components.shape[1], np.float32)
    terms[0], terms[len(lower) :] = 1.0, 0.0
    for start in range(0, len(rows), _BLOCK):
        size = min(_BLOCK, len(rows) - start)
        for at in range(size):
            for axis in range(4):
                variables[axis, at] = (points[rows[start + at], axis] - low[axis]) * scale[axis] - 1
        for term in range(1, len(lower)):
            axis = 0
            while lower[term, axis] < 0:
                axis += 1
            earlier = np.uint64(lower[term, axis])
            for at in range(_BLOCK):
                variables[4, at] = terms[earlier, at] * variables[axis, at]
            for at in range(_BLOCK):
                terms[term, at] = variables[4, at]
        _sum_terms(coefficients, terms, scores)
        for at in range(size):
            for part in range(parts):
                _mix(scores, part, at, components, wave)
                row = np.uint64(rows[start + at])
                for k in range(len(wave)):
                    result[row, part, k] = wave[k]


@njit(inline="always")
def _sum_terms(coefficients: Array, terms: Array, scores: Array) -> None:
    scores[:] = 0.0
    for quartet in range(len(terms) // 4):
        t = 4 * quartet
        for part in range(scores.shape[0]):
            for rank in range(scores.shape[1]):
                a, b = coefficients[t, part, rank], coefficients[t + 1, part, rank]
                c, d = coefficients[t + 2, part, rank], coefficients[t + 3, part, rank]
                for at in range(_BLOCK):
                    total = a * terms[t, at] + b * terms[t + 1, at] + c * terms[t + 2, at] + d * terms[t + 3, at]
                    scores[part, rank, at] += total


@njit(inline="always")
def _mix(scores: Array, part: int, at: int, components: Array, wave: Array) -> None:
    for k in range(len(wave)):
        wave[k] = 0
    for quartet in range(len(components) // 4):
        r = 4 * quartet
        a, b = np.float32(scores[part, r, at]), np.float32(scores[part, r + 1, at])
        c, d = np.float32(scores[part, r + 2, at]), np.float32(scores[part, r + 3, at])
        for k in range(len(wave)):
            wave[k] += (
                a * components[r, k] + b * components[r + 1, k] + c * components[r + 2, k] + d * components[r + 3, k]
            )
