from cpython.buffer cimport PyBUF_RECORDS_RO, PyBuffer_Release, PyObject_GetBuffer
from libc.stdint cimport int64_t


cdef extern from "array.h" namespace "smd":
    cdef struct Buffer:
        void* data
        int64_t rows, cols, stride
        char format


cdef inline Buffer describe(object array) except *:
    """A vector, or a matrix with contiguous rows. The caller keeps `array` alive."""
    cdef Py_buffer view
    cdef Buffer buffer
    PyObject_GetBuffer(array, &view, PyBUF_RECORDS_RO)
    try:
        if view.ndim not in (1, 2):
            raise ValueError("Kernels take vectors and matrices.")
        buffer.data, buffer.format, buffer.rows = view.buf, view.format[0], view.shape[0]
        buffer.cols = view.shape[1] if view.ndim == 2 else 1
        buffer.stride = view.strides[0] // view.itemsize
        if view.len and buffer.cols > 1 and view.strides[1] != view.itemsize:
            raise ValueError("Kernels take matrices with contiguous rows.")
        return buffer
    finally:
        PyBuffer_Release(&view)
