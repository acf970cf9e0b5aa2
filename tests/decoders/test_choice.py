"""The network and the plan follow the model, and Tesseract is the measure of both."""

import numpy as np
import pytest
import stim

import smd
from smd.codes.mix import draw_one
from smd.data.model_files import dem_of, read_circuit


def drawn(**family):
    return draw_one([{"noise": "phenomenological", "basis": "Z", **family}], 0, 0).circuit


def whole(circuit):
    return circuit.detector_error_model(approximate_disjoint_errors=True)


def failures(name, dem, shots, flips, **options):
    return (smd.make_decoder(name, dem, **options).decode_batch(shots) != flips).any(axis=1).sum()


def check_against_tesseract(dem, count):
    """Returns the bound, so that a test can show that a worse decoder breaks it."""
    shots, flips, _ = dem.compile_sampler(seed=0).sample(count)
    least = failures("tesseract", dem, shots, flips)
    most = 1.15 * least + np.sqrt(least) + 2
    for name in "neural", "cascade":
        assert failures(name, dem, shots, flips) <= most, name
    return shots, flips, most


UNUSUAL = {
    "pure Y": {"distance": 5, "rounds": 5, "bias": 1, "pauli": "Y", "measure": 1e-9, "p": 0.08},
    "mostly Y": {"distance": 5, "rounds": 4, "bias": 0.98, "pauli": "Y", "p": 0.035},
    "transversal": {"code": "transversal", "distance": 3, "blocks": 6, "rounds": 6, "p": 0.005},
    "erasure": {"distance": 3, "rounds": 3, "heralds": 0.2, "p": 0.01},
}
OTHER = {
    "colour": {"code": "color", "distance": 5, "noise": "si1000", "p": 0.002},
    "small colour": {"code": "color", "distance": 3, "p": 0.01},
    "bicycle": {"code": "bicycle", "distance": 6, "rounds": 2, "p": 0.02},
    "product": {"code": "hgp", "distance": 4, "noise": "depolarizing", "p": 0.03},
    "one CNOT": {"code": "transversal", "distance": 3, "p": 0.005},
    "twisted": {"code": "twisted", "distance": 5, "p": 0.01},
    "folded gates": {"code": "toric", "distance": 3, "blocks": 1, "gates": "s", "p": 0.01},
}
USUAL = {
    "surface": {"distance": 5, "noise": "si1000", "p": 0.002},
    "gates alone": {"distance": 7, "noise": "si1000", "idle": 1e-9, "measure": 1e-9, "p": 0.002},
    "mild bias": {"distance": 5, "noise": "si1000", "bias": 0.5, "pauli": "Y", "p": 0.002},
    "long erasure": {"distance": 7, "rounds": 90, "heralds": 0.02, "p": 0.005},
    "toric": {"code": "toric", "distance": 4, "noise": "uniform", "p": 0.002},
    "repetition": {"code": "repetition", "distance": 25, "p": 0.02},
}


@pytest.mark.parametrize("form", [whole, dem_of])
@pytest.mark.parametrize("kind", UNUSUAL | OTHER | USUAL)
@pytest.mark.filterwarnings("error")
def test_the_default_network(kind, form):
    dem = form(drawn(**(UNUSUAL | OTHER | USUAL)[kind]))
    for name in "neural", "cascade":
        chosen = smd.make_decoder(name, dem).checkpoints
        assert chosen == ("general" if kind in USUAL else "tanner",)


@pytest.mark.parametrize("kind", UNUSUAL)
def test_unusual_models_are_decoded_as_well_as_by_tesseract_and_not_so_by_matching(kind):
    dem = dem_of(drawn(**UNUSUAL[kind]))
    shots, flips, most = check_against_tesseract(dem, 1000 if kind == "erasure" else 4000)
    assert failures("matching" if kind == "erasure" else "correlated", dem, shots, flips) > most


def test_a_general_network_that_is_named_warns_where_it_is_not_the_default():
    dem = dem_of(drawn(**UNUSUAL["mostly Y"]))
    for name in "neural", "cascade":
        with pytest.warns(UserWarning, match="general_fast may fail.*seldom occur alone"):
            smd.make_decoder(name, dem, checkpoint="general_fast")


@pytest.mark.parametrize(
    ("name", "count"),
    [
        ("erasure_d5.stim", 300),
        ("y_bias_d5.stim", 20_000),
        ("hyperbolic_n60.stim", 5000),
        ("transversal_6x6.stim", 10_000),
        ("torus3d_8.dem", 300),
        ("yoked_16.stim", 100),
    ],
)
def test_the_hard_models(shared_data, name, count):
    path = shared_data / "hard" / name
    is_model = path.suffix == ".dem"
    dem = stim.DetectorErrorModel.from_file(path) if is_model else dem_of(read_circuit(path))
    check_against_tesseract(dem, count)


def test_a_small_model_is_searched_and_keeps_the_networks_odds_and_stream():
    circuit = smd.memory_circuit(distance=3, rounds=3, p=0.003)
    dem, shots = dem_of(circuit), circuit.compile_detector_sampler(seed=0).sample(2000)
    cascade = smd.make_decoder("cascade", dem)
    assert "Tesseract on whole shots" in cascade.plan
    answers = smd.make_decoder("tesseract", dem).decode_batch(shots)
    assert np.array_equal(cascade.decode_batch(shots), answers)
    assert np.array_equal(cascade.decode_detailed(shots).probabilities > 0.5, answers)
    assert cascade.stream().rounds_left == 4
    assert "network" in smd.make_decoder("cascade", dem, checkpoint="general").plan.splitlines()[0]


def test_a_wide_and_quiet_code_keeps_the_matcher():
    dem = dem_of(smd.memory_circuit(distance=7, rounds=3, p=1e-5))
    assert smd.make_decoder("cascade", dem).plan.startswith("1. Exact matching")


@pytest.mark.parametrize("rounds", [10, 25, 40])
def test_the_plan_is_the_same_for_any_threads(rounds):
    circuit = smd.memory_circuit(distance=3, rounds=rounds, p=0.0015)
    plans = {smd.make_decoder("cascade", dem_of(circuit), threads=n).plan for n in (1, 3)}
    assert len(plans) == 1
