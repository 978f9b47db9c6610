"""Damped Gauss-Newton steps that stay inside the unit cube. Every family's moves are made of them."""

import numpy as np

from ..arrays import Array
from .steps_loops import take_steps

# Levenberg and Marquardt's rule: the factors on the damping after a step that gained most of what it promised, after
# one that gained less, and after one that lost.
_MOST_OF_IT, _AFTER_GOOD, _AFTER_FAIR, _AFTER_BAD = 0.7, 0.6, 1.5, 4.0


def next_damping(damping: Array, promised: Array, gained: Array) -> Array:
    """Return less damping after a step that gained about what it promised, and more after any other."""
    return damping * np.select([gained >= _MOST_OF_IT * promised, gained > 0], [_AFTER_GOOD, _AFTER_FAIR], _AFTER_BAD)


def take_step(jacobian: Array, goal: Array, damping: Array, cube: Array) -> Array:
    """Move places in the cube by damped least squares. Returns the change of wave that the Jacobian predicts."""
    places, predicted = np.ascontiguousarray(cube), np.empty(goal.shape, np.float32)
    take_steps(jacobian, goal, damping, places, predicted)
    cube[:] = places
    return predicted
