"""An error model with each error split into edges."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from smd.graph.reader import Readable, read

# Of the errors near an observable, the share that matching may get wrong when they come alone.
_MAX_MISREAD = 0.02
# A small colour code has about 0.25, and a honeycomb code 0.09.
_MAX_ODD_SHARE = 0.15


class UnmatchableError(ValueError):
    """Some error of a model is no sum of edges."""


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
    ends, count = model.edge_ends, model.num_detectors
    inner = ends[:, 1] >= 0
    graph = sparse.coo_array((np.ones(inner.sum()), ends[inner].T), shape=(count, count))
    sectors = connected_components(graph, directed=False)[1]

    def in_sectors(chosen: NDArray[np.bool_]) -> sparse.csr_array:
        entries = np.ones(chosen.sum()), (np.flatnonzero(chosen), sectors[ends[chosen, 0]])
        return model.error_edges @ sparse.csr_array(entries, shape=(len(ends), count))

    odd = in_sectors(inner).multiply(in_sectors(~inner & (ends[:, 0] >= 0))).sum(axis=1) > 0
    chances = np.minimum(model.probabilities, 1 - model.probabilities)
    return float(chances[odd].sum() / chances.sum())
