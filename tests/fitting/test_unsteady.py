"""Devices with leakage and with inverted qubits."""

import numpy as np
import pymatching
import pytest
import stim

import smd
from smd.codes.mix import draw_circuits
from smd.data.model_files import dem_of
from smd.fitting.shrinking import compare
from smd.fitting.start import starting_model

pytestmark = pytest.mark.filterwarnings("ignore:Pairs of", "ignore:The fit explains")


def converted(circuit, readings):
    return circuit.compile_m2d_converter().convert(measurements=readings, separate_observables=True)


def logical_errors(dem, events, flips):
    return (smd.make_decoder("cascade", dem).decode_batch(events) != flips).sum()


def recorded(folder, circuit, shots):
    ideal = stim.Circuit.from_file(folder / circuit)
    count = ideal.num_measurements
    return ideal, stim.read_shot_data_file(path=folder / shots, format="b8", num_measurements=count)


def test_a_fit_to_leakage_beats_its_start_with_no_flips():
    family = {"distance": 3, "rounds": 8, "p": 0.001, "reset": False}
    circuit = draw_circuits([family], 1, seed=0)[0][1]
    run = smd.sample_device(circuit, smd.DeviceNoise(leakage=0.004), 20_000, seed=0)
    dem, report = smd.fit_error_model(circuit.without_noise(), run.shots[::2], return_report=True)
    assert report.from_corrections and "corrections" in str(report)
    held_out = run.shots[1::2], run.flips[1::2]
    start = starting_model(circuit.without_noise())
    assert logical_errors(dem, *held_out) < 0.95 * logical_errors(start, *held_out)


def test_the_leaky_device_decodes_better_on_its_fit_than_on_a_guess(shared_data):
    folder = shared_data / "unsteady"
    ideal, readings = recorded(folder, "leaky_ideal.stim", "leaky_measurements.b8")
    events, flips = converted(ideal, readings)
    dem = smd.fit_error_model(ideal, events[::2])
    guess = dem_of(stim.Circuit.from_file(folder / "leaky_guess.stim"))
    ours, guessed = (logical_errors(one, events[1::2], flips[1::2]) for one in (dem, guess))
    assert ours < 0.9 * guessed


def test_a_fit_that_is_behind_at_all_is_kept_only_if_it_explains_the_shots():
    def model_at(share):
        rate = 0.02 if share > 0.6 else 0.005
        return stim.DetectorErrorModel(f"error({rate}) D0 L0\nerror(0.1) D0 D1\nerror(0.1) D1")

    events, flips = np.ones((21, 1), np.uint8), (np.arange(21)[:, None] < 10).astype(np.uint8)
    doubted = compare(model_at, events, flips, explains=False)
    assert (doubted.errors[1.0], doubted.errors[0.0], doubted.kept) == (11, 10, 0.5)
    assert compare(model_at, events, flips, explains=True).kept == 1


def repetition_code():
    noise = {"after_clifford_depolarization": 0.03, "before_measure_flip_probability": 0.03}
    return stim.Circuit.generated("repetition_code:memory", distance=5, rounds=3, **noise)


@pytest.mark.parametrize(
    ("columns", "qubits"),
    [
        ([14], (4,)),
        ([16], (8,)),
        ([13, 14], (2, 4)),
        ([1, 5, 9], (3,)),
        ([4], (1,)),
    ],
    ids=["data", "the observable's", "neighbours", "an ancilla", "one round"],
)
def test_inverted_qubits_are_named_and_decode_as_if_they_were_not(columns, qubits):
    device = repetition_code()
    readings = device.compile_sampler(seed=0).sample(20_000)
    best = logical_errors(dem_of(device), *converted(device, readings[1::2]))
    readings[:, columns] ^= True
    with pytest.warns(UserWarning, match=f"inverted in most shots: {str(qubits)[1:-1].strip(',')}"):
        dem, report = smd.fit_error_model(
            device.without_noise(), measurements=readings[::2], return_report=True
        )
    assert report.inverted_qubits == qubits
    events, flips = converted(device, readings[1::2])
    assert logical_errors(dem, events, flips) < 1.2 * best
    assert (pymatching.Matching(dem).decode_batch(events) != flips).sum() < 1.3 * best


def test_a_model_with_no_circuit_names_the_error_that_mostly_happens():
    device = repetition_code()
    readings = device.compile_sampler(seed=0).sample(5000)
    readings[:, 16] ^= True
    events, flips = converted(device, readings)
    with pytest.warns(UserWarning, match="happen in most shots: D15 L0"):
        dem = smd.fit_error_model(dem_of(device), events[::2])
    assert logical_errors(dem, events[1::2], flips[1::2]) < 25


def test_shots_in_another_order_or_with_many_inversions_are_refused():
    device = repetition_code()
    readings = device.compile_sampler(seed=0).sample(10_000)
    readings[:, 14] ^= True
    surface = smd.memory_circuit(distance=3, rounds=3, p=0.003)
    others = surface.compile_sampler(seed=0).sample(1000)
    for circuit, wrong in (
        (device, readings[:, ::-1]),
        (surface, others[:, ::-1]),
        (surface, ~others),
    ):
        with pytest.raises(ValueError, match="in its order"):
            smd.fit_error_model(circuit, measurements=wrong)


def test_a_qubit_that_is_mostly_inverted_fits_as_well_as_its_true_model(shared_data):
    device = stim.Circuit.from_file(shared_data / "unsteady/inverted_qubit.stim")
    readings = device.compile_sampler(seed=0).sample(20_000)
    with pytest.warns(UserWarning, match="most shots: 4\\."):
        dem = smd.fit_error_model(device.without_noise(), measurements=readings[::2])
    held_out = converted(device, readings[1::2])
    assert logical_errors(dem, *held_out) < 1.15 * logical_errors(dem_of(device), *held_out)


@pytest.mark.filterwarnings("ignore:The detectors")
def test_an_ibm_chips_shots_are_fitted_in_their_order_alone(shared_data):
    ideal, readings = recorded(shared_data / "unsteady", "ibm_repetition.stim", "ibm_repetition.b8")
    with pytest.warns(UserWarning, match="most shots: 37, 44\\."):
        dem = smd.fit_error_model(ideal, measurements=readings[::2])
    assert logical_errors(dem, *converted(ideal, readings[1::2])) == 0
    with pytest.raises(ValueError, match="in its order"):
        smd.fit_error_model(ideal, measurements=readings[::2, ::-1])
