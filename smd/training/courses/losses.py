"""What a run minimises. Each loss gives one part's share of the mean over a step's whole batch."""

import warnings
from dataclasses import replace
from typing import Any

import torch
from omegaconf import DictConfig
from torch import Tensor
from torch.nn import functional

from smd.kernels.batch import Defects
from smd.networks.custom.batch import UnknownErrors
from smd.networks.custom.module import CustomNetwork
from smd.networks.kernels.packing import owners
from smd.networks.mamba.batch import Rows
from smd.networks.mamba.loss import ErrorHead
from smd.training.data.batches import FlipBatch
from smd.training.data.parcels import Parcel
from smd.training.data.streams import FreshShots, Stream
from smd.training.module import Loss
from smd.training.partners import PartnerHead

_MASKED_FEATURES = 0.5


def loss_of(config: DictConfig, stream: Stream, network: object) -> Loss:
    start, masking = stream.network, stream.data.masking
    if isinstance(network, CustomNetwork) and network.has_loss:
        return OwnLoss(masking)
    if not isinstance(stream, FreshShots):  # Real shots have only their flips.
        return FlipLoss(masking)
    if not stream.partners:
        return FlipLoss(masking, stream.temperature)
    assert start.lattice is not None
    sites = len(start.lattice.layout.sites)
    head = PartnerHead(start.architecture.width, sites, config.loss.partners)
    return PartnerLoss(masking, stream.temperature, head)


def shot_losses(logits: Tensor, batch: FlipBatch, temperature: float = 1.0) -> Tensor:
    cooled = logits / temperature
    losses = functional.binary_cross_entropy_with_logits(cooled, batch.targets, reduction="none")
    return losses.mean(dim=1) * batch.weights * temperature


def masked(defects: Defects, chance: float) -> Defects:
    """With `chance`, a shot has half of its features zeroed, and half of its dense events."""
    if not chance:
        return defects
    features = defects.features
    chosen = torch.rand(defects.num_shots, device=features.device) < chance
    hidden = chosen[owners(defects.offsets, len(features)), None]
    hidden = hidden & (torch.rand_like(features) < _MASKED_FEATURES)
    if isinstance(defects, Rows):
        nowhere = defects.slices * defects.sites
        defects = replace(defects, positions=defects.positions.masked_fill(hidden[:, 0], nowhere))
    return replace(defects, features=features.masked_fill(hidden, 0))


class FlipLoss(Loss):
    """The log loss of the flips, or of a teacher's probabilities."""

    def __init__(self, masking: float = 0.0, temperature: float = 1.0) -> None:
        super().__init__()
        self.masking, self.temperature = masking, temperature

    def forward(self, network: Any, part: FlipBatch, whole: Parcel, progress: float) -> Tensor:
        logits = network(masked(part.defects, self.masking), part.prefixes)
        return shot_losses(logits, part, self.temperature).sum() / whole.num_shots


class OwnLoss(FlipLoss):
    """That of a model of one's own, unless it needs errors that these shots do not have."""

    lacks_errors = False

    def forward(self, network: Any, part: FlipBatch, whole: Parcel, progress: float) -> Tensor:
        if not self.lacks_errors:
            rows, share = masked(part.defects, self.masking), len(part.targets) / whole.num_shots
            try:
                return share * network.loss(rows, part.targets, part.labels.get("errors"))
            except UnknownErrors:
                self.lacks_errors = True
                warnings.warn(
                    f"{network.name}.loss reads batch.errors, which real shots, device_noise and "
                    "teacher.file do not have. This stage trains on the log loss of the flips.",
                    stacklevel=1,
                )
        return super().forward(network, part, whole, progress)


class ErrorLoss(FlipLoss):
    """That of the flips, and that of a head which names the errors at each defect."""

    def __init__(self, masking: float, temperature: float, head: ErrorHead) -> None:
        super().__init__(masking, temperature)
        self.head = head

    def forward(self, network: Any, part: FlipBatch, whole: Parcel, progress: float) -> Tensor:
        defects = masked(part.defects, self.masking)
        hidden = network.encode(defects)
        logits = network.read_out(hidden, defects, part.prefixes)
        flips = shot_losses(logits, part, self.temperature).sum()
        own = self.head.loss(hidden, part.labels, progress)
        return flips / whole.num_shots + own / whole.num_defects


class PartnerLoss(FlipLoss):
    """That, and the loss of a head that names each defect's partner."""

    def __init__(self, masking: float, temperature: float, head: PartnerHead) -> None:
        super().__init__(masking, temperature)
        self.head = head

    def forward(self, network: Any, part: FlipBatch, whole: Parcel, progress: float) -> Tensor:
        defects = masked(part.defects, self.masking)
        hidden = network.encode(defects)
        flips = shot_losses(
            network.read_out(hidden, defects, part.prefixes), part, self.temperature
        ).sum()
        partners = self.head(hidden, part.labels["partners"], progress)
        return flips / whole.num_shots + partners / whole.num_defects
