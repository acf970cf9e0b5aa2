"""Effective distance, pseudo-threshold and threshold, from failure counts at several rates."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import optimize

from smd.analysis.statistics.fits import Estimate

Floats = NDArray[np.float64]


@dataclass(frozen=True)
class ErrorCurve:
    """The logical error rate p^(d/2)·exp(c0 + c1·p + c2·p²), where d is the effective distance."""

    effective_distance: Estimate
    coefficients: tuple[float, ...]
    fitted_range: tuple[float, float]

    def at(self, p: ArrayLike) -> Floats:
        terms = _curve_terms(np.asarray(p, dtype=np.float64))
        return np.exp(terms @ [self.effective_distance.value, *self.coefficients])

    def pseudo_threshold(self, logical_qubits: int = 1) -> float | None:
        """The rate at which the code starts to fail more often than that many bare qubits.

        None if that does not happen between the smallest and the largest rate fitted.
        """

        def excess(p: ArrayLike) -> Floats:
            return self.at(p) - (1 - (1 - np.asarray(p)) ** logical_qubits)

        grid = np.linspace(*self.fitted_range, 200)
        crossings = np.flatnonzero((excess(grid[:-1]) < 0) & (excess(grid[1:]) >= 0))
        if not len(crossings):
            return None
        return float(optimize.brentq(excess, grid[crossings[0]], grid[crossings[0] + 1]))


@dataclass(frozen=True)
class Threshold:
    """The p_th and ν for which the logical error rate is a quadratic in d^ν·(p - p_th)."""

    threshold: Estimate
    exponent: Estimate


def fit_error_curve(ps: ArrayLike, failures: ArrayLike, shots: ArrayLike) -> ErrorCurve:
    """Fit one code's curve, by weighted least squares on the logarithms of its failure rates.

    Rates with no failure are left out.
    """
    p, rates, errors = _points(ps, failures, shots)
    p, rates, errors = (column[rates > 0] for column in (p, rates, errors))
    if len(set(p)) < 4:
        raise ValueError("The fit needs failures at four error rates or more. Take more shots.")
    weights = rates / errors
    terms, logs = _curve_terms(p) * weights[:, None], np.log(rates) * weights
    distance, *coefficients = values = np.linalg.pinv(terms) @ logs
    spread = _standard_errors(terms, terms @ values - logs)
    return ErrorCurve(
        Estimate(float(distance), spread[0]),
        tuple(map(float, coefficients)),
        (float(p.min()), float(p.max())),
    )


def fit_threshold(
    distances: ArrayLike, ps: ArrayLike, failures: ArrayLike, shots: ArrayLike
) -> Threshold:
    """Fit the critical scaling of a family of codes. Each argument has one entry for each point."""
    p, rates, errors = _points(ps, failures, shots)
    d = np.asarray(distances, dtype=np.float64)
    if d.shape != p.shape or not (d > 0).all():
        raise ValueError("Give one positive distance for each point.")
    if len(set(d)) < 2 or len(set(p)) < 3 or len(p) < 6:
        raise ValueError("The fit needs six points or more, over two distances and three rates.")
    width = np.ptp(p)

    def residuals(values: Floats) -> Floats:
        threshold, exponent, *quadratic = values
        scaled = (d / d.mean()) ** exponent * (p - threshold) / width
        return (np.polyval(quadratic, scaled) - rates) / errors

    start = [p.mean(), 0.7, *np.polyfit((p - p.mean()) / width, rates, 2)]
    fit = optimize.least_squares(residuals, start, x_scale="jac", max_nfev=100)
    threshold, exponent = map(float, fit.x[:2])
    if not (fit.success and p.min() <= threshold <= p.max() and exponent > 0):
        raise ValueError(
            f"The curves do not cross between p={p.min():g} and p={p.max():g}. "
            "Sample error rates on both sides of the threshold, or take more shots."
        )
    spread = _standard_errors(fit.jac, fit.fun)
    return Threshold(Estimate(threshold, spread[0]), Estimate(exponent, spread[1]))


def _points(ps: ArrayLike, failures: ArrayLike, shots: ArrayLike) -> tuple[Floats, Floats, Floats]:
    """Each point's p, failure rate and standard error. One count of shots may serve them all."""
    p, failed, total = (np.asarray(column, dtype=np.float64) for column in (ps, failures, shots))
    if p.ndim != 1 or failed.shape != p.shape or total.shape not in ((), p.shape):
        raise ValueError("Give one error rate and one count of failures and shots for each point.")
    if not ((p > 0) & (p < 1) & (failed >= 0) & (failed <= total) & (total > 0)).all():
        raise ValueError("Each point needs 0 < p < 1, some shots, and at most that many failures.")
    smoothed = (failed + 0.5) / (total + 1)  # so that no point has an error of zero
    return p, failed / total, np.sqrt(smoothed * (1 - smoothed) / total)


def _curve_terms(p: Floats) -> Floats:
    return np.stack([np.log(p) / 2, np.ones_like(p), p, p**2], axis=-1)


def _standard_errors(jacobian: Floats, residuals: Floats) -> list[float]:
    """They grow if the points scatter more than their own errors allow."""
    freedom = len(residuals) - jacobian.shape[1]
    scatter = max(1.0, residuals @ residuals / freedom) if freedom else 1.0
    return np.sqrt(scatter * (np.linalg.pinv(jacobian) ** 2).sum(axis=1)).tolist()
