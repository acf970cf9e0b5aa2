"""From the defects' final states to one logit for each shot and observable."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from smd.kernels.batch import Defects
from smd.model.lattice.tables import Tables
from smd.networks.kernels.packing import range_sums
from smd.networks.kernels.twin import NORM_EPSILON, TorchKernels
from smd.networks.mamba.config import RESIDUAL_BLOCKS, Architecture
from smd.networks.mamba.mixer import matrix

_UNDETECTED_LOGIT = -16.0
_QUIET_DEFECT_LOGIT = -3.0


def soft_xor(first: Tensor, second: Tensor) -> Tensor:
    """The logit that exactly one of two independent events happens."""
    return torch.logaddexp(first, second) - functional.softplus(first + second)


class PairingReadout(nn.Module):
    """Scores each way to pair a defect off, then sums over all pairings of a shot."""

    def __init__(self, architecture: Architecture, tables: Tables, observables: int) -> None:
        super().__init__()
        width = architecture.link_width
        self.ends = matrix(architecture.width, 2 * width)
        # With a zero readout half, an untrained network decodes by the priors alone.
        shifts = 0.3 * torch.randn(len(tables.link_keys), width)
        self.link_table = nn.Parameter(functional.pad(shifts, (0, width)))
        self.link_bias = nn.Parameter(torch.zeros(len(tables.link_priors)))
        self.undetected = nn.Parameter(torch.full((observables,), _UNDETECTED_LOGIT))

    def forward(self, hidden: Tensor, defects: Defects, kernels: TorchKernels) -> Tensor:
        ends = kernels.norm_linear(hidden, self.ends)
        scores = kernels.link_scores(ends, self.link_table, self.link_bias, defects)
        moves = (defects.link_priors + scores).index_select(0, defects.move_links)
        odds = kernels.pairing_sums(moves, defects).diff(dim=1).float()
        return soft_xor(odds.view(defects.gauge.shape), self.undetected)


class ParityReadout(nn.Module):
    """Gives each defect a logit, and combines them by soft XOR."""

    def __init__(self, width: int, observables: int) -> None:
        super().__init__()
        self.head = nn.Linear(width, observables)
        self.undetected = nn.Parameter(torch.full((observables,), _UNDETECTED_LOGIT))
        nn.init.constant_(self.head.bias, _QUIET_DEFECT_LOGIT)

    def forward(self, hidden: Tensor, defects: Defects, kernels: TorchKernels) -> Tensor:
        logits = self.defect_logits(hidden)
        doubt = range_sums(_log_coth(logits.abs()), defects.offsets)
        certainty = _log_coth(doubt + _log_coth(self.undetected.abs()))
        flips = range_sums((logits > 0).float(), defects.offsets) + (self.undetected > 0)
        return certainty * (2 * (flips % 2) - 1)

    def defect_logits(self, hidden: Tensor) -> Tensor:
        return self.head(functional.rms_norm(hidden, hidden.shape[1:], eps=NORM_EPSILON)).float()


def _log_coth(x: Tensor) -> Tensor:
    """-log tanh(x / 2), its own inverse, under which soft XOR is a sum."""
    return torch.log1p(2 / torch.expm1(x.clamp(1e-12, 30)))


class PooledReadout(nn.Module):
    """The paper's readouts, on the mean of a shot's defects (zero for a shot with none)."""

    def __init__(self, width: int, observables: int, kind: str, dropout: float) -> None:
        super().__init__()

        def mlp(outputs: int) -> nn.Module:
            hidden = nn.LayerNorm(width), nn.Linear(width, width), nn.GELU(), nn.Dropout(dropout)
            return nn.Sequential(*hidden, nn.Linear(width, outputs))

        residual = kind == "resblock"
        self.blocks = nn.ModuleList(mlp(width) for _ in range(RESIDUAL_BLOCKS * residual))
        if residual:
            heads = [nn.Sequential(nn.LayerNorm(width), nn.Linear(width, observables))]
            self.heads = nn.ModuleList(heads)
        elif kind == "dual_mlp":
            self.heads = nn.ModuleList(mlp(1) for _ in range(observables))
        else:
            self.heads = nn.ModuleList([mlp(observables)])

    def forward(self, hidden: Tensor, defects: Defects, kernels: TorchKernels) -> Tensor:
        sizes = defects.offsets.diff().clamp(min=1)
        return self.of_means(range_sums(hidden, defects.offsets) / sizes[:, None])

    def of_means(self, pooled: Tensor) -> Tensor:
        for block in self.blocks:
            pooled = pooled + block(pooled)
        return torch.cat([head(pooled) for head in self.heads], dim=1).float()
