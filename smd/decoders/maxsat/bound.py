"""A quick lower bound on the weight of any errors that explain a syndrome."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from smd.data.bits import Bits


def lower_bounds(
    checks: sparse.csr_array, weights: NDArray[np.int64], syndromes: Bits
) -> NDArray[np.float64]:
    """For each unpacked syndrome, a whole number that no solution's weight is below.

    Split each error's weight evenly among the fired checks that it touches. Some error of a
    solution touches each fired check, and so pays it at least the smallest share on offer.
    """
    shots, fired = np.nonzero(syndromes)
    if not len(shots):
        return np.zeros(len(syndromes))
    sizes = checks.indptr[fired + 1] - checks.indptr[fired]
    starts = np.cumsum(sizes) - sizes
    errors = checks.indices[
        np.arange(sizes.sum()) + np.repeat(checks.indptr[fired] - starts, sizes)
    ]
    pairs = np.repeat(shots, sizes) * len(weights) + errors
    shares = weights[errors] / np.bincount(pairs)[pairs]
    totals = np.bincount(shots, np.minimum.reduceat(shares, starts), minlength=len(syndromes))
    return np.ceil(totals * (1 - 1e-12))
