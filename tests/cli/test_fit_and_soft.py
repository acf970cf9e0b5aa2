from pathlib import Path

import numpy as np
import pytest
import stim
from evaluation_helpers import assert_refused, run_smd, write_shots
from scipy import sparse

import smd
from smd.data.model_files import dem_of

CIRCUIT = stim.Circuit("CX sweep[0] 0") + smd.memory_circuit(distance=3, rounds=3, p=0.004)
RAW = ["--circuit", "ideal.stim", "--measurements", "raw.01", "--in_format", "01"]
SOFT = ["predict", "--decoder", "tesseract", "--circuit", "noisy.stim", "--sweep", "sweep.b8"]


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    CIRCUIT.to_file("noisy.stim")
    CIRCUIT.without_noise().to_file("ideal.stim")
    readings = CIRCUIT.compile_sampler(seed=0).sample(3000)
    converter = CIRCUIT.compile_m2d_converter()
    write_shots(Path("raw.01"), readings)
    write_shots(Path("sweep.b8"), np.zeros((3000, 1)))
    events, flips = converter.convert(measurements=readings, separate_observables=True)
    write_shots(Path("events.b8"), events)
    write_shots(Path("flips.01"), flips)
    np.save("chances.npy", np.abs(readings - np.float32(0.02)))


def test_fit_gives_the_functions_model_from_events_or_measurements(capsys):
    code, output, errors = run_smd(capsys, "fit", "--circuit", "ideal.stim", "--in", "events.b8")
    assert (code, errors) == (0, "")
    events = stim.read_shot_data_file(path="events.b8", format="b8", num_detectors=24)
    assert stim.DetectorErrorModel(output) == smd.fit_error_model(CIRCUIT.without_noise(), events)
    code, _, checked = run_smd(capsys, "fit", *RAW, "--sweep", "sweep.b8", "--out", "raw.dem")
    assert code == 0 and "in 600 held-out shots" in checked
    assert Path("raw.dem").read_text() == output
    flags = "--circuit ideal.stim --in events.b8 --obs_in flips.01 --plot levels.png"
    assert run_smd(capsys, "fit", *flags.split()) == (0, output, checked)
    assert Path("levels.png").read_bytes().startswith(b"\x89PNG")


def test_fit_lists_unexplained_pairs(capsys):
    dem = CIRCUIT.detector_error_model()
    dem.to_file("start.dem")
    truth = stim.DetectorErrorModel("error(0.05) D0 D23") + dem
    write_shots(Path("events.b8"), truth.compile_sampler(seed=0).sample(5000)[0])
    flags = "--dem start.dem --in events.b8 --out fit.dem --pairs pairs.csv"
    code, _, errors = run_smd(capsys, "fit", *flags.split())
    assert code == 0 and "pairs.csv lists them" in errors
    header, row = Path("pairs.csv").read_text().splitlines()
    assert header.startswith("first,second,together,expected,sigmas") and row.startswith("0,23,")


def test_fit_refuses_bad_flags(capsys):
    assert_refused(capsys, "--circuit FILE or --dem", "fit", "--in", "events.b8")
    assert_refused(capsys, "Give them as --sweep", "fit", *RAW, "--out", "fit.dem")
    assert_refused(capsys, "either detection events", "fit", *RAW, "--in", "events.b8")
    assert_refused(capsys, "would overwrite", "fit", *RAW, "--out", "raw.01")
    assert_refused(capsys, "would overwrite", "fit", *RAW, "--pairs", "ideal.stim")
    assert_refused(capsys, "one of the endings", "fit", *RAW, "--plot", "levels.txt")
    assert not Path("fit.dem").exists()


