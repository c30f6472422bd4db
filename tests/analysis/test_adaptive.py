"""The estimators on curves with a closed form, which share nothing with the simulated animal."""

import math

import numpy as np
import pytest
from scipy.special import ndtr, ndtri

from stimrig.analysis.adaptive.hunt import Hunt, hunt_estimate
from stimrig.analysis.adaptive.pooled import pooled_fit
from stimrig.analysis.adaptive.search import AdaptiveSearch
from stimrig.errors import InputError

DURATIONS = (50e-6, 100e-6, 300e-6)
PER_VOLT = 3e-4


def criterion(duration, scale=1.0):
    """Weiss's law, which the fit does not assume."""
    return scale * 120 * (1 + 30e-6 / duration)


def response(voltage, duration, rng, scale=1.0):
    share = ndtr(np.log(voltage / criterion(duration, scale)) / 0.2 + ndtri(0.2))
    return 8e-3 * share * rng.lognormal(0, 0.05, np.shape(share)) + 40e-6


def table(highest=400.0):
    voltages, durations = (grid.ravel() for grid in np.meshgrid(np.geomspace(70, highest, 16), DURATIONS))
    amplitudes = response(voltages, durations, np.random.default_rng(0))
    return durations, voltages, PER_VOLT * voltages**2, amplitudes


def test_the_pooled_fit_finds_the_maximum_and_every_criterion():
    *pulses, amplitudes = table()
    fit = pooled_fit(*pulses, {"live": amplitudes, "dead": np.full(48, 40e-6), "off": np.full(48, np.nan)})
    assert [muscle.status for muscle in fit.muscles.values()] == ["ok", "no_response", "no_response"]
    assert fit.muscles["live"].maximum == pytest.approx(8e-3, rel=0.04)
    assert fit.criterion("dead", 50e-6) is None
    for duration in DURATIONS:
        found = fit.criterion("live", duration)
        assert found.voltage == pytest.approx(criterion(duration), rel=0.02)
        assert found.energy_ci[0] < PER_VOLT * criterion(duration) ** 2 < found.energy_ci[1]
        assert fit.curve("live", duration, found.energy)[0] == pytest.approx(1.64e-3, rel=0.06)


def test_an_outlier_and_a_lost_pulse_hardly_move_it():
    durations, voltages, energies, amplitudes = table()
    amplitudes[37], amplitudes[45], voltages[20] = 5e-3, 1e-3, np.nan
    found = pooled_fit(durations, voltages, energies, {"LG": amplitudes}).criterion("LG", 300e-6)
    assert found.voltage == pytest.approx(criterion(300e-6), rel=0.03)


def test_a_curve_with_no_plateau_says_so_and_its_interval_reaches_the_truth():
    *pulses, amplitudes = table(highest=165.0)
    fit = pooled_fit(*pulses, {"LG": amplitudes})
    assert fit.muscles["LG"].status == "not_saturated"
    low, high = fit.criterion("LG", 300e-6).voltage_ci
    assert low < criterion(300e-6) < high
    assert fit.extrapolated("LG") == [50e-6]


@pytest.mark.parametrize("count", [3, 2401])
def test_too_few_or_too_many_pulses_are_refused(count):
    ones = np.ones(count)
    with pytest.raises(InputError, match=f"has {count} usable pulses"):
        pooled_fit(ones, ones, ones, {"LG": ones})


def searched(highest, scale=1.0, start=80.0, delivered=1.0):
    search, rng = AdaptiveSearch(highest, start, 20.0, "leading"), np.random.default_rng(1)
    for _ in range(30):
        voltage, duration = search.choose()
        assert 20 <= voltage <= highest[duration]
        voltage *= delivered
        search.add(duration, voltage, PER_VOLT * voltage**2, {"LG": response(voltage, duration, rng, scale)})
    return [search.result().criterion("LG", each).voltage / criterion(each, scale) for each in DURATIONS]


@pytest.mark.parametrize("case", [{}, {"delivered": 0.94}, {"scale": 0.4, "start": 300.0}], ids=str)
def test_a_search_ends_at_the_criteria(case):
    assert searched(dict.fromkeys(DURATIONS, 400.0), **case) == pytest.approx([1, 1, 1], abs=0.03)


def test_a_search_climbs_at_a_short_duration_where_heat_holds_back_the_long_one():
    assert searched({50e-6: 400.0, 100e-6: 220.0, 300e-6: 140.0}) == pytest.approx([1, 1, 1], abs=0.03)


@pytest.mark.parametrize("scale", [0.3, 1.0, 2.5])
def test_a_hunt_finds_the_level_from_far_on_either_side(scale):
    hunt, rng, voltages, amplitudes = Hunt(1.64e-3), np.random.default_rng(2), [150.0], []
    while hunt.precision() > 0.03:
        amplitudes.append(response(voltages[-1], 300e-6, rng, scale))
        hunt.add(voltages[-1], amplitudes[-1])
        voltages.append(hunt.choose())
        assert len(voltages) <= 20
        assert voltages[-1] <= 1.5 * max(voltages[:-1])
    _, low, high = hunt.estimate()
    assert low < criterion(300e-6, scale) < high
    assert hunt_estimate([*voltages[:-1], 100.0], [*amplitudes, math.nan], 1.64e-3) == hunt.estimate()


def test_a_hunt_that_never_crosses_has_no_threshold():
    assert hunt_estimate([100, 200, 400], [5e-5] * 3, 1e-3) is None


def cortical(voltage, rng):
    """A response whose threshold jitters by 8 %, and whose size scatters by 25 %."""
    return response(voltage * rng.lognormal(0, 0.08), 300e-6, rng) * rng.lognormal(-0.03, 0.245)


def test_a_hunt_in_cortical_noise_covers_and_does_not_claim_its_precision():
    rng, covered, claimed = np.random.default_rng(3), [], []
    for _ in range(30):
        hunt, voltage = Hunt(1.64e-3), 150.0
        for _ in range(20):
            hunt.add(voltage, cortical(voltage, rng))
            voltage = hunt.choose()
            if hunt.precision() <= 0.03:
                break
        covered.append(hunt.estimate()[1] < criterion(300e-6) < hunt.estimate()[2])
        claimed.append(hunt.precision() <= 0.03)
    assert sum(covered) >= 26
    assert sum(claimed) <= 4


def test_one_muscle_in_cortical_noise_is_known_to_jitter():
    rng, voltages = np.random.default_rng(4), np.r_[np.geomspace(80, 400, 14), np.linspace(120, 145, 16)]
    jitters = []
    for _ in range(10):
        amplitudes = {"APB": [cortical(each, rng) for each in voltages]}
        fit = pooled_fit(np.full(30, 300e-6), voltages, PER_VOLT * voltages**2, amplitudes)
        jitters.append(math.sqrt(fit.parameters.variances[2]))
    assert np.median(jitters) == pytest.approx(0.08, rel=0.35)


@pytest.mark.parametrize("fraction", [0.05, 0.5, 0.9])
def test_any_share_of_the_pooled_maximum_has_an_interval(fraction):
    *pulses, amplitudes = table()
    found = pooled_fit(*pulses, {"LG": amplitudes}).criterion("LG", 100e-6, fraction)
    true = criterion(100e-6) * math.exp(0.2 * (ndtri(fraction) - ndtri(0.2)))
    assert 0.85 * true < found.voltage_ci[0] < true < found.voltage_ci[1] < 1.15 * true
