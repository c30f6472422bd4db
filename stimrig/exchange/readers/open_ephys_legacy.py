"""Open Ephys's older format: a .continuous file for each channel, in records of 1,024 samples.

neo reads the headers and gives the layouts. Its RawIO class fills a pause with zeros, mixes rising with
falling edges, reads no messages, and refuses channels that are named by a bare number.
"""

import re
from collections import Counter
from pathlib import Path

import numpy as np

from stimrig.errors import InputError, require
from stimrig.exchange.readers.markers import by_text, line_onsets
from stimrig.exchange.readers.open_ephys_binary import natural_order, unit_of
from stimrig.exchange.readers.stored import MAX_EVENTS, StoredChannel, changes, cut_off, on_own_clock
from stimrig.exchange.recording import (
    Episode,
    Recording,
    Segment,
    Values,
    checked_rate,
    read_array,
    unique_name,
)
from stimrig.files.text import read_text

_HEADER, _SAMPLES = 1024, 1024
#: A record has a sample number, a count and a recording's number, the samples, and a fixed mark.
_SAMPLES_AT, _MARK = 12, bytes([*range(9), 255])
_RECORD = _SAMPLES_AT + 2 * _SAMPLES + len(_MARK)
_TTL = 3
_MESSAGE = re.compile(r"^(\d{1,18}),? (.*)", re.MULTILINE)
_MAX_MESSAGES = 50_000_000


def _experiment(path: Path, channel: str) -> int:
    """100_CH1_2 is of the second experiment. 100_2 and 100_Board_2 are of the first, for a channel "2"."""
    *others, last = path.stem.split("_")
    numbered = last.isdecimal() and len(others) > 1 and (last != channel or others[-1] == channel)
    return int(last) if numbered else 1


def _segments(path: Path, rate: float, step: float, notes: list[str]) -> list[Segment]:
    records, spare = divmod(max(0, path.stat().st_size - _HEADER), _RECORD)
    marks = StoredChannel(path, _HEADER + _RECORD - len(_MARK), f"S{len(_MARK)}", _RECORD).raw(0, records)
    if len(wrong := np.flatnonzero(marks != _MARK)):
        records = int(wrong[0])
        notes.append(f"{path.name} is damaged after {records * _SAMPLES / rate:.1f} s, and is read that far")
    elif spare:
        notes.append(cut_off(path))
    firsts, numbers = changes(StoredChannel(path, _HEADER, "<i8", _RECORD).pieces(records), path, _SAMPLES)
    stamped = list(zip((firsts * _SAMPLES).tolist(), (numbers / rate).tolist(), strict=True))
    stretches = on_own_clock(stamped, rate, path.parent.name, notes)
    stored = StoredChannel(path, _HEADER + _SAMPLES_AT, ">i2", _RECORD, _SAMPLES, step)
    return stored.segments(stretches, records * _SAMPLES, rate)


def _lines(path: Path, segments: list[Segment]) -> dict[str, Values]:
    layout = require("neo.rawio.openephysrawio", "import", "Reading Open Ephys files").events_dtype
    with path.open("rb") as file:
        edges = read_array(file, _HEADER, layout, MAX_EVENTS + 1)
    if len(edges) > MAX_EVENTS:
        raise InputError(f"{path} has more than the limit of {MAX_EVENTS:,} events")
    edges = edges[edges["event_type"] == _TTL]
    times, lines = edges["timestamp"] / segments[0].rate, edges["chan_id"].astype(np.int64) + 1
    return line_onsets(times, lines, edges["event_id"] == 1, segments[0].start, segments[-1].end)


def _add_events(episode: Episode, number: int, files: dict[Path, list[Segment]]) -> None:
    """An event file is named for its stream, as that stream's channels are, or is for all channels."""
    for path in sorted(
        path for folder in {each.parent for each in files} for path in folder.glob("*.events")
    ):
        stem, _, last = path.stem.rpartition("_")
        stem, own = (stem, int(last)) if last.isdecimal() else (path.stem, 1)
        if own != number:
            continue
        segments = [
            *(parts for file, parts in files.items() if file.stem.startswith(f"{stem}_")),
            *files.values(),
        ][0]
        if stem == "messages":
            lines = _MESSAGE.findall(read_text(path, _MAX_MESSAGES)) if path.stat().st_size else []
            found = by_text((text, int(sample) / segments[0].rate) for sample, text in lines)
        else:
            found = _lines(path, segments)
        for name, times in found.items():
            if not np.array_equal(episode.events.setdefault(name, times), times):
                episode.events[unique_name(f"{stem} {name}", episode.events)] = times


def legacy_episodes(paths: list[Path], recording: Recording) -> list[Episode]:
    """One for each experiment."""
    neo = require("neo.rawio.openephysrawio", "import", "Reading Open Ephys files")
    headers = {path: neo.read_file_header(path) for path in sorted(paths, key=natural_order)}
    experiments: dict[int, dict[Path, str]] = {}
    for path, header in headers.items():
        if not {"channel", "sampleRate", "bitVolts"} <= set(header):
            raise InputError(f"{path} is damaged, or is no Open Ephys file: its header describes no channel")
        label = header["channel"].strip("'")
        experiments.setdefault(_experiment(path, label), {})[path] = label
    episodes = []
    for number, labels in sorted(experiments.items()):
        episode, files, uses = Episode(), {}, Counter(labels.values())
        for path in sorted(labels, key=lambda each: not labels[each].startswith("CH")):
            label, step = labels[path], headers[path]["bitVolts"]
            rate = checked_rate(1 / headers[path]["sampleRate"], str(path))
            if segments := _segments(path, rate, step, recording.notes):
                stem = path.stem.removesuffix(f"_{number}") if number > 1 else path.stem
                name = unique_name(stem if uses[label] > 1 else label, episode.signals)
                episode.signals[name] = files[path] = segments
                recording.units[name] = unit_of(label, step)
        _add_events(episode, number, files)
        episodes.append(episode)
    return episodes
