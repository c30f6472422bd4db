"""The diagnostic log. A thread of its own writes it, so that a slow or full disk delays nobody else.

Each process has its own file, and rotates by beginning another: nothing is shared or renamed, which
Windows would refuse while the file is open.
"""

import atexit
import faulthandler
import logging
import os
import queue
import sys
import threading
import time
from contextlib import suppress
from itertools import count
from pathlib import Path

from platformdirs import user_log_dir

from stimrig import __version__

FILE_BYTES, FOLDER_BYTES, FOLDER_FILES = 1_000_000, 20_000_000, 500
#: Beyond this many unwritten entries, new ones are dropped.
BACKLOG = 1000
_ENTRY_CHARACTERS, _RECENT_BYTES = 50_000, 200_000

_entries: queue.SimpleQueue[str | threading.Event] = queue.SimpleQueue()
_started = threading.Event()


class _Enqueue(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        if _started.is_set() and _entries.qsize() < BACKLOG:
            _entries.put(self.format(record)[-_ENTRY_CHARACTERS:] + "\n")


# Outside logging's own tree, so that it and a script's logging can neither hear nor silence each other.
logger = logging.Logger("stimrig")
logger.manager = logging.Manager(logging.RootLogger(logging.NOTSET))
logger.addHandler(_Enqueue())
logger.handlers[0].setFormatter(logging.Formatter("%(asctime)s %(levelname)s [%(threadName)s] %(message)s"))


def folder() -> Path:
    return Path(os.environ.get("STIMRIG_LOG") or user_log_dir("stimrig", appauthor=False))


def where() -> str:
    """The sentence that ends an internal error's message."""
    return f"The log is in {folder()}."


def start(role: str, own_process: bool = True) -> None:
    """Begin this process's log, once. Only stimrig's own processes log uncaught errors and crashes."""
    if _started.is_set():
        return
    _started.set()
    crashes = own_process and not faulthandler.is_enabled()
    threading.Thread(target=_write, args=(folder(), role, crashes), name="log", daemon=True).start()
    atexit.register(flush)
    if own_process:
        main_hook, thread_hook = sys.excepthook, threading.excepthook

        def in_main(kind: type[BaseException], error: BaseException, trace: object) -> None:
            logger.error("Uncaught error", exc_info=error)
            main_hook(kind, error, error.__traceback__)

        def in_thread(failure: threading.ExceptHookArgs) -> None:
            logger.error("Uncaught error", exc_info=failure.exc_value)
            thread_hook(failure)

        sys.excepthook, threading.excepthook = in_main, in_thread


def explained(error: BaseException) -> None:
    """Log an error that the user gets as a message, with the traceback of whatever lay under it."""
    logger.warning("%s", error, exc_info=error.__cause__ or error.__context__)


def flush(deadline: float = 0.5) -> None:
    """Wait until everything so far is written, for so many seconds at most."""
    if _started.is_set():
        written = threading.Event()
        _entries.put(written)
        written.wait(deadline)


def recent() -> str:
    """The end of every process's log, for a fault report. The newest file comes last."""
    flush()
    parts, room = [], _RECENT_BYTES
    for path, _ in _newest_first(folder()):
        with suppress(OSError):
            end = path.read_bytes()[-_RECENT_BYTES // 4 :]
            parts.append(f"## {path.name}\n{end.decode(errors='replace')}")
            room -= len(end)
        if room <= 0:
            break
    return "\n".join(reversed(parts))


def _newest_first(place: Path) -> list[tuple[Path, os.stat_result]]:
    found = []
    with suppress(OSError):
        for path in place.glob("stimrig-????????-??????-*.log"):
            with suppress(OSError):  # Another process may have removed it.
                found.append((path, path.stat()))
    return sorted(found, key=lambda each: each[1].st_mtime, reverse=True)


def _new_file(place: Path, name: str) -> int:
    """Remove the oldest files that exceed the bounds, and open another."""
    place.mkdir(parents=True, exist_ok=True)
    total = FILE_BYTES
    for number, (path, status) in enumerate(_newest_first(place), start=2):
        total += status.st_size
        if total > FOLDER_BYTES or number > FOLDER_FILES:
            with suppress(OSError):
                path.unlink()
    path = place / f"stimrig-{time.strftime('%Y%m%d-%H%M%S')}-{name}.log"
    return os.open(path, os.O_WRONLY | os.O_CREAT | os.O_APPEND, 0o600)


def _write(place: Path, role: str, crashes: bool) -> None:
    heading = f"stimrig {__version__} ({role}), Python {sys.version.split()[0]}, {sys.platform}\n"
    file, parts = None, count(1)
    entry: str | threading.Event = ""
    while True:
        if isinstance(entry, threading.Event):
            entry.set()
        else:
            with suppress(OSError):  # This entry is lost, and the next tries again.
                if file is None or os.fstat(file).st_size > FILE_BYTES or os.fstat(file).st_nlink == 0:
                    previous, file = file, _new_file(place, f"{role}-{os.getpid()}-{next(parts)}")
                    if crashes:
                        faulthandler.enable(file)
                    if previous is not None:
                        os.close(previous)
                    entry = heading + entry
                os.write(file, entry.encode(errors="backslashreplace"))
        entry = _entries.get()
