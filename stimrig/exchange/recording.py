"""What every reader makes of its file: signals that are read on demand, and the events among them."""

import bisect
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import DTypeLike, NDArray

from stimrig import units
from stimrig.errors import InputError, StimrigError
from stimrig.files.tables import listing, name_key

Values = NDArray[np.float64]
Progress = Callable[[float], None]

MIN_RATE, MAX_RATE = 0.01, 1e8
MAX_CHANNELS = 1024
MAX_TRIALS = 100_000
_EARLY = 0.001  # seconds by which a pulse may be found outside the trial that it begins
_LISTED = 40  # signals, and kinds of event
_MOST_SCANNED = 5_000_000  # samples


class CancelledError(StimrigError):
    """Raised by a `Progress` function, to stop the work."""


@dataclass(frozen=True)
class Segment:
    """Samples without a pause. `start` is on its episode's clock; `read(first, stop)` keeps the unit."""

    start: float
    rate: float
    count: int
    read: Callable[[int, int], Values]

    @classmethod
    def of(cls, samples: Values, start: float, rate: float) -> "Segment":
        return cls(start, rate, len(samples), lambda first, stop: samples[first:stop])

    @property
    def end(self) -> float:
        return self.start + self.count / self.rate


@dataclass
class Episode:
    """One run of the recorder's clock: a sweep, or a continuous recording with its pauses."""

    signals: dict[str, list[Segment]] = field(default_factory=dict)
    events: dict[str, Values] = field(default_factory=dict)
    #: When its clock read zero, in seconds into the session, if the file says.
    time: float | None = None
    label: str = ""


@dataclass
class RecorderSettings:
    """What was set for each stimulus, in order; NaN where it is not known."""

    source: str = ""
    intensities: Values | None = None
    intensity_name: str = ""
    intensity_unit: str = ""
    durations: Values | None = None
    #: When each row begins and ends, in order, if the rows are trials that may hold any number of stimuli.
    periods: tuple[Values, Values] | None = None

    def for_stimuli(self, times: Values) -> "RecorderSettings":
        """Each stimulus gets the row of the period that it lies in. Failing that, rows pair up in order."""
        if self.periods is None or not len(self.periods[0]):
            return self
        starts, stops = self.periods
        rows = np.searchsorted(starts, times + _EARLY, side="right") - 1
        inside = (rows >= 0) & (times <= stops[rows] + _EARLY)
        if len(times) == len(starts) and not (inside.all() and np.diff(starts).all()):
            return self

        def picked(values: Values | None) -> Values | None:
            return None if values is None else np.where(inside, values[rows], np.nan)

        return replace(self, intensities=picked(self.intensities), durations=picked(self.durations))


@dataclass
class Recording:
    source: str
    format: str
    #: Channel -> its unit as the file spells it, "" if it does not.
    units: dict[str, str]
    episodes: list[Episode]
    #: Each episode is a sweep, with one stimulus.
    in_sweeps: bool = False
    #: The sweeps have a time axis, whose zero may be the stimulus.
    timed: bool = False
    #: The file is a table of text or a spreadsheet.
    from_table: bool = False
    #: The reader has already kept only the channels that the options name.
    channels_chosen: bool = False
    #: The channels whose unit is a guess, as from the end of a name. `--unit` beats those.
    guessed_units: set[str] = field(default_factory=set)
    #: The rate is a guess, as from times without a unit. `--rate` beats it.
    guessed_rate: bool = False
    #: The events or signals that the file itself gives as its stimuli. They beat any choice by name.
    stimulus_marks: list[str] = field(default_factory=list)
    settings: RecorderSettings = field(default_factory=RecorderSettings)
    recorded: datetime | None = None
    #: The events that are the operator's remarks, which give the stimuli only if `--trigger` names them.
    remarks: set[str] = field(default_factory=set)
    notes: list[str] = field(default_factory=list)

    def segments(self, channel: str) -> list[Segment]:
        return [segment for episode in self.episodes for segment in episode.signals.get(channel, ())]

    def event_counts(self) -> dict[str, int]:
        """The event channels that hold anything."""
        counts: dict[str, int] = {}
        for episode in self.episodes:
            for name, times in episode.events.items():
                counts[name] = counts.get(name, 0) + len(times)
        return {name: count for name, count in counts.items() if count}

    def length(self, channel: str) -> tuple[int, float]:
        """A channel's samples and seconds: in all, or in its longest sweep."""
        parts = self.segments(channel)
        if self.in_sweeps:
            return max((part.count, part.end - part.start) for part in parts)
        return sum(part.count for part in parts), sum(part.end - part.start for part in parts)

    def ranges(self) -> dict[str, tuple[float, float]]:
        """Each signal's least and greatest value, if the recording is short enough to read through."""
        if sum(part.count for name in self.units for part in self.segments(name)) > _MOST_SCANNED:
            return {}
        found = {}
        for name in self.units:
            values = np.concatenate([part.read(0, part.count) for part in self.segments(name)])
            if len(values := values[np.isfinite(values)]):
                found[name] = float(values.min()), float(values.max())
        return found

    def contents(self, ranges: dict[str, tuple[float, float]] | None = None) -> str:
        """What the file holds, for a message."""
        lines = [f"{self.format}, " + (f"{len(self.episodes)} sweeps" if self.in_sweeps else "continuous")]
        for name, unit in list(self.units.items())[:_LISTED]:
            parts, (count, length) = self.segments(name), self.length(name)
            pieces = f" in {len(parts)} segments" if len(parts) > 1 and not self.in_sweeps else ""
            rate = units.show(parts[0].rate, "Hz", 6)
            values = ", {:.6g} to {:.6g}".format(*ranges[name]) if ranges and name in ranges else ""
            lines.append(
                f'  signal "{name}": {unit or "no unit"}, {rate}, {units.show(length, "s")}{pieces}, '
                f"{units.counted(count, 'sample')}{values}"
            )
        if len(self.units) > _LISTED:
            lines.append(f"  and {len(self.units) - _LISTED} more signals")
        events = [f'  events "{name[:80]}": {count}' for name, count in self.event_counts().items()]
        lines += events[:_LISTED]
        if len(events) > _LISTED:
            lines.append(f"  and {len(events) - _LISTED} more kinds of event")
        return "\n".join(lines)

    def problem(self, text: str, kind: type[InputError] = InputError) -> InputError:
        """An error that goes on to list what the file holds."""
        return kind("\n".join([f"{self.source}: {text}", f"It holds: {self.contents()}", *self.notes]))


