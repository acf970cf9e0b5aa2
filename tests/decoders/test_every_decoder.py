"""What every decoder must do. A decoder joins this suite by being registered."""

import pickle
import subprocess
import sys
import time

import numpy as np
import pytest
import stim
from interrupts import stopped_by_ctrl_c
from small_models import EDGE_CASES, cheapest_sets, random_model, to_mask, to_shots

import smd
from smd.decoders.registry import DECODER_NAMES

NAMES = DECODER_NAMES
NEED_A_GRAPH = {"matching", "correlated", "belief_matching", "libra"}
# On every small model that they take, these find the likeliest set of errors.
OPTIMAL = {"tesseract", "maxsat", "matching", "correlated", "cascade", "osd", "beam"}

every_decoder = pytest.mark.parametrize("name", NAMES)


def build(name, dem, colours=()):
    if name == "relay_bp":
        pytest.importorskip("relay_bp", reason="relay-bp has wheels for only some Pythons")
    if name == "chromobius" and dem.num_detectors < 10_000:
        # To Chromobius, a matchable code is a colour code with checks of one colour.
        colours = colours or [0] * dem.num_detectors
        lines = [f"detector(0, 0, 0, {colour}) D{index}" for index, colour in enumerate(colours)]
        dem = stim.DetectorErrorModel("\n".join(lines)) + dem
    return smd.make_decoder(name, dem)


@pytest.fixture(scope="module")
def memory():
    circuit = stim.Circuit.generated(
        "surface_code:rotated_memory_x",
        distance=3,
        rounds=2,
        after_clifford_depolarization=0.01,
        before_measure_flip_probability=0.01,
    )
    # 17 detectors, so that the last byte of a packed shot has padding.
    circuit += stim.Circuit("X_ERROR(0.1) 99\nM 99\nDETECTOR rec[-1]")
    shots, flips = circuit.compile_detector_sampler(seed=1).sample(300, separate_observables=True)
    return circuit, shots, flips


@pytest.fixture(scope="module", params=NAMES)
def decoded(request, memory):
    circuit, shots, _ = memory
    decoder = build(request.param, circuit.detector_error_model(decompose_errors=True))
    return decoder, shots[:40], decoder.decode_batch(shots[:40])


@every_decoder
def test_edge_cases(name):
    for case, (text, fired, flipped) in EDGE_CASES.items():
        dem = stim.DetectorErrorModel(text.replace("; ", "\n"))
        if case == "hyperedge" and name in NEED_A_GRAPH:
            with pytest.raises(ValueError, match=f"'{name}' cannot take.*'tesseract'"):
                build(name, dem)
            continue
        decoder = build(name, dem, colours=(0, 1, 2) * (case == "hyperedge"))
        shot = np.isin(np.arange(dem.num_detectors), fired)
        if flipped is None:
            with pytest.raises(ValueError, match="explain"):
                decoder.decode(shot)
        else:
            assert np.flatnonzero(decoder.decode(shot)).tolist() == flipped, case


