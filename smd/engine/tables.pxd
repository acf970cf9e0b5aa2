# From the dataclasses that describe a model and a network to their structs. The caller keeps the
# dataclasses alive.
from libc.stdint cimport int32_t
from libcpp.vector cimport vector

from smd.kernels.buffers cimport Buffer, describe


cdef extern from "native/weights.h" namespace "smd" nogil:
    cdef cppclass In:
        pass

    cdef cppclass Index:
        pass

    cdef cppclass Bytes:
        pass

    cdef cppclass Doubles:
        pass

    cdef cppclass ShortMatrix:
        ShortMatrix()
        ShortMatrix(In) except +

    In as_in "smd::typed<const float>"(Buffer) except +
    Index as_index "smd::typed<const int32_t>"(Buffer) except +
    Doubles as_doubles "smd::typed<const double>"(Buffer) except +
    Bytes as_byte_array "smd::typed<const uint8_t>"(Buffer) except +

    cdef cppclass Tables:
        Index position_of, gauge_of, row_of, pair_starts, pair_offsets, pair_kinds
        Index link_starts, link_offsets, link_ids, link_kinds, link_labels
        Index path_starts, path_keys, boost_starts, boost_keys
        Bytes assumed, assumed_flips, gauges, label_moves
        In link_priors, path_shares, boost_factors
        int32_t window, nearest

    cdef cppclass LatticeTables:
        bint paper_features
        int32_t last_round
        float noise
        In site_features
        Index site_neighbours, cell_of

    cdef cppclass SiteTables:
        Index site_of, round_of
        Bytes nearness
        int32_t history_reach

    cdef cppclass Stage:
        In gain, shift, matrix, bias
        bint gelu, relu

    cdef cppclass Layer:
        ShortMatrix pair_value, gate_in, scan_in
        In pair_table, gate_out, taps, taps_bias, scan_inputs, step, step_bias, decay, skip, scan_out
        bint is_backward

    cdef cppclass Weights:
        vector[Stage] embedder, pair_maker, link_maker
        vector[Layer] layers
        vector[vector[Stage]] blocks, heads
        ShortMatrix ends
        In pair_embedding, undetected, link_table, link_bias, belief_table, belief_bias
        In link_scales, link_gains, site_bias, parity, parity_bias

    cdef struct RowOptions "smd::walks::RowOptions":
        int32_t arrivals
        double traced_edges, lit_edges, least_share

    cdef cppclass ErrorTable:
        Index ends, labels, sectors, observed, components, partner_starts, partner_edges
        Index error_starts, error_edges, edge_starts, edge_errors
        Doubles chances
        RowOptions options
        double coin_toss, least_firing_rate, usual_shift, most_shift, shifted_edges
        int32_t edge_reach

    cdef cppclass ShotPriors:
        ErrorTable table
        Index starts, errors
        Doubles chances


cdef inline In floats(array) except *:
    cdef In none
    return none if array is None else as_in(describe(array))


cdef inline Index indices(array) except *:
    cdef Index none
    return none if array is None else as_index(describe(array))


cdef inline Bytes bytes_of(array) except *:
    return as_byte_array(describe(array))


cdef inline Tables tables_of(given, packed_assumed) except *:
    cdef Tables out
    reading = given.reading
    out.position_of, out.gauge_of = indices(reading.position_of), indices(reading.gauge_of)
    out.assumed, out.assumed_flips = bytes_of(packed_assumed), bytes_of(reading.assumed_flips)
    out.gauges, out.label_moves = bytes_of(reading.gauges), bytes_of(given.label_moves)
    out.row_of = indices(given.row_of)
    out.pair_starts, out.pair_offsets = indices(given.pair_starts), indices(given.pair_offsets)
    out.pair_kinds, out.link_kinds = indices(given.pair_kinds), indices(given.link_kinds)
    out.link_starts, out.link_offsets = indices(given.link_starts), indices(given.link_offsets)
    out.link_ids, out.link_labels = indices(given.link_ids), indices(given.link_labels)
    out.link_priors, out.window, out.nearest = floats(given.link_priors), given.window, given.nearest
    out.path_starts, out.path_keys = indices(given.path_starts), indices(given.path_keys)
    out.boost_starts, out.boost_keys = indices(given.boost_starts), indices(given.boost_keys)
    out.path_shares, out.boost_factors = floats(given.path_shares), floats(given.boost_factors)
    return out


