import csv
import errno
import random
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import torch
from evaluation_helpers import write_sycamore_folder
from forking import forked_command
from networks import defects_of, dem_for, memory, sample
from omegaconf import OmegaConf
from torch.utils.data import get_worker_info
from training_runs import QUICK, SHORT_SHOTS, quick_run

import smd
from smd.cli.main import main
from smd.data.devices import find_experiments
from smd.model.checkpoint import Checkpoint
from smd.model.store import shipped
from smd.networks.kinds import network_of
from smd.training.config.compose import compose_config
from smd.training.config.settings import check_settings, resolved
from smd.training.courses.warm_start import config_of
from smd.training.data.streams import Stream
from smd.training.optimizers import Lion, _orthogonalised
from smd.training.run.run_folder import claimed
from smd.training.run.state import read_state

CONFIGS = Path(__file__).parents[2] / "configs"
BUDGETS = ["cpu", "paper"]


def failures(name, circuit, **options):
    events, flips = sample(circuit, 20_000, seed=5)
    decoder = smd.make_decoder(name, dem_for(circuit), **options)
    return (decoder.decode_batch(events) != flips).any(axis=1).sum()


@pytest.mark.parametrize(
    "group", ["model", "optimizer", "logger", "teacher", "trainer", "callbacks"]
)
def test_every_config_composes(group):
    for path in CONFIGS.glob(f"{group}/*.yaml"):
        own = ["model._target_=mine.Mine"] * (path.stem == "custom")
        config = compose_config([f"{group}={path.stem}", *own])
        check_settings(config)
        if {"_target_", "kind"} & (model := resolved(config)["model"]).keys():
            continue
        tables = "lattice" if model["tables"] == "auto" else model["tables"]
        assert config_of(model | {"tables": tables}).width >= 16


def test_a_short_run_beats_matching_on_longer_shots(tmp_path):
    sizes = "model.width=32", "model.layers=2", "data.batch_size=256", "validation.shots=5000"
    best = quick_run(tmp_path, "trainer.max_steps=300", *sizes)
    circuit = memory(rounds=15, p=0.003)
    assert failures("neural", circuit, checkpoint=best) < 0.93 * failures("matching", circuit)
    rows = list(csv.DictReader(next(tmp_path.glob("logs/*/metrics.csv")).read_text().splitlines()))
    rows = [row for row in rows if row["validation_loss"]]
    assert [row["step"] for row in rows] == ["0", "150", "300"]
    assert float(rows[-1]["validation_loss"]) < float(rows[0]["validation_loss"])
    assert {"matching_error", "correlated_error"} <= set(rows[0])


@pytest.mark.parametrize("budget", BUDGETS)
@pytest.mark.parametrize("experiment", ["si1000", "uniform", "depolarizing"])
def test_each_experiment_trains_at_each_budget(tmp_path, experiment, budget):
    data = SHORT_SHOTS if experiment == "si1000" else []
    best = quick_run(tmp_path, f"experiment={experiment}", f"budget={budget}", data=data)
    assert Checkpoint.load(best).architecture.scan == (budget == "paper")
    assert read_state(tmp_path / "state.ckpt")["global_step"] == 6


@pytest.mark.parametrize("budget", BUDGETS)
def test_fine_tuning_records_the_shots_it_saw(tmp_path, tmp_path_factory, budget):
    root, _, _ = write_sycamore_folder(tmp_path_factory.mktemp("device"), shots=10_000, basis="X")
    settings = f"data.root='{root}'", "finetune.epochs=1", "data.batch_size=2000"
    best = quick_run(tmp_path, "experiment=sycamore", f"budget={budget}", *settings, data=[])
    (experiment,) = find_experiments(root)
    split, trained = ("50/50", 4995) if budget == "paper" else ("even", 4500)
    for path in (best, tmp_path / "pretraining" / "best.safetensors"):
        assert Checkpoint.load(path).provenance.seen_shots == ((experiment.fingerprint, split),)
    assert read_state(tmp_path / "state.ckpt")["callbacks"]["Clock"]["shots"] == trained
    scoring = ["evaluate", "--data", str(root), "--checkpoint", str(best), "--max_shots", "500"]
    assert main([*scoring, "--split", split]) == 0
    assert main([*scoring, "--split", "none"]) == 1


