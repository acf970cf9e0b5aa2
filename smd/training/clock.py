"""How far a run has come through its budget of steps and time."""

import math
import re
import time
from typing import Any

from lightning import Callback, LightningModule, Trainer

_STEPS_BETWEEN_AGREEMENTS = 10


def parse_duration(text: object) -> float:
    """Seconds in DD:HH:MM:SS; infinite for None."""
    if text is None:
        return math.inf
    if not (found := re.fullmatch(r"(\d+):(\d+):(\d+):(\d+)", str(text))):
        raise ValueError(f"A time must be DD:HH:MM:SS, such as 00:02:00:00, but got {text!r}.")
    days, hours, minutes, seconds = map(int, found.groups())
    return ((days * 24 + hours) * 60 + minutes) * 60 + seconds


class Clock(Callback):
    """Counts steps, shots and time across restarts. Every rank reads the same values."""

    def __init__(self, max_steps: int | None, max_seconds: float) -> None:
        self.max_steps = math.inf if max_steps is None else max_steps
        self.max_seconds = max_seconds
        self.steps = self.shots = 0
        self.seconds = self.core_seconds = 0.0
        self._started = self._counted = 0.0

    @property
    def progress(self) -> float:
        if self.steps >= self.max_steps or self.seconds >= self.max_seconds:
            return 1.0
        return max(self.steps / self.max_steps, self.seconds / self.max_seconds)

    def on_train_start(self, trainer: Trainer, module: LightningModule) -> None:
        self._started = time.monotonic() - self.seconds
        self._counted = time.process_time()

    def on_train_batch_end(
        self, trainer: Trainer, module: LightningModule, outputs: Any, batch: Any, index: int
    ) -> None:
        self.steps += 1
        self.shots += batch.num_shots * trainer.world_size
        before, self._counted = self._counted, time.process_time()
        self.core_seconds += (self._counted - before + batch.worker_seconds) * trainer.world_size
        if trainer.world_size == 1 or self.steps % _STEPS_BETWEEN_AGREEMENTS == 0:
            self.seconds = trainer.strategy.broadcast(time.monotonic() - self._started)
        if self.progress >= 1:
            trainer.should_stop = True

    def state_dict(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("steps", "shots", "seconds", "core_seconds")}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
