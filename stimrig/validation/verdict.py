"""Whether a pulse is the one that was commanded, and if not, the likely cause."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from stimrig.files.schema import ConfigModel, Fraction, Seconds
from stimrig.model.circuit import Circuit, discharge
from stimrig.trace import Trace
from stimrig.units import show
from stimrig.validation.measure import Measured, measure
from stimrig.validation.shunt import LONGEST_LEAD, SHUNT_ADVICE

#: Healthy snubbers reverse the current by 6 % of its value at turn-off; with no freewheel path, by 45 %.
_RINGING = 0.25
#: In a clipped trace, a turn-off is judged only if it lies below this share of the level of clipping.
_IN_RANGE = 0.9
#: No fault changes a coil's inductance by this factor.
_FOREIGN = 20
#: Under this share of its peak, the current has died by itself.
_DIED = 0.05
#: Each reason in a word or two, for a grid's cell.
LABELS = {
    "no-pulse": "no pulse",
    "incomplete": "incomplete",
    "clipped": "clipped",
    "shunt": "shunt",
    "late-turn-off": "late turn-off",
    "early-turn-off": "early turn-off",
    "no-freewheel": "no freewheel",
    "undershoot": "undershoot",
    "slow-fall": "slow fall",
    "shape": "wrong shape",
    "scale": "wrong scale",
    "shorted-turn": "shorted turn",
    "inductance": "inductance",
    "resistance": "resistance",
    "peak": "peak",
    "overlap": "overlap",
    "proportion": "proportion",
}


class Tolerances(ConfigModel):
    """How far a pulse may be from what the rig file predicts."""

    conduction: Seconds = 3e-6
    """Between the commanded and the measured duration."""
    fall: Seconds = 20e-6
    """The longest time from turn-off to the current's first zero."""
    peak: Fraction = 0.05
    """Between the predicted and the measured peak."""
    inductance: Fraction = 0.15
    """Between the rig file's inductance and the fitted one."""
    resistance: Fraction = 0.15
    """Between the rig file's loop resistance and the fitted one."""
    undershoot: Fraction = 0.1
    """The greatest reverse current, as a share of the peak."""
    shape: Fraction = 0.05
    """The rms distance from the best-fitting circuit, as a share of the peak."""
    overlap: Fraction = 0.05
    """Between pulses of one voltage before turn-off, as a share of the peak."""
    proportion: Fraction = 0.05
    """Between the peaks per volt of pulses of one duration."""


@dataclass(frozen=True)
class Reason:
    """`name` is a key of `LABELS`; `text` gives the figures and what to look at."""

    name: str
    text: str


@dataclass(frozen=True)
class WaveformVerdict:
    """`reasons` for failing come most telling first. `notes` do not fail a pulse."""

    measured: Measured | None
    reasons: tuple[Reason, ...]
    notes: tuple[str, ...] = ()

    @property
    def ok(self) -> bool:
        return not self.reasons

    def to_json(self) -> dict[str, Any]:
        """With the unit in each key's name."""

        def scaled(name: str, factor: float = 1.0) -> float | None:
            value = getattr(self.measured, name, None)
            return None if value is None else value * factor

        clipped = polarity = None
        if self.measured:
            clipped, polarity = self.measured.clipped, "positive" if self.measured.sign > 0 else "negative"
        return {
            "pass": self.ok,
            "reasons": [reason.text for reason in self.reasons],
            "faults": [reason.name for reason in self.reasons],
            "notes": list(self.notes),
            "peak_current_a": scaled("peak"),
            "duration_us": scaled("duration", 1e6),
            "fall_time_us": scaled("fall_time", 1e6),
            "inductance_uh": scaled("inductance", 1e6),
            "loop_resistance_mohm": scaled("loop_resistance", 1e3),
            "undershoot_a": scaled("undershoot"),
            "start_us": scaled("start", 1e6),
            "clipped": clipped,
            "polarity": polarity,
        }


