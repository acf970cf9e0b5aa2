"""A loss on each defect's last state, from the errors that made the shot.

A flip is one bit, and a parity, so it says little about what the network should look for. The head
that reads the states is used in training alone, and no checkpoint holds it.
"""

import math
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional

from smd.training.courses.losses import FlipLoss, masked, shot_losses
from smd.training.data.batches import FlipBatch
from smd.training.data.error_labels import LAGS, PARTNER_LAGS, SPANS, UNKNOWN
from smd.training.data.parcels import Parcel

_LAG_WEIGHT = 0.4
_LAST_SHARE = 0.07  # The hints lead at first, and the flips in the end.
_COUNT_SCALE, _COUNT_WEIGHT, _SPAN_WEIGHT = 4.0, 0.3, 2.0
_FLOOR = 0.02  # keeps the slope finite where a count is off by one
_PULL = 0.3  # towards the count itself, among those of its parity
_ALIGNMENT = 8  # A GPU multiplies other widths several times more slowly.


class ErrorLoss(FlipLoss):
    def __init__(
        self,
        masking: float,
        temperature: float,
        width: int,
        sites: int,
        observables: int,
        counts: bool,
    ) -> None:
        """`counts` adds what long shots need: the running count itself."""
        super().__init__(masking, temperature)
        self.counts = counts
        self.sizes = [1 + PARTNER_LAGS * sites, LAGS, *[observables] * 3]
        self.sizes.append(-sum(self.sizes) % _ALIGNMENT)
        self.head = nn.Linear(width, sum(self.sizes))
        with torch.no_grad():
            self.head.weight *= 0.1

    def forward(self, network: Any, part: FlipBatch, whole: Parcel, progress: float) -> Tensor:
        defects = masked(part.defects, self.masking)
        hidden = network.encode(defects)
        flips = shot_losses(
            network.read_out(hidden, defects, part.prefixes), part, self.temperature
        ).sum()
        answers = self.head(functional.rms_norm(hidden, hidden.shape[1:])).float()
        partner, lag, step, count, parity, _ = answers.split(self.sizes, 1)
        each: dict[str, Any] = {"reduction": "none"}
        labels = part.labels
        misses, counts = step - labels["step"], labels["count"]
        hints = (
            functional.cross_entropy(partner, labels["partner"], ignore_index=UNKNOWN, **each)
            + _LAG_WEIGHT * functional.cross_entropy(lag, labels["lag"], **each)
            + misses.square().mean(1)
        )
        if self.counts:
            far = functional.smooth_l1_loss(_COUNT_SCALE * count, counts, **each)
            spans = _span_losses(misses, labels["span"])
            hints = hints + (_COUNT_WEIGHT * far + _SPAN_WEIGHT * spans).mean(1)
        wrong = functional.binary_cross_entropy_with_logits(parity, counts % 2, **each).mean(1)
        share = torch.exp(math.log(_LAST_SHARE) * torch.as_tensor(progress))
        own = (labels["weight"] * (share * hints + wrong)).sum()
        return flips / whole.num_shots + own / whole.num_defects


def _span_losses(misses: Tensor, spans: Tensor) -> Tensor:
    """A count that is off by x between two cuts has the wrong parity with chance sin²(πx / 2)."""
    # A GPU sums along a lone axis far sooner than along one of two.
    totals = torch.stack([one.cumsum(0, dtype=torch.float64) for one in misses.unbind(1)], 1)
    totals = totals[..., None].expand_as(spans)
    rows = torch.arange(len(spans), device=spans.device)[:, None, None]
    off = (totals - totals.gather(0, rows - spans)).float()
    wrong = torch.sin(math.pi / 2 * off).square()
    losses = (_PULL * off.square() - torch.log1p(-wrong / (1 + _FLOOR))).unbind(2)
    return torch.stack([one / span for one, span in zip(losses, SPANS, strict=True)]).sum(0)
