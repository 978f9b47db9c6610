"""Moving a template toward its signals while it stays a real binary inside the region.

Signals pull on their template in the space of whitened waves. The pull is turned into a step in the unit cube by
damped Gauss-Newton. The signal space is so curved in the cube that the step must then be corrected to land
where it was meant to; a step that still lands badly is refused, and the next one is damped more.
"""

import numpy as np

from ...arrays import Array
from ...space.chart import CUBE
from ..steps import next_damping, take_step
from .moves_loops import frame_moves, measure_moves
from .patchwork import Patchwork

FIRST_DAMPING = 3.0  # in units of the bank's mismatch, per squared cube width
_DAMPING_RANGE = (0.1, 1e4)
_CORRECTIONS = 1


def move(patchwork: Patchwork, points: Array, waves: Array, pulls: Array, damping: Array, mismatch: float) -> None:
    """Step points, in place, by their pulls. Their waves and their damping are updated with them."""
    weights = patchwork.weights(points, positive=True)
    derivatives, frames = patchwork.derivatives(points), np.empty((len(waves), 3, waves.shape[2]), np.float32)
    goal, reached = np.empty((2, len(waves), 2 * waves.shape[2]), np.float32)
    frame_moves(waves, weights, patchwork.grid.frequency, pulls, derivatives, frames, goal.reshape(waves.shape))
    jacobian = derivatives.reshape(*derivatives.shape[:2], goal.shape[1])

    trial = points.copy()
    planned = take_step(jacobian, goal, damping * mismatch, trial[:, CUBE])
    for correction in range(_CORRECTIONS + 1):
        trial_waves = patchwork.waves(trial)
        measure_moves(waves, trial_waves, frames, reached.reshape(waves.shape))
        if correction < _CORRECTIONS:
            take_step(jacobian, planned - reached, 4 * damping * mismatch, trial[:, CUBE])
    promised, gained = (2 * np.vecdot(shift, goal) - np.vecdot(shift, shift) for shift in (planned, reached))
    better = gained > 0
    trial[~better], trial_waves[~better] = points[~better], waves[~better]
    points[:], waves[:] = trial, trial_waves
    damping[:] = np.clip(next_damping(damping, promised, gained), *_DAMPING_RANGE)
