"""The weights that a run starts from: random ones, or another checkpoint's."""

from dataclasses import asdict, replace
from typing import Any

import numpy as np

from smd.model.alignment import LayoutMismatch, align
from smd.model.architecture import Architecture
from smd.model.checkpoint import Checkpoint, Provenance
from smd.model.network import Network
from smd.model.tables import build_tables
from smd.training.sources import Sources
from smd.training.transfer import carry_over

# These leave the shapes and the meaning of the weights alone.
_FREE_OPTIONS = ("window", "dropout")


def starting_point(
    sources: Sources, architecture: Architecture, init: Checkpoint | None, recipe: dict[str, Any]
) -> Checkpoint:
    reference = sources.reference.survey
    rounds = [source.survey.num_rounds for source in sources.training]
    rates = [source.survey.firing_rate for source in sources.training]
    provenance = Provenance(
        data=sources.description,
        rounds=(min(rounds), max(rounds)),
        firing_rates=(min(rates), max(rates)),
        site_rates=tuple(reference.site_rates.round(6).tolist()),
        corner=reference.corner if sources.experiments else (),
        recipes=(recipe,),
    )
    if init is not None:
        _check_same_architecture(architecture, init.architecture)
        provenance = replace(
            provenance,
            shots_seen=init.provenance.shots_seen,
            core_hours=init.provenance.core_hours,
            seen_shots=init.provenance.seen_shots,
            recipes=(*init.provenance.recipes, recipe),
        )
        try:
            sites = align(reference.layout, init.layout).sites
        except LayoutMismatch:
            pass
        else:
            site_rates = np.array(init.provenance.site_rates)
            site_rates[sites] = provenance.site_rates
            provenance = replace(provenance, site_rates=tuple(site_rates.tolist()))
            return replace(init, architecture=architecture, provenance=provenance)
    tables = build_tables(reference, architecture)
    weights = Network(architecture, tables, reference.layout.num_observables).weights()
    if init is not None:
        carry_over(init, reference.layout, tables, weights)
    return Checkpoint(architecture, reference.layout, tables, provenance, weights)


def _check_same_architecture(wanted: Architecture, stored: Architecture) -> None:
    needed = [
        f"model.{name}={str(value).lower()}"
        for name, value in asdict(stored).items()
        if value != getattr(wanted, name) and name not in _FREE_OPTIONS
    ]
    if needed:
        raise ValueError(f"The init checkpoint has another architecture. Add: {' '.join(needed)}")
