"""The cascade on colour, bicycle and other models that cannot be matched."""

import math

import numpy as np
import pytest
import stim

import smd
from smd.decoders.cascade import plan
from smd.decoders.osd._native import observed_detectors
from smd.graph.problem import Problem


def sample(code, distance, rounds, p, count):
    circuit = smd.memory_circuit(code=code, distance=distance, rounds=rounds, noise="si1000", p=p)
    sampler = circuit.compile_detector_sampler(seed=3)
    return circuit.detector_error_model(), *sampler.sample(count, separate_observables=True)


def decode(name, dem, shots, **options):
    return smd.make_decoder(name, dem, **options).decode_batch(shots)


def wrong(predictions, flips):
    return (predictions != flips).any(axis=1).sum()


def test_the_other_basis_and_more_draws_each_bring_it_nearer_to_tesseract():
    dem, shots, _ = sample("color", 5, 5, 0.003, 1000)
    wide = decode("tesseract", dem, shots)
    one_basis = shots & observed_detectors(Problem.from_dem(dem))
    blind, first, both = (
        wrong(decode("cascade", dem, rows, doubt=doubt), wide)
        for rows, doubt in ((one_basis, 0), (shots, 0), (shots, 4))
    )
    assert both < 0.7 * first < 0.5 * blind
    assert np.array_equal(decode("cascade", dem, shots[:50], doubt=math.inf), wide[:50])


def test_an_answer_does_not_depend_on_earlier_shots_or_on_threads():
    dem, shots, _ = sample("color", 5, 4, 0.003, 300)
    forward = smd.make_decoder("cascade", dem).predict_proba(shots)
    decoder = smd.make_decoder("cascade", dem, threads=2)
    assert np.array_equal(decoder.predict_proba(shots[::-1])[::-1], forward)
    assert decoder.predict_proba(shots[:0]).shape == (0, 1)


def test_a_long_shot_is_decoded_as_well_as_by_tesseract():
    dem, shots, flips = sample("color", 5, 200, 0.001, 60)
    searched = decode("tesseract", dem, shots, cost_beam=5, orders=2, beam_climbing=False)
    assert wrong(decode("cascade", dem, shots), flips) <= wrong(searched, flips) + 2


def test_probabilities_match_the_predictions_and_the_rate_of_logical_errors():
    dem, shots, flips = sample("color_midout", 5, 5, 0.002, 6000)
    decoder = smd.make_decoder("cascade", dem)
    chances = decoder.predict_proba(shots)
    assert np.array_equal(chances > 0.5, decoder.decode_batch(shots))
    failures = wrong(chances > 0.5, flips)
    assert failures > 100
    assert np.minimum(chances, 1 - chances).sum() == pytest.approx(failures, rel=0.4)


@pytest.mark.parametrize(("name", "options"), [("cascade", {}), ("tesseract", {"work_limit": 1e4})])
def test_a_shot_of_pure_noise_is_given_up(name, options):
    dem, quiet, _ = sample("bicycle", 6, 4, 0.001, 5)
    noisy = sample("bicycle", 6, 4, 0.05, 1)[1]
    decoder = smd.make_decoder(name, dem, **options)
    assert decoder.decode_detailed(np.vstack([noisy, quiet])).gave_up.tolist() == [1, 0, 0, 0, 0, 0]


def test_tesseract_mends_the_shots_that_the_draws_leave_open(monkeypatch):
    dem, shots, _ = sample("color", 5, 5, 0.004, 500)
    wide, first = decode("tesseract", dem, shots), decode("osd", dem, shots, draws=1)
    monkeypatch.setattr(plan, "_DRAWS_PER_NAT", 0)
    decoder = smd.make_decoder("cascade", dem, network=False)
    answers = decoder.decode_batch(shots)
    assert wrong(first, wide) >= 10
    assert wrong(answers, wide) < 0.6 * wrong(first, wide)
    assert np.array_equal(decoder.predict_proba(shots) > 0.5, answers)
    assert not decoder.complementary_gaps(shots)[(answers != first).any(axis=1)].any()
    errors = decoder.decode_to_errors(shots).toarray() > 0
    events, flips, _ = dem.compile_sampler().sample(len(shots), recorded_errors_to_replay=errors)
    assert np.array_equal(events, shots)
    assert np.array_equal(flips, answers)


@pytest.mark.parametrize(
    ("code", "distance", "rounds", "options", "stages"),
    [
        ("surface", 5, 5, {}, ["Exact matching", "Tesseract on the windows"]),
        ("surface", 5, 5, {"doubt": math.inf}, ["The network on whole", "Correlated matching"]),
        ("surface", 5, 5, {"network": False}, ["Correlated matching"]),
        ("surface", 3, 3, {}, ["Tesseract on whole"]),
        ("color", 3, 3, {}, ["Tesseract on whole"]),
        ("color", 5, 5, {}, ["Ordered statistics, with", "Tesseract, from"]),
        ("color", 5, 5, {"doubt": 0}, ["Ordered statistics, with"]),
        ("color", 5, 40, {}, ["Ordered statistics on overlapping windows"]),
    ],
)
def test_the_plan(code, distance, rounds, options, stages):
    dem = sample(code, distance, rounds, 0.002, 1)[0]
    lines = smd.make_decoder("cascade", dem, **options).plan.splitlines()
    assert [line[3:][: len(stage)] for line, stage in zip(lines, stages, strict=True)] == stages


def test_pure_noise_is_given_up_in_a_noisy_model_of_a_large_code_too():
    dem, noisy = sample("bicycle", 12, 3, 0.003, 1)[0], sample("bicycle", 12, 3, 0.1, 1)[1]
    assert smd.make_decoder("cascade", dem).decode_detailed(noisy).gave_up.all()


def test_a_model_with_no_time_is_not_cut_along_its_logical_error():
    chain = ["D0 L0", *(f"D{k} D{k + 1}" for k in range(2000)), "D2000"]
    dem = stim.DetectorErrorModel("\n".join(f"error(0.1) {one}" for one in chain))
    shot = np.arange(2001) == 900  # Its nearer end lies far beyond any window.
    assert smd.make_decoder("osd", dem).decode(shot).item() == 1


def test_a_model_too_wide_to_eliminate_goes_to_tesseract():
    lines = [f"detector(0, 0, 0) D{k}" for k in range(33_000)]
    lines += [f"error(0.001) D{k} D{k + 1} D{k + 2}{' L0' * (k == 7)}" for k in range(32_998)]
    decoder = smd.make_decoder("cascade", stim.DetectorErrorModel("\n".join(lines)), network=False)
    assert "too large for an elimination" in decoder.plan
    assert decoder.decode(np.isin(np.arange(33_000), [7, 8, 9])).item() == 1
