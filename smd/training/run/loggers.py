"""The logger and the user's callbacks of one stage of a run."""

import secrets
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from hydra.errors import InstantiationException
from hydra.utils import instantiate
from lightning import Callback
from lightning.pytorch.loggers import Logger
from omegaconf import DictConfig

from smd.data.files import atomic_path
from smd.importing import look_here_for
from smd.training.config.settings import resolved
from smd.training.run.hardware import is_first_rank

WANDB_ID_FILE = "wandb_id.txt"


@contextmanager
def stage_logger(config: DictConfig, folder: Path) -> Iterator[Logger]:
    """With wandb, each folder is one run, however often it resumes."""
    options = resolved(config.logger)
    # Lightning logs into whichever wandb run is open. One that the caller opened stays open.
    own_run = "Wandb" in options["_target_"] and is_first_rank() and _open_run() is None
    if own_run and not (options.get("id") or options.get("version")):
        options["id"] = _wandb_id(folder)
    logger = _made("logger", options, _partial_=True)(save_dir=str(folder))
    exit_code = 1
    try:
        logger.log_hyperparams(resolved(config))
        yield logger
        exit_code = 0
    finally:
        if own_run and _open_run() is not None:
            logger.experiment.finish(exit_code=exit_code)


def own_callbacks(config: DictConfig) -> list[Callback]:
    """Those of the `callbacks` group. A null entry switches one off."""
    entries = resolved(config).get("callbacks") or {}
    made = {name: _made(f"callbacks.{name}", one) for name, one in entries.items() if one}
    for name, callback in made.items():
        if not isinstance(callback, Callback):
            raise ValueError(f"callbacks.{name}._target_ must be a lightning.Callback.")
    return list(made.values())


def _made(key: str, options: Any, **how: Any) -> Any:
    if not isinstance(options, dict) or "_target_" not in options:
        raise ValueError(f"{key} needs a class, as in +callbacks.NAME._target_=module.Class.")
    look_here_for(str(options["_target_"]))
    try:
        return instantiate(options, _convert_="all", **how)
    except InstantiationException as error:
        raise ValueError(f"Cannot make {key}: {error.__cause__ or error}") from error


def _open_run() -> object:
    return getattr(sys.modules.get("wandb"), "run", None)


def _wandb_id(folder: Path) -> str:
    path = folder / WANDB_ID_FILE
    if not path.exists():
        with atomic_path(path) as scratch:
            scratch.write_text(secrets.token_hex(8) + "\n", encoding="utf-8")
    return path.read_text(encoding="utf-8").strip()
