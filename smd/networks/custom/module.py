"""A user's own torch module, fitted to the place of our network."""

import inspect
import itertools
import warnings
from collections.abc import Callable, Iterable, Sequence
from difflib import get_close_matches
from functools import cached_property
from typing import Any

import numpy as np
import stim
import torch
from torch import Tensor, nn

from smd.importing import imported
from smd.model.checkpoint import Checkpoint, Lattice
from smd.model.lattice.layout import Layout, survey
from smd.networks.base import NARROWEST_MATRIX, Network, Role
from smd.networks.custom.batch import Batch
from smd.networks.custom.config import CustomConfig
from smd.networks.custom.reader import model_key
from smd.networks.kernels.backends import choose_kernels
from smd.networks.kernels.twin import TorchKernels
from smd.networks.mamba.ablation import Ablated, hide_features
from smd.networks.mamba.batch import Rows
from smd.networks.mamba.layers import Residual
from smd.networks.mamba.roles import mixer_role

Factory = Callable[..., nn.Module]
# A class or its name. An ensemble of several classes has a list.
ModelChoice = Factory | str | Sequence[Factory | str] | None
# A checkpoint may name these, since they are ours.
BUILT_IN = ("smd.nn.DenseMamba",)
_GIVEN = ("dem", "num_sites", "num_observables", "site_positions")


