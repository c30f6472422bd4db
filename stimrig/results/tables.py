"""The analyses of a bare table. Each returns JSON values; what was skipped is left in `table.notes`."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from statistics import fmean
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stimrig import units
from stimrig.analysis.criterion import FRACTION, Method, find_criterion
from stimrig.analysis.peaked import fit_recruitment
from stimrig.analysis.strength_duration import fit_shared, fit_strength_duration, not_rectangular
from stimrig.errors import InputError
from stimrig.files.tables import Column, DataTable, listing, name_key, read_table
from stimrig.results.columns import choose, complete_pair, holds_sweeps, labels, note_pooling, split, unit_of
from stimrig.results.comparison import Comparison, Level, Statistics, common, has, ordered
from stimrig.results.m_wave import add_table_ratios
from stimrig.results.records import FitRecord, StrengthDurationRecord, fit_record, number, strength_record
from stimrig.results.saturation import SHAPE_UNSEEN, names_a_plateau, qualify_anova
from stimrig.trace import Trace

MAX_LEVELS = 50
_MAX_WAVEFORM = 100_000
_STIMULI = ("x", "energy", "intensity", "stimulus", "pulseamplitude", "stim", "voltage", "current")
_RESPONSES = ("y", "amplitude", "response", "cmap", "mep", "p2p", "emg")
_WIDTH = re.compile(r"(\d+(?:[.,]\d+)?)[\s_(\[]*([num]?s)(?![a-z])")


Source = DataTable | str | Path


def _table(source: Source) -> DataTable:
    return source if isinstance(source, DataTable) else read_table(Path(source))


def _require_complete_row(
    table: DataTable, first: NDArray[np.float64], second: NDArray[np.float64], columns: Sequence[Column]
) -> None:
    if not table.complete(first, second).any():
        raise InputError(
            f"{table.source}: no row has a number in both {' and '.join(c.name for c in columns)}"
        )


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
    table = _table(source)
    keys, named = [table.column(name) for name in by], [table.column(name) for name in y]
    first = choose(table, "--x", x, _STIMULI, keys + named)
    second = named[0] if named else choose(table, "--y", None, _RESPONSES, [*keys, first] if first else keys)
    stimulus, response = complete_pair(table, first, second, "--x and --y", keys + named)
    xs = stimulus.numbers()
    responses = [(column, column.numbers()) for column in named or [response]]
    for column, ys in responses:
        _require_complete_row(table, xs, ys, [stimulus, column])
    if not by and holds_sweeps(table, stimulus):
        advice = "its rows seem to be samples of sweeps; `stimrig import` measures those, to be fitted"
        if not y:
            raise InputError(f"{table.source}: {advice}. If they are amplitudes, name the column with --y")
        table.note(advice)
    if not by:
        note_pooling(table, [stimulus, *(column for column, _ in responses)])
    records, points = [], []
    for group, rows in split(table, keys):
        for column, ys in responses:
            points.append((xs[rows], ys[rows]))
            fit = fit_recruitment(xs[rows], ys[rows])
            criterion = find_criterion(fit, xs[rows], ys[rows], fraction=fraction, method=method)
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
    table = _table(source)
    method = method or ("waveform" if waveforms else "weiss")
    if (method == "waveform") != (waveforms is not None):
        raise InputError("--waveforms FILE goes with the method waveform, and with no other")
    keys = [table.column(name) for name in by]
    first = choose(table, "--duration", duration, ("duration", "width", "pw"), keys)
    second = choose(
        table, "--threshold", threshold, ("threshold", "thresh"), [*keys, first] if first else keys
    )
    widths, levels = complete_pair(table, first, second, "--duration and --threshold", keys)
    xs, ys = widths.si("s"), levels.numbers()
    _require_complete_row(table, xs, ys, [widths, levels])
    for column, values in ((widths, xs), (levels, -ys if np.nanmax(ys) < 0 else ys)):
        if (wrong := (values <= 1e-30) | (values >= 1e30)).any():
            row = int(wrong.argmax())
            raise InputError(
                f"{column.place(row)}: {column.cells[row]} is no usable value; it must be above zero"
            )
    if not by:
        note_pooling(table, [widths, levels])
    groups = split(table, keys)
    curves = [(xs[rows], ys[rows]) for _, rows in groups]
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
        for (group, _), fit, alone in zip(groups, fits, own, strict=True)
    ]


def table_statistics(
    sources: Source | Sequence[Source],
    subject: str | None,
    within: str | None,
    value: str | None,
    by: Sequence[str] = (),
) -> Statistics:
    """Repeated measures from long tables. A subject's repeats at one level are averaged."""
    tables = [_table(each) for each in ([sources] if isinstance(sources, Source) else sources)]
    cells: dict[Any, dict[str, dict[Level, list[float]]]] = defaultdict(
        lambda: defaultdict(lambda: defaultdict(list))
    )
    abouts: list[dict[str, str]] = []
    short: dict[Any, set[tuple[str, Level]]] = defaultdict(set)
    for table in tables:
        who = table.column(subject) if subject else table.find("subject", "animal")
        if within is None or value is None or (who is None and len(tables) == 1):
            raise InputError(
                f"{table.source}: give --subject COL --within COL --value COL; it has {listing(table.names)}"
            )
        factor, measure = table.column(within), table.column(value)
        if len({factor.index, measure.index, who.index if who else -1}) < 3:
            raise InputError(
                f"{table.source}: --subject, --within and --value must be three different columns"
            )
        abouts.append(
            {"value": measure.name, "unit": unit_of(measure), "within": factor.name, "of": unit_of(factor)}
        )
        if any(abouts[-1][key] != abouts[0][key] for key in ("unit", "of")):
            raise InputError(f"{table.source} and {tables[0].source} give their columns in different units")
        names, levels, values = (
            labels(who) if who else [table.source] * len(table),
            labels(factor),
            measure.numbers(),
        )
        table.complete(np.where([None in pair for pair in zip(names, levels, strict=True)], np.nan, values))
        statuses = status.cells if (status := table.find("status", "fit")) else [""] * len(table)
        for group, rows in split(table, [table.column(name) for name in by]):
            for row in rows.tolist():
                if names[row] is not None and (level := levels[row]) is not None:
                    repeats = cells[tuple(group.items())][str(names[row])][level]
                    if np.isfinite(values[row]):
                        repeats.append(values[row])
                    if name_key(statuses[row]) == "notsaturated":
                        short[tuple(group.items())].add((str(names[row]), level))
    result, first = Statistics(), abouts[0]
    for group_items, subjects in cells.items():
        about = Comparison(
            value=first["value"], unit=first["unit"], within=first["within"], group=dict(group_items)
        )
        _compare(result, about, subjects, short[group_items], tables[0].source)
    if not result.anova and not result.t_tests:
        raise InputError(
            f"{tables[0].source}: repeated measures need two or more subjects, each with {value} "
            f"at two or more levels of {within}"
        )
    return result


