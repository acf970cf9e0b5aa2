import math

import numpy as np
import pytest
import sinter
from scipy import stats

from smd.analysis.statistics import fits
from smd.analysis.statistics.calibration import RiskHistogram, risk_counts
from smd.analysis.statistics.intervals import paired_ratio_interval, wilson_interval
from smd.analysis.statistics.results import Result, Setting
from smd.analysis.statistics.summaries import over_patches, over_rounds, suppression_factors
from smd.data.devices import find_experiments
from smd.decoders.base import Decoded, risks_of


@pytest.mark.parametrize("counts", [(0, 10), (1, 10), (10, 10), (37, 10**6)])
def test_wilson_interval_is_scipys(counts):
    expected = stats.binomtest(*counts).proportion_ci(method="wilson")
    assert wilson_interval(*counts) == pytest.approx(tuple(expected))


@pytest.mark.parametrize(("both", "ours", "theirs"), [(200, 20, 60), (5, 2, 6), (0, 30, 50)])
def test_paired_interval_covers_the_true_ratio_95_times_in_100(both, ours, theirs):
    draws = np.random.default_rng(0).poisson([both, ours, theirs], (4000, 3)).tolist()
    intervals = [paired_ratio_interval(a + b, a + c, a) for a, b, c in draws]
    truth = (both + ours) / (both + theirs)
    assert 0.935 < np.mean([low <= truth <= high for low, high in intervals]) < 0.98


def test_paired_interval_with_no_failures():
    assert paired_ratio_interval(0, 0, 0) == (0, math.inf)
    assert paired_ratio_interval(0, 50, 0) == pytest.approx((0, 0.075), abs=0.015)
    assert paired_ratio_interval(50, 0, 0)[1] == math.inf


@pytest.mark.parametrize("observables", [1, 12])
@pytest.mark.parametrize("rate", [0, 1e-9, 0.01, 0.45])
def test_error_per_cycle_is_sinters(rate, observables):
    expected = sinter.shot_error_rate_to_piece_error_rate(rate, pieces=25, values=observables)
    assert fits.error_per_cycle(rate, 25, observables) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("observables", [1, 3])
def test_fit_finds_the_rate_and_its_scatter(observables):
    rounds, random = np.arange(3, 26, 2), np.random.default_rng(0)
    rates = 1 - ((1 + 0.97 * (1 - 2 * 0.02) ** rounds) / 2) ** observables
    estimates = [
        fits.fit_error_per_cycle(rounds, random.binomial(25_000, rates), [25_000] * 12, observables)
        for _ in range(300)
    ]
    values = [one.value for one in estimates]
    assert np.mean(values) == pytest.approx(1 - 0.98**observables, rel=0.003)
    assert np.mean([one.standard_error for one in estimates]) == pytest.approx(
        np.std(values), rel=0.2
    )


def test_fit_with_saturated_or_clean_runs():
    assert fits.fit_error_per_cycle([3, 5], [0, 0], [100, 100]) is None
    assert fits.fit_error_per_cycle([1, 3, 5], [5, 10, 60], [100] * 3) is None
    assert fits.fit_error_per_cycle([3, 5, 7], [0, 4, 100], [100] * 3).value > 0
    assert fits.error_per_cycle(1.0, 5) == 0.5


@pytest.mark.parametrize(
    ("patch", "percent"),
    [("3_5", [3.235, 3.721, 4.122, 3.190]), ("5_5", [3.161, 3.710, 4.462, 3.015])],
)
def test_fit_gives_the_known_rates_of_googles_decoders(shared_data, patch, percent):
    results = []
    for one in find_experiments(shared_data / "sycamore", basis="X", patch=patch):
        flips, setting = one.shots()[1], Setting("sycamore", rounds=one.rounds)
        for name, predictions in one.published_predictions().items():
            failures = int((predictions != flips).sum())
            results.append(Result("", setting, name, "", len(flips), failures))
    assert [round(100 * one.error.value, 3) for one in over_rounds(results)] == percent


def test_means_and_suppression():
    def result(decoder, distance, basis, failures):
        setting = Setting("code", distance=distance, basis=basis, rounds=1)
        return Result("", setting, decoder, "", 10**6, failures)

    results = [result("partial", 3, "X", 1)]
    for distance, failures in (3, 16_000), (5, 4000), (7, 1000):
        results += [result("a", distance, "X", failures), result("a", distance, "Z", 2 * failures)]
    means = over_patches(over_rounds(results))
    assert [one.error.value for one in means] == pytest.approx([0.024, 0.006, 0.0015])
    assert means[2].error.standard_error == pytest.approx(3000**0.5 / 2e6, rel=0.01)
    ((_, decoder, distances, factor),) = suppression_factors(means)
    assert (decoder, distances, factor.value) == ("a", [3, 5, 7], pytest.approx(4))


def test_a_decoder_that_never_fails_stays_beside_the_fitted_ones():
    results = [
        Result("", Setting("code", rounds=rounds), decoder, "", 1000, failures * rounds)
        for decoder, failures in (("fitted", 5), ("clean", 0))
        for rounds in (3, 9)
    ]
    fitted, clean = over_rounds(results)
    assert (clean.setting, clean.total.shots) == (fitted.setting, 2000)
    assert clean.interval == pytest.approx((0, wilson_interval(0, 1000)[1] / 9), rel=0.01)


def test_calibration_error_and_discarding():
    random = np.random.default_rng(0)
    risks = 0.5 * random.random(200_000) ** 3
    failed = random.random(len(risks)) < risks
    honest = RiskHistogram.from_counts(risk_counts(risks, failed))
    overconfident = RiskHistogram.from_counts(risk_counts(risks / 2, failed))
    assert honest.calibration_error() < 0.004
    assert overconfident.calibration_error() == pytest.approx(risks.mean() / 2, rel=0.03)
    for kept, failures in zip(*honest.kept_after_discarding(), strict=True):
        assert failed[np.argsort(risks)[:kept]].sum() == failures


def test_risk_is_the_chance_that_any_observable_is_wrong():
    chances = np.array([[0.9, 0.2], [1.0, 0.0]])
    decoded = Decoded(np.array([[1, 0], [1, 0]]), np.array([False, True]), chances)
    assert risks_of(decoded) == pytest.approx([1 - 0.9 * 0.8, 1])
