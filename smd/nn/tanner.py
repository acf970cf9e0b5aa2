"""A detector error model as tensors."""

from functools import cached_property

import numpy as np
import stim
import torch
from scipy import sparse
from torch import Tensor

from smd.graph.reader import read

_MOST_DENSE_ENTRIES = 1 << 30


class TannerGraph:
    r"""Which detectors and observables each error flips. It needs no coordinates.

    The errors are the `error` instructions of `dem.flattened()`, in order, as in `Batch.errors`.

    Args:
        dem: The detector error model. The parts of a decomposed error are joined.

    Attributes:
        priors: float32 (errors,), the probability of each.
        edges: int64 (2, edges), the detector and the error of each 1 in `checks`.

    Examples:
        >>> import smd.nn, stim
        >>> dem = stim.DetectorErrorModel("error(0.25) D0 L0\nerror(0.5) D0 D1")
        >>> graph = smd.nn.TannerGraph(dem)
        >>> graph.checks.tolist(), graph.observables.tolist(), graph.priors.tolist()
        ([[1.0, 1.0], [0.0, 1.0]], [[1.0, 0.0]], [0.25, 0.5])
    """

    def __init__(self, dem: stim.DetectorErrorModel) -> None:
        if not isinstance(dem, stim.DetectorErrorModel):
            raise TypeError(
                f"Expected a stim.DetectorErrorModel, not {type(dem).__name__}. "
                "A circuit gives one with .detector_error_model()."
            )
        whole = read(dem).whole_errors(with_instructions=True)
        self._detectors = whole.detectors[whole.instruction_rows]
        self._observables = whole.observables[whole.instruction_rows]
        self.priors = torch.tensor(whole.instruction_probabilities, dtype=torch.float32)
        self.edges = torch.from_numpy(np.stack(self._detectors.nonzero()[::-1]).astype(np.int64))

    @cached_property
    def checks(self) -> Tensor:
        """float32 (detectors, errors): 1 where the error flips the detector. See also `edges`."""
        return _dense(self._detectors)

    @cached_property
    def observables(self) -> Tensor:
        """float32 (observables, errors): 1 where the error flips the observable."""
        return _dense(self._observables)


def _dense(by_error: sparse.csr_array) -> Tensor:
    errors, rows = by_error.shape
    if errors * rows > _MOST_DENSE_ENTRIES:
        raise ValueError(
            f"A dense matrix of {rows:,} by {errors:,} would take over 4 GiB. "
            "Pass messages along TannerGraph.edges instead."
        )
    return torch.from_numpy(by_error.T.toarray(order="C")).float()
