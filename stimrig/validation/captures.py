"""Captures that an oscilloscope saved: ISF, the makers' CSV layouts, or a plain table of time and values."""

import re
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np

from stimrig import units
from stimrig.errors import InputError
from stimrig.files.grid import Grid, read_grid, split_sheet
from stimrig.files.numbers import Cells, is_empty, is_number, proven_marks, to_numbers
from stimrig.files.tables import Column, DataTable, listing, name_key
from stimrig.files.text import read_bytes
from stimrig.trace import Floats
from stimrig.validation.channel import RATES, CaptureChannel, from_columns
from stimrig.validation.isf import is_isf, read_isf
from stimrig.validation.scope_csv import ScopeLayout, find_layout

MAX_BYTES = 512 * 2**20
MAX_CHANNELS = 256
_HEADER_ROWS = 60
_SECONDS = ("second", "seconds", "s")
_TIME_NAMES = ("time", "t", "times", "xaxis", "x", *_SECONDS)
_COUNTER_NAMES = ("index", "sample", "n", "no", "#", "row", "id", "point", "sequence", "samples", "nr")
_OVER_RANGE = 1e30
#: PicoScope writes the computer's word for infinity.
_INFINITE = re.compile(r"([+−-]?)\s?(?:∞|inf(?:ini(?:ty|to|t)?)?|unendlich|oneindig)", re.IGNORECASE)
_BELOW_RANGE = 99.999e30  # Infiniium's mark


def read_capture(path: str | Path, rate: float | None = None) -> list[CaptureChannel]:
    """Every channel of a saved capture. The content decides the format, not the suffix.

    `rate`, in samples a second, is for a table that counts its samples, or has no times at all.
    """
    if rate is not None and not RATES[0] <= rate <= RATES[1]:
        raise InputError(f"the sample rate must lie between {RATES[0]:g} Hz and {RATES[1]:g} Hz")
    path = Path(path)
    data = read_bytes(split_sheet(path)[0], MAX_BYTES)
    if is_isf(data):
        channels = read_isf(data, str(path))
    else:
        del data
        channels = _from_grid(read_grid(path), rate)
    if rate and abs(channels[0].trace.rate / rate - 1) > 1e-3:
        note = f"{path} has its own times, so the sample rate that was given is not used"
        channels = [replace(channel, notes=(*channel.notes, note)) for channel in channels]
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


def _from_grid(grid: Grid, rate: float | None) -> list[CaptureChannel]:
    if grid.cells.shape[1] > MAX_CHANNELS:
        raise InputError(
            f"{grid.source} has more than the limit of {MAX_CHANNELS} columns; a capture has a row per sample"
        )
    _mark_over_range(grid.cells)
    if layout := find_layout(grid):
        return _from_layout(grid, layout)
    top = [[name_key(cell) for cell in row] for row in grid.cells[:_HEADER_ROWS].tolist()]
    for row, cells in enumerate(top):
        if "time" in cells and any("sampleinterval" in above for above in top[:row]):
            body = replace(grid, cells=grid.cells[row:], lines=grid.lines[row:])
            return _from_table(DataTable(body), _Keys(grid, 0, row), rate)
        starts = [column for column, cell in enumerate(cells[:-4]) if cell == "recordlength"]
        if starts and not any("time" in below for below in top[row:]):
            return [_from_block(grid, row, column) for column in starts]
    return _from_table(DataTable(grid), _Keys(grid, 0, 0), rate)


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
        return _counted(channel, self.number("recordlength"))


def _mark_over_range(cells: Cells) -> None:
    """Make a number of each word for infinity, so that a column which holds many is still one of numbers."""
    for column in cells.T:
        worded = np.any([np.strings.find(column, letter) >= 0 for letter in "nN∞"], axis=0)
        for row in np.flatnonzero(worded):
            if match := _INFINITE.fullmatch(column[row]):
                column[row] = "99e36" if match[1] in "+" else "-99e36"


def _numbers(cells: Cells, lines: np.ndarray, source: str, marks: set[str]) -> Floats:
    """A sample that is past the range, which oscilloscopes write like 9.9e37, becomes infinite."""
    values = to_numbers(cells, marks, lambda row: f"{source}, row {lines[row]}")
    values[values == _BELOW_RANGE] = -np.inf
    return np.where(np.abs(values) >= _OVER_RANGE, np.copysign(np.inf, values), values)


def _counted(channel: CaptureChannel, stated: float | None) -> CaptureChannel:
    found = len(channel.trace.samples)
    if found >= (stated or 0):
        return channel
    note = f"{channel.name} has {found} of the {stated:.0f} samples that its header states"
    return replace(channel, notes=(*channel.notes, note))


