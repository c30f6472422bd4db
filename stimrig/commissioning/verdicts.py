"""Whether the record of a check shows the expected result, and if not, which part it points to."""

import math
from dataclasses import replace
from statistics import median
from typing import Any, cast

import numpy as np

from stimrig.commissioning.progress import StepResult
from stimrig.errors import FaultName
from stimrig.files.toml_edit import Key
from stimrig.launch.bench import measured_values
from stimrig.protocol.blocks.calibration import rig_and_meter
from stimrig.protocol.blocks.handling import CoilCheck, compare_loop
from stimrig.record.events import Answer, BlockEnded, BlockStarted, Faulted, Note, Result
from stimrig.record.session import Session
from stimrig.rig.config import RigFile
from stimrig.rig.divider import NEGLIGIBLE, shortfall
from stimrig.rig.safety.monitor import ALIVE
from stimrig.units import parse, show
from stimrig.validation.records import InputLevels

_AMPLIFIER_ERROR, _CAPACITANCE_ERROR = 0.1, 0.05
#: The divider's tolerance and the meter's error; and at low voltage, where an offset of a volt counts too.
_DIVIDER_ERROR, _LOW_VOLTAGE_ERROR, _OFFSET = 0.03, 0.05, 1.0
#: In volts at the input: the most that a current sensor and a sync line give at rest.
_IDLE = {"current": 0.1, "sync": 1.0}
#: A sine wave spans 2.83 times its root mean square, and a clipped one less.
_SINE_SPAN = 2.75
_ROOMS = 5.0, 45.0
#: How the names end of the faults that show a lost connection.
_DISCONNECTED = ("-unplugged", "-unreachable", "-dropped", "no-samples", "daq-error")
_LOOP_FAULTS = (FaultName.WRONG_COIL, FaultName.SHORTED_TURN)


def _refusals(session: Session) -> list[str]:
    return [
        note.text for note in session.of(Note) if note.author == "stimrig" and note.text.startswith("Refused")
    ]


def concluded(session: Session) -> bool:
    """False for a check that a person stopped or skipped, which shows nothing either way."""
    if session.of(Faulted) or _refusals(session):
        return True
    return session.outcome == "finished" and not any(each.skipped for each in session.of(BlockEnded))


def _trouble(session: Session) -> StepResult | None:
    """A fault, a refusal, or a result that the block itself has failed."""
    texts = [f"{fault.message} {fault.advice}".strip() for fault in session.of(Faulted)[:1]] or _refusals(
        session
    )
    texts = texts or [result.summary for result in session.of(Result) if result.ok is False][-1:]
    return StepResult(False, " ".join(texts)) if texts else None


def _levels(result: Result) -> list[InputLevels]:
    return cast(list[InputLevels], result.data["levels"])


def _not_at_rest(level: InputLevels, rig: RigFile) -> str:
    signal, mean = level["signal"], level["mean"]
    if signal == "thermistor":
        celsius = float(rig.thermistor.celsius(np.array(mean)))
        if math.isnan(celsius):
            return "is open or shorted"
        return (
            ""
            if _ROOMS[0] <= celsius <= _ROOMS[1]
            else f"reads {celsius:.0f} °C; check the table [thermistor]"
        )
    if signal in rig.muscles:
        if level["highest"] == level["lowest"]:
            return "is dead"
        clips_at = min(rig.amplifier.output_range, level["full_scale"])
        return f"stands at {show(mean, 'V', 2)}" if abs(mean) > clips_at / 4 else ""
    extreme = max(level["highest"], -level["lowest"]) if signal == "sync" else abs(mean)
    return f"reaches {show(extreme, 'V', 2)} at rest" if extreme > _IDLE.get(signal, math.inf) else ""


def inputs(session: Session, rig: RigFile) -> StepResult:
    if trouble := _trouble(session):
        return trouble
    (result,) = session.of(Result)
    problems = [
        f"{level['signal']} on {level['instrument']} {problem}."
        for level in _levels(result)
        if (problem := _not_at_rest(level, rig))
    ]
    if problems:
        return StepResult(False, f"{' '.join(problems)} Check the leads against the table of channels.")
    return StepResult(True, f"{result.summary} Every input is at rest.")