@pytest.mark.parametrize("suffix", [".stim", ".dem"])
def test_a_users_file_trains_whatever_its_name(tmp_path, suffix):
    circuit = memory(code="color", rounds=30)
    path = tmp_path / f"my circuit's r=30,d=3 ${{x}}{suffix}"
    path.write_bytes(str(circuit if suffix == ".stim" else dem_for(circuit)).encode("utf-16"))
    output = tmp_path / "run a=1,b ${y}"
    assert main(["train", *QUICK, f"circuit={path}", f"output={output}"]) == 0
    assert Checkpoint.load(output / "best.safetensors").provenance.rounds[1] < 15
    assert failures("neural", circuit, checkpoint=output / "best.safetensors") < 20_000
    assert main(["train", f"output={output}", "resume=true", "trainer.max_steps=8"]) == 0
    assert read_state(output / "state.ckpt")["global_step"] == 8


@pytest.mark.parametrize("kind", ["budget=cpu", "budget=paper", "teacher=beam"])
def test_a_killed_run_ends_as_an_unbroken_one(tmp_path, kind):
    settings = [kind, "trainer.max_steps=80", "data.curriculum=[[0,3],[64,6]]"]
    quick_run(tmp_path / "whole", *settings)
    folder = tmp_path / "killed"
    settings += [f"teacher.file={tmp_path / 'labels.db'}"] * kind.startswith("teacher")
    arguments = [*QUICK, *SHORT_SHOTS, *settings, "validation.save_seconds=0", f"output={folder}"]
    with forked_command("train", *arguments) as process:
        while not (folder / "state.ckpt").exists() and process.is_alive():
            time.sleep(0.02)
        time.sleep(random.uniform(0, 0.3))
    assert 0 < read_state(folder / "state.ckpt")["global_step"] < 80
    assert main(["train", f"output={folder}", "resume=true"]) == 0
    whole, resumed = (read_state(tmp_path / name / "state.ckpt") for name in ("whole", "killed"))
    torch.testing.assert_close(resumed["state_dict"], whole["state_dict"], atol=1e-6, rtol=0)
    assert not list(folder.glob(".*"))


def test_a_time_budget_ends_the_run(tmp_path):
    quick_run(tmp_path, "trainer.max_steps=null", "trainer.max_time=00:00:00:01")
    assert read_state(tmp_path / "state.ckpt")["callbacks"]["Clock"]["seconds"] >= 1


def test_a_warm_start_is_ahead_on_other_layouts(tmp_path):
    sizes = "model.width=32", "data.batch_size=256", "validation.shots=2000"
    sizes += "model.tables=lattice", "validation.checks=1"
    init = quick_run(tmp_path / "first", "trainer.max_steps=200", *sizes)
    for change in ("data.p=0.003", "basis=X", "distance=5"):
        losses = []
        for start in (init, "null"):
            folder = tmp_path / f"{change}_{len(losses)}"
            settings = "trainer.max_steps=20", "seed=1", f"init={start}", change
            quick_run(folder, *sizes, *settings)
            losses.append(read_state(folder / "state.ckpt")["callbacks"]["Supervisor"]["best_loss"])
        assert losses[0] < losses[1]
    shots = Checkpoint.load(tmp_path / "data.p=0.003_0" / "best.safetensors").provenance.shots_seen
    assert shots >= Checkpoint.load(init).provenance.shots_seen
    with pytest.raises(ValueError, match=r"Add: model\.width=32"):
        quick_run(tmp_path / "narrow", f"init={init}")


@pytest.mark.slow
def test_wandb_logs_offline(tmp_path):
    settings = *QUICK, *SHORT_SHOTS, "logger=wandb", "logger.offline=true", f"output={tmp_path}"
    environment = {
        "WANDB_ERROR_REPORTING": "false",
        "WANDB_MODE": "offline",
        "HOME": str(tmp_path.parent),
    }
    subprocess.run([sys.executable, "-m", "smd", "train", *settings], check=True, env=environment)
    assert b"validation_loss" in next(tmp_path.glob("wandb/offline-run-*/*.wandb")).read_bytes()