cdef inline ErrorTable error_table_of(given) except *:
    cdef ErrorTable out
    if given is None:
        return out
    out.ends, out.labels = indices(given.ends), indices(given.labels)
    out.sectors, out.observed = indices(given.sectors), indices(given.observed)
    out.components, out.chances = indices(given.components), as_doubles(describe(given.chances))
    out.partner_starts, out.partner_edges = indices(given.partner_starts), indices(given.partner_edges)
    out.error_starts, out.error_edges = indices(given.error_starts), indices(given.error_edges)
    out.edge_starts, out.edge_errors = indices(given.edge_starts), indices(given.edge_errors)
    out.options, out.edge_reach = given.options, given.edge_reach
    out.least_firing_rate, out.shifted_edges = given.least_firing_rate, given.shifted_edges
    out.usual_shift, out.most_shift, out.coin_toss = given.usual_shift, given.most_shift, given.coin_toss
    return out


cdef inline ShotPriors priors_of(given) except *:
    cdef ShotPriors out
    if given is not None:
        out.table, out.starts = error_table_of(given.table), indices(given.starts)
        out.errors, out.chances = indices(given.errors), as_doubles(describe(given.chances))
    return out


cdef inline LatticeTables lattice_of(given) except *:
    cdef LatticeTables out
    out.paper_features, out.last_round = given.paper_features, given.last_round
    out.noise, out.site_features = given.noise, floats(given.site_features)
    out.site_neighbours, out.cell_of = indices(given.site_neighbours), indices(given.cell_of)
    return out


cdef inline SiteTables sites_of(given) except *:
    cdef SiteTables out
    if given is not None:
        out.site_of, out.round_of = indices(given.site_of), indices(given.round_of)
        out.nearness, out.history_reach = bytes_of(given.nearness), given.history_reach[0]
    return out


cdef inline vector[Stage] stages_of(given) except *:
    cdef vector[Stage] stages
    cdef Stage out
    for one in given:
        out.gain, out.shift, out.gelu = floats(one.gain), floats(one.shift), one.gelu
        out.matrix, out.bias, out.relu = floats(one.matrix), floats(one.bias), one.relu
        stages.push_back(out)
    return stages


cdef inline Layer layer_of(given) except *:
    cdef Layer out
    out.pair_value = ShortMatrix(floats(given.pair_value))
    out.gate_in = ShortMatrix(floats(given.gate_in))
    out.scan_in = ShortMatrix(floats(given.scan_in))
    out.pair_table, out.gate_out = floats(given.pair_table), floats(given.gate_out)
    out.taps, out.taps_bias = floats(given.taps), floats(given.taps_bias)
    out.step, out.step_bias = floats(given.step), floats(given.step_bias)
    out.scan_inputs, out.scan_out = floats(given.scan_inputs), floats(given.scan_out)
    out.decay, out.skip, out.is_backward = floats(given.decay), floats(given.skip), given.is_backward
    return out


cdef inline Weights weights_of(given) except *:
    cdef Weights out
    out.embedder, out.pair_embedding = stages_of(given.embedder), floats(given.pair_embedding)
    out.pair_maker, out.link_maker = stages_of(given.pair_maker), stages_of(given.link_maker)
    for layer in given.layers:
        out.layers.push_back(layer_of(layer))
    for block in given.blocks:
        out.blocks.push_back(stages_of(block))
    for head in given.heads:
        out.heads.push_back(stages_of(head))
    out.ends = ShortMatrix(floats(given.ends))
    out.undetected, out.site_bias = floats(given.undetected), floats(given.site_bias)
    out.link_table, out.link_bias = floats(given.link_table), floats(given.link_bias)
    out.belief_table, out.belief_bias = floats(given.belief_table), floats(given.belief_bias)
    out.link_scales, out.link_gains = floats(given.link_scales), floats(given.link_gains)
    out.parity, out.parity_bias = floats(given.parity), floats(given.parity_bias)
    return out
