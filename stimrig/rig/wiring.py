"""Finding a rig file's drivers, and checking that its instruments are wired into a whole rig."""

from collections import Counter
from contextlib import suppress
from functools import cache
from importlib import metadata
from typing import Any, NamedTuple

from stimrig.errors import InputError
from stimrig.files.schema import fold, suggest, validate
from stimrig.files.toml import spelling
from stimrig.rig.addresses import device_key
from stimrig.rig.devices import RIG_SIGNALS, Gate, Instrument, InstrumentSettings, Relays, Scope
from stimrig.rig.rig_file import RigFile
from stimrig.rig.sources import Generator, Supply

_ROLES: dict[str, tuple[type, str | None]] = {
    "relays": (Relays, "charge"),
    "gate": (Gate, "gate"),
    "scope": (Scope, None),
    "generator": (Generator, None),
    "supply": (Supply, None),
}
_MICRO_COIL_ROLES = ("generator", "supply")


@cache
def plugins(group: str) -> dict[str, metadata.EntryPoint]:
    """The entry points of `stimrig.drivers` or `stimrig.simulators`, from every installed package."""
    return {point.name: point for point in metadata.entry_points(group=f"stimrig.{group}")}


def driver_class(name: str) -> type[Instrument]:
    points = plugins("drivers")
    if (key := spelling(points, name)) not in points:
        raise InputError(f'no driver "{name}" is installed; {suggest(name, sorted(points))}')
    try:
        found: type[Instrument] = points[key].load()
    except (ImportError, AttributeError) as error:
        raise InputError(f'the driver "{name}" cannot be loaded: {error}') from error
    return found


def settings_of(table: dict[str, Any], source: str = "instrument") -> tuple[str, InstrumentSettings]:
    """The driver's name in an `[instruments.NAME]` table, and the rest as that driver's settings."""
    rest = dict(table)
    name = rest.pop(spelling(rest, "driver"), None)
    try:
        if not isinstance(name, str):
            raise InputError(f"this key is required; use one of: {', '.join(sorted(plugins('drivers')))}")
        driver = driver_class(name)
    except InputError as error:
        raise InputError(f"{source}.driver: {error}") from None
    return spelling(plugins("drivers"), name), validate(driver.Settings, rest, source)


def signals_of(rig: RigFile) -> dict[str, list[str]]:
    """By instrument, the signals that it samples."""
    return {name: settings_of(table)[1].signals() for name, table in rig.instruments.items()}


def instrument_warnings(rig: RigFile) -> list[str]:
    found = []
    for table in rig.instruments.values():
        with suppress(InputError):  # a stored session's driver is not installed
            found += settings_of(table)[1].warnings()
    return found


class SampledSignal(NamedTuple):
    instrument: str
    settings: InstrumentSettings


def sampled_signals(rig: RigFile) -> dict[str, SampledSignal]:
    """By signal, the instrument that samples it."""
    found = [SampledSignal(name, settings_of(table)[1]) for name, table in rig.instruments.items()]
    return {signal: each for each in found for signal in each.settings.signals()}


def _assign(role: str, stated: str | None, found: dict[str, tuple[str, InstrumentSettings]]) -> str | None:
    kind, output = _ROLES[role]
    able = [
        name
        for name, (driver, settings) in found.items()
        if issubclass(driver_class(driver), kind) and _has_output(settings, output)
    ]
    if stated is None:
        if len(able) > 1:
            raise InputError(f"wiring.{role}: say which of {', '.join(able)} it is")
        return next(iter(able), None)
    if (name := spelling(found, stated)) not in able:
        others = f"use one of: {', '.join(able)}" if able else "no instrument here can"
        raise InputError(f'wiring.{role}: "{stated}" cannot play this role; {others}')
    return name


def _has_output(settings: InstrumentSettings, output: str | None) -> bool:
    outputs = settings.outputs_wired()
    return output is None or outputs is None or output in outputs


