"""One estimate's progress: which run to hand out next, and the runs so far.

Each run has a seed of its own, and runs are counted in order. So unless time runs out, an estimate
depends on neither the number of workers nor where an evaluation was killed.
"""

import time
from dataclasses import dataclass, replace

from smd.analysis.evaluation.cases import Case, SampledCase, content_hash
from smd.analysis.evaluation.code import code_of
from smd.analysis.evaluation.contenders import Contender
from smd.analysis.evaluation.kits import Kit
from smd.analysis.evaluation.simulated_device import SimulatedDeviceCase
from smd.analysis.evaluation.splitting_jobs import Finding, SplittingJob
from smd.analysis.evaluation.tallies import identities_of
from smd.analysis.rare.splitting import Plan
from smd.analysis.statistics.results import Result
from smd.analysis.statistics.runs import MAX_RUNS, MIN_RUNS, Runs
from smd.version import __version__

DEFAULT_RELATIVE_ERROR = 0.25
DEFAULT_SECONDS = 900.0
_PILOT = -1


@dataclass(frozen=True)
class Precision:
    """An estimate ends at `relative_error`, or once its jobs have been out for `max_seconds`."""

    relative_error: float = DEFAULT_RELATIVE_ERROR
    max_seconds: float = DEFAULT_SECONDS


def splitting_tallies(
    case: Case,
    contenders: list[Contender],
    reference: str,
    precision: Precision,
    earlier: dict[str, Result],
) -> list["SplittingTally"]:
    if isinstance(case, SimulatedDeviceCase):
        raise ValueError("Splitting needs independent errors. Sample the device noise instead.")
    if not isinstance(case, SampledCase):
        raise ValueError(
            "Splitting draws its own errors from a model, so it cannot score recorded shots. "
            "Give --circuit or --dem alone, or leave out --method splitting."
        )
    facts, tallies = case.setting.facts(), []
    contenders = [case.entered(one) for one in contenders]
    identities = identities_of(contenders, reference, case)
    for contender in contenders:
        # The seed leaves the code out, so that an edit elsewhere changes no estimate.
        seed = content_hash("splitting", case.identity, facts, identities[contender.label])
        key = content_hash(seed, code := code_of(contender))
        start = earlier.get(key) or Result(key, case.setting, contender.label, reference)
        result = replace(
            start,
            reference=reference,
            seed=case.seed,
            qubits=case.qubits,
            release=__version__,
            code=code,
            runs=Runs() if start.runs is None else start.runs,
        )
        kit = Kit(case, {key: contender}, identities)
        tallies.append(SplittingTally(kit, seed, result, precision))
    return tallies


class SplittingTally:
    def __init__(self, kit: Kit, seed: str, result: Result, precision: Precision) -> None:
        self.kit, self._seed, self._precision = kit, seed, precision
        self._key = result.identity
        self.results = {self._key: result}
        self._plan: Plan | None = None
        # Its time passes only while runs are out, and not while other estimates fill the workers.
        self._running, self._busy_since, self._spent = 0, 0.0, 0.0
        self._has_pilot = self._out_of_time = False
        self._handed_out = len(self._runs)
        self._waiting: dict[int, Finding] = {}

    @property
    def _runs(self) -> Runs:
        runs = self.results[self._key].runs
        assert runs is not None
        return runs

    @property
    def _seconds_left(self) -> float:
        busy = time.monotonic() - self._busy_since if self._running else 0.0
        return self._precision.max_seconds - self._spent - busy

    @property
    def finished(self) -> bool:
        return self._out_of_time or self._runs.is_final(self._precision.relative_error)

    @property
    def fraction_done(self) -> float:
        if self.finished:
            return 1.0
        runs, precision = self._runs, self._precision
        by_error = (precision.relative_error / max(runs.relative_error, 1e-12)) ** 2
        by_runs = len(runs) / MIN_RUNS
        by_time = 1 - self._seconds_left / precision.max_seconds
        return min(1.0, max(by_runs / 3 if by_runs < 1 else 1 / 3, min(by_runs, by_error), by_time))

    @property
    def warnings(self) -> list[str]:
        """What a user must know about the finished estimate."""
        runs, result, wanted = self._runs, self.results[self._key], self._precision.relative_error
        name, messages = f"{result.decoder} on {result.setting}", []
        if runs.dead_end:
            return [f"{name} has only a bound from plain shots, since {runs.dead_end}."]
        if runs.relative_error > wanted or len(runs) < MIN_RUNS:
            state = f"at +{runs.relative_error:.0%}" if runs.has_estimate else "with no estimate"
            fix = "Raise max_seconds, or run it again with the same csv to go on."
            limit = "ran out of time" if self._out_of_time else "reached the limit on runs"
            messages.append(
                f"{name} {limit} {state}, after {len(runs)} runs. " + fix * self._out_of_time
            )
        if runs.is_scattered:
            messages.append(
                f"A few runs carry the estimate of {name}, the sign of too few moves, so its "
                "interval may be too narrow. A lower relative_error adds runs with more moves."
            )
        return [message.strip() for message in messages]

    def next_job(self, seconds: float, slots: int) -> SplittingJob | None:
        """A run takes as long as it takes."""
        index, effort = self._handed_out, 1
        if self.finished or index >= MAX_RUNS:
            return None
        if not self._has_pilot:
            self._has_pilot, index = True, _PILOT
        elif self._plan is not None and self._runs.can_plan(index):
            self._handed_out, effort = index + 1, self._runs.effort_of(index)
            self._busy_since = self._busy_since if self._running else time.monotonic()
            self._running += 1
        else:
            return None
        label, left = self.results[self._key].decoder, self._seconds_left
        return SplittingJob(self._key, label, self._seed, self._plan, index, effort, left)

    def receive(self, job: SplittingJob, finding: Finding) -> None:
        if self.finished:
            return
        if job.index == _PILOT:  # It may have waited long for a cluster's first worker.
            self._spent = finding.wall_seconds
        else:
            self._running -= 1
            self._spent += 0.0 if self._running else time.monotonic() - self._busy_since
        if job.index == _PILOT or finding.found is None:
            self._count(finding)
            return
        self._waiting[job.index] = finding
        while not self.finished and len(self._runs) in self._waiting:
            self._count(self._waiting.pop(len(self._runs)))

    def _count(self, finding: Finding) -> None:
        result, runs, found = self.results[self._key], self._runs, finding.found
        if isinstance(found, Runs):
            runs = found if found.dead_end else runs + found
        elif found is None:
            self._out_of_time = True
        else:
            self._plan = found
        seconds = result.seconds + finding.seconds
        self.results = {
            self._key: replace(result, runs=runs, seconds=seconds, checkpoints=finding.checkpoints)
        }
