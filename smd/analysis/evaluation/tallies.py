"""One case's progress: which shots to hand out next, and the counts so far.

Scores are counted in the order of the shots, and a case stops at an exact shot. So the counts
depend on neither the size of the jobs, the number of workers, nor where a run was killed.
"""

from dataclasses import dataclass, replace

from smd.analysis.evaluation.cases import Case, SampledCase, content_hash
from smd.analysis.evaluation.code import code_of
from smd.analysis.evaluation.contenders import Contender
from smd.analysis.evaluation.kits import Kit
from smd.analysis.evaluation.scoring import Confidence, Job, Score, Scores
from smd.analysis.statistics.results import Result
from smd.version import __version__

_FIRST_JOB_SHOTS = 16
# A short job times its shots poorly. So jobs grow in steps, and only a few go out until they have.
_GROWTH = 16
_JOBS_WHILE_GROWING = 4
# Jobs shrink by up to this factor near the end, so that the workers finish together.
_SHRINKING = 8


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
        self._rules = rules
        facts = case.setting.facts()
        contenders = [case.entered(one) for one in contenders]
        contenders += case.published_contenders()
        identities = identities_of(contenders, rules.reference, case)
        codes = {one.label: code_of(one) for one in contenders}
        reference = identities[rules.reference], codes[rules.reference]
        keys = {
            label: content_hash(case.identity, facts, identity, codes[label], reference)
            for label, identity in identities.items()
        }
        self._reference = keys[rules.reference]
        by_key = {keys[one.label]: one for one in contenders}
        self.kit = Kit(case, by_key, identities, rules.allow_seen_shots)
        seed, qubits = case.seed if isinstance(case, SampledCase) else None, case.qubits
        self.results = {
            key: replace(
                earlier.get(key) or Result(key, case.setting, label, rules.reference),
                seed=seed,
                qubits=qubits,
                release=__version__,
                code=codes[label],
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
        self._most_shots, self._seconds_a_shot = _FIRST_JOB_SHOTS, 0.0
        self._running = 0
        self._waiting: dict[int, tuple[Job, Scores]] = {}
        self._again: Job | None = None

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

    def next_job(self, seconds: float, slots: int) -> Job | None:
        """About `seconds` of the next shots, while up to `slots` jobs run at a time."""
        job, self._again = self._again or self._new_job(seconds, slots), None
        self._running += job is not None
        return job

    def receive(self, job: Job, scores: Scores) -> None:
        self._running -= 1
        # A job that is far shorter than the longest so far says less about the time.
        most_shots = _GROWTH * (job.stop - job.start)
        if most_shots * _SHRINKING >= self._most_shots or scores.seconds_a_shot * scores.shots > 1:
            self._seconds_a_shot = scores.seconds_a_shot
        self._most_shots = max(self._most_shots, most_shots)
        self._waiting[job.start] = job, scores
        while not self.finished and self.counted in self._waiting:
            self._count(*self._waiting.pop(self.counted))

    def _new_job(self, seconds: float, slots: int) -> Job | None:
        """For the decoders that lack its shots. A decoder that was added later catches up."""
        start, fitting = self._handed_out, seconds / max(self._seconds_a_shot, 1e-9)
        left = self._expected_shots - start
        is_growing = self._most_shots < fitting / _SHRINKING
        must_wait = left <= 0 or (is_growing and self._running >= _JOBS_WHILE_GROWING)
        if self.finished or start >= self.limit or (self._running and must_wait):
            return None
        size = min(max(left / slots, fitting / _SHRINKING), fitting, self._most_shots)
        ahead = [shots for shots in self._earlier_shots.values() if shots > start]
        self._handed_out = min(start + max(1, int(size)), self.limit, *ahead)
        keys = tuple(
            key
            for key, shots in self._earlier_shots.items()
            if shots <= start or key == self._reference
        )
        missing = None if ahead else self._missing
        return Job(keys, self._reference, start, self._handed_out, missing, self._rules.confidence)

    @property
    def _expected_shots(self) -> float:
        """Those that the case will take, on the high side."""
        wanted, results = self._rules.max_failures, self.results.values()
        if wanted is None or not all(one.failures for one in results):
            return self.limit
        return min(self.limit, max(1.1 * wanted * one.shots / one.failures for one in results))

    @property
    def _missing(self) -> dict[str, int] | None:
        if (wanted := self._rules.max_failures) is None:
            return None
        return {key: max(0, wanted - result.failures) for key, result in self.results.items()}

    def _count(self, job: Job, scores: Scores) -> None:
        missing = None if job.missing is None else self._missing
        if (
            missing
            and missing != job.missing
            and all(scores.by_key[key].failures >= count for key, count in missing.items())
        ):
            # The case ends within this job, which went out before it was known where.
            self._again = replace(job, missing=missing)
            return
        # Results are replaced at once, so that Ctrl-C never leaves one half counted.
        self.results = self.results | {
            key: _extended(self.results[key], score, scores.shots)
            for key, score in scores.by_key.items()
            if self.results[key].shots == job.start
        }


def _extended(result: Result, score: Score, shots: int) -> Result:
    return replace(
        result,
        shots=result.shots + shots,
        failures=result.failures + score.failures,
        seconds=result.seconds + score.seconds,
        counts=result.counts + score.counts,
        checkpoints=score.checkpoints,
    )
