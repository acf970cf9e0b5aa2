"""A second loss for the paper's architecture: each defect's state must name its matched partner.

A shot's label is one bit, and a parity, so it says little about which defects belong together.
The head that reads the partners is used in training alone, and no checkpoint holds it.
"""

import numpy as np
import pymatching
import stim
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from torch import Tensor, nn
from torch.nn import functional

from smd.data.bits import Bits, unpack

BOUNDARY, LATER, _EARLIER = range(3)
UNKNOWN = -100  # Two chains of the correction touch, so it does not say who is whose.
_LAGS = 5  # The last stands for all longer ones.
_LAST_SHARE = 0.05


class PartnerLabels:
    """Partners under correlated matching. A position is round * sites + site."""

    def __init__(self, dem: stim.DetectorErrorModel, position_of: np.ndarray, sites: int) -> None:
        try:
            self._matching = pymatching.Matching.from_detector_error_model(
                dem, enable_correlations=True
            )
        except ValueError as error:
            raise ValueError(
                "loss.partners needs a detector error model that is graphlike after decomposition. "
                "Set loss.partners=0."
            ) from error
        self._position_of, self._sites = position_of, sites

    def __call__(self, events: Bits) -> NDArray[np.int64]:
        """A class for each defect, by shot and position."""
        fired = unpack(events, len(self._position_of))
        shots, detectors = np.nonzero(fired)
        positions = self._position_of[detectors]
        chains = self._chains(fired)[shots * fired.shape[1] + detectors]
        sizes = np.bincount(chains)[chains]
        others = np.bincount(chains, positions).astype(np.int64)[chains] - positions
        lags = np.minimum(positions // self._sites - others // self._sites, _LAGS - 1)
        earlier = _EARLIER + lags * self._sites + others % self._sites
        paired = np.where(others > positions, LATER, earlier)
        classes = np.select([sizes == 1, sizes == 2], [BOUNDARY, paired], UNKNOWN)
        return classes[np.lexsort((positions, shots))]

    def _chains(self, fired: np.ndarray) -> np.ndarray:
        """For each shot and detector, a number that it shares with the rest of its chain."""
        ends = [np.zeros((0, 2), np.int64)]
        for index, shot in enumerate(fired):
            edges = self._matching.decode_to_edges_array(shot, enable_correlations=True)
            ends.append(edges[edges.min(axis=1, initial=0) >= 0] + index * len(shot))
        firsts, seconds = np.concatenate(ends).T
        graph = sparse.coo_array((np.ones(len(firsts)), (firsts, seconds)), (fired.size,) * 2)
        return connected_components(graph, directed=False)[1]


class PartnerHead(nn.Module):
    def __init__(self, width: int, sites: int, first_weight: float) -> None:
        super().__init__()
        self.classes = nn.Linear(width, _EARLIER + _LAGS * sites)
        self.first_weight = first_weight

    def forward(self, states: Tensor, partners: Tensor, progress: float) -> Tensor:
        """The weighted sum of the defects' losses. They lead at first, and the flips in the end."""
        logits = self.classes(functional.rms_norm(states, states.shape[1:])).float()
        losses = functional.cross_entropy(logits, partners, ignore_index=UNKNOWN, reduction="sum")
        return self.first_weight * _LAST_SHARE**progress * losses
