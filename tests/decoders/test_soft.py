import pickle

import numpy as np
import pytest
import stim
from interrupts import stopped_by_ctrl_c
from scipy.special import expit, ndtri

import smd
from smd.data.model_files import dem_of
from smd.decoders.soft.readout import Readout

CIRCUIT = smd.memory_circuit(distance=3, rounds=3, p=0.006)


def gaussian_readout(circuit, flip, shots):
    """Chances, and the detection events and observable flips of their hard readings."""
    perfect = stim.Circuit(str(circuit).replace(f"M({flip:g})", "M"))
    signs = 2.0 * perfect.compile_sampler(seed=0).sample(shots) - 1
    width = -1 / ndtri(flip)
    chances = expit(2 * np.random.default_rng(0).normal(signs, width) / width**2)
    converter = circuit.compile_m2d_converter()
    return chances, *converter.convert(measurements=chances > 0.5, separate_observables=True)


def with_flip_rates(circuit, rates):
    rebuilt, rates = stim.Circuit(), iter(rates)
    for item in circuit.flattened():
        if item.name == "M":
            for target in item.targets_copy():
                rebuilt.append("M", [target], next(rates))
        else:
            rebuilt.append(item)
    return rebuilt


@pytest.mark.parametrize(
    "circuit",
    [CIRCUIT, smd.memory_circuit(code="color", distance=3, rounds=3, p=0.006)],
    ids=["surface", "colour, whose tables are over 64 errors wide"],
)
def test_it_equals_a_decoder_built_for_each_shot(circuit):
    chances, events, _ = gaussian_readout(circuit, 0.03, 600)
    predictions = smd.soft_decoder("tesseract", circuit, preset="exact").decode_batch(chances)
    hard = smd.make_decoder("tesseract", circuit.detector_error_model()).decode_batch(events)
    changed = np.flatnonzero(predictions != hard)[:25]
    assert len(changed) == 25
    for shot in [*changed, *range(15)]:
        own = with_flip_rates(circuit, np.minimum(chances[shot], 1 - chances[shot]))
        decoder = smd.make_decoder("tesseract", own.detector_error_model(), preset="exact")
        assert decoder.decode(events[shot]) == predictions[shot]


@pytest.mark.parametrize("name", ["neural", "tesseract"])
def test_soft_readings_beat_hard_ones_in_any_order_on_any_threads(name):
    chances, events, flips = gaussian_readout(CIRCUIT, 0.03, 4000)
    soft = smd.soft_decoder(name, CIRCUIT)
    predictions = soft.decode_batch(chances)
    hard = smd.make_decoder("tesseract", CIRCUIT.detector_error_model()).decode_batch(events)
    assert (predictions != flips).sum() < 0.87 * (hard != flips).sum()
    copy = pickle.loads(pickle.dumps(smd.soft_decoder(name, CIRCUIT, threads=2)))
    assert np.array_equal(copy.decode_batch(chances[::-1])[::-1], predictions)
    assert np.array_equal(soft.decode(chances[7]), predictions[7])
    assert soft.decode_batch(chances[:0]).shape == (0, 1)


@pytest.mark.parametrize("name", ["neural", "tesseract"])
def test_sure_and_lost_readings(name):
    circuit = stim.Circuit("""
        X_ERROR(0.01) 0 1 2
        M(0.2) 0 1 2
        DETECTOR rec[-3] rec[-2]
        DETECTOR rec[-2] rec[-1]
        OBSERVABLE_INCLUDE(0) rec[-3]
    """)
    chances = [[1, 0, 0], [1, 0.5, 0.5], [0.5, 1, 1], [0, 0.5, 1 - 1e-9], [1, 1, 1]]
    predictions = smd.soft_decoder(name, circuit).decode_batch(chances)
    assert predictions[[0, 1, 2, 4], 0].tolist() == [1, 0, 1, 0]
    noiseless = smd.soft_decoder(name, circuit.without_noise())
    assert noiseless.decode_batch([[1, 0, 0], [0, 1, 0]]).tolist() == [[1], [0]]
    lost = smd.soft_decoder(name, CIRCUIT).decode_detailed(np.full((1, 33), 0.5))
    assert not lost.gave_up.any()


