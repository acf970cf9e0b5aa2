"""The file of priors by shot that smd predict reads."""

import io
from typing import Any

import numpy as np
import stim

from smd.data.archives import read_unpacked
from smd.data.numpy_files import DAMAGE, sparse_array
from smd.graph.instructions import Instructions, Priors


class PriorsFile:
    """Read whole, and checked at once, so that an error names a shot by its place in the file."""

    def __init__(self, path: str, dem: stim.DetectorErrorModel) -> None:
        self._path, content = path, read_unpacked(path)
        try:
            given = _array_in(content)
        except DAMAGE:
            raise ValueError(
                f"{path} holds no array of priors. Write a (shots, errors) array with "
                "scipy.sparse.save_npz, or a dense one with numpy.save."
            ) from None
        try:
            self._priors = Instructions.of(dem).checked(given, given.shape[0] if given.ndim else 1)
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from None

    def check_shots(self, count: int) -> None:
        if count != (rows := self._priors.shape[0]):
            raise ValueError(
                f"{self._path} has priors for {rows:,} shots, and the input has "
                f"{'more' if count > rows else f'{count:,}'}. Give one row for each shot."
            )

    def rows(self, start: int, stop: int) -> Priors:
        if stop > self._priors.shape[0]:
            self.check_shots(stop)
        return self._priors[start:stop]


def _array_in(content: bytes) -> Any:
    stored = np.load(io.BytesIO(content))
    if isinstance(stored, np.ndarray):
        return stored
    if "format" not in stored:
        (name,) = stored
        return np.asarray(stored[name])
    return sparse_array(content)
