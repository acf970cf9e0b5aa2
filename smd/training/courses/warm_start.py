"""The weights that a run starts from: random ones, or another checkpoint's."""

import contextlib
import warnings
from dataclasses import asdict, fields, replace
from typing import Any

import numpy as np
from omegaconf import DictConfig

from smd.decoders.neural.choice import GENERAL, GENERAL_FAST
from smd.graph.split import UnmatchableError
from smd.model.checkpoint import Checkpoint
from smd.model.sites import places_of
from smd.model.store import load_checkpoints, shipped
from smd.networks.mamba.ablation import without_features
from smd.networks.mamba.config import POOLED_READOUTS, MambaConfig
from smd.networks.mamba.module import MambaNetwork
from smd.networks.pairs.config import MOST_SITES, PairsConfig, site_shapes
from smd.networks.pairs.module import PairsNetwork
from smd.training.config.settings import resolved
from smd.training.courses.base import provenance_of
from smd.training.courses.lattice_start import on_a_lattice
from smd.training.courses.own_start import own_start
from smd.training.data.sources import Sources

Architecture = MambaConfig | PairsConfig
_TABLES: dict[str, Any] = {"general": PairsConfig, "lattice": MambaConfig}
# These leave the shapes and the meaning of the weights alone.
FREE_OPTIONS = ("window", "dropout", "triage")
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
    start, factor = _start_from(init, config, sources)
    start = without_features(start, list(config.data.features_off))
    if init is not None and init.is_counting:
        is_exact = str(config.trainer.precision) in ("32", "32-true") and not config.tf32
        if start.lattice is not init.lattice or not is_exact or config.data.masking:
            raise ValueError(
                "The init checkpoint has weights set by formula. They need its own lattice, and "
                "trainer.precision=32-true tf32=false data.masking=0. Or leave init= out."
            )
    return start, factor


def _start_from(
    init: Checkpoint | None, config: DictConfig, sources: Sources
) -> tuple[Checkpoint, float]:
    values = resolved(config)
    if "_target_" in values["model"]:
        return own_start(sources, init, values, config.backend), 1.0
    if init is not None and init.kind == "tanner":
        raise ValueError("The init checkpoint is a Tanner network. Leave out model= or init=.")
    if init is not None and init.custom is not None:
        raise ValueError(
            f"The init checkpoint is of the class {init.custom.name!r:.200}. "
            "Name it with model=custom model._target_=."
        )
    architecture, factor = _architecture(values["model"], sources, init), 1.0
    specialises = config.circuit is not None and config.specialise.general
    if specialises and init is None and isinstance(architecture, PairsConfig):
        general = shipped(GENERAL_FAST if architecture.triage else GENERAL)[0]
        if _differences(architecture, general.architecture):
            warnings.warn("The model's sizes are not `general`'s, so it starts anew.", stacklevel=1)
        else:
            init, factor = general, config.specialise.lr_scale
    return starting_point(sources, architecture, init, values), factor


def _architecture(
    values: dict[str, Any], sources: Sources, init: Checkpoint | None
) -> Architecture:
    tables = values["tables"]
    if tables == "auto" and init is not None:
        tables = keys_of(init.architecture)["tables"]
    elif tables == "auto":
        tables = "lattice"
        # A device's shots need weights for its own sites.
        if _GENERAL_OPTIONS.items() <= values.items() and not sources.experiments:
            with contextlib.suppress(UnmatchableError):
                tables = "general" if sources.training[0].general_reader.tables.faithful else tables
    return config_of(
        values | {"tables": tables, "sites": len(init.provenance.sites) if init else 0}
    )


def config_of(keys: dict[str, Any]) -> Architecture:
    """The config that some `model.` keys describe. Those of the other kind mean nothing to it."""
    if keys["tables"] not in _TABLES:
        raise ValueError(f"model.tables must be auto, general or lattice, not {keys['tables']!r}.")
    config = _TABLES[keys["tables"]]
    if config is MambaConfig and keys.get("triage"):
        raise ValueError(
            "model.triage needs model.tables=general. Set that, or model.triage=false."
        )
    return config(**{one.name: keys[one.name] for one in fields(config) if one.name in keys})


def keys_of(config: Architecture) -> dict[str, Any]:
    """The `model.` keys that describe it."""
    tables = next(name for name, one in _TABLES.items() if isinstance(config, one))
    return asdict(config) | {"tables": tables}


def with_sites(start: Checkpoint, sources: Sources) -> Checkpoint:
    """A general network with the same answers, and weights for the sites of these models."""
    places = [places_of(source.coordinates) for source in sources.training]
    sites, sizes = tuple(sorted(set().union(*places))), start.architecture
    if start.kind != "pairs" or sizes.num_features or sizes.triage or sizes.embedder != "linear":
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
    is_general = isinstance(architecture, PairsConfig)
    views = (one.general_reader.tables if is_general else one.survey for one in sources.training)
    provenance = provenance_of(sources, [one.firing_rate for one in views], recipe, init)
    if init is not None:
        init = _with_readout(init, architecture)
        if needed := _differences(architecture, init.architecture):
            raise ValueError(
                "The init checkpoint has another architecture, which a run takes where you name "
                f"no model. Add: {needed}"
            )
    if isinstance(architecture, MambaConfig):
        return on_a_lattice(sources, architecture, init, provenance)
    weights = PairsNetwork(architecture).weights() if init is None else init.weights
    return Checkpoint(architecture, None, provenance, weights)


def _with_readout(init: Checkpoint, wanted: Architecture) -> Checkpoint:
    """The paper's readouts all read the same mean, so one may take another's place, untrained."""
    readouts = {init.architecture.readout, wanted.readout}
    if len(readouts) == 1 or not readouts <= set(POOLED_READOUTS):
        return init
    warnings.warn(
        f"The readout is not init's {init.architecture.readout}, so it starts anew.", stacklevel=1
    )
    assert init.lattice is not None
    sizes = replace(init.architecture, readout=wanted.readout)
    kept = {name: array for name, array in init.weights.items() if not name.startswith("readout.")}
    return replace(
        init, architecture=sizes, weights=MambaNetwork(sizes, init.lattice).weights() | kept
    )


def _differences(wanted: Architecture, stored: Architecture) -> str:
    """The overrides that would make `wanted` fit the stored weights."""
    own = keys_of(wanted)
    return " ".join(
        f"model.{name}={str(value).lower()}"
        for name, value in keys_of(stored).items()
        if value != own.get(name, value) and name not in FREE_OPTIONS
    )
