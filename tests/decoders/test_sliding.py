"""Streams and long batches by overlapping windows."""

import pickle

import numpy as np
import pytest
import stim

import smd
from smd.data.bits import pack
from smd.decoders.model import DecoderModel
from smd.decoders.osd._native import TannerWeights
from smd.decoders.osd.stage import CASCADE_NETWORK_DOUBT, OsdStage
from smd.decoders.stages import Ask, Windows
from smd.model.store import shipped


def sample(circuit, count):
    sampler = circuit.compile_detector_sampler(seed=5)
    return circuit.detector_error_model(), *sampler.sample(count, separate_observables=True)


def memory(code, distance, rounds, p, **options):
    return smd.memory_circuit(code=code, distance=distance, rounds=rounds, p=p, **options)


def wrong(predictions, flips):
    return (predictions != flips).any(axis=1).sum()


def streamed(decoder, shot):
    stream = decoder.stream()
    while stream.rounds_left:
        stream.push(shot[stream.next_detectors])
    return stream


def looped_model(seed):
    """Loops in a row and in each other, with detectors that are not in the order of time."""
    random = np.random.default_rng(seed)

    def turn():
        lines = ["detector(0, 0, 1) D0", "detector(1, 0, 0) D1", "detector(2, 0, 0) D2"]
        lines += [f"error({random.uniform(0.001, 0.02)}) D{detector}" for detector in range(3)]
        for _ in range(6):
            fired = " ".join(f"D{one}" for one in random.choice(7, 3, replace=False))
            chance = random.choice([0.001, 0.004, 0.999])
            lines.append(f"error({chance}) {fired} {'L0' * random.integers(2)}")
        return "\n".join([*lines, "error(0.001) L1", "shift_detectors(0, 0, 1) 3\n"])

    end = "".join(f"detector({x}, 0, 0) D{x}\nerror(0.01) D{x}\n" for x in range(4))
    loops = f"repeat 40 {{\n{turn()}}}\n{turn()}repeat 60 {{\nrepeat 3 {{\n{turn()}}}\n}}\n"
    return stim.DetectorErrorModel(turn() + loops + end)


@pytest.mark.parametrize("seed", range(2))
def test_windows_hold_every_error_of_nested_loops_at_its_probability(seed):
    dem = looped_model(seed)
    shots = dem.compile_sampler(seed=0).sample(30)[0]
    looped, flat = (smd.make_decoder("osd", one) for one in (dem, dem.flattened()))
    assert looped.predict_proba(shots) == pytest.approx(flat.predict_proba(shots), abs=0.02)
    assert looped._search.sliding.sweeper.num_built <= 8


@pytest.mark.parametrize("seed", range(3))
def test_errors_explain_long_shots_of_an_awkward_model(seed):
    dem = looped_model(seed)
    shots = dem.compile_sampler(seed=0).sample(40)[0]
    decoder = smd.make_decoder("cascade", dem)
    assert "overlapping windows" in decoder.plan
    errors = pack(decoder.decode_to_errors(shots).toarray())
    fired, flipped, _ = dem.compile_sampler().sample(40, recorded_errors_to_replay=errors)
    assert np.array_equal(fired, shots)
    assert np.array_equal(flipped, decoder.decode_batch(shots))
    searched = smd.make_decoder("tesseract", dem).decode_batch(shots)
    assert wrong(flipped, searched) <= 2


@pytest.mark.parametrize(
    ("code", "rounds", "p"), [("color", 80, 0.001), ("color_midout", 130, 6e-4)]
)
def test_windows_are_as_good_as_whole_shots_and_a_stream_is_a_batch(code, rounds, p):
    dem, shots, flips = sample(memory(code, 5, rounds, p), 800)
    decoder, model = smd.make_decoder("cascade", dem), DecoderModel(dem)
    assert "overlapping windows" in decoder.plan
    network = TannerWeights(shipped("tanner")[0].weights)
    stage = OsdStage(
        model.problem, None, draws=128, network=network, network_doubt=CASCADE_NETWORK_DOUBT
    )
    whole = stage.decide(Windows(pack(shots)), Ask())[0].flips
    ours = decoder.decode_batch(shots)
    assert wrong(whole, flips) > 15
    assert wrong(ours, whole) < 0.3 * wrong(whole, flips)
    chances = decoder.predict_proba(shots[:100])
    assert np.array_equal(chances > 0.5, ours[:100])
    for shot, own in zip(shots[:5], chances, strict=False):
        assert streamed(decoder, shot).predict_proba() == pytest.approx(own)
    assert decoder.decode_batch(shots[:0]).shape == (0, 1)


