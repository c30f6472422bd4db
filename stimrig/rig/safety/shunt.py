"""Taking a shunt's own inductance out of a pulse that has only a few samples.

A shunt reads i + τ di/dt, where its lead τ is its inductance over its resistance. The samples are too far
apart to undo that with a filter, so the predicted pulse is fitted to them, with a lead and without.
"""

import math
from dataclasses import replace

import numpy as np

from stimrig.model.circuit import Circuit, Discharge, discharge, exponents
from stimrig.trace import Floats, Trace
from stimrig.validation.shunt import LONGEST_LEAD, SHORTEST_LEAD

#: A lead is believed if no sample then lies further from the fit than this share of the peak,
#: and if it leaves no more than this share of the squared error.
_EXPLAINED, _LEFT = 0.1, 0.25
#: A few samples give the lead only roughly, so one at the limit may come out this long.
_LONGEST = 1.25 * LONGEST_LEAD
#: No lead is looked for where the predicted pulse alone comes this near.
_PLAIN = 0.015
#: The onsets that are tried, in steps from the trace's time zero, which takes the first sample for a ramp's.
_ONSETS = np.linspace(-1, 3, 81)
#: The inductances that are tried, as multiples of the expected one: a lead must not hide a wrong coil.
_INDUCTANCES = 1.1 ** np.arange(-10, 8)


def _conducting(circuit: Circuit, inductance: float, times: Floats) -> Floats:
    natural = 1 / math.sqrt(inductance * circuit.capacitance)
    slow, fast = exponents(circuit.loop_resistance / (2 * inductance), natural)
    return np.asarray(((np.exp(slow * times) - np.exp(fast * times)) / (inductance * (slow - fast))).real)


def _with_inductance(circuit: Circuit, pulse: Discharge, duration: float, factor: float) -> Floats:
    """About the current of a coil with `factor` times the inductance, on the pulse's own times."""
    closed = np.minimum(pulse.time, duration)
    # The fall is a quarter of a ring with the snubbers, whose period goes with the inductance's root.
    opened = np.interp(closed + (pulse.time - closed) / math.sqrt(factor), pulse.time, pulse.current, right=0)
    stated, other = (_conducting(circuit, k * circuit.inductance, closed) for k in (1.0, factor))
    shown = np.abs(stated) > 1e-3 * stated.max()
    return np.asarray(opened * np.divide(other, stated, out=np.full(len(closed), 1 / factor), where=shown))


def _fitted(design: Floats, samples: Floats) -> tuple[Floats, Floats]:
    """The least-squares weights and errors for each of a stack of designs."""
    normal = design.swapaxes(-1, -2) @ design + 1e-9 * np.eye(design.shape[-1])
    weights = np.linalg.solve(normal, (samples @ design)[..., None])
    return weights[..., 0], samples - (design @ weights)[..., 0]


def fit_lead(
    current: Trace, circuit: Circuit, pulse: Discharge, duration: float
) -> tuple[float, Trace] | None:
    """The lead and the true current, with time zero at its onset; None if no lead explains the samples."""
    step, peak = 1 / current.rate, float(current.samples.max())
    if peak <= 0 or pulse.peak_current <= 0:
        return None
    inside = (current.times > -2 * step) & (current.times < duration + 60e-6)
    samples, since = current.samples[inside] / peak, current.times[inside] - step * _ONSETS[:, None]

    def design(time: Floats, amperes: Floats) -> Floats:
        """The current; the same with a tilt, for a loop that differs a little; and the slope."""
        shape = amperes / pulse.peak_current
        level, slope = (
            np.interp(since, time, each, left=0, right=0) for each in (shape, step * np.gradient(shape, time))
        )
        return np.stack([level, level * since / duration, slope], axis=-1)

    def for_each_coil(model: Discharge) -> Floats:
        currents = (_with_inductance(circuit, model, duration, factor) for factor in _INDUCTANCES)
        return np.concatenate([design(model.time, amperes) for amperes in currents])

    def without_lead(designs: Floats) -> float:
        return float(np.sum(_fitted(designs[..., :2], samples)[1] ** 2, axis=1).min())

    if np.abs(_fitted(design(pulse.time, pulse.current)[..., :2], samples)[1]).max(axis=1).min() <= _PLAIN:
        return None
    designs = for_each_coil(pulse)
    weights, errors = _fitted(designs, samples)
    best = int(np.argmin(squares := np.sum(errors**2, axis=1)))
    scale, _, sloped = weights[best]
    if not SHORTEST_LEAD * scale < sloped * step <= _LONGEST * scale:
        return None
    if np.abs(errors[best]).max() > _EXPLAINED or squares[best] > _LEFT * without_lead(designs):
        return None
    if circuit.switch == "igbt":  # An open freewheel path dips below zero much as a lead does.
        broken = discharge(replace(circuit, freewheel_resistance=None), pulse.capacitor_voltage[0], duration)
        if squares[best] > _LEFT * without_lead(for_each_coil(broken)):
            return None
    true = current.samples.copy()
    true[inside] -= peak * sloped * designs[best, :, 2]
    start = current.start - step * float(_ONSETS[best % len(_ONSETS)])
    return float(sloped * step / scale), replace(current, samples=true, start=start)


def jumps(current: Trace, slope: float) -> bool:
    """Whether it begins far above a rise at `slope`, and then hardly rises, as no coil's current does."""
    start = int(np.argmax(current.samples > 0.1 * current.samples.max()))
    first, second = np.append(current.samples, 0.0)[start : start + 2]
    return bool(first > 2 * slope / current.rate and second < 1.3 * first)
