"""The weights that a run starts from: random ones, or another checkpoint's."""

import contextlib
import inspect
import warnings
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import torch
from omegaconf import DictConfig

from smd.decoders.neural.shipped import GENERAL, GENERAL_FAST
from smd.graph.split import UnmatchableError
from smd.importing import imported
from smd.model.architecture import (
    CUSTOM_INPUTS,
    MOST_SITES,
    POOLED_READOUTS,
    Architecture,
    site_shapes,
)
from smd.model.checkpoint import Checkpoint, Custom, Lattice, Provenance
from smd.model.lattice.alignment import LayoutMismatch, align
from smd.model.lattice.tables import build_tables, site_features
from smd.model.sites import places_of
from smd.model.store import load_checkpoints, shipped
from smd.nn.custom import AnyNetwork, CustomNetwork, network_of
from smd.nn.network import Network
from smd.nn.rows import reads_rows_alone
from smd.training.config.settings import resolved
from smd.training.counting.wiring import wired
from smd.training.data.batches import reader_for
from smd.training.data.sources import Source, Sources
from smd.training.run.transfer import carry_over, moved_lattice

# These leave the shapes and the meaning of the weights alone.
_FREE_OPTIONS = ("window", "dropout", "triage")
# Any other value of these asks for a lattice network.
_GENERAL_OPTIONS = {
    "features": "relative",
    "embedder": "linear",
    "readout": "pairing",
    "scan": False,
    "pair_hops": 2,
    "link_rounds": 4,
    "window": 9,
}


def start_of_run(config: DictConfig, sources: Sources) -> tuple[Checkpoint, float]:
    """The first weights, and the factor on the learning rates that suits them."""
    init = None if config.init is None else load_checkpoints(str(config.init))[0]
    if config.loss.get("count") and init is not None and not init.is_counting:
        raise ValueError(
            "loss.count cannot go on from a network that does not count. Leave init= out."
        )
    start, factor = _start_from(init, config, sources)
    if not start.is_counting:
        return start, factor
    if config.tf32 or str(config.trainer.precision) not in ("32", "32-true") or config.data.masking:
        raise ValueError(
            "A counting network needs trainer.precision=32-true tf32=false data.masking=0."
        )
    return wired(start, untrained=init is None), factor


def _start_from(
    init: Checkpoint | None, config: DictConfig, sources: Sources
) -> tuple[Checkpoint, float]:
    values = resolved(config)
    if "_target_" in values["model"]:
        return _custom_start(sources, init, values, config.backend), 1.0
    if init is not None and init.custom is not None:
        raise ValueError(
            f"The init checkpoint is of the class {init.custom.name!r:.200}. "
            "Name it with model=custom model._target_=, and give its options."
        )
    architecture, factor = _architecture(values["model"], sources, init), 1.0
    specialises = config.circuit is not None and values.get("specialise", {}).get("general")
    if specialises and init is None and architecture.is_general:
        general = shipped(GENERAL_FAST if architecture.triage else GENERAL)[0]
        if _differences(architecture, general.architecture):
            warnings.warn("The model's sizes are not `general`'s, so it starts anew.", stacklevel=1)
        else:
            init, factor = general, config.specialise.lr_scale
    return starting_point(sources, architecture, init, values), factor


def _custom_start(
    sources: Sources, init: Checkpoint | None, recipe: dict[str, Any], backend: str
) -> Checkpoint:
    options = dict(recipe["model"])
    factory = imported(name := options.pop("_target_"))
    # Some recipes set these for our own networks, whatever the model is.
    for key in {"tables", "readout"} - set(inspect.signature(factory).parameters):
        options.pop(key, None)
    custom = Custom(name, options)
    if init is not None and (init.custom is None or init.custom.class_name != custom.class_name):
        raise ValueError(f"The init checkpoint is not one of {name}. Leave init= out.")
    provenance = _provenance(sources, CUSTOM_INPUTS, recipe, init)
    start = replace(_on_a_lattice(sources, CUSTOM_INPUTS, init, provenance), custom=custom)
    assert start.lattice is not None
    network = CustomNetwork(factory, custom, start.lattice.layout, backend)
    start = replace(start, weights=network.weights() if init is None else init.weights)
    _try_out(network_of(start, backend, factory), start, sources.training[0])
    return start


def _try_out(network: AnyNetwork, start: Checkpoint, source: Source) -> None:
    """A wrong shape of logits, or a mean over no defects, shows here and not in a step."""
    assert start.custom is not None
    if not any(parameter.requires_grad for parameter in network.parameters()):
        raise ValueError(f"{start.custom.name} has no parameter to train.")
    events = source.sample(source.dem.num_observables + 4, seed=0)[0]
    events[0] = 0
    with torch.no_grad():
        logits = network(reader_for(source, start).read(events).map(torch.from_numpy))
    if not logits.isfinite().all():
        where = "" if logits[0].isfinite().all() else " for a shot with no defects"
        raise ValueError(
            f"{start.custom.name} gives a logit that is not finite{where}. "
            "For a mean over defects, use smd.nn.masked_mean."
        )


def _architecture(
    values: dict[str, Any], sources: Sources, init: Checkpoint | None
) -> Architecture:
    tables = values.get("tables", "lattice")
    if tables == "auto" and init is not None:
        tables = init.architecture.tables
    elif tables == "auto":
        tables = "lattice"
        # A device's shots need weights for its own sites.
        if _GENERAL_OPTIONS.items() <= values.items() and not sources.experiments:
            with contextlib.suppress(UnmatchableError):
                tables = "general" if sources.training[0].general_reader.tables.faithful else tables
    return Architecture(
        **{**values, "tables": tables, "sites": init.architecture.sites if init else 0}
    )


