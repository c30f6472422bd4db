"""The chunks of an XDF file, indexed in one pass so that samples can be read later."""

import bisect
import struct
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, BinaryIO
from xml.etree import ElementTree

import numpy as np
from numpy.typing import NDArray

from stimrig.errors import InputError
from stimrig.exchange.readers.stored import MAX_EVENTS, Integers, cut_off
from stimrig.exchange.readers.xdf_clock import StreamClock
from stimrig.exchange.recording import Values, checked_rate, printable

_HEADER, _SAMPLES, _OFFSET, _FOOTER = 2, 3, 4, 6
_BOUNDARY = bytes.fromhex("43a546dccbf5410fb30ed5467383cbe4")
_TYPES = {"int8": "i1", "int16": "<i2", "int32": "<i4", "int64": "<i8", "float32": "<f4", "double64": "<f8"}
_STAMP = 8  # bytes, where a sample has one; the byte before says whether it does
_BLOCK, _MAX_TEXT, _MAX_WIDTH = 2**20, 2**25, 2**16


def _length(data: bytes, at: int) -> tuple[int, int]:
    """A number that is preceded by its size, and where it ends."""
    size = data[at] if at < len(data) else 0
    if size not in (1, 4, 8) or at + 1 + size > len(data):
        raise ValueError("no length")
    return int.from_bytes(data[at + 1 : at + 1 + size], "little"), at + 1 + size


def _layout(data: bytes, size: int, most: int) -> tuple[NDArray[np.bool_], Integers]:
    """Of the whole samples in `data`: which have a time stamp, and where their `size` bytes end."""
    stamped, at = bytearray(), 0
    while at < len(data) and len(stamped) < most:
        flag = data[at : at + 1]
        if flag[0] not in (0, _STAMP):
            raise ValueError("no time stamp")
        stride = 1 + flag[0] + size
        flags = data[at : at + 256 * stride : stride]
        alike = len(flags) - len(flags.lstrip(flag))
        stamped += flag * alike
        at += alike * stride
    sizes = np.frombuffer(stamped, np.uint8)[:most].astype(np.int64)
    ends = np.cumsum(sizes + 1 + size)
    whole = np.searchsorted(ends, len(data), side="right")
    return sizes[:whole] > 0, ends[:whole]


def _gather(data: bytes, places: Integers, dtype: str) -> NDArray[Any]:
    """The numbers that begin at these bytes."""
    at_any_byte = np.ndarray(max(0, len(data) - np.dtype(dtype).itemsize + 1), dtype, data, strides=(1,))
    return np.asarray(at_any_byte[places])


@dataclass
class XdfStream:
    info: ElementTree.Element
    name: str
    width: int
    #: Empty for text.
    dtype: str
    #: Zero if samples come at no regular rate.
    rate: float
    clock: StreamClock
    count: int = 0
    #: For each block of a signal: its first sample's index, and its place, bytes and samples in the file.
    firsts: list[int] = field(default_factory=list)
    blocks: list[tuple[int, int, int]] = field(default_factory=list)
    #: For each marker: its time on the stream's own clock, its place in the file, and its text.
    markers: list[tuple[float, int, str]] = field(default_factory=list)
    #: The time of the last sample, from which that of one without a stamp follows.
    last: float = 0.0
    last_text: str = ""

    @property
    def size(self) -> int:
        return self.width * np.dtype(self.dtype).itemsize

    @property
    def is_signal(self) -> bool:
        marks = self.info.findtext("type", "").strip().lower() in ("marker", "markers") and self.width == 1
        return bool(self.dtype and self.rate) and not marks

    def read(self, file: BinaryIO, column: int, skipped: int, first: int, stop: int) -> Values:
        first, stop, parts = first + skipped, stop + skipped, [np.empty(0)]
        before_end = (self.width - column) * np.dtype(self.dtype).itemsize
        for index in range(
            bisect.bisect_right(self.firsts, first) - 1, bisect.bisect_left(self.firsts, stop)
        ):
            (position, length, count), begins = self.blocks[index], self.firsts[index]
            file.seek(position)
            data = file.read(length)
            ends = _layout(data, self.size, count)[1][max(0, first - begins) : stop - begins]
            parts.append(_gather(data, ends - before_end, self.dtype))
        return np.concatenate(parts, dtype=np.float64)

    def add_texts(self, data: bytes, position: int, count: int) -> None:
        at = 0
        for _ in range(count):
            if data[at] == _STAMP:
                (self.last,) = struct.unpack_from("<d", data, at + 1)
            elif self.rate:
                self.last += 1 / self.rate
            at, texts = at + 1 + data[at], []
            for _ in range(self.width):
                length, at = _length(data, at)
                texts.append(data[at : at + length].decode(errors="replace"))
                at += length
            if at > len(data):
                raise ValueError("no whole text")
            self.markers.append((self.last, position, " ".join(texts)))

    def add_numbers(self, data: bytes, position: int, most: int) -> tuple[int, int]:
        """Take in the whole samples of `data`. Return their number, and their bytes."""
        stamped, ends = _layout(data, self.size, most)
        if not len(ends):
            raise ValueError("no whole sample")
        stamps = np.append(self.last, _gather(data, ends[stamped] - self.size - _STAMP, "<f8"))
        latest = np.cumsum(stamped)
        since = np.arange(len(ends)) - np.append(-1, np.flatnonzero(stamped))[latest]
        times = stamps[latest] + (since / self.rate if self.rate else 0.0)
        self.last = float(times[-1])
        if not self.is_signal:
            self._add_codes(_gather(data, ends - self.size, self.dtype), times, position)
        elif np.isfinite(times).all():
            self.firsts.append(self.count)
            self.blocks.append((position, int(ends[-1]), len(ends)))
            self.clock.add_samples(times, position)
            self.count += len(ends)
        return len(ends), int(ends[-1])

    def _add_codes(self, codes: NDArray[Any], times: Values, position: int) -> None:
        """At a regular rate, a marker is a change to any code but zero."""
        self.count += len(codes)
        if self.width > 1:
            return
        for index in np.flatnonzero(np.diff(codes, prepend=np.nan)) if self.rate else range(len(codes)):
            text = f"{codes[index]:.10g}"
            if not self.rate or text not in ("0", self.last_text):
                self.markers.append((float(times[index]), position, text))
            self.last_text = text


