"""A search of the observables' basis, and of whole errors where that leaves doubt."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from smd.data.bits import Bits
from smd.decoders.cascade.narrow import search_with
from smd.decoders.model import DecoderModel
from smd.decoders.stages import Correction, Outcome
from smd.decoders.tesseract._engine import Engine, GuidedEngine
from smd.decoders.tesseract.options import Options
from smd.graph.error_model import ErrorModel
from smd.graph.problem import Problem, incidence

_OWN_SEARCH = Options(beam=15, cost_beam=8.0, queue_limit=50_000, orders=2, beam_climbing=False)
# The first is for shots in doubt, and the second for those where it overturns the answer.
_WHOLE_SEARCHES = (
    Options(15, 4.0, 50_000, 2, beam_climbing=False, detector_penalty=0.2),
    Options(15, 6.0, 50_000, 4, beam_climbing=False),
)
# A partner far from every defect has not happened, but two errors may hide each other.
_UNSEEN_PARTNERS = 0.25
_GAP_SHARE = 0.8  # of a gap that counts as log odds
_WIDEST_GAP = 10.0
# The least gap that stands, for each unit of doubt. Propagation is rough, so much is doubted.
_GAP_FOR_DOUBT = 1.125


class GuidedSearch:
    def __init__(self, model: DecoderModel, doubt: float) -> None:
        dem, problem, parts, threads = model.dem, model.problem, model.parts, model.threads
        assert parts is not None
        self.problem, self._least_gap = problem, _GAP_FOR_DOUBT * doubt
        quiet = parts.pure_odds + _UNSEEN_PARTNERS * parts.joint_odds.sum(axis=1)
        count = parts.observables.shape[0]
        quiet = np.clip(quiet, np.finfo(float).tiny, 1)
        chances = quiet[:count] / (1 + quiet[:count])
        own = Problem.from_model(ErrorModel(chances, parts.detectors[:count], parts.observables))
        forward = np.arange(dem.num_detectors)
        engine = Engine(own, _OWN_SEARCH, [forward, forward[::-1]], [0, 1], threads)
        self._own = GuidedEngine(engine, parts.detectors, parts.joint_odds, quiet)
        self._wider = [search_with(options, dem, problem, threads) for options in _WHOLE_SEARCHES]

    def decode(self, shots: Bits, with_errors: bool) -> Outcome:
        syndromes = self.problem.syndromes(shots)
        flips, gave_up, gaps = self._own.decode(syndromes, self._least_gap)
        rows = np.flatnonzero(gaps.min(axis=1) < self._least_gap - 1e-5)
        for engine in self._wider:
            searched, failed, _, _ = engine.decode(syndromes[rows])
            disputed = failed | (searched != flips[rows]).any(axis=1)
            flips[rows[~failed]], gave_up[rows[~failed]] = searched[~failed], False
            rows = rows[disputed]
        outcome = Outcome.of_flips(flips ^ self.problem.assumed_observables, gave_up)
        if with_errors:
            outcome.correction = Correction(self._errors_in_class(syndromes, flips))
        return outcome

    def _errors_in_class(self, syndromes: Bits, flips: Bits) -> sparse.csr_array:
        """The search of one basis names no whole errors, so the wider ones look for some."""
        found: list[list[int]] = [[] for _ in syndromes]
        rows = np.arange(len(syndromes))
        for engine in self._wider:
            searched, failed, errors, _ = engine.decode(syndromes[rows], with_errors=True)
            for row, own in zip(rows, errors, strict=True):
                found[row] = own
            rows = rows[failed | (searched != flips[rows]).any(axis=1)]
        return incidence(found, len(self.problem.costs))

    def logits(self, syndromes: Bits) -> NDArray[np.float64]:
        """By the search of one basis alone."""
        flips, _, gaps = self._own.decode(syndromes, _WIDEST_GAP)
        gaps = np.minimum(_GAP_SHARE * gaps, self.problem.unseen_flip_costs())
        return np.where(flips ^ self.problem.assumed_observables, gaps, -gaps)
