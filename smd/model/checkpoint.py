"""The checkpoint format: one safetensors file that describes itself."""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import Any, Generic, TypeVar

import numpy as np
import safetensors
import safetensors.numpy

from smd.data.files import StrPath, atomic_path
from smd.model.lattice.layout import Layout
from smd.model.lattice.tables import Tables
from smd.model.sites import Places
from smd.networks.custom.config import CustomConfig
from smd.networks.mamba.config import MambaConfig
from smd.networks.pairs.config import PairsConfig
from smd.networks.tanner.config import TannerConfig

FORMAT_VERSION = 5
CONFIGS: dict[str, Any] = {
    config.kind: config for config in (MambaConfig, PairsConfig, TannerConfig, CustomConfig)
}
VALIDATION_ERRORS = "validation_errors"  # in a recipe, where Tesseract was the baseline
_TABLE_PREFIX = "tables."
# libsmd reads a Tanner network in float32, and a user's own weights may be of any type.
_HALVED_KINDS = (MambaConfig.kind, PairsConfig.kind)
_Config = TypeVar("_Config", bound=Any)


@dataclass(frozen=True, kw_only=True)
class Provenance:
    """What a network was trained on."""

    data: str
    rounds: tuple[int, int]
    firing_rates: tuple[float, float]  # the least and greatest mean chance that a detector fires
    site_rates: tuple[float, ...] = ()  # each lattice site's, in the middle of that range
    corner: tuple[float, ...] = ()  # where on a device its patch lies; empty for a simulation
    sites: Places = ()  # those for which a general network has weights
    shots_seen: int = 0
    core_hours: float = 0.0
    seen_shots: tuple[tuple[str, str], ...] = ()  # (device experiment's fingerprint, split)
    recipes: tuple[dict[str, Any], ...] = ()  # the config of each run, warm starts first

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Provenance":
        values = _with_tuples(stored)
        values["seen_shots"] = tuple((shots, split) for shots, split in stored["seen_shots"])
        values["sites"] = tuple((float(x), float(y)) for x, y in stored.get("sites", ()))
        return cls(**values)


@dataclass(frozen=True, eq=False)
class Lattice:
    """The one layout that a lattice network serves."""

    layout: Layout
    tables: Tables


