"""An ensemble's members, grouped so that features are extracted once for each group."""

import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from smd.data.files import StrPath
from smd.decoders.neural.choice import default_name
from smd.decoders.option_checks import check_choice, check_integer
from smd.engine.compiled import Engine, engine_runs
from smd.engine.core import ExactCore
from smd.engine.defects import DefectReader
from smd.engine.views import ModelViews
from smd.extras import require
from smd.model.checkpoint import Checkpoint, check_model_choice
from smd.model.lattice.alignment import LayoutMismatch, align
from smd.model.store import load_checkpoints

if TYPE_CHECKING:
    from smd.nn.torch_engine import TorchEngine

Runner: TypeAlias = "Engine | ExactCore | TorchEngine"


def names_of(checkpoint: StrPath | Sequence[StrPath] | None, model: ModelViews) -> list[str]:
    if checkpoint is None:
        return [default_name(model)]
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
            f"The checkpoint {name} is for another layout: {error}. Leave out checkpoint, or "
            "train one with `smd train circuit=YOUR_CIRCUIT.stim output=runs/mine`."
        ) from error
    return members


def make_engines(
    model: ModelViews,
    members: list[Checkpoint],
    threads: int,
    *,
    device: str = "cpu",
    backend: str = "auto",
    batch_size: int | None = None,
    precision: str = "float32",
    model_class: Any = None,
) -> list[Runner]:
    check_torch_options(members, batch_size, precision, model_class)
    groups: list[list[Checkpoint]] = []
    for member in members:
        for group in groups:
            if _same_inputs(member, group[0]):
                group.append(member)
                break
        else:
            groups.append([member])
    engines: list[Runner] = []
    for group in groups:
        compiled = (device, backend, precision) == ("cpu", "auto", "float32")
        if compiled and all(engine_runs(one.architecture) for one in group):
            engines += _compiled(model, model.reader_for(group[0]), group, threads)
            continue
        require("torch", extra="train")
        from smd.networks.kinds import reader_of
        from smd.nn import scored_core, torch_engine

        options = torch_engine.TorchOptions(
            device=device,
            backend=backend,
            threads=threads,
            batch_size=batch_size,
            precision=precision,
        )
        if group[0].kind == "pairs":
            links, graphs = model.reader_for(group[0]), model.core_graphs
            engines += [scored_core.ScoredCore(links, graphs, one, options) for one in group]
        else:
            # Members that read no links may share a group with one that does.
            reader = reader_of(model, min(group, key=lambda one: one.architecture.reads_rows_alone))
            engines.append(torch_engine.TorchEngine(reader, group, options, model_class))
    return engines


def check_torch_options(
    members: list[Checkpoint],
    batch_size: int | None,
    precision: str = "float32",
    model_class: Any = None,
    **_: Any,
) -> None:
    if batch_size is not None:
        check_integer("batch_size", batch_size, 1, 2**31 - 1)
    check_choice("precision", precision, ("float32", "bf16"))
    if precision != "float32" and any(member.is_counting for member in members):
        raise ValueError("This checkpoint counts, which bf16 is too coarse for. Use float32.")
    check_model_choice(members, model_class)


def reads_priors(member: Checkpoint) -> bool:
    return member.kind in ("pairs", "tanner")


def seen_shots_of(members: list[Checkpoint]) -> tuple[tuple[str, str], ...]:
    return tuple(sorted({shots for member in members for shots in member.provenance.seen_shots}))


def _compiled(
    model: ModelViews, reader: DefectReader, group: list[Checkpoint], threads: int
) -> list[Runner]:
    if group[0].kind != "pairs":
        return [Engine(reader, group, threads)]
    # Each matches its own scores, and so has its own windows and logits.
    triage = group[0].architecture.triage
    return [
        ExactCore(Engine(reader, [one], threads), model.core_graphs, triage=triage, threads=threads)
        for one in group
    ]


def _same_inputs(a: Checkpoint, b: Checkpoint) -> bool:
    def settings(one: Checkpoint) -> tuple[object, ...]:
        sizes, trained = one.architecture, one.provenance
        if one.kind == "pairs":
            return sizes.features, sizes.triage, trained.sites
        return (sizes.features, sizes.window, trained.firing_rates) if one.lattice else ()

    if a.kind != b.kind or settings(a) != settings(b):
        return False
    if a.lattice is None or b.lattice is None:
        return a.lattice is b.lattice
    tables = (one.tables.arrays().values() for one in (a.lattice, b.lattice))
    return a.lattice.layout.shapes == b.lattice.layout.shapes and all(
        np.array_equal(*pair) for pair in zip(*tables, strict=True)
    )
