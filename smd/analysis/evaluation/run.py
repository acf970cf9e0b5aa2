"""Run decoders side by side on the same shots, going on from a results file if there is one."""

import os
import sys
import time
import warnings
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, Future, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import nullcontext

from tqdm import tqdm

from smd.analysis.evaluation.cases import Case
from smd.analysis.evaluation.contenders import Contender
from smd.analysis.evaluation.results_file import exclusive_use, read_results, write_results
from smd.analysis.evaluation.scoring import Job, build_for_case
from smd.analysis.evaluation.tallies import Rules, Tally
from smd.analysis.evaluation.workers import Outcome, Worker, start_workers
from smd.analysis.statistics.results import Result
from smd.data.files import StrPath

_SECONDS_BETWEEN_SAVES = 1.0


def run_cases(
    cases: list[Case],
    contenders: list[Contender],
    rules: Rules,
    *,
    csv_path: StrPath | None = None,
    workers: int = 1,
    progress: bool | None = None,
) -> list[Result]:
    """A result for each contender, and each published decoder, in each case."""
    with exclusive_use(csv_path) if csv_path else nullcontext():
        stored = read_results(csv_path) if csv_path and os.path.exists(csv_path) else []
        earlier = {result.identity: result for result in stored}
        tallies = [Tally(case, contenders, rules, earlier) for case in cases]
        unfinished = [tally for tally in tallies if not tally.finished]
        _try_checkpoints(unfinished, rules)

        def save() -> None:
            current = {key: one for tally in tallies for key, one in tally.results.items()}
            if csv_path and any(one.shots for one in current.values()):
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
    return [result for tally in tallies for result in tally.results.values() if result.shots]


def _try_checkpoints(tallies: list[Tally], rules: Rules) -> None:
    """Find a checkpoint that does not fit now, and not hours into a sweep."""
    shortest_first = sorted(tallies, key=lambda tally: tally.case.setting.rounds or 0)
    layouts: dict[object, Tally] = {}
    for tally in shortest_first:
        one = tally.case.setting
        layouts.setdefault((one.source, one.file, one.distance, one.basis, one.patch), tally)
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
    tallies: list[Tally], workers: list[Worker], save: Callable[[], None], progress: bool | None
) -> None:
    last_tally: dict[Worker, Tally] = {}
    running: dict[Future[Outcome], tuple[Worker, Job]] = {}
    warned: set[str] = set()
    last_save = time.monotonic()
    bar_format = "{percentage:3.0f}%|{bar:20}| {elapsed}<{remaining} {desc}"
    if progress is None and "ipykernel" in sys.modules:
        progress = True  # A notebook's output is no terminal, but it can redraw a line.
    disable = None if progress is None else not progress
    with tqdm(total=len(tallies), bar_format=bar_format, disable=disable, leave=False) as bar:
        while not all(tally.finished for tally in tallies):
            busy = {worker for worker, _ in running.values()}
            for worker in workers:
                if worker not in busy and (job := _next_job(worker, tallies, last_tally)):
                    running[worker(job)] = worker, job
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                worker, job = running.pop(future)
                scores, messages = future.result()
                last_tally[worker].receive(job, scores)
                for message in sorted(set(messages) - warned):
                    warnings.warn(message, stacklevel=1)
                warned.update(messages)
                bar.set_description_str(f"{job.case.setting}: {job.stop:,} shots", refresh=False)
            bar.update(max(0.0, sum(tally.fraction_done for tally in tallies) - bar.n - 1e-9))
            if time.monotonic() - last_save > _SECONDS_BETWEEN_SAVES:
                save()
                last_save = time.monotonic()


def _next_job(worker: Worker, tallies: list[Tally], last_tally: dict[Worker, Tally]) -> Job | None:
    """More of the worker's own case if there is any, else a case that nobody has, else any."""
    taken = set(last_tally.values())
    own = last_tally.get(worker)
    for tally in sorted(tallies, key=lambda tally: (tally is not own, tally in taken)):
        if job := tally.next_job():
            last_tally[worker] = tally
            return job
    return None