def _answers(session: Session, topic: str) -> list[Answer]:
    return [answer for answer in session.of(Answer) if answer.topic == topic]


def relays(session: Session, rig: RigFile) -> StepResult:
    if trouble := _trouble(session):
        return trouble
    own, meter = rig_and_meter(_answers(session, "meter")[-1].values)
    left = abs(parse(_answers(session, "meter-empty")[-1].values["voltage"], "V"))
    finding = (
        f"The rig read {own:.1f} V and the meter {meter:.1f} V; once emptied, the meter read {left:.1f} V."
    )
    if abs(own - meter) > _LOW_VOLTAGE_ERROR * meter + _OFFSET:
        return StepResult(False, f"{finding} Check divider.ratio and divider.source_resistance.")
    if left >= ALIVE:
        return StepResult(False, f"{finding} That is not empty: check the divider, and the dump.")
    return StepResult(True, finding)


def _loop_values(coil: str, inductance: float, resistance: float) -> dict[Key, Any]:
    values = {"inductance": show(inductance, "H"), "loop_resistance": show(resistance, "Ohm")}
    return {("coils", coil, key): text for key, text in values.items()}


def _captures(session: Session, rig: RigFile) -> StepResult:
    """The captures are fitted with the stated capacitance, so a wrong one is blamed on other parts."""
    fitted = measured_values(session, rig, accept_failed=True)
    if (trouble := _trouble(session)) is None:
        return StepResult(True, session.of(Result)[-1].summary, fitted)
    measured = [farads for trial in session.trials if (farads := trial.labels.get("measured_capacitance_f"))]
    if measured and abs(median(measured) / rig.capacitance - 1) > _CAPACITANCE_ERROR:
        capacitance = show(median(measured), "F", 3)
        finding = f"{trouble.finding} The likely cause is the capacitor, which measures {capacitance}."
        return StepResult(False, finding, suggested={("capacitance",): capacitance})
    return replace(trouble, suggested=fitted)


def pulses(session: Session, rig: RigFile) -> StepResult:
    """By the oscilloscope if a block has judged its captures; else by the current, or by the drop."""
    coil, circuit = rig.conditions.coil, rig.circuit_under(rig.conditions)
    if any(result.kind == "bench-validation" for result in session.of(Result)):
        return _captures(session, rig)
    if trouble := _trouble(session):
        return trouble
    loops = [
        (trial.labels["inductance_h"], trial.labels["loop_resistance_ohm"])
        for trial in session.trials
        if "inductance_h" in trial.labels
    ]
    fitted = _loop_values(coil, *map(median, zip(*loops, strict=True))) if loops else {}
    finding = ""
    for trial in session.trials:
        agrees, finding, _ = compare_loop(trial, circuit, CoilCheck().tolerance)
        fault = trial.labels.get("fault", trial.status)
        if fault not in ("ok", *_LOOP_FAULTS) and "current" in trial.traces:
            return StepResult(False, trial.labels.get("finding", f"The pulse was faulty ({fault})."))
        if not agrees or fault != "ok":
            finding = f'This may not be coil "{coil}", or it is damaged: {finding}.'
            if not fitted:
                finding += (
                    f" If it is sound, state coils.{coil}.inductance and loop_resistance, from an LCR meter."
                )
            return StepResult(False, finding, suggested=fitted)
    last = session.trials[-1]
    return StepResult(True, f"At {show(last.set_voltage or 0.0, 'V')}: {finding}.", fitted)


def first_pulse(session: Session, rig: RigFile) -> StepResult:
    """One weak pulse is too little to put into the rig file."""
    return replace(pulses(session, rig), measured={})


def refusal(session: Session, rig: RigFile) -> StepResult:
    """The right fault came after the rig was armed, and nothing fired."""
    faults, begun = session.of(Faulted), session.of(BlockStarted)
    if any(trial.status != "aborted" for trial in session.trials):
        return StepResult(
            False, "The pulse was commanded all the same. Check the wiring, and that it was done."
        )
    check = session.header.protocol["block"][0]["check"]
    if check == "interlock":
        watched = any(t["driver"] == "gate-board" or t.get("interlock") for t in rig.instruments.values())
        expected: tuple[str, ...] = (FaultName.INTERLOCK_OPEN if watched else FaultName.NO_CHARGE,)
    else:
        expected = (FaultName.EMERGENCY_STOP,) if check == "emergency-stop" else _DISCONNECTED
    if begun and faults and faults[0].name.endswith(expected):
        return StepResult(True, f"Stopped by the fault {faults[0].name}; nothing fired.")
    trouble = _trouble(session) or StepResult(False, "Nothing stopped the rig.")
    return replace(trouble, finding=f"That is not the fault that was expected here. {trouble.finding}")


