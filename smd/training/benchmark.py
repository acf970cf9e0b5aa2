"""Checks each back end, and times on it the step that a run of a config would take."""

import copy
import itertools
import math
import os
import resource
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import nullcontext
from dataclasses import dataclass
from functools import partial
from typing import Any

import torch
from omegaconf import DictConfig
from torch import Tensor, nn

from smd.networks.base import Network
from smd.networks.kernels.cpu import HostSumKernels
from smd.networks.kernels.precision import without_tf32
from smd.networks.kinds import network_of
from smd.networks.pairs.module import PairsNetwork
from smd.nn.compiling import compile_network
from smd.training.clock import Clock, parse_duration
from smd.training.config.settings import check_settings, resolved
from smd.training.costs import Costs, now, timed_sums
from smd.training.courses.choice import course_of
from smd.training.courses.losses import shot_losses
from smd.training.data.batches import FlipBatch
from smd.training.data.memory import Plan, plan_memory
from smd.training.data.parcels import Parcel, split
from smd.training.data.sources import load_sources
from smd.training.module import DecoderModule, parcel_loss
from smd.training.optimizers import make_optimizer, roles_of
from smd.training.run.fit import tune_process
from smd.training.run.hardware import check_precision, make_trainer

TOLERANCE = 1e-3
_REPEATS = 3
_ENOUGH_SECONDS = 2.0
_COMPARED_DEFECTS = 500  # The twin keeps every state of its scan, so a whole batch may not fit.
_COPIED_BYTES = 1 << 28  # Far more than any cache holds.


class _TimedModule(DecoderModule):
    """Steps through its parcels, or as many as there is time for, and then times them again."""

    make_parcels: Callable[[bool], list[Parcel]]  # padded, or not
    sizes: list[float]
    seconds_a_defect: float

    def train_dataloader(self) -> Any:
        parcels, on_gpu = self.make_parcels(self.replay is not None), self.device.type == "cuda"
        return self._feed([one.pin_memory() if on_gpu else one for one in parcels])

    def _feed(self, parcels: list[Parcel]) -> Iterator[Parcel]:
        began, taken = now(self.device), []
        for parcel in parcels:
            yield parcel
            taken.append(parcel)
            if len(taken) > 1 and now(self.device) - began > _ENOUGH_SECONDS:
                break
        began = now(self.device)
        yield from taken
        defects = max(1, sum(self.sizes[: len(taken)]))
        self.seconds_a_defect = (now(self.device) - began) / defects


