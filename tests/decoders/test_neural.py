import pickle
import subprocess
import sys

import numpy as np
import pytest
import stim
from networks import VARIANTS, dem_for, memory, random_checkpoint, sample
from scipy.special import expit, logit

import smd

CIRCUIT = memory(rounds=60)
DEM = dem_for(CIRCUIT)
EVENTS = sample(CIRCUIT, 40)[0]


@pytest.fixture(scope="module")
def paths(tmp_path_factory):
    folder = tmp_path_factory.mktemp("checkpoints")
    options = {"a": {}, "b": {"seed": 1, "layers": 3}, "c": {"seed": 2, "window": 3}, **VARIANTS}
    for name, changes in options.items():
        random_checkpoint(memory(), **changes).save(folder / name)
    return {name: folder / name for name in options}


def neural(checkpoint, dem=DEM, **options):
    return smd.make_decoder("neural", dem, checkpoint=checkpoint, **options)


@pytest.mark.parametrize("isa", ["portable", "avx2", "avx512"])
@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize("name", ["a", "general"])
def test_the_engine_equals_the_torch_path(paths, monkeypatch, name, isa, threads):
    monkeypatch.setenv("SMD_ISA", isa)
    events = np.vstack([EVENTS, np.zeros_like(EVENTS[:1])])
    compiled = neural(paths[name], threads=threads).predict_proba(events)
    plain = neural(paths[name], backend="torch").predict_proba(events)
    np.testing.assert_allclose(*(logit(one) for one in (compiled, plain)), atol=1e-2)


@pytest.mark.parametrize("isa", ["portable", "avx2"])
@pytest.mark.parametrize("variant", ["mamba", "scan", "parity", "resblock", "mlp", "dual_mlp"])
def test_the_engine_runs_every_architecture(tmp_path, monkeypatch, variant, isa):
    monkeypatch.setenv("SMD_ISA", isa)
    circuit = memory(code="toric", rounds=5)
    events = sample(circuit, 30)[0]
    events[3] = False
    random_checkpoint(circuit, **VARIANTS[variant]).save(tmp_path / "net")
    compiled, plain = (
        neural(tmp_path / "net", dem_for(circuit), backend=name) for name in ("auto", "cpu")
    )
    assert type(compiled._network.runners[0]).__name__ in ("Engine", "ExactCore")
    logits = (logit(decoder.predict_proba(events)) for decoder in (compiled, plain))
    np.testing.assert_allclose(*logits, atol=1e-2)


@pytest.mark.parametrize("name", ["general", "general_fast"])
def test_links_that_torch_scores_give_the_compiled_answers(name):
    circuit = smd.memory_circuit(distance=5, rounds=10, p=0.004)
    dem, events = dem_for(circuit), sample(circuit, 200)[0]
    compiled, plain = neural(name, dem), neural(name, dem, backend="torch", batch_size=64)
    np.testing.assert_array_equal(plain.decode_batch(events), compiled.decode_batch(events))
    logits = (logit(one.predict_proba(events)) for one in (compiled, plain))
    np.testing.assert_allclose(*logits, atol=0.05)
    gaps = (one.complementary_gaps(events, limit=20) for one in (compiled, plain))
    np.testing.assert_allclose(*gaps, atol=0.05)
    differing = (plain.decode_to_errors(events) != compiled.decode_to_errors(events)).sum(axis=1)
    assert np.count_nonzero(differing) <= 2  # Two corrections may tie.
    assert plain.decode_batch(events[:0]).shape == (0, 1)
    with pytest.raises(ValueError, match="needs the compiled engine"):
        plain.stream()


def test_the_mamba_model_needs_no_coordinates(paths):
    bare = stim.DetectorErrorModel("error(0.01) D0 L0\nerror(0.01) D0 D1\nerror(0.01) D1")
    assert neural(paths["mamba"], bare).decode_batch([[1, 0], [0, 1]]).tolist() == [[1], [0]]


@pytest.mark.parametrize("width", [16, 48, 80])
def test_fixed_point_holds_at_any_width_and_size_of_weights(tmp_path, width):
    checkpoint = random_checkpoint(memory(), width=width)
    checkpoint.weights["layers.0.pair_value"] *= 1e4
    checkpoint.weights["layers.0.pair_table"] *= 1e-4
    checkpoint.weights["layers.0.gate_in"][0] = 0
    checkpoint.weights["readout.ends"][0, 1:] = 0
    checkpoint.save(tmp_path / "net")
    compiled, plain = (
        neural(tmp_path / "net", backend=name).predict_proba(EVENTS) for name in ("auto", "torch")
    )
    np.testing.assert_allclose(*(logit(one) for one in (compiled, plain)), atol=1e-2)


def test_fixed_point_holds_for_trained_weights_on_long_shots():
    circuit = smd.memory_circuit(distance=5, rounds=120, p=0.0015)
    events = sample(circuit, 100)[0]
    compiled, plain = (
        neural("si1000_d5_Z", dem_for(circuit), backend=name).predict_proba(events)
        for name in ("auto", "torch")
    )
    np.testing.assert_allclose(*(logit(one) for one in (compiled, plain)), atol=1e-2)


