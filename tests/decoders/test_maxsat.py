import numpy as np
import pytest
import stim
from interrupts import stopped_by_ctrl_c
from pysat.examples import rc2
from pysat.formula import WCNF

import smd
from smd.decoders.maxsat import decoder as maxsat
from smd.decoders.maxsat.bound import lower_bounds
from smd.graph.error_model import ErrorModel


def small_problem(seed):
    """A check matrix, priors, and each possible syndrome's least cost by exhaustive search."""
    rng = np.random.default_rng(seed)
    matrix = (rng.random((5, 11)) < rng.uniform(0.15, 0.7)).astype(int)
    priors = np.full(11, 0.1) if seed % 3 == 0 else rng.uniform(0.01, 0.95, 11)
    priors[0] = 0.5 if seed % 4 == 1 else priors[0]
    every = np.arange(2**11)[:, None] >> np.arange(11) & 1
    costs = every @ np.log(1 / priors - 1)
    order = np.argsort(costs)
    syndromes, first = np.unique(every[order] @ matrix.T % 2, axis=0, return_index=True)
    return matrix, priors, syndromes, costs[order][first]


@pytest.mark.parametrize("guess_first", [True, False])
@pytest.mark.parametrize("solver", ["rc2", "highs"])
@pytest.mark.parametrize("seed", range(6))
def test_cost_equals_exhaustive_search(monkeypatch, seed, solver, guess_first):
    if not guess_first:
        monkeypatch.setattr(maxsat, "MAX_DEGREE", 0)
    matrix, priors, syndromes, costs = small_problem(seed)
    decoder = smd.check_matrix_decoder("maxsat", matrix, priors=priors, solver=solver)
    decoded = decoder.decode_detailed(syndromes)
    assert not decoded.gave_up.any()
    assert np.array_equal(decoded.predictions @ matrix.T % 2, syndromes)
    assert decoded.predictions @ np.log(1 / priors - 1) == pytest.approx(costs, abs=2e-5)


@pytest.mark.parametrize("solver", ["rc2", "highs"])
@pytest.mark.parametrize(
    "options",
    [
        {"code": "color", "distance": 7, "noise": "depolarizing", "p": 0.15, "detectors": "xz"},
        {"code": "toric", "distance": 3, "noise": "phenomenological", "p": 0.03},
        {"code": "surface", "distance": 3, "noise": "si1000", "p": 0.005},
    ],
    ids=lambda options: options["noise"],
)
def test_cost_equals_exact_tesseracts(options, solver):
    circuit = smd.memory_circuit(**options)
    dem = circuit.detector_error_model()
    shots = circuit.compile_detector_sampler(seed=1).sample(25)
    model = ErrorModel.from_dem(dem)
    errors = smd.check_matrix_decoder(
        "maxsat", model.detectors.T, priors=model.probabilities, solver=solver
    ).decode_batch(shots)
    solutions = smd.make_decoder("tesseract", dem, preset="exact").solve_batch(shots)
    assert errors @ np.log(1 / model.probabilities - 1) == pytest.approx(
        [solution.cost for solution in solutions], abs=1e-3
    )


@pytest.mark.parametrize("seed", range(30))
def test_the_bound_never_passes_the_least_cost(seed):
    matrix, priors, *_ = small_problem(seed)
    encoding = smd.check_matrix_decoder("maxsat", matrix, priors=priors)._encoding
    every = np.arange(2 ** len(encoding.weights))[:, None] >> np.arange(len(encoding.weights)) & 1
    bounds = lower_bounds(encoding.checks, encoding.weights, every @ encoding.checks.T % 2)
    assert (bounds <= every @ encoding.weights).all()
    assert bounds.any()


@pytest.mark.parametrize("three_sat", [False, True])
@pytest.mark.parametrize("seed", range(6))
def test_another_program_can_solve_the_exported_file(seed, three_sat):
    matrix, priors, syndromes, costs = small_problem(seed)
    decoder = smd.check_matrix_decoder("maxsat", matrix, priors=priors)
    text = decoder.to_wcnf(syndromes[-1], three_sat=three_sat)
    formula = WCNF(from_string=text)
    if three_sat:
        assert {len(clause) for clause in formula.hard + formula.soft} == {3}
        clauses = len(formula.hard) + len(formula.soft)
        assert decoder.clause_density().total == clauses / formula.nv
    with rc2.RC2Stratified(formula) as solver:
        model = solver.compute()
    errors = (priors > 0.5).astype(int)
    for words in (line.split() for line in text.splitlines() if line.startswith("c error")):
        errors[int(words[2])] = int(words[5]) in model
    assert np.array_equal(errors @ matrix.T % 2, syndromes[-1])
    assert errors @ np.log(1 / priors - 1) == pytest.approx(costs[-1], abs=2e-5)


def test_clause_density_of_the_toric_code():
    circuit = smd.memory_circuit(
        code="toric", distance=4, noise="depolarizing", p=0.1, detectors="xz"
    )
    density = smd.make_decoder("maxsat", circuit.detector_error_model()).clause_density()
    # 16 checks, each of 8 clauses and a new variable; 32 errors, each of 4 clauses and 3 variables.
    assert density == (128 / 48, 256 / 112)


def hard_problem():
    circuit = smd.memory_circuit(
        code="bicycle", qubits=144, noise="depolarizing", p=0.3, detectors="xz"
    )
    return circuit.detector_error_model(), circuit.compile_detector_sampler(seed=1).sample(2)


def test_a_search_past_its_limit_is_flagged():
    dem, shots = hard_problem()
    decoder = smd.make_decoder("maxsat", dem, solver="rc2", max_conflicts=1)
    assert decoder.decode_detailed(shots).gave_up.all()
    decoder = smd.make_decoder("maxsat", dem, solver="highs", max_nodes=1)
    assert decoder.decode_detailed(shots[:1]).gave_up.all()


def test_cores_that_take_no_conflict_are_limited_too(monkeypatch):
    # Without stratification RC2 spends minutes on these 11 errors.
    monkeypatch.setattr(rc2, "RC2Stratified", rc2.RC2)
    monkeypatch.setattr(maxsat, "MAX_DEGREE", 0)
    matrix, priors, syndromes, costs = small_problem(2)
    options = {"priors": priors, "max_conflicts": 5000}
    alone = smd.check_matrix_decoder("maxsat", matrix, solver="rc2", **options)
    assert alone.decode_detailed(syndromes[-1:]).gave_up.all()
    errors = smd.check_matrix_decoder("maxsat", matrix, **options).decode(syndromes[-1])
    assert errors @ np.log(1 / priors - 1) == pytest.approx(costs[-1], abs=2e-5)


@pytest.mark.parametrize("solver", ["rc2", "highs"])
def test_ctrl_c_reaches_the_caller(solver):
    dem, shots = hard_problem()
    decoder = smd.make_decoder("maxsat", dem, solver=solver, max_conflicts=10**4, max_nodes=10**9)
    with stopped_by_ctrl_c(after=0.3):
        decoder.decode_batch(np.tile(shots, (100, 1)))


@pytest.mark.parametrize("options", [{"solver": "z3"}, {"max_conflicts": 0}, {"max_nodes": 1.5}])
def test_bad_options(options):
    with pytest.raises(ValueError, match=f"{next(iter(options))} must be"):
        smd.make_decoder("maxsat", stim.DetectorErrorModel("error(0.1) D0"), **options)
