from libc.stdint cimport int32_t, int64_t, uint8_t
from libcpp cimport bool
from libcpp.memory cimport unique_ptr
from libcpp.vector cimport vector

from smd.engine.tables cimport (
    ErrorTable, LatticeTables, ShotPriors, SiteTables, Tables, Weights, error_table_of, lattice_of,
    priors_of, sites_of, tables_of, weights_of,
)
from smd.kernels.buffers cimport (
    Buffer, as_bytes, as_floats, as_indices, copied, describe, interrupted, raise_signal
)
from smd.matching.graphs cimport DetectorGraph, arrays_of


cdef extern from "native/reader.h" namespace "smd" nogil:
    cdef cppclass Link:
        pass

    cdef cppclass Defects:
        vector[int32_t] offsets, positions, pair_starts, pair_others, pair_kinds
        vector[int32_t] link_sites, couplings, moves, move_links, steps, chains
        vector[Link] links
        vector[float] features, link_priors, strengths, pair_features, link_features
        vector[uint8_t] gauge
        int32_t first_own_kind

    cdef cppclass NativeReader "smd::Reader":
        NativeReader(const Tables&, const LatticeTables&, const SiteTables&) except +


cdef extern from "native/engine.h" namespace "smd" nogil:
    cdef struct Pruning:
        float cut
        int32_t states

    void add_logits(const NativeReader&, const vector[Weights]&, Buffer, int, Buffer) except +
    void prior_logits(const NativeReader&, Buffer, const ShotPriors&, Buffer) except +
    void read_defects(const NativeReader&, Buffer, const ShotPriors&, Defects&) except +
    void link_scores_of(const NativeReader&, const Weights&, Buffer, vector[float]&) except +


cdef extern from "native/window_stream.h" namespace "smd" nogil:
    cdef struct Timetable:
        Buffer order, starts, known

    cdef cppclass NativeStream "smd::Stream":
        void push(Buffer) except +
        void add_logits(Buffer) except +

    cdef cppclass WindowStream(NativeStream):
        WindowStream(const NativeReader&, const vector[Weights]&, Timetable) except +


cdef extern from "native/core_runner.h" namespace "smd" nogil:
    cdef struct CoreRules:
        bint triage, couples_one_way
        double settled, summed, referred, plain_trust, most_lift
        int64_t edge_reach, margin, context, halo
        double edge_weight, most_slack
        Pruning pruning

    cdef struct Question:
        double limit, beyond, disputed
        int64_t margin
        bint with_edges

    cdef cppclass Outsourcing:
        Defects* collected
        void give(Buffer) except +

    cdef cppclass Referrals:
        vector[int32_t] shots, sizes, positions, counts, observables
        vector[double] logits

    cdef cppclass Answers:
        Buffer logits, risks, gaps
        Referrals referrals
        vector[int32_t] edges

    cdef cppclass CoreRunner:
        CoreRunner(
            const NativeReader&, const vector[Weights]&, const DetectorGraph&, Buffer, Buffer,
            CoreRules, int, bool, const ErrorTable&,
        ) except +
        bool run(
            Buffer, const ShotPriors&, Question, Outsourcing, int, int (*)() noexcept nogil,
            Answers&,
        ) except +

    cdef cppclass CoreStream(NativeStream):
        Referrals referrals
        CoreStream(CoreRunner&, Question, Timetable) except +


FIRST_OWN_KIND = 1 << 30  # past those of any tables


cdef dict arrays_of_defects(const Defects& out):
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
        "pair_features": as_floats(out.pair_features),
        "link_features": as_floats(out.link_features),
    }


cdef class Reader:
    cdef unique_ptr[NativeReader] reader
    cdef tuple in_use

    def __init__(self, tables, packed_assumed, lattice, sites):
        self.in_use = tables, packed_assumed, lattice, sites
        self.reader.reset(
            new NativeReader(tables_of(tables, packed_assumed), lattice_of(lattice), sites_of(sites))
        )

    def read(self, shots, changes):
        cdef Defects out
        cdef ShotPriors priors = priors_of(changes)
        cdef Buffer rows = describe(shots)
        out.first_own_kind = FIRST_OWN_KIND
        with nogil:
            read_defects(self.reader.get()[0], rows, priors, out)
        return arrays_of_defects(out)

    def prior_logits(self, shots, changes, out):
        cdef Buffer rows = describe(shots), logits = describe(out)
        cdef ShotPriors priors = priors_of(changes)
        with nogil:
            prior_logits(self.reader.get()[0], rows, priors, logits)


