"""One preview or import on a thread of its own, which the dialog can abandon."""

import threading
from collections.abc import Callable

from stimrig import log
from stimrig.errors import StimrigError
from stimrig.exchange.recording import CancelledError, Progress
from stimrig.exchange.summary import ImportSummary


class ImportJob:
    """Touches nothing of Qt: the dialog polls `done` and `result`."""

    def __init__(self, work: Callable[[Progress], ImportSummary]) -> None:
        self.done = 0.0
        self.result: ImportSummary | None = None
        self._cancelled = False
        self._thread = threading.Thread(target=self._run, args=(work,), name="import")
        self._thread.start()

    def cancel(self) -> None:
        """The work stops at its next report of progress, and leaves no file behind."""
        self._cancelled = True

    def _report(self, done: float) -> None:
        if self._cancelled:
            raise CancelledError("The import was cancelled.")
        self.done = done

    def _run(self, work: Callable[[Progress], ImportSummary]) -> None:
        try:
            self.result = work(self._report)
        except (StimrigError, OSError) as error:
            log.explained(error)
            self.result = ImportSummary(problem=str(error))
        finally:
            self.result = self.result or ImportSummary(
                problem=f"The import failed unexpectedly. {log.where()}"
            )
