"""The criterion's interval, on curves that are no logistics: random staircases, and real nerves."""

import math

import numpy as np
import pytest
from made_sessions import Made
from real_scans import RIG_GRID, scans

from stimrig.analysis.adaptive import single
from stimrig.analysis.criterion import find_criterion
from stimrig.analysis.distributions import keeping_sign
from stimrig.analysis.logistic import fit_logistic
from stimrig.analysis.staircase import Maximum
from stimrig.analysis.strength_duration import fit_strength_duration
from stimrig.results.analysis import analyse

GRID = np.repeat(RIG_GRID, 3)


def staircase(seed, volts=GRID, fraction=0.2):
    """The responses of 50 motor units that add up to 1, and the voltage at which they pass `fraction`."""
    rng = np.random.default_rng(seed)
    thresholds = np.sort(rng.uniform(180, 240) * rng.lognormal(0, 0.18, 50))
    sums = np.cumsum(rng.lognormal(0, 0.6, 50))
    sums /= sums[-1]
    sizes = np.append(0, sums)[np.searchsorted(thresholds, volts)] * rng.normal(1, 0.07, len(volts))
    return np.hypot(sizes, 0.005), thresholds[np.searchsorted(sums, fraction)]


def criterion(x, y, **keys):
    return find_criterion(fit_logistic(x, y), x, y, **keys)


def covered(found, true):
    low, high = found.interval
    assert low < found.value < high
    return low <= true <= high


CASES = {
    "energy": (GRID, np.square, {}),
    "negative": (GRID, np.negative, {}),
    "negative, interpolated": (GRID, np.negative, {"method": "interpolation"}),
    "from zero": (np.repeat(np.arange(0.0, 401, 40), 2), lambda volts: volts / 1e6, {}),
    "decibels": (GRID, lambda volts: 20 * np.log10(volts / 200), {}),
    "no repeats, at a half": (np.linspace(80, 400, 12), np.abs, {"fraction": 0.5}),
    "400 trials": (np.linspace(80, 400, 400), np.square, {}),
}


@pytest.mark.parametrize("case", CASES)
def test_the_interval_covers_a_staircases_criterion(case):
    (volts, unit, keys), hits, widths = CASES[case], 0, []
    for seed in range(30):
        y, true = staircase(seed, volts, keys.get("fraction", 0.2))
        found = criterion(unit(volts), y, **keys)
        hits += int(covered(found, unit(true)))
        widths.append(np.ptp(found.interval) / abs(unit(1.12 * true) - unit(true / 1.12)))
    assert hits >= 26
    assert np.median(widths) < 1


@pytest.mark.parametrize("whole", [False, True])
def test_the_interval_covers_real_nerves(shared, whole):
    rng, hits, widths = np.random.default_rng(0), [], []
    for scan in (each.on_rig(rng) for each in scans(shared / "data")[::2]):
        volts, y = (scan.stimuli, scan.responses) if whole else scan.sample(RIG_GRID, rng)
        found = criterion(volts**2, y)
        hits.append(covered(found, scan.criterion() ** 2))
        widths.append(np.ptp(found.interval) / 2 / found.value)
    assert np.mean(hits) >= 0.9
    assert np.median(widths) <= 0.12


@pytest.mark.parametrize("count", [20, 200])
def test_the_interval_is_the_same_in_any_unit_and_order(count):
    x = np.linspace(80, 400, count)
    y, order = staircase(1, x)[0], np.random.default_rng(0).permutation(count)
    expected = np.multiply(criterion(x, y).interval, 1e-5)
    assert criterion(x[order] * 1e-5, y[order] * 1e4).interval == pytest.approx(expected, rel=1e-4)


def test_a_doubtful_maximum_widens_the_interval():
    y = staircase(2)[0]
    maxima = (Maximum(1, 0), Maximum(1, 0.2), Maximum(1, 0, reached=False))
    exact, vague, short = (criterion(GRID, y, maximum=each).interval for each in maxima)
    assert vague[0] < exact[0] < exact[1] < vague[1]
    assert short[0] == exact[0]
    assert short[1] > exact[1]


def test_no_interval_of_a_positive_quantity_reaches_zero():
    rng, bent = np.random.default_rng(0), 0
    for _ in range(60):
        x = np.linspace(rng.choice([0, 0.5]), 5, 7)
        y = 1 / (1 + np.exp(-1.5 * (x - rng.uniform(1, 5)))) + rng.normal(0, 0.06, 7)
        fit = fit_logistic(x, y)
        found = find_criterion(fit, x, y)
        ends = [fit.interval("A"), fit.interval("C"), np.negative(fit.interval("B")), found.interval]
        assert not (np.array(ends) <= 0).any()
        assert math.isnan(found.interval[0]) or found.interval[0] < found.value < found.interval[1]
        bent += int(fit.interval("A")[0] < fit.A / 10)
    assert bent > 3


@pytest.mark.parametrize("method", ["weiss", "lapicque"])
def test_nor_does_a_time_constants(method):
    fit = fit_strength_duration([1e-4, 2e-4, 5e-4], [3.0, 1.6, 1.7], method)
    assert 0 < fit.interval[0] < fit.time_constant / 10


def test_an_end_bends_only_near_zero():
    assert keeping_sign(10, (1.5, 18.5)) == (1.5, 18.5)
    assert keeping_sign(-10, (-28, 8)) == (-28, pytest.approx(-0.1))


def test_an_interval_is_fitted_when_asked_for_and_outlasts_a_new_maximum(monkeypatch):
    solved, solve = [], single.solve
    monkeypatch.setattr(single, "solve", lambda *given: solved.append(given) or solve(*given))
    made = Made(maxima={"LG": 1e-2}).block([300e-6])
    analysis = analyse(made.session())
    before = analysis.curves[0].criterion
    assert (before.value > 0, len(solved)) == (True, 0)
    assert before.interval[0] < made.criterion(300e-6) < before.interval[1]
    analysis.add(made.electrical("Maximum", share=2).events[-1])
    assert analysis.curves[0].criterion.interval[0] > before.interval[0]
    assert len(solved) == 1
