"""An error model's rates, taken out to be fitted and put back with all else left as it was."""

import numpy as np
import stim
from scipy import sparse

from smd.data.limits import check_size, check_unrolled_size
from smd.fitting.cumulants import NEARLY_HALF, chance_of, strength_of
from smd.fitting.histories import Floats

_LEAST_CHANCE = 1e-12


class Rates:
    """The errors that shots can tell apart: one for each set of detectors.

    Lines of the model that fire the same set keep their ratio, and their decompositions. A line
    likelier than not is taken to have happened, and its absence is the error.
    """

    def __init__(self, dem: stim.DetectorErrorModel) -> None:
        check_size(dem)
        check_unrolled_size(dem)
        self._declarations = []
        chances: dict[str, float] = {}
        for line in str(dem.flattened()).splitlines():
            if line.startswith("error"):
                chance, _, targets = line.rpartition("(")[2].partition(")")
                old, new = chances.get(targets, 0.0), float(chance)
                chances[targets] = old + new - 2 * old * new
            else:
                self._declarations.append(line)
        self._targets = list(chances)
        self._chances = np.array([*chances.values()])
        rarer = np.minimum(self._chances, 1 - self._chances)
        self._line_strengths = strength_of(np.minimum(rarer, NEARLY_HALF))

        rows: dict[tuple[int, ...], int] = {}
        self._rows = np.full(len(chances), -1)  # of each line; -1 where no shot can tell its rate
        self.assumed_detectors = np.zeros(dem.num_detectors, np.uint8)
        for index, targets in enumerate(self._targets):
            fired = _detectors(targets)
            if self._chances[index] > 0.5:
                self.assumed_detectors[list(fired)] ^= 1
            if fired and rarer[index] > 0:
                self._rows[index] = rows.setdefault(fired, len(rows))
        if not rows:
            raise ValueError(
                "No error of the model fires a detector by chance, so there is nothing to fit. "
                "Give the circuit without its noise instead."
            )
        columns = [detector for fired in rows for detector in fired]
        self.errors = sparse.csr_array(
            (np.ones(len(columns)), columns, np.cumsum([0, *map(len, rows)])),
            shape=(len(rows), dem.num_detectors),
        )
        self.strengths = np.bincount(self._rows + 1, self._line_strengths)[1:].astype(np.float64)

    def rescaled(self, strengths: Floats) -> stim.DetectorErrorModel:
        """The model, unrolled, in which the rows of `errors` have these strengths."""
        scaled = self._line_strengths * (strengths / self.strengths)[self._rows]
        rarer = np.clip(chance_of(scaled), _LEAST_CHANCE, NEARLY_HALF)
        fitted = np.where(self._chances > 0.5, 1 - rarer, rarer)
        # An exact half is a gauge degree of freedom, and no rate.
        chances = np.where((self._rows < 0) | (self._chances == 0.5), self._chances, fitted)
        errors = (
            f"error({chance!r}){targets}"
            for chance, targets in zip(chances.tolist(), self._targets, strict=True)
        )
        return stim.DetectorErrorModel("\n".join([*errors, *self._declarations]))

    def shares_of(self, used: sparse.csr_array) -> Floats:
        """The share of shots with each row of `errors`, given their lines of a rescaled model."""
        shares = np.bincount(used.nonzero()[1], minlength=len(self._rows)) / used.shape[0]
        rarer = np.where(self._chances > 0.5, 1 - shares, shares)
        return np.bincount(self._rows + 1, rarer)[1:].astype(np.float64)


def _detectors(targets: str) -> tuple[int, ...]:
    fired: set[int] = set()
    for target in targets.split():
        if target[0] == "D":
            fired ^= {int(target[1:])}
    return tuple(sorted(fired))
