"""Memory, signals, Slurm, wandb and resuming, on one CPU device."""

import itertools
import re
import signal
import subprocess
import sys
import warnings
from types import SimpleNamespace

import numpy as np
import pytest
import torch
from evaluation_helpers import write_sycamore_folder
from gpu_helpers import assert_near
from lightning.pytorch.utilities import rank_zero_only
from networks import VARIANTS, dem_for, memory, random_checkpoint
from omegaconf import OmegaConf
from submitit.core.job_environment import SignalHandler
from training_runs import QUICK, SHORT_SHOTS, quick_run

from smd.cli.main import main
from smd.networks.kernels import backends
from smd.networks.kernels.twin import TorchKernels
from smd.networks.kinds import network_of
from smd.networks.mamba.module import MixerNetwork
from smd.training.clock import Clock
from smd.training.config.compose import compose_config
from smd.training.courses.losses import FlipLoss
from smd.training.data import memory as planning
from smd.training.data.feed import loader
from smd.training.data.parcels import Parcel, split
from smd.training.data.sources import Source, load_sources
from smd.training.data.streams import FreshShots
from smd.training.module import parcel_loss
from smd.training.run import stages
from smd.training.run.state import read_state

SMALL = [*QUICK, *SHORT_SHOTS]
CPU = torch.device("cpu")


def network_and_stream(*overrides, **options):
    checkpoint = random_checkpoint(memory(), **options)
    sources = [Source(dem_for(circuit), circuit) for circuit in (memory(rounds=n) for n in (3, 30))]
    data = compose_config(["data.batch_size=64", "data.curriculum=[[0,3]]", *overrides]).data
    return network_of(checkpoint), FreshShots(checkpoint, data, 0, sources)


def state_of(folder):
    return read_state(folder / "state.ckpt")


def after_steps(monkeypatch, actions):
    count = Clock.on_train_batch_end

    def count_and_act(clock, *args):
        count(clock, *args)
        actions.get(clock.steps, lambda: None)()

    monkeypatch.setattr(Clock, "on_train_batch_end", count_and_act)


@pytest.mark.parametrize("variant", ["scan", "resblock"])
def test_parts_give_the_whole_batchs_loss_and_gradient(variant):
    network, stream = network_and_stream(**VARIANTS[variant])
    source, shots = stream.largest_batch()
    results = []
    for most in (None, 100, 1):
        parts = [part.batch(stream.reader(source)) for part in split(shots, most)]
        assert all(
            part.defects.num_defects <= (most or np.inf) or len(part.weights) == 1 for part in parts
        )
        network.zero_grad()
        loss = parcel_loss(network, FlipLoss(), Parcel.of(parts))
        loss.backward()
        results.append([loss, torch.cat([one.grad.flatten() for one in network.parameters()])])
    for result in results[1:]:
        assert_near(result, results[0], 1e-4)


def test_a_run_in_parts_ends_as_a_whole_one(tmp_path, capsys):
    for most in ("null", 20):
        quick_run(tmp_path / str(most), "optimizer=adamw", f"data.part_defects={most}")
    assert capsys.readouterr().err.count("parts of up to 20 defects") == 1
    whole, in_parts = (state_of(tmp_path / name)["optimizer_states"] for name in ("null", "20"))
    torch.testing.assert_close(in_parts[0]["state"], whole[0]["state"], atol=1e-6, rtol=1e-3)


def test_parts_are_sized_for_the_last_stage(monkeypatch):
    network, stream = network_and_stream(**VARIANTS["resblock"])
    whole = planning.plan_memory(network, stream, CPU, bf16=False)
    assert whole.parts == 1 and stream.largest_batch()[0] is stream.sources[-1]
    monkeypatch.setattr(planning, "device_bytes", lambda device: whole.kept_bytes)
    plan = planning.plan_memory(network, stream, CPU, bf16=False)
    assert plan.parts > 2 and plan.kept_bytes < whole.kept_bytes / 2


