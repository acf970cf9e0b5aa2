# cython: boundscheck=False, wraparound=False
"""The C++ search for doubt, run without the GIL."""

import numpy as np

from libc.stdint cimport int32_t, int64_t, uint8_t
from libcpp.memory cimport unique_ptr
from libcpp.vector cimport vector


cdef extern from "doubt.h" namespace "smd::cascade":
    cdef cppclass Rows:
        vector[int64_t] starts
        vector[int32_t] items

    cdef cppclass Graph:
        int num_detectors, num_observables
        Rows ends, observables, partners, neighbours
        vector[float] weights, partner_weights

    cdef cppclass Splits:
        Rows edges
        vector[int] errors
        vector[float] costs

    cdef cppclass NativeDoubt "smd::cascade::Doubt":
        NativeDoubt(Graph, Splits, float) except +
        void split(const uint8_t*, int64_t, uint8_t*, uint8_t*, uint8_t*,
                   vector[int]*) except + nogil


cdef class Doubt:
    cdef unique_ptr[NativeDoubt] native
    cdef int num_edges, num_detectors, num_observables

    def __init__(self, ends, observables, weights, partners, neighbours, splits, float threshold):
        cdef Graph graph
        cdef Splits native_splits
        cdef Rows* rows[5]
        rows[:] = [
            &graph.ends, &graph.observables, &graph.partners, &graph.neighbours,
            &native_splits.edges,
        ]
        for index, matrix in enumerate((ends, observables, partners, neighbours, splits.edges)):
            rows[index].starts = matrix.indptr.tolist()
            rows[index].items = matrix.indices.tolist()
        self.num_edges = ends.shape[0]
        graph.num_detectors = self.num_detectors = ends.shape[1]
        graph.num_observables = self.num_observables = observables.shape[1]
        graph.weights = weights.tolist()
        graph.partner_weights = partners.data.tolist()
        native_splits.errors = splits.errors.tolist()
        native_splits.costs = splits.costs.tolist()
        self.native.reset(new NativeDoubt(graph, native_splits, threshold))

    def split(self, const uint8_t[:, ::1] matchings):
        if matchings.shape[1] != (self.num_edges + 7) // 8:
            raise ValueError("The matchings are not as wide as the graph.")
        cdef int64_t count = matchings.shape[0]
        trusted, doubted = np.zeros((2, count, self.num_observables), dtype=np.uint8)
        syndromes = np.zeros((count, (self.num_detectors + 7) // 8), dtype=np.uint8)
        cdef uint8_t[:, ::1] trusted_view = trusted, doubted_view = doubted
        cdef uint8_t[:, ::1] syndromes_view = syndromes
        cdef vector[vector[int]] errors
        errors.resize(count)
        with nogil:
            self.native.get().split(
                &matchings[0, 0], count, &trusted_view[0, 0], &doubted_view[0, 0],
                &syndromes_view[0, 0], errors.data(),
            )
        return trusted, doubted, syndromes, errors
