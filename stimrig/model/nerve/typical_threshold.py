"""A quick guess at a rat's threshold under any coil and pulse, for planning. It solves no cable.

The measured threshold of one coil is scaled by the field's gradient and by the pulse's shape. That is usually
within 10 % of the cable model, and within about 25 % at worst, which is less than animals differ.
"""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from stimrig.model.arrangement import Arrangement
from stimrig.model.circuit import Circuit, discharge
from stimrig.model.coil import BUILTIN_COILS
from stimrig.model.field.induced import line_integral

#: The most sensitive of four muscles under the new coil at 300 µs: the median voltage, and the standard
#: deviation of its logarithm, among animals that spread like the 10.7 ± 5.1 J of Kagan 2017.
_VOLTAGE, SPREAD = 146.0, 0.22
_DURATION, _CAPACITANCE = 300e-6, 680e-6
#: A fibre feels the field's change over this length, through two lags of this time. Both were fitted to the
#: cable model's thresholds under the built-in coils.
_SPAN, _LAG = 4e-3, 65e-6
_ALONG = np.linspace(-0.03, 0.03, 121)
#: The fluid that usually lies over the nerve.
_FLUID = 0.2e-3


@lru_cache(256)
def _drive(arrangement: Arrangement, duration: float | None) -> float:
    """In proportion to the greatest depolarisation for each volt on the capacitor."""
    uniform = replace(arrangement, tissue="homogeneous", section=None)
    before, here, after = (
        line_integral(uniform, _ALONG + shift, depth=uniform.depth + _FLUID) for shift in (-_SPAN, 0, _SPAN)
    )
    gradient = np.abs(before - 2 * here + after).max()
    pulse, times = discharge(arrangement.circuit, 1.0, duration), np.arange(0, 20 * _LAG, _LAG / 60)
    rises = np.diff(np.interp(times, pulse.time, pulse.current, right=0.0))
    return float(gradient * np.convolve(rises, times * np.exp(-times / _LAG)).max())


def typical_threshold(arrangement: Arrangement, duration: float | None) -> float:
    """The voltage at which a median animal's most sensitive muscle gives 20 % of its full response."""
    coil = BUILTIN_COILS["new"]
    measured = Arrangement(coil, Circuit(_CAPACITANCE, coil.inductance, coil.resistance))
    return _VOLTAGE * _drive(measured, _DURATION) / max(_drive(arrangement, duration), 1e-30)
