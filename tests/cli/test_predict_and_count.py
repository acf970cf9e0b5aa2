import json
import os
import subprocess
import sys
from pathlib import Path

import pymatching
import pytest
import stim
from evaluation_helpers import (
    assert_refused,
    noisy_circuit,
    register_scripted_decoder,
    run_smd,
    write_sycamore_folder,
)

import smd
from smd.cli.decoder_flags import parse_contenders
from smd.data.devices import find_experiments
from smd.data.shot_reader import FORMATS

MATCHING = ["--decoder", "matching", "--dem", "d=3,p=0.01 .dem"]


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    register_scripted_decoder(monkeypatch)
    circuit = noisy_circuit()
    circuit.to_file("circuit.stim")
    circuit.detector_error_model(decompose_errors=True).to_file(MATCHING[-1])
    rows = circuit.compile_detector_sampler(seed=1).sample(640, append_observables=True)
    for kind in FORMATS:
        for name, data, detectors, observables in (
            ("events", rows[:, :24], 24, 0),
            ("labels", rows[:, 24:], 0, 1),
            ("both", rows, 24, 1),
        ):
            stim.write_shot_data_file(
                data=data,
                path=f"{name}.{kind}",
                format=kind,
                num_detectors=detectors,
                num_observables=observables,
            )


def assert_same_as_pymatching(capsys, command, flags):
    flags = flags.split()
    assert run_smd(capsys, command, *MATCHING, *flags, "--out", "ours") == (0, "", "")
    assert not pymatching.cli(command_line_args=[command, *MATCHING[2:], *flags, "--out", "theirs"])
    assert Path("ours").read_bytes() == Path("theirs").read_bytes()


@pytest.mark.parametrize("kind", FORMATS)
def test_every_format_gives_pymatchings_output(capsys, kind):
    appended = f"--in both.{kind} --in_format {kind} --in_includes_appended_observables"
    assert_same_as_pymatching(capsys, "predict", f"--in events.{kind} --in_format {kind}")
    assert_same_as_pymatching(capsys, "predict", appended)
    assert_same_as_pymatching(capsys, "count_mistakes", appended)
    assert_same_as_pymatching(
        capsys, "count_mistakes", f"--in events.01 --obs_in labels.{kind} --obs_in_format {kind}"
    )
    if kind != "ptb64":  # PyMatching cannot write it.
        assert_same_as_pymatching(capsys, "predict", f"--in events.b8 --out_format {kind}")


def test_enable_correlations_is_pymatchings(capsys):
    assert_same_as_pymatching(capsys, "predict", "--in events.b8 --enable_correlations")


def test_pipes_and_a_circuit_give_the_same_as_files(capsys):
    command = [sys.executable, "-m", "smd", "predict", *MATCHING[:2], "--circuit", "circuit.stim"]
    piped = subprocess.run(command, input=Path("events.b8").read_bytes(), capture_output=True)
    assert piped.stdout.decode() == run_smd(capsys, "predict", *MATCHING, "--in", "events.b8")[1]
    cut = subprocess.run(command, input=Path("events.b8").read_bytes()[:-1], capture_output=True)
    assert (cut.returncode, cut.stdout) == (1, b"")


def test_a_named_pipe_is_written_and_not_replaced(capsys):
    os.mkfifo("pipe")
    reader = os.open("pipe", os.O_RDONLY | os.O_NONBLOCK)
    run_smd(capsys, "predict", *MATCHING, "--in", "events.b8", "--out", "pipe")
    assert len(os.read(reader, 4096)) == 2 * 640
    os.close(reader)


@pytest.mark.parametrize(
    ("cause", "command"),
    [
        ("ends 2 bytes into a shot", "predict --in cut.b8"),
        ("it is text", "predict --in events.01"),
        ("line 1 has 25 bits", "predict --in both.01 --in_format 01"),
        ("not in that format", "count_mistakes --in events.b8 --obs_in labels.01"),
        ("--obs_in ends after 639", "count_mistakes --in events.01 --obs_in short.01"),
        ("--obs_in has more", "count_mistakes --in events.01 --obs_in long.01"),
        ("Give the true flips", "count_mistakes --in events.01"),
        ("is a circuit", "predict --in events.b8 --dem circuit.stim"),
        ("either --dem", "predict --in events.b8 --circuit circuit.stim"),
        ("No such file", "predict --in missing.b8"),
        ("would overwrite", "predict --in kept"),
        ("would overwrite", "predict --in events.b8 --priors kept"),
        ("would overwrite", "predict --in events.b8 --decoder checkpoint=kept"),
        ("no option 'beam'", "predict --in events.b8 --decoder beam=3"),
        ("Give one --decoder", "predict --in events.b8 --decoder correlated"),
        ("uses --checkpoint", "predict --in events.b8 --checkpoint best.safetensors"),
    ],
)
def test_wrong_input_gets_one_line_and_touches_no_file(capsys, cause, command):
    Path("cut.b8").write_bytes(Path("events.b8").read_bytes()[:-1])
    Path("short.01").write_text("0\n" * 639)
    Path("long.01").write_text("0\n" * 641)
    Path("kept").write_text("earlier output")
    before = sorted(os.listdir())
    name, *flags = command.split()
    assert_refused(capsys, cause, name, *MATCHING, *flags, "--out", "kept")
    assert (Path("kept").read_text(), sorted(os.listdir())) == ("earlier output", before)


def test_giving_up_is_a_mistake(capsys):
    flags = "--circuit circuit.stim --in events.01 --obs_in labels.01 --time"
    _, output, errors = run_smd(
        capsys, "count_mistakes", "--decoder", "scripted", "give_up=true", *flags.split()
    )
    assert output == "640 / 640\n"
    assert "gave up on 640 shots" in errors
    assert "Decoding time per shot: " in errors


def test_decoder_options():
    words = ["scripted", "threads=2", "checkpoint=a,b=1", "checkpoint=2", "scripted", "label=B"]
    first, second = parse_contenders(words, ["shared"])
    assert first.options == {"threads": 2, "checkpoint": ["a,b=1", "2"]}
    assert (second.label, second.options) == ("B", {"checkpoint": ["shared"]})
    for word in "threads=many", "give_up=maybe", "label==1+1":
        with pytest.raises(ValueError, match=r"takes|must be"):
            parse_contenders(["scripted", word], [])


def test_device_folders_are_scored_on_odd_shots(capsys, tmp_path):
    mistakes = 0
    for rounds in 3, 5:
        folder, events, flips = write_sycamore_folder(tmp_path / "device", rounds)
        dem = stim.DetectorErrorModel.from_file(folder / "pij_from_even_for_odd.dem")
        mistakes += (smd.make_decoder("matching", dem).decode_batch(events) != flips)[1::2].sum()
    command = ["count_mistakes", "--decoder", "scripted", "--checkpoint", "seen.json"]
    fingerprint = find_experiments(folder)[0].fingerprint
    Path("seen.json").write_text(json.dumps([[fingerprint, "even"]]))
    assert run_smd(capsys, *command, "--data", "device", folder)[1] == f"{mistakes} / 400\n"

    whole = ["--in", folder / "detection_events.b8", "--in_format", "b8"]
    whole += ["--obs_in", folder / "obs_flips_actual.01"]
    errors = run_smd(capsys, *command, *whole, "--dem", folder / "pij_from_even_for_odd.dem")[2]
    assert "trained on some of these shots" in errors

    Path("seen.json").write_text(json.dumps([[fingerprint, "50/50"]]))
    assert_refused(capsys, "trained on odd shots", *command, "--data", "device")
