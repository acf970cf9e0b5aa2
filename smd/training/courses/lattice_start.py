"""A new run's lattice, and the weights that carry over to it."""

import contextlib
from dataclasses import replace
from functools import partial

import numpy as np

from smd.model.checkpoint import Checkpoint, Lattice, Provenance
from smd.model.lattice.alignment import LayoutMismatch, align
from smd.model.lattice.tables import MAX_TABLE_ENTRIES, build_tables, links_fit, site_features
from smd.networks.custom.config import CustomConfig
from smd.networks.mamba.config import MambaConfig
from smd.networks.mamba.module import MambaNetwork
from smd.networks.mamba.start import sharpen
from smd.networks.mamba.transfer import carry_over, moved_lattice
from smd.training.data.sources import Sources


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
    network = MambaNetwork(architecture, lattice)
    if provenance.recipes[-1].get("sharp_start"):
        sharpen(network)
    weights = network.weights()
    if init is not None and init.lattice is not None:
        carry_over(init.lattice, init.weights, lattice, weights)
    return Checkpoint(architecture, lattice, provenance, weights)


def _boundaries(provenance: Provenance, init: Checkpoint | None) -> str:
    """Weights that carry over to another layout keep the features that they learned."""
    if init is None or init.lattice is None:
        return provenance.recipes[-1].get("data", {}).get("boundaries", "nearest")
    logical = site_features(init.lattice.layout, "logical")
    return "logical" if np.array_equal(logical, init.lattice.tables.site_features) else "nearest"
