"""XDF, as LabRecorder writes it for Lab Streaming Layer.

pyxdf loads every sample and time stamp at once, several gigabytes for an hour at 30 kS/s, and spreads a loss
of under a second over the whole stream. So the file is indexed here, and its samples are read on demand.
"""

import gzip
import tempfile
import zlib
from collections import Counter
from contextlib import ExitStack, suppress
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import BinaryIO, cast

import numpy as np

from stimrig import units
from stimrig.errors import InputError
from stimrig.exchange.options import ImportOptions
from stimrig.exchange.readers.markers import by_text
from stimrig.exchange.readers.stored import on_own_clock
from stimrig.exchange.readers.xdf_chunks import XdfStream, index_streams
from stimrig.exchange.recording import (
    Episode,
    Recording,
    Segment,
    Values,
    checked_rate,
    printable,
    unique_name,
)

#: A stream of numbers at no regular rate with more values than this holds measurements, not markers.
_MOST_CODES = 256
_NOTED_SCATTER, _NOTED_RATE_ERROR = 0.001, 0.01


def _opened(path: Path, stack: ExitStack) -> BinaryIO:
    """A compressed file is unpacked to a temporary one, as far as it goes."""
    file: BinaryIO = stack.enter_context(path.open("rb"))
    if file.read(2) == b"\x1f\x8b":
        file = cast(BinaryIO, stack.enter_context(tempfile.TemporaryFile()))  # noqa: SIM115
        with gzip.open(path) as packed, suppress(EOFError):
            try:
                while data := packed.read1(2**20):
                    file.write(data)
            except (zlib.error, gzip.BadGzipFile) as error:
                raise InputError(f"{path} is damaged: it cannot be unpacked ({error})") from error
    file.seek(0)
    if file.read(4) != b"XDF:":
        raise InputError(f"{path} is no XDF file")
    return file


def _date(file: BinaryIO) -> datetime | None:
    file.seek(0)
    text = file.read(512).partition(b"<datetime>")[2].partition(b"<")[0]
    with suppress(ValueError):
        return datetime.fromisoformat(text.decode())
    return None


def _channels(stream: XdfStream) -> list[tuple[str, str]]:
    """Each one's label and unit."""
    listed = stream.info.findall("desc/channels/channel")
    described = [
        (each.findtext("label") or each.findtext("name") or "", each.findtext("unit", "")) for each in listed
    ]
    described += [("", "")] * (stream.width - len(described))
    return [
        (
            printable(label) or (f"{stream.name} {number}" if stream.width > 1 else stream.name),
            printable(unit),
        )
        for number, (label, unit) in enumerate(described[: stream.width], 1)
    ]


def _add_signals(recording: Recording, file: BinaryIO, stream: XdfStream, uses: Counter[str]) -> None:
    stretches, interval, scatter = stream.clock.stretches()
    rate, notes = checked_rate(interval, f'{recording.source}: "{stream.name}"'), recording.notes
    if abs(rate / stream.rate - 1) > _NOTED_RATE_ERROR:
        stated, found = units.show(stream.rate, "Hz", 6), units.show(rate, "Hz", 6)
        notes.append(
            f'"{stream.name}" states a rate of {stated}, but its time stamps give {found}, which is used'
        )
    if scatter > max(_NOTED_SCATTER, interval):
        notes.append(
            f'the time stamps of "{stream.name}" scatter by {units.show(scatter, "s")} about an even rate, '
            "so markers may be off by as much"
        )
    placed = on_own_clock(stretches, rate, f'"{stream.name}"', notes)
    stops = [*(first for first, _ in placed[1:]), stream.count]
    for column, (label, unit) in enumerate(_channels(stream)):
        name = unique_name(f"{stream.name} {label}" if uses[label] > 1 else label, recording.units)
        recording.units[name] = unit
        recording.episodes[0].signals[name] = [
            Segment(start, rate, stop - first, partial(stream.read, file, column, first))
            for (first, start), stop in zip(placed, stops, strict=True)
        ]


def _markers(stream: XdfStream, notes: list[str]) -> dict[str, Values]:
    texts = [text for _, _, text in stream.markers]
    if stream.dtype and stream.count and (stream.width > 1 or len(set(texts)) > _MOST_CODES):
        notes.append(f'"{stream.name}" has no regular rate, and is left out')
        return {}
    own, positions = np.array([marker[:2] for marker in stream.markers]).reshape(-1, 2).T
    times = stream.clock.corrected(own, positions)[0].tolist()
    named = (text.strip() or stream.name for text in texts)
    return by_text((text, time) for text, time in zip(named, times, strict=True) if np.isfinite(time))


def read(path: Path, options: ImportOptions, stack: ExitStack) -> Recording:
    file = _opened(path, stack)
    recording = Recording(str(path), "XDF", {}, [Episode()], recorded=_date(file))
    streams = index_streams(file, path, recording.notes)
    signals = [stream for stream in streams if stream.is_signal and stream.count > 1]
    uses = Counter(label for stream in signals for label in dict(_channels(stream)))
    for stream in signals:
        _add_signals(recording, file, stream, uses)
    marked = [(stream, _markers(stream, recording.notes)) for stream in streams if not stream.is_signal]
    uses = Counter(text for _, events in marked for text in events)
    events = recording.episodes[0].events
    for stream, found in marked:
        for text, times in found.items():
            name = unique_name(f"{stream.name} {text}", events) if uses[text] > 1 else text
            events[name] = times
            if text == "0" and len(found) > 1:
                recording.remarks.add(name)
                recording.notes.append(
                    f'the marker "{name}" is taken for a trigger port at rest; --trigger may still name it'
                )
    return recording
