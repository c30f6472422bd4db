"""The lock that lets one program at a time change a session."""

import hashlib
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout
from platformdirs import user_cache_dir


@contextmanager
def _held(lock: Path, wait: float) -> Iterator[None]:
    with FileLock(lock, timeout=wait, thread_local=False):
        try:
            yield
        finally:
            # Whoever opened this file meanwhile finds it unlinked once locked, and starts again.
            with suppress(OSError):
                lock.unlink()


def _own_lock(path: Path) -> Path:
    name = hashlib.sha256(os.fsencode(os.path.normcase(path.resolve()))).hexdigest()[:32]
    return Path(user_cache_dir("stimrig", appauthor=False)) / "locks" / f"session-{name}.lock"


def in_use(path: Path) -> bool:
    """Whether a program of this user holds the session. Nothing in the session's folder is touched."""
    try:
        with _held(_own_lock(path), wait=0):
            return False
    except OSError as error:
        return isinstance(error, Timeout)


@contextmanager
def locked(path: Path, wait: float) -> Iterator[None]:
    """Raises `Timeout` if another program holds the session. The locks die with the process.

    Other users see the lock beside the file. The one in this user's cache holds if that one is removed.
    """
    with ExitStack() as stack:
        try:
            stack.enter_context(_held(_own_lock(path), wait))
        except Timeout:
            raise
        except OSError:
            pass  # A cache that cannot be written must not keep a session from being recorded.
        stack.enter_context(_held(path.with_name(path.name + ".lock"), wait))
        yield
