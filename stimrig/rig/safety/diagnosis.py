"""After each pulse the prediction, the drop and the current must agree. The odd one out names the part."""

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np

from stimrig.errors import Fault, FaultName
from stimrig.model.circuit import Circuit, discharge
from stimrig.rig.safety.measurement import ABSENT, ENDED, CurrentMeasures, PulseMeasures, end_of
from stimrig.rig.safety.monitor import ALIVE, USE_METER, welded
from stimrig.rig.safety.pulses import Departure, PulseCheck, TrialOutcome
from stimrig.rig.tables import Limits
from stimrig.units import show
from stimrig.validation.shunt import SHUNT_ADVICE

#: Two sound instruments, and a capacitor known from its charging, disagree by less than this factor.
_DISAGREEMENT = 1.28
#: How well charging shows the capacitance.
CAPACITANCE_ERROR = 0.08
#: The noise of a drop, and the offset of an uncalibrated reading, in volts.
_DROP_NOISE, _OFFSET = 0.05, 0.5
#: Even the shortest pulse takes more than this share of the voltage.
_LEAST_DROP = 0.005
_UNDERSHOOT = 0.2
#: Volts a second. A capacitor recovers far more slowly by itself.
_WELDED_RISE = 50.0
#: How much the capacitor's decay may change from one pulse to the next of the same duration.
_REPEATABILITY = 0.08
_TURN_OFF = (FaultName.LATE_TURN_OFF, FaultName.NO_FREEWHEEL)
_INSPECT = "Empty the capacitor, then inspect the coil and its leads, and run a coil-check block."


def _misses(share: float) -> float:
    """How far a share is from 1, the same for half as for twice."""
    return abs(math.log(share)) if share > 0 else math.inf


def _end_slack(current: CurrentMeasures) -> float:
    return 2 * current.step + 5e-6


def _rings(pulse: PulseMeasures, current: CurrentMeasures) -> bool:
    return float(np.min(pulse.expected.current)) - current.lowest > _UNDERSHOOT * current.peak


@lru_cache(maxsize=256)
def _tolerable_drops(circuit: Circuit, duration: float | None, tolerance: float) -> tuple[float, float]:
    """The least and the most that the voltage falls, as a share, while the loop is within its tolerance."""
    loops = []
    for share in (1 - min(tolerance, 0.9), 1 + tolerance):
        ohms = {
            key: share * getattr(circuit, key) for key in ("coil_resistance", "extra_resistance", "shunt")
        }
        loops += [replace(circuit, inductance=share * circuit.inductance), replace(circuit, **ohms)]
    drops = [
        1 - discharge(replace(loop, capacitance=share * loop.capacitance), 1.0, duration).final_voltage
        for loop in loops
        for share in (1 - CAPACITANCE_ERROR, 1 + CAPACITANCE_ERROR)
    ]
    return min(drops), max(drops)


class PulseHappened(PulseCheck):
    """Both the drop and the current show a pulse."""

    def after_pulse(self, outcome: TrialOutcome) -> Fault | None:
        if (pulse := outcome.measures) is None:
            return None
        if pulse.initial < ALIVE:
            finding = (
                f"The divider read {pulse.initial:z.0f} V just before the pulse: its lead seems to be off."
            )
            return Fault(FaultName.DIVIDER_OPEN, finding, USE_METER)
        cut_short = pulse.initial - pulse.final > _LEAST_DROP * pulse.initial + _OFFSET and not outcome.dumped
        dropped = pulse.drop_share >= ABSENT or cut_short
        flowed = (
            dropped if pulse.current is None else pulse.current.peak >= ABSENT * pulse.expected.peak_current
        )
        if not (dropped or flowed):
            return Fault(
                FaultName.MISFIRE,
                "Misfire: the gate was commanded, but the capacitor did not discharge.",
                "Check the gate lead, the gate driver's supply, and the coil and its leads for a break. "
                "The pulse is not repeated.",
            )
        if not flowed:
            finding = "The capacitor's voltage fell, but no current was read."
            return Fault(FaultName.NO_CURRENT, finding, "Check the current sensor's leads.")
        if not dropped:
            return Fault(FaultName.DIVIDER_OPEN, "Current flowed, but the voltage did not fall.", USE_METER)
        return None


