"""Which of a device experiment's shots train, and which are left to score."""

import hashlib

import numpy as np
from numpy.typing import NDArray

_TRAINING_PERCENT = {"50/50": 50, "80/20": 80}
SPLITS = ("even", *_TRAINING_PERCENT)
ALL = "all"  # A run on a user's own shots sees every one.


def training_mask(split: str, num_shots: int) -> NDArray[np.bool_]:
    """True for the shots that may train or select a model. The others score it.

    Checkpoints record a split by its name alone, so these masks must never change.
    """
    if split == ALL:
        return np.ones(num_shots, dtype=np.bool_)
    if split not in SPLITS:
        raise ValueError(f"Unknown split {split!r}. Choose from: {', '.join(SPLITS)}.")
    mask = np.zeros(num_shots, dtype=np.bool_)
    if split == "even":
        mask[::2] = True
    else:
        # A hash, since numpy does not promise the same random stream in every version.
        ranks = np.frombuffer(hashlib.shake_128(b"smd split").digest(8 * num_shots), dtype="<u8")
        order = np.argsort(ranks, kind="stable")
        mask[order[: num_shots * _TRAINING_PERCENT[split] // 100]] = True
    return mask
