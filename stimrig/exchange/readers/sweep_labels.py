"""In a table of numbers alone, with no times: a first row or column that labels the sweeps."""

from dataclasses import replace

import numpy as np

from stimrig.errors import InputError
from stimrig.exchange.options import ImportOptions
from stimrig.exchange.readers.time_columns import even_step, times_run_across
from stimrig.exchange.recording import Values
from stimrig.files.grid import Grid
from stimrig.files.header import Header
from stimrig.files.numbers import to_numbers
from stimrig.files.tables import DataTable

_JUDGED = 200  # rows, and columns
_FEWEST_SAMPLES = 16
_CHANCE = 1e-4  # that samples are as round as the labels


def _corner(table: DataTable) -> Values:
    """The first rows and columns; none if they are not all numbers."""
    cells = table.cells[:_JUDGED, [column.index for column in table.columns[:_JUDGED]]]
    try:
        return to_numbers(cells.ravel(), table.decimal_marks, lambda _: table.source).reshape(cells.shape)
    except InputError:
        return np.empty((0, 0))


def _begins_with_labels(values: Values) -> bool:
    """Whether the first row is far rounder than the samples under it, or climbs evenly far from them."""
    if len(values) <= _FEWEST_SAMPLES or np.isnan(values[:_FEWEST_SAMPLES]).any():
        return False
    first, rest = values[0], values[1:]
    levels = np.unique(first)
    if len(levels) < 3:
        return False
    digits = next((digits for digits in range(4) if np.array_equal(first.round(digits), first)), None)
    if digits is None:
        return False
    filled = ~np.isnan(rest) & (rest != 0)
    as_round = ((rest.round(digits) == rest) & filled).sum(axis=0) / np.maximum(1, filled.sum(axis=0))
    if as_round.max() < 0.5 and as_round.mean() ** np.count_nonzero(levels) < _CHANCE:
        return True
    ladder = len(levels) > 4 and np.all(np.diff(first) >= 0) and np.allclose(np.diff(levels, 2), 0)
    usual = np.abs(np.diff(rest[: _FEWEST_SAMPLES - 1], axis=0)).mean(axis=1).max()
    return bool(ladder and np.abs(first - rest[0]).mean() > 3 * usual)


def _counts(labels: Values) -> bool:
    return bool(labels[0] in (0, 1) and np.all(np.diff(labels) == 1))


def with_labels(table: DataTable, grid: Grid, options: ImportOptions) -> tuple[DataTable, ImportOptions]:
    """The table without its labels among the samples, and the options with the axes that they settle."""
    if table.has_header or options.time or options.sweep or not (values := _corner(table)).size:
        return table, options
    axes, body = options.axis_names(), int(np.searchsorted(grid.lines, table.lines[0]))
    blank = [""] * table.cells.shape[1]
    if axes[:1] == ["sweeps"]:
        if len(table) > 1 and _counts(values[0]) and even_step(values[0]):
            table, values = DataTable(grid, Header(blank, blank, None, body + 1)), values[1:]
            table.note("the first row numbers the samples, and is left out")
        if not options.intensity and _begins_with_labels(values.T):
            name = "sweep" if _counts(values[:, 0]) else "intensity"
            table.columns[0] = replace(table.columns[0], name=name)
            table.note(f"the first column is unlike the samples, and is taken as each row's {name}")
        return table, options
    if even_step(values[:, 0]):  # times, or an index
        return table, options
    if _begins_with_labels(values):
        if _counts(values[0]):
            table = DataTable(grid, Header(blank, blank, None, body + 1))
            table.note("the first row numbers the columns, and is left out")
        elif not (options.value or options.trigger or "channels" in axes):
            names = table.cells[0].tolist()
            table = DataTable(grid, Header(names, blank, body, body + 1))
            table.note("the first row is unlike the samples, and is taken as the columns' names")
            if not axes and not times_run_across(table):
                options = replace(options, axes="samples,sweeps")
            return table, options
    wide = len(table.columns) > max(len(table), 2 * _FEWEST_SAMPLES)
    if wide and not axes and (len(table) < _FEWEST_SAMPLES or _begins_with_labels(values.T)):
        raise InputError(
            f"{table.source} has {len(table)} rows of {len(table.columns)} numbers; if each row is a sweep, "
            "say --axes sweeps,samples, and if each column is, --axes samples,sweeps"
            + ("" if options.rate else "; give the rate too, like --rate 30kHz")
        )
    return table, options
