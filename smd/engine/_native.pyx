from libc.stdint cimport int32_t, int64_t, uint8_t
from libcpp cimport bool
from libcpp.memory cimport unique_ptr
from libcpp.string cimport string
from libcpp.vector cimport vector

from smd.kernels.buffers cimport Buffer, as_bytes, as_floats, as_indices, copied, describe


cdef extern from "native/reader.h" namespace "smd" nogil:
    cdef cppclass NamedArrays:
        void add(const string&, Buffer) except +

    cdef cppclass Link:
        pass

    cdef cppclass Defects:
        vector[int32_t] offsets, positions, pair_starts, pair_others, pair_kinds
        vector[int32_t] link_sites, couplings, moves, move_links, steps, chains
        vector[Link] links
        vector[float] features, link_priors, strengths
        vector[uint8_t] gauge

    cdef struct LatticeOptions:
        bool paper_features
        int32_t last_round
        float noise

    cdef struct ReaderOptions:
        int32_t nearest, window
        LatticeOptions lattice

    cdef cppclass NativeReader "smd::Reader":
        NativeReader(const NamedArrays&, ReaderOptions) except +
        void read(Buffer, Defects&) except +


cdef extern from "native/engine.h" namespace "smd" nogil:
    cdef struct Pruning:
        float cut
        int32_t states

    cdef cppclass Weights:
        Weights(const NamedArrays&) except +

    void add_logits(
        const NativeReader&, const vector[Weights]&, Pruning, Buffer, Buffer, int, Buffer
    ) except +
    void prior_logits(const NativeReader&, Buffer, Buffer) except +
    void link_scores_of(const NativeReader&, const Weights&, Buffer, vector[float]&) except +


cdef extern from "native/triage_batch.h" namespace "smd" nogil:
    cdef struct TriageOptions:
        float settled, referred
        int32_t likeliest

    cdef cppclass Referrals:
        vector[int32_t] chains, sizes, positions
        vector[float] logits
        void take(Referrals&) except +

    cdef cppclass LinkOdds:
        bool is_complete()

    cdef cppclass NativeTriage "smd::Triage":
        LinkOdds links
        NativeTriage(
            const NativeReader&, const NamedArrays&, const vector[Weights]&, TriageOptions
        ) except +

    void triage_shots(const NativeTriage&, Buffer, int, Buffer, Referrals&) except +


cdef extern from "native/window_stream.h" namespace "smd" nogil:
    cdef struct Timetable:
        Buffer order, starts, known

    cdef cppclass NativeStream "smd::Stream":
        Referrals referrals
        void push(Buffer) except +
        void add_logits(Buffer) except +

    cdef cppclass WindowStream(NativeStream):
        WindowStream(const NativeReader&, const vector[Weights]&, Pruning, Timetable) except +


cdef extern from "native/triage_stream.h" namespace "smd" nogil:
    cdef cppclass TriageStream(NativeStream):
        TriageStream(const NativeTriage&, Timetable) except +


cdef NamedArrays named(dict arrays) except *:
    cdef NamedArrays found
    for name, array in arrays.items():
        found.add(name.encode(), describe(array))
    return found


cdef class Reader:
    cdef unique_ptr[NativeReader] reader
    cdef dict arrays

    def __init__(self, dict arrays, ReaderOptions options):
        self.arrays = arrays
        self.reader.reset(new NativeReader(named(arrays), options))

    def read(self, shots):
        cdef Defects out
        cdef Buffer rows = describe(shots)
        with nogil:
            self.reader.get().read(rows, out)
        return {
            "offsets": as_indices(out.offsets),
            "positions": as_indices(out.positions),
            "features": as_floats(out.features),
            "pair_starts": as_indices(out.pair_starts),
            "pair_others": as_indices(out.pair_others),
            "pair_kinds": as_indices(out.pair_kinds),
            "links": copied(out.links.data(), 4 * out.links.size(), "int32"),
            "link_priors": as_floats(out.link_priors),
            "link_sites": as_indices(out.link_sites),
            "couplings": as_indices(out.couplings),
            "strengths": as_floats(out.strengths),
            "moves": as_indices(out.moves),
            "move_links": as_indices(out.move_links),
            "steps": as_indices(out.steps),
            "chains": as_indices(out.chains),
            "gauge": as_bytes(out.gauge),
        }

    def prior_logits(self, shots, out):
        cdef Buffer rows = describe(shots), logits = describe(out)
        with nogil:
            prior_logits(self.reader.get()[0], rows, logits)


cdef class Engine:
    cdef Reader source
    cdef vector[Weights] members
    cdef list arrays
    cdef Pruning pruning

    def __init__(self, Reader reader, list members, Pruning pruning):
        cdef unique_ptr[Weights] weights
        self.source, self.arrays, self.pruning = reader, members, pruning
        for arrays in members:
            weights.reset(new Weights(named(arrays)))
            self.members.push_back(weights.get()[0])

    def add_logits(self, shots, changes, int threads, out):
        cdef Buffer rows = describe(shots), odds = describe(changes), logits = describe(out)
        with nogil:
            add_logits(
                self.source.reader.get()[0], self.members, self.pruning, rows, odds, threads, logits
            )

    def link_scores(self, shots):
        cdef vector[float] scores
        link_scores_of(self.source.reader.get()[0], self.members[0], describe(shots), scores)
        return as_floats(scores)


cdef object taken(Referrals& source):
    if source.chains.empty():
        return None
    cdef Referrals referrals
    referrals.take(source)
    return {
        "chains": as_indices(referrals.chains),
        "sizes": as_indices(referrals.sizes),
        "positions": as_indices(referrals.positions),
        "logits": as_floats(referrals.logits),
    }


cdef class Triage:
    cdef Engine engine
    cdef unique_ptr[NativeTriage] triage

    def __init__(self, Engine engine not None, TriageOptions options):
        self.engine = engine
        self.triage.reset(new NativeTriage(
            engine.source.reader.get()[0], named(engine.source.arrays), engine.members, options
        ))

    @property
    def fits(self):
        return self.triage.get().links.is_complete()

    def add_logits(self, shots, int threads, out):
        cdef Buffer rows = describe(shots), logits = describe(out)
        cdef Referrals referrals
        with nogil:
            triage_shots(self.triage.get()[0], rows, threads, logits, referrals)
        return taken(referrals)


cdef class Stream:
    cdef tuple in_use
    cdef unique_ptr[NativeStream] stream

    def __init__(self, Engine engine not None, Triage triage, order, starts, known):
        cdef Timetable timetable = Timetable(describe(order), describe(starts), describe(known))
        self.in_use = engine, triage, order, starts, known
        if triage is None:
            self.stream.reset(new WindowStream(
                engine.source.reader.get()[0], engine.members, engine.pruning, timetable
            ))
        else:
            self.stream.reset(new TriageStream(triage.triage.get()[0], timetable))

    def push(self, rows):
        self.stream.get().push(describe(rows))
        return taken(self.stream.get().referrals)

    def add_logits(self, out):
        self.stream.get().add_logits(describe(out))
        return taken(self.stream.get().referrals)
