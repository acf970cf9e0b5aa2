"""One training step, of any network under any loss."""

import copy
import math
import sys
from functools import cached_property, partial
from typing import Any

import torch
from lightning import LightningModule
from omegaconf import DictConfig
from torch import Tensor, nn
from torch.utils.data import DataLoader

from smd.training.clock import Clock
from smd.training.data.feed import loader
from smd.training.data.memory import Plan, plan_memory
from smd.training.data.parcels import Parcel
from smd.training.data.streams import Stream
from smd.training.optimizers import SCHEDULES, make_optimizer
from smd.training.replay import Replay

_REFERENCE_DETECTORS = 8 * 25  # Distance 3 at 25 rounds trains at the plain learning rate.


class Loss(nn.Module):
    """Any weights of its own train with the network, and no checkpoint holds them."""

    def forward(self, network: Any, part: Any, whole: Parcel, progress: float) -> Tensor:
        """The share of `part` in the mean over `whole`. A run's `progress` goes from 0 to 1."""
        raise NotImplementedError


def parcel_loss(network: nn.Module, loss: Loss, parcel: Parcel, progress: float = 0.0) -> Tensor:
    """The mean loss. All parts but the last have added their gradients: its backward adds the rest.

    So one part's activations live at a time, and DDP, which waits for the step to return, averages
    the gradients once.
    """
    *earlier, last = parcel.parts()
    done = []
    for part in earlier:
        share = loss(network, part, parcel, progress)
        with torch.autocast(share.device.type, enabled=False):
            share.backward()
        done.append(share.detach())
    return sum(done, loss(network, last, parcel, progress))


class DecoderModule(LightningModule):
    def __init__(
        self,
        network: Any,
        loss: Loss,
        stream: Stream,
        clock: Clock,
        optimizer: DictConfig,
        cuda_graphs: bool = False,
    ) -> None:
        super().__init__()
        self.network, self.stream, self.clock, self.settings = network, stream, clock, optimizer
        self.loss, self.average, self._wants_graphs = loss, None, cuda_graphs
        if optimizer.ema_decay is not None:
            self.average = copy.deepcopy(network).requires_grad_(False)
        # Of the last step, for the log.
        self.learning_rate, self.gradient_norm = 0.0, torch.zeros(())

    @property
    def published(self) -> Any:
        """The weights that are validated and saved."""
        return self.network if self.average is None else self.average

    @cached_property
    def memory_plan(self) -> Plan:
        sharers = 1 if self.device.type == "cuda" else self.trainer.num_devices
        bf16 = self.trainer.precision == "bf16-mixed"
        return plan_memory(self.network, self.stream, self.device, bf16=bf16, sharers=sharers)

    @cached_property
    def replay(self) -> Replay | None:
        """Only the Triton kernels on the paper's model take all their sizes from shapes."""
        if not (self._wants_graphs and self.device.type == "cuda" and self.trainer.world_size == 1):
            return None
        start = self.stream.network
        if start.kind != "mamba" or not start.architecture.reads_rows_alone:
            return None
        if self.network.kernels(self.device).name != "triton" or self.memory_plan.parts > 1:
            return None
        trained: list[Tensor] = [one for one in self.parameters() if one.requires_grad]
        return Replay(partial(parcel_loss, self.network, self.loss), trained)

    @torch.no_grad()
    def is_finite(self) -> bool:
        return bool(nn.utils.get_total_norm(list(self.parameters()), math.inf).isfinite())

    def configure_optimizers(self) -> torch.optim.Optimizer:
        return make_optimizer(self, self.settings)

    def train_dataloader(self) -> DataLoader[Parcel]:
        self.stream.rank, self.stream.ranks = self.global_rank, self.trainer.world_size
        self.stream.first_step = self.clock.steps
        on_gpu, plan = self.device.type == "cuda", self.memory_plan
        if plan.parts > 1 and self.trainer.is_global_zero:
            parts = f"{plan.parts} parts of up to {plan.part_defects:,} defects"
            print(f"Memory: the largest batch goes in {parts}", file=sys.stderr)
        return loader(
            self.stream,
            part_defects=None if self.replay else plan.part_defects,
            batch_bytes=plan.batch_bytes,
            pinned=on_gpu,
            pad=self.replay is not None,
        )

    def transfer_batch_to_device(self, batch: Parcel, device: torch.device, index: int) -> Parcel:
        return batch.to(device)

    def on_train_batch_start(self, batch: Parcel, index: int) -> None:
        settings, step = self.settings, self.clock.steps
        factor = min(1, (step + 1) / max(1, settings.warmup_steps))
        factor *= SCHEDULES[settings.schedule](self.clock.progress)
        # Every rank has shots of the same length at a step, so all find the same rate.
        if settings.length_cap is not None:
            factor *= min(settings.length_cap, math.sqrt(batch.detectors / _REFERENCE_DETECTORS))
        for group in self.trainer.optimizers[0].param_groups:
            group["lr"] = group["peak_lr"] * factor
        self.learning_rate = settings.lr * factor
        # So that a resumed run draws the same masks and dropout.
        torch.manual_seed(hash((self.stream.seed, self.global_rank, step)) % 2**63)

    def training_step(self, batch: Parcel, index: int) -> Tensor:
        if self.replay:
            return self.replay(batch, self.clock.progress)
        self.zero_grad()
        return parcel_loss(self.network, self.loss, batch, self.clock.progress)

    def backward(self, loss: Tensor, *args: Any, **kwargs: Any) -> None:
        if not self.replay:
            super().backward(loss, *args, **kwargs)

    def optimizer_zero_grad(self, *args: Any, **kwargs: Any) -> None:
        """Lightning calls this after `training_step`, where it would lose the earlier parts."""

    def configure_gradient_clipping(
        self,
        optimizer: torch.optim.Optimizer,
        gradient_clip_val: float | None = None,
        gradient_clip_algorithm: str | None = None,
    ) -> None:
        # Lightning refuses to clip for a fused optimizer in bf16, though no gradient is scaled.
        trained = list(self.network.parameters())
        slopes = [one.grad for one in trained if one.grad is not None]
        self.gradient_norm = nn.utils.get_total_norm(slopes, foreach=True)
        if gradient_clip_val:
            nn.utils.clip_grads_with_norm_(trained, gradient_clip_val, self.gradient_norm, True)

    def optimizer_step(self, *args: Any, **kwargs: Any) -> None:
        super().optimizer_step(*args, **kwargs)
        if self.average is not None:
            decay = self.settings.ema_decay
            if self.settings.ema_warmup:
                # A young average forgets faster, or it would hold the random start for long.
                decay = min(decay, (1 + self.clock.steps) / (10 + self.clock.steps))
            with torch.no_grad():
                averages, current = list(self.average.parameters()), list(self.network.parameters())
                torch._foreach_lerp_(list[Tensor](averages), list[Tensor](current), 1 - decay)
                if buffers := list(self.average.buffers()):
                    torch._foreach_copy_(buffers, list(self.network.buffers()))
