"""A detector error model as sparse matrices."""

import re
from dataclasses import dataclass

import numpy as np
import stim
from numpy.typing import NDArray
from scipy import sparse

from smd.data.limits import check_size, check_unrolled_size

_ERROR_LINE = re.compile(r"^error(?:\[[^\]]*\])?\(([^)]*)\)(.*)$", re.MULTILINE)


@dataclass(frozen=True)
class ErrorModel:
    """Independent errors. Row e of each matrix lists, sorted, what error e flips."""

    probabilities: NDArray[np.float64]
    detectors: sparse.csr_array  # (errors, detectors), uint8
    observables: sparse.csr_array  # (errors, observables), uint8

    @property
    def num_errors(self) -> int:
        return len(self.probabilities)

    @property
    def num_detectors(self) -> int:
        return self.detectors.shape[1]

    @property
    def num_observables(self) -> int:
        return self.observables.shape[1]

    @classmethod
    def from_dem(cls, dem: stim.DetectorErrorModel) -> "ErrorModel":
        """Unroll `dem`, join the parts of each `^`, and merge errors with the same effect.

        Errors that never happen or flip nothing are dropped.
        """
        check_size(dem)
        check_unrolled_size(dem)
        merged: dict[frozenset[str], float] = {}
        for probability_text, target_text in _ERROR_LINE.findall(str(dem.flattened())):
            targets: set[str] = set()
            for target in target_text.replace("^", " ").split():
                targets ^= {target}
            effect, new = frozenset(targets), float(probability_text)
            old = merged.get(effect, 0.0)
            merged[effect] = old * (1 - new) + new * (1 - old)
        effects = [effect for effect, chance in merged.items() if effect and chance > 0]
        return cls(
            np.array([merged[effect] for effect in effects], dtype=np.float64),
            _incidence(effects, "D", dem.num_detectors),
            _incidence(effects, "L", dem.num_observables),
        )


def _incidence(effects: list[frozenset[str]], prefix: str, width: int) -> sparse.csr_array:
    rows = [sorted(int(name[1:]) for name in effect if name[0] == prefix) for effect in effects]
    starts = np.cumsum([0, *map(len, rows)], dtype=np.int32)
    columns = np.array([column for row in rows for column in row], dtype=np.int32)
    ones = np.ones(len(columns), dtype=np.uint8)
    return sparse.csr_array((ones, columns, starts), shape=(len(rows), width))
