"""A worker's share of an estimate by splitting: the pilot run that plans it, or one run."""

import time
from dataclasses import dataclass

import numpy as np

from smd.analysis.evaluation.cases import content_hash
from smd.analysis.evaluation.kits import Bench
from smd.analysis.evaluation.scoring import clock_for
from smd.analysis.rare.judge import Judge, OutOfTime
from smd.analysis.rare.noise_ladder import NoFailures
from smd.analysis.rare.splitting import Plan
from smd.analysis.statistics.runs import Runs


@dataclass(frozen=True)
class Finding:
    """A plan, one run, a dead end, or None if the time ran out."""

    found: Plan | Runs | None
    seconds: float
    wall_seconds: float
    checkpoints: tuple[str, ...]


@dataclass(frozen=True)
class SplittingJob:
    """Run number `index` of `plan`, or the pilot if there is none. `key` names the result."""

    key: str
    label: str
    seed: str
    plan: Plan | None
    index: int
    effort: int
    seconds_left: float

    def __str__(self) -> str:
        stage = f"run {self.index + 1}" if self.plan else "pilot run"
        return f"{self.label}, {stage}"

    def done_by(self, bench: Bench) -> Finding:
        began, decoder = time.monotonic(), bench.decoder(self.key)
        rng = np.random.default_rng(int(content_hash(self.seed, self.index), 16))
        clock = clock_for(bench.contenders[self.key])
        start = clock()
        found: Plan | Runs | None
        try:
            splitting = bench.splitting
            judge = Judge(splitting.faults, decoder, seconds=self.seconds_left)
            if self.plan:
                found = splitting.run(self.plan, self.effort, judge, rng)
            else:
                try:
                    found = splitting.plan(judge, rng)
                except NoFailures as error:
                    found = splitting.dead_end(error, judge, rng)
        except OutOfTime:
            found = None
        except ValueError as error:
            raise ValueError(f"{self.label} on {bench.case.setting}: {error}") from error
        return Finding(
            found, clock() - start, time.monotonic() - began, bench.checkpoints(self.key)
        )
