"""Delsys's CSV exports, from EMGworks and from Trigno Discover. Each channel has its own clock."""

import math
import re
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from stimrig.exchange.options import ImportOptions
from stimrig.exchange.readers.text.blocks import LEAD, Block, Row, TextFile, cell, number
from stimrig.exchange.readers.text.signals import add_events, add_signal, evenly, finish, new_recording, timed
from stimrig.exchange.recording import Episode, Recording, Values
from stimrig.files.header import is_unit, split_unit

_X = r"X ?\[s\]"
_TIME = re.compile(rf"{_X}(\.\d+)?|.*Time Series \(s\)", re.IGNORECASE)
_LABEL = re.compile(
    r"Label: (?P<name>.{1,300}?) Sampling frequency: (?P<rate>\S+) Number of points: (?P<count>\d+)"
    r".{0,60}? Unit: ?(?P<unit>.{0,40}?) ?Domain Unit"
)
_RATE = re.compile(r"(-?[\d.,]+) ?Hz")
_PACKET = 0.0135  # seconds; a Trigno sensor sends a whole number of samples in each
#: What the programs export in, by a word of the channel's name, for the files that do not say.
_USUAL_UNITS = {"ACC": "g", "GYRO": "deg/s", "MAG": "uT"}
_EMGWORKS_UNITS = _USUAL_UNITS | dict.fromkeys(("EMG", "EKG", "ANALOG"), "V")
_DISCOVER_UNITS = _USUAL_UNITS | {"EMG": "mV", "EKG": "mV", "ANALOG": "V"}


@dataclass
class _Channel:
    column: int
    name: str
    unit: str
    #: NaN if the header gives none.
    rate: float = math.nan
    #: How many rows are its own; the rest are padding.
    count: int | None = None


def _emgworks_channels(file: TextFile, block: Block, names: Row) -> list[_Channel]:
    labels = list(_LABEL.finditer(file.text, 0, block.start))
    by_name = {label["name"].strip(): label for label in labels}
    columns = [column for column, name in enumerate(names) if not _TIME.fullmatch(name)]
    channels = []
    for place, column in enumerate(columns):
        stem, unit = split_unit(names[column])
        bracketed = names[column].endswith("]") or (names[column].endswith(")") and is_unit(unit))
        channel = _Channel(column, stem, unit) if bracketed else _Channel(column, names[column], "")
        if label := labels[place] if len(labels) == len(columns) else by_name.get(channel.name):
            channel.unit, channel.rate = channel.unit or label["unit"], number(label["rate"])
            channel.count = int(label["count"])
        channels.append(channel)
    return channels


def _exact_rate(text: str) -> float:
    """A rate such as `1259Hz` or `1259.2593 Hz`, with the digits that were rounded off."""
    match = _RATE.fullmatch(text)
    rate = number(match[1]) if match else math.nan
    if not rate > 0:
        return rate
    exact = round(rate * _PACKET) / _PACKET
    return exact if abs(exact - rate) < (1 if rate % 1 == 0 else 0.01) and rate % 10 else rate


def _discover_channels(block: Block, row: int) -> list[_Channel]:
    sensors, names = block.header[row - 2], block.header[row]
    rates = block.header[row + 1] if row + 1 < len(block.header) else []
    channels, sensor = [], ""
    for column, text in enumerate(names):
        sensor = cell(sensors, column) or sensor
        if not _TIME.fullmatch(text):
            name, unit = split_unit(text)
            rate = unit if _RATE.fullmatch(unit) else cell(rates, column)  # version 1.4 has it for a unit
            channels.append(
                _Channel(column, f"{sensor}: {name}", "" if rate == unit else unit, _exact_rate(rate))
            )
    return channels


def _unpadded(samples: Values, count: float) -> Values:
    """Without the zeros that follow the first `count` rows."""
    if 0 < count < len(samples) - 1 and not np.nan_to_num(samples[math.ceil(count) + 1 :]).any():
        return samples[: round(count)]
    return samples


def _add(recording: Recording, channels: list[_Channel], names: Row, values: Values, length: float) -> None:
    episode, usual = recording.episodes[0], _EMGWORKS_UNITS if math.isnan(length) else _DISCOVER_UNITS
    clocks = [column for column, name in enumerate(names) if _TIME.fullmatch(name)]
    for channel in channels:
        what, samples = f'{recording.source}: "{channel.name}"', values[: channel.count, channel.column]
        clock = max((column for column in clocks if column < channel.column), default=None)
        if channel.rate <= 0 or (clock is None and math.isnan(channel.rate)):
            recording.notes.append(f'"{channel.name}" has no fixed rate, and is left out')
            continue
        if clock is None:
            segments = evenly(_unpadded(samples, length * channel.rate), 0.0, 1 / channel.rate, what)
        else:
            segments = timed(samples, values[: channel.count, clock], 1 / channel.rate, what)
        words = re.findall("[A-Z]+", channel.name.rpartition(":")[2].upper())
        guess = next((usual[word] for word in words if word in usual), "")
        name = add_signal(recording, episode, channel.name, channel.unit or guess, segments)
        if guess and not channel.unit:
            recording.guessed_units.add(name)
    if recording.guessed_units:
        recording.notes.append(f"the file gives no units; EMG is taken to be in {usual['EMG']}, as is usual")


def _markers(block: Block, width: int, remarks: dict[int, Row]) -> list[tuple[str, float]]:
    """Discover's list of markers, which stands to the right of the samples."""
    names = block.header[-1][width:]
    if "Time (s)" not in names:
        return []
    time, label = names.index("Time (s)"), names.index("Name") if "Name" in names else -1
    return [(cell(row, label), number(cell(row, time))) for row in remarks.values()]


def read(path: Path, options: ImportOptions, stack: ExitStack) -> Recording:
    file = TextFile(path)
    recording = new_recording(file, "Delsys text")
    recording.episodes = [Episode()]
    if block := next(file.blocks(LEAD + "Application:", LEAD + "sensor mode"), None):
        row = next((at + 1 for at, row in enumerate(block.header[:-1]) if "sensor mode" in row[0].lower()), 0)
        if not row:
            raise block.problem("Trigno Discover's header lacks its rows of sensors and channels")
        names, channels = block.header[row], _discover_channels(block, row)
        length = np.nan_to_num(number(cell(block.setting("Collection Length (seconds)"), 0)))
        numbers = block.numbers(len(names), remarks=len(block.header[-1]) > len(names))
        _add(recording, channels, names, numbers.values, float(length))
        add_events(recording.episodes[0], _markers(block, len(names), numbers.remarks))
    elif block := next(file.blocks(LEAD + _X), None):
        names = block.header[0]
        _add(
            recording,
            _emgworks_channels(file, block, names),
            names,
            block.numbers(len(names)).values,
            math.nan,
        )
    return finish(recording, options)
