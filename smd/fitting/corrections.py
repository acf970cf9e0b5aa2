"""Rates from a decoder's corrections, for shots that no model of independent errors explains.

Leakage fires a few detectors at random, round after round. Cumulants read that as errors of many
detectors, and leave nothing for the small errors in which a decoder must spell it.
"""

import warnings

import numpy as np
from scipy import sparse

from smd.data.bits import Bits
from smd.decoders.registry import make_decoder
from smd.fitting.cumulants import NEARLY_HALF, strength_of
from smd.fitting.histories import Floats
from smd.fitting.rates import Rates
from smd.fitting.sharing import Factors
from smd.fitting.shrinking import spread_rows
from smd.fitting.solver import Solver

_MOST_EVENTS = 100_000
_STARVED, _MOST_STARVED = 1 / 3, 0.05
# A decoder never uses an error that has a likelier twin, so its counts alone are too sharp.
_PULL = 0.3


def starves_errors(strengths: Floats, start: Floats) -> bool:
    """Whether the fit cut much of the scaled start to a fraction."""
    return bool(start[strengths < _STARVED * start].sum() > _MOST_STARVED * start.sum())


def fit_to_corrections(
    rates: Rates, guess: Floats, level: float, factors: Factors, events: Bits
) -> Floats:
    """How often the cascade uses each error, on the model of `guess` at a noise `level`."""
    shots = events[spread_rows(events, _MOST_EVENTS)]
    try:
        with warnings.catch_warnings(action="ignore"):
            decoder = make_decoder("cascade", rates.rescaled(level * guess))
            used = decoder.decode_to_errors(shots, bit_packed_shots=True)
    except ValueError:  # No error fires some detector that fired.
        return guess
    counted = Solver(guess, 1.0, factors).fit(_Uses(rates.shares_of(used), len(shots)))
    return (1 - _PULL) * counted + _PULL * guess


class _Uses:
    """The share of shots that have each error, as evidence for a `Solver`."""

    def __init__(self, shares: Floats, num_shots: int) -> None:
        self.values = strength_of(np.minimum(shares, NEARLY_HALF))
        self.sums, self.num_shots = sparse.eye_array(len(shares), format="csr"), num_shots

    def weights(self, strengths: Floats) -> Floats:
        return self.num_shots / (strengths / 10 + 0.1 / self.num_shots)
