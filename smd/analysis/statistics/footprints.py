"""The size of code that a target logical error rate needs, from the fall of error with distance."""

import math
from dataclasses import dataclass

import numpy as np

from smd.analysis.statistics.fits import Estimate, fit_distance
from smd.analysis.statistics.intervals import Z_95
from smd.analysis.statistics.results import Setting
from smd.analysis.statistics.summaries import Summary, over_distances

DEFAULT_TARGET_RATE = 1e-12
# Small codes follow another slope, and would hide an error floor in the large ones.
_FITTED_DISTANCES = 3


@dataclass(frozen=True)
class Footprint:
    """The distance, not rounded, at which d rounds fail at the target rate, and its qubits.

    Each is a value and its 95% interval. `qubits` is None where no circuit was given.
    """

    setting: Setting
    decoder: str
    fitted: tuple[Summary, ...]
    distance: tuple[float, float, float]
    qubits: tuple[float, ...] | None


def footprints(means: list[Summary], target: float) -> list[Footprint]:
    """One for each decoder and noise at which the error clearly falls with distance."""
    found = []
    for (setting, decoder), series in over_distances(means).items():
        largest = sorted({_distance(one) for one in series})[-_FITTED_DISTANCES:]
        fitted = sorted((one for one in series if _distance(one) in largest), key=_distance)
        blocks = [
            Estimate(one.error.value * _distance(one), one.error.standard_error * _distance(one))
            for one in fitted
        ]
        needed = fit_distance([_distance(one) for one in fitted], blocks, target)
        if needed is None:
            continue
        margin = Z_95 * needed.standard_error
        value, low, high = (max(1.0, needed.value + shift) for shift in (0, -margin, margin))
        qubits = _qubits_at((value, low, high), fitted)
        found.append(Footprint(setting, decoder, tuple(fitted), (value, low, high), qubits))
    return found


def _distance(summary: Summary) -> int:
    return summary.setting.distance or 0


def _qubits_at(distances: tuple[float, ...], fitted: list[Summary]) -> tuple[float, ...] | None:
    """By a power law through the circuits' own sizes."""
    sizes = {_distance(one): size for one in fitted if (size := one.parts[0].qubits)}
    if len(sizes) < 2:
        return None
    power, offset = np.polyfit(np.log(list(sizes)), np.log(list(sizes.values())), 1)
    return tuple(math.exp(min(offset + power * math.log(one), 100)) for one in distances)
