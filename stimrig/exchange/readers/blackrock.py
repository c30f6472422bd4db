"""Blackrock NSx signals and NEV digital events, file specifications 2.1 to 3.0.

The files are read here, block by block, because neo refuses a set whose files disagree about pauses
or that was cut off. The tests compare the two readers on files that both accept.
"""

import itertools
import struct
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import BinaryIO

import numpy as np

from stimrig import units
from stimrig.errors import InputError
from stimrig.exchange.options import ImportOptions
from stimrig.exchange.readers.nev import Nev, read_nev
from stimrig.exchange.recording import (
    MAX_CHANNELS,
    Episode,
    Recording,
    Segment,
    Values,
    checked_rate,
    join_blocks,
    printable,
    read_array,
    unique_name,
)

TINY_GAP = 1e-3  # seconds; anything longer is a pause
_CLOCK = 30_000  # a sample period counts these ticks per second
_HEADER = struct.Struct("<8sBBI16x256xII8HI")
_CHANNEL = struct.Struct("<2xH16s2x4h16s20x")
_OLD_HEADER = struct.Struct("<8s16xII")
_READ_BYTES = 2**23
_MAX_BLOCKS = 200_000


@dataclass(frozen=True)
class _Input:
    name: str
    unit: str
    gain: float = 1.0
    offset: float = 0.0


@dataclass(frozen=True)
class _Block:
    start: float
    position: int
    count: int


def _text(raw: bytes) -> str:
    return printable(raw.partition(b"\0")[0].decode("latin-1"))


