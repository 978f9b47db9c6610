"""Waveforms without a smooth phase, as complex samples at a few dozen frequencies.

The samples need not resolve a waveform. They only have to estimate the distance between two that nearly agree, and
where that difference turns quickly they do so as a random sample would.

A *wave* is (2, nodes + `PAIRS` + `NEAR_PAIRS`) float32: real and imaginary parts of the strain times f^(7/6), and then
of its `lagged_products` for some pairs of nodes. In those a shift in time is one overall phase.
"""

import heapq
from dataclasses import dataclass
from typing import Self

import numpy as np

from ...arrays import Array, in_proportion
from ...matching.likeness import lagged_products
from ...waves.sensitivity import Grid, Sensitivity

# These are in search.c too.
PAIRS, NEAR_PAIRS = 24, 8  # a whole lag apart, and a `NEAR` share of it
NEAR = 1 / 4
REAL, IMAG, WEIGHT, LEVER = range(4)  # the rows of a filter

_LAG, _NARROWEST = 0.75, 0.1  # in the bandwidths of the narrowest tenth of the signals; a longer one leaves few pairs
_LEAST_LAG = 1e-4  # of the band, for signals that are next to a single line
_LEAST_BANDWIDTH = 1e-3  # of the lag, likewise
_TICKS_PER_LAG = 128  # nodes lie on a lattice, so that many of them are a lag apart
_LANES = 8  # the compiled loops take so many nodes at once


@dataclass(frozen=True)
class Nodes:
    """Frequencies about evenly spaced in ln f, and the pairs among them."""

    grid: Grid
    lag: float  # Hz
    lower: Array  # each pair's nodes
    upper: Array
    scale: Array  # of each pair's product

    @classmethod
    def of(cls, sensitivity: Sensitivity, frequency: Array, power: Array, count: int, spacing: float = 0.0) -> Self:
        """Lay out nodes over a band, given the (N, frequencies) shares of some signals' squared SNR in it.

        `count` is a multiple of 8, up to 336. The lattice has room for them, since a bandwidth is under half the band.
        If a model has only the multiples of some `spacing`, the nodes are among those, and may be fewer.
        """
        bandwidth = np.sqrt(np.maximum(power @ frequency**2 - (power @ frequency) ** 2, 0))
        lag = max(_LAG * float(np.quantile(bandwidth, _NARROWEST)), _LEAST_LAG * (frequency[-1] - frequency[0]))
        per_lag, tick, first, top = _TICKS_PER_LAG, lag / _TICKS_PER_LAG, frequency[0], frequency[-1]
        if spacing:
            per_lag = int(2 ** np.clip(np.rint(np.log2(lag / spacing)), -np.log2(NEAR), np.log2(per_lag)))
            tick, first = spacing * max(round(lag / per_lag / spacing), 1), np.ceil(first / spacing) * spacing
            lag, top = per_lag * tick, top - spacing
        last = int((top - first) / tick)
        ticks = _ticks(first / tick, last, min(count, (last + 1) // _LANES * _LANES))
        grid = Grid(sensitivity, first + ticks * tick)
        widths = np.gradient(grid.frequency)
        heard = np.interp(grid.frequency, frequency, power.mean(axis=0) / np.gradient(frequency)) + 1e-30
        whitening = grid.positive_weights(grid.frequency[:1])[0] / widths
        pairs = []
        for gap, number in ((per_lag, PAIRS), (round(NEAR * per_lag), NEAR_PAIRS)):
            lower = np.flatnonzero(np.isin(ticks + gap, ticks))
            upper = np.searchsorted(ticks, ticks[lower] + gap)
            if not len(lower):  # products with no phase, which call for no shift in time
                lower = upper = np.arange(len(ticks))
            stretch = np.gradient(grid.frequency[lower]) if len(lower) > 1 else np.ones(1)
            density = np.sqrt(heard[lower] * heard[upper])
            chosen = in_proportion(density * stretch, number)
            scale = np.sqrt(whitening[lower] * whitening[upper] / density)
            pairs.append((lower[chosen], upper[chosen], scale[chosen]))
        return cls(grid, lag, *map(np.concatenate, zip(*pairs, strict=True)))

    def __len__(self) -> int:
        return len(self.grid.frequency)

    def waves(self, samples: Array) -> Array:
        """Return the waves of (N, nodes) complex samples."""
        samples = samples * (1 / np.sqrt(np.vecdot(samples, samples).real + 1e-300))[:, None]
        samples, kinds = samples.astype(np.complex64), (slice(PAIRS), slice(PAIRS, None))
        products = (lagged_products(samples, self.lower[kind], self.upper[kind], self.scale[kind]) for kind in kinds)
        both = np.hstack([samples, *products])
        return np.ascontiguousarray(np.stack([both.real, both.imag], axis=1))

    def filters(self, waves: Array, f_start: Array, f_end: Array | None = None) -> Array:
        """Prepare waves as (N, 4, length) filters that run from `f_start` to `f_end`, or to the top.

        At the nodes, the rows are the normalized wave times the weight, the weight, and the frequency in bandwidths
        from the band's middle. Past them are the wave's products, and in the last row the bandwidth over the lag.
        """
        count, frequency = len(self), self.grid.frequency
        weights = own = self.grid.positive_weights(f_start)
        if f_end is not None:
            own = np.maximum(weights - self.grid.positive_weights(np.minimum(f_end, frequency[-1])), 0)
        power = own * (waves[:, REAL, :count] ** 2 + waves[:, IMAG, :count] ** 2)
        norm = power.sum(axis=1, keepdims=True) + 1e-60
        offset = frequency - power @ frequency[:, None] / norm
        bandwidth = np.sqrt((power * offset**2).sum(axis=1, keepdims=True) / norm) + _LEAST_BANDWIDTH * self.lag
        filters = np.zeros((len(waves), 4, waves.shape[2]), np.float32)
        filters[:, :WEIGHT] = waves
        filters[:, :WEIGHT, :count] *= (own / np.sqrt(norm))[:, None]
        filters[:, WEIGHT, :count] = weights
        filters[:, LEVER, :count], filters[:, LEVER, count:] = offset / bandwidth, bandwidth / self.lag
        return filters


def _ticks(offset: float, last: int, count: int) -> Array:
    """Return so many whole numbers from 0 to `last`, by halving whichever gap is widest in ln(offset + number)."""
    ticks, gaps = [0, last], [(0.0, 0, 1 << last.bit_length())]
    while gaps and len(ticks) < count:
        _, low, high = heapq.heappop(gaps)
        if (middle := (low + high) // 2) < last:
            ticks.append(middle)
        for start, end in ((low, middle), (middle, high)):
            if end - start > 1 and start < last:
                heapq.heappush(gaps, ((offset + start) / (offset + min(end, last)), start, end))
    return np.sort(ticks)
