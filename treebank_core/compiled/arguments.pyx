"""The checks that stand between NumPy's arrays and C's pointers.

Cython's typed memoryviews would not do: they check no lengths, and convert nothing.
"""

from cpython.memoryview cimport PyMemoryView_GET_BUFFER

import numpy as np


cdef class Arguments:
    """The arrays of one call of C. They stay in memory for as long as this object does."""

    def __cinit__(self):
        self._held = []

    cdef const void *read(self, given, dtype, tuple shape) except? NULL:
        """Point to an array that C only reads. One in another order or precision is copied."""
        return self._start(np.asarray(given).astype(dtype, "C", "same_kind", copy=False), dtype, shape)

    cdef void *write(self, array, dtype, tuple shape) except? NULL:
        """Point to an array that C writes to. A copy would lose the result, so it must be just as C declares it."""
        if not array.flags.writeable or not array.flags.c_contiguous:
            raise TypeError("the loop writes to this array, which is read-only or not in C order")
        return self._start(array, dtype, shape)

    cdef void *_start(self, array, dtype, tuple shape) except? NULL:
        if array.dtype != dtype or array.shape != shape:
            raise TypeError(f"the loop takes {np.dtype(dtype)} of shape {shape}, not {array.dtype} of {array.shape}")
        view = memoryview(array)
        self._held.append(view)
        return PyMemoryView_GET_BUFFER(view).buf