def amplifier(session: Session, rig: RigFile) -> StepResult:
    if trouble := _trouble(session):
        return trouble
    small, large = (
        [each for each in _levels(r) if each["signal"] in rig.muscles] for r in session.of(Result)
    )
    first_sampled = session.of(Result)[0].time
    fed = [answer for answer in _answers(session, "test-signal") if answer.time <= first_sampled][-1]
    gains = {
        each["signal"]: 2 * math.sqrt(2) * each["rms"] / parse(fed.values["amplitude"], "V") for each in small
    }
    stated = rig.amplifier
    if wrong := {
        name: gain for name, gain in gains.items() if abs(gain / stated.gain - 1) > _AMPLIFIER_ERROR
    }:
        if any(each["highest"] - each["lowest"] < _SINE_SPAN * each["rms"] for each in small):
            finding = (
                f"The weak sine wave is clipped, so the gain is far above amplifier.gain, {stated.gain:g}"
            )
            return StepResult(False, f"{finding}, or the range far below amplifier.output_range.")
        listed = ", ".join(f"{name} {gain:.4g}" for name, gain in wrong.items())
        finding = f"amplifier.gain is {stated.gain:g} in the rig file, and measures: {listed}."
        alike = max(gains.values()) < (1 + _AMPLIFIER_ERROR) * min(gains.values())
        if not alike:
            return StepResult(False, f"{finding} Check those channels' leads and settings.")
        return StepResult(
            False, finding, suggested={("amplifier", "gain"): float(f"{median(gains.values()):.3g}")}
        )
    ends = {each["signal"]: min(each["highest"], -each["lowest"]) for each in large}
    for each in large:
        expected, end = min(stated.output_range, each["full_scale"]), ends[each["signal"]]
        if abs(end / expected - 1) > _AMPLIFIER_ERROR:
            finding = (
                f"amplifier.output_range is {show(stated.output_range, 'V')} in the rig file, "
                f"and {each['signal']} {'clips at' if end < expected else 'reaches'} {show(end, 'V', 3)}."
            )
            least = min(ends.values())
            return StepResult(False, finding, suggested={("amplifier", "output_range"): show(least, "V", 3)})
    span = f"{min(gains.values()):.4g} to {max(gains.values()):.4g}"
    return StepResult(
        True, f"The gains are {span}; the first to clip does so at {show(min(ends.values()), 'V', 3)}."
    )


def measurement(session: Session, rig: RigFile) -> StepResult:
    """A block that judges itself, and whose values go into the rig file."""
    summaries = " ".join(result.summary for result in session.of(Result) if result.ok)
    return _trouble(session) or StepResult(
        True, summaries, measured_values(session, rig, accept_failed=False)
    )


def calibration(session: Session, rig: RigFile) -> StepResult:
    """A correction beyond the divider's tolerance shows a wrong part, and is not calibrated away."""
    result = measurement(session, rig)
    gain = result.measured.get(("divider", "gain"), 1.0)
    uncalibrated = rig.model_copy(
        update={"divider": rig.divider.model_copy(update={"calibrated_rate": None})}
    )
    settling = shortfall(uncalibrated)
    if abs(1 / gain - 1 + settling) <= _DIVIDER_ERROR:
        note = (
            f" Its source resistance accounts for {settling:.1%}, at this rate."
            if settling >= NEGLIGIBLE
            else ""
        )
        return replace(result, finding=result.finding + note)
    return StepResult(
        False,
        f"Uncorrected, the divider reads {1 / gain - 1:+.1%} of the meter's voltage. Check divider.ratio and "
        "divider.source_resistance: an input that has no time to settle reads low, which a buffer or a lower "
        "rate cures.",
    )
