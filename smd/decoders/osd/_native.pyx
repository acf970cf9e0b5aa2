# cython: boundscheck=False, wraparound=False
"""The C++ of `osd`, run without the GIL."""

import threading

import numpy as np
from scipy import sparse

from cpython.pycapsule cimport PyCapsule_GetPointer
from libc.stdint cimport int32_t, int64_t, uint8_t
from libcpp cimport bool as flag
from libcpp.map cimport map as cpp_map
from libcpp.string cimport string
from libcpp.memory cimport unique_ptr
from libcpp.utility cimport move, pair
from libcpp.vector cimport vector

from smd.kernels.buffers cimport (
    Rows, as_bytes, as_floats, as_indices, copied, interrupted, raise_signal,
)


cdef extern from "batch.h" namespace "smd::reader":
    cdef cppclass Program:
        pass


cdef extern from "batch.h" namespace "smd::tanner":
    cdef cppclass Tensor:
        vector[int64_t] shape
        vector[float] values

    cdef cppclass Weights:
        Weights(const cpp_map[string, Tensor]&) except +


cdef extern from "batch.h" namespace "smd::osd":
    const size_t kMostRows

    cdef enum:
        kUnsettled, kGaveUp

    cdef cppclass ErrorModel:
        int num_detectors, num_observables
        vector[double] costs, unseen_costs
        Rows detectors, observables

    cdef cppclass Request:
        int draws
        float doubt
        flag errors, odds, only_asks
        const Weights* network
        float network_doubt

    cdef cppclass NativeExamples "smd::osd::Examples":
        cpp_map[string, vector[float]] floats
        cpp_map[string, vector[int32_t]] indices
        int num_nodes()
        int num_shots()

    cdef cppclass Batch:
        int64_t count
        const uint8_t* shots
        const int64_t* starts
        const int32_t* repriced
        const double* costs
        const double* unseen_costs
        const float* log_odds
        uint8_t* flips
        uint8_t* statuses
        vector[int32_t]* errors
        double* gaps
        double* failures
        double* flip_failures

    cdef cppclass BatchDecoder:
        BatchDecoder(ErrorModel, int) except +
        pair[int64_t, int64_t] collect(
            const Batch&, const Request&, const Rows&, const Rows*, int, NativeExamples&
        ) except +
        flag decode(const Batch&, const Request&, int (*)() noexcept nogil) except + nogil

    cdef cppclass Windows:
        flag are_several()
        size_t num_built()
        void build_ahead() except +

    cdef cppclass Tally:
        flag is_possible, has_given_up

    cdef cppclass Sweep:
        Sweep(Windows&) except +
        void reset(const Request&) except +
        void push(const uint8_t*) except + nogil
        const Tally& committed()
        const Tally& look() except + nogil

    cdef cppclass BatchSweeper:
        Windows windows
        BatchSweeper(const Program&, vector[int32_t], int) except +
        flag decode(const Batch&, const Request&, int (*)() noexcept nogil) except + nogil
        void write(const Tally&, const Request&, const Batch&, int64_t)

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


MOST_DETECTORS = kMostRows  # that a whole shot is sure to fit in
UNSETTLED, GAVE_UP = kUnsettled, kGaveUp  # A higher status is that of an impossible shot.


cdef class TannerWeights:
    """The weights of a Tanner network, by name, made ready for the compiled search."""

    cdef unique_ptr[Weights] native

    def __init__(self, tensors):
        cdef cpp_map[string, Tensor] own
        cdef Tensor tensor
        for name, array in tensors.items():
            tensor.shape, tensor.values = array.shape, np.ravel(array).tolist()
            own[name.encode()] = tensor
        self.native.reset(new Weights(own))


cdef class Effort:
    """How hard a shot in doubt is searched. See `Request` in model.h."""

    cdef Request request
    cdef TannerWeights network

    def __init__(self, int draws, float doubt, TannerWeights network=None, float network_doubt=0):
        self.request.draws, self.request.doubt, self.network = draws, doubt, network
        if network is not None:
            self.request.network = network.native.get()
        self.request.network_doubt = network_doubt


