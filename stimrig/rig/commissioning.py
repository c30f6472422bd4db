"""Which steps commission a rig, what each rests on, and which of them still hold."""

import hashlib
import json
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from enum import StrEnum
from typing import Any

from stimrig.errors import InputError
from stimrig.files.schema import fold
from stimrig.files.toml import spelling
from stimrig.rig.rig_file import RigFile
from stimrig.rig.tables import StepRecord
from stimrig.rig.wiring import settings_of
from stimrig.units import show

CABLE = "cable-"
WIRING_TITLE = "Wiring and channels"
#: Of a rehearsal: the simulated bench's own parts.
SIMULATION = "simulation"
#: The steps that measure nothing.
_STATED = ("wiring", "values")
_CHARGER = ("capacitance", "charger.resistance", "charger.dump_resistance", "dump_relay")
_DIVIDER = ("divider.ratio", "divider.source_resistance")
_SENSOR = ("circuit.shunt", "sensor.sensitivity")
_AMPLIFIER = ("amplifier.gain", "amplifier.output_range")
_CALIBRATION = ("divider.gain", "divider.offset", "sensor.gain")
_THERMISTOR = tuple(f"thermistor.{key}" for key in ("resistance", "beta", "series", "supply"))
_MICRO_COIL = tuple(
    f"micro_coil.{key}" for key in ("resistance", "gain", "current_limit", "supply_voltage", "supply_current")
)


@dataclass(frozen=True)
class CommissioningStep:
    """`subject` is what stays unverified without it. It lapses when one of the keys `rests_on` changes."""

    name: str
    title: str
    subject: str
    rests_on: tuple[str, ...]
    #: Later steps may be taken without it.
    optional: bool = False
    #: What this rig lacks for it, if anything.
    lacks: str = ""


class Standing(StrEnum):
    PASSED = "passed"
    FAILED = "failed"
    LAPSED = "lapsed"
    TO_DO = "to do"
    NOT_POSSIBLE = "not possible"


@dataclass(frozen=True)
class StepStatus:
    """`detail` is the finding, or why the step lapsed or cannot be taken."""

    step: CommissioningStep
    standing: Standing
    detail: str = ""
    record: StepRecord | None = None

    @property
    def open(self) -> bool:
        return self.standing not in (Standing.PASSED, Standing.NOT_POSSIBLE)


def safety_keys(rig: RigFile) -> tuple[str, ...]:
    """The values that safety rests on, of those parts that this rig has."""
    amplifier = _AMPLIFIER if rig.muscles else ()
    if rig.micro_coil:
        return (*_MICRO_COIL, "sensor.sensitivity", *amplifier)
    dump = ("charger.dump_resistance", "charger.dump_power") if rig.dump_relay else ()
    charger = ("capacitance", "charger.supply", "charger.resistance", "charger.power", *dump)
    limits = ("limits.voltage", "limits.peak_current")
    return (*charger, *_DIVIDER, *_SENSOR, *amplifier, "coil", "coil_in", *limits)


def _signals(table: dict[str, Any]) -> list[str]:
    try:
        return settings_of(table)[1].signals()
    except InputError:  # a stored session's driver need not be installed
        return list(table.get("inputs", ()))


def _instruments(*names: str | None) -> tuple[str, ...]:
    return tuple(f"instruments.{name}" for name in dict.fromkeys(names) if name)


def steps_of(rig: RigFile) -> list[CommissioningStep]:
    """In the order in which they are taken."""
    step, wiring = CommissioningStep, rig.wiring
    signals = {name: set(_signals(table)) for name, table in rig.instruments.items()}

    def sampling(*wanted: str) -> tuple[str, ...]:
        return _instruments(*(name for name, inputs in signals.items() if inputs & set(wanted)))

    everything = _instruments(*rig.instruments)
    first = [
        step("wiring", WIRING_TITLE, "the wiring", ("stimulator", "dump_relay", *everything)),
        step("values", "Values that safety rests on", "the values that safety rests on", safety_keys(rig)),
    ]
    samplers = _instruments(*(name for name in signals if signals[name]))
    inputs = step("inputs", "Long acquisition", "a long acquisition", samplers)
    if rig.micro_coil:
        load = (*_MICRO_COIL, "sensor.sensitivity", *everything)
        return [*first, inputs, step("impedance", "The coil's impedance", "the coil's impedance", load)]
    relays, outputs = _instruments(wiring.relays), _instruments(wiring.relays, wiring.gate)
    loop = ("stimulator", "capacitance", "coil", *_SENSOR, *_instruments(wiring.gate), *sampling("current"))
    parts = (*_CHARGER, "charger.supply", "divider.ratio", *_SENSOR)
    steps = [
        *first,
        step("parts", "Parts, with a meter", "the parts against a meter", parts),
        inputs,
        step("relays", "Relays", "the relays", (*_CHARGER, *_DIVIDER, *relays, *sampling("capacitor"))),
        step("gate", "One gate pulse", "the gate", (*loop, *sampling("sync"), *_instruments(wiring.scope))),
        step("interlock", "Interlock", "the interlock", outputs),
    ]
    if any(table.get("driver") == "gate-board" for table in rig.instruments.values()):
        steps.append(step("emergency-stop", "Emergency stop", "the emergency stop", outputs))
    steps += [
        step(CABLE + name, f"Cable of {name}", "what a pulled cable does", _instruments(name))
        for name in rig.instruments
    ]
    if rig.muscles:
        amplifier = (*_AMPLIFIER, *sampling(*rig.muscles))
        steps.append(
            step("amplifier", "Amplifier", "the amplifier's gain and range", amplifier, optional=True)
        )
    calibrated = (*_DIVIDER, *_SENSOR, *_CALIBRATION, "charger.supply", *sampling("capacitor", "current"))
    fitted = (*loop, "divider.ratio", "limits.voltage", "coils.inductance", "coils.loop_resistance")
    heat = ("coil", "coil_in", "coils.heating", "coils.cooling", *_THERMISTOR, *sampling("thermistor"))
    lacks = "" if sampling("thermistor") else 'an input named "thermistor"'
    return [
        *steps,
        step("calibration", "Calibration", "the divider's and the shunt's calibration", calibrated),
        step("validation", "Bench validation", "the waveform", (*fitted, *_instruments(wiring.scope))),
        step("heat", "The coil's heat", "the coil's heat", heat, optional=True, lacks=lacks),
    ]


