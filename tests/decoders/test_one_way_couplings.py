"""Among dense defects, the predecoder couples links in one direction alone."""

import numpy as np
from networks import sample

import smd
from smd.data.model_files import dem_of
from smd.engine import core_rules


def signed_gaps(circuit, events):
    decoder = smd.make_decoder("neural", dem_of(circuit), checkpoint="general_fast")
    decoded = decoder.decode_detailed(events, gap_limit=20)
    return np.where(decoded.predictions[:, 0], decoded.gaps, -decoded.gaps)


def test_it_hardly_moves_a_gap_and_needs_a_basis_with_no_observable(monkeypatch):
    circuit = smd.memory_circuit(distance=13, rounds=13, p=0.0045)
    events, lie_across, asked = sample(circuit, 40)[0], core_rules._partners_lie_across, []
    quick = signed_gaps(circuit, events)
    monkeypatch.setattr(core_rules, "_partners_lie_across", lambda *one: bool(asked.append(one)))
    assert 0 < np.abs(quick - signed_gaps(circuit, events)).mean() < 0.15
    edges, bears = asked[0]
    assert not lie_across(edges, np.ones_like(bears))
