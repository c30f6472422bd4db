"""EDF, EDF+, BDF and BDF+.

The header is read here. pyedflib refuses files with pauses, files that were cut off or never closed, and a
µ in a unit; neo, which calls it, also cuts 24-bit samples to 16 bits and miscounts the steps of each range.
"""

import math
import re
from contextlib import ExitStack, suppress
from dataclasses import replace
from datetime import datetime
from pathlib import Path

import numpy as np

from stimrig.errors import InputError
from stimrig.exchange.options import ImportOptions
from stimrig.exchange.readers.markers import by_text, code_onsets
from stimrig.exchange.readers.stored import (
    INT24,
    MAX_EVENTS,
    StoredChannel,
    changes,
    check_width,
    cut_off,
    on_own_clock,
    times_of,
)
from stimrig.exchange.recording import Episode, Recording, Values, checked_rate, printable, unique_name
from stimrig.exchange.signal_units import volts_per

_HEAD = 256
#: The header has each of these for every signal in turn, in so many bytes.
_FIELDS = {
    "label": 16,
    "transducer": 80,
    "unit": 8,
    "physical minimum": 8,
    "physical maximum": 8,
    "digital minimum": 8,
    "digital maximum": 8,
    "filter": 80,
    "number of samples": 8,
    "reserved": 32,
}
_ANNOTATIONS = ("EDF Annotations", "BDF Annotations")
#: An onset, perhaps a duration, and texts that each end in byte 20.
_ANNOTATION_LIST = re.compile(rb"([+-]\d{1,12}(?:\.\d*)?)(?:\x15[\d.]*)?\x14([^\0]*)")
_CODE_BITS, _HIGH_BYTE = 0xFFFF, 0xFF00


def _text(data: bytes) -> str:
    """The standard asks for ASCII, but µ is written in either of these."""
    try:
        return printable(data.decode())
    except UnicodeDecodeError:
        return printable(data.decode("latin-1"))


def _number(text: str, what: str, path: Path) -> float:
    with suppress(ValueError):
        if math.isfinite(number := float(text.replace(",", "."))):
            return number
    raise InputError(f'{path} is damaged, or is no EDF or BDF file: its {what} is "{text}"')


def _header(path: Path) -> tuple[bytes, list[dict[str, str]]]:
    """The general part, and each signal's fields."""
    with path.open("rb") as file:
        head = file.read(_HEAD)
        if head.startswith(b"SR_RESEARCH"):
            raise InputError(
                f"{path} is an EyeLink file, not the European Data Format; convert it with edf2asc"
            )
        width = int(_number(_text(head[252:]), "number of signals", path))
        check_width(width, path)
        columns = [[_text(file.read(size)) for _ in range(width)] for size in _FIELDS.values()]
    return head, [dict(zip(_FIELDS, row, strict=True)) for row in zip(*columns, strict=True)]


def _date(head: bytes) -> datetime | None:
    with suppress(ValueError):
        day, month, year, hour, minute, second = (
            int(head[at : at + 2]) for at in (168, 171, 174, 176, 179, 182)
        )
        return datetime(year + (1900 if year >= 85 else 2000), month, day, hour, minute, second)
    return None


def _annotations(lists: list[StoredChannel], records: int) -> tuple[Values, list[tuple[str, float]]]:
    """When each record begins (NaN if it does not say), and each annotation's text and onset."""
    starts, found = np.full(records, np.nan), []
    for channel in lists:
        rows = (
            row for piece in channel.pieces(records * channel.run) for row in piece.reshape(-1, channel.run)
        )
        for record, row in enumerate(rows):
            for order, (onset, texts) in enumerate(_ANNOTATION_LIST.findall(row.tobytes())):
                if order == 0 and channel is lists[0] and texts.startswith(b"\x14"):
                    starts[record] = float(onset)
                found += [(_text(text), float(onset)) for text in texts.split(b"\x14") if text]
            if len(found) > MAX_EVENTS:
                raise InputError(f"{channel.path} has more than the limit of {MAX_EVENTS:,} annotations")
    return starts, found


