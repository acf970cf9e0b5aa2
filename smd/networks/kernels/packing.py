"""Index arithmetic on packed rows. Nothing here makes a GPU report to the host."""

import torch
from torch import Tensor


def owners(starts: Tensor, total: int) -> Tensor:
    """For each of `total` rows, the range of `starts` that it lies in."""
    return torch.repeat_interleave(starts.diff().long(), output_size=total)


def places(starts: Tensor, total: int) -> tuple[Tensor, Tensor]:
    """Each row's range, and its position in that range."""
    owner = owners(starts, total)
    return owner, torch.arange(total, device=starts.device) - starts[owner]


def padded(rows: Tensor, starts: Tensor, longest: int) -> Tensor:
    """(ranges, longest, ...), with zeros on the right."""
    blank = rows.new_zeros(len(starts) - 1, longest, *rows.shape[1:])
    return blank.index_put(places(starts, len(rows)), rows)


def packed(table: Tensor, starts: Tensor, total: int) -> Tensor:
    """The inverse of `padded`."""
    return table[places(starts, total)]


def reversal(starts: Tensor, total: int) -> Tensor:
    """The permutation that turns each range around."""
    owner, position = places(starts, total)
    return starts[owner + 1] - 1 - position


def range_sums(rows: Tensor, starts: Tensor) -> Tensor:
    blank = rows.new_zeros(len(starts) - 1, *rows.shape[1:])
    return blank.index_add(0, owners(starts, len(rows)), rows)


def span_means(rows: Tensor, spans: Tensor) -> Tensor:
    """The mean of rows[first:end] for each (first, end) of `spans`, which may overlap."""
    # In float32, the totals of a large batch would drown a short span.
    totals = torch.nn.functional.pad(rows.T, (1, 0)).cumsum(1, dtype=torch.float64).T
    firsts, ends = spans.unbind(1)
    sums = totals.index_select(0, ends) - totals.index_select(0, firsts)
    return sums.to(rows.dtype) / (ends - firsts)[:, None]
