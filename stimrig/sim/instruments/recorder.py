"""What the simulated recorders share: samples of the bench on a clock of their own, and a library's place."""

import contextlib
import sys
from collections.abc import Iterator, Sequence
from types import SimpleNamespace
from typing import TYPE_CHECKING

import numpy as np

from stimrig.trace import Floats

if TYPE_CHECKING:
    from stimrig.sim.hardware import Bench

#: How long the bench fault `recorder-dropout` lasts, in seconds. It happens once.
DROPOUT = 0.05


class RecorderFeed:
    """Sample n is of the bench at time n / rate. Samples come in whole packets of about 1 ms."""

    def __init__(self, bench: "Bench", signals: Sequence[str], rate: float) -> None:
        self._bench = bench
        self._signals = signals
        self._rate = rate
        self._packet = max(1, round(rate / 1000))
        self._next = self.newest()
        #: So many of the newest samples cannot be taken yet.
        self.withheld = 0

    @property
    def unplugged(self) -> bool:
        return "recorder-unplugged" in self._bench.faults

    def newest(self) -> int:
        with self._bench.lock:
            return int(self._bench.now() * self._rate) // self._packet * self._packet

    def waiting(self) -> int:
        return 0 if self.unplugged else max(0, self.newest() - self._next)

    def skip(self, keep: int = 0) -> int:
        """Drop all but the newest `keep` samples, and return how many went."""
        dropped = max(0, self.waiting() - keep)
        self._next = max(self._next, self.newest() - keep)
        return dropped

    def take(self, most: int) -> tuple[int, Floats]:
        """The number of the first waiting sample, and (signals, samples) in volts from there."""
        with self._bench.lock:
            if "recorder-dropout" in self._bench.faults:
                self._bench.faults.discard("recorder-dropout")
                self._next += round(DROPOUT * self._rate)
            first, count = self._next, min(most, max(0, self.waiting() - self.withheld))
            self._next += count
            volts = np.empty((len(self._signals), count))
            for row, name in enumerate(self._signals if count else ()):
                volts[row] = self._bench.signal(name, first / self._rate, self._rate, count)
        return first, volts


@contextlib.contextmanager
def replacing_library(library: str, **names: object) -> Iterator[None]:
    """Importing `library` gives these names, whether or not the real one is installed."""
    real = sys.modules.get(library)
    sys.modules[library] = SimpleNamespace(**names)  # type: ignore[assignment]
    try:
        yield
    finally:
        if real is None:
            del sys.modules[library]
        else:
            sys.modules[library] = real