cdef class Examples:
    """Labelled questions for the network, from any models."""

    cdef NativeExamples native

    @property
    def num_nodes(self):
        return self.native.num_nodes()

    @property
    def num_shots(self):
        return self.native.num_shots()

    def arrays(self):
        found = {one.first.decode(): as_floats(one.second) for one in self.native.floats}
        return found | {two.first.decode(): as_indices(two.second) for two in self.native.indices}


cdef class Call:
    """The arrays that a batch is answered into."""

    cdef Batch batch
    cdef Request request
    cdef vector[vector[int32_t]] errors
    cdef object flips, statuses, odds, costs

    def __init__(self, int64_t count, int observables, Effort effort not None, flag with_odds):
        self.request = effort.request
        self.request.odds = with_odds
        self.flips = np.zeros((count, observables), np.uint8)
        self.statuses = np.zeros(count, np.uint8)
        cdef uint8_t[:, ::1] flips = self.flips
        cdef uint8_t[::1] statuses = self.statuses
        self.batch.count, self.batch.flips, self.batch.statuses = count, &flips[0, 0], &statuses[0]
        if not with_odds:
            return
        self.odds = np.zeros(count), np.zeros(count), np.zeros((count, observables))
        cdef double[::1] gaps = self.odds[0], failures = self.odds[1]
        cdef double[:, ::1] flip_failures = self.odds[2]
        self.batch.gaps, self.batch.failures = &gaps[0], &failures[0]
        self.batch.flip_failures = &flip_failures[0, 0]

    cdef void read(self, const uint8_t[:, ::1] shots, int64_t detectors) except *:
        if shots.shape[1] != (detectors + 7) // 8:
            raise ValueError("The shots are not as wide as the model.")
        self.batch.shots = &shots[0, 0]

    cdef void reprice(self, costs, int num_errors) except *:
        if costs is None:
            return
        if costs.shape != (self.batch.count, num_errors):
            raise ValueError("The costs are not those of these shots and errors.")
        cdef const int64_t[::1] starts = costs.indptr.astype(np.int64)
        cdef const int32_t[::1] repriced = costs.indices.astype(np.int32, copy=False)
        cdef const double[::1] values = costs.data
        self.costs = starts, repriced, values
        self.batch.starts, self.batch.repriced = &starts[0], &repriced[0]
        self.batch.costs = &values[0]

    cdef void keep_errors(self) except *:
        self.errors.resize(self.batch.count)
        self.batch.errors = self.errors.data()

    cdef flag has_unsettled(self):
        for shot in range(self.batch.count):
            if self.batch.statuses[shot] == kUnsettled:
                return True
        return False

    cdef results(self, num_errors):
        """With no errors if their number is None."""
        if num_errors is None:
            return self.flips, self.statuses, None, self.odds
        cdef Rows rows
        for shot in range(self.errors.size()):
            rows.items.insert(rows.items.end(), self.errors[shot].begin(), self.errors[shot].end())
            rows.starts.push_back(rows.items.size())
        starts = copied(rows.starts.data(), rows.starts.size(), "int64")
        entries = np.ones(rows.items.size(), np.uint8), as_indices(rows.items), starts
        errors = sparse.csr_array(entries, shape=(self.batch.count, num_errors))
        return self.flips, self.statuses, errors, self.odds


