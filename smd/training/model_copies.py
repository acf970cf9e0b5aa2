"""The files in which a run keeps the circuits and error models that it got as Python objects."""

import hashlib
import re
from collections.abc import Sequence
from typing import TypeAlias

import stim

Model: TypeAlias = stim.Circuit | stim.DetectorErrorModel


def model_copies(model: Model | Sequence[Model]) -> list[tuple[str, str]]:
    """Names and texts. A name follows from its text, so a resumed run notices another model."""
    models = list(model) if isinstance(model, list | tuple) else [model]
    if not models or not all(isinstance(one, Model) for one in models):
        raise TypeError(
            "Train on a stim.Circuit, a stim.DetectorErrorModel or a list of them, not "
            f"{model!r:.60}. stim.Circuit.from_file reads a file."
        )
    copies = []
    for one in models:
        text, suffix = f"{one}\n", "stim" if isinstance(one, stim.Circuit) else "dem"
        copies.append((f"model_{hashlib.sha256(text.encode()).hexdigest()[:12]}.{suffix}", text))
    return copies


def is_model_copy(name: str) -> bool:
    return re.fullmatch(r"model_[0-9a-f]{12}\.(stim|dem)", name) is not None
