"""Polynomials in a few variables, patch by patch: where to fit them, and how to evaluate them fast."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from functools import cache
from operator import mul
from typing import Self

import numpy as np

from ..arrays import Array
from .polynomials_loops import evaluate_polynomials

_DEGREE = 6.0  # in all variables together; a higher one takes more calls than halving the patch would
_CALLS_PER_TERM, _SPARE_CALLS = 1.9, 8  # in a least-squares fit; with fewer, it swings between the points
_CHECKS = 32  # further points, which the fit does not see
# The bases of the Halton sequence, one for each variable that a region can have, and its digits.
_PRIMES, _DIGITS = np.array([2, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31, 37, 41, 43, 47, 53, 59, 61, 67, 71]), 12


@dataclass(frozen=True, eq=False)
class Design:
    """The monomials in some variables, and the points in [-1, 1] of each at which they are fitted."""

    powers: Array  # (terms, variables), by rising degree
    lower: Array  # (terms, variables): the term with one power less of each variable, or -1
    points: Array  # those for the fit, then those for the check
    terms: Array  # their values at the points
    orthogonal: Array  # Q and the inverse of R in the QR decomposition of the terms at the points
    to_monomials: Array


@cache
def design_for(costs: tuple[float, ...], free: tuple[bool, ...]) -> Design:
    """Return the design for a box in which the `free` variables have a width. A power of each costs so many degrees."""
    exponents: list[tuple[int, ...]] = [()]
    for cost, is_free in zip(costs, free, strict=True):
        longer = ((*row, power) for row in exponents for power in range(int(_DEGREE / cost) * is_free + 1))
        exponents = [row for row in longer if sum(map(mul, row, costs)) <= _DEGREE]
    exponents.sort(key=sum)
    number = {row: at for at, row in enumerate(exponents)}
    powers = np.array(exponents)
    lower = np.array([[number.get(tuple(row - unit), -1) for unit in np.eye(len(costs), dtype=int)] for row in powers])
    count = int(_CALLS_PER_TERM * len(powers)) + _SPARE_CALLS
    points = np.cos(np.pi * _halton(count + _CHECKS, len(costs)))  # crowded to the edges, as Chebyshev nodes are
    raised = points.T[:, :, None] ** np.arange(powers.max() + 1)
    terms = np.prod([table[:, power] for table, power in zip(raised, powers.T, strict=True)], axis=0)
    orthogonal, triangle = np.linalg.qr(terms[:-_CHECKS])
    return Design(powers, lower, points, terms, orthogonal, np.linalg.inv(triangle))


def _halton(count: int, variables: int) -> Array:
    """Return the first points of the Halton sequence. SciPy's would add a second of imports to every job."""
    bases, number = _PRIMES[:variables].astype(float), np.arange(1, count + 1)[:, None]
    return np.sum([number // bases**digit % bases / bases ** (digit + 1) for digit in range(_DIGITS)], axis=0)


@dataclass(frozen=True, eq=False)
class Patch:
    """A fit over a box of variables. Its values are a few components, each times a polynomial."""

    low: Array
    high: Array
    design: Design
    coefficients: Array  # (terms, components)
    components: Array  # (components, values)

    @staticmethod
    def through(function: Callable[[Array], Array], design: Design, low: Array, high: Array) -> "Patch":
        """Fit a smooth function with (N, K) values."""
        values = function(low + (design.points[: len(design.orthogonal)] + 1) / 2 * (high - low))
        return Patch(low, high, design, design.to_monomials @ design.orthogonal.T @ values, np.eye(values.shape[1]))

    @property
    def scale(self) -> Array:
        """The factors from the box to the design's variables."""
        return 2 / np.where(self.high > self.low, self.high - self.low, np.inf)

    def slopes(self) -> Array:
        """Return the (terms, variables, components) coefficients of the derivatives."""
        slopes = np.zeros((len(self.coefficients), len(self.low), len(self.components)))
        for axis, scale in enumerate(self.scale):
            has = np.flatnonzero(self.design.powers[:, axis])
            slopes[self.design.lower[has, axis], axis] = (
                self.design.powers[has, axis, None] * scale * self.coefficients[has]
            )
        return slopes


@dataclass(frozen=True)
class Polynomials:
    """Patches that fill some boxes, as a function of points: rows of a box's number, and then the variables.

    Each box is the root of a tree of cuts. A node is a row of `branches`, or the complement (~) of a patch's number.
    """

    roots: Array
    firsts: Array  # (boxes, 2): the offset and the factor from a point's first variable to the patches'
    branches: Array  # (forks, 3): the axis, and the nodes under and over the cut
    cuts: Array
    low: Array  # (patches, variables)
    scale: Array
    ranks: Array  # (patches,): how many components each has
    lengths: Array  # (patches, components): how many terms each of those has, the most first
    recipes: Array  # (patches, terms, 2): the earlier term and the variable whose product a term is
    coefficients: Array  # (patches, terms, parts, components)
    components: Array  # (patches, components, values)

    @classmethod
    def of(cls, boxes: Sequence[Sequence[Patch]], *, derivatives: bool = False) -> Self:
        """Join each box's patches, which repeated cuts must have made. With `derivatives`, a part for each variable."""
        patches, forks = [patch for box in boxes for patch in box], []
        low, high = np.array([(patch.low, patch.high) for patch in patches]).transpose(1, 0, 2)

        def node(rows: Array) -> int:
            if len(rows) == 1:
                return ~int(rows[0])
            _, axis, cut = min(_clean_cuts(low[rows], high[rows]))
            under = low[rows, axis] < cut
            forks.append((axis, node(rows[under]), node(rows[~under]), cut))
            return len(forks) - 1

        roots = list(map(node, np.split(np.arange(len(patches)), np.cumsum(list(map(len, boxes)))[:-1])))
        sizes, variables = np.array([patch.coefficients.shape for patch in patches]), low.shape[1]
        terms, rank = sizes[:, 0].max(), (sizes[:, 1].max() + 1) // 2 * 2  # the sums take two components at a pass
        recipes, lengths = np.zeros((len(patches), terms, 2), int), np.zeros((len(patches), rank), int)
        coefficients = np.zeros((len(patches), terms, variables if derivatives else 1, rank), np.float32)
        components = np.zeros((len(patches), rank, patches[0].components.shape[1]), np.float32)
        for at, (patch, (terms, rank)) in enumerate(zip(patches, sizes, strict=True)):
            axis = np.argmax(patch.design.lower >= 0, axis=1)
            recipes[at, :terms] = np.column_stack([patch.design.lower[np.arange(terms), axis], axis])
            own = patch.slopes() if derivatives else patch.coefficients[:, None]
            length = (own.any(axis=1) * np.arange(1, terms + 1)[:, None]).max(axis=0)
            order = np.argsort(-length, kind="stable")
            coefficients[at, :terms, :, :rank], components[at, :rank] = own[:, :, order], patch.components[order]
            lengths[at, :rank] = length[order]
        table, firsts = np.reshape(forks, (-1, 4)), np.tile([0.0, 1.0], (len(boxes), 1))
        scale = np.array([patch.scale for patch in patches])
        tree = (np.array(roots), firsts, table[:, :3].astype(int), table[:, 3].copy())
        return cls(*tree, low.copy(), scale, sizes[:, 1].copy(), lengths, recipes, coefficients, components)

    def over(self, boxes: Sequence[int], ends: Array) -> Self:
        """Return the function on some of the boxes, with the first variable as a fraction of their two `ends`."""
        roots = self.roots[boxes]
        for at, (low, high) in enumerate(ends):  # skip the cuts that lie beyond
            while roots[at] >= 0 and self.branches[roots[at], 0] == 0 and not low < self.cuts[roots[at]] <= high:
                roots[at] = self.branches[roots[at], 1 + (low >= self.cuts[roots[at]])]
        return replace(self, roots=roots, firsts=np.column_stack([ends[:, 0], ends[:, 1] - ends[:, 0]]))

    def __call__(self, points: Array) -> Array:
        """Return (N, parts, values) in float32."""
        values = np.empty((len(points), self.coefficients.shape[2], self.components.shape[2]), np.float32)
        scratch = np.empty(len(self.ranks), int), np.empty((2, len(points)), int)
        evaluate_polynomials(points, *vars(self).values(), *scratch, values)
        return values


NO_POLYNOMIALS = Polynomials(*np.empty((len(fields(Polynomials)), 0)))


def halves(low: Array, high: Array, axis: int) -> list[tuple[Array, Array]]:
    """Return the boxes on either side of the middle of one of a box's axes."""
    along, middle = np.arange(len(low)) == axis, (low + high) / 2
    return [(low, np.where(along, middle, high)), (np.where(along, middle, low), high)]


def _clean_cuts(low: Array, high: Array) -> list[tuple[float, int, float]]:
    """List the cuts that part some boxes without passing through any: how uneven each is, its axis and its place."""
    found = []
    for axis in range(low.shape[1]):
        order = np.argsort(low[:, axis], kind="stable")
        starts, reached = low[order, axis], np.maximum.accumulate(high[order, axis])
        for at in np.flatnonzero((starts[1:] >= reached[:-1]) & (starts[1:] > starts[:-1])) + 1:
            found.append((abs(at - len(low) / 2), axis, starts[at]))
    return found
