"""LabChart's text export: blocks under `Interval=` and `ChannelTitle=`, with comments at the rows' ends."""

import csv
import itertools
import math
import re
from contextlib import ExitStack
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from stimrig import units
from stimrig.exchange.options import ImportOptions
from stimrig.exchange.readers import sweep_table
from stimrig.exchange.readers.text.blocks import LEAD, Block, Row, TextFile, cell, number
from stimrig.exchange.readers.text.signals import add_events, add_signal, finish, new_recording, runs, timed
from stimrig.exchange.recording import Episode, Recording, Values
from stimrig.files.grid import read_grid, split_sheet

_PEEKED = 2**17  # characters
_SLOWEST = 0.01  # seconds; larger steps are rather milliseconds, or a count
_DAY = 86_400.0
_EXCEL_ZERO = datetime(1899, 12, 30)
_DATE = re.compile(r"\d{1,4}([/.-])\w{1,3}\1\d{1,4}")
_QUANTITY = re.compile(r"([-+]?[\d.,]+(?:[eE][-+]?\d+)?)\s*(.*)")
_COMMENT = re.compile(r"(?:^|\s)#(?:\*|-?\d+)(?:\s|$)")  # on all channels, or on the one of that number


def _seconds(text: str) -> float:
    """`12.5`, `2:03:50.1` or `3:08:44.15 PM` as a number."""
    clock, half = re.subn(r"\s*[ap]\.?m\.?\s*$", "", text.replace(",", "."), flags=re.IGNORECASE)
    parts = [abs(float(part)) for part in clock.split(":")]
    if half:
        parts[0] = parts[0] % 12 + (12 if "p" in text.lower() else 0)
    seconds: float = sum(part * 60**place for place, part in enumerate(reversed(parts)))
    return -seconds if clock.lstrip().startswith("-") else seconds


def _in_cells(row: Row, spaced: bool) -> Row:
    """Old versions write a header's line with spaces, and its titles in quotation marks."""
    if not spaced and (len(row) > 1 or row[0].endswith("=")):
        return row
    key, _, rest = " ".join(row).partition("=")
    if key in ("Interval", "Range"):
        return [key, *re.findall(r"[\d.,]+(?: ?[^\d\s]\S*)?", rest)]
    return row if len(row) > 1 else [key, *next(csv.reader([rest.strip()], delimiter=" "))]


def _interval(block: Block) -> tuple[float, float]:
    """The sample interval, and its unit, in seconds."""
    text = cell(block.setting("Interval"), 0)
    match = _QUANTITY.fullmatch(text)
    factor = match and units.scale({"hr": "h", "": "s"}.get(match[2], match[2]), "s")
    if not (match and factor and number(match[1]) > 0):
        raise block.problem(f'the interval "{text[:40]}" is no time')
    return number(match[1]) * factor, factor


def _unit(block: Block, channel: int) -> str:
    """That of the units conversion, where one is on (`*` is none), or else that of the range."""
    converted = cell(block.setting("UnitName"), channel)
    if converted != "*" and (converted or not math.isnan(number(cell(block.setting("TopValue"), channel)))):
        return converted
    match = _QUANTITY.fullmatch(cell(block.setting("Range"), channel))
    return match[2] if match else ""


def _time_factor(times: Values, interval: float, unit: float) -> float | None:
    """The unit in which a column steps by the interval, if it does."""
    step = float(np.median(np.diff(times[:1000]))) if len(times) > 1 else math.nan
    return next((each for each in (1.0, unit, 60.0, 3600.0) if abs(step * each / interval - 1) < 0.1), None)


def _leading(rows: list[Row], channels: int, interval: float, unit: float) -> tuple[int | None, int | None]:
    """The columns of time and of date, either of which may be left out of an export."""
    date = next((column for column in (0, 1) if _DATE.fullmatch(cell(rows[0], column))), None)
    time = 1 if date == 0 else 0
    widest = max(len(list(itertools.takewhile(lambda text: text[:1] != "#", row))) for row in rows)
    spare = widest > channels + (0 if date is None else 1)
    steps = _time_factor(np.array([number(cell(row, time)) for row in rows]), interval, unit)
    return (time if spare or steps or ":" in cell(rows[0], time) else None), date


def _comments(block: Block, cells: Row) -> list[str]:
    before, *comments = _COMMENT.split(" ".join(filter(None, cells)))
    if not math.isnan(number(before.partition(" ")[0])):
        raise block.problem(f'a row under this header has more cells than it has channels: "{before[:40]}"')
    return comments or [before.removeprefix("#")]