@every_decoder
def test_random_models_against_exhaustive_search(name):
    optimal = total = 0
    for seed in range(50):
        dem = random_model(seed, largest_error=2 if name in {*NEED_A_GRAPH, "chromobius"} else 4)
        decoder, table = build(name, dem), cheapest_sets(dem)
        syndromes = sorted(table)[:: 1 + len(table) // 16]
        answer = decoder.decode_detailed(to_shots(syndromes, dem.num_detectors))
        for syndrome, prediction in zip(syndromes, answer.predictions, strict=True):
            costs = table[syndrome]
            assert to_mask(prediction) in costs, f"seed {seed}: an impossible outcome"
            is_optimal = costs[to_mask(prediction)] < min(costs.values()) + 1e-3
            assert is_optimal or name not in OPTIMAL, f"seed {seed}, syndrome {syndrome:b}"
            optimal, total = optimal + is_optimal, total + 1
        for syndrome in sorted(set(range(2**dem.num_detectors)) - set(table))[:4]:
            with pytest.raises(ValueError, match="explain"):
                decoder.decode_batch(to_shots([syndrome], dem.num_detectors))
    assert optimal > 0.75 * total


@pytest.mark.parametrize("name", sorted(NEED_A_GRAPH & set(NAMES)))
def test_random_hypergraphs_are_decoded_or_refused_by_name(name):
    taken = 0
    for seed in range(80):
        dem = random_model(seed)
        try:
            decoder = build(name, dem)
        except ValueError as error:
            assert f"'{name}' cannot take" in str(error)
            continue
        syndromes = sorted(cheapest_sets(dem))
        predictions = decoder.decode_batch(to_shots(syndromes, dem.num_detectors))
        assert predictions.shape == (len(syndromes), dem.num_observables)
        taken += 1
    assert 10 < taken < 80


@every_decoder
def test_colour_code(name):
    circuit = stim.Circuit.generated(
        "color_code:memory_xyz", distance=5, rounds=2, before_round_data_depolarization=0.01
    )
    if name in NEED_A_GRAPH:
        with pytest.raises(ValueError, match=r"colour.*'tesseract', 'beam', 'maxsat' or 'bposd'"):
            build(name, circuit.detector_error_model())
        return
    shots, flips = circuit.compile_detector_sampler(seed=1).sample(200, separate_observables=True)
    colours = [(y + t) % 3 for _, y, t in circuit.get_detector_coordinates().values()]
    predictions = build(name, circuit.detector_error_model(), colours).decode_batch(shots)
    assert (predictions != flips).sum() < flips.sum() / 3


@every_decoder
@pytest.mark.parametrize("decompose", [False, True])
def test_corrects_most_errors_of_a_memory(name, memory, decompose):
    circuit, shots, flips = memory
    decoder = build(name, circuit.detector_error_model(decompose_errors=decompose))
    answers = decoder.decode_batch(shots)
    assert (answers != flips).sum() < flips.sum() / 2
    if name in OPTIMAL - NEED_A_GRAPH - {"beam"}:  # These read the hyperedges of both bases.
        exact = smd.make_decoder("tesseract", circuit.detector_error_model(), preset="exact")
        assert (answers != exact.decode_batch(shots)).sum() <= 1


@every_decoder
@pytest.mark.parametrize("text", ["", "error(0.1) D0", "error(0.9) L0", "detector D8"])
def test_models_without_detectors_observables_or_errors(name, text):
    dem = stim.DetectorErrorModel(text)
    predictions = build(name, dem).decode_batch(np.zeros((2, dem.num_detectors)))
    assert predictions.tolist() == [[1] * dem.num_observables] * 2


@every_decoder
def test_a_huge_loop_is_refused(name):
    for body in ("error(0.1) D0 D1\nshift_detectors 1", "error(0.1) D0"):
        with pytest.raises(ValueError, match="limit"):
            build(name, stim.DetectorErrorModel(f"repeat 1000000000 {{\n{body}\n}}"))


def test_one_shot_at_a_time(decoded):
    decoder, shots, expected = decoded
    assert expected.dtype == np.uint8
    assert np.array_equal([decoder.decode(shot) for shot in shots[::-1]], expected[::-1])


def test_array_types_and_strides(decoded):
    decoder, shots, expected = decoded
    read_only = shots.copy()
    read_only.flags.writeable = False
    strided = np.repeat(shots, 2, axis=1)[:, ::2]
    for rows in (shots.astype(np.int64), shots.tolist(), shots.T.copy().T, strided, read_only):
        assert np.array_equal(decoder.decode_batch(rows), expected)


def test_bit_packed_shots(decoded):
    decoder, shots, expected = decoded
    packed = np.packbits(shots, axis=1, bitorder="little")
    dirty = packed | np.array([0, 0, 0xFE], dtype=np.uint8)
    for rows in (packed, dirty, np.hstack([packed, packed])[:, :3]):
        rows.flags.writeable = False
        predictions = decoder.decode_batch(rows, bit_packed_shots=True, bit_packed_predictions=True)
        assert np.array_equal(predictions, np.packbits(expected, axis=1, bitorder="little"))


def test_empty_batch(decoded):
    decoder, shots, _ = decoded
    answer = decoder.decode_detailed(shots[:0])
    assert answer.predictions.shape == (0, 1)
    assert answer.gave_up.shape == (0,)


def test_wrong_width(decoded):
    decoder, shots, _ = decoded
    with pytest.raises(ValueError, match="17 detectors"):
        decoder.decode_batch(shots[:, 1:])


def test_pickling(decoded):
    decoder, shots, expected = decoded
    assert np.array_equal(pickle.loads(pickle.dumps(decoder)).decode_batch(shots), expected)


@every_decoder
def test_ctrl_c_stops_a_long_batch(name):
    circuit = stim.Circuit.generated(
        "surface_code:rotated_memory_x", distance=5, rounds=5, after_clifford_depolarization=0.02
    )
    decoder = build(name, circuit.detector_error_model(decompose_errors=True))
    quiet = np.zeros((1, circuit.num_detectors), dtype=np.uint8)
    shots = circuit.compile_detector_sampler(seed=1).sample(100, bit_packed=True)
    shots = np.tile(shots, (40_000, 1))  # half a minute of matching
    start = time.process_time()
    with stopped_by_ctrl_c(after=0.2):
        decoder.decode_batch(shots, bit_packed_shots=True)
    # A decoder that ignores the signal raises it too, but only once the whole batch is done.
    assert time.process_time() - start < 10
    assert not decoder.decode_batch(quiet).any()


def test_none_imports_torch():
    program = f"""if True:
        import importlib.util, sys, smd, stim
        dem = stim.DetectorErrorModel("detector(0, 0, 0, 0) D0\\nerror(0.1) D0 L0")
        for name in {NAMES}:
            if name != "relay_bp" or importlib.util.find_spec(name):
                smd.make_decoder(name, dem).decode([1])
        sys.exit("torch" in sys.modules)
    """
    subprocess.run([sys.executable, "-c", program], check=True)
