"""The windows of a model, and shots on their way through them."""

import hashlib
import math
import threading
from collections.abc import Callable, Hashable
from functools import cached_property

import numpy as np
from scipy import sparse

from smd.data.bits import Bits
from smd.decoders.model import DecoderModel
from smd.decoders.neural.stream import Timetable
from smd.decoders.sliding.window import Stretch, Window
from smd.decoders.stages import Ask, Correction, Outcome, Stage, Windows
from smd.engine.core import soft_xor
from smd.graph.problem import odd_entries, rows_with_effects
from smd.graph.rounds import RoundErrors

# In units of the most rounds that one error spans. Wide codes get a longer buffer.
_LEAST_BUFFER, _BUFFER_FOR_WIDTH = 5, 0.4
_FEWEST_ROUNDS = 5 * _LEAST_BUFFER  # that are ever cut into windows
_MOST_EVENTS = 1 << 22  # of a window, over the shots that go through it together
_MOST_UNROLLED = 1_000_000  # instructions, to tell an impossible shot from a hard one
_MOST_SPARE_ERRORS = 2_000_000  # in the windows that are kept for looks at unfinished shots


def is_long(model: DecoderModel, windows: Callable[[], "SlidingWindows"]) -> bool:
    """Whether it fills several windows. Those are asked for only if it may."""
    return model.num_rounds >= _FEWEST_ROUNDS and windows().are_several


