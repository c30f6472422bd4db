"""Objects over the private pipes between a client and the engine's process."""

import pickle
import queue
import threading
from collections.abc import Iterator
from contextlib import suppress
from typing import IO, Any

_END = object()


def receive(pipe: IO[bytes]) -> Iterator[Any]:
    """Each object that arrives, until the other end closes or dies."""
    with suppress(EOFError, OSError, pickle.UnpicklingError):
        while True:
            yield pickle.load(pipe)


class Sender:
    """Writes in a thread of its own, so that a slow reader never holds up the caller."""

    def __init__(self, pipe: IO[bytes]) -> None:
        self._pipe = pipe
        self._queue: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._thread = threading.Thread(target=self._write, name="sender", daemon=True)
        self._thread.start()

    @property
    def backlog(self) -> int:
        return self._queue.qsize()

    def send(self, item: object) -> None:
        self._queue.put(pickle.dumps(item, pickle.HIGHEST_PROTOCOL))

    def close(self, wait: float) -> None:
        """Close the pipe once all is written, and wait that long for it."""
        self._queue.put(_END)
        self._thread.join(wait)

    def _write(self) -> None:
        with suppress(OSError), self._pipe:
            while (data := self._queue.get()) is not _END:
                self._pipe.write(data)
                self._pipe.flush()
