"""An error model with each error split into edges."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from smd.graph.reader import Readable, read

# Of the errors near an observable, the share that matching may get wrong when they come alone.
_MAX_MISREAD = 0.02
# A small colour code has about 0.25, and a honeycomb code 0.09.
_MAX_ODD_SHARE = 0.15
# Surface and toric codes have no edge that comes alone less often than this, and no error that is
# so much likelier than its edges in one sector.
_LEAST_PURE_SHARE, _MOST_SAVING = 0.02, 1.0


class UnmatchableError(ValueError):
    """Some error of a model is no sum of edges."""


def adjacency(ends: np.ndarray, count: int) -> sparse.csr_array:
    inner = ends[ends.min(axis=1) >= 0].astype(np.int32)
    return sparse.csr_array((np.ones(len(inner)), tuple(inner.T)), shape=(count, count))


@dataclass(frozen=True, eq=False)
class SplitModel:
    """Independent errors, each the sum of some edges. Edges differ in ends or in observables.

    Attributes:
        num_detectors: Of the whole model.
        probabilities: (errors,) as in the model, with its loops unrolled.
        error_edges: uint8 (errors, edges).
        edge_ends: (edges, 2) detectors. The second is -1 for the boundary, else the greater.
            Both are -1 for a part that flips observables and fires nothing.
        edge_observables: uint8 (edges, observables).
        faithful: False where matching these edges loses much, as on a colour code.
    """

    num_detectors: int
    probabilities: NDArray[np.float64]
    error_edges: sparse.csr_array
    edge_ends: NDArray[np.int32]
    edge_observables: sparse.csr_array
    faithful: bool

    @cached_property
    def sectors(self) -> NDArray[np.int32]:
        """For each detector, its connected component under the edges."""
        graph = adjacency(self.edge_ends, self.num_detectors)
        return connected_components(graph, directed=False)[1]

    def in_sectors(self, values: NDArray[np.generic]) -> sparse.csr_array:
        """(errors, sectors): the sum of a value for each edge, over the error's edges there."""
        edges = np.flatnonzero((self.edge_ends[:, 0] >= 0) & (values != 0))
        entries = values[edges].astype(float), (edges, self.sectors[self.edge_ends[edges, 0]])
        shape = len(self.edge_ends), self.num_detectors
        return self.error_edges @ sparse.csr_array(entries, shape=shape)

    @cached_property
    def misleading_edges(self) -> NDArray[np.bool_]:
        """Those through which the gap of a matching may lie far above the true one.

        Matching takes an edge for an error by itself, so its answer may rest on one that hardly
        ever is. And it prices a rival edge by edge, though one error may hold several of those.
        """
        chances = np.minimum(self.probabilities, 1 - self.probabilities)
        errors = self.error_edges
        totals = errors.T @ chances
        is_made_up = (
            errors.T @ (chances * (np.diff(errors.indptr) == 1)) < _LEAST_PURE_SHARE * totals
        )
        weights = -np.log(np.clip(totals, 1e-300, 0.5))
        has_several = self.in_sectors(np.ones(len(totals))) > 1
        rows, _, apart = sparse.find(self.in_sectors(weights).multiply(has_several))
        is_cheap = chances[rows] > np.exp(_MOST_SAVING - apart)
        return is_made_up | (errors[rows[is_cheap]].sum(axis=0) > 0)


def split_model(dem: Readable) -> SplitModel:
    """Split the errors of `dem`, in order, improving on any decomposition that it suggests.

    Raises UnmatchableError if one is no sum of edges. If its probability is 0, it gets no edges.
    """
    return _split(dem, keep_given=False, merge=False)[0]


def merged_split(dem: Readable, *, keep_given: bool) -> tuple[SplitModel, bool]:
    """A split in which errors of the same edges are one, and whether `dem` is written so.

    A decomposition that is kept is not judged, and counts as faithful.
    """
    return _split(dem, keep_given=keep_given, merge=True)


def _split(dem: Readable, *, keep_given: bool, merge: bool) -> tuple[SplitModel, bool]:
    program = read(dem)
    split = program.split(keep_given=keep_given, merge=merge, max_misread=_MAX_MISREAD)
    if split.unsplit:
        raise UnmatchableError(
            f"The error '{split.unsplit}' does not split into edges of one or two detectors, as "
            "in a colour or qLDPC code. Use 'cascade', 'tesseract', 'beam', 'maxsat' or 'bposd', "
            "or pass a model that stim has decomposed (decompose_errors=True)."
        )
    model = SplitModel(
        program.num_detectors,
        split.probabilities,
        split.error_edges,
        split.edge_ends,
        split.edge_observables,
        faithful=split.misread <= _MAX_MISREAD,
    )
    if split.misread and model.faithful and _odd_share(model) > _MAX_ODD_SHARE:
        model = replace(model, faithful=False)
    return model, split.as_written


def _odd_share(model: SplitModel) -> float:
    """The share of errors that split into an edge and a boundary edge of the same sector."""
    inner = model.edge_ends[:, 1] >= 0
    odd = model.in_sectors(inner).multiply(model.in_sectors(~inner)).sum(axis=1) > 0
    chances = np.minimum(model.probabilities, 1 - model.probabilities)
    return float(chances[odd].sum() / chances.sum())
