"""Compressed samples, unpacked to a file so that they are never in memory whole."""

import zlib
from typing import IO

_BLOCK = 2**20


def inflate(file: IO[bytes], position: int, size: int, target: IO[bytes], limit: int) -> int:
    """Unpack `size` bytes of zlib's format into `target`, piece by piece, and return their new size."""
    inflater, end, written = zlib.decompressobj(), position + size, 0
    while not inflater.eof:
        packed = inflater.unconsumed_tail
        if not packed:
            file.seek(position)
            packed = file.read(max(0, min(end - position, _BLOCK)))
            position += len(packed)
        piece = inflater.decompress(packed, _BLOCK)
        if not piece and not packed:
            raise ValueError("compressed data are cut off")
        written += target.write(piece)
        if written > limit:
            raise ValueError("compressed data are larger than they may be")
    target.flush()
    return written
