"""Pairs of detectors that fire together far more often than a model allows."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import xlogy

from smd.fitting.histories import Floats, Histories, Indices
from smd.fitting.levels import Levels

# Among a million sound pairs, this is passed once in a thousand fits.
_SIGMAS = 6.0
_LEAST_EXCESS = 1.2
_REACH = 600  # detectors, in the order of time


class Pair(NamedTuple):
    first: int
    second: int
    together: int  # shots
    expected: float
    sigmas: float


def deviations(counts: np.ndarray, expected: Floats) -> Floats:
    """The root of the Poisson deviance, which stays honest where less than one is expected."""
    return np.sqrt(2 * np.abs(xlogy(counts, counts / expected) - counts + expected))


def unexplained_pairs(
    errors: sparse.csr_array,
    strengths: Floats,
    levels: Levels,
    histories: Histories,
    rounds: Indices,
) -> list[Pair]:
    """The surest first. Each detector's own firing rate is taken from the shots."""
    order = np.argsort(rounds, kind="stable")
    ordered = errors[:, order].astype(float)
    shared = sparse.csr_array(ordered.T @ sparse.diags_array(strengths) @ ordered)
    words, means = histories.words[order], 1 - 2 * histories.firing_rates[order]
    # For detectors that are coin tosses, the model and the means say nothing together.
    telling = means > 6 / np.sqrt(histories.num_shots)
    own = levels.strengths(np.where(telling, means, 1))
    pairs = []
    for place in np.flatnonzero(telling[:-1]).tolist():
        later = slice(place + 1, place + 1 + _REACH)
        together = np.bitwise_count(words[place] & words[later]).sum(axis=1)
        odd = own[place] + own[later] - 2 * shared[[place]].toarray()[0, later]
        both = (1 - means[place] - means[later] + levels.signs(np.maximum(odd, 0))) / 4
        expected = np.maximum(both * histories.num_shots, 1e-3)
        sigmas = deviations(together, expected)
        found = (sigmas > _SIGMAS) & (together > _LEAST_EXCESS * expected) & telling[later]
        for index in np.flatnonzero(found).tolist():
            first, second = sorted(order[[place, place + 1 + index]].tolist())
            counts = int(together[index]), float(expected[index]), float(sigmas[index])
            pairs.append(Pair(first, second, *counts))
    return sorted(pairs, key=lambda pair: -pair.sigmas)


def distant_share(
    pairs: list[Pair], errors: sparse.csr_array, histories: Histories, sites: Indices
) -> float:
    """The share of all squared correlation in those `pairs` whose sites no error joins.

    Leakage stays near one site. Bits in a wrong order put neighbours far apart.
    """
    touched = errors @ sparse.csr_array((np.ones(len(sites)), (np.arange(len(sites)), sites)))
    joined = (touched.T @ touched).toarray() > 0
    ends = np.array([pair[:2] for pair in pairs], np.intp).reshape(-1, 2)
    distant = ends[~joined[sites[ends[:, 0]], sites[ends[:, 1]]]]
    near = np.transpose(sparse.triu(errors.T @ errors, 1).nonzero())

    def squares(ends: Indices) -> float:
        rates = histories.firing_rates[ends]
        covariances = (rates.sum(axis=1) - histories.odd_shares(ends)) / 2 - rates.prod(axis=1)
        return float((covariances**2 / np.maximum((rates * (1 - rates)).prod(axis=1), 1e-12)).sum())

    return squares(distant) / (squares(distant) + squares(near)) if len(distant) else 0.0
