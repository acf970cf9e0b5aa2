"""The parts of the paper's network, as plain modules on padded tensors."""

from collections.abc import Callable

import torch
from torch import Tensor, nn
from torch.nn import functional

from smd.networks.kernels.backends import choose_kernels
from smd.networks.kernels.padded import PaddedKernels, exported_scan
from smd.networks.kernels.precision import without_autocast
from smd.networks.kernels.twin import TorchKernels
from smd.networks.mamba.batch import Rows
from smd.networks.mamba.config import FEATURE_COUNTS, POOLED_READOUTS
from smd.networks.mamba.mixer import BRANCH_SCALE, Mamba, matrix
from smd.networks.mamba.readouts import PooledReadout


class FeatureLayer(nn.Linear):
    """Reads features in float32. Late in a long shot, bfloat16 would blur the rounds."""

    def forward(self, features: Tensor) -> Tensor:
        with without_autocast(features):
            return super().forward(features.to(self.weight.dtype))


class Embedder(nn.Sequential):
    """Linear, LayerNorm, GELU and Linear: from (..., features) to (..., width).

    Args:
        width: Of the output.
        features: Of the input. The default is that of `Batch.features`.

    Examples:
        >>> import smd.nn, torch
        >>> smd.nn.Embedder(32)(torch.zeros(4, 9, 13)).shape
        torch.Size([4, 9, 32])
    """

    def __init__(self, width: int, features: int = FEATURE_COUNTS["paper"]) -> None:
        first = FeatureLayer(features, width)
        super().__init__(first, nn.LayerNorm(width), nn.GELU(), nn.Linear(width, width))


class Residual(nn.Module):
    """x + branch(RMSNorm(x)), on the kernels that `backend` names."""

    def __init__(self, width: int, dropout: float) -> None:
        super().__init__()
        self.gain, self.dropout = nn.Parameter(torch.ones(width)), dropout
        self.backend = "auto"


class MambaLayer(Residual):
    """x + Mamba(RMSNorm(x)) along the second axis of a (shots, defects, width) tensor.

    It is causal, so padding at the end changes no real row, and it needs no mask.

    Args:
        width: Of the input and the output. Multiples of 16 are fastest on a CPU.
        expand: The inner width, as a multiple of that.
        state: The size of each channel's state.
        conv: The taps of the convolution before the scan; 0 for none.
        dropout: On the branch.

    Examples:
        >>> import smd.nn, torch
        >>> smd.nn.MambaLayer(32)(torch.zeros(4, 9, 32)).shape
        torch.Size([4, 9, 32])
    """

    def __init__(
        self, width: int, *, expand: int = 2, state: int = 16, conv: int = 4, dropout: float = 0.0
    ) -> None:
        super().__init__(width, dropout)
        self.mamba = Mamba(width, expand, state, conv)

    def forward(self, hidden: Tensor) -> Tensor:
        if is_exporting():
            return hidden + self.mamba(hidden, self.gain, None, PaddedKernels())
        if torch.compiler.is_compiling():  # The scan is a kernel already.
            return torch.compiler.disable(self._scanned)(hidden)
        return self._scanned(hidden)

    def _scanned(self, hidden: Tensor) -> Tensor:
        if hidden.ndim != 3 or hidden.shape[2] != len(self.gain):
            raise ValueError(
                f"MambaLayer takes (shots, defects, {len(self.gain)}), not {tuple(hidden.shape)}."
            )
        shots, length, width = hidden.shape
        offsets = length * torch.arange(shots + 1, dtype=torch.int32, device=hidden.device)
        rows = Rows.of(None, offsets=offsets, longest_shot=length)
        kernels = choose_kernels(self.backend, hidden.device)
        branch = self.mamba(hidden.contiguous().view(-1, width), self.gain, rows, kernels)
        return hidden + functional.dropout(branch, self.dropout, self.training).view(hidden.shape)


