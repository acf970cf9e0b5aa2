"""The general networks on the exact core: by windows, on whole shots and in streams."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
import stim
from networks import memory, sample
from scipy.special import logit

import smd
from smd.data.bits import pack
from smd.data.model_files import dem_of
from smd.model.store import shipped
from smd.training.courses.warm_start import config_of, keys_of


@pytest.fixture(scope="module")
def triaged(tmp_path_factory):
    """`general`, with triage."""
    path, (general,) = tmp_path_factory.mktemp("triage") / "weights", shipped("general")
    replace(general, architecture=replace(general.architecture, triage=True)).save(path)
    return path


@pytest.mark.parametrize(
    "case",
    [
        {"distance": 3, "rounds": 30, "p": 0.002},
        {"distance": 5, "rounds": 30, "p": 0.0025},
        {"distance": 7, "rounds": 4, "p": 0.005},
        {"distance": 4, "rounds": 12, "p": 0.003, "code": "toric"},
    ],
    ids=str,
)
def test_it_changes_few_answers(triaged, case):
    circuit = memory(**case)
    dem, (events, flips) = dem_of(circuit), sample(circuit, 1200)
    whole = smd.make_decoder("neural", dem, checkpoint="general").predict_proba(events)
    chances = smd.make_decoder("neural", dem, checkpoint=triaged).predict_proba(events)
    failures = ((whole > 0.5) != flips).sum()
    assert failures > 30
    assert ((whole > 0.5) != (chances > 0.5)).sum() < 0.2 * failures
    assert np.abs(whole - chances).mean() < 0.2 * np.minimum(whole, 1 - whole).mean()


@pytest.mark.parametrize("name", ["general", "triaged"])
@pytest.mark.parametrize("seed", range(5))
def test_on_a_line_it_gives_the_exact_answer_to_every_clear_shot(triaged, name, seed):
    chances = np.random.default_rng(seed).uniform(0.002, 0.03, 11)
    lines = [f"error({chances[0]}) D0 L0", f"error({chances[10]}) D9"]
    lines += [f"error({chances[k + 1]}) D{k} D{k + 1}" for k in range(9)]
    errors = np.array([[0, *bits] for bits in itertools.product([0, 1], repeat=10)])
    wanted = (1 - 2 * errors) @ logit(chances)  # The other set of errors is the complement.
    dem = stim.DetectorErrorModel("\n".join(lines))
    decoder = decoder_called(triaged if name == "triaged" else name, dem)
    clear = np.abs(wanted) > 4
    assert np.array_equal(decoder.decode_batch(np.diff(errors) != 0)[clear, 0], wanted[clear] > 0)


@pytest.mark.parametrize("name", ["general", "general_fast", "cascade"])
def test_it_corrects_every_four_errors_along_a_logical_operator_of_eleven(name):
    circuit = smd.memory_circuit(distance=11, noise="depolarizing", p=0.003)
    dem = dem_of(circuit)
    chain = stim.DetectorErrorModel(
        str(dem.shortest_graphlike_error())
        + f"\ndetector D{dem.num_detectors - 1}\nlogical_observable L1"
    )
    errors = np.array([np.isin(range(11), four) for four in itertools.combinations(range(11), 4)])
    events, flips, _ = chain.compile_sampler().sample(len(errors), recorded_errors_to_replay=errors)
    assert np.array_equal(decoder_called(name, dem).decode_batch(events), flips)


@pytest.mark.parametrize("name", ["general", "general_fast", "cascade"])
def test_it_corrects_a_chain_of_five_errors_at_distance_13(name):
    # The two ends are too far apart for the network's tables.
    circuit = memory(13, 13, 0.001)
    dem = dem_of(circuit)
    decoder, correlated = decoder_called(name, dem), smd.make_decoder("correlated", dem)
    shot = np.isin(np.arange(dem.num_detectors), [687, 701, 702, 1480])
    assert np.array_equal(decoder.decode(shot), correlated.decode(shot))
    stream = decoder.stream()
    while stream.rounds_left:
        stream.push(shot[stream.next_detectors])
    assert np.array_equal(stream.predict(), correlated.decode(shot))

    chain = stim.DetectorErrorModel(f"{dem.shortest_graphlike_error()}\ndetector D{len(shot) - 1}")
    errors = np.random.default_rng(0).random((60, chain.num_errors)).argsort(axis=1) < 5
    events, flips, _ = chain.compile_sampler().sample(60, recorded_errors_to_replay=errors)
    noise, more_flips = sample(circuit, 60)
    failures = [
        (one.decode_batch(events ^ noise) != flips ^ more_flips).sum()
        for one in (decoder, correlated)
    ]
    assert failures[0] <= failures[1] + 1


@pytest.mark.parametrize("name", ["general_fast", "cascade"])
def test_a_window_holds_a_chain_that_strays_from_the_plain_matching(name):
    # Nine errors make a U. Its first arm looks like part of a rival, if the second is out of sight.
    dem = dem_of(memory(11, 11, 0.001))
    fired = [350, 362, 373, 374, 518, 519, 528, 529, 640, 748, 858, 868]
    fired += [916, 927, 928, 939, 951, 953, 964, 1061, 1074, 1085, 1097]
    assert decoder_called(name, dem).decode(np.isin(np.arange(1320), fired)).tolist() == [1]


def test_soft_readings_find_a_link_that_is_longer_than_the_tables():
    circuit = stim.Circuit.generated(
        "repetition_code:memory",
        distance=61,
        rounds=30,
        before_round_data_depolarization=0.03,
        before_measure_flip_probability=0.02,
    )
    chances = np.full((1, circuit.num_measurements), 0.02)
    chances[0, -46:-20] = 0.98  # 26 of the 61 data qubits, in the middle
    converter = circuit.compile_m2d_converter()
    _, flips = converter.convert(measurements=chances > 0.5, separate_observables=True)
    assert np.array_equal(smd.soft_decoder("neural", circuit).decode_batch(chances), flips)


def test_a_dense_burst_gets_an_answer(triaged):
    dem = dem_of(memory(7, 12, 0.001))
    events = np.random.default_rng(0).random((6, dem.num_detectors)) < 0.7
    for checkpoint in "general", triaged:
        chances = smd.make_decoder("neural", dem, checkpoint=checkpoint).predict_proba(events)
        assert ((chances > 0) & (chances < 1)).all()


def test_a_long_shot_is_decoded_by_windows_as_it_is_whole(triaged):
    circuit = memory(5, 12_000, 0.0007)
    dem, (events, _) = dem_of(circuit), sample(circuit, 12)
    assert events.sum(axis=1).min() > 4096
    whole = smd.make_decoder("neural", dem, checkpoint="general").predict_proba(events)
    chances = smd.make_decoder("neural", dem, checkpoint=triaged).predict_proba(events)
    assert np.abs(whole - chances).mean() < 0.05


@pytest.mark.parametrize("name", ["general", "general_fast", "cascade"])
def test_threads_and_batch_sizes_change_nothing(name):
    circuit = memory(3, 20, 0.002, code="toric")
    dem, (events, _) = dem_of(circuit), sample(circuit, 101)
    one, three = (decoder_called(name, dem, threads=threads) for threads in (1, 3))
    alone = [one.predict_proba(shot[None])[0] for shot in events]
    np.testing.assert_allclose(three.predict_proba(events), alone, atol=1e-4)


def decoder_called(name, dem, **options):
    if name == "cascade":
        return smd.make_decoder(name, dem, **options)
    return smd.make_decoder("neural", dem, checkpoint=name, **options)


def packed_rounds(decoder, shot):
    stream, rounds = decoder.stream(), []
    while stream.rounds_left:
        rounds.append(shot[stream.next_detectors])
        stream.push(rounds[-1])
    widest = max(map(len, rounds))
    return pack(
        np.array([np.pad(row, (0, widest - len(row)), constant_values=1) for row in rounds])
    )


@pytest.mark.parametrize("name", ["general", "general_fast", "cascade"])
@pytest.mark.parametrize("case", ["plain", "toric", "certain"])
def test_packed_rounds_in_any_grouping_end_with_the_whole_shots_answer(name, case):
    circuit = memory(5, 150, 0.002) if case != "toric" else memory(3, 150, 0.001, code="toric")
    dem, rng = dem_of(circuit), np.random.default_rng(0)
    if case == "certain":
        dem = stim.DetectorErrorModel("error(1) D700 D724 L0") + dem
    decoder, shots, misses = (
        decoder_called(name, dem),
        dem.compile_sampler(seed=0).sample(12)[0],
        [],
    )
    for shot, wanted in zip(shots, decoder.predict_proba(shots), strict=True):
        rows, at_once, in_parts = packed_rounds(decoder, shot), decoder.stream(), decoder.stream()
        at_once.push(rows, bit_packed=True)
        for part in np.split(rows, np.sort(rng.integers(0, len(rows), 9))):
            assert np.isfinite(in_parts.predict_proba()).all()  # Asking changes nothing.
            in_parts.push(part, bit_packed=True)
        np.testing.assert_allclose(in_parts.predict_proba(), at_once.predict_proba(), atol=1e-4)
        misses.append(np.abs(at_once.predict_proba() - wanted).max())
    assert np.median(misses) < 0.005 and max(misses) < 0.1


def test_a_stream_refuses_rows_that_do_not_fit_and_loses_nothing():
    stream = decoder_called("general_fast", dem_of(memory(5, 3))).stream()
    for rows, message in [
        (np.zeros((2, 2), np.uint8), "24 detectors, or 3 bytes"),
        (np.zeros(3, np.uint8), "12 detectors, or 2 bytes"),
        (np.zeros((5, 3), np.uint8), "only 4 more rounds"),
        (np.full((2, 3), 256), "bytes"),
    ]:
        with pytest.raises(ValueError, match=message):
            stream.push(rows, bit_packed=True)
    stream.push(np.zeros((4, 24), bool))
    assert not stream.rounds_left and stream.predict().tolist() == [0]


def test_triage_is_for_the_general_network_alone():
    with pytest.raises(ValueError, match=r"model\.triage needs"):
        config_of(keys_of(shipped("si1000_d3_Z")[0].architecture) | {"triage": True})
