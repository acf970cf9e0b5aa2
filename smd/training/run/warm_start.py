"""The weights that a run starts from: random ones, or another checkpoint's."""

import contextlib
import warnings
from dataclasses import asdict, replace
from typing import Any

import numpy as np
from omegaconf import DictConfig

from smd.decoders.neural.shipped import GENERAL, GENERAL_FAST, load_checkpoints, shipped
from smd.graph.split import UnmatchableError
from smd.model.architecture import MOST_SITES, Architecture, site_shapes
from smd.model.checkpoint import Checkpoint, Lattice, Provenance
from smd.model.lattice.alignment import LayoutMismatch, align
from smd.model.lattice.tables import build_tables
from smd.model.sites import places_of
from smd.nn.network import Network
from smd.training.data.sources import Sources
from smd.training.run.run_folder import resolved
from smd.training.run.transfer import carry_over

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
    values = resolved(config)
    init = None if config.init is None else load_checkpoints(str(config.init))[0]
    architecture, factor = _architecture(values["model"], sources, init), 1.0
    specialises = config.circuit is not None and values.get("specialise", {}).get("general")
    if specialises and init is None and architecture.is_general:
        general = shipped(GENERAL_FAST if architecture.triage else GENERAL)[0]
        if _differences(architecture, general.architecture):
            warnings.warn("The model's sizes are not `general`'s, so it starts anew.", stacklevel=1)
        else:
            init, factor = general, config.specialise.lr_scale
    return starting_point(sources, architecture, init, values), factor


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
    provenance = _provenance(sources, architecture, recipe)
    if init is not None:
        if needed := _differences(architecture, init.architecture):
            raise ValueError(f"The init checkpoint has another architecture. Add: {needed}")
        provenance = replace(
            provenance,
            shots_seen=init.provenance.shots_seen,
            core_hours=init.provenance.core_hours,
            sites=init.provenance.sites,
            seen_shots=init.provenance.seen_shots,
            recipes=(*init.provenance.recipes, recipe),
        )
    if not architecture.is_general:
        return _on_a_lattice(sources, architecture, init, provenance)
    weights = Network(architecture, None).weights() if init is None else init.weights
    return Checkpoint(architecture, None, provenance, weights)


def _provenance(sources: Sources, architecture: Architecture, recipe: dict[str, Any]) -> Provenance:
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
    return Provenance(
        data=sources.description,
        rounds=(min(rounds), max(rounds)),
        firing_rates=(min(rates), max(rates)),
        recipes=(recipe,),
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
        with contextlib.suppress(LayoutMismatch):
            site_rates = np.array(init.provenance.site_rates)
            site_rates[align(reference.layout, init.lattice.layout).sites] = provenance.site_rates
            provenance = replace(provenance, site_rates=tuple(site_rates.tolist()))
            return replace(init, architecture=architecture, provenance=provenance)
    lattice = Lattice(reference.layout, build_tables(reference, architecture))
    weights = Network(architecture, lattice).weights()
    if init is not None and init.lattice is not None:
        carry_over(init.lattice, init.weights, lattice, weights)
    return Checkpoint(architecture, lattice, provenance, weights)


def _differences(wanted: Architecture, stored: Architecture) -> str:
    """The overrides that would make `wanted` fit the stored weights."""
    return " ".join(
        f"model.{name}={str(value).lower()}"
        for name, value in asdict(stored).items()
        if value != getattr(wanted, name) and name not in _FREE_OPTIONS
    )
