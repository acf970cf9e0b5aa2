"""The search for models that cannot be matched."""

import stim

from smd.data.bits import Bits
from smd.decoders.base import Decoded
from smd.decoders.tesseract._engine import Engine
from smd.decoders.tesseract.options import PRESETS
from smd.decoders.tesseract.orders import detector_orders
from smd.graph.problem import Problem


class WideningSearch:
    def __init__(self, dem: stim.DetectorErrorModel, doubt: float) -> None:
        self.problem = Problem.from_dem(dem)
        options = PRESETS["short_beam"]
        orders, schedule = detector_orders(dem, self.problem, options)
        self._engine = Engine(self.problem, options, orders, schedule, threads=1)

    def decode(self, syndromes: Bits) -> Decoded:
        flips, gave_up, _, _ = self._engine.decode(syndromes)
        return Decoded(flips ^ self.problem.assumed_observables, gave_up)
