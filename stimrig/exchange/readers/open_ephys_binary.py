"""Open Ephys's binary format: for each recording a description in JSON, and arrays of samples and events.

neo refuses a renamed folder, recordings whose channels differ and the files of a program that crashed. It
also drops a pulse that has not ended, and times samples and events by different clocks.
"""

import json
import math
import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stimrig.errors import InputError
from stimrig.exchange.readers.markers import by_text, line_onsets
from stimrig.exchange.readers.stored import (
    MAX_EVENTS,
    StoredChannel,
    changes,
    check_width,
    cut_off,
    on_own_clock,
)
from stimrig.exchange.recording import Episode, Recording, Values, checked_rate, printable, unique_name

STRUCTURE = "structure.oebin"
#: The steps, in volts, of the boards' auxiliary and analog inputs, which some versions label mV or uV.
_VOLT_STEPS = (37.4e-6, 50.354e-6, 152.588e-6, 312.5e-6)
_Fields = dict[str, Any]


@dataclass
class _Stream:
    name: str
    folder: Path
    info: _Fields
    count: int
    #: The index and the sample number of the first sample, and of each after a gap.
    runs: list[tuple[int, int]]
    rate: float
    #: The time of sample number zero.
    zero: float = 0.0


def natural_order(path: Path) -> list[str]:
    return [part.zfill(20) if part.isdecimal() else part for part in re.split(r"(\d+)", str(path))]


def unit_of(name: str, step: float, stated: str = "") -> str:
    """Where the file gives none, an electrode's step is in µV, and any other input's in volts."""
    if any(math.isclose(step, known, rel_tol=1e-3) for known in _VOLT_STEPS):
        return "V"
    return printable(stated) or ("V" if re.search(r"ADC|AUX|^AI\d", name) else "uV")


def _array(folder: Path, *names: str) -> StoredChannel | None:
    """The first of these .npy files. The length in its header is not used: a crash leaves it unwritten."""
    path = next(filter(Path.is_file, (folder / f"{name}.npy" for name in names)), None)
    if path is None:
        return None
    with path.open("rb") as file:
        np.lib.format.read_magic(file)
        dtype = np.lib.format.read_array_header_1_0(file)[2]
        if dtype.kind not in "iufSU":
            raise InputError(f"{path} is damaged: it holds neither numbers nor text")
        return StoredChannel(path, file.tell(), dtype.str, dtype.itemsize)


def _whole(array: StoredChannel) -> NDArray[Any]:
    if array.held() > MAX_EVENTS:
        raise InputError(f"{array.path} has more than the limit of {MAX_EVENTS:,} events")
    return array.raw(0, array.held())


def _sample_numbers(folder: Path) -> StoredChannel | None:
    """Before version 0.6 they were called timestamps. Since then, those are seconds."""
    numbers = _array(folder, "sample_numbers", "timestamps")
    return numbers if numbers and np.dtype(numbers.dtype).kind in "iu" else None


def _stream(recording_folder: Path, info: _Fields, notes: list[str]) -> _Stream | None:
    folder, width = recording_folder / "continuous" / info["folder_name"], len(info["channels"])
    data = folder / "continuous.dat"
    if not data.is_file():
        notes.append(f"{data} is missing, so that stream is left out")
        return None
    check_width(width, recording_folder / STRUCTURE)
    count, spare = divmod(data.stat().st_size, 2 * width)
    numbers = _sample_numbers(folder)
    numbered = numbers.held() if numbers else 0
    if spare or count < numbered:
        notes.append(cut_off(data))
    if not count:
        return None
    runs = []
    if numbers and numbered:
        firsts, values = changes(numbers.pieces(min(count, numbered)), numbers.path, step=1)
        runs = list(zip(firsts.tolist(), values.tolist(), strict=True))
    else:
        notes.append(f"{folder} has no sample numbers, so its events cannot be placed and are left out")
    rate = checked_rate(1 / float(info["sample_rate"]), str(data))
    return _Stream(printable(info.get("stream_name") or folder.name), folder, info, count, runs, rate)


