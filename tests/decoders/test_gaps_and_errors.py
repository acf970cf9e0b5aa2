"""Complementary gaps, corrections and refusals, from the decoders that give them."""

import time
import warnings

import numpy as np
import pytest
import stim
from interrupts import stopped_by_ctrl_c
from networks import memory, sample
from reference_gaps import two_class_gaps
from small_models import cheapest_sets, random_model, to_shots

import smd
from smd.data.bits import pack
from smd.data.model_files import dem_of
from smd.graph.matching_graph import MatchingGraph

DECODERS = {
    "cascade": ("cascade", {}),
    "no_network": ("cascade", {"network": False}),
    "tesseract": ("tesseract", {}),
    "general": ("neural", {"checkpoint": "general"}),
    "general_fast": ("neural", {"checkpoint": "general_fast"}),
}
every_decoder = pytest.mark.parametrize("name", DECODERS)


def build(name, dem, **more):
    kind, options = DECODERS[name]
    with warnings.catch_warnings(action="ignore"):
        return smd.make_decoder(kind, dem, **options, **more)


def replayed(dem, errors):
    """The shots and flips that stim gives for these errors."""
    recorded = errors.toarray().astype(bool)
    return dem.compile_sampler().sample(len(recorded), recorded_errors_to_replay=recorded)[:2]


def assert_explains(decoder, dem, shots):
    errors = decoder.decode_to_errors(shots)
    events, flips = replayed(dem, errors)
    assert np.array_equal(events, shots)
    assert np.array_equal(flips, decoder.decode_batch(shots))
    return errors


@every_decoder
def test_large_gaps_are_not_clipped(name):
    circuit = memory(9, 9, 0.001)
    dem, (events, _) = dem_of(circuit), sample(circuit, 150)
    wanted = two_class_gaps(MatchingGraph.from_dem(dem, decoder="test", resplit=True))(pack(events))
    decoder = build(name, dem)
    gaps = decoder.complementary_gaps(events)
    assert np.median(wanted) > 25
    assert np.median(np.abs(gaps - wanted)) < (6 if name == "general" else 0.01)
    assert np.corrcoef(gaps, wanted)[0, 1] > 0.7
    assert decoder.complementary_gaps(events, limit=20).max() == 20


@every_decoder
def test_the_gap_of_a_quiet_repetition_code_is_its_weight(name):
    lines = [f"error(0.01) D{k} D{k + 1}" for k in range(9)]
    dem = stim.DetectorErrorModel("\n".join(["error(0.01) D0 L0", *lines, "error(0.01) D9"]))
    gaps = build(name, dem).complementary_gaps(np.zeros((1, 10), bool))
    assert gaps[0] == pytest.approx(11 * np.log(99), abs=0.01)


@every_decoder
def test_failures_have_small_gaps_and_honest_chances(name):
    circuit = memory(5, 5, 0.003)
    events, flips = sample(circuit, 600 if name in ("tesseract", "no_network") else 6000)
    decoded = build(name, dem_of(circuit)).decode_detailed(events, gap_limit=30)
    failed = (decoded.predictions != flips).any(axis=1)
    assert np.median(decoded.gaps[failed]) < 3 < np.quantile(decoded.gaps, 0.2)
    expected = decoded.failure_probabilities.sum()
    assert abs(failed.sum() - expected) < 0.15 * expected + 2.5 * expected**0.5


@pytest.mark.parametrize("name", ["cascade", "tesseract"])
@pytest.mark.parametrize("largest_error", [2, 4])
def test_gaps_equal_exhaustive_search(name, largest_error):
    right = []
    for seed in range(40):
        dem = random_model(seed, largest_error=largest_error)
        table, options = cheapest_sets(dem), {"network": False} if name == "cascade" else {}
        gaps = smd.make_decoder(name, dem, **options).complementary_gaps(
            to_shots(sorted(table), dem.num_detectors), limit=30
        )
        for syndrome, gap in zip(sorted(table), gaps, strict=True):
            best, second, *_ = [*sorted(table[syndrome].values()), np.inf]
            right.append(abs(gap - min(second - best, 30)) < 0.01)
    assert np.mean(right) > 0.95


@pytest.mark.parametrize("name", ["general", "cascade"])
def test_observables_that_flip_together_are_one_way_to_fail(name):
    dem = stim.DetectorErrorModel("error(0.02) D0 L0 L1 L2\nerror(0.03) D0")
    decoded = build(name, dem).decode_detailed([[1]])
    assert decoded.failure_probabilities[0] == pytest.approx(decoded.probabilities[0, 0], rel=0.1)


