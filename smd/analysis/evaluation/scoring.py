"""Run decoders on one range of a case's shots, and count their failures."""

import threading
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from enum import Enum

import numpy as np
from numpy.typing import NDArray

from smd.analysis.evaluation.contenders import Contender
from smd.analysis.evaluation.kits import Bench
from smd.analysis.statistics.calibration import GAP_LIMIT, gap_counts, risk_counts
from smd.analysis.statistics.results import observable_counts
from smd.data.bits import Bits
from smd.decoders.base import Decoded, failed_shots, risks_of
from smd.graph.instructions import Priors

_SHOTS_AT_ONCE = 1 << 16


class Confidence(Enum):
    """What to ask a network for in a second pass, which is not timed."""

    NOTHING = "nothing"
    PROBABILITIES = "probabilities"
    GAPS = "gaps"


@dataclass
class Score:
    """One decoder's totals over a job's shots, as in a `Result`."""

    failures: int = 0
    seconds: float = 0.0
    counts: Counter[str] = field(default_factory=Counter)
    checkpoints: tuple[str, ...] = ()


@dataclass
class Scores:
    """Of a job's first `shots`. `seconds_a_shot` is wall time, with sampling and without set-up."""

    by_key: dict[str, Score]
    shots: int = 0
    seconds_a_shot: float = 0.0


@dataclass(frozen=True)
class Job:
    """For the decoders of `keys`. With `missing`, it ends once each has failed that often."""

    keys: tuple[str, ...]
    reference: str
    start: int
    stop: int
    missing: dict[str, int] | None
    confidence: Confidence

    def __str__(self) -> str:
        return f"{self.stop:,} shots"

    def done_by(self, bench: Bench) -> Scores:
        for key in self.keys:
            if not bench.contenders[key].published and key not in bench.decoders:
                # Work that a decoder puts off until its first shot is not time per shot.
                _decode(bench, key, bench.case.shots(self.start, self.start + 1)[0])
        scores, began = Scores({key: Score() for key in self.keys}), time.monotonic()
        for start in range(self.start, self.stop, _SHOTS_AT_ONCE):
            stop = min(start + _SHOTS_AT_ONCE, self.stop)
            shots = *bench.case.shots(start, stop), bench.case.priors(start, stop)
            found = {
                key: _verdicts(bench, key, start, *shots, self.confidence) for key in self.keys
            }
            last = self._last_shot(scores, found)
            used = stop - start if last is None else last + 1
            for key, verdicts in found.items():
                verdicts.add_to(scores.by_key[key], found[self.reference].failed[:used])
            scores.shots += used
            scores.seconds_a_shot = (time.monotonic() - began) / (stop - self.start)
            if last is not None:
                break
        return scores

    def _last_shot(self, scores: Scores, found: dict[str, "_Verdicts"]) -> int | None:
        if self.missing is None:
            return None
        spare = [
            scores.by_key[key].failures + found[key].failed.cumsum() - missing
            for key, missing in self.missing.items()
        ]
        enough = np.min(spare, axis=0) >= 0
        return int(enough.argmax()) if enough[-1] else None


@dataclass(frozen=True)
class _Verdicts:
    """How one decoder did on each shot. Where it gave up, every observable is `wrong`."""

    wrong: NDArray[np.bool_]
    failed: NDArray[np.bool_]
    gave_up: NDArray[np.bool_]
    seen: NDArray[np.bool_]
    risks: NDArray[np.float64] | None = None
    gaps: NDArray[np.float64] | None = None
    seconds: float = 0.0
    checkpoints: tuple[str, ...] = ()

    def add_to(self, score: Score, reference_failed: NDArray[np.bool_]) -> None:
        """As many shots as `reference_failed` has."""
        used = len(reference_failed)
        failed, counts = self.failed[:used], score.counts
        counts["reference_failures"] += int(reference_failed.sum())
        counts["shared_failures"] += int((failed & reference_failed).sum())
        counts["gave_up"] += int(self.gave_up[:used].sum())
        counts["seen"] += int(self.seen[:used].sum())
        counts.update(observable_counts(self.wrong[:used][failed].sum(axis=0).tolist()))
        if self.risks is not None:
            counts.update(risk_counts(self.risks[:used], failed))
        if self.gaps is not None:
            counts.update(gap_counts(np.where(self.gave_up, 0, self.gaps)[:used], failed))
        score.failures += int(failed.sum())
        score.seconds += self.seconds * used / len(self.failed)
        score.checkpoints = self.checkpoints


def clock_for(contender: Contender) -> Callable[[], float]:
    """CPU time, or wall time on a GPU."""
    if contender.options.get("device", "cpu") != "cpu":
        return time.perf_counter
    # An executor's other threads may be at other jobs.
    is_shared = threading.current_thread() is not threading.main_thread()
    is_alone = contender.options.get("threads", 1) == 1
    return time.thread_time if is_shared and is_alone else time.process_time


def _decode(
    bench: Bench, key: str, events: Bits, priors: Priors | None = None, gap_limit: float | None = 0
) -> Decoded:
    decoder = bench.decoder(key)
    limit = gap_limit if decoder.has_gaps else None
    given = {"priors": priors} if priors is not None and decoder._takes_priors else {}
    try:
        return decoder.decode_detailed(events, bit_packed_shots=True, gap_limit=limit, **given)
    except ValueError as error:
        label = bench.contenders[key].label
        raise ValueError(f"{label} on {bench.case.setting}: {error}") from error


def _verdicts(
    bench: Bench,
    key: str,
    start: int,
    events: Bits,
    flips: Bits,
    priors: Priors | None,
    confidence: Confidence,
) -> _Verdicts:
    contender, stop = bench.contenders[key], start + len(events)
    if contender.published:
        wrong = bench.case.published_predictions(contender.name)[start:stop] != flips
        none = np.zeros(len(events), np.bool_)
        return _Verdicts(wrong, wrong.any(axis=1), none, none)
    decoder, clock = bench.decoder(key), clock_for(contender)
    began = clock()
    decoded = detailed = _decode(bench, key, events, priors)
    seconds = clock() - began
    # With no network, a gap takes a search of each shot.
    if decoder.has_gaps and decoder.checkpoints and confidence is not Confidence.NOTHING:
        limit = GAP_LIMIT if confidence is Confidence.GAPS else None
        detailed = _decode(bench, key, events, priors, limit)
    return _Verdicts(
        wrong=(decoded.predictions != flips) | decoded.gave_up[:, None],
        failed=failed_shots(decoded, flips),
        gave_up=decoded.gave_up,
        seen=np.isin(np.arange(start, stop), bench.case.seen_by(decoder)),
        risks=risks_of(detailed),
        gaps=None if detailed is decoded else detailed.gaps,
        seconds=seconds,
        checkpoints=bench.checkpoints(key),
    )
