"""The loops of steps.c, with the type and the shape of each array."""

import numpy as np

from ..compiled.arguments cimport Arguments, Size


cdef extern from "steps.c":
    void c_take_steps "FASTEST(take_steps)"(...)


def take_steps(jacobian, goal, damping, cube, predicted):
    cdef Size count = len(jacobian), axes = jacobian.shape[1], length = jacobian.shape[2]
    cdef Arguments arrays = Arguments()
    c_take_steps(
        count, axes, length,
        arrays.read(jacobian, np.float32, (count, axes, length)),
        arrays.read(goal, np.float32, (count, length)),
        arrays.read(damping, np.float64, (count,)),
        arrays.write(cube, np.float64, (count, axes)),
        arrays.write(predicted, np.float32, (count, length)),
    )
