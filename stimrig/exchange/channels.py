"""Which of a recording's signals are imported, and in what unit. What the user states beats a guess."""

import re

from stimrig.exchange.options import ImportOptions
from stimrig.exchange.recording import Recording, match_name
from stimrig.exchange.signal_units import is_placeholder, volts_per
from stimrig.files.tables import listing

#: A channel's factor, and the unit that it leads to: volts wherever it is a voltage.
Scale = tuple[float, str]

_HOUSEKEEPING = re.compile(r"(?<![a-z])(counter|status|battery|timestamps?|packet|validation)(?![a-z])", re.I)


def named_channels(recording: Recording, options: ImportOptions) -> dict[str, str]:
    """The channels that the options name, each with the unit of `NAME:UNIT`, or with none."""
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


def _differ(one: str, other: str) -> bool:
    return (volts_per(one) or one) != (volts_per(other) or other)


def _wanted(recording: Recording, options: ImportOptions, syncs: list[str]) -> list[str]:
    """Every signal but the sync channels and, beside voltages, those that have no unit."""
    names = [name for name in recording.units if name not in syncs] or list(recording.units)
    bare = [name for name in names if not recording.units[name]]
    if options.unit or not any(volts_per(recording.units[name]) for name in names):
        bare = list(filter(_HOUSEKEEPING.search, bare))
    if not bare or bare == names:
        return names
    recording.notes.append(
        f'left out, for having no unit: {listing(bare, 10)}; to import one, say --value "{bare[0]}:mV"'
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


def channel_units(recording: Recording, options: ImportOptions, syncs: list[str]) -> dict[str, str]:
    """The channels to import, each with the unit in which its samples are read."""
    named = named_channels(recording, options)
    names = list(named) or _wanted(recording, options, syncs)
    for_others = any(not (named.get(name) or recording.units[name]) for name in names)
    found = {name: named.get(name) or _unit(recording, name, options.unit, for_others) for name in names}
    for name, unit in named.items():
        own = recording.units[name]
        if unit and not is_placeholder(own) and _differ(own, unit):
            recording.notes.append(f'"{name}" is read in {unit}, as --value says, though the file has {own}')
    stated = [name for name in names if not named.get(name) and found[name] != options.unit]
    if options.unit and not for_others:
        against = [name for name in stated if _differ(found[name], options.unit)]
        if against:
            recording.notes.append(
                "--unit is not used, since the file gives each channel's unit: "
                + listing([f"{name} is in {found[name]}" for name in against], 5)
                + f'; if that is wrong, say --value "{against[0]}:{options.unit}"'
            )
    return found


def scale_of(name: str, unit: str, notes: list[str]) -> Scale:
    if factor := volts_per(unit):
        return factor, "V"
    notes.append(f'"{name}" is in {unit}, not volts, and keeps that unit')
    return 1.0, unit
