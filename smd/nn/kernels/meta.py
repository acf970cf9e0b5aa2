"""Stand-ins for a GPU's own kernels on meta tensors, so that a step can be counted with no GPU."""

from typing import Any

import torch
from torch import Tensor
from torch.autograd import Function

from smd.kernels.batch import Defects, Pruning
from smd.nn.kernels.twin import TorchKernels


class _Opaque(Function):
    """Writes its result, `kept` values for the backward pass, and then a gradient of each input."""

    @staticmethod
    def forward(ctx: Any, result: Tensor, kept: int, *inputs: Tensor) -> Tensor:
        ctx.save_for_backward(*inputs)
        result.new_zeros(kept)
        return torch.zeros_like(result)

    @staticmethod
    def backward(ctx: Any, d_out: Tensor) -> tuple[Tensor | None, ...]:  # type: ignore[override]
        return None, None, *map(torch.zeros_like, ctx.saved_tensors)


class MetaKernels(TorchKernels):
    """The Triton back end, but that the kernels which loop compute nothing."""

    name = "meta"

    def pruned_odds(self, scores: Tensor, defects: Defects, pruning: Pruning) -> Tensor:
        return _Opaque.apply(scores.new_empty(len(defects.chains) - 1), len(scores), scores)

    def pairing_sums(self, scores: Tensor, defects: Defects) -> Tensor:
        sums = scores.new_empty(len(defects.chains) - 1, 2, dtype=torch.double)
        return _Opaque.apply(sums, len(defects.steps) * (2 << defects.longest_gap), scores)

    def selective_scan(self, *inputs: Any) -> Tensor:  # type: ignore[override]
        x, _, a, *_ = inputs
        # The backward pass computes each state once more.
        return _Opaque.apply(x.detach(), len(x) * a.numel(), *inputs[:-1])