def test_predict_decodes_soft_readings(capsys):
    chances = np.load("chances.npy")
    soft = smd.soft_decoder("tesseract", CIRCUIT)
    expected = soft.decode_batch(chances, sweep_bits=np.zeros((3000, 1)))
    text = "".join(f"{flip}\n" for flip in expected[:, 0])
    assert run_smd(capsys, *SOFT, "--in", "chances.npy") == (0, text, "")
    with open("by_column", "wb") as stream:
        np.save(stream, np.asfortranarray(chances).astype(">f8"))
    assert run_smd(capsys, *SOFT, "--in", "by_column", "--in_format", "npy") == (0, text, "")
    np.savez_compressed("chances.npz", chances)
    assert run_smd(capsys, *SOFT, "--in", "chances.npz") == (0, text, "")


def test_predict_refuses_bad_soft_readings(capsys):
    np.save("nan.npy", np.full((3000, 33), np.nan))
    np.save("short.npy", np.zeros((5, 33)))
    np.save("objects.npy", np.array([None]))
    Path("cut.npy").write_bytes(Path("chances.npy").read_bytes()[:-8])
    Path("empty.npy").touch()
    assert_refused(capsys, "has the chance nan", *SOFT, "--in", "nan.npy")
    assert_refused(capsys, "those of the same shots", *SOFT, "--in", "short.npy")
    for name, cause in ("cut", "cut short"), ("empty", "not a NumPy"), ("objects", "pickled"):
        assert_refused(capsys, cause, *SOFT, "--in", f"{name}.npy")
    assert_refused(capsys, "from a pipe", *SOFT, "--in_format", "npy")
    assert_refused(capsys, "need --circuit", "predict", "--dem", "a.dem", "--in", "chances.npy")
    assert_refused(capsys, "goes with soft readings", *SOFT, "--in", "events.b8")


def test_bits_that_fit_both_measurements_and_detectors_need_a_format(capsys):
    steps = "X_ERROR(0.1) 0", "M(0.01) 0", "DETECTOR rec[-1]", "M(0.01) 0"
    ending = "DETECTOR rec[-1] rec[-2]", "OBSERVABLE_INCLUDE(0) rec[-1]"
    Path("twice.stim").write_text("\n".join([*steps, *ending]))
    np.save("bits.npy", np.ones((1, 2), np.uint8))
    flags = "predict", "--decoder", "tesseract", "--circuit", "twice.stim", "--in", "bits.npy"
    assert_refused(capsys, "fits both", *flags)
    assert run_smd(capsys, *flags, "--in_format", "npy") == (0, "1\n", "")
    assert run_smd(capsys, *flags, "--in_format", "b8") == (0, "0\n", "")


def test_predict_takes_priors_by_shot(capsys):
    dem, events = (
        dem_of(CIRCUIT),
        stim.read_shot_data_file(path="events.b8", format="b8", num_detectors=24),
    )
    priors = sparse.random_array((3000, dem.num_errors), density=0.05, rng=0, format="csc")
    flags = ["predict", "--circuit", "noisy.stim", "--decoder", "tesseract", "--in", "events.b8"]
    sparse.save_npz("priors.npz", priors)
    run_smd(capsys, *flags, "--priors", "priors.npz", "--out", "out.01")
    expected = smd.make_decoder("tesseract", dem).decode_batch(events, priors=priors)
    assert (np.loadtxt("out.01") == expected[:, 0]).all()

    sparse.save_npz("short.npz", priors[:5])
    sparse.save_npz("bad.npz", sparse.coo_array(([2.0], ([2999], [7])), priors.shape))
    priors.indices[0] = 2**30
    sparse.save_npz("damaged.npz", priors)
    np.savez("two.npz", np.ones(2), np.ones(2))
    for name, words in [
        ("damaged.npz", "holds no array of priors"),
        ("two.npz", "holds no array of priors"),
        ("short.npz", "priors for 5 shots"),
        ("bad.npz", "error 7 in shot 2999"),
        ("raw.01", "holds no array of priors"),
        ("chances.npy", "Expected priors of shape"),
    ]:
        assert_refused(capsys, words, *flags, "--priors", name)
