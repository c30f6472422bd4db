"""Showing the progress of a tissue solution, wherever in the model it comes to be needed."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext

Report = Callable[[float], None]
Progress = Callable[[str], AbstractContextManager[Report]]


def unreported(done: float) -> None:
    """A `Report` that shows nothing."""


# One for the process, not for each thread: a solution is often asked for by a worker thread.
_reporters: list[Progress] = [lambda _: nullcontext(unreported)]


@contextmanager
def reporting_to(progress: Progress) -> Iterator[None]:
    """Within this block, each solution that is not in the cache shows its progress through `progress`."""
    _reporters.append(progress)
    try:
        yield
    finally:
        _reporters.remove(progress)


def shown(label: str) -> AbstractContextManager[Report]:
    return _reporters[-1](label)
