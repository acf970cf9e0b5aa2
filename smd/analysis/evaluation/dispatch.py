"""Keep pools busy with the jobs of tallies, and bring each outcome back to its tally once."""

import itertools
import warnings
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import dataclass, replace
from queue import Empty, SimpleQueue
from typing import Any, Protocol

from smd.analysis.evaluation.kits import Kit
from smd.analysis.evaluation.pools import Handle, Pool
from smd.analysis.evaluation.workers import Job, Order, Outcome, this_process
from smd.analysis.statistics.results import Result

# Each is a case whose decoders the pool's workers hold in memory.
_MAX_KITS = 8
_MAX_LOSSES = 3
_SECONDS_BETWEEN_POLLS = 0.25


class AnyTally(Protocol):
    """The progress of a case's counts, or of one estimate."""

    kit: Kit
    results: dict[str, Result]

    @property
    def finished(self) -> bool: ...
    @property
    def fraction_done(self) -> float: ...
    def next_job(self, seconds: float, slots: int) -> Job | None: ...
    def receive(self, job: Any, outcome: Any, /) -> None: ...


@dataclass
class _Opened:
    """A tally's kit in a pool. It goes with each job until a worker answers that it had it."""

    kit: Kit
    is_wanted: bool = True


@dataclass(frozen=True)
class _Sent:
    pool: Pool
    tally: AnyTally
    job: Job
    losses: int = 0


class Dispatch:
    """`announce` gets a few words on each job before it is sent."""

    def __init__(
        self, tallies: list[AnyTally], pools: list[Pool], announce: Callable[[str], None]
    ) -> None:
        self.unfinished, self._announce = list(tallies), announce
        self._opened: dict[Pool, dict[AnyTally, _Opened]] = {pool: {} for pool in pools}
        self._busy = dict.fromkeys(pools, 0)
        self._sent: dict[Handle, _Sent] = {}
        self._done: SimpleQueue[Handle] = SimpleQueue()
        self._polled: set[Handle] = set()
        self._warned: set[str] = set()
        self._numbers = itertools.count()

    def step(self) -> bool:
        """Fill the pools, and take in what ends within a moment. Returns whether anything did."""
        for pool in self._opened:
            while self._busy[pool] < pool.slots and (sent := self._next(pool)):
                self._send(sent)
        ended = [handle for handle in self._polled if handle.done()]
        with suppress(Empty):
            ended.append(self._done.get(not ended, _SECONDS_BETWEEN_POLLS))
            while True:
                ended.append(self._done.get_nowait())
        for handle in ended:
            self._receive(handle)
        return bool(ended)

    def cancel(self, tally: AnyTally | None = None) -> None:
        """The jobs of one tally, or of all."""
        for handle, sent in self._sent.items():
            if tally in (None, sent.tally):
                with suppress(Exception):  # It may have ended, or its executor may be gone.
                    handle.cancel()

    def _next(self, pool: Pool) -> _Sent | None:
        """More of the pool's own cases if there is any, else a case that nobody has, else any."""
        own, slots = self._opened[pool], sum(one.slots for one in self._opened)
        taken = {tally for opened in self._opened.values() for tally in opened}
        others = [tally for tally in self.unfinished if tally not in own and len(own) < _MAX_KITS]
        for tally in [*own, *sorted(others, key=taken.__contains__)]:
            if job := tally.next_job(pool.job_seconds, slots):
                if tally not in own:
                    own[tally] = _Opened(tally.kit if pool.shares_disk else tally.kit.carried())
                return _Sent(pool, tally, job)
        return None

    def _send(self, sent: _Sent) -> None:
        own = self._opened[sent.pool]
        opened, in_use = own[sent.tally], frozenset(one.kit.name for one in own.values())
        kit = opened.kit if opened.is_wanted else None
        self._announce(f"{opened.kit.case.setting}: {sent.job}")
        order = Order(sent.job, opened.kit.name, kit, in_use, this_process(), next(self._numbers))
        handle = sent.pool.submit(order)
        self._sent[handle] = sent
        self._busy[sent.pool] += 1
        if isinstance(handle, Future):
            handle.add_done_callback(self._done.put)
        else:
            self._polled.add(handle)

    def _receive(self, handle: Handle) -> None:
        sent = self._sent.pop(handle)
        pool, tally = sent.pool, sent.tally
        self._polled.discard(handle)
        self._busy[pool] -= 1
        if tally not in self._opened[pool]:  # It finished without this job.
            return
        opened = self._opened[pool][tally]
        try:
            outcome: Outcome = handle.result()
        except Exception as error:
            pool.recover(error, may_retry=sent.losses < _MAX_LOSSES)
            opened.is_wanted = True
            self._send(replace(sent, losses=sent.losses + 1))
            return
        if outcome.error:
            raise outcome.error
        pool.heard_from(outcome.worker)
        opened.is_wanted = outcome.lacked_kit
        if outcome.value is None:
            self._send(sent)
            return
        tally.receive(sent.job, outcome.value)
        for message in sorted(set(outcome.warnings) - self._warned):
            warnings.warn(message, stacklevel=1)
        self._warned.update(outcome.warnings)
        if tally.finished:
            self._close(tally)

    def _close(self, tally: AnyTally) -> None:
        self.unfinished.remove(tally)
        for opened in self._opened.values():
            opened.pop(tally, None)
        self.cancel(tally)
