"""Tables of sweeps in CSV or xlsx: which layout one has, and the two wide layouts."""

from contextlib import ExitStack
from pathlib import Path

import numpy as np

from stimrig.errors import InputError
from stimrig.exchange.options import ImportOptions
from stimrig.exchange.readers import capture, time_axis
from stimrig.exchange.readers.long_table import labels, read_long, value_columns
from stimrig.exchange.readers.wide_names import (
    SWEEP_WORDS,
    UNNAMED,
    Place,
    is_quantity,
    quantities,
    sweep_places,
)
from stimrig.exchange.recording import Episode, RecorderSettings, Recording, Values, printable
from stimrig.exchange.stimuli import is_sync
from stimrig.exchange.stimulus_log import read_settings, setting_columns
from stimrig.files.grid import read_grid
from stimrig.files.tables import Column, DataTable, listing
from stimrig.units import scale

_CHANNEL_NAMES = ("channel", "muscle")
_ENDINGS = ("", "_index", "_number", "_id", "_no", "_name")
_LONGEST_SWEEP = 5.0  # seconds; past this, columns beside a time axis are channels


def _column(table: DataTable, given: str, usual: tuple[str, ...]) -> Column | None:
    return table.column(given) if given else table.find(*(name + end for name in usual for end in _ENDINGS))


def _key_columns(table: DataTable, options: ImportOptions) -> tuple[Column | None, Column | None]:
    return _column(table, options.sweep, SWEEP_WORDS), _column(table, options.channel, _CHANNEL_NAMES)


def _sweeps_in_columns(
    recording: Recording, times: Values, columns: list[Column], places: list[Place]
) -> None:
    table = columns[0].table
    named = quantities(columns)
    recording.in_sweeps = True
    episodes: dict[int, Episode] = {}
    order = np.argsort(times)
    for column, place in zip(columns, places, strict=True):
        # In `0.5 V` the unit is the intensity's, and so it is in `sweep 1 (0.5 V)`.
        own = not (named and named[1] and column.unit == named[1]) and not column.unit[:1].isdigit()
        known = recording.units.setdefault(place.channel, "")
        if own and column.unit and known not in ("", column.unit):
            raise InputError(
                f"{table.source} has columns in {known} and in {column.unit}, so they are not all sweeps of "
                "one channel; if they are channels, say --axes samples,channels"
            )
        recording.units[place.channel] = known or (column.unit if own else "")
        samples = column.numbers()
        rows = order[table.complete(times, samples)[order]]
        episode = episodes.setdefault(place.sweep, Episode(label=place.label))
        what = f'{table.source}: column "{column.name}"'
        episode.signals[place.channel] = time_axis.to_segments(times[rows], samples[rows], what)
    recording.episodes = [episodes[sweep] for sweep in sorted(episodes)]
    recording.notes.append(
        f"each of the {len(columns)} columns is a sweep; if they are channels, say --axes samples,channels"
    )
    if named and (named[1] or not _count_up(named[0])):
        recording.settings = RecorderSettings("", named[0], "intensity", named[1])
        recording.notes.append("the columns' names are taken as the intensities")


def _count_up(numbers: Values) -> bool:
    """Whether these number the sweeps, of which a few may have been deleted."""
    steps = np.diff(numbers)
    return bool(np.all(numbers % 1 == 0) and np.all(steps > 0) and 2 * np.sum(steps == 1) >= len(steps))


def _sweeps_in_rows(recording: Recording, columns: list[Column], options: ImportOptions) -> None:
    table = columns[0].table
    if named := quantities(columns):
        name, _, unit = (options.time or "time").partition(":")
        times = named[0] * time_axis.seconds_per_unit(
            named[0], unit or named[1], name, options, recording.notes
        )
    else:
        times = _counted(table, len(columns), options)
    recording.timed, recording.in_sweeps = bool(named), True
    order = np.argsort(times)
    times, samples = times[order], np.stack([columns[index].numbers() for index in order], axis=1)
    sweep, channel = _key_columns(table, options)
    if channel and not sweep and len(labels(channel)[0]) > 1:
        raise InputError(f"{table.source} has several channels; name the column of sweeps with --sweep")
    episodes: dict[str, Episode] = {}
    firsts = []
    sweeps = sweep.texts() if sweep else [str(row + 1) for row in range(len(table))]
    channels = channel.texts() if channel else [""] * len(table)
    for row, values in enumerate(samples):
        label, name = sweeps[row], printable(channels[row]) or UNNAMED
        if label not in episodes:
            episodes[label] = Episode(label=label)
            firsts.append(row)
        what, filled = f"{table.source}, row {table.lines[row]}", ~np.isnan(values)
        if name in episodes[label].signals:
            raise InputError(f'{what} repeats sweep "{label}"; name the column of channels with --channel')
        episodes[label].signals[name] = time_axis.to_segments(times[filled], values[filled], what)
        recording.units[name] = ""
    recording.episodes = list(episodes.values())
    if empty := int(np.isnan(samples).sum()):
        recording.notes.append(f"skipped {empty} empty cell(s)")
    settings = recording.settings = read_settings(*_own_settings(table, options))
    settings.intensities = None if settings.intensities is None else settings.intensities[firsts]
    settings.durations = None if settings.durations is None else settings.durations[firsts]


