"""Checks of a run's config, before any work or file."""

import math

from omegaconf import DictConfig, OmegaConf

from smd.data.shot_reader import FORMATS
from smd.decoders.option_checks import check_choice, check_integer, check_number
from smd.extras import require
from smd.nn.kernels.backends import BACKENDS
from smd.training.optimizers import OPTIMIZERS, SCHEDULES
from smd.training.run.clock import parse_duration

_MOST = 2**31 - 1
_INTEGERS = {
    "seed": 0,
    "threads": 1,
    "data.batch_size": 1,
    "data.batch_defects": 1,
    "data.part_defects": 1,
    "data.loop_repeats": 1,
    "data.workers": 0,
    "data.prefixes": 0,
    "data.circuits": 1,
    "data.validation_circuits": 1,
    "optimizer.warmup_steps": 0,
    "trainer.max_steps": 0,
    "validation.shots": 1,
    "validation.checks": 1,
    "validation.patience": 1,
    "finetune.epochs": 0,
    "finetune.patience": 1,
}
_NUMBERS = {
    "data.easy_share": (1e-3, 1),
    "data.masking": (0, 1),
    "data.temperature": (1, 100),
    "optimizer.momentum": (0, 1),
    "optimizer.lr": (0, math.inf),
    "optimizer.matrix_lr": (0, math.inf),
    "optimizer.weight_decay": (0, math.inf),
    "optimizer.ema_decay": (0, 1),
    "optimizer.length_cap": (0, math.inf),
    "validation.save_seconds": (0, math.inf),
    "specialise.lr_scale": (0, math.inf),
    "finetune.lr_scale": (0, math.inf),
    "finetune.held_out": (1e-3, 0.9),
}
_OPTIONAL = (
    "threads",
    "data.batch_defects",
    "data.part_defects",
    "data.loop_repeats",
    "optimizer.ema_decay",
    "optimizer.length_cap",
    "trainer.max_steps",
    "validation.patience",
    "finetune.patience",
)


def check_settings(config: DictConfig) -> None:
    absent = object()
    for key in (*_INTEGERS, *_NUMBERS):
        value = OmegaConf.select(config, key, default=absent)
        if value is absent or (value is None and key in _OPTIONAL):
            continue
        if key in _INTEGERS:
            check_integer(key, value, _INTEGERS[key], _MOST)
        else:
            check_number(key, value, *_NUMBERS[key])
    check_choice("optimizer.name", config.optimizer.name, OPTIMIZERS)
    check_choice("optimizer.schedule", config.optimizer.schedule, SCHEDULES)
    check_choice("shots_format", config.get("shots_format", "b8"), FORMATS)
    check_choice("backend", config.backend, ("auto", *BACKENDS))
    if "Wandb" in config.logger._target_:
        require("wandb", extra="wandb")
    if "finetune" in config:
        parse_duration(config.finetune.max_time)
    if math.isinf(parse_duration(config.trainer.max_time)) and config.trainer.max_steps is None:
        raise ValueError("Training needs an end: set trainer.max_time or trainer.max_steps.")
