"""Error per cycle, and its suppression with distance."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

# The first rounds of a memory are unlike the later ones, so fits leave out shorter runs.
MIN_FIT_ROUNDS = 3


@dataclass(frozen=True)
class Estimate:
    value: float
    standard_error: float


def error_per_cycle(shot_error: float, rounds: int, observables: int = 1) -> float:
    """The error of one round, if each round flips each observable independently.

    Past the error of a coin toss, nothing but that ceiling can be said.
    """
    if rounds == 1:
        return shot_error
    flip = _each_observable(shot_error, observables)
    log_fidelity = math.log1p(-2 * flip) if flip < 0.5 else -math.inf
    return _error_of(log_fidelity / rounds, observables)


def fit_error_per_cycle(
    rounds: Sequence[int], failures: Sequence[float], shots: Sequence[float], observables: int = 1
) -> Estimate | None:
    """Fit a line to log(1 - 2P) against rounds, with a free intercept and binomial weights.

    None if fewer than two round counts can be used, or if nothing ever failed.
    """
    points = []
    for length, failed, total in zip(rounds, failures, shots, strict=True):
        flip = _each_observable(failed / total, observables)
        if length >= MIN_FIT_ROUNDS and flip < 0.5:
            # Half a failure keeps the weight of a point with none finite.
            rate = max(failed, 0.5) / total
            flip_error = (
                math.sqrt(rate * (1 - rate) / total) * (1 - flip) / (1 - rate) / observables
            )
            points.append((length, math.log1p(-2 * flip), 2 * flip_error / (1 - 2 * flip)))
    if len({point[0] for point in points}) < 2 or not any(point[1] for point in points):
        return None
    slope = _fit_slope(*zip(*points, strict=True))
    kept = (1 + math.exp(slope.value)) / 2
    sensitivity = observables * kept ** (observables - 1) * math.exp(slope.value) / 2
    return Estimate(_error_of(slope.value, observables), sensitivity * slope.standard_error)


def fit_suppression(distances: Sequence[int], errors: Sequence[Estimate]) -> Estimate | None:
    """Λ, the factor by which the error falls when the distance grows by two."""
    points = _logarithms(distances, errors)
    if len({point[0] for point in points}) < 2:
        return None
    slope = _fit_slope(*zip(*points, strict=True))
    factor = math.exp(-2 * slope.value)
    return Estimate(factor, 2 * factor * slope.standard_error)


def fit_distance(
    distances: Sequence[int], errors: Sequence[Estimate], target: float
) -> Estimate | None:
    """Where a line through the errors' logarithms meets `target`. None unless it clearly falls."""
    points = _logarithms(distances, errors)
    if len({point[0] for point in points}) < 2:
        return None
    x, y, spreads = np.array(points).T
    slope, weights = _fit_slope(x, y, spreads), spreads**-2.0
    if slope.value + 2 * slope.standard_error >= 0:
        return None
    beyond = (math.log(target) - np.average(y, weights=weights)) / slope.value
    height_error = math.hypot(weights.sum() ** -0.5, beyond * slope.standard_error)
    return Estimate(float(np.average(x, weights=weights) + beyond), height_error / -slope.value)


def mean_estimate(estimates: Sequence[Estimate]) -> Estimate:
    """The plain mean of independent estimates."""
    return Estimate(
        sum(one.value for one in estimates) / len(estimates),
        math.hypot(*(one.standard_error for one in estimates)) / len(estimates),
    )


def _logarithms(
    distances: Sequence[int], errors: Sequence[Estimate]
) -> list[tuple[int, float, float]]:
    return [
        (distance, math.log(error.value), error.standard_error / error.value)
        for distance, error in zip(distances, errors, strict=True)
        if error.value > 0 and 0 < error.standard_error < math.inf
    ]


def _fit_slope(x: ArrayLike, y: ArrayLike, errors: ArrayLike) -> Estimate:
    """Weighted least squares. The error grows if the points scatter more than theirs allow."""
    x, y, weights = np.asarray(x), np.asarray(y), np.asarray(errors) ** -2.0
    x, y = x - np.average(x, weights=weights), y - np.average(y, weights=weights)
    spread = (weights * x**2).sum()
    slope = (weights * x * y).sum() / spread
    scatter = (weights * (y - slope * x) ** 2).sum() / (len(x) - 2) if len(x) > 2 else 1.0
    return Estimate(float(slope), math.sqrt(max(1.0, scatter) / spread))


def _each_observable(error: float, observables: int) -> float:
    return -math.expm1(math.log1p(-error) / observables) if error < 1 else 1.0


def _error_of(log_fidelity: float, observables: int) -> float:
    return 0.0 - math.expm1(observables * math.log1p(math.expm1(log_fidelity) / 2))
