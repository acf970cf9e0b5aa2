from dataclasses import replace

import numpy as np
import pytest
import stim
from rare_helpers import (
    exhaustive_rate,
    failure_rate,
    repetition,
    repetition_rate,
    ring,
    side_by_side,
)

import smd
from smd.analysis.rare import population
from smd.analysis.rare.faults import Faults
from smd.analysis.rare.judge import Judge
from smd.analysis.rare.logicals import short_logicals
from smd.analysis.rare.planted import PlantedPaths
from smd.analysis.rare.planted_ladder import PlantedLadder
from smd.analysis.rare.splitting import Splitting
from smd.analysis.statistics.runs import MIN_RUNS, Runs
from smd.data.bits import unpack
from smd.graph.error_model import ErrorModel


class Flawed:
    """Matching, but wrong whenever all of `detectors` fire. It has only `decode_batch`."""

    def __init__(self, dem, detectors):
        self.matching, self.detectors = smd.make_decoder("matching", dem), detectors

    def decode_batch(self, shots):
        return self.matching.decode_batch(shots) ^ shots[:, self.detectors].all(axis=1)[:, None]


class Apart:
    """A decoder for each of several models that lie side by side."""

    def __init__(self, decoders):
        self.decoders = decoders

    def decode_batch(self, shots):
        ends = np.cumsum([one.num_detectors for one in self.decoders])[:-1]
        pairs = zip(self.decoders, np.split(shots, ends, axis=1), strict=True)
        return np.hstack([one.decode_batch(part.copy()) for one, part in pairs])


def surface(distance, p):
    circuit = smd.memory_circuit(distance=distance, rounds=distance, p=p)
    return circuit.detector_error_model(decompose_errors=True)


def assert_agrees(runs, truth, *, slack=0.0):
    assert runs.relative_error <= 0.25
    assert abs(np.log(runs.rate / truth)) <= 4 * runs.relative_standard_error + slack


def random_model(seed):
    """Hyperedges, two observables, and one error that is likelier than not."""
    rng, lines = np.random.default_rng(seed), []
    for index in range(13):
        targets = [f"D{one}" for one in rng.choice(10, rng.integers(1, 5), replace=False)]
        targets += [f"L{one}" for one in range(2) if rng.random() < 0.5]
        p = 10 ** rng.uniform(-4, -2.5)
        lines.append(f"error({1 - p if index == 0 else p}) {' '.join(targets)}")
    return stim.DetectorErrorModel("\n".join(lines))


def test_faults_give_the_models_own_shots():
    dem = stim.DetectorErrorModel("error(.3) D0 D1\nerror(.5) D1 L0\nerror(.9) D2\nerror(1) D3 D0")
    faults, rng = Faults(ErrorModel.from_dem(dem)), np.random.default_rng(0)
    sets = faults.sample(40_000, rng)
    for _ in range(2):
        events, flips = faults.shots(sets)
        np.testing.assert_allclose(unpack(events, 4).mean(axis=0), [0.7, 0.5, 0.9, 1], atol=0.01)
        assert abs(flips.mean() - 0.5) < 0.01
        sets = faults.changed(sets, rng, drop=0.3, hop=0.9, add=0.3)


def test_intervals_hold_an_exact_rate():
    dem, truth = repetition(5, 0.02), repetition_rate(5, 0.02)
    splitting = Splitting(dem)
    judge = Judge(splitting.faults, smd.make_decoder("matching", dem))
    plan, held = splitting.plan(judge, np.random.default_rng(0)), 0
    for seed in range(16):
        runs, rng = Runs(), np.random.default_rng(seed + 1)
        while not runs.is_final(0.25):
            effort = runs.effort_of(len(runs))
            runs += Runs((splitting.failures(plan, effort, judge, rng).rate,), (effort,))
        held += runs.interval[0] <= truth <= runs.interval[1]
    assert held >= 14


