import math

import numpy as np
import pytest

from stimrig.analysis.measures import Measures
from stimrig.results.maxima import Maxima
from stimrig.trial import Trial


def largest(*responses):
    maxima = Maxima()
    for number, (size, fields) in enumerate(responses, 1):
        maxima.add(Trial(number, **fields), {"LG": Measures(amplitude=size)})
    return maxima.by_channel()["LG"]


def test_repeats_of_a_stimulus_are_averaged_before_the_largest_is_taken():
    high, low = {"set_voltage": 400, "duration": 3e-4}, {"set_voltage": 400, "duration": 5e-5}
    assert largest((8, high), (12, high), (math.nan, high), (9, low), (50, {"kind": "coil-check"})) == 10


def test_trials_that_are_no_repeats_stand_alone():
    assert largest((8, {}), (12, {})) == 12
    assert largest((8, {"intensity": 1}), (12, {"intensity": 2})) == 12
    assert largest(*[(size, {"kind": "train", "set_voltage": 300}) for size in (12, 8, 2)]) == 12


def of_curves(rng, voltages, durations=7, scatter=0.08, shape=lambda share: share):
    """The maximum of a muscle whose full response is 10, and whose midpoint lies at 180 V."""
    maxima = Maxima()
    pulses = [(voltage, (1 + each) * 5e-5) for voltage in voltages for each in range(durations)]
    for number, (voltage, duration) in enumerate(pulses, 1):
        size = 10 * shape(1 / (1 + (180 / voltage) ** 12)) * rng.normal(1, scatter)
        maxima.add(Trial(number, set_voltage=voltage, duration=duration), {"LG": Measures(amplitude=size)})
    return maxima.with_errors()["LG"]


@pytest.mark.parametrize(
    ("voltages", "durations"), [([*range(80, 401, 40)] * 3, 7), (np.linspace(80, 400, 300), 1)]
)
def test_the_maximum_is_the_plateaus_mean_with_or_without_repeats(voltages, durations):
    rng = np.random.default_rng(0)
    found = [of_curves(rng, voltages, durations) for _ in range(10)]
    assert np.mean([each.value for each in found]) == pytest.approx(10, rel=0.02)
    assert all(each.reached and 0.03 < each.error < 0.2 for each in found)


def test_responses_that_still_grow_give_their_strongest_and_say_so():
    found = of_curves(np.random.default_rng(0), [*range(80, 181, 20)] * 3)
    assert (found.value, found.reached) == (pytest.approx(5, rel=0.05), False)


def test_a_reflex_that_shrinks_again_keeps_its_peak():
    voltages, hill = [*range(80, 401, 20)] * 3, lambda share: 4 * share * (1 - share)
    assert of_curves(np.random.default_rng(0), voltages, 1, 0.03, hill).value == pytest.approx(10, rel=0.05)
