"""Slow work away from the window's thread: in a process, which cannot stall the window, or in a thread."""

import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

from PySide6.QtCore import QObject, Qt, Signal, SignalInstance

from stimrig.app.background.worker import Worker, attempt


@dataclass(frozen=True)
class _Job:
    function: Callable[..., Any]
    arguments: tuple[Any, ...]
    done: Callable[[Any], object]
    failed: Callable[[str], object]
    late: bool


class Jobs(QObject):
    """Runs one job at a time, and calls back on the window's thread. Nothing starts before the first job."""

    #: The message of a failed job that has no `failed` of its own.
    trouble = Signal(str)
    progressed = Signal(str, float)
    _ended = Signal(object, str, object)

    def __init__(self, parent: QObject | None = None, process: bool = True) -> None:
        super().__init__(parent)
        self._worker = Worker() if process else None
        self._waiting: dict[str, _Job] = {}
        self._running: tuple[str, _Job] | None = None
        self._wanted = self._closed = False
        self._lock = threading.Lock()
        self._ended.connect(self._deliver, Qt.ConnectionType.QueuedConnection)

    @property
    def busy(self) -> bool:
        return self._running is not None

    def submit(
        self,
        key: str,
        function: Callable[..., Any],
        *arguments: Any,
        done: Callable[[Any], object],
        failed: Callable[[str], object] | None = None,
        late: bool = False,
    ) -> None:
        """A job that still waits under the same key is dropped. A `late` one lets all others go first."""
        self._waiting.pop(key, None)
        self._waiting[key] = _Job(function, arguments, done, failed or self.trouble.emit, late)
        self._next()

    def forget(self, key: str) -> None:
        """Drop the waiting job of this key, and the result of the one under way."""
        self._waiting.pop(key, None)
        if self._running and self._running[0] == key:
            self._wanted = False

    def close(self) -> None:
        """Drop everything, and end the process for good."""
        with self._lock:
            self._wanted, self._closed = False, True
        if self._worker:
            self._worker.close()

    def _next(self) -> None:
        if self._running is None and self._waiting and not self._closed:
            key = min(self._waiting, key=lambda each: self._waiting[each].late)
            job = self._waiting.pop(key)
            self._running, self._wanted = (key, job), True
            threading.Thread(target=self._run, args=(job,), name=key, daemon=True).start()

    def _run(self, job: _Job) -> None:
        if self._worker:
            outcome = self._worker.call(job.function, job.arguments, partial(self._tell, self.progressed))
        else:
            outcome = attempt(job.function, job.arguments)
        self._tell(self._ended, job, *outcome)

    def _tell(self, signal: SignalInstance, *values: object) -> None:
        """From a job's thread, which must not touch this object while it is being destroyed."""
        with self._lock, suppress(RuntimeError):
            if not self._closed:
                signal.emit(*values)

    def _deliver(self, job: _Job, outcome: str, value: Any) -> None:
        wanted, self._running = self._wanted, None
        try:
            if wanted and outcome == "done":
                job.done(value)
            elif wanted:
                job.failed(value)
        finally:
            self._next()
