# cython: boundscheck=False, wraparound=False
"""The C++ of `osd`, run without the GIL."""

import numpy as np
from scipy import sparse

from libc.stdint cimport int32_t, int64_t, uint8_t
from libcpp cimport bool as flag
from libcpp.memory cimport unique_ptr
from libcpp.utility cimport move
from libcpp.vector cimport vector

from smd.kernels.buffers cimport Rows, as_bytes, as_indices, copied, interrupted, raise_signal


cdef extern from "batch.h" namespace "smd::osd":
    cdef enum:
        kUnsettled, kGaveUp, kImpossible

    cdef cppclass ErrorModel:
        int num_detectors, num_observables, first_context
        vector[double] costs
        Rows detectors, observables

    cdef cppclass Request:
        int draws
        float doubt
        flag errors, odds

    cdef cppclass Batch:
        int64_t count
        const uint8_t* shots
        const int64_t* starts
        const int32_t* repriced
        const double* costs
        const float* log_odds
        uint8_t* flips
        uint8_t* statuses
        vector[int32_t]* errors
        double* gaps
        double* failures
        double* flip_failures

    cdef cppclass BatchDecoder:
        BatchDecoder(ErrorModel, int) except +
        flag decode(const Batch&, const Request&, int (*)() noexcept nogil) except + nogil

    vector[uint8_t] observed_basis(const ErrorModel&) except +


cdef void fill(Rows& rows, matrix) except *:
    cdef const int64_t[::1] starts = matrix.indptr.astype(np.int64)
    cdef const int32_t[::1] items = matrix.indices.astype(np.int32)
    rows.starts.assign(&starts[0], &starts[0] + starts.shape[0])
    rows.items.assign(&items[0], &items[0] + items.shape[0])


cdef ErrorModel model_of(problem) except *:
    cdef ErrorModel model
    cdef const double[::1] costs = problem.costs
    model.num_detectors = problem.detectors.shape[1]
    model.num_observables = problem.observables.shape[1]
    model.costs.assign(&costs[0], &costs[0] + costs.shape[0])
    fill(model.detectors, problem.detectors.sorted_indices())
    fill(model.observables, problem.observables)
    return model


def observed_detectors(problem):
    """For each detector, whether it is of the observables' basis. None unless there is just one."""
    cdef vector[uint8_t] flags = observed_basis(model_of(problem))
    return as_bytes(flags).view(np.bool_) if flags.size() else None


cdef class Engine:
    cdef unique_ptr[BatchDecoder] native
    cdef int num_errors, num_detectors, num_observables

    def __init__(self, problem, int threads, first_context=None):
        cdef ErrorModel model = model_of(problem)
        if first_context is not None:
            model.first_context = first_context
        self.num_errors, self.num_detectors = problem.detectors.shape
        self.num_observables = problem.observables.shape[1]
        self.native.reset(new BatchDecoder(move(model), threads))

    def decode(
        self, const uint8_t[:, ::1] shots, int draws, float doubt, *, costs=None,
        const float[:, ::1] log_odds=None, flag with_errors=False, flag with_odds=False,
        flag with_unsettled_errors=False,
    ):
        """An entry of the sparse (shots, errors) `costs` replaces that error's cost in its shot."""
        cdef Batch batch
        cdef Request request
        request.draws, request.doubt = draws, doubt
        request.errors, request.odds = with_errors, with_odds
        if shots.shape[1] != (self.num_detectors + 7) // 8:
            raise ValueError("The shots are not as wide as the model.")
        batch.count, batch.shots = shots.shape[0], &shots[0, 0]
        shape = batch.count, self.num_errors

        cdef const int64_t[::1] starts
        cdef const int32_t[::1] repriced
        cdef const double[::1] values
        if costs is not None:
            if costs.shape != shape:
                raise ValueError("The costs are not those of these shots and errors.")
            starts, values = costs.indptr.astype(np.int64), costs.data
            repriced = costs.indices.astype(np.int32, copy=False)
            batch.starts, batch.repriced, batch.costs = &starts[0], &repriced[0], &values[0]
        if log_odds is not None:
            if (log_odds.shape[0], log_odds.shape[1]) != shape:
                raise ValueError("The order is not that of these shots and errors.")
            batch.log_odds = &log_odds[0, 0]

        flips = np.zeros((batch.count, self.num_observables), np.uint8)
        statuses = np.zeros(batch.count, np.uint8)
        cdef uint8_t[:, ::1] flips_view = flips
        cdef uint8_t[::1] statuses_view = statuses
        batch.flips, batch.statuses = &flips_view[0, 0], &statuses_view[0]
        cdef vector[vector[int32_t]] errors
        if with_errors or with_unsettled_errors:
            errors.resize(batch.count)
            batch.errors = errors.data()
        odds = None
        cdef double[::1] gaps, failures
        cdef double[:, ::1] flip_failures
        if with_odds:
            odds = np.zeros(batch.count), np.ones(batch.count), np.full(flips.shape, 0.5)
            gaps, failures, flip_failures = odds
            batch.gaps, batch.failures = &gaps[0], &failures[0]
            batch.flip_failures = &flip_failures[0, 0]

        cdef flag finished
        with nogil:
            finished = self.native.get().decode(batch, request, interrupted)
        if not finished:
            raise_signal()
        cdef flag is_any_unsettled = False
        for shot in range(batch.count):
            is_any_unsettled |= statuses_view[shot] == kUnsettled
        has_errors = with_errors or (with_unsettled_errors and is_any_unsettled)
        return flips, statuses, as_matrix(errors, shape) if has_errors else None, odds


UNSETTLED, GAVE_UP, IMPOSSIBLE = kUnsettled, kGaveUp, kImpossible


cdef as_matrix(vector[vector[int32_t]]& sets, shape):
    cdef Rows rows
    for number in range(sets.size()):
        rows.items.insert(rows.items.end(), sets[number].begin(), sets[number].end())
        rows.starts.push_back(rows.items.size())
    starts = copied(rows.starts.data(), rows.starts.size(), "int64")
    entries = np.ones(rows.items.size(), np.uint8), as_indices(rows.items), starts
    return sparse.csr_array(entries, shape=shape)
