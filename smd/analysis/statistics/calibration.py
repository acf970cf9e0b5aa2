"""How well a decoder knows when it is wrong.

A shot's risk is the decoder's own probability that its prediction fails. Results keep a
histogram of risks, in bins of equal width in log-odds, as counts that add across batches.
Those end at a risk of 1e-7, so a histogram of complementary gaps, a nat to a bin, may join them.
"""

from collections import Counter
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

# Stored results depend on these three.
_BINS = 64
_BINS_PER_LOG_ODDS = 4
_PARTS = 10**12

_FAILURES_PER_POINT = 20
GAP_LIMIT = 60


def risk_counts(risks: NDArray[np.float64], failed: NDArray[np.bool_]) -> Counter[str]:
    bounded = np.clip(risks, 1e-12, 0.5)
    log_odds = np.log((1 - bounded) / bounded)
    bins = np.minimum((log_odds * _BINS_PER_LOG_ODDS).astype(np.intp), _BINS - 1)
    counts: Counter[str] = Counter()
    for name, weights in (("shots", None), ("failures", failed), ("expected", risks * _PARTS)):
        for index, total in enumerate(np.bincount(bins, weights)):
            counts[f"doubt{index}_{name}"] = round(total)
    return +counts


def gap_counts(gaps: NDArray[np.float64], failed: NDArray[np.bool_]) -> Counter[str]:
    bins = np.clip(gaps, 0, GAP_LIMIT).astype(np.intp)
    counts: Counter[str] = Counter()
    for name, chosen in (("shots", bins), ("failures", bins[failed])):
        for index, total in enumerate(np.bincount(chosen).tolist()):
            counts[f"gap{index}_{name}"] = total
    return +counts


def kept_by_confidence(counts: Counter[str]) -> tuple[NDArray[np.int64], NDArray[np.int64]] | None:
    """The shots and failures left after discarding 0, 1, 2, … of the least confident bins.

    By gap if every shot with a risk has one. Shots from before a report was asked for do not.
    """
    risks = RiskHistogram.from_counts(counts)
    used = [index for index in range(GAP_LIMIT + 1) if counts[f"gap{index}_shots"]]
    shots, failures = (
        np.array([counts[f"gap{index}_{name}"] for index in used], np.int64)
        for name in ("shots", "failures")
    )
    if risks and risks.shots.sum() > shots.sum():
        return risks.kept_after_discarding()
    return (_from_each_on(shots), _from_each_on(failures)) if used else None


def _from_each_on(counts: NDArray[np.int64]) -> NDArray[np.int64]:
    return counts[::-1].cumsum()[::-1]


@dataclass(frozen=True)
class RiskHistogram:
    """Shots, failures and expected failures in each bin, the riskiest first."""

    shots: NDArray[np.int64]
    failures: NDArray[np.int64]
    expected: NDArray[np.float64]

    @classmethod
    def from_counts(cls, counts: Counter[str]) -> "RiskHistogram | None":
        used = [index for index in range(_BINS) if counts[f"doubt{index}_shots"]]
        shots, failures, expected = (
            [counts[f"doubt{index}_{name}"] for index in used]
            for name in ("shots", "failures", "expected")
        )
        if not used:
            return None
        return cls(np.array(shots), np.array(failures), np.array(expected, np.float64) / _PARTS)

    def merged(self) -> "RiskHistogram":
        """Neighbouring bins joined until each has or expects enough failures to show a rate."""
        starts, failures, expected = [0], 0, 0.0
        for index in range(len(self.shots) - 1):
            failures, expected = failures + self.failures[index], expected + self.expected[index]
            if max(failures, expected) >= _FAILURES_PER_POINT:
                starts.append(index + 1)
                failures, expected = 0, 0.0
        return RiskHistogram(*(np.add.reduceat(values, starts) for values in vars(self).values()))

    def calibration_error(self) -> float:
        """The mean gap between risk and failure rate over the merged bins, weighted by shots."""
        bins = self.merged()
        return float(np.abs(bins.failures - bins.expected).sum() / bins.shots.sum())

    def kept_after_discarding(self) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """The shots and failures left after discarding 0, 1, 2, … of the riskiest bins."""
        return _from_each_on(self.shots), _from_each_on(self.failures)
