import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import stim
from interrupts import stopped_by_ctrl_c
from scipy import optimize, sparse
from small_models import cheapest_sets, effect_of, merged_errors, random_model, to_mask, to_shots

import smd


def surface_code(distance, rounds, p, shots):
    circuit = smd.memory_circuit(
        code="surface", distance=distance, rounds=rounds, noise="si1000", p=p, basis="Z"
    )
    return circuit.detector_error_model(), circuit.compile_detector_sampler(seed=7).sample(shots)


def total_effect(solution):
    fired = flipped = 0
    for instruction in solution.errors:
        detectors, observables = effect_of(instruction)
        fired, flipped = fired ^ detectors, flipped ^ observables
    return fired, flipped


def costs(dem, shots, **options):
    """The costs of the answers, each of which must explain its shot."""
    solutions = smd.make_decoder("tesseract", dem, **options).solve_batch(shots)
    for solution, shot in zip(solutions, shots, strict=True):
        assert not solution.low_confidence
        assert total_effect(solution)[0] == to_mask(shot)
    return np.array([solution.cost for solution in solutions])


@pytest.mark.parametrize(
    "options", [{}, {"no_revisit": False}, {"order_method": "bfs"}, {"threads": 3}]
)
def test_exact_equals_exhaustive_search(options):
    for seed in range(100):
        dem = random_model(seed)
        table = cheapest_sets(dem)
        decoder = smd.make_decoder("tesseract", dem, preset="exact", **options)
        solutions = decoder.solve_batch(to_shots(table, dem.num_detectors))
        for (syndrome, classes), solution in zip(table.items(), solutions, strict=True):
            fired, flipped = total_effect(solution)
            assert fired == syndrome
            assert solution.cost == pytest.approx(min(classes.values()), abs=1e-4)
            assert solution.cost == pytest.approx(classes[flipped], abs=1e-4)


def test_exact_with_many_ties_and_wide_detectors():
    # Over 64 errors on a detector, neighbours in several words, and only two distinct costs.
    random = np.random.default_rng(0)
    spread = random.choice(300, 9, replace=False)
    lines = [
        f"error({random.choice([0.01, 0.001])}) "
        + " ".join(f"D{spread[bit]}" for bit in range(9) if mask >> bit & 1)
        for mask in random.choice(np.arange(1, 512), 160, replace=False)
    ]
    dem = stim.DetectorErrorModel("\n".join(lines))
    table = cheapest_sets(dem)
    found = costs(dem, to_shots(table, dem.num_detectors), preset="exact")
    assert found == pytest.approx([classes[0] for classes in table.values()], abs=1e-4)


@pytest.mark.parametrize(("distance", "p", "count"), [(3, 0.005, 12), (5, 0.002, 6)])
def test_exact_equals_an_integer_program(distance, p, count):
    dem, shots = surface_code(distance, distance, p, count)
    errors = merged_errors(dem)
    checks = to_shots([fired for fired, _ in errors], dem.num_detectors).T
    weights = [math.log((1 - chance) / chance) for chance in errors.values()]
    # checks @ chosen - 2 * slack = shot
    matrix = sparse.hstack([sparse.csr_array(checks), -2 * sparse.eye_array(len(checks))])
    optima = [
        optimize.milp(
            weights + [0] * len(checks),
            constraints=optimize.LinearConstraint(matrix, shot, shot),
            integrality=1,
            options={"mip_rel_gap": 0},
        ).fun
        for shot in shots
    ]
    assert costs(dem, shots, preset="exact") == pytest.approx(optima, abs=1e-4)


@pytest.mark.parametrize("preset", ["exact", "short_beam"])
def test_logits_equal_exhaustive_search(preset):
    for seed in range(100):
        dem, limit = random_model(seed), [3.0, 200.0][seed % 2]
        table = cheapest_sets(dem)
        decoder = smd.make_decoder("tesseract", dem, preset=preset)
        logits = decoder.logits(to_shots(table, dem.num_detectors), limit=limit)
        for classes, row in zip(table.values(), logits, strict=True):
            for observable in (0, 1, dem.num_observables - 1):
                best = [math.inf, math.inf]
                for flipped, cost in classes.items():
                    best[flipped >> observable & 1] = min(best[flipped >> observable & 1], cost)
                expected = np.clip(best[0] - best[1], -limit, limit)
                assert row[observable] == pytest.approx(expected, abs=1e-4), seed


def test_logits_equal_two_searches_with_the_observable_as_a_detector():
    dem, shots = surface_code(3, 3, 0.004, 40)
    pinned = stim.DetectorErrorModel(str(dem.flattened()).replace("L0", f"D{dem.num_detectors}"))
    unflipped, flipped = (
        costs(pinned, np.pad(shots, ((0, 0), (0, 1)), constant_values=value), preset="exact")
        for value in (False, True)
    )
    decoder = smd.make_decoder("tesseract", dem)
    assert decoder.logits(shots, limit=30)[:, 0] == pytest.approx(unflipped - flipped, abs=1e-3)
    expected = 1 / (1 + np.exp(-np.clip(unflipped - flipped, -10, 10)))
    assert decoder.predict_proba(shots)[:, 0] == pytest.approx(expected, abs=1e-4)


