"""No command scores a checkpoint on the shots that trained it."""

from pathlib import Path

import numpy as np
import pytest
from evaluation_helpers import (
    assert_refused,
    device_circuit,
    run_smd,
    write_shots,
    write_sycamore_folder,
)

import smd
from smd.model.checkpoint import Checkpoint

pytestmark = pytest.mark.filterwarnings("ignore:The result fails")
BRIEF = ["trainer.max_steps=1", "finetune.epochs=1"]
CIRCUIT = device_circuit(3, 5, 0.01, "Z", "3_5")


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    CIRCUIT.to_file("c.stim")


def tuned_on(events, flips, output="run", *more):
    return smd.train(CIRCUIT, shots=events, flips=flips, output=output, overrides=[*BRIEF, *more])


def evaluation(best, events, flips):
    write_shots(Path("e.01"), events)
    write_shots(Path("f.01"), flips)
    files = "--circuit c.stim --shots e.01 --flips f.01"
    return "evaluate", *files.split(), "--checkpoint", best


def test_a_files_shots_are_known_in_other_files_and_in_a_folder(capsys, tmp_path):
    folder, events, flips = write_sycamore_folder(tmp_path, 5, shots=800)
    first = tuned_on(events[:400], flips[:400])
    with pytest.warns(UserWarning, match="began from was trained on some of the held-out"):
        best = tuned_on(events[200:500], flips[200:500], "again", f"init={first}")
    capsys.readouterr()
    rows = np.random.default_rng(0).permutation(200)[:50]
    assert_refused(capsys, "trained on 50 of", *evaluation(best, events[rows], flips[rows]))
    counted = "--circuit c.stim --in e.01 --obs_in f.01"
    counting = "count_mistakes", *counted.split(), "--checkpoint", best
    assert "trained on some" in run_smd(capsys, *counting)[2]
    assert_refused(capsys, "on other shots", "evaluate", "--data", folder, "--checkpoint", best)
    assert_refused(capsys, "odd shots", "count_mistakes", "--data", folder, "--checkpoint", best)
    assert run_smd(capsys, *evaluation(best, events[500:], flips[500:]))[0] == 0
    assert "trained on" not in run_smd(capsys, *counting)[2]

    # As release 0.3 wrote it.
    earlier = Checkpoint.load(first)
    del earlier.provenance.recipes[-1]["shot_sketches"]
    earlier.save(first)
    assert_refused(capsys, "trained on 400 of", *evaluation(first, events[:400], flips[:400]))


def test_a_folders_even_shots_are_known_in_a_file_and_its_odd_ones_are_not(capsys, tmp_path):
    folder, events, flips = write_sycamore_folder(tmp_path / "data", 5, shots=600)
    words = f"data.root={folder} basis=Z output=run validation.shots=50"
    assert run_smd(capsys, "train", "experiment=sycamore", *words.split(), *BRIEF)[0] == 0
    best = "run/best.safetensors"
    assert_refused(capsys, "trained on 300 of", *evaluation(best, events[::2], flips[::2]))
    assert run_smd(capsys, *evaluation(best, events[1::2], flips[1::2]))[0] == 0
