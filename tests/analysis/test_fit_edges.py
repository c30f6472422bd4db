"""Intervals, weights and borderline cases of the fits, against SciPy and closed forms."""

import math

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import curve_fit
from scipy.special import expit

from stimrig.analysis.criterion import find_criterion
from stimrig.analysis.logistic import fit_logistic
from stimrig.analysis.measures import Window, amplitude, measure
from stimrig.analysis.statistics import binned_curve, holm, repeated_measures_anova
from stimrig.analysis.strength_duration import fit_strength_duration
from stimrig.trace import Trace

X = np.linspace(1, 20, 10)
WIDTHS = np.array([50, 100, 200, 400, 800.0])  # µs
THRESHOLDS = 2 * (1 + 150 / WIDTHS) * np.array([1.06, 0.95, 1.03, 0.96, 1.04])


def curve(x, a=5.0, b=-0.7, c=9.0):
    return a * expit(-b * (x - c))


def scipys(model, x, y, start, **options):
    """The parameters, and each one's 95 % interval."""
    best, covariance = curve_fit(model, x, y, start, xtol=1e-12, ftol=1e-12, **options)
    half = stats.t.ppf(0.975, len(x) - len(start)) * np.sqrt(np.diag(covariance))
    return best, np.column_stack([best - half, best + half])


Y = curve(X) + np.random.default_rng(0).normal(0, 0.15, len(X))


def test_a_logistics_intervals_and_r2_are_scipys():
    fit, (best, ends) = fit_logistic(X, Y), scipys(curve, X, Y, (5, -0.7, 9))
    assert np.array([fit.interval(name) for name in "ABC"]) == pytest.approx(ends, rel=1e-5)
    assert fit.r2 == pytest.approx(1 - np.sum((Y - curve(X, *best)) ** 2) / np.sum((Y - Y.mean()) ** 2))


@pytest.mark.parametrize("maximum", [None, 6.0])
def test_the_criterion_is_that_of_a_fit_with_it_as_a_parameter_and_its_interval_is_wider(maximum):
    def through_the_criterion(x, a, b, criterion):
        odds = 1 if maximum is None else a / (0.5 * maximum) - 1
        return a / (1 + odds * np.exp(b * (x - criterion)))

    best, ends = scipys(through_the_criterion, X, Y, (5, -0.7, 9))
    found = find_criterion(fit_logistic(X, Y), X, Y, maximum=maximum, fraction=0.5)
    assert found.value == pytest.approx(best[2], rel=1e-5)
    assert found.interval[0] < ends[2, 0] < ends[2, 1] < found.interval[1]


@pytest.mark.parametrize(("reached", "status"), [(0.89, "not_saturated"), (0.91, "ok")])
def test_a_curve_is_saturated_from_nine_tenths_of_a(reached, status):
    x = np.linspace(1, 9 + math.log(reached / (1 - reached)) / 0.7, 12)
    assert fit_logistic(x, curve(x)).status == status


def test_a_criterion_below_the_weakest_stimulus_is_flagged():
    x = np.linspace(8, 20, 12)
    found = find_criterion(fit_logistic(x, curve(x)), x, curve(x))
    assert found.value == pytest.approx(9 - math.log(4) / 0.7)
    assert "outside the stimuli" in found.notes[0]


def test_the_chosen_fraction_applies_to_an_observed_plateau():
    x, y = np.arange(1.0, 9), np.repeat([0.0, 2.0], 4)
    found = find_criterion(fit_logistic(x, y), x, y, fraction=0.6)
    assert (found.reference, found.level, found.value) == pytest.approx(("observed plateau", 1.2, 4.6))


@pytest.mark.parametrize(
    ("method", "law", "sigma"),
    [
        ("weiss", lambda t, rheobase, tau: rheobase * (1 + tau / t), 1 / WIDTHS),
        ("weiss-current", lambda t, rheobase, tau: rheobase * (1 + tau / t), None),
        ("weiss-relative", lambda t, rheobase, tau: rheobase * (1 + tau / t), THRESHOLDS),
        ("lapicque", lambda t, rheobase, tau: rheobase / (1 - np.exp(-t / tau)), THRESHOLDS),
    ],
)
def test_each_strength_duration_method_has_its_own_weights_and_scipys_interval(method, law, sigma):
    best, ends = scipys(law, WIDTHS, THRESHOLDS, (2, 150), sigma=sigma)
    fit = fit_strength_duration(WIDTHS * 1e-6, THRESHOLDS, method)
    assert (fit.rheobase, fit.time_constant * 1e6) == pytest.approx(tuple(best), rel=1e-5)
    assert np.multiply(fit.interval, 1e6) == pytest.approx(ends[1], rel=1e-4)


def test_partial_eta_squared_of_two_levels_follows_from_the_paired_t():
    table = np.array([[1.0, 2.1], [2.0, 2.4], [1.5, 3.3], [0.7, 1.2]])
    t = stats.ttest_rel(*table.T).statistic
    assert repeated_measures_anova(table).partial_eta_squared == pytest.approx(t**2 / (t**2 + 3))


def test_an_adjusted_p_is_at_most_one():
    assert holm([0.6, 0.01, 0.7]) == pytest.approx([1, 0.03, 1])


def test_points_beyond_either_edge_are_in_no_bin():
    (only,) = binned_curve([(np.array([-1.0, 0, 2, 3]), np.array([50.0, 1, 3, 90]))], np.array([0.0, 2]))
    assert (only.x, only.mean) == (1, 2)


@pytest.mark.parametrize(("deviations", "response"), [(9.8, False), (10.2, True)])
def test_a_response_spans_more_than_ten_deviations_of_the_baseline(deviations, response):
    samples = np.zeros(300)
    samples[:100] = np.tile([1.0, -1.0], 50)
    samples[150:170] = deviations
    assert measure(Trace(samples, 10e3, -10e-3), Window()).response == response


@pytest.mark.parametrize(("count", "expected"), [(161, 140), (160, 139), (159, math.nan)])
def test_a_sweep_may_stop_one_sample_short_of_the_window_and_no_more(count, expected):
    found = amplitude(Trace(np.arange(float(count)), 10e3), Window())
    assert found == pytest.approx(expected, nan_ok=True)


def test_the_half_width_of_a_triangle_is_half_its_base_even_between_samples():
    samples = np.interp(np.arange(300), [140.6, 150, 162.8], [0, 1, 0])
    assert measure(Trace(samples, 10e3, -10e-3), Window()).half_width == pytest.approx(11.1e-4)