def test_a_loop_too_long_to_unroll_takes_three_windows():
    circuit = memory("color", 5, 200_000, 0.001)
    decoder = smd.make_decoder("cascade", circuit.detector_error_model())
    stream = decoder.stream()
    stream.push(np.zeros((1000, 18), np.uint8))
    assert decoder._stages[0].sweeper.num_built == 3
    assert stream.rounds_left == 199_001


def test_a_flattened_loop_shares_its_windows_and_gives_the_same_answers():
    dem, shots, _ = sample(memory("color", 3, 200, 0.002), 100)
    looped, flat = (smd.make_decoder("cascade", one) for one in (dem, dem.flattened()))
    assert wrong(flat.decode_batch(shots), looped.decode_batch(shots)) <= 3
    assert flat._stages[0].sweeper.num_built == 3
    assert np.array_equal(
        pickle.loads(pickle.dumps(flat)).decode_batch(shots), flat.decode_batch(shots)
    )


@pytest.mark.parametrize(
    ("circuit", "options"),
    [
        (memory("surface", 3, 70, 0.002), {"network": False}),
        (memory("surface", 3, 70, 0.002), {"doubt": np.inf}),
        (memory("surface", 3, 70, 0.02, noise="phenomenological", detectors="xz"), {}),
        (memory("color", 5, None, 0.05, noise="depolarizing"), {}),
        (
            stim.Circuit.generated(
                "color_code:memory_xyz",
                distance=3,
                rounds=90,
                before_measure_flip_probability=0.01,
                after_clifford_depolarization=0.001,
            ),
            {},
        ),
    ],
)
def test_every_plan_has_a_stream(circuit, options):
    dem, shots, flips = sample(circuit, 20)
    decoder = smd.make_decoder("cascade", dem, **options)
    streams = [streamed(decoder, shot) for shot in shots]
    assert not any(stream.gave_up for stream in streams)
    ours = np.array([stream.predict() for stream in streams])
    assert wrong(ours, flips) <= wrong(decoder.decode_batch(shots), flips) + 2
    assert wrong(ours, flips) < wrong(np.zeros_like(flips), flips)


def test_a_look_at_an_unfinished_shot_sees_its_errors_and_changes_nothing():
    circuit = memory("color", 5, 60, 0.001, noise="phenomenological")
    dem = circuit.detector_error_model()
    decoder = smd.make_decoder("cascade", dem)
    problem, rounds = decoder._model.problem, decoder._model.detector_rounds
    times = [set(rounds[row]) for row in problem.detectors.tolil().rows]
    error = next(one for one in problem.observables.nonzero()[0] if times[one] == {28})
    shot = problem.detectors[[error]].toarray()[0]
    stream, seen = decoder.stream(), []
    for count in range(61):
        if count in (0, 20, 32, 45):
            seen.append(stream.predict()[0])
        stream.push(shot[stream.next_detectors])
    assert seen == [0, 0, 1, 1]
    assert stream.predict_proba() == pytest.approx(decoder.predict_proba(shot[None])[0])


def test_a_long_shot_that_nothing_explains_is_refused_in_a_batch_and_flagged_in_a_stream():
    dem = memory("bicycle", 6, 80, 0.001, noise="phenomenological").detector_error_model()
    decoder, shot = smd.make_decoder("cascade", dem), np.arange(dem.num_detectors) == 0
    assert not decoder.decode(np.zeros_like(shot)).any()
    assert "problem" not in vars(decoder._model)
    assert streamed(decoder, shot).gave_up
    with pytest.raises(ValueError, match="No set of errors explains shot 0"):
        decoder.decode(shot)


def test_a_stream_flags_rounds_of_pure_noise():
    dem = memory("bicycle", 6, 2, 0.001).detector_error_model()
    shot = sample(memory("bicycle", 6, 2, 0.05), 1)[1][0]
    stream = streamed(smd.make_decoder("cascade", dem), shot)
    assert stream.gave_up
    assert stream.predict_proba() == pytest.approx(0.5, abs=0.01)
