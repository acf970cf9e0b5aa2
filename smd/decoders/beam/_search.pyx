"""The compiled beam search."""

import threading

import numpy as np

from libc.stdint cimport int16_t, int32_t, int64_t, uint8_t
from libcpp cimport bool
from libcpp.memory cimport unique_ptr
from libcpp.vector cimport vector

from smd.kernels.buffers cimport interrupted, raise_signal


cdef extern from "dispatch.h" namespace "smd::beam" nogil:
    cdef cppclass Rows:
        vector[int32_t] starts, items

    cdef cppclass Graph:
        int num_checks, num_observables, first_preferred
        int16_t cap
        vector[int16_t] priors
        vector[double] costs
        Rows checks, observables

    ctypedef struct Settings:
        int max_rounds, beam_width, initial_iters, iters_per_round, num_results

    ctypedef struct Batch:
        const uint8_t* syndromes
        int64_t shots
        uint8_t* predictions
        uint8_t* gave_up
        double* weights
        int (*interrupted)() noexcept nogil
        const int32_t* starts
        const int32_t* errors
        const int16_t* priors
        const double* costs

    cdef cppclass Search:
        bool decode(const Batch& batch) except +

    Search* new_search(const Graph& graph, Settings settings) except +


cdef class BeamSearch:
    cdef unique_ptr[Search] search
    cdef int num_checks, num_observables
    cdef object lock

    def __init__(self, graph, settings):
        cdef Graph native
        native.num_checks = self.num_checks = graph.checks.shape[1]
        native.num_observables = self.num_observables = graph.observables.shape[1]
        native.first_preferred = graph.first_preferred
        native.cap = graph.cap
        native.priors = graph.priors.tolist()
        native.costs = graph.costs.tolist()
        native.checks.starts = graph.checks.indptr.tolist()
        native.checks.items = graph.checks.indices.tolist()
        native.observables.starts = graph.observables.indptr.tolist()
        native.observables.items = graph.observables.indices.tolist()
        self.search.reset(new_search(native, settings._asdict()))
        self.lock = threading.Lock()

    def decode(self, const uint8_t[:, ::1] syndromes, costs=None, const int16_t[::1] priors=None):
        """`costs` is sparse (shots, errors), and `priors` has its entries in fixed point."""
        shots = syndromes.shape[0]
        if syndromes.shape[1] != (self.num_checks + 7) // 8:
            raise ValueError(f"Expected bit-packed rows of {self.num_checks} checks.")
        predictions = np.zeros((shots, self.num_observables), dtype=np.uint8)
        gave_up = np.zeros(shots, dtype=np.bool_)
        weights = np.zeros(shots)
        if shots == 0 or self.num_checks == 0:
            return predictions, gave_up, weights
        cdef uint8_t[:, ::1] prediction_view = predictions
        cdef uint8_t[::1] gave_up_view = gave_up.view(np.uint8)
        cdef double[::1] weight_view = weights
        cdef Batch batch
        batch.weights = &weight_view[0]
        batch.syndromes = &syndromes[0, 0]
        batch.shots = shots
        batch.predictions = &prediction_view[0, 0] if self.num_observables else NULL
        batch.gave_up = &gave_up_view[0]
        batch.interrupted = interrupted
        batch.starts = NULL
        cdef const int32_t[::1] starts, errors
        cdef const double[::1] values
        if costs is not None and costs.nnz:
            starts, errors = costs.indptr.astype(np.int32), costs.indices.astype(np.int32)
            values = costs.data
            batch.starts, batch.errors = &starts[0], &errors[0]
            batch.priors, batch.costs = &priors[0], &values[0]
        cdef bool done
        with self.lock:
            with nogil:
                done = self.search.get().decode(batch)
            if not done:
                raise_signal()
        return predictions, gave_up, weights
