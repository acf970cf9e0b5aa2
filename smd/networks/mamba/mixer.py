"""The layers that mix information among defects and among channels."""

import math

import torch
from torch import Tensor, nn
from torch.nn import functional

from smd.kernels.batch import Defects
from smd.networks.kernels.packing import reversal
from smd.networks.kernels.twin import TorchKernels
from smd.networks.mamba.config import Architecture

# Small tables and residual branches at the start train markedly faster.
TABLE_SCALE = 0.1
BRANCH_SCALE = 0.2


def matrix(inputs: int, outputs: int, scale: float = 1.0) -> nn.Parameter:
    return nn.Parameter(torch.randn(outputs, inputs) * scale / math.sqrt(inputs))


class Mamba(nn.Module):
    """Mamba over packed shots. Weights are named and shaped as in `mamba_ssm.Mamba`."""

    def __init__(self, width: int, expand: int, state: int, conv: int) -> None:
        super().__init__()
        inner, rank = expand * width, math.ceil(width / 16)
        self.sizes = [rank, state, state]
        self.in_proj = nn.Linear(width, 2 * inner, bias=False)
        self.conv1d = nn.Conv1d(inner, inner, conv, groups=inner) if conv else None
        self.x_proj = nn.Linear(inner, rank + 2 * state, bias=False)
        self.dt_proj = nn.Linear(rank, inner)
        self.A_log = nn.Parameter(torch.arange(1.0, state + 1).log().repeat(inner, 1))
        self.D = nn.Parameter(torch.ones(inner))
        self.out_proj = nn.Linear(inner, width, bias=False)
        dt = torch.empty(inner).uniform_(math.log(1e-3), math.log(0.1)).exp()
        with torch.no_grad():
            self.dt_proj.bias.copy_(dt.expm1().log())

    def forward(
        self, hidden: Tensor, gain: Tensor, defects: Defects, kernels: TorchKernels
    ) -> Tensor:
        """Mamba(RMSNorm(hidden)), where `gain` is the norm's weight."""
        x, z = kernels.norm_linear(hidden, self.in_proj.weight * gain).chunk(2, dim=-1)
        if self.conv1d is None:
            x = functional.silu(x)
        else:
            assert self.conv1d.bias is not None
            x = kernels.convolution(x, self.conv1d.weight[:, 0], self.conv1d.bias, defects)
        delta, b, c = self.x_proj(x).split(self.sizes, dim=-1)
        delta, a = functional.linear(delta, self.dt_proj.weight), -self.A_log.exp()
        y = kernels.selective_scan(x, delta, a, b, c, self.D, z, self.dt_proj.bias, defects)
        return self.out_proj(y)


class MixerLayer(nn.Module):
    """Pair messages, Mamba and GatedDense, each a residual branch after an RMS norm."""

    def __init__(self, architecture: Architecture, num_pair_kinds: int, backward: bool) -> None:
        """With no kinds of its own, the layer is given its table of pairs."""
        super().__init__()
        width, gate_width = architecture.width, architecture.gate_width
        self.backward, self.dropout = backward, architecture.dropout
        self.has_pairs = architecture.pair_hops > 0
        if self.has_pairs:
            self.pair_value = matrix(width, width)
        if self.has_pairs and num_pair_kinds:
            self.pair_table = nn.Parameter(torch.randn(num_pair_kinds, width) * TABLE_SCALE)
        self.mamba = None
        if architecture.scan:
            self.mamba_gain = nn.Parameter(torch.ones(width))
            self.mamba = Mamba(width, architecture.expand, architecture.state, architecture.conv)
        self.gate_gain = nn.Parameter(torch.ones(width))
        self.gate_in = matrix(width, 2 * gate_width)
        self.gate_out = matrix(gate_width, width, BRANCH_SCALE)

    def forward(
        self, hidden: Tensor, defects: Defects, kernels: TorchKernels, table: Tensor | None = None
    ) -> Tensor:
        dropout = self.dropout * self.training
        if self.has_pairs:
            table = self.pair_table if table is None else table
            mixed = kernels.pair_messages(hidden, self.pair_value, table, defects)
            hidden = hidden + functional.dropout(mixed - hidden, dropout) if dropout else mixed
        if self.mamba is not None:
            order = reversal(defects.offsets, len(hidden)) if self.backward else None
            ordered = hidden if order is None else hidden.index_select(0, order)
            branch = self.mamba(ordered, self.mamba_gain, defects, kernels)
            branch = branch if order is None else branch.index_select(0, order)
            hidden = hidden + functional.dropout(branch, self.dropout, self.training)
        return kernels.gated_dense(hidden, self.gate_in * self.gate_gain, self.gate_out, dropout)
