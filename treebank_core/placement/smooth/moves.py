"""Moving a template toward its signals while it stays a real binary inside the region.

Signals pull on their template in the space of whitened waves. The pull is turned into a step in the unit cube by
damped Gauss-Newton. A step that lands badly is refused, and the next one is damped more.
"""

import numpy as np

from ...arrays import Array
from ...space.chart import CUBE
from ..family import Moved
from ..steps import next_damping, take_step
from .moves_loops import frame_moves, measure_moves
from .polynomial_waves import PolynomialWaves

# Damping is in units of the bank's mismatch, per squared width of the cube.
FIRST_DAMPING = 3.0  # a new template then takes no long step along a direction that hardly changes its wave
SETTLED_DAMPING = FIRST_DAMPING / 4
_DAMPING_RANGE = (0.1, 1e4)  # from next to none to that of a template which stays where it is


def moved(
    polynomials: PolynomialWaves, points: Array, waves: Array, pulls: Array, damping: Array, mismatch: float
) -> Moved:
    """Step points by their pulls; see `Family.moved`."""
    weights = polynomials.weights(points, positive=True)
    derivatives, frames = polynomials.derivatives(points), np.empty((len(waves), 3, waves.shape[2]), np.float32)
    goal, reached = np.empty((2, len(waves), 2 * waves.shape[2]), np.float32)
    frame_moves(waves, weights, polynomials.grid.frequency, pulls, derivatives, frames, goal.reshape(waves.shape))
    jacobian = derivatives.reshape(*derivatives.shape[:2], goal.shape[1])

    trial = points.copy()
    planned = take_step(jacobian, goal, damping * mismatch, trial[:, CUBE])
    trial_waves = polynomials.waves(trial)
    measure_moves(waves, trial_waves, frames, reached.reshape(waves.shape))
    promised, gained = (2 * np.vecdot(shift, goal) - np.vecdot(shift, shift) for shift in (planned, reached))
    worse = ~(gained > 0)
    trial[worse], trial_waves[worse] = points[worse], waves[worse]
    return trial, trial_waves, next_damping(damping, promised, gained).clip(*_DAMPING_RANGE)
