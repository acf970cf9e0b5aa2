"""Places to run jobs: this process, or processes that end when this one does."""

import multiprocessing
import os
import signal
import threading
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ProcessPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from multiprocessing.connection import Connection
from typing import Any, Protocol

from smd.analysis.evaluation.scoring import Scorer


class Job(Protocol):
    def done_by(self, scorer: Scorer) -> Any: ...


# What a job gave, and the text of any warnings, which the main process shows once.
Outcome = tuple[Any, list[str]]
Worker = Callable[[Job], Future[Outcome]]

_PROCESS_SCORER = Scorer()


@contextmanager
def start_workers(count: int) -> Iterator[list[Worker]]:
    """Each worker is a pool of its own, so that a case can stay where its decoders are built."""
    if count == 1:
        yield [partial(_run_here, Scorer())]
        return
    context = multiprocessing.get_context("spawn")
    lifeline, held_end = context.Pipe(duplex=False)
    with ExitStack() as stack:
        stack.callback(lifeline.close)
        pools = [
            stack.enter_context(ProcessPoolExecutor(1, context, _prepare_process, (lifeline,)))
            for _ in range(count)
        ]
        stack.callback(held_end.close)
        yield [partial(_submit, pool) for pool in pools]


def _run(scorer: Scorer, job: Job) -> Outcome:
    with warnings.catch_warnings(record=True) as caught:
        return job.done_by(scorer), [str(warning.message) for warning in caught]


def _run_here(scorer: Scorer, job: Job) -> Future[Outcome]:
    future: Future[Outcome] = Future()
    future.set_result(_run(scorer, job))
    return future


def _submit(pool: ProcessPoolExecutor, job: Job) -> Future[Outcome]:
    return pool.submit(_run_in_process, job)


def _run_in_process(job: Job) -> Outcome:
    return _run(_PROCESS_SCORER, job)


def _prepare_process(lifeline: Connection) -> None:
    def exit_with_parent() -> None:
        with suppress(EOFError, OSError):
            lifeline.recv()
        os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=exit_with_parent, daemon=True).start()
