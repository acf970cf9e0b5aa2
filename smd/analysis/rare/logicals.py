"""Short logical operators of any model: sets of errors that flip an observable and no detector."""

import numpy as np

from smd.analysis.rare._native import logicals_through
from smd.analysis.rare.faults import Faults
from smd.analysis.rare.judge import Judge
from smd.analysis.rare.rows import Rows
from smd.graph.problem import row_hashes

# Every error that flips an observable starts a short search, and some of them a long one.
_TRIES_OF_EACH = 2000
_LONG_SEARCHES = 128
_TRIES_OF_A_LONG_SEARCH = 40_000
# An error costs about 1, since it is the operators of few errors that raised noise hides.
_NATS_A_COST = 20
_COST_OF_FIRING = 1.0


def short_logicals(faults: Faults, rng: np.random.Generator) -> Rows:
    """Distinct operators, of errors that can happen. There are none if all are long."""
    model, is_possible = faults.model, faults.rates > 0
    flips, events = (
        row_hashes(matrix, rng.integers(1 << 63, size=matrix.shape[1])).view(np.uint64)
        for matrix in (model.observables, model.detectors)
    )
    detectors = Rows.of_matrix(model.detectors)
    kept = is_possible[detectors.owners]
    errors_at = Rows.of_pairs(detectors.items[kept], detectors.owners[kept], model.num_detectors)
    costs = 1 - np.log(np.maximum(faults.rates, 1e-300)) / _NATS_A_COST
    tables = detectors, errors_at, costs, flips, flips ^ events, _COST_OF_FIRING
    starts = rng.permutation(np.flatnonzero(is_possible & (flips != 0))).astype(np.int32)
    found = [
        Rows(*logicals_through(starts, _TRIES_OF_EACH, *tables)),
        Rows(*logicals_through(starts[:_LONG_SEARCHES], _TRIES_OF_A_LONG_SEARCH, *tables)),
    ]
    return Rows.stacked(found).odd_items().distinct()


def failing_halves(logicals: Rows, judge: Judge, rng: np.random.Generator) -> Rows:
    """A half of each. Both halves fire the same detectors, so a decoder fails on at least one."""
    owners = logicals.owners
    items = logicals.items[np.lexsort((rng.random(len(owners)), owners))]
    is_odd = (np.arange(len(owners)) - logicals.starts[owners]) % 2 == 1
    smaller, larger = (
        Rows.of_pairs(owners[half], items[half], len(logicals)) for half in (is_odd, ~is_odd)
    )
    return larger.replaced(judge.fails(smaller), smaller)
