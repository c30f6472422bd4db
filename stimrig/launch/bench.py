"""Checking a saved capture against a rig, and saving what the bench measured into a rig file."""

import math
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

from stimrig import units
from stimrig.errors import InputError, Refusal
from stimrig.files.output import check_new
from stimrig.files.schema import validate
from stimrig.files.text import read_text
from stimrig.files.toml import MAX_BYTES, locate, parse_toml
from stimrig.files.toml_edit import Key, with_values, write_edited
from stimrig.model.arrangement import beside
from stimrig.model.circuit import discharge
from stimrig.record.events import Result
from stimrig.record.session import Session, open_session
from stimrig.rig.config import BUILTIN, RigFile, load_rig, rig_from, rig_of
from stimrig.rig.divider import input_list
from stimrig.rig.wiring import sampled_signals
from stimrig.validation.captures import choose_channel, read_capture
from stimrig.validation.channel import CaptureChannel
from stimrig.validation.records import CalibrationData, HeatData, ValidationData
from stimrig.validation.verdict import Reason, Tolerances, WaveformVerdict, check_pulse

_MOST_CANDIDATES = 8
_FEWEST_SAMPLES = 2  # within the pulse
_RANGES = {"V": (1e-3, 1e5), "s": (1e-7, 0.1), "V/A": (1e-9, 1e3)}


def _si(value: float | str, unit: str, name: str) -> float:
    number = units.parse(value, unit) if isinstance(value, str) else value
    low, high = _RANGES[unit]
    if not low <= number <= high:
        ends = f"{units.show(low, unit)} and {units.show(high, unit)}"
        raise InputError(f"the {name} must lie between {ends}; found {units.show(number, unit)}")
    return number


def _unlikeness(verdict: WaveformVerdict, inductance: float) -> float:
    """Low for the channel that is the coil's current; high for a gate signal or an idle input."""
    if (measured := verdict.measured) is None:
        return float("inf")
    ratio = measured.inductance / inductance
    never_opened = 1.0 if measured.duration is None else 0.0
    return measured.misfit + 0.01 * (1 - min(ratio, 1 / ratio)) + never_opened


def check_capture(
    path: str | Path,
    voltage: float | str,
    duration: float | str | None = None,
    *,
    sensitivity: float | str | None = None,
    channel: str | None = None,
    rig: RigFile | str | Path = "simulated",
    tolerances: Mapping[str, Any] | None = None,
    rate: float | None = None,
) -> WaveformVerdict:
    """Measure a saved capture of the coil's current, and judge it against the rig's circuit.

    Quantities are SI floats, or text with a unit. `sensitivity` is the sensor's V/A, which for a shunt is
    its resistance; by default it is the rig's. Of several channels, the one most like a discharge is taken.
    `rate` is the sample rate of a file that has no times.
    """
    rig = rig if isinstance(rig, RigFile) else load_rig(rig)
    if rig.stimulator == "micro-coil":
        raise InputError("a micro-coil rig has no discharge to check; choose another rig")
    if rig.stimulator == "thyristor" and duration is not None:
        raise InputError("a thyristor cannot be turned off, so its duration is measured; leave it out")
    if rig.stimulator == "igbt" and duration is None:
        raise InputError("give the commanded duration, such as 150us; or for a thyristor, its rig")
    volts = _si(voltage, "V", "voltage")
    seconds = None if duration is None else _si(duration, "s", "duration")
    per_ampere = (
        rig.volts_per_ampere if sensitivity is None else _si(sensitivity, "V/A", "shunt or sensitivity")
    )
    allowed = validate(Tolerances, tolerances or {}, "tolerances")
    circuit = rig.circuit_under(rig.conditions)
    channels = read_capture(path, rate)
    if channel is not None:
        channels = [choose_channel(channels, channel, str(path))]
    elif len(channels) > _MOST_CANDIDATES:
        raise InputError(f"{path} has {len(channels)} channels; name the coil's current with --channel")
    if all(each.doubt for each in channels):
        raise InputError(f"{path} cannot be judged: {channels[0].doubt}")
    pulse = seconds or discharge(circuit, volts, None).time_to_peak

    def judged(one: CaptureChannel) -> WaveformVerdict:
        trace, notes = one.trace, one.notes
        if trace.rate * pulse < _FEWEST_SAMPLES:
            text = (
                f"samples {units.show(1 / trace.rate, 's')} apart cannot show a pulse of "
                f"{units.show(pulse, 's', 3)}; check the unit of the times, or sample faster"
            )
            return WaveformVerdict(None, (Reason("incomplete", text),), notes)
        if trace.unit != "A":
            if trace.unit != "V":
                notes += (f'the unit of {one.name} is "{trace.unit}", and is taken for volts',)
            trace = replace(trace, samples=trace.samples / per_ampere, unit="A")
        elif sensitivity is not None:
            notes += (f"{one.name} is in amperes already, so the shunt or sensitivity is not used",)
        if len(channels) > 1:
            notes += (
                f"of {len(channels)} channels, {one.name} is most like a discharge; --channel takes another",
            )
        verdict = check_pulse(trace, circuit, volts, seconds, one.clipped, allowed)
        return replace(verdict, notes=(*notes, *verdict.notes))

    return min(map(judged, channels), key=lambda verdict: _unlikeness(verdict, circuit.inductance))


