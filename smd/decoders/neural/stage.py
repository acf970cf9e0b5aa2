"""Networks as a stage of decoding."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from smd.data.bits import Bits
from smd.decoders.chunks import chunks
from smd.decoders.model import DecoderModel
from smd.decoders.neural.members import Runner
from smd.decoders.neural.second_opinion import SecondOpinion
from smd.decoders.neural.stream import NetworkStream, RoundStream, Timetable
from smd.decoders.stages import SUREST, Ask, Correction, Outcome, Stage, Windows, run
from smd.engine.changes import ChangedEdges
from smd.engine.compiled import Engine
from smd.engine.core import Answers, ExactCore, Referrals
from smd.graph.edges import Floats, Indices
from smd.graph.problem import odd_entries


class NetworkStage:
    """The mean of the logits of `count` networks. It hands on the windows that one core refers."""

    def __init__(
        self, model: DecoderModel, runners: list[Runner], count: int, batch_size: int | None = None
    ) -> None:
        self.runners, self._count = runners, count
        self._model, self._batch_size = model, batch_size
        # A network with features of its own may know a device better than its model does.
        reads_edges = all(
            isinstance(one, ExactCore) and one.engine.reader is model.general_reader
            for one in runners
        )
        self._second_opinion = SecondOpinion(model) if reads_edges else None

    @property
    def description(self) -> str:
        first = self.runners[0]
        if self._count > 1:
            return f"The mean of the logits of {self._count} networks: several were named."
        if not isinstance(first, ExactCore):
            return "The network on whole shots, with its own readout: it is not a general one."
        if first.triage:
            return (
                "Exact matching, and the network on the windows around rivals with a gap under "
                f"{first.rules.settled:.1f}: the checkpoint has triage."
            )
        return "The network on whole shots, and exact matching of its scores: it has no predecoder."

    def decide(self, windows: Windows, ask: Ask) -> tuple[Outcome, Windows | None]:
        outcome, left = self._decide(windows, ask)
        if self._second_opinion is not None:
            self._second_opinion.temper(outcome, windows, left, ask)
        return outcome, left

    def _decide(self, windows: Windows, ask: Ask) -> tuple[Outcome, Windows | None]:
        shots, (first, *others) = windows.shots, self.runners
        priors = windows.priors
        changes = None if priors is None else self._model.edge_changes.of(priors)
        if not isinstance(first, ExactCore) or others:
            return Outcome.of_logits(self._logits(shots, Ask(True, ask.gap_limit), changes)), None
        outcome, left = self._outcome_of(first.answer(shots, ask, changes), ask)
        if left is not None and priors is not None:
            left = replace(left, priors=priors[left.owners])
        return outcome, left

    def _logits(self, shots: Bits, ask: Ask, changes: ChangedEdges | None) -> Floats:
        total = np.zeros((len(shots), self._model.dem.num_observables))
        for runner in self.runners:
            if isinstance(runner, ExactCore):
                total += runner.answer(shots, ask, changes).logits
            elif isinstance(runner, Engine):
                for rows in self._chunks(shots):
                    runner.add_logits(shots[rows], total[rows])
            else:  # torch cuts batches to suit its device.
                runner.add_logits(shots, total)
        return total / self._count

    def _chunks(self, shots: Bits) -> Iterator[slice]:
        if size := self._batch_size:
            return (slice(start, start + size) for start in range(0, len(shots), size))
        return chunks(shots, self._model.threads)

    def _outcome_of(self, answers: Answers, ask: Ask) -> tuple[Outcome, Windows | None]:
        count = len(answers.logits)
        outcome = Outcome(answers.logits, np.zeros(count, np.bool_), answers.risks, answers.gaps)
        left, keys = self._windows_of(answers.referrals)
        if ask.errors and answers.edges is not None and self._model.graph is not None:
            shots, referrals, ends = answers.edges[:, 0], answers.edges[:, 1], answers.edges[:, 2:]
            rows: NDArray[np.intp] = np.full(len(shots), -1)
            if left is not None and left.so_far is not None:
                rows = self._rows_of(keys, referrals, ends[:, 0])
                left.so_far.correction = self._correction(rows, ends, len(keys))
            outcome.correction = self._correction(np.where(rows < 0, shots, -1), ends, count)
        return outcome, left

    def _correction(self, rows: np.ndarray, ends: Indices, count: int) -> Correction:
        assert self._model.graph is not None
        edges = self._model.matcher.edges_between(self._detector_at[ends])
        known = (rows >= 0) & (edges >= 0)
        shape = count, self._model.graph.num_edges
        return Correction(edges=odd_entries(rows[known], edges[known], shape))

    def _windows_of(self, parts: list[Referrals]) -> tuple[Windows | None, NDArray[np.int64]]:
        """A window for each patch that a referral bears on, and their sorted keys."""
        if not any(len(part.logits) for part in parts):
            return None, np.zeros(0, np.int64)
        shots, sizes, positions, counts, observables, logits = (
            np.concatenate(arrays)
            for arrays in zip(*(vars(one).values() for one in parts), strict=True)
        )
        patches, numbers = self._model.patches, np.arange(len(shots))
        wanted = np.repeat(numbers, counts) * len(patches) + patches.of_observables[observables]
        keys, rows = np.unique(wanted, return_inverse=True)
        own_logits = np.full((len(keys), patches.observables.shape[1]), -SUREST)
        own_logits[rows, patches.columns[observables]] = logits
        rows = self._rows_of(keys, np.repeat(numbers, sizes), positions)
        places = rows[rows >= 0], self._detector_at[positions[rows >= 0]]
        shape = len(keys), len(self._detector_at) - 1
        defects = sparse.csr_array((np.ones(len(places[0]), np.uint8), places), shape=shape)
        referrals, own_patches = np.divmod(keys, len(patches))
        so_far, columns = Outcome.of_logits(own_logits), patches.observables[own_patches]
        return Windows(defects, shots[referrals], so_far, observables=columns), keys

    def _rows_of(
        self, keys: NDArray[np.int64], referrals: np.ndarray, positions: Indices
    ) -> NDArray[np.intp]:
        """The window of each position of these referrals, or -1."""
        patches = self._model.patches
        own = patches.of_detectors[self._detector_at[positions]]
        wanted = referrals.astype(np.int64) * len(patches) + own
        rows = np.searchsorted(keys, wanted).clip(max=len(keys) - 1)
        return np.where(keys[rows] == wanted, rows, -1)

    @cached_property
    def _detector_at(self) -> NDArray[np.int32]:
        """A detector at each position, and -1 at -1."""
        position_of = self._model.general_reader.tables.reading.position_of
        detectors = np.empty(len(position_of) + 1, np.int32)
        detectors[position_of] = np.arange(len(position_of))
        detectors[-1] = -1
        return detectors

    def stream(self, later: list[Stage]) -> RoundStream:
        """`later` decides the windows that the core refers."""

        def referee(referred: Referrals) -> Floats:
            total = Outcome.of_flips(np.zeros((1, self._model.dem.num_observables), np.uint8))
            windows = self._windows_of([referred])[0]
            if windows is not None and windows.owners is not None:
                parts = run(later, windows, Ask(probabilities=True))
                total.add(parts, windows.owners, windows.observables)
            return total.logits[0]

        runners = [one for one in self.runners if isinstance(one, Engine | ExactCore)]
        return NetworkStream(runners, self._timetable, self._count, referee)

    @cached_property
    def _timetable(self) -> Timetable:
        engines = self.compiled_engines("stream")
        return Timetable.of(self._model.detector_rounds, engines, self._model.parities)

    def compiled_engines(self, method: str) -> list[Engine]:
        engines = [one.engine if isinstance(one, ExactCore) else one for one in self.runners]
        usable = [
            engine
            for engine in engines
            if isinstance(engine, Engine)
            and engine.sums_pairings
            and (engine.is_local or method == "explain")
        ]
        if len(usable) < len(engines):
            also = ", no scan, relative features" if method == "stream" else ""
            raise ValueError(
                f"{method}() needs the compiled engine and a checkpoint like the default: the "
                f"pairing readout{also}, device='cpu' and backend='auto'."
            )
        return usable