def _stream(xml: bytes, path: Path) -> XdfStream:
    if b"<!ENTITY" in xml:
        raise ValueError("no header")
    info = ElementTree.fromstring(xml.decode(errors="replace"))
    name, kind = printable(info.findtext("name", "")), info.findtext("channel_format", "").strip()
    width, rate = (
        int(info.findtext("channel_count", "")),
        float(info.findtext("nominal_srate", "").replace(",", ".")),
    )
    if not 0 < width <= _MAX_WIDTH or kind not in (*_TYPES, "string"):
        raise ValueError("no header")
    rate = checked_rate(1 / rate, f'{path}: "{name}"') if rate else 0.0
    return XdfStream(info, name, width, _TYPES.get(kind, ""), rate, StreamClock(rate))


def _add_samples(file: BinaryIO, stream: XdfStream, position: int, end: int) -> None:
    file.seek(position)
    count, used = _length(file.read(9), 0)
    position += used
    file.seek(position)
    if not stream.dtype:
        stream.add_texts(file.read(min(end - position, _MAX_TEXT)), position, count)
        return
    while count:
        file.seek(position)
        samples, used = stream.add_numbers(file.read(min(end - position, _BLOCK)), position, count)
        count, position = count - samples, position + used


def _next_boundary(file: BinaryIO, position: int, size: int) -> int:
    for start in range(position, size, _BLOCK):
        file.seek(start)
        if (at := file.read(_BLOCK + len(_BOUNDARY)).find(_BOUNDARY)) >= 0:
            return start + at + len(_BOUNDARY)
    return size


def index_streams(file: BinaryIO, path: Path, notes: list[str]) -> list[XdfStream]:
    """After any damage, reading goes on from the next boundary chunk."""
    streams: dict[int, XdfStream] = {}
    position, size, problems = len(b"XDF:"), file.seek(0, 2), set()
    while position < size:
        file.seek(position)
        head, end = file.read(15), position
        try:
            length, at = _length(head, 0)
            end, content = position + at + length, position + at + 6
            tag, number = struct.unpack_from("<HI", head.ljust(15, b"\0"), at)
            if length < (6 if tag in (_HEADER, _SAMPLES, _OFFSET, _FOOTER) else 2):
                raise ValueError("no chunk")
            file.seek(content)
            if tag == _HEADER and number not in streams:
                streams[number] = _stream(file.read(min(length - 6, _MAX_TEXT)), path)
            elif tag == _SAMPLES:
                _add_samples(file, streams[number], content, min(end, size))
                if len(streams[number].markers) > MAX_EVENTS:
                    raise InputError(f"{path} has more than the limit of {MAX_EVENTS:,} markers")
            elif tag == _OFFSET:
                streams[number].clock.add_offset(position, *struct.unpack("<dd", file.read(16)))
            if end > size:
                raise ValueError("no whole chunk")
            position = end
        except InputError:
            raise
        except (ValueError, LookupError, struct.error, ElementTree.ParseError):
            position = _next_boundary(file, position + 1, size)
            ended = position == size and (end > size or len(head) < 15)
            problems.add(
                cut_off(path) if ended else f"{path.name} is damaged, and the damaged part is left out"
            )
            for stream in streams.values():
                stream.last = np.nan
    notes += sorted(problems)
    return list(streams.values())