cdef class OsdSearch:
    cdef unique_ptr[BatchDecoder] native
    cdef int num_errors, num_detectors, num_observables

    def __init__(self, problem, int threads):
        cdef ErrorModel model = model_of(problem)
        model.unseen_costs = problem.unseen_flip_costs().tolist()
        self.num_errors, self.num_detectors = problem.detectors.shape
        self.num_observables = problem.observables.shape[1]
        self.native.reset(new BatchDecoder(move(model), threads))

    def decode(
        self, shots, Effort effort, *, costs=None, const double[:, ::1] unseen_costs=None,
        const float[:, ::1] log_odds=None, flag with_errors=False, flag with_odds=False,
        flag with_unsettled_errors=False,
    ):
        """An entry of the sparse (shots, errors) `costs` replaces that error's cost in its shot."""
        cdef Call call = Call(len(shots), self.num_observables, effort, with_odds)
        call.read(shots, self.num_detectors)
        call.request.errors = with_errors
        if with_errors or with_unsettled_errors:
            call.keep_errors()
        call.reprice(costs, self.num_errors)
        if unseen_costs is not None:
            if (unseen_costs.shape[0], unseen_costs.shape[1]) != call.flips.shape:
                raise ValueError("The costs are not those of these shots and observables.")
            call.batch.unseen_costs = &unseen_costs[0, 0]
        if log_odds is not None:
            if (log_odds.shape[0], log_odds.shape[1]) != (len(shots), self.num_errors):
                raise ValueError("The order is not that of these shots and errors.")
            call.batch.log_odds = &log_odds[0, 0]
        cdef flag finished
        with nogil:
            finished = self.native.get().decode(call.batch, call.request, interrupted)
        if not finished:
            raise_signal()
        has_errors = with_errors or (with_unsettled_errors and call.has_unsettled())
        return call.results(self.num_errors if has_errors else None)

    def collect(
        self, Examples examples not None, int most_nodes, shots, Effort effort, flips, errors, costs
    ):
        """Adds shots in doubt, labelled by sparse rows, until it is full. See batch.h."""
        cdef Call call = Call(len(shots), self.num_observables, effort, False)
        call.read(shots, self.num_detectors)
        call.reprice(costs, self.num_errors)
        call.request.only_asks = True
        cdef Rows flipped, happened
        if flips.shape != call.flips.shape or (
            errors is not None and errors.shape != (len(shots), self.num_errors)
        ):
            raise ValueError("The labels are not those of these shots.")
        fill(flipped, flips)
        cdef const Rows* known = NULL
        if errors is not None:
            fill(happened, errors)
            known = &happened
        return self.native.get().collect(
            call.batch, call.request, flipped, known, most_nodes, examples.native
        )


cdef class Sweeper:
    cdef unique_ptr[BatchSweeper] native
    cdef object program

    def __init__(self, program, rounds, int threads):
        cdef const int32_t[::1] view = rounds.astype(np.int32)
        if view.shape[0] != program.num_detectors:
            raise ValueError("There must be a round for each detector.")
        cdef vector[int32_t] own
        own.assign(&view[0], &view[0] + view.shape[0])
        self.program = program
        cdef Program* native = <Program*>PyCapsule_GetPointer(program.capsule(), "Program")
        self.native.reset(new BatchSweeper(native[0], move(own), threads))

    @property
    def are_several(self):
        return self.native.get().windows.are_several()

    @property
    def num_built(self):
        return self.native.get().windows.num_built()

    def build_ahead(self):
        self.native.get().windows.build_ahead()

    def decode(self, shots, Effort effort, *, num_errors=None, flag with_odds=False):
        """Given the number of the problem's errors, it also says which of them happened."""
        cdef Call call = Call(len(shots), self.program.num_observables, effort, with_odds)
        call.read(shots, self.program.num_detectors)
        if num_errors is not None:
            call.request.errors = True
            call.keep_errors()
        cdef flag finished
        with nogil:
            finished = self.native.get().decode(call.batch, call.request, interrupted)
        if not finished:
            raise_signal()
        return call.results(num_errors)


cdef class Stream:
    cdef Sweeper sweeper
    cdef unique_ptr[Sweep] native
    cdef Effort effort
    cdef object lock

    def __init__(self, Sweeper sweeper not None, Effort effort not None):
        cdef Request request = effort.request
        request.odds = True
        self.sweeper, self.effort, self.lock = sweeper, effort, threading.Lock()
        self.native.reset(new Sweep(sweeper.native.get().windows))
        self.native.get().reset(request)

    def push(self, const uint8_t[:, ::1] rows):
        """Rounds that are there to take, in rows that are wide enough. True once it has given up."""
        with self.lock, nogil:
            for row in range(rows.shape[0]):
                self.native.get().push(&rows[row, 0])
        return self.native.get().committed().has_given_up or (
            not self.native.get().committed().is_possible
        )

    def look(self):
        cdef Call call = Call(1, self.sweeper.program.num_observables, self.effort, True)
        cdef const Tally* tally
        with self.lock:
            with nogil:
                tally = &self.native.get().look()
            self.sweeper.native.get().write(tally[0], call.request, call.batch, 0)
        return call.results(None)
