"""CED's text exports: Signal's frames, and Spike2's channels one after another."""

import math
import re
from contextlib import ExitStack
from pathlib import Path

from stimrig.errors import InputError
from stimrig.exchange.options import ImportOptions
from stimrig.exchange.readers.text.blocks import Block, Row, TextFile, cell, number
from stimrig.exchange.readers.text.signals import add_events, add_signal, evenly, finish, new_recording, timed
from stimrig.exchange.readers.time_axis import seconds_per_unit
from stimrig.exchange.recording import Episode, Recording, Segment
from stimrig.files.header import split_unit

_FRAME = r'^[^\n]{0,300}[\t,;| ]"?Frame \d+'
_WAVEFORMS = ("waveform", "realwave")


def _signal_frames(file: TextFile, options: ImportOptions) -> Recording:
    recording = new_recording(file, "CED Signal text")
    recording.in_sweeps, factor = True, None
    for block in file.blocks(_FRAME):
        if len(block.header) < 2 or block.body == block.end:
            continue
        names, stated = block.header[1], block.header[2] if len(block.header) > 2 else []
        values = block.numbers(len(names)).values
        if factor is None:
            stem, unit = split_unit(names[0])
            unit = options.time.partition(":")[2] or unit or cell(stated, 0)
            try:
                factor = seconds_per_unit(values[:, 0], unit, stem, options, recording.notes)
            except InputError as error:
                raise block.problem(str(error)) from None
        frame = re.findall(r"Frame (\d+)", " ".join(block.header[0]), re.IGNORECASE)
        episode = Episode(label="".join(frame[-1:]))
        for column in range(1, len(names)):
            name, unit = split_unit(names[column])
            what = f'{file.source}: "{name}" in frame {episode.label}'
            segments = timed(values[:, column], values[:, 0] * factor, math.nan, what)
            add_signal(recording, episode, name, cell(stated, column) or unit, segments)
        recording.episodes.append(episode)
    return recording


def _all_rows(block: Block) -> list[Row]:
    """With the empty ones, since a channel's settings are known by their places."""
    return [block.file.split(line) for _, line in block.file.lines(block.start, block.end)]


def _spike2_events(episode: Episode, kind: str, title: str, rows: list[Row]) -> None:
    """A time in each row. A level's edges alternate, from the state that is named before them."""
    times = [time for row in rows if not math.isnan(time := number(cell(row, 0)))]
    if kind in ("level", "evt+-"):
        begins_high = any(cell(row, 0).lower() == "high" for row in rows)
        times = times[1::2] if begins_high else times[::2]
    add_events(episode, ((title, time) for time in times))


def _spike2_channels(file: TextFile) -> Recording:
    recording, episode = new_recording(file, "Spike2 text"), Episode()
    recording.episodes = [episode]
    summary: dict[str, Row] = {}
    segments: list[Segment] = []
    title, rate = "", math.nan
    for block in file.blocks(r'^"?(SUMMARY|CHANNEL|START|GAP)"?(?=[\t,;| ]+"?[-\d]|[\t,;| ]*$)'):
        word, first = block.header[0][0].upper(), block.header[0]
        if word == "SUMMARY":
            summary = {row[0]: row for row in _all_rows(block) if row}
        elif word == "CHANNEL":
            rows = [*_all_rows(block), [], [], []]
            kind, title = cell(rows[1], 0).lower(), cell(rows[3], 0) or f"channel {cell(first, 1)}"
            listed, segments = summary.get(cell(first, 1), []), []
            rate = number(cell(listed, 5))
            if kind in _WAVEFORMS:
                unit = cell(listed, 3) or cell(next(filter(None, rows[4:]), []), 0)
                title = add_signal(recording, episode, title, unit, segments)
                recording.units[title] = unit
            else:
                _spike2_events(episode, kind, title, rows[4:])
        elif word == "START" and block.body < block.end:
            # The summary's rate has more digits than this interval.
            interval = number(cell(first, 2))
            interval = 1 / rate if rate > 0 and abs(1 / rate - interval) <= 1e-5 else interval
            samples = block.numbers(1).values[:, 0]
            segments += evenly(samples, number(cell(first, 1)), interval, f'{file.source}: "{title}"')
    return recording


def read(path: Path, options: ImportOptions, stack: ExitStack) -> Recording:
    file = TextFile(path)
    in_channels = re.search(r'^"?CHANNEL"?[\t,;| ]+"?\d', file.text[:100_000], re.MULTILINE)
    return finish(_spike2_channels(file) if in_channels else _signal_frames(file, options), options)