@dataclass(frozen=True, eq=False)
class Checkpoint(Generic[_Config]):
    architecture: _Config  # the config of its kind
    lattice: Lattice | None  # of every mamba network, and of some models of one's own
    provenance: Provenance
    weights: dict[str, np.ndarray]

    @property
    def kind(self) -> str:
        return self.architecture.kind

    @property
    def custom(self) -> CustomConfig | None:
        return self.architecture if isinstance(self.architecture, CustomConfig) else None

    @property
    def is_counting(self) -> bool:
        """Whether 0.3's `loss.count` fixed some weights, which subtract nearly equal numbers."""
        losses = (recipe.get("loss") for recipe in self.provenance.recipes)
        return any(isinstance(loss, dict) and loss.get("count") is True for loss in losses)

    def save(self, path: StrPath, *, half: bool = False) -> None:
        """With `half`, the file has the weights in float16, and so half the size."""
        arrays = dict(self.weights)
        if half:
            if self.kind not in _HALVED_KINDS:
                raise ValueError(f"A network of the kind {self.kind} is stored as it is.")
            with np.errstate(over="ignore"):
                arrays = {name: weight.astype(np.float16) for name, weight in arrays.items()}
        # A user's buffers may hold infinities, as a mask for attention does.
        is_sound = np.isfinite if self.custom is None else lambda weight: ~np.isnan(weight)
        if not all(is_sound(weight).all() for weight in arrays.values()):
            raise ValueError(f"The weights are not finite, so {path} was left as it was.")
        parts: dict[str, Any] = {
            "kind": self.kind,
            "architecture": asdict(self.architecture),
            "provenance": asdict(self.provenance),
        }
        if self.lattice is not None:
            parts["layout"] = self.lattice.layout.to_json()
            arrays |= {_TABLE_PREFIX + k: v for k, v in self.lattice.tables.arrays().items()}
        arrays = {name: np.ascontiguousarray(array) for name, array in arrays.items()}
        description = json.dumps(parts, separators=(",", ":"))
        metadata = {
            "smd_format": str(FORMAT_VERSION),
            "description": description,
            "sha256": _digest(description, arrays),
        }
        with atomic_path(path) as scratch:
            scratch.write_bytes(safetensors.numpy.save(arrays, metadata))

    @classmethod
    def load(cls, path: StrPath) -> "Checkpoint":
        if not Path(path).is_file():
            raise FileNotFoundError(
                f"There is no checkpoint file {path}. Give the best.safetensors of a run."
            )
        damaged = ValueError(
            f"{path} is damaged, or not an smd checkpoint. Copy or train it again."
        )
        try:
            with safetensors.safe_open(path, "numpy") as file:
                metadata = file.metadata() or {}
                version = int(metadata["smd_format"])
                names = file.keys() if version <= FORMAT_VERSION else []
                arrays = {name: file.get_tensor(name) for name in names}
        except (safetensors.SafetensorError, KeyError, TypeError, ValueError) as error:
            raise damaged from error
        if version > FORMAT_VERSION:
            raise ValueError(
                f"{path} has checkpoint format {version}, and this smd reads up to "
                f"{FORMAT_VERSION}. Upgrade smd."
            )
        try:
            if _digest(metadata["description"], arrays) != metadata["sha256"]:
                raise ValueError("the checksum differs")
            description = json.loads(metadata["description"])
            return cls._assemble(_with_kind(description) if version < 5 else description, arrays)
        except (AttributeError, KeyError, TypeError, ValueError) as error:
            raise damaged from error

    @classmethod
    def _assemble(cls, description: dict[str, Any], arrays: dict[str, np.ndarray]) -> "Checkpoint":
        architecture = CONFIGS[description["kind"]](**_with_tuples(description["architecture"]))
        provenance, lattice = Provenance.from_json(description["provenance"]), None
        if getattr(architecture, "sites", 0) != len(set(provenance.sites)):
            raise ValueError("the sites differ")
        if "layout" in description or isinstance(architecture, MambaConfig):
            names = [name for name in arrays if name.startswith(_TABLE_PREFIX)]
            tables = Tables(**{one.removeprefix(_TABLE_PREFIX): arrays.pop(one) for one in names})
            lattice = Lattice(Layout.from_json(description["layout"]), tables)
            tables.check(lattice.layout)
        if architecture.kind in _HALVED_KINDS:
            arrays = {name: one.astype(np.float32, copy=False) for name, one in arrays.items()}
        return cls(architecture, lattice, provenance, arrays)


def _with_kind(description: dict[str, Any]) -> dict[str, Any]:
    """Formats 1 to 4 name no kind, and a general network there has a lattice's options too."""
    if "custom" in description:
        return description | {"kind": CustomConfig.kind, "architecture": description["custom"]}
    stored = description["architecture"]
    config = PairsConfig if stored.get("tables") == "general" else MambaConfig
    own = {field.name: stored[field.name] for field in fields(config) if field.name in stored}
    return description | {"kind": config.kind, "architecture": own}


def _with_tuples(stored: dict[str, Any]) -> dict[str, Any]:
    return {name: tuple(one) if isinstance(one, list) else one for name, one in stored.items()}


def check_model_choice(members: Sequence[Checkpoint], model: object) -> None:
    if model is not None and not any(member.custom for member in members):
        raise ValueError(
            "model= names the class of a checkpoint from `smd train model=custom`, and this is "
            "none. Give that run's best.safetensors as the checkpoint, or leave model= out."
        )


def _digest(description: str, arrays: dict[str, np.ndarray]) -> str:
    digest = hashlib.sha256(description.encode())
    for name, array in sorted(arrays.items()):
        digest.update(f"{name} {array.dtype.name} {list(array.shape)}".encode())
        digest.update(array.tobytes())
    return digest.hexdigest()
