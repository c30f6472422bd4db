"""Tables of sweeps in CSV or xlsx: which layout one has."""

from contextlib import ExitStack
from pathlib import Path

import numpy as np

from stimrig.errors import InputError
from stimrig.exchange.options import ImportOptions
from stimrig.exchange.readers import capture, time_axis
from stimrig.exchange.readers.labelled_rows import has_labelled_rows, read_labelled
from stimrig.exchange.readers.long_table import labels, read_long, value_columns
from stimrig.exchange.readers.setting_rows import SettingRows, below_preamble, without_settings
from stimrig.exchange.readers.sweep_labels import with_labels
from stimrig.exchange.readers.time_cells import clock_seconds, unrounded
from stimrig.exchange.readers.time_columns import (
    even_step,
    header_of_intensities,
    is_index,
    own_clocks,
    time_columns,
    times_run_across,
)
from stimrig.exchange.readers.wide_names import (
    is_quantity,
    sweep_places,
)
from stimrig.exchange.readers.wide_table import (
    channels_apart,
    counted,
    key_columns,
    own_settings,
    sweeps_in_columns,
    sweeps_in_rows,
    take_settings,
)
from stimrig.exchange.recording import Recording, Values
from stimrig.exchange.stimuli import is_sync
from stimrig.files.grid import read_grid
from stimrig.files.tables import Column, DataTable, listing
from stimrig.units import scale


def _times(table: DataTable, keys: list[Column | None], options: ImportOptions) -> Values:
    """Times from the rate alone: each sweep and channel counts its own rows."""
    clock = counted(table, len(table), options)
    group = np.zeros(len(table), np.int64)
    for key in filter(None, keys):
        names, places = labels(key)
        group = group * (len(names) + 1) + places + 1
    order = np.argsort(group, kind="stable")
    times = np.empty(len(table))
    times[order] = clock[np.arange(len(table)) - np.searchsorted(group[order], group[order])]
    return times


def _seconds(column: Column, options: ImportOptions, notes: list[str], keyed: bool = False) -> Values:
    """In a table that is `keyed` by channel, or by sweeps in turn, times repeat without being rounded."""
    own, unit, times = list[str](), "s", clock_seconds(column)
    if times is None:
        times, unit = column.numbers(), column.unit
    else:
        own.append(f'"{column.name}" is read as a clock, and counted from its first row')
    if not keyed and (even := unrounded(times, options.quantity("rate", "Hz"))) is not None:
        times = even
        own.append(f'"{column.name}" has too few digits to tell the samples apart; they are spaced evenly')
    times *= time_axis.seconds_per_unit(times, unit, column.stem, options, own)
    notes += (note for note in own if note not in notes)
    return times


def _times_apart(
    recording: Recording, clocks: list[Column], signals: list[Column], options: ImportOptions
) -> dict[int, Values] | None:
    """By each signal's index, its own times; None if the table's first clock serves for all."""
    beside = own_clocks(clocks, signals)
    if len(clocks) < 2 or (options.time and not beside):
        return None
    if beside and all(clock.index == clocks[0].index for clock in beside.values()):
        return None
    # Where a second clock has no signals beside it, it counts only if its unit is known.
    clocks = clocks if beside else [clocks[0], *(clock for clock in clocks[1:] if scale(clock.unit, "s"))]
    times = {clock.index: _seconds(clock, options, recording.notes) for clock in clocks}
    first = times[clocks[0].index]
    if beside is None:
        steps = [even_step(each[:200]) or 0.0 for each in times.values()]
        if max(steps) > 1.01 * min(steps) > 0:
            raise InputError(
                f"it has times at different rates ({listing(clock.name for clock in clocks)}); "
                "say which go together, like --time COL --value COL"
            )
        return None
    if all(np.array_equal(first, each, equal_nan=True) for each in times.values()):
        return None
    if options.time and len(options.value) == 1 and len({clock.name for clock in clocks}) == len(clocks):
        return None  # the user has paired them
    return {index: times[clock.index] for index, clock in beside.items()}


def _as_written(time: Column) -> Values:
    times = clock_seconds(time)
    return time.numbers() if times is None else times


def _is_counter(sweep: Column, time: Column | None, options: ImportOptions) -> bool:
    """Whether `Frame` counts a camera's frames, or the rows, and so tells no sweeps apart."""
    if options.sweep or not is_index(sweep):
        return False
    table, axes = sweep.table, options.axis_names()
    if table.find("sub frame") or len(labels(sweep)[0]) == len(table):
        return True
    restarts = time is not None and not is_index(time) and bool(np.any(np.diff(_as_written(time)) < 0))
    return bool(axes) and "sweeps" not in axes and not restarts