def _against(found: float, wanted: float, unit: str) -> str:
    way = "above" if found > wanted else "below"
    return (
        f"{show(found, unit, 3)} is {abs(found / wanted - 1):.0%} {way} the expected {show(wanted, unit, 3)}"
    )


def _switching(measured: Measured, duration: float, allowed: Tolerances) -> Iterator[Reason]:
    """The reasons that concern a turn-off which was seen."""
    assert measured.duration is not None and measured.off_current is not None
    rings = measured.undershoot > max(_RINGING * measured.off_current, measured.visible / 2)
    if rings:
        yield Reason(
            "no-freewheel",
            f"missing freewheel path: the current rings after the switch opens, with an undershoot of "
            f"{measured.undershoot:.0f} A from {measured.off_current:.0f} A; check the freewheel diode "
            "and its resistor before the switch is destroyed",
        )
    error = measured.duration - duration
    hidden = measured.clipped and measured.off_current > _IN_RANGE * measured.peak
    if abs(error) > allowed.conduction and not hidden:
        way = "late" if error > 0 else "early"
        yield Reason(
            f"{way}-turn-off",
            f"{way} turn-off: the conduction time is {measured.duration * 1e6:.1f} µs where "
            f"{show(duration, 's')} was commanded; check the gate signal and its driver",
        )
    if rings or hidden:
        return
    if measured.fall_time is None and measured.ends < measured.duration + allowed.fall:
        yield Reason("incomplete", "the capture ends before the current has fallen; use a longer record")
    elif measured.fall_time is None or measured.fall_time > allowed.fall:
        taken = "" if measured.fall_time is None else f" (it takes {measured.fall_time * 1e6:.1f} µs)"
        yield Reason(
            "slow-fall",
            f"slow fall: the current does not reach zero within {show(allowed.fall, 's')}{taken}; "
            "check the freewheel resistor",
        )


def _circuit(measured: Measured, circuit: Circuit, peak: float, allowed: Tolerances) -> Iterator[Reason]:
    """The reasons that concern the current while the switch conducts."""
    inductance = measured.inductance / circuit.inductance
    resistance = measured.loop_resistance / circuit.loop_resistance
    odd_inductance = abs(inductance - 1) > allowed.inductance
    odd_resistance = abs(resistance - 1) > allowed.resistance
    # A wrong gain changes the first slope, V / L, and the peak alike. A shorted turn changes the slope more.
    if odd_inductance and abs(math.log(inductance * measured.peak / peak)) < 0.04:
        yield Reason(
            "scale",
            f"wrong scale: the peak and the slope are both off by a factor of {measured.peak / peak:.2g}; "
            "check the voltage, the sensor's sensitivity and the probe",
        )
        return
    if odd_inductance:
        figures = f"the inductance of {_against(measured.inductance, circuit.inductance, 'H')}"
        if inductance < 1:
            yield Reason("shorted-turn", f"shorted turn, or another coil than the rig file's: {figures}")
        else:
            yield Reason("inductance", f"{figures}; check the leads, and which coil is connected")
    if odd_resistance:
        figures = _against(measured.loop_resistance, circuit.loop_resistance, "Ohm")
        advice = "; check the connections, and let the coil cool" if resistance > 1 else ""
        yield Reason("resistance", f"the loop resistance of {figures}{advice}")
    if abs(measured.peak / peak - 1) > allowed.peak:
        yield Reason("peak", f"the peak current of {_against(measured.peak, peak, 'A')}")


def _left(measured: Measured, circuit: Circuit, voltage: float, time: float) -> float:
    """The current that would flow at `time` if the switch stayed closed."""
    return float(np.interp(time, *measured.model(circuit, voltage, None)))


