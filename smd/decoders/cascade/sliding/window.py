"""Decoding some rounds of a shot whose later rounds are not known yet."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import stim
from numpy.typing import NDArray
from scipy import sparse

from smd.data.bits import Bits, pack, unpack
from smd.decoders.cascade.guided import FEW_ERRORS, GuidedSearch
from smd.decoders.cascade.matched import MatchedSearch, PlainMatching
from smd.decoders.cascade.plan import WIDE_DOUBT
from smd.decoders.cascade.widening import WideningSearch
from smd.decoders.errors import errors_behind
from smd.decoders.model import DecoderModel
from smd.decoders.stages import LEAST_LEAD, Correction, Outcome
from smd.decoders.tesseract._engine import Engine
from smd.decoders.tesseract.options import Options
from smd.decoders.tesseract.search import search_with
from smd.graph._reader import write_errors
from smd.graph.error_model import ErrorModel
from smd.graph.parts import Parts, own_detectors
from smd.graph.problem import Problem, incidence, product_mod_2, xor_rows
from smd.graph.rounds import Indices, first_and_last_rounds, merged

_RIVAL_SEARCH = Options(15, 5.0, 50_000, 1, beam_climbing=False, work_limit=1e5)
_WIDEST_GAP, _UNSEEN_GAP, _GAP_SHARE = 7.0, 3.0, 0.9


@dataclass(frozen=True)
class Manner:
    """How the windows of a model are decoded."""

    doubt: float
    threads: int
    may_match: bool


class Window:
    """An error that runs past the last round keeps only the detectors before that."""

    def __init__(self, errors: ErrorModel, rounds: Indices, settled: int, manner: Manner) -> None:
        """`rounds` is by detector, and rises. The errors of the first `settled` are committed."""
        self._settled, self._width = int(np.searchsorted(rounds, settled)), len(rounds)
        seen = errors.detectors[:, : len(rounds)]
        is_whole = np.diff(seen.indptr) == np.diff(errors.detectors.indptr)
        is_own = own_detectors(seen[is_whole], errors.observables[is_whole])
        # A flip that only later rounds can tell of would look like a logical error.
        is_told = is_whole | (seen @ is_own.astype(np.int32) > 0) | ~is_own.any()
        flips = sparse.csr_array(errors.observables.multiply(is_told[:, None]), dtype=np.uint8)
        flips.eliminate_zeros()
        self.problem = problem = Problem.from_model(merged(errors.probabilities, seen, flips))
        self._is_old = self._are_old(problem.detectors)
        assumed = problem.assumed[self._are_old(problem.model.detectors[problem.assumed])]
        self._assumed_detectors = xor_rows(problem.model.detectors, assumed)
        self._assumed_flips = xor_rows(problem.model.observables, assumed)
        is_guided = not manner.may_match and manner.doubt < WIDE_DOUBT
        parts = Parts.of(problem, is_own) if is_guided and len(problem.costs) > FEW_ERRORS else None
        self._method: GuidedSearch | _AnySearch
        if parts is None:
            # Where later rounds are only context, a rival may not hide in them.
            kept = is_whole | (settled > rounds[-1])
            whole = merged(errors.probabilities[kept], seen[kept], flips[kept])
            self._method = _AnySearch(problem, whole, rounds, settled, manner)
        else:
            own = problem, parts, rounds, manner.doubt, manner.threads, settled
            self._method = GuidedSearch(*own)

    def decide(self, events: Bits, with_odds: bool) -> tuple[Outcome, Bits]:
        """The outcome of the committed errors, and the events that they leave in later rounds."""
        problem, shots = self.problem, pack(events)
        # A shot that breaks a parity is given up, as a guess in an earlier window may be to blame.
        odd = problem.conserved @ (events ^ unpack(problem.assumed_detectors, self._width)).T & 1
        shots[is_stuck := odd.any(axis=0)] = problem.assumed_detectors
        outcome = self._method.decode(shots, True, with_odds)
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


class _AnySearch:
    """For windows that cannot be searched one basis at a time."""

    def __init__(
        self, problem: Problem, whole: ErrorModel, rounds: Indices, settled: int, manner: Manner
    ) -> None:
        self._problem, self._whole, self._threads = problem, whole, manner.threads
        first, last = first_and_last_rounds(problem.detectors, rounds)
        # Rivals are sought among the committed errors, and those just after them.
        self._is_weighed = (first < settled) | (last < (settled + rounds[-1] + 1) // 2)
        self._model = model = DecoderModel(_as_dem(problem))
        model.threads = manner.threads
        self._method: WideningSearch | MatchedSearch | PlainMatching
        if not manner.may_match or model.graph is None:
            self._method = WideningSearch(model, manner.doubt)
        elif model.graph.splits_nothing:
            self._method = PlainMatching(model)
        else:
            self._method = MatchedSearch(model, manner.doubt)

    def decode(self, shots: Bits, with_errors: bool, with_odds: bool) -> Outcome:
        syndromes = self._problem.syndromes(shots)
        outcome = self._method.decode(syndromes, True)
        errors = outcome.correction.errors
        if errors is None or not isinstance(self._method, WideningSearch):
            errors = errors_behind(self._model, syndromes, outcome.flips, outcome.correction)
        outcome.correction = Correction(errors)
        if with_odds:
            outcome.logits = self._leads(sparse.csr_array(errors.multiply(self._is_weighed)))
        return outcome

    def _leads(self, errors: sparse.csr_array) -> NDArray[np.float64]:
        fired = product_mod_2(errors, self._problem.detectors)
        flips, _, _, gaps = self._rival_search.decode(fired, gap_limit=_WIDEST_GAP)
        gaps += _UNSEEN_GAP * (gaps > _WIDEST_GAP - 1e-3)
        gaps *= flips == product_mod_2(errors, self._problem.observables).toarray()
        leads = np.minimum(_GAP_SHARE * gaps, self._problem.unseen_flip_costs())
        return np.maximum(leads, LEAST_LEAD)

    @cached_property
    def _rival_search(self) -> Engine:
        problem = Problem.from_model(self._whole)
        return search_with(_RIVAL_SEARCH, self._whole, problem, self._threads)


def _as_dem(problem: Problem) -> stim.DetectorErrorModel:
    """With the problem's errors in order, and nothing assumed."""
    count, width = problem.detectors.shape
    each = incidence([[error] for error in range(count)], count)
    text = write_errors(problem.probabilities, each, problem.detectors, problem.observables)
    observables = problem.observables.shape[1]
    last = f"logical_observable L{observables - 1}" if observables else ""
    return stim.DetectorErrorModel(f"{text}detector D{width - 1}\n{last}")