def _from_layout(grid: Grid, layout: ScopeLayout) -> list[CaptureChannel]:
    cells, lines = grid.cells[layout.body :], grid.lines[layout.body :]
    used = [column.index for column in layout.channels] + ([] if layout.clock is None else [layout.clock])
    if not layout.channels or len(cells) < 2 or max(used) >= cells.shape[1]:
        raise InputError(f"{grid.source} has an oscilloscope's header, but fewer than two samples")
    notes: tuple[str, ...] = ()
    last = cells[-1, used].tolist()
    if not all(is_number(cell) or is_empty(cell) for cell in last):
        notes = (f"{grid.source}: the last row, {lines[-1]}, is cut off or holds no sample, and is left out",)
        cells, lines = cells[:-1], lines[:-1]
    if (surplus := (cells[:, max(used) + 1 :] != "").any(axis=1)).any():
        raise InputError(
            f"{grid.source}, row {lines[surplus.argmax()]} has more cells than the header has channels; "
            "if its decimal mark is its separator too, save it again with decimal points"
        )
    marks = proven_marks(cells[:: max(1, len(cells) // 500), used].ravel().tolist())
    # An empty line in a file without times is a sample that is missing.
    ticks = (
        lines - lines[0]
        if layout.clock is None
        else _numbers(cells[:, layout.clock], lines, grid.source, marks)
    )
    if layout.clock is None and len(ticks) > 1:
        ticks = ticks // np.diff(ticks).min()  # some programs leave a line empty after each
    channels = []
    for column in layout.channels:
        if (cells[:, column.index] == "").all() and len(layout.channels) > 1:
            continue
        channel = from_columns(
            column.name,
            layout.start + layout.step * ticks,
            _numbers(cells[:, column.index], lines, grid.source, marks),
            column.unit,
            lambda index: f"{grid.source}, row {lines[index]}",
            layout.interval,
        )
        channels.append(_counted(replace(channel, notes=(*notes, *channel.notes)), layout.length))
    if not channels:
        raise InputError(f"{grid.source} has an oscilloscope's header, but no samples")
    return channels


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


def _counts(column: Column) -> bool:
    """Whether a column numbers the samples: it has no unit, and rises by one."""
    if column.unit or name_key(column.name) in _SECONDS:
        return False
    values = column.numbers()
    return len(values) > 3 and values[0] % 1 == 0 and bool((np.diff(values) == 1).all())


def _from_table(table: DataTable, keys: _Keys, rate: float | None) -> list[CaptureChannel]:
    numeric = table.numeric_columns()
    columns = [column for column in numeric if name_key(column.name) not in _COUNTER_NAMES]
    if table.has_header and any(map(_is_time, columns)):  # an index that has no name
        columns = [column for column in columns if column.name != "column 1"]
    clocks = [column for column in columns if _is_time(column)] or columns[:1]
    if clocks and _counts(clocks[0]):
        columns.remove(clocks.pop(0))
        clocks = clocks or columns[:1]
    # After a count, or with a rate, a first column that does not rise is a channel.
    unsure = (rate or len(columns) < len(numeric)) and clocks and not _is_time(clocks[0])
    if unsure and (len(columns) == 1 or (np.diff(clocks[0].numbers()) < 0).any()):
        clocks = []
    if columns and not clocks and not rate:
        raise InputError(
            f"{table.source} counts its samples, and has no column of times; "
            "give the sample rate, like --rate 5MHz"
        )
    channels = []
    for column in (column for column in columns if column not in clocks):
        if clocks:
            # Traces side by side each have their own times, to their left.
            clock = ([clock for clock in clocks if clock.index < column.index] or clocks[:1])[-1]
            times = clock.si("s") if clock.unit else clock.numbers()
        else:
            times = np.arange(len(table)) / (rate or 1.0)
        channel = from_columns(
            column.stem,
            times,
            _numbers(column.cells, table.lines, table.source, table.decimal_marks),
            column.unit or keys.text("verticalunits", column.index),
            lambda index: f"{table.source}, row {table.lines[index]}",
            keys.number("sampleinterval"),
        )
        channels.append(keys.noted(replace(channel, notes=(*table.notes, *channel.notes))))
    if not channels:
        raise InputError(
            f"{table.source} is not a capture: it needs a column of times and a column of values, "
            f"and its columns are {listing(table.names)}; "
            "for values alone, give the sample rate, like --rate 5MHz"
        )
    return channels
