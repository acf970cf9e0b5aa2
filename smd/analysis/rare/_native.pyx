# cython: boundscheck=False, wraparound=False
"""The compiled moves, paths and search. Rows are pairs of int64 starts and int32 items."""

import numpy as np

from libc.stdint cimport int32_t, int64_t, uint8_t, uint64_t
from libcpp.memory cimport unique_ptr

from smd.kernels.buffers cimport Rows, as_indices, copied


cdef extern from "moves.h" namespace "smd::rare":
    cdef struct RowsView:
        const int64_t* starts
        const int32_t* items
        int64_t count

    cdef cppclass NativeMoves "smd::rare::Moves":
        NativeMoves(const double*, RowsView, RowsView) except +
        Rows changed(RowsView, const double*, const double*, const int64_t*, uint64_t) except +
        Rows walks(int64_t, int64_t, uint64_t) except +

    void native_flip_bits "smd::rare::flip_bits"(RowsView, RowsView, uint8_t*, int64_t)


cdef extern from "paths.h" namespace "smd::rare":
    cdef cppclass NativePaths "smd::rare::Paths":
        NativePaths(RowsView, const int32_t*, const double*, int64_t) except +
        double total()
        Rows drawn(int64_t, uint64_t) except +
        void mean_products(RowsView, RowsView, const double*, const double*, double*) except +


cdef extern from "logicals.h" namespace "smd::rare":
    cdef cppclass LogicalSearch:
        LogicalSearch(
            RowsView, RowsView, const double*, const uint64_t*, const uint64_t*, double
        ) except +
        Rows through(const int32_t*, int64_t, int64_t) except +


cdef RowsView view_of(rows) except *:
    """The caller keeps `rows` alive."""
    cdef const int64_t[::1] starts = rows.starts
    cdef const int32_t[::1] items = rows.items
    return RowsView(starts=&starts[0], items=&items[0], count=starts.shape[0] - 1)


cdef tuple arrays_of(const Rows& rows):
    return copied(rows.starts.data(), rows.starts.size(), "int64"), as_indices(rows.items)


def flip_bits(sets, flipped, uint8_t[:, ::1] rows not None):
    native_flip_bits(view_of(sets), view_of(flipped), &rows[0, 0], rows.shape[1])


def logicals_through(
    const int32_t[::1] starts,
    int64_t tries,
    detectors,
    errors_at,
    const double[::1] costs,
    const uint64_t[::1] flips,
    const uint64_t[::1] effects,
    double cost_of_firing,
):
    cdef unique_ptr[LogicalSearch] search
    search.reset(
        new LogicalSearch(
            view_of(detectors), view_of(errors_at), &costs[0], &flips[0], &effects[0], cost_of_firing
        )
    )
    return arrays_of(search.get().through(&starts[0], starts.shape[0], tries))


cdef class Moves:
    cdef unique_ptr[NativeMoves] native

    def __init__(self, const double[::1] rates, detectors, errors_at):
        self.native.reset(new NativeMoves(&rates[0], view_of(detectors), view_of(errors_at)))

    def changed(
        self,
        sets,
        const double[::1] drops,
        const double[::1] hops,
        const int64_t[::1] fresh,
        uint64_t seed,
    ):
        cdef RowsView view = view_of(sets)
        return arrays_of(self.native.get().changed(view, &drops[0], &hops[0], &fresh[0], seed))

    def walks(self, int64_t count, int64_t size, uint64_t seed):
        return arrays_of(self.native.get().walks(count, size, seed))


cdef class Paths:
    cdef unique_ptr[NativePaths] native
    cdef readonly double total

    def __init__(self, heads, const int32_t[::1] edges, const double[::1] weights):
        self.native.reset(new NativePaths(view_of(heads), &edges[0], &weights[0], weights.shape[0]))
        self.total = self.native.get().total()

    def drawn(self, int64_t count, uint64_t seed):
        return arrays_of(self.native.get().drawn(count, seed))

    def mean_products(self, sets, error_edges, const double[::1] gains, const double[::1] empty):
        means = np.empty(len(sets))
        cdef double[::1] view = means
        self.native.get().mean_products(
            view_of(sets), view_of(error_edges), &gains[0], &empty[0], &view[0]
        )
        return means
