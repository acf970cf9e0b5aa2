"""What a new run's checkpoint says of its data, and its lattice."""

import contextlib
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from smd.model.checkpoint import Checkpoint, Lattice, Provenance
from smd.model.lattice.alignment import LayoutMismatch, align
from smd.model.lattice.tables import MAX_TABLE_ENTRIES, build_tables, links_fit, site_features
from smd.networks.custom.config import CustomConfig
from smd.networks.mamba.config import MambaConfig
from smd.networks.mamba.module import MambaNetwork
from smd.training.courses.transfer import carry_over, moved_lattice
from smd.training.data.sources import Source, Sources


def provenance_of(
    sources: Sources, architecture: Any, recipe: dict[str, Any], init: Checkpoint | None
) -> Provenance:
    rounds = [source.num_rounds for source in sources.training]
    if architecture.kind == "pairs":
        rates = [source.general_reader.tables.firing_rate for source in sources.training]
    elif architecture.kind == "custom" and not sources.has_lattice:
        rates = [_firing_rate(source) for source in sources.training]
    else:
        rates = [source.survey.firing_rate for source in sources.training]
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


def _firing_rate(source: Source) -> float:
    if not source.dem.num_detectors or not source.dem.num_observables:
        raise ValueError("Training needs an error model with detectors and observables.")
    errors = source.instructions.model
    return float((errors.probabilities @ errors.detectors).mean())


def on_a_lattice(
    sources: Sources,
    architecture: MambaConfig | CustomConfig,
    init: Checkpoint | None,
    provenance: Provenance,
) -> Checkpoint:
    reference = sources.reference.survey
    provenance = replace(
        provenance,
        site_rates=tuple(reference.site_rates.round(6).tolist()),
        corner=reference.corner if sources.experiments else (),
    )
    if init is not None and init.lattice is not None:
        if (
            sources.experiments
            and init.architecture.reads_rows_alone
            and not init.provenance.corner
        ):
            init = replace(
                init, lattice=moved_lattice(init.lattice, reference.layout) or init.lattice
            )
        assert init.lattice is not None
        with contextlib.suppress(LayoutMismatch):
            site_rates = np.array(init.provenance.site_rates)
            site_rates[align(reference.layout, init.lattice.layout).sites] = provenance.site_rates
            provenance = replace(provenance, site_rates=tuple(site_rates.tolist()))
            return replace(init, architecture=architecture, provenance=provenance)
    layout, rounds = reference.layout, architecture.link_rounds
    tables = partial(
        build_tables, reference, link_rounds=rounds, boundaries=_boundaries(provenance, init)
    )
    if isinstance(architecture, CustomConfig):
        return Checkpoint(architecture, Lattice(layout, tables(pair_hops=0)), provenance, {})
    if architecture.readout == "pairing" and not links_fit(layout, rounds):
        raise ValueError(
            f"The pairing readout needs over {MAX_TABLE_ENTRIES:,} table entries for "
            f"{layout.describe()}. Set model.readout=parity."
        )
    lattice = Lattice(layout, tables(pair_hops=architecture.pair_hops))
    weights = MambaNetwork(architecture, lattice).weights()
    if init is not None and init.lattice is not None:
        carry_over(init.lattice, init.weights, lattice, weights)
    return Checkpoint(architecture, lattice, provenance, weights)


def _boundaries(provenance: Provenance, init: Checkpoint | None) -> str:
    """Weights that carry over to another layout keep the features that they learned."""
    if init is None or init.lattice is None:
        return provenance.recipes[-1].get("data", {}).get("boundaries", "nearest")
    logical = site_features(init.lattice.layout, "logical")
    return "logical" if np.array_equal(logical, init.lattice.tables.site_features) else "nearest"
