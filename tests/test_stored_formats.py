"""Files that an earlier release wrote must open whole. Never make these samples again."""

import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import onnxruntime
import pytest
import torch
from networks import dem_for, memory

import smd
import smd.nn
from smd.cli.main import main
from smd.model.checkpoint import Checkpoint
from smd.training.data.teacher import LabelFile
from smd.training.run.state import read_state

SAMPLES = Path(__file__).parent / "samples"


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return Path(shutil.copytree(SAMPLES / "run_v1", "run_v1"))


@pytest.mark.parametrize("backend", ["auto", "torch"])
def test_a_version_1_checkpoint_gives_the_same_answers(run, backend):
    stored = np.loadtxt(run / "answers.txt")
    path = run / "best.safetensors"
    decoder = smd.make_decoder("neural", dem_for(memory()), checkpoint=path, backend=backend)
    np.testing.assert_allclose(decoder.predict_proba(stored[:, 1:])[:, 0], stored[:, 0], rtol=1e-3)
    assert Checkpoint.load(path).provenance.recipes[0]["distance"] == 3


@pytest.mark.parametrize("backend", ["auto", "torch"])
def test_a_version_2_checkpoint_gives_the_same_answers(backend):
    stored = np.loadtxt(SAMPLES / "checkpoint_v2" / "answers.txt")
    path, dem = SAMPLES / "checkpoint_v2" / "general.safetensors", dem_for(memory())
    decoder = smd.make_decoder("neural", dem, checkpoint=path, backend=backend)
    np.testing.assert_allclose(decoder.predict_proba(stored[:, 1:])[:, 0], stored[:, 0], rtol=1e-2)


def test_a_version_3_checkpoint_gives_the_same_answers():
    stored = np.loadtxt(SAMPLES / "checkpoint_v3" / "answers.txt")
    path, dem = SAMPLES / "checkpoint_v3" / "dense.safetensors", dem_for(memory())
    decoder = smd.make_decoder("neural", dem, checkpoint=path)
    np.testing.assert_allclose(decoder.predict_proba(stored[:, 1:])[:, 0], stored[:, 0], rtol=1e-3)


def test_a_version_5_checkpoint_gives_the_same_answers():
    """It has the weights of the version 1 run, in float16."""
    stored = np.loadtxt(SAMPLES / "run_v1" / "answers.txt")
    path, dem = SAMPLES / "checkpoint_v5" / "half.safetensors", dem_for(memory())
    decoder = smd.make_decoder("neural", dem, checkpoint=path)
    np.testing.assert_allclose(decoder.predict_proba(stored[:, 1:])[:, 0], stored[:, 0], rtol=1e-2)


@pytest.mark.parametrize(
    ("name", "kind", "has_lattice"),
    [
        ("run_v1/best", "mamba", True),
        ("checkpoint_v2/general", "pairs", False),
        ("checkpoint_v3/dense", "custom", True),
        ("checkpoint_v4/graph", "custom", False),
    ],
)
def test_an_old_checkpoint_gets_its_kind_and_is_saved_whole(tmp_path, name, kind, has_lattice):
    old = Checkpoint.load(SAMPLES / f"{name}.safetensors")
    old.save(tmp_path / "new")
    new = Checkpoint.load(tmp_path / "new")
    assert (new.kind, new.lattice is not None) == (kind, has_lattice)
    assert (new.architecture, new.provenance) == (old.architecture, old.provenance)
    np.testing.assert_equal(new.weights, old.weights)


def test_a_version_1_run_goes_on(run):
    assert main(["train", f"output={run}", "resume=true", "trainer.max_steps=9"]) == 0
    assert read_state(run / "state.ckpt")["callbacks"]["Clock"]["steps"] == 9


def test_a_run_of_release_0_2_goes_on(tmp_path, monkeypatch):
    """Its files are of the same versions, but its config has more keys, and its network triage."""
    monkeypatch.chdir(tmp_path)
    shutil.copytree(SAMPLES / "run_0.2", "run_0.2")
    assert main(["train", "output=run_0.2", "resume=true", "trainer.max_steps=6"]) == 0
    assert read_state("run_0.2/state.ckpt")["callbacks"]["Clock"]["steps"] == 6


def test_version_1_labels_open(run):
    with closing(sqlite3.connect(run / "labels.db")) as database:
        keys = [key for (key,) in database.execute("SELECT key FROM labels")]
    labels = [LabelFile(str(run / "labels.db")).get(key) for key in keys]
    assert [len(shots) for shots in labels] == [32] * 8
    assert all(((shots.targets > 0) & (shots.targets < 1)).all() for shots in labels)


@pytest.fixture
def counting(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return Path(shutil.copytree(SAMPLES / "counting_0.3", "counting"))


def test_a_counting_checkpoint_gives_the_same_answers_in_float32_alone(counting):
    stored, path = np.loadtxt(counting / "answers.txt"), counting / "best.safetensors"
    dem = dem_for(memory(3, 6, 0.004))
    decoder = smd.make_decoder("neural", dem, checkpoint=path)
    np.testing.assert_allclose(decoder.predict_proba(stored[:, 1:])[:, 0], stored[:, 0], rtol=0.1)
    with pytest.raises(ValueError, match="Use float32"):
        smd.make_decoder("neural", dem, checkpoint=path, precision="bf16")


@pytest.mark.slow
def test_a_counting_checkpoint_exports_and_ignores_autocast(counting):
    path = counting / "best.safetensors"
    assert main(["export", "--checkpoint", str(path), "--out", "net.onnx"]) == 0
    model = smd.nn.load_model(path).requires_grad_(False)
    batch = next(iter(smd.nn.ShotDataset(memory(3, 6, 0.004), model=model)))
    inputs = {"features": batch.features.numpy(), "mask": batch.mask.numpy()}
    logits = onnxruntime.InferenceSession("net.onnx").run(None, inputs)[0]
    np.testing.assert_allclose(logits, model(batch), atol=0.1)
    with torch.autocast("cpu"):
        np.testing.assert_allclose(logits, model(batch), atol=0.1)


def test_a_counting_run_goes_on_with_its_fixed_weights(counting, capsys):
    before = read_state(counting / "state.ckpt")["state_dict"]
    for steps in 302, 304:
        assert (
            main(["train", f"output={counting}", "resume=true", f"trainer.max_steps={steps}"]) == 0
        )
    assert "loss.count is retired" in capsys.readouterr().err
    after = read_state(counting / "state.ckpt")["state_dict"]
    moved = {name for name in before if not before[name].equal(after[name])}
    assert moved and not any("embedder" in name or "readout" in name for name in moved)
    assert Checkpoint.load(counting / "best.safetensors").is_counting
    other = "distance=5", "data.rounds=2", "data.validation_rounds=2", "output=other"
    assert main(["train", f"init={counting}/best.safetensors", *other]) == 1
    assert "set by formula" in capsys.readouterr().err
