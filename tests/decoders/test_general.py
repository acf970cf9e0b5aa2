"""The shipped general network, on models unlike those that it trained on."""

import itertools
import warnings

import numpy as np
import pytest
import stim
from networks import dem_for, memory, sample
from scipy.special import logit

import smd
from smd.data.model_files import dem_of
from smd.graph.neighbourhoods import neighbourhoods_of


def general(dem, **options):
    with warnings.catch_warnings(action="error"):
        return smd.make_decoder("neural", dem, checkpoint="general", **options)


def failures(decoder, events, flips):
    return int((decoder.decode_batch(events) != flips).any(axis=1).sum())


def errors_of(dem):
    return [item for item in dem.flattened() if item.type == "error"]


def renumbered(dem, new_number):
    """With no coordinates."""
    out = stim.DetectorErrorModel()
    for error in errors_of(dem):
        targets = [
            stim.target_relative_detector_id(int(new_number[target.val]))
            if target.is_relative_detector_id()
            else target
            for target in error.targets_copy()
        ]
        out.append("error", error.args_copy(), targets)
    return out


def test_it_is_the_default_and_beats_correlated_matching_at_distance_11():
    circuit = memory(distance=11, rounds=4, p=0.0055)
    dem, shots = dem_of(circuit), sample(circuit, 800)
    decoder = smd.make_decoder("neural", dem)
    assert decoder.checkpoints == smd.make_decoder("cascade", dem).checkpoints == ("general",)
    assert failures(decoder, *shots) < failures(smd.make_decoder("correlated", dem), *shots)


@pytest.mark.parametrize("name", ["surgery_cnot_d3", "hex_d5"])
def test_it_beats_correlated_matching_beyond_memories(shared_data, name):
    circuit = stim.Circuit.from_file(shared_data / f"circuits/beyond_memory/{name}.stim")
    dem, shots = dem_of(circuit), sample(circuit, 5000)
    assert failures(general(dem), *shots) < failures(smd.make_decoder("correlated", dem), *shots)


def test_it_needs_no_coordinates_and_no_order_of_detectors():
    circuit = memory(distance=5, rounds=20)
    dem, (events, _) = dem_of(circuit), sample(circuit, 300)
    new_number = np.random.default_rng(0).permutation(dem.num_detectors)
    plain = general(dem).predict_proba(events)
    shuffled = general(renumbered(dem, new_number)).predict_proba(events[:, new_number.argsort()])
    assert np.abs(plain - shuffled).mean() < 0.01


@pytest.mark.parametrize("options", [{}, {"code": "toric"}, {"distance": 5}])
def test_a_rolled_loop_gives_the_answers_of_an_unrolled_one(options):
    circuit = memory(rounds=300, p=0.001, **options)
    dem, (events, _) = dem_of(circuit), sample(circuit, 30)
    rolled, unrolled = (general(model).predict_proba(events) for model in (dem, dem.flattened()))
    np.testing.assert_allclose(logit(rolled), logit(unrolled), atol=0.02)


def test_the_tables_do_not_grow_with_the_rounds():
    short, long = (neighbourhoods_of(dem_for(memory(5, rounds))) for rounds in (200, 200_000))
    assert len(short.link_offsets) == len(long.link_offsets)
    assert len(long.row_of) == 24 * 200_000


def exact_chances(dem):
    """For each shot that can happen, its chance and that of each observable's flip."""
    shots, flips, chances = np.zeros(1, int), np.zeros((1, dem.num_observables), bool), np.ones(1)
    for error in errors_of(dem):
        fired, flipped, (p,) = 0, np.zeros(dem.num_observables, bool), error.args_copy()
        for target in error.targets_copy():
            if target.is_relative_detector_id():
                fired ^= 1 << target.val
            else:
                flipped[target.val] ^= True
        shots, flips = np.append(shots, shots ^ fired), np.vstack([flips, flips ^ flipped])
        chances = np.append(chances * (1 - p), chances * p)
    totals = np.bincount(shots, chances)
    seen = np.flatnonzero(totals > 0)
    by_observable = np.stack([np.bincount(shots, chances * column) for column in flips.T], axis=1)
    events = (seen[:, None] >> np.arange(dem.num_detectors) & 1).astype(bool)
    return events, totals[seen, None], by_observable[seen] / totals[seen, None]


