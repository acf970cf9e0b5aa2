"""Run decoders side by side on the same shots, going on from a results file if there is one."""

import os
import sys
import time
import warnings
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, Future, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import nullcontext
from typing import Any, Protocol

from tqdm import tqdm

from smd.analysis.evaluation.cases import Case
from smd.analysis.evaluation.contenders import Contender
from smd.analysis.evaluation.results_file import exclusive_use, read_results, write_results
from smd.analysis.evaluation.scoring import build_for_case
from smd.analysis.evaluation.splitting_tallies import Precision, SplittingTally, splitting_tallies
from smd.analysis.evaluation.tallies import Rules, Tally
from smd.analysis.evaluation.workers import Job, Outcome, Worker, start_workers
from smd.analysis.statistics.results import Result
from smd.data.files import StrPath

_SECONDS_BETWEEN_SAVES = 1.0


class _AnyTally(Protocol):
    """The progress of a case's counts, or of one estimate."""

    case: Case
    contenders: dict[str, Contender]
    results: dict[str, Result]

    @property
    def finished(self) -> bool: ...
    @property
    def fraction_done(self) -> float: ...
    def next_job(self) -> Job | None: ...
    def receive(self, job: Any, outcome: Any, /) -> None: ...


def run_cases(
    cases: list[Case],
    contenders: list[Contender],
    rules: Rules,
    *,
    splitting: Precision | None = None,
    csv_path: StrPath | None = None,
    workers: int = 1,
    progress: bool | None = None,
) -> list[Result]:
    """A result for each contender, and each published decoder, in each case.

    With `splitting`, results are estimates to that precision, and not counts.
    """
    with exclusive_use(csv_path) if csv_path else nullcontext():
        stored = read_results(csv_path) if csv_path and os.path.exists(csv_path) else []
        earlier = {result.identity: result for result in stored}
        tallies: list[_AnyTally] = []
        for case in cases:
            if splitting:
                tallies += splitting_tallies(case, contenders, rules.reference, splitting, earlier)
            else:
                tallies.append(Tally(case, contenders, rules, earlier))
        unfinished = [tally for tally in tallies if not tally.finished]
        _try_checkpoints(unfinished, rules)

        def save() -> None:
            current = {key: one for tally in tallies for key, one in tally.results.items()}
            if csv_path and any(one.progress for one in current.values()):
                others = [one for key, one in earlier.items() if key not in current]
                write_results(csv_path, [*others, *current.values()])

        if unfinished:
            try:
                with start_workers(workers) as started:
                    _run_jobs(unfinished, started, save, progress)
            except BrokenProcessPool as error:
                raise OSError(
                    "A worker died, perhaps for lack of memory. Run again with fewer workers. "
                    "A script that starts workers must do so under `if __name__ == '__main__':`."
                ) from error
            finally:
                save()
    for tally in tallies:
        for message in tally.warnings if isinstance(tally, SplittingTally) else ():
            warnings.warn(message, stacklevel=1)
    results = (result for tally in tallies for result in tally.results.values())
    return [result for result in results if result.shots or result.is_estimated]


def _try_checkpoints(tallies: list[_AnyTally], rules: Rules) -> None:
    """Find a checkpoint that does not fit now, and not hours into a sweep."""
    shortest_first = sorted(tallies, key=lambda tally: tally.case.setting.rounds or 0)
    layouts: dict[object, _AnyTally] = {}
    for tally in shortest_first:
        one = tally.case.setting
        labels = tuple(contender.label for contender in tally.contenders.values())
        layout = one.source, one.file, one.distance, one.basis, one.patch
        layouts.setdefault((layout, labels), tally)
    if len(layouts) < 2:
        return
    with warnings.catch_warnings(action="ignore"):
        for tally in layouts.values():
            for contender in tally.contenders.values():
                if contender.takes_checkpoint:
                    build_for_case(
                        contender,
                        tally.case,
                        tally.case.dem(),
                        allow_seen_shots=rules.allow_seen_shots,
                    )


def _run_jobs(
    tallies: list[_AnyTally], workers: list[Worker], save: Callable[[], None], progress: bool | None
) -> None:
    last_tally: dict[Worker, _AnyTally] = {}
    running: dict[Future[Outcome], tuple[Worker, Job]] = {}
    warned: set[str] = set()
    last_save = time.monotonic()
    bar_format = "{percentage:3.0f}%|{bar:20}| {elapsed}<{remaining} {desc}"
    if progress is None and "ipykernel" in sys.modules:
        progress = True  # A notebook's output is no terminal, but it can redraw a line.
    disable = None if progress is None else not progress
    with tqdm(
        total=len(tallies), bar_format=bar_format, disable=disable, leave=False, miniters=0
    ) as bar:
        while not all(tally.finished for tally in tallies):
            busy = {worker for worker, _ in running.values()}
            for worker in workers:
                if worker not in busy and (job := _next_job(worker, tallies, last_tally)):
                    bar.set_description_str(str(job), refresh=not bar.n)
                    running[worker(job)] = worker, job
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                worker, job = running.pop(future)
                scores, messages = future.result()
                last_tally[worker].receive(job, scores)
                for message in sorted(set(messages) - warned):
                    warnings.warn(message, stacklevel=1)
                warned.update(messages)
            bar.update(max(0.0, sum(tally.fraction_done for tally in tallies) - bar.n - 1e-9))
            if time.monotonic() - last_save > _SECONDS_BETWEEN_SAVES:
                save()
                last_save = time.monotonic()


def _next_job(
    worker: Worker, tallies: list[_AnyTally], last_tally: dict[Worker, _AnyTally]
) -> Job | None:
    """More of the worker's own case if there is any, else a case that nobody has, else any."""
    taken = set(last_tally.values())
    own = last_tally.get(worker)
    for tally in sorted(tallies, key=lambda tally: (tally is not own, tally in taken)):
        if job := tally.next_job():
            last_tally[worker] = tally
            return job
    return None
