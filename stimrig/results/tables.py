"""The curves of a bare table. Each returns JSON values; what was skipped is left in `table.notes`."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from stimrig import units
from stimrig.analysis.criterion import FRACTION, Method, find_criterion
from stimrig.analysis.peaked import fit_recruitment
from stimrig.analysis.strength_duration import fit_shared, fit_strength_duration, not_rectangular
from stimrig.errors import InputError
from stimrig.files.tables import Column, DataTable, listing, read_table
from stimrig.results.columns import (
    COLUMNS,
    all_others,
    choose,
    complete_pair,
    holds_sweeps,
    note_pooling,
    side_by_side,
    split,
    unit_of,
)
from stimrig.results.layouts import Choice, Sought, Source, arrange
from stimrig.results.m_wave import add_table_ratios
from stimrig.results.records import FitRecord, StrengthDurationRecord, fit_record, number, strength_record
from stimrig.trace import Trace

_MAX_WAVEFORM = 100_000
_STIMULI = ("x", "energy", "intensity", "stimulus", "pulseamplitude", "stim", "voltage", "current")
_RESPONSES = ("y", "amplitude", "response", "cmap", "mep", "p2p", "emg")
_WIDTH = re.compile(r"(\d+(?:[.,]\d+)?)[\s_(\[]*([num]?s)(?![a-z])")

_DURATIONS, _THRESHOLDS = ("duration", "width", "pw"), ("threshold", "thresh")
_CURVE = Sought(_STIMULI, _RESPONSES, "stimulus", "response", "--x", 3, ("MS", "SR"))
_LAW = Sought(_DURATIONS, _THRESHOLDS, "duration", "threshold", "--duration", 2, ("QT", "SD"))

Values = NDArray[np.float64]


def _columns(
    table: DataTable, sought: Sought, choice: Choice, y_option: str
) -> tuple[Column, list[Column], list[Column]]:
    """The column for x, those for y, and those that part the rows."""
    keys = [table.column(name) for name in choice.by]
    pool = list(choice.y) == [COLUMNS] and not table.find(COLUMNS)
    named = [] if pool else [table.column(name) for name in choice.y]
    first = choose(table, sought.x_option, choice.x, sought.x, keys + named)
    free = table.numeric_columns(keys + named)
    if free and (pool or any(column.replicates for column in table.columns)):
        first = first or free[0]
        if pool:
            return first, [all_others(table, [first, *keys], sought.y_name)], keys
        named = named or [column for column in table.numeric_columns([first, *keys]) if column.replicates]
    second = named[0] if named else choose(table, y_option, None, sought.y, [*keys, first] if first else keys)
    first, second = complete_pair(table, first, second, f"{sought.x_option} and {y_option}", keys + named)
    return first, named or [second], keys


def _points(first: Column, second: Column, keys: Sequence[Column], unit: str = "") -> tuple[Values, Values]:
    """x, in an SI `unit` if there is one, and y, as rows by replicates."""
    pairs = side_by_side(first, second, keys)
    xs = np.column_stack([x.si(unit) if unit else x.numbers() for x, _ in pairs])
    ys = np.column_stack([y.numbers() for _, y in pairs])
    whole = ~np.isnan(xs) & ~np.isnan(ys)
    table = first.table
    if not table.complete(np.where(whole.any(axis=1), 0.0, np.nan)).any():
        raise InputError(f"{table.source}: no row has a number in both {first.name} and {second.name}")
    if empty := np.count_nonzero(~whole[whole.any(axis=1)]):
        table.note(f'skipped {empty} empty cell(s) of "{second.name}"')
    return xs, ys


def fit_table(
    source: Source,
    x: str | None = None,
    y: Sequence[str] = (),
    by: Sequence[str] = (),
    *,
    fraction: float = FRACTION,
    method: Method = "fit",
) -> list[FitRecord]:
    """A logistic for each group and each column of `y`, in the table's own units."""
    table, choice = arrange(source, _CURVE, Choice(x, y, by))
    stimulus, columns, keys = _columns(table, _CURVE, choice, "--y")
    responses = [(column, _points(stimulus, column, keys)) for column in columns]
    if not keys and holds_sweeps(table, stimulus):
        advice = "its rows seem to be samples of sweeps; `stimrig import` measures those, to be fitted"
        if not y:
            raise InputError(f"{table.source}: {advice}. If they are amplitudes, name the column with --y")
        table.note(advice)
    if not keys:
        note_pooling(table, [stimulus, *columns])
    records, points = [], []
    for group, rows in split(table, keys):
        for column, (xs, ys) in responses:
            points.append((xs[rows].ravel(), ys[rows].ravel()))
            fit = fit_recruitment(*points[-1])
            criterion = find_criterion(fit, *points[-1], fraction=fraction, method=method)
            records.append(
                fit_record(
                    group, column.name, fit, criterion, stimulus.name, unit_of(stimulus), unit_of(column)
                )
            )
    add_table_ratios(records, points)
    return records


