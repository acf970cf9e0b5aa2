"""Muon, SOAP, Lion, AdamW or any torch optimizer, and their learning-rate schedules."""

import inspect
import math
from collections import defaultdict
from collections.abc import Callable
from difflib import get_close_matches
from typing import Any

import torch
from omegaconf import DictConfig, OmegaConf
from torch import Tensor, nn

from smd.importing import imported
from smd.networks.base import Network, Role, plain_role
from smd.training.matrix_optimizer import MatrixOptimizer
from smd.training.soap import Soap

OPTIMIZERS = ("muon", "soap", "lion", "adamw")
SCHEDULES: dict[str, Callable[[float], float]] = {
    "constant": lambda progress: 1.0,
    "linear": lambda progress: 1 - progress,
    "cosine": lambda progress: (1 + math.cos(math.pi * progress)) / 2,
}
_MUON_MOMENTUM = 0.95
_WIDEST_FOR_SOAP = 2048  # It keeps a square matrix for each side.
# Keys that we read ourselves, and that a `_target_` never gets.
_OUR_KEYS = (
    "name",
    "matrix_lr",
    "site_rate",
    "schedule",
    "warmup_steps",
    "ema_decay",
    "ema_warmup",
    "length_cap",
)


def make_optimizer(network: nn.Module, config: DictConfig) -> torch.optim.Optimizer:
    kind = None if "_target_" in config else config.name
    members = defaultdict(list)
    for parameter, role in roles_of(network).items():
        if not parameter.requires_grad:
            continue
        muon = kind == "muon" and role.is_matrix
        muon |= kind == "soap" and role.has_bases and max(parameter.shape) <= _WIDEST_FOR_SOAP
        pace = config.get("site_rate", role.pace) if role.is_by_site else role.pace
        rate = (config.matrix_lr if muon else config.lr) * pace
        members[muon, rate, config.weight_decay * role.decays].append(parameter)
    groups = [
        {"params": parameters, "muon": muon, "lr": rate, "peak_lr": rate, "weight_decay": decay}
        for (muon, rate, decay), parameters in members.items()
    ]
    if kind is None:
        return _targeted(groups, config)
    if kind == "lion":
        return Lion(groups, {})
    if kind == "adamw":
        return torch.optim.AdamW(groups, fused=True)
    for group in groups:
        group["momentum"] = config.momentum
    return (Soap if kind == "soap" else Muon)(groups, betas=(0.9, 0.99), fused=True)


def roles_of(trained: nn.Module) -> dict[Tensor, Role]:
    """A network knows those of its own weights. A loss's are plain."""
    roles: dict[Tensor, Role] = {
        one: plain_role(name, one) for name, one in trained.named_parameters()
    }
    for network in trained.modules():
        if isinstance(network, Network):
            roles |= {one: network.role(name, one) for name, one in network.named_parameters()}
    return roles


def target_options(settings: Any) -> tuple[Any, dict[str, Any]]:
    """The class that `optimizer._target_` names, and the keys that go to it."""
    options = {key: value for key, value in settings.items() if key not in _OUR_KEYS}
    kind = imported(name := options.pop("_target_"))
    if not (isinstance(kind, type) and issubclass(kind, torch.optim.Optimizer)):
        raise ValueError(f"optimizer._target_ must be a torch.optim.Optimizer, and {name} is not.")
    taken = inspect.signature(kind).parameters
    if any(one.kind is one.VAR_KEYWORD for one in taken.values()):
        return kind, options
    for key in sorted(options.keys() - taken.keys()):
        # A recipe sets these two for its own optimizer.
        if key not in ("momentum", "weight_decay"):
            near = get_close_matches(key, [*taken, *_OUR_KEYS], n=1)
            advice = f"Did you mean 'optimizer.{near[0]}'?" if near else "Leave it out."
            raise ValueError(f"Unknown key 'optimizer.{key}': {name} does not take it. {advice}")
        del options[key]
    return kind, options


def _targeted(groups: list[dict[str, Any]], config: DictConfig) -> torch.optim.Optimizer:
    kind, options = target_options(OmegaConf.to_container(config, resolve=True))
    options = {key: tuple(one) if isinstance(one, list) else one for key, one in options.items()}
    if issubclass(kind, torch.optim.LBFGS):  # It takes a single group.
        groups = [groups[0] | {"params": [one for group in groups for one in group["params"]]}]
    try:
        return kind(groups, **options)
    except (TypeError, ValueError, RuntimeError) as error:
        raise ValueError(f"{config._target_} refuses these settings: {error}") from error


class Lion(torch.optim.Optimizer):
    """Steps by the sign of a blend of the gradient and its running mean."""

    def step(self, closure: Callable[[], Any] | None = None) -> Any:
        loss = closure() if closure else None
        with torch.no_grad():
            for group in self.param_groups:
                parameters, slopes, means = _reached(self, group)
                if not parameters:
                    continue
                signs = torch._foreach_lerp(means, slopes, 0.1)
                torch._foreach_sign_(signs)
                torch._foreach_mul_(parameters, 1 - group["lr"] * group["weight_decay"])
                torch._foreach_sub_(parameters, signs, alpha=group["lr"])
                torch._foreach_lerp_(means, slopes, 0.01)
        return loss


class Muon(MatrixOptimizer):
    """Orthogonalised momentum for the groups marked "muon", and AdamW for the others.

    torch's own Muon works in bfloat16, one matrix at a time, which is slow on a CPU.
    """

    def _step_matrices(self, group: dict[str, Any]) -> None:
        parameters, slopes, means = _reached(self, group)
        if not parameters:
            return
        momentum = group.get("momentum", _MUON_MOMENTUM)
        torch._foreach_lerp_(means, slopes, 1 - momentum)
        torch._foreach_lerp_(slopes, means, momentum)
        torch._foreach_mul_(parameters, 1 - group["lr"] * group["weight_decay"])
        # Matrices of one shape go in one batch.
        batches = defaultdict(list)
        for parameter, slope in zip(parameters, slopes, strict=True):
            batches[parameter.shape].append((parameter, slope))
            parameter.grad = None  # AdamW passes over it.
        for (rows, columns), batch in batches.items():
            weights, own_slopes = zip(*batch, strict=True)
            stacked = torch.stack(own_slopes)
            updates = (
                _orthogonalised(stacked) if rows >= columns else _orthogonalised(stacked.mT).mT
            )
            rate = group["lr"] * math.sqrt(max(1, rows / columns))
            torch._foreach_sub_(weights, updates.contiguous().unbind(), alpha=rate)


def _reached(optimizer: torch.optim.Optimizer, group: dict[str, Any]) -> tuple[list[Tensor], ...]:
    """The parameters that have a gradient, those gradients, and their running means."""
    parameters = [one for one in group["params"] if one.grad is not None]
    for parameter in parameters:
        if "mean" not in optimizer.state[parameter]:
            optimizer.state[parameter]["mean"] = torch.zeros_like(parameter)
    means = [optimizer.state[one]["mean"] for one in parameters]
    return parameters, [one.grad for one in parameters], means


def _orthogonalised(matrices: Tensor) -> Tensor:
    """Five Newton-Schulz steps, which bring each singular value of tall matrices near 1."""
    x = matrices / (matrices.norm(dim=(1, 2), keepdim=True) + 1e-12)
    for _ in range(5):
        gram = x.mT @ x
        polynomial = torch.baddbmm(gram, gram, gram, beta=-4.775, alpha=2.0315)
        x = torch.baddbmm(x, x, polynomial, beta=3.4445)
    return x
