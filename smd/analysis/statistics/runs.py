"""A logical error rate as the mean of independent runs of splitting, each of them unbiased."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtrit

from smd.analysis.statistics.intervals import wilson_interval

MIN_RUNS = 12
MAX_RUNS = 1000
_MAX_EFFORT = 256
_RUNS_OF_LEAST_EFFORT = 48
# Standard deviations of runs over their mean: at which to move more, and at which to warn.
_SCATTER_TO_ACT = 0.8
_SCATTER_TO_WARN = 1.2
_KEPT_SHOTS = 8


@dataclass(frozen=True)
class FailingShot:
    """The detectors and observables that a failing set of `faults` errors flips."""

    faults: int
    detectors: tuple[int, ...]
    observables: tuple[int, ...]


@dataclass(frozen=True)
class Runs:
    """Runs in their order. Adding two joins them.

    Attributes:
        rates: each run's estimate.
        efforts: each run's size, and so its weight in the mean.
        decodes, gave_up: of all the sets that the runs tried, which are not the model's own shots.
        smallest: some of the smallest failing sets that were met.
        dead_end: why no run could start. Then `plain_shots` of the model were counted.
    """

    rates: tuple[float, ...] = ()
    efforts: tuple[int, ...] = ()
    decodes: int = 0
    gave_up: int = 0
    smallest: tuple[FailingShot, ...] = ()
    dead_end: str = ""
    plain_shots: int = 0
    plain_failures: int = 0

    def __len__(self) -> int:
        return len(self.rates)

    def __add__(self, later: "Runs") -> "Runs":
        met = dict.fromkeys(self.smallest + later.smallest)
        fewest = min((one.faults for one in met), default=0)
        return Runs(
            self.rates + later.rates,
            self.efforts + later.efforts,
            self.decodes + later.decodes,
            self.gave_up + later.gave_up,
            tuple(one for one in met if one.faults == fewest)[:_KEPT_SHOTS],
        )

    @property
    def fewest_faults(self) -> int | None:
        return self.smallest[0].faults if self.smallest else None

    @property
    def has_estimate(self) -> bool:
        return len(self) > 1 and any(self.rates)

    @property
    def is_known(self) -> bool:
        """Whether there is an estimate or a bound."""
        return self.has_estimate or self.plain_shots > 0

    @property
    def rate(self) -> float:
        if not self.rates:
            return self.plain_failures / max(1, self.plain_shots)
        return min(1.0, float(np.average(self.rates, weights=self.efforts)))

    @property
    def interval(self) -> tuple[float, float]:
        """95%, by Student's t on the logarithm of the mean, since runs are skewed upward."""
        if not self.has_estimate:
            return wilson_interval(self.plain_failures, self.plain_shots)
        low, high = _around(self.rate, self._margin)
        return low, min(1.0, high)

    @property
    def relative_error(self) -> float:
        """How far the interval reaches above the rate, as a share of it."""
        return _around(1, self._margin)[1] - 1 if self.has_estimate else math.inf

    @property
    def relative_standard_error(self) -> float:
        return float(np.linalg.norm(self._deviations))

    @property
    def is_scattered(self) -> bool:
        """Whether a few runs carry the mean, the sign of too few moves."""
        last = [rate for rate, effort in self._pairs if effort == self.efforts[-1]]
        last = last if len(last) >= MIN_RUNS else list(self.rates[-MIN_RUNS:])
        return self.has_estimate and _scatter(last) > _SCATTER_TO_WARN

    def is_final(self, relative_error: float) -> bool:
        if self.dead_end or len(self) >= MAX_RUNS:
            return True
        return len(self) >= MIN_RUNS and self.relative_error <= relative_error

    def can_plan(self, index: int) -> bool:
        """Whether the runs that decide the effort of run `index` are in."""
        return _block_start(index) <= len(self)

    def effort_of(self, index: int) -> int:
        """Effort doubles after a block of runs that scatter, or once runs are many."""
        start = _block_start(index)
        if not start:
            return 1
        scattered = _scatter(self.rates[_block_start(start - 1) : start]) > _SCATTER_TO_ACT
        doubled = scattered or start >= _RUNS_OF_LEAST_EFFORT
        return min(_MAX_EFFORT, self.efforts[start - 1] * (2 if doubled else 1))

    def ratio_to(self, other: "Runs") -> tuple[float, float, float]:
        """The ratio of two independent estimates, and its 95% interval."""
        margin = math.hypot(self._margin, other._margin)
        return self.rate / other.rate, *_around(self.rate / other.rate, margin)

    @property
    def _pairs(self) -> list[tuple[float, int]]:
        return list(zip(self.rates, self.efforts, strict=True))

    @property
    def _shares(self) -> NDArray[np.float64]:
        return np.array(self.efforts) / sum(self.efforts)

    @property
    def _deviations(self) -> NDArray[np.float64]:
        """Each run's part in the relative error of the mean. Their squares add."""
        shares = self._shares
        return shares * (np.array(self.rates) / (shares @ self.rates) - 1) / np.sqrt(1 - shares)

    @property
    def _quantile(self) -> float:
        count = 1 / float((self._shares**2).sum())
        # Stopping at the first narrow interval favours runs that agree by luck. This makes up.
        return float(stdtrit(max(1.0, count - 1), 0.975)) * (1 + 1.5 / count)

    @property
    def _margin(self) -> float:
        return self._quantile * self.relative_standard_error


def _around(value: float, margin: float) -> tuple[float, float]:
    return value * math.exp(-margin), value * math.exp(min(margin, 100))


def _scatter(rates: tuple[float, ...] | list[float]) -> float:
    return float(np.std(np.array(rates) / np.mean(rates))) if any(rates) else math.inf


def _block_start(index: int) -> int:
    """Blocks start at 0, 12, 24 and 48, and from there every 48 runs."""
    size = next((size for size in (_RUNS_OF_LEAST_EFFORT, 2 * MIN_RUNS) if index >= size), MIN_RUNS)
    return index // size * size