@every_decoder
@pytest.mark.parametrize("code", ["surface", "toric"])
def test_its_errors_explain_each_shot_and_are_few(name, code):
    dem = dem_of(memory(3 if code == "toric" else 5, 12, 0.003, code=code))
    shots, _, happened = dem.compile_sampler(seed=0).sample(150, return_errors=True)
    errors = assert_explains(build(name, dem), dem, shots)
    assert errors.sum() < 1.05 * happened.sum()


@pytest.mark.parametrize("name", ["cascade", "tesseract"])
def test_errors_of_a_colour_code(name):
    dem = dem_of(memory(5, 5, 0.002, code="color"))
    shots, _, happened = dem.compile_sampler(seed=0).sample(150, return_errors=True)
    assert assert_explains(build(name, dem), dem, shots).sum() < 1.05 * happened.sum()


@every_decoder
def test_errors_of_random_models_with_any_probabilities(name):
    for seed in range(30):
        dem = random_model(seed, largest_error=2 if name.startswith("general") or seed % 2 else 4)
        if name.startswith("general") and not (dem.num_detectors and dem.num_observables):
            continue
        decoder = build(name, dem)
        assert_explains(decoder, dem, dem.compile_sampler(seed=seed).sample(20)[0])
        none = np.zeros((0, dem.num_detectors), bool)
        assert decoder.decode_to_errors(none).shape == (0, dem.num_errors)
        assert decoder.complementary_gaps(none).shape == (0,)


@pytest.mark.parametrize("name", ["cascade", "general", "general_fast"])
def test_any_number_of_observables(name):
    lines = [f"error(0.01) D{k} D{k + 1} L{k + 1}" for k in range(70)]
    dem = stim.DetectorErrorModel("\n".join(["error(0.01) D0 L0", *lines, "error(0.01) D70"]))
    shots, flips, _ = dem.compile_sampler(seed=0).sample(50)
    decoder = build(name, dem)
    assert np.array_equal(decoder.decode_batch(shots), flips)
    assert_explains(decoder, dem, shots)


def test_a_decoder_with_no_gaps_says_which_have_them():
    dem = dem_of(memory())
    shots = np.zeros((1, dem.num_detectors), bool)
    for decoder in (
        smd.make_decoder("matching", dem),
        smd.make_decoder("neural", dem, checkpoint="si1000_d3_Z"),
    ):
        for method in decoder.complementary_gaps, decoder.decode_to_errors:
            with pytest.raises(ValueError, match="Use 'cascade', 'osd'"):
                method(shots)
    with pytest.raises(ValueError, match="limit must be"):
        build("cascade", dem).complementary_gaps(shots, limit=-1)


@pytest.mark.parametrize("name", ["cascade", "general", "general_fast"])
def test_batches_and_streams_refuse_a_shot_that_nothing_explains(name):
    dem = dem_of(memory(3, 30, 0.001, code="toric"))
    decoder = build(name, dem)
    # The first round's detectors are of the observables' basis, which has no boundary.
    shot = np.arange(dem.num_detectors) == 0
    with pytest.raises(ValueError, match="No set of errors explains shot 0"):
        decoder.decode(shot)
    stream = decoder.stream()
    with pytest.raises(ValueError, match="No set of errors explains these rounds"):
        while stream.rounds_left:
            stream.push(shot[stream.next_detectors])
    assert stream.rounds_left == 1


@pytest.mark.parametrize("name", ["cascade", "general", "general_fast", "no_network"])
def test_ctrl_c_stops_a_batch_of_noise(name):
    dem = dem_of(memory(9, 9, 0.001))
    decoder = build(name, dem, threads=2)
    shots = np.random.default_rng(0).integers(0, 256, (200_000, 90), np.uint8)
    began = time.perf_counter()
    with stopped_by_ctrl_c(after=0.2):
        decoder.decode_batch(shots, bit_packed_shots=True)
    assert time.perf_counter() - began < 20  # It would take minutes to end.
    assert not decoder.decode(np.zeros(dem.num_detectors, bool)).any()


def test_a_plan_names_its_stages_and_reasons():
    surface, colour = (dem_of(memory(5, 5, code=code)) for code in ("surface", "color"))
    assert "2. Tesseract on the windows" in build("cascade", surface).plan
    assert "Tanner network" in build("cascade", colour).plan
    assert "has triage" in build("general_fast", surface).plan
