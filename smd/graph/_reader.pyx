# cython: boundscheck=False, wraparound=False
"""The C++ reader of error models."""

from types import SimpleNamespace

import numpy as np
from scipy import sparse

from cpython.pycapsule cimport PyCapsule_New
from libc.stdint cimport int32_t, int64_t
from libc.string cimport memcpy
from libcpp cimport bool as flag
from libcpp.string cimport string
from libcpp.vector cimport vector


cdef extern from "native/reader/parser.h" namespace "smd::reader":
    cdef cppclass Rows:
        vector[int32_t] starts, items

    cdef cppclass NativeProgram "smd::reader::Program":
        int32_t num_observables
        int64_t num_detectors()
        int64_t num_instructions()
        int64_t num_targets()

    cdef cppclass WholeErrors:
        vector[double] probabilities
        Rows detectors, observables

    cdef cppclass Instructions:
        vector[int32_t] rows
        vector[double] probabilities

    NativeProgram parse(const char*, size_t, int) except +
    WholeErrors whole_errors(NativeProgram&, Instructions*) except +
    void native_number_rows "smd::reader::number_rows"(
        const int32_t*, const int32_t*, const int32_t*, int64_t, int32_t*
    ) except +


cdef extern from "native/reader/rounds.h" namespace "smd::reader":
    vector[int32_t] detector_rounds(NativeProgram&) except +
    void place_detectors(NativeProgram&, double*) except +


cdef extern from "native/reader/split.h" namespace "smd::reader":
    cdef struct SplitOptions:
        flag keep_given, merge

    cdef cppclass Split:
        vector[double] probabilities
        Rows error_edges, edge_observables
        vector[int32_t] edge_ends
        flag as_written
        double misread
        string unsplit

    Split split_errors(NativeProgram&, SplitOptions, double) except +


cdef extern from "native/reader/writer.h" namespace "smd::reader":
    cdef struct RowsView:
        const int32_t* starts
        const int32_t* items

    cdef struct EdgeErrors:
        int64_t count
        const double* probabilities
        RowsView error_edges, edge_detectors, edge_observables

    string native_write_errors "smd::reader::write_errors"(EdgeErrors&) except +


ctypedef fused number:
    int32_t
    double


cdef object take(vector[number]& values):
    """Move a vector into an array."""
    cdef vector[number] emptied
    array = np.empty(values.size(), np.float64 if number is double else np.int32)
    cdef number[::1] view = array
    if values.size():
        memcpy(&view[0], values.data(), values.size() * sizeof(number))
    values.swap(emptied)
    return array


cdef object take_matrix(Rows& rows, int64_t width):
    starts, items = take[int32_t](rows.starts), take[int32_t](rows.items)
    ones = np.ones(len(items), np.uint8)
    return sparse.csr_array((ones, items, starts), shape=(len(starts) - 1, width))


cdef RowsView view_of(matrix, list keep_alive) except *:
    cdef const int32_t[::1] starts = np.ascontiguousarray(matrix.indptr, np.int32)
    cdef const int32_t[::1] items = np.ascontiguousarray(matrix.indices, np.int32)
    keep_alive += [starts, items]
    return RowsView(starts=&starts[0], items=&items[0])


cdef class Program:
    cdef NativeProgram native
    cdef readonly int64_t num_detectors, num_observables, num_instructions, num_targets

    def __init__(self, bytes text not None, int max_nesting):
        self.native = parse(text, len(text), max_nesting)
        self.num_detectors = self.native.num_detectors()
        self.num_observables = self.native.num_observables
        self.num_instructions = self.native.num_instructions()
        self.num_targets = self.native.num_targets()

    def coordinates(self):
        table = np.full((self.num_detectors, 3), np.nan)
        cdef double[:, ::1] view = table
        place_detectors(self.native, &view[0, 0])
        return table

    def rounds(self):
        cdef vector[int32_t] rounds = detector_rounds(self.native)
        return take[int32_t](rounds)

    def capsule(self):
        """For another extension, which must keep this object alive."""
        return PyCapsule_New(&self.native, "Program", NULL)

    def whole_errors(self, *, flag with_instructions=False):
        cdef Instructions instructions
        cdef WholeErrors errors = whole_errors(
            self.native, &instructions if with_instructions else NULL
        )
        return SimpleNamespace(
            instruction_rows=take[int32_t](instructions.rows),
            instruction_probabilities=take[double](instructions.probabilities),
            probabilities=take[double](errors.probabilities),
            detectors=take_matrix(errors.detectors, self.num_detectors),
            observables=take_matrix(errors.observables, self.num_observables),
        )

    def split(self, *, flag keep_given, flag merge, double max_misread):
        cdef SplitOptions options = SplitOptions(keep_given=keep_given, merge=merge)
        cdef Split split = split_errors(self.native, options, max_misread)
        ends = take[int32_t](split.edge_ends).reshape(-1, 2)
        return SimpleNamespace(
            probabilities=take[double](split.probabilities),
            error_edges=take_matrix(split.error_edges, len(ends)),
            edge_ends=ends,
            edge_observables=take_matrix(split.edge_observables, self.num_observables),
            as_written=split.as_written,
            misread=split.misread,
            unsplit=split.unsplit.decode(),
        )


def number_rows(matrix, const int32_t[::1] tags):
    if tags.shape[0] != matrix.shape[0]:
        raise ValueError("There must be one tag for each row.")
    keep_alive = []
    cdef RowsView rows = view_of(matrix, keep_alive)
    numbers = np.empty(tags.shape[0], np.int32)
    cdef int32_t[::1] view = numbers
    native_number_rows(rows.starts, rows.items, &tags[0], tags.shape[0], &view[0])
    return numbers


def write_errors(const double[::1] probabilities, error_edges, edge_detectors, edge_observables):
    num_errors, num_edges = error_edges.shape
    edge_counts = {num_edges, edge_detectors.shape[0], edge_observables.shape[0]}
    if probabilities.shape[0] != num_errors or len(edge_counts) > 1:
        raise ValueError("The matrices do not fit each other.")
    keep_alive = []
    cdef EdgeErrors errors = EdgeErrors(
        count=num_errors,
        probabilities=&probabilities[0],
        error_edges=view_of(error_edges, keep_alive),
        edge_detectors=view_of(edge_detectors, keep_alive),
        edge_observables=view_of(edge_observables, keep_alive),
    )
    return native_write_errors(errors).decode("ascii")
