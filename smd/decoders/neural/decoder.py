"""Decoding with trained networks."""

import warnings
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import stim
from numpy.typing import ArrayLike, NDArray

from smd.data.bits import Bits, as_packed_shots
from smd.data.files import StrPath
from smd.decoders.base import Decoded, Decoder, decoded_from
from smd.decoders.neural.cautions import caution
from smd.decoders.neural.explanation import Explanation, explain
from smd.decoders.neural.members import load_members, make_engines, names_of
from smd.decoders.neural.stream import Referee, RoundStream, Timetable
from smd.decoders.option_checks import check_integer
from smd.engine.compiled import Engine
from smd.engine.triage import Referrals, soft_xor
from smd.engine.views import ModelViews

# Shots are decoded this many bytes at a time, which bounds memory and lets Ctrl-C through.
_CHUNK_BYTES, _TRIAGED_CHUNK_BYTES = 1 << 17, 1 << 20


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
        model: Any = None,
        batch_size: int | None = None,
        precision: str = "float32",
    ) -> None:
        super().__init__(dem)
        check_integer("threads", threads, 1, 1024)
        model_class, self._batch_size = model, batch_size
        self._model = model = ModelViews(dem)
        self.checkpoints = tuple(names_of(checkpoint, model))
        members = [member for name in self.checkpoints for member in load_members(name, model)]
        self._num_members = len(members)
        self._engines = make_engines(
            model,
            members,
            device=str(device),
            backend=backend,
            threads=threads,
            batch_size=batch_size,
            precision=precision,
            model_class=model_class,
        )
        self._threads = threads
        seen = {shots for member in members for shots in member.provenance.seen_shots}
        self.seen_shots: tuple[tuple[str, str], ...] = tuple(sorted(seen))
        self._caution = caution(model, members[0])
        if self._caution:
            warnings.warn(self._caution, stacklevel=3)

    def _decode_packed(self, shots: Bits) -> Decoded:
        return decoded_from(self._logits(shots))

    @property
    def _triages(self) -> bool:
        return all(isinstance(engine, Engine) and engine.triages for engine in self._engines)

    def _logits(self, shots: Bits, referee: Referee | None = None) -> NDArray[np.float64]:
        total, parts = np.zeros((len(shots), self.num_observables)), []
        size = _TRIAGED_CHUNK_BYTES if self._triages else _CHUNK_BYTES
        chunk = self._batch_size or self._threads * max(1, size // shots.shape[1])
        for start in range(0, len(shots), chunk):
            rows = slice(start, start + chunk)
            for engine in self._engines:
                if referred := engine.add_logits(shots[rows], total[rows]):
                    parts.append(referred.shifted(start * self.num_observables))
        total /= self._num_members
        if referee is None or not parts:
            return total
        return soft_xor(total, referee(Referrals.joined(parts), total.size).reshape(total.shape))

    def explain(self, shot: ArrayLike) -> Explanation:
        """How the (first) network pairs off the defects of one shot of shape (detectors,)."""
        packed = as_packed_shots(np.asarray(shot)[None], self.num_detectors, bit_packed=False)
        return explain(self._compiled_engines("explain")[0], packed, self._model.coordinates)

    def stream(self) -> RoundStream:
        """Start decoding one shot round by round."""
        return self._stream(None)

    def _stream(self, referee: Referee | None) -> RoundStream:
        engines = self._compiled_engines("stream")
        return RoundStream(engines, self._timetable, self._num_members, referee)

    @cached_property
    def _timetable(self) -> Timetable:
        return Timetable.of(self._model.detector_rounds, self._compiled_engines("stream"))

    def _compiled_engines(self, method: str) -> list[Engine]:
        engines = [
            engine
            for engine in self._engines
            if isinstance(engine, Engine)
            and engine.sums_pairings
            and (engine.is_local or method == "explain")
        ]
        if len(engines) < len(self._engines):
            also = ", no scan, relative features" if method == "stream" else ""
            raise ValueError(
                f"{method}() needs the compiled engine and a checkpoint like the default: the "
                f"pairing readout{also}, device='cpu' and backend='auto'."
            )
        return engines
