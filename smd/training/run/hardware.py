"""A Lightning trainer for the devices and the cluster at hand."""

import logging
import os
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


def check_precision(precision: object) -> None:
    if precision not in (*_PRECISIONS, 32):
        raise ValueError(
            f"trainer.precision must be {' or '.join(_PRECISIONS)}, not {precision!r}."
        )


def device_type(accelerator: str) -> str:
    if accelerator == "auto":
        # Lightning would also take Apple's GPUs, which lack the float64 of the pairing sums.
        return "cuda" if torch.cuda.is_available() else "cpu"
    return "cuda" if accelerator == "gpu" else accelerator


def make_trainer(options: dict[str, Any], *, plugins: list[Any], **fixed: Any) -> Trainer:
    """`options` are the config's trainer keys, less those that the clock reads."""
    check_precision(options["precision"])
    options = options | {"accelerator": device_type(options["accelerator"])}
    if _is_one_device(options):
        # It trains alone, whatever tasks the job has, and whichever of them this is.
        plugins = [*plugins, LightningEnvironment()]
        rank_zero_only.rank = 0  # type: ignore[attr-defined]
    elif os.environ.get("SLURM_NTASKS") == "1":
        # Or Lightning would use one device, however many the job's only task was given.
        plugins = [*plugins, LightningEnvironment()]
    elif "LOCAL_RANK" not in os.environ and SLURMEnvironment.detect():
        if "SLURM_NTASKS_PER_NODE" not in os.environ:
            raise ValueError(
                "Several devices under Slurm need a task each. Start smd with "
                "srun --ntasks-per-node N and trainer.devices=N, or in a job with --ntasks=1."
            )
        # Lightning's requeueing keeps a state of its own, outside the run's folder.
        plugins = [*plugins, SLURMEnvironment(auto_requeue=False)]
    for name in ("lightning.pytorch", "lightning.fabric"):
        logging.getLogger(name).setLevel(logging.WARNING)
    try:
        return Trainer(**options, plugins=plugins, **fixed)
    except (MisconfigurationException, TypeError) as error:
        raise ValueError(f"The trainer settings do not work here: {error}") from error


def _is_one_device(options: dict[str, Any]) -> bool:
    devices = options.get("devices", "auto")
    if devices in ("auto", -1):
        devices = torch.cuda.device_count() if options["accelerator"] == "cuda" else 1
    count = len(devices) if isinstance(devices, list) else devices
    return str(count) == "1" and options.get("num_nodes", 1) == 1


class Banner(Callback):
    """Says what training runs on."""

    def on_train_start(self, trainer: Trainer, module: Any) -> None:
        if trainer.is_global_zero:
            kernels = module.network.kernels(module.device).name
            place = f"{trainer.world_size} × {module.device.type}, {trainer.precision}"
            print(f"Kernels: {kernels}, on {place}", file=sys.stderr)
