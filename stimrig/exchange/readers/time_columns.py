"""Which of a table's columns are times, which only count its rows, and so which hold no samples."""

import re
from dataclasses import replace

import numpy as np

from stimrig.errors import InputError
from stimrig.exchange.options import ImportOptions
from stimrig.exchange.readers import time_axis
from stimrig.exchange.readers.wide_names import SWEEP_WORDS, is_quantity, quantities
from stimrig.exchange.recording import Values
from stimrig.exchange.stimulus_log import INTENSITY_NAMES
from stimrig.files.grid import Grid
from stimrig.files.header import Header
from stimrig.files.numbers import to_numbers
from stimrig.files.tables import Column, DataTable, name_key
from stimrig.units import scale

_TIME_WORD = re.compile(r"(?<![a-z])time(stamps?)?(?![a-z])|^[tx]\W*\d*$", re.IGNORECASE)
_INDEX_WORD = re.compile(r"(sub)?frames?|(sample|point|row|scan)s?(no|number|index|#)?|index|idx|n|no|#")
_FEWEST_ROWS = 16  # in a straight line, before a column is taken for a clock by its values alone
_JUDGED_ROWS = 200
_MANY_COLUMNS = 50


def _top(column: Column) -> Values:
    """The first values; none if they are not all numbers."""
    try:
        return to_numbers(column.cells[:_JUDGED_ROWS], column.table.decimal_marks, column.place)
    except InputError:
        return np.empty(0)


def even_step(values: Values) -> float | None:
    """The step by which values rise in a straight line, to their end or until they start again."""
    values = values[time_axis.own_rows(values)]
    again = np.flatnonzero(values[1:] == values[:1])
    values = values[: again[0] + 1] if len(again) else values
    if len(values) < _FEWEST_ROWS:
        return None
    step = float(values[-1] - values[0]) / (len(values) - 1)
    straight = np.abs(values - values[0] - step * np.arange(len(values))).max() < 0.4 * step
    return step if straight else None


def _is_unnamed(column: Column) -> bool:
    return column.name == f"column {column.index + 1}"


def _in_seconds(column: Column) -> bool:
    return bool(column.unit) and scale(column.unit, "s") is not None


def is_index(column: Column) -> bool:
    """Whether a column counts rows or a camera's frames: `Frame`, `Sub Frame`, `Sample`, or 0, 1, 2 ..."""
    named = bool(_INDEX_WORD.fullmatch(name_key(column.name)))
    if not (named or column.index == 0) or column.unit or name_key(column.stem) in time_axis.TIME_NAMES:
        return False
    values = _top(column)
    if named and "frame" in name_key(column.name):
        return len(values) > 0 and bool(np.all(values % 1 == 0))
    return len(values) > 0 and values[0] >= 0 and even_step(values) == 1


def times_run_across(table: DataTable) -> bool:
    """Whether the columns' names are sample times, even if the first column rises as evenly."""
    named = quantities([column for column in table.columns if is_quantity(column)] or table.columns)
    if not named:
        return False
    if named[1]:
        return scale(named[1], "s") is not None
    return len(named[0]) >= min(len(table), _MANY_COLUMNS) and even_step(np.sort(named[0])) is not None


def header_of_intensities(table: DataTable, grid: Grid) -> Header | None:
    """For a table of numbers alone, whose first row stands apart from the times in its first column."""
    if table.has_header or len(table.columns) < 2 or even_step(_top(table.columns[0])[1:]) is None:
        return None
    tops = [_top(column) for column in table.columns]
    if not all(map(len, tops)) or np.isnan([top[0] for top in tops]).any():
        return None
    first, rest = np.array([top[0] for top in tops[1:]]), np.array([top[1:] for top in tops[1:]])
    rising = len(first) > 2 and np.all(np.diff(first) >= 0) and first[0] < first[-1]
    if even_step(tops[0]) and not (rising and first.min() > np.nanmax(np.abs(rest))):
        return None
    mark = "," if table.decimal_marks == {","} else "."
    body = int(np.searchsorted(grid.lines, table.lines[0]))
    names = ["", *(f"{value:.12g}".replace(".", mark) for value in first)]
    return Header(names, [""] * len(names), body, body + 1) if len(names) == table.cells.shape[1] else None


def _first_as_time(table: DataTable, options: ImportOptions) -> Column | None:
    """The first column, if it rises evenly and neither its name nor the options give it another job."""
    first, rest = table.columns[0], table.columns[1:]
    if is_quantity(first) or not rest or options.axis_names()[:1] == ["sweeps"]:
        return None
    if _in_seconds(first) and first.is_numeric() and np.all(np.diff(first.numbers()[:10]) > 0):
        return first
    stated = (*options.value, options.sweep, options.channel, options.intensity, options.trigger)
    if any(name_key(name.partition(":")[0]) in map(name_key, (first.name, first.stem)) for name in stated):
        return None
    if is_index(first) or even_step(_top(first)) is None or times_run_across(table):
        return None
    if first.unit or name_key(first.stem).startswith((*SWEEP_WORDS, *INTENSITY_NAMES)):
        # Over a row of intensities, the corner may name that row.
        return replace(first, name="column 1", unit="") if quantities(rest) else None
    return first


def time_columns(table: DataTable, options: ImportOptions) -> list[Column]:
    """Every column of times. The first is the table's own: as stated, by its usual name, or by its values."""
    rising = [
        column
        for column in table.columns
        if not is_quantity(column)
        and (_in_seconds(column) or _is_unnamed(column) or _TIME_WORD.search(column.stem))
        and not is_index(column)
        and even_step(_top(column))
    ]
    bare, _, unit = options.time.partition(":")
    alike = [column for column in rising if name_key(bare) in map(name_key, (column.name, column.stem))]
    if len(alike) > 1:  # the option names them all
        return [replace(column, unit=unit or column.unit) for column in rising]
    if options.time:
        own = table.find(options.time)
    elif len({name_key(column.stem) for column in rising}) < len(rising):
        own = rising[0]
    else:
        own = table.find(*time_axis.NAMES) or _first_as_time(table, options)
        if own is None or is_index(own):
            own = next((column for column in rising if not _is_unnamed(column)), own)
    if own is None:
        return []
    others = [column for column in rising if column.index != own.index]
    return [own, *(replace(column, unit=column.unit or unit) for column in others)]


def own_clocks(clocks: list[Column], signals: list[Column]) -> dict[int, Column] | None:
    """By each signal's index, the column of times beside it; None if the clocks do not stand among them."""
    places = sorted(clocks, key=lambda column: column.index)
    if len(places) < 2 or not any(places[0].index < signal.index < places[-1].index for signal in signals):
        return None
    if (
        signals[0].index < places[0].index and signals[-1].index < places[-1].index
    ):  # each follows its signals
        return {each.index: next(c for c in places if c.index > each.index) for each in signals}
    return {
        each.index: next((c for c in reversed(places) if c.index < each.index), places[0]) for each in signals
    }
