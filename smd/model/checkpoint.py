"""The checkpoint format: one safetensors file that describes itself."""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
import safetensors
import safetensors.numpy

from smd.data.files import StrPath, atomic_path
from smd.networks.mamba.config import CUSTOM_INPUTS, PAPER_FEATURES, Architecture
from smd.model.lattice.layout import Layout
from smd.model.lattice.tables import Tables
from smd.model.sites import Places

FORMAT_VERSION = 4
VALIDATION_ERRORS = "validation_errors"  # in a recipe, where Tesseract was the baseline
SET_BY_FORMULA = "its embedder, first Mamba block and readout are set by formula, and not trained."
_TABLE_PREFIX = "tables."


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
        values: dict[str, Any] = {
            name: tuple(value) if isinstance(value, list) else value
            for name, value in stored.items()
        }
        values["seen_shots"] = tuple((shots, split) for shots, split in stored["seen_shots"])
        values["sites"] = tuple((float(x), float(y)) for x, y in stored.get("sites", ()))
        return cls(**values)


@dataclass(frozen=True, eq=False)
class Lattice:
    """The one layout that a lattice network serves."""

    layout: Layout
    tables: Tables


@dataclass(frozen=True)
class Custom:
    """A user's own model. Its name is for messages: only a caller may choose the class."""

    name: str  # as in model._target_
    options: dict[str, Any]  # for its constructor
    graphs: tuple[str, ...] = ()  # With no lattice: a hash of each Tanner graph of its training.
    features_off: tuple[str, ...] = ()

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Custom":
        graphs, off = (tuple(map(str, stored.get(key, ()))) for key in ("graphs", "features_off"))
        if not set(off) <= set(PAPER_FEATURES):
            raise ValueError("a feature is unknown")
        return cls(str(stored["name"]), {**stored["options"]}, graphs, off)

    @property
    def class_name(self) -> str:
        return self.name.replace(":", ".").rpartition(".")[2]

    def unnamed_message(self) -> str:
        return (
            f"This checkpoint holds the weights of the class {self.name!r:.200}, and a file never "
            "chooses code to run. If you trust that class, give it as the option model=."
        )


@dataclass(frozen=True, eq=False)
class Checkpoint:
    architecture: Architecture
    lattice: Lattice | None  # None for a general network, and some models of one's own
    provenance: Provenance
    weights: dict[str, np.ndarray]
    custom: Custom | None = None  # Its architecture is then CUSTOM_INPUTS.

    @property
    def is_counting(self) -> bool:
        """Whether `loss.count` fixed some weights. Those subtract nearly equal numbers."""
        losses = (recipe.get("loss") for recipe in self.provenance.recipes)
        return any(isinstance(loss, dict) and loss.get("count") is True for loss in losses)

    def save(self, path: StrPath) -> None:
        # A user's buffers may hold infinities, as a mask for attention does.
        is_sound = np.isfinite if self.custom is None else lambda weight: ~np.isnan(weight)
        if not all(is_sound(weight).all() for weight in self.weights.values()):
            raise ValueError(f"The weights are not finite, so {path} was left as it was.")
        arrays = dict(self.weights)
        parts = {"architecture": asdict(self.architecture), "provenance": asdict(self.provenance)}
        if self.lattice is not None:
            # Format 1 holds all of a lattice network, and every release reads it.
            for name in "tables", "triage", "sites":
                del parts["architecture"][name]
            del parts["provenance"]["sites"]
            parts["layout"] = self.lattice.layout.to_json()
            arrays |= {_TABLE_PREFIX + k: v for k, v in self.lattice.tables.arrays().items()}
        version = 2 if self.lattice is None else 1
        if self.custom is not None:
            del parts["architecture"]
            parts["custom"] = asdict(self.custom)
            version = FORMAT_VERSION if self.custom.graphs or self.custom.features_off else 3
        arrays = {name: np.ascontiguousarray(array) for name, array in arrays.items()}
        description = json.dumps(parts, separators=(",", ":"))
        metadata = {
            "smd_format": str(version),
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
            return cls._assemble(json.loads(metadata["description"]), arrays)
        except (KeyError, TypeError, ValueError) as error:
            raise damaged from error

    @classmethod
    def _assemble(cls, description: dict[str, Any], arrays: dict[str, np.ndarray]) -> "Checkpoint":
        if (stored := description.get("custom")) is None:
            architecture, custom = Architecture(**description["architecture"]), None
        else:
            architecture, custom = CUSTOM_INPUTS, Custom.from_json(stored)
        provenance = Provenance.from_json(description["provenance"])
        if architecture.sites != len(set(provenance.sites)):
            raise ValueError("the sites differ")
        if architecture.is_general or (custom and custom.graphs):
            return cls(architecture, None, provenance, arrays, custom)
        names = [name for name in arrays if name.startswith(_TABLE_PREFIX)]
        tables = Tables(**{name.removeprefix(_TABLE_PREFIX): arrays.pop(name) for name in names})
        layout = Layout.from_json(description["layout"])
        tables.check(layout)
        return cls(architecture, Lattice(layout, tables), provenance, arrays, custom)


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