def read_waveforms(path: Path) -> dict[float, Trace]:
    """A table with a time column, and a column of the field for each duration, named like `pw30us`."""
    table = read_table(path)
    time = table.find("time", "t") or table.columns[0]
    times, found = time.si("s"), {}
    for column in table.numeric_columns([time]):
        match = _WIDTH.search(f"{column.name} {column.unit}".lower().replace("µ", "u").replace("μ", "u"))
        if match is None:
            continue
        field = column.numbers()
        keep = np.flatnonzero(np.isfinite(times) & np.isfinite(field))
        keep = keep[np.argsort(times[keep], kind="stable")]
        at, field = times[keep], field[keep]
        width = units.parse(f"{match[1]} {match[2]}", "s")
        if len(at) < 3 or not (np.diff(at) > 0).all() or not field.any() or width in found:
            raise InputError(
                f'{table.source}: column "{column.name}" must be the one waveform of its duration, '
                "with three or more values at distinct times"
            )
        step = max(float(np.median(np.diff(at))), float(np.ptp(at)) / _MAX_WAVEFORM)
        even = np.linspace(at[0], at[-1], round(np.ptp(at) / step) + 1)
        # The first phase is the one that stimulates, whichever way round the probe was held.
        sign = np.sign(field[(np.abs(field) > 0.3 * np.abs(field).max()).argmax()])
        found[width] = Trace(sign * np.interp(even, at, field), 1 / float(even[1] - even[0]), float(at[0]))
    if not found:
        raise InputError(f"{table.source}: name each waveform's column by its duration, like pw30us or 30 us")
    return found


def _require_positive(column: Column, rows: NDArray[np.intp], values: Values) -> None:
    for row, at in np.argwhere((values <= 1e-30) | (values >= 1e30)):
        own = column.each()[at if column.replicates else 0]
        raise InputError(
            f"{own.place(rows[row])}: {own.cells[rows[row]]} is no usable value; "
            "it must be above zero, unless all of a curve's thresholds are negative"
        )


def strength_duration_table(
    source: Source,
    duration: str | None = None,
    threshold: str | None = None,
    by: Sequence[str] = (),
    *,
    waveforms: str | Path | None = None,
    method: str | None = None,
    shared: bool | None = None,
) -> list[StrengthDurationRecord]:
    """A rheobase for each group. With `shared`, the default for waveforms, they have one time constant."""
    table, choice = arrange(source, _LAW, Choice(duration, [threshold] if threshold else [], by))
    method = method or ("waveform" if waveforms else "weiss")
    if (method == "waveform") != (waveforms is not None):
        raise InputError("--waveforms FILE goes with the method waveform, and with no other")
    widths, columns, keys = _columns(table, _LAW, choice, "--threshold")
    levels = columns[0]
    if len({column.unit for column in columns}) > 1:
        raise InputError(f"{table.source}: choose one of {listing(c.name for c in columns)} with --threshold")
    points = [_points(widths, column, keys, "s") for column in columns]
    if not keys:
        note_pooling(table, [widths, *columns])
    groups, curves = [], []
    for group, rows in split(table, keys):
        for column, (xs, ys) in zip(columns, points, strict=True):
            groups.append(group | ({"column": column.name} if len(columns) > 1 else {}))
            curves.append((xs[rows].ravel(), ys[rows].ravel()))
            _require_positive(widths, rows, xs[rows])
            # Cathodal currents are often written as negative.
            _require_positive(column, rows, ys[rows] if (ys[rows] > 0).any() else -ys[rows])
    fields = read_waveforms(Path(waveforms)) if waveforms else None
    try:
        own = [fit_strength_duration(*curve, method, fields) for curve in curves]
    except InputError as error:
        raise InputError(f"{waveforms or table.source}: {error}") from None
    together = (method == "waveform" if shared is None else shared) and len(groups) > 1
    fits = fit_shared(curves, method, fields) if together else own
    # A current is taken to be an electrical stimulator's, whose pulses are rectangular.
    if method != "waveform" and not re.fullmatch("[mµμun]?A", unit_of(levels)):
        fits = [replace(fit, note=fit.note or not_rectangular(fit.method)) for fit in fits]
    return [
        strength_record(group, fit, unit_of(levels))
        | {"shared": together, "own_time_constant_us": number(alone.time_constant, 1e6)}
        for group, fit, alone in zip(groups, fits, own, strict=True)
    ]
