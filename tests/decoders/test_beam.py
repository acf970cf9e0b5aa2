from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import stim
from decoders.beam_twin import beam_search
from interrupts import stopped_by_ctrl_c
from ldpc import BpDecoder

import smd
from smd.decoders.beam.graph import Graph
from smd.decoders.beam.settings import PRESETS, Settings
from smd.graph.problem import Problem


def random_problem(seed, checks=21, errors=45, degrees=(1, 2, 3, 3, 4, 4, 5, 9, 11)):
    rng = np.random.default_rng(seed)
    matrix = np.zeros((checks, errors), dtype=np.uint8)
    for column in matrix.T:
        column[rng.choice(checks, rng.choice(degrees), replace=False)] = 1
    priors = rng.uniform(0.01, 0.25, errors)
    return matrix, priors, (rng.random((37, errors)) < priors) @ matrix.T % 2


@pytest.mark.parametrize(
    "settings",
    [
        Settings(0, 1, 7, 1, 1),
        Settings(6, 1, 3, 2, 1),
        Settings(5, 8, 4, 3, 1),
        Settings(7, 19, 2, 2, 1),
        Settings(6, 11, 5, 4, 6),
    ],
    ids=str,
)
def test_every_instruction_set_equals_the_plain_twin(monkeypatch, settings):
    matrix, priors, syndromes = random_problem(sum(settings))
    expected = None
    for isa in ("avx512", "avx2", "portable"):
        monkeypatch.setenv("SMD_ISA", isa)
        decoder = smd.check_matrix_decoder(
            "beam", matrix, priors=priors, bare=True, **settings._asdict()
        )
        graph = Graph.from_problem(decoder._problem)
        expected = expected or [beam_search(graph, settings, syndrome) for syndrome in syndromes]
        errors = [found @ graph.observables for found, _ in expected]
        gave_up = [flag for _, flag in expected]
        assert 0 < sum(gave_up) < len(gave_up)
        together = decoder.decode_detailed(syndromes)
        assert np.array_equal(together.predictions, errors)
        assert together.gave_up.tolist() == gave_up
        assert np.array_equal([decoder.decode(syndrome) for syndrome in syndromes], errors)


def test_without_branching_it_is_ldpcs_min_sum():
    matrix, priors, syndromes = random_problem(1, checks=40, errors=60, degrees=(3,))
    ours = smd.check_matrix_decoder(
        "beam", matrix, priors=priors, max_rounds=0, initial_iters=5, bare=True
    )
    theirs = BpDecoder(
        matrix, error_channel=list(priors), max_iter=5, bp_method="ms", ms_scaling_factor=1.0
    )
    agree = [np.array_equal(ours.decode(s), theirs.decode(s.astype(np.uint8))) for s in syndromes]
    assert np.mean(agree) > 0.85  # fixed point may round a posterior across zero


@pytest.mark.parametrize("seed", range(5))
def test_answers_explain_the_syndrome_and_more_results_never_cost_more(seed):
    matrix, priors, syndromes = random_problem(seed)
    costs = []
    for results in (1, 20):
        decoder = smd.check_matrix_decoder(
            "beam", matrix, priors=priors, num_results=results, bare=True
        )
        decoded = decoder.decode_detailed(syndromes)
        explained = (decoded.predictions @ matrix.T % 2 == syndromes).all(axis=1)
        assert np.array_equal(explained, ~decoded.gave_up)
        costs.append(decoded.predictions[explained] @ np.log(1 / priors - 1))
    assert (costs[1] <= costs[0] + 1e-9).all()


def test_branching_rescues_shots_that_bp_fails():
    circuit = smd.memory_circuit(
        code="bicycle", qubits=72, noise="uniform", p=0.003, detectors="xz"
    )
    shots, flips = circuit.compile_detector_sampler(seed=1).sample(400, separate_observables=True)
    dem = circuit.detector_error_model()
    plain, beam = (
        (smd.make_decoder("beam", dem, bare=True, **options).decode_batch(shots) != flips)
        .any(axis=1)
        .sum()
        for options in ({"max_rounds": 0}, {})
    )
    assert 2 * beam < plain