class CustomNetwork(Network):
    """Maps `Rows` to logits, as our networks map `Defects`.

    A class that takes `dem` is built for each of `dems`, and all those modules share their weights.
    """

    def __init__(
        self,
        factory: Factory,
        custom: CustomConfig,
        lattice: Lattice | None,
        backend: str,
        dems: Iterable[stim.DetectorErrorModel] = (),
    ) -> None:
        super().__init__()
        layout = lattice.layout if lattice else None
        self.name, self.backend, self._custom = custom.name, backend, custom
        self._factory, self._layout, self._takes_dem = factory, layout, takes_dem(factory)
        self._dems = {} if layout else {model_key(dem): dem for dem in dems}
        self._first_key = next(iter(self._dems), 0)
        self._others: dict[tuple[int, torch.device], nn.Module] = {}
        self.model = self._built(self._first_key)

    def kernels(self, device: torch.device) -> TorchKernels:
        return choose_kernels(self.backend, device)

    def role(self, name: str, weight: Tensor) -> Role:
        """It may hold the paper's layers, and its wide linear layers suit Muon."""
        role, (owner, _, own) = mixer_role(name, weight), name.rpartition(".")
        is_linear = own == "weight" and isinstance(self.get_submodule(owner), nn.Linear)
        is_wide = is_linear and min(weight.shape) >= NARROWEST_MATRIX
        return role._replace(is_matrix=role.is_matrix or is_wide)

    def forward(self, rows: Rows, prefixes: None = None) -> Tensor:
        logits, wanted = self._model_for(rows)(Batch(rows)), tuple(rows.gauge.shape)
        if not torch.is_tensor(logits) or logits.shape != wanted or not logits.is_floating_point():
            raise ValueError(
                f"{self.name}.forward must return float logits of shape (shots, observables), "
                f"here {wanted}, but it returned {_described(logits)}."
            )
        return logits.float() * (1.0 - 2.0 * rows.gauge)

    @property
    def has_loss(self) -> bool:
        return _takes_a_batch(getattr(self.model, "loss", None))

    @property
    def has_guide(self) -> bool:
        return self._takes_dem and _takes_a_batch(getattr(self.model, "guide", None))

    def guide(self, rows: Rows) -> Tensor:
        """(1 or 2, shots, errors): the log odds of each error, and any costs."""
        model: Any = self._model_for(rows)
        given = model.guide(self._shown(Batch(rows)))
        parts = list(given) if isinstance(given, tuple | list) else [given]
        parts = parts[:1] if len(parts) == 2 and parts[1] is None else parts
        wanted = rows.num_shots, self._dems[rows.model_key].num_errors
        if len(parts) not in (1, 2) or any(getattr(one, "shape", ()) != wanted for one in parts):
            raise ValueError(
                f"{self.name}.guide must return log odds, or log odds and costs, each of shape "
                f"(shots, errors), here {wanted}. It returned {', '.join(map(_described, parts))}."
            )
        return torch.stack([one.float() for one in parts])

    def _shown(self, batch: Batch) -> Any:
        return Ablated(batch, off) if (off := self._custom.features_off) else batch

    def loss(self, rows: Rows, flips: Tensor, errors: Tensor | None) -> Tensor:
        """The class's own."""
        # The model answers before the gauge, which lines the circuit up with its lattice.
        batch = self._shown(Batch(rows, (flips - rows.gauge).abs(), _errors=errors))
        model: Any = self._model_for(rows)
        loss = model.loss(batch)
        if not torch.is_tensor(loss) or loss.ndim or not loss.is_floating_point():
            raise ValueError(
                f"{self.name}.loss must return one float, the mean over the batch, as a tensor. "
                f"It returned {_described(loss)}."
            )
        return loss

    def weights(self) -> dict[str, np.ndarray]:
        """But for buffers that follow from the error model, which the next model makes anew."""
        stored = self.state_dict()
        for name, fresh in self._fresh_buffers.items():
            if name in stored and _equal(fresh, stored[name]):
                del stored[name]
        try:
            return {name: one.cpu().numpy().copy() for name, one in stored.items()}
        except (AttributeError, TypeError) as error:
            raise ValueError(
                f"The state_dict of {self.name} must hold only dense tensors that numpy can store "
                f"({error}). Keep its weights in float32, and set trainer.precision=bf16-mixed."
            ) from error

    def load(self, weights: dict[str, np.ndarray]) -> None:
        buffers = {name for name, _ in self.named_buffers(remove_duplicate=False)}
        made = {k: v for k, v in self.state_dict().items() if self._takes_dem and k in buffers}
        try:
            self.load_state_dict(made | {name: torch.tensor(one) for name, one in weights.items()})
        except RuntimeError as error:
            raise ValueError(
                f"The weights of {self.name} do not fit the class that model= gives. Use that class"
                f"{' and error model' * self._takes_dem} as it was in training. {error}"
            ) from error

    @cached_property
    def _fresh_buffers(self) -> dict[str, Tensor]:
        if not self._takes_dem:
            return {}
        with torch.random.fork_rng(devices=[]):
            torch.default_generator.seed()  # A random buffer must differ, and so be stored.
            return dict(self._built(self._first_key).named_buffers("model", remove_duplicate=False))

    def _model_for(self, rows: Rows) -> nn.Module:
        if not self._takes_dem or rows.model_key == self._first_key:
            return self.model
        place = rows.model_key, rows.offsets.device
        if place not in self._others:
            with torch.random.fork_rng(devices=[]):
                self._others[place] = self._tied(self._built(rows.model_key).to(place[1]))
        return self._others[place].train(self.training)

    def _tied(self, other: nn.Module) -> nn.Module:
        """`other` with our parameters, and with those buffers that training changes."""
        ours, theirs = (
            dict(itertools.chain(one.named_parameters(remove_duplicate=False), one.named_buffers()))
            for one in (self.model, other)
        )
        for name in ours.keys() | theirs.keys():
            own, their = ours.get(name), theirs.get(name)
            if isinstance(own, nn.Parameter) or isinstance(their, nn.Parameter):
                if own is None or their is None or own.shape != their.shape:
                    raise ValueError(
                        f"This run has several error models, and the weight {name} of {self.name} "
                        "fits only one. Train on one, as with circuit=FILE."
                    )
            elif own is None or their is None or self._is_the_graphs(name, their):
                continue
            owner, _, attribute = name.rpartition(".")
            setattr(other.get_submodule(owner), attribute, own)
        return other

    def _is_the_graphs(self, name: str, theirs: Tensor) -> bool:
        """Whether a buffer differs with the error model, and not by chance or by training."""
        fresh = self._fresh_buffers[f"model.{name}"]
        return not _equal(fresh, theirs) and _equal(fresh, self.model.get_buffer(name))

    def _built(self, key: int) -> nn.Module:
        module = _built(self._factory, self._custom, self._layout, self._dems.get(key))
        hide_features(module, self._custom.features_off)
        for part in module.modules():
            if isinstance(part, Residual):
                part.backend = self.backend
        return module


