"""Saves the state when the run is told to stop."""

import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from operator import attrgetter
from pathlib import Path
from typing import Any

import lightning
from lightning import Callback, Trainer

TERMINATED = 128 + signal.SIGTERM


class Signals(Callback):
    """Holds a signal back until the step has ended. It goes last among the callbacks."""

    def __init__(self, state_file: Path) -> None:
        self.state_file = state_file
        self._handlers: dict[int, Any] = {}
        self._pending: list[int] = []

    @contextmanager
    def handled(self, trainer: Trainer) -> Iterator[None]:
        # Lightning answers SIGTERM with exit code 0. To stop in unison, it also broadcasts a flag
        # and reads it back before each step, which stalls a GPU.
        _switch_off(trainer, "_signal_connector.register_signal_handlers")
        if trainer.world_size > 1:
            _switch_off(trainer, "fit_loop.epoch_loop._broadcast_sigterm_tensor")
        if threading.current_thread() is not threading.main_thread():
            yield
            return
        on_interrupt = signal.getsignal(signal.SIGINT)
        # Saving needs every rank. Our files are written atomically, so several may simply die.
        if trainer.world_size == 1:
            for number in (signal.SIGTERM, signal.SIGUSR2):
                if number == signal.SIGTERM or _is_submitits(signal.getsignal(number)):
                    self._handlers[number] = signal.signal(number, self._hold)
        try:
            yield
            self._pass_on()
        except SystemExit as error:
            if isinstance(error.__context__, KeyboardInterrupt):  # Lightning's answer to Ctrl-C.
                raise error.__context__ from None
            raise
        finally:
            for kind, handler in {**self._handlers, signal.SIGINT: on_interrupt}.items():
                signal.signal(kind, signal.SIG_DFL if handler is None else handler)

    def on_train_batch_end(
        self, trainer: Trainer, module: Any, outputs: Any, batch: Any, index: int
    ) -> None:
        if self._pending:
            if module.is_finite():
                trainer.save_checkpoint(self.state_file, weights_only=False)
            self._pass_on()

    def _hold(self, number: int, frame: object) -> None:
        self._pending.append(number)

    def _pass_on(self) -> None:
        while self._pending:
            number = self._pending.pop(0)
            if callable(handler := self._handlers[number]):
                handler(number, None)
            # submitit sits out SIGTERM, so as to queue the job again on the SIGUSR2 that follows.
            if not _is_submitits(handler):
                print("\nStopped by SIGTERM. Go on with output= and resume=true.", file=sys.stderr)
                raise SystemExit(TERMINATED)


def _switch_off(trainer: Trainer, method: str) -> None:
    """Lightning has no public switch for these. If one has moved, say so before any step."""
    try:
        attrgetter(method)(trainer)
    except AttributeError:
        raise ImportError(
            f"Lightning {lightning.__version__} has no Trainer.{method}, which smd needs to stop "
            'safely on a signal. Run: pip install "lightning>=2.5.2,<2.7"'
        ) from None
    owner, _, name = method.rpartition(".")
    setattr(attrgetter(owner)(trainer), name, lambda: None)


def _is_submitits(handler: object) -> bool:
    return str(getattr(handler, "__module__", "")).startswith("submitit")
