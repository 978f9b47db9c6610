"""Find the templates that match a signal best, without a search over time.

One matrix product of the waves' lagged products (see `matching.likeness`) says how *alike* all pairs are, and its phase
gives their shift in time. Likeness only orders the candidates; every figure returned is a match.

In a large bank a signal is first compared with a few *pivots*, and then with the templates most like its pivot. Only
one that is left unrecovered is compared with all, so the shortcut cannot make a miss.
"""

from math import ceil

import numpy as np

from ...arrays import Array
from ...matching.search import SearchLimits
from .nodes import NEAR_PAIRS, PAIRS, WEIGHT
from .search_loops import add_general_pulls, match_most_alike

_TEMPLATES_PER_PIVOT, _NEAR_A_PIVOT = 40, 512  # a pivot's list then holds nearly every one of its signals' best
_PRODUCTS = 2**16  # pairs whose likeness is held at once, in the processor's cache
_FEWEST_AT_ONCE = 16  # signals, for a matrix product to be fast
_LANES = 8  # of a vector, as in compiled/loops.h
_TRIES = 3  # times the limits', since likeness is a rougher guide than the smooth search's distance


class LikenessIndex:
    """Templates, among which a signal counts as recovered under some `mismatch`."""

    def __init__(self, filters: Array, mismatch: float) -> None:
        self.filters, self._mismatch = filters, mismatch
        self._products = _products(filters)
        self._pivots = self._products[::_TEMPLATES_PER_PIVOT].copy()
        self._near: dict[int, Array] = {}

    def nearest(self, signals: Array, limits: SearchLimits) -> tuple[Array, Array]:
        """Return the best templates of waves and their mismatches, best first; -1 and 1 for none."""
        found = np.full((len(signals), limits.kept), -1), np.ones((len(signals), limits.kept), np.float32)
        signals = np.ascontiguousarray(signals)
        left, probes = np.arange(len(signals)), _probes(_products(signals))
        if len(self.filters) > 2 * _NEAR_A_PIVOT and len(signals):
            parts = np.array_split(probes, len(signals) * len(self._pivots) // _PRODUCTS + 1)
            pivot = np.concatenate([_most_alike(part, self._pivots) for part in parts])
            order = np.argsort(pivot, kind="stable")
            for rows in np.split(order, np.flatnonzero(np.diff(pivot[order])) + 1):
                self._among(self._near_pivot(pivot[rows[0]]), signals, probes, rows, limits, found)
            left = np.flatnonzero(found[1][:, 0] > max(self._mismatch, limits.good_enough))
        if len(self.filters):
            self._among(np.arange(len(self.filters)), signals, probes, left, limits, found)
        return found

    def _near_pivot(self, pivot: int) -> Array:
        if pivot not in self._near:
            alike = np.square(_inner(_probes(self._pivots[[pivot]]), self._products)[0]).sum(axis=0)
            self._near[pivot] = np.flatnonzero(alike >= np.partition(alike, -_NEAR_A_PIVOT)[-_NEAR_A_PIVOT])
        return self._near[pivot]

    def _among(
        self,
        candidates: Array,
        signals: Array,
        probes: Array,
        rows: Array,
        limits: SearchLimits,
        found: tuple[Array, Array],
    ) -> None:
        products = self._products if len(candidates) == len(self.filters) else self._products[candidates]
        size = max(_PRODUCTS // len(candidates), _FEWEST_AT_ONCE)
        keys = np.empty((ceil(len(candidates) / _LANES), _LANES), np.int32)
        for start in range(0, len(rows), size):
            some = rows[start : start + size]
            match_most_alike(
                signals, some, _inner(probes[some], products), self.filters, candidates,
                _TRIES * limits.most_tries, limits.beyond_best, limits.least_distance, limits.good_enough, *found, keys,
            )  # fmt: skip


def _products(waves: Array) -> Array:
    """Return the lagged products of waves or filters, the real parts and then the imaginary."""
    return waves[:, :WEIGHT, -PAIRS - NEAR_PAIRS : -NEAR_PAIRS].reshape(len(waves), 2 * PAIRS)


def _probes(products: Array) -> Array:
    """Return the (N, 2, ...) real vectors that give the real and the imaginary part of an inner product."""
    return np.stack([products, np.hstack([products[:, PAIRS:], -products[:, :PAIRS]])], axis=1)


def _inner(probes: Array, products: Array) -> Array:
    """Return the (probes, 2, products) parts of the inner products, whose size is the likeness."""
    return (probes.reshape(-1, 2 * PAIRS) @ products.T).reshape(len(probes), 2, len(products))


def _most_alike(probes: Array, products: Array) -> Array:
    parts = _inner(probes, products)
    return np.einsum("ijk,ijk->ik", parts, parts).argmax(axis=1)


def add_pulls(signals: Array, rows: Array, templates: Array, strengths: Array, filters: Array, pulls: Array) -> None:
    """Add some signals, normalized and aligned in time and phase, to their templates' sums. Row -1 adds nothing."""
    add_general_pulls(signals, rows, templates, strengths, filters, pulls)
