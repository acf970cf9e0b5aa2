import math

import numpy as np
import pytest
import stim

import smd
from smd.decoders.cascade import narrow
from smd.decoders.tesseract import search


def sample(code, distance, rounds, p, count):
    circuit = smd.memory_circuit(
        code=code, distance=distance, rounds=rounds, noise="si1000", p=p, basis="Z"
    )
    sampler = circuit.compile_detector_sampler(seed=3)
    return circuit.detector_error_model(), *sampler.sample(count, separate_observables=True)


def decode(name, dem, shots, **options):
    return smd.make_decoder(name, dem, **options).decode_batch(shots)


@pytest.mark.parametrize(
    "case",
    [("surface", 5, 5, 0.003, 6000), ("surface", 5, 60, 0.002, 500), ("toric", 5, 4, 0.004, 1500)],
)
def test_follows_tesseract_where_correlated_matching_does_not(case):
    dem, shots, _ = sample(*case)
    searched = decode("tesseract", dem, shots, cost_beam=5)

    def misses(name, **options):
        return (decode(name, dem, shots, **options) != searched).any(axis=1).sum()

    assert (matched := misses("correlated")) >= 10
    assert misses("cascade") <= matched / 3
    assert misses("cascade", network=False) <= matched / 4


def test_the_ends_of_the_doubt_scale():
    dem, shots, _ = sample("surface", 3, 5, 0.004, 2000)
    matched, searched = decode("correlated", dem, shots), decode("tesseract", dem, shots)
    assert (matched != searched).sum() > 20
    assert np.array_equal(decode("cascade", dem, shots, doubt=0, network=False), matched)
    assert (decode("cascade", dem, shots, doubt=0) != searched).sum() > 10
    assert (decode("cascade", dem, shots, doubt=math.inf) != searched).sum() <= 2


def test_only_the_windows_of_a_long_run_are_searched(monkeypatch):
    dem, shots, _ = sample("surface", 7, 40, 0.0015, 200)
    sent = []

    class Spy(search.Tesseract):
        def decode(self, windows, **options):
            sent.extend(np.diff(windows.indptr))
            return super().decode(windows, **options)

    monkeypatch.setattr(search, "Tesseract", Spy)
    for network, share in (False, 0.1), (True, 0.01):
        sent.clear()
        decode("cascade", dem, shots, network=network)
        assert 0 < sum(sent) < share * shots.sum()


def test_keeps_the_matching_when_the_search_gives_up(monkeypatch):
    dem, shots, _ = sample("surface", 3, 5, 0.004, 500)
    monkeypatch.setattr(narrow, "_NARROW", narrow.Options(15, 5.0, 1, 1, beam_climbing=False))
    answer = smd.make_decoder("cascade", dem, network=False).decode_detailed(shots)
    assert not answer.gave_up.any()
    assert np.array_equal(answer.predictions, decode("correlated", dem, shots))


def test_a_lattice_network_answers_the_shots_that_it_is_sure_of():
    dem, shots, _ = sample("surface", 5, 8, 0.003, 1500)
    first = {"checkpoint": "si1000_d5_Z"}
    chances = smd.make_decoder("neural", dem, checkpoint="si1000_d5_Z").predict_proba(shots)
    sure = np.abs(np.log(chances / (1 - chances))) > 2
    searched = decode("cascade", dem, shots, network=False)
    wanted = np.where(sure, chances > 0.5, searched)
    assert (wanted != (chances > 0.5)).any()
    assert (wanted != searched).any()
    assert np.array_equal(decode("cascade", dem, shots, **first), wanted)
    assert np.array_equal(decode("cascade", dem, shots, **first, doubt=0), chances > 0.5)


def test_searching_the_general_networks_doubts_brings_it_nearer_to_tesseract():
    dem, shots, _ = sample("surface", 5, 25, 0.003, 2000)
    searched, alone = decode("tesseract", dem, shots), decode("neural", dem, shots)
    ours = decode("cascade", dem, shots)
    assert (ours != searched).sum() < 0.6 * (alone != searched).sum()
    assert (decode("cascade", dem, shots, doubt=0) != alone).sum() < 20


def test_a_window_keeps_the_networks_answer_when_the_search_gives_up(monkeypatch):
    dem, shots, _ = sample("surface", 5, 5, 0.005, 1000)
    monkeypatch.setattr(narrow, "_NARROW", narrow.Options(15, 5.0, 1, 1, beam_climbing=False))
    answer = smd.make_decoder("cascade", dem).decode_detailed(shots)
    assert not answer.gave_up.any()
    assert (answer.predictions != decode("neural", dem, shots)).sum() < 10


@pytest.mark.parametrize(
    ("code", "options"),
    [
        ("surface", {}),
        ("surface", {"network": False}),
        ("surface", {"checkpoint": "si1000_d3_Z"}),
        ("color", {}),
    ],
)
def test_its_probabilities_are_calibrated_and_side_with_its_answers(code, options):
    dem, shots, flips = sample(code, 3, 6, 0.002, 6000)
    decoder = smd.make_decoder("cascade", dem, threads=2, **options)
    chances = decoder.predict_proba(shots)
    assert np.array_equal(chances > 0.5, decoder.decode_batch(shots))
    failed = ((chances > 0.5) != flips).mean()
    assert np.minimum(chances, 1 - chances).mean() == pytest.approx(failed, rel=0.25)


def test_the_windows_that_it_searches_fail_as_often_as_it_expects():
    dem, shots, flips = sample("surface", 5, 5, 0.005, 8000)
    decoded = smd.make_decoder("cascade", dem).decode_detailed(shots)
    failures = (decoded.predictions != flips).sum()
    assert decoded.failure_probabilities.sum() == pytest.approx(failures, rel=0.07)


@pytest.mark.parametrize("chance", [0.1, 0.5, 1])
def test_the_general_network_serves_a_model_with_one_odd_round(chance):
    dem = stim.DetectorErrorModel(f"error({chance}) D100") + sample("surface", 5, 9, 0.002, 1)[0]
    assert smd.make_decoder("cascade", dem).checkpoints == ("general",)


def test_never_swaps_the_matching_for_a_dearer_answer(monkeypatch):
    # Here matching finds the cheapest answer, and so narrow a search seldom does.
    circuit = stim.Circuit.generated(
        "repetition_code:memory", distance=9, rounds=9, after_clifford_depolarization=0.12
    )
    dem, shots = (
        circuit.detector_error_model(),
        circuit.compile_detector_sampler(seed=1).sample(500),
    )
    dem = stim.DetectorErrorModel("error(1e-9) D0 D1 D40 D41") + dem  # or nothing is searched
    matched = decode("matching", dem, shots)
    assert (decode("tesseract", dem, shots, beam=1, cost_beam=0, orders=1) != matched).sum() > 10
    monkeypatch.setattr(narrow, "_NARROW", narrow.Options(1, 0.0, 5000, 1, beam_climbing=False))
    assert np.array_equal(decode("cascade", dem, shots, doubt=math.inf, network=False), matched)


@pytest.mark.parametrize("doubt", [-1, math.nan, "high"])
def test_bad_doubt(doubt):
    with pytest.raises(ValueError, match="doubt"):
        smd.make_decoder("cascade", stim.DetectorErrorModel("error(0.1) D0"), doubt=doubt)
