"""The one adapter from a recorder's samples on disk to segments that are read on demand.

A format's module says where each channel lies, from neo's reading of the header wherever that is sound. The
samples are not fetched through neo's RawIO classes: those map whole files, whose pages stay resident, and
refuse a file that was cut off.
"""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stimrig.errors import InputError
from stimrig.exchange.recording import MAX_CHANNELS, MAX_TRIALS, Segment, Values

Integers = NDArray[np.int64]

#: Little-endian integers of three bytes, for which numpy has no type.
INT24 = "V3"
MAX_EVENTS = 2_000_000
_SLACK = 0.001  # seconds
_READ_BYTES, _SCAN_SAMPLES = 2**22, 2**19


@dataclass(frozen=True)
class StoredChannel:
    """Samples from byte `position` on, in runs of `run`, which begin `stride` bytes apart."""

    path: Path
    position: int
    dtype: str
    stride: int
    run: int = 1
    gain: float = 1.0
    offset: float = 0.0

    def held(self) -> int:
        """How many samples the file holds, in whole runs."""
        spare = self.path.stat().st_size - self.position - self.run * np.dtype(self.dtype).itemsize
        return max(0, spare // self.stride + 1) * self.run

    def raw(self, first: int, stop: int) -> NDArray[Any]:
        dtype = np.dtype(self.dtype)
        low, high = first // self.run, -(-stop // self.run)
        runs = np.empty((high - low, self.run), dtype)
        at_once = max(1, _READ_BYTES // self.stride)
        with self.path.open("rb") as file:
            for done in range(0, len(runs), at_once):
                part = runs[done : done + at_once]
                file.seek(self.position + (low + done) * self.stride)
                data = file.read((len(part) - 1) * self.stride + self.run * dtype.itemsize)
                part[:] = np.ndarray(part.shape, dtype, data, strides=(self.stride, dtype.itemsize))
        samples = runs.ravel()[first - low * self.run : stop - low * self.run]
        if self.dtype != INT24:
            return samples
        padded = np.zeros((len(samples), 4), np.uint8)
        padded[:, 1:] = samples.view(np.uint8).reshape(-1, 3)
        return np.asarray(padded.view("<i4").ravel() >> 8)

    def scaled(self, skipped: int, first: int, stop: int) -> Values:
        return self.raw(skipped + first, skipped + stop).astype(np.float64) * self.gain + self.offset

    def pieces(self, count: int) -> Iterator[NDArray[Any]]:
        """The first `count` samples as they are stored, some whole runs at a time."""
        size = max(1, _SCAN_SAMPLES // self.run) * self.run
        return (self.raw(first, min(count, first + size)) for first in range(0, count, size))

    def segments(self, stretches: Sequence[tuple[int, float]], count: int, rate: float) -> list[Segment]:
        """The first `count` samples. `stretches` has the index and the time of the first after each pause."""
        edges = [*(min(first, count) for first, _ in stretches), count]
        return [
            Segment(start, rate, stop - first, partial(self.scaled, first))
            for (first, stop), (_, start) in zip(itertools.pairwise(edges), stretches, strict=True)
        ]


def changes(pieces: Iterator[NDArray[Any]], source: Path, step: int = 0) -> tuple[Integers, Integers]:
    """The index and value of the first sample, and of each that is not `step` more than the one before."""
    indices, values, done, found = [np.empty(0, np.int64)], [np.empty(0, np.int64)], 0, 0
    last = None
    for piece in pieces:
        new = np.flatnonzero(piece[1:] != piece[:-1] + step) + 1
        if last is None or int(piece[0]) != last + step:
            new = np.insert(new, 0, 0)
        indices.append(done + new)
        values.append(piece[new].astype(np.int64))
        done, last, found = done + len(piece), int(piece[-1]), found + len(new)
        if step and found > MAX_TRIALS:
            raise InputError(f"{source} is damaged: its sample clock jumps over {MAX_TRIALS:,} times")
        if found > MAX_EVENTS:
            raise InputError(f"{source} has more than the limit of {MAX_EVENTS:,} changes of a digital line")
    return np.concatenate(indices), np.concatenate(values)


def times_of(indices: Integers, stretches: Sequence[tuple[int, float]], rate: float) -> Values:
    """When these samples were taken, in a recording with pauses."""
    firsts, starts = (np.array(column) for column in zip(*stretches, strict=True))
    within = np.maximum(0, np.searchsorted(firsts, indices, side="right") - 1)
    return np.asarray(starts[within] + (indices - firsts[within]) / rate)


def in_order(stretches: Sequence[tuple[int, float]], rate: float) -> list[tuple[int, float]]:
    """The same, with any stretch that would begin before the last has ended (or at NaN) put at that end."""
    placed = list(stretches[:1])
    for first, start in stretches[1:]:
        end = placed[-1][1] + (first - placed[-1][0]) / rate
        placed.append((first, start if start > end else end))
    return placed


def on_own_clock(
    stretches: Sequence[tuple[int, float]], rate: float, what: str, notes: list[str]
) -> list[tuple[int, float]]:
    """`in_order`, for a file whose events are timed by a clock and so do not move with the samples."""
    placed = in_order(stretches, rate)
    if any(moved - own > _SLACK for (_, moved), (_, own) in zip(placed, stretches, strict=True)):
        note = f"the clock of {what} runs backwards, so events after that may be misplaced"
        notes += [] if note in notes else [note]
    return placed


def check_width(channels: int, source: Path) -> None:
    if not 0 < channels <= MAX_CHANNELS:
        raise InputError(f"{source} gives {channels} channels; there must be 1 to {MAX_CHANNELS:,}")


def cut_off(path: Path) -> str:
    """A note."""
    return f"{path.name} is cut off, and is read as far as it goes"
