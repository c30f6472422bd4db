"""How far a multiplexed input's reading stays towards the input that was converted before it."""

import math

import numpy as np

#: By source resistance: the share of a step that is left after so many seconds. Read off figure 1 of
#: the myDAQ's specifications (373061G), for ±10 V and two inputs at 200, 160 and 100 kS/s.
_LEFT = {
    2e3: {2.5e-6: 0.0065, 3.125e-6: 0.0015},
    5e3: {2.5e-6: 0.011, 3.125e-6: 0.0025},
    10e3: {2.5e-6: 0.039, 3.125e-6: 0.0125, 5e-6: 0.001},
}


def settling_error(ohms: float, interval: float) -> float:
    """The share of the step from the input before, where conversions are `interval` apart.

    Beyond the graph's highest resistance, the time that settling takes grows in proportion to it.
    """
    if not ohms or not interval:
        return 0.0
    if ohms > (highest := max(_LEFT)):
        return _decay(_LEFT[highest], interval * highest / ohms)
    return float(np.interp(ohms, [0.0, *_LEFT], [0.0, *(_decay(each, interval) for each in _LEFT.values())]))


def _decay(points: dict[float, float], seconds: float) -> float:
    """Exponential from each point to the next, and on from the last as it came there."""
    times, logs = [0.0, *points], [0.0, *map(math.log, points.values())]
    beyond = max(seconds - times[-1], 0.0) * (logs[-1] - logs[-2]) / (times[-1] - times[-2])
    return math.exp(float(np.interp(seconds, times, logs)) + beyond)
