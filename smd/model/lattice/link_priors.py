"""The odds that a chain of errors joins two defects, or joins one to the boundary.

The pairing readout starts from these, and the network learns corrections to them.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from smd.model.lattice.layout import Survey

_LONGEST_CHAIN = 16
_LEAST_ODDS = 1e-13
# A pair is dropped when sending both defects to the boundary is this much likelier.
_DROP_RATIO = 1e3


@dataclass(frozen=True)
class LinkPriors:
    singles: NDArray[np.float64]  # (sites, parity) log odds
    pairs: NDArray[np.float64]  # (rounds later, sites, sites) log odds
    pair_parities: NDArray[np.bool_]
    worthwhile: NDArray[np.bool_]


def observable_sector(model: Survey, observable: int) -> NDArray[np.int64]:
    """The sites of the one type that sees every error flipping the observable, or else all."""
    types = model.layout.types
    flipping = [shape for shape, flips in model.error_rates if shape and flips >> observable & 1]
    for kind in np.unique(types):
        if all(any(types[site] == kind for _, site in shape) for shape in flipping):
            return np.flatnonzero(types == kind)
    return np.arange(len(types))


def link_priors(
    model: Survey, observable: int, sector: NDArray[np.int64], rounds: int
) -> LinkPriors:
    """Sum over walks in the graph of the errors that flip one or two sites of the sector."""
    edges, ends = _sector_graph(model, observable, sector)
    # Walks are summed twice: plainly, and with a sign for each flip of the observable.
    plain, signed = (_walks(edges[0] + sign * edges[1], rounds + 2) for sign in (1, -1))
    total = plain.sum(axis=0) @ ends.sum(axis=1)
    lead = signed.sum(axis=0) @ (ends[:, 0] - ends[:, 1])
    singles = np.maximum(np.column_stack([total + lead, total - lead]) / 2, _LEAST_ODDS)
    forward = slice(rounds + 2, 2 * rounds + 3)
    pairs = (plain[forward] + np.abs(signed[forward])) / 2
    best_single = singles.max(axis=1)
    worthwhile = pairs > np.maximum(np.outer(best_single, best_single) / _DROP_RATIO, _LEAST_ODDS)
    worthwhile[0] = np.triu(worthwhile[0], 1)
    log_pairs = np.log(np.maximum(pairs, _LEAST_ODDS))
    return LinkPriors(np.log(singles), log_pairs, signed[forward] < 0, worthwhile)


def _sector_graph(
    model: Survey, observable: int, sector: NDArray[np.int64]
) -> tuple[np.ndarray, np.ndarray]:
    """Edges as (parity, signed rounds, site, site), and boundary edges as (site, parity)."""
    index = {int(site): position for position, site in enumerate(sector)}
    reach = max((later for _, _, later in model.layout.connections), default=0)
    reach = min(reach, 2)
    edges = np.zeros((2, 2 * reach + 1, len(sector), len(sector)))
    ends = np.zeros((len(sector), 2))
    for (shape, flips), rate in model.error_rates.items():
        seen = [(time, index[site]) for time, site in shape if site in index]
        parity = flips >> observable & 1
        if len(seen) == 1:
            ends[seen[0][1], parity] += rate
        elif len(seen) == 2 and (later := seen[1][0] - seen[0][0]) <= reach:
            edges[parity, reach + later, seen[0][1], seen[1][1]] += rate
            edges[parity, reach - later, seen[1][1], seen[0][1]] += rate
    # Far above threshold the sum over walks would diverge.
    return edges / max(1.0, 2 * edges.sum(axis=(0, 1, 3)).max()), ends


def _walks(edges: np.ndarray, span: int) -> np.ndarray:
    """(signed rounds, site, site) sums of the products of the edges along every walk."""
    reach, count = len(edges) // 2, edges.shape[1]
    steps = [sparse.csr_array(step) for step in edges]
    front = np.zeros((2 * span + 1, count, count))
    front[span] = np.eye(count)
    total = front.copy()
    for _ in range(_LONGEST_CHAIN):
        padded = np.zeros((len(front) + 2 * reach, count, count))
        for shift, step in enumerate(steps):
            moved = front.reshape(-1, count) @ step
            padded[shift : shift + len(front)] += moved.reshape(front.shape)
        front = padded[reach : reach + len(front)]
        total += front
    return total
