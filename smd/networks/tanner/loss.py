"""The losses of the Tanner network. Each is a log loss, in nats a shot."""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import binary_cross_entropy_with_logits, softplus

from smd.networks.tanner.batch import TannerBatch
from smd.networks.tanner.module import Opinion, TannerNetwork


class LossWeights(NamedTuple):
    """A shot has hundreds of labels of each kind, but only one of its class."""

    posterior: float = 0.1
    null: float = 0.05
    classes: float = 1.0
    escapes: float = 0.3


USUAL_WEIGHTS = LossWeights()
_USUAL_NODES = 150


def tanner_loss(network: TannerNetwork, batch: TannerBatch) -> Tensor:
    return losses(network(batch), batch)[0]


def losses(
    opinion: Opinion, batch: TannerBatch, weights: LossWeights = USUAL_WEIGHTS
) -> tuple[Tensor, dict[str, Tensor]]:
    """The weighted sum, and its parts with the shares of shots that end in a logical error."""
    parts = {
        "posterior": _posterior_loss(opinion, batch),
        "null": _null_loss(opinion, batch),
        "class": _class_loss(opinion, batch),
        "escape": _escape_loss(opinion, batch),
    }
    total = sum(weight * part for weight, part in zip(weights, parts.values(), strict=True))
    parts["wrong"] = (opinion.prices.argmin(1) != batch.true_classes).sum()
    parts["wrong_osd"] = (batch.true_classes != 0).sum()
    count = max(batch.num_shots, 1)
    return torch.as_tensor(total) / count, {
        name: one.detach() / count for name, one in parts.items()
    }


def _posterior_loss(opinion: Opinion, batch: TannerBatch) -> Tensor:
    is_known = (batch.happened >= 0).to(batch.costs.dtype)
    return binary_cross_entropy_with_logits(
        opinion.log_odds, batch.happened * is_known, is_known, reduction="sum"
    )


def _null_loss(opinion: Opinion, batch: TannerBatch) -> Tensor:
    """That the true errors are cheaper than they would be with a null vector applied."""
    steps = (opinion.costs * (1 - 2 * batch.happened)).index_select(0, batch.null_nodes)
    changes = steps.new_zeros(len(batch.null_sizes)).index_add(0, batch.null_owners, steps)
    return softplus(-changes).sum()


def _escape_loss(opinion: Opinion, batch: TannerBatch) -> Tensor:
    """Where the true errors differ from the explanation of their class: that class's entropy."""
    escapes = opinion.escapes
    return (batch.stays * softplus(escapes) + batch.leaves * softplus(-escapes)).sum()


def _class_loss(opinion: Opinion, batch: TannerBatch) -> Tensor:
    """Whether the search found the true class, and which it is. It needs only flips."""
    is_missed = (batch.true_classes < 0).to(batch.costs.dtype)
    places = batch.true_classes.clamp(min=0).long()[:, None]
    among_found = -(-opinion.prices).log_softmax(1).gather(1, places)[:, 0]
    missing = binary_cross_entropy_with_logits(opinion.misses, is_missed, reduction="none")
    # A batch holds many small shots for each large one, whose label would be drowned.
    sizes = torch.zeros_like(missing).index_add(0, batch.shots, torch.ones_like(batch.costs))
    return ((missing + among_found * (1 - is_missed)) * (sizes / _USUAL_NODES).sqrt()).sum()