def test_logits_of_a_long_run_match_one_whole_search():
    dem, shots = surface_code(3, 120, 0.003, 8)
    whole = smd.make_decoder("tesseract", dem, preset="exact").logits(shots, limit=6)
    assert abs(whole).max() < 6
    assert smd.make_decoder("tesseract", dem).logits(shots, limit=6) == pytest.approx(whole, 1e-3)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"preset": "long_beam"},
        {"cost_beam": math.inf},
        {"beam_climbing": False, "beam": 5},
        {"order_method": "coordinate"},
        {"order_method": "bfs"},
        {"detector_penalty": 0.5},
        {"at_most_two": True},
        {"queue_limit": 3000},
    ],
)
def test_beams_stay_close_to_the_optimum(options):
    dem, shots = surface_code(5, 5, 0.002, 200)
    excess = costs(dem, shots, **options) - costs(dem, shots, preset="exact")
    assert excess.min() > -1e-4
    assert excess.mean() < 0.02


def test_no_dearer_than_the_reference_package():
    package = pytest.importorskip("tesseract_decoder")
    dem, shots = surface_code(5, 5, 0.003, 60)
    reference = package.tesseract.TesseractConfig(
        dem=dem,
        det_beam=15,
        beam_climbing=True,
        det_orders=package.utils.build_det_orders(dem, 16),
    ).compile_decoder()
    theirs = [reference.cost_from_errors(reference.decode_to_errors(shot)) for shot in shots]
    assert costs(dem, shots) == pytest.approx(theirs, abs=1e-3)


DETOUR = stim.DetectorErrorModel("""
    error(0.3) D0 D1 D2 L0
    error(0.3) D1
    error(0.3) D2
    error(0.01) D0
""")


@pytest.mark.parametrize(
    ("options", "flip"),
    [({}, 1), ({"beam": 0}, 0), ({"beam": 1}, 1), ({"detector_penalty": 3}, 0)],
)
def test_beam_and_penalty_shun_a_detour_through_more_detectors(options, flip):
    assert smd.make_decoder("tesseract", DETOUR, orders=1, **options).decode([1, 0, 0]) == [flip]


def test_at_most_two_errors_on_a_detector():
    dem = stim.DetectorErrorModel("""
        error(0.3) D0 D1 L0
        error(0.3) D0 D2
        error(0.3) D0 D3
        error(0.001) D0 D1 D2 D3
    """)
    assert smd.make_decoder("tesseract", dem).decode([1, 1, 1, 1]) == [1]
    assert smd.make_decoder("tesseract", dem, at_most_two=True).decode([1, 1, 1, 1]) == [0]


def test_a_full_queue_is_flagged():
    dem, shots = surface_code(5, 5, 0.005, 20)
    decoder = smd.make_decoder("tesseract", dem, queue_limit=3)
    assert decoder.decode_detailed(shots).gave_up.all()
    assert all(solution.low_confidence for solution in decoder.solve_batch(shots))
    assert abs(decoder.logits(shots)).max() < 1e-3


def test_a_long_run_fits_through_a_short_queue():
    dem, shots = surface_code(3, 400, 0.003, 3)
    assert costs(dem, shots, queue_limit=1000) == pytest.approx(costs(dem, shots), rel=1e-4)


def test_threads_do_not_change_answers():
    dem, shots = surface_code(5, 5, 0.003, 200)
    decoder = smd.make_decoder("tesseract", dem, threads=3)
    expected = smd.make_decoder("tesseract", dem).logits(shots, limit=3)
    with ThreadPoolExecutor(2) as pool:
        for logits in pool.map(lambda _: decoder.logits(shots, limit=3), range(2)):
            assert np.array_equal(logits, expected)


@pytest.mark.parametrize("threads", [1, 2])
def test_ctrl_c_inside_one_shot(threads):
    dem, shots = surface_code(5, 20, 0.02, 2)
    decoder = smd.make_decoder("tesseract", dem, preset="exact", threads=threads)
    with stopped_by_ctrl_c(after=0.05):
        decoder.decode_batch(shots)
    easy = surface_code(5, 20, 0.0003, 5)[1]
    expected = costs(dem, easy, preset="exact")
    assert [solution.cost for solution in decoder.solve_batch(easy)] == pytest.approx(expected)


@pytest.mark.parametrize(
    "options",
    [
        {"preset": "wide"},
        {"beam": -1},
        {"beam": 1.5},
        {"cost_beam": math.nan},
        {"threads": 0},
        {"orders": 0},
        {"queue_limit": 2**40},
        {"no_revisit": "no"},
        {"order_method": "coordinate"},
        {"detector_penalty": math.inf},
    ],
)
def test_bad_options_are_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        smd.make_decoder("tesseract", DETOUR, **options)
