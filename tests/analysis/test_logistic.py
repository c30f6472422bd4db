import math

import numpy as np
import pytest
from scipy.optimize import least_squares
from scipy.special import expit

from stimrig.analysis.criterion import find_criterion, interpolate
from stimrig.analysis.logistic import fit_logistic

X = np.repeat(np.linspace(1, 20, 12), 3)


def curve(x, a=5.0, b=-0.7, c=9.0):
    return a * expit(-b * (x - c))


def noisy(seed, sd=0.2, x=X, **parameters):
    return curve(x, **parameters) + np.random.default_rng(seed).normal(0, sd, len(x))


def test_an_exact_curve_is_recovered():
    fit = fit_logistic(X, curve(X))
    assert (fit.status, fit.misfit, fit.notes) == ("ok", False, ())
    assert pytest.approx((5, -0.7, 9), rel=1e-8) == (fit.A, fit.B, fit.C)
    assert find_criterion(fit, X, curve(X)).value == pytest.approx(9 - math.log(4) / 0.7)


@pytest.mark.parametrize(("across", "up", "shift"), [(1e3, 1e-6, 0), (1e-6, 1e4, 0), (1, 1, 5e4)])
def test_the_fit_is_the_same_in_any_order_and_unit(across, up, shift):
    y, order = noisy(0), np.random.default_rng(1).permutation(len(X))
    plain, other = fit_logistic(X, y), fit_logistic(X[order] * across + shift, y[order] * up)
    found = (other.A / up, other.B * across, (other.C - shift) / across, other.rss / up**2)
    assert found == pytest.approx((plain.A, plain.B, plain.C, plain.rss), rel=1e-6)


@pytest.mark.parametrize("seed", range(25))
def test_no_start_of_scipys_finds_a_better_fit(seed):
    rng = np.random.default_rng(seed)
    x = np.sort(rng.uniform(0, 1, rng.integers(8, 60)) ** rng.choice([1, 2]))
    sd, shape = rng.uniform(0.02, 0.5), {"b": -(10 ** rng.uniform(0.5, 1.8)), "c": rng.uniform(0.2, 0.9)}
    y = noisy(seed, sd, x, **shape)
    starts = [(5, b, c) for b in (-5, -60) for c in (0.2, 0.5, 0.9)]
    best = min(2 * least_squares(lambda p: curve(x, *p) - y, start, max_nfev=100).cost for start in starts)
    fit = fit_logistic(x, y)
    if fit.status == "no_response":
        assert np.ptp(curve(x, **shape)) < 2 * sd
    else:
        assert fit.rss <= best * (1 + 1e-6)


def test_the_intervals_cover_95_percent():
    covered, true = [], 9 - math.log(4) / 0.7
    for seed in range(300):
        fit = fit_logistic(X, y := noisy(seed))
        ends = [
            *map(fit.interval, "ABC"),
            *(find_criterion(fit, X, y, maximum=m).interval for m in (None, 5)),
        ]
        covered.append(
            [low < v < high for v, (low, high) in zip((5, -0.7, 9, true, true), ends, strict=True)]
        )
    shares = np.mean(covered, axis=0)
    assert shares[:3] == pytest.approx(0.95, abs=0.035)
    # The criterion's allows for an error of shape, which these curves do not have.
    assert shares[3:].min() >= 0.95


def test_noise_alone_is_no_response():
    assert sum(fit_logistic(X, noisy(seed, a=0) + 1).status != "no_response" for seed in range(100)) <= 2


@pytest.mark.parametrize(
    ("x", "y", "status"),
    [
        (X, curve(X, c=19), "not_saturated"),
        (X, np.exp(X / 4), "no_finite_fit"),
        (X, 1.0 * (X > 10), "no_finite_fit"),
        (X, np.zeros(len(X)), "no_response"),
        (X, np.full(len(X), 3.3), "no_response"),
        ([1, 2, 3], [0, 1, 2], "no_finite_fit"),
        ([1, 1, 2, 2], [0, 0, 2, 2], "no_finite_fit"),
        ([], [], "no_finite_fit"),
        (X * 1e200, curve(X), "no_finite_fit"),
    ],
)
def test_the_status_is_honest(x, y, status):
    fit = fit_logistic(x, y)
    assert (fit.status, fit.finite) == (status, status == "not_saturated")
    assert fit.notes


def test_a_step_still_has_a_criterion_between_its_two_stimuli():
    x, y = np.arange(1.0, 9), np.repeat([0.0, 2.0], 4)
    found = find_criterion(fit_logistic(x, y), x, y)
    assert (found.method, found.value, found.interval) == ("interpolation", pytest.approx(4.2), (4, 5))


@pytest.mark.parametrize("seed", range(5))
def test_two_stages_are_flagged_and_the_criterion_does_not_use_the_fitted_a(seed):
    x = np.linspace(0, 100, 101)
    y = curve(x, 2, -0.5, 20) + noisy(seed, 0.1, x, a=8, b=-0.6, c=80)
    fit = fit_logistic(x, y)
    found = find_criterion(fit, x, y)
    assert fit.misfit
    assert not fit.A < 11.5
    assert (found.method, found.level) == ("interpolation", pytest.approx(2, rel=0.05))
    assert found.reference != "A"


def test_sound_curves_are_not_flagged():
    rng = np.random.default_rng(0)
    assert not any(fit_logistic(X, curve(X) * rng.normal(1, 0.08, len(X))).misfit for _ in range(60))


def test_interpolation_is_between_the_means_of_repeats():
    assert interpolate([3, 1, 2, 2, 1, 3], [9, 0, 1, 3, 0, 11], 4) == (2.25, (2, 3))
    assert interpolate([1.1, 0.9, 2.2, 1.8], [0, 0, 3, 5], 1, conditions=[1, 1, 2, 2])[0] == 1.25


def test_an_early_blip_is_not_the_crossing():
    assert interpolate(range(7), [0, 2, 0, 0, 0, 2, 2], 1)[0] == 4.5


def test_a_curve_that_never_reaches_the_criterion_has_none():
    found = find_criterion(fit_logistic(X, curve(X)), X, curve(X), maximum=50)
    assert math.isnan(found.value)
    assert found.notes == ("no response reached the threshold level",)
