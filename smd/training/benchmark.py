"""Checks and times the training step of a config on each back end."""

import itertools
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import torch
from omegaconf import DictConfig
from torch import Tensor, nn

from smd.model.architecture import Architecture
from smd.model.network import Network
from smd.training.batches import Batch
from smd.training.fit import tune_process
from smd.training.module import shot_losses
from smd.training.optimizers import MATRICES, make_optimizer
from smd.training.run_folder import resolved
from smd.training.sources import load_sources
from smd.training.streams import FreshShots
from smd.training.warm_start import starting_point

TOLERANCE = 1e-3
_REPEATS = 3
_ENOUGH_SECONDS = 1.0


@dataclass
class StepBenchmark:
    config: DictConfig
    device: torch.device
    num_batches: int

    def __post_init__(self) -> None:
        tune_process(self.config.threads)
        sources = load_sources(self.config)
        self.start = starting_point(sources, Architecture(**resolved(self.config.model)), None, {})
        stream = FreshShots(self.start, self.config.data, self.config.seed, sources.training)
        for source in sources.training:
            stream.reader(source)
        began = time.perf_counter()
        batches = list(itertools.islice(stream, stream.block_size))
        defects = sum(batch.defects.num_defects for batch in batches)
        self.batches = [
            batch.map(lambda tensor: tensor.to(self.device))
            for batch in batches[: self.num_batches]
        ]
        self.defects = sum(batch.defects.num_defects for batch in self.batches) / len(self.batches)
        self.input_seconds = (time.perf_counter() - began) * self.defects / defects

    def network(self, backend: str) -> Network:
        network = Network.from_checkpoint(self.start, backend).to(self.device)
        network.kernels(self.device)
        return network

    def distance_from_twin(self, backend: str) -> float:
        """The largest relative difference of the logits or of the gradient."""
        twin, fast = (_outputs(self.network(name), self.batches[0]) for name in ("torch", backend))
        return max(float((a - b).norm() / a.norm()) for a, b in zip(twin, fast, strict=True))

    def step_seconds(self, network: nn.Module) -> float:
        """Of one step: forward, backward, clipping and the optimizer."""
        optimizer = make_optimizer(network.train(), self.config.optimizer)

        def step(batch: Batch) -> None:
            optimizer.zero_grad()
            shot_losses(network(batch.defects), batch).mean().backward()
            nn.utils.clip_grad_norm_(network.parameters(), 1.0, foreach=True)
            optimizer.step()

        seconds = defects = 0.0
        for batch in self.batches:
            seconds += self._least_seconds(partial(step, batch))
            defects += batch.defects.num_defects
            if seconds > _ENOUGH_SECONDS:
                break
        return seconds * self.defects / defects

    def matrix_product_seconds(self) -> float:
        """Of a step's large matrix products alone (three for each weight), by torch.mm."""
        products = []
        for name, weight in self.network("torch").state_dict().items():
            if name.endswith(MATRICES):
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


def _outputs(network: Network, batch: Batch) -> tuple[Tensor, Tensor]:
    # Some weights start at zero, which would hide errors in all that lies behind them.
    generator = torch.Generator().manual_seed(0)
    with torch.no_grad():
        for parameter in network.parameters():
            parameter.add_(0.02 * torch.randn(parameter.shape, generator=generator).to(parameter))
    logits = network(batch.defects)
    slopes = torch.autograd.grad(shot_losses(logits, batch).mean(), list(network.parameters()))
    return logits.detach(), torch.cat([slope.flatten() for slope in slopes])
