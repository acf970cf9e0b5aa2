"""An ensemble's members, grouped so that features are extracted once for each group."""

import os
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from smd.data.files import StrPath
from smd.decoders.neural.shipped import default_names, load_checkpoints
from smd.engine.compiled import Engine, engine_runs
from smd.engine.views import ModelViews
from smd.extras import require
from smd.model.checkpoint import Checkpoint
from smd.model.lattice.alignment import LayoutMismatch, align

if TYPE_CHECKING:
    from smd.nn.torch_engine import TorchEngine


def names_of(checkpoint: StrPath | Sequence[StrPath] | None, model: ModelViews) -> list[str]:
    if checkpoint is None:
        return default_names(model)
    paths = [checkpoint] if isinstance(checkpoint, str | os.PathLike) else list(checkpoint)
    if not paths:
        raise ValueError("The list of checkpoints is empty. Give at least one, or None.")
    return [os.fspath(path) for path in paths]


def load_members(name: str, model: ModelViews) -> list[Checkpoint]:
    members = load_checkpoints(name)
    try:
        for member in members:
            if member.lattice is not None:
                align(model.survey.layout, member.lattice.layout)
    except LayoutMismatch as error:
        raise ValueError(
            f"The checkpoint {name} is for another layout: {error}. Use checkpoint='general', or "
            "train one with `smd train circuit=YOUR_CIRCUIT.stim output=runs/mine`."
        ) from error
    return members


def make_engines(
    model: ModelViews, members: list[Checkpoint], *, device: str, backend: str, threads: int
) -> "list[Engine | TorchEngine]":
    groups: list[list[Checkpoint]] = []
    for member in members:
        for group in groups:
            if _same_inputs(member, group[0]):
                group.append(member)
                break
        else:
            groups.append([member])
    engines: list[Engine | TorchEngine] = []
    for group in groups:
        reader = model.reader_for(group[0])
        compiled = device == "cpu" and backend == "auto"
        if compiled and all(engine_runs(member.architecture) for member in group):
            engines.append(Engine(reader, group, threads))
        else:
            require("torch", extra="train")
            from smd.nn import torch_engine

            engines.append(torch_engine.TorchEngine(reader, group, threads, device, backend))
    return engines


def _same_inputs(a: Checkpoint, b: Checkpoint) -> bool:
    def settings(one: Checkpoint) -> tuple[object, ...]:
        return one.architecture.features, one.architecture.window, one.provenance.firing_rates

    if a.lattice is None or b.lattice is None:
        kinds = {
            (one.architecture.features, one.architecture.triage, one.provenance.sites)
            for one in (a, b)
        }
        return a.lattice is b.lattice and len(kinds) == 1
    tables = (one.tables.arrays().values() for one in (a.lattice, b.lattice))
    return (
        settings(a) == settings(b)
        and a.lattice.layout.shapes == b.lattice.layout.shapes
        and all(np.array_equal(*pair) for pair in zip(*tables, strict=True))
    )
