import numpy as np
import pytest

from stimrig.errors import InputError
from stimrig.trace import Trace
from stimrig.validation.heating import HeatedPulse, fit_heat, safe_burst, sustained_interval


def recorded(per_joule, time_constant, noise=0.05):
    rng, starts, pulses = np.random.default_rng(1), (10.0, 75.0, 140.0), []
    for start in starts:
        times = start - 1 + np.arange(61 * 500) / 500
        rise = sum(8 * per_joule * np.exp((t - times) / time_constant) * (times > t) for t in starts)
        hum = noise * np.sin(2 * np.pi * 60 * times)
        pulses.append(
            HeatedPulse(start, 8, Trace(22 + rise + hum + rng.normal(0, noise, len(times)), 500, -1))
        )
    return pulses


@pytest.mark.parametrize("constants", [(0.47, 50), (0.058, 55)])
def test_both_constants_are_found_while_the_coil_is_still_warm(constants):
    fit = fit_heat(recorded(*constants))
    assert fit.certain
    assert (fit.per_joule, fit.time_constant, fit.room) == pytest.approx((*constants, 22), rel=0.02)


@pytest.mark.parametrize("noise", [0, 0.05])
def test_a_thermistor_that_is_off_the_coil_gives_no_constants(noise):
    assert not fit_heat(recorded(0, 50, noise)).certain
    with pytest.raises(InputError, match="too little"):
        fit_heat([HeatedPulse(0, 8)])


def test_the_implanted_coil_of_kagan_2017():
    assert safe_burst(0.2, 2) == 10
    assert sustained_interval(0.2, 2, 55) == pytest.approx(5.8, abs=0.01)
    assert (safe_burst(3, 2), sustained_interval(3, 2, 55)) == (0, np.inf)
