"""The append-only journal that holds a session's events until its HDF5 file is completed.

After a line that names the format and this journal's identity come frames: a marker, the payload's length,
a CRC-32 of both length and payload, and the payload. A torn or damaged frame costs that frame alone.

A journal holds its session from the header on. In version 1, a resumed session's held only the new events.
"""

import os
import re
import shutil
import struct
import tempfile
import uuid
import zlib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import IO

from stimrig.errors import InputError
from stimrig.files.output import sync_folder, with_retries, writing
from stimrig.record import codec
from stimrig.record.events import Event, Note

_VERSION = 2
_FIRST_LINE = re.compile(rb"stimrig journal (\d+) ([0-9a-f]{32})\n")
_MARKER = b"\xa7EVT"
_HEAD = struct.Struct("<4sII")
_SEARCH_BLOCK = 2**20
#: How the note ends that stands where frames are missing.
DAMAGED = "damaged bytes of the journal could not be read."


def journal_path(session: Path) -> Path:
    return session.with_name(session.name + ".journal")


def set_aside(path: Path) -> None:
    """Rename a file that has a session's name but is not part of it, since it may be someone's only copy."""
    with_retries(lambda: path.rename(path.with_stem(f"{path.stem}.displaced-{uuid.uuid4().hex[:8]}")))


def _checksum(payload: bytes) -> int:
    return zlib.crc32(payload, len(payload))


def _write_all(file: IO[bytes], data: bytes) -> None:
    file.seek(0, os.SEEK_END)
    rest = memoryview(data)
    while rest:
        rest = rest[file.write(rest) :]


class JournalWriter:
    """Makes a new journal. When `append` returns, the event is on disk, under the journal's name.

    Every byte also goes to a temporary copy, which no other program can reach by name.
    """

    def __init__(self, path: Path) -> None:
        self.identity, self.size, self._path = uuid.uuid4().hex, 0, path
        self._copy = tempfile.TemporaryFile(dir=path.parent, prefix=".", buffering=0)  # noqa: SIM115
        try:
            self._file = path.open("xb", buffering=0)
        except OSError:
            self._copy.close()
            raise
        try:
            self._write(f"stimrig journal {_VERSION} {self.identity}\n".encode())
        except OSError:
            self.close()
            raise
        sync_folder(path.parent)

    def append(self, event: Event, sync: bool = True) -> None:
        payload = codec.encode(event)
        self._write(_HEAD.pack(_MARKER, len(payload), _checksum(payload)) + payload, sync)

    def _write(self, data: bytes, sync: bool = True) -> None:
        self.restore()
        size = self.size
        try:
            _write_all(self._copy, data)
            _write_all(self._file, data)
            if sync:
                self.sync()
            self.size += len(data)
            self.restore()
        except OSError:
            self.size = size
            for file in (self._copy, self._file):
                with suppress(OSError, ValueError):
                    file.truncate(size)
            raise

    def sync(self) -> None:
        os.fsync(self._file.fileno())

    def restore(self) -> None:
        """Write the journal again if it has been removed, renamed, replaced or cut short."""
        with suppress(FileNotFoundError):
            found = self._path.stat()
            ours = not self._file.closed and os.path.samestat(found, os.fstat(self._file.fileno()))
            if ours and found.st_size == self.size:
                return
            with self._path.open("rb") as file:
                first = _FIRST_LINE.fullmatch(file.readline(64))
            self._file.close()
            if first and first[2].decode() != self.identity:
                set_aside(self._path)
        self._file.close()
        self._path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with writing(self._path, overwrite=True) as scratch, scratch.open("wb") as file:
                self._copy.seek(0)
                shutil.copyfileobj(self._copy, file)
        except InputError as error:
            raise OSError(str(error)) from error
        self._file = self._path.open("ab", buffering=0)

    def reader(self) -> "JournalReader":
        """What was appended, whatever has become of the file."""
        return JournalReader(self._copy)

    def close(self) -> None:
        self._file.close()
        self._copy.close()


class JournalReader:
    """Reads as much of a journal as had been written when it was opened."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self.size = file.seek(0, os.SEEK_END)
        file.seek(0)
        first = _FIRST_LINE.fullmatch(file.readline(64))
        if first and int(first[1]) > _VERSION:
            raise InputError(f"{file.name} was written by a later stimrig; upgrade to open it")
        #: The session file keeps this once it holds the journal's events, so that none is taken twice.
        self.identity = first[2].decode() if first else f"damaged, {self.size} bytes"
        self._start = first.end() if first else 0

    def events(self, synced: int = 0) -> Iterator[Event]:
        """A note stands for damage, but not for a write that was torn after the first `synced` bytes."""
        position, skipped, time = self._start, 0, 0.0
        while position < self.size:
            event, end = self._frame(position)
            if event is None:
                end = self._next_marker(position + 1)
                skipped += end - position
            else:
                if skipped:
                    yield Note(time, f"{skipped} {DAMAGED}", "stimrig")
                skipped, time = 0, event.time
                yield event
            position = end
        if skipped and (self.size - skipped < synced or not self._torn(self.size - skipped)):
            yield Note(time, f"{skipped} {DAMAGED}", "stimrig")

    def skim(self, *kinds: type) -> Iterator[Event]:
        """The readable events of these kinds. The others' samples are stepped over, unread."""
        openings, position = tuple(map(codec.opening, kinds)), self._start
        while position + _HEAD.size < self.size:
            self._file.seek(position)
            start = self._file.read(_HEAD.size + max(map(len, openings))).ljust(_HEAD.size)
            marker, length, _ = _HEAD.unpack_from(start)
            end = position + _HEAD.size + length
            if marker != _MARKER or end > self.size:
                end = self._next_marker(position + 1)
            elif start[_HEAD.size :].startswith(openings) and (event := self._frame(position)[0]):
                yield event
            position = end

    def _torn(self, position: int) -> bool:
        """Whether the frame here looks unfinished, and so was never announced."""
        self._file.seek(position)
        head = self._file.read(_HEAD.size)
        if len(head) < _HEAD.size or not any(head):
            return True
        marker, length, _ = _HEAD.unpack(head)
        return bool(marker == _MARKER and position + _HEAD.size + length > self.size)

    def _frame(self, position: int) -> tuple[Event | None, int]:
        self._file.seek(position)
        head = self._file.read(_HEAD.size)
        if len(head) == _HEAD.size:
            marker, length, checksum = _HEAD.unpack(head)
            end = position + _HEAD.size + length
            if marker == _MARKER and length and end <= self.size:
                payload = self._file.read(length)
                if _checksum(payload) == checksum:
                    return self._decoded(payload), end
        return None, position

    def _decoded(self, payload: bytes) -> Event:
        try:
            return codec.decode(payload)
        except (ValueError, TypeError, LookupError, AttributeError, RecursionError) as error:
            raise InputError(f"{self._file.name} is damaged, or is no stimrig journal ({error})") from error

    def _next_marker(self, position: int) -> int:
        while position < self.size:
            self._file.seek(position)
            found = self._file.read(_SEARCH_BLOCK + len(_MARKER)).find(_MARKER)
            if found >= 0:
                return position + found
            position += _SEARCH_BLOCK
        return self.size
