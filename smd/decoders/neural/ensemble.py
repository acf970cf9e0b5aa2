"""The networks of a decoder, of any kinds, as one stage."""

from typing import Any

import numpy as np
import stim

from smd.decoders.model import DecoderModel
from smd.decoders.neural.members import check_torch_options, make_engines
from smd.decoders.neural.stage import NetworkStage
from smd.decoders.osd._native import TannerWeights
from smd.decoders.osd.any_length import AnyLength
from smd.decoders.osd.stage import USUAL_DRAWS
from smd.decoders.osd.windows import SlidingWindows
from smd.decoders.stages import Ask, Outcome, Stage, Windows
from smd.model.checkpoint import Checkpoint

# A search that finds no rival is surer than any network that it is averaged with.
_SUREST_VOTE = 20.0


def stage_of(
    model: DecoderModel,
    members: list[Checkpoint],
    draws: int = USUAL_DRAWS,
    batch_size: int | None = None,
    **options: Any,
) -> "NetworkStage | AnyLength | Ensemble":
    """`options` are those of `make_engines`. A Tanner network is always compiled, so takes none."""
    parts: list[tuple[NetworkStage | AnyLength, int]] = [
        (AnyLength(model, draws, TannerWeights(one.weights)), 1)
        for one in members
        if is_tanner(one)
    ]
    if others := [one for one in members if not is_tanner(one)]:
        runners = make_engines(model, others, model.threads, batch_size=batch_size, **options)
        parts.append((NetworkStage(model, runners, len(others), batch_size), len(others)))
    else:
        check_torch_options(members, batch_size=batch_size, **options)
    return parts[0][0] if len(parts) == 1 else Ensemble(parts)


def without_heralds(
    model: DecoderModel, members: list[Checkpoint]
) -> stim.DetectorErrorModel | None:
    """The model that its heralds lead to, if it has any and the networks take them as priors."""
    others = [one for one in members if not is_tanner(one)]
    if not all(one.architecture.reads_heralds for one in others) or not model.may_have_heralds:
        return None
    if others:
        return None if model.without_heralds is None else model.without_heralds.dem
    # Sliding windows take no priors, and read heralds as any other detectors.
    if SlidingWindows(model, 1).sweeper.are_several or model.heralds is None:
        return None
    return model.heralds.dem


def is_tanner(member: Checkpoint) -> bool:
    return member.kind == "tanner"


class Ensemble:
    """The mean of the logits of some stages, each of which stands for so many networks."""

    def __init__(self, parts: "list[tuple[NetworkStage | AnyLength, int]]") -> None:
        self._stages: list[Stage] = [stage for stage, _ in parts]
        self._counts = [count for _, count in parts]

    @property
    def description(self) -> str:
        return f"The mean of the logits of {sum(self._counts)} networks: several were named."

    def decide(self, windows: Windows, ask: Ask) -> tuple[Outcome, None]:
        votes = [stage.decide(windows, Ask(True, ask.gap_limit))[0] for stage in self._stages]
        logits = [vote.logits.clip(-_SUREST_VOTE, _SUREST_VOTE) for vote in votes]
        outcome = Outcome.of_logits(np.average(logits, axis=0, weights=self._counts))
        outcome.gave_up = np.all([vote.gave_up for vote in votes], axis=0)
        return outcome, None
