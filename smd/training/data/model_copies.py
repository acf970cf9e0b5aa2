"""The files in which a run keeps the models and shots that it got as Python objects."""

import hashlib
import re
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
import stim
from numpy.typing import ArrayLike

from smd.data.bits import Bits, as_packed_shots

Model: TypeAlias = stim.Circuit | stim.DetectorErrorModel
Copy = tuple[str, bytes]  # a file's name and content
_WIDTHS = {
    "shots": "num_detectors",
    "flips": "num_observables",
    "measurements": "num_measurements",
    "sweep": "num_sweep_bits",
}


def model_copies(model: Model | Sequence[Model], **arrays: Any) -> dict[str, list[Copy]]:
    """By config key. `arrays` are shots, flips, measurements and sweep bits, or lists of them."""
    several = isinstance(model, list | tuple)
    models = list(model) if several else [model]
    if not models or not all(isinstance(one, Model) for one in models):
        raise TypeError(
            "Train on a stim.Circuit, a stim.DetectorErrorModel or a list of them, not "
            f"{model!r:.60}. stim.Circuit.from_file reads a file."
        )
    suffixes = ("stim" if isinstance(one, stim.Circuit) else "dem" for one in models)
    copies = {"circuit": [_named("model", f"{one}\n".encode(), next(suffixes)) for one in models]}
    for key, given in arrays.items():
        if given is None:
            continue
        if several and not (isinstance(given, list | tuple) and len(given) == len(models)):
            raise ValueError(f"With {len(models)} models, give {key} as a list of as many arrays.")
        pairs = zip(models, given if several else [given], strict=True)
        copies[key] = [_named(key, _packed(key, *pair).tobytes(), "b8") for pair in pairs]
    return copies


def is_model_copy(name: str) -> bool:
    return (
        re.fullmatch(rf"(model|{'|'.join(_WIDTHS)})_[0-9a-f]{{12}}\.(stim|dem|b8)", name)
        is not None
    )


def _named(kind: str, content: bytes, suffix: str) -> Copy:
    """A name follows from its content, so a resumed run notices another model or other shots."""
    return f"{kind}_{hashlib.sha256(content).hexdigest()[:12]}.{suffix}", content


def _packed(key: str, model: Model, rows: ArrayLike) -> Bits:
    if (count := getattr(model, _WIDTHS[key], None)) is None:
        raise ValueError("An error model knows no measurements. Give the circuit instead.")
    array = np.asarray(rows)
    array = array[:, None] if array.ndim == count == 1 else array
    try:
        return as_packed_shots(array, count, bit_packed=False)
    except ValueError:
        raise ValueError(
            f"Give {key} as 0s and 1s of shape (shots, {count}), not as this {array.dtype} array "
            f"of shape {array.shape}. numpy.unpackbits(bitorder='little') unpacks stim's rows."
        ) from None
