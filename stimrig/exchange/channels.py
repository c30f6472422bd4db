"""Which of a recording's signals are imported, and in what unit. What the user states beats a guess."""

import re

from stimrig.exchange.options import ImportOptions, quoted
from stimrig.exchange.recording import Recording, match_name
from stimrig.exchange.signal_units import is_placeholder, volts_per
from stimrig.files.tables import listing

#: A channel's factor, and the unit that it leads to: volts wherever it is a voltage.
Scale = tuple[float, str]

_HOUSEKEEPING = re.compile(r"(?<![a-z])(counter|status|battery|timestamps?|packet|validation)(?![a-z])", re.I)


def named_channels(recording: Recording, options: ImportOptions) -> dict[str, str]:
    """The channels that `--value` names, each with the unit of `NAME:UNIT`, or with none."""
    named = {}
    if recording.channels_chosen:
        return {}
    for text in (*options.value, *filter(None, [options.channel])):
        name, unit = match_name(text, recording.units), ""
        if name is None:
            bare, _, unit = text.rpartition(":")
            name = match_name(bare, recording.units)
        if name is None:
            raise recording.problem(f'there is no signal "{text}"')
        named[name] = unit
    return named


def stated_units(recording: Recording, options: ImportOptions) -> dict[str, str]:
    """The units that the user gives to single channels. They beat the file's."""
    stated = {name: unit for name, unit in named_channels(recording, options).items() if unit}
    for text, unit in options.own_units().items():
        name = match_name(text, recording.units)
        if name is None or not unit:
            raise recording.problem(
                f'--unit names "{text}", but there is no such signal, or no unit after it'
            )
        stated[name] = unit
    return stated


def unit_in_force(recording: Recording, name: str, options: ImportOptions) -> str:
    own, common = recording.units[name], options.common_unit()
    doubtful = name in recording.guessed_units or is_placeholder(own)
    return stated_units(recording, options).get(name) or (common if common and doubtful else own)


def _differ(one: str, other: str) -> bool:
    return (volts_per(one) or one) != (volts_per(other) or other)


def _wanted(
    recording: Recording, own: dict[str, str], common: str, syncs: list[str], source: str | None
) -> list[str]:
    """Every signal but the sync channels and, beside voltages, those that have no unit."""
    names = [name for name in own if name not in syncs]
    if not names:
        names = [name for name in own if name != source] or list(own)
    if left := [name for name in syncs if name not in (source, *names)]:
        recording.notes.append(f"left out, as sync channels: {listing(left, 10)}; --value NAME imports one")
    bare = [name for name in names if not own[name]]
    if common or not any(volts_per(own[name]) for name in names):
        bare = list(filter(_HOUSEKEEPING.search, bare))
    if not bare or bare == names:
        return names
    example = quoted(f"{bare[0]}:mV")
    recording.notes.append(
        f"left out, for having no unit: {listing(bare, 10)}; to import one, say --unit {example}"
    )
    return [name for name in names if name not in bare]


def _unit(recording: Recording, name: str, given: str, for_others: bool) -> str:
    """A channel's unit, with `--unit` as `given`. That may be meant `for_others`, which have none."""
    own = recording.units[name]
    if not own and not given:
        raise recording.problem(f'"{name}" has no unit; give it like --unit mV')
    if given and is_placeholder(own):
        return given
    if name not in recording.guessed_units:
        return own
    if not given:
        if not volts_per(own):
            recording.notes.append(f'the unit of "{name}", {own}, is a guess; --unit mV says otherwise')
        return own
    if for_others and volts_per(own):
        return own
    if _differ(own, given):
        recording.notes.append(f'"{name}" is read in {given}, as --unit says, and not in {own}')
    return given


def channel_units(
    recording: Recording, options: ImportOptions, syncs: list[str], source: str | None
) -> dict[str, str]:
    """The channels to import, each with the unit in which its samples are read. `source` gave the stimuli."""
    stated, common = stated_units(recording, options), options.common_unit()
    own = recording.units | stated
    names = list(named_channels(recording, options)) or _wanted(recording, own, common, syncs, source)
    for_others = not all(own[name] for name in names)
    found = {name: stated.get(name) or _unit(recording, name, common, for_others) for name in names}
    for name, unit in stated.items():
        if not is_placeholder(recording.units[name]) and _differ(recording.units[name], unit):
            recording.notes.append(
                f'"{name}" is read in {unit}, as given, though the file has {recording.units[name]}'
            )
    against = [name for name in names if name not in stated and _differ(found[name], common)]
    if common and against and not for_others:
        voltages = [name for name in against if volts_per(found[name])] or against
        each = quoted(";".join(f"{name}:{common}" for name in voltages[:16]))
        recording.notes.append(
            "--unit is not used where the file gives the unit: "
            + listing([f"{name} is in {found[name]}" for name in against], 5)
            + f"; if that is wrong, say --unit {each}"
        )
    return found


def scale_of(name: str, unit: str, notes: list[str]) -> Scale:
    if factor := volts_per(unit):
        return factor, "V"
    notes.append(f'"{name}" is in {unit}, not volts, and keeps that unit')
    return 1.0, unit