def _read_block(recording: Recording, block: Block, rows: list[Row]) -> list[Episode]:
    """One episode, or several where the time starts again without a new header."""
    interval, unit = _interval(block)
    count = max(len(block.setting("ChannelTitle")), len(block.setting("Range")))
    time, date = _leading(rows, count or len(rows[0]), interval, unit)
    first = sum(column is not None for column in (time, date))
    count = count or len(rows[0]) - first
    converters = {} if date is None else {date: lambda text: 0.0}
    on_clock = time is not None and any(":" in cell(row, time) for row in (rows[0], _last_row(block)))
    if time is not None and on_clock:
        converters[time] = _seconds
    numbers = block.numbers(first + count, converters, remarks=True)
    times: Values = np.arange(len(numbers.values), dtype=np.float64) * interval
    if time is not None:
        times = numbers.values[:, time]
        times = times * (1.0 if on_clock else _time_factor(times, interval, unit) or 1.0)
        times += _DAY * np.cumsum(np.diff(times, prepend=times[:1]) < 1 - _DAY)  # past midnight
    episodes, remarks = [], np.array(list(numbers.remarks), np.intp)
    for run in runs(times, recording.source):
        episodes.append(episode := Episode())
        for channel in range(count):
            title, samples = (
                cell(block.setting("ChannelTitle"), channel),
                numbers.values[run, first + channel],
            )
            segments = timed(samples, times[run], interval, f'{recording.source}: channel "{title}"')
            add_signal(recording, episode, title, _unit(block, channel), segments)
        own = remarks[slice(*np.searchsorted(remarks, [run.start, run.stop]))].tolist()
        add_events(
            episode, ((text, times[row]) for row in own for text in _comments(block, numbers.remarks[row]))
        )
    _date(recording, episodes[0], block, float(times[0]) if len(times) else 0.0)
    return episodes


def _last_row(block: Block) -> Row:
    tail = block.file.text[max(block.body, block.end - 20_000) : block.end]
    return block.file.split(tail.rstrip().rpartition("\n")[2])


def _date(recording: Recording, episode: Episode, block: Block, start: float) -> None:
    """Place a block in the session by its header's date, which is taken for that of its first row."""
    days = number(cell(block.setting("ExcelDateTime"), 0))
    if not (1 < days < 100_000 and math.isfinite(start)):
        return
    began = _EXCEL_ZERO + timedelta(days=days)
    if not recording.episodes:
        recording.recorded = began
    elif recording.recorded:
        origin = min((parts[0].start for parts in recording.episodes[0].signals.values() if parts), default=0)
        episode.time = (began - recording.recorded).total_seconds() + max(origin, 0.0) - start


def _from_workbook(path: Path) -> str:
    rows = read_grid(path).cells.tolist()
    return "".join("\t".join(row).rstrip("\t") + "\n" for row in rows)


def _made_header(file: TextFile) -> str:
    """For an export without a header, the one that its rows imply. Empty if they begin with no time."""
    rows = [file.split(line.partition("#")[0]) for line in file.text[:_PEEKED].split("\n")[:-1]]
    steps = np.diff([number(cell(row, 0)) for row in rows[:20]])
    if len(steps) < 2 or len(rows[0]) < 2 or not 0 < steps.max() < min(_SLOWEST, 1.5 * steps.min()):
        return ""
    titles = "\t".join(f"Channel {column}" for column in range(1, len(rows[0])))
    return f"Interval=\t{steps.mean():.9g} s\nChannelTitle=\t{titles}\n"


def read(path: Path, options: ImportOptions, stack: ExitStack) -> Recording:
    in_workbook = split_sheet(path)[0].suffix.lower() == ".xlsx"
    file = TextFile(path, _from_workbook(path) if in_workbook else "")
    headed = re.search(LEAD + "Interval=", file.text, re.MULTILINE | re.IGNORECASE)
    by_column = any(re.match(r"(column )?\d+(:|$)", name) for name in options.value)
    if (in_workbook or not headed) and (options.time or options.axes or by_column):
        return sweep_table.read(path, options, stack)
    if not headed:
        if not (header := _made_header(file)):
            return sweep_table.read(path, options, stack)
        file.text = header + file.text
        file.notes.append(
            "the file has LabChart's comments but no header; its first column is read as seconds"
        )
    recording = new_recording(file, "LabChart text")
    titled: list[Row] = []
    for written in file.blocks(LEAD + "Interval="):
        block = replace(written, header=[_in_cells(row, file.separator == " ") for row in written.header])
        if block.setting("ChannelTitle"):
            titled = [row for row in block.header if not row[0].startswith("ExcelDateTime")]
        else:  # the channels are as they were
            block = replace(block, header=titled + block.header)
        if rows := list(itertools.islice(block.rows(), 20)):
            recording.episodes += _read_block(recording, block, rows)
    if len(recording.episodes) > 1 and recording.episodes[1].time is not None:
        first = recording.episodes[0]
        first.time = max(0.0, -min((parts[0].start for parts in first.signals.values() if parts), default=0))
    return finish(recording, options)
