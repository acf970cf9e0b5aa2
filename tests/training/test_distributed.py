"""Two CPU processes under DDP, and sweeps."""

import multiprocessing
import os
import socket
import sys
from pathlib import Path

import hydra
import pytest
import torch
from evaluation_helpers import write_sycamore_folder
from forking import fork_ranks, forked_command
from gpu_helpers import NEEDS_GPU
from omegaconf import OmegaConf
from rank_recorder import RECORD_RANKS, steps_of
from training_runs import QUICK, SHORT_SHOTS

from smd.cli.main import main
from smd.model.checkpoint import Checkpoint
from smd.training.run.state import read_state

SMALL = [*QUICK, *SHORT_SHOTS]
TWO_RANKS = ["trainer.devices=2", RECORD_RANKS]


@pytest.fixture(autouse=True)
def on_this_machine(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("GLOO_SOCKET_IFNAME", "NCCL_SOCKET_IFNAME"):
        monkeypatch.setenv(name, "lo" if sys.platform == "linux" else "lo0")
    monkeypatch.setenv("PYTHONPATH", str(Path(__file__).parents[1]), prepend=os.pathsep)
    for name in [name for name in os.environ if name.startswith("SLURM_")]:
        monkeypatch.delenv(name)


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def assert_in_step(first, second):
    """Other shots of the same length, and the same weights after every step."""
    for one, other in zip(first, second, strict=True):
        assert one["shots"] != other["shots"]
        assert (one["detectors"], one["weights"]) == (other["detectors"], other["weights"])
    assert len({row["weights"] for row in first}) > 1


def test_two_ranks_train_fail_resume_and_never_overwrite(tmp_path, monkeypatch, capfd):
    fork_ranks(monkeypatch)
    settings = "optimizer.length_cap=2", "trainer.max_steps=12", "trainer.precision=bf16-mixed"
    settings += ("data.part_defects=25",)  # So that ranks differ in their number of parts.
    monkeypatch.setenv("FAIL_AT", "rank 1 step 9")
    assert main(["train", *SMALL, *TWO_RANKS, *settings]) == 1
    errors = capfd.readouterr().err
    assert errors.endswith("smd train: error: No space left on device\n")
    assert "Traceback" not in errors and errors.count("Kernels: cpu, on 2 × cpu") == 1
    assert not multiprocessing.active_children()
    (folder,) = (tmp_path / "runs").iterdir()
    first, second = steps_of(folder, 0)[:8], steps_of(folder, 1)
    assert_in_step(first, second)
    assert {row["detectors"] for row in first} == {24, 48}
    # Nothing but gradients travels in an ordinary step.
    assert len({row["broadcasts"] for row in first[:5]}) == 1

    before = contents(folder)
    assert main(["train", *SMALL, *TWO_RANKS, f"output={folder}"]) == 1
    assert "never overwritten" in capfd.readouterr().err
    assert contents(folder) == before

    monkeypatch.delenv("FAIL_AT")
    assert main(["train", f"output={folder}", "resume=true", RECORD_RANKS]) == 0
    assert capfd.readouterr().out.count("The best weights are in") == 1
    resumed = [steps_of(folder, rank)[-6:] for rank in (0, 1)]
    assert_in_step(*resumed)
    # The state is from step 6, so steps 7 and 8 ran twice.
    for again, earlier in zip(resumed[1][:2], second[6:], strict=True):
        assert again | {"broadcasts": 0} == earlier | {"broadcasts": 0}
    assert read_state(folder / "state.ckpt")["callbacks"]["Clock"]["shots"] == 12 * 2 * 16


def test_both_stages_on_device_data_in_a_sweep(tmp_path, monkeypatch):
    fork_ranks(monkeypatch)
    root, _, _ = write_sycamore_folder(tmp_path, rounds=5, shots=10_000, basis="X")
    data = (
        f"data.root={root}",
        "finetune.epochs=1",
        "data.batch_size=1000",
        "data.batch_defects=null",
    )
    quick = [word for word in QUICK if not word.startswith("data.batch_size")]
    assert (
        main(["train", "-m", "experiment=sycamore", *quick, *TWO_RANKS, *data, "output=out"]) == 0
    )
    for stage in (tmp_path / "out/0/pretraining", tmp_path / "out/0"):
        assert_in_step(steps_of(stage, 0), steps_of(stage, 1))
        provenance = Checkpoint.load(stage / "best.safetensors").provenance
        assert provenance.seen_shots and provenance.corner == (1, 3)
    # An epoch gives each real shot to one rank: the even shots, less the tenth held out.
    rows = steps_of(tmp_path / "out/0", 0) + steps_of(tmp_path / "out/0", 1)
    assert sum(len(row["shots"]) for row in rows) == 4500


def slurm_task(rank):
    return {
        "SLURM_NTASKS": "2",
        "SLURM_NTASKS_PER_NODE": "2",
        "SLURM_PROCID": str(rank),
        "SLURM_LOCALID": str(rank),
        "SLURM_NODEID": "0",
        "MASTER_ADDR": "127.0.0.1",
    }


def test_ranks_that_slurm_started(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as unused:
        port = {"MASTER_PORT": str(unused.getsockname()[1])}
    command = ["train", *SMALL, *TWO_RANKS, "output=out"]
    with (
        forked_command(*command, **slurm_task(0), **port) as first,
        forked_command(*command, **slurm_task(1), **port) as second,
    ):
        for task in first, second:
            task.join(timeout=600)
            assert task.exitcode == 0
    assert_in_step(steps_of(tmp_path / "out", 0), steps_of(tmp_path / "out", 1))


@pytest.mark.parametrize(
    ("override", "environment", "message"),
    [
        ("trainer.devices=2", slurm_task(0), "output="),
        ("trainer.num_nodes=2 output=out", {}, "NODE_RANK"),
        ("trainer.devices=0", {}, "trainer settings"),
        ("trainer.precision=16-mixed", {}, "bf16-mixed"),
        ("backend=mamba_ssm", {}, "needs a cuda device"),
    ],
)
def test_wrong_hardware_gets_one_line_and_no_folder(
    tmp_path, monkeypatch, capsys, override, environment, message
):
    for name, value in environment.items():
        monkeypatch.setenv(name, value)
    assert main(["train", *SMALL, *override.split()]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert not list(tmp_path.iterdir())


def test_a_requeued_slurm_job_resumes(tmp_path, monkeypatch):
    monkeypatch.setenv("SLURM_NTASKS", "1")
    assert main(["train", *SMALL, "output=out"]) == 0
    monkeypatch.setenv("SLURM_RESTART_COUNT", "1")
    assert main(["train", *SMALL, "output=out", "trainer.max_steps=8"]) == 0
    assert read_state(tmp_path / "out/state.ckpt")["global_step"] == 8


def test_a_sweep_is_never_overwritten(tmp_path, capsys):
    sweep = ["train", "-m", *SMALL, "output=a sweep,1"]
    assert main([*sweep, "sead=0,1"]) == 1
    assert main([*sweep, "seed=0,1"]) == 0
    folder = tmp_path / "a sweep,1"
    assert [OmegaConf.load(folder / f"{job}/config.yaml").seed for job in (0, 1)] == [0, 1]
    before = contents(folder)
    capsys.readouterr()
    for again, message in [
        (["seed=0,1"], "never overwritten"),
        (["seed=2,3,4"], "never overwritten"),
        (["seed=2,3", "resume=true"], "other overrides"),
        (["seed=0,1", "resume=true", f"output={folder / '0'}"], "never overwritten"),
    ]:
        assert main([*sweep, *again]) == 1
        assert message in capsys.readouterr().err
        assert contents(folder) == before
    (folder / "1/state.ckpt").unlink()
    assert main([*sweep, "seed=0,1", "resume=true"]) == 0
    for finished in (folder / "0/best.safetensors", folder / "0/state.ckpt"):
        assert finished.read_bytes() == before[finished]
    assert read_state(folder / "1/state.ckpt")["global_step"] == 6


@pytest.mark.slow
def test_a_sweep_through_submitit(tmp_path):
    assert main(["train", "-m", "hydra/launcher=submitit_local", *SMALL, "seed=7"]) == 0
    (folder,) = (tmp_path / "runs").iterdir()
    (recipe,) = Checkpoint.load(folder / "0/best.safetensors").provenance.recipes
    assert recipe["seed"] == 7


def test_the_slurm_launcher_asks_for_a_task_and_a_gpu_for_each_device():
    settings = ["hydra/launcher=slurm", "trainer=gpu", "trainer.devices=4", "trainer.num_nodes=2"]
    with hydra.initialize_config_module("smd.configs", version_base="1.3"):
        launcher = hydra.compose("train", settings, return_hydra_config=True).hydra.launcher
    assert launcher._target_.endswith("SlurmLauncher")
    assert (launcher.nodes, launcher.tasks_per_node, launcher.gpus_per_node) == (2, 4, 4)


@pytest.mark.parametrize("budget", ["cpu", "paper"])
@pytest.mark.parametrize("devices", [pytest.param(count, marks=NEEDS_GPU) for count in (1, 2)])
def test_training_on_gpus(tmp_path, devices, budget):
    if torch.cuda.device_count() < devices:
        pytest.skip("there are too few CUDA devices")
    settings = [word for word in SMALL if "accelerator" not in word]
    settings += ["trainer=gpu", f"budget={budget}", f"trainer.devices={devices}", "output=out"]
    assert main(["train", *settings]) == 0
    assert main(["train", "output=out", "resume=true", "trainer.max_steps=8"]) == 0
    assert read_state(tmp_path / "out/state.ckpt")["global_step"] == 8
