"""`osd` against exhaustive search, stim and its peers."""

import itertools
import os
import subprocess
import sys

import numpy as np
import pytest
import stim
from scipy import sparse
from small_models import cheapest_sets, random_model, to_mask, to_shots

import smd
from smd.codes.mix import draw_circuits
from smd.decoders.osd._native import observed_detectors
from smd.graph.problem import Problem


def sample(count, seed=3, **memory):
    dem = smd.memory_circuit(**memory).detector_error_model()
    return dem, *dem.compile_sampler(seed=seed).sample(count)[:2]


def wrong(predictions, flips):
    return (predictions != flips).any(axis=1).sum()


def replayed(dem, errors):
    sampler = dem.compile_sampler()
    return sampler.sample(errors.shape[0], recorded_errors_to_replay=errors.toarray() > 0)[:2]


def with_rates(dem, rates):
    errors = [one for one in dem.flattened() if one.type == "error"]
    lines = [
        f"error({rate}) {' '.join(map(str, one.targets_copy()))}"
        for rate, one in zip(rates, errors, strict=True)
    ]
    return stim.DetectorErrorModel("\n".join(lines))


def rates_of(dem):
    return np.array([one.args_copy()[0] for one in dem.flattened() if one.type == "error"])


def two_bases(seed):
    """Five detectors of the observables' basis, three others, and errors on either or both."""
    random = np.random.default_rng(seed)
    own = [f"D{a} D{b} D{c}" for a, b, c in itertools.combinations(range(5), 3)][:7]
    own = ["D4 L0", "D3 L1", *(part + " L0" * random.integers(2) for part in own)]
    other = ["D5 D6 D7", "D5", "D6 D7"]
    both = [f"{own[random.integers(9)]} {other[random.integers(3)]}" for _ in range(4)]
    errors = [*own, *other, "D5 D6", *both]
    return stim.DetectorErrorModel(
        "\n".join(f"error({random.uniform(0.01, 0.03)}) {targets}" for targets in errors)
    )


@pytest.mark.parametrize("code", ["color", "color_midout"])
@pytest.mark.parametrize("distance", [3, 5, 7])
def test_the_observables_basis_is_found_without_coordinates(code, distance):
    dem = sample(1, code=code, distance=distance, rounds=4, p=0.001)[0]
    is_z = [point[3] >= 3 for point in dem.get_detector_coordinates().values()]
    assert observed_detectors(Problem.from_dem(dem)).tolist() == is_z


def test_a_model_in_which_a_component_needs_its_partner_has_no_bases():
    tied = two_bases(0) + stim.DetectorErrorModel("error(0.01) D0 D1 D2 D3 D5 D6 L1")
    assert observed_detectors(Problem.from_dem(two_bases(0))).tolist() == [True] * 5 + [False] * 3
    assert observed_detectors(Problem.from_dem(tied)) is None


@pytest.mark.parametrize("seed", range(10))
def test_is_as_good_as_the_lightest_errors_on_small_models_with_two_bases(seed):
    dem, chances = two_bases(seed), np.zeros(1024)
    chances[0] = 1
    for error in dem:
        bits = [one.val + 8 * one.is_logical_observable_id() for one in error.targets_copy()]
        (p,) = error.args_copy()
        chances = (1 - p) * chances + p * chances[np.arange(1024) ^ sum(1 << bit for bit in bits)]
    chances = chances.reshape(4, 256)
    possible = np.flatnonzero(chances.any(axis=0))
    ours, lightest = (
        1 - chances[decoder.decode_batch(to_shots(possible.tolist(), 8)) @ [1, 2], possible].sum()
        for decoder in (smd.make_decoder("osd", dem), smd.make_decoder("maxsat", dem))
    )
    assert ours < 1.01 * lightest


