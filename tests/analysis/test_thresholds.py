import numpy as np
import pytest
from scipy import stats

from smd.analysis.statistics.thresholds import fit_error_curve, fit_threshold

DISTANCES, PS = (grid.ravel() for grid in np.meshgrid([5, 9, 13], np.linspace(0.13, 0.17, 5)))


def majority_vote_fails(distance, p):
    return stats.binom.sf(distance // 2, distance, p)


def test_repetition_code_has_its_known_distance_and_break_even():
    ps = np.geomspace(0.002, 0.1, 8)
    curve = fit_error_curve(ps, 1e12 * majority_vote_fails(5, ps), 1e12)
    assert curve.effective_distance.value == pytest.approx(6, abs=0.01)
    assert curve.at(0.05) == pytest.approx(majority_vote_fails(5, 0.05), rel=1e-3)
    assert curve.pseudo_threshold() is None
    ps = np.linspace(0.3, 0.6, 8)
    curve = fit_error_curve(ps, 1e9 * majority_vote_fails(5, ps), 1e9)
    assert curve.pseudo_threshold() == pytest.approx(0.5, abs=1e-3)


def test_pseudo_threshold_counts_the_logical_qubits():
    ps = np.linspace(0.02, 0.2, 6)
    curve = fit_error_curve(ps, 1e9 * 20 * ps**2, 1e9)
    assert curve.pseudo_threshold(1) == pytest.approx(1 / 20)
    assert curve.pseudo_threshold(2) == pytest.approx(2 / 21)


def test_repetition_code_has_its_known_threshold_and_exponent():
    distances, ps = (
        grid.ravel() for grid in np.meshgrid([51, 101, 201], np.linspace(0.49, 0.51, 5))
    )
    fit = fit_threshold(distances, ps, 1e6 * majority_vote_fails(distances, ps), 1e6)
    assert fit.threshold.value == pytest.approx(0.5, abs=1e-4)
    assert fit.exponent.value == pytest.approx(0.5, abs=0.02)


def test_standard_errors_cover_the_truth():
    rng = np.random.default_rng(0)
    scaled = DISTANCES**0.7 * (PS - 0.152)
    ps = np.linspace(0.02, 0.12, 7)
    scores = []
    for _ in range(60):
        failures = rng.binomial(5000, 0.25 + scaled + 0.5 * scaled**2)
        threshold = fit_threshold(DISTANCES, PS, failures, 5000).threshold
        distance = fit_error_curve(ps, rng.binomial(10**6, 50 * ps**3), 10**6).effective_distance
        pairs = ((threshold, 0.152), (distance, 6))
        scores.append([(fit.value - truth) / fit.standard_error for fit, truth in pairs])
    assert np.sqrt(np.mean(np.square(scores), axis=0)) == pytest.approx([0.95, 0.95], abs=0.25)


def test_curves_that_do_not_cross_are_refused():
    with pytest.raises(ValueError, match="do not cross"):
        fit_threshold(DISTANCES, PS, 1e6 * majority_vote_fails(DISTANCES, PS), 1e6)


@pytest.mark.parametrize(
    ("fit", "arguments", "message"),
    [
        (fit_error_curve, ([0.1, 0.2, 0.3, 0.4], [0, 1, 2, 3], 10), "four error rates"),
        (fit_error_curve, ([0.1, 0.2], [1], 10), "for each point"),
        (fit_error_curve, ([0.1, 0.2], [1, 11], 10), "at most"),
        (fit_threshold, ([5] * 15, PS, [1] * 15, 10), "two distances"),
        (fit_threshold, ([5], PS, [1] * 15, 10), "distance for each"),
    ],
)
def test_bad_points(fit, arguments, message):
    with pytest.raises(ValueError, match=message):
        fit(*arguments)
