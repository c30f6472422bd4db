"""The live model at the engine's side. On a real clock it has its own process, and is never waited for."""

import multiprocessing
import os
import threading
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Future, ProcessPoolExecutor
from functools import cache
from typing import TYPE_CHECKING, Any

from stimrig import log
from stimrig.engine.signals import shielded
from stimrig.model.arrangement import Arrangement
from stimrig.trial import Trial

if TYPE_CHECKING:
    from stimrig.model.live import LiveModel, Prediction


def _new_model(muscles: Sequence[str]) -> "LiveModel":
    from stimrig.model.live import LiveModel

    return LiveModel(muscles)


_own_model = cache(_new_model)


def _call_own(muscles: Sequence[str], method: str, *arguments: Any) -> Any:
    return getattr(_own_model(muscles), method)(*arguments)


def _follow_parent() -> None:
    def end() -> None:
        parent = multiprocessing.parent_process()
        assert parent is not None
        parent.join()
        os._exit(0)

    log.start("live-model")
    threading.Thread(target=end, daemon=True).start()
    if hasattr(os, "nice"):
        os.nice(5)  # The engine and the window come first.


class LiveModelClient:
    """A model that fails is reported once and then left out; the experiment goes on."""

    def __init__(self, muscles: Sequence[str], real_time: bool, warn: Callable[[str], None]) -> None:
        self._muscles, self._real_time, self._warn = tuple(muscles), real_time, warn
        self._pool: ProcessPoolExecutor | None = None
        self._model: LiveModel | None = None
        self._pending: list[Future[Any]] = []
        self._working = bool(muscles)

    def _submit(self, method: str, *arguments: Any) -> "Future[Any]":
        future: Future[Any] = Future()
        if not self._working:
            return future
        try:
            if self._real_time:
                context = multiprocessing.get_context("spawn")
                self._pool = self._pool or ProcessPoolExecutor(1, context, _follow_parent)
                with shielded():
                    future = self._pool.submit(_call_own, self._muscles, method, *arguments)
            else:
                self._model = self._model or _new_model(self._muscles)
                future.set_result(getattr(self._model, method)(*arguments))
        except Exception as error:
            future.set_exception(error)
        self._pending.append(future)
        return future

    def prepare(self, arrangement: Arrangement, durations: Iterable[float | None]) -> None:
        self._submit("prepare", arrangement, tuple(durations))

    def predict(
        self, arrangement: Arrangement, duration: float | None, voltage: float
    ) -> "Future[Prediction]":
        return self._submit("predict", arrangement, duration, voltage)

    def observe(self, arrangement: Arrangement, trial: Trial) -> None:
        seen = {name: size for name, size in trial.evoked.items() if name not in trial.clipped}
        self._submit("observe", arrangement, trial.commanded_duration, trial.initial_voltage, seen)

    def collect(self, quietly: bool = False) -> None:
        """Pass on the warnings that are ready."""
        while self._pending and self._pending[0].done():
            future = self._pending.pop(0)
            if error := future.exception():
                self._working, self._pending = False, []
                log.logger.error("The live model failed", exc_info=error)
                self._warn(f"The live model has stopped, so later trials have no prediction: {error}")
            elif isinstance(warnings := future.result(), list) and not quietly:
                for warning in warnings:
                    self._warn(warning)

    def close(self) -> None:
        if self._pool:
            self._pool.shutdown(wait=False, cancel_futures=True)
            for child in multiprocessing.active_children():
                child.kill()
