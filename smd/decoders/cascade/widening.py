"""The search for models that can be neither matched nor searched in one basis."""

from dataclasses import replace

import stim

from smd.data.bits import Bits
from smd.decoders.base import Decoded
from smd.decoders.tesseract._engine import Engine
from smd.decoders.tesseract.options import PRESETS, Options
from smd.decoders.tesseract.orders import detector_orders
from smd.graph.problem import Problem

# With a narrower cost beam, passes lose their way and take no less time.
_SCOUTING = Options(15, 2.5, 20_000, 2, beam_climbing=False, detector_penalty=0.5)


class WideningSearch:
    """Two passes with a cost beam of `doubt`, and Tesseract's `short_beam` where they disagree."""

    def __init__(
        self, dem: stim.DetectorErrorModel, problem: Problem, doubt: float, threads: int
    ) -> None:
        self.problem = problem
        options = PRESETS["short_beam"]
        orders, schedule = detector_orders(dem, self.problem, options)
        scouting = None
        if doubt < options.cost_beam:
            scouting = replace(_SCOUTING, cost_beam=max(doubt, _SCOUTING.cost_beam))
        self._engine = Engine(self.problem, options, orders, schedule, threads, scouting)

    def decode(self, syndromes: Bits) -> Decoded:
        flips, gave_up, _, _ = self._engine.decode(syndromes)
        return Decoded(flips ^ self.problem.assumed_observables, gave_up)
