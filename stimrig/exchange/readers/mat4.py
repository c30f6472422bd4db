"""MATLAB's level 4 files, which LabChart writes: one matrix after another, each behind five integers.

They are read here because scipy's reader holds every array in memory.
"""

import struct
from collections.abc import Callable
from typing import IO, Any

import numpy as np

from stimrig.exchange.readers import mat5

_PRECISIONS = ("f8", "f4", "i4", "i2", "u2", "u1")
_NUMBERS, _TEXT, _SPARSE = range(3)
_HEADER_BYTES = 20


def load(file: IO[bytes], count: Callable[[int], None]) -> dict[str, Any]:
    """The variables, as `mat5.load` gives them."""
    variables: dict[str, Any] = {}
    position, end = 0, file.seek(0, 2)
    while position < end:
        count(0)
        file.seek(position)
        head = file.read(_HEADER_BYTES)
        order = "<" if int.from_bytes(head[:4], "little") < 1000 else ">"
        code, rows, columns, imaginary, name_bytes = struct.unpack(f"{order}5I", head)
        precision, kind = divmod(code % 1000, 10)
        if code >= 2000 or precision >= len(_PRECISIONS) or kind > _SPARSE or not 0 < name_bytes < 256:
            raise ValueError("it has no MAT-file header")
        name = file.read(name_bytes).partition(b"\0")[0].decode("latin-1")
        dtype, start = np.dtype(order + _PRECISIONS[precision]), position + _HEADER_BYTES + name_bytes
        size = rows * columns * dtype.itemsize
        position = start + (2 * size if imaginary else size)
        if position > end:
            raise ValueError("a variable runs past the end")
        if kind == _TEXT:
            codes = np.frombuffer(file.read(size), dtype).astype("<u2")
            variables[name] = mat5.text_rows(codes.tobytes().decode("utf-16-le", errors="replace"), rows)
        elif kind == _NUMBERS and not imaginary:
            variables[name] = mat5.array_at(file, start, dtype, dtype, (rows, columns))
    return variables
