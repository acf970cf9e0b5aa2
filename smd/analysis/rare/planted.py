"""Planted shots: independent, weighted shots of a model, of which many are hard.

Draw a path, add an error on each of its edges with chance f, and add the model's own noise. That
makes a set of faults likelier than the model does by the factor, or *boost*,

    mean over paths of  Π over the path's edges (1 - f + f × faults on the edge / its rate).

A shot's weight is one over that, so the mean of weight × failed is the logical error rate of any
decoder. But failures that lie along no path have huge weights, and are all but never drawn.
"""

import math
from dataclasses import dataclass

import numpy as np
import stim
from numpy.typing import NDArray

from smd.analysis.rare._native import Paths
from smd.analysis.rare.crossings import NoPaths, crossings_of
from smd.analysis.rare.faults import Faults, seed_from
from smd.analysis.rare.rows import Rows
from smd.data.bits import Bits
from smd.graph.error_model import ErrorModel
from smd.graph.problem import row_hashes
from smd.graph.split import SplitModel, UnmatchableError, split_model

_Floats = NDArray[np.float64]

# A factor on each edge's weight of √rate. Failing paths are a little longer than √rate makes them.
_WINDING = 1.3


@dataclass(frozen=True, eq=False)
class WeightedShots:
    """Bit-packed `events`, unpacked `flips`, and `weights` whose expected value is 1."""

    events: Bits
    flips: Bits
    weights: _Floats


class Planting:
    """Paths through the acyclic graph of `heads`, whose arcs follow `edges`.

    Each edge has a weight in the choice of a path, and a chance to be `filled` with one of the
    errors in its row of `edge_errors`. No path may meet an error twice.
    """

    def __init__(
        self,
        faults: Faults,
        heads: Rows,
        edges: NDArray[np.int32],
        edge_errors: Rows,
        *,
        weights: _Floats,
        filled: _Floats,
    ) -> None:
        self.faults, self._edge_errors, self._filled = faults, edge_errors, filled
        self._paths = Paths(heads, edges, weights)
        if not 0 < self._paths.total < math.inf:
            raise NoPaths("No path between two boundaries has a chance that a float can hold.")
        owners, rates = edge_errors.owners, faults.rates[edge_errors.items]
        edge_rates = np.bincount(owners, rates, len(edge_errors))
        self._error_edges = Rows.of_pairs(edge_errors.items, owners, len(faults.rates))
        self._gains = filled[self._error_edges.items] / edge_rates[self._error_edges.items]
        self._running_shares = np.append(0, np.cumsum(rates / edge_rates[owners]))

    def sample(self, count: int, seed: int | np.random.Generator | None = None) -> WeightedShots:
        sets = self.sets(count, np.random.default_rng(seed))
        return WeightedShots(*self.faults.shots(sets), 1 / self.boosts(sets))

    def sets(self, count: int, rng: np.random.Generator) -> Rows:
        return self.faults.changed(self.chains(count, rng), rng, add=1.0)

    def chains(self, count: int, rng: np.random.Generator) -> Rows:
        """The planted errors alone, each picked by rate among those of its edge."""
        paths = Rows(*self._paths.drawn(count, seed_from(rng)))
        filled = rng.random(len(paths.items)) < self._filled[paths.items]
        edges, starts = paths.items[filled], self._edge_errors.starts
        marks = self._running_shares[starts[edges]] + rng.random(len(edges))
        places = np.searchsorted(self._running_shares, marks, side="right") - 1
        errors = self._edge_errors.items[np.minimum(places, starts[edges + 1] - 1)]
        return Rows.of_pairs(paths.owners[filled], errors, count)

    def boosts(self, sets: Rows) -> _Floats:
        """How many times likelier each set is here than under the model."""
        means = self._paths.mean_products(sets, self._error_edges, self._gains, 1 - self._filled)
        return np.maximum(means, 1e-300)


