from collections import Counter
from pathlib import Path

import numpy as np
import pymatching
import pytest
import yaml

import smd
from smd.codes.mix import draw_circuits
from smd.codes.mix import draw_one as draw_alone
from smd.graph.error_model import ErrorModel

MIX, TANNER_MIX = (
    yaml.safe_load((Path(__file__).parents[2] / f"configs/data/{name}.yaml").read_text())
    for name in ("mix", "tanner")
)


def draw_one(**family):
    return draw_circuits([{"p": 0.002, "basis": "Z", "rounds": 4, **family}], 1, seed=0)[0][1]


def rates(circuit):
    return np.sort(ErrorModel.from_dem(circuit.detector_error_model()).probabilities)


def test_every_shipped_family_is_matchable_and_gains_from_matching():
    for family in MIX["families"]:
        smallest = {**family, "distance": int(np.min(family["distance"]))}
        ((name, circuit),) = draw_circuits([smallest], 1, seed=1)
        dem = circuit.detector_error_model(decompose_errors=True, approximate_disjoint_errors=True)
        shots, flips = circuit.compile_detector_sampler(seed=0).sample(
            300, separate_observables=True
        )
        failures = (pymatching.Matching(dem).decode_batch(shots) != flips).any(axis=1).sum()
        most = 150 if family.get("bias") == 0.999 else 90  # Matching is weak under Y noise alone.
        assert failures < min(most, flips.any(axis=1).sum()), name


def test_every_family_of_the_tanner_mix_has_fixed_detectors_and_gains_from_osd():
    for family in TANNER_MIX["families"]:
        distance = int(np.min(family["distance"]))
        short = {"rounds": 3} if family.get("noise") != "depolarizing" else {}
        least = {**family, **short, "distance": distance, "p": family["p"][0]}
        name, circuit, _ = draw_alone([least], seed=1, index=0)
        dem = circuit.detector_error_model(approximate_disjoint_errors=True)
        shots, flips = circuit.compile_detector_sampler(seed=0).sample(
            80, separate_observables=True
        )
        failures = (smd.make_decoder("osd", dem, draws=1).decode_batch(shots) != flips).any(axis=1)
        assert failures.sum() <= min(20, flips.any(axis=1).sum() * 0.75), name


def test_the_tanner_mix_leaves_out_what_it_is_scored_on():
    for family in TANNER_MIX["families"]:
        assert not {"cz", "s"} & {*family.get("gates", ())}
        assert "color" not in str(family.get("code")) or np.max(family["distance"]) <= 9


def test_circuits_drawn_alone_are_seeded_and_follow_the_weights():
    families = [
        {"weight": 3, "distance": 3, "rounds": 1, "p": [0.001, 0.004]},
        {"weight": 0, "code": "unrotated", "distance": 3, "p": 0.002},
        {"weight": 1, "code": "toric", "distance": 2, "p": [0.001, 0.004]},
    ]
    names = [draw_alone(families, 5, index).description for index in range(0, 600, 15)]
    assert abs(Counter(name.split()[0] for name in names)["surface"] - 30) <= 2
    assert len({*names}) > 30 and "unrotated" not in "".join(names)
    assert draw_alone(families, 5, 7) == draw_alone(families, 5, 7) != draw_alone(families, 6, 7)


def test_a_subsystem_product_has_dense_errors_and_its_distance():
    circuit = draw_one(code="subsystem", distance=4, noise="phenomenological", rounds=1)
    assert len(lightest_logical_error(circuit)) == 4
    assert np.diff(ErrorModel.from_dem(circuit.detector_error_model()).detectors.indptr).max() >= 6


def lightest_logical_error(circuit):
    return circuit.search_for_undetectable_logical_errors(
        dont_explore_detection_event_sets_with_size_above=12,
        dont_explore_edges_with_degree_above=12,
        dont_explore_edges_increasing_symptom_degree=False,
    )


def test_a_seed_fixes_the_circuits_and_weights_fix_the_shares():
    families = [
        {"weight": 3, "distance": 3, "p": [0.001, 0.004], "uneven": [0.2, 1]},
        {"weight": 1, "code": "toric", "distance": [2, 3], "p": 0.002},
        {"weight": 0, "code": "unrotated", "distance": 3, "p": 0.002},
    ]
    drawn = draw_circuits(families, 8, seed=5)
    assert drawn == draw_circuits(families, 8, seed=5) != draw_circuits(families, 8, seed=6)
    assert Counter(name.split()[0] for name, _ in drawn) == {"surface": 6, "toric": 2}


def test_a_plain_family_gives_the_memory_circuit():
    assert draw_one(distance=3) == smd.memory_circuit(distance=3, rounds=4, p=0.002)


@pytest.mark.parametrize(
    ("family", "faults"),
    [
        ({"code": "unrotated", "distance": 3}, 3),
        ({"code": "repetition", "distance": 7}, 7),
        ({"code": "twisted", "distance": 3, "noise": "phenomenological"}, 3),
        ({"code": "honeycomb", "distance": 4, "noise": "uniform"}, 4),
        ({"code": "stability", "distance": 3, "rounds": 5}, 5),
        ({"distance": 5, "order": "bad_hooks"}, 3),
        ({"distance": 5, "order": "serial"}, 5),
        ({"distance": 5, "reset": False}, 5),
        ({"distance": 5, "dropped": 1}, 4),
    ],
)
def test_circuits_have_their_distance(family, faults):
    assert len(draw_one(**family).shortest_graphlike_error()) == faults


def test_factors_scale_the_rates():
    doubled = draw_one(distance=3, gate=2, idle=2, measure=2)
    assert rates(doubled) == pytest.approx(rates(draw_one(distance=3, p=0.004)))


def test_without_resets_a_misreading_spans_two_rounds():
    dem = draw_one(distance=3, rounds=6, reset=False).detector_error_model()
    times = np.array([place[2] for place in dem.get_detector_coordinates().values()])
    rows = ErrorModel.from_dem(dem).detectors.tolil().rows
    assert max(np.ptp(times[row]) for row in rows) == 2


@pytest.mark.parametrize(
    ("family", "message"),
    [
        ({"distance": 3}, "'p' is missing"),
        ({"distance": 3, "p": 0.002, "round": 3}, "Unknown key 'round'"),
        ({"distance": 3, "p": [0.004, 0.002]}, r"\[low, high\]"),
        ({"distance": 3, "p": float("nan")}, "p must be a number"),
        ({"distance": [], "p": 0.002}, "empty list"),
        ({"distance": 4, "p": 0.002, "code": "twisted"}, "odd distances"),
        ({"distance": 3, "p": 0.002, "dropped": 2}, "Drop fewer"),
        ({"distance": 7, "p": 0.002, "code": "bicycle"}, "have the distances 6, 8"),
        ({"distance": 3, "p": 0.002, "gates": "h"}, "gates needs blocks"),
        ({"distance": 3, "p": 0.002, "gates": "h", "blocks": 1}, "no transversal cz, h or s"),
        ({"distance": 3, "p": 0.002, "weight": 0}, "mix is empty"),
        ("surface", "must be a mapping"),
    ],
)
def test_bad_families_are_refused(family, message):
    with pytest.raises(ValueError, match=message):
        draw_circuits([family], 1, seed=0)