@pytest.mark.parametrize("name", VARIANTS)
def test_every_form_of_input_gives_the_same_answer(paths, name):
    decoder = neural(paths[name])
    wanted = decoder.decode_batch(EVENTS)
    packed = np.packbits(EVENTS, axis=1, bitorder="little")
    strided = np.repeat(packed, 2, axis=1)[:, ::2]
    np.testing.assert_array_equal(decoder.decode_batch(strided, bit_packed_shots=True), wanted)
    np.testing.assert_array_equal(decoder.decode_batch(EVENTS.astype(np.int64)), wanted)
    np.testing.assert_array_equal(decoder.decode(EVENTS[7]), wanted[7])
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(decoder)).decode_batch(EVENTS), wanted)
    assert decoder.predict_proba(EVENTS[:0]).shape == (0, 1)


def test_an_ensemble_averages_logits(paths):
    members = [paths[name] for name in ("a", "b", "c", "parity", "general")]
    mean = np.mean([logit(neural(path).predict_proba(EVENTS)) for path in members], axis=0)
    np.testing.assert_allclose(neural(members).predict_proba(EVENTS), expit(mean), atol=1e-4)
    assert len(neural(members[:2])._network.runners) == 1


@pytest.mark.parametrize("members", ["a", "abc"])
@pytest.mark.parametrize("rounds", [1, 2, 7, 60])
def test_a_stream_ends_with_the_whole_shots_answer(paths, members, rounds):
    circuit = memory(rounds=rounds)
    decoder = neural([paths[name] for name in members], dem_for(circuit))
    for shot in sample(circuit, 15)[0]:
        stream = decoder.stream()
        assert stream.rounds_left == rounds + 1
        while stream.rounds_left:
            assert 0 <= stream.predict_proba()[0] <= 1
            stream.push(shot[stream.next_detectors])
        wanted = decoder.predict_proba(shot[None])[0]
        np.testing.assert_allclose(logit(stream.predict_proba()), logit(wanted), atol=1e-3)
        np.testing.assert_array_equal(stream.predict(), decoder.decode(shot))


def test_a_running_prediction_follows_an_early_error(tmp_path):
    random_checkpoint(memory(), noise=0).save(tmp_path / "priors")
    flipping = [
        item
        for item in DEM.flattened()
        if item.type == "error" and str(item).count("D") == 1 and "L0" in str(item)
    ]
    shot = np.zeros(DEM.num_detectors, bool)
    shot[
        min(item.targets_copy()[0].val for item in flipping if item.targets_copy()[0].val > 40)
    ] = 1
    stream, answers = neural(tmp_path / "priors").stream(), []
    while stream.rounds_left:
        stream.push(shot[stream.next_detectors])
        answers.append(int(stream.predict()[0]))
    assert answers[:5] == [0] * 5
    assert answers[8:] == [1] * 53


def test_a_stream_refuses_wrong_rounds(paths):
    stream = neural(paths["a"], dem_for(memory(rounds=1))).stream()
    with pytest.raises(ValueError, match="Round 0 has 4 detectors"):
        stream.push([0] * 8)
    with pytest.raises(ValueError, match="0 or 1"):
        stream.push([2, 0, 0, 0])
    stream.push([0] * 4), stream.push([0] * 4)
    with pytest.raises(ValueError, match="no more rounds"):
        stream.push([0] * 4)
    with pytest.raises(ValueError, match="compiled engine"):
        neural(paths["parity"]).stream()


def test_an_explanation_pairs_the_two_ends_of_a_measurement_error(tmp_path):
    random_checkpoint(memory(), noise=0).save(tmp_path / "priors")
    places = {tuple(place[:3]): k for k, place in DEM.get_detector_coordinates().items()}
    x, y, _ = next(iter(places))
    shot = np.zeros(DEM.num_detectors, bool)
    shot[[places[x, y, 10], places[x, y, 11]]] = True
    found = neural(tmp_path / "priors").explain(shot)
    assert found.coordinates.tolist() == [[x, y, 10], [x, y, 11]]
    assert found.pairs.tolist() == [[0, 1]]
    assert found.pair_probabilities[0] > 0.8
    assert found.flip_shares.max() < 0.2


def test_unfamiliar_noise_and_lengths_give_a_warning(paths, tmp_path):
    with pytest.warns(UserWarning, match="noise is far"):
        neural(paths["a"], dem_for(memory(p=0.02)))
    random_checkpoint(memory(rounds=4)).save(tmp_path / "short")
    with pytest.warns(UserWarning, match="at most 4 rounds"):
        neural(tmp_path / "short")


def test_wrong_options_name_the_fix(paths):
    with pytest.raises(ValueError, match=r"another layout.*smd train"):
        neural(paths["a"], dem_for(memory(distance=5)))
    with pytest.raises(ValueError, match=r"general network cannot take.*'tesseract'"):
        neural("general", dem_for(memory(code="color", distance=5)))
    with pytest.raises(FileNotFoundError, match="no checkpoint file"):
        neural("missing.safetensors")
    with pytest.raises(ValueError, match="empty"):
        neural([])
    with pytest.raises(ValueError, match="no device"):
        neural(paths["a"], device="cuda:99")


@pytest.mark.parametrize(
    ("name", "allowed"), [("default", []), ("general", []), ("mlp", []), ("odd_widths", ["torch"])]
)
def test_decoding_imports_no_training_library(paths, name, allowed):
    program = f"""
import sys, smd
dem = smd.memory_circuit(distance=3, p=0.004).detector_error_model()
smd.make_decoder("neural", dem, checkpoint=sys.argv[1]).decode([0] * 24)
assert [m for m in ("torch", "lightning", "hydra", "wandb") if m in sys.modules] == {allowed}
"""
    subprocess.run([sys.executable, "-c", program, paths[name]], check=True)
