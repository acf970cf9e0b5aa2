"""What a run logs every few steps."""

import math
import time
from typing import Any

import torch
from lightning import Callback, Trainer
from torch import Tensor

from smd.training.clock import Clock


class RunningMean:
    """Of tensors, which stay on their device until the mean is taken."""

    def __init__(self) -> None:
        self._total: Tensor | float = 0.0
        self._count = 0

    def add(self, value: Tensor) -> None:
        self._total, self._count = self._total + value.detach(), self._count + 1

    def taken(self) -> float:
        mean = float(self._total) / self._count if self._count else math.nan
        self._total, self._count = 0.0, 0
        return mean


def publish(trainer: Trainer, metrics: dict[str, float], step: int) -> None:
    """To the loggers, and to callbacks that monitor a metric."""
    trainer.callback_metrics.update({name: torch.tensor(one) for name, one in metrics.items()})
    for logger in trainer.loggers if trainer.is_global_zero else ():
        logger.log_metrics(metrics, step=step)
        logger.save()


class Metrics(Callback):
    """Means over the steps since the last record. The loss is that of this rank's shots."""

    def __init__(self, clock: Clock) -> None:
        self.clock, self._losses, self._norms = clock, RunningMean(), RunningMean()

    def on_train_start(self, trainer: Trainer, module: Any) -> None:
        self._shots, self._time = self.clock.shots, time.monotonic()

    def on_train_batch_end(
        self, trainer: Any, module: Any, outputs: Any, batch: Any, index: int
    ) -> None:
        self._losses.add(outputs["loss"])
        self._norms.add(module.gradient_norm)
        if self.clock.steps % trainer.log_every_n_steps and self.clock.progress < 1:
            return
        metrics = {
            "loss": self._losses.taken(),
            "learning_rate": module.learning_rate,
            "gradient_norm": self._norms.taken(),
            # Last, when a GPU has caught up.
            "shots_per_second": (self.clock.shots - self._shots) / (time.monotonic() - self._time),
        }
        publish(trainer, metrics, self.clock.steps)
        self.on_train_start(trainer, module)
