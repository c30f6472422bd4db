"""Tables with a row per sample, and columns that say which sweep and channel it belongs to."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from stimrig.errors import InputError
from stimrig.exchange.options import ImportOptions
from stimrig.exchange.readers.time_axis import NO_SWEEPS, to_segments
from stimrig.exchange.recording import (
    MAX_CHANNELS,
    MAX_TRIALS,
    Episode,
    RecorderSettings,
    Recording,
    Values,
    printable,
)
from stimrig.exchange.signal_units import voltage_in_name, volts_per
from stimrig.exchange.stimuli import is_sync
from stimrig.exchange.stimulus_log import read_settings
from stimrig.files.header import split_unit
from stimrig.files.numbers import is_number
from stimrig.files.tables import Column, DataTable, listing

Indices = NDArray[np.intp]

_VALUE_NAMES = ("value", "amplitude", "emg", "signal", "voltage", "response", "y")


def value_columns(table: DataTable, options: ImportOptions, used: list[Column | None]) -> list[Column]:
    """The columns of samples: those named, or else the remaining ones that are in volts."""
    taken = {column.index for column in used if column}
    others = table.numeric_columns(used)
    if options.value:
        found = [table.column(name) for name in options.value]
    else:
        found = [column for column in others if volts_per(column.unit or voltage_in_name(column.name))]
        if not found and (usual := table.find(*_VALUE_NAMES)) and usual.index not in taken:
            found = [usual]
        if not found and len(others) != 1 and not options.unit:
            raise InputError(
                f"{table.source}: name the column of samples like --value COL:mV; "
                f"its columns are {listing(table.names)}. {NO_SWEEPS}"
            )
        found = found or others
    trigger = table.find(options.trigger) if options.trigger else None
    wanted = [trigger] if trigger else [column for column in others if is_sync(column.stem)]
    return found + [column for column in wanted if column.index not in {other.index for other in found}]


def mark_guessed_unit(recording: Recording, channel: str, column: Column) -> None:
    """A unit in brackets, or in a row of its own, is stated. The end of `soleus_m` only looks like one."""
    if column.unit and column.unit == split_unit(column.name)[1] and column.name[-1] not in ")]）":
        recording.guessed_units.add(channel)


def labels(column: Column) -> tuple[list[str], Indices]:
    """A column's distinct labels, and each row's place among them (-1 where it is empty)."""
    cells = column.cells
    starts = np.flatnonzero(np.concatenate([[True], cells[1:] != cells[:-1]]))
    heads: list[str] = cells[starts].tolist()
    if all(is_number(head) for head in set(heads) - {""}):
        numbers = column.numbers()
        distinct = np.unique(numbers[~np.isnan(numbers)])
        places = np.where(np.isnan(numbers), -1, np.searchsorted(distinct, numbers))
        return [f"{number:.15g}" for number in distinct], places
    heads = [*map(column.texts().__getitem__, starts)]
    order = {head: place for place, head in enumerate(dict.fromkeys(filter(None, heads)))}
    lengths = np.diff(starts, append=len(cells))
    return list(order), np.repeat([order.get(head, -1) for head in heads], lengths)


def _per_sweep(values: Values | None, column: Column | None, sweeps: Indices, count: int) -> Values | None:
    """One value a sweep. It may be written on every row, or only on some."""
    if values is None or column is None:
        return None
    rows = np.flatnonzero(~np.isnan(values) & (sweeps >= 0))
    each = np.full(count, np.nan)
    each[sweeps[rows[::-1]]] = values[rows[::-1]]
    differs = rows[each[sweeps[rows]] != values[rows]]
    if len(differs):
        raise InputError(
            f"{column.place(int(differs[0]))} changes within a sweep; name the right columns with --sweep "
            "and --intensity, or, if it is a sync signal, with --trigger"
        )
    return each


def read_long(
    recording: Recording,
    times: Values,
    values: list[Column],
    keys: tuple[Column | None, Column | None],
    set_columns: tuple[Column | None, Column | None],
) -> None:
    """`keys` are the columns of sweep and channel; `set_columns`, intensity and duration."""
    table, (sweep, channel) = values[0].table, keys
    channel_names, channels = labels(channel) if channel else ([""], np.zeros(len(table), np.intp))
    if len(channel_names) * len(values) > MAX_CHANNELS:
        raise InputError(f"{table.source} has more than the limit of {MAX_CHANNELS} channels")
    if sweep:
        sweep_names, sweeps = labels(sweep)
    else:  # A new sweep begins wherever a channel's time steps back.
        sweeps = np.full(len(table), -1)
        for place in range(len(channel_names)):
            rows = np.flatnonzero((channels == place) & ~np.isnan(times))
            sweeps[rows] = np.cumsum(np.diff(times[rows], prepend=-np.inf) < 0)
        sweep_names = [""] * (sweeps.max() + 1)
    if len(sweep_names) > MAX_TRIALS:
        raise InputError(f"{table.source} has more than the limit of {MAX_TRIALS:,} sweeps")
    recording.episodes = [Episode(label=name) for name in sweep_names]
    recording.in_sweeps = bool(sweep or len(sweep_names) > 1 or np.nanmin(times, initial=0) < 0)
    keyed = np.where((sweeps < 0) | (channels < 0), np.nan, times)
    order = np.lexsort((times, channels, sweeps))
    for column in values:
        samples = column.numbers()
        rows = order[table.complete(keyed, samples)[order]]
        breaks = np.flatnonzero((np.diff(sweeps[rows]) != 0) | (np.diff(channels[rows]) != 0)) + 1
        for part in filter(len, np.split(rows, breaks)):
            label = channel_names[channels[part[0]]]
            name = printable(label if label and len(values) == 1 else f"{label} {column.stem}")
            what = f"{table.source}: the sweep that begins in row {table.lines[part.min()]}"
            recording.episodes[sweeps[part[0]]].signals[name] = to_segments(times[part], samples[part], what)
            mark_guessed_unit(recording, name, column)
            if recording.units.setdefault(name, column.unit) != column.unit:
                raise InputError(f'{table.source} has "{name}" in two units; choose one with --value')
    each: RecorderSettings = read_settings(*set_columns)
    recording.settings = replace(
        each,
        intensities=_per_sweep(each.intensities, set_columns[0], sweeps, len(sweep_names)),
        durations=_per_sweep(each.durations, set_columns[1], sweeps, len(sweep_names)),
    )
