import numpy as np
import pytest
import stim

import smd
from smd.graph.error_model import ErrorModel

HAMMING = [[1, 0, 1, 0, 1, 0, 1], [0, 1, 1, 0, 0, 1, 1], [0, 0, 0, 1, 1, 1, 1]]
CODES = [
    ({"code": "surface", "distance": 4}, 1),
    ({"code": "color", "distance": 5}, 1),
    ({"code": "color_superdense", "distance": 5}, 1),
    ({"code": "toric", "distance": 3}, 2),
    ({"code": "unrotated", "distance": 3}, 1),
    ({"code": "bicycle", "qubits": 72}, 12),
    ({"code": "bicycle", "polynomials": ("1+x", "1+y"), "torus": (3, 4)}, 2),
    ({"code": "hgp", "check_matrices": (HAMMING, [[1, 1, 0], [0, 1, 1]])}, 4),
    ({"code": "css", "check_matrices": (HAMMING, HAMMING)}, 1),
]


def effects(circuit, place=tuple):
    """Each error's probability, by the coordinates of its detectors and by its observables."""
    dem = circuit.detector_error_model()
    model, places = ErrorModel.from_dem(dem), dem.get_detector_coordinates()
    rows = (model.detectors.tolil().rows, model.observables.tolil().rows, model.probabilities)
    return {
        (frozenset(place(places[detector]) for detector in detectors), tuple(observables)): chance
        for detectors, observables, chance in zip(*rows, strict=True)
    }


@pytest.mark.parametrize("basis", "XZ")
@pytest.mark.parametrize(("distance", "p"), [(3, 0.001), (5, 0.002), (7, 0.001)])
def test_si1000_equals_the_public_circuits(shared_data, distance, p, basis):
    public = stim.Circuit.from_file(shared_data / f"circuits/surface/d{distance}_{basis}_p{p}.stim")
    ours = smd.memory_circuit(distance=distance, p=p, basis=basis)
    assert effects(ours) == pytest.approx(effects(public), rel=1e-12)


def test_uniform_surface_is_stims_circuit():
    assert smd.memory_circuit(distance=3, rounds=7, noise="uniform", p=0.01, basis="X") == (
        stim.Circuit.generated(
            "surface_code:rotated_memory_x",
            distance=3,
            rounds=7,
            after_clifford_depolarization=0.01,
            before_round_data_depolarization=0.01,
            before_measure_flip_probability=0.01,
            after_reset_flip_probability=0.01,
        )
    )


def test_phenomenological_noise_has_the_rates_of_stims():
    theirs = stim.Circuit.generated(
        "surface_code:rotated_memory_z",
        distance=5,
        rounds=4,
        before_round_data_depolarization=0.01,
        before_measure_flip_probability=0.01,
    )
    ours = smd.memory_circuit(distance=5, rounds=4, noise="phenomenological", p=0.01)
    assert sorted(effects(ours).values()) == pytest.approx(sorted(effects(theirs).values()))


@pytest.mark.parametrize("noise", ["si1000", "uniform", "phenomenological"])
@pytest.mark.parametrize("basis", "XZ")
@pytest.mark.parametrize(("code", "k"), CODES)
def test_every_circuit_is_a_memory_with_placed_detectors(code, k, basis, noise):
    for rounds in (1, 2, 4):
        options = {**code, "rounds": rounds, "noise": noise, "p": 0.001, "basis": basis}
        full = smd.memory_circuit(**options).detector_error_model()
        half = smd.memory_circuit(**options, detectors="xz").detector_error_model()
        places = [tuple(place) for place in full.get_detector_coordinates().values()]
        assert len({place[:3] for place in places}) == full.num_detectors
        assert {place[2] for place in places} == set(range(rounds + 1))
        assert full.num_observables == half.num_observables == k
        first_slice = {place[:2] for place in places if place[2] == 0}
        assert [tuple(place) for place in half.get_detector_coordinates().values()] == [
            place for place in places if place[:2] in first_slice
        ]
        assert np.diff(ErrorModel.from_dem(half).detectors.indptr).all()


@pytest.mark.parametrize(("code", "k"), CODES)
def test_code_capacity_splits_into_its_two_halves(code, k):
    options = {**code, "noise": "depolarizing", "p": 0.09}
    both = smd.memory_circuit(**options)
    halves = [smd.memory_circuit(**options, basis=basis, detectors="xz") for basis in "XZ"]
    assert both.num_observables == 2 * k == sum(half.num_observables for half in halves)
    assert both.num_detectors == sum(half.num_detectors for half in halves)
    assert min(effects(halves[0]).values()) == pytest.approx(0.06)