def checked_rate(interval: float, what: str) -> float:
    """The rate for a sample interval. `what` names the file and channel in a refusal."""
    if not (math.isfinite(interval) and 1 / MAX_RATE <= interval <= 1 / MIN_RATE):
        rate = f" (a rate of {1 / interval:.6g} Hz)" if interval > 0 else ""
        raise InputError(
            f"{what} has a sample interval of {interval:.6g} s{rate}; "
            f"the sample rate must lie between {MIN_RATE:g} Hz and {MAX_RATE / 1e6:g} MHz"
        )
    return float(f"{1 / interval:.12g}")


def match_name(name: str, names: Iterable[str]) -> str | None:
    """The one of `names` that the user means, whatever the letter case and spacing."""
    known = list(names)
    found = [name] if name in known else [other for other in known if name_key(other) == name_key(name)]
    if len(found) > 1:
        raise InputError(f'"{name}" could be any of {listing(found)}; write it exactly')
    return found[0] if found else None


def unique_name(name: str, taken: Iterable[str]) -> str:
    """A printable channel name that is not among `taken`."""
    used = set(taken)
    if len(used) >= MAX_CHANNELS:
        raise InputError(f"the file has more than the limit of {MAX_CHANNELS} channels")
    base = printable(name) or f"channel {len(used) + 1}"
    candidates = (f"{base} ({number})" if number > 1 else base for number in range(1, len(used) + 2))
    return next(candidate for candidate in candidates if candidate not in used)


def printable(text: str) -> str:
    return "".join(character if character.isprintable() else " " for character in text).strip()


def read_array(file: BinaryIO, position: int, dtype: DTypeLike, count: int) -> NDArray[Any]:
    """Up to `count` items from a file. Unlike a memory map, this holds nothing once it is let go."""
    size = np.dtype(dtype).itemsize
    file.seek(position)
    data = file.read(count * size)
    return np.frombuffer(data, dtype, len(data) // size)


def _joined(blocks: Sequence[Segment]) -> Segment:
    start, rate = blocks[0].start, blocks[0].rate
    offsets = [round((block.start - start) * rate) for block in blocks]
    offsets.append(offsets[-1] + blocks[-1].count)

    def read(first: int, stop: int) -> Values:
        values = np.empty(stop - first)
        for index in range(bisect.bisect_right(offsets, first) - 1, bisect.bisect_left(offsets, stop)):
            block, offset = blocks[index], offsets[index]
            low, high = max(first, offset), min(stop, offsets[index + 1])
            if high > low:
                part = block.read(min(low - offset, block.count - 1), min(high - offset, block.count))
                values[low - first : high - first] = part[-1]  # held across a tiny gap
                values[low - first : low - first + len(part)] = part
        return values

    return Segment(start, rate, offsets[-1], read)


def join_blocks(blocks: Sequence[Segment], tolerance: float = 0.0) -> list[Segment]:
    """Blocks in time order as segments. A gap of over `tolerance` seconds is a pause; less is bridged."""
    runs: list[list[Segment]] = []
    for block in blocks:
        last = runs[-1][-1] if runs else None
        bridged = max(tolerance, 0.5 / block.rate)
        if last and block.start >= last.start and abs(block.start - last.end) <= bridged:
            runs[-1].append(block)
        else:
            runs.append([block])
    return [run[0] if len(run) == 1 else _joined(run) for run in runs]
