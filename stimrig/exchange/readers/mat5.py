"""MATLAB's level 5 files (versions 5 to 7), after MathWorks' "MAT-File Format".

They are read here because scipy's reader holds every array in memory, and trusts a damaged file's sizes.
"""

import math
import mmap
import os
import struct
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from stimrig.exchange.readers.inflate import inflate

#: A larger array, in elements, is left on disk.
IN_MEMORY = 2**18

_HEADER_BYTES = 128
_NUMBERS = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_MATRIX, _COMPRESSED, _UTF8 = 14, 15, 16
_CELL, _STRUCT, _CHAR = 1, 2, 4
_NUMERIC_CLASSES, _REAL_CLASSES = range(6, 16), (6, 7)
_COMPLEX = 0x800


class DiskArray:
    """A large array, in MATLAB's order and with no dimension of one."""

    def __init__(
        self,
        file: IO[bytes],
        position: int,
        stored: np.dtype[Any],
        dtype: np.dtype[Any],
        shape: tuple[int, ...],
    ) -> None:
        self._file, self._position, self._stored, self.dtype = file, position, stored, dtype
        self.shape, self.ndim, self.size = shape, len(shape), math.prod(shape)

    def __getitem__(self, index: tuple[int | slice, ...]) -> NDArray[Any]:
        # Mapped afresh for each read, so that pages already read do not stay in memory.
        descriptor = self._file.fileno()
        place = os.lseek(descriptor, 0, os.SEEK_CUR)
        with mmap.mmap(descriptor, 0, access=mmap.ACCESS_READ) as data:
            os.lseek(descriptor, place, os.SEEK_SET)  # on Windows, mapping a file moves its position
            return np.array(
                np.ndarray(self.shape, self._stored, data, self._position, order="F")[index], self.dtype
            )


def array_at(
    file: IO[bytes], position: int, stored: np.dtype[Any], dtype: np.dtype[Any], sizes: Sequence[int]
) -> NDArray[Any] | DiskArray:
    """An array of `dtype`, which the file may hold in a narrower type."""
    shape = tuple(size for size in sizes if size != 1)
    if math.prod(shape) > IN_MEMORY:
        return DiskArray(file, position, stored, dtype, shape)
    file.seek(position)
    data = file.read(math.prod(shape) * stored.itemsize)
    return np.frombuffer(data, stored).astype(dtype, copy=False).reshape(shape, order="F")


def text_rows(text: str, rows: int) -> str | list[str]:
    """A matrix of characters, which are stored column by column."""
    return text if rows == 1 or not text else [text[row::rows] for row in range(min(rows, len(text)))]


@dataclass(frozen=True)
class _Element:
    kind: int
    position: int
    size: int


class _Parser:
    def __init__(self, file: IO[bytes], order: str, count: Callable[[int], None]) -> None:
        self.file, self.order, self.count = file, order, count

    def elements(self, position: int, end: int) -> Iterator[_Element]:
        while position < end:
            self.file.seek(position)
            kind, size = struct.unpack(f"{self.order}II", self.file.read(8))
            if 0 < kind >> 16 <= 4:  # up to four bytes share the tag
                yield _Element(kind & 0xFFFF, position + 4, kind >> 16)
                position += 8
                continue
            if position + 8 + size > end:
                raise ValueError("a variable runs past the end")
            yield _Element(kind, position + 8, size)
            padding = 0 if kind == _COMPRESSED else -size % 8
            position += 8 + size + padding

    def data(self, element: _Element) -> bytes:
        self.file.seek(element.position)
        return self.file.read(element.size)

    def integers(self, element: _Element) -> list[int]:
        return [int(number) for number in np.frombuffer(self.data(element)[:256], f"{self.order}u4")]

    def matrix(self, element: _Element, depth: int) -> tuple[str, Any]:
        """A variable's name and value. Objects, sparse and complex arrays have the value None."""
        self.count(depth)
        if element.kind != _MATRIX:
            raise ValueError("a variable is no array")
        if not element.size:
            return "", np.empty(0)
        parts = self.elements(element.position, element.position + element.size)
        flags = self.integers(next(parts))[0]
        if flags & _COMPLEX or flags & 0xFF not in (_CELL, _STRUCT, _CHAR, *_NUMERIC_CLASSES):
            return "", None
        shape, name = self.integers(next(parts)), self.data(next(parts)).decode("latin-1")
        if flags & 0xFF in _NUMERIC_CLASSES:
            return name, self.numbers(next(parts), shape, flags & 0xFF in _REAL_CLASSES)
        if flags & 0xFF == _CHAR:
            return name, self.text(next(parts), shape) if all(shape) else ""
        if flags & 0xFF == _STRUCT:
            items = self.structs(parts, depth)
        else:
            items = [self.matrix(part, depth + 1)[1] for part in parts]
        return name, items[0] if len(items) == 1 else items

    def numbers(self, element: _Element, shape: list[int], real: bool) -> NDArray[Any] | DiskArray:
        stored = np.dtype(self.order + _NUMBERS[element.kind])
        if math.prod(shape) * stored.itemsize != element.size:
            raise ValueError("an array does not have the size that it states")
        dtype = np.dtype("f8") if real and stored.kind != "f" else stored
        return array_at(self.file, element.position, stored, dtype, shape)

    def text(self, element: _Element, shape: list[int]) -> str | list[str]:
        wide = "utf-16-le" if self.order == "<" else "utf-16-be"
        encoding = {1: "latin-1", 2: "latin-1", _UTF8: "utf-8"}.get(element.kind, wide)
        return text_rows(self.data(element).decode(encoding, errors="replace"), shape[0])

    def structs(self, parts: Iterator[_Element], depth: int) -> list[Any]:
        width, packed = self.integers(next(parts))[0], self.data(next(parts))
        names = [packed[at : at + width].partition(b"\0")[0] for at in range(0, len(packed), width or 1)]
        values = [self.matrix(part, depth + 1)[1] for part in parts]
        return [
            dict(zip((name.decode("latin-1") for name in names), values[at : at + len(names)], strict=True))
            for at in range(0, len(values), len(names) or 1)
        ]


def is_level_5(head: bytes) -> bool:
    return head[124:_HEADER_BYTES] in (b"\0\1IM", b"\1\0MI")


def load(file: IO[bytes], stack: ExitStack, count: Callable[[int], None]) -> dict[str, Any]:
    """The variables. `count` is told each value's depth, and may refuse it."""
    file.seek(0)
    order = "<" if file.read(_HEADER_BYTES).endswith(b"IM") else ">"
    outer, variables = _Parser(file, order, count), {}
    for element in outer.elements(_HEADER_BYTES, file.seek(0, 2)):
        parser, inner = outer, element
        if element.kind == _COMPRESSED:
            spool = stack.enter_context(tempfile.SpooledTemporaryFile(IN_MEMORY))  # noqa: SIM115
            parser = _Parser(spool, order, count)
            inner = next(parser.elements(0, inflate(file, element.position, element.size, spool, 2**32)))
        name, value = parser.matrix(inner, 0)
        if name:
            variables[name] = value
    return variables