def with_sites(start: Checkpoint, sources: Sources) -> Checkpoint:
    """A general network with the same answers, and weights for the sites of these models."""
    places = [places_of(source.coordinates) for source in sources.training]
    sites, sizes = tuple(sorted(set().union(*places))), start.architecture
    if not sizes.is_general or sizes.num_features or sizes.triage or sizes.embedder != "linear":
        return start
    if not all(places) or len(sites) > MOST_SITES:
        warnings.warn(
            f"Weights by site need (x, y, t) on every detector, and at most {MOST_SITES:,} sites. "
            "Fine-tuning goes on without them.",
            stacklevel=1,
        )
        return start
    sizes = replace(sizes, sites=len(sites))
    shapes = site_shapes(sizes)
    weights = start.weights | {name: np.zeros(shape, np.float32) for name, shape in shapes.items()}
    return Checkpoint(sizes, None, replace(start.provenance, sites=sites), weights)


def starting_point(
    sources: Sources, architecture: Architecture, init: Checkpoint | None, recipe: dict[str, Any]
) -> Checkpoint:
    provenance = _provenance(sources, architecture, recipe, init)
    if init is not None:
        init = _with_readout(init, architecture)
        if needed := _differences(architecture, init.architecture):
            raise ValueError(f"The init checkpoint has another architecture. Add: {needed}")
    if not architecture.is_general:
        return _on_a_lattice(sources, architecture, init, provenance)
    weights = Network(architecture, None).weights() if init is None else init.weights
    return Checkpoint(architecture, None, provenance, weights)


def _with_readout(init: Checkpoint, wanted: Architecture) -> Checkpoint:
    """The paper's readouts all read the same mean, so one may take another's place, untrained."""
    readouts = {init.architecture.readout, wanted.readout}
    if len(readouts) == 1 or not readouts <= set(POOLED_READOUTS):
        return init
    warnings.warn(
        f"The readout is not init's {init.architecture.readout}, so it starts anew.", stacklevel=1
    )
    sizes = replace(init.architecture, readout=wanted.readout)
    kept = {name: array for name, array in init.weights.items() if not name.startswith("readout.")}
    return replace(init, architecture=sizes, weights=Network(sizes, init.lattice).weights() | kept)


def _provenance(
    sources: Sources, architecture: Architecture, recipe: dict[str, Any], init: Checkpoint | None
) -> Provenance:
    rounds = [source.num_rounds for source in sources.training]
    rates = [
        (source.general_reader.tables if architecture.is_general else source.survey).firing_rate
        for source in sources.training
    ]
    if not all(rates):
        raise ValueError(
            "No detector ever fires, so there is nothing to learn. "
            "Train on a circuit with noise in it."
        )
    provenance = Provenance(
        data=sources.description,
        rounds=(min(rounds), max(rounds)),
        firing_rates=(min(rates), max(rates)),
        recipes=(recipe,),
    )
    if init is None:
        return provenance
    return replace(
        provenance,
        shots_seen=init.provenance.shots_seen,
        core_hours=init.provenance.core_hours,
        sites=init.provenance.sites,
        seen_shots=init.provenance.seen_shots,
        recipes=(*init.provenance.recipes, recipe),
    )


def _on_a_lattice(
    sources: Sources, architecture: Architecture, init: Checkpoint | None, provenance: Provenance
) -> Checkpoint:
    reference = sources.reference.survey
    provenance = replace(
        provenance,
        site_rates=tuple(reference.site_rates.round(6).tolist()),
        corner=reference.corner if sources.experiments else (),
    )
    if init is not None and init.lattice is not None:
        if sources.experiments and reads_rows_alone(init) and not init.provenance.corner:
            init = replace(
                init, lattice=moved_lattice(init.lattice, reference.layout) or init.lattice
            )
        assert init.lattice is not None
        with contextlib.suppress(LayoutMismatch):
            site_rates = np.array(init.provenance.site_rates)
            site_rates[align(reference.layout, init.lattice.layout).sites] = provenance.site_rates
            provenance = replace(provenance, site_rates=tuple(site_rates.tolist()))
            return replace(init, architecture=architecture, provenance=provenance)
    tables = build_tables(reference, architecture, _boundaries(provenance, init))
    lattice = Lattice(reference.layout, tables)
    if architecture is CUSTOM_INPUTS:
        return Checkpoint(architecture, lattice, provenance, {})
    weights = Network(architecture, lattice).weights()
    if init is not None and init.lattice is not None:
        carry_over(init.lattice, init.weights, lattice, weights)
    return Checkpoint(architecture, lattice, provenance, weights)


def _boundaries(provenance: Provenance, init: Checkpoint | None) -> str:
    """Weights that carry over to another layout keep the features that they learned."""
    if init is None or init.lattice is None:
        return provenance.recipes[-1].get("data", {}).get("boundaries", "nearest")
    logical = site_features(init.lattice.layout, "logical")
    return "logical" if np.array_equal(logical, init.lattice.tables.site_features) else "nearest"


def _differences(wanted: Architecture, stored: Architecture) -> str:
    """The overrides that would make `wanted` fit the stored weights."""
    return " ".join(
        f"model.{name}={str(value).lower()}"
        for name, value in asdict(stored).items()
        if value != getattr(wanted, name) and name not in _FREE_OPTIONS
    )
