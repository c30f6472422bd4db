"""LabVIEW's measurement files (.lvm): segments, each under a header or all under the first.

lvm_read, the usual reader, drops what is not UTF-8, such as the µ of µV, and by default unpickles a file that
lies beside the recording.
"""

import math
import re
from contextlib import ExitStack, suppress
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from stimrig.exchange.options import ImportOptions
from stimrig.exchange.readers import sweep_table
from stimrig.exchange.readers.text.blocks import LEAD, Block, Numbers, Row, TextFile, cell, number
from stimrig.exchange.readers.text.signals import (
    add_events,
    add_signal,
    evenly,
    finish,
    new_recording,
    runs,
    timed,
)
from stimrig.exchange.recording import Episode, Recording, Segment, join_blocks

#: `Notes` and the like may stand before `Channels`.
_SEGMENT = r'^(?:"?(?:Notes|Test_\w+|UUT_\S+)\b[^\n]*\n){0,12}"?Channels"?[\t,;| ]+"?\d'
_CHANNEL_HEADING = LEAD + "X_Value"


def _began(block: Block) -> datetime | None:
    """When a segment's first channel began. LabVIEW writes 1904 where it does not know."""
    clock = re.fullmatch(r"(\d+):(\d+):([\d.,]+)", cell(block.setting("Time"), 0))
    with suppress(ValueError, OverflowError):
        day = datetime.strptime(cell(block.setting("Date"), 0), "%Y/%m/%d")
        if clock and day.year > 1904:
            return day + timedelta(hours=int(clock[1]), minutes=int(clock[2]), seconds=number(clock[3]))
    return None


def _read_segments(recording: Recording, block: Block) -> list[Episode]:
    """The segments under one header."""
    names = next((row for row in reversed(block.header) if row[0] == "X_Value"), [])
    names = names[:-1] if names[-1:] == ["Comment"] else names
    numbers = block.numbers(len(names), remarks=True)
    remarks, episodes = np.array(list(numbers.remarks), np.intp), []
    for run in runs(numbers.values[:, 0], recording.source):
        rows = remarks[slice(*np.searchsorted(remarks, [run.start, run.stop]))].tolist()
        own = Numbers(numbers.values[run], {row - run.start: numbers.remarks[row] for row in rows})
        episodes.append(_episode(recording, block, names, own))
    return episodes


def _episode(recording: Recording, block: Block, names: Row, numbers: Numbers) -> Episode:
    episode = Episode()
    clock, clock_interval, times = 0, math.nan, np.empty(0)
    for column, name in enumerate(names):
        if name == "X_Value":
            clock = column
            continue
        # The settings' names take the place of the first X column.
        dimension, unit, first, step = (
            cell(block.setting(key), column - 1) for key in ("X_Dimension", "Y_Unit_Label", "X0", "Delta_X")
        )
        if dimension.lower() not in ("", "time"):
            recording.notes.append(f'"{name}" runs over {dimension[:20]}, not time, and is left out')
            continue
        what, start, interval = f'{recording.source}: "{name}"', number(first or "0"), number(step)
        samples, own = numbers.values[:, column], numbers.values[:, clock]
        clock_interval = interval if column == clock + 1 else clock_interval
        if np.isnan(own).all():
            own = start + np.arange(len(samples)) * interval
            segments = evenly(samples, start, interval, what)
        elif column == clock + 1 or interval in (clock_interval, 1) or math.isnan(interval):
            segments = timed(samples, own, interval, what)
        else:  # the one X column is the first channel's, and this one's rows are filled from the top
            segments = evenly(samples[~np.isnan(samples)], float(own[0]), interval, what)
        times = times if len(times) else own
        add_signal(recording, episode, name, unit, segments)
    remarks = numbers.remarks.items() if len(times) else ()
    add_events(episode, ((" ".join(filter(None, cells)), times[row]) for row, cells in remarks))
    return episode


def _first(episode: Episode) -> Segment | None:
    return next((parts[0] for parts in episode.signals.values() if parts), None)


def _continues(last: Episode, episode: Episode, elapsed: float) -> bool:
    """Add a segment to the last episode, if it follows on by its own times or by the computer's clock."""
    name = next((name for name, parts in episode.signals.items() if parts), "")
    if last.signals.keys() != episode.signals.keys() or not last.signals[name]:
        return False
    tail, head = last.signals[name][-1], episode.signals[name][0]
    if head.rate != tail.rate:
        return False
    shift = tail.end - head.start
    follows = abs(last.signals[name][0].start + elapsed - tail.end) < 0.5 / head.rate
    if abs(shift) > 0.5 / head.rate and not follows:
        return False
    for name, parts in episode.signals.items():
        last.signals[name] += (
            Segment(part.start + shift, part.rate, part.count, part.read) for part in parts
        )
    add_events(last, ((name, time + shift) for name, times in episode.events.items() for time in times))
    return True


def read(path: Path, options: ImportOptions, stack: ExitStack) -> Recording:
    file = TextFile(path)
    recording = new_recording(file, "LabVIEW measurement")
    episodes, last_began = recording.episodes, None
    blocks = [block for block in file.blocks(_SEGMENT, _CHANNEL_HEADING) if block.body < block.end]
    if not blocks and "LabVIEW Measurement" not in file.text[:1000]:  # written with "No headers"
        return sweep_table.read(path, options, stack)
    segments = [(each, _began(block)) for block in blocks for each in _read_segments(recording, block)]
    for episode, began in segments:
        if (first := _first(episode)) is None:
            continue
        elapsed = (began - last_began).total_seconds() if began and last_began else math.nan
        if episodes and _continues(episodes[-1], episode, elapsed):
            continue
        if not episodes:
            recording.recorded = began
        elif began and recording.recorded and began > (last_began or began):
            origin = _first(episodes[0]) or first
            episode.time = (began - recording.recorded).total_seconds() + max(origin.start, 0.0) - first.start
        episodes.append(episode)
        last_began = began
    for episode in episodes:
        episode.signals = {name: join_blocks(parts) for name, parts in episode.signals.items()}
    return finish(recording, options)
