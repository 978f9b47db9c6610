"""Small changes of a wave, as vectors in which half the squared length is the mismatch."""

import numpy as np

from .coordinates import Array


class Tangent:
    """The flat space that touches the signal manifold at each of N waves."""

    def __init__(self, waves: Array, weights: Array, frequency: Array) -> None:
        root = np.sqrt(weights).astype(waves.dtype)
        whitened = root * waves[:, 0]
        norm = np.sqrt(_dot(whitened, whitened))
        self._amplitude_scale = (root / norm)[:, None]
        unit = whitened / norm
        frequency = frequency.astype(waves.dtype)
        lag = unit * (frequency - _dot(unit * frequency, unit))
        self._unit, self._lag = unit[:, None], (lag / np.sqrt(_dot(lag, lag)))[:, None]

    def whiten(self, changes: Array) -> Array:
        """Map (N, M, 2, nodes) changes to (N, M, 2 x nodes) vectors, free of norm, phase and time."""
        amplitude = changes[:, :, 0] * self._amplitude_scale
        phase = changes[:, :, 1] * self._unit
        amplitude -= _dot(amplitude, self._unit) * self._unit
        phase -= _dot(phase, self._unit) * self._unit
        phase -= _dot(phase, self._lag) * self._lag
        return np.concatenate([amplitude, phase], axis=-1)


def _dot(first: Array, second: Array) -> Array:
    return (first * second).sum(axis=-1, keepdims=True)
