"""The paths from one boundary of a matching graph to another that flip an observable.

They are laid out as an acyclic graph, so that one pass sums over all of them. A detector's layer
is its number of edges from the first boundary. A path never goes back a layer, and within a layer
it keeps to rising or to falling detector numbers, so it cannot take an edge twice.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components, dijkstra

from smd.analysis.rare.rows import Rows

_Indices = NDArray[np.intp]
_MAX_STATES = 4_000_000


class NoPaths(ValueError):
    """A model has no paths to plant."""


@dataclass(frozen=True, eq=False)
class Crossings:
    """Row s of `heads` lists the later states that s leads to, along the model's `edges`.

    A step that takes no edge is marked with the number of edges.
    """

    heads: Rows
    edges: NDArray[np.int32]
    components: _Indices  # the connected component of each of the model's edges


def crossings_of(ends: NDArray[np.int32], flips: sparse.csr_array, count: int) -> Crossings:
    """Of a graph on `count` detectors. `ends` and `flips` are those of a `SplitModel`'s edges."""
    inner = np.flatnonzero(ends[:, 1] >= 0)
    graph = _graph(ends[inner, 0], ends[inner, 1], count)
    components = connected_components(graph, directed=False)[1]
    arcs, states = [], 1
    for first, last in _boundaries(ends, flips, components):
        layers = dijkstra(graph, False, ends[first, 0], unweighted=True, min_only=True)
        arcs.append(_arcs(ends, first, last, layers, states))
        states += 4 * int(np.isfinite(layers).sum())
        if states > _MAX_STATES:
            raise NoPaths(f"Planted paths take up to {_MAX_STATES // 4:,} detectors to cross.")
    if not arcs:
        raise NoPaths("No observable of this model runs between two boundaries.")
    tails, heads, edges = np.concatenate(arcs, axis=1)
    order = np.argsort(tails, kind="stable")
    return Crossings(
        Rows.of_pairs(tails, np.where(heads < 0, states, heads), states + 1),
        edges[order].astype(np.int32),
        np.where(ends[:, 0] >= 0, components[ends[:, 0]], -1),
    )


def _graph(first: np.ndarray, second: np.ndarray, count: int) -> sparse.csr_array:
    pairs = first.astype(np.int32), second.astype(np.int32)
    return sparse.csr_array((np.ones(len(first)), pairs), shape=(count, count))


def _boundaries(
    ends: NDArray[np.int32], flips: sparse.csr_array, components: _Indices
) -> Iterator[tuple[_Indices, _Indices]]:
    """Pairs of sets of boundary edges, between which every path flips one observable."""
    count, inner = len(components), ends[:, 1] >= 0
    outer = np.flatnonzero(~inner & (ends[:, 0] >= 0))
    (first, second), detectors = ends[inner].T, ends[outer, 0]
    for column in flips.T.tocsr():
        odd = column.toarray().ravel().astype(np.int64)
        # In two copies of the graph, an edge that flips the observable leads to the other copy.
        cover = _graph(
            np.concatenate([first, first + count]),
            np.concatenate([second + count * odd[inner], second + count * (1 - odd[inner])]),
            2 * count,
        )
        copies = connected_components(cover, directed=False)[1]
        here = copies[detectors + count * odd[outer]]
        there = copies[detectors + count * (1 - odd[outer])]
        low, high = here < there, here > there
        for component in np.intersect1d(components[detectors[low]], components[detectors[high]]):
            inside = components[detectors] == component
            yield outer[low & inside], outer[high & inside]


def _arcs(
    ends: NDArray[np.int32], first: _Indices, last: _Indices, layers: np.ndarray, offset: int
) -> _Indices:
    """Rows of tails, heads and edges. Paths start at state 0, and end at -1."""
    detectors = np.flatnonzero(np.isfinite(layers))
    detectors = detectors[np.argsort(layers[detectors], kind="stable")]
    layer = layers[detectors].astype(np.intp)
    sizes = np.bincount(layer)
    before = (np.cumsum(sizes) - sizes)[layer]
    rank, size, base = np.arange(len(layer)) - before, sizes[layer], offset + 4 * before
    # Each detector has four states: on entering its layer, rising, falling, and on leaving.
    enter, rise, fall, leave = np.zeros((4, len(layers)), np.intp)
    enter[detectors], rise[detectors] = base + rank, base + size + rank
    fall[detectors], leave[detectors] = base + 3 * size - 1 - rank, base + 3 * size + rank

    edges = np.flatnonzero((ends[:, 1] >= 0) & np.isfinite(layers[ends[:, 0]]))
    step = layers[ends[edges, 1]] - layers[ends[edges, 0]]
    level, up, down = edges[step == 0], edges[step > 0], edges[step < 0]
    low, high = ends.T
    groups = [
        (0, enter[low[first]], first),
        (leave[low[last]], -1, last),
        (leave[low[up]], enter[high[up]], up),
        (leave[high[down]], enter[low[down]], down),
        *((state[low[level]], rise[high[level]], level) for state in (enter, rise)),
        *((state[high[level]], fall[low[level]], level) for state in (enter, fall)),
        *((state[detectors], leave[detectors], len(ends)) for state in (enter, rise, fall)),
    ]
    return np.concatenate([np.stack(np.broadcast_arrays(*group)) for group in groups], axis=1)
