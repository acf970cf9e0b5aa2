"""An ensemble's members, grouped so that features are extracted once for each group."""

from typing import TYPE_CHECKING

import numpy as np

from smd.extras import require
from smd.model.alignment import Alignment
from smd.model.checkpoint import Checkpoint
from smd.model.defects import DefectReader
from smd.model.engine import Engine, engine_runs
from smd.model.layout import Survey

if TYPE_CHECKING:
    from smd.model.torch_engine import TorchEngine


def make_engines(
    model: Survey,
    members: list[tuple[Checkpoint, Alignment]],
    *,
    device: str,
    backend: str,
    threads: int,
) -> "list[Engine | TorchEngine]":
    groups: list[tuple[Alignment, list[Checkpoint]]] = []
    for member, alignment in members:
        for _, group in groups:
            if _same_inputs(member, group[0]):
                group.append(member)
                break
        else:
            groups.append((alignment, [member]))
    engines: list[Engine | TorchEngine] = []
    for alignment, group in groups:
        first = group[0]
        rates = first.provenance.firing_rates
        reader = DefectReader(model, alignment, first.tables, first.architecture, rates)
        compiled = device == "cpu" and backend == "auto"
        if compiled and all(engine_runs(member.architecture) for member in group):
            engines.append(Engine(reader, group, threads))
        else:
            require("torch", extra="train")
            from smd.model import torch_engine

            engines.append(torch_engine.TorchEngine(reader, group, threads, device, backend))
    return engines


def _same_inputs(a: Checkpoint, b: Checkpoint) -> bool:
    def facts(one: Checkpoint) -> tuple[object, ...]:
        settings = one.architecture.features, one.architecture.window, one.provenance.firing_rates
        return *settings, one.layout.shapes

    tables = zip(a.tables.arrays().values(), b.tables.arrays().values(), strict=True)
    return facts(a) == facts(b) and all(np.array_equal(*pair) for pair in tables)