def _muscles(stated: tuple[str, ...], signals: list[str]) -> tuple[str, ...]:
    counts = Counter(fold(signal) for signal in signals)
    if twice := [signal for signal in signals if counts[fold(signal)] > 1 and signal != "sync"]:
        raise InputError(f'instruments: two inputs are named "{twice[0]}"')
    free = {signal: None for signal in signals if signal not in RIG_SIGNALS}
    muscles = tuple(spelling(free, name) for name in stated)
    for name in muscles:
        if name not in free or muscles.count(name) > 1:
            raise InputError(f'wiring.muscles: "{name}" must be listed once and be one of: {", ".join(free)}')
    return muscles or tuple(free)


def _check_stimulator(rig: RigFile, found: dict[str, tuple[str, InstrumentSettings]]) -> None:
    for role in ("relays", "gate"):
        if getattr(rig.wiring, role) is None:
            raise InputError(f"wiring.{role}: no instrument is wired to the {role}")
    if rig.dump_relay and not _has_output(found[str(rig.wiring.relays)][1], "dump"):
        raise InputError(f'dump_relay is true, but "{rig.wiring.relays}" has no dump line')
    signals = {name: set(settings.signals()) for name, (_, settings) in found.items()}
    sampled = set().union(*signals.values())
    if "capacitor" not in sampled:
        raise InputError('instruments: no input is named "capacitor", so its voltage could not be measured')
    if rig.stimulator == "thyristor" and "current" not in sampled:
        raise InputError('instruments: a thyristor\'s duration is measured, so name one input "current"')
    if rig.recording.continuous and sum(bool(inputs & set(rig.muscles)) for inputs in signals.values()) != 1:
        raise InputError("recording.continuous needs one instrument that records all the muscles")
    for name, inputs in signals.items():
        if inputs & set(rig.muscles) and not inputs & {"sync", "current", "capacitor"}:
            raise InputError(f'instruments.{name}: name one input "sync", to mark the stimulus in its sweeps')


def _check_micro_coil(rig: RigFile, found: dict[str, tuple[str, InstrumentSettings]]) -> None:
    for role in _MICRO_COIL_ROLES:
        if getattr(rig.wiring, role) is None:
            raise InputError(f"wiring.{role}: a micro-coil rig needs a {role} among its instruments")
    if "gate" in (found[str(rig.wiring.generator)][1].outputs_wired() or ()):
        raise InputError(f'instruments.{rig.wiring.generator}: set drives = "amplifier"')
    needed = {"current", *rig.muscles}
    if not rig.muscles or not any(needed <= set(settings.signals()) for _, settings in found.values()):
        raise InputError('instruments: one instrument must record both the cell and an input named "current"')


def wired(rig: RigFile, source: str) -> RigFile:
    """`rig` with every instrument's defaults and every role filled in."""
    found = {
        name: settings_of(table, f"{source}: instruments.{name}") for name, table in rig.instruments.items()
    }
    tables = {name: {"driver": driver, **settings.to_table()} for name, (driver, settings) in found.items()}
    try:
        resources = [resource for _, settings in found.values() for resource in settings.resources()]
        held = Counter(map(device_key, resources))
        if shared := [resource for resource in resources if held[device_key(resource)] > 1]:
            raise InputError(f'instruments: two of them use "{shared[0]}"')
        needed = [role for role in _ROLES if (role in _MICRO_COIL_ROLES) == bool(rig.micro_coil)]
        roles: dict[str, Any] = {role: _assign(role, getattr(rig.wiring, role), found) for role in needed}
        if idle := [role for role in _ROLES if role not in needed and getattr(rig.wiring, role)]:
            raise InputError(f"wiring.{idle[0]}: a rig with this stimulator has no such role")
        signals = [signal for _, settings in found.values() for signal in settings.signals()]
        roles["muscles"] = _muscles(rig.wiring.muscles, signals)
        rig = rig.model_copy(update={"instruments": tables, "wiring": rig.wiring.model_copy(update=roles)})
        (_check_micro_coil if rig.micro_coil else _check_stimulator)(rig, found)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    return rig
