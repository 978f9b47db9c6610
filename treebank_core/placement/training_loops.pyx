"""The loops of training.c, with the type and the shape of each array."""

import numpy as np

from ..compiled.arguments cimport Arguments, Size


cdef extern from "training.c":
    void c_blur_pool "FASTEST(blur_pool)"(...)


def blur_pool(pool, spread, shear, offset, Size seed, rows, points):
    cdef Size size = len(pool), columns = pool.shape[1], axes = spread.shape[1], count = len(rows)
    cdef Arguments arrays = Arguments()
    c_blur_pool(
        size, columns, axes, count,
        arrays.read(pool, np.float64, (size, columns)),
        arrays.read(spread, np.float32, (size, axes)),
        arrays.read(shear, np.float32, (size, axes)),
        arrays.read(offset, np.float32, (size,)),
        seed,
        arrays.write(rows, np.int64, (count,)),
        arrays.write(points, np.float64, (count, columns)),
    )