def _compare(
    result: Statistics,
    about: Comparison,
    subjects: dict[str, dict[Level, list[float]]],
    short: set[tuple[str, Level]],
    source: str,
) -> None:
    values = {name: {at: fmean(each) for at, each in row.items() if each} for name, row in subjects.items()}
    levels = ordered(values)
    if len(levels) > MAX_LEVELS:
        raise InputError(f'{source}: "{about["within"]}" has {len(levels)} levels; the limit is {MAX_LEVELS}')
    scope = " of ".join(["the ANOVA", *map(str, about["group"].values())])
    usual = common(values)
    if rare := [str(level) for level in levels if level not in usual]:
        result.notes.append(f"Left out of {scope}, since most subjects have no value there: {listing(rare)}.")
    for name, row in values.items():
        if missing := [str(level) for level in usual if not has(row, level)]:
            result.drop(name, scope, f"no {about['value']} at {about['within']} {listing(missing)}")
    note = "A subject's repeats at one level are averaged."
    if note not in result.notes and any(len(each) > 1 for row in subjects.values() for each in row.values()):
        result.notes.append(note)
    result.add_means(about, values, levels)
    if not result.add_anova(about, values, usual):
        result.notes.append(f"Too few complete subjects remain for {scope}.")
    elif names_a_plateau(about["value"]):
        qualify_anova(result, values, short, scope, shape=SHAPE_UNSEEN)
        note = "If these are fitted curves' heights, only their sessions show whether the curves saturate."
        if note not in result.notes:
            result.notes.append(note)
    result.add_t_tests(about, values, levels)
