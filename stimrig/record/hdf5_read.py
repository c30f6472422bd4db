"""An HDF5 session file back into events."""

import itertools
import json
import math
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py

from stimrig.errors import InputError
from stimrig.record import layout
from stimrig.record.codec import from_fields, opening
from stimrig.record.events import Event, Samples, Started
from stimrig.trace import Trace
from stimrig.trial import Conditions, Trial

_BATCH = 256
#: What a file may hold, counting 8 bytes a value: so many times its size, and so many bytes more.
_EXPANSION, _SLACK = 16, 2**25


@contextmanager
def _readable(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (
        OSError,
        LookupError,
        ValueError,
        TypeError,
        RuntimeError,
        AttributeError,
        OverflowError,
    ) as error:
        raise InputError(f"{path} is damaged, or is no stimrig session ({error})") from error


class _ReadBudget:
    """HDF5 lets a small file declare any shape, so all that is read is counted against the file's size."""

    def __init__(self, file_size: int) -> None:
        self._file_size, self._left = file_size, _EXPANSION * file_size + _SLACK

    def count(self, data: Any, values: int | None = None) -> Any:
        """The dataset `data`, if there is room for it, or for so many of its values."""
        declared = math.prod(max(length, 1) for length in data.shape)
        values = max(declared if values is None else values, math.prod(data.chunks or ()))
        self._left -= values * max(data.dtype.itemsize, 8)
        if self._left < 0:
            raise ValueError(
                f"{data.name} declares the shape {data.shape}, which {self._file_size} bytes cannot hold"
            )
        return data

    def read(self, data: Any) -> Any:
        return self.count(data)[()]


def _traces(group: Any, budget: _ReadBudget) -> Iterator[Trace | None]:
    lengths, rates, starts = (budget.read(group[name]).tolist() for name in ("length", "rate_hz", "start_s"))
    unit, samples = group.attrs["unit"], group["samples"]
    if samples.ndim != 2 or not all(0 <= length <= samples.shape[1] for length in lengths):
        raise ValueError(f"the lengths in {group.name} do not fit its samples")
    budget.count(samples, sum(lengths))
    for (_, length), run in itertools.groupby(range(len(lengths)), lambda row: (row // _BATCH, lengths[row])):
        rows = list(run)
        for row, values in zip(rows, samples[rows[0] : rows[-1] + 1, :length], strict=True):
            yield None if math.isnan(rates[row]) else Trace(values, rates[row], starts[row], unit)


class SessionFile:
    """An open session file of any released format version."""

    def __init__(self, path: Path) -> None:
        self._path = path
        if not path.is_file():
            raise InputError(f"{path}: no such file")
        foreign = InputError(f"{path} is no stimrig session; `stimrig import` reads other programs' files")
        with _readable(path):
            if not h5py.is_hdf5(path):
                raise foreign
            self._file = h5py.File(path, "r", locking=False)
        try:
            with _readable(path):
                if self._file.attrs.get("format") != layout.FORMAT:
                    raise foreign
                version = self._file.attrs["format_version"]
                if version > layout.FORMAT_VERSION:
                    raise InputError(f"{path} has format version {version}; upgrade stimrig to open it")
                #: The identity of the last journal that was taken into this file.
                self.journal: str = self._file.attrs["journal"]
                self._size = self._file.id.get_filesize()
                mark = self._file.get(layout.AWAITS)
                words = ["", "0", "0"] if mark is None else self._budget().read(mark).decode().split()
                #: The journal that an unfinished file awaits: its identity, least size and resumptions.
                self.awaits, self.synced, self.resumptions = words[0], int(words[1]), int(words[2])
                self.empty = not (self._file["events/json"].size or self._file["trials/trial"].size)
                #: Before files were marked, only a run's header with nothing after it showed this.
                self.unfinished = bool(
                    self.awaits or (self.empty and not self.journal and self.header().protocol)
                )
        except InputError:
            self.close()
            raise

    def close(self) -> None:
        self._file.close()

    def _budget(self) -> _ReadBudget:
        return _ReadBudget(self._size)

    def header(self) -> Started:
        file, read = self._file, self._budget().read
        with _readable(self._path):
            parts = {part: json.loads(read(file[part])) for part in layout.HEADER_PARTS}
            header = from_fields(json.loads(read(file["header"])) | parts)
            if not isinstance(header, Started):
                raise TypeError("it has no header")
            return header

    def events(self) -> Iterator[Event]:
        """Every event in order, but for the continuous recording."""
        file, budget = self._file, self._budget()
        with _readable(self._path):
            yield (header := self.header())
            places, texts = (budget.read(file["events"][name]) for name in ("after_trials", "json"))
            others = deque(zip(places, texts, strict=True))
            for row, trial in enumerate(self._trials(header.channels, budget)):
                while others and others[0][0] <= row:
                    yield from_fields(json.loads(others.popleft()[1]))
                yield trial
            for _, text in others:
                yield from_fields(json.loads(text))

    def skim(self, *kinds: type) -> Iterator[Event]:
        """The events of these kinds, which are neither the header nor trials. No sweep is read."""
        openings = tuple(map(opening, kinds))
        with _readable(self._path):
            for text in self._budget().read(self._file["events/json"]):
                if text.startswith(openings):
                    yield from_fields(json.loads(text))

    def _trials(self, channels: tuple[str, ...], budget: _ReadBudget) -> Iterator[Trial]:
        columns = {
            name: (data.asstr() if budget.count(data).dtype.kind == "O" else data)[()].tolist()
            for name, data in self._file["trials"].items()
        }
        signals = {
            kind: {group.attrs["name"]: _traces(group, budget) for group in self._file[kind].values()}
            for kind in layout.SIGNAL_GROUPS
        }
        for values in zip(*columns.values(), strict=True):
            row = dict(zip(columns, values, strict=True))
            fields = {name: row[column] for name, column in (layout.INTEGERS | layout.TEXTS).items()}
            fields |= {name: row[c] for name, c in layout.NUMBERS.items() if not math.isnan(row[c])}
            if row["coil"]:
                place = {name: row[column] for name, column in layout.CONDITIONS.items()}
                fields["conditions"] = Conditions(row["coil"], reversed=bool(row["reversed"]), **place)
            for name, (column, shape) in layout.BY_CHANNEL.items():
                fields[name] = {
                    channel: tuple(value) if shape else value
                    for channel, value in zip(channels, row[column], strict=True)
                    if not math.isnan(value[0] if shape else value)
                }
            for kind, streams in signals.items():
                fields[kind] = {name: trace for name, stream in streams.items() if (trace := next(stream))}
            yield Trial(**fields, labels=json.loads(row["labels"]))

    def continuous(self) -> Iterator[Samples]:
        """The continuous recording, piece by piece."""
        if "continuous" not in self._file:
            return
        with _readable(self._path):
            group, budget = self._file["continuous"], self._budget()
            for data in group.values():
                budget.count(data)
            signals, rate = tuple(group["signals"].asstr()[()]), float(group.attrs["rate_hz"])
            starts = [*group["piece_start"][()], len(group["samples"])]
            pieces = zip(itertools.pairwise(starts), group["piece_time_s"], group["piece_lost"], strict=True)
            for (start, end), time, lost in pieces:
                yield Samples(float(time), signals, rate, group["samples"][start:end].T, int(lost))
