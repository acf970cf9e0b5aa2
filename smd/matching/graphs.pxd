from smd.kernels.buffers cimport Buffer, describe


# Each module that uses these includes the matcher's headers itself.
cdef extern from * namespace "smd::matching" nogil:
    cdef struct GraphArrays:
        Buffer ends, weights, odds, labels, components, sources

    cdef cppclass DetectorGraph:
        DetectorGraph(const GraphArrays&) except +
        double lightest_in_nats()


cdef inline GraphArrays arrays_of(graph) except *:
    return GraphArrays(
        describe(graph.ends), describe(graph.weights), describe(graph.odds),
        describe(graph.labels), describe(graph.components), describe(graph.sources),
    )
