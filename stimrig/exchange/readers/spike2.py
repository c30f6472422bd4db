"""CED Spike2 `.smr` files, by neo's description of the format.

neo's own reader needs every channel to pause together, so each channel's blocks are followed here.
"""

from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from stimrig.errors import InputError, require
from stimrig.exchange.options import ImportOptions
from stimrig.exchange.recording import (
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

_WAVEFORMS = {1: "<i2", 9: "<f4"}
_LEVEL = 4  # an event channel that marks both edges
_EVENT_BYTES = {2: 4, 3: 4, _LEVEL: 4, 5: 8, 8: 8}
_SCALING = [("scale", "f4"), ("offset", "f4"), ("unit", "S6"), ("divide", "i2")]
_STEPS_PER_SCALE = 6553.6


class _Smr:
    def __init__(self, path: Path, file: BinaryIO) -> None:
        self.neo = require("neo.rawio.spike2rawio", "import", "Reading Spike2 files")
        self.file, self.size = file, path.stat().st_size
        self.info = self.fields(0, self.neo.headerDescription)
        if self.info["system_id"] < 6:
            self.info["dtime_base"] = 1e-6
        self.tick: float = self.info["us_per_time"] * self.info["dtime_base"]
        self.cut_off = False

    def fields(self, position: int, description: Any) -> dict[str, Any]:
        self.file.seek(position)
        found = self.neo.read_as_dict(self.file, description)
        return {key: value.item() if isinstance(value, np.generic) else value for key, value in found.items()}

    def channels(self) -> Iterator[dict[str, Any]]:
        for number in range(self.info["channels"]):
            place, common = 512 + 140 * number, self.neo.channelHeaderDesciption1
            channel = self.fields(place, common)
            if channel["kind"] in _WAVEFORMS:
                channel |= self.fields(self.file.tell(), _SCALING)
            elif channel["kind"] == _LEVEL:
                channel |= self.fields(self.file.tell(), [("starts_low", "u1")])
            yield channel

    def blocks(self, channel: dict[str, Any], item_size: int) -> Iterator[tuple[float, int, int]]:
        """Each block's time, the position of its items, and their number."""
        header = np.dtype(self.neo.blockHeaderDesciption)
        unit = 512 if self.info["system_id"] == 9 else 1
        link, seen = channel["firstblock"], set()
        while link > 0 and link not in seen:
            seen.add(link)
            position = link * unit + header.itemsize
            if position > self.size:
                self.cut_off = True
                return
            block = read_array(self.file, link * unit, header, 1)[0]
            count = min(int(block["items"]) % 2**16, (self.size - position) // item_size)
            self.cut_off |= count < int(block["items"])
            if count:
                yield int(block["start_time"]) * self.tick, position, count
            link = int(block["succ_block"])

    def segments(self, channel: dict[str, Any], what: str) -> list[Segment]:
        dtype = np.dtype(_WAVEFORMS[channel["kind"]])
        gain, offset = (
            (channel["scale"] / _STEPS_PER_SCALE, channel["offset"]) if dtype.kind == "i" else (1, 0)
        )

        def read(position: int, first: int, stop: int) -> Values:
            raw = read_array(self.file, position + first * dtype.itemsize, dtype, stop - first)
            return np.asarray(raw.astype(np.float64) * gain + offset)

        blocks = list(self.blocks(channel, dtype.itemsize))
        rate = checked_rate(self.neo.get_sample_interval(self.info, channel), what) if blocks else 0.0
        return join_blocks([Segment(time, rate, count, partial(read, at)) for time, at, count in blocks])

    def events(self, channel: dict[str, Any]) -> Values:
        size = _EVENT_BYTES[channel["kind"]] + (channel["n_extra"] if channel["kind"] == 8 else 0)
        item = np.dtype({"names": ["tick"], "formats": ["<i4"], "itemsize": size})
        ticks = [
            read_array(self.file, at, item, count)["tick"] for _, at, count in self.blocks(channel, size)
        ]
        times: Values = np.concatenate([np.empty(0), *ticks]) * self.tick
        return times[0 if channel["starts_low"] else 1 :: 2] if channel["kind"] == _LEVEL else times


def read(path: Path, options: ImportOptions, stack: ExitStack) -> Recording:
    smr = _Smr(path, stack.enter_context(path.open("rb")))
    if not 1 <= smr.info["system_id"] <= 9:
        raise InputError(f"{path} is no Spike2 .smr file")
    episode = Episode()
    recording = Recording(str(path), "Spike2", {}, [episode])
    for channel in smr.channels():
        name = unique_name(channel["title"], [*episode.signals, *episode.events])
        if channel["kind"] in _EVENT_BYTES:
            episode.events[name] = smr.events(channel)
        elif channel["kind"] in _WAVEFORMS:
            episode.signals[name] = smr.segments(channel, f'{path}: channel "{name}"')
            recording.units[name] = printable(channel["unit"])
    if smr.cut_off:
        recording.notes.append(f"{path.name} was cut off; it is read as far as it goes")
    return recording