class SensorsAgree(PulseCheck):
    """The charge that the current sensor counts is the charge that the capacitor lost."""

    def __init__(self, limits: Limits) -> None:
        self._tolerance = limits.circuit_tolerance

    def after_pulse(self, outcome: TrialOutcome) -> Fault | None:
        if (pulse := outcome.measures) is None or outcome.dumped:
            return None
        if outcome.rise > _WELDED_RISE:
            return welded("The capacitor began to charge again at once")
        current, drop = pulse.current, pulse.initial - pulse.final
        left = pulse.expected.final_voltage
        at_zero = abs(pulse.final) < 2 * _OFFSET and abs(left) > ALIVE
        vanished = at_zero or pulse.final < min(left, 0.0) - pulse.initial / 2
        if current is None:
            reason = "the divider's lead is off, or the switch stays on"
            return self._divider(pulse, reason) if vanished else None
        # The drop leaves out the charge in the tail, which is another for a pulse of another shape.
        expected_end = end_of(pulse.expected.time, pulse.expected.current)
        if abs(current.end - expected_end) > _end_slack(current) + 0.25 * expected_end or _rings(
            pulse, current
        ):
            return None
        balance = current.charge_share / pulse.drop_share
        agree = _misses(balance) <= math.log(_DISAGREEMENT) + _DROP_NOISE / drop
        # The fit leans on the final reading, so the time to peak, which does not, must bear it out.
        other_coil = (
            current.fitted
            and _misses(current.fitted[0] / pulse.circuit.inductance) > self._tolerance
            and _misses(current.time_to_peak / pulse.expected.time_to_peak) > self._tolerance / 2
        )
        if vanished and current.end < expected_end + 4 * current.step and not (agree and other_coil):
            return self._divider(pulse, "the current ended on time")
        if not agree and _misses(current.charge_share) < _misses(pulse.drop_share) / 2:
            peak_share = current.peak / pulse.expected.peak_current
            if _misses(peak_share / pulse.drop_share) < math.log(_DISAGREEMENT) / 2:
                finding = f"The peak current and the capacitor's drop are {peak_share:.0%} of those expected."
                return Fault(FaultName.WRONG_COIL, finding, "Check which coil is mounted, and its leads.")
            return self._divider(pulse, "the current shows no such loss")
        if agree:
            return None
        loop = pulse.circuit.inductance, pulse.circuit.loop_resistance
        if current.fitted and np.allclose(current.fitted[:2], loop, rtol=self._tolerance / 2, atol=0):
            finding = (
                f"The pulse shows a capacitor of {show(current.fitted[2], 'F', 2)}, "
                f"not {show(pulse.circuit.capacitance, 'F', 2)}."
            )
            return Fault(FaultName.WRONG_BANK, finding, "Check which bank is switched in, and its leads.")
        return Fault(
            FaultName.WRONG_SENSOR,
            f"The current sensor reads {balance:.2f} times the charge that the capacitor lost.",
            "Check the shunt or the probe against the keys circuit.shunt and sensor.sensitivity.",
        )

    def _divider(self, pulse: PulseMeasures, reason: str) -> Fault:
        finding = (
            f"The divider read {pulse.final:z.0f} V after the pulse, where "
            f"{pulse.expected.final_voltage:z.0f} V should be left: {reason}."
        )
        return Fault(FaultName.DIVIDER_OPEN, finding, USE_METER)


