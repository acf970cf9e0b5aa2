"""Complementary gaps from a search, which grows exponentially with the gap."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.special import expit

from smd.data.bits import Bits
from smd.decoders.base import Decoded
from smd.decoders.model import DecoderModel
from smd.decoders.tesseract._engine import Tesseract
from smd.graph.edges import Floats
from smd.graph.instructions import Priors
from smd.graph.problem import Problem

_FIRST_LIMIT, _GROWTH = 6.0, 1.5
# How far a search looks in a large model, where it stands in for the matcher.
_AFFORDABLE_GAP = 13.5
# A gap between two sets of errors overstates that between their classes.
GAP_SHARE = 0.85
WIDEST_LOGIT = 10.0  # The time of a search grows exponentially with it.


def prices(model: DecoderModel, priors: Priors | None) -> tuple[sparse.csr_array | None, Floats]:
    """The `costs` and `unseen` of shots that may have priors of their own."""
    if priors is None:
        return None, model.problem.unseen_flip_costs()
    return model.repricer.costs(priors), model.repricer.unseen_flip_costs(priors)


def gaps_by_observable(
    engine: Tesseract,
    problem: Problem,
    syndromes: Bits,
    limit: float,
    costs: sparse.csr_array | None,
    unseen: Floats,
) -> tuple[Bits, Floats, NDArray[np.bool_]]:
    """The flips, each one's gap to the nearest class that differs in it, and where it gave up."""
    flips, gave_up, _, gaps = engine.decode(syndromes, costs=costs, gap_limit=limit)
    return flips ^ problem.assumed_observables, np.minimum(gaps, unseen), gave_up


def searched_gaps(
    search: Callable[[], Tesseract],
    problem: Problem,
    syndromes: Bits,
    limit: float,
    model: DecoderModel | None,
    costs: sparse.csr_array | None = None,
    unseen: Floats | None = None,
) -> Decoded:
    """The flips of the likeliest errors, and the gap to the nearest other class.

    Where the edges of `model` are safe for that, the matcher gives both wherever its answer stands,
    and the search looks no farther than that gap. With `costs` by shot, the search gives all, and
    `unseen` is each shot's `unseen_flip_costs`.
    """
    flips = np.zeros((len(syndromes), problem.observables.shape[1]), np.uint8)
    gaps: Floats = np.full(len(syndromes), float(limit))
    rows: NDArray[np.intp] = np.arange(len(syndromes))
    is_large = model is None or not model.is_small
    is_graph = model is not None and model.is_matchable
    deepest = min(limit, _AFFORDABLE_GAP) if is_large and (is_graph or costs is not None) else limit
    if costs is None and model is not None and model.matching_gives_gaps and model.graph:
        matcher = model.matcher
        settled = min(model.settled_gap, matcher.lightest_logical)
        flips, gaps = matcher.flips_and_gaps(syndromes, max(limit, settled))
        rows, deepest = rows[gaps < settled - 1e-4], min(limit, model.settled_gap)
    gave_up, depth = np.zeros(len(gaps), np.bool_), min(_FIRST_LIMIT, deepest)
    while len(rows) and flips.shape[1]:
        own = None if costs is None else costs[rows]
        flips[rows], gave_up[rows], _, found = search().decode(
            syndromes[rows], costs=own, gap_limit=depth
        )
        gaps[rows] = found.min(axis=1)
        rows = rows[(gaps[rows] > depth - 1e-4) & (depth < deepest)]
        depth = min(_GROWTH * depth, deepest)
    unseen = problem.unseen_flip_costs() if unseen is None else unseen
    gaps = np.clip(gaps, 0, unseen.min(axis=-1, initial=limit))
    return Decoded(
        flips ^ problem.assumed_observables, gave_up, None, expit(-GAP_SHARE * gaps), gaps
    )
