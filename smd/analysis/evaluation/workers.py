"""What runs on a worker: one job, on a bench that it keeps from job to job."""

import os
import threading
import traceback
import uuid
import warnings
from contextlib import nullcontext
from dataclasses import dataclass
from typing import Any, Protocol

from smd.analysis.evaluation.kits import Bench, Kit

_MACHINE = uuid.uuid4().hex
_OF_THREAD = threading.local()


class Job(Protocol):
    def done_by(self, bench: Bench) -> Any: ...


@dataclass(frozen=True)
class Order:
    """A job for the kit called `name`. The `kit` itself is large, so it comes only if needed.

    The worker drops the benches of all kits but those `in_use`. `number` makes each order differ,
    as an executor may take two equal calls for one.
    """

    job: Job
    name: str
    kit: Kit | None
    in_use: frozenset[str]
    sender: str
    number: int


@dataclass(frozen=True)
class Outcome:
    """What a job gave or raised, and its warnings, which the sender shows once.

    If the worker lacked the kit and none came, it has done nothing.
    """

    worker: str
    lacked_kit: bool
    value: Any = None
    error: Exception | None = None
    warnings: tuple[str, ...] = ()


def this_process() -> str:
    return f"{_MACHINE} {os.getpid()}"


def carry_out(order: Order) -> Outcome:
    """A job's own error is returned, so that whatever an executor raises is a fault of its own."""
    benches = drop_benches(keep=order.in_use)
    worker, lacked_kit = f"{this_process()} {threading.get_ident()}", order.name not in benches
    if lacked_kit and order.kit is None:
        return Outcome(worker, lacked_kit)
    # Catching warnings acts on a whole process, so the sender's own threads must not.
    is_main = threading.current_thread() is threading.main_thread()
    may_catch = is_main or order.sender != this_process()
    try:
        with warnings.catch_warnings(record=True) if may_catch else nullcontext([]) as caught:
            if lacked_kit and order.kit:
                benches[order.name] = Bench(order.kit)
            with benches[order.name].files_on_disk():
                value = order.job.done_by(benches[order.name])
    except Exception as error:
        if order.sender != this_process():
            error.add_note(f"On a worker:\n{traceback.format_exc()}")
        return Outcome(worker, lacked_kit, error=error)
    messages = (benches[order.name].as_given(str(one.message)) for one in caught)
    return Outcome(worker, lacked_kit, value, warnings=tuple(messages))


def drop_benches(*, keep: frozenset[str] = frozenset()) -> dict[str, Bench]:
    """Returns those that this thread has left."""
    benches: dict[str, Bench] = vars(_OF_THREAD).setdefault("benches", {})
    for name in benches.keys() - keep:
        del benches[name]
    return benches