class GatedDense(Residual):
    """x + W3 (silu(W1 n) * W2 n) with n = RMSNorm(x), on the last axis of any tensor.

    Args:
        width: Of the input and the output.
        gate_width: Of the gate.
        dropout: On the branch.

    Examples:
        >>> import smd.nn, torch
        >>> smd.nn.GatedDense(32, 64)(torch.zeros(4, 9, 32)).shape
        torch.Size([4, 9, 32])
    """

    def __init__(self, width: int, gate_width: int, *, dropout: float = 0.0) -> None:
        super().__init__(width, dropout)
        self.gate_in = matrix(width, 2 * gate_width)
        self.gate_out = matrix(gate_width, width, BRANCH_SCALE)

    def forward(self, hidden: Tensor) -> Tensor:
        if torch.compiler.is_compiling():
            return self._gated(hidden, TorchKernels())
        if hidden.shape[-1] != len(self.gain):
            raise ValueError(
                f"GatedDense takes (..., {len(self.gain)}), not {tuple(hidden.shape)}."
            )
        rows = hidden.contiguous().view(-1, len(self.gain))
        return self._gated(rows, choose_kernels(self.backend, rows.device)).view(hidden.shape)

    def _gated(self, hidden: Tensor, kernels: TorchKernels) -> Tensor:
        dropout = self.dropout * self.training
        return kernels.gated_dense(hidden, self.gate_in * self.gain, self.gate_out, dropout)


class Readout(nn.Module):
    """The mean of a shot's defects, and one of the paper's heads on it.

    Call it on a (shots, defects, width) tensor and `Batch.mask`, for (shots, observables) logits.
    With no mask, every row counts.

    Args:
        width: Of the input.
        num_observables: The logits for each shot.
        kind: "resblock" (residual blocks), "mlp" (one hidden layer) or "dual_mlp" (one such head
            for each observable).
        dropout: In the hidden layers.

    Examples:
        >>> import smd.nn, torch
        >>> smd.nn.Readout(32, 1)(torch.zeros(4, 9, 32), torch.ones(4, 9) > 0).shape
        torch.Size([4, 1])
    """

    def __init__(
        self, width: int, num_observables: int, *, kind: str = "resblock", dropout: float = 0.0
    ) -> None:
        super().__init__()
        if kind not in POOLED_READOUTS:
            raise ValueError(f"kind must be one of {', '.join(POOLED_READOUTS)}, not {kind!r}.")
        self.pooled = PooledReadout(width, num_observables, kind, dropout)

    def forward(self, hidden: Tensor, mask: Tensor | None = None) -> Tensor:
        """Logits from (shots, defects, width). With no mask, every row counts."""
        return self.pooled.of_means(hidden.mean(1) if mask is None else masked_mean(hidden, mask))


def masked_mean(hidden: Tensor, mask: Tensor) -> Tensor:
    """Average each shot's defects, and leave out its padding.

    Args:
        hidden: (shots, defects, width).
        mask: bool (shots, defects), True for the rows that count.

    Returns:
        (shots, width), which is 0 for a shot with no defects.

    Examples:
        >>> import smd.nn, torch
        >>> smd.nn.masked_mean(torch.tensor([[[2.0], [7.0]]]), torch.tensor([[True, False]]))
        tensor([[2.]])
    """
    counts = mask.sum(dim=1, keepdim=True).clamp(min=1)
    return hidden.masked_fill(~mask[..., None], 0).sum(dim=1) / counts


def recur(step: Callable[[Tensor, Tensor], Tensor], state: Tensor, inputs: Tensor) -> Tensor:
    """Run `state = step(state, inputs[:, t])` for each t in turn.

    Unlike a Python loop, it exports for any length.

    Args:
        step: Gives the next state, which must keep its shape.
        state: The first state.
        inputs: (shots, steps, ...).

    Returns:
        The last state.

    Examples:
        >>> import smd.nn, torch
        >>> smd.nn.recur(torch.add, torch.zeros(1), torch.tensor([[1.0, 2.0, 3.0]]))
        tensor([6.])
    """
    if not is_exporting():
        for row in inputs.unbind(1):
            state = step(state, row)
        return state

    def advance(state: Tensor, row: Tensor) -> tuple[Tensor, Tensor]:
        return step(state, row).contiguous(), state.sum()

    return exported_scan(advance, state.contiguous(), inputs.transpose(0, 1))[0]


def is_exporting() -> bool:
    return hasattr(torch.compiler, "is_exporting") and torch.compiler.is_exporting()