@pytest.mark.parametrize("name", ["neural", "tesseract"])
def test_feedback_and_sweep_bits(name):
    circuit = stim.Circuit("""
        CX sweep[0] 0
        X_ERROR(0.01) 1
        M 0
        DETECTOR rec[-1]
        CX rec[-1] 1
        M 1
        OBSERVABLE_INCLUDE(0) rec[-1]
    """)
    assert Readout(circuit).observables.toarray().tolist() == [[1], [1]]
    soft = smd.soft_decoder(name, circuit)
    assert soft.decode_batch([[0.6, 1], [0.6, 1]], sweep_bits=[[0], [1]]).tolist() == [[1], [0]]
    with pytest.raises(ValueError, match="1 sweep bits"):
        soft.decode([0.6, 1])


@pytest.mark.parametrize("value", [np.nan, -0.1, 1.5, np.inf])
def test_a_bad_chance_is_named(value):
    chances = np.zeros((3, 33), np.float32)
    chances[2, 4] = value
    with pytest.raises(ValueError, match="Measurement 4 of shot 2"):
        smd.soft_decoder("tesseract", CIRCUIT).decode_batch(chances)


def test_other_bad_input():
    soft = smd.soft_decoder("tesseract", CIRCUIT)
    with pytest.raises(ValueError, match=r"shape \(shots, 33\)"):
        soft.decode_batch(np.zeros((2, 24)))
    with pytest.raises(ValueError, match="real numbers"):
        soft.decode_batch(np.zeros((2, 33), complex))
    with pytest.raises(ValueError, match=r"Choose from: .*tesseract"):
        smd.soft_decoder("matching", CIRCUIT)
    with pytest.raises(ValueError, match="no option 'width'"):
        smd.soft_decoder("tesseract", CIRCUIT, width=3)
    with pytest.raises(TypeError, match="Only a circuit"):
        smd.soft_decoder("tesseract", CIRCUIT.detector_error_model())


def test_ctrl_c_stops_a_batch_and_leaves_the_decoder_sound():
    circuit = smd.memory_circuit(distance=7, rounds=7, p=0.006)
    chances, _, _ = gaussian_readout(circuit, 0.03, 2000)
    soft = smd.soft_decoder("tesseract", circuit)
    before = soft.decode_batch(chances[:2])
    with stopped_by_ctrl_c(after=0.3):
        soft.decode_batch(chances)
    assert np.array_equal(soft.decode_batch(chances[:2]), before)


@pytest.mark.parametrize("code", ["surface", "toric"])
def test_the_network_is_near_one_that_is_built_for_each_shot(code):
    circuit = smd.memory_circuit(code=code, distance=3, rounds=3, p=0.006)
    chances, events, _ = gaussian_readout(circuit, 0.03, 60)
    soft = smd.soft_decoder("neural", circuit).decode_detailed(chances).probabilities
    hard = smd.make_decoder("neural", dem_of(circuit), checkpoint="general").predict_proba(events)
    wanted = [
        smd.make_decoder(
            "neural", dem_of(with_flip_rates(circuit, np.minimum(own, 1 - own)))
        ).predict_proba([shot])[0]
        for own, shot in zip(chances, events, strict=True)
    ]
    assert np.abs(soft - wanted).mean() < 0.4 * np.abs(hard - wanted).mean()


def test_a_lattice_network_is_refused():
    with pytest.raises(ValueError, match="takes no priors"):
        smd.soft_decoder("neural", CIRCUIT, checkpoint="si1000_d3_Z")


@pytest.mark.parametrize("name", ["cascade", "beam"])
def test_other_decoders_gain_from_soft_readings(name):
    chances, events, flips = gaussian_readout(CIRCUIT, 0.03, 2000)
    hard = smd.make_decoder(name, dem_of(CIRCUIT)).decode_batch(events)
    soft = smd.soft_decoder(name, CIRCUIT).decode_batch(chances)
    assert (soft != flips).sum() < 0.93 * (hard != flips).sum()
