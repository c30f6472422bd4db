import numpy as np
import pytest
from pytest import approx

from stimrig.analysis.criterion import find_criterion
from stimrig.analysis.peaked import fit_recruitment


def rise(x, midpoint, slope):
    return 1 / (1 + np.exp(-(x - midpoint) * slope))


def reflex(x):
    return 3 * rise(x, 3.5, 2.5) * rise(x, 7, -2) + 0.02


@pytest.mark.parametrize(("levels", "repeats"), [(12, 1), (13, 3), (150, 1)])
def test_a_reflex_has_its_peak_and_a_threshold_on_the_rising_limb(levels, repeats):
    rng = np.random.default_rng(levels)
    x = rng.permutation(np.repeat(np.linspace(1, 10, levels), repeats))
    y = reflex(x) * (1 + 0.05 * rng.normal(size=len(x)))
    fit, fine = fit_recruitment(x, y), np.linspace(1, 5, 1000)
    assert fit.status == "non_monotonic" and not fit.finite
    assert fit.peak == approx(reflex(fine).max(), rel=0.1) and fit.peak_at == approx(5.1, abs=0.8)
    truth = np.interp(0.2 * reflex(fine).max(), reflex(fine), fine)
    assert find_criterion(fit, x, y).value == approx(truth, rel=0.04)


@pytest.mark.parametrize(("levels", "repeats"), [(9, 1), (9, 3), (60, 1)])
def test_a_noisy_plateau_does_not_fall(levels, repeats):
    rng, x = np.random.default_rng(1), np.repeat(np.linspace(1, 10, levels), repeats)
    for _ in range(30):
        y = rise(x, 3, 3) * np.exp(0.25 * rng.normal(size=len(x))) + 0.02
        assert fit_recruitment(x, y).status != "non_monotonic"


@pytest.mark.parametrize(("place", "value"), [(-1, 0.0), (12, 4.0)])
def test_one_accident_makes_no_peak(place, value):
    x = np.linspace(1, 10, 20)
    y = rise(x, 3, 3)
    y[place] = value
    assert fit_recruitment(x, y).status != "non_monotonic"


def test_a_curve_that_only_falls_keeps_its_logistic():
    x = np.linspace(1, 10, 20)
    assert approx(5) == fit_recruitment(x, rise(x, 5, -2)).C


def test_scatter_does_not_raise_the_peak():
    rng, x = np.random.default_rng(2), np.linspace(1, 10, 45)
    peaks = [fit_recruitment(x, reflex(x) * (1 + 0.12 * rng.normal(size=len(x)))).peak for _ in range(30)]
    assert np.mean(peaks) == approx(reflex(x).max(), rel=0.04)
