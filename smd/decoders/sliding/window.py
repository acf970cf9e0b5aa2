"""Decoding some rounds of a shot whose later rounds are not known yet."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from smd.data.bits import Bits, pack, unpack
from smd.decoders.osd._native import observed_detectors
from smd.decoders.stages import LEAST_LEAD, Ask, Outcome, Stage, Windows
from smd.graph.error_model import ErrorModel
from smd.graph.problem import Problem, xor_rows
from smd.graph.rounds import Indices, merged


@dataclass(frozen=True)
class Stretch:
    """What the stage of a window is built on. Its corrections are of the errors of `problem`."""

    problem: Problem
    first_context: int  # A rival that begins at this detector or later is left to the next window.


class Window:
    """An error that runs past the last round keeps only the detectors before that."""

    def __init__(
        self,
        errors: ErrorModel,
        rounds: Indices,
        settled: int,
        stage_of: Callable[[Stretch], Stage],
    ) -> None:
        """`rounds` is by detector, and rises. The errors of the first `settled` are committed."""
        self._settled, self._width = int(np.searchsorted(rounds, settled)), len(rounds)
        seen = errors.detectors[:, : len(rounds)]
        flips = _told_flips(errors, seen)
        self.problem = problem = Problem.from_model(merged(errors.probabilities, seen, flips))
        self._is_old = self._are_old(problem.detectors)
        assumed = problem.assumed[self._are_old(problem.model.detectors[problem.assumed])]
        self._assumed_detectors = xor_rows(problem.model.detectors, assumed)
        self._assumed_flips = xor_rows(problem.model.observables, assumed)
        # A rival that begins just after the committed rounds may still change them.
        middle = (settled + rounds[-1] + 1) // 2
        self._stage = stage_of(Stretch(problem, int(np.searchsorted(rounds, middle))))

    def decide(self, events: Bits, ask: Ask) -> tuple[Outcome, Bits]:
        """The outcome of the committed errors, and the events that they leave in later rounds."""
        problem, shots = self.problem, pack(events)
        # A shot that breaks a parity is given up, as a guess in an earlier window may be to blame.
        odd = problem.conserved @ (events ^ unpack(problem.assumed_detectors, self._width)).T & 1
        shots[is_stuck := odd.any(axis=0)] = problem.assumed_detectors
        outcome = self._stage.decide(Windows(shots), Ask(ask.probabilities, ask.gap_limit, True))[0]
        errors = outcome.correction.errors
        assert errors is not None
        errors.data = self._is_old[errors.indices].view(np.uint8)
        errors.eliminate_zeros()
        flips = (errors @ problem.observables).toarray() & 1 ^ self._assumed_flips
        fired = (errors @ problem.detectors).toarray() & 1 ^ self._assumed_detectors
        outcome.gave_up |= is_stuck
        leads = np.abs(outcome.logits)
        leads[outcome.gave_up] = LEAST_LEAD
        outcome.logits = np.where(flips, leads, -leads)
        return outcome, (events ^ fired)[:, self._settled :]

    def _are_old(self, detectors: sparse.csr_array) -> NDArray[np.bool_]:
        """Those that fire nothing are, as only the last window has any."""
        lowest = np.append(detectors.indices, 0)[detectors.indptr[:-1]]
        return (lowest < self._settled) | (np.diff(detectors.indptr) == 0)


def _told_flips(errors: ErrorModel, seen: sparse.csr_array) -> sparse.csr_array:
    """Less the flips that only later rounds can tell of, which would look like logical errors."""
    is_whole = np.diff(seen.indptr) == np.diff(errors.detectors.indptr)
    if is_whole.all():
        return errors.observables
    whole = merged(errors.probabilities[is_whole], seen[is_whole], errors.observables[is_whole])
    is_own = observed_detectors(Problem.from_model(whole))
    if is_own is None:
        return errors.observables
    is_told = is_whole | (seen @ is_own.astype(np.int32) > 0)
    flips = sparse.csr_array(errors.observables.multiply(is_told[:, None]), dtype=np.uint8)
    flips.eliminate_zeros()
    return flips
