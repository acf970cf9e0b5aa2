"""Ordered statistics on whole shots, or on windows where the model has many rounds."""

from functools import cached_property

from smd.decoders.model import DecoderModel, MatrixModel
from smd.decoders.neural.second_opinion import SecondOpinion
from smd.decoders.neural.stream import RoundStream
from smd.decoders.osd._native import TannerWeights
from smd.decoders.osd.stage import USUAL_DRAWS, OsdStage
from smd.decoders.osd.windows import SlidingWindows
from smd.decoders.stages import Ask, Outcome, Windows


class AnyLength:
    """A stage. Shots with priors of their own are decoded whole."""

    def __init__(
        self, model: DecoderModel, draws: int = USUAL_DRAWS, network: TannerWeights | None = None
    ) -> None:
        self._model, self._draws, self._network = model, draws, network
        self.sliding = SlidingWindows(model, draws, network=network)
        self.is_long = not isinstance(model, MatrixModel) and self.sliding.sweeper.are_several
        if self.is_long:
            self.sliding.sweeper.build_ahead()
        else:
            _ = self.whole.engine

    @cached_property
    def whole(self) -> OsdStage:
        model = self._model
        return OsdStage(
            model.problem,
            lambda: model.repricer,
            draws=self._draws,
            threads=model.threads,
            network=self._network,
        )

    @property
    def description(self) -> str:
        return f"Ordered statistics on {'overlapping windows' if self.is_long else 'whole shots'}"

    def decide(self, windows: Windows, ask: Ask) -> tuple[Outcome, None]:
        stage = self.sliding if self.is_long and windows.priors is None else self.whole
        outcome = stage.decide(windows, ask)[0]
        if (ask.probabilities or ask.gap_limit) and self._second_opinion is not None:
            self._second_opinion.temper(outcome, windows, None, ask)
        return outcome, None

    @cached_property
    def _second_opinion(self) -> SecondOpinion | None:
        """A network is not asked about a small model, on which a search gives exact odds."""
        model = self._model
        may_be_small = self._network and not self.is_long and not isinstance(model, MatrixModel)
        return SecondOpinion(model) if may_be_small and model.is_small else None

    def stream(self) -> RoundStream:
        if isinstance(self._model, MatrixModel):
            raise ValueError("A check matrix has no rounds to stream. Use decode_batch.")
        return self.sliding.stream()