class PlantedPaths(Planting):
    """All paths between two boundaries. Raises NoPaths, a ValueError, if the model has none."""

    def __init__(
        self, dem: stim.DetectorErrorModel, *, filled: float = 0.43, faults: Faults | None = None
    ) -> None:
        if not 0 < filled < 1:
            raise ValueError(f"`filled` is a chance between 0 and 1, not {filled!r}.")
        try:
            split = split_model(dem)
        except UnmatchableError:
            raise NoPaths("Planted paths need a model that is graphlike once decomposed.") from None
        faults = faults or Faults(ErrorModel.from_dem(dem))
        crossings = crossings_of(split.edge_ends, split.edge_observables, split.num_detectors)
        rates, count = faults.rates, len(split.edge_ends)
        every = _edges_of_errors(faults.model, split)
        # A path stays in one component, and the weights hold only if it meets each error once.
        keys = every.owners * (split.num_detectors + 1) + crossings.components[every.items] + 1
        firsts = np.unique(keys, return_index=True)[1]
        firsts = firsts[rates[every.owners[firsts]] > 0]
        errors, edges = every.owners[firsts], every.items[firsts]
        super().__init__(
            faults,
            crossings.heads,
            crossings.edges,
            Rows.of_pairs(edges, errors, count + 1),
            weights=np.append(_WINDING * np.sqrt(np.bincount(edges, rates[errors], count)), 1),
            filled=np.append(np.full(count, filled), 0),
        )


class PlantedSets(Planting):
    """Listed `logicals`, of which half is planted, and `failing` sets, of which nearly all is.

    Each length of each list gets the same share of the shots, since how often a decoder fails on
    them is not known. Within it, a set's share follows its errors' rates.
    """

    def __init__(self, faults: Faults, logicals: Rows, failing: Rows) -> None:
        sets = Rows.stacked([logicals, failing])
        count, places = len(sets), np.arange(len(sets.items))
        is_failing = np.arange(count) >= len(logicals)
        logs = np.bincount(sets.owners, np.log(faults.rates[sets.items]), count)
        logs *= np.where(is_failing, 1.0, 0.5)
        groups = np.unique(2 * sets.sizes + is_failing, return_inverse=True)[1]
        largest = np.full(groups.max() + 1, -np.inf)
        np.maximum.at(largest, groups, logs)
        shares = np.exp(logs - largest[groups])
        shares /= np.bincount(groups, shares)[groups]
        # From state 0, an edge with no errors leads to each set. Then comes one for each error.
        onward = places + 2
        onward[sets.starts[1:] - 1] = len(places) + 1
        arcs_of_states = np.concatenate([[count], np.ones_like(places), [0]])
        super().__init__(
            faults,
            Rows.of_sizes(arcs_of_states, np.append(sets.starts[:-1] + 1, onward)),
            np.arange(count + len(places), dtype=np.int32),
            Rows.stacked([Rows.empty(count), Rows.of_sizes(np.ones_like(places), sets.items)]),
            weights=np.append(shares, np.ones(len(places))),
            filled=np.append(np.zeros(count), np.where(is_failing, 0.9, 0.5)[sets.owners]),
        )


def _edges_of_errors(model: ErrorModel, split: SplitModel) -> Rows:
    """The edges of each of the model's merged errors, found by a hash of what it flips."""
    rng = np.random.default_rng(0)
    of_detectors = np.append(rng.integers(1 << 63, size=model.num_detectors), 0)
    of_observables = rng.integers(1 << 63, size=model.num_observables)
    of_edges = np.bitwise_xor.reduce(of_detectors[split.edge_ends], axis=1)
    of_edges ^= row_hashes(split.edge_observables, of_observables)
    known = row_hashes(split.error_edges, of_edges)
    wanted = row_hashes(model.detectors, of_detectors) ^ row_hashes(
        model.observables, of_observables
    )
    order = np.argsort(known, kind="stable")
    places = np.minimum(np.searchsorted(known[order], wanted), len(order) - 1)
    return Rows.of_matrix(split.error_edges)[order[places]]
