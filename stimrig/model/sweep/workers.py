"""Where a sweep's batches are solved: on this computer's cores, or on a Dask cluster."""

import hashlib
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from stimrig import __version__, log
from stimrig.errors import InputError, StimrigError, require
from stimrig.files.output import writing
from stimrig.files.text import read_bytes
from stimrig.model.scenarios import Scenario, Threshold, thresholds
from stimrig.model.tissue import store
from stimrig.model.tissue.progress import reporting_to

CONNECTION_DEADLINE = 10.0
WORKER_DEADLINE = 120.0
_ANSWER_DEADLINE = 60.0
_FILE_KEYS = ("cross_section", "measured_current")

Files = Mapping[str, tuple[bytes, str]]
"""For each name that a scenario gives: the file's bytes, and its suffix with any `#sheet`."""


@dataclass(frozen=True)
class Workers:
    submit: Callable[[Sequence[Scenario]], "Future[list[Threshold]]"]
    slots: Callable[[], int]
    """How many batches can be solved at once just now."""


def input_files(scenarios: Sequence[Scenario]) -> Files:
    """The files that the scenarios read."""
    files = {}
    for name in sorted({vars(each).get(key) or "" for each in scenarios for key in _FILE_KEYS} - {""}):
        path, mark, sheet = (name, "", "") if Path(name).exists() or "#" not in name else name.rpartition("#")
        files[name] = read_bytes(Path(path), 2**27), Path(path).suffix + mark + sheet
    return files


@contextmanager
def local(jobs: int) -> Iterator[Workers]:
    """Threads, since the solvers release the interpreter's lock, and threads share one field and cache."""
    stopped = threading.Event()

    def check_cancelled(done: float) -> None:
        if stopped.is_set():
            raise CancelledError

    with reporting_to(lambda _: nullcontext(check_cancelled)), ThreadPoolExecutor(jobs, "sweep") as pool:
        try:
            yield Workers(lambda batch: pool.submit(thresholds, batch, 1), lambda: jobs)
        finally:
            stopped.set()
            pool.shutdown(cancel_futures=True)


def solve_remotely(batch: Sequence[Scenario], files: Files, version: str) -> list[Threshold]:
    """What a cluster's worker runs. The files travel with the batch, so no shared disk is needed."""
    log.start("sweep-worker", own_process=False)
    if version != __version__:
        raise InputError(f"a worker has stimrig {__version__}, and this is {version}; install the same")
    names = {}
    for name, (data, ending) in files.items():
        suffix, mark, sheet = ending.partition("#")
        path = store.entry("inputs", hashlib.sha256(data).hexdigest(), suffix)
        if not path.exists():
            with writing(path, overwrite=True) as scratch:
                scratch.write_bytes(data)
        names[name] = f"{path}{mark}{sheet}"
    moved = [
        each.model_copy(update={key: names[old] for key in _FILE_KEYS if (old := vars(each).get(key))})
        for each in batch
    ]
    try:
        return thresholds(moved, 1)
    except Exception:
        log.logger.exception("A batch failed")
        raise


class _Cluster:
    def __init__(self, client: Any, address: str, files: Files) -> None:
        self._client, self._address, self._files = client, address, files
        self._executor = client.get_executor(pure=False)
        self._asked, self._seen, self._slots = 0.0, time.monotonic(), 0

    def submit(self, batch: Sequence[Scenario]) -> "Future[list[Threshold]]":
        used = {name: self._files[name] for key in _FILE_KEYS if (name := vars(batch[0]).get(key))}
        future: Future[list[Threshold]] = self._executor.submit(solve_remotely, batch, used, __version__)
        return future

    def slots(self) -> int:
        now = time.monotonic()
        if now - self._asked > 1:
            answer = self._client.sync(self._client.scheduler.ncores, callback_timeout=_ANSWER_DEADLINE)
            self._asked, self._slots = now, sum(answer.values())
        if self._slots:
            self._seen = now
        elif now - self._seen > WORKER_DEADLINE:
            raise StimrigError(
                f"the cluster at {self._address} has had no worker for {WORKER_DEADLINE:g} s; "
                f"start one with: dask worker {self._address}"
            )
        return self._slots


@contextmanager
def cluster(address: str, files: Files) -> Iterator[Workers]:
    """The workers of the Dask scheduler at `address`."""
    distributed = require("distributed", "cluster", "A sweep on a cluster")
    with ExitStack() as stack:
        try:
            client = distributed.Client(address, timeout=CONNECTION_DEADLINE, set_as_default=False)
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            raise InputError(
                f"no Dask scheduler answers at {address} ({error}); give the address that "
                "`dask scheduler` printed, like tcp://HOST:8786"
            ) from None

        @stack.callback
        def close() -> None:
            with suppress(OSError, TimeoutError):
                client.close(timeout=CONNECTION_DEADLINE)

        workers = _Cluster(client, address, files)
        try:
            yield Workers(workers.submit, workers.slots)
        except StimrigError:
            raise
        except Exception as error:
            raise StimrigError(
                f"the cluster at {address} failed ({type(error).__name__}: {error}); check that it is "
                "running, and that it and every worker have this version of stimrig"
            ) from error
