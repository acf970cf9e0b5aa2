"""libsmd, from C and through ctypes, against the Python decoder and stim."""

import ctypes
import os
import shlex
import shutil
import subprocess
from ctypes import POINTER, byref, c_char_p, c_double, c_size_t, c_uint8, c_uint64, c_void_p
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import stim
from benchmark_latency import compiled, latencies
from scipy import sparse
from small_models import random_model

import smd
from smd.model.store import shipped, shipped_files

ROOT = Path(__file__).resolve().parents[2]
CORRECTION, PROBABILITY = 1, 2


class Shot(ctypes.Structure):
    _fields_ = (
        *(("events", c_void_p), ("num_bytes", c_size_t), ("num_priors", c_size_t)),
        *(("prior_errors", c_void_p), ("priors", c_void_p)),
    )


class Answer(ctypes.Structure):
    _fields_ = (
        *(("flips", POINTER(c_uint8)), ("errors", POINTER(c_uint64)), ("num_errors", c_size_t)),
        *(("failure", c_double), ("gap", c_double)),
    )


@pytest.fixture(scope="module")
def library():
    loaded = ctypes.CDLL(smd.library_path())
    loaded.smd_last_error.restype = c_char_p
    return loaded


def create(library, text):
    decoder = c_void_p()
    if library.smd_create_from_text(str(text).encode(), byref(decoder)):
        raise ValueError(library.smd_last_error().decode())
    return decoder


def decode(library, decoder, shot, errors=(), priors=()):
    arrays = np.packbits(shot, bitorder="little"), np.uint64(errors), np.float64(priors)
    events, *others = (array.ctypes.data for array in arrays)
    given, answer = Shot(events, len(arrays[0]), len(errors), *others), Answer()
    return library.smd_decode(
        decoder, byref(given), CORRECTION | PROBABILITY, byref(answer)
    ), answer


def memory(count, **options):
    dem = smd.memory_circuit(**options).detector_error_model()
    return dem, dem.compile_sampler(seed=0).sample(count)[0]


def check_equals_python(library, dem, shots, checkpoint=None):
    python, decoder = smd.make_decoder("osd", dem), create(library, dem)
    if checkpoint:
        python = smd.make_decoder("neural", dem, checkpoint=checkpoint, draws=16)
        assert library.smd_set_network(decoder, os.fsencode(checkpoint)) == 0
    decoded, errors = python.decode_detailed(shots, gap_limit=1000), python.decode_to_errors(shots)
    for number, shot in enumerate(shots):
        status, answer = decode(library, decoder, shot)
        assert status in (0, 1)
        assert answer.flips[: dem.num_observables] == decoded.predictions[number].tolist()
        assert answer.errors[: answer.num_errors] == errors[[number]].indices.tolist()
        assert answer.failure == pytest.approx(decoded.failure_probabilities[number], rel=1e-4)
        assert min(answer.gap, 1000) == pytest.approx(decoded.gaps[number], abs=1e-4)
    library.smd_destroy(decoder)


@pytest.mark.parametrize(
    "options",
    [
        {"code": "bicycle", "qubits": 72, "rounds": 3, "p": 0.003},
        {"code": "color", "distance": 3, "rounds": 70, "p": 0.002},
    ],
)
@pytest.mark.parametrize("checkpoint", [None, "tanner"])
def test_answers_equal_pythons(library, options, checkpoint):
    check_equals_python(library, *memory(100, **options), checkpoint)


def test_a_users_checkpoint_loads_from_its_file(library, tmp_path):
    start, path = shipped("tanner")[0], tmp_path / "réseau à moi.safetensors"
    weights = start.weights | {"member_skip.bias": np.float32([-5])}
    provenance = replace(start.provenance, data='"é" \\ and\na new line')
    replace(start, weights=weights, provenance=provenance).save(path)
    dem, shots = memory(100, code="color", distance=5, rounds=3, p=0.005)
    check_equals_python(library, dem, shots, str(path))
    own, usual = (smd.make_decoder("neural", dem, checkpoint=one) for one in (path, "tanner"))
    assert (own.decode_batch(shots) != usual.decode_batch(shots)).any()


def test_a_bad_checkpoint_gets_a_message(library, tmp_path):
    decoder, path = create(library, "error(0.1) D0 L0"), tmp_path / "bad.safetensors"
    sound, random = shipped_files()["tanner"][0].read_bytes(), np.random.default_rng(0)

    def complaint(content):
        path.write_bytes(content)
        assert library.smd_set_network(decoder, bytes(path)) == -1
        return library.smd_last_error().decode()

    assert "only Tanner" in complaint(shipped_files()["general_fast"][0].read_bytes())
    assert "newer format" in complaint(sound.replace(b'"smd_format":"5"', b'"smd_format":"9"'))
    for content in b"", b"weights", sound[:-1], sound[:999], sound[:-1] + bytes([sound[-1] ^ 1]):
        assert "damaged" in complaint(content)
    header_end = 8 + int.from_bytes(sound[:8], "little")
    for place in random.integers(header_end, size=int(os.environ.get("SMD_FUZZ_CASES", "30"))):
        complaint(sound[:place] + bytes([sound[place] ^ 0x80]) + sound[place + 1 : -4])
        complaint(sound[:place] + bytes([random.choice(list(b'09"{}[],'))]) + sound[place + 1 : -4])
    for missing in tmp_path / "none", tmp_path:
        assert library.smd_set_network(decoder, bytes(missing)) == -1
        assert str(missing) in library.smd_last_error().decode()


