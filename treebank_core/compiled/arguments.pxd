from libc.stdint cimport int64_t

ctypedef int64_t Size


cdef class Arguments:
    cdef list _held

    cdef const void *read(self, given, dtype, tuple shape) except? NULL
    cdef void *write(self, array, dtype, tuple shape) except? NULL
    cdef void *_start(self, array, dtype, tuple shape) except? NULL
