"""Taking a shunt's own inductance out of a capture.

A shunt reads i + τ di/dt, where its lead τ is its inductance over its resistance. The coil's current cannot
jump, so a step at turn-on shows the lead, whatever the coil; a first-order lag of τ then undoes it exactly.
"""

import math
from dataclasses import replace

import numpy as np

from stimrig.model.circuit import Circuit, exponents
from stimrig.trace import Floats, Trace
from stimrig.validation.outline import SMOOTHING, Outline, first, outline

#: A shorter lead changes no measure, and a longer one leaves too little of the current to judge.
SHORTEST_LEAD, LONGEST_LEAD = 0.5e-6, 12e-6
SHUNT_ADVICE = "use a non-inductive shunt, with its sense leads twisted and on its own terminals"
#: The step must be this many times the noise, or a noisy ramp could pass for one.
_STEP_SIGMAS = 8
#: A step is looked for where the trace first passes this share of its largest excursion.
_EDGE = 0.1
#: The longest part of the turn-off's lobe that may lie below the converter's range.
_LONGEST_CLIPPED = 10e-6
#: The highest samples are marked as clipped too. If there are more than this long of them, they truly are.
_LONGEST_TOP = 3e-6


def _edge(found: Outline) -> int:
    away = np.abs(found.smooth)
    return first(away > max(_EDGE * away.max(), 6 * found.smooth_noise)) or 0


def lead_of(found: Outline, circuit: Circuit, voltage: float) -> float:
    """The lead in seconds, or 0 if the capture does not begin with a step."""
    from scipy.optimize import least_squares

    times, interval = found.times, float(found.times[1] - found.times[0])
    edge = _edge(found)
    values, smooth = (np.sign(found.smooth[edge]) * each for each in (found.values, found.smooth))
    halved = first(smooth[edge:] < 0.5 * np.maximum.accumulate(smooth[edge:])) or len(smooth) - edge
    end = edge + max(halved // 2, halved - math.ceil(12e-6 / interval))
    clear = edge + math.ceil(SMOOTHING / interval)
    if edge < 3 or end - clear < 8:
        return 0.0

    # The onset is where a curve through the rise begins to fit better than the baseline does.
    rise = slice(clear, min(end, clear + max(8, round(15e-6 / interval))))
    before = slice(max(0, edge - math.ceil(10e-6 / interval)), clear)
    curve = np.polynomial.Polynomial.fit(times[rise], values[rise], 2)(times[before])
    gains = values[before] ** 2 - (values[before] - np.maximum(curve, 0)) ** 2
    place = int(np.argmax(np.cumsum(gains[::-1])[::-1]))
    onset, step = before.start + place, float(curve[place])
    if onset < 2 or step < max(0.05 * values[rise].max(), _STEP_SIGMAS * found.noise):
        return 0.0

    part = np.arange(onset + 1, end)[found.valid[onset + 1 : end]]
    since = times[part] - times[onset] + interval / 2
    guess = np.array([circuit.inductance, circuit.loop_resistance, step * circuit.inductance / voltage])

    def errors(logs: Floats) -> Floats:
        inductance, resistance, lead = guess * np.exp(logs)
        slow, fast = exponents(resistance / (2 * inductance), 1 / math.sqrt(inductance * circuit.capacitance))
        modes = (1 + lead * slow) * np.exp(slow * since) - (1 + lead * fast) * np.exp(fast * since)
        read = (voltage * modes / (inductance * (slow - fast))).real
        return np.asarray((read - values[part]) / found.peak)

    if len(part) < 8:
        return 0.0
    fit = least_squares(errors, np.zeros(3), bounds=(-5, 5), loss="soft_l1", f_scale=0.02, max_nfev=40)
    inductance, _, lead = (guess * np.exp(fit.x)).tolist()
    # A small coil's steep ramp can be extrapolated to a step, so the samples themselves must show one.
    jump = values[onset + 1] - values[onset - 2] - 3 * interval * voltage / inductance
    if jump < 0.5 * lead * voltage / inductance:
        return 0.0
    fits = math.sqrt(np.mean(fit.fun**2)) * found.peak < 0.03 * found.peak + 1.5 * found.noise
    return float(lead) if fits and lead > max(SHORTEST_LEAD, 1.5 * interval) else 0.0


def without_lead(trace: Trace, lead: float) -> Trace:
    """The current that a shunt with this lead read as `trace`."""
    if not lead:
        return trace
    from scipy.signal import lfilter

    samples, ratio = trace.samples.astype(float), 2 * lead * trace.rate
    level = samples[: max(1, min(len(samples) // 100, round(SMOOTHING * trace.rate)))].mean()
    return replace(trace, samples=level + lfilter([1, 1], [1 + ratio, 1 - ratio], samples - level))


def corrected(found: Outline, lead: float, clipped: bool) -> tuple[Outline, bool]:
    """The outline of the true current, and whether clipping still spoils it."""
    values = _with_lobe(found) if clipped else found.values
    read = found.sign * (found.values if values is None else values) + found.baseline
    interval = float(found.times[1] - found.times[0])
    true = outline(without_lead(Trace(read, 1 / interval, float(found.times[0])), lead)) or found
    # The lag leaves slow noise, which an outline's own estimate does not see.
    slow_noise = found.noise * math.sqrt(interval / (2 * lead))
    return replace(true, smooth_noise=max(true.smooth_noise, slow_noise)), values is None


def _with_lobe(found: Outline) -> Floats | None:
    """The values, with a curve through the tip of a clipped lobe; None if more than that was clipped."""
    low, interval = found.values * found.smooth[_edge(found)] < 0, float(found.times[1] - found.times[0])
    lobe, top = np.flatnonzero(~found.valid & low), np.sum(~found.valid & ~low) * interval
    if not len(lobe) or (lobe[-1] - lobe[0]) * interval > _LONGEST_CLIPPED or top > _LONGEST_TOP:
        return None
    reach = max(3, round(1.5e-6 / interval))
    around = np.r_[lobe[0] - reach : lobe[0], lobe[-1] + 1 : lobe[-1] + 1 + 2 * reach]
    if around[0] < 0 or around[-1] >= len(low):
        return None
    values, inside = found.values.copy(), np.arange(lobe[0], lobe[-1] + 1)
    values[inside] = np.polynomial.Polynomial.fit(around, values[around], 4)(inside)
    return values
