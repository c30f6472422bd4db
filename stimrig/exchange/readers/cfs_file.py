"""The CED Filing System: a file header, and a chain of frames that each have a header of their own.

It is read here because pythonCFS holds the whole file in memory, gives no times and no frame variables, and
adds the offset before it scales; pyCEDFS needs a Windows library, and BioSig is under the GPL.
"""

import struct
from dataclasses import dataclass
from datetime import datetime
from typing import BinaryIO

import numpy as np

from stimrig.exchange.recording import Values, printable, read_array

EQUAL_SPACED, MATRIX, SUBSIDIARY = range(3)
TEXT = 7

_TYPES = ("i1", "u1", "<i2", "<u2", "<i4", "<f4", "<f8")
_FILE = struct.Struct("<8s14xI8s8s3H2HIH2x74xI40x")
_CHANNEL = struct.Struct("<22s10s10sBBhh")
_VARIABLE = struct.Struct("<22sBx10sH")
_FRAME = struct.Struct("<3IH16x")
_FRAME_CHANNEL = struct.Struct("<2I4f")
_PIECE_BYTES = 2**22


def _text(data: bytes) -> str:
    """A string behind its length."""
    return printable(data[1 : 1 + data[0]].partition(b"\0")[0].decode("cp1252", errors="replace"))


def _decimal(value: float) -> float:
    """The short decimal that a number of single precision stands for, such as an interval of 0.0001."""
    return float(str(np.float32(value)))


@dataclass(frozen=True)
class CfsChannel:
    name: str
    unit: str
    x_unit: str
    data_type: int
    kind: int
    #: Bytes from one value to the next.
    spacing: int
    #: The next column of a matrix.
    other: int


@dataclass(frozen=True)
class CfsValues:
    """One channel's values in one frame."""

    position: int
    count: int
    gain: float
    offset: float
    interval: float
    start: float


@dataclass(frozen=True)
class CfsFrame:
    channels: list[CfsValues]
    variables: dict[str, float | str]


class CfsFile:
    def __init__(self, file: BinaryIO) -> None:
        self.file, self.size = file, file.seek(0, 2)
        head = _FILE.unpack(self._bytes(0, _FILE.size))
        magic, _, time, date, channels, file_variables, frame_variables = head[:7]
        self._header_bytes, self._frame_bytes, self._last, self.stated_frames, self._table = head[7:]
        if not magic.startswith(b"CEDFILE"):
            raise ValueError("it does not begin with CEDFILE")
        try:
            self.recorded: datetime | None = datetime.strptime((date + time).decode(), "%d/%m/%y%H:%M:%S")
        except ValueError:
            self.recorded = None
        self.channels = [
            CfsChannel(_text(name), _text(unit), _text(x_unit), *rest)
            for name, unit, x_unit, *rest in _CHANNEL.iter_unpack(
                self._bytes(_FILE.size, channels * _CHANNEL.size)
            )
        ]
        # Each list of variables ends with a spare entry.
        at = _FILE.size + channels * _CHANNEL.size + (file_variables + 1) * _VARIABLE.size
        described = list(_VARIABLE.iter_unpack(self._bytes(at, frame_variables * _VARIABLE.size)))
        self._variables = [(_text(name), data_type, offset) for name, data_type, _, offset in described]
        self.variable_units = {_text(name): _text(unit) for name, _, unit, _ in described}
        self._variables_at = _FRAME.size + channels * _FRAME_CHANNEL.size
        if self._frame_bytes < self._variables_at:
            raise ValueError("its frames' headers are too short for its channels")

    def _bytes(self, position: int, count: int) -> bytes:
        self.file.seek(position)
        data = self.file.read(count)
        if len(data) < count:
            raise ValueError("a header runs past the end")
        return data

    def _is_frame(self, position: int) -> bool:
        if not self._header_bytes <= position <= self.size - self._frame_bytes:
            return False
        _, data, size, _ = _FRAME.unpack(self._bytes(position, _FRAME.size))
        return bool(self._header_bytes <= data <= self.size - size)

    def _from_table(self) -> list[int]:
        if self._table < self._header_bytes:
            return []
        return [int(at) for at in read_array(self.file, self._table, "<u4", self.stated_frames)]

    def _from_chain(self) -> list[int]:
        """Each frame points to the one before it."""
        found: dict[int, None] = {}
        position = self._last
        while len(found) < self.stated_frames and position not in found and self._is_frame(position):
            found[position] = None
            position = _FRAME.unpack(self._bytes(position, _FRAME.size))[0]
        return list(found)[::-1]

    def _from_search(self) -> list[int]:
        """From the front, for a file without its end: a header follows its data, and points back to them."""
        found, data = [0], self._header_bytes
        position = data
        while position + self._frame_bytes <= self.size and len(found) <= 2**16:
            self.file.seek(position)
            piece = self.file.read(2**16)
            at = piece.find(struct.pack("<I", found[-1]))
            while 0 <= at <= len(piece) - _FRAME.size:
                _, first, size, _ = _FRAME.unpack_from(piece, at)
                # Data and headers may each be moved up to the next disk block.
                if 0 <= first - data < 512 and size and 0 <= position + at - first - size < 512:
                    break
                at = piece.find(struct.pack("<I", found[-1]), at + 1)
            else:
                position += max(1, len(piece) - _FRAME.size)
                continue
            found.append(position + at)
            position = data = found[-1] + self._frame_bytes
        return [at for at in found[1:] if self._is_frame(at)]

    def frames(self) -> tuple[list[CfsFrame], bool]:
        """The frames in order, and whether that is all of them. A deleted frame is in neither list."""
        for listed in (self._from_table, self._from_chain):
            positions = listed()
            if 0 < len(set(positions)) == self.stated_frames and all(map(self._is_frame, positions)):
                return [self._frame(at) for at in positions], True
        return [self._frame(at) for at in self._from_search()], False

    def _frame(self, position: int) -> CfsFrame:
        head = self._bytes(position, self._frame_bytes)
        data = _FRAME.unpack_from(head)[1]
        entries = _FRAME_CHANNEL.iter_unpack(head[_FRAME.size : self._variables_at])
        channels = [
            CfsValues(data + at, count, gain, offset, _decimal(interval), _decimal(start))
            for at, count, gain, offset, interval, start in entries
        ]
        for channel, values in zip(self.channels, channels, strict=True):
            inside = values.position + (values.count - 1) * channel.spacing < self.size
            if values.count and channel.data_type != TEXT and not (inside and channel.spacing > 0):
                raise ValueError(f'the values of "{channel.name}" lie outside the file')
        variables: dict[str, float | str] = {}
        for name, data_type, offset in self._variables:
            at = self._variables_at + offset
            if data_type == TEXT:
                variables[name] = _text(head[at:] or b"\0")
            else:
                value = np.frombuffer(head, _TYPES[data_type], 1, at)[0]
                variables[name] = float(str(value))
        return CfsFrame(channels, variables)

    def read(self, channel: CfsChannel, values: CfsValues, first: int, stop: int) -> Values:
        dtype, step = np.dtype(_TYPES[channel.data_type]), max(1, _PIECE_BYTES // channel.spacing)
        result = np.empty(stop - first)
        for low in range(first, stop, step):
            count = min(step, stop - low)
            size = (count - 1) * channel.spacing + dtype.itemsize
            data = self._bytes(values.position + low * channel.spacing, size)
            result[low - first : low - first + count] = np.ndarray(count, dtype, data, 0, (channel.spacing,))
        unscaled = dtype.kind == "f" and not values.gain
        return result if unscaled else result * values.gain + values.offset
