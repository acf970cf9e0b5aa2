import numpy as np
import pymatching
import pytest
import stim
from small_models import to_shots

import smd
from smd.graph.problem import conserved_parities, incidence
from smd.graph.split import split_model


def sample(circuit, count):
    return circuit.compile_detector_sampler(seed=5).sample(count, separate_observables=True)


def surface_code(distance, p, noise="si1000"):
    return smd.memory_circuit(
        code="surface", distance=distance, rounds=distance, noise=noise, p=p, basis="X"
    )


def assert_equals_pymatching(dem, shots):
    for name, correlated in (("matching", False), ("correlated", True)):
        peer = pymatching.Matching.from_detector_error_model(dem, enable_correlations=correlated)
        expected = peer.decode_batch(shots, enable_correlations=correlated)
        assert np.array_equal(smd.make_decoder(name, dem).decode_batch(shots), expected)


def test_a_given_decomposition_is_kept():
    circuit = surface_code(5, 0.004)
    dem = circuit.detector_error_model(decompose_errors=True)
    assert_equals_pymatching(dem, sample(circuit, 2000)[0])


def test_sycamore_pij_model(shared_data):
    folder = shared_data / "sycamore" / "surface_code_bX_d5_r05_center_5_5"
    dem = stim.DetectorErrorModel.from_file(folder / "pij_from_even_for_odd.dem")
    shots = stim.read_shot_data_file(
        path=folder / "detection_events.b8", format="b8", num_detectors=dem.num_detectors
    )
    assert_equals_pymatching(dem, shots[1:2000:2])


def test_a_decomposition_with_parts_that_fire_nothing(shared_data):
    circuit = stim.Circuit.from_file(shared_data / "circuits/transversal_cx/d3_X_p0.001.stim")
    dem = circuit.detector_error_model(decompose_errors=True)
    shots, flips = sample(circuit, 2000)
    failures = [
        (smd.make_decoder(name, dem).decode_batch(shots) != flips).any(axis=1).sum()
        for name in ("cascade", "correlated")
    ]
    assert 1.5 * failures[0] < failures[1] < flips.any(axis=1).sum() / 4


@pytest.mark.parametrize("distance", [3, 5])
def test_our_decomposition_is_as_good_as_stims(distance):
    circuit = surface_code(distance, 0.004)
    shots, flips = sample(circuit, 20_000)
    models = [circuit.detector_error_model(decompose_errors=split) for split in (False, True)]
    ours, stims = ((smd.make_decoder("correlated", m).decode_batch(shots) != flips) for m in models)
    assert ours.sum() - stims.sum() < 3 * np.sqrt((ours != stims).sum() + 1)
    edges = [set(map(tuple, split_model(dem).edge_ends.tolist())) for dem in models]
    assert edges[0] == edges[1]


def test_an_edge_seen_only_inside_a_larger_error():
    dem = stim.DetectorErrorModel("""
        error(0.1) D0 D1
        error(0.1) D2 D4
        error(0.1) D3 D4
        error(0.1) D0 D1 D2 D3 L0
    """)
    split = split_model(dem)
    edges = split.error_edges[[3]].indices
    assert split.edge_ends[edges].tolist() == [[0, 1], [2, 3]]
    assert split.edge_observables[edges].toarray().tolist() == [[0], [1]]


def test_belief_matching_equals_its_package():
    package = pytest.importorskip("beliefmatching")
    circuit = surface_code(3, 0.005)
    dem, shots = circuit.detector_error_model(decompose_errors=True), sample(circuit, 200)[0]
    expected = package.BeliefMatching(dem).decode_batch(shots)
    assert np.array_equal(smd.make_decoder("belief_matching", dem).decode_batch(shots), expected)


def test_libra_votes_among_perturbed_matchings():
    circuit = surface_code(3, 0.005)
    dem, shots = circuit.detector_error_model(decompose_errors=True), sample(circuit, 3000)[0]
    plain = smd.make_decoder("matching", dem).decode_batch(shots)

    def changes(**options):
        return (smd.make_decoder("libra", dem, **options).decode_batch(shots) != plain).sum()

    assert changes(perturbation=0) < changes(members=31) < changes(members=1)
    with pytest.raises(ValueError, match="odd"):
        changes(members=4)


@pytest.mark.parametrize("seed", range(30))
def test_conserved_parities_span_exactly_the_even_sets(seed):
    random = np.random.default_rng(seed)
    rows = [
        sorted(random.choice(9, random.integers(1, 6), replace=False)) for _ in range(seed % 10)
    ]
    errors = incidence(rows, 9)
    every_set = to_shots(range(512), 9)
    even = every_set[~(errors @ every_set.T % 2).any(axis=0)]
    basis = conserved_parities(errors).toarray()
    span = to_shots(range(2 ** len(basis)), len(basis)) @ basis % 2
    assert sorted(span.tolist()) == sorted(even.tolist())