cdef class Networks:
    cdef Reader source
    cdef vector[Weights] members
    cdef list in_use

    def __init__(self, Reader reader, list members):
        self.source, self.in_use = reader, members
        for member in members:
            self.members.push_back(weights_of(member))

    def add_logits(self, shots, int threads, out):
        cdef Buffer rows = describe(shots), logits = describe(out)
        with nogil:
            add_logits(self.source.reader.get()[0], self.members, rows, threads, logits)

    def link_scores(self, shots):
        cdef vector[float] scores
        link_scores_of(self.source.reader.get()[0], self.members[0], describe(shots), scores)
        return as_floats(scores)


cdef tuple taken(Referrals& referrals):
    cdef Referrals none
    found = (
        as_indices(referrals.shots),
        as_indices(referrals.sizes),
        as_indices(referrals.positions),
        as_indices(referrals.counts),
        as_indices(referrals.observables),
        copied(referrals.logits.data(), referrals.logits.size(), "float64"),
    )
    (&referrals)[0] = none
    return found


cdef class Graph:
    cdef unique_ptr[DetectorGraph] graph
    cdef readonly double lightest_logical

    def __init__(self, graph):
        self.graph.reset(new DetectorGraph(arrays_of(graph)))
        self.lightest_logical = self.graph.get().lightest_in_nats()


cdef class Core:
    cdef tuple in_use
    cdef unique_ptr[CoreRunner] runner

    def __init__(
        self, Networks engine not None, Graph graph not None, observables, labels, CoreRules rules,
        int num_observables, bool adds_gauge, table,
    ):
        self.in_use = engine, graph, observables, labels, table
        self.runner.reset(new CoreRunner(
            engine.source.reader.get()[0], engine.members, graph.graph.get()[0],
            describe(observables), describe(labels), rules, num_observables, adds_gauge,
            error_table_of(table),
        ))

    def collect(self, shots, changes, Question question, logits, risks, gaps):
        """The network's input for all windows. `run` then takes the scores of their links."""
        cdef Defects collected
        cdef Outsourcing outsourcing
        collected.first_own_kind = FIRST_OWN_KIND
        outsourcing.collected = &collected
        self.run_with(shots, changes, question, outsourcing, 1, logits, risks, gaps)
        return arrays_of_defects(collected)

    def run(self, shots, changes, Question question, scores, int threads, logits, risks, gaps):
        cdef Outsourcing outsourcing
        if scores is not None:
            outsourcing.give(describe(scores))
        return self.run_with(shots, changes, question, outsourcing, threads, logits, risks, gaps)

    cdef tuple run_with(
        self, shots, changes, Question question, Outsourcing outsourcing, int threads, logits,
        risks, gaps,
    ):
        cdef Answers out
        cdef Buffer rows = describe(shots)
        cdef ShotPriors priors = priors_of(changes)
        cdef bool finished
        out.logits, out.risks, out.gaps = describe(logits), describe(risks), describe(gaps)
        with nogil:
            finished = self.runner.get().run(
                rows, priors, question, outsourcing, threads, interrupted, out
            )
        if not finished:
            raise_signal()
        return taken(out.referrals), as_indices(out.edges).reshape(-1, 5)


cdef class Stream:
    cdef tuple in_use
    cdef unique_ptr[NativeStream] stream
    cdef CoreStream* of_core

    def __init__(self, source, question, order, starts, known):
        cdef Timetable timetable = Timetable(describe(order), describe(starts), describe(known))
        cdef Networks engine
        self.in_use = source, order, starts, known
        if isinstance(source, Core):
            self.of_core = new CoreStream((<Core>source).runner.get()[0], question, timetable)
            self.stream.reset(self.of_core)
        else:
            engine = source
            self.stream.reset(
                new WindowStream(engine.source.reader.get()[0], engine.members, timetable)
            )

    def push(self, rows):
        self.stream.get().push(describe(rows))
        return self.referrals()

    def add_logits(self, out):
        self.stream.get().add_logits(describe(out))
        return self.referrals()

    cdef object referrals(self):
        if self.of_core and self.of_core.referrals.shots.size():
            return taken(self.of_core.referrals)
