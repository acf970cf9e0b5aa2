"""A loss on each defect's last state, from the errors that made the shot.

A flip is one bit, and a parity, so it says little about what the network should look for. The head
that reads the states is used in training alone, and no checkpoint holds it.
"""

import math
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional

from smd.networks.mamba.error_labels import LAGS, PARTNER_LAGS, UNKNOWN

_LAST_SHARE = 0.07  # The hints lead at first, and the flips in the end.
_COUNT_SCALE, _COUNT_WEIGHT = 4.0, 0.3
_SHORT_LAG_WEIGHT = 0.4  # In a short shot the rounds are easy to tell apart.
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
        counts, lag_weight = labels["count"], 1.0 if self.counts else _SHORT_LAG_WEIGHT
        hints = (
            functional.cross_entropy(partner, labels["partner"], ignore_index=UNKNOWN, **each)
            + lag_weight * functional.cross_entropy(lag, labels["lag"], **each)
            + (step - labels["step"]).square().mean(1)
        )
        if self.counts:
            misses = functional.smooth_l1_loss(_COUNT_SCALE * count, counts, **each)
            hints = hints + _COUNT_WEIGHT * misses.mean(1)
        wrong = functional.binary_cross_entropy_with_logits(parity, counts % 2, **each).mean(1)
        share = torch.exp(math.log(_LAST_SHARE) * torch.as_tensor(progress))
        return (labels["weight"] * (share * hints + wrong)).sum()
