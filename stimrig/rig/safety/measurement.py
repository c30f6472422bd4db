"""What the capacitor's drop and the coil's current show of one pulse."""

from dataclasses import dataclass

import numpy as np

from stimrig.model.circuit import Circuit, Discharge, discharge
from stimrig.rig.safety.shunt import fit_lead, jumps
from stimrig.trace import Floats, Trace
from stimrig.trial import Labels

#: The current has ended once it is under this share of its peak.
ENDED = 0.03
#: A pulse with less than this share of the expected drop or current shows none.
ABSENT = 0.1
_FEWEST_SAMPLES = 6
#: A thyristor's pulse is fitted for so many times its rise. In its long tail, the divider's offset would
#: outweigh the inductance.
_FITTED_PEAKS = 3
#: A shunt's lead is believed only if the charge then agrees with the capacitor's drop within this factor.
_BALANCE = 1.25


@dataclass(frozen=True)
class CurrentMeasures:
    peak: float
    time_to_peak: float
    lowest: float
    #: When it ended, and the time between its samples.
    end: float
    step: float
    #: The charge that flowed, as a share of the predicted one.
    charge_share: float
    #: The loop's inductance, resistance and capacitance, where the pulse has enough samples for a fit.
    fitted: tuple[float, float, float] | None
    #: The seconds by which the shunt's inductance made it read early. The measures above are free of that.
    lead: float = 0.0
    #: It jumps at turn-on as only a shunt's inductance makes it, and that could not be taken out.
    distorted: bool = False


@dataclass(frozen=True)
class PulseMeasures:
    """Three witnesses: the prediction, the capacitor's drop, and the current if it was sampled."""

    circuit: Circuit
    duration: float | None
    expected: Discharge
    initial: float
    final: float
    current: CurrentMeasures | None

    @property
    def drop_share(self) -> float:
        return _drop_share(self.initial, self.final, self.expected)

    @property
    def labels(self) -> Labels:
        if not (self.current and self.current.fitted):
            return {}
        inductance, resistance, capacitance = self.current.fitted
        return {
            "inductance_h": inductance,
            "loop_resistance_ohm": resistance,
            "measured_capacitance_f": capacitance,
        }


def measure_pulse(
    circuit: Circuit, duration: float | None, initial: float, final: float, current: Trace | None
) -> PulseMeasures:
    """`current` is in amperes, with time zero at its onset."""
    expected = discharge(circuit, initial, duration)
    if current is None or not np.isfinite(current.samples).all():
        return PulseMeasures(circuit, duration, expected, initial, final, None)
    lead, distorted, drop_share = 0.0, False, _drop_share(initial, final, expected)
    if duration and circuit.shunt:
        found = fit_lead(current, circuit, expected, duration)
        if found and 1 / _BALANCE < _charge_share(found[1], expected) / max(drop_share, 1e-9) < _BALANCE:
            lead, current = found
        else:
            distorted = jumps(current, initial / circuit.inductance)
    peak, time_to_peak = _peak(current)
    end, step = end_of(current.times, current.samples), 1 / current.rate
    charge_share, fitted = _charge_share(current, expected), None
    if min(charge_share, drop_share) >= ABSENT:
        capacitance = circuit.capacitance * charge_share / drop_share
        conducting = min(duration or _FITTED_PEAKS * time_to_peak, end - expected.fall_time - step)
        fitted = _fit(current, capacitance, initial, conducting)
    measures = CurrentMeasures(
        peak, time_to_peak, float(current.samples.min()), end, step, charge_share, fitted, lead, distorted
    )
    return PulseMeasures(circuit, duration, expected, initial, final, measures)


def end_of(time: Floats, current: Floats) -> float:
    top = int(np.argmax(current))
    ended = np.flatnonzero(current[top:] < ENDED * current[top])
    return float(time[top + ended[0]] if len(ended) else time[-1])


def _charge_share(current: Trace, expected: Discharge) -> float:
    predicted = np.interp(current.times[-1], expected.time, _integral(expected.time, expected.current))
    return float(_integral(current.times, current.samples)[-1] / max(predicted, 1e-12))


def _drop_share(initial: float, final: float, expected: Discharge) -> float:
    return (initial - final) / max(initial - expected.final_voltage, 1e-9)


def _peak(current: Trace) -> tuple[float, float]:
    """The peak, and its time from a parabola through the samples near it."""
    top = int(np.argmax(current.samples))
    peak, time = float(current.samples[top]), float(current.times[top])
    near = np.flatnonzero(current.samples > 0.99 * peak) if peak > 0 else np.array([top])
    if len(near) >= 3:
        curve, slope, _ = np.polyfit((near - top), current.samples[near], 2)
        if curve < 0 and abs(slope / curve) < 2 * len(near):
            time -= slope / (2 * curve) / current.rate
    return peak, time


def _fit(
    current: Trace, capacitance: float, initial: float, until: float
) -> tuple[float, float, float] | None:
    """L and R by linear least squares, from the loop's equation integrated once: ∫v dt = L i + R q."""
    conducting = (current.times > 0) & (current.times <= until)
    if conducting.sum() < _FEWEST_SAMPLES:
        return None
    time = np.append(0.0, current.times[conducting])
    amperes = np.append(0.0, current.samples[conducting])
    charge = _integral(time, amperes)
    flux = _integral(time, initial - charge / capacitance)
    # The constant takes up any error in the onset's time.
    design = np.column_stack([amperes, charge, np.ones(len(time))])[1:]
    scales = np.abs(design).max(axis=0)
    inductance, resistance, _ = np.linalg.lstsq(design / scales, flux[1:])[0] / scales
    return float(inductance), float(resistance), capacitance


def _integral(time: Floats, values: Floats) -> Floats:
    return np.append(0.0, np.cumsum(np.diff(time) * (values[1:] + values[:-1]) / 2))