def takes_dem(factory: Any) -> bool:
    return callable(factory) and "dem" in inspect.signature(factory).parameters


def site_positions(layout: Layout) -> Tensor:
    """(sites, 2) float32: x and y, from 0 to 1."""
    places = layout.sites[:, :2] - layout.sites[:, :2].min(axis=0)
    return torch.tensor(places / max(1, places.max()), dtype=torch.float32)


def _takes_a_batch(method: object) -> bool:
    """A loss module, or a method of logits and labels, is the class's own affair."""
    if not inspect.ismethod(method):
        return False
    try:
        inspect.signature(method).bind("batch")
    except TypeError:
        return False
    return True


def _described(value: object) -> str:
    if isinstance(value, Tensor):
        return f"{value.dtype} of shape {tuple(value.shape)}"
    return type(value).__name__


def _equal(first: Tensor, second: Tensor) -> bool:
    if (first.shape, first.dtype, first.layout) != (second.shape, second.dtype, second.layout):
        return False
    if first.layout == torch.strided:
        return first.cpu().equal(second.cpu())
    one, other = (tensor.cpu().to_sparse_coo().coalesce() for tensor in (first, second))
    return one.indices().equal(other.indices()) and one.values().equal(other.values())


def _given(
    names: set[str], layout: Layout | None, dem: stim.DetectorErrorModel | None
) -> dict[str, Any]:
    """What a constructor may ask for by name."""
    if layout is None and dem is None:
        raise ValueError("This model is built for a detector error model. Give one as dem=.")
    given = {"dem": dem, "num_observables": (layout or dem).num_observables}  # type: ignore[union-attr]
    if names & {"num_sites", "site_positions"}:
        layout = layout or survey(dem).layout
        given |= {"num_sites": len(layout.sites), "site_positions": site_positions(layout)}
    return {name: given[name] for name in names}


def _built(
    factory: Factory,
    custom: CustomConfig,
    layout: Layout | None,
    dem: stim.DetectorErrorModel | None,
) -> nn.Module:
    if not callable(factory):
        raise ValueError(f"model must be a class such as {custom.name}, not {factory!r:.60}.")
    signature = inspect.signature(factory)
    names = signature.parameters.keys() & _GIVEN
    if any(one.kind is one.VAR_KEYWORD for one in signature.parameters.values()):
        names |= {"num_observables", "num_sites"} if layout else {"num_observables"}
    if taken := names & custom.options.keys():
        raise ValueError(f"smd sets model.{min(taken)} from the circuit. Leave that key out.")
    given = _given(names, layout, dem)
    try:
        signature.bind(**given, **custom.options)
    except TypeError as error:
        unknown = next((key for key in custom.options if key not in signature.parameters), "")
        near = get_close_matches(unknown, signature.parameters, n=1)
        hint = f"Did you mean model.{near[0]}?" if near else "Others come from +model.NAME=VALUE."
        raise ValueError(
            f"Cannot build {custom.name}: {error}. It may take the keywords dem, site_positions, "
            f"num_sites and num_observables. {hint}"
        ) from None
    module = factory(**given, **custom.options)
    if not isinstance(module, nn.Module):
        raise ValueError(f"{custom.name} must be a torch.nn.Module, not {type(module).__name__}.")
    return module


def loaded_custom(
    checkpoint: Checkpoint,
    backend: str,
    model: ModelChoice,
    dems: Iterable[stim.DetectorErrorModel],
) -> CustomNetwork:
    """With its weights, in eval mode, for shots of `dems`."""
    custom = checkpoint.architecture
    factory = _factory_for(custom, model)
    with torch.random.fork_rng(devices=[]):  # Loading must not move the caller's random numbers.
        network = CustomNetwork(factory, custom, checkpoint.lattice, backend, dems)
    network.load(checkpoint.weights)
    return network.eval()


def _factory_for(custom: CustomConfig, model: ModelChoice) -> Factory:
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
