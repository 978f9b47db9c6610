"""Moving a template toward its signals: in mass and spin, and in how it is turned.

As for smooth waves, a pull becomes a step in the cube by damped Gauss-Newton. The derivatives are differences of real
waveforms, and an angle that goes round has no face to stop at.
"""

import numpy as np

from ...arrays import Array
from ...space.chart import CUBE
from ..family import Moved
from ..steps import next_damping, take_step
from .sampler import Sampler, aligned

# Damping is in units of the bank's mismatch, per squared width of the cube.
FIRST_DAMPING = 0.3  # less than for smooth waves, since there are few steps in which to get anywhere
SETTLED_DAMPING = FIRST_DAMPING / 4
_DAMPING_RANGE = (0.01, 1e4)  # from next to none to that of a template which stays where it is
_CORRECTION_DAMPING = 4  # times a step's, for the second step that corrects it; the derivatives are less true there
_GOOD_ENOUGH = 0.7  # of the gain that a step promised; one that has less is corrected
_BATCH = 512  # templates whose derivatives are held at once


def moved(sampler: Sampler, points: Array, waves: Array, pulls: Array, damping: Array, mismatch: float) -> Moved:
    """Step points by their pulls; see `Family.moved`."""
    points, waves, damping = points.copy(), waves.copy(), damping.copy()
    pulled = np.flatnonzero(pulls.any(axis=(1, 2)))
    for start in range(0, len(pulled), _BATCH):
        rows = pulled[start : start + _BATCH]
        trial, trial_waves, promised, gained = _try(
            sampler, points[rows], waves[rows], pulls[rows], damping[rows] * mismatch
        )
        better = gained > 0
        points[rows[better]], waves[rows[better]] = trial[better], trial_waves[better]
        damping[rows] = next_damping(damping[rows], promised, gained).clip(*_DAMPING_RANGE)
    return points, waves, damping


def _try(sampler: Sampler, points: Array, waves: Array, pulls: Array, damping: Array) -> tuple[Array, ...]:
    """Take a step, and correct it if need be. Returns its points and waves, and its gain as predicted and as found."""
    turns, tangents = sampler.chart.turns, sampler.tangents(points, waves)
    trial, trial_waves, reached = points.copy(), waves.copy(), tangents.unit.copy()

    def step(rows: Array, goal: Array, damping: Array) -> Array:
        cube = np.where(turns, 0.5, trial[rows, CUBE])
        planned = take_step(tangents.jacobian[rows], goal[rows], damping[rows], cube)
        trial[rows, CUBE] = np.where(turns, (trial[rows, CUBE] + cube - 0.5) % 1, cube)
        trial_waves[rows] = sampler.waves(trial[rows])
        reached[rows] = sampler.whitened(aligned(trial_waves[rows], tangents.filters[rows]), tangents.root[rows])
        return planned

    def gained() -> Array:
        return 2 * np.vecdot(tangents.flattened(reached), goal) - np.sum(np.abs(reached - tangents.unit) ** 2, axis=1)

    goal = tangents.flattened(sampler.whitened(pulls, tangents.root))
    planned = step(np.arange(len(points)), goal, damping)
    promised = np.vecdot(planned, 2 * goal - planned)
    if len(short := np.flatnonzero(gained() < _GOOD_ENOUGH * promised)):
        step(short, planned - tangents.flattened(reached), _CORRECTION_DAMPING * damping)
    return trial, trial_waves, promised, gained()
