"""Heralds: detectors that tell which errors are likely, as an erasure check does.

A herald's errors are alternatives, of which one has happened if it fired. Apart from the herald
they form a group, as I, X, Y and Z on one qubit do, or are errors that also happen unheralded.
"""

from functools import cached_property

import numpy as np
import stim
from numpy.typing import NDArray
from scipy import sparse

from smd.data.bits import Bits, pack, unpack
from smd.graph._reader import write_errors
from smd.graph.error_model import ErrorModel
from smd.graph.instructions import Instructions, Priors, overlaid, row_numbers, with_values
from smd.graph.problem import odd_chance, product_mod_2, row_hashes

_Floats = NDArray[np.float64]

_GROUP_SIZES = (3, 7, 15)  # less the identity
_MOST_EDGES = 2  # of a qubit's herald: its X and its Z error may each reach a boundary
_EVEN = 1.2  # the most that an error's rate may be, over the mean of its group
_LEAST_CHANCE = 1e-9
_BITS_AT_ONCE = 1 << 24


def find_heralds(model: ErrorModel, strict: NDArray[np.bool_] | bool = False) -> NDArray[np.bool_]:
    """For each detector. No error has two, and there is none unless one is sure.

    Where it is `strict`, only those count that priors can stand for with no loss: one error and
    the identity, or a whole group at even rates.
    """
    count, fired = model.num_detectors, model.detectors
    rng = np.random.default_rng(0)
    marks = rng.integers(1 << 63, size=count)
    effects = row_hashes(fired, marks)
    effects ^= row_hashes(model.observables, rng.integers(1 << 63, size=model.num_observables))
    errors, detectors = row_numbers(fired), fired.indices
    rests = effects[errors] ^ marks[detectors]

    def total(of_entries: NDArray[np.bool_]) -> NDArray[np.intp]:
        return np.bincount(detectors[of_entries], minlength=count)

    sums = np.zeros(count, np.int64)
    np.bitwise_xor.at(sums, detectors, rests)
    others, is_alone = total(rests != 0), total(rests == 0) > 0
    is_group = np.isin(others, _GROUP_SIZES) & (sums == 0) | (others <= 1) & is_alone
    is_known = total((rests != 0) & ~np.isin(rests, effects)) == 0
    sizes = np.diff(fired.indptr)[errors]
    # An ordinary detector beside a boundary may pass those tests, but it has edges.
    edges = total(sizes == 2)
    is_sure = (total(sizes > 2) > 0) & (edges == 0)
    found = is_group | is_known & is_alone & (edges <= _MOST_EDGES)
    chances = model.probabilities[errors]
    is_uneven = (
        total(chances > _EVEN * (np.bincount(detectors, chances, count) / (others + 1))[detectors])
        > 0
    )
    found &= np.logical_not(strict) | is_group & is_alone & ((others <= 1) | ~is_uneven)
    found &= total(chances > 0.5) == 0
    # Of two that share an error, one that is not sure gives way first.
    for keeps in (is_sure, np.zeros(count, np.bool_)):
        shared = (fired @ found.astype(np.int32))[errors] > 1
        found &= keeps | (total(shared) == 0)
    # Three errors may form a group by chance, so one such detector proves nothing.
    return found & ((found & is_sure) @ (1 + is_alone) > 1)


