"""Exact minimum-weight matching on a detector graph."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from smd.data.bits import Bits, packed_width
from smd.graph.edges import Floats, Indices
from smd.graph.matching_graph import MatchingGraph
from smd.graph.problem import cost_of, odd_entries
from smd.matching import _native
from smd.matching.graph import detector_graphs

# A plain matching that leads by g nats is wrong about exp(-0.55 g) times as often as it is at all.
# Better decoders gain on it with each unit of distance, so it must lead by more to stand.
_SETTLED, _SETTLED_SHARE, _SETTLED_RANGE = 2.3, 0.175, (5.5, 20.0)
# An edge's weight shifts once the other components of its hyperedges are known: by far more than
# usual under erasure, Y-biased noise or transversal gates.
USUAL_SHIFT, MOST_SHIFT, SHIFTED_EDGES = 0.7, 4.0, 3


def shifts(odds: Floats, pure_odds: Floats, most: float) -> Floats:
    """The shift in each edge's weight, up to `most` nats, if it is known to have come alone."""
    alone = np.divide(pure_odds, odds, out=np.ones(len(odds)), where=odds > 0)
    return -np.log(np.maximum(alone, np.exp(-most)))


def coupling(odds: Floats, pure_odds: Floats, most: float) -> float:
    """The mean of the `shifts`."""
    return float(np.average(shifts(odds, pure_odds, most), weights=odds)) if odds.sum() else 0.0


def settled_gap(lightest_logical: float, odds: Floats, pure_odds: Floats) -> float:
    """The gap from which a plain matching stands.

    `odds` are those of the edges that bear on an observable, and `pure_odds` their part from
    errors that have no other component.
    """
    by_width = float(np.clip(_SETTLED + _SETTLED_SHARE * lightest_logical, *_SETTLED_RANGE))
    return by_width + SHIFTED_EDGES * max(0, coupling(odds, pure_odds, MOST_SHIFT) - USUAL_SHIFT)


@dataclass(frozen=True)
class MatchedEdges:
    """The edges of a minimum-weight matching of each shot."""

    weights: Floats  # (shots,)
    edges: sparse.csr_array  # (shots, edges), uint8


class Matcher:
    """For edges of weight 0 or more. `Problem` turns any other model into one of those.

    Args:
        ends: (edges, 2) nodes. The second is -1 for the boundary.
        flips: (edges, observables).
        num_edges: Of those that a correction may hold. The later ones are heavier parallels.
    """

    def __init__(
        self,
        ends: Indices,
        weights: Floats,
        flips: sparse.csr_array,
        count: int,
        threads: int = 1,
        *,
        num_edges: int | None = None,
    ) -> None:
        self._num_edges = len(ends) if num_edges is None else num_edges
        self._graphs = detector_graphs(ends, weights, flips, count)
        self._blocks = [_native.Matcher(graph) for graph in self._graphs]
        self._count, self._num_observables, self._threads = count, flips.shape[1], threads
        self.lightest_logical = min(block.lightest_logical for block in self._blocks)

    @classmethod
    def of(cls, graph: MatchingGraph, threads: int = 1) -> Self:
        """For the syndromes of `graph.problem`."""
        others = graph.parallels
        return cls(
            np.vstack([graph.edge_ends, others.ends]),
            cost_of(np.append(graph.edge_probabilities, others.probabilities)),
            sparse.vstack([graph.edge_observables, others.observables], format="csr"),
            graph.edge_detectors.shape[1],
            threads,
            num_edges=graph.num_edges,
        )

    def settled_gap(self, graph: MatchingGraph) -> float:
        """For the graph that this matcher was made `of`."""
        is_alone = np.diff(graph.error_edges.indptr) == 1
        pure = graph.error_edges.T @ (graph.problem.probabilities * is_alone)
        bears = np.any([one.components[graph.edge_ends[:, 0]] for one in self._graphs], axis=0)
        return settled_gap(self.lightest_logical, graph.edge_probabilities[bears], pure[bears])

    def edges_between(self, ends: NDArray[np.integer]) -> NDArray[np.intp]:
        """The lightest edge for each row of (node, node or -1), or -1 if there is none."""
        order, keys = self._sorted_edges
        wanted = self._keys(ends)
        places = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
        return np.where(keys[places] == wanted, order[places], -1)

    @cached_property
    def _sorted_edges(self) -> tuple[NDArray[np.intp], NDArray[np.int64]]:
        keys = self._keys(self._graphs[0].ends[: self._num_edges])
        order = np.lexsort((self._graphs[0].weights[: self._num_edges], keys))
        return order, keys[order]

    def _keys(self, ends: NDArray[np.integer]) -> NDArray[np.int64]:
        return np.sort(ends, axis=1).astype(np.int64) @ np.array([self._count + 1, 1], np.int64)

    def correction(self, syndromes: Bits) -> MatchedEdges:
        """Raises ValueError if no edges explain a shot."""
        weights, _, steps, _ = self._run(self._blocks[0], syndromes, with_edges=True)
        edges, shape = self.edges_between(steps[:, 1:3]), (len(syndromes), self._num_edges)
        return MatchedEdges(weights, odd_entries(steps[:, 0], edges, shape))

    def gaps(self, syndromes: Bits, limit: float) -> Floats:
        """The complementary gap of each shot, up to `limit`.

        It is exact where every logical error ends on a boundary, and else a lower bound.
        """
        return self.flips_and_gaps(syndromes, limit)[1]

    def flips_and_gaps(self, syndromes: Bits, limit: float) -> tuple[Bits, Floats]:
        flips = np.zeros((len(syndromes), self._num_observables), np.uint8)
        gaps = np.full(len(syndromes), min(limit, self.lightest_logical))
        for graph, block in zip(self._graphs, self._blocks, strict=True):
            _, own, pairs, _ = self._run(block, syndromes, limit=min(limit, self.lightest_logical))
            odd = graph.flips_of(pairs[:, 1], pairs[:, 3], self._num_observables).tocoo()
            np.bitwise_xor.at(flips, (pairs[odd.row, 0], odd.col), 1)
            gaps = np.minimum(gaps, own)
        return flips, gaps

    def windows(self, syndromes: Bits, close: float) -> NDArray[np.int32]:
        """Rows of (shot, first node, last node). Each rival with a gap under `close` meets one."""
        margin = self._graphs[0].edge_reach
        found = [self._run(one, syndromes, close=close, margin=margin)[3] for one in self._blocks]
        return np.concatenate(found)

    def _run(
        self, block: _native.Matcher, syndromes: Bits, **request: float
    ) -> tuple[Floats, Floats, NDArray[np.int32], NDArray[np.int32]]:
        if syndromes.shape[1:] != (width := packed_width(self._count),):
            raise ValueError(f"Expected rows of {width} bytes, but got {syndromes.shape}.")
        request = {"close": 0, "limit": 0, "margin": 0, "with_edges": False} | request
        return block.run(np.ascontiguousarray(syndromes), request, self._threads)
