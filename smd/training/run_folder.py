"""A run's folder and its stored config. A run is never overwritten."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from omegaconf import DictConfig, OmegaConf

from smd.data.files import atomic_path, locked, remove_partial_files

CONFIG_FILE = "config.yaml"
# A resumed run may change these and nothing else.
_FREE_KEYS = ("output", "resume", "trainer", "logger", "threads", "backend")
_KNOWN_TARGETS = {f"lightning.pytorch.loggers.{name}" for name in ("CSVLogger", "WandbLogger")}


def resolved(config: DictConfig) -> dict[str, Any]:
    values = OmegaConf.to_container(config, resolve=True, throw_on_missing=True)
    assert isinstance(values, dict)
    return {str(key): value for key, value in values.items()}


def effective_config(config: DictConfig, overridden: list[str]) -> DictConfig:
    """The config to run. A resumed run takes its stored one, with the free keys as overridden."""
    folder = Path(str(config.output))
    if not (config.resume and (folder / CONFIG_FILE).exists()):
        return config
    stored = OmegaConf.load(folder / CONFIG_FILE)
    assert isinstance(stored, DictConfig)
    free = [key for key in overridden if key.split(".")[0] in _FREE_KEYS]
    if len(free) < len(overridden):
        wanted, before = resolved(config), resolved(stored)
        if changed := [
            key for key in before if key not in _FREE_KEYS and wanted[key] != before[key]
        ]:
            raise ValueError(
                f"The run in {folder} has other settings for '{changed[0]}'. Resume with output= "
                "and resume=true alone, or start a new run with init= its best.safetensors."
            )
    for key in free:
        value = OmegaConf.select(config, key)
        value = value.replace("${", "\\${") if isinstance(value, str) else value  # Text stays text.
        OmegaConf.update(stored, key, value, merge=False, force_add=True)
    if foreign := _targets(resolved(stored)) - _targets(resolved(config)) - _KNOWN_TARGETS:
        raise ValueError(
            f"{folder / CONFIG_FILE} would run the code {min(foreign)}. "
            "Add logger=csv, or the overrides that chose that logger."
        )
    return stored


def _targets(value: Any) -> set[str]:
    """The classes and functions that Hydra would call for a config."""
    if isinstance(value, dict):
        own = {str(value["_target_"])} if "_target_" in value else set()
        return own | _targets(list(value.values()))
    return set().union(*map(_targets, value)) if isinstance(value, list) else set()


def check_unused(config: DictConfig) -> None:
    folder = Path(str(config.output))
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"{folder} is a file. Give output= a new folder.")
    resuming = config.resume and (folder / CONFIG_FILE).exists()
    if not resuming and any(not path.name.startswith(".") for path in folder.glob("*")):
        raise ValueError(
            f"{folder} is not empty, and a run is never overwritten. "
            "Give output= a new folder, or add resume=true to go on with a run in it."
        )


@contextmanager
def claimed(config: DictConfig) -> Iterator[None]:
    folder = Path(str(config.output))
    folder.mkdir(parents=True, exist_ok=True)
    busy = f"Another run is training in {folder}. Wait for it, or give output= a new folder."
    with locked(folder / ".lock", busy):
        check_unused(config)  # Again, since another run may have come and gone.
        remove_partial_files(folder)
        with atomic_path(folder / CONFIG_FILE) as scratch:
            scratch.write_text(OmegaConf.to_yaml(config), encoding="utf-8")
        yield