def judge(
    measured: Measured | None, circuit: Circuit, voltage: float, duration: float | None, allowed: Tolerances
) -> WaveformVerdict:
    """Compare what was measured with a discharge of `circuit`. A thyristor takes no `duration`."""
    if measured is None:
        return WaveformVerdict(None, (Reason("no-pulse", "no pulse stands clear of the capture's noise"),))
    reasons, notes = [], []
    if measured.sign < 0:
        notes.append("the polarity is negative: the probe is on backwards, or the current is reversed")
    if measured.clipped:
        text = "the trace is clipped at the end of the oscilloscope's range; use more volts per division"
        reasons.append(Reason("clipped", text))
    if measured.lead:
        shunt = f"the shunt's inductance makes it read {show(measured.lead, 's', 2)} early"
        # A lead of half the limit is too short to have driven the trace out of range by itself.
        if measured.lead > (LONGEST_LEAD / 2 if measured.clipped else LONGEST_LEAD):
            reasons.append(
                Reason("shunt", f"{shunt}, and this pulse cannot be judged for it; {SHUNT_ADVICE}")
            )
            return WaveformVerdict(measured, tuple(reasons), tuple(notes))
        notes.append(f"{shunt}, which was taken out before measuring")
    predicted = discharge(circuit, voltage, duration)
    if measured.begins > 0.5 * predicted.time_to_peak:
        text = "the capture begins after the current has risen; move the trigger further into the record"
        return WaveformVerdict(measured, (*reasons, Reason("incomplete", text)), tuple(notes))
    ratio = measured.inductance / circuit.inductance
    if measured.misfit > allowed.shape or not 1 / _FOREIGN < ratio < _FOREIGN:
        # What a fit that does not fit says of times and parts would mislead.
        text = (
            f"wrong shape: this is no discharge of {show(circuit.capacitance, 'F')} through a coil like "
            "the rig's; check the channel, the sensor, the voltage and the capacitance"
        )
        return WaveformVerdict(measured, tuple(reasons or [Reason("shape", text)]), tuple(notes))
    if circuit.switch == "thyristor" or duration is None:
        if measured.ends < (measured.duration or 0):
            reasons.append(Reason("incomplete", "the capture ends before the peak; use a longer record"))
    elif measured.duration is not None:
        reasons += _switching(measured, duration, allowed)
    elif measured.ends < duration + allowed.conduction + allowed.fall / 2:
        reasons.append(Reason("incomplete", "the capture ends before the switch opens; use a longer record"))
    elif (left := _left(measured, circuit, voltage, duration + allowed.fall / 2)) > measured.visible:
        text = (
            f"late turn-off: the switch had not opened after {show(duration, 's')}, nor while current flowed"
        )
        reasons.append(Reason("late-turn-off", f"{text}; check the gate signal, and the switch for a short"))
    elif left > _DIED * measured.peak:
        text = "the capture is too noisy to time the pulse; use fewer volts per division, or sample faster"
        reasons.append(Reason("incomplete", text))
    else:
        notes.append("the current had died away before the switch opened, so that could not be timed")
    if not measured.clipped:
        reasons += _circuit(measured, circuit, predicted.peak_current, allowed)
    share = measured.undershoot / measured.peak
    explained = {"no-freewheel", "clipped"} & {reason.name for reason in reasons}
    if share > allowed.undershoot and measured.undershoot > measured.visible / 2 and not explained:
        parts = "the thyristor" if circuit.switch == "thyristor" else "the snubbers and the freewheel path"
        reasons.append(Reason("undershoot", f"the undershoot is {share:.0%} of the peak; check {parts}"))
    return WaveformVerdict(measured, tuple(reasons), tuple(notes))


def check_pulse(
    trace: Trace,
    circuit: Circuit,
    voltage: float,
    duration: float | None,
    clipped: bool = False,
    tolerances: Tolerances | None = None,
) -> WaveformVerdict:
    """Measure a capture in amperes, and judge it."""
    measured = measure(trace, circuit, voltage, clipped)
    return judge(measured, circuit, voltage, duration, tolerances or Tolerances())
