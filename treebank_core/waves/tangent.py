"""Small changes of a wave, as vectors in which half the squared length is the mismatch."""

import numpy as np

from ..arrays import Array

_FAINTEST = 1e-30  # is added to amplitudes, so that a wave that is heard at one node or none divides by no zero


def whiten(changes: Array, waves: Array, weights: Array, frequency: Array) -> Array:
    """Map (N, M, 2, nodes) changes of N waves to (N, M, 2 x nodes) vectors, free of norm, phase and time.

    A change of amplitude and phase changes the strain by dA + i A dphi. Whitened, a change of norm or of phase lies
    along the wave itself, `unit`, and a shift in time along `shift`.
    """
    amplitude, root = waves[:, 0] + _FAINTEST, np.sqrt(weights, dtype=float)
    root = root / np.linalg.norm(root * amplitude, axis=1, keepdims=True)
    unit = root * amplitude
    shift = unit * (frequency - np.vecdot(unit**2, frequency)[:, None])
    shift /= np.linalg.norm(shift, axis=1, keepdims=True)
    real = _without(changes[:, :, 0] * root[:, None], unit)
    imaginary = _without(_without(changes[:, :, 1] * unit[:, None], unit), shift)
    return np.concatenate([real, imaginary], axis=2)


def _without(vectors: Array, direction: Array) -> Array:
    """Take from (N, M, nodes) vectors their parts along (N, nodes) unit vectors."""
    return vectors - np.vecdot(vectors, direction[:, None])[:, :, None] * direction[:, None]
