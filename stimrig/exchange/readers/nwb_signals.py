"""The time series in another program's NWB file, as signals."""

import itertools
from collections.abc import Iterator
from functools import partial
from typing import Any

import h5py
import numpy as np

from stimrig.errors import InputError
from stimrig.exchange.recording import MAX_TRIALS, Segment, Values, checked_rate, printable

#: The first row, start, rate and length of samples without a pause.
Stretch = tuple[int, float, float, int]

_CHUNK = 2**20
_MAX_DEPTH = 4
_LABEL_COLUMNS = ("label", "labels", "muscle", "channel_name", "name", "location")
_FEW_COLUMNS = 16


def text_of(value: Any) -> str:
    return printable(value.decode(errors="replace") if isinstance(value, bytes) else str(value))


def is_numeric(node: Any) -> bool:
    return isinstance(node, h5py.Dataset) and node.ndim > 0 and node.dtype.kind in "biuf"


def members(group: Any, depth: int = 0) -> Iterator[tuple[str, Any]]:
    """The series and tables under a group, by name, however they are wrapped in containers."""
    for title in group if isinstance(group, h5py.Group) else ():
        node = group.get(title)
        if not isinstance(node, h5py.Group):
            continue
        if depth >= _MAX_DEPTH or any(name in node for name in ("data", "timestamps", "id")):
            yield title, node
        else:
            yield from members(node, depth + 1)


def _from_timestamps(times: Any, what: str) -> list[Stretch]:
    if len(times) < 2:
        raise InputError(f"{what} has fewer than two samples")
    usual = float(np.median(np.diff(np.asarray(times[:_CHUNK], dtype=np.float64))))
    checked_rate(usual, what)
    edges = [0]
    for first in range(0, len(times) - 1, _CHUNK):
        steps = np.diff(np.asarray(times[first : first + _CHUNK + 1], dtype=np.float64))
        edges += (first + 1 + np.flatnonzero(~(np.abs(steps - usual) <= 0.4 * usual))).tolist()
        if len(edges) + 1 > min(len(times) / 10, 2 * MAX_TRIALS):
            raise InputError(f"{what} is not evenly sampled")
    stretches = []
    for first, stop in itertools.pairwise([*edges, len(times)]):
        if stop - first > 1:
            start, end = float(times[first]), float(times[stop - 1])
            stretches.append(
                (first, start, checked_rate((end - start) / (stop - first - 1), what), stop - first)
            )
    return stretches


class NwbSignals:
    """A series of one or more channels. One that cannot be read as such raises `InputError`."""

    def __init__(self, title: str, series: Any) -> None:
        self.title, self.series, self.data, what = title, series, series.get("data"), f'"{title}"'
        if not is_numeric(self.data) or self.data.ndim > 2:
            raise InputError(f"{what} is no signal")
        self.unit = text_of(self.data.attrs.get("unit", ""))
        self.offset = float(self.data.attrs.get("offset", 0.0))
        self.turned = self._is_turned()
        count, self.width = (*self.data.shape[:: -1 if self.turned else 1], 1)[:2]
        if "starting_time" in series:
            start = series["starting_time"]
            rate = checked_rate(1 / np.float64(start.attrs["rate"]), what)
            self.stretches = [(0, float(start[()]), rate, count)]
        elif is_numeric(series.get("timestamps")) and series["timestamps"].shape == (count,):
            self.stretches = _from_timestamps(series["timestamps"], what)
        else:
            raise InputError(f"{what} has not one time for each sample")

    def _is_turned(self) -> bool:
        """Time should be the first dimension, but some programs write the channels first."""
        if self.data.ndim == 1 or self.data.shape[0] == self.data.shape[1]:
            return False
        if "timestamps" in self.series:
            return bool(len(self.series["timestamps"]) == self.data.shape[1])
        if "electrodes" in self.series and len(self.series["electrodes"]) in self.data.shape:
            return bool(len(self.series["electrodes"]) == self.data.shape[0])
        return bool(self.data.shape[0] <= _FEW_COLUMNS < self.data.shape[1] / 100)

    def numbered(self) -> list[str]:
        return [f"{self.title} {n + 1}" for n in range(self.width)] if self.width > 1 else [self.title]

    def labels(self) -> list[str]:
        """What the table of electrodes calls the channels, where it tells several apart."""
        region = self.series.get("electrodes")
        if self.width < 2 or not is_numeric(region) or "table" not in region.attrs:
            return []
        table, rows = region.file[region.attrs["table"]], region[()].tolist()
        for name in _LABEL_COLUMNS:
            if name in table and h5py.check_string_dtype(table[name].dtype):
                column = table[name][()]
                labels = [text_of(column[row]) for row in rows if 0 <= row < len(column)]
                if len(set(labels) - {""}) == self.width == len(rows):
                    return labels
        return []

    def _samples(self, column: int, gain: float, row: int, first: int, stop: int) -> Values:
        rows = slice(row + first, row + stop)
        if self.data.ndim == 1:
            raw = self.data[rows]
        elif self.turned:
            raw = self.data[column, rows]
        else:  # HDF5 reads a few whole rows much faster than it picks from them
            raw = self.data[rows][:, column] if self.width <= _FEW_COLUMNS else self.data[rows, column]
        return np.asarray(raw, dtype=np.float64) * gain + self.offset

    def segments(self, column: int) -> list[Segment]:
        gain = float(self.data.attrs.get("conversion", 1.0))
        if "channel_conversion" in self.series:
            gain *= float(self.series["channel_conversion"][column])
        return [
            Segment(start, rate, count, partial(self._samples, column, gain, row))
            for row, start, rate, count in self.stretches
        ]
