"""What part each defect of one shot has in the answer."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from smd.kernels import _native
from smd.kernels.batch import Defects


@dataclass(frozen=True)
class Explanation:
    """Of a shot with k defects.

    Attributes:
        detectors: int (k,), the detectors that fired, by round and site.
        coordinates: float (k, 3), their x, y and t.
        flip_shares: float (k, observables), the chance that the defect starts a link that flips
            the observable.
        pairs: int (m, 2), the defects that may be paired, as indices into the k.
        pair_probabilities: float (m,), the chance that they are.
    """

    detectors: NDArray[np.int32]
    coordinates: NDArray[np.float64]
    flip_shares: NDArray[np.float64]
    pairs: NDArray[np.int32]
    pair_probabilities: NDArray[np.float64]


def explain(
    defects: Defects, scores: NDArray[np.float32], coordinates: np.ndarray, gauge: np.ndarray
) -> Explanation:
    """`gauge` is (k, observables): 1 for the defects by which the trained observable differs."""
    chances = _link_chances(defects, scores)
    first, second, _, _, move = defects.links.T
    observable = np.repeat(np.arange(gauge.shape[1]), np.diff(defects.steps[defects.chains]))
    paired = move > 1
    flips = (move & 1) ^ gauge[first, observable] ^ (gauge[second, observable] & paired)
    shares = np.zeros(gauge.shape)
    np.add.at(shares, (first, observable), chances * flips)
    pairs, which = np.unique(defects.links[paired, :2], axis=0, return_inverse=True)
    pair_chances = np.bincount(which, chances[paired]) / np.bincount(which)
    return Explanation(
        defects.detectors, coordinates[defects.detectors], shares, pairs, pair_chances
    )


def _link_chances(defects: Defects, scores: NDArray[np.float32]) -> NDArray[np.float32]:
    """A link's chance is the slope of the log of the summed weights with respect to its score."""
    inputs = scores, defects.links[:, 4], defects.steps, defects.chains
    sums, chances = np.empty((len(defects.chains) - 1, 2)), np.empty_like(scores)
    _native.run("pairing_sums", len(sums), 1, *inputs, sums)
    slopes = np.exp(sums - np.logaddexp(sums[:, :1], sums[:, 1:]))
    _native.run("pairing_sums_backward", len(sums), 1, *inputs, slopes, chances)
    return chances.clip(0, 1)
