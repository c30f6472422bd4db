"""What one capture of the coil's current shows."""

from dataclasses import dataclass, replace

import numpy as np

from stimrig.model.circuit import Circuit, discharge
from stimrig.trace import Floats, Trace
from stimrig.validation.fitting import Fitter, Shape, with_loop
from stimrig.validation.outline import Outline, first, outline, smoothed
from stimrig.validation.shunt import corrected, lead_of, without_lead

#: A top that the fit passes over by this share of the peak was cut off.
_CUT_TOP = 0.02


@dataclass(frozen=True)
class Measured:
    """SI values, all from the capture. None is what the capture does not show."""

    peak: float
    #: From turn-on to turn-off; with a thyristor, to the peak.
    duration: float | None
    #: From turn-off to the current's first zero.
    fall_time: float | None
    inductance: float
    loop_resistance: float
    #: The current at turn-off, and the greatest reverse current after it.
    off_current: float | None
    undershoot: float
    #: The rms distance from the fitted circuit that noise does not explain, as a share of the peak.
    misfit: float
    clipped: bool
    #: Turn-on, on the capture's own times. The capture is `sign` × current + `baseline`.
    start: float
    sign: int
    baseline: float
    #: The record's first and last times, from turn-on.
    begins: float
    ends: float
    #: The least current whose fall could be told from the capture's noise.
    visible: float
    #: The seconds by which the shunt's inductance made the capture early. The rest is free of that.
    lead: float = 0.0

    def aligned(self, trace: Trace) -> Trace:
        """The measured capture, smoothed, positive, and with time zero at turn-on."""
        values = self.sign * (
            smoothed(without_lead(trace, self.lead).samples, 1 / trace.rate) - self.baseline
        )
        return Trace(values, trace.rate, trace.start - self.start, trace.unit)

    def model(self, circuit: Circuit, voltage: float, duration: float | None) -> tuple[Floats, Floats]:
        """Times and amperes of `circuit` with the fitted values, switched as commanded."""
        pulse = discharge(with_loop(circuit, self.inductance, self.loop_resistance), voltage, duration)
        return pulse.time, pulse.current


def _misfit(fitter: Fitter, shape: Shape, end: int) -> float:
    errors = fitter.errors(shape, end)
    excess = float(np.mean(errors**2)) - fitter.outline.noise**2 if len(errors) else 0.0
    return float(np.sqrt(max(0.0, excess))) / fitter.outline.peak


def _fall_time(found: Outline, off: float, off_current: float) -> float | None:
    """To the first zero, or to 1 % where the current only tends to zero."""
    after = int(np.searchsorted(found.times, off))
    for level in (0.0, 0.01 * off_current):
        if (index := first(found.smooth <= level, after)) is None:
            continue
        rough = float(found.times[index]) - off
        near = np.flatnonzero(np.abs(found.times - off - rough) <= 0.25 * rough)
        if len(near) < 6:
            pair = [index, max(index - 1, 0)]
            return float(np.interp(level, found.smooth[pair], found.times[pair])) - off
        # The current is nearly flat there, so noise would cross early; a parabola through it does not.
        since = (found.times[near] - off) / rough
        crossing = first(np.polyval(np.polyfit(since, found.values[near], 2), since) <= level)
        return rough if crossing is None else float(since[crossing]) * rough
    return None


def measure(trace: Trace, circuit: Circuit, voltage: float, clipped: bool = False) -> Measured | None:
    """Measure a capture in amperes of a discharge from `voltage`; None if it holds no pulse.

    The fit takes the capacitance, the switch and the snubbers from `circuit`, but neither its inductance
    nor its resistance. `clipped` says that the capture reached the end of the converter's range.
    """
    if (found := outline(trace, clipped)) is None:
        return None
    if lead := lead_of(found, circuit, voltage):
        found, clipped = corrected(found, lead, clipped)
    fitter = Fitter(found, circuit, voltage)
    shape, end = fitter.fit()
    misfit = _misfit(fitter, shape, end)
    if misfit > _CUT_TOP / 5:
        # An amplifier that saturates leaves a flat top with noise on it, and no flag.
        lower = Fitter(
            replace(found, valid=found.valid & (found.smooth < 0.95 * found.peak)), circuit, voltage
        )
        other, other_end = lower.fit()
        passes_over = lower.current(other, slice(other_end)).max() > (1 + _CUT_TOP) * found.peak
        if passes_over and _misfit(lower, other, other_end) < misfit / 4:
            fitter, shape, end, clipped = lower, other, other_end, True
            misfit = _misfit(fitter, shape, end)
    duration = fall_time = off_current = None
    if circuit.switch == "thyristor":
        duration = fitter.time_to_peak(shape)
    elif shape.off is not None and shape.off > shape.start:
        duration = shape.off - shape.start
        off_current = float(np.interp(shape.off, found.times, fitter.conducting(shape)))
        fall_time = _fall_time(found, shape.off, off_current)
    lowest = float(found.smooth[min(end, len(found.times)) - 1 :].min())
    return Measured(
        peak=found.peak,
        duration=duration,
        fall_time=fall_time,
        inductance=shape.inductance,
        loop_resistance=shape.resistance,
        off_current=off_current,
        undershoot=max(0.0, -lowest),
        misfit=misfit,
        clipped=clipped,
        start=shape.start,
        sign=found.sign,
        baseline=found.baseline,
        begins=float(found.times[0]) - shape.start,
        ends=float(found.times[-1]) - shape.start,
        visible=fitter.visible,
        lead=lead,
    )