def test_a_part_that_runs_out_of_memory_is_halved_or_refused(monkeypatch):
    def small_device(network, batch, bf16):
        if batch.defects.num_defects > room:
            raise torch.OutOfMemoryError
        return 1

    monkeypatch.setattr(planning, "kept_bytes", small_device)
    room = 200
    assert 50 < planning.plan_memory(*network_and_stream(), CPU, bf16=False).part_defects <= 210
    with pytest.raises(ValueError, match=r"Lower data\.part_defects"):
        planning.plan_memory(*network_and_stream("data.part_defects=500"), CPU, bf16=False)
    room = -1
    with pytest.raises(ValueError, match="smaller model"):
        planning.plan_memory(*network_and_stream(), CPU, bf16=False)


def test_bench_times_the_step_of_the_runs_last_stage(monkeypatch, capsys, request):
    passes, forward, averaged = [], MixerNetwork.forward, []

    def record(network, defects, *prefixes):
        if not defects.features.is_meta:  # Those count launches.
            is_masked = (defects.features[:, 2] == 0).float().mean() > 0.3
            bf16, tf32 = torch.is_autocast_enabled("cpu"), torch.backends.cuda.matmul.allow_tf32
            passes.append((bf16, tf32, is_masked, defects.num_defects, defects.longest_shot))
        return forward(network, defects, *prefixes)

    monkeypatch.setattr(MixerNetwork, "forward", record)
    monkeypatch.setattr(torch, "_foreach_lerp_", lambda *lists: averaged.append(lists[2]))
    request.addfinalizer(lambda: setattr(torch.backends.cuda.matmul, "allow_tf32", False))
    settings = "budget=paper", "data.rounds=[3,60]", "data.curriculum=[[0,3],[999,60]]", "tf32=true"
    settings += "trainer.precision=bf16-mixed", "data.part_defects=500", "backend=cpu"
    assert main(["bench", "--batches", "2", *SMALL, *settings, "trainer.max_steps=90000"]) == 0
    printed = capsys.readouterr().out
    assert re.search(r"largest batch: \d × .* peak memory \d", printed)
    assert re.search(r"takes \d+ launches, and moves [\d.]+ GB", printed)
    assert re.search(r"the host's share of that time: \d+%", printed)
    assert re.search(r"90,000 steps in \d+:\d\d:\d\d", printed)
    # Only the comparison with the twin is in float32, and that has no TF32.
    assert [tf32 for bf16, tf32, *_ in passes if not bf16] == [False, False]
    assert max(longest for _, _, is_masked, _, longest in passes if is_masked) > 40
    assert pytest.approx(0.9) in averaged  # The moving average's first step.


def test_pinned_batches_wait_a_block_ahead_for_each_of_many_workers(monkeypatch):
    monkeypatch.setattr("smd.training.data.feed.device_bytes", lambda device: 128 << 30)
    _, stream = network_and_stream("data.workers=15")
    with warnings.catch_warnings(action="ignore"):  # This machine may have fewer cores.
        batches = loader(stream, part_defects=None, batch_bytes=6_500_000, pinned=True)
    assert batches.prefetch_factor == stream.block_size


def test_a_worker_sends_one_buffer_a_block_ahead_and_outlives_sigterm():
    _, stream = network_and_stream("data.workers=1")
    batches = loader(stream, part_defects=None, batch_bytes=1000, pinned=False)
    assert batches.prefetch_factor == stream.block_size
    parcels = iter(batches)
    for step, expected in enumerate(itertools.islice(stream, 70)):
        parcel, found, wanted = next(parcels), [], []
        parcel.parts()[0].map(found.append), expected.map(wanted.append)
        torch.testing.assert_close(found, wanted, atol=0, rtol=0)
        assert {one.untyped_storage().data_ptr() for one in found} == {parcel.buffer.data_ptr()}
        if step == 0 and sys.platform == "linux":
            subprocess.run(["sh", "-c", f"kill {parcels._workers[0].pid}"], check=True)


def test_the_gpu_trainer_has_workers_and_leaves_the_papers_batches():
    fast, paper = (compose_config(["trainer=gpu", f"budget={one}"]) for one in ("cpu", "paper"))
    assert fast.data.workers > 1 and fast.data.batch_size > 2000 and fast.trainer.devices == 1
    assert (paper.data.batch_size, paper.data.batch_defects) == (256, None)


