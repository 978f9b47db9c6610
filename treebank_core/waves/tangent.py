"""Small changes of a wave, as vectors in which half the squared length is the mismatch."""

import numpy as np

from ..arrays import Array
from ..compiled import loops

_FAINTEST = 1e-30  # is added to amplitudes, so that a wave that is heard at one node or none divides by no zero


def whiten(changes: Array, waves: Array, weights: Array, frequency: Array) -> Array:
    """Map (N, M, 2, nodes) changes of N waves to (N, M, 2 x nodes) vectors, free of norm, phase and time."""
    vectors = np.empty(changes.shape)
    loops.whiten(changes, waves[:, 0] + _FAINTEST, weights, frequency, vectors)
    return vectors.reshape(*changes.shape[:2], 2 * len(frequency))