@pytest.mark.parametrize("seed", range(25))
def test_it_is_near_the_best_possible_on_random_graphs_with_any_probabilities(seed):
    rng = np.random.default_rng(seed)
    ends = [f"D{a} D{b}" for a, b in itertools.combinations(range(7), 2)]
    ends += [*(f"D{a}" for a in range(7)), ""]
    lines = ["detector D6", "logical_observable L1"]
    for edge in rng.choice(ends, 12):
        p = rng.choice([*rng.uniform(0.001, 0.06, 12), 0, 0.5, 0.97, 1])
        lines.append(f"error({p}) {edge} {rng.choice(['', '', 'L0', 'L1', 'L0 L1'])}")
    dem = stim.DetectorErrorModel("\n".join(lines))
    events, weights, exact = exact_chances(dem)
    with warnings.catch_warnings(action="ignore"):  # Some have two errors that look alike.
        guesses = smd.make_decoder("neural", dem).decode_batch(events)
    ours = (weights * np.where(guesses, 1 - exact, exact)).sum()
    assert ours <= 1.05 * (weights * np.minimum(exact, 1 - exact)).sum() + 0.002


def test_a_model_with_no_noise_predicts_no_flip():
    assert not general(dem_for(memory(p=0))).decode(np.zeros(48, bool)).any()


@pytest.mark.parametrize("p", [1e-5, 1e-9])
def test_a_model_of_very_low_rates_still_decodes_shots_of_many_errors(p):
    dem, shots = dem_of(memory(5, 8, p)), sample(memory(5, 8, 0.003), 5000)
    assert failures(general(dem), *shots) < failures(smd.make_decoder("matching", dem), *shots)


def test_its_probabilities_are_calibrated():
    circuit = stim.Circuit.generated(
        "surface_code:unrotated_memory_x",
        distance=4,
        rounds=6,
        after_clifford_depolarization=0.008,
        before_measure_flip_probability=0.01,
    )
    events, flips = sample(circuit, 10_000)
    chances = general(dem_of(circuit)).predict_proba(events)
    failed = ((chances > 0.5) != flips).mean()
    assert np.minimum(chances, 1 - chances).mean() == pytest.approx(failed, rel=0.2)


@pytest.mark.parametrize("case", ["plain", "untimed", "certain", "toric", "two"])
def test_a_stream_ends_with_the_whole_shots_answer(case):
    circuit = memory(5, 150, 0.002) if case != "toric" else memory(3, 150, 0.001, code="toric")
    dem = dem_of(circuit)
    if case == "untimed":
        dem = renumbered(dem, np.arange(dem.num_detectors))
    if case == "certain":
        dem = stim.DetectorErrorModel("error(1) D700 D724 L0\nerror(0.5) D900 D924") + dem
    decoder = smd.make_decoder("neural", dem, checkpoint=["general"] * (1 + (case == "two")))
    for shot in dem.compile_sampler(seed=0).sample(6)[0]:
        stream = decoder.stream()
        while stream.rounds_left:
            stream.push(shot[stream.next_detectors])
        wanted = decoder.predict_proba(shot[None])[0]
        np.testing.assert_allclose(stream.predict_proba(), wanted, atol=0.01)


def test_an_explanation_covers_each_defect_of_the_observables_sector_once():
    dem = stim.DetectorErrorModel(
        "error(0.01) D0 L0\n"
        + "".join(f"error(0.01) D{k} D{k + 1}\n" for k in range(7))
        + "error(0.01) D7"
    )
    found = general(dem).explain([1, 0, 0, 0, 1, 1, 0, 0])
    assert found.detectors.tolist() == [0, 4, 5]
    assert found.pairs[found.pair_probabilities > 0.9].tolist() == [[1, 2]]
    np.testing.assert_allclose(found.flip_shares[:, 0], [1, 0, 0], atol=0.05)
    assert np.isnan(found.coordinates).all()


@pytest.mark.parametrize("far", [40, 400, 5000])
def test_an_edge_that_reaches_into_a_loop_or_past_it_stays_where_it_is(far):
    dem = stim.DetectorErrorModel(f"""
        error(0.01) D0 D{far} L0
        repeat 500 {{
            error(0.01) D0 D1
            error(0.001) D0
            shift_detectors 1
        }}
    """)
    shot = np.isin(np.arange(dem.num_detectors), [0, far])
    assert general(dem).decode(shot).tolist() == [1]


def test_a_detector_with_too_many_edges_is_refused():
    dem = stim.DetectorErrorModel("".join(f"error(0.001) D0 D{k} L0\n" for k in range(1, 2100)))
    with pytest.raises(ValueError, match=r"2,?099 edges at one detector.*'cascade'"):
        general(dem)
    assert smd.make_decoder("cascade", dem).decode(np.arange(2100) < 2).tolist() == [1]


@pytest.mark.parametrize("distance", [3, 5])
def test_a_colour_code_that_splits_into_edges_gets_a_warning(distance):
    dem = dem_of(memory(distance, 5, code="color"))
    with pytest.warns(UserWarning, match="no graphlike decomposition"):
        smd.make_decoder("neural", dem, checkpoint="general")
    assert smd.make_decoder("cascade", dem).checkpoints == ("tanner",)