def _stretches(starts: Values, duration: float, paused: bool, fastest: int) -> list[tuple[int, float]]:
    """The number and the time of the first record, and of each after a pause."""
    stretches = [(0, float(np.nan_to_num(starts[0])))]
    for record, start in enumerate(starts.tolist() if paused else ()):
        first, began = stretches[-1]
        if abs(start - began - (record - first) * duration) > duration / fastest / 2:
            stretches.append((record, start))
    return stretches


def _scaled(channel: StoredChannel, signal: dict[str, str], path: Path) -> StoredChannel | None:
    low, high, least, most = (
        _number(signal[f"{kind} {end}"], f'{kind} {end} of "{signal["label"]}"', path)
        for kind in ("physical", "digital")
        for end in ("minimum", "maximum")
    )
    if least == most or low == high:
        return None
    gain = (high - low) / (most - least)
    return replace(channel, gain=gain, offset=low - least * gain)


def _status_events(
    channel: StoredChannel, count: int, stretches: list[tuple[int, float]], rate: float
) -> dict[str, Values]:
    """The trigger port's codes. Above its 16 bits are flags about the amplifier."""
    words = (
        np.rint(piece * channel.gain + channel.offset).astype(np.int64) for piece in channel.pieces(count)
    )
    indices, codes = changes((word & _CODE_BITS for word in words), channel.path)
    # A parallel port drives 8 lines, and the others stay high.
    codes &= ~(np.bitwise_and.reduce(codes) & _HIGH_BYTE)
    return {
        str(code): times_of(at, stretches, rate) for code, at in code_onsets(indices, codes, count).items()
    }


def read(path: Path, options: ImportOptions, stack: ExitStack) -> Recording:
    head, signals = _header(path)
    name, dtype, size = ("BDF", INT24, 3) if head.startswith(b"\xff") else ("EDF", "<i2", 2)
    recording = Recording(str(path), name, {}, [Episode()], recorded=_date(head))
    episode, notes = recording.episodes[0], recording.notes
    runs = [
        int(_number(signal["number of samples"], "number of samples in a record", path)) for signal in signals
    ]
    if min(runs) < 0 or not any(runs):
        raise InputError(f"{path} is damaged: a signal has {min(runs)} samples in a record")
    position, stride = _HEAD * (len(signals) + 1), size * sum(runs)
    records, spare = divmod(max(0, path.stat().st_size - position), stride)
    stated = int(_number(_text(head[236:244]) or "-1", "number of records", path))
    if records == 0:
        raise InputError(f"{path} is cut off before the end of its first record")
    if records < stated or (spare and stated <= 0):
        notes.append(cut_off(path))
    elif 0 < stated < records:
        notes.append(
            f"{path.name} has room for {records} records; the {stated} that its header gives are read"
        )
        records = stated

    lists, sampled = [], []
    for signal, run in zip(signals, runs, strict=True):
        if run and signal["label"] in _ANNOTATIONS:
            lists.append(StoredChannel(path, position, "u1", stride, run * size))
        elif run:
            sampled.append((signal, StoredChannel(path, position, dtype, stride, run)))
        position += run * size
    if not sampled:
        raise InputError(f"{path} holds only annotations; import the file with the signals")
    duration = _number(_text(head[244:252]), "duration of a record", path)
    rates = [
        checked_rate(duration / channel.run, f'{path}: "{signal["label"]}"') for signal, channel in sampled
    ]
    starts, annotations = _annotations(lists, records)
    stretches = _stretches(starts, duration, head[195:197] == b"+D", max(each.run for _, each in sampled))
    stretches = on_own_clock(stretches, 1 / duration, path.name, notes)
    episode.events = by_text(annotations)

    for (signal, stored), rate in zip(sampled, rates, strict=True):
        own, count = [(record * stored.run, start) for record, start in stretches], records * stored.run
        channel = _scaled(stored, signal, path)
        if signal["label"].lower() == "status" and not volts_per(signal["unit"]):
            # BioSemi's words are the bits themselves, whatever range the header gives them.
            port = stored if signal["unit"] == "Boolean" or channel is None else channel
            episode.events = _status_events(port, count, own, rate) | episode.events
        elif channel is None:
            notes.append(f'"{signal["label"]}" has an empty range, so its scale is not known; it is left out')
        else:
            label = unique_name(signal["label"], recording.units)
            recording.units[label], episode.signals[label] = (
                signal["unit"],
                channel.segments(own, count, rate),
            )
    return recording
