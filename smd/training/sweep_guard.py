"""Refuses a sweep before Hydra writes into the folder of an earlier one."""

from pathlib import Path
from typing import Any, ClassVar

from hydra.experimental.callback import Callback
from omegaconf import DictConfig, OmegaConf

SWEEP_FILE = "multirun.yaml"
_PLACE_KEYS = ("output", "resume")


class SweepRefused(BaseException):
    """Not an Exception, since Hydra turns those into warnings and goes on."""


class SweepGuard(Callback):
    # Of the sweep that it last let through. Hydra calls nothing at the end of one that failed.
    folder: ClassVar[Path | None] = None

    def on_multirun_start(self, config: DictConfig, **_: Any) -> None:
        self._check(config)
        SweepGuard.folder = Path(str(config.hydra.sweep.dir))

    def _check(self, config: DictConfig) -> None:
        folder = Path(str(config.hydra.sweep.dir))
        record = folder / SWEEP_FILE
        if folder.is_file():
            raise SweepRefused(f"{folder} is a file. Give output= a new folder.")
        # The record alone is what a mistyped sweep leaves behind.
        if all(path == record or path.is_dir() for path in folder.rglob("*")):
            return
        if not (config.resume and record.exists()):
            raise SweepRefused(
                f"{folder} is not empty, and a sweep is never overwritten. "
                "Give output= a new folder, or repeat the sweep in it with resume=true."
            )
        try:
            before = _overrides(OmegaConf.load(record))
        except Exception as error:
            raise SweepRefused(f"{record} is damaged. Resume its runs one by one.") from error
        if before != _overrides(config):
            raise SweepRefused(
                f"The sweep in {folder} had other overrides: {' '.join(before)}. "
                "Repeat those, or resume its runs one by one."
            )


def _overrides(config: Any) -> list[str]:
    """In order, since that numbers the runs."""
    words = map(str, OmegaConf.to_container(config.hydra.overrides.task) or [])
    return [word for word in words if word.partition("=")[0] not in _PLACE_KEYS]
