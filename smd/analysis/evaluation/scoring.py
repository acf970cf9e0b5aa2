"""Run decoders on one range of a case's shots. This is all that a worker does."""

import time
from dataclasses import dataclass
from enum import Enum

import numpy as np
import stim
from numpy.typing import NDArray

from smd.analysis.evaluation.cases import Case, DeviceCase
from smd.analysis.evaluation.contenders import Contender
from smd.analysis.rare.splitting import Splitting
from smd.analysis.statistics.calibration import GAP_LIMIT
from smd.data.bits import Bits
from smd.data.splits import ALL
from smd.decoders.base import Decoded, Decoder, doubts_of
from smd.graph.instructions import Priors


class Confidence(Enum):
    """What to ask a network for in a second pass, which is not timed."""

    NOTHING = "nothing"
    PROBABILITIES = "probabilities"
    GAPS = "gaps"


@dataclass(frozen=True)
class Job:
    """`contenders` are keyed by the identity of their results, and `identities` by label."""

    case: Case
    contenders: dict[str, Contender]
    identities: dict[str, list[object]]
    start: int
    stop: int
    allow_seen_shots: bool
    confidence: Confidence

    def __str__(self) -> str:
        return f"{self.case.setting}: {self.stop:,} shots"

    def done_by(self, scorer: "Scorer") -> dict[str, "Score"]:
        return scorer.score(self)


@dataclass(frozen=True)
class Score:
    """How one decoder did on each shot of a job."""

    failed: NDArray[np.bool_]
    gave_up: NDArray[np.bool_]
    seen: NDArray[np.bool_]
    doubts: NDArray[np.float64] | None
    seconds: float
    checkpoints: tuple[str, ...] = ()
    gaps: NDArray[np.float64] | None = None
    untimed_seconds: float = 0.0


def failed_shots(decoded: Decoded, flips: Bits) -> NDArray[np.bool_]:
    """A shot fails if any observable is wrong, or if the decoder gave up on it."""
    return (decoded.predictions != flips).any(axis=1) | decoded.gave_up


def build_for_case(
    contender: Contender, case: Case, dem: stim.DetectorErrorModel, *, allow_seen_shots: bool
) -> Decoder:
    """The contender's decoder, unless it was trained on shots that the case scores."""
    try:
        decoder = contender.build(dem)
    except ValueError as error:
        raise ValueError(f"{contender.label} on {case.setting}: {error}") from error
    seen = len(case.seen_by(decoder))
    if seen and not allow_seen_shots:
        splits = case.seen_splits(decoder) if isinstance(case, DeviceCase) else []
        others = "it on other shots"
        if isinstance(case, DeviceCase) and ALL not in splits and set(splits) - set(case.splits):
            others = f"the others with `--split {' '.join(splits)}`"
        raise ValueError(
            f"{contender.label} was trained on {seen:,} of the shots of {case.setting}, or on "
            f"shots with the same events. Score {others}, or pass --allow_seen_shots."
        )
    return decoder


class Scorer:
    """Keeps the decoders of the last case, since building them can cost more than a job."""

    def __init__(self) -> None:
        self._case_identity = ""
        self._dem = stim.DetectorErrorModel()
        self._decoders: dict[str, Decoder] = {}
        self._splitting: Splitting | None = None

    def decoder(
        self,
        case: Case,
        key: str,
        contender: Contender,
        identity: list[object],
        *,
        allow_seen_shots: bool = False,
    ) -> Decoder:
        if case.identity != self._case_identity:
            self._decoders, self._splitting, self._dem = {}, None, case.dem()
            self._case_identity = case.identity
        if key not in self._decoders:
            self._decoders[key] = build_for_case(
                contender, case, self._dem, allow_seen_shots=allow_seen_shots
            )
            if contender.identity() != identity:
                raise ValueError(
                    f"The checkpoint of {contender.label} changed during the evaluation. "
                    "Evaluate a copy while training goes on."
                )
        return self._decoders[key]

    def splitting(self) -> Splitting:
        """Of the case whose decoder was asked for last."""
        self._splitting = self._splitting or Splitting(self._dem)
        return self._splitting

    def score(self, job: Job) -> dict[str, Score]:
        events, flips = job.case.shots(job.start, job.stop)
        for key, contender in job.contenders.items():
            if not contender.published and key not in self._decoders:
                identity, allowed = job.identities[contender.label], job.allow_seen_shots
                self.decoder(job.case, key, contender, identity, allow_seen_shots=allowed)
                # Work that a decoder puts off until its first shot is not time per shot.
                self._decode(job, key, events[:1])
        priors = job.case.priors(job.start, job.stop)
        return {key: self._score_one(job, key, events, flips, priors) for key in job.contenders}

    def _decode(
        self,
        job: Job,
        key: str,
        events: Bits,
        priors: Priors | None = None,
        gap_limit: float | None = 0,
    ) -> Decoded:
        decoder = self._decoders[key]
        limit = gap_limit if decoder.has_gaps else None
        given = {"priors": priors} if priors is not None and decoder._takes_priors else {}
        try:
            return decoder.decode_detailed(events, bit_packed_shots=True, gap_limit=limit, **given)
        except ValueError as error:
            label = job.contenders[key].label
            raise ValueError(f"{label} on {job.case.setting}: {error}") from error

    def _score_one(
        self, job: Job, key: str, events: Bits, flips: Bits, priors: Priors | None
    ) -> Score:
        contender, none = job.contenders[key], np.zeros(len(events), np.bool_)
        if contender.published:
            predictions = job.case.published_predictions(contender.name)[job.start : job.stop]
            return Score(failed_shots(Decoded(predictions, none), flips), none, none, None, 0.0)
        on_cpu = contender.options.get("device", "cpu") == "cpu"
        clock = time.process_time if on_cpu else time.perf_counter
        start = clock()
        decoded = self._decode(job, key, events, priors)
        seconds = clock() - start
        decoder, detailed = self._decoders[key], decoded
        # With no network, a gap takes a search of each shot.
        if decoder.has_gaps and decoder.checkpoints and job.confidence is not Confidence.NOTHING:
            limit = GAP_LIMIT if job.confidence is Confidence.GAPS else None
            detailed = self._decode(job, key, events, priors, limit)
        return Score(
            failed=failed_shots(decoded, flips),
            gave_up=decoded.gave_up,
            seen=np.isin(np.arange(job.start, job.stop), job.case.seen_by(decoder)),
            doubts=doubts_of(detailed),
            seconds=seconds,
            checkpoints=decoder.checkpoints,
            gaps=None if detailed is decoded else detailed.gaps,
            untimed_seconds=clock() - start - seconds,
        )
