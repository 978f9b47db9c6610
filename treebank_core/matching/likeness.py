"""How alike every signal is to every template, by matrix products, with no search over time.

In h(f + lag) conj(h(f)), a shift in time is one overall phase. So the modulus of the inner product of two such vectors
needs no maximizing. It is about the match to a power of 1 to 2, and it only says which pairs are worth matching.
"""

import numpy as np

from ..arrays import Array, in_proportion

POWER = 3.0  # a pair's likeness is hardly ever under its match to this power
_LAGS = (0.08, 0.2)  # as shares of the signals' width
_TERMS = 96  # of each inner product, spread by power
_TINY = np.float32(1e-15)


def widths(samples: Array) -> Array:
    """Return the number of teeth that each whitened unit vector in effect has."""
    return 1 / ((np.abs(samples) ** 4).sum(axis=1) + 1e-30)


def likeness(signals: Array, templates: Array, first_tooth: Array) -> Array:
    """Return a (signals, templates) matrix, for signals of about one width. Each template begins at a tooth."""
    power = (np.abs(signals) ** 2).mean(axis=0, dtype=float)
    total = np.zeros((len(signals), len(templates)), np.float32)
    for share in _LAGS:
        lag = max(1, round(share / (power @ power)))
        weight = np.sqrt(power[:-lag] * power[lag:]) + 1e-15
        teeth, counts = np.unique(in_proportion(weight, _TERMS), return_counts=True)
        scale = (counts / weight[teeth]).astype(np.float32)
        ours, theirs = (
            lagged_products(samples, teeth, teeth + lag, scale, rooted=True) for samples in (signals, templates)
        )
        alike = np.abs(ours @ theirs.conj().T)
        if first_tooth.max() > teeth[0]:  # no match counts what a signal has under a template's start
            above = np.cumsum(np.abs(ours[:, ::-1]) ** 2, axis=1)[:, ::-1]
            alike /= np.sqrt(above + np.float32(1e-12))[:, np.searchsorted(teeth[:-1], first_tooth)]
        total += alike
    return total / np.float32(len(_LAGS))


def lagged_products(samples: Array, lower: Array, upper: Array, scale: Array, *, rooted: bool = False) -> Array:
    """Return unit vectors of scale h(upper) conj(h(lower)), for (N, frequencies) samples and pairs of frequencies.

    If they are `rooted`, their moduli are square roots, so that a wide band keeps its weights. Among the similar
    signals of one tile, the plain moduli tell more.
    """
    products = samples.take(upper, axis=1) * samples.take(lower, axis=1).conj()
    products *= np.sqrt(scale / (np.abs(products) + _TINY)) if rooted else scale
    return products / (np.linalg.norm(products, axis=1, keepdims=True) + _TINY)
