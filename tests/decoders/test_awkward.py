"""Ordinary circuits that are easy to decode badly."""

import re

import numpy as np
import pymatching
import pytest
import stim
from evaluation_helpers import run_smd

import smd
from smd.data.model_files import dem_of
from smd.graph.split import split_model


def generated(task, distance, rounds, p):
    return stim.Circuit.generated(
        task,
        distance=distance,
        rounds=rounds,
        after_clifford_depolarization=p,
        before_round_data_depolarization=p,
        before_measure_flip_probability=p,
        after_reset_flip_probability=p,
    )


def with_one_odd_moment(noise):
    circuit = smd.memory_circuit(distance=5, rounds=8, noise="si1000", p=0.002).flattened()
    rounds = [index for index, item in enumerate(circuit) if item.name == "DETECTOR"]
    middle = rounds[len(rounds) // 2]
    return circuit[:middle] + stim.Circuit(f"{noise} 6 7 8") + circuit[middle:]


def gauge_detectors():
    """The first round's X checks, which are random in a Z memory, are detectors too."""
    circuit = generated("surface_code:rotated_memory_z", 3, 3, 0.003)
    first = next(index for index, item in enumerate(circuit) if item.name == "MR") + 1
    places = zip(["2, 0", "4, 2", "2, 4", "4, 6"], [8, 6, 3, 1], strict=True)
    extra = "\n".join(f"DETECTOR({place}, 0) rec[-{back}]" for place, back in places)
    return circuit[:first] + stim.Circuit(extra) + circuit[first:]


def y_noise(distance=3):
    circuit = stim.Circuit.generated(
        "surface_code:rotated_memory_x",
        distance=distance,
        rounds=3,
        before_round_data_depolarization=0.25,
    )
    return stim.Circuit(str(circuit).replace("DEPOLARIZE1(0.25)", "PAULI_CHANNEL_1(0, 0.05, 0)"))


# Each with enough shots to tell a good decoder from one that misses the point.
CIRCUITS = {
    "certain_flips": (lambda: with_one_odd_moment("X_ERROR(1)"), 1000),
    "one_round_burst": (lambda: with_one_odd_moment("DEPOLARIZE1(0.75)"), 2000),
    "gauge_detectors": (gauge_detectors, 5000),
    "colour_d3": (lambda: generated("color_code:memory_xyz", 3, 13, 0.001), 5000),
    "y_noise": (y_noise, 5000),
    "stim_d3": (lambda: generated("surface_code:rotated_memory_z", 3, 100, 0.001), 3000),
}


def model_of(circuit, decompose):
    return circuit.detector_error_model(
        decompose_errors=decompose, approximate_disjoint_errors=True, allow_gauge_detectors=True
    )


def failures(name, circuit, shots, *, decompose, **options):
    events, flips = circuit.compile_detector_sampler(seed=1).sample(
        shots, separate_observables=True
    )
    decoder = smd.make_decoder(name, model_of(circuit, decompose), **options)
    return int((decoder.decode_batch(events) != flips).any(axis=1).sum())


@pytest.mark.parametrize("name", CIRCUITS)
@pytest.mark.filterwarnings("error")
def test_our_decoders_are_as_good_as_tesseract_and_matching_is_not(name):
    make, shots = CIRCUITS[name]
    circuit = make()
    most = 1.15 * failures("tesseract", circuit, shots, decompose=False) + 3
    for decompose in False, True:
        for decoder in "cascade", "neural":
            assert failures(decoder, circuit, shots, decompose=decompose) <= most
    assert failures("cascade", circuit, shots, decompose=False, network=False) <= most
    if name not in ("certain_flips", "gauge_detectors"):  # Matching does well on these.
        assert failures("matching", circuit, shots, decompose=True) > most


@pytest.mark.filterwarnings("error")
def test_errors_too_rare_for_one_minus_p_keep_their_weights():
    dem = dem_of(smd.memory_circuit(distance=5, rounds=3, p=0.003))
    shots, flips, _ = dem.compile_sampler(seed=0).sample(3000)
    rare = re.sub(r"error\((.*?)\)", lambda p: f"error({float(p[1]) * 1e-16})", str(dem))
    matched = (smd.make_decoder("matching", dem).decode_batch(shots) != flips).sum()
    for text in rare, f"error(1e-20) D0 D30\n{dem}":
        decoder = smd.make_decoder("neural", stim.DetectorErrorModel(text))
        assert (decoder.decode_batch(shots) != flips).sum() <= matched + 3


def test_the_network_keeps_up_with_matching_on_a_long_noisy_line():
    circuit = generated("repetition_code:memory", 25, 20, 0.055)
    ours, matched = (
        failures(name, circuit, 150, decompose=True) for name in ("neural", "matching")
    )
    assert ours <= matched + 3


def test_the_cascade_only_matches_a_plain_graph():
    circuit = generated("repetition_code:memory", 25, 20, 0.055)
    matched = failures("matching", circuit, 500, decompose=False)
    assert failures("cascade", circuit, 500, decompose=True, network=False) == matched > 20


@pytest.mark.parametrize("name", CIRCUITS)
@pytest.mark.parametrize("decompose", [False, True])
def test_only_the_split_of_a_colour_code_is_unfaithful(name, decompose):
    assert split_model(model_of(CIRCUITS[name][0](), decompose)).faithful == (name != "colour_d3")


@pytest.mark.parametrize("distance", [3, 5, 7])
def test_y_noise_splits_as_stim_splits_it(distance):
    ours, stims = (split_model(model_of(y_noise(distance), given)) for given in (False, True))
    assert sorted(ours.edge_ends.tolist()) == sorted(stims.edge_ends.tolist())
    assert ours.edge_observables.nnz == stims.edge_observables.nnz


def test_correlated_matching_is_pymatchings_unless_asked_to_resplit():
    circuit = CIRCUITS["stim_d3"][0]()
    dem, shots = model_of(circuit, True), circuit.compile_detector_sampler(seed=1).sample(500)
    peer = pymatching.Matching.from_detector_error_model(dem, enable_correlations=True)
    wanted = peer.decode_batch(shots, enable_correlations=True)
    assert np.array_equal(smd.make_decoder("correlated", dem).decode_batch(shots), wanted)
    given = failures("correlated", circuit, 5000, decompose=True)
    assert failures("correlated", circuit, 5000, decompose=True, resplit=True) < 0.6 * given


@pytest.mark.parametrize(("name", "shown"), [("stim_d3", True), ("y_noise", False)])
def test_an_evaluation_shows_our_splitting_where_it_is_stronger(name, shown):
    rows = smd.evaluate(CIRCUITS[name][0](), ["matching"], max_shots=100)
    assert any("resplit" in row["decoder"] for row in rows) == shown


def test_a_honeycomb_code_is_one_sector(shared_data):
    circuit = stim.Circuit.from_file(shared_data / "circuits/beyond_memory/honeycomb_em3.stim")
    stims = failures("correlated", circuit, 6000, decompose=True)
    for decompose in (False, True):
        assert split_model(model_of(circuit, decompose)).faithful
        assert failures("correlated", circuit, 6000, decompose=decompose, resplit=True) <= stims


def test_the_commands_take_gauge_detectors(tmp_path, capsys):
    circuit = gauge_detectors()
    assert "error(0.5)" in str(dem_of(circuit))
    circuit.to_file(tmp_path / "gauge.stim")
    flags = "--decoder", "tesseract", "--max_shots", "100"
    assert run_smd(capsys, "evaluate", "--circuit", tmp_path / "gauge.stim", *flags)[0] == 0
