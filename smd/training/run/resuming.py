"""The config of a resumed run: the stored one, with the few changes that are safe."""

import os
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import torch
from omegaconf import DictConfig, OmegaConf

from smd.networks.custom.module import BUILT_IN
from smd.training.config.files import readable_yaml
from smd.training.config.overrides import literal
from smd.training.config.settings import is_within, leaves, resolved
from smd.training.config.stored import CHANGED_DEFAULTS, upgrade
from smd.training.courses.choice import Models, choose_model
from smd.training.data.sources import own_models
from smd.training.run.run_folder import CONFIG_FILE, PRETRAINING_FOLDER, check_unused
from smd.training.run.state import STATE_FILE
from smd.training.run.supervisor import BEST_FILE

_BATCH_KEYS = ("data.batch_size", "data.batch_defects", "data.batch_nodes")
# A resumed run may change these and nothing else.
_FREE_KEYS = (
    *("output", "resume", "trainer", "logger", "callbacks", "threads", "backend"),
    *("compile", "cuda_graphs", "tf32"),
    *("data.part_defects", "data.workers", "data.first_workers", *_BATCH_KEYS),
)
_LIGHTNINGS = {
    "loggers": ("CSVLogger", "WandbLogger", "TensorBoardLogger"),
    "callbacks": ("EarlyStopping", "LearningRateMonitor", "ModelSummary"),
}
_KNOWN_TARGETS = {
    *(f"lightning.pytorch.{room}.{name}" for room, names in _LIGHTNINGS.items() for name in names),
    *(f"torch.optim.{name}" for name, one in vars(torch.optim).items() if isinstance(one, type)),
    *BUILT_IN,
}


def effective_config(
    config: DictConfig, overridden: list[str], models: Models | None = None
) -> DictConfig:
    """The config to run. A resumed run takes its stored one, with the free keys as overridden.

    `models` gives the run's error models, if their files are yet to be written.
    """
    folder = Path(str(config.output))
    if int(os.environ.get("SLURM_RESTART_COUNT", 0)):  # Preempted, or out of time.
        config.resume, overridden = True, [*overridden, "resume"]
    stored = _stored(folder) if config.resume else None
    models = models or partial(own_models, config)
    # A stored run goes on with the network that it began with, whatever would be chosen now.
    choose_model(config, overridden, list if stored and "kind" not in stored.model else models)
    if not config.resume:
        return config
    if stored is None:
        check_unused(config)
        warnings.warn(
            f"{folder} holds no run to resume, so a new one starts: {_summary(config)}.",
            stacklevel=2,
        )
        return config
    stored.output = literal(str(config.output))  # It may have moved, with the models in it.
    upgrade(stored, _best_so_far(folder))
    free, before = list(filter(_is_free, overridden)), leaves(resolved(stored))
    _check_the_same(before, config, [key for key in overridden if not _is_free(key)], folder)
    for key in free:
        value = OmegaConf.select(config, key)
        value = literal(value) if isinstance(value, str) else value
        OmegaConf.update(stored, key, value, merge=False, force_add=True)
    if stored.data.workers != before["data.workers"] and "first_workers" not in stored.data:
        stored.data.first_workers = before["data.workers"]
    real = any(before.get(key) is not None for key in ("data.root", "shots", "measurements"))
    fine_tuning = real and before.get("finetune.epochs") and (folder / STATE_FILE).exists()
    if fine_tuning and any(OmegaConf.select(stored, key) != before.get(key) for key in _BATCH_KEYS):
        raise ValueError(
            f"The run in {folder} is fine-tuning, and counts its epochs in batches, so their size "
            "must stay. To use less memory, set data.part_defects."
        )
    named = {*_code(resolved(config)).values(), *_KNOWN_TARGETS}
    for key, name in _code(resolved(stored)).items():
        if name not in named:
            raise ValueError(
                f"{folder / CONFIG_FILE} would run the code {name}, and a file never chooses code "
                f"to run. If you trust it, name it again: {_naming(key, name)}."
            )
    return stored


def _best_so_far(folder: Path) -> Path:
    return (
        folder / BEST_FILE
        if (folder / BEST_FILE).exists()
        else folder / PRETRAINING_FOLDER / BEST_FILE
    )


def _stored(folder: Path) -> DictConfig | None:
    if not (folder / CONFIG_FILE).exists():
        return None
    with readable_yaml():
        stored = OmegaConf.load(folder / CONFIG_FILE)
    assert isinstance(stored, DictConfig)
    return stored


def _check_the_same(
    before: dict[str, Any], config: DictConfig, overridden: list[str], folder: Path
) -> None:
    if not overridden:
        return
    wanted = leaves(resolved(config))
    # A key that may be newer than the stored run counts only where the command names it.
    keys = [key for key, one in before.items() if (key, one) not in CHANGED_DEFAULTS.items()]
    keys += [key for key in wanted if any(is_within(key, one) for one in overridden)]
    classes = [key for key in overridden if key in _code(resolved(config))]
    if classes and all(any(is_within(one, key) for one in classes) for key in overridden):
        keys = classes  # The command only names the run's classes again.
    for key in keys:
        if not _is_free(key) and wanted.get(key) != before.get(key):
            raise ValueError(
                f"The run in {folder} has other settings for '{key}'. Resume with output= "
                "and resume=true alone, or start a new run with init= its best.safetensors."
            )


def _is_free(key: str) -> bool:
    return any(is_within(key, group) for group in _FREE_KEYS)


def _summary(config: DictConfig) -> str:
    data = ["distance", "basis", "data.noise", "data.root", "data.patch"]
    keys = ["circuit"] if config.circuit is not None else data
    keys += ["model.width", "model.layers", "trainer.max_time", "trainer.max_steps"]
    values = {key: OmegaConf.select(config, key) for key in keys}
    return " ".join(f"{key}={value}" for key, value in values.items() if value is not None)


def _code(value: Any, key: str = "") -> dict[str, str]:
    """The classes and functions that a config would import, by key."""
    if isinstance(value, dict | list):
        items = value.items() if isinstance(value, dict) else enumerate(value)
        parts = (_code(inner, f"{key}.{name}".lstrip(".")) for name, inner in items)
        return {key: name for part in parts for key, name in part.items()}
    is_class = key.endswith("_target_") or is_within(key, "teacher.options.model")
    is_class |= key == "teacher.decoder" and ":" in str(value)
    return {key: str(value)} if is_class and value is not None else {}


def _naming(key: str, name: str) -> str:
    if key == "model._target_":
        return f"model=custom {key}={name}"
    if key == "optimizer._target_":
        return f"+{key}={name}"
    instead = ", or logger=csv in their place" * key.startswith("logger.")
    return f"add the overrides that set {key}{instead}"
