"""A matchable model as a graph whose edges all have odds below 1."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components, reverse_cuthill_mckee

from smd.data.limits import TooLargeError
from smd.graph.split import SplitModel, adjacency

Indices = NDArray[np.int32]
Floats = NDArray[np.float64]
Flips = NDArray[np.uint8]

_MOST_EDGES_AT_A_DETECTOR = 2048
COIN_TOSS = 0.49
LEAST_FIRING_RATE = 0.01
# Detectors are put in another order only where that shortens the edges by this factor.
_WORTHWHILE_SPAN = 0.6


@dataclass(frozen=True, eq=False)
class Reading:
    """How a shot becomes a set of fired positions.

    An error that is likelier than not is taken to have happened. The two ends of a coin-toss
    edge tell nothing apart, so they share a position, or have none if one is the boundary.
    """

    position_of: Indices  # (detectors,), or -1
    assumed: Flips  # (detectors,): what the likely errors flip
    assumed_flips: Flips  # (observables,)
    gauge_of: Indices  # (detectors,): a row of `gauges`
    gauges: Flips  # (rows, observables): flipped on the way from a detector to its position


@dataclass(frozen=True, eq=False)
class Edges:
    """Edges between positions. native/walks/graph.h says what the first eleven fields hold."""

    ends: Indices
    odds: Floats
    pure_odds: Floats
    flip_sets: Indices
    flip_bits: Flips
    partner_starts: Indices
    partner_edges: Indices
    partner_odds: Floats
    sectors: Indices
    observed: Indices
    firing_rates: Floats
    weights: Floats  # log((1 - p) / p) of each edge, at the model's own rates
    observed_sets: Flips  # (values of `observed`, observables)
    undetected: Floats  # (observables,): the chance of a flip that fires nothing
    reading: Reading
    # Of the model's errors: their edges, and the flips that they make with no edge.
    error_edges: sparse.csr_array
    error_flips: sparse.csr_array


def edges_of(model: SplitModel, *, may_reorder: bool) -> Edges:
    _check_size(model)
    chances = np.minimum(model.probabilities, 1 - model.probabilities)
    errors = sparse.csr_array(model.error_edges, dtype=np.int32, copy=True)
    flips = sparse.csr_array(model.edge_observables, dtype=np.int32)
    ends, count = model.edge_ends, model.num_detectors

    happened = np.flatnonzero(errors[model.probabilities > 0.5].sum(axis=0) % 2)
    assumed = np.bincount(ends[happened].ravel() + 1, minlength=count + 1)[1:] % 2
    tosses = np.flatnonzero(_combined(errors, chances) > COIN_TOSS)
    position_of, gauge = _contract(ends[tosses], flips[tosses], count)
    assumed_flips = (flips[happened].sum(axis=0) % 2).astype(np.uint8)
    flips = _odd(flips + gauge[ends[:, 0]] + gauge[ends[:, 1]])
    if may_reorder:
        position_of = np.append(_short_order(position_of[ends], count), -1)[position_of]
    gauges, gauge_of = _distinct(gauge[:-1])
    reading = Reading(
        position_of[:-1].astype(np.int32),
        assumed.astype(np.uint8),
        assumed_flips,
        gauge_of,
        _dense(gauges),
    )
    errors.data *= np.repeat(chances > 0, np.diff(errors.indptr))
    return _merged(_odd(errors), chances, position_of[ends], flips, reading)


def _check_size(model: SplitModel) -> None:
    degree = np.bincount(model.edge_ends[model.edge_ends >= 0]).max(initial=0)
    if degree > _MOST_EDGES_AT_A_DETECTOR:
        raise TooLargeError(
            f"The model has {degree:,} edges at one detector, and the general network takes "
            f"{_MOST_EDGES_AT_A_DETECTOR:,}. Use 'correlated' or 'cascade'."
        )


def _combined(incidence: sparse.csr_array, chances: Floats) -> Floats:
    """For each column, the chance that an odd number of its errors happen."""
    bias = np.log1p(np.maximum(-2 * chances, 1e-12 - 1))
    return -np.expm1(incidence.T @ bias) / 2


def _odd(matrix: sparse.csr_array) -> sparse.csr_array:
    matrix.data %= 2
    matrix.eliminate_zeros()
    return matrix


def _dense(rows: sparse.csr_array) -> Flips:
    return rows.astype(np.bool_).toarray().view(np.uint8)


def _distinct(rows: sparse.csr_array) -> tuple[sparse.csr_array, Indices]:
    """The distinct patterns of entries, the empty one first, and each row's place among them."""
    filled = np.flatnonzero(np.diff(rows.indptr))
    patterns = [tuple(columns) for columns in rows[filled].sorted_indices().tolil().rows]
    row_of = dict(zip(patterns, filled.tolist(), strict=True))
    in_order = sorted(row_of, key=lambda columns: [-column for column in columns])
    number_of = {pattern: number for number, pattern in enumerate(in_order, start=1)}
    numbers = np.zeros(rows.shape[0], np.int32)
    numbers[filled] = [number_of[pattern] for pattern in patterns]
    empty = sparse.csr_array((1, rows.shape[1]), dtype=rows.dtype)
    distinct = rows[np.array([row_of[pattern] for pattern in in_order], np.intp)]
    return sparse.vstack([empty, distinct], format="csr"), numbers


