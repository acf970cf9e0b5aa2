"""Models of one's own that give an order and costs, for `osd` to finish."""

from typing import Any

import numpy as np
import stim

from smd.decoders.osd.decoder import OsdDecoder
from smd.decoders.stages import Ask, Outcome, Windows


class GuidedStage:
    description = "The model's guide, and ordered statistics on that: its class has one."

    def __init__(self, dem: stim.DetectorErrorModel, engine: Any, threads: int) -> None:
        self._engine, self._osd = engine, OsdDecoder(dem, threads=threads)

    def decide(self, windows: Windows, ask: Ask) -> tuple[Outcome, None]:
        flips = [np.zeros((0, self._osd.num_observables), np.uint8)] + [
            self._osd.decode_guided(shots, log_odds=order, costs=costs, bit_packed_shots=True)
            for shots, order, costs in self._engine.guides(windows.shots)
        ]
        return Outcome.of_flips(np.concatenate(flips)), None


def guided_stage(
    dem: stim.DetectorErrorModel, runners: list[Any], threads: int
) -> GuidedStage | None:
    have = [has for runner in runners for has in getattr(runner, "have_guides", [False])]
    if not any(have):
        return None
    if not all(have):
        raise ValueError(
            "Only some members of this ensemble have a guide, and an order cannot be averaged "
            "with logits. Decode with them apart."
        )
    return GuidedStage(dem, runners[0], threads)
