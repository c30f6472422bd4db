"""Wide tables: a column or a row for each sweep, or for each channel a column with its own times."""

from dataclasses import replace

import numpy as np

from stimrig.errors import InputError
from stimrig.exchange.options import ImportOptions
from stimrig.exchange.readers import time_axis
from stimrig.exchange.readers.long_table import labels, mark_guessed_unit
from stimrig.exchange.readers.setting_rows import (
    SettingRows,
)
from stimrig.exchange.readers.wide_names import (
    SWEEP_WORDS,
    UNNAMED,
    Place,
    quantities,
)
from stimrig.exchange.recording import Episode, RecorderSettings, Recording, Values, printable, unique_name
from stimrig.exchange.stimulus_log import read_settings, setting_columns
from stimrig.files.tables import Column, DataTable, listing

_CHANNEL_NAMES = ("channel", "muscle")
_ENDINGS = ("", "_index", "_number", "_id", "_no", "_name")


def _column(table: DataTable, given: str, usual: tuple[str, ...]) -> Column | None:
    return table.column(given) if given else table.find(*(name + end for name in usual for end in _ENDINGS))


def key_columns(table: DataTable, options: ImportOptions) -> tuple[Column | None, Column | None]:
    return _column(table, options.sweep, SWEEP_WORDS), _column(table, options.channel, _CHANNEL_NAMES)


def own_settings(table: DataTable, options: ImportOptions) -> tuple[Column | None, Column | None]:
    """The table's own columns of intensity and duration. With a log, the options name the log's."""
    intensity, duration = setting_columns(table, ImportOptions() if options.log else options)
    if intensity and options.trigger and table.find(options.trigger) is intensity:
        return None, duration
    return intensity, duration


def counted(table: DataTable, count: int, options: ImportOptions) -> Values:
    rate = options.quantity("rate", "Hz")
    if not rate:
        raise InputError(
            f"{table.source} has no column of sample times; name it like --time COL:ms, or give a rate like "
            f"--rate 30kHz. Its columns are {listing(table.names, 20)}. {time_axis.NO_SWEEPS}"
        )
    return np.arange(count) / rate


def sweeps_in_columns(
    recording: Recording, clocks: dict[int, Values], columns: list[Column], places: list[Place]
) -> None:
    """`clocks` has each column's times, by its index."""
    table = columns[0].table
    named = quantities(columns)
    recording.in_sweeps = True
    episodes: dict[int, Episode] = {}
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
        if own:
            mark_guessed_unit(recording, place.channel, column)
        samples, times = column.numbers(), clocks[column.index]
        order = time_axis.own_rows(times)
        order = order[np.argsort(times[order])]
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


def take_settings(
    recording: Recording,
    above: SettingRows,
    columns: list[Column],
    places: list[Place],
    options: ImportOptions,
) -> None:
    """The intensities and durations that rows of settings give the sweeps, in the sweeps' order."""
    firsts = {place.sweep: column.index for column, place in zip(columns, places, strict=True)}
    if above.rows:
        found = above.settings([firsts[sweep] for sweep in sorted(firsts)], options)
        own = found if found.intensities is not None else recording.settings
        recording.settings = replace(own, durations=found.durations)


def _count_up(numbers: Values) -> bool:
    """Whether these number the sweeps, of which a few may have been deleted."""
    steps = np.diff(numbers)
    return bool(np.all(numbers % 1 == 0) and np.all(steps > 0) and 2 * np.sum(steps == 1) >= len(steps))


def sweeps_in_rows(recording: Recording, columns: list[Column], options: ImportOptions) -> None:
    table = columns[0].table
    if named := quantities(columns):
        name, _, unit = (options.time or "time").partition(":")
        times = named[0] * time_axis.seconds_per_unit(
            named[0], unit or named[1], name, options, recording.notes
        )
    else:
        times = counted(table, len(columns), options)
    recording.timed, recording.in_sweeps = bool(named), True
    order = np.argsort(times)
    times, samples = times[order], np.stack([columns[index].numbers() for index in order], axis=1)
    sweep, channel = key_columns(table, options)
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
    settings = recording.settings = read_settings(*own_settings(table, options))
    settings.intensities = None if settings.intensities is None else settings.intensities[firsts]
    settings.durations = None if settings.durations is None else settings.durations[firsts]


def channels_apart(recording: Recording, times: dict[int, Values], columns: list[Column]) -> None:
    episode = Episode()
    for column in columns:
        name, own, samples = unique_name(column.stem, episode.signals), times[column.index], column.numbers()
        rows = time_axis.own_rows(own)
        rows = rows[~np.isnan(samples[rows])]
        what = f'{column.table.source}: column "{column.name}"'
        episode.signals[name] = time_axis.to_segments(own[rows], samples[rows], what)
        recording.units[name] = column.unit
        mark_guessed_unit(recording, name, column)
    recording.episodes = [episode]
    recording.in_sweeps = any(parts[0].start < 0 for parts in episode.signals.values() if parts)
    recording.notes.append("each channel takes the column of times beside it")