def test_a_loss_that_is_not_finite_replaces_no_checkpoint(tmp_path, monkeypatch):
    quick_run(tmp_path)
    before = {path: path.read_bytes() for path in tmp_path.glob("*.*") if path.suffix != ".yaml"}
    monkeypatch.setattr(
        "smd.training.courses.losses.shot_losses", lambda logits, *_: logits * np.nan
    )
    with pytest.raises(ValueError, match="no longer finite"):
        quick_run(tmp_path, "resume=true", "trainer.max_steps=12")
    assert {path: path.read_bytes() for path in before} == before


def test_a_full_disk_replaces_no_checkpoint(tmp_path, monkeypatch):
    quick_run(tmp_path)
    before = {path: path.read_bytes() for path in tmp_path.glob("*.*") if path.suffix != ".yaml"}

    def write_half(path, content):
        with path.open("wb") as file:
            file.write(content[: len(content) // 2])
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", write_half)
    with pytest.raises(OSError, match="No space"):
        quick_run(tmp_path, "resume=true", "trainer.max_steps=12")
    assert {path: path.read_bytes() for path in before} == before
    assert not list(tmp_path.glob(".*"))


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ("data.p=0", "noise in it"),
        ("circuit=missing.stim", "missing.stim"),
        ("modle.width=3", "modle.width"),
        ("model.readout=best", "model.readout must be"),
        ("data.batch_size=0", "data.batch_size must be"),
        ("trainer.max_time=5", "DD:HH:MM:SS"),
        ("trainer.max_steps=null", "needs an end"),
        ("optimizer.name=sgd", "optimizer.name"),
        ("optimizer.schedule=step", "optimizer.schedule"),
        ("backend=fast", "backend must be"),
        ("experiment=sycamore", "data.root"),
        ("experiment=nothing", "nothing"),
        ("init=missing.safetensors", "no checkpoint file"),
        ("teacher=tesseract teacher.decoder=matching", "soft=false"),
    ],
)
def test_a_wrong_setting_gets_one_line_and_no_folder(tmp_path, capsys, overrides, message):
    assert main(["train", *QUICK, *overrides.split(), f"output={tmp_path / 'run'}"]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert not list(tmp_path.iterdir())


def test_a_run_is_never_overwritten(tmp_path, capsys):
    best = quick_run(tmp_path)
    before = best.read_bytes()
    again = ["train", *QUICK, *SHORT_SHOTS, f"output={tmp_path}"]
    assert main(again) == 1
    assert "resume=true" in capsys.readouterr().err
    assert main([*again, "resume=true", "distance=5"]) == 1
    assert "other settings for 'distance'" in capsys.readouterr().err
    assert main([*again, "resume=true"]) == 0
    assert best.read_bytes() == before


@pytest.mark.parametrize("key", ["_target_", "name._target_"])
def test_a_stored_config_cannot_choose_code_to_run(tmp_path, capsys, key):
    quick_run(tmp_path)
    stored = OmegaConf.load(tmp_path / "config.yaml")
    OmegaConf.update(stored, f"logger.{key}", "builtins.print")
    OmegaConf.save(stored, tmp_path / "config.yaml")
    resume = ["train", f"output={tmp_path}", "resume=true", "trainer.max_steps=8"]
    assert main(resume) == 1
    assert "would run the code builtins.print" in capsys.readouterr().err
    assert main([*resume, "logger=csv"]) == 0


@pytest.mark.parametrize(
    "teacher", ["maxsat", "tesseract teacher.soft=false +teacher.options.preset=long_beam"]
)
def test_other_teachers_train(tmp_path, teacher):
    data = ["data.rounds=1", "data.p=0.001", "data.validation_rounds=1", "data.easy_share=1"]
    quick_run(tmp_path, *f"teacher={teacher}".split(), "data.batch_size=2", data=data)
    assert read_state(tmp_path / "state.ckpt")["global_step"] == 6


def test_two_runs_cannot_share_a_folder(tmp_path):
    best = quick_run(tmp_path)
    before = best.read_bytes()
    with (
        claimed(compose_config([f"output='{tmp_path}'", "resume=true"])),
        pytest.raises(ValueError, match="Another run is training"),
    ):
        quick_run(tmp_path, "resume=true", "trainer.max_steps=12")
    assert best.read_bytes() == before


def test_lion_steps_by_the_sign():
    weight = torch.nn.Parameter(torch.tensor([1.0, -2.0]))
    optimizer = Lion([{"params": [weight], "lr": 0.1, "weight_decay": 0.5}], {})
    weight.grad = torch.tensor([3.0, -1e-4])
    optimizer.step()
    torch.testing.assert_close(weight.data, torch.tensor([0.85, -1.8]))


def test_muons_update_has_singular_values_near_one():
    matrices = torch.randn(2, 48, 16, generator=torch.Generator().manual_seed(0))
    values = torch.linalg.svdvals(_orthogonalised(matrices))
    assert 0.6 < values.min() < values.max() < 1.25


def test_bench_checks_then_times_each_back_end(capsys):
    assert main(["bench", "--device", "cpu", "--batches", "1", *QUICK, *SHORT_SHOTS]) == 0
    assert "cpu: within" in capsys.readouterr().out


def test_a_run_on_a_circuit_starts_from_general_and_validates_on_all_of_it(tmp_path, monkeypatch):
    circuit, validated = smd.memory_circuit(distance=3, rounds=40, p=0.003), []
    monkeypatch.setattr(
        "smd.training.run.stages.fit", lambda *stage, title: validated.extend(stage[4].parts)
    )
    smd.train(circuit, output=tmp_path / "idle", overrides=["validation.shots=100"])
    assert [source.dem.num_detectors for source, _ in validated] == [circuit.num_detectors]
    monkeypatch.undo()
    settings = ["trainer.max_steps=3", "validation.shots=2000", "validation.checks=1"]
    tuned = Checkpoint.load(smd.train(circuit, output=tmp_path / "run", overrides=settings))
    general = shipped("general")[0]
    assert tuned.provenance.recipes[:-1] == general.provenance.recipes
    for name, weight in general.weights.items():
        np.testing.assert_allclose(tuned.weights[name], weight, atol=0.01)


def test_a_run_that_loses_to_correlated_matching_says_so(tmp_path):
    with pytest.warns(UserWarning, match="fails on .* and correlated matching on"):
        quick_run(tmp_path, "model.readout=parity", "trainer.max_steps=2", "validation.shots=2000")


def test_a_run_on_the_mix_serves_any_circuit(tmp_path):
    sizes = "data.circuits=3", "data.validation_circuits=1", "data.batch_defects=300"
    settings = "experiment=general", "trainer.max_steps=2", "validation.shots=200"
    assert main(["train", f"output={tmp_path}", *settings, *sizes]) == 0
    circuit = smd.memory_circuit(code="unrotated", distance=4, p=0.003)
    events, flips = circuit.compile_detector_sampler(seed=0).sample(2000, separate_observables=True)
    decoder = smd.make_decoder("neural", dem_for(circuit), checkpoint=tmp_path / "best.safetensors")
    assert (decoder.decode_batch(events) != flips).sum() < flips.sum() / 4


def test_the_shipped_networks_link_heads_are_alive():
    """With every ReLU shut it would still beat correlated matching, so nothing else shows this."""
    general, circuit = shipped("general")[0], memory(distance=5)
    mute = {"readout.ends": 0 * general.weights["readout.ends"]}
    defects = defects_of(general, circuit, sample(circuit, 50)[0])
    whole, muted = (
        network_of(replace(general, weights=general.weights | changed))(defects)
        for changed in ({}, mute)
    )
    assert (whole - muted).abs().mean() > 0.05


def test_core_hours_count_the_workers(tmp_path, monkeypatch):
    def slow_batch(stream, *step, plain=Stream.batch):
        began = time.process_time()
        while get_worker_info() and time.process_time() < began + 0.2:
            pass
        return plain(stream, *step)

    monkeypatch.setattr(Stream, "batch", slow_batch)
    path = quick_run(tmp_path, "data.workers=1", "validation.select=last")
    assert 3600 * Checkpoint.load(path).provenance.core_hours > 6 * 0.2
