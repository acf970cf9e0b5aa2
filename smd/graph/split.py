"""An error model with each error split into edges."""

from dataclasses import dataclass

import numpy as np
import stim
from numpy.typing import NDArray
from scipy import sparse

from smd.graph.reader import read

# Of the errors near an observable, the share that matching may get wrong when they come alone.
_MAX_MISREAD = 0.02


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


def split_model(dem: stim.DetectorErrorModel) -> SplitModel:
    """Split the errors of `dem`, in order, improving on any decomposition that it suggests.

    Raises UnmatchableError if one is no sum of edges. If its probability is 0, it gets no edges.
    """
    return _split(dem, keep_given=False, merge=False)[0]


def merged_split(dem: stim.DetectorErrorModel, *, keep_given: bool) -> tuple[SplitModel, bool]:
    """A split in which errors of the same edges are one, and whether `dem` is written so.

    A decomposition that is kept is not judged, and counts as faithful.
    """
    return _split(dem, keep_given=keep_given, merge=True)


def _split(
    dem: stim.DetectorErrorModel, *, keep_given: bool, merge: bool
) -> tuple[SplitModel, bool]:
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
    return model, split.as_written
