"""The Tanner network behind `neural` and `cascade`."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
import sinter
import stim
from evaluation_helpers import run_smd
from scipy.special import logit

import smd
from smd.codes.mix import draw_one
from smd.data.model_files import dem_of
from smd.model.store import shipped

both = pytest.mark.parametrize("name", ["neural", "cascade"])


def sample(count, **options):
    circuit = smd.memory_circuit(**{"code": "color", "distance": 5, "p": 0.003, **options})
    sampler = circuit.compile_detector_sampler(seed=0)
    return dem_of(circuit), *sampler.sample(count, separate_observables=True)


def wrong(predictions, flips):
    return (predictions != flips).any(axis=1).sum()


def explains(dem, errors, shots, predictions):
    replayed = dem.compile_sampler().sample(
        len(shots), recorded_errors_to_replay=errors.toarray() > 0
    )
    return np.array_equal(replayed[0], shots) and np.array_equal(replayed[1], predictions)


@pytest.fixture
def own(tmp_path):
    """The shipped network, shaken."""
    (network,), rng = shipped("tanner"), np.random.default_rng(0)
    weights = {
        name: (one + rng.normal(0, 0.05, one.shape)).astype(np.float32)
        for name, one in network.weights.items()
    }
    replace(network, weights=weights).save(path := tmp_path / "own.safetensors")
    return path


@both
def test_every_method_agrees_with_the_answers(name):
    dem, shots, _ = sample(300)
    decoder = smd.make_decoder(name, dem)
    answers = decoder.decode_batch(shots)
    assert "Tanner network" in decoder.plan
    assert np.array_equal(decoder.predict_proba(shots) > 0.5, answers)
    assert np.array_equal(decoder.decode_detailed(shots, gap_limit=20).predictions, answers)
    assert explains(dem, decoder.decode_to_errors(shots), shots, answers)
    again = pickle.loads(pickle.dumps(smd.make_decoder(name, dem, threads=2)))
    assert np.array_equal(again.decode_batch(shots[::-1])[::-1], answers)


def test_it_knows_its_risk():
    dem, shots, flips = sample(3000, p=0.004)
    decoded = smd.make_decoder("neural", dem).decode_detailed(shots)
    failures = wrong(decoded.predictions, flips)
    assert decoded.failure_probabilities.sum() == pytest.approx(failures, rel=0.15)


@both
def test_ones_own_checkpoint_decodes(name, own):
    dem, shots, _ = sample(300)
    decoders = [smd.make_decoder(name, dem, checkpoint=one) for one in (own, "tanner")]
    assert decoders[0].checkpoints == (str(own),)
    assert not np.allclose(*(one.predict_proba(shots) for one in decoders))


def test_an_ensemble_averages_logits_across_kinds(own):
    dem, shots, _ = sample(200, code="surface", p=0.005)
    names = ["tanner", own, "general"]
    chances = [
        smd.make_decoder("neural", dem, checkpoint=one).predict_proba(shots) for one in names
    ]
    logits = logit(np.array(chances, np.float64))
    plain = (np.abs(logits) < 10).all(axis=0)
    ensemble = smd.make_decoder("neural", dem, checkpoint=names)
    assert plain.sum() > 50
    assert logit(ensemble.predict_proba(shots))[plain] == pytest.approx(
        logits.mean(axis=0)[plain], abs=0.01
    )
    assert explains(dem, ensemble.decode_to_errors(shots), shots, ensemble.decode_batch(shots))
    cascade = smd.make_decoder("cascade", dem, checkpoint=names, doubt=0)
    assert np.array_equal(cascade.decode_batch(shots), ensemble.decode_batch(shots))
    with pytest.raises(ValueError, match="only alone"):
        ensemble.stream()


@both
@pytest.mark.parametrize("rounds", [5, 60])
def test_a_stream_gives_the_batchs_answers(name, rounds):
    dem, shots, _ = sample(12, rounds=rounds, p=0.002)
    decoder = smd.make_decoder(name, dem)
    times = np.array([place[2] for place in dem.get_detector_coordinates().values()])
    for shot, answer in zip(shots, decoder.decode_batch(shots), strict=True):
        stream = decoder.stream()
        for now in np.unique(times):
            stream.push(shot[times == now])
        assert np.array_equal(stream.predict(), answer)


@both
def test_priors_by_shot_are_heeded(name):
    dem, _, _ = sample(1, p=0.006)
    shots, flips, errors = dem.compile_sampler(seed=0).sample(200, return_errors=True)
    usual = [one.args_copy()[0] for one in dem.flattened() if one.type == "error"]
    decoder = smd.make_decoder(name, dem)
    told = decoder.decode_batch(shots, priors=np.where(errors, 0.3, usual))
    assert 4 * wrong(told, flips) < wrong(decoder.decode_batch(shots), flips)


@both
def test_a_colour_codes_heralds_become_priors(name):
    family = {"code": "color", "distance": 5, "rounds": 2, "heralds": 0.01, "p": 0.002}
    dem = dem_of(draw_one([family], 0, 0).circuit)
    shots, flips, _ = dem.compile_sampler(seed=0).sample(400)
    decoder = smd.make_decoder(name, dem)
    answers = decoder.decode_batch(shots)
    assert "heralds" in decoder.plan.splitlines()[0]
    assert (
        wrong(answers, flips) <= wrong(smd.make_decoder("osd", dem).decode_batch(shots), flips) + 2
    )
    assert explains(dem, decoder.decode_to_errors(shots[:20]), shots[:20], answers[:20])
    assert decoder.stream().rounds_left


def test_what_it_cannot_do_is_refused_by_name():
    dem, shots, _ = sample(1)
    with pytest.raises(ValueError, match="Tanner network scores none"):
        smd.make_decoder("neural", dem).explain(shots[0])
    with pytest.raises(ValueError, match="precision"):
        smd.make_decoder("neural", dem, precision="half")
    with pytest.raises(ValueError, match="Only a Tanner network"):
        smd.check_matrix_decoder("neural", [[1, 1]], priors=0.1, checkpoint="general")


def test_sinter_and_the_commands_take_it(tmp_path, capsys):
    dem, shots, _ = sample(200, rounds=3)
    answers = smd.make_decoder("neural", dem).decode_batch(shots)
    by_sinter = sinter.predict_observables(
        dem=dem, dets=shots, decoder="smd-neural", custom_decoders=smd.sinter_decoders()
    )
    assert np.array_equal(by_sinter, answers)
    dem.to_file(model := tmp_path / "model.dem")
    stim.write_shot_data_file(
        data=shots, path=str(events := tmp_path / "in.01"), format="01", num_detectors=len(shots.T)
    )
    given = "--dem", model, "--checkpoint", "tanner"
    status, text, _ = run_smd(capsys, "predict", *given, "--in", events, "--in_format", "01")
    assert (status, text.split()) == (0, [str(flip) for flip in answers.ravel()])
    status, text, _ = run_smd(capsys, "evaluate", *given, "--max_shots", "200")
    assert status == 0 and "tanner" in text
    status, _, said = run_smd(capsys, "export", *given[2:], "--out", tmp_path / "model.onnx")
    assert status and "cannot be exported" in said