class _Nsx:
    """One file: channels at one rate, in blocks of rows that may each carry a timestamp."""

    def __init__(self, path: Path, file: BinaryIO, nev: Nev | None, notes: list[str]) -> None:
        self.name, self.file, self.notes = path.name, file, notes
        self.size = path.stat().st_size
        self.recorded: datetime | None = None
        self.row_prefix = 0
        head = file.read(_HEADER.size)
        if head.startswith(b"NEURALSG"):
            _, period, width = _OLD_HEADER.unpack_from(head)
        elif head.startswith((b"NEURALCD", b"BRSMPGRP")):
            _, major, _, position, period, resolution, *date, width = _HEADER.unpack(head)
        else:
            raise InputError(f"{path} is no Blackrock NSx file")
        if not 0 < width <= MAX_CHANNELS:
            raise InputError(f"{path} is damaged: its header gives {width} channels")
        self.rate = checked_rate(period / _CLOCK, str(path))
        if head.startswith(b"NEURALSG"):
            ids = read_array(file, _OLD_HEADER.size, "<u4", width).tolist()
            self.inputs = [self._old_input(number, nev) for number in ids]
            self.blocks = [_Block(0.0, file.tell(), (self.size - file.tell()) // (2 * width))]
            return
        self.inputs = [self._input(file.read(_CHANNEL.size)) for _ in range(width)]
        with suppress(ValueError):
            self.recorded = datetime(date[0], date[1], date[3], date[4], date[5], date[6], tzinfo=UTC)
        stamp = struct.Struct("<BQI" if major >= 3 else "<BII")
        if resolution == 10**9 and read_array(file, position + 9, "<u4", 1).tolist() == [1]:
            self.row_prefix = stamp.size
            self.blocks = self._stamped_rows(position)
        else:
            self.blocks = self._stamped_blocks(position, stamp, resolution)

    @staticmethod
    def _old_input(number: int, nev: Nev | None) -> _Input:
        name = f"chan{number}" if number <= 128 else f"ainp{number - 128}"
        step = nev.nanovolts_per_step.get(number) if nev else None
        return _Input(name, "uV", step / 1000) if step else _Input(name, "")

    def _input(self, raw: bytes) -> _Input:
        number, label, low, high, least, most, unit = _CHANNEL.unpack(raw)
        if high == low:
            raise InputError(f"{self.name} is damaged: channel {number} has no digital range")
        gain = (most - least) / (high - low)
        return _Input(_text(label) or f"chan{number}", _text(unit), gain, least - low * gain)

    @property
    def row_size(self) -> int:
        return self.row_prefix + 2 * len(self.inputs)

    def _add(self, blocks: list[_Block], block: _Block) -> None:
        if len(blocks) >= _MAX_BLOCKS:
            raise InputError(f"{self.name} is in more than the limit of {_MAX_BLOCKS:,} pieces")
        blocks.append(block)

    def _stamped_blocks(self, position: int, stamp: struct.Struct, resolution: int) -> list[_Block]:
        blocks: list[_Block] = []
        while position + stamp.size <= self.size:
            self.file.seek(position)
            mark, tick, stated = stamp.unpack(self.file.read(stamp.size))
            if mark != 1:
                self.notes.append(f"{self.name} is damaged at byte {position}; the rest is left out")
                break
            position += stamp.size
            room = (self.size - position) // self.row_size
            # A recorder that died never went back to write the count.
            unfinished = stated == 0 and not self._block_follows(tick, stamp, resolution)
            if stated > room or (unfinished and room):
                self.notes.append(f"{self.name} was cut off; it is read as far as it goes")
            count = room if unfinished else min(stated, room)
            self._add(blocks, _Block(tick / resolution, position, count))
            if unfinished or stated > room:
                break
            position += count * self.row_size
        return blocks

    def _block_follows(self, tick: int, stamp: struct.Struct, resolution: int) -> bool:
        raw = self.file.read(stamp.size)
        if len(raw) < stamp.size:
            return False
        mark, later, count = stamp.unpack(raw)
        return bool(mark == 1 and later - tick < 86400 * resolution and count * self.row_size <= self.size)

    def _stamped_rows(self, position: int) -> list[_Block]:
        """With precision time, each row has a timestamp. A block a second keeps the clocks from drifting."""
        row = np.dtype({"names": ["tick"], "formats": ["<u8"], "offsets": [1], "itemsize": self.row_size})
        blocks: list[_Block] = []
        while len(rows := read_array(self.file, position, row, _CLOCK)):
            ticks = rows["tick"].astype(np.int64)
            jumps = np.flatnonzero(np.abs(np.diff(ticks) * 1e-9 * self.rate - 1) > 0.5) + 1
            for first, stop in itertools.pairwise([0, *jumps.tolist(), len(rows)]):
                self._add(
                    blocks, _Block(int(ticks[first]) / 1e9, position + first * self.row_size, stop - first)
                )
            position += len(rows) * self.row_size
        return blocks

    def read(self, column: int, block: _Block, first: int, stop: int) -> Values:
        place = self.row_prefix + 2 * column
        row = np.dtype({"names": ["x"], "formats": ["<i2"], "offsets": [place], "itemsize": self.row_size})
        values = np.empty(stop - first)
        step = _READ_BYTES // self.row_size
        for at in range(first, stop, step):
            rows = read_array(self.file, block.position + at * self.row_size, row, min(step, stop - at))
            values[at - first : at - first + step] = rows["x"]
        return values * self.inputs[column].gain + self.inputs[column].offset

    def clock_runs(self) -> list[list[_Block]]:
        """The blocks, split wherever the clock was reset. Gaps go into the notes."""
        runs: list[list[_Block]] = []
        gaps = []
        for block in (block for block in self.blocks if block.count):
            gap = block.start - runs[-1][-1].start - runs[-1][-1].count / self.rate if runs else 0.0
            if not runs or gap < -max(TINY_GAP, 0.5 / self.rate):
                runs.append([])
            elif abs(gap) > 0.5 / self.rate:
                gaps.append(abs(gap))
            runs[-1].append(block)
        if tiny := [gap for gap in gaps if gap <= TINY_GAP]:
            self.notes.append(
                f"{self.name} has {len(tiny)} tiny timestamp gap(s), of up to {units.show(max(tiny), 's')}; "
                "the last sample is held across each, so times stay right"
            )
        # Synchronising two processors leaves a stub of a few samples on the old clock.
        runs = [run for run in runs if sum(block.count for block in run) > 10] or runs
        if len(runs) > 1:
            self.notes.append(f"{self.name}: the clock was reset {len(runs) - 1} time(s)")
        return runs


def _place_events(nev: Nev, episodes: list[Episode], notes: list[str]) -> None:
    """Events go by their timestamps, so only a disagreement about resets of the clock matters."""
    runs = nev.runs
    if len(runs) != len(episodes) and any(runs):
        disagreement = f"{nev.name} disagrees with the signals about pauses"
        if len(episodes) > 1:
            notes.append(f"{disagreement}, so its events cannot be placed; trigger from a signal")
            return
        runs = [max(runs, key=lambda run: sum(map(len, run.values())))]
        notes.append(f"{disagreement}; only the longest run of its events is used, so check the sweeps")
    for episode, events in zip(episodes, runs, strict=False):
        episode.events = events


def read(path: Path, options: ImportOptions, stack: ExitStack) -> Recording:
    """The set of files that share `path`'s name."""
    siblings = sorted(other for other in path.parent.iterdir() if other.stem == path.stem)
    nev_path = next((other for other in siblings if other.suffix.lower() == ".nev"), None)
    paths = [other for other in siblings if other.suffix.lower()[:-1] == ".ns" and other.suffix[-1].isdigit()]
    if path != nev_path and path not in paths:
        paths = [path]
    if not paths:
        raise InputError(f"{path} holds only events; put its NSx file (such as {path.stem}.ns5) beside it")
    recording = Recording(str(path), "Blackrock", {}, [])
    nev = read_nev(nev_path, recording.notes) if nev_path else None
    for each in reversed(paths):  # the fastest first, so that it keeps the plain channel names
        nsx = _Nsx(each, stack.enter_context(each.open("rb")), nev, recording.notes)
        runs = nsx.clock_runs()
        if recording.episodes and len(runs) != len(recording.episodes):
            recording.notes.append(
                f"{each.name} disagrees with the other signals about pauses, and is left out"
            )
            continue
        recording.episodes = recording.episodes or [Episode() for _ in runs]
        recording.recorded = recording.recorded or nsx.recorded
        for column, channel in enumerate(nsx.inputs):
            again = channel.name in recording.units
            name = unique_name(channel.name + (f" {each.suffix[1:]}" if again else ""), recording.units)
            recording.units[name] = channel.unit
            for episode, run in zip(recording.episodes, runs, strict=True):
                blocks = [Segment(b.start, nsx.rate, b.count, partial(nsx.read, column, b)) for b in run]
                episode.signals[name] = join_blocks(blocks, TINY_GAP)
    if nev:
        _place_events(nev, recording.episodes, recording.notes)
    return recording
