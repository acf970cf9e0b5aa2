"""A lattice checkpoint's tables, in the engine's form. A position is round * sites + site."""

import math
from dataclasses import dataclass

import numpy as np

from smd.graph.edges import Reading
from smd.graph.neighbourhoods import EVEN, ODD, Neighbourhoods
from smd.model.lattice.alignment import Alignment
from smd.model.lattice.layout import Survey
from smd.model.lattice.tables import Tables, site_features, site_neighbours
from smd.networks.mamba.config import FEATURE_COUNTS

_TYPICAL_FIRING_RATE = 0.1


@dataclass(frozen=True, eq=False)
class LatticeFeatures:
    """What the reader needs to give each defect its features."""

    count: int
    paper_features: bool = False
    last_round: int = 0
    noise: float = 0.0
    site_features: np.ndarray | None = None
    site_neighbours: np.ndarray | None = None
    cell_of: np.ndarray | None = None  # by position, where that is not round * sites + site


NO_LATTICE = LatticeFeatures(0)


def lattice_features(
    model: Survey, tables: Tables, features: str, firing_rates: tuple[float, float]
) -> LatticeFeatures:
    """`firing_rates` is the range of noise seen in training: the network hears of no other."""
    rate = min(max(model.firing_rate, firing_rates[0], 1e-9), firing_rates[1])
    return LatticeFeatures(
        FEATURE_COUNTS[features],
        features == "paper",
        model.layout.num_slices - 1,
        math.log(rate / _TYPICAL_FIRING_RATE),
        tables.site_features,
        tables.site_neighbours,
    )


def paper_features(model: Survey | None, reading: Reading) -> LatticeFeatures:
    """For a general network. With no lattice, every defect is in one and the same cell."""
    count, cell_of = FEATURE_COUNTS["paper"], np.zeros(len(reading.position_of) + 1, np.int32)
    if model is None:
        site, no_neighbours = np.zeros((1, 5), np.float32), np.full((1, 4), -1, np.int32)
        return LatticeFeatures(count, True, 0, 0.0, site, no_neighbours, cell_of)
    layout = model.layout
    cells = model.detector_rounds.astype(np.int64) * len(layout.sites) + model.detector_sites
    cell_of[reading.position_of] = _indices(cells)
    sites, neighbours = site_features(layout), site_neighbours(layout)
    return LatticeFeatures(count, True, layout.num_slices - 1, 0.0, sites, neighbours, cell_of)


def lattice_neighbourhoods(
    model: Survey, alignment: Alignment, tables: Tables, window: int
) -> Neighbourhoods:
    count, observables = len(tables.site_features), model.layout.num_observables
    sites = alignment.sites[model.detector_sites]
    reading = Reading(
        position_of=_indices(model.detector_rounds.astype(np.int64) * count + sites),
        assumed=np.zeros(len(sites), np.uint8),
        assumed_flips=np.zeros(observables, np.uint8),
        gauge_of=_indices((sites + 1) * alignment.gauge[sites].any(axis=1)),
        gauges=np.pad(alignment.gauge, ((1, 0), (0, 0))),
    )
    kinds = tables.pair_kinds.transpose(0, 2, 1)
    site, later, other = np.nonzero(kinds >= 0)
    link_site, chain, offsets, ids = _links(tables)
    moves = np.kron(np.eye(len(tables.single_links)), [EVEN, ODD]).astype(np.uint8)
    return Neighbourhoods(
        reading=reading,
        undetected=np.full(observables, -np.inf, np.float32),
        row_of=np.tile(np.arange(count, dtype=np.int32), model.layout.num_slices),
        pair_starts=_starts(site, count),
        pair_offsets=_indices((later - kinds.shape[1] // 2) * count + other - site),
        pair_kinds=kinds[site, later, other],
        link_starts=_starts(link_site, count),
        link_offsets=_indices(offsets),
        link_ids=_indices(ids),
        link_kinds=tables.link_kinds[ids],
        link_labels=_indices(2 * chain + tables.link_parities[ids]),
        link_priors=tables.link_priors[ids],
        label_moves=moves,
        window=window,
        firing_rate=model.firing_rate,
    )


def _links(tables: Tables) -> np.ndarray:
    """The site, chain, offset and id of each link, by site and with the singles first."""
    count = len(tables.site_features)
    chain, site = np.nonzero(tables.single_links >= 0)
    even = tables.single_links[chain, site]
    singles = [np.stack([site, chain, 0 * site, even + parity]) for parity in (0, 1)]
    chain, site, other, later = found = np.nonzero(tables.pair_links >= 0)
    pairs = np.stack([site, chain, later * count + other - site, tables.pair_links[found]])
    links = np.hstack([*singles, pairs[:, pairs[2] > 0]])
    return links[:, np.lexsort((links[2], links[1], links[2] > 0, links[0]))]


def _starts(rows: np.ndarray, count: int) -> np.ndarray:
    return _indices(np.searchsorted(rows, np.arange(count + 1)))


def _indices(values: np.ndarray) -> np.ndarray:
    if values.max(initial=0) >= 2**31:
        raise ValueError("The model has over 2 billion pairs of a site and a round. Use fewer.")
    return np.ascontiguousarray(values, np.int32)