def _own_settings(table: DataTable, options: ImportOptions) -> tuple[Column | None, Column | None]:
    """The table's own columns of intensity and duration. With a log, the options name the log's."""
    intensity, duration = setting_columns(table, ImportOptions() if options.log else options)
    if intensity and options.trigger and table.find(options.trigger) is intensity:
        return None, duration
    return intensity, duration


def _counted(table: DataTable, count: int, options: ImportOptions) -> Values:
    rate = options.quantity("rate", "Hz")
    if not rate:
        raise InputError(
            f"{table.source} has no column of sample times; name it like --time COL:ms, or give a rate like "
            f"--rate 30kHz. Its columns are {listing(table.names, 20)}. {time_axis.NO_SWEEPS}"
        )
    return np.arange(count) / rate


def _times(table: DataTable, keys: list[Column | None], options: ImportOptions) -> Values:
    """Times from the rate alone: each sweep and channel counts its own rows."""
    clock = _counted(table, len(table), options)
    group = np.zeros(len(table), np.int64)
    for key in filter(None, keys):
        names, places = labels(key)
        group = group * (len(names) + 1) + places + 1
    order = np.argsort(group, kind="stable")
    times = np.empty(len(table))
    times[order] = clock[np.arange(len(table)) - np.searchsorted(group[order], group[order])]
    return times


def _time_column(table: DataTable) -> Column | None:
    """By its usual name, or else the first column if that is in a unit of time and counts up."""
    first = table.columns[0]
    if (usual := table.find(*time_axis.NAMES)) or is_quantity(first):
        return usual
    in_seconds = bool(first.unit) and scale(first.unit, "s") is not None and first.is_numeric()
    return first if in_seconds and np.all(np.diff(first.numbers()[:10]) > 0) else None


def _read(recording: Recording, table: DataTable, options: ImportOptions) -> None:
    axes = options.axis_names()
    timed = list(filter(is_quantity, table.columns))
    time = table.find(options.time) if options.time else _time_column(table)
    if time is None and len(timed) >= 8 and axes[:1] != ["samples"]:
        return _sweeps_in_rows(recording, timed, options)
    if options.time:
        time = table.column(options.time)
    sweep, channel = _key_columns(table, options)
    settings = _own_settings(table, options)
    used = [time, sweep, channel, *settings]
    taken = {column.index for column in used if column}
    others = table.numeric_columns(used)
    if axes[:1] == ["sweeps"] and others:
        return _sweeps_in_rows(recording, others, options)
    if time:
        times = time.numbers()
        times *= time_axis.seconds_per_unit(times, time.unit, time.stem, options, recording.notes)
    else:
        times = _times(table, [sweep, channel], options)
    recording.timed = time is not None
    known = times[~np.isnan(times)]
    once = len(known) > 1 and bool(np.all(np.diff(known) >= 0) or np.all(np.diff(known) <= 0))
    synced = any(is_sync(c.stem) for c in others) or (options.trigger and table.find(options.trigger))
    as_channels = sweep or channel or settings[0] or options.value or synced or "channels" in axes
    insist = axes == ["samples", "sweeps"]
    if others and (
        insist or (once and len(others) > 1 and np.ptp(known) <= _LONGEST_SWEEP and not as_channels)
    ):
        if places := sweep_places(others, insist):
            if rest := [c.name for c in table.columns if c.index not in taken and c not in others]:
                table.note(f"left out, for holding no numbers: {listing(rest, 10)}")
            return _sweeps_in_columns(recording, times, others, places)
        recording.notes.append("the columns are channels; if each is a sweep, say --axes samples,sweeps")
    values = value_columns(table, options, used)
    if not values:
        raise InputError(f"{table.source} has no column of samples; its columns are {listing(table.names)}")
    roles = zip(("time", "sweep", "channel", "intensity", "duration"), used, strict=True)
    guessed = [f'{role} "{column.name}"' for role, column in roles if column and not getattr(options, role)]
    guessed += [f'value "{column.name}"' for column in values if not options.value]
    if guessed:
        recording.notes.append(f"columns found by name: {listing(guessed)}")
    return read_long(recording, times, values, (sweep, channel), settings)


def read(path: Path, options: ImportOptions, stack: ExitStack) -> Recording:
    grid = read_grid(path)
    if capture.is_capture(grid) and not (options.time or options.sweep or options.axes):
        return capture.read(path, options, stack)
    table = DataTable(grid)
    del grid
    recording = Recording(table.source, "table", {}, [], from_table=True, channels_chosen=True)
    try:
        _read(recording, table, options)
    except InputError as error:
        raise error if table.source in str(error) else InputError(f"{table.source}: {error}") from None
    recording.notes += table.notes[:10]
    if len(table.notes) > 10:
        recording.notes.append(f"and {len(table.notes) - 10} more notes of this kind")
    return recording