class SlidingWindows:
    """A window is built when it is first needed, and serves all the rounds that are alike."""

    def __init__(
        self, model: DecoderModel, stage_of: Callable[[Stretch], Stage], commits_per_buffer: int
    ) -> None:
        self._model, self._stage_of = model, stage_of
        self.num_observables = model.dem.num_observables
        self.errors = RoundErrors(model.dem, model.detector_rounds)
        self.starts, self.num_rounds = self.errors.starts, len(self.errors.starts) - 1
        reach = self.errors.reach
        width = math.sqrt(reach * self.starts[-1] / max(self.num_rounds, 1))
        self.buffer = reach * max(_LEAST_BUFFER, round(_BUFFER_FOR_WIDTH * width))
        self.commit = commits_per_buffer * self.buffer
        self._digests: dict[Hashable, bytes] = {}
        self._windows: dict[bytes, Window] = {}
        self._spare: dict[bytes, Window] = {}
        self._lock = threading.Lock()

    @property
    def are_several(self) -> bool:
        return self.end_of(0) < self.num_rounds

    @cached_property
    def timetable(self) -> Timetable:
        parities = None if self.are_several else self._model.parities  # They unroll the model.
        return Timetable.of(self._model.detector_rounds, [], parities)

    def end_of(self, start: int) -> int:
        """The last window also takes a short rest."""
        end = start + self.commit + self.buffer
        return self.num_rounds if self.num_rounds - end <= self.commit // 2 else end

    def build_ahead(self) -> None:
        """The first, second and last window, which in a loop are all that there are."""
        last = max(0, -((self.commit * 3 // 2 + self.buffer - self.num_rounds) // self.commit))
        for turn in {0, min(1, last), last} if self.num_rounds and not self._windows else ():
            self.window(turn * self.commit, self.end_of(turn * self.commit))

    def window(self, start: int, stop: int) -> Window:
        """If it stops short of `end_of(start)` it commits everything, as the last one does."""
        is_spare = stop < self.end_of(start)
        settled = stop - start if is_spare or stop == self.num_rounds else self.commit
        key, store = (
            (settled, self.errors.likeness(start, stop)),
            self._spare if is_spare else self._windows,
        )
        with self._lock:
            if (window := store.get(self._digests.get(key, b""))) is not None:
                return window
            errors = self.errors.between(start, stop)
            sizes = np.diff(self.starts[start : stop + 1])
            digest = hashlib.sha256(np.append(sizes, settled).tobytes())
            for rows in (errors.detectors, errors.observables):
                digest.update(rows.indices.tobytes() + rows.indptr.tobytes())
            digest.update(errors.probabilities.tobytes())
            name = self._digests[key] = digest.digest()
            if name not in store:
                while sum(len(one.problem.costs) for one in self._spare.values()) > (
                    _MOST_SPARE_ERRORS
                ):
                    del self._spare[next(iter(self._spare))]
                rounds = np.repeat(np.arange(stop - start), sizes)
                store[name] = Window(errors, rounds, settled, self._stage_of)
            return store[name]

    def decide(self, windows: Windows, ask: Ask) -> tuple[Outcome, None]:
        shots = windows.shots
        step = max(1, _MOST_EVENTS // int(self.starts[self.end_of(0)]))
        sweeps = []
        for first in range(0, max(len(shots), 1), step):
            some = shots[first : first + step]
            sweeps.append(sweep := Sweep(self, len(some), ask))
            while sweep.rounds < self.num_rounds:
                stop = self.end_of(sweep.start)
                detectors = self.errors.order[self.starts[sweep.rounds] : self.starts[stop]]
                masks = (1 << (detectors & 7)).astype(np.uint8)
                sweep.take((some[:, detectors >> 3] & masks > 0).view(np.uint8), stop)
        outcome = Outcome(
            np.concatenate([one.logits for one in sweeps]),
            np.concatenate([one.gave_up for one in sweeps]),
        )
        model = self._model
        may_check = outcome.gave_up.any() and model.program.num_instructions < _MOST_UNROLLED
        if may_check and model.parities is not None:
            model.parities.syndromes(shots)  # Refuses shots that nothing explains.
        if ask.probabilities or ask.gap_limit:
            outcome.gaps = np.concatenate([one.gaps for one in sweeps])
            outcome.doubts = np.concatenate([one.doubts for one in sweeps])
        if ask.errors:
            outcome.correction = Correction(
                sparse.vstack([self._errors_of(one) for one in sweeps], format="csr")
            )
        return outcome, None

    def _errors_of(self, sweep: "Sweep") -> sparse.csr_array:
        """As errors of the whole model, which this unrolls."""
        problem, shots, detectors, observables = self._model.problem, [], [], []
        for start, window, errors in sweep.committed:
            fired = window.problem.detectors[errors.indices]
            entries = (
                fired.data,
                self.errors.order[self.starts[start] + fired.indices],
                fired.indptr,
            )
            shape = fired.shape[0], problem.detectors.shape[1]
            detectors.append(sparse.csr_array(entries, shape=shape).sorted_indices())
            observables.append(window.problem.observables[errors.indices])
            shots.append(np.repeat(np.arange(errors.shape[0]), np.diff(errors.indptr)))
        rows = rows_with_effects(
            problem, *(sparse.vstack(one, format="csr") for one in (detectors, observables))
        )
        shape = len(sweep.logits), len(problem.costs)
        return odd_entries(np.concatenate(shots)[rows >= 0], rows[rows >= 0], shape)


class Sweep:
    """Holds only the rounds that are not committed yet."""

    def __init__(self, windows: SlidingWindows, count: int, ask: Ask) -> None:
        self._windows, self._ask = windows, ask
        self.gaps, self.doubts = np.full(count, np.inf), np.zeros(count)
        self.start = self.rounds = 0  # The rounds from the one up to the other are held.
        self._held: list[Bits] = [np.zeros((count, 0), np.uint8)]
        nothing = Outcome.of_flips(np.zeros((count, windows.num_observables), np.uint8))
        self.logits, self.gave_up = nothing.logits, nothing.gave_up
        self.committed: list[tuple[int, Window, sparse.csr_array]] = []

    def take(self, events: Bits, stop: int) -> None:
        """`events` is (shots, detectors), of the rounds from `rounds` up to `stop`."""
        windows, starts = self._windows, self._windows.starts
        self._held.append(events)
        self.rounds = stop
        while self.start < (end := windows.end_of(self.start)) <= self.rounds:
            size = starts[end] - starts[self.start]
            held, window = np.concatenate(self._held, axis=1), windows.window(self.start, end)
            outcome, left = window.decide(held[:, :size], self._ask)
            self._held = [left, held[:, size:]]
            self.logits = soft_xor(self.logits, outcome.logits)
            self.gave_up = self.gave_up | outcome.gave_up
            if outcome.gaps is not None and outcome.doubts is not None:
                self.gaps = np.minimum(self.gaps, outcome.gaps * ~outcome.gave_up)
                # With one observable, two wrong windows make a right shot.
                ways = 2 if windows.num_observables == 1 else 1
                self.doubts += outcome.doubts * np.maximum(1 - ways * self.doubts, 0)
            if self._ask.errors and outcome.correction.errors is not None:
                self.committed.append((self.start, window, outcome.correction.errors))
            self.start = end if end == windows.num_rounds else self.start + windows.commit

    def outcome(self) -> Outcome:
        """Of the rounds so far. Nothing more is committed."""
        if self.start == self.rounds:
            return Outcome(self.logits, self.gave_up)
        window = self._windows.window(self.start, self.rounds)
        rest = window.decide(np.concatenate(self._held, axis=1), self._ask)[0]
        return Outcome(soft_xor(self.logits, rest.logits), self.gave_up | rest.gave_up)
