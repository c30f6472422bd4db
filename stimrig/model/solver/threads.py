"""Sharing compiled work among the cores."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")


def cores() -> int:
    """How many cores this process may use."""
    allowed = getattr(os, "sched_getaffinity", None)
    return len(allowed(0)) if allowed else os.cpu_count() or 1


def in_threads(work: Callable[[Item], Result], items: Sequence[Item], threads: int | None) -> list[Result]:
    """`work` of each item, in order. With no count of `threads` there is one for each core."""
    count = min(threads or cores(), len(items))
    if count <= 1:
        return [work(item) for item in items]
    pool = ThreadPoolExecutor(count, "cable")
    try:
        return list(pool.map(work, items))
    finally:
        pool.shutdown(cancel_futures=True)