@pytest.mark.parametrize("noise", ["si1000", "uniform", "phenomenological", "depolarizing"])
@pytest.mark.parametrize("code", ["surface", "toric"])
@pytest.mark.parametrize("basis", "XZ")
def test_no_hook_error_shortens_the_distance(code, noise, basis):
    circuit = smd.memory_circuit(code=code, distance=5, noise=noise, p=0.001, basis=basis)
    assert len(circuit.detector_error_model(decompose_errors=True).shortest_graphlike_error()) == 5


@pytest.mark.parametrize("noise", ["si1000", "uniform"])
@pytest.mark.parametrize("basis", "XZ")
@pytest.mark.parametrize(("distance", "qubits"), [(3, 9), (5, 23), (7, 43)])
def test_midout_circuit_has_every_detector_and_the_published_distance(
    distance, qubits, basis, noise
):
    for rounds in (1, 2, 3, 6, 7):
        circuit = smd.memory_circuit(
            code="color_midout", distance=distance, rounds=rounds, noise=noise, p=0.001, basis=basis
        )
        places = circuit.detector_error_model().get_detector_coordinates().values()
        assert {place[2] for place in places} == set(range(rounds + 1))
        assert len({tuple(place[:3]) for place in places}) == circuit.num_detectors
        assert circuit.count_determined_measurements() == circuit.num_detectors + 1
    assert circuit.num_qubits == qubits
    assert len(circuit.shortest_graphlike_error()) == (distance + 1) // 2


def test_gross_code_has_the_published_check_matrix():
    circuit = smd.memory_circuit(
        code="bicycle", distance=12, noise="uniform", p=0.001, detectors="xz"
    )
    assert ErrorModel.from_dem(circuit.detector_error_model()).detectors.shape == (8784, 936)


def test_long_circuits_stay_short():
    circuit = smd.memory_circuit(distance=5, rounds=100_000, p=0.001)
    assert circuit.num_detectors == 24 * 100_000
    assert len(circuit) < 500


@pytest.mark.parametrize("noise", ["si1000", "uniform", "phenomenological", "depolarizing"])
def test_zero_p_is_noiseless(noise):
    circuit = smd.memory_circuit(code="color", distance=np.int64(3), noise=noise, p=0)
    assert circuit.detector_error_model().num_errors == 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "give distance"),
        ({"code": "colour", "distance": 3}, "Choose from: surface, color"),
        ({"distance": 1}, "at least 2"),
        ({"distance": 3.5}, "whole number"),
        ({"distance": 10**6}, "limit"),
        ({"distance": 3, "rounds": 0}, "at least 1"),
        ({"distance": 3, "rounds": 10**30}, "at most"),
        ({"distance": 3, "rounds": 2, "noise": "depolarizing"}, "one perfect round"),
        ({"distance": 3, "noise": "loud"}, "Unknown noise"),
        ({"distance": 3, "basis": "Y"}, "Unknown basis"),
        ({"distance": 3, "detectors": "x"}, "Unknown detectors"),
        ({"distance": 3, "p": 0.2}, "from 0 to 0.1"),
        ({"distance": 3, "p": float("nan")}, "from 0 to"),
        ({"distance": 3, "p": "0.01"}, "from 0 to"),
        ({"distance": 3, "qubits": 72}, "give distance"),
        ({"code": "color", "distance": 4}, "odd distance"),
        ({"code": "bicycle", "distance": 6, "qubits": 90}, "built-in"),
        ({"code": "bicycle", "polynomials": ("1+x", "1+y")}, "polynomials and torus"),
        ({"code": "bicycle", "polynomials": ("1+z", "1+y"), "torus": (3, 3)}, "term 'z'"),
        ({"code": "bicycle", "polynomials": ("1+x^3", "1+y"), "torus": (3, 3)}, "cancel"),
        ({"code": "bicycle", "polynomials": ("x", "y"), "torus": (3, 3)}, "no logical qubit"),
        ({"code": "bicycle", "polynomials": "1+x", "torus": (3, 3)}, "two"),
        ({"code": "hgp", "distance": 5}, "distance 8"),
        ({"code": "css", "check_matrices": (HAMMING, HAMMING)}, "Give rounds"),
        ({"code": "css", "check_matrices": ([[1, 1, 0]], [[0, 1, 1]])}, "do not commute"),
        ({"code": "css", "check_matrices": ([[1, 1, 0]], [[1, 1]])}, "columns"),
        ({"code": "css", "check_matrices": ([[2, 1]], [[1, 1]])}, "only 0s and 1s"),
        ({"code": "css", "check_matrices": ([[1, 1], [1]], [[1, 1]])}, "same length"),
        ({"code": "css", "check_matrices": ([1, 1], [1, 1])}, "two-dimensional"),
    ],
)
def test_bad_arguments_name_the_fix(options, message):
    with pytest.raises(ValueError, match=message):
        smd.memory_circuit(**{"p": 0.001, **options})
