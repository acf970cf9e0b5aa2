"""What a training step must do to run well on a GPU, checked without one where that can be."""

import numpy as np
import pytest
import torch
from gpu_helpers import CUDA, assert_near, logits_and_gradient, network_and_defects
from networks import VARIANTS, dem_for, memory, random_checkpoint, sample
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves
from training_runs import quick_run

import smd
import smd.nn
from smd.model.checkpoint import Checkpoint
from smd.networks.kernels.cpu import HostSumKernels
from smd.networks.kernels.mamba_kernels import MambaKernels
from smd.networks.kernels.twin import TorchKernels
from smd.networks.mamba.module import MixerNetwork
from smd.training.benchmark import StepBenchmark
from smd.training.config.compose import compose_config
from smd.training.costs import Costs
from smd.training.courses.losses import masked, shot_losses
from smd.training.data.batches import FlipBatch
from smd.training.optimizers import make_optimizer

OPTIMIZERS = ["muon", "soap", "lion", "adamw"]


class OneDevice(TorchDispatchMode):
    """Refuses arrays on the host, since copying one to a GPU waits for it."""

    def __torch_dispatch__(self, operation, types, args=(), kwargs=None):
        out = operation(*args, **kwargs or {})
        for leaf in tree_leaves((args, kwargs, out)):
            assert not (torch.is_tensor(leaf) and leaf.is_cpu and leaf.ndim), operation
        return out


def batch_of(defects):
    targets = defects.features.new_ones(defects.num_shots, 1)
    return FlipBatch(defects, targets, targets[:, 0], 32)


def backward(network, batch):
    shot_losses(network.train()(masked(batch.defects, 0.5)), batch).mean().backward()
    torch.nn.utils.clip_grad_norm_(network.parameters(), 1.0)


@pytest.mark.parametrize("variant", ["general", "scan", "parity", "resblock"])
def test_a_step_reads_no_value_and_stays_on_its_device(variant):
    """Meta tensors hold no values, so whatever would make a GPU report to the host raises."""
    network, defects = network_and_defects(
        3, "torch", "meta", **VARIANTS[variant], layers=2, dropout=0.1
    )
    with OneDevice():
        backward(network, batch_of(defects))
        make_optimizer(network, compose_config(["optimizer=lion"]).optimizer).step()
    assert all(parameter.grad.is_meta for parameter in network.parameters())


@pytest.mark.parametrize("shots", [1, 100])
@pytest.mark.parametrize("variant", VARIANTS)
def test_bf16_stays_near_float32_and_reaches_every_weight(variant, shots):
    """DDP would wait forever for a weight with no gradient, as in a batch with no defect."""
    network, defects = network_and_defects(shots, "torch", "cpu", **VARIANTS[variant])
    half, full = (logits_and_gradient(network, defects, bf16) for bf16 in (True, False))
    assert [tensor.dtype for tensor in half] == [torch.float32] * 2
    assert_near(half, full, 0.1)


@pytest.mark.parametrize("optimizer", OPTIMIZERS)
def test_each_optimizer_trains_in_bf16(tmp_path, optimizer):
    settings = f"optimizer={optimizer}", "model.scan=true", "validation.keep_all=true"
    quick_run(tmp_path, "trainer.precision=bf16-mixed", *settings)
    early, late = (Checkpoint.load(tmp_path / f"step_{step}.safetensors") for step in (3, 6))
    assert not np.array_equal(early.weights["layers.0.gate_in"], late.weights["layers.0.gate_in"])


@pytest.mark.parametrize("optimizer", OPTIMIZERS)
@pytest.mark.parametrize("variant", ["scan", "resblock"])
@pytest.mark.parametrize("device", [CUDA])
def test_a_step_on_a_gpu_never_waits(device, variant, optimizer):
    network, defects = network_and_defects(64, "auto", "cpu", **VARIANTS[variant])
    steps = make_optimizer(network.to(device), compose_config([f"optimizer={optimizer}"]).optimizer)
    batches = [batch_of(defects).map(torch.Tensor.pin_memory)] * 3
    try:
        for pinned in batches:
            assert pinned.defects.offsets.is_pinned()
            with torch.autocast(device, torch.bfloat16):
                backward(network, pinned.map(lambda tensor: tensor.to(device, non_blocking=True)))
            steps.step()
            torch.cuda.set_sync_debug_mode("error")  # The first step probes and compiles.
    finally:
        torch.cuda.set_sync_debug_mode("default")


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize("device", [CUDA])
def test_a_gpu_decodes_as_the_cpu_does(tmp_path, device, variant):
    circuit, path = memory(), tmp_path / "weights.safetensors"
    random_checkpoint(circuit, **VARIANTS[variant]).save(path)
    events = sample(circuit, 500)[0]
    found, expected = (
        smd.make_decoder("neural", dem_for(circuit), checkpoint=path, device=name).predict_proba(
            events
        )
        for name in (device, "cpu")
    )
    np.testing.assert_allclose(found, expected, atol=5e-3)