def _contract(
    ends: Indices, flips: sparse.csr_array, count: int
) -> tuple[np.ndarray, sparse.csr_array]:
    """Where each detector goes along these edges, and the flips on the way. Index -1 is -1."""
    position_of = np.append(np.arange(count), -1)
    edge_flips = flips.tolil().rows
    touching: dict[int, list[tuple[int, int]]] = {}
    for edge, (first, second) in enumerate(ends.tolist()):
        touching.setdefault(first, []).append((second, edge))
        touching.setdefault(second, []).append((first, edge))
    on_the_way: dict[int, set[int]] = {}
    for root in sorted(touching):
        waiting = [] if root in on_the_way else [root]
        on_the_way.setdefault(root, set())
        while waiting:
            here = waiting.pop()
            for there, edge in touching[here]:
                if there not in on_the_way:
                    position_of[there] = root
                    on_the_way[there] = on_the_way[here] ^ set(edge_flips[edge])
                    waiting.append(there)
    entries = [(detector, one) for detector, flipped in on_the_way.items() for one in flipped]
    places = tuple(np.array(entries, np.int32).reshape(-1, 2).T)
    shape = count + 1, flips.shape[1]
    return position_of, sparse.csr_array((np.ones(len(entries), np.int32), places), shape=shape)


def _short_order(ends: np.ndarray, count: int) -> np.ndarray:
    """A place for each position. The sum over pairings is quick where edges are short."""
    adjacent = adjacency(ends, count).tocoo()
    sectors = connected_components(adjacent, directed=False)[1]

    def span(places: np.ndarray) -> int:
        within = np.argsort(np.lexsort((places, sectors)))
        return int(np.abs(within[adjacent.row] - within[adjacent.col]).sum())

    given = np.arange(count)
    banded = np.argsort(reverse_cuthill_mckee(adjacent.tocsr()))
    return banded if span(banded) < _WORTHWHILE_SPAN * span(given) else given


def _merged(
    errors: sparse.csr_array,
    chances: Floats,
    ends: np.ndarray,
    flips: sparse.csr_array,
    reading: Reading,
) -> Edges:
    count = len(reading.position_of)
    unseen = ends[:, 0] == ends[:, 1]
    error_flips = _odd(errors[:, unseen] @ flips[unseen])
    undetected = _combined(error_flips, chances)

    kept = np.flatnonzero(~unseen & (errors.sum(axis=0) > 0))
    ends = np.sort(ends[kept], axis=1)
    ends = np.where(ends[:, :1] < 0, ends[:, ::-1], ends)
    sets, set_of = _distinct(flips[kept])
    keys, edge_of = np.unique(np.column_stack([ends, set_of]), axis=0, return_inverse=True)
    merging = (np.ones(len(kept), np.int32), (kept, edge_of))
    errors = _odd(errors @ sparse.csr_array(merging, shape=(len(unseen), len(keys))))
    possible = errors.sum(axis=0) > 0
    errors, keys = errors[:, possible], keys[possible].astype(np.int32)
    ends, set_of = np.ascontiguousarray(keys[:, :2]), np.ascontiguousarray(keys[:, 2])

    edge, side = np.nonzero(ends >= 0)
    touched = (np.ones(len(edge), np.int32), (edge, ends[edge, side]))
    fired = _odd(errors @ sparse.csr_array(touched, shape=(len(ends), count)))
    weights = -np.log(np.maximum(_odds(_combined(errors, chances)), np.finfo(float).tiny))
    chances = _lifted(chances, _combined(fired, chances))
    partners = sparse.csr_array(errors.T @ errors.multiply(_odds(chances)[:, None]))
    partners.setdiag(0)
    partners.eliminate_zeros()
    partners.sort_indices()
    num_sectors, sectors = connected_components(adjacency(ends, count), directed=False)
    members = np.ones(len(ends), np.int32), (sectors[ends[:, 0]], set_of)
    sector_sets = sparse.csr_array(members, shape=(num_sectors, sets.shape[0]))
    observed_sets, observed = _distinct(sector_sets @ sets)
    return Edges(
        ends=ends,
        odds=_odds(_combined(errors, chances)),
        pure_odds=_odds(_combined(errors, chances * (np.diff(errors.indptr) == 1))),
        flip_sets=set_of,
        flip_bits=np.packbits(_dense(sets), axis=1, bitorder="little"),
        partner_starts=partners.indptr.astype(np.int32),
        partner_edges=partners.indices.astype(np.int32),
        partner_odds=partners.data.astype(np.float64),
        sectors=sectors.astype(np.int32),
        observed=observed[sectors],
        firing_rates=_combined(fired, chances),
        weights=np.maximum(weights, 0),
        observed_sets=_dense(observed_sets),
        undetected=undetected,
        reading=reading,
        error_edges=errors,
        error_flips=error_flips,
    )


def _lifted(chances: Floats, firing_rates: Floats) -> Floats:
    """Far below the rates of its training, the network loses to matching on shots of many errors.

    There the likeliest class hardly depends on the overall rate, so all are raised alike.
    """
    if not firing_rates.any():
        return chances
    factor = LEAST_FIRING_RATE / np.median(firing_rates[firing_rates > 0])
    return np.maximum(chances, np.minimum(chances * factor, LEAST_FIRING_RATE))


def _odds(chances: Floats) -> Floats:
    return chances / (1 - chances)
