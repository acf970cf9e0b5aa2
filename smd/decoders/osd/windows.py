"""Long shots and streams, in overlapping windows of rounds. See windows.h."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from smd.data.bits import Bits
from smd.decoders.model import DecoderModel
from smd.decoders.neural.stream import RoundStream, Timetable
from smd.decoders.osd._native import Effort, Stream, Sweeper, TannerWeights
from smd.decoders.osd.stage import NEURAL_NETWORK_DOUBT, USUAL_DOUBT, outcome_of
from smd.decoders.stages import Ask, Outcome, Windows

_MOST_UNROLLED = 1_000_000  # instructions, to tell an impossible shot from a hard one


class SlidingWindows:
    """A stage. It unrolls no loop, unless it is asked for errors."""

    def __init__(
        self,
        model: DecoderModel,
        draws: int,
        doubt: float = USUAL_DOUBT,
        *,
        network: TannerWeights | None = None,
        network_doubt: float = NEURAL_NETWORK_DOUBT,
    ) -> None:
        self._model, self._effort = model, Effort(draws, doubt, network, network_doubt)

    @cached_property
    def sweeper(self) -> Sweeper:
        model = self._model
        return Sweeper(model.program, model.detector_rounds, model.threads)

    def decide(self, windows: Windows, ask: Ask) -> tuple[Outcome, None]:
        model = self._model
        results = self.sweeper.decode(
            windows.shots,
            self._effort,
            num_errors=len(model.problem.costs) if ask.errors else None,
            with_odds=bool(ask.probabilities or ask.gap_limit),
        )
        outcome = outcome_of(results)
        may_check = outcome.gave_up.any() and model.program.num_instructions < _MOST_UNROLLED
        if may_check and model.parities is not None:
            model.parities.syndromes(windows.shots)  # Refuses shots that nothing explains.
        return outcome, None

    def stream(self) -> RoundStream:
        return _SlidingStream(self._timetable, Stream(self.sweeper, self._effort))

    @cached_property
    def _timetable(self) -> Timetable:
        self.sweeper.build_ahead()
        parities = None if self.sweeper.are_several else self._model.parities  # They unroll it.
        return Timetable.of(self._model.detector_rounds, [], parities)


class _SlidingStream(RoundStream):
    def __init__(self, timetable: Timetable, native: Stream) -> None:
        super().__init__(timetable)
        self._native = native

    def _take(self, rows: Bits) -> None:
        self._gave_up = self._native.push(rows)

    def _logits(self) -> NDArray[np.float64]:
        return outcome_of(self._native.look()).logits[0]
