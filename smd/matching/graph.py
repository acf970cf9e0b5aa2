"""A detector graph in the form that the compiled matcher reads."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from smd.graph.edges import Floats, Indices
from smd.graph.split import adjacency

LABEL_BITS = 32


@dataclass(frozen=True, eq=False)
class DetectorGraph:
    """Edges of weight 0 or more, which each flip some of one block of observables.

    A path's observables are the bits of its label. Each connected component numbers its own, so
    a second block is needed only where one component flips over `LABEL_BITS` observables.

    Attributes:
        ends: (edges, 2) stored nodes. The second is -1 for the boundary.
        weights: (edges,) in nats.
        odds: (edges,), which the sums over walks use.
        labels: (edges,).
        components: (stored nodes,) a row of `observables`; 0 where no edge flips any.
        sources: (nodes,) the stored node that each node is a copy of, as in a rolled loop.
        observables: (rows, LABEL_BITS) the observable of each bit, or -1.
    """

    ends: Indices
    weights: Floats
    odds: Floats
    labels: Indices
    components: Indices
    sources: Indices
    observables: Indices

    def labels_of(self, flips: sparse.csr_array, nodes: NDArray[np.integer]) -> Indices:
        """For rows of flipped observables, on paths from these stored nodes."""
        return _labels(flips, self.observables[self.components[nodes]])

    def flips_of(self, nodes: Indices, labels: Indices, count: int) -> sparse.csr_array:
        """The inverse of `labels_of`, for nodes of the whole graph and `count` observables."""
        flipping = np.flatnonzero(labels)
        rows, bits = np.nonzero(labels[flipping, None] >> np.arange(LABEL_BITS) & 1)
        rows = flipping[rows]
        columns = self.observables[self.components[self.sources[nodes[rows]]], bits]
        ones = np.ones(len(rows), np.uint8)
        return sparse.csr_array((ones, (rows, columns)), shape=(len(labels), count))

    @property
    def edge_reach(self) -> int:
        """The most nodes that an edge spans."""
        inner = self.ends[self.ends[:, 1] >= 0]
        return int(np.abs(np.diff(inner, axis=1)).max(initial=1))

    @property
    def edge_weight(self) -> float:
        """That of the edge of a typical error."""
        if not len(self.weights):
            return 1.0
        return float(np.average(self.weights, weights=np.exp(self.weights.min() - self.weights)))


def detector_graphs(
    ends: Indices,
    weights: Floats,
    flips: sparse.csr_array,
    count: int,
    *,
    odds: Floats | None = None,
    sources: Indices | None = None,
) -> list[DetectorGraph]:
    """A graph on `count` nodes for each block of observables. `flips` is (edges, observables)."""
    num_parts, part_of = connected_components(adjacency(ends, count), directed=False)
    members = np.ones(len(ends)), (part_of[ends[:, 0]], np.arange(len(ends)))
    flipped = sparse.csr_array(members, shape=(num_parts, len(ends))) @ flips
    flipped.sort_indices()
    parts = np.repeat(np.arange(num_parts), np.diff(flipped.indptr))
    blocks, bits = np.divmod(np.arange(flipped.nnz) - flipped.indptr[parts], LABEL_BITS)
    graphs = []
    for block in range(blocks.max(initial=0) + 1):
        own = blocks == block
        observed, rows = np.unique(parts[own], return_inverse=True)
        table = np.full((1 + len(observed), LABEL_BITS), -1, np.int32)
        table[1 + rows, bits[own]] = flipped.indices[own]
        observables, numbers = np.unique(table, axis=0, return_inverse=True)
        components = np.zeros(num_parts, np.int32)
        components[observed] = numbers[1:]
        components = components[part_of]
        labels = np.zeros(len(ends), np.int32)
        odd = np.flatnonzero(np.diff(flips.indptr))
        labels[odd] = _labels(flips[odd], observables[components[ends[odd, 0]]])
        graphs.append(
            DetectorGraph(
                ends=np.ascontiguousarray(ends, np.int32),
                weights=np.ascontiguousarray(weights, np.float64),
                odds=np.exp(-weights) if odds is None else odds,
                labels=labels,
                components=components,
                sources=np.arange(count, dtype=np.int32) if sources is None else sources,
                observables=observables,
            )
        )
    return graphs


def _labels(flips: sparse.csr_array, observables: Indices) -> Indices:
    rows, columns = flips.nonzero()
    entries, bits = np.nonzero(observables[rows] == columns[:, None])
    labels = np.zeros(flips.shape[0], np.uint32)
    np.bitwise_xor.at(labels, rows[entries], np.left_shift(1, bits).astype(np.uint32))
    return labels.view(np.int32)
