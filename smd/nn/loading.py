"""Checkpoints as torch modules that read a `Batch`."""

import hashlib
import json
import os
from contextlib import nullcontext
from typing import Any

import numpy as np
import stim
import torch
from torch import Tensor, nn

from smd.data.files import StrPath
from smd.engine.views import ModelViews
from smd.kernels.batch import Defects
from smd.model.checkpoint import Checkpoint, check_model_choice
from smd.model.lattice.alignment import LayoutMismatch, align
from smd.model.lattice.layout import Layout
from smd.model.lattice.tables import site_features
from smd.model.store import load_checkpoints
from smd.networks.custom.batch import Batch
from smd.networks.custom.module import CustomNetwork, ModelChoice
from smd.networks.custom.reader import warn_of_another_graph
from smd.networks.kinds import network_of
from smd.networks.mamba.ablation import Ablated


def load_model(
    checkpoint: StrPath,
    *,
    model: ModelChoice = None,
    backend: str = "auto",
    dem: stim.DetectorErrorModel | None = None,
) -> nn.Module:
    """Load a trained network as a torch module.

    Make its batches with `ShotDataset(circuit, model=result)`. The paper's models and users' own
    also take plain batches of a circuit that has their layout as it stands, unless they were
    trained with `data.boundaries=logical`. A general network answers here by the pruned sum that
    trains it, and not by exact matching.

    Args:
        checkpoint: A name from `smd checkpoints`, a path, or "hf://owner/repo/file". A shipped
            ensemble averages the logits of its members.
        model: The class of a user's own model. The result is then an instance of it. Without it,
            such a checkpoint is refused: a file never chooses code to run.
        backend: The kernels, as in `smd train`.
        dem: The error model to decode, for a model of your own that has no lattice.

    Returns:
        A module in eval mode, from a `Batch` to (shots, observables) logits.

    Examples:
        >>> import smd, smd.nn
        >>> circuit = smd.memory_circuit(distance=3, noise="uniform", p=0.003)
        >>> batch = next(iter(smd.nn.ShotDataset(circuit, batch_size=8)))
        >>> smd.nn.load_model("paper_uniform_d3_Z")(batch).shape
        torch.Size([8, 1])
    """
    members = load_checkpoints(os.fspath(checkpoint))
    check_model_choice(members, model)
    if members[0].kind == "tanner":
        raise ValueError(
            "A Tanner network advises a search, and has no logits of its own. Decode with "
            "smd.make_decoder('neural', dem, checkpoint=...), or train it with smd train init=."
        )
    if dem is not None:
        warn_of_another_graph(ModelViews(dem), members[0])
    networks = [
        network_of(member, backend, model, [] if dem is None else [dem]) for member in members
    ]
    inputs = Inputs(members[0])
    loaded: nn.Module
    if isinstance(networks[0], CustomNetwork):
        loaded = networks[0].model
        loaded.register_forward_pre_hook(inputs.check, with_kwargs=True)
        loaded.register_forward_hook(inputs.in_circuits_terms, with_kwargs=True)
    else:
        loaded = Trained(networks)
    loaded.smd_inputs = inputs  # type: ignore[assignment]
    return loaded.eval()


class Trained(nn.Module):
    """Networks of our own that read the same inputs. It averages their logits."""

    smd_inputs: "Inputs"

    def __init__(self, networks: list[Any]) -> None:
        super().__init__()
        self.members = nn.ModuleList(networks)

    def forward(self, batch: Batch) -> Tensor:
        defects = self.smd_inputs.of(batch)
        exact = torch.autocast(defects.features.device.type, enabled=False)
        with exact if self.smd_inputs.checkpoint.is_counting else nullcontext():
            return torch.stack([member(defects) for member in self.members]).mean(dim=0)


class Inputs:
    """What a checkpoint reads. A batch that was made otherwise would get wrong answers."""

    def __init__(self, checkpoint: Checkpoint) -> None:
        self.checkpoint, self.key = checkpoint, inputs_key(checkpoint)
        self._fitting_layouts: set[str] = set()

    def of(self, batch: Batch) -> Defects:
        if not isinstance(batch, Batch):
            raise TypeError(f"Expected a batch of smd.nn.ShotDataset, not {type(batch).__name__}.")
        if self.checkpoint.custom and self.checkpoint.custom.graphs:
            return batch._rows
        if batch._made_for != self.key and not self._fits(batch._own_layout):
            raise ValueError(
                "This batch is not lined up with the checkpoint, or lacks the links that it reads. "
                "Make it with smd.nn.ShotDataset(circuit, model=model)."
            )
        return batch._defects or batch._lattice_rows

    def check(self, module: nn.Module, args: tuple[Any, ...], kwargs: dict[str, Any]) -> None:
        self._gauge(args, kwargs)

    def in_circuits_terms(
        self, module: nn.Module, args: tuple[Any, ...], kwargs: dict[str, Any], logits: Tensor
    ) -> Tensor:
        """A circuit's observable may differ from the trained one by stabilizers."""
        return logits * (1.0 - 2.0 * self._gauge(args, kwargs))

    def _gauge(self, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
        batch = [*args, *kwargs.values()][0]
        batch = batch.whole if isinstance(batch, Ablated) else batch
        # Any other object with the fields of a batch is the user's own affair.
        return self.of(batch).gauge if isinstance(batch, Batch) else 0

    def _fits(self, layout_text: str) -> bool:
        lattice = self.checkpoint.lattice
        if layout_text in self._fitting_layouts:
            return True
        if not layout_text or lattice is None or not self.checkpoint.architecture.reads_rows_alone:
            return False
        layout = Layout.from_json(json.loads(layout_text))
        try:
            alignment = align(layout, lattice.layout)
        except LayoutMismatch as error:
            raise ValueError(f"The checkpoint is for another layout: {error}.") from error
        fits = (
            np.array_equal(alignment.sites, np.arange(len(lattice.layout.sites)))
            and not alignment.gauge.any()
            and np.array_equal(site_features(layout), lattice.tables.site_features)
        )
        if fits:
            self._fitting_layouts.add(layout_text)
        return fits


def inputs_key(checkpoint: Checkpoint) -> str:
    """Equal for checkpoints that read the same arrays from a shot."""
    sizes, trained, lattice = checkpoint.architecture, checkpoint.provenance, checkpoint.lattice
    facts: list[object] = [sizes.features, trained.sites]
    arrays: list[np.ndarray] = []
    if lattice is not None:
        facts.append(lattice.layout.to_json() | {"num_slices": 0})
        arrays = [lattice.tables.site_features, lattice.tables.site_neighbours]
        if not checkpoint.architecture.reads_rows_alone:
            facts += [sizes.window, trained.firing_rates]
            arrays = list(lattice.tables.arrays().values())
    return hashlib.sha256(repr(facts).encode() + b"".join(map(bytes, arrays))).hexdigest()
