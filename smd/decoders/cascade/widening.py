"""The search for models that can be neither matched nor searched in one basis."""

from dataclasses import replace

from smd.data.bits import Bits
from smd.decoders.model import DecoderModel
from smd.decoders.stages import Correction, Outcome
from smd.decoders.tesseract.options import PRESETS, Options
from smd.decoders.tesseract.search import search_with
from smd.graph.problem import incidence

# With a narrower cost beam, passes lose their way and take no less time.
_SCOUTING = Options(15, 2.5, 20_000, 2, beam_climbing=False, detector_penalty=0.5)


class WideningSearch:
    """Two passes with a cost beam of `doubt`, and Tesseract's `short_beam` where they disagree."""

    def __init__(self, model: DecoderModel, doubt: float) -> None:
        dem, self.problem, threads = model.dem, model.problem, model.threads
        options = PRESETS["short_beam"]
        scouting = None
        if doubt < options.cost_beam:
            scouting = replace(_SCOUTING, cost_beam=max(doubt, _SCOUTING.cost_beam))
        self._engine = search_with(options, dem, self.problem, threads, scouting)

    def decode(self, shots: Bits, with_errors: bool) -> Outcome:
        syndromes = self.problem.syndromes(shots)
        flips, gave_up, errors, _ = self._engine.decode(syndromes, with_errors=with_errors)
        outcome = Outcome.of_flips(flips ^ self.problem.assumed_observables, gave_up)
        if with_errors:
            outcome.correction = Correction(incidence(errors, len(self.problem.costs)))
        return outcome
