"""The steps that run the rig. Each is a short session of its own, through the same engine and guard."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path
from typing import Any

from stimrig.commissioning import verdicts
from stimrig.commissioning.progress import Commissioning, StepResult
from stimrig.files.toml import overridden
from stimrig.launch.engine_config import EngineConfig
from stimrig.launch.prepare import prepare
from stimrig.protocol.file import protocol_from
from stimrig.record.journal import journal_path
from stimrig.record.session import Session, open_session
from stimrig.rig.charging import Charging
from stimrig.rig.commissioning import CABLE
from stimrig.rig.config import RigFile, rig_from
from stimrig.rig.rig_file import NEW_COIL_IN_WATER
from stimrig.rig.safety.guard import Guard
from stimrig.rig.safety.pulses import Shot
from stimrig.units import show

#: The bench supply of first contact, and the voltage of its pulses.
LOW_SUPPLY, _LOW_PULSE = 30.0, 20.0
_LOW = (
    f"Put a bench supply of {LOW_SUPPLY:g} V in the place of the high-voltage supply, behind the interlock. "
    "Every cable is in, the interlock closed, and the coil away from any animal."
)
_HIGH = "HIGH VOLTAGE: connect the rig's own supply, and close the enclosure."
_BENCH_HEAT = "With no animal near it, the coil may warm as far as one in air."
#: One pulse takes at most this share of the temperature limit in the validation, and in the heat step.
_VALIDATION_HEAT, _WARMING = 0.7, 0.2


@dataclass(frozen=True)
class RigCheck:
    """What to do first, and what should then happen; the session's block, and who judges its record."""

    instructions: str
    expected: str
    block: dict[str, Any]
    judge: Callable[[Session, RigFile], StepResult]
    low_voltage: bool = True


def _volts(values: Iterable[float]) -> list[str]:
    return [show(value, "V") for value in values]


def _duration(rig: RigFile, wanted: float) -> float:
    """The nearest that the rig's limits allow."""
    return min(max(wanted, rig.limits.shortest), rig.limits.longest)


def _first_contact(rig: RigFile, check: str, **keys: Any) -> dict[str, Any]:
    voltage = min(_LOW_PULSE, 0.8 * rig.limits.voltage, 0.8 * rig.charger.supply)
    pulse = {"voltages": _volts([voltage]), "durations": show(_duration(rig, 100e-6), "s")}
    return {"kind": "first-contact", "check": check} | pulse | keys


def _highest(rig: RigFile, duration: float, share_of_limit: float = math.inf) -> float:
    """The highest round voltage that the guard allows, and at which a pulse takes that share of the heat."""
    guard, commanded = Guard(rig), None if rig.stimulator == "thyristor" else duration
    volts = guard.highest_voltage(rig.conditions, commanded)
    _, rise = guard.fired(Shot(rig.conditions, volts, commanded), 0.0)
    volts *= min(math.sqrt(share_of_limit * rig.temperature_limit / rise), 1.0)
    return 5 * math.floor(volts / 5)


def _refusal_check(rig: RigFile, name: str) -> RigCheck:
    if name == "interlock":
        block, cause = _first_contact(rig, name), "the interlock open"
    elif name == "emergency-stop":
        block, cause = _first_contact(rig, name), "the emergency stop pressed"
    else:
        instrument = name.removeprefix(CABLE)
        block, cause = (
            _first_contact(rig, "cable", instrument=instrument),
            f"the cable of {instrument} pulled",
        )
    expected = f"With {cause}, stimrig stops with a fault, and nothing fires. Put it right afterwards."
    return RigCheck(_LOW, expected, block, verdicts.refusal)


def _amplifier(rig: RigFile) -> RigCheck:
    amplifier = rig.amplifier
    clipping = 2 * amplifier.output_range / amplifier.gain
    keys = {"voltages": _volts([clipping / 10, 2 * clipping]), "frequency": show(amplifier.mid_band, "Hz")}
    return RigCheck(
        f"{_LOW} Have a signal generator and an attenuator ready, for the amplifier's inputs.",
        "On every channel, the gain and the output at which it clips are within 10 % of the rig file's.",
        _first_contact(rig, "amplifier", **keys),
        verdicts.amplifier,
    )


def _calibration(rig: RigFile) -> RigCheck:
    top = _highest(rig, rig.limits.shortest)
    return RigCheck(
        f"{_HIGH} Have a multimeter and the bench supply ready. Nothing is fired.",
        "The meter's readings lie on a straight line, within 3 % of what the stated divider should read.",
        {"kind": "calibration", "voltages": _volts(round(top * share) for share in (1 / 8, 1 / 2, 7 / 8))},
        verdicts.calibration,
        low_voltage=False,
    )


def _validation(rig: RigFile) -> RigCheck:
    durations = sorted({_duration(rig, 50e-6), _duration(rig, 300e-6)})
    top = min(_highest(rig, duration, _VALIDATION_HEAT) for duration in durations)
    grid = {
        "voltages": _volts(round(top * share) for share in (1 / 4, 1 / 2, 1)),
        "durations": [show(duration, "s") for duration in durations],
    }
    block = {"kind": "bench-validation"} if rig.wiring.scope else {"kind": "first-contact", "check": "pulses"}
    return RigCheck(
        f"{_HIGH} Clamp the coil away from any animal, person or loose metal. {_BENCH_HEAT}",
        "Pulses at a quarter, a half and all of the highest voltage that the limits allow "
        "are what the rig file predicts.",
        block | grid,
        verdicts.pulses,
        low_voltage=False,
    )


