"""Validates, keeps the best weights, saves the state, and shows progress."""

import math
import sys
import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from lightning import Callback, Trainer
from omegaconf import DictConfig
from tqdm import tqdm

from smd.model.checkpoint import VALIDATION_ERRORS, Checkpoint
from smd.training.clock import Clock
from smd.training.courses.base import Validation
from smd.training.module import DecoderModule
from smd.training.run.metrics import RunningMean, publish
from smd.training.run.state import STATE_FILE

BEST_FILE = "best.safetensors"
VALIDATION_RESULT = "validation_result"  # in a checkpoint's recipe
_CLEAR_GAIN = 2.0  # in standard deviations
_ROUNDING = 1e-12  # of an error rate that was summed in parts
_STATE = (
    *("best_loss", "best_error", "first_losses", "first_error"),
    *("checks_since_best", "next_check"),
)
_BAR = "{desc} {percentage:3.0f}%|{bar:12}| {elapsed}{postfix}"


class Supervisor(Callback):
    """Acts on the clock alone, which every rank shares, so that ranks never disagree."""

    def __init__(
        self,
        *,
        folder: Path,
        start: Checkpoint,
        clock: Clock,
        validation: Validation,
        settings: DictConfig,
        title: str,
        listeners: Sequence[Callback] = (),
    ) -> None:
        self.folder, self.start, self.clock, self.validation = folder, start, clock, validation
        self.settings, self.title, self.listeners = settings, title, listeners
        self.best_loss, self.checks_since_best, self.next_check = math.inf, 0, 0.0
        self.first_error = self.best_error = math.nan
        self.first_losses: list[float] = []  # by group of validation shots
        self._saved_at, self._status = 0.0, ""
        self._losses = RunningMean()

    @property
    def out_of_patience(self) -> bool:
        patience = self.settings.patience
        return patience is not None and self.checks_since_best >= patience

    def on_train_start(self, trainer: Trainer, module: Any) -> None:
        self._bar = tqdm(
            total=1.0,
            initial=self.clock.progress,
            desc=self.title,
            bar_format=_BAR,
            # In a log file, a line now and then is enough.
            mininterval=0.5 if sys.stderr.isatty() or "ipykernel" in sys.modules else 30,
            disable=not trainer.is_global_zero,
        )
        self._saved_at = self.clock.seconds
        if self.clock.steps == 0:
            self._check(trainer, module)
        # A resumed run may have a longer budget now.
        self.next_check = min(self.next_check, self._following_check())

    def on_train_batch_end(
        self, trainer: Trainer, module: Any, outputs: Any, batch: Any, index: int
    ) -> None:
        self._losses.add(outputs["loss"])
        due = self.clock.progress >= self.next_check
        if due:
            self._check(trainer, module)
        if due or self.clock.seconds - self._saved_at >= self.settings.save_seconds:
            self._require_finite(module)
            trainer.save_checkpoint(self.folder / STATE_FILE, weights_only=False)
            self._saved_at = self.clock.seconds
        self._bar.set_postfix_str(f"{self.clock.shots:,} shots{self._status}", refresh=False)
        self._bar.update(self.clock.progress - self._bar.n)

    def warn_if_beaten(self) -> None:
        if self.validation.guards_start and math.isclose(self.best_loss, sum(self.first_losses)):
            print(
                "The validation shots did not clearly prefer any new weights, so the result has "
                "those that the run began with.",
                file=sys.stderr,
            )
            return
        rivals = {
            "osd": self.validation.baseline_errors.get("osd", math.nan),
            "correlated matching": self.validation.baseline_errors.get("correlated", math.nan),
            "Tesseract": self.validation.baseline_errors.get("tesseract", math.nan),
            "the weights that it started from": self.first_error,
        }
        for rival, error in rivals.items():
            if self.best_error > error + _ROUNDING:
                warnings.warn(
                    f"The result fails on {self.best_error:.3%} of the validation shots, and "
                    f"{rival} on {error:.3%}. Train for longer, or use that.",
                    stacklevel=1,
                )

    def on_exception(self, trainer: Trainer, module: Any, exception: BaseException) -> None:
        self.teardown(trainer, module, "fit")  # Or the message would follow on the bar's line.

    def teardown(self, trainer: Trainer, module: Any, stage: str) -> None:
        if bar := vars(self).pop("_bar", None):
            bar.close()

    def _check(self, trainer: Trainer, module: DecoderModule) -> None:
        self._require_finite(module)
        network, ranks = module.published, (trainer.global_rank, trainer.world_size)
        plan, was_training = module.memory_plan, network.training
        sums = self.validation.sums(network.eval(), module.device, plan, *ranks)
        network.train(was_training)
        sums = trainer.strategy.reduce(sums, reduce_op="sum").cpu()
        loss, error = sums.sum(dim=0).tolist()
        error = min(error, 1.0)  # Weights make it an estimate.
        losses = sums[:, 0].tolist()
        improved = self._is_best(loss, error) and self._may_replace_start(losses, error)
        self.checks_since_best = 0 if improved else self.checks_since_best + 1
        self.next_check = self._following_check()
        if improved:
            self.best_loss, self.best_error = loss, error
        if self.clock.steps == 0:
            self.first_error, self.first_losses = error, losses
        if self.out_of_patience:
            trainer.should_stop = True
        if trainer.is_global_zero:
            if improved:
                self._checkpoint(module, error).save(self.folder / BEST_FILE)
            if self.settings.keep_all and self.clock.steps:
                name = f"step_{self.clock.steps}.safetensors"
                self._checkpoint(module, error).save(self.folder / name)
        self._report(trainer, loss, error)
        # Lightning has no validation loop here, and callbacks such as EarlyStopping wait for one.
        for callback in self.listeners:
            callback.on_validation_end(trainer, module)

    def _is_best(self, loss: float, error: float) -> bool:
        select = self.settings.select
        if select == "last" or math.isinf(self.best_loss):
            return math.isfinite(loss)
        if select == "error":
            return (error, loss) < (self.best_error, self.best_loss)
        return loss < self.best_loss

    def _may_replace_start(self, losses: list[float], error: float) -> bool:
        """A paired test: by chance alone, each group's gain is as likely to have either sign."""
        if not self.validation.guards_start or not self.first_losses:
            return True
        gains = [first - now for first, now in zip(self.first_losses, losses, strict=True)]
        no_worse = error <= self.first_error + _ROUNDING
        return no_worse and sum(gains) > _CLEAR_GAIN * math.hypot(*gains)

    def _following_check(self) -> float:
        checks = self.settings.checks
        return min(1.0, (math.floor(self.clock.progress * checks + 1e-9) + 1) / checks)

    def _report(self, trainer: Trainer, loss: float, error: float) -> None:
        errors = {"validation": error, **self.validation.baseline_errors}
        self._status = ", error: " + ", ".join(f"{name} {x:.3%}" for name, x in errors.items())
        metrics = {
            "seconds": self.clock.seconds,
            "shots": self.clock.shots,
            "training_loss": self._losses.taken(),
            "validation_loss": loss,
            **{f"{name}_error": value for name, value in errors.items()},
        }
        publish(trainer, metrics, self.clock.steps)

    def _checkpoint(self, module: DecoderModule, error: float) -> Checkpoint:
        before = self.start.provenance
        *earlier, recipe = before.recipes
        errors = {"network": error, **self.validation.baseline_errors}
        recipe = recipe | {
            VALIDATION_RESULT: {"shots": self.validation.num_shots, "errors": errors}
        }
        if (searched := self.validation.baseline_errors.get("tesseract")) is not None:
            recipe = recipe | {VALIDATION_ERRORS: {"network": error, "tesseract": searched}}
        provenance = replace(
            before,
            recipes=(*earlier, recipe),
            shots_seen=before.shots_seen + self.clock.shots,
            core_hours=before.core_hours + self.clock.core_seconds / 3600,
        )
        return replace(self.start, provenance=provenance, weights=module.published.weights())

    def _require_finite(self, module: DecoderModule) -> None:
        if not module.is_finite():
            raise ValueError(
                f"The loss is no longer finite at step {self.clock.steps}. The files in "
                f"{self.folder} hold the last good weights. Train again with a lower optimizer.lr."
            )

    def state_dict(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in _STATE}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
