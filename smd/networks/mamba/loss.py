"""A loss on each defect's last state, from the errors that made the shot.

A flip is one bit, and a parity, so it says little about what the network should look for. The head
that reads the states is used in training alone, and no checkpoint holds it.
"""

import math
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional

from smd.networks.mamba.error_labels import LAGS, PARTNER_LAGS, SPANS, UNKNOWN

_LAG_WEIGHT = 0.4
_LAST_SHARE = 0.07  # The hints lead at first, and the flips in the end.
_COUNT_SCALE, _COUNT_WEIGHT, _SPAN_WEIGHT = 4.0, 0.3, 2.0
_FLOOR = 0.02  # keeps the slope finite where a count is off by one
_PULL = 0.3  # towards the count itself, among those of its parity
_ALIGNMENT = 8  # A GPU multiplies other widths several times more slowly.


class ErrorHead(nn.Linear):
    def __init__(self, width: int, sites: int, observables: int, counts: bool) -> None:
        """`counts` adds what long shots need: the running count itself."""
        sizes = [1 + PARTNER_LAGS * sites, LAGS, *[observables] * 3]
        sizes.append(-sum(sizes) % _ALIGNMENT)
        super().__init__(width, sum(sizes))
        self.sizes, self.counts = sizes, counts
        with torch.no_grad():
            self.weight *= 0.1

    def loss(self, hidden: Tensor, labels: dict[str, Tensor], progress: float) -> Tensor:
        """The weighted sum over the defects, whose `labels` are those of `ErrorLabels`."""
        answers = self(functional.rms_norm(hidden, hidden.shape[1:])).float()
        partner, lag, step, count, parity, _ = answers.split(self.sizes, 1)
        each: dict[str, Any] = {"reduction": "none"}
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
        return (labels["weight"] * (share * hints + wrong)).sum()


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
