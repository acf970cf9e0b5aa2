"""The start of a run on a model of one's own."""

import inspect
from dataclasses import replace
from typing import Any

import torch

from smd.importing import imported
from smd.model.checkpoint import Checkpoint
from smd.networks.custom.batch import Batch
from smd.networks.custom.config import CustomConfig
from smd.networks.custom.module import CustomNetwork, Factory, takes_dem
from smd.networks.custom.reader import graph_key
from smd.training.courses.base import provenance_of
from smd.training.courses.lattice_start import on_a_lattice
from smd.training.data.batches import reader_for
from smd.training.data.sources import Source, Sources


def own_start(
    sources: Sources, init: Checkpoint | None, recipe: dict[str, Any], backend: str
) -> Checkpoint:
    """It keeps a lattice if it can, and then serves any circuit of that layout."""
    options = dict(recipe["model"])
    factory = imported(name := options.pop("_target_"))
    # Some recipes set these for our own networks, whatever the model is.
    for key in {"tables", "readout"} - set(inspect.signature(factory).parameters):
        options.pop(key, None)
    custom = CustomConfig(name, options)
    if init is not None:
        if init.custom is None or init.custom.class_name != custom.class_name:
            raise ValueError(f"The init checkpoint is not one of {name}. Leave init= out.")
        custom = CustomConfig(name, init.custom.options | options, init.custom.graphs)
    on_lattice = sources.has_lattice
    rates = [(one.survey if on_lattice else one).firing_rate for one in sources.training]
    provenance = provenance_of(sources, rates, recipe, init)
    if not takes_dem(factory) and on_lattice and (init is None or init.lattice):
        start = on_a_lattice(sources, custom, init, provenance)
        start, reads_syndrome = _tried(factory, start, init, sources.training[:1], backend)
        if not reads_syndrome:  # That has one circuit's order, which no lattice lines up.
            return start
    graphs = tuple(sorted({*custom.graphs, *(graph_key(source) for source in sources.all)}))
    start = Checkpoint(replace(custom, graphs=graphs), None, provenance, {})
    return _tried(factory, start, init, sources.all, backend)[0]


def _tried(
    factory: Factory,
    start: Checkpoint,
    init: Checkpoint | None,
    sources: list[Source],
    backend: str,
) -> tuple[Checkpoint, bool]:
    """`start` with its weights, and whether it reads `syndrome`. A fault shows before any step."""
    assert start.custom is not None
    name, dems = start.custom.name, [one.dem for one in sources]
    network = CustomNetwork(factory, start.custom, start.lattice, backend, dems)
    if init is not None:
        network.load(init.weights)
    if not any(parameter.requires_grad for parameter in network.parameters()):
        raise ValueError(f"{name} has no parameter to train.")
    start, seen = replace(start, weights=network.weights()), list[Batch]()
    network.model.register_forward_pre_hook(lambda _, args: seen.extend(args), prepend=True)
    for source in dict.fromkeys([sources[0], sources[-1]]):
        events = source.sample(source.dem.num_observables + 4, seed=0)[0]
        events[0] = 0
        with torch.no_grad():
            rows: Any = reader_for(source, start).read(events).map(torch.from_numpy)
            logits = network.eval()(rows)
            if network.has_guide:
                network.guide(rows)
        if not logits.isfinite().all():
            where = "" if logits[0].isfinite().all() else " for a shot with no defects"
            raise ValueError(
                f"{name} gives a logit that is not finite{where}. "
                "For a mean over defects, use smd.nn.masked_mean."
            )
    return start, "syndrome" in vars(seen[0])