def _heat(rig: RigFile, place: str | None) -> RigCheck:
    duration = _duration(rig, 300e-6)
    pulse = {"voltage": show(_highest(rig, duration, _WARMING), "V"), "duration": show(duration, "s")}
    surroundings = "in saline, which stands for the tissue" if place == "tissue" else "in air"
    return RigCheck(
        f"{_HIGH} Fix the thermistor to the winding, and lay the coil {surroundings}, cooled as it will "
        f"be in use. {_BENCH_HEAT}",
        "The thermistor shows a clear rise after each of three pulses, and then the cooling.",
        {"kind": "heat"} | pulse,
        verdicts.measurement,
        low_voltage=False,
    )


def _micro_coil_check(name: str) -> RigCheck:
    load = "Put a power resistor of the coil's resistance in the coil's place."
    if name == "inputs":
        block = {"kind": "first-contact", "check": name}
        return RigCheck(load, "No sample is lost, and every input is at rest.", block, verdicts.inputs, False)
    block = {"kind": "micro-coil-pulses", "amplitudes": "1 V", "check": "before"}
    return RigCheck(load, "The impedance is the rig file's.", block, verdicts.measurement, False)


def check_of(rig: RigFile, name: str) -> RigCheck:
    """The check of any step but `wiring`, `values` and `parts`."""
    if rig.micro_coil:
        return _micro_coil_check(name)
    match name:
        case "inputs":
            expected = "No sample is lost in 30 s at the real rates, and every input is at rest."
            instructions = f"{_LOW} Join each amplifier's inputs to its ground."
            return RigCheck(instructions, expected, _first_contact(rig, name), verdicts.inputs)
        case "relays":
            emptied = "the dump relay" if rig.dump_relay else "the hand switch"
            expected = (
                f"The capacitor charges, holds, and is emptied by {emptied}; the meter agrees each time."
            )
            dumping = Charging(rig, rig.capacitance).dumping(_LOW_PULSE, _LOW_PULSE / 100)
            block = _first_contact(rig, name, length=show(dumping if rig.dump_relay else 0.1, "s"))
            instructions = f"{_LOW} Clip a multimeter across the capacitor."
            return RigCheck(instructions, expected, block, verdicts.relays)
        case "gate":
            expected = "One command gives one pulse, through the inductance and resistance of the rig file."
            return RigCheck(_LOW, expected, _first_contact(rig, "pulses"), verdicts.first_pulse)
        case "amplifier":
            return _amplifier(rig)
        case "calibration":
            return _calibration(_at_the_bench(rig))
        case "validation":
            return _validation(_at_the_bench(rig))
        case "heat":
            return _heat(_at_the_bench(rig), rig.coil_in)
    return _refusal_check(rig, name)


def _at_the_bench(rig: RigFile, low_voltage: bool = False) -> RigFile:
    """The rig as it stands for a check: with its coil in air, and perhaps on the bench supply."""
    if rig.micro_coil:
        return rig
    table = overridden(rig.to_table(), {"coil_in": "air"})
    table["limits"].pop("temperature_rise", None)
    if rig.simulated and rig.coil_in == "tissue" and rig.heat_is_published(rig.conditions.coil):
        heating, cooling = NEW_COIL_IN_WATER  # The simulated operator lays it in saline.
        table["simulation"] = {"heating": show(heating, "K/J"), "cooling": show(cooling, "s")} | table[
            "simulation"
        ]
    if low_voltage and rig.charger.supply > LOW_SUPPLY:
        highest = min(rig.limits.voltage, 0.9 * LOW_SUPPLY)
        keys = {
            "charger.supply": LOW_SUPPLY,
            "limits.voltage": highest,
            "limits.safe_voltage": min(rig.limits.safe_voltage, _LOW_PULSE / 2),
        }
        table = overridden(table, {key: show(volts, "V") for key, volts in keys.items()})
        table["simulation"].get("actual", {}).pop("supply", None)
    return rig_from(table, "the rig at the bench")


def _unused_name(folder: Path, step: str) -> Path:
    stem = f"{datetime.now():%Y%m%d-%H%M%S}-{''.join(c if c.isalnum() else '-' for c in step)[:60]}"
    path, count = folder / f"{stem}.h5", 1
    while path.exists() or journal_path(path).exists():
        count += 1
        path = folder / f"{stem}-{count}.h5"
    return path


def begin_check(commissioning: Commissioning, name: str, **options: Any) -> EngineConfig:
    """The session of a step whose turn it is. `options` are those of `prepare`."""
    commissioning.check_turn(name)
    rig, title = commissioning.rig(), commissioning.status(name).step.title
    check = check_of(rig, name)
    protocol = {"name": f"Commissioning: {title}"[:200], "interval": show(rig.limits.interval, "s")}
    commissioning.sessions_folder.mkdir(exist_ok=True)
    config = prepare(
        protocol_from(protocol | {"block": [check.block | {"name": name}]}, f'the step "{name}"'),
        _unused_name(commissioning.sessions_folder, name),
        _at_the_bench(rig, check.low_voltage),
        **options,
    )
    return replace(config, rig_file=commissioning.path)


def conclude_check(commissioning: Commissioning, name: str, config: EngineConfig) -> StepResult | None:
    """Judge the session once it has ended, and save the result. None if it was stopped before it had one."""
    rig, session = commissioning.rig(), open_session(config.out)
    check = check_of(rig, name)
    if _at_the_bench(rig, check.low_voltage) != config.rig:
        return StepResult(False, "The rig file was changed while the step ran, so nothing was saved.")
    if not verdicts.concluded(session):
        return None
    result = check.judge(session, config.rig)
    commissioning.save(name, result, config.out)
    return result
