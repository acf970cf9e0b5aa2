# cython: boundscheck=False, wraparound=False
"""The C++ search, run without the GIL."""

import threading

import numpy as np

from libc.stdint cimport int32_t, int64_t, uint8_t
from libcpp cimport bool as flag
from libcpp.memory cimport unique_ptr
from libcpp.vector cimport vector

from smd.kernels.buffers cimport Rows, interrupted, raise_signal, to_rows


cdef extern from "engine.h" namespace "smd::tesseract":
    const int kNoBeam
    int64_t to_cost(double)

    cdef cppclass Order:
        Order(vector[int])

    cdef cppclass Rules:
        int beam
        int64_t cost_beam, queue_limit, detector_penalty
        flag no_revisit, at_most_two

    cdef cppclass Settings:
        Rules rules
        flag beam_climbing
        vector[Order] orders
        vector[int] schedule
        int64_t work_per_defect

    cdef cppclass Answer:
        vector[int] errors

    cdef cppclass ShotCosts:
        const int32_t* starts
        const int32_t* errors
        const double* costs

    cdef cppclass NativeEngine "smd::tesseract::Engine":
        NativeEngine(int, int, vector[double], Rows, Rows, Settings, int) except +
        flag decode(const uint8_t*, const Rows*, int64_t, const vector[int]*, ShotCosts, uint8_t*,
                    uint8_t*, Answer*, double*, double, int (*)() noexcept nogil) except + nogil


cdef Rules to_rules(options) except *:
    cdef Rules rules
    rules.beam = kNoBeam if options.beam == np.inf else options.beam
    rules.cost_beam = to_cost(options.cost_beam)
    rules.queue_limit = options.queue_limit
    rules.detector_penalty = to_cost(options.detector_penalty)
    rules.no_revisit = options.no_revisit
    rules.at_most_two = options.at_most_two
    return rules


cdef class Tesseract:
    cdef unique_ptr[NativeEngine] native
    cdef object lock
    cdef int num_errors, num_detectors, num_observables

    def __init__(self, problem, options, orders, schedule, int threads):
        cdef Settings settings
        cdef vector[int] order
        settings.rules = to_rules(options)
        settings.beam_climbing = options.beam_climbing
        settings.schedule = schedule
        settings.work_per_defect = int(min(options.work_limit, 2.0**52))
        for sequence in orders:
            order = sequence.tolist()
            settings.orders.push_back(Order(order))
        self.num_errors, self.num_detectors = problem.detectors.shape
        self.num_observables = problem.observables.shape[1]
        self.lock = threading.Lock()
        self.native.reset(new NativeEngine(
            self.num_detectors, self.num_observables, problem.costs.tolist(),
            to_rows(problem.detectors), to_rows(problem.observables), settings, threads,
        ))

    def decode(self, shots, *, starts=None, costs=None, flag with_errors=False, double gap_limit=0):
        """`shots` is bit-packed whole shots, or windows as a sparse matrix with sorted rows.

        An entry of the sparse (shots, errors) `costs` replaces that error's cost in that shot.
        """
        cdef const uint8_t[:, ::1] packed
        cdef const uint8_t* packed_pointer = NULL
        cdef Rows lists
        cdef flag is_sparse = hasattr(shots, "indptr")
        if shots.shape[1] != (self.num_detectors if is_sparse else (self.num_detectors + 7) // 8):
            raise ValueError("The shots are not as wide as the model.")
        if is_sparse:
            lists = to_rows(shots)
        else:
            packed = shots
            packed_pointer = &packed[0, 0]
        cdef int64_t count = shots.shape[0]
        cdef vector[vector[int]] first_answers = starts or []
        if starts is not None and len(starts) != count:
            raise ValueError("There must be one start for each shot.")
        for first in starts or []:
            if first and not 0 <= min(first) <= max(first) < self.num_errors:
                raise ValueError("A start holds an error that the model lacks.")
        cdef vector[int]* starts_pointer = NULL
        if starts:
            starts_pointer = first_answers.data()
        cdef ShotCosts given
        cdef const int32_t[::1] given_starts, given_errors
        cdef const double[::1] given_costs
        if costs is not None and costs.nnz:
            if costs.shape != (count, self.num_errors):
                raise ValueError("The costs are not those of these shots and errors.")
            given_starts = costs.indptr.astype(np.int32, copy=False)
            given_errors, given_costs = costs.indices.astype(np.int32, copy=False), costs.data
            given.starts, given.errors = &given_starts[0], &given_errors[0]
            given.costs = &given_costs[0]
        flips = np.zeros((count, self.num_observables), dtype=np.uint8)
        gave_up = np.zeros(count, dtype=np.uint8)
        gaps = np.zeros((count if gap_limit else 0, self.num_observables))
        cdef uint8_t[:, ::1] flips_view = flips
        cdef uint8_t[::1] gave_up_view = gave_up
        cdef double[:, ::1] gaps_view = gaps
        cdef vector[Answer] answers
        cdef flag finished
        answers.resize(count if with_errors else 0)
        with self.lock:
            with nogil:
                finished = self.native.get().decode(
                    packed_pointer, &lists if is_sparse else NULL, count, starts_pointer, given,
                    &flips_view[0, 0], &gave_up_view[0],
                    answers.data() if with_errors else NULL,
                    &gaps_view[0, 0] if gap_limit else NULL, gap_limit, interrupted,
                )
            if not finished:
                raise_signal()
        errors = [answers[shot].errors for shot in range(answers.size())]
        return flips, gave_up.view(np.bool_), errors, gaps
