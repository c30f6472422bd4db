"""The third step: each part against a meter, before anything is powered. It names the part that is wrong."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from stimrig.commissioning.progress import Commissioning, StepResult
from stimrig.commissioning.values import state_measured
from stimrig.errors import InputError
from stimrig.files.toml_edit import Key
from stimrig.rig.config import RigFile
from stimrig.sim.parts import Parts
from stimrig.units import parse, show

INSTRUCTIONS = (
    "With the supply switched off and disconnected, and the capacitor confirmed empty, measure each part "
    "with one of its leads lifted. Type each reading with its unit. Leave out what your meter cannot "
    "measure. Last, switch the supply on while it is still disconnected, read its display, and switch it off."
)
EXPECTED = (
    "Each is near the rig file's value: the capacitor within 15 %, resistors within 5 %, the supply "
    "within 3 %, and the divider within 2 %."
)
_TEST_VOLTS, _TEST_AMPERES = 30.0, 3.0
_METER_ERROR, _CAPACITANCE_METER_ERROR = 0.005, 0.02


@dataclass(frozen=True)
class MeterReading:
    """What the meter should show, in `unit`, if the rig file's `key` is right."""

    key: str
    label: str
    unit: str
    expected: float
    tolerance: float

    def value_for(self, reading: float) -> Any:
        """The key's value at which this reading would be expected."""
        if self.key == "divider.ratio":
            return float(f"{_TEST_VOLTS / reading:.4g}")
        if self.key in ("circuit.shunt", "sensor.sensitivity"):
            return show(reading / _TEST_AMPERES, "Ohm" if self.key == "circuit.shunt" else "V/A")
        return show(reading, self.unit)


def meter_readings(rig: RigFile) -> list[MeterReading]:
    charger = rig.charger
    readings = [
        MeterReading("capacitance", "Capacitor", "F", rig.capacitance, 0.15),
        MeterReading("charger.resistance", "Charging resistor", "Ohm", charger.resistance, 0.05),
    ]
    if rig.dump_relay:
        dump = charger.dump_resistance
        readings.append(MeterReading("charger.dump_resistance", "Dump resistor", "Ohm", dump, 0.05))
    divider = f"Divider's output, with {_TEST_VOLTS:g} V across it"
    key, sensor = ("sensor.sensitivity", "Probe") if rig.sensor.sensitivity else ("circuit.shunt", "Shunt")
    volts = _TEST_AMPERES * (rig.sensor.sensitivity or rig.circuit.shunt)
    return [
        *readings,
        MeterReading("divider.ratio", divider, "V", _TEST_VOLTS / rig.divider.ratio, 0.02),
        MeterReading(key, f"{sensor}'s voltage, with {_TEST_AMPERES:g} A through it", "V", volts, 0.05),
        MeterReading("charger.supply", "Supply, on its own display", "V", charger.supply, 0.03),
    ]


def simulated_readings(rig: RigFile) -> dict[str, str]:
    """What a meter shows on the simulated bench."""
    parts = Parts(rig)
    true = {
        "capacitance": parts.fitted(rig.conditions).capacitance,
        "charger.resistance": parts.charge_resistance,
        "charger.dump_resistance": parts.dump_resistance,
        "divider.ratio": _TEST_VOLTS / parts.divider_ratio,
        "charger.supply": parts.supply,
    } | dict.fromkeys(("circuit.shunt", "sensor.sensitivity"), _TEST_AMPERES * parts.volts_per_ampere)
    return {each.key: show(true[each.key], each.unit) for each in meter_readings(rig)}


def _read(each: MeterReading, text: str) -> float:
    try:
        if (reading := abs(parse(text, each.unit))) == 0:
            raise InputError("a reading of zero shows a lead that is off")
    except InputError as error:
        raise InputError(f"{each.label}: {error}") from None
    return reading


def save_parts(commissioning: Commissioning, typed: Mapping[str, str]) -> StepResult:
    """`typed` is by key. Raises, and saves nothing, if a reading cannot be understood or there is none."""
    commissioning.check_turn("parts")
    agreeing, wrong, left_out, suggested = [], [], [], dict[Key, Any]()
    capacitance = None
    for each in meter_readings(commissioning.rig()):
        if not (text := typed.get(each.key, "").strip()):
            left_out.append(each.key)
            continue
        reading = _read(each, text)
        if abs(error := reading / each.expected - 1) <= each.tolerance + _METER_ERROR:
            agreeing.append(f"{each.key} {error:+z.1%}")
            if each.key == "capacitance" and abs(error) > _CAPACITANCE_METER_ERROR:
                capacitance = each.value_for(reading)
            continue
        suggested[tuple(each.key.split("."))] = value = each.value_for(reading)
        wrong.append(f"{each.key} measures {value}, and the rig file says {each.value_for(each.expected)}.")
    if not (agreeing or wrong):
        raise InputError("Type at least one reading.")
    sentences = wrong or [f"The meter against the rig file: {', '.join(agreeing)}."]
    if capacitance and not wrong:
        state_measured(commissioning, {("capacitance",): capacitance})
        sentences.append(f"Every energy rests on the capacitance, so the rig file now says {capacitance}.")
    if left_out:
        sentences.append(f"Not measured: {', '.join(left_out)}.")
    result = StepResult(not wrong, " ".join(sentences), suggested=suggested)
    commissioning.save("parts", result)
    return result
