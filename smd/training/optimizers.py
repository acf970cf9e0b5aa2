"""Muon, Lion and AdamW, and their learning-rate schedules."""

import math
from collections import defaultdict
from collections.abc import Callable
from typing import Any

import torch
from omegaconf import DictConfig
from torch import Tensor, nn
from torch.nn.utils.rnn import pad_sequence

OPTIMIZERS = ("muon", "lion", "adamw")
SCHEDULES: dict[str, Callable[[float], float]] = {
    "constant": lambda progress: 1.0,
    "linear": lambda progress: 1 - progress,
    "cosine": lambda progress: (1 + math.cos(math.pi * progress)) / 2,
}
MATRICES = ("pair_value", "gate_in", "gate_out", "ends", "in_proj.weight", "out_proj.weight")
_PRIOR_CORRECTIONS = ("link_bias", "undetected")
_PRIOR_RATE = 0.1  # The priors start out nearly right, and a rare link's slope is mostly noise.
_MAKER_RATE = 0.2  # Each of their weights moves every row of a table.
_MUON_MOMENTUM = 0.95


def make_optimizer(network: nn.Module, config: DictConfig) -> torch.optim.Optimizer:
    members = defaultdict(list)
    for name, parameter in network.named_parameters():
        muon = config.name == "muon" and name.endswith(MATRICES)
        rate = config.matrix_lr if muon else config.lr
        if name.endswith("site_link_bias"):
            rate *= config.get("site_rate", _PRIOR_RATE)
        elif name.endswith(_PRIOR_CORRECTIONS):
            rate *= _PRIOR_RATE
        rate *= _MAKER_RATE if "_maker." in name else 1
        decays = parameter.ndim > 1 and not name.endswith("A_log")
        members[muon, rate, config.weight_decay * decays].append(parameter)
    groups = [
        {"params": parameters, "muon": muon, "lr": rate, "peak_lr": rate, "weight_decay": decay}
        for (muon, rate, decay), parameters in members.items()
    ]
    if config.name == "lion":
        return Lion(groups, {})
    if config.name == "adamw":
        return torch.optim.AdamW(groups, fused=True)
    for group in groups:
        group["momentum"] = config.get("momentum", _MUON_MOMENTUM)
    return Muon(groups, betas=(0.9, 0.99), fused=True)


class Lion(torch.optim.Optimizer):
    """Steps by the sign of a blend of the gradient and its running mean."""

    def step(self, closure: Callable[[], Any] | None = None) -> Any:
        loss = closure() if closure else None
        with torch.no_grad():
            for group in self.param_groups:
                for parameter in group["params"]:
                    mean = _running_mean(self.state[parameter], parameter)
                    parameter.mul_(1 - group["lr"] * group["weight_decay"])
                    parameter.sub_(mean.lerp(parameter.grad, 0.1).sign_(), alpha=group["lr"])
                    mean.lerp_(parameter.grad, 0.01)
        return loss


class Muon(torch.optim.AdamW):
    """Orthogonalised momentum for the groups marked "muon", and AdamW for the others.

    torch's own Muon works in bfloat16, one matrix at a time, which is slow on a CPU.
    """

    def step(self, closure: Callable[[], Any] | None = None) -> Any:
        loss = closure() if closure else None
        with torch.no_grad():
            for group in self.param_groups:
                if group["muon"]:
                    self._step_matrices(group)
        super().step()
        return loss

    def __setstate__(self, state: dict[str, Any]) -> None:
        # AdamW's version expects a step count in the state of every parameter.
        torch.optim.Optimizer.__setstate__(self, state)

    def _step_matrices(self, group: dict[str, Any]) -> None:
        parameters = group["params"]
        slopes = [parameter.grad for parameter in parameters]
        means = [_running_mean(self.state[parameter], parameter) for parameter in parameters]
        momentum = group.get("momentum", _MUON_MOMENTUM)
        torch._foreach_lerp_(means, slopes, 1 - momentum)
        torch._foreach_lerp_(slopes, means, momentum)
        torch._foreach_mul_(parameters, 1 - group["lr"] * group["weight_decay"])
        # Zero rows change nothing, so matrices that share their shorter side go in one batch.
        batches = defaultdict(list)
        for parameter in parameters:
            rows, columns = parameter.shape
            tall = (
                (parameter, parameter.grad) if rows >= columns else (parameter.T, parameter.grad.T)
            )
            batches[min(rows, columns)].append((*tall, math.sqrt(max(1, rows / columns))))
            parameter.grad = None  # AdamW passes over it.
        for batch in batches.values():
            padded = pad_sequence([slope for _, slope, _ in batch], batch_first=True)
            for (weight, _, scale), update in zip(batch, _orthogonalised(padded), strict=True):
                weight.sub_(update[: len(weight)], alpha=group["lr"] * scale)


def _running_mean(state: dict[str, Tensor], parameter: Tensor) -> Tensor:
    if "mean" not in state:
        state["mean"] = torch.zeros_like(parameter)
    return state["mean"]


def _orthogonalised(matrices: Tensor) -> Tensor:
    """Five Newton-Schulz steps, which bring each singular value of tall matrices near 1."""
    x = matrices / (matrices.norm(dim=(1, 2), keepdim=True) + 1e-12)
    for _ in range(5):
        gram = x.mT @ x
        polynomial = torch.baddbmm(gram, gram, gram, beta=-4.775, alpha=2.0315)
        x = torch.baddbmm(x, x, polynomial, beta=3.4445)
    return x
