"""Decoding with trained networks."""

import warnings
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import stim
from numpy.typing import ArrayLike

from smd.data.bits import as_packed_shots
from smd.data.files import StrPath
from smd.decoders.model import DecoderModel
from smd.decoders.neural.cautions import caution
from smd.decoders.neural.explanation import Explanation, explain
from smd.decoders.neural.members import load_members, make_engines, names_of, seen_shots_of
from smd.decoders.neural.stage import NetworkStage
from smd.decoders.neural.stream import RoundStream
from smd.decoders.option_checks import check_integer
from smd.decoders.staged import StagedDecoder


class NeuralDecoder(StagedDecoder):
    """One checkpoint, or an ensemble that averages the logits of several."""

    def __init__(
        self,
        dem: stim.DetectorErrorModel,
        *,
        checkpoint: StrPath | Sequence[StrPath] | None = None,
        device: str = "cpu",
        backend: str = "auto",
        threads: int = 1,
        model: Any = None,
        batch_size: int | None = None,
        precision: str = "float32",
    ) -> None:
        super().__init__(dem)
        check_integer("threads", threads, 1, 1024)
        model_class, model = model, DecoderModel(dem)
        self._model = model
        self.checkpoints = tuple(names_of(checkpoint, model))
        members = [member for name in self.checkpoints for member in load_members(name, model)]
        engines = make_engines(
            model,
            members,
            device=str(device),
            backend=backend,
            threads=threads,
            batch_size=batch_size,
            precision=precision,
            model_class=model_class,
        )
        self._network = NetworkStage(
            model, engines, len(members), threads=threads, batch_size=batch_size
        )
        self._stages = [self._network]
        self.seen_shots = seen_shots_of(members)
        self.has_gaps = any(member.architecture.is_general for member in members)
        if warning := caution(model, members[0]):
            warnings.warn(warning, stacklevel=3)

    @cached_property
    def plan(self) -> str:
        """The stages in use, and why."""
        return f"1. {self._network.description}"

    def explain(self, shot: ArrayLike) -> Explanation:
        """How the (first) network pairs off the defects of one shot of shape (detectors,)."""
        packed = as_packed_shots(np.asarray(shot)[None], self.num_detectors, bit_packed=False)
        return explain(
            self._network.compiled_engines("explain")[0], packed, self._model.coordinates
        )

    def stream(self) -> RoundStream:
        """Start decoding one shot round by round."""
        return self._network.stream([])
