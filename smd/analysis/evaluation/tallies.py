"""One case's progress: which shots to hand out next, and the counts so far.

Scores are counted in the order of the shots, and a case stops at an exact shot. So the counts
depend on neither the size of the jobs, the number of workers, nor where a run was killed.
"""

from dataclasses import dataclass, replace

import numpy as np

from smd.analysis.evaluation.cases import Case, SampledCase, content_hash
from smd.analysis.evaluation.contenders import Contender
from smd.analysis.evaluation.scoring import Confidence, Job, Score
from smd.analysis.statistics.calibration import doubt_counts, gap_counts
from smd.analysis.statistics.results import Result

_FIRST_JOB_SHOTS = 16
_MAX_JOB_SHOTS = 1 << 16
_JOB_SECONDS = 2.0


@dataclass(frozen=True)
class Rules:
    """A case ends at `max_shots`, or once every decoder has failed `max_failures` times."""

    reference: str
    max_shots: int | None = None
    max_failures: int | None = None
    allow_seen_shots: bool = False
    confidence: Confidence = Confidence.PROBABILITIES


def identities_of(
    contenders: list[Contender], reference: str, case: Case
) -> dict[str, list[object]]:
    """By label. Labels must differ, and the reference must be among them."""
    identities = {one.label: one.identity() for one in contenders}
    if len(identities) < len(contenders):
        raise ValueError("Two decoders have the same label. Give each a label=NAME of its own.")
    if reference not in identities:
        raise ValueError(
            f"The reference {reference!r} is not among the decoders of {case.setting}. "
            f"Choose from: {', '.join(identities)}."
        )
    return identities


class Tally:
    def __init__(
        self, case: Case, contenders: list[Contender], rules: Rules, earlier: dict[str, Result]
    ) -> None:
        self.case, self._rules = case, rules
        facts = case.setting.facts()
        contenders = [one.with_paths_filled(facts) for one in contenders]
        contenders += case.published_contenders()
        identities = self._identities = identities_of(contenders, rules.reference, case)
        keys = {
            label: content_hash(case.identity, facts, identity, identities[rules.reference])
            for label, identity in identities.items()
        }
        self._reference = keys[rules.reference]
        self.contenders = {keys[one.label]: one for one in contenders}
        seed, qubits = case.seed if isinstance(case, SampledCase) else None, case.qubits
        self.results = {
            key: replace(
                earlier.get(key) or Result(key, case.setting, label, rules.reference),
                seed=seed,
                qubits=qubits,
            )
            for label, key in keys.items()
        }
        for result in self.results.values():
            if result.counts["seen"] and not rules.allow_seen_shots:
                raise ValueError(
                    f"The stored result of {result.decoder} on {case.setting} includes shots that "
                    "it was trained on. Change --split, or pass --allow_seen_shots."
                )
        self.limit = min(case.available_shots, rules.max_shots or case.available_shots)
        self._earlier_shots = {key: result.shots for key, result in self.results.items()}
        self._handed_out = self.counted
        self._job_shots = _FIRST_JOB_SHOTS
        self._waiting: dict[int, tuple[Job, dict[str, Score]]] = {}

    @property
    def counted(self) -> int:
        """The number of shots that every decoder has decoded."""
        return min(result.shots for result in self.results.values())

    @property
    def finished(self) -> bool:
        wanted = self._rules.max_failures
        return self.counted >= self.limit or (
            wanted is not None
            and all(
                result.shots == self.counted and result.failures >= wanted
                for result in self.results.values()
            )
        )

    @property
    def fraction_done(self) -> float:
        if self.finished:
            return 1.0
        failures = min(result.failures for result in self.results.values())
        by_failures = failures / self._rules.max_failures if self._rules.max_failures else 0.0
        return min(1.0, max(self.counted / self.limit, by_failures))

    def next_job(self) -> Job | None:
        """The next shots, for the decoders that lack them. A decoder added later catches up."""
        start = self._handed_out
        if self.finished or start >= self.limit:
            return None
        ahead = [shots for shots in self._earlier_shots.values() if shots > start]
        self._handed_out = min(start + self._job_shots, self.limit, *ahead)
        contenders = {
            key: contender
            for key, contender in self.contenders.items()
            if self._earlier_shots[key] <= start or key == self._reference
        }
        asked = self._rules.allow_seen_shots, self._rules.confidence
        return Job(self.case, contenders, self._identities, start, self._handed_out, *asked)

    def receive(self, job: Job, scores: dict[str, Score]) -> None:
        shots = job.stop - job.start
        seconds = max(1e-6, sum(one.seconds + one.untimed_seconds for one in scores.values()))
        fitting = min(shots * _JOB_SECONDS / seconds, 16 * self._job_shots, _MAX_JOB_SHOTS)
        self._job_shots = max(1, int(fitting))
        self._waiting[job.start] = job, scores
        while not self.finished and self.counted in self._waiting:
            self._count(*self._waiting.pop(self.counted))

    def _count(self, job: Job, scores: dict[str, Score]) -> None:
        due = {key: score for key, score in scores.items() if self.results[key].shots == job.start}
        used = job.stop - job.start
        if self._rules.max_failures is not None and len(due) == len(self.results):
            totals = [self.results[key].failures + due[key].failed.cumsum() for key in due]
            enough = int(np.searchsorted(np.min(totals, axis=0), self._rules.max_failures)) + 1
            used = min(used, enough)
        reference_failed = scores[self._reference].failed[:used]
        # Results are replaced at once, so that Ctrl-C never leaves one half counted.
        self.results = self.results | {
            key: _extended(self.results[key], score, reference_failed) for key, score in due.items()
        }


def _extended(result: Result, score: Score, reference_failed: np.ndarray) -> Result:
    used = len(reference_failed)
    failed, counts = score.failed[:used], result.counts.copy()
    counts["reference_failures"] += int(reference_failed.sum())
    counts["shared_failures"] += int((failed & reference_failed).sum())
    counts["gave_up"] += int(score.gave_up[:used].sum())
    counts["seen"] += int(score.seen[:used].sum())
    if score.doubts is not None:
        counts.update(doubt_counts(score.doubts[:used], failed))
    if score.gaps is not None:
        counts.update(gap_counts(np.where(score.gave_up, 0, score.gaps)[:used], failed))
    return replace(
        result,
        shots=result.shots + used,
        failures=result.failures + int(failed.sum()),
        seconds=result.seconds + score.seconds * used / len(score.failed),
        counts=counts,
        checkpoints=score.checkpoints,
    )
