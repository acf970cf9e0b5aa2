"""Priors by shot, in the form that the engine reads. See native/shot_rates.h."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy import sparse

from smd.engine.core_graph import CoreGraph
from smd.graph.edges import COIN_TOSS, LEAST_FIRING_RATE, Floats, Indices, edges_of
from smd.graph.instructions import Priors, Reweigher
from smd.graph.neighbourhoods import Neighbourhoods, row_options
from smd.graph.split import SplitModel
from smd.matching.graph import LABEL_BITS
from smd.matching.matcher import MOST_SHIFT, SHIFTED_EDGES, USUAL_SHIFT


@dataclass(frozen=True, eq=False)
class ErrorTable:
    """The errors of a whole model, and their edges between the positions of the network's tables.

    The first five fields are those of `Edges`.
    """

    ends: Indices
    sectors: Indices
    observed: Indices
    partner_starts: Indices
    partner_edges: Indices
    labels: Indices  # (edges,): bits for the observables that each flips
    components: Indices  # (positions,), as the matcher numbers them
    # The edges of each error and the errors of each edge, as sparse rows.
    error_starts: Indices
    error_edges: Indices
    edge_starts: Indices
    edge_errors: Indices
    chances: Floats  # (errors,), none over 1/2
    options: dict[str, float]
    edge_reach: int
    coin_toss: float = field(default=COIN_TOSS, init=False)
    least_firing_rate: float = field(default=LEAST_FIRING_RATE, init=False)
    usual_shift: float = field(default=USUAL_SHIFT, init=False)
    most_shift: float = field(default=MOST_SHIFT, init=False)
    shifted_edges: float = field(default=SHIFTED_EDGES, init=False)


@dataclass(frozen=True, eq=False)
class ChangedEdges:
    """Sparse rows: the probabilities of some errors in each shot, and so of their edges."""

    owner: "EdgeChanges"
    starts: Indices
    errors: Indices
    chances: Floats
    undetected: Floats  # (shots, observables): the chance of a flip that fires nothing

    @property
    def table(self) -> ErrorTable:
        """Its labels have a bit for each of the first 32 observables."""
        return self.owner.table

    def rows(self, start: int, stop: int) -> "ChangedEdges":
        own = {"starts": self.starts[start : stop + 1], "undetected": self.undetected[start:stop]}
        return replace(self, **own)  # type: ignore[arg-type]


class EdgeChanges:
    def __init__(self, split: SplitModel, tables: Neighbourhoods) -> None:
        edges, self._sources = tables.edges, tables.sources
        if edges is None or self._sources is not None:  # Tables hold only a few turns of a loop.
            edges = edges_of(split, may_reorder=False)
        sets = np.unpackbits(edges.flip_bits, 1, tables.num_observables, bitorder="little")
        self._flips = sparse.csr_array(sets)[edges.flip_sets]
        first, by_edge = self._flips[:, :LABEL_BITS], sparse.csr_array(edges.error_edges.T)
        inner = edges.ends[edges.ends[:, 1] >= 0]
        self.table = ErrorTable(
            ends=edges.ends,
            sectors=edges.sectors,
            observed=edges.observed,
            partner_starts=edges.partner_starts,
            partner_edges=edges.partner_edges,
            labels=(first @ (1 << np.arange(first.shape[1]))).astype(np.uint32).view(np.int32),
            components=edges.observed,
            error_starts=edges.error_edges.indptr.astype(np.int32),
            error_edges=edges.error_edges.indices.astype(np.int32),
            edge_starts=by_edge.indptr.astype(np.int32),
            edge_errors=by_edge.indices.astype(np.int32),
            chances=np.minimum(split.probabilities, 1 - split.probabilities),
            options=row_options(edges),
            edge_reach=int(np.diff(inner, axis=1).max(initial=1)),
        )
        self._undetected = edges.undetected
        self._unseen = Reweigher(split.probabilities, edges.error_flips)

    def of(self, priors: Priors) -> ChangedEdges:
        """For folded priors."""
        undetected = np.broadcast_to(self._undetected, (priors.shape[0], len(self._undetected)))
        if self._undetected.any():
            undetected = self._unseen.all_chances(priors)
        starts, errors = (
            one.astype(np.int32, copy=False) for one in (priors.indptr, priors.indices)
        )
        return ChangedEdges(self, starts, errors, np.ascontiguousarray(priors.data), undetected)

    def table_of(self, graph: CoreGraph) -> ErrorTable:
        """With the labels of the matcher's graph."""
        source = graph.source
        labels = source.labels_of(self._flips, source.sources[self.table.ends[:, 0]])
        return replace(self.table, labels=labels, components=source.components[source.sources])
