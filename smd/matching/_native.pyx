from libc.stdint cimport int32_t, int64_t
from libcpp.memory cimport unique_ptr
from libcpp.vector cimport vector

from smd.kernels.buffers cimport (
    Buffer, Rows, as_indices, copied, describe, interrupted, raise_signal, to_rows
)
from smd.matching.graphs cimport DetectorGraph, GraphArrays, arrays_of


cdef extern from "native/batch.h" namespace "smd::matching" nogil:
    cdef struct Request:
        double close, limit
        int64_t margin
        bint with_edges

    cdef cppclass Matched:
        vector[double] weights, gaps
        vector[int32_t] edges, windows

    cdef cppclass BatchMatcher:
        const DetectorGraph graph
        BatchMatcher(const GraphArrays&) except +
        bint run(Buffer, Request, int, int (*)() noexcept nogil, Matched&) except +


cdef extern from "native/cover.h" namespace "smd::matching" nogil:
    cdef cppclass Splits:
        Rows edges
        vector[int] errors
        vector[float] costs

    cdef cppclass NativeCover "smd::matching::Cover":
        NativeCover(Splits, int) except +
        Rows errors_of(const Rows&) except +


cdef class Matcher:
    cdef unique_ptr[BatchMatcher] native
    cdef readonly double lightest_logical

    def __init__(self, graph):
        self.native.reset(new BatchMatcher(arrays_of(graph)))
        self.lightest_logical = self.native.get().graph.lightest_in_nats()

    def run(self, syndromes, Request request, int threads):
        cdef Matched out
        cdef Buffer rows = describe(syndromes)
        cdef bint finished
        with nogil:
            finished = self.native.get().run(rows, request, threads, interrupted, out)
        if not finished:
            raise_signal()
        return (
            copied(out.weights.data(), out.weights.size(), "float64"),
            copied(out.gaps.data(), out.gaps.size(), "float64"),
            as_indices(out.edges).reshape(-1, 4),
            as_indices(out.windows).reshape(-1, 3),
        )


cdef class Cover:
    cdef unique_ptr[NativeCover] native

    def __init__(self, edges, errors, costs):
        cdef Splits splits
        splits.edges, splits.errors, splits.costs = to_rows(edges), errors.tolist(), costs.tolist()
        self.native.reset(new NativeCover(splits, edges.shape[1]))

    def errors_of(self, edges):
        cdef Rows found = self.native.get().errors_of(to_rows(edges))
        return copied(found.starts.data(), found.starts.size(), "int64"), as_indices(found.items)
