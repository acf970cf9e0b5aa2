"""Places to send jobs: this process, processes that end when it does, or a user's executor."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Executor, Future, ProcessPoolExecutor
from contextlib import ExitStack, closing, contextmanager, suppress
from functools import partial
from multiprocessing.connection import Connection
from typing import Any, Protocol

from smd.analysis.evaluation.workers import Order, Outcome, carry_out, drop_benches

_JOB_SECONDS = 2.0
# In a large pool jobs grow, so that about this many end each second.
_JOBS_A_SECOND = 25
# An executor that has no futures, as submitit's, starts a process for each job.
_SECONDS_OF_A_BATCH_JOB = 60.0
_FIRST_SLOTS = 4
_MAX_SLOTS = 8192


class Handle(Protocol):
    """A future, or a job of submitit."""

    def done(self) -> bool: ...
    def result(self) -> Any: ...
    def cancel(self) -> Any: ...


class AnyExecutor(Protocol):
    def submit(self, function: Callable[..., Any], /, *arguments: Any) -> Any: ...


class Pool:
    """This process. A pool takes `slots` jobs at a time, each of about `job_seconds`."""

    slots = 1
    job_seconds = _JOB_SECONDS
    shares_disk = True

    def submit(self, order: Order) -> Handle:
        future: Future[Outcome] = Future()
        future.set_result(carry_out(order))
        return future

    def heard_from(self, worker: str) -> None:
        pass

    def recover(self, error: Exception, *, may_retry: bool) -> None:
        """After the pool lost a job to `error`: get ready for it again, or raise."""
        raise error


class _Process(Pool):
    """A pool of one, so that a case can stay where its decoders are built."""

    def __init__(self, start: Callable[[], Executor]) -> None:
        self._start, self._executor, self._has_worked = start, start(), False

    def submit(self, order: Order) -> Handle:
        try:
            return self._executor.submit(carry_out, order)
        except BrokenExecutor as error:  # It died between two jobs.
            self.recover(error, may_retry=True)
            return self.submit(order)

    def heard_from(self, worker: str) -> None:
        self._has_worked = True

    def recover(self, error: Exception, *, may_retry: bool) -> None:
        if not isinstance(error, BrokenExecutor):
            raise error
        if not (may_retry and self._has_worked):
            raise OSError(
                "A worker died, perhaps for lack of memory. Run again with fewer workers. "
                "A script that starts workers must do so under `if __name__ == '__main__':`."
            ) from error
        self.close()
        self._executor = self._start()

    def close(self) -> None:
        self._executor.shutdown()


class _Lent(Pool):
    """A user's executor. Its size is unknown, so `slots` grow with the workers that answer."""

    shares_disk = False

    def __init__(self, executor: AnyExecutor, slots: int | None) -> None:
        self._executor, self._grows = executor, slots is None
        self._workers: set[str] = set()
        self.slots = slots or _FIRST_SLOTS

    def submit(self, order: Order) -> Handle:
        handle: Handle = self._executor.submit(carry_out, order)
        if not isinstance(handle, Future):
            self._grows, self.job_seconds = False, _SECONDS_OF_A_BATCH_JOB
        return handle

    def heard_from(self, worker: str) -> None:
        if self._grows:
            self._workers.add(worker)
            # One job to run and one to wait, and some that find new workers.
            self.slots = min(2 * len(self._workers) + 2, _MAX_SLOTS)
        self.job_seconds = max(self.job_seconds, min(self.slots / 2 / _JOBS_A_SECOND, 30))

    def recover(self, error: Exception, *, may_retry: bool) -> None:
        if not may_retry or isinstance(error, BrokenExecutor):
            raise OSError(
                f"The executor could not run a job ({type(error).__name__}: {error}). Every "
                "worker needs smd, and any decoder of your own. A csv keeps the results so far."
            ) from error


@contextmanager
def start_pools(workers: int, executor: AnyExecutor | None) -> Iterator[list[Pool]]:
    """With an executor, `workers` above 1 fixes the number of its jobs at a time."""
    with ExitStack() as stack:
        if executor is not None:
            yield [_Lent(executor, workers if workers > 1 else None)]
        elif workers == 1:
            stack.callback(drop_benches)
            yield [Pool()]
        else:
            context = multiprocessing.get_context("spawn")
            lifeline, held_end = context.Pipe(duplex=False)
            stack.callback(lifeline.close)
            start = partial(ProcessPoolExecutor, 1, context, _prepare_process, (lifeline,))
            pools: list[Pool] = [
                stack.enter_context(closing(_Process(start))) for _ in range(workers)
            ]
            stack.callback(held_end.close)
            yield pools


def _prepare_process(lifeline: Connection) -> None:
    def exit_with_parent() -> None:
        with suppress(EOFError, OSError):
            lifeline.recv()
        os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=exit_with_parent, daemon=True).start()