@dataclass
class StepBenchmark:
    """Of the curriculum's last stage. Its times are for a batch with the mean number of defects."""

    config: DictConfig
    device: torch.device
    num_batches: int

    def __post_init__(self) -> None:
        check_settings(self.config)
        check_precision(self.config.trainer.precision)
        self.bf16 = self.config.trainer.precision == "bf16-mixed"
        tune_process(self.config.threads, self.config.tf32)
        torch.manual_seed(self.config.seed)
        sources = load_sources(self.config)
        self.course = course_of(self.config)
        self.start = self.course.start(sources)[0]
        self.stream = stream = self.course.sampled(self.start, sources)
        last_stage = int(max((first for first, _ in self.config.data.curriculum), default=0))
        if not self.has_back_ends:  # Its circuits are set up on first use.
            stream.block((stream.seed, 0, 0, 0), last_stage)
        began = time.process_time()
        block = stream.block((stream.seed, 0, 0, 0), last_stage)
        self.sampling_seconds = (time.process_time() - began) / len(block)
        self.defects = sum(stream.size(shots) for _, shots in block) / len(block)
        self.steps = block[: self.num_batches]
        self._timed_defects = [stream.size(shots) for _, shots in self.steps]
        for source, shots in self.steps if self.has_back_ends else ():  # So is a teacher.
            stream.batch(source, shots[:1])
        began = time.process_time()
        self._parcels(None)
        share = self.defects / max(1, sum(self._timed_defects)) / stream.repeats
        self.building_seconds = (time.process_time() - began) * share
        self.input_seconds = self.sampling_seconds + self.building_seconds

    @property
    def has_back_ends(self) -> bool:
        """Whether its network runs on our kernels, which a batch of defects feeds."""
        return self.stream.unit == "defects"

    def _parcels(self, part_defects: int | None, pad: bool = False) -> list[Parcel]:
        return [
            Parcel.of([self.stream.batch(source, one) for one in split(shots, part_defects)], pad)
            for source, shots in self.steps
        ]

    def _network(self, backend: str) -> Network:
        dems = [source.dem for source in dict.fromkeys(self.stream.sources)]
        return network_of(self.start, backend, self.config.model.get("_target_"), dems)

    def network(self, backend: str) -> Any:
        """As a run would train it."""
        network = self.course.network(self.start, backend, self.stream.sources).to(self.device)
        network.kernels(self.device)
        return network

    def distance_from_twin(self, backend: str) -> float:
        """The largest relative difference of the logits or of the gradient, in float32."""
        source, shots = self.steps[0]
        few = split(shots, _COMPARED_DEFECTS)[0].batch(self.stream.reader(source))
        batch = few.map(lambda tensor: tensor.to(self.device))
        reference, network = (self._network(name).to(self.device) for name in ("torch", backend))
        if backend != "torch" and isinstance(reference, PairsNetwork):
            # The pruned sum and its twin may keep other states, which moves a gradient by 1%.
            reference.adapt_kernels = lambda _: HostSumKernels()
        with without_tf32():
            twin, fast = (_outputs(one, batch) for one in (reference, network))
        return max(float((a - b).norm() / a.norm()) for a, b in zip(twin, fast, strict=True))

    def memory_plan(self, network: Network) -> Plan:
        """Tries the run's largest batch, as training does."""
        return plan_memory(network, self.stream, self.device, bf16=self.bf16)

    def peak_bytes(self) -> int:
        """Of the GPU since the last call, or of this process so far."""
        if self.device.type == "cuda":
            peak = torch.cuda.max_memory_allocated(self.device)
            torch.cuda.reset_peak_memory_stats(self.device)
            return peak
        unit = 1 if sys.platform == "darwin" else 1024
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit

    def step_seconds(self, network: Any, part_defects: int | None = None) -> float:
        """Of training's own module under Lightning, on one device, with its batches waiting."""
        clock, loss = Clock(None, math.inf), self.course.loss(self.stream, network)
        settings = self.config.optimizer, self.config.cuda_graphs
        module = _TimedModule(network.train(), loss, self.stream, clock, *settings)
        if self.config.compile:
            compile_network(network, self.config.compile)
        module.make_parcels, module.sizes = (
            partial(self._parcels, part_defects),
            self._timed_defects,
        )
        options = resolved(self.config.trainer) | {"accelerator": "cpu", "devices": 1}
        if self.device.type == "cuda":
            options |= {"accelerator": "cuda", "devices": [self.device.index or 0]}
        options |= {"num_nodes": 1, "strategy": "auto", "max_steps": -1, "max_time": None}
        quiet = ("enable_checkpointing", "enable_progress_bar", "enable_model_summary", "logger")
        with warnings.catch_warnings(action="ignore"):
            trainer = make_trainer(
                options, plugins=[], callbacks=[clock], max_epochs=1, **dict.fromkeys(quiet, False)
            )
            trainer.fit(module)
        network.to(self.device)  # Lightning leaves it on the CPU.
        return module.seconds_a_defect * self.defects

    def feeding_seconds(self) -> float:
        """Between two batches, from all the workers that this machine has cores for."""
        cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
        return self.input_seconds / max(1, min(self.config.data.workers, cores - 1))

    def run_length(self, step_seconds: float) -> tuple[int, float]:
        """The steps and seconds of the run's sampled stage, if all were like those timed here."""
        trainer, feeding = self.config.trainer, self.feeding_seconds()
        pace = max(step_seconds, feeding) if self.config.data.workers else step_seconds + feeding
        most = math.inf if trainer.max_steps is None else trainer.max_steps
        steps = round(min(most, parse_duration(trainer.max_time) / pace))
        return steps, steps * pace

    def gpu_costs(self, backend: str = "auto") -> tuple[Costs, int]:
        """Of an uncompiled step on the run's largest batch, and that batch's defects."""
        parcel, costs = Parcel.of([self.stream.batch(*self.stream.largest_batch())]), Costs()
        network = self._network(backend).train()
        loss = self.course.loss(self.stream, network).to("meta")
        optimizer = make_optimizer(network, self.config.optimizer)
        on_meta, placed = copy.deepcopy(network).to("meta"), parcel.to(torch.device("meta"))
        with costs.on_meta_tensors(bf16=self.bf16):
            parcel_loss(on_meta, loss, placed).backward()
        # Fused optimizers take no meta tensors, and only their first step makes their state.
        for counting in nullcontext(), costs:
            for parameter in network.parameters():
                parameter.grad = torch.ones_like(parameter)
            with counting:
                nn.utils.clip_grad_norm_(network.parameters(), 1.0, foreach=True)
                optimizer.step(lambda: 0.0)
        return costs, parcel.num_defects

    def host_sum_seconds(self, network: Network, part_defects: int | None) -> float:
        """Of a step's pruned sum over pairings, which runs on the host whatever the device."""
        if self.start.kind != "pairs":
            return 0.0
        defects = 0
        with timed_sums(network.kernels(self.device), self.device) as seconds:
            for source, shots in itertools.islice(self.steps, _REPEATS):
                batch = split(shots, part_defects)[0].batch(self.stream.reader(source))
                with torch.autocast(self.device.type, torch.bfloat16, enabled=self.bf16):
                    network.train()(batch.defects.map(lambda tensor: tensor.to(self.device)))
                defects += batch.defects.num_defects
        return sum(seconds) * self.defects / max(1, defects)

    def matrix_product_seconds(self) -> float:
        """Of a step's large matrix products alone (three for each weight), by torch.mm."""
        products, dtype = [], torch.bfloat16 if self.bf16 else torch.float32
        for stored, role in roles_of(self._network("torch")).items():
            if role.is_matrix:
                weight, rows = stored.detach().to(self.device, dtype), round(self.defects)
                x, y = (weight.new_empty(rows, size).normal_() for size in weight.shape[::-1])
                products += [(x, weight.t()), (y, weight), (y.t(), x)]
        return self._least_seconds(lambda: [torch.mm(a, b) for a, b in products])

    def bytes_a_second(self) -> float:
        """That a large copy on the device reads and writes."""
        source, target = torch.ones(2, _COPIED_BYTES, dtype=torch.uint8, device=self.device)
        return 2 * _COPIED_BYTES / self._least_seconds(lambda: target.copy_(source))

    def _least_seconds(self, work: Callable[[], object]) -> float:
        times = []
        for _ in range(_REPEATS):
            began = now(self.device)
            work()
            times.append(now(self.device) - began)
        return min(times)


def _outputs(network: Network, batch: FlipBatch) -> tuple[Tensor, Tensor]:
    # Some weights start at zero, which would hide errors in all that lies behind them.
    generator = torch.Generator().manual_seed(0)
    with torch.no_grad():
        for parameter in network.parameters():
            parameter.add_(0.02 * torch.randn(parameter.shape, generator=generator).to(parameter))
    logits = network(batch.defects)
    trained = [parameter for parameter in network.parameters() if parameter.requires_grad]
    slopes = torch.autograd.grad(shot_losses(logits, batch).mean(), trained, materialize_grads=True)
    return logits.detach(), torch.cat([slope.flatten() for slope in slopes])
