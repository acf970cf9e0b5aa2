"""gzip and NumPy files are read wherever a plain file is, and other archives are refused."""

import bz2
import gzip
import io
import lzma
import os
import pickle
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from evaluation_helpers import (
    assert_refused,
    noisy_circuit,
    run_smd,
    write_shots,
    write_sycamore_folder,
    write_willow_folder,
)

import smd
from smd.data.bits import pack
from smd.data.devices import find_experiments
from smd.data.model_files import read_model
from smd.data.shot_reader import FORMATS, ShotReader, ShotShape
from smd.model.store import shipped_folder

CIRCUIT = noisy_circuit()
DEM = CIRCUIT.detector_error_model(decompose_errors=True)
EVENTS, FLIPS = CIRCUIT.compile_detector_sampler(seed=0).sample(128, separate_observables=True)
ANSWERS = smd.make_decoder("matching", DEM).decode_batch(EVENTS)
MATCHING = ["--decoder", "matching"]


@pytest.fixture(autouse=True)
def workspace(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    CIRCUIT.to_file("c.stim")
    DEM.to_file("c.dem")


def saved(save, *arrays, **named):
    content = io.BytesIO()
    save(content, *arrays, **named)
    return content.getvalue()


def gzipped(path):
    Path(f"{path}.gz").write_bytes(gzip.compress(Path(path).read_bytes()))
    Path(path).unlink()
    return f"{path}.gz"


def read(content, shot_format="b8", bits=24):
    reader = ShotReader(io.BytesIO(content), shot_format, ShotShape(detectors=bits), name="f")
    return np.concatenate(list(reader))


WRAPPED = {
    "b8.gz": gzip.compress(pack(EVENTS).tobytes()),
    "joined.gz": b"".join(gzip.compress(pack(half).tobytes()) for half in np.split(EVENTS, 2)),
    "bool.npy": saved(np.save, EVENTS),
    "floats.npy": saved(np.save, np.asfortranarray(EVENTS, ">f8")),
    "packed.npy": saved(np.save, pack(EVENTS)),
    "ints.npy.gz": gzip.compress(saved(np.save, EVENTS.astype(int))),
    "one.npz": saved(np.savez, EVENTS),
    "both.npz": saved(np.savez_compressed, flips=FLIPS, events=pack(EVENTS)),
}


@pytest.mark.parametrize("name", WRAPPED)
def test_predict_reads_it(name, capsys):
    Path(name).write_bytes(WRAPPED[name])
    wanted = "".join(f"{flip}\n" for flip in ANSWERS[:, 0])
    for model in ["--dem", gzipped("c.dem")], ["--circuit", gzipped("c.stim")]:
        assert run_smd(capsys, "predict", *MATCHING, *model, "--in", name) == (0, wanted, "")


@pytest.mark.parametrize("name", WRAPPED)
def test_a_damaged_one_is_refused_or_reads_the_same(name):
    whole, rng = WRAPPED[name], np.random.default_rng(0)
    for length in rng.integers(10, len(whole) - 1, 20):
        with pytest.raises(ValueError, match=r"\bf\b"):
            read(whole[:length])
    for place in rng.integers(10, len(whole), 0 if name.endswith(".npy") else 40):
        try:
            rows = read(whole[:place] + bytes([whole[place] ^ 0x11]) + whole[place + 1 :])
        except ValueError:
            continue
        assert np.array_equal(rows, pack(EVENTS))


@pytest.mark.parametrize("form", FORMATS)
def test_each_format_with_its_labels(form, capsys):
    write_shots(Path(f"in.{form}"), EVENTS)
    if form == "dets":
        Path("in.dets").write_text(Path("in.dets").read_text().replace("M", "D"))
    np.save("flips.npy", FLIPS[:, 0])
    shots, mistakes = gzipped(f"in.{form}"), (ANSWERS != FLIPS).sum()
    count = ["count_mistakes", *MATCHING, "--dem", "c.dem", "--in", shots, "--in_format", form]
    assert run_smd(capsys, *count, "--obs_in", "flips.npy") == (0, f"{mistakes} / 128\n", "")
    given = ["--dem", "c.dem", "--shots", shots, "--flips", "flips.npy", "--reference", "matching"]
    assert f" 128  {mistakes:8} " in run_smd(capsys, "evaluate", *MATCHING, *given)[1]


def test_a_file_of_many_blocks():
    rows = np.random.default_rng(0).random((9000, 1001)) < 0.5
    assert np.array_equal(read(saved(np.save, rows), bits=1001), pack(rows))
    assert np.array_equal(read(gzip.compress(pack(rows).tobytes(), 1), bits=1001), pack(rows))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (saved(np.save, EVENTS.T), r"holds bool of shape \(24, 128\)"),
        (saved(np.save, EVENTS * 2), "other than 0 and 1"),
        (saved(np.save, EVENTS.astype(object)), "pickled"),
        (saved(np.savez, a=EVENTS, b=EVENTS), "just one array.*'a'.*'b'"),
        (saved(np.save, EVENTS) * 2, "more follows"),
        (b'"0","1","0","0"\n' * 3, "it is text"),
    ],
    ids=range(6),
)
def test_an_array_that_is_not_the_shots(content, cause):
    with pytest.raises(ValueError, match=cause):
        read(content)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"fmt": '"%d"', "delimiter": ","},
        {"fmt": "%d;" * 23 + "%d"},
        {"fmt": "%s", "delimiter": ","},
    ],
)
def test_shots_as_a_table(options):
    table = saved(np.savetxt, EVENTS, **options)
    assert np.array_equal(read(table, "01"), pack(EVENTS))
    with pytest.raises(ValueError, match="line 1 "):
        read(b"#N/A\n" + table, "01")


