from libc.stdint cimport int64_t
from libcpp.string cimport string
from libcpp.vector cimport vector

from smd.kernels.buffers cimport Buffer, describe


cdef extern from "dispatch.h" namespace "smd" nogil:
    int active_isa()
    void run_kernel(const string& name, int64_t items, int threads, const vector[Buffer]&) except +


def instruction_set():
    return ("portable", "avx2", "avx512")[active_isa()]


def run(str name, int64_t items, int threads, *arrays):
    cdef string kernel = name.encode()
    cdef vector[Buffer] buffers
    for array in arrays:
        buffers.push_back(describe(array))
    with nogil:
        run_kernel(kernel, items, threads, buffers)