class Heralds:
    """Turns shots of a model with heralds into shots and priors of `dem`, which has none.

    `dem` has the same instructions, at their probabilities in a shot in which no herald fired.
    """

    def __init__(self, instructions: Instructions, is_herald: NDArray[np.bool_]) -> None:
        model, self._is_herald, self._chances = instructions.model, is_herald, instructions.chances
        self._effects = instructions.rows
        self.count = int(is_herald.sum())
        fired = product_mod_2(instructions.members, model.detectors)
        self._detectors = fired[:, np.flatnonzero(~is_herald)]
        self._observables = product_mod_2(instructions.members, model.observables)
        self._herald_of = sparse.csr_array(fired[:, np.flatnonzero(is_herald)], dtype=np.float64)
        self._members = sparse.csr_array(self._herald_of.T)
        self._is_idle = np.diff(self._detectors.indptr) + np.diff(self._observables.indptr) == 0

    @cached_property
    def dem(self) -> stim.DetectorErrorModel:
        chances, members = self._chances.copy(), self._members
        quiet = np.zeros(self.count, np.bool_)
        chances[members.indices] = self._given(members, self._chances[members.indices], quiet)
        alone = sparse.eye_array(len(chances), dtype=np.uint8, format="csr")
        text = write_errors(chances, alone, self._detectors, self._observables)
        text += f"detector D{self._detectors.shape[1] - 1}\n"
        if count := self._observables.shape[1]:
            text += f"logical_observable L{count - 1}\n"
        return stim.DetectorErrorModel(text)

    def read(self, shots: Bits, priors: Priors | None = None) -> tuple[Bits, Priors]:
        """`priors` must be folded."""
        step = max(1, _BITS_AT_ONCE // len(self._is_herald))
        kept, flags = [], []
        for start in range(0, max(1, len(shots)), step):
            bits = unpack(shots[start : start + step], len(self._is_herald))
            kept.append(pack(bits.compress(~self._is_herald, axis=1)))
            flags.append(sparse.csr_array(bits.compress(self._is_herald, axis=1).view(np.bool_)))
        fired = sparse.vstack(flags, format="csr", dtype=np.float64)
        if priors is None:
            return np.concatenate(kept), fired @ self._when_fired
        return np.concatenate(kept), overlaid(priors, self._with_priors(fired, priors))

    @cached_property
    def _when_fired(self) -> sparse.csr_array:
        members, fired = self._members, np.ones(self.count, np.bool_)
        chances = self._given(members, self._chances[members.indices], fired)
        chances = with_values(members, chances * ~self._is_idle[members.indices]).copy()
        chances.eliminate_zeros()
        return chances

    def _with_priors(self, fired: sparse.csr_array, priors: Priors) -> Priors:
        """The errors of each herald that fired, or one of whose errors has a prior."""
        touched = with_values(priors, np.ones(priors.nnz)) @ self._herald_of
        active = 2 * fired + with_values(touched, np.ones(touched.nnz))
        members = self._members[active.indices]
        places = row_numbers(active)[row_numbers(members)], members.indices
        if not members.nnz:
            return sparse.csr_array(priors.shape)
        numbers = with_values(priors, np.arange(1, priors.nnz + 1))[places]
        own = np.where(numbers, np.append(0, priors.data)[numbers], self._chances[places[1]])
        return sparse.csr_array((self._given(members, own, active.data > 1), places), priors.shape)

    def _given(
        self, members: sparse.csr_array, chances: _Floats, fired: NDArray[np.bool_]
    ) -> _Floats:
        """The probability of each entry, given whether the herald of its row fired."""
        rows, is_idle = row_numbers(members), self._is_idle[members.indices]
        # The first of the instructions with one effect stands for them all.
        keys = rows * (len(self._effects) + 1) + self._effects[members.indices]
        _, firsts, groups = np.unique(keys, return_index=True, return_inverse=True)
        members_of = sparse.csr_array(
            (np.ones(len(keys)), (groups, np.arange(len(keys)))), (len(firsts), len(keys))
        )
        merged, odds = odd_chance(members_of, chances), np.full(len(keys), 1e-30)
        odds[firsts] += merged / (1 - merged)
        total, idle = (np.bincount(rows, own)[rows] for own in (odds, odds * is_idle))
        # An error has the odds of its share against the identity's, so an erasure's are even.
        against_idle = np.minimum(odds / (odds + idle), 0.5)
        leads = (np.bincount(rows, ~is_idle & (2 * odds > total)) > 0)[rows]
        # Two of a herald's errors hide each other.
        hidden = np.clip(1 - 1 / (1 + odds * (total - odds)), _LEAST_CHANCE, 0.5)
        return np.where(fired[rows], np.where(leads, odds / total, against_idle), hidden)