@pytest.mark.parametrize("form", ["b8", "ptb64"])
@pytest.mark.parametrize("encoding", ["latin-1", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("options", [{"fmt": "%s"}, {"fmt": "%d", "header": "détecteur,x"}])
def test_a_table_with_words_does_not_pass_for_binary_shots(form, encoding, options):
    np.savetxt(table := io.StringIO(), EVENTS, delimiter=",", comments="", **options)
    whole_shots = table.getvalue().encode(encoding)[: 24 * 64 * 2]
    with pytest.raises(ValueError, match="it is text"):
        read(whole_shots, form)


def test_other_archives_are_refused_by_name(capsys):
    write_shots(Path("in.b8"), EVENTS)
    content = Path("in.b8").read_bytes()
    archives = {
        "bzip2": bz2.compress(content),
        "xz": lzma.compress(content),
        "lzma": lzma.compress(content, lzma.FORMAT_ALONE),
        "Zstandard": b"\x28\xb5\x2f\xfd" + content[4:],
        "pickle": pickle.dumps(EVENTS),
    }
    for kind, form in ("tar", "gztar"), ("zip", "zip"):
        archives[kind] = Path(shutil.make_archive("all", form, base_dir="in.b8")).read_bytes()
    for kind, archive in archives.items():
        Path("file").write_bytes(archive)
        assert_refused(capsys, kind, "predict", "--dem", "c.dem", "--in", "file")
        assert_refused(capsys, kind, "predict", "--dem", "file", "--in", "in.b8")
        matrices = ["--code", "css", "--p", 0.01, "--check_matrices", "file", "file"]
        assert_refused(capsys, kind, "circuit", *matrices)


def test_a_models_text_in_a_numpy_file():
    np.savez("c.npz", circuit=str(CIRCUIT))
    assert read_model("c.npz").approx_equals(CIRCUIT, atol=1e-9)
    np.save("model.npy", str(DEM).splitlines())
    assert read_model(gzipped("model.npy")).approx_equals(DEM, atol=1e-9)
    assert read_model(gzipped("c.dem")).approx_equals(DEM, atol=1e-9)
    np.save("numbers.npy", EVENTS)
    with pytest.raises(ValueError, match="NumPy array of numbers"):
        read_model("numbers.npy")


def test_a_device_folder_whose_files_are_all_packed():
    folder, events, flips = write_sycamore_folder(Path("device"))
    for path in list(folder.iterdir()):
        gzipped(path)
    (experiment,) = find_experiments("device")
    assert all(map(np.array_equal, experiment.shots(), (pack(events), flips)))
    assert list(experiment.published_predictions()) == ["pymatching"]
    assert experiment.error_model().num_detectors == experiment.calibration_model().num_detectors


def test_a_renamed_folder_whose_description_is_packed():
    folder = write_willow_folder(Path("device"), "X", 3)[0].rename("device/mine")
    gzipped(folder / "metadata.json")
    (experiment,) = find_experiments("device")
    assert (experiment.basis, experiment.patch, experiment.rounds) == ("X", "4_5", 3)


@pytest.mark.parametrize("save", [np.save, np.savez, np.savez_compressed])
def test_dense_priors(save, capsys):
    priors = np.random.default_rng(0).uniform(0.001, 0.1, (len(EVENTS), DEM.num_errors))
    Path("priors").write_bytes(saved(save, priors))
    np.save("in.npy", EVENTS)
    answers = smd.make_decoder("beam", DEM).decode_batch(EVENTS, priors=priors)
    flags = ["--decoder", "beam", "--dem", "c.dem", "--in", "in.npy", "--priors", gzipped("priors")]
    assert run_smd(capsys, "predict", *flags)[:2] == (0, "".join(f"{x}\n" for x in answers[:, 0]))


def test_tables_whose_numbers_are_objects_as_in_a_mixed_pandas_frame():
    table = EVENTS.astype(object)
    table[:, 0], table[:, 1] = EVENTS[:, 0].astype(int), EVENTS[:, 1].astype(float)
    decoder = smd.make_decoder("matching", DEM)
    assert np.array_equal(decoder.decode_batch(table), ANSWERS)
    checks, priors = np.array([[True, 1, 0.0], [0, 1, True]], object), np.full(3, 0.1, object)
    assert smd.check_matrix_decoder("beam", checks, priors=priors).decode([1, 1])[1]
    table[5, 5] = None
    with pytest.raises(ValueError, match="missing values"):
        decoder.decode_batch(table)


@pytest.mark.skipif(sys.platform != "linux", reason="other systems take only Unicode names")
def test_latin_1_names_reach_the_report(capsys):
    circuit, weights = os.fsdecode(b"caf\xe9.stim"), os.fsdecode(b"r\xe9seau.safetensors")
    shutil.copy("c.stim", circuit)
    shutil.copy(shipped_folder() / "general_fast.safetensors", weights)
    chosen = ["--circuit", circuit, "--decoder", "neural", f"checkpoint={weights}"]
    outputs = ["--csv", "a.csv", "--report", "a.html"]
    assert run_smd(capsys, "evaluate", *chosen, "--max_shots", 50, *outputs)[0] == 0
    assert all(name in Path("a.html").read_text("utf-8") for name in ("café.stim", "réseau"))
