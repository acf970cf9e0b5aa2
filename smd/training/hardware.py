"""A Lightning trainer for the devices and the cluster at hand."""

import logging
import os
import signal
import sys
from typing import Any

import torch
from lightning import Callback, Trainer
from lightning.pytorch.plugins.environments import LightningEnvironment, SLURMEnvironment
from lightning.pytorch.utilities import rank_zero_only
from lightning.pytorch.utilities.exceptions import MisconfigurationException

_PRECISIONS = ("32-true", "bf16-mixed")


def is_first_rank() -> bool:
    return rank_zero_only.rank == 0  # type: ignore[attr-defined]


def make_trainer(options: dict[str, Any], *, plugins: list[Any], **fixed: Any) -> Trainer:
    """`options` are the config's trainer keys, less those that the clock reads."""
    if options["precision"] not in (*_PRECISIONS, 32):
        raise ValueError(
            f"trainer.precision must be {' or '.join(_PRECISIONS)}, not {options['precision']!r}."
        )
    if options["accelerator"] == "auto":
        # Lightning would also take Apple's GPUs, which lack the float64 of the pairing sums.
        options = options | {"accelerator": "cuda" if torch.cuda.is_available() else "cpu"}
    if os.environ.get("SLURM_NTASKS") == "1":
        # Or Lightning would use one device, however many the job's only task was given.
        plugins = [*plugins, LightningEnvironment()]
    elif "LOCAL_RANK" not in os.environ and SLURMEnvironment.detect():
        # Lightning's requeueing keeps a state of its own, outside the run's folder.
        plugins = [*plugins, SLURMEnvironment(auto_requeue=False)]
    for name in ("lightning.pytorch", "lightning.fabric"):
        logging.getLogger(name).setLevel(logging.WARNING)
    try:
        return Trainer(**options, plugins=plugins, **fixed)
    except (MisconfigurationException, TypeError) as error:
        raise ValueError(f"The trainer settings do not work here: {error}") from error


class Ranks(Callback):
    """Says what training runs on, and keeps Lightning from stalling the GPUs at every step."""

    def __init__(self) -> None:
        self._on_sigterm = signal.getsignal(signal.SIGTERM)

    def on_train_start(self, trainer: Trainer, module: Any) -> None:
        if trainer.is_global_zero:
            kernels = module.network.kernels(module.device).name
            place = f"{trainer.world_size} × {module.device.type}, {trainer.precision}"
            print(f"Kernels: {kernels}, on {place}", file=sys.stderr)
        if trainer.world_size > 1:
            # To stop in unison, Lightning broadcasts a flag and reads it back before each step.
            # Our files are written atomically, so a rank may simply die.
            vars(trainer.fit_loop.epoch_loop)["_broadcast_sigterm_tensor"] = lambda: None
            signal.signal(signal.SIGTERM, self._on_sigterm)
