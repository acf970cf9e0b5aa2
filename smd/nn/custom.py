"""A user's own torch module, fitted to the place of our network."""

import inspect
import warnings
from collections.abc import Callable, Sequence
from difflib import get_close_matches
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from smd.importing import imported
from smd.model.checkpoint import Checkpoint, Custom
from smd.model.lattice.layout import Layout
from smd.nn.batch import Batch
from smd.nn.kernels.backends import choose_kernels
from smd.nn.kernels.twin import TorchKernels
from smd.nn.modules import Residual
from smd.nn.network import Network
from smd.nn.rows import Rows

Factory = Callable[..., nn.Module]
# A class or its name. An ensemble of several classes has a list.
ModelChoice = Factory | str | Sequence[Factory | str] | None
# A checkpoint may name these, since they are ours.
BUILT_IN = ("smd.nn.DenseMamba",)


class CustomNetwork(nn.Module):
    """Maps `Rows` to logits, as `Network` maps `Defects`."""

    def __init__(self, factory: Factory, custom: Custom, layout: Layout, backend: str) -> None:
        super().__init__()
        self.name, self.backend = custom.name, backend
        self.model = _built(factory, custom, layout)
        for module in self.model.modules():
            if isinstance(module, Residual):
                module.backend = backend

    def kernels(self, device: torch.device) -> TorchKernels:
        return choose_kernels(self.backend, device)

    def forward(self, rows: Rows, prefixes: None = None) -> Tensor:
        logits, wanted = self.model(Batch(rows)), tuple(rows.gauge.shape)
        if not torch.is_tensor(logits) or logits.shape != wanted or not logits.is_floating_point():
            found = type(logits).__name__
            if torch.is_tensor(logits):
                found = f"{logits.dtype} of shape {tuple(logits.shape)}"
            raise ValueError(
                f"{self.name}.forward must return float logits of shape (shots, observables), "
                f"here {wanted}, but it returned {found}."
            )
        return logits.float() * (1.0 - 2.0 * rows.gauge)

    def weights(self) -> dict[str, np.ndarray]:
        try:
            return {name: one.cpu().numpy().copy() for name, one in self.state_dict().items()}
        except (AttributeError, TypeError) as error:
            raise ValueError(
                f"The state_dict of {self.name} must hold only dense tensors that numpy can store "
                f"({error}). Keep its weights in float32, and set trainer.precision=bf16-mixed."
            ) from error


AnyNetwork = Network | CustomNetwork


def site_positions(layout: Layout) -> Tensor:
    """(sites, 2) float32: x and y, from 0 to 1."""
    places = layout.sites[:, :2] - layout.sites[:, :2].min(axis=0)
    return torch.tensor(places / max(1, places.max()), dtype=torch.float32)


def _built(factory: Factory, custom: Custom, layout: Layout) -> nn.Module:
    if not callable(factory):
        raise ValueError(f"model must be a class such as {custom.name}, not {factory!r:.60}.")
    signature = inspect.signature(factory)
    given: dict[str, Any] = {
        "num_sites": len(layout.sites),
        "num_observables": layout.num_observables,
    }
    if "site_positions" in signature.parameters:
        given["site_positions"] = site_positions(layout)
    if taken := given.keys() & custom.options.keys():
        raise ValueError(f"smd sets model.{min(taken)} from the circuit. Leave that key out.")
    try:
        signature.bind(**given, **custom.options)
    except TypeError as error:
        unknown = next((key for key in custom.options if key not in signature.parameters), "")
        near = get_close_matches(unknown, signature.parameters, n=1)
        hint = f"Did you mean model.{near[0]}?" if near else "Others come from +model.NAME=VALUE."
        raise ValueError(
            f"Cannot build {custom.name}: {error}. It must take the keywords num_sites and "
            f"num_observables. {hint}"
        ) from None
    module = factory(**given, **custom.options)
    if not isinstance(module, nn.Module):
        raise ValueError(f"{custom.name} must be a torch.nn.Module, not {type(module).__name__}.")
    return module


def network_of(
    checkpoint: Checkpoint, backend: str = "auto", model: ModelChoice = None
) -> AnyNetwork:
    """The checkpoint's network with its weights, in eval mode."""
    if (custom := checkpoint.custom) is None:
        return Network.from_checkpoint(checkpoint, backend)
    assert checkpoint.lattice is not None
    factory = _factory_for(custom, model)
    with torch.random.fork_rng(devices=[]):  # Loading must not move the caller's random numbers.
        network = CustomNetwork(factory, custom, checkpoint.lattice.layout, backend)
    try:
        network.load_state_dict({key: torch.tensor(one) for key, one in checkpoint.weights.items()})
    except RuntimeError as error:
        raise ValueError(
            f"The weights of {custom.name} do not fit the class that model= gives. Use that class "
            f"as it was in training. {error}"
        ) from error
    return network.eval()


def _factory_for(custom: Custom, model: ModelChoice) -> Factory:
    if custom.name in BUILT_IN:
        return imported(custom.name)
    choices: Any = [] if model is None else model if isinstance(model, list | tuple) else [model]
    factories = [imported(one) if isinstance(one, str) else one for one in choices]
    if any(isinstance(one, nn.Module) for one in factories):
        raise ValueError(f"Give model= the class {custom.name} itself, not an instance of it.")
    for factory in factories:
        if getattr(factory, "__name__", None) == custom.class_name:
            return factory
    if len(factories) != 1:
        raise ValueError(custom.unnamed_message())
    warnings.warn(
        f"The checkpoint was trained as {custom.name}, and is loaded as {factories[0]!r:.80}.",
        stacklevel=2,
    )
    return factories[0]
