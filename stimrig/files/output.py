"""Writing a file whole or not at all, and never over another unasked."""

import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from stimrig.errors import InputError

_REPLACE_DEADLINE = 5.0


def check_new(path: Path, overwrite: bool = False) -> None:
    """Refuse an output path that is taken, or whose folder is missing."""
    if path.is_dir():
        raise InputError(f"{path} is a folder; give the name of a file")
    if path.exists() and not overwrite:
        raise InputError(f"{path} already exists; choose another name")
    if not path.parent.is_dir():
        raise InputError(f"the folder {path.parent} does not exist")


def sync_folder(folder: Path) -> None:
    """Make a file's creation or renaming survive a power cut. Windows has no such call."""
    if sys.platform != "win32":
        with suppress(OSError):
            descriptor = os.open(folder, os.O_RDONLY)
            try:
                os.fsync(descriptor)
            finally:
                os.close(descriptor)


def with_retries(action: Callable[[], object]) -> None:
    """Windows refuses to replace or delete a file while a reader or a virus scanner has it open."""
    deadline = time.monotonic() + _REPLACE_DEADLINE
    while True:
        try:
            action()
            return
        except PermissionError:
            if time.monotonic() > deadline:
                raise
            time.sleep(0.05)


@contextmanager
def writing(path: Path, overwrite: bool = False) -> Iterator[Path]:
    """Yield a scratch path with the same suffix; once the block ends well, it becomes `path`."""
    check_new(path, overwrite)
    scratch = path.with_name(f".{path.stem}.{os.getpid()}.partial{path.suffix}")
    try:
        yield scratch
        with scratch.open("r+b") as file:
            os.fsync(file.fileno())
        with_retries(lambda: scratch.replace(path))
        sync_folder(path.parent)
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror or error}") from error
    finally:
        with suppress(OSError):
            scratch.unlink()