def _synchronise(streams: list[_Stream], notes: list[str]) -> None:
    """Put several devices' streams on the main one's clock, by the seconds that the program worked out."""
    clocks = []
    for stream in streams:
        seconds, numbers = (
            _array(stream.folder, "synchronized_timestamps", "timestamps"),
            _sample_numbers(stream.folder),
        )
        if seconds and numbers and seconds != numbers and (count := min(seconds.held(), numbers.held())):
            # The first seconds may come before the streams were synchronised.
            places = (count // 2, count - 1)
            (early, late), (low, high) = (
                [each.scaled(at, 0, 1)[0] for at in places] for each in (seconds, numbers)
            )
            if 0 <= early < late and math.isclose(
                rate := (high - low) / (late - early), stream.rate, rel_tol=0.01
            ):
                clocks.append((checked_rate(1 / rate, str(stream.folder)), float(late - high / rate)))
    if len(clocks) == len(streams):
        for stream, clock in zip(streams, clocks, strict=True):
            stream.rate, stream.zero = clock
    elif len({stream.info.get("source_processor_id") for stream in streams}) > 1:
        notes.append(
            "the streams were not synchronised, so an event is exact only in its own device's signals"
        )


def _clock_of(info: _Fields, streams: list[_Stream]) -> _Stream | None:
    """The stream by whose samples these events are numbered, if it was saved."""
    source = info["folder_name"].split("/")[0]
    matches = [stream for stream in streams if stream.folder.name == source]
    matches += [stream for stream in streams if stream.name == info.get("stream_name")]
    if source == "MessageCenter":  # the main stream, whatever rate they state
        matches += streams
    elif "stream_name" not in info:  # before version 0.6
        matches += [stream for stream in streams if stream.info["sample_rate"] == info.get("sample_rate")]
        matches += streams
    return next(iter(matches), None)


def _events(folder: Path, stream: _Stream) -> dict[str, Values]:
    """The pulses of each TTL line, or the messages."""
    numbers, values = _sample_numbers(folder), _array(folder, "states", "channel_states", "text")
    if not (numbers and values and stream.runs):
        return {}
    count = min(numbers.held(), values.held())
    times, states = stream.zero + _whole(numbers)[:count] / stream.rate, _whole(values)[:count]
    if states.dtype.kind in "SU":
        texts = (
            text.decode(errors="replace") if isinstance(text, bytes) else text for text in states.tolist()
        )
        return by_text(zip(texts, times.tolist(), strict=True))
    (_, first), (index, number) = stream.runs[0], stream.runs[-1]
    start, end = (stream.zero + each / stream.rate for each in (first, number + stream.count - index))
    return line_onsets(times, np.abs(states), states > 0, start, end)


def _episode(structures: list[Path], recording: Recording) -> Episode:
    """One recording, from each of the record nodes that saved it."""
    episode, notes = Episode(), recording.notes
    described = {path.parent: json.loads(path.read_text("utf-8-sig", "replace")) for path in structures}
    sampled = (
        _stream(folder, info, notes)
        for folder, structure in described.items()
        for info in structure["continuous"]
        if "memory_usage" not in info["folder_name"]
    )
    streams = list(filter(None, sampled))
    if len(streams) > 1:
        _synchronise(streams, notes)
    uses = Counter(
        name for each in streams for name in {one["channel_name"] for one in each.info["channels"]}
    )
    for stream in streams:
        times = [(first, stream.zero + number / stream.rate) for first, number in stream.runs or [(0, 0)]]
        stretches, channels = on_own_clock(times, stream.rate, stream.name, notes), stream.info["channels"]
        for column, channel in enumerate(channels):
            label, step = channel["channel_name"], float(channel["bit_volts"])
            name = unique_name(f"{stream.name} {label}" if uses[label] > 1 else label, episode.signals)
            stored = StoredChannel(
                stream.folder / "continuous.dat", 2 * column, "<i2", 2 * len(channels), gain=step
            )
            episode.signals[name] = stored.segments(stretches, stream.count, stream.rate)
            recording.units[name] = unit_of(label, step, channel.get("units", ""))

    for folder, structure in described.items() if streams else ():
        for info in structure.get("events", ()):
            clock = _clock_of(info, streams)
            if clock is None:
                notes.append(f"the events in {info['folder_name']} are left out: their stream was not saved")
                continue
            events = _events(folder / "events" / info["folder_name"], clock)
            for name, found in events.items():
                known = episode.events.setdefault(name, found)
                if not np.array_equal(known, found):
                    episode.events[unique_name(f"{clock.name} {name}", episode.events)] = found
    return episode


def binary_episodes(structures: list[Path], recording: Recording) -> list[Episode]:
    recordings: dict[Path, list[Path]] = {}
    for path in sorted(structures, key=natural_order):
        recordings.setdefault(Path(*path.resolve().parts[-3:]), []).append(path)
    return [_episode(recordings[key], recording) for key in sorted(recordings, key=natural_order)]
