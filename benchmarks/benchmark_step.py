"""What decoding and a training step ask of a GPU and of its host.

python benchmarks/benchmark_step.py
"""

from unittest import mock

import torch
from scipy.special import logit

import smd
from smd.networks.kernels.twin import TorchKernels
from smd.training.benchmark import StepBenchmark
from smd.training.config.compose import compose_config
from smd.training.costs import Costs
from smd.training.optimizers import make_optimizer

GENERAL = "trainer=gpu threads=1 distance=5 data.p=0.003 data.easy_share=1 data.rounds=25"
PAPER = "trainer=gpu budget=paper threads=1 distance=5 data.rounds=120 data.p=0.005"


def benchmark(overrides: str) -> StepBenchmark:
    return StepBenchmark(compose_config(overrides.split()), torch.device("cpu"), 1)


def decoding() -> None:
    """backend=torch runs on this CPU the operations that device=cuda would."""
    for distance, rounds, p in (5, 120, 0.0015), (7, 25, 0.003):
        circuit = smd.memory_circuit(distance=distance, rounds=rounds, p=p)
        dem = circuit.detector_error_model()
        shots = circuit.compile_detector_sampler(seed=0).sample(1000)
        for name in "general", "general_fast":
            compiled = smd.make_decoder("neural", dem, checkpoint=name)
            plain = smd.make_decoder("neural", dem, checkpoint=name, backend="torch", batch_size=30)
            apart = abs(logit(compiled.predict_proba(shots)) - logit(plain.predict_proba(shots)))
            differing = (compiled.decode_batch(shots) != plain.decode_batch(shots)).sum()
            print(
                f"{name}, d={distance}, {rounds} rounds: of 1,000 shots, {differing} predictions "
                f"differ, and {(apart > 0.01).sum()} logits by over 0.01 (most: {apart.max():.3f})"
            )


def training() -> None:
    for overrides in GENERAL, "trainer=gpu budget=gpu distance=5":
        costs, defects = benchmark(overrides).gpu_costs()
        print(f"{overrides}: {defects:,} defects, {costs.launches} launches, {costs.bytes:,} bytes")

    paper = benchmark(PAPER)
    costs, defects = paper.gpu_costs()
    print(f"paper, {defects:,} defects: {costs.launches:,} launches, {costs.bytes / 1e9:.1f} GB")
    twins = {name: getattr(TorchKernels, name) for name in ("norm_linear", "gate", "convolution")}
    with mock.patch.multiple("smd.networks.kernels.meta.MetaKernels", **twins):
        costs = paper.gpu_costs()[0]
    print(f"the same, unfused: {costs.launches:,} launches, {costs.bytes / 1e9:.1f} GB")

    network = paper.network("torch")
    for name in "lion", "adamw", "muon":
        optimizer = make_optimizer(network, compose_config([f"optimizer={name}"]).optimizer)
        for costs in Costs(), Costs():  # The first step makes the state.
            for parameter in network.parameters():
                parameter.grad = torch.ones_like(parameter)
            with costs:
                optimizer.step()
        print(f"paper, {name}: {costs.launches} launches")


if __name__ == "__main__":
    decoding()
    training()