def _values(result: Result, rig: RigFile) -> dict[Key, Any]:
    """The rig file's keys that one result sets. `rig` is the rig on which it was measured."""

    def of_coil(coil: str, **values: tuple[float, str]) -> dict[Key, Any]:
        return {("coils", coil, key): units.show(*value) for key, value in values.items()}

    if result.kind == "bench-validation":
        validation = cast(ValidationData, result.data)
        if fitted := validation["circuit"]:
            henries, ohms = fitted["inductance"], fitted["loop_resistance"]
            return of_coil(validation["coil"], inductance=(henries, "H"), loop_resistance=(ohms, "Ohm"))
    if result.kind == "heat" and result.ok:
        heat = cast(HeatData, result.data)
        return of_coil(heat["coil"], heating=(heat["heating"], "K/J"), cooling=(heat["cooling"], "s"))
    if result.kind != "calibration" or not result.ok:
        return {}
    data = cast(CalibrationData, result.data)
    if data["part"] == "divider":
        sampler = sampled_signals(rig)["capacitor"].settings
        rate = sampler.input_rate()
        offset = data["gain"] * rig.divider.offset + data["offset"]
        return {
            ("divider", "gain"): round(data["gain"] * rig.divider.gain, 5),
            ("divider", "offset"): f"{offset:.2f} V",
            **({("divider", "calibrated_rate"): units.show(rate, "Hz")} if rate < math.inf else {}),
            ("divider", "calibrated_inputs"): input_list(sampler),
        }
    nominal = rig.volts_per_ampere * rig.sensor.gain
    return {("sensor", "gain"): round(nominal / data["volts_per_ampere"], 5)}


def measured_values(session: Session, rig: RigFile, accept_failed: bool) -> dict[Key, Any]:
    """The rig file's keys that a session sets. Of each kind of result for each coil, the latest counts."""
    results = [result for result in session.of(Result) if _values(result, rig)]
    latest = {(each.kind, each.data.get("coil"), each.data.get("part")): each for each in results}
    for result in latest.values():
        if not result.ok and not accept_failed:
            raise Refusal(
                f"the validation failed, and saving its circuit would hide that: {result.summary} If the "
                "stimulator is sound and it is the rig file that is wrong, add --accept-failed"
            )
    return {key: value for result in latest.values() for key, value in _values(result, rig).items()}


def _check_same_rig(measured_on: RigFile, target: RigFile, keys: set[str], name: str) -> None:
    if measured_on.simulated and not target.simulated:
        raise Refusal(f"the session is simulated, and {name} is a real rig; measure on that rig")
    pairs: dict[str, tuple[object, object]] = {"stimulator": (measured_on.stimulator, target.stimulator)}
    if "divider" in keys:
        pairs["divider.ratio"] = (measured_on.divider.ratio, target.divider.ratio)
    if "sensor" in keys:
        pairs["sensor.sensitivity"] = (measured_on.sensor.sensitivity, target.sensor.sensitivity)
        pairs["circuit.shunt"] = (measured_on.circuit.shunt, target.circuit.shunt)
    for key, (was, now) in pairs.items():
        if was != now:
            raise Refusal(f"{key} is {now} in {name}, but was {was} in the session; it is not the same rig")


def _check_same_coil(measured_on: RigFile, target: RigFile, coil: str, name: str) -> None:
    try:
        same = target.find_coil(coil).computed_inductance == measured_on.find_coil(coil).computed_inductance
    except InputError:
        same = False
    if not same:
        raise Refusal(
            f'the session measured a coil "{coil}" that {name} does not describe; '
            "give a rig file whose `coil` is the same file or table as in that run"
        )


def save_to_rig(
    session: Session | str | Path,
    rig: str | Path,
    out: str | Path | None = None,
    *,
    accept_failed: bool = False,
    overwrite: bool = False,
) -> dict[str, Any]:
    """Put a session's fitted circuit, heat constants and calibration into a rig file; return the keys set.

    The file is changed in place, keeping its comments, unless `out` names a copy.
    """
    session = session if isinstance(session, Session) else open_session(session)
    path = locate(rig, BUILTIN, "rig")
    if out is None and path.resolve().parent == BUILTIN.resolve():
        raise InputError(f"{rig} is built in, and cannot be changed; name a copy with --out")
    if out is not None:
        check_new(Path(out), overwrite)
    measured_on = rig_of(session.header)
    values = measured_values(session, measured_on, accept_failed) if measured_on else {}
    if measured_on is None or not values:
        raise InputError(
            f"{session.path or 'the session'} holds no fitted circuit, heat constants or calibration; "
            "run bench-validation, heat or calibration to its end"
        )
    described = load_rig(path)
    _check_same_rig(measured_on, described, {key[0] for key in values}, str(rig))
    for coil in {key[1] for key in values if key[0] == "coils"}:
        _check_same_coil(measured_on, described, coil, str(rig))
    text = with_values(read_text(path, MAX_BYTES), values, str(rig))
    target = path.resolve() if out is None else Path(out)
    rig_from(beside(parse_toml(text, str(rig)), target), f"{rig} with the new values")
    write_edited(target, text, path)
    return {".".join(key): value for key, value in values.items()}
