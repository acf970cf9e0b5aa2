"""The config of a run that an earlier release began, in today's keys."""

import warnings
from pathlib import Path

from omegaconf import DictConfig, OmegaConf

from smd.data.recordings import FILE_KEYS
from smd.training.config.keys import unknown_keys
from smd.training.config.overrides import literal
from smd.training.config.settings import leaves, resolved

# How runs behaved before they had each key. The first few differ from today's defaults.
CHANGED_DEFAULTS = {"model.tables": "lattice", "specialise.general": False, "finetune.sites": False}
_BEFORE_EACH_KEY = CHANGED_DEFAULTS | {
    **dict.fromkeys((*FILE_KEYS, "data.part_defects", "finetune.select")),
    **dict.fromkeys(("compile", "tf32", "data.count_draws"), False),
    **dict.fromkeys(("loss.errors", "sharp_start", "cuda_graphs"), False),
    "loss.partners": 0.0,
    "data.features_off": [],
    "data.boundaries": "nearest",
    "data.temperature": 1.0,
    "data.prefixes": 0,
    "data.repeats": 1,
    "device_noise.drift_lifetime": None,
    "device_noise.fit": False,
    "finetune.ensemble": [],
    "finetune.max_time": None,
    "validation.select": "loss",
    "optimizer.ema_warmup": True,
}


def upgrade(stored: DictConfig, best: Path) -> None:
    """In place. `best` is the file of the run's best weights."""
    if "compile" not in stored:
        _drop_ignored_keys(stored)
    if stored.get("loss", {}).pop("count", False):
        # Its fixed weights come from there, and only better weights may replace that file.
        stored.init, stored.validation.select = literal(str(best)), "loss"
        warnings.warn("loss.count is retired, so this run goes on with the flips.", stacklevel=3)
    missing = _BEFORE_EACH_KEY.copy()
    if "root" in stored.data:
        missing["data.fewest_rounds"] = 1
    if stored.optimizer.get("name") == "muon":
        missing["optimizer.momentum"] = 0.95
    if {"_target_", "kind"} & set(stored.model):
        del missing["model.tables"]
    for key in missing.keys() - leaves(resolved(stored)).keys():
        OmegaConf.update(stored, key, missing[key])


def _drop_ignored_keys(stored: DictConfig) -> None:
    """Releases that had no `compile` key stored any key, and ignored those that they lacked."""
    ignored = ["optimizer._target_"] * (stored.optimizer.pop("_target_", None) is not None)
    values = resolved(stored)
    ignored += unknown_keys(values)
    ignored += [key for key in ("callbacks", "loss", "tf32") if key in values]
    # Other values may be interpolated from them.
    for key, value in leaves(values).items() if ignored else ():
        if key not in ("output", "circuit", *FILE_KEYS):
            OmegaConf.update(stored, key, literal(value) if isinstance(value, str) else value)
    for key in ignored:
        section, _, name = key.rpartition(".")
        (stored[section] if section else stored).pop(name, None)
    if ignored:
        warnings.warn(f"This run goes on without {', '.join(ignored)}, as it began.", stacklevel=4)
