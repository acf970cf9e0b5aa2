"""Switches off some of the paper's 13 features."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import torch
from torch import Tensor, nn

from smd.model.checkpoint import Checkpoint
from smd.networks.mamba.config import PAPER_FEATURES

# Ours need no switch in decoding: these weights have a column of zeros for each such feature.
_READERS = ("embedder.weight", "embedder.0.weight")


def _columns(names: Sequence[str]) -> list[int]:
    return [PAPER_FEATURES.index(name) for name in names]


def _zeroed(columns: list[int], values: Tensor) -> Tensor:
    values = values.clone()
    for column in columns:
        values[..., column] = 0
    return values


def without_features(start: Checkpoint, names: Sequence[str]) -> Checkpoint:
    if start.custom is not None:
        return replace(start, architecture=replace(start.custom, features_off=tuple(names)))
    if not names:
        return start
    if getattr(start.architecture, "features", "") != "paper" or start.is_counting:
        raise ValueError(
            "data.features_off needs a network that learns from the paper's 13 features. "
            "Add budget=small, model=paper or model=mamba, with no init= that counts."
        )
    (name,) = set(_READERS) & start.weights.keys()
    weight = _zeroed(_columns(names), torch.from_numpy(start.weights[name])).numpy()
    return replace(start, weights=start.weights | {name: weight})


def keep_features_off(network: nn.Module, names: Sequence[str]) -> None:
    """Gives those columns of one of our networks no gradient."""
    for name, parameter in network.named_parameters():
        if names and name in _READERS:
            parameter.register_hook(partial(_zeroed, _columns(names)))


class Ablated:
    """Stands for a batch, but has zeros for some features."""

    def __init__(self, whole: Any, names: Sequence[str]) -> None:
        self.whole, self.features = whole, _zeroed(_columns(names), whole.features)

    def __getattr__(self, name: str) -> Any:
        return getattr(vars(self)["whole"], name)

    def __len__(self) -> int:
        return len(self.whole)


def hide_features(module: nn.Module, names: Sequence[str]) -> None:
    """From a model of one's own, wherever it is called."""
    if names:
        module.register_forward_pre_hook(partial(_with_ablated_batch, names), with_kwargs=True)


def _with_ablated_batch(names: Sequence[str], module: nn.Module, args: Any, kwargs: Any) -> Any:
    if args:
        return (Ablated(args[0], names), *args[1:]), kwargs
    first = next(iter(kwargs))
    return args, kwargs | {first: Ablated(kwargs[first], names)}
