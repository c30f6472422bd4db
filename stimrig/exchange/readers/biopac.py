"""Biopac's .acq files. bioread reads the headers and markers.

The samples are fetched here, because bioread reads them only from the start, and a compressed channel whole.
"""

import io
import itertools
import logging
import re
import tempfile
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack
from functools import cache, partial
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from stimrig.errors import InputError, require
from stimrig.exchange.options import ImportOptions
from stimrig.exchange.readers.inflate import inflate
from stimrig.exchange.readers.marked_blocks import are_sweeps, events_by_text
from stimrig.exchange.recording import (
    MAX_TRIALS,
    Episode,
    Recording,
    Segment,
    Values,
    checked_rate,
    printable,
    read_array,
    unique_name,
)

RawReader = Callable[[int, int], NDArray[Any]]

#: Before version 4.4, only its text tells the marker with which an appended segment begins.
_APPENDED = re.compile(r"(segment|append) \d+\b", re.IGNORECASE)
#: Communication lost and regained, cuts, pastes and selections.
_HOUSEKEEPING = ("cmlb", "cmle", "cut ", "vb  ", "ve  ", "selb", "sele")
_PIECE_BYTES = 2**22
_FREQUENCY_AXIS = 2


class _HeaderFile(io.BufferedReader):
    """Keeps bioread, which trusts a damaged file's counts and lengths, within the file's size."""

    def __init__(self, path: Path) -> None:
        super().__init__(io.FileIO(path))
        self.size = path.stat().st_size
        self.reads_left = min(self.size // 4, 4 * MAX_TRIALS)

    def read(self, size: int | None = -1) -> bytes:
        self.reads_left -= 1
        if self.reads_left < 0 or size is None or not 0 <= size <= self.size:
            raise ValueError("its headers do not fit in it")
        return super().read(size)


class _Interleaved:
    """At each tick of the base rate come the samples of the channels that are due and have any left."""

    def __init__(self, file: BinaryIO, start: int, channels: list[Any], own: int) -> None:
        self.file, self.start, self.channel = file, start, channels[own]
        self.widths: Counter[tuple[int, int, int]] = Counter()
        for number, each in enumerate(channels):
            # A channel before this one has also had its turn at the tick itself.
            lead = each.frequency_divider if number < own else each.frequency_divider - 1
            self.widths[each.frequency_divider, lead, each.point_count] += each.sample_size
        per_tick = sum(each.sample_size / each.frequency_divider for each in channels)
        self.piece = max(1, int(_PIECE_BYTES / per_tick / self.channel.frequency_divider))

    def positions(self, first: int, stop: int) -> NDArray[np.int64]:
        ticks = np.arange(first, stop, dtype=np.int64) * self.channel.frequency_divider
        positions = np.full(len(ticks), self.start, dtype=np.int64)
        for (divider, lead, count), width in self.widths.items():
            positions += width * np.minimum((ticks + lead) // divider, count)
        return positions

    def count_within(self, size: int) -> int:
        """How many of the channel's samples a file of this size holds."""
        low, high = 0, self.channel.point_count
        while low < high:
            middle = (low + high) // 2
            inside = self.positions(middle, middle + 1)[0] + self.channel.sample_size <= size
            low, high = (middle + 1, high) if inside else (low, middle)
        return low

    def read(self, first: int, stop: int) -> NDArray[Any]:
        dtype = self.channel.dtype
        pieces = [np.empty(0, dtype)]
        for low in range(first, stop, self.piece):
            positions = self.positions(low, min(stop, low + self.piece))
            starts = int(positions[-1] - positions[0]) + 1
            data = read_array(self.file, int(positions[0]), "u1", starts + dtype.itemsize - 1)
            pieces.append(np.ndarray(starts, dtype, data, strides=(1,))[positions - positions[0]])
        return np.concatenate(pieces)


def _compressed(file: BinaryIO, header: Any, channel: Any, stack: ExitStack) -> RawReader:
    """The channel is unpacked to a temporary file when it is first read."""

    @cache
    def unpacked() -> BinaryIO:
        target = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        size = inflate(file, header.compressed_data_offset, header.compressed_data_len, target, 2**32)
        if size < channel.data_length:
            raise ValueError("a compressed channel has fewer samples than it states")
        return target

    return lambda first, stop: read_array(
        unpacked(), first * channel.sample_size, channel.dtype, stop - first
    )


def _scaled(raw: RawReader, channel: Any, skipped: int, first: int, stop: int) -> Values:
    values = raw(skipped + first, skipped + stop).astype(np.float64)
    return np.asarray(values * channel.raw_scale_factor + channel.raw_offset)


def _begins_segment(marker: Any) -> bool:
    untyped = marker.type_code in (None, "defl")
    return marker.type_code == "apnd" or (untyped and bool(_APPENDED.match(marker.text)))


def _marker_name(marker: Any) -> str:
    if marker.type_code == "stim":  # each may have a text of its own
        return str(marker.type)
    return str(marker.text.strip() or ("" if marker.type_code in (None, "defl") else marker.type))


def _headers(path: Path) -> Any:
    """bioread's reader, with as many headers as it could read."""
    require("bioread", "import", "Reading Biopac files")
    logging.getLogger("bioread").setLevel(logging.CRITICAL)
    with _HeaderFile(path) as file:
        reader = require("bioread.reader", "import", "Reading Biopac files").Reader.read_headers(file)
    if reader.datafile is None or (reader.is_compressed and not reader.channel_compression_headers):
        raise ValueError("its headers cannot be read")
    if any(each.frequency_divider < 1 or each.point_count < 0 for each in reader.datafile.channels):
        raise ValueError("a channel has a negative length or rate")
    if reader.graph_header.data["nHorizAxisType"] == _FREQUENCY_AXIS:
        raise InputError(f"{path} is a graph against frequency, not against time")
    return reader


def _divide(recording: Recording, edges: list[int], tick: float, markers: list[Any]) -> None:
    """Segments of one length were each started for a trial, and get a clock of their own."""
    whole, lengths = recording.episodes[0], np.diff(edges)
    named = [(_marker_name(marker), marker.sample_index) for marker in markers]
    alike = len(lengths) > 1 and np.abs(lengths[:-1] - lengths[0]).max() <= 1
    if not alike or lengths[-1] > lengths[0] + 1 or (len(lengths) == 2 and lengths[1] < lengths[0] - 1):
        whole.events = events_by_text((name, at * tick) for name, at in named)
        return
    inside: list[list[tuple[str, float]]] = [[] for _ in lengths]
    for name, at in named:
        number = max(0, int(np.searchsorted(edges[:-1], at, side="right")) - 1)
        inside[number].append((name, (at - edges[number]) * tick))
    recording.episodes = [Episode(events=events_by_text(each)) for each in inside]
    for name, parts in whole.signals.items():
        for episode, edge, part in zip(recording.episodes, edges, parts, strict=False):
            episode.signals[name] = [Segment(part.start - edge * tick, part.rate, part.count, part.read)]
    recording.in_sweeps = are_sweeps(recording.episodes)


def read(path: Path, options: ImportOptions, stack: ExitStack) -> Recording:
    reader, file = _headers(path), stack.enter_context(path.open("rb"))
    channels, markers, tick = reader.datafile.channels, reader.event_markers, 1 / reader.samples_per_second
    recording = Recording(str(path), "Biopac", {}, [Episode()])
    recording.recorded = reader.datafile.earliest_marker_created_at
    if markers is None:
        markers = []
        recording.notes.append(
            f"{path.name} was cut off or damaged; it is read as far as it goes, without its markers"
        )
    end = max(each.point_count * each.frequency_divider for each in channels)
    pauses = {each.sample_index for each in markers if _begins_segment(each) and 0 < each.sample_index < end}
    edges = [0, *sorted(pauses), end]
    for number, channel in enumerate(channels):
        name, divider = unique_name(channel.name, recording.units), channel.frequency_divider
        rate = checked_rate(tick * divider, f'{path}: channel "{name}"')
        if reader.is_compressed:
            raw = _compressed(file, reader.channel_compression_headers[number], channel, stack)
            count = channel.point_count
        else:
            layout = _Interleaved(file, reader.data_start_offset, channels, number)
            raw, count = layout.read, layout.count_within(path.stat().st_size)
        firsts = [min(count, -(-edge // divider)) for edge in edges]
        recording.units[name] = printable(channel.units)
        recording.episodes[0].signals[name] = [
            Segment(first / rate, rate, stop - first, partial(_scaled, raw, channel, first))
            for first, stop in itertools.pairwise(firsts)
        ]
    events = [each for each in markers if not _begins_segment(each) and each.type_code not in _HOUSEKEEPING]
    _divide(recording, edges, tick, events)
    return recording