def test_sigterm_saves_the_step_and_exits_with_143(tmp_path, monkeypatch):
    before = signal.getsignal(signal.SIGTERM)
    quick_run(tmp_path / "whole")
    after_steps(monkeypatch, {2: lambda: signal.raise_signal(signal.SIGTERM)})
    with pytest.raises(SystemExit) as stop:
        main(["train", *SMALL, f"output={tmp_path / 'cut'}"])
    assert stop.value.code == 143 and signal.getsignal(signal.SIGTERM) == before
    assert state_of(tmp_path / "cut")["global_step"] == 2
    assert main(["train", f"output={tmp_path / 'cut'}", "resume=true"]) == 0
    whole, cut = (state_of(tmp_path / name)["state_dict"] for name in ("whole", "cut"))
    torch.testing.assert_close(cut, whole, atol=1e-6, rtol=0)


def test_submitit_gets_to_queue_a_preempted_job_again(tmp_path, monkeypatch):
    queued = []
    job = SimpleNamespace(global_rank=0, _requeue=lambda _: queued.append(state_of(tmp_path)))
    task = SimpleNamespace(_timeout_min=60, _timeout_countdown=3, function=None)
    handler = SignalHandler(job, None, task)
    handlers = {signal.SIGTERM: handler.bypass, signal.SIGUSR2: handler.checkpoint_and_try_requeue}
    after_steps(
        monkeypatch,
        {
            1: lambda: signal.raise_signal(signal.SIGTERM),
            2: lambda: signal.raise_signal(signal.SIGUSR2),
        },
    )
    before = {number: signal.signal(number, one) for number, one in handlers.items()}
    try:
        with pytest.raises(SystemExit):
            quick_run(tmp_path)
    finally:
        for number, one in before.items():
            signal.signal(number, one)
    assert [state["global_step"] for state in queued] == [2]


def test_ctrl_c_stays_an_interrupt(tmp_path, monkeypatch):
    before = signal.getsignal(signal.SIGINT)
    after_steps(monkeypatch, {2: lambda: signal.default_int_handler(signal.SIGINT, None)})
    assert main(["train", *SMALL, f"output={tmp_path}"]) == 130
    assert signal.getsignal(signal.SIGINT) == before


@pytest.mark.parametrize("task", [0, 3], ids=["sbatch", "srun"])
def test_one_device_trains_alone_among_slurm_tasks(tmp_path, monkeypatch, capsys, task):
    for name, value in {"NTASKS": 8, "PROCID": task, "LOCALID": task, "NODEID": 0}.items():
        monkeypatch.setenv(f"SLURM_{name}", str(value))
    monkeypatch.setattr(rank_zero_only, "rank", task)  # As Lightning sets it on import.
    assert main(["train", *SMALL, f"output={tmp_path}"]) == 0
    assert (tmp_path / "best.safetensors").exists() and list(tmp_path.glob("logs/*/metrics.csv"))
    assert main(["train", *SMALL, f"output={tmp_path / 'two'}", "trainer.devices=2"]) == 1
    assert "--ntasks-per-node" in capsys.readouterr().err


def test_wandb_gets_a_run_for_each_folder_with_its_config(tmp_path, monkeypatch):
    import wandb

    runs = []

    def init(**options):
        config = {}
        runs.append((options["id"], options["resume"], config))
        wandb.run = SimpleNamespace(
            id=options["id"],
            config=SimpleNamespace(update=lambda values, **_: config.update(values)),
            log=lambda *_, **__: None,
            finish=lambda exit_code: setattr(wandb, "run", None),
        )
        return wandb.run

    monkeypatch.setattr(wandb, "init", init)
    monkeypatch.setattr(wandb, "run", None)
    monkeypatch.setenv("WANDB_MODE", "offline")
    assert main(["train", "-m", *SMALL, "logger=wandb", "seed=0,1", f"output={tmp_path}"]) == 0
    assert main(["train", f"output={tmp_path / '0'}", "resume=true", "trainer.max_steps=8"]) == 0
    first, second, resumed = runs
    assert first[0] != second[0] and resumed[:2] == (first[0], "allow")
    assert [config["seed"] for *_, config in runs] == [0, 1, 0]


