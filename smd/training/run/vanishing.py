"""Stops a run that can learn nothing more."""

from collections.abc import Callable
from typing import Any

from lightning import Callback, Trainer

from smd.training.clock import Clock
from smd.training.run.metrics import RunningMean

_STEPS = 25
# A network that has learned its shots has a small gradient too, but then a small loss.
_LEAST_SLOPE, _LEAST_LOSS = 1e-6, 1e-3


class VanishingGradient(Callback):
    def __init__(self, clock: Clock, cause: Callable[[], str]) -> None:
        self.clock, self.cause = clock, cause
        self._losses, self._norms, self._steps = RunningMean(), RunningMean(), 0

    def on_train_batch_end(
        self, trainer: Trainer, module: Any, outputs: Any, batch: Any, index: int
    ) -> None:
        self._losses.add(outputs["loss"])
        self._norms.add(module.gradient_norm)
        self._steps += 1
        if self._steps % _STEPS:
            return
        loss, norm = self._losses.taken(), self._norms.taken()
        # Ranks have one gradient but their own losses, and must stop together.
        if trainer.strategy.broadcast(loss > _LEAST_LOSS and norm < _LEAST_SLOPE * loss):
            raise ValueError(
                f"The gradient has vanished: in the {_STEPS} steps up to step {self.clock.steps} "
                f"its norm was {norm:.1e}, at a loss of {loss:.3g}, so training for longer would "
                f"change nothing. {self.cause()}"
            )
