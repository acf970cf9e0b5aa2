"""Checks and times the training step of a config on each back end."""

import copy
import itertools
import resource
import sys
import time
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass
from functools import partial
from typing import Any

import torch
from omegaconf import DictConfig
from torch import Tensor, nn

from smd.nn.compiling import compile_network
from smd.nn.custom import AnyNetwork, network_of
from smd.nn.kernels.cpu import HostSumKernels
from smd.nn.network import Network
from smd.training.config.settings import check_settings
from smd.training.costs import Costs, timed_sums
from smd.training.data.batches import Batch
from smd.training.data.memory import Plan, plan_memory
from smd.training.data.parcels import Parcel, split
from smd.training.data.sources import load_sources
from smd.training.data.streams import FreshShots
from smd.training.module import parcel_loss, shot_losses
from smd.training.optimizers import MATRICES, make_optimizer
from smd.training.run.fit import tune_process
from smd.training.run.hardware import check_precision
from smd.training.run.warm_start import start_of_run

TOLERANCE = 1e-3
_REPEATS = 3
_ENOUGH_SECONDS = 1.0
_COMPARED_DEFECTS = 500  # The twin keeps every state of its scan, so a whole batch may not fit.


@dataclass
class StepBenchmark:
    config: DictConfig
    device: torch.device
    num_batches: int

    def __post_init__(self) -> None:
        check_settings(self.config)
        check_precision(self.config.trainer.precision)
        self.bf16 = self.config.trainer.precision == "bf16-mixed"
        tune_process(self.config.threads, self.config.tf32)
        torch.manual_seed(self.config.seed)
        if self.config.loss.get("count"):
            raise ValueError("smd bench does not time loss.count. Set loss.count=false.")
        sources = load_sources(self.config)
        self.start = start_of_run(self.config, sources)[0]
        stream = FreshShots(self.start, self.config.data, self.config.seed, sources.training)
        for source in sources.training:
            stream.reader(source)
        began = time.perf_counter()
        steps = list(itertools.islice(stream.steps(), stream.block_size))
        sampled = time.perf_counter()
        counts = [Parcel.of([shots.batch(stream.reader(one))]).num_defects for one, shots in steps]
        self.stream, self.steps = stream, steps[: self.num_batches]
        self.defects = sum(counts[: self.num_batches]) / len(self.steps)
        self.sampling_seconds = (sampled - began) * self.defects / sum(counts)
        self.building_seconds = (time.perf_counter() - sampled) * self.defects / sum(counts)
        self.input_seconds = self.sampling_seconds + self.building_seconds

    def _network(self, backend: str) -> AnyNetwork:
        return network_of(self.start, backend, self.config.model.get("_target_"))

    def network(self, backend: str, compiled: bool = False) -> Any:
        network = self._network(backend).to(self.device)
        if self.config.compile and compiled:
            compile_network(network, self.config.compile)
        network.kernels(self.device)
        return network

    def distance_from_twin(self, backend: str) -> float:
        """The largest relative difference of the logits or of the gradient, in float32."""
        source, shots = self.steps[0]
        few = split(shots, _COMPARED_DEFECTS)[0].batch(self.stream.reader(source))
        batch = few.map(lambda tensor: tensor.to(self.device))
        reference = self._network("torch").to(self.device)
        if (
            backend != "torch"
            and isinstance(reference, Network)
            and reference.architecture.is_general
        ):
            # The pruned sum and its twin may keep other states, which moves a gradient by 1%.
            reference.adapt_kernels = lambda _: HostSumKernels()
        twin, fast = (_outputs(one, batch) for one in (reference, self.network(backend)))
        return max(float((a - b).norm() / a.norm()) for a, b in zip(twin, fast, strict=True))

    def memory_plan(self, network: AnyNetwork) -> Plan:
        """Tries the largest batch of the curriculum's last stage, as training does."""
        return plan_memory(network.train(), self.stream, self.device, bf16=self.bf16)

    def peak_bytes(self) -> int:
        """Of the GPU since the last call, or of this process so far."""
        if self.device.type == "cuda":
            peak = torch.cuda.max_memory_allocated(self.device)
            torch.cuda.reset_peak_memory_stats(self.device)
            return peak
        unit = 1 if sys.platform == "darwin" else 1024
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit

    def step_seconds(self, network: nn.Module, part_defects: int | None = None) -> float:
        """Of one step: forward, backward, clipping and the optimizer."""
        optimizer = make_optimizer(network.train(), self.config.optimizer)

        def step(parcel: Parcel) -> None:
            optimizer.zero_grad()
            with torch.autocast(self.device.type, torch.bfloat16, enabled=self.bf16):
                loss = parcel_loss(network, parcel)
            loss.backward()
            nn.utils.clip_grad_norm_(network.parameters(), 1.0, foreach=True)
            optimizer.step(lambda: loss)  # type: ignore[arg-type,return-value]

        seconds = defects = 0.0
        for source, shots in self.steps:
            parts = [part.batch(self.stream.reader(source)) for part in split(shots, part_defects)]
            seconds += self._least_seconds(partial(step, Parcel.of(parts).to(self.device)))
            defects += sum(part.defects.num_defects for part in parts)
            if seconds > _ENOUGH_SECONDS:
                break
        return seconds * self.defects / defects

    def gpu_costs(self, backend: str = "auto") -> tuple[Costs, int]:
        """Of a step on the largest batch, in float32 and uncompiled, and that batch's defects."""
        source, shots = self.stream.largest_batch()
        batch, network = shots.batch(self.stream.reader(source)), self._network(backend).train()
        optimizer, costs = make_optimizer(network, self.config.optimizer), Costs()
        on_meta, parcel = copy.deepcopy(network).to("meta"), Parcel.of([batch])
        with costs:
            parcel_loss(
                on_meta, parcel.to(torch.device("meta")), self.config.data.masking
            ).backward()
        # Fused optimizers take no meta tensors, and only their first step makes their state.
        for counting in nullcontext(), costs:
            for parameter in network.parameters():
                parameter.grad = torch.ones_like(parameter)
            with counting:
                nn.utils.clip_grad_norm_(network.parameters(), 1.0, foreach=True)
                optimizer.step(lambda: 0.0)
        return costs, parcel.num_defects

    def host_sum_seconds(self, network: AnyNetwork, part_defects: int) -> float:
        """Of a step's pruned sum over pairings, which runs on the host whatever the device."""
        if not self.start.architecture.is_general:
            return 0.0
        defects = 0
        with timed_sums(network.kernels(self.device), self.device) as seconds:
            for source, shots in self.steps[:_REPEATS]:
                batch = split(shots, part_defects)[0].batch(self.stream.reader(source))
                with torch.autocast(self.device.type, torch.bfloat16, enabled=self.bf16):
                    network.train()(batch.defects.map(lambda tensor: tensor.to(self.device)))
                defects += batch.defects.num_defects
        return sum(seconds) * self.defects / max(1, defects)

    def matrix_product_seconds(self) -> float:
        """Of a step's large matrix products alone (three for each weight), by torch.mm."""
        products = []
        for name, weight in self.network("torch").state_dict().items():
            if name.endswith(MATRICES):
                weight = weight.bfloat16() if self.bf16 else weight
                x, y = (weight.new_ones(round(self.defects), size) for size in weight.shape[::-1])
                products += [(x, weight.t()), (y, weight), (y.t(), x)]
        return self._least_seconds(lambda: [torch.mm(a, b) for a, b in products])

    def _least_seconds(self, work: Callable[[], object]) -> float:
        times = []
        for _ in range(_REPEATS):
            began = time.perf_counter()
            work()
            if self.device.type == "cuda":
                torch.cuda.synchronize(self.device)
            times.append(time.perf_counter() - began)
        return min(times)


def _outputs(network: AnyNetwork, batch: Batch) -> tuple[Tensor, Tensor]:
    # Some weights start at zero, which would hide errors in all that lies behind them.
    generator = torch.Generator().manual_seed(0)
    with torch.no_grad():
        for parameter in network.parameters():
            parameter.add_(0.02 * torch.randn(parameter.shape, generator=generator).to(parameter))
    logits = network(batch.defects)
    trained = [parameter for parameter in network.parameters() if parameter.requires_grad]
    slopes = torch.autograd.grad(shot_losses(logits, batch).mean(), trained, materialize_grads=True)
    return logits.detach(), torch.cat([slope.flatten() for slope in slopes])
