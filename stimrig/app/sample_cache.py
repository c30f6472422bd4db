"""Keeps a long session's samples in a temporary file, so that the window's memory does not grow with them."""

import mmap
import sys
import tempfile
from contextlib import suppress
from dataclasses import replace
from typing import IO

import numpy as np
from numpy.typing import NDArray

from stimrig.trace import Trace
from stimrig.trial import Trial

_CHUNK = 32 * 2**20
_ALIGNMENT = 64


class SampleCache:
    """The system pages samples in when they are read. Each file goes once its last trace does."""

    def __init__(self) -> None:
        self._file: IO[bytes] | None = None
        self._map: NDArray[np.uint8] | None = None
        self._used = 0

    def trial(self, trial: Trial) -> Trial:
        """The same trial. Where the disk has no room, its samples stay in memory."""
        with suppress(OSError):
            sweeps = {sys.intern(name): self._trace(trace) for name, trace in trial.sweeps.items()}
            traces = {sys.intern(name): self._trace(trace) for name, trace in trial.traces.items()}
            return replace(trial, sweeps=sweeps, traces=traces)
        return trial

    def _trace(self, trace: Trace) -> Trace:
        data = trace.samples.tobytes()
        if self._file is None or self._map is None or self._used + len(data) > len(self._map):
            self.close()
            self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
            self._file.truncate(max(_CHUNK, len(data)))
            self._map = np.frombuffer(mmap.mmap(self._file.fileno(), 0, access=mmap.ACCESS_READ), np.uint8)
        # Through the file, since a full disk would end a program that wrote through the map.
        self._file.seek(self._used)
        if not data or self._file.write(data) != len(data):
            return trace
        samples = self._map[self._used : self._used + len(data)].view(trace.samples.dtype)
        self._used += -(-len(data) // _ALIGNMENT) * _ALIGNMENT
        return replace(trace, samples=samples)

    def close(self) -> None:
        """Traces already cached can still be read."""
        if self._file is not None:
            self._file.close()
        self._file, self._map, self._used = None, None, 0