def test_a_gpu_back_end_sums_on_the_host_and_equals_the_twin():
    network, defects = network_and_defects(20, "torch", "cpu", **VARIANTS["general"])
    expected = logits_and_gradient(network, defects)
    network._kernels[torch.device("cpu")] = HostSumKernels()
    assert_near(logits_and_gradient(network, defects), expected, 1e-3)
    assert issubclass(MambaKernels, HostSumKernels)


def test_a_steps_launches_are_few_whatever_the_shots_length():
    counts = []
    for rounds in 3, 60:
        data = f"data.rounds={rounds}", "data.validation_rounds=3", "data.p=0.003"
        config = compose_config([*data, "data.batch_defects=300", "data.easy_share=1"])
        counts.append(StepBenchmark(config, torch.device("cpu"), 1).gpu_costs()[0].launches)
    assert 100 < counts[0] == counts[1] <= 1000


def test_the_triton_kernels_move_far_fewer_than_the_twins_bytes(monkeypatch):
    sizes = "model.layers=1", "data.rounds=120", "data.p=0.005", "data.batch_size=64"
    config = compose_config(["trainer=gpu", "budget=paper", "threads=1", *sizes])
    benchmark = StepBenchmark(config, torch.device("cpu"), 1)
    fused = benchmark.gpu_costs()[0].bytes
    for name in "norm_linear", "gate", "convolution":
        monkeypatch.setattr(
            f"smd.networks.kernels.meta.MetaKernels.{name}", getattr(TorchKernels, name)
        )
    assert fused < 0.4 * benchmark.gpu_costs()[0].bytes


def test_bf16_tells_the_last_rounds_of_a_long_shot_apart():
    embedder, features = smd.nn.Embedder(32), torch.zeros(2, 13)
    features[:, 2] = torch.tensor([998, 999]) / 1000
    with torch.autocast("cpu"):
        found = embedder[0](features)
    assert found.equal(embedder[0](features)) and not found[0].equal(found[1])


@pytest.mark.parametrize("optimizer", OPTIMIZERS)
def test_an_optimizers_launches_do_not_grow_with_the_layers(optimizer):
    counts = []
    for layers in 2, 8:
        network, _ = network_and_defects(1, "torch", "cpu", **VARIANTS["resblock"], layers=layers)
        steps = make_optimizer(network, compose_config([f"optimizer={optimizer}"]).optimizer)
        for counting in [Costs() for _ in range(12)]:  # The first steps make the state.
            for parameter in network.parameters():
                parameter.grad = torch.ones_like(parameter)
            with counting:
                steps.step()
        counts.append(counting.launches)
    assert counts[0] == counts[1] < 150


def test_inference_takes_a_batch_size_and_bf16():
    circuit = smd.memory_circuit(distance=3, noise="uniform", p=0.003)
    dem, events = dem_for(circuit), sample(circuit, 300)[0]

    def chances(**options):
        decoder = smd.make_decoder("neural", dem, checkpoint="paper_uniform_d3_Z", **options)
        return decoder.predict_proba(events)

    np.testing.assert_allclose(chances(backend="torch", batch_size=7), chances(), atol=1e-4)
    assert 1e-5 < abs(chances(precision="bf16") - chances()).max() < 0.1
    for options in {"precision": "fp16"}, {"batch_size": 0}:
        with pytest.raises(ValueError, match=next(iter(options))):
            chances(**options)


def test_validation_takes_batches_several_times_a_training_batch(tmp_path, monkeypatch):
    sizes, forward = {True: [], False: []}, MixerNetwork.forward

    def record(network, defects, *prefixes):
        sizes[network.training].append(defects.num_shots)
        return forward(network, defects, *prefixes)

    monkeypatch.setattr(MixerNetwork, "forward", record)
    batches = "data.batch_size=1000", "data.batch_defects=null", "data.easy_share=1"
    quick_run(tmp_path, *batches, "trainer.max_steps=1", "validation.shots=8000")
    assert max(sizes[False]) > 3 * max(sizes[True])
