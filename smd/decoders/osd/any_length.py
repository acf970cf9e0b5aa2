"""Ordered statistics on whole shots, or on windows where the model has many rounds."""

from functools import cached_property

from smd.decoders.model import DecoderModel, MatrixModel
from smd.decoders.neural.stream import RoundStream
from smd.decoders.osd._native import Network
from smd.decoders.osd.stage import USUAL_DRAWS, OsdStage
from smd.decoders.osd.windows import SlidingWindows
from smd.decoders.stages import Ask, Outcome, Windows


class AnyLength:
    """A stage. Shots with priors of their own are decoded whole."""

    def __init__(
        self, model: DecoderModel, draws: int = USUAL_DRAWS, network: Network | None = None
    ) -> None:
        self._model, self._draws, self._network = model, draws, network
        self._sliding = SlidingWindows(model, draws, network=network)
        self.is_long = not isinstance(model, MatrixModel) and self._sliding.sweeper.are_several
        if self.is_long:
            self._sliding.sweeper.build_ahead()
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

    def decide(self, windows: Windows, ask: Ask) -> tuple[Outcome, Windows | None]:
        stage = self._sliding if self.is_long and windows.priors is None else self.whole
        return stage.decide(windows, ask)

    def stream(self) -> RoundStream:
        if isinstance(self._model, MatrixModel):
            raise ValueError("A check matrix has no rounds to stream. Use decode_batch.")
        return self._sliding.stream()
