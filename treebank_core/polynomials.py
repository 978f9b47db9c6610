"""Polynomials in four variables whose values are waves: where to fit them, and how to evaluate them fast."""

from dataclasses import dataclass
from functools import cache, cached_property
from itertools import product

import numpy as np
from numba import njit

from .coordinates import Array

_DEGREE = 6.0
_DEGREE_COST = (1.0, 1.0, 1.0, 1.5)  # the lighter body's spin matters least
_CALLS_PER_TERM = 1.9
_CHECKS = 32
_BLOCK = 64  # points whose terms fit in the processor's cache


@dataclass(frozen=True, eq=False)
class Design:
    """The monomials in some of four variables, and the points in [-1, 1]^4 at which they are fitted."""

    powers: Array  # (terms, 4), by rising degree
    lower: Array  # (terms, 4): the term with one power less of each variable, or -1
    points: Array  # those for the fit, then those for the check
    terms: Array  # their values at the points
    orthogonal: Array  # Q and the inverse of R in the QR decomposition of the terms at the points
    to_monomials: Array


@cache
def design_for(free: tuple[bool, ...]) -> Design:
    """Return the design for a box in which only some variables have a width."""
    choices = product(*(range(int(_DEGREE) + 1 if is_free else 1) for is_free in free))
    exponents = sorted((row for row in choices if np.dot(row, _DEGREE_COST) <= _DEGREE), key=sum)
    number = {row: at for at, row in enumerate(exponents)}
    powers = np.array(exponents)
    lower = np.array([[number.get(tuple(row - unit), -1) for unit in np.eye(4, dtype=int)] for row in powers])
    count = int(_CALLS_PER_TERM * len(powers)) + 8
    points = np.cos(np.pi * _halton(count + _CHECKS))  # crowded to the edges, as Chebyshev nodes are
    terms = np.prod(points[:, None] ** powers, axis=2)
    orthogonal, triangle = np.linalg.qr(terms[:count])
    return Design(powers, lower, points, terms, orthogonal, np.linalg.inv(triangle))


def _halton(count: int) -> Array:
    """Return the first points of the Halton sequence in four dimensions; SciPy's takes a second to import."""
    bases, number = np.array([2, 3, 5, 7]), np.arange(1, count + 1)[:, None]
    return np.sum([number // bases**digit % bases / bases ** (digit + 1) for digit in range(12)], axis=0)


@dataclass(frozen=True, eq=False)
class Patch:
    """A fit of compact waves over a box of four variables."""

    low: Array
    high: Array
    design: Design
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


def padded(array: Array, axis: int) -> Array:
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
            # By way of a spare row: a loop that reads and writes `terms` would not be vectorized.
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
