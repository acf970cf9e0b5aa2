"""The logger of one stage of a run."""

import secrets
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from hydra.utils import instantiate
from lightning.pytorch.loggers import Logger
from omegaconf import DictConfig

from smd.data.files import atomic_path
from smd.training.run.hardware import is_first_rank
from smd.training.run.run_folder import resolved

WANDB_ID_FILE = "wandb_id.txt"


@contextmanager
def stage_logger(config: DictConfig, folder: Path) -> Iterator[Logger]:
    """With wandb, each folder is one run, however often it resumes."""
    options = resolved(config.logger)
    # Lightning logs into whichever wandb run is open. One that the caller opened stays open.
    own_run = "Wandb" in options["_target_"] and is_first_rank() and _open_run() is None
    if own_run and not (options.get("id") or options.get("version")):
        options["id"] = _wandb_id(folder)
    logger = instantiate(options, _partial_=True)(save_dir=str(folder))
    exit_code = 1
    try:
        logger.log_hyperparams(resolved(config))
        yield logger
        exit_code = 0
    finally:
        if own_run and _open_run() is not None:
            logger.experiment.finish(exit_code=exit_code)


def _open_run() -> object:
    return getattr(sys.modules.get("wandb"), "run", None)


def _wandb_id(folder: Path) -> str:
    path = folder / WANDB_ID_FILE
    if not path.exists():
        with atomic_path(path) as scratch:
            scratch.write_text(secrets.token_hex(8) + "\n", encoding="utf-8")
    return path.read_text(encoding="utf-8").strip()