def test_presets_are_the_papers():
    assert {name: tuple(values) for name, values in PRESETS.items()} == {
        "beam8_230iters": (10, 8, 30, 20, 1),
        "beam32_340iters": (10, 32, 40, 30, 1),
        "beam64_640iters": (20, 64, 40, 30, 1),
        "beam64_32res_640iters": (20, 64, 40, 30, 32),
    }


def test_threads_may_share_a_decoder():
    matrix, priors, syndromes = random_problem(2)
    decoder = smd.check_matrix_decoder("beam", matrix, priors=priors)
    with ThreadPoolExecutor(4) as pool:
        answers = list(pool.map(decoder.decode_batch, [syndromes] * 8))
    assert (np.array(answers) == decoder.decode_batch(syndromes)).all()


def test_ctrl_c_stops_a_long_search_and_leaves_the_decoder_usable():
    matrix, priors, syndromes = random_problem(3, checks=300, errors=3000, degrees=(4,))
    decoder = smd.check_matrix_decoder(
        "beam", matrix, priors=priors, max_rounds=1000, iters_per_round=10_000
    )
    with stopped_by_ctrl_c(after=0.1):
        decoder.decode_batch(syndromes)
    assert not decoder.decode(np.zeros(300)).any()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"preset": "beam9"}, "one of beam8_230iters"),
        ({"beam_width": 0}, "from 1 to"),
        ({"max_rounds": 2.5}, "whole number"),
        ({"initial_iters": 10**9}, "to 10,000"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        smd.make_decoder("beam", stim.DetectorErrorModel("error(0.1) D0"), **options)


def test_sizes_past_the_limits_are_refused():
    with pytest.raises(ValueError, match="at most 250"):
        smd.check_matrix_decoder("beam", np.ones((251, 2)), priors=0.1)
    with pytest.raises(ValueError, match="GiB"):
        smd.check_matrix_decoder("beam", np.ones((200, 600)), priors=0.1, beam_width=10_000)


@pytest.mark.parametrize("noise", ["depolarizing", "uniform"])
def test_every_single_error_of_a_small_surface_code_is_corrected(noise):
    problem = Problem.from_dem(
        dem := smd.memory_circuit(distance=3, noise=noise, p=0.001).detector_error_model()
    )
    shots, flips = problem.detectors.toarray(), problem.observables.toarray()
    assert np.array_equal(smd.make_decoder("beam", dem).decode_batch(shots), flips)


def test_the_shots_that_the_paper_s_search_gives_up_are_finished(shared_data):
    dem = stim.DetectorErrorModel.from_file(shared_data / "any_code/lifted_224.dem")
    shots, flips, _ = dem.compile_sampler(seed=0).sample(100)
    assert smd.make_decoder("beam", dem, bare=True).decode_detailed(shots).gave_up.sum() > 50
    decoded = smd.make_decoder("beam", dem).decode_detailed(shots)
    assert not decoded.gave_up.any()
    assert (decoded.predictions != flips).any(axis=1).sum() <= 2


def test_it_reads_only_the_basis_of_the_observables():
    both, one = (
        smd.memory_circuit(code="bicycle", qubits=72, rounds=3, p=0.003, **options)
        for options in ({}, {"detectors": "xz"})
    )
    readings = both.compile_sampler(seed=0).sample(200)
    answers = [
        smd.make_decoder("beam", circuit.detector_error_model()).decode_batch(
            circuit.compile_m2d_converter().convert(measurements=readings, append_observables=False)
        )
        for circuit in (both, one)
    ]
    assert (answers[0] != answers[1]).any(axis=1).sum() <= 3