@pytest.mark.parametrize("seed", range(4))
def test_any_model_against_exhaustive_search(seed):
    dem = random_model(seed)
    decoder = smd.make_decoder("tesseract", dem, threads=1)
    assert_agrees(failure_rate(dem, decoder, seed=seed), exhaustive_rate(dem, decoder)[0])


def test_a_surface_code_against_sampling():
    dem = surface(5, 0.0015)
    decoder = smd.make_decoder("matching", dem)
    events, flips, _ = dem.compile_sampler(seed=0).sample(100_000)
    sampled = (decoder.decode_batch(events) != flips).mean()
    assert_agrees(failure_rate(dem, decoder), sampled, slack=0.1)
    shots = PlantedPaths(dem).sample(20_000, seed=0)
    failed = decoder.decode_batch(shots.events, bit_packed_shots=True) != shots.flips
    assert failed.mean() > 0.15
    assert (shots.weights * failed[:, 0]).mean() == pytest.approx(sampled, rel=0.2)


def test_planted_weights_undo_the_planting():
    dem = surface(3, 0.003)
    shots = PlantedPaths(dem, filled=0.2).sample(50_000, seed=0)
    events = dem.compile_sampler(seed=0).sample(200_000)[0]
    fired = shots.weights @ unpack(shots.events, dem.num_detectors) / len(shots.weights)
    assert shots.weights.mean() == pytest.approx(1, abs=0.02)
    np.testing.assert_allclose(fired, events.mean(axis=0), atol=0.004)


@pytest.mark.parametrize(
    "text",
    [
        "error(.1) D0 D1 L0\nerror(.1) D1 D2\nerror(.1) D2 D0",
        "error(.1) D0 D1 D2 L0\nerror(.1) D0 D1 D3\nerror(.1) D0 D2 D3",
        "error(.1) D0 L0",
    ],
)
def test_models_without_paths_are_refused(text):
    with pytest.raises(ValueError, match=r"boundaries|graphlike"):
        PlantedPaths(stim.DetectorErrorModel(text))


def test_failures_off_the_paths_are_found():
    dem = repetition(15, 0.002)
    decoder = Flawed(dem, [2, 6, 10])
    truth, fewest = exhaustive_rate(dem, decoder)
    runs = failure_rate(dem, decoder)
    assert truth > 1e6 * repetition_rate(15, 0.002)
    assert_agrees(runs, truth)
    assert runs.fewest_faults == fewest == 3


@pytest.mark.parametrize(
    "rings",
    [[(3, 1e-4)], [(3, 1e-5)], [(3, 1e-7), *[(5, 2e-4)] * 8]],
    ids=["far above the chain", "as often as the chain", "many"],
)
def test_every_way_to_fail_is_counted(rings):
    dem = side_by_side(repetition(11, 0.01), *(ring(*one) for one in rings))
    truth = repetition_rate(11, 0.01) + sum(repetition_rate(*one) for one in rings)
    runs = failure_rate(dem, smd.make_decoder("matching", dem))
    assert runs.rate == pytest.approx(truth, rel=0.15, abs=0)
    assert runs.fewest_faults == 2


def test_a_short_logical_among_noisy_detectors():
    """Three rare errors close a loop through a chain's detectors, so no part is quiet."""
    dem = ring(11, 0.002) + stim.DetectorErrorModel(
        "error(1e-6) D1 D5 D11 L0\nerror(1e-6) D5 D9 D11 D12\nerror(1e-6) D1 D9 D12"
    )
    decoder = smd.make_decoder("tesseract", dem, threads=1)
    truth = exhaustive_rate(dem, decoder)[0]
    assert truth > 50 * repetition_rate(11, 0.002)
    assert_agrees(failure_rate(dem, decoder), truth)


def test_a_flaw_in_a_quiet_part():
    """No logical operator is short, and the loud chain fails long before the quiet one."""
    loud, quiet = repetition(13, 0.01), repetition(11, 1e-4)
    flawed = Flawed(quiet, [1, 7])
    flawed.num_detectors = quiet.num_detectors
    decoder = Apart([smd.make_decoder("matching", loud), flawed])
    truth = exhaustive_rate(quiet, flawed)[0]
    assert truth > 1000 * repetition_rate(13, 0.01)
    assert_agrees(failure_rate(side_by_side(loud, quiet), decoder), truth)


