"""A clinical EMG machine's table: labelled rows of settings, and under them a column for each sweep."""

import re
from dataclasses import replace

import numpy as np

from stimrig.errors import InputError
from stimrig.exchange.options import ImportOptions
from stimrig.exchange.readers.setting_rows import (
    FEWEST_SAMPLES,
    SEARCHED_ROWS,
    Row,
    SettingRows,
    holds_numbers,
    is_setting,
    label_of,
    names_time,
    quantity_kind,
)
from stimrig.exchange.readers.wide_names import UNNAMED
from stimrig.exchange.recording import (
    MAX_TRIALS,
    Episode,
    RecorderSettings,
    Recording,
    Segment,
    Values,
    checked_rate,
    printable,
    unique_name,
)
from stimrig.files.grid import Grid
from stimrig.files.numbers import proven_marks, to_numbers

_SAMPLES = re.compile(r"\b(data|waveform|values|curve|signal|emg)\b", re.IGNORECASE)


def _runs(grid: Grid) -> list[tuple[int, int]]:
    """The first row and the end of each long run of rows without a label."""
    edges = np.flatnonzero(np.diff(grid.cells[:, 0] == "", prepend=False, append=False)).reshape(-1, 2)
    return [(first, stop) for first, stop in edges.tolist() if stop - first >= FEWEST_SAMPLES]


def has_labelled_rows(grid: Grid) -> bool:
    """Whether the first column only labels the settings, and is empty beside the samples."""
    runs = _runs(grid) if grid.cells.shape[1] > 1 else []
    if not runs or runs[0][0] > SEARCHED_ROWS:
        return False
    above: list[Row] = grid.cells[: runs[0][0] + 1].tolist()
    known = any(holds_numbers(row) and (is_setting(row) or _SAMPLES.search(row[0])) for row in above)
    return known and not any(names_time(name) for row in above for name in row[1:])


def _begins_samples(row: Row) -> bool:
    """Whether a labelled row, such as `Trace Data (µV)`, holds the first samples."""
    return not is_setting(row) and bool(_SAMPLES.search(row[0]) or quantity_kind(label_of(row)[1]) == "V")


def _read_run(
    recording: Recording, grid: Grid, above: SettingRows, rows: slice, options: ImportOptions
) -> RecorderSettings:
    last = above.rows[-1]
    unit = label_of(last)[1] if _begins_samples(last) else ""
    if _begins_samples(last) and holds_numbers(last):
        above, rows = replace(above, rows=above.rows[:-1]), slice(rows.start - 1, rows.stop)
    cells, lines = grid.cells[rows], grid.lines[rows]
    columns = [column for column in range(1, cells.shape[1]) if (cells[:, column] != "").any()]
    intervals, counts = above.intervals(columns), above.counts(columns)
    if intervals is None:
        rate = options.quantity("rate", "Hz")
        if not rate:
            raise InputError(f"{grid.source} gives no sample rate; give it like --rate 30kHz")
        intervals = np.full(len(columns), 1 / rate)
    unit = unit or above.text(r"units?:?")
    marks = proven_marks(cells[:: 1 + len(cells) // 200, 1:65].ravel().tolist())
    names = next(
        (row for row in above.rows if re.search("label|name", row[0], re.I) and row[columns[-1]]), None
    )
    as_channels, episode = "channels" in options.axis_names(), Episode()
    for place, column in enumerate(columns):
        where = f"{grid.source}, column {column + 1}"
        samples = to_numbers(cells[:, column], marks, lambda row: f"{grid.source}, row {lines[row]}")
        if counts is not None and 1 < counts[place] < len(samples):
            count = int(counts[place])
            samples = samples if np.nan_to_num(samples[count:]).any() else samples[:count]
        samples = samples[: np.flatnonzero(~np.isnan(samples)).max(initial=-1) + 1]
        label = printable(names[column]) if names else ""
        name = printable(above.text("test item|muscle")) or UNNAMED
        if as_channels:
            name = unique_name(label, episode.signals)
        else:
            episode = Episode(label=label)
        if place == 0 or not as_channels:
            recording.episodes.append(episode)
        episode.signals[name] = [Segment.of(samples, 0.0, checked_rate(float(intervals[place]), where))]
        if recording.units.setdefault(name, unit) != unit:
            raise InputError(
                f'{grid.source} has "{name}" in two units; export each test to a file of its own'
            )
    if above.note() not in recording.notes:
        recording.notes.append(above.note())
    return above.settings(columns[:1] if as_channels else columns, options)


def read_labelled(grid: Grid, options: ImportOptions) -> Recording:
    """A column for each sweep. Several tests may follow one another, each under its own settings."""
    recording = Recording(grid.source, "table", {}, [], in_sweeps=True, timed=True, from_table=True)
    found, counts, end = [], [], 0
    for first, stop in _runs(grid):
        while first < stop and not holds_numbers(grid.cells[first].tolist()):  # names, or units
            first += 1
        if first < stop:
            before, above = len(recording.episodes), SettingRows(grid.source, grid.cells[end:first].tolist())
            found.append(_read_run(recording, grid, above, slice(first, stop), options))
            counts.append(len(recording.episodes) - before)
        if len(recording.episodes) > MAX_TRIALS:
            raise InputError(f"{grid.source} has more than the limit of {MAX_TRIALS:,} sweeps")
        end = stop
    if len({each.intensity_unit for each in found if each.intensities is not None}) > 1:
        raise InputError(f"{grid.source} has intensities in two units; export each test to a file of its own")
    settings = recording.settings = replace(next((s for s in found if s.intensity_name), RecorderSettings()))
    settings.intensities = _joined([each.intensities for each in found], counts)
    settings.durations = _joined([each.durations for each in found], counts)
    return recording


def _joined(parts: list[Values | None], counts: list[int]) -> Values | None:
    if all(part is None for part in parts):
        return None
    return np.concatenate(
        [np.full(n, np.nan) if part is None else part for part, n in zip(parts, counts, strict=True)]
    )
