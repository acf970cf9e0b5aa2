"""Checks of a run's config, before any work or file."""

import math
import re
from typing import Any

from omegaconf import DictConfig, MissingMandatoryValue, OmegaConf

from smd.extras import require
from smd.training.clock import parse_duration
from smd.training.config.keys import HEADER_ADVICE, check_keys, suggestion
from smd.training.optimizers import target_options

_LOGGER_PACKAGES = {"Wandb": "wandb", "TensorBoard": "tensorboard"}


def resolved(config: DictConfig) -> dict[str, Any]:
    values = OmegaConf.to_container(config, resolve=True, throw_on_missing=True)
    assert isinstance(values, dict)
    # A recipe cannot delete its budget's teacher, but it can make it null.
    return {str(key): one for key, one in values.items() if (key, one) != ("teacher", None)}


def check_settings(config: DictConfig) -> None:
    if OmegaConf.is_missing(config.model, "_target_"):
        raise ValueError("model=custom needs its class. Add model._target_=module.Class.")
    try:
        values = resolved(config)
    except MissingMandatoryValue as error:
        raise ValueError(f"The key '{error.full_key}' has no value. Give it one.") from None
    check_keys(values)
    if "_target_" not in values["model"] and values["model"].get("kind", "tanner") != "tanner":
        raise ValueError("model.kind can only be tanner. Choose a network with model=.")
    if "_target_" in config.optimizer:
        target_options(values["optimizer"])
    if any(len(stage) != 2 for stage in config.data.curriculum):
        raise ValueError("data.curriculum must hold pairs of [first step, most rounds].")
    if len(config.validation.get("served_rounds", (1, 1))) != 2:
        raise ValueError("validation.served_rounds must be [fewest, most].")
    for name, package in _LOGGER_PACKAGES.items():
        if name in config.logger._target_:
            require(package, extra=package)
    parse_duration(config.finetune.max_time)
    if math.isinf(parse_duration(config.trainer.max_time)) and config.trainer.max_steps is None:
        raise ValueError("Training needs an end: set trainer.max_time or trainer.max_steps.")


def explained(error: Exception) -> str:
    """Hydra's message, unless it would answer a misspelt key with the advice to add it."""
    if re.search(r"Could not override '\S+@experiment\.", str(error)):
        return HEADER_ADVICE
    found = re.match(r"Could not override '([^']+)'", str(error))
    if found and (advice := suggestion(found[1])):
        own = f" An option of a _target_ takes a plus: +{found[1]}=VALUE."
        has_target = found[1].startswith(("model.", "optimizer."))
        return f"Unknown key '{found[1]}'. {advice}{own * has_target}"
    return f"{error} Run smd train --keys for a list."


def is_within(key: str, group: str) -> bool:
    return f"{key}.".startswith(f"{group}.")


def leaves(values: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    """The values by dotted key."""
    found: dict[str, Any] = {}
    for name, value in values.items():
        key = f"{prefix}{name}"
        found |= leaves(value, f"{key}.") if isinstance(value, dict) else {key: value}
    return found
