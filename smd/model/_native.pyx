from libc.stdint cimport int32_t, uint8_t
from libc.string cimport memcpy
from libcpp cimport bool
from libcpp.memory cimport unique_ptr
from libcpp.vector cimport vector

from smd.kernels.buffers cimport Buffer, describe

import numpy as np


cdef extern from "native/defect_reader.h" namespace "smd" nogil:
    cdef cppclass Defects:
        vector[int32_t] offsets, detectors, pair_starts, pair_others, pair_kinds
        vector[int32_t] links, steps, chains
        vector[float] features
        vector[uint8_t] gauge

    cdef cppclass DefectReader:
        DefectReader(const vector[Buffer]&, bool, int, int, float) except +

    void read_shots(const DefectReader&, Buffer, Defects&) except +


cdef extern from "native/engine.h" namespace "smd" nogil:
    cdef cppclass Weights:
        Weights(const vector[Buffer]&) except +

    void add_logits(const DefectReader&, const vector[Weights]&, Buffer, int, Buffer) except +
    void prior_logits(const DefectReader&, Buffer, Buffer, Buffer) except +
    void link_scores_of(const DefectReader&, const Weights&, Buffer, vector[float]&) except +


cdef extern from "native/stream.h" namespace "smd" nogil:
    cdef cppclass NativeStream "smd::Stream":
        NativeStream(const DefectReader&, const vector[Weights]&) except +
        void push(Buffer) except +
        void add_logits(Buffer) except +


cdef vector[Buffer] describe_all(list arrays) except *:
    cdef vector[Buffer] buffers
    for array in arrays:
        buffers.push_back(describe(array))
    return buffers


cdef object copied(const void* data, size_t count, object dtype):
    array = np.empty(count, dtype)
    if count:
        memcpy(describe(array).data, data, array.nbytes)
    return array


cdef object indices(const vector[int32_t]& values):
    return copied(values.data(), values.size(), np.int32)


cdef class Reader:
    cdef unique_ptr[DefectReader] reader
    cdef list arrays

    def __init__(self, list arrays, bool paper_features, int window, int last_round, float noise):
        self.arrays = arrays
        self.reader.reset(
            new DefectReader(describe_all(arrays), paper_features, window, last_round, noise)
        )

    def read(self, shots):
        cdef Defects out
        cdef Buffer rows = describe(shots)
        with nogil:
            read_shots(self.reader.get()[0], rows, out)
        return {
            "offsets": indices(out.offsets),
            "detectors": indices(out.detectors),
            "features": copied(out.features.data(), out.features.size(), np.float32),
            "pair_starts": indices(out.pair_starts),
            "pair_others": indices(out.pair_others),
            "pair_kinds": indices(out.pair_kinds),
            "links": indices(out.links),
            "steps": indices(out.steps),
            "chains": indices(out.chains),
            "gauge": copied(out.gauge.data(), out.gauge.size(), np.uint8),
        }

    def prior_logits(self, priors, shots, out):
        cdef Buffer scores = describe(priors), rows = describe(shots), logits = describe(out)
        with nogil:
            prior_logits(self.reader.get()[0], scores, rows, logits)


cdef class Engine:
    cdef Reader source
    cdef vector[Weights] members
    cdef list arrays

    def __init__(self, Reader reader, list members):
        cdef unique_ptr[Weights] weights
        self.source, self.arrays = reader, members
        for arrays in members:
            weights.reset(new Weights(describe_all(arrays)))
            self.members.push_back(weights.get()[0])

    def add_logits(self, shots, int threads, out):
        cdef Buffer rows = describe(shots), logits = describe(out)
        with nogil:
            add_logits(self.source.reader.get()[0], self.members, rows, threads, logits)

    def link_scores(self, shots):
        cdef vector[float] scores
        link_scores_of(self.source.reader.get()[0], self.members[0], describe(shots), scores)
        return copied(scores.data(), scores.size(), np.float32)


cdef class Stream:
    cdef Engine engine
    cdef unique_ptr[NativeStream] stream

    def __init__(self, Engine engine):
        self.engine = engine
        self.stream.reset(new NativeStream(engine.source.reader.get()[0], engine.members))

    def push(self, detectors):
        self.stream.get().push(describe(detectors))

    def add_logits(self, out):
        self.stream.get().add_logits(describe(out))
