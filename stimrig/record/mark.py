"""The mark in an unfinished HDF5 file: which journal it awaits, and how long that journal has become.

It is text of a fixed length at a fixed place, so a run keeps it current without the HDF5 library.
"""

import shutil
from contextlib import closing, suppress
from pathlib import Path

import h5py
import numpy as np

from stimrig.errors import InputError
from stimrig.files.output import writing
from stimrig.record import layout
from stimrig.record.events import Started
from stimrig.record.hdf5_read import SessionFile
from stimrig.record.hdf5_write import write_file
from stimrig.record.journal import set_aside


class JournalMark:
    def __init__(self, path: Path, header: Started, journal: str, resumptions: int) -> None:
        self._path, self._header, self._journal, self._resumptions = path, header, journal, resumptions
        self._offset = self._file_size = 0

    def _text(self, synced: int) -> bytes:
        return f"{self._journal} {synced:020d} {self._resumptions}".encode()

    def place(self, synced: int, keep: bool = False) -> None:
        """Write a marked file: of the header alone, or with `keep` of all that the file holds now."""
        with writing(self._path, overwrite=True) as scratch:
            if keep:
                shutil.copyfile(self._path, scratch)
            else:
                write_file(scratch, [self._header])
            with scratch.open("r+b") as raw, h5py.File(raw, "r+") as file:
                file[layout.AWAITS] = np.bytes_(self._text(synced))
                offset = file[layout.AWAITS].id.get_offset()
            size = scratch.stat().st_size
        self._offset, self._file_size = offset, size

    def update(self, synced: int) -> None:
        """Bring the mark up to date, in a new file if the old one has been removed, replaced or cut short."""
        text = self._text(synced)
        with suppress(FileNotFoundError), self._path.open("r+b") as file:
            file.seek(self._offset)
            found = file.read(len(text))
            if found.startswith(self._journal.encode()) and self._path.stat().st_size == self._file_size:
                if found != text:
                    file.seek(self._offset)
                    file.write(text)
                return
        if self._is_another_session():
            set_aside(self._path)
        self.place(synced)

    def _is_another_session(self) -> bool:
        try:
            with closing(SessionFile(self._path)) as file:
                return file.header().created != self._header.created
        except InputError:
            return False