def test_a_run_stopped_while_it_starts_resumes_with_its_own_config(tmp_path, monkeypatch, capsys):
    with monkeypatch.context() as early:
        early.setattr(stages, "load_sources", lambda _: signal.default_int_handler(2, None))
        assert main(["train", *SMALL, f"output={tmp_path}", "resume=true"]) == 130
    assert "no run to resume, so a new one starts: distance=3" in capsys.readouterr().err
    assert main(["train", f"output={tmp_path}", "resume=true"]) == 0
    assert "no run to resume" not in capsys.readouterr().err
    assert state_of(tmp_path)["global_step"] == 6


def test_batches_and_workers_change_on_resume_of_a_run_with_fewer_keys(tmp_path):
    quick_run(tmp_path)
    stored = OmegaConf.load(tmp_path / "config.yaml")
    del stored.data.part_defects
    OmegaConf.save(stored, tmp_path / "config.yaml")
    again = ["train", *SMALL, f"output={tmp_path}", "resume=true"]
    assert main([*again, "trainer.max_steps=7"]) == 0
    changes = "data.batch_size=8", "data.workers=2", "data.part_defects=20"
    assert main([*again, "trainer.max_steps=9", *changes]) == 0
    assert state_of(tmp_path)["callbacks"]["Clock"]["shots"] == 7 * 16 + 2 * 8
    assert OmegaConf.load(tmp_path / "config.yaml").data.first_workers == 0
    assert main([*again, "teacher=beam"]) == 1


def test_a_finished_run_that_gets_more_steps_is_checked_on_the_way(tmp_path):
    quick_run(tmp_path, "validation.keep_all=true")
    assert main(["train", f"output={tmp_path}", "resume=true", "trainer.max_steps=16"]) == 0
    assert {path.stem for path in tmp_path.glob("step_*")} == {f"step_{n}" for n in (3, 6, 8, 16)}


def test_other_workers_meet_other_shots():
    streams = [network_and_stream(*more)[1] for more in ([], ["+data.first_workers=4"])]
    first, second = (
        {shots.events.tobytes() for _, shots in itertools.islice(one.steps(), 64)}
        for one in streams
    )
    assert not first & second


def test_the_probe_checks_pairing_sums_and_gradients():
    class WrongSums(TorchKernels):
        def pairing_sums(self, scores, defects):
            return super().pairing_sums(scores, defects).flip(1)

    class WrongSlopes(TorchKernels):
        def selective_scan(self, x, *rest):
            return super().selective_scan(2 * x - x.detach(), *rest)

    with torch.inference_mode():
        backends._probe(TorchKernels(), CPU)
    for kernels, message in [(WrongSums, "pairing_sums gives wrong"), (WrongSlopes, "gradients")]:
        with pytest.raises(ArithmeticError, match=message):
            backends._probe(kernels(), CPU)


@pytest.mark.parametrize(("distance", "batch", "steps"), [(3, 256, 10**6), (5, 128, 4 * 10**6)])
def test_sycamore_has_the_papers_budget_at_each_distance(distance, batch, steps):
    config = compose_config(["experiment=sycamore", "budget=paper", f"distance={distance}"])
    assert (config.data.batch_size, config.trainer.max_steps) == (batch, steps)


def test_patches_are_pooled(tmp_path):
    root = tmp_path / "data"
    for patch in "3_5", "5_3", "5_7":
        write_sycamore_folder(root, basis="X", patch=patch)
    settings = "experiment=sycamore", f"data.root='{root}'", "budget=paper", "finetune.epochs=0"
    with pytest.raises(ValueError, match="pool them"):
        load_sources(compose_config([*settings, "data.patch=null"]))
    best = quick_run(tmp_path / "run", *settings, data=[])
    assert len(stages.Checkpoint.load(best).provenance.seen_shots) == 3