def test_short_logicals_are_logical_and_short():
    circuit = smd.memory_circuit(code="color", distance=3, rounds=2, p=0.001)
    faults = Faults(ErrorModel.from_dem(circuit.detector_error_model()))
    found = short_logicals(faults, np.random.default_rng(0))
    events, flips = faults.shots(found)
    assert flips.all() and not events.any()
    shortest = circuit.search_for_undetectable_logical_errors(
        dont_explore_detection_event_sets_with_size_above=6,
        dont_explore_edges_with_degree_above=9,
        dont_explore_edges_increasing_symptom_degree=False,
    )
    assert found.sizes.min() == len(shortest)


def test_what_a_low_cap_leaves_is_counted():
    dem, truth = repetition(7, 0.01), repetition_rate(7, 0.01)
    splitting, rng = Splitting(dem), np.random.default_rng(0)
    judge = Judge(splitting.faults, smd.make_decoder("matching", dem))
    plan = splitting.plan(judge, rng)
    low = PlantedLadder((plan.starts.along_paths.caps[0] / 3,), (0.15,))
    both = replace(plan, starts=replace(plan.starts, along_paths=low, listed=None, raised_width=1))
    rates = tuple(splitting.failures(both, 1, judge, rng).rate for _ in range(24))
    assert_agrees(Runs(rates, (1,) * 24), truth)


def test_a_rare_error_that_fails_alone_is_counted():
    dem = repetition(11, 0.001) + stim.DetectorErrorModel("error(1e-13) L0")
    runs = failure_rate(dem, smd.make_decoder("matching", dem))
    assert runs.rate == pytest.approx(1e-13 + repetition_rate(11, 0.001), rel=0.01, abs=0)
    assert runs.fewest_faults == 1


@pytest.mark.parametrize("changes", [{}, {"along_paths": None, "listed": None, "raised_width": 1}])
def test_too_few_moves_do_not_read_high(changes, monkeypatch):
    dem = repetition(7, 0.01)
    splitting, rng = Splitting(dem), np.random.default_rng(0)
    judge = Judge(splitting.faults, smd.make_decoder("matching", dem))
    plan = splitting.plan(judge, rng)
    assert plan.starts.along_paths
    plan = replace(plan, starts=replace(plan.starts, **changes))
    monkeypatch.setattr(population, "_RENEWAL", 0.0)
    rates = tuple(splitting.failures(plan, 1, judge, rng).rate for _ in range(40))
    assert_agrees(Runs(rates, (1,) * 40), repetition_rate(7, 0.01))


def test_runs_that_scatter_get_more_moves_and_a_warning():
    steady = Runs((1e-9, 1.2e-9) * (MIN_RUNS // 2), (1,) * MIN_RUNS)
    wild = replace(steady, rates=(4e-8, *steady.rates[1:]))
    assert (steady.effort_of(MIN_RUNS), steady.is_scattered) == (1, False)
    assert (wild.effort_of(MIN_RUNS), wild.is_scattered) == (2, True)
    assert steady.is_final(0.25) and not wild.is_final(0.25)


def test_the_smallest_failures_fail():
    dem = repetition(7, 0.01)
    decoder = smd.make_decoder("matching", dem)
    found = failure_rate(dem, decoder).smallest
    assert {one.faults for one in found} == {4}
    for one in found:
        prediction = decoder.decode(np.isin(np.arange(6), one.detectors))
        assert tuple(np.flatnonzero(prediction)) != one.observables


def test_a_decoder_that_fails_with_no_fault():
    dem = repetition(5, 0.01)
    runs = failure_rate(dem, Flawed(dem, []))
    assert runs.rate == pytest.approx(1, abs=0.01)
    assert runs.fewest_faults == 0