def test_every_method_gives_one_class_and_no_gap_is_far_above_the_true_one():
    exact = total = 0
    for seed in range(150):
        dem = random_model(seed)
        if not dem.num_observables:
            continue
        decoder, table = smd.make_decoder("osd", dem), cheapest_sets(dem)
        syndromes = sorted(table)[:: 1 + len(table) // 16]
        shots = to_shots(syndromes, dem.num_detectors)
        answers, decoded = decoder.decode_batch(shots), decoder.decode_detailed(shots, gap_limit=20)
        assert np.array_equal(decoded.predictions, answers)
        assert np.array_equal(decoder.predict_proba(shots) > 0.5, answers)
        events, flips = replayed(dem, decoder.decode_to_errors(shots))
        assert np.array_equal(events, shots)
        assert np.array_equal(flips, answers)
        for syndrome, answer, gap in zip(syndromes, answers, decoded.gaps, strict=True):
            costs = dict(table[syndrome])
            own = costs.pop(to_mask(answer))
            true = min(min(costs.values(), default=np.inf) - own, 20)
            assert gap < true + 2.1, seed
            exact, total = exact + (abs(gap - true) < 0.1), total + 1
    assert exact > 0.9 * total


@pytest.mark.parametrize(
    ("memory", "count"),
    [
        ({"code": "color", "distance": 5, "p": 0.003}, 2000),
        ({"code": "color_midout", "distance": 7, "p": 0.003}, 600),
        ({"code": "color", "distance": 7, "noise": "phenomenological", "p": 0.035}, 400),
        ({"code": "surface", "distance": 5, "p": 0.005}, 2000),
    ],
)
def test_follows_tesseract_more_closely_with_more_draws(memory, count):
    dem, shots, flips = sample(count, **memory)
    best = smd.make_decoder("tesseract", dem, cost_beam=6).decode_batch(shots)
    one, many = (smd.make_decoder("osd", dem, draws=n).decode_batch(shots) for n in (1, 16))
    assert wrong(many, best) < 0.8 * wrong(one, best)
    assert wrong(many, flips) <= 1.1 * wrong(best, flips) + 2


@pytest.mark.parametrize("p", [1e-3, 1e-5, 1e-9])
def test_corrects_any_two_nearby_faults_of_a_code_of_distance_six(p):
    dem = sample(1, code="bicycle", qubits=72, rounds=3, noise="uniform", p=p)[0]
    problem, random = Problem.from_dem(dem), np.random.default_rng(0)
    at_detector = sparse.csr_array(problem.detectors.T)
    rows = at_detector[random.integers(dem.num_detectors, size=4000)].tolil().rows
    pairs = np.array([random.choice(row, 2, replace=False) for row in rows])
    shots, flips = (
        one[pairs[:, 0]].toarray() ^ one[pairs[:, 1]].toarray()
        for one in (problem.detectors, problem.observables)
    )
    assert wrong(smd.make_decoder("osd", dem).decode_batch(shots), flips) == 0


def test_corrections_explain_shots_with_observables_in_both_bases(shared_data):
    circuit = stim.Circuit.from_file(shared_data / "circuits/relay/n72_both_bases_p0.003.stim")
    dem = circuit.detector_error_model()
    shots, flips, _ = dem.compile_sampler(seed=0).sample(600)
    decoder = smd.make_decoder("osd", dem)
    events, predicted = replayed(dem, decoder.decode_to_errors(shots))
    assert np.array_equal(events, shots)
    assert np.array_equal(predicted, decoder.decode_batch(shots))
    assert wrong(predicted, flips) <= 6


@pytest.mark.parametrize(
    ("name", "count", "most"),
    [
        ("any_code/loops3d_5.dem", 1000, 42),
        ("any_code/product_900.dem", 1000, 48),
        ("any_code/lifted_224.dem", 1000, 5),
        ("any_code/bch_63.dem", 500, 30),
        ("hard/y_bias_d5.stim", 10_000, 25),
        ("hard/erasure_d5.stim", 3000, 9),
    ],
)
def test_models_unlike_a_memory_circuit(shared_data, name, count, most):
    text = (shared_data / name).read_text()
    if name.endswith(".dem"):
        dem = stim.DetectorErrorModel(text)
    else:
        dem = stim.Circuit(text).detector_error_model(approximate_disjoint_errors=True)
    shots, flips, _ = dem.compile_sampler(seed=0).sample(count)
    assert wrong(smd.make_decoder("osd", dem).decode_batch(shots), flips) <= most


def test_each_decade_of_failure_probabilities_is_calibrated():
    dem, shots, flips = sample(30_000, code="color_midout", distance=5, p=0.0025)
    decoded = smd.make_decoder("osd", dem).decode_detailed(shots, gap_limit=30)
    chances, failed = decoded.failure_probabilities, (decoded.predictions != flips).any(axis=1)
    for low in 0.1, 0.01, 0.001:
        own = (low <= chances) & (chances < 10 * low)
        assert chances[own].sum() > 10
        assert 1 / 3 < failed[own].sum() / chances[own].sum() < 3
    assert failed[chances < 0.001].sum() <= 3 * chances[chances < 0.001].sum() + 3


@pytest.mark.parametrize("change", ["all", "few", "only joint errors"])
def test_priors_are_as_good_as_a_model_built_on_them(change):
    dem, random = (
        sample(1, code="color", distance=5, rounds=3, p=0.002)[0],
        np.random.default_rng(1),
    )
    rates = rates_of(dem)
    if change == "all":
        changed, own = np.arange(len(rates)), rates * random.choice([0, 0.1, 6], len(rates))
    elif change == "few":
        changed = np.sort(random.choice(len(rates), 4, replace=False))
        own = np.full(4, 0.4)
    else:
        sizes = np.array(
            [len(one.targets_copy()) for one in dem.flattened() if one.type == "error"]
        )
        changed, own = np.arange(len(rates)), np.where(sizes >= 5, 0.012, 1e-6)
    rates[changed] = own
    true = with_rates(dem, rates)
    shots, flips, _ = true.compile_sampler(seed=0).sample(1500)
    entries = np.tile(own, 1500), np.tile(changed, 1500), len(own) * np.arange(1501)
    decoder = smd.make_decoder("osd", dem)
    blind = decoder.decode_batch(shots)
    given = decoder.decode_batch(shots, priors=sparse.csr_array(entries, (1500, len(rates))))
    built = wrong(smd.make_decoder("osd", true).decode_batch(shots), flips)
    assert wrong(given, flips) <= 1.05 * built + 3 < wrong(blind, flips)
    assert np.array_equal(decoder.decode_batch(shots), blind)


def test_a_tiny_model_misses_no_class_however_many_null_vectors_lead_to_it():
    for seed in range(60):
        dem = random_model(seed)
        table = cheapest_sets(dem)
        chances = smd.make_decoder("osd", dem).predict_proba(to_shots(table, dem.num_detectors))
        for classes, found in zip(table.values(), chances, strict=True):
            odds = np.exp(min(classes.values()) - np.array([*classes.values()]))
            true = odds @ to_shots(classes, dem.num_observables) / odds.sum()
            assert (np.minimum(found, 1 - found) > np.minimum(true, 1 - true) / 5 - 1e-6).all(), (
                seed
            )


def test_an_erased_logical_error_far_from_any_event_leaves_no_gap():
    chain = ["D0 L0", *(f"D{k} D{k + 1}" for k in range(200)), "D200"]
    dem = stim.DetectorErrorModel("\n".join(f"error(0.01) {one}" for one in chain))
    decoder, shot = smd.make_decoder("osd", dem), np.zeros((1, 201), bool)
    assert decoder.complementary_gaps(shot).item() > 12
    assert decoder.complementary_gaps(shot, priors=np.full((1, 202), 0.5)).item() < 0.1


def test_a_guide_that_knows_the_errors_beats_propagation_and_its_costs_decide():
    dem = sample(1, code="color", distance=5, rounds=3, p=0.006)[0]
    shots, flips, errors = dem.compile_sampler(seed=0).sample(300, return_errors=True)
    decoder, told = smd.make_decoder("osd", dem), np.where(errors, 5.0, -5.0)
    assert wrong(decoder.decode_batch(shots), flips) > 20
    assert wrong(decoder.decode_guided(shots, log_odds=told, costs=-told), flips) == 0
    first = smd.make_decoder("osd", dem, draws=1).decode_guided(shots, log_odds=told)
    assert 0 < wrong(first, flips) < wrong(decoder.decode_batch(shots), flips)
    with pytest.raises(ValueError, match=r"log_odds of shape \(300, "):
        decoder.decode_guided(shots, log_odds=told[:, 1:])
    with pytest.raises(ValueError, match="no NaN"):
        decoder.decode_guided(shots, log_odds=told, costs=told * np.nan)


@pytest.mark.parametrize("name", ["osd", "beam"])
def test_a_check_matrix_gives_the_error_itself(name):
    checks = np.array([[column >> row & 1 for column in range(1, 16)] for row in range(4)])
    decoder = smd.check_matrix_decoder(name, checks, priors=0.01)
    assert np.array_equal(decoder.decode_batch(checks.T), np.eye(15))


def test_bposd_takes_a_check_matrix():
    decoder = smd.check_matrix_decoder("bposd", np.eye(4, 5) + np.eye(4, 5, 1), priors=0.1)
    assert decoder.decode([1, 1, 0, 0]).tolist() == [0, 1, 0, 0, 0]


def test_a_check_matrix_may_have_more_columns_than_a_model_has_observables():
    count, random = 6000, np.random.default_rng(0)
    rows = np.concatenate([random.permutation(count) // 6 + 1000 * third for third in range(3)])
    checks = sparse.csr_array((np.ones(len(rows), int), (rows, np.tile(np.arange(count), 3))))
    errors = random.random((20, count)) < 0.02
    decoder = smd.check_matrix_decoder("osd", checks, priors=0.02)
    shots = errors @ checks.T % 2
    assert np.array_equal(decoder.decode_batch(shots), errors)
    assert np.array_equal(decoder.decode_to_errors(shots).toarray(), errors)
    with pytest.raises(ValueError, match="no rounds"):
        decoder.stream()


def test_answers_are_the_same_in_any_order_on_any_threads_and_instruction_sets():
    program = """if True:
        import hashlib, sys, numpy as np, smd
        circuit = smd.memory_circuit(code="bicycle", qubits=72, rounds=2, p=0.004)
        dem = circuit.detector_error_model()
        shots, step = dem.compile_sampler(seed=0).sample(200)[0], int(sys.argv[1])
        decoder = smd.make_decoder("osd", dem, threads=2 - step)
        print(hashlib.sha256(decoder.predict_proba(shots[::step])[::step].copy()).hexdigest())
    """
    digests = {
        subprocess.check_output(
            [sys.executable, "-c", program, step], env=os.environ | {"SMD_ISA": isa}
        )
        for isa, step in (("portable", "1"), ("avx512", "-1"))
    }
    assert len(digests) == 1


def test_long_shots_go_through_windows_and_a_stream_is_a_batch():
    dem, shots, flips = sample(300, code="color", distance=5, rounds=50, p=0.001)
    decoder = smd.make_decoder("osd", dem)
    assert "windows" in decoder.plan
    answers, no_priors = decoder.decode_batch(shots), sparse.csr_array((300, dem.num_errors))
    assert wrong(answers, flips) < 15
    assert np.array_equal(decoder.decode_batch(shots, priors=no_priors), answers)
    for shot, answer in zip(shots[:5], answers, strict=False):
        stream = decoder.stream()
        while stream.rounds_left:
            stream.push(shot[stream.next_detectors])
        assert np.array_equal(stream.predict(), answer)


@pytest.mark.parametrize("options", [{"draws": 0}, {"draws": 1.5}, {"threads": 0}])
def test_bad_options_are_refused(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        smd.make_decoder("osd", two_bases(0), **options)


def test_a_rare_error_gives_way_to_a_hidden_chain_of_usual_ones():
    """Under Y bias, three Y errors are likelier than an X and a Y, and fire as little."""
    family = {"noise": "phenomenological", "distance": 5, "rounds": 4, "p": 0.03, "measure": 0.3}
    circuit = draw_circuits([{**family, "bias": 0.99, "pauli": "Y"}], 1, seed=0)[0][1]
    dem = circuit.detector_error_model(approximate_disjoint_errors=True).flattened()
    problem = Problem.from_dem(dem)
    usual, rare = np.flatnonzero(problem.costs < 4), np.flatnonzero(problem.costs > 7)
    fired = problem.detectors.toarray()
    shots = (fired[usual, None] ^ fired[rare]).reshape(-1, dem.num_detectors)
    costs = np.array([np.log(1 / one.args_copy()[0] - 1) for one in dem if one.type == "error"])
    ours, best = (
        smd.make_decoder(name, dem).decode_to_errors(shots) for name in ("osd", "tesseract")
    )
    differs = (replayed(dem, ours)[1] != replayed(dem, best)[1]).any(axis=1)
    checked = (ours @ (costs > 7) > 0) & (ours @ costs > best @ costs + 0.5)
    assert (best @ (costs < 4) == 3).any() and not (differs & checked).any()
