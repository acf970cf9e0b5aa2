"""One training step."""

import copy
import math
from dataclasses import replace
from typing import Any

import torch
from lightning import LightningModule
from omegaconf import DictConfig
from torch import Tensor
from torch.nn import functional
from torch.utils.data import DataLoader

from smd.kernels.batch import Defects
from smd.kernels.packing import owners
from smd.model.network import Network
from smd.training.batches import Batch
from smd.training.clock import Clock
from smd.training.optimizers import SCHEDULES, make_optimizer
from smd.training.streams import Stream

_MASKED_FEATURES = 0.5
_REFERENCE_DETECTORS = 8 * 25  # Distance 3 at 25 rounds trains at the plain learning rate.


def shot_losses(logits: Tensor, batch: Batch) -> Tensor:
    losses = functional.binary_cross_entropy_with_logits(logits, batch.targets, reduction="none")
    return losses.mean(dim=1) * batch.weights


def masked(defects: Defects, chance: float) -> Defects:
    """With `chance`, a shot has half of its features zeroed."""
    features = defects.features
    chosen = torch.rand(defects.num_shots, device=features.device) < chance
    hidden = chosen[owners(defects.offsets, len(features)), None]
    hidden = hidden & (torch.rand_like(features) < _MASKED_FEATURES)
    return replace(defects, features=features.masked_fill(hidden, 0))


class DecoderModule(LightningModule):
    def __init__(self, network: Network, stream: Stream, clock: Clock, optimizer: DictConfig):
        super().__init__()
        self.network, self.stream, self.clock, self.settings = network, stream, clock, optimizer
        self.average = None
        if optimizer.ema_decay is not None:
            self.average = copy.deepcopy(network).requires_grad_(False)

    @property
    def published(self) -> Network:
        """The weights that are validated and saved."""
        return self.network if self.average is None else self.average

    def configure_optimizers(self) -> torch.optim.Optimizer:
        return make_optimizer(self.network, self.settings)

    def train_dataloader(self) -> DataLoader[Batch]:
        self.stream.rank, self.stream.ranks = self.global_rank, self.trainer.world_size
        self.stream.first_step = self.clock.steps
        return DataLoader(
            self.stream,
            batch_size=None,
            num_workers=self.stream.data.workers,
            pin_memory=self.device.type == "cuda",
        )

    def transfer_batch_to_device(self, batch: Batch, device: torch.device, index: int) -> Batch:
        if device.type == "cpu":
            return batch
        return batch.map(lambda tensor: tensor.to(device, non_blocking=True))

    def on_train_batch_start(self, batch: Batch, index: int) -> None:
        settings, step = self.settings, self.clock.steps
        factor = min(1, (step + 1) / max(1, settings.warmup_steps))
        factor *= SCHEDULES[settings.schedule](self.clock.progress)
        # Every rank has shots of the same length at a step, so all find the same rate.
        if settings.length_cap is not None:
            factor *= min(settings.length_cap, math.sqrt(batch.detectors / _REFERENCE_DETECTORS))
        for group in self.trainer.optimizers[0].param_groups:
            group["lr"] = group["peak_lr"] * factor
        if self.stream.data.masking or self.network.architecture.dropout:
            torch.manual_seed(hash((self.stream.seed, self.global_rank, step)) % 2**63)

    def training_step(self, batch: Batch, index: int) -> Tensor:
        masking = self.stream.data.masking
        logits = self.network(masked(batch.defects, masking) if masking else batch.defects)
        return shot_losses(logits, batch).mean()

    def configure_gradient_clipping(
        self,
        optimizer: torch.optim.Optimizer,
        gradient_clip_val: float | None = None,
        gradient_clip_algorithm: str | None = None,
    ) -> None:
        # Lightning refuses to clip for a fused optimizer in bf16, though no gradient is scaled.
        if gradient_clip_val:
            torch.nn.utils.clip_grad_norm_(self.network.parameters(), gradient_clip_val)

    def optimizer_step(self, *args: Any, **kwargs: Any) -> None:
        super().optimizer_step(*args, **kwargs)
        if self.average is not None:
            # A young average forgets faster, or it would hold the random start for long.
            decay = min(self.settings.ema_decay, (1 + self.clock.steps) / (10 + self.clock.steps))
            with torch.no_grad():
                averages, current = list(self.average.parameters()), list(self.network.parameters())
                torch._foreach_lerp_(list[Tensor](averages), list[Tensor](current), 1 - decay)