def test_answers_equal_pythons_on_awkward_models(library):
    for seed in range(40):
        dem = random_model(seed)
        check_equals_python(library, dem, dem.compile_sampler(seed=0).sample(6)[0])


def test_priors_give_pythons_flips_and_a_correction_that_stim_confirms(library):
    dem, shots = memory(100, code="color", distance=5, rounds=3, p=0.003)
    dem = stim.DetectorErrorModel("error(0) D0 D9 D20 L0") + dem
    python, decoder, changed = smd.make_decoder("osd", dem), create(library, dem), 0
    random, differ = np.random.default_rng(0), 0
    for shot in shots:
        errors = np.append(0, 1 + random.choice(dem.num_errors - 1, 6, replace=False))[::-1]
        priors = random.choice([0, 0.02, 0.3, 0.99], 7)
        answer = decode(library, decoder, shot, errors, priors)[1]
        happened = np.isin(np.arange(dem.num_errors), answer.errors[: answer.num_errors])[None]
        events, flips, _ = dem.compile_sampler().sample(1, recorded_errors_to_replay=happened)
        assert np.array_equal(events[0], shot)
        assert flips.item() == answer.flips[0]
        given = sparse.csr_array((priors, errors, [0, 7]), (1, dem.num_errors))
        differ += flips.item() != python.decode_batch([shot], priors=given).item()
        changed += flips.item() != python.decode(shot).item()
    assert differ <= 1 < 8 < changed  # Rounding may tip a near tie.


def test_the_limit_of_work_is_reported(library):
    dem, shots = memory(60, code="color", distance=5, rounds=3, p=0.005)
    decoder, counts = create(library, dem), []
    for draws in 1, 1000:
        assert library.smd_set_draws(decoder, draws) == 0
        counts.append([decode(library, decoder, shot)[0] for shot in shots].count(1))
    assert counts[0] > 10 and counts[1] == 0


def test_text_as_people_write_it_reads_like_stims(library):
    text = "\ufeff# a {chain}\r\nREPEAT 2 {  # twice\r\n\tError[a#b](1E-1)\td0  d1 l0 \r\n"
    text += "  shift_detectors 1\r\n}\r\n\r\nerror(0.1) D0"
    answer = decode(library, create(library, text), np.array([1, 1, 0], bool))[1]
    assert (answer.flips[0], answer.errors[: answer.num_errors]) == (1, [0])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("error(0.1) D0\nH 0", "Line 2 .* stim's format"),
        ("error(2) D0", "probability from 0 to 1"),
        ("detector D20000000", "20,000,000 detectors"),
        ("repeat 99999999999 {\nerror(0.1) D0\n}", "20,000,000 instructions"),
    ],
)
def test_a_bad_model_gets_a_message(library, text, cause):
    with pytest.raises(ValueError, match=cause):
        create(library, text)


def test_a_bad_shot_gets_a_status_and_a_message(library):
    decoder = create(library, "error(0.1) D0 D1 L0")
    for shot, priors, status, cause in (
        ([1, 0], ((), ()), -2, b"No set of errors explains"),
        ([0] * 9, ((), ()), -1, b"a bit for each detector"),
        ([1, 1], ([1], [0.1]), -1, b"an error that the model lacks"),
        ([1, 1], ([0, 0], [0.1, 0.2]), -1, b"two priors"),
    ):
        assert decode(library, decoder, np.array(shot, bool), *priors)[0] == status
        assert cause in library.smd_last_error()
    assert decode(library, decoder, np.array([1, 1], bool))[1].flips[0] == 1


@pytest.mark.parametrize("rounds", [5, 40])
def test_a_c_program_gets_pythons_answers_whole_and_round_by_round(tmp_path, rounds):
    dem, shots = memory(200, code="color", distance=5, rounds=rounds, p=0.003)
    found = latencies(compiled(tmp_path), dem, shots, draws=16)
    answers = smd.make_decoder("osd", dem).decode_batch(shots)
    assert np.array_equal(found.flips, answers)
    assert (found.streamed_flips != answers).sum() <= (rounds == 5) * 2


@pytest.mark.skipif(not shutil.which("nm"), reason="needs binutils")
def test_it_needs_no_python():
    needed = subprocess.check_output(
        ["nm", "-D", "--undefined-only", smd.library_path()], text=True
    )
    assert "malloc" in needed or "_Znwm" in needed
    assert "Py" not in needed


def test_fuzzed_calls_never_crash_and_a_warm_decoder_allocates_nothing(tmp_path):
    folder, program = smd.library_path().parent, tmp_path / "fuzz"
    build = ["g++", "-std=c++17", "-pthread", *shlex.split(os.environ.get("CPPFLAGS", ""))]
    build += [ROOT / "tests/libsmd/fuzz.cpp", f"-I{smd.include_path()}", f"-L{folder}", "-lsmd"]
    subprocess.run([*build, f"-Wl,-rpath,{folder}", "-o", program], check=True)
    cases = os.environ.get("SMD_FUZZ_CASES", "30")
    assert subprocess.check_output([program, cases], text=True) == f"{cases} cases\n"
