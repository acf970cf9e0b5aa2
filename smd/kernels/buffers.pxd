from cpython.buffer cimport PyBUF_RECORDS_RO, PyBuffer_Release, PyObject_GetBuffer
from libc.stdint cimport int32_t, int64_t, uint8_t
from libc.string cimport memcpy
from libcpp.vector cimport vector


cdef extern from "array.h" namespace "smd":
    cdef struct Buffer:
        void* data
        int64_t rows, cols, stride
        char format


cdef extern from "rows.h" namespace "smd":
    cdef cppclass Rows:
        vector[int64_t] starts
        vector[int32_t] items


cdef extern from *:
    """
    static inline int smd_interrupted() {
      PyGILState_STATE state = PyGILState_Ensure();
      int raised = PyErr_CheckSignals();
      PyGILState_Release(state);
      return raised;
    }
    """
    int interrupted "smd_interrupted"() noexcept nogil


cdef inline int raise_signal() except -1:
    """Raise the exception that a signal handler left behind, after `interrupted` said yes."""
    return -1


cdef inline Rows to_rows(matrix):
    cdef Rows rows
    rows.starts = matrix.indptr.tolist()
    rows.items = matrix.indices.tolist()
    return rows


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


cdef inline object copied(const void* data, size_t count, str dtype):
    import numpy

    array = numpy.empty(count, dtype)
    if count:
        memcpy(describe(array).data, data, array.nbytes)
    return array


cdef inline object as_indices(const vector[int32_t]& values):
    return copied(values.data(), values.size(), "int32")


cdef inline object as_floats(const vector[float]& values):
    return copied(values.data(), values.size(), "float32")


cdef inline object as_bytes(const vector[uint8_t]& values):
    return copied(values.data(), values.size(), "uint8")
