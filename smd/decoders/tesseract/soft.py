"""The Tesseract decoder on soft readings."""

from typing import Any

import numpy as np
import stim

from smd.decoders.base import Decoded
from smd.decoders.registry import make_decoder
from smd.decoders.soft.base import SoftDecoder
from smd.decoders.soft.readout import Readings, effects_of
from smd.decoders.tesseract._engine import SoftEngine
from smd.decoders.tesseract.decoder import TesseractDecoder
from smd.graph.problem import cost_of, incidence, odd_chance

# Gives each misreading a place in the search's tables, until a shot gives it a chance.
_PLACEHOLDER = 0.01
# Even a sure reading can be overruled, where nothing else explains a shot.
_LEAST_CHANCE = 1e-14


class SoftTesseractDecoder(SoftDecoder):
    """Each shot sets the cost of every error that has the effect of a misreading."""

    def __init__(self, circuit: stim.Circuit, **options: Any) -> None:
        super().__init__(circuit, **options)
        effects = list(effects_of(self._readout.detectors, self._readout.observables))
        seen = np.flatnonzero(np.diff(self._readout.detectors.indptr)).tolist()
        dem = self._readout.dem_with(np.full(self.num_measurements, _PLACEHOLDER))
        hard = make_decoder("tesseract", dem, **options)
        assert isinstance(hard, TesseractDecoder)
        self._problem = problem = hard._problem

        errors = effects_of(problem.detectors, problem.observables)
        row_of = {effect: row for row, effect in enumerate(errors)}
        members: dict[int, list[int]] = {}
        for index in seen:
            members.setdefault(row_of[effects[index]], []).append(index)
        self._members = incidence([*members.values()], self.num_measurements)
        # Faults of qubits may have the same effect. Theirs is the chance less the placeholders'.
        held = odd_chance(self._members, np.full(self.num_measurements, _PLACEHOLDER))
        self._other_chances = (problem.probabilities[[*members]] - held) / (1 - 2 * held)
        self._engine = SoftEngine(hard._engine, [*members])

    def _decode_readings(self, readings: Readings) -> Decoded:
        misread = odd_chance(self._members, readings.doubts.T).T
        chances = self._other_chances + misread * (1 - 2 * self._other_chances)
        costs = np.ascontiguousarray(cost_of(np.maximum(chances, _LEAST_CHANCE)))
        flips, gave_up = self._engine.decode(self._problem.syndromes(readings.events), costs)
        return Decoded(flips ^ self._problem.assumed_observables, gave_up)
