"""The plan follows the model: on models unlike a surface-code memory, Tesseract is the measure."""

import warnings

import numpy as np
import pytest
import stim

import smd
from smd.codes.mix import draw_circuits
from smd.data.model_files import dem_of
from smd.decoders import trials
from smd.decoders.model import DecoderModel


def drawn(**family):
    return draw_circuits([{"noise": "phenomenological", "basis": "Z", **family}], 1, 0)[0][1]


def whole(circuit):
    return circuit.detector_error_model(approximate_disjoint_errors=True)


def failures(decoder, shots, flips):
    decoded = decoder.decode_detailed(shots, gap_limit=0 if decoder.has_gaps else None)
    return ((decoded.predictions != flips).any(axis=1) | decoded.gave_up).sum()


def check_against_tesseract(dem, count):
    shots, flips, _ = dem.compile_sampler(seed=0).sample(count)
    least = failures(smd.make_decoder("tesseract", dem), shots, flips)
    chance = 2 * np.sqrt(least) + 2
    assert failures(smd.make_decoder("cascade", dem), shots, flips) <= 1.1 * least + chance
    with warnings.catch_warnings(record=True, action="always") as caught:
        network = failures(smd.make_decoder("neural", dem), shots, flips)
    assert caught or network <= 1.5 * least + chance
    assert network <= failures(smd.make_decoder("correlated", dem), shots, flips) + chance


KINDS = {
    "pure Y": {"distance": 5, "rounds": 5, "bias": 1, "pauli": "Y", "measure": 1e-9, "p": 0.08},
    "mostly Y": {"distance": 5, "rounds": 4, "bias": 0.98, "pauli": "Y", "p": 0.045},
    "transversal": {"code": "transversal", "distance": 3, "blocks": 6, "rounds": 6, "p": 0.005},
}


@pytest.mark.parametrize("form", [whole, dem_of])
@pytest.mark.parametrize("kind", KINDS)
def test_unusual_kinds_are_decoded_well_or_with_a_warning(kind, form):
    circuit = drawn(**KINDS[kind])
    if kind == "transversal" and form is whole:
        shots, flips = circuit.compile_detector_sampler(seed=0).sample(
            3000, separate_observables=True
        )
        ours, least = (
            failures(smd.make_decoder(name, whole(circuit)), shots, flips)
            for name in ("cascade", "tesseract")
        )
        assert ours <= 1.1 * least + 2 * np.sqrt(least)
    else:
        check_against_tesseract(form(circuit), 3000)


@pytest.mark.parametrize(
    ("name", "count"),
    [
        ("erasure_d5.stim", 300),
        ("y_bias_d5.stim", 10_000),
        ("hyperbolic_n60.stim", 5000),
        ("transversal_6x6.stim", 5000),
        ("torus3d_8.dem", 300),
        ("yoked_16.stim", 100),
    ],
)
def test_the_hard_models(shared_data, name, count):
    path = shared_data / "hard" / name
    is_model = path.suffix == ".dem"
    dem = (
        stim.DetectorErrorModel.from_file(path)
        if is_model
        else dem_of(stim.Circuit.from_file(path))
    )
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


def test_only_unusual_models_are_tried():
    def is_unusual(circuit):
        return trials.is_unusual(DecoderModel(dem_of(circuit)).general_reader.tables.edges)

    assert not is_unusual(smd.memory_circuit(distance=5, p=0.002))
    assert all(is_unusual(drawn(**family)) for family in KINDS.values())


def test_a_lost_trial_warns_and_takes_the_network_out(monkeypatch):
    for module in ("cascade.plan", "neural.cautions"):
        lost = lambda *_, **__: trials.Score(90, 30, 25)  # noqa: E731
        monkeypatch.setattr(f"smd.decoders.{module}.accuracy_trial", lost)
    dem = dem_of(smd.memory_circuit(distance=5, p=0.002))
    with pytest.warns(UserWarning, match="90 logical errors, and Tesseract 30"):
        smd.make_decoder("neural", dem)
    cascade = smd.make_decoder("cascade", dem)
    assert cascade.plan.startswith("1. Tesseract on whole shots")
    assert not cascade.checkpoints