class WaveformAsPredicted(PulseCheck):
    """The coil and the switch gave the pulse that was predicted, and the same as the last time."""

    def __init__(self, limits: Limits) -> None:
        self._limits, self._tolerance = limits, limits.circuit_tolerance
        #: By coil, bank and duration: the logarithm of the share by which the last sound pulse fell.
        self._decays: dict[tuple[str, float, float | None], float] = {}

    def after_pulse(self, outcome: TrialOutcome) -> Fault | None:
        if (pulse := outcome.measures) is None or outcome.dumped:
            return None
        fault = self._compare(pulse, outcome)
        if fault and pulse.current and pulse.current.distorted:
            fault = Fault(
                FaultName.WRONG_SENSOR,
                "The current's reading jumps at turn-on, so the shunt has inductance. The pulse is not the "
                "predicted one, and with this shunt a fault of the coil or the switch cannot be ruled out.",
                f"{SHUNT_ADVICE.capitalize()}, and run a bench validation.",
            )
        near_limit = pulse.current is not None and pulse.current.peak > 0.98 * self._limits.peak_current
        if fault and outcome.validating and not near_limit:
            return Departure(fault.name, fault.message)
        return fault

    def _compare(self, pulse: PulseMeasures, outcome: TrialOutcome) -> Fault | None:
        current = pulse.current
        if current and current.fitted:
            by_fit = self._by_fit(pulse.circuit, *current.fitted[:2])
            by_shape = self._by_shape(pulse, current)
            # A wrong turn-off keeps a shunt's inductance from being taken out, and that lowers the fit's.
            if by_fit and by_shape and by_fit.name == FaultName.SHORTED_TURN and by_shape.name in _TURN_OFF:
                return by_shape
            return by_fit or by_shape
        by_shape = self._by_shape(pulse, current) if current else None
        return by_shape or self._by_drop(pulse) or self._by_last_pulse(pulse, outcome)

    def _by_fit(self, circuit: Circuit, inductance: float, resistance: float) -> Fault | None:
        errors = inductance / circuit.inductance - 1, resistance / circuit.loop_resistance - 1
        if max(map(abs, errors)) <= self._tolerance:
            return None
        finding = (
            f"The loop measures {show(inductance, 'H', 3)} and {show(resistance, 'Ohm', 3)}, where "
            f"{show(circuit.inductance, 'H', 3)} and {show(circuit.loop_resistance, 'Ohm', 3)} were expected"
        )
        if errors[0] < min(-self._tolerance, errors[1]):
            return Fault(
                FaultName.SHORTED_TURN, f"{finding}: a turn of the coil seems to be shorted.", _INSPECT
            )
        advice = "Check which coil is mounted, and its leads. A bench validation fits the circuit anew."
        return Fault(FaultName.WRONG_COIL, f"{finding}.", advice)

    def _by_shape(self, pulse: PulseMeasures, current: CurrentMeasures) -> Fault | None:
        expected, most = pulse.expected, self._limits.peak_current
        late, slack = 0.0, _end_slack(current)
        if pulse.duration:
            expected_end = end_of(expected.time, expected.current)
            late = current.end - expected_end
            if np.interp(pulse.duration, expected.time, expected.current) < 3 * ENDED * expected.peak_current:
                slack += 0.15 * expected_end  # It dies away by itself, at a time that depends on the parts.
        if late < -slack - 0.1 * current.end:
            finding = f"The pulse ended early, at {current.peak:.0f} A: the switch's driver cut it off."
            return Fault(FaultName.OVER_CURRENT, finding, _INSPECT)
        # The peak by the capacitor's drop must bear it out, since a sensor may read a little high.
        if current.peak * min(pulse.drop_share / current.charge_share, 1.0) > 1.03 * most:
            finding = f"The current reached {current.peak:.0f} A, over the limit of {most:.0f} A."
            return Fault(FaultName.OVER_CURRENT, finding, _INSPECT)
        if _rings(pulse, current):
            return Fault(
                FaultName.NO_FREEWHEEL,
                "The current rang far below zero after turn-off: the freewheel path seems to be open.",
                "Check the freewheel diode and its resistor before the next pulse.",
            )
        if late > slack and abs(pulse.final) < ALIVE < abs(expected.final_voltage):
            finding = "The switch stayed on until the capacitor was empty: it seems to have shorted."
            return Fault(
                FaultName.LATE_TURN_OFF, finding, "Test the switch and its driver before charging again."
            )
        if late > slack:
            advice = "Check the gate driver and the switch, and run a bench validation."
            return Fault(FaultName.LATE_TURN_OFF, "The switch opened later than commanded.", advice)
        return None

    def _by_drop(self, pulse: PulseMeasures) -> Fault | None:
        least, most = _tolerable_drops(pulse.circuit, pulse.duration, self._tolerance)
        drop = pulse.initial - pulse.final
        lowest = least * (pulse.initial - _OFFSET) - _DROP_NOISE
        if lowest <= drop <= most * (pulse.initial + _OFFSET) + _DROP_NOISE:
            return None
        finding = f"The capacitor lost {pulse.drop_share:.0%} of the expected voltage"
        return self._wrong_drop(finding, too_much=drop > lowest)

    def _by_last_pulse(self, pulse: PulseMeasures, outcome: TrialOutcome) -> Fault | None:
        conditions = outcome.trial.conditions
        if conditions is None or pulse.final < ALIVE:
            return None
        key, decay = (
            (conditions.coil, conditions.capacitance, pulse.duration),
            math.log(pulse.initial / pulse.final),
        )
        last = self._decays.pop(key, decay)
        noise = (_DROP_NOISE + _OFFSET * (1 - pulse.final / pulse.initial)) / pulse.final
        if abs(decay - last) <= _REPEATABILITY * last + noise:
            self._decays[key] = decay
            return None
        finding = f"The capacitor discharged {decay / last:.2f} times as fast as in the last such pulse"
        return self._wrong_drop(finding, too_much=decay > last)

    def _wrong_drop(self, finding: str, too_much: bool) -> Fault:
        if too_much:
            cause = "a turn of the coil may be shorted, or the switch may open late"
            return Fault(FaultName.SHORTED_TURN, f"{finding}: {cause}.", _INSPECT)
        cause = "the switch's driver may have cut the pulse off, or another coil may be mounted"
        return Fault(FaultName.OVER_CURRENT, f"{finding}: {cause}.", _INSPECT)


class SweepsAligned(PulseCheck):
    """Every recorder of muscles holds a mark of the pulse."""

    def after_pulse(self, outcome: TrialOutcome) -> Fault | None:
        if outcome.unmarked is None:
            return None
        advice = (
            "Check the sync lead, and that its pulse lasts 1 ms. Without it the sweeps cannot be aligned."
        )
        return Fault(FaultName.NO_SYNC, f"{outcome.unmarked} recorded no mark of the pulse.", advice)