def _read(recording: Recording, table: DataTable, above: SettingRows, options: ImportOptions) -> None:
    axes = options.axis_names()
    timed = list(filter(is_quantity, table.columns))
    clocks = time_columns(table, options)
    time = next(iter(clocks), None)
    numbered = is_index(table.columns[0]) and len(table) > len(timed) and not times_run_across(table)
    if time is None and len(timed) >= 8 and axes[:1] != ["samples"] and not numbered:
        return sweeps_in_rows(recording, timed, options)
    if options.time and time is None:
        time = table.column(options.time)
    sweep, channel = key_columns(table, options)
    sweep = None if sweep and axes[:1] != ["sweeps"] and _is_counter(sweep, time, options) else sweep
    settings = (None, None) if above.rows else own_settings(table, options)
    if time and settings[0] and settings[0].index == time.index:
        settings = (None, settings[1])
    found = [time, sweep, channel, *settings]
    counters = (
        [] if axes[:1] == ["sweeps"] or len(table.columns) < 2 else list(filter(is_index, table.columns))
    )
    used = [*found, *clocks, *counters]
    taken = {column.index for column in used if column}
    others = table.numeric_columns(used)
    if axes[:1] == ["sweeps"] and others:
        return sweeps_in_rows(recording, others, options)
    keyed = bool(channel or (sweep and len(set(sweep.cells[:2].tolist())) > 1))
    times = (
        _seconds(time, options, recording.notes, keyed) if time else _times(table, [sweep, channel], options)
    )
    apart = (
        None
        if sweep or channel or not time or not others
        else _times_apart(recording, clocks, others, options)
    )
    recording.timed = time is not None
    known = times[time_axis.own_rows(times)] if apart else times[~np.isnan(times)]
    once = len(known) > 1 and bool(np.all(np.diff(known) >= 0) or np.all(np.diff(known) <= 0))
    synced = any(is_sync(c.stem) for c in others) or (options.trigger and table.find(options.trigger))
    as_channels = sweep or channel or settings[0] or options.value or synced or "channels" in axes
    insist = axes == ["samples", "sweeps"]
    if others and (
        insist or (once and len(others) > 1 and np.ptp(known) <= time_axis.LONGEST_SWEEP and not as_channels)
    ):
        if places := sweep_places(others, insist):
            if rest := [c.name for c in table.columns if c.index not in taken and c not in others]:
                table.note(f"left out, for holding no numbers: {listing(rest, 10)}")
            sweeps_in_columns(recording, apart or {c.index: times for c in others}, others, places)
            return take_settings(recording, above, others, places, options)
        recording.notes.append("the columns are channels; if each is a sweep, say --axes samples,sweeps")
    values = value_columns(table, options, used)
    if not values:
        raise InputError(f"{table.source} has no column of samples; its columns are {listing(table.names)}")
    roles = zip(("time", "sweep", "channel", "intensity", "duration"), found, strict=True)
    guessed = [f'{role} "{column.name}"' for role, column in roles if column and not getattr(options, role)]
    guessed += [f'value "{column.name}"' for column in values if not options.value]
    if guessed:
        recording.notes.append(f"columns found by name: {listing(guessed)}")
    if apart:
        return channels_apart(recording, {c.index: apart.get(c.index, times) for c in values}, values)
    return read_long(recording, times, values, (sweep, channel), settings)


def read(path: Path, options: ImportOptions, stack: ExitStack) -> Recording:
    grid = read_grid(path)
    as_table = options.time or options.sweep or (options.axes and not capture.header_has_times(grid))
    if not as_table and capture.is_capture(grid):
        return capture.read(path, options, stack)
    if has_labelled_rows(grid) and not (options.time or options.sweep):
        return read_labelled(grid, options)
    grid, above = without_settings(grid)
    grid = below_preamble(grid)
    table = DataTable(grid)
    if options.axis_names()[:1] != ["sweeps"] and (header := header_of_intensities(table, grid)):
        table = DataTable(grid, header)
    elif not above.rows:
        table, options = with_labels(table, grid, options)
    del grid
    recording = Recording(table.source, "table", {}, [], from_table=True, channels_chosen=True)
    try:
        _read(recording, table, above, options)
    except InputError as error:
        raise error if table.source in str(error) else InputError(f"{table.source}: {error}") from None
    recording.notes += [above.note()] if above.rows else []
    recording.notes += table.notes[:10]
    if len(table.notes) > 10:
        recording.notes.append(f"and {len(table.notes) - 10} more notes of this kind")
    return recording
