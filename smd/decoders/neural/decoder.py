"""Decoding with trained networks."""

import os
import warnings
from collections.abc import Sequence

import numpy as np
import stim
from numpy.typing import ArrayLike, NDArray
from scipy.special import expit

from smd.data.bits import Bits, as_packed_shots
from smd.data.files import StrPath
from smd.decoders.base import Decoded, Decoder
from smd.decoders.neural.explanation import Explanation, explain
from smd.decoders.neural.members import make_engines
from smd.decoders.neural.shipped import find_shipped, noise_excess, shipped_checkpoints
from smd.decoders.neural.stream import RoundStream
from smd.decoders.option_checks import check_integer
from smd.model.alignment import Alignment, LayoutMismatch, align
from smd.model.checkpoint import Checkpoint
from smd.model.engine import Engine
from smd.model.layout import Survey, survey

# Shots are decoded this many bytes at a time, which bounds memory and lets Ctrl-C through.
_CHUNK_BYTES = 1 << 17
_TOLERATED_NOISE_FACTOR = 1.5
_ROUNDS_THAT_CARRY_OVER = 6


class NeuralDecoder(Decoder):
    """One checkpoint, or an ensemble that averages the logits of several."""

    has_probabilities = True

    def __init__(
        self,
        dem: stim.DetectorErrorModel,
        *,
        checkpoint: StrPath | Sequence[StrPath] | None = None,
        device: str = "cpu",
        backend: str = "auto",
        threads: int = 1,
    ) -> None:
        super().__init__(dem)
        check_integer("threads", threads, 1, 1024)
        self._model = survey(dem)
        self._members = _load_members(checkpoint, self._model)
        self._engines = make_engines(
            self._model, self._members, device=str(device), backend=backend, threads=threads
        )
        self._chunk = threads * max(1, 8 * _CHUNK_BYTES // self.num_detectors)
        seen = {shots for member, _ in self._members for shots in member.provenance.seen_shots}
        self.seen_shots: tuple[tuple[str, str], ...] = tuple(sorted(seen))
        _warn_if_unfamiliar(self._model, self._members[0][0])

    def _decode_packed(self, shots: Bits) -> Decoded:
        logits = self._logits(shots)
        return Decoded((logits > 0).view(np.uint8), np.zeros(len(shots), bool), expit(logits))

    def _logits(self, shots: Bits) -> NDArray[np.float64]:
        total = np.zeros((len(shots), self.num_observables))
        for start in range(0, len(shots), self._chunk):
            rows = slice(start, start + self._chunk)
            for engine in self._engines:
                engine.add_logits(shots[rows], total[rows])
        return total / len(self._members)

    def explain(self, shot: ArrayLike) -> Explanation:
        """How the (first) network pairs off the defects of one shot of shape (detectors,)."""
        engine, alignment = self._compiled_engines("explain")[0], self._members[0][1]
        packed = as_packed_shots(np.asarray(shot)[None], self.num_detectors, bit_packed=False)
        defects = engine.reader.read(packed)
        gauge = alignment.gauge[alignment.sites[self._model.detector_sites[defects.detectors]]]
        return explain(defects, engine.link_scores(packed), self._model.coordinates, gauge)

    def stream(self) -> RoundStream:
        """Start decoding one shot round by round."""
        return RoundStream(self._compiled_engines("stream"), self._model, len(self._members))

    def _compiled_engines(self, method: str) -> list[Engine]:
        engines = [engine for engine in self._engines if isinstance(engine, Engine)]
        if len(engines) < len(self._engines):
            raise ValueError(
                f"{method}() needs the compiled engine: a checkpoint with the default model's "
                "layers and readout, device='cpu' and backend='auto'."
            )
        return engines


def _load_members(
    checkpoint: StrPath | Sequence[StrPath] | None, model: Survey
) -> list[tuple[Checkpoint, Alignment]]:
    if checkpoint is None:
        return [(member, align(model.layout, member.layout)) for member in find_shipped(model)]
    paths = [checkpoint] if isinstance(checkpoint, str | os.PathLike) else list(checkpoint)
    if not paths:
        raise ValueError("The list of checkpoints is empty. Give at least one, or None.")
    members = []
    for path in paths:
        named = None if os.path.isfile(path) else shipped_checkpoints().get(str(path))
        for member in named or [Checkpoint.load(path)]:
            try:
                members.append((member, align(model.layout, member.layout)))
            except LayoutMismatch as error:
                raise ValueError(
                    f"The checkpoint {path} is for another layout: {error}. Train one for this "
                    "model with `smd train circuit=YOUR_CIRCUIT.stim output=runs/mine`."
                ) from error
    return members


def _warn_if_unfamiliar(model: Survey, member: Checkpoint) -> None:
    trained = member.provenance
    advice = "Expect lower accuracy, or train on this model with `smd train circuit=... init=...`."
    if noise_excess(model, trained) > _TOLERATED_NOISE_FACTOR:
        least, greatest = trained.firing_rates
        warnings.warn(
            f"This noise is far from the checkpoint's ({trained.data}): detectors fire at "
            f"{model.firing_rate:.2%}, against {least:.2%} to {greatest:.2%} in training. {advice}",
            stacklevel=4,
        )
    elif trained.rounds[1] < min(model.num_rounds, _ROUNDS_THAT_CARRY_OVER):
        warnings.warn(
            f"The checkpoint ({trained.data}) saw at most {trained.rounds[1]} rounds, too few to "
            f"carry over to {model.num_rounds}. {advice}",
            stacklevel=4,
        )
