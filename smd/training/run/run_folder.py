"""A run's folder and its stored config. A run is never overwritten."""

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from omegaconf import DictConfig, OmegaConf

from smd.data.files import atomic_path, locked, remove_partial_files
from smd.training.config.overrides import literal
from smd.training.data.model_copies import is_model_copy
from smd.training.run.state import STATE_FILE

CONFIG_FILE = "config.yaml"
_BATCH_KEYS = ("data.batch_size", "data.batch_defects")
# A resumed run may change these and nothing else.
_FREE_KEYS = (
    *("output", "resume", "trainer", "logger", "threads", "backend"),
    *("data.part_defects", "data.workers", "data.first_workers", *_BATCH_KEYS),
)
_KNOWN_TARGETS = {f"lightning.pytorch.loggers.{name}" for name in ("CSVLogger", "WandbLogger")}


def resolved(config: DictConfig) -> dict[str, Any]:
    values = OmegaConf.to_container(config, resolve=True, throw_on_missing=True)
    assert isinstance(values, dict)
    return {str(key): value for key, value in values.items()}


def effective_config(config: DictConfig, overridden: list[str]) -> DictConfig:
    """The config to run. A resumed run takes its stored one, with the free keys as overridden."""
    folder = Path(str(config.output))
    if int(os.environ.get("SLURM_RESTART_COUNT", 0)):  # Preempted, or out of time.
        config.resume, overridden = True, [*overridden, "resume"]
    if not config.resume:
        return config
    if not (folder / CONFIG_FILE).exists():
        check_unused(config)
        warnings.warn(
            f"{folder} holds no run to resume, so a new one starts: {_summary(config)}.",
            stacklevel=2,
        )
        return config
    stored = OmegaConf.load(folder / CONFIG_FILE)
    assert isinstance(stored, DictConfig)
    stored.output = literal(str(config.output))  # It may have moved, with the models in it.
    free, before = list(filter(_is_free, overridden)), _leaves(resolved(stored))
    if len(free) < len(overridden):
        wanted = _leaves(resolved(config))
        # A key that is newer than the stored run counts only where the command names it.
        named = [key for key in wanted if any(_is_within(key, one) for one in overridden)]
        for key in (*before, *named):
            if not _is_free(key) and wanted.get(key) != before.get(key):
                raise ValueError(
                    f"The run in {folder} has other settings for '{key}'. Resume with output= "
                    "and resume=true alone, or start a new run with init= its best.safetensors."
                )
    for key in free:
        value = OmegaConf.select(config, key)
        value = literal(value) if isinstance(value, str) else value
        OmegaConf.update(stored, key, value, merge=False, force_add=True)
    if stored.data.workers != before["data.workers"] and "first_workers" not in stored.data:
        stored.data.first_workers = before["data.workers"]
    real = any(before.get(key) is not None for key in ("data.root", "shots", "measurements"))
    fine_tuning = real and before.get("finetune.epochs") and (folder / STATE_FILE).exists()
    if fine_tuning and any(OmegaConf.select(stored, key) != before[key] for key in _BATCH_KEYS):
        raise ValueError(
            f"The run in {folder} is fine-tuning, and counts its epochs in batches, so their size "
            "must stay. To use less memory, set data.part_defects."
        )
    if foreign := _targets(resolved(stored)) - _targets(resolved(config)) - _KNOWN_TARGETS:
        raise ValueError(
            f"{folder / CONFIG_FILE} would run the code {min(foreign)}. "
            "Add logger=csv, or the overrides that chose that logger."
        )
    return stored


def _is_within(key: str, group: str) -> bool:
    return f"{key}.".startswith(f"{group}.")


def _is_free(key: str) -> bool:
    return any(_is_within(key, group) for group in _FREE_KEYS)


def _leaves(values: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    """The values by dotted key."""
    leaves: dict[str, Any] = {}
    for name, value in values.items():
        key = f"{prefix}{name}"
        leaves |= _leaves(value, f"{key}.") if isinstance(value, dict) else {key: value}
    return leaves


def _summary(config: DictConfig) -> str:
    data = ["distance", "basis", "data.noise", "data.root", "data.patch"]
    keys = ["circuit"] if config.circuit is not None else data
    keys += ["model.width", "model.layers", "trainer.max_time", "trainer.max_steps"]
    values = {key: OmegaConf.select(config, key) for key in keys}
    return " ".join(f"{key}={value}" for key, value in values.items() if value is not None)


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
    names = (path.name for path in folder.glob("*"))
    if not resuming and any(not (name.startswith(".") or is_model_copy(name)) for name in names):
        raise ValueError(
            f"{folder} is not empty, and a run is never overwritten. "
            "Give output= a new folder, or add resume=true to go on with a run in it."
        )


@contextmanager
def claimed(config: DictConfig) -> Iterator[None]:
    """Lock the folder and store the config at once, so that a run killed early can resume.

    A run that fails before it writes anything else, as with a wrong setting, leaves no trace.
    """
    check_unused(config)
    folder = Path(str(config.output))
    busy = f"Another run is training in {folder}. Wait for it, or give output= a new folder."
    with _made(folder), locked(folder / ".lock", busy):
        check_unused(config)  # Again, since another run may have come and gone.
        remove_partial_files(folder)
        with _stored_config(folder, OmegaConf.to_yaml(config)):
            yield


@contextmanager
def holding(config: DictConfig, files: dict[str, bytes]) -> Iterator[None]:
    """Put copies of a run's models and shots in its folder, by name. They go if no run starts."""
    check_unused(config)
    folder = Path(str(config.output))
    with _made(folder):
        new = [folder / name for name in files if not (folder / name).exists()]
        try:
            for path in new:
                with atomic_path(path) as scratch:
                    scratch.write_bytes(files[path.name])
            yield
        except Exception:
            if not (folder / CONFIG_FILE).exists():
                for path in new:
                    path.unlink(missing_ok=True)
            raise


@contextmanager
def _made(folder: Path) -> Iterator[None]:
    made = [path for path in (folder, *folder.parents) if not path.exists()]
    folder.mkdir(parents=True, exist_ok=True)
    try:
        yield
    except Exception:
        with suppress(OSError):  # Only empty folders go.
            for path in made:
                path.rmdir()
        raise


@contextmanager
def _stored_config(folder: Path, text: str) -> Iterator[None]:
    path, files = folder / CONFIG_FILE, _written(folder)
    earlier = path.read_text(encoding="utf-8") if path.exists() else None
    _write(path, text)
    try:
        yield
    except Exception:
        if _written(folder) == files:
            if earlier is None:
                path.unlink()
            else:
                _write(path, earlier)
        raise


def _written(folder: Path) -> dict[Path, int]:
    others = (path for path in folder.rglob("[!.]*") if path.name != CONFIG_FILE)
    return {path: path.lstat().st_mtime_ns for path in others}


def _write(path: Path, text: str) -> None:
    with atomic_path(path) as scratch:
        scratch.write_text(text, encoding="utf-8")