def value_at(table: Mapping[str, Any], key: str) -> Any:
    """The value of a dotted key, in any letter case; None if it is not there."""
    value: Any = table
    for part in key.split(".", 1):
        value = value.get(spelling(value, part)) if isinstance(value, Mapping) else None
    return value


def _checksums(rig: RigFile, keys: tuple[str, ...]) -> dict[str, str]:
    table = rig.to_table()
    table["coils"] = table["coils"].get(spelling(table["coils"], rig.conditions.coil), {})
    for name, instrument in table["instruments"].items():
        # The same instrument in another socket, or given more time to answer, is no other part.
        kept = {key: value for key, value in instrument.items() if key != "port" and "timeout" not in key}
        table["instruments"][name] = kept | {"scan order": list(kept.get("inputs", ()))}
    texts = {fold(key): json.dumps(value_at(table, key), sort_keys=True) for key in keys}
    return {key: hashlib.sha256(text.encode()).hexdigest()[:6] for key, text in texts.items()}


def rests_on(rig: RigFile, step: CommissioningStep) -> str:
    """What a record of this step keeps of the rig as it is now."""
    keys = (*step.rests_on, SIMULATION) if rig.simulated else step.rests_on
    return " ".join(f"{key}:{checksum}" for key, checksum in _checksums(rig, keys).items())


def _status(rig: RigFile, step: CommissioningStep, also: tuple[str, ...]) -> StepStatus:
    records = rig.commissioning or {}
    if step.lacks:
        return StepStatus(
            step, Standing.NOT_POSSIBLE, f"The rig lacks {step.lacks}; the step wiring can add it."
        )
    if (record := records.get(spelling(records, step.name))) is None:
        return StepStatus(step, Standing.TO_DO)
    if record.simulated and not rig.simulated:
        return StepStatus(step, Standing.LAPSED, "It was only rehearsed, on a simulated rig.", record)
    then = dict(each.rpartition(":")[::2] for each in record.rests_on.split())
    now = _checksums(rig, (*step.rests_on, *also))
    keys = dict.fromkeys([*now, *(key for key in then if key != SIMULATION)])
    if changed := [key for key in keys if then.get(key) != now.get(key)]:
        return StepStatus(step, Standing.LAPSED, f"Since then, {_listed(changed)} changed.", record)
    return StepStatus(step, Standing.PASSED if record.passed else Standing.FAILED, record.finding, record)


def statuses_of(rig: RigFile, rehearsing: bool = False) -> list[StepStatus]:
    """While `rehearsing`, a change to the simulated bench lapses the steps that measure it."""
    bench = (SIMULATION,) if rehearsing and rig.simulated else ()
    return [_status(rig, step, () if step.name in _STATED else bench) for step in steps_of(rig)]


def _listed(words: Iterable[str]) -> str:
    *others, last = dict.fromkeys(words)
    return f"{', '.join(others)} and {last}" if others else last


def unverified(rig: RigFile) -> Iterator[str]:
    """Of a real rig, or of a simulated one on which commissioning has been rehearsed."""
    if rig.simulated and not rig.commissioning:
        return
    statuses = statuses_of(rig)
    for status in statuses:
        if status.standing is Standing.FAILED:
            yield f'The commissioning step "{status.step.name}" failed: {status.detail}'
    reasons: dict[str, list[str]] = {}
    for status in statuses:
        if status.standing is Standing.TO_DO:
            reasons.setdefault("", []).append(status.step.subject)
        elif status.standing is Standing.LAPSED:
            reasons.setdefault(f" The check has lapsed. {status.detail}", []).append(status.step.subject)
    for reason, subjects in reasons.items():
        yield f"Unverified: {_listed(subjects)}.{reason} Run `stimrig commission`."
    standings = {status.step.name: status for status in statuses}
    confirmed = standings["values"].record
    if (confirmed is None or confirmed.simulated != rig.simulated) and not rig.micro_coil:
        yield (
            "Nobody has confirmed the values in use, and a key that is left out has a default. "
            f'"Safe" rests on divider.ratio = {rig.divider.ratio:g}, '
            f"and every energy on capacitance = {show(rig.capacitance, 'F')}."
        )
    if rig.simulated:
        return
    rehearsed = [name for name, record in (rig.commissioning or {}).items() if record.simulated]
    if measured := [name for name in ("calibration", "validation", "heat") if name in rehearsed]:
        yield (
            f"The values that {_listed(measured)} saved in the rig file were measured on a simulation, and "
            "are in use on a real rig. Take those steps again, or remove the values."
        )
    if (heat := standings.get("heat")) and heat.standing is Standing.NOT_POSSIBLE:
        yield "Unverified: the coil's heat. With no thermistor input, nothing checks its estimate."
