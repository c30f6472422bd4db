"""Captures that an oscilloscope saved: ISF, Tektronix's CSV layouts, or a plain table of time and values."""

import re
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np

from stimrig import units
from stimrig.errors import InputError
from stimrig.files.grid import Grid, read_grid, split_sheet
from stimrig.files.numbers import Cells, is_number, proven_marks, to_numbers
from stimrig.files.tables import Column, DataTable, listing, name_key
from stimrig.files.text import read_bytes
from stimrig.trace import Floats
from stimrig.validation.channel import CaptureChannel, from_columns
from stimrig.validation.isf import is_isf, read_isf

MAX_BYTES = 512 * 2**20
MAX_CHANNELS = 256
_HEADER_ROWS = 60
_TIME_NAMES = ("time", "t", "times", "xaxis", "x", "second", "seconds", "s")
_COUNTER_NAMES = ("index", "sample", "n", "no", "#", "row", "id", "point")
_OVER_RANGE = 9.9e37


def read_capture(path: str | Path) -> list[CaptureChannel]:
    """Every channel of a saved capture. The content decides the format, not the suffix."""
    path = Path(path)
    data = read_bytes(split_sheet(path)[0], MAX_BYTES)
    if is_isf(data):
        channels = read_isf(data, str(path))
    else:
        del data
        channels = _from_grid(read_grid(path))
    seen: Counter[str] = Counter()
    for index, channel in enumerate(channels):
        seen[channel.name] += 1
        if seen[channel.name] > 1:
            channels[index] = replace(channel, name=f"{channel.name} ({seen[channel.name]})")
    return channels


def choose_channel(channels: list[CaptureChannel], name: str, source: str) -> CaptureChannel:
    """The channel called `name`, in any letter case."""
    for channel in channels:
        if name_key(channel.name) == name_key(name):
            return channel
    names = listing(channel.name for channel in channels)
    raise InputError(f'{source} has no channel "{name}"; its channels are {names}')


def _from_grid(grid: Grid) -> list[CaptureChannel]:
    if grid.cells.shape[1] > MAX_CHANNELS:
        raise InputError(
            f"{grid.source} has more than the limit of {MAX_CHANNELS} columns; a capture has a row per sample"
        )
    top = [[name_key(cell) for cell in row] for row in grid.cells[:_HEADER_ROWS].tolist()]
    for row, cells in enumerate(top):
        if "time" in cells and any("sampleinterval" in above for above in top[:row]):
            body = replace(grid, cells=grid.cells[row:], lines=grid.lines[row:])
            return _from_table(DataTable(body), _Keys(grid, 0, row))
        starts = [column for column, cell in enumerate(cells[:-4]) if cell == "recordlength"]
        if starts and not any("time" in below for below in top[row:]):
            return [_from_block(grid, row, column) for column in starts]
    return _from_table(DataTable(grid), _Keys(grid, 0, 0))


class _Keys:
    """The `key, value` rows that describe a capture, with their keys in `column`."""

    def __init__(self, grid: Grid, column: int, rows: int) -> None:
        self._grid, self._column = grid, column
        self._rows = {name_key(str(grid.cells[row, column])): row for row in reversed(range(rows))}

    def text(self, key: str, column: int | None = None) -> str:
        """The value beside `key`, or the one above the data's `column` if each column has its own."""
        if key not in self._rows or self._grid.cells.shape[1] < 2:
            return ""
        cells = self._grid.cells[self._rows[key]]
        return str((column is not None and cells[column]) or cells[self._column + 1])

    def number(self, key: str) -> float | None:
        text = self.text(key)
        if not is_number(text):
            return None
        place = f"{self._grid.source}, row {self._grid.lines[self._rows[key]]}"
        return float(to_numbers(np.array([text], self._grid.cells.dtype), set(), lambda _: place)[0])

    def noted(self, channel: CaptureChannel) -> CaptureChannel:
        stated, found = self.number("recordlength") or 0, len(channel.trace.samples)
        if found >= stated:
            return channel
        note = f"{channel.name} has {found} of the {stated:.0f} samples that its header states"
        return replace(channel, notes=(*channel.notes, note))


def _numbers(cells: Cells, lines: np.ndarray, source: str, marks: set[str]) -> Floats:
    """Some oscilloscopes write a sample that is past their range as infinity, or as 9.9e37."""
    beyond = np.zeros(len(cells))
    for row in np.flatnonzero((np.strings.find(cells, "n") >= 0) | (np.strings.find(cells, "N") >= 0)):
        if re.fullmatch("[+-]?inf(inity)?", cells[row], re.IGNORECASE):
            beyond[row] = float(cells[row])
    values = to_numbers(np.where(beyond == 0, cells, "0"), marks, lambda row: f"{source}, row {lines[row]}")
    return np.where(np.abs(values) >= _OVER_RANGE, np.copysign(np.inf, values), values + beyond)


def _from_block(grid: Grid, row: int, column: int) -> CaptureChannel:
    """A block has keys and values in its first two columns, and time and value in its last two."""
    keys = _Keys(grid, column, min(len(grid.cells), row + _HEADER_ROWS))
    cells, lines = grid.cells[row:, column + 3 : column + 5], grid.lines[row:]
    marks = proven_marks(cells[:500].ravel().tolist())
    times, values = (_numbers(part, lines, grid.source, marks) for part in cells.T)
    channel = from_columns(
        keys.text("source") or f"column {column + 5}",
        times,
        values,
        keys.text("verticalunits"),
        lambda index: f"{grid.source}, row {lines[index]}",
        keys.number("sampleinterval"),
    )
    return keys.noted(replace(channel, envelope=keys.text("ptfmt").upper().startswith("ENV")))


def _is_time(column: Column) -> bool:
    return name_key(column.stem) in _TIME_NAMES or bool(column.unit and units.scale(column.unit, "s"))


def _from_table(table: DataTable, keys: _Keys) -> list[CaptureChannel]:
    columns = [column for column in table.numeric_columns() if name_key(column.name) not in _COUNTER_NAMES]
    if table.has_header and any(map(_is_time, columns)):  # an index that has no name
        columns = [column for column in columns if column.name != "column 1"]
    clocks = [column for column in columns if _is_time(column)] or columns[:1]
    channels = []
    for column in (column for column in columns if column not in clocks):
        # Traces side by side each have their own times, to their left.
        clock = ([clock for clock in clocks if clock.index < column.index] or clocks[:1])[-1]
        channel = from_columns(
            column.stem,
            clock.si("s") if clock.unit else clock.numbers(),
            _numbers(column.cells, table.lines, table.source, table.decimal_marks),
            column.unit or keys.text("verticalunits", column.index),
            lambda index: f"{table.source}, row {table.lines[index]}",
            keys.number("sampleinterval"),
        )
        channels.append(keys.noted(replace(channel, notes=(*table.notes, *channel.notes))))
    if not channels:
        raise InputError(
            f"{table.source} is not a capture: it needs a column of times and a column of values, "
            f"and its columns are {listing(table.names)}"
        )
    return channels
