"""The Triton back end."""

import torch
from torch import Tensor
from torch.nn import functional

from smd.kernels.batch import Defects
from smd.networks.kernels.cpu import HostSumKernels
from smd.networks.kernels.precision import product_dtype
from smd.networks.kernels.triton_convolution import Convolution
from smd.networks.kernels.triton_pairing import PairingSums
from smd.networks.kernels.triton_rows import Gate, Norm
from smd.networks.kernels.triton_scan import SelectiveScan


class TritonKernels(HostSumKernels):
    """One launch for each operation whose twin loops, or passes over its rows many times."""

    name = "triton"

    def norm_linear(self, hidden: Tensor, weight: Tensor) -> Tensor:
        if not len(hidden):
            return super().norm_linear(hidden, weight)
        return functional.linear(Norm.apply(hidden, product_dtype(hidden)), weight)

    def gate(self, rows: Tensor) -> Tensor:
        return Gate.apply(rows) if len(rows) else super().gate(rows)

    def convolution(self, x: Tensor, weight: Tensor, bias: Tensor, defects: Defects) -> Tensor:
        if not len(x):
            return super().convolution(x, weight, bias, defects)
        return Convolution.apply(x, weight, bias, defects.offsets)

    def pairing_sums(self, scores: Tensor, defects: Defects) -> Tensor:
        if not len(scores):
            return super().pairing_sums(scores, defects)
        return PairingSums.apply(scores, defects, scores.requires_grad and torch.is_grad_enabled())

    def selective_scan(
        self,
        x: Tensor,
        delta: Tensor,
        a: Tensor,
        b: Tensor,
        c: Tensor,
        d: Tensor,
        z: Tensor,
        bias: Tensor,
        defects: Defects,
    ) -> Tensor:
        if not len(x):
            return super().selective_scan(x, delta, a, b, c, d, z, bias, defects)
        inputs = x, delta, a, b, c, d, z, bias
        return SelectiveScan.apply(*inputs, defects.offsets, torch.is_grad_enabled())
