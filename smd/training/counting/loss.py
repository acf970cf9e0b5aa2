"""The loss on a running count, over short and long spans of a batch."""

import math

import torch
from torch import Tensor

from smd.training.counting.wiring import increments

# In cuts. Short spans say where a mistake is, and long ones show a drift.
_SPANS, _LAST_SPANS = (1, 4, 16), (2, 8, 32)
_LAST_PART, _LAST_WEIGHT = 0.25, 3.0
_FLOOR = 0.02  # keeps the slope finite where the count is off by one
_PULL = 0.3  # towards the count itself, among those of its parity


def count_loss(hidden: Tensor, cuts: Tensor, counts: Tensor, progress: float) -> Tensor:
    """A count that is off by x has the wrong parity with probability sin²(πx / 2).

    A log loss learns faster, but hedges, and in a long shot the hedges add up to a wrong answer.
    So the last part of a run minimises that probability itself, which rewards whole numbers.
    """
    misses = increments(hidden).double().cumsum(0)[cuts] - counts
    is_last, total = progress > 1 - _LAST_PART, hidden.new_zeros(())
    for span in _LAST_SPANS if is_last else _SPANS:
        off = (misses[span:] - misses[:-span]).float()
        wrong = torch.sin(math.pi / 2 * off) ** 2
        if is_last:
            losses = _LAST_WEIGHT * wrong
        else:
            losses = _PULL * off**2 - torch.log1p(-wrong / (1 + _FLOOR))
        total = total + losses.sum() / span
    return total
