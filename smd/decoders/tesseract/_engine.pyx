# cython: boundscheck=False, wraparound=False
"""The C++ search, run without the GIL."""

import threading

import numpy as np

from libc.stdint cimport int32_t, int64_t, uint8_t
from libcpp cimport bool as flag
from libcpp.memory cimport unique_ptr
from libcpp.optional cimport optional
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
        optional[Rules] scouting
        flag beam_climbing
        vector[Order] orders
        vector[int] schedule

    cdef cppclass Answer:
        vector[int] errors

    cdef cppclass NativeEngine "smd::tesseract::Engine":
        NativeEngine(int, int, vector[double], Rows, Rows, Settings, int) except +
        flag decode(const uint8_t*, const Rows*, int64_t, const vector[int]*, uint8_t*, uint8_t*,
                    Answer*, double*, double, int (*)() noexcept nogil) except + nogil


cdef extern from "soft.h":
    cdef cppclass NativeSoftEngine "smd::tesseract::SoftEngine":
        NativeSoftEngine(const NativeEngine&, vector[int]) except +
        flag decode(const uint8_t*, const double*, int64_t, uint8_t*, uint8_t*,
                    int (*)() noexcept nogil) except + nogil


cdef extern from "guided.h" namespace "smd::tesseract":
    cdef cppclass PartGraph:
        Rows detectors, partners
        vector[double] joint_odds, quiet_odds

    cdef cppclass NativeGuidedEngine "smd::tesseract::GuidedEngine":
        NativeGuidedEngine(NativeEngine&, PartGraph) except +
        flag decode(const uint8_t*, int64_t, uint8_t*, uint8_t*, double*, double,
                    int (*)() noexcept nogil) except + nogil


cdef Rules to_rules(options) except *:
    cdef Rules rules
    rules.beam = kNoBeam if options.beam == np.inf else options.beam
    rules.cost_beam = to_cost(options.cost_beam)
    rules.queue_limit = options.queue_limit
    rules.detector_penalty = to_cost(options.detector_penalty)
    rules.no_revisit = options.no_revisit
    rules.at_most_two = options.at_most_two
    return rules


cdef class Engine:
    cdef unique_ptr[NativeEngine] native
    cdef object lock
    cdef int num_errors, num_detectors, num_observables

    def __init__(self, problem, options, orders, schedule, int threads, scouting=None):
        cdef Settings settings
        cdef vector[int] order
        settings.rules = to_rules(options)
        if scouting is not None:
            settings.scouting = to_rules(scouting)
        settings.beam_climbing = options.beam_climbing
        settings.schedule = schedule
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

    def decode(self, shots, *, starts=None, flag with_errors=False, double gap_limit=0):
        """`shots` is bit-packed rows, or a sparse matrix with sorted rows."""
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
                    packed_pointer, &lists if is_sparse else NULL, count, starts_pointer,
                    &flips_view[0, 0], &gave_up_view[0],
                    answers.data() if with_errors else NULL,
                    &gaps_view[0, 0] if gap_limit else NULL, gap_limit, interrupted,
                )
            if not finished:
                raise_signal()
        errors = [answers[shot].errors for shot in range(answers.size())]
        return flips, gave_up.view(np.bool_), errors, gaps


cdef class SoftEngine:
    """An engine in which the errors `soft` cost something else in each shot."""

    cdef unique_ptr[NativeSoftEngine] native
    cdef Engine engine
    cdef object lock
    cdef int num_soft

    def __init__(self, Engine engine not None, vector[int] soft):
        for error in soft:
            if not 0 <= error < engine.num_errors:
                raise ValueError("A soft error is not in the model.")
        self.engine, self.num_soft, self.lock = engine, soft.size(), threading.Lock()
        self.native.reset(new NativeSoftEngine(engine.native.get()[0], soft))

    def decode(self, const uint8_t[:, ::1] shots, const double[:, ::1] costs):
        cdef int64_t count = shots.shape[0]
        if shots.shape[1] != (self.engine.num_detectors + 7) // 8:
            raise ValueError("The shots are not as wide as the model.")
        if costs.shape[0] != count or costs.shape[1] != self.num_soft:
            raise ValueError("There must be one cost for each shot and soft error.")
        flips = np.zeros((count, self.engine.num_observables), dtype=np.uint8)
        gave_up = np.zeros(count, dtype=np.uint8)
        cdef uint8_t[:, ::1] flips_view = flips
        cdef uint8_t[::1] gave_up_view = gave_up
        cdef flag finished
        with self.lock:
            with nogil:
                finished = self.native.get().decode(
                    &shots[0, 0], &costs[0, 0], count, &flips_view[0, 0], &gave_up_view[0],
                    interrupted,
                )
            if not finished:
                raise_signal()
        return flips, gave_up.view(np.bool_)


cdef class GuidedEngine:
    """Takes over an engine of the own parts, which come first in the other arguments."""

    cdef unique_ptr[NativeGuidedEngine] native
    cdef Engine engine

    def __init__(self, Engine engine not None, detectors, joint_odds, quiet_odds):
        cdef PartGraph graph
        count = len(quiet_odds)
        fits = detectors.shape == (count, engine.num_detectors) and engine.num_errors <= count
        if not fits or joint_odds.shape != (count, count) or not engine.num_observables:
            raise ValueError("The parts are not those of the model.")
        graph.detectors, graph.partners = to_rows(detectors), to_rows(joint_odds)
        graph.joint_odds, graph.quiet_odds = joint_odds.data.tolist(), quiet_odds.tolist()
        self.engine = engine
        self.native.reset(new NativeGuidedEngine(engine.native.get()[0], graph))

    def decode(self, const uint8_t[:, ::1] shots, double gap_limit):
        cdef int64_t count = shots.shape[0]
        if shots.shape[1] != (self.engine.num_detectors + 7) // 8:
            raise ValueError("The shots are not as wide as the model.")
        flips = np.zeros((count, self.engine.num_observables), dtype=np.uint8)
        gave_up, gaps = np.zeros(count, dtype=np.uint8), np.zeros(flips.shape)
        cdef uint8_t[:, ::1] flips_view = flips
        cdef uint8_t[::1] gave_up_view = gave_up
        cdef double[:, ::1] gaps_view = gaps
        cdef flag finished
        with self.engine.lock:
            with nogil:
                finished = self.native.get().decode(
                    &shots[0, 0], count, &flips_view[0, 0], &gave_up_view[0], &gaps_view[0, 0],
                    gap_limit, interrupted,
                )
            if not finished:
                raise_signal()
        return flips, gave_up.view(np.bool_), gaps
