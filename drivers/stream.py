"""What recorders share that stream all the time, on their own clock, and mark each sample with its time."""

from abc import abstractmethod
from collections import deque

import numpy as np

from stimrig.errors import Fault, FaultName
from stimrig.rig.clock import Clock
from stimrig.rig.devices import Chunk, Instrument, InstrumentSettings, Sampler
from stimrig.trace import Floats
from stimrig.units import scale

#: Seconds without a sample, after which a recorder is taken to have gone.
SILENCE = 2.0
#: Seconds of samples that wait to be read. Older ones are dropped, and reported as lost.
BACKLOG = 30
_WORDS = {"nano": "n", "micro": "u", "milli": "m"}


def volts_per(unit: str | None) -> float | None:
    """How many volts a recorder's unit is, such as `uV` or `microvolts`; None if it is no voltage."""
    spelling = (unit or "").strip().lower().replace(" ", "")
    for word, prefix in _WORDS.items():
        spelling = spelling.replace(word, prefix)
    return scale(spelling, "V")


class StreamRecorder(Instrument, Sampler):
    """A chunk never spans a gap: what follows one comes with the next read, which reports the loss."""

    #: The recorder's name in a message, and what to do when it has gone.
    name = ""
    advice = ""

    def __init__(self, settings: InstrumentSettings, clock: Clock) -> None:
        super().__init__(settings, clock)
        self._keeping = False
        self._chunks: deque[Chunk] = deque()
        self._last_time: float | None = None
        self._lost = 0  # lost samples that no chunk has reported yet
        self._heard_at = 0.0

    @abstractmethod
    def _collect(self) -> None:
        """Pass what has come to `_keep`."""

    @abstractmethod
    def _discard(self) -> bool:
        """Throw away what has come; True if there was anything."""

    def _keep(self, volts: Floats, times: Floats) -> None:
        """`volts` is (signals, samples), with NaN for a lost one. `times` are in samples."""
        previous = times[0] - 1 if self._last_time is None else self._last_time
        missing = np.diff(times, prepend=previous) - 1
        if missing.min() < -1:
            raise self._gone("its sample times went backwards")
        finite = np.isfinite(volts).all(axis=0)
        lost_so_far = self._lost + np.cumsum(np.where(missing > 0.5, np.rint(missing), 0) + ~finite)
        lost = np.diff(lost_so_far[finite], prepend=0)
        self._lost = int(lost_so_far[-1] - lost.sum())
        self._last_time = float(times[-1])
        if finite.any():
            volts, starts = volts[:, finite], sorted({0, *np.flatnonzero(lost).tolist()})
            for start, end in zip(starts, [*starts[1:], None], strict=True):
                self._chunks.append(Chunk(volts[:, start:end], int(lost[start])))
            self._heard_at = self.clock.now()

    def _gone(self, why: str) -> Fault:
        return Fault(FaultName.RECORDER_UNPLUGGED, f"{self.name} cannot be read: {why}.", self.advice)

    def start(self) -> None:
        self.stop()
        self._discard()
        self._heard_at = self.clock.now()
        self._keeping = True

    def stop(self) -> None:
        self._keeping = False
        self._chunks.clear()
        self._last_time = None
        self._lost = 0

    def check(self) -> None:
        if self._keeping:
            self._collect()
            self._trim()
        elif self._discard():
            self._heard_at = self.clock.now()
        if self.clock.now() - self._heard_at > SILENCE:
            raise self._gone(f"it has sent nothing for {SILENCE:g} s")

    def _trim(self) -> None:
        waiting = sum(chunk.samples.shape[1] for chunk in self._chunks)
        while waiting > BACKLOG * self.rate and len(self._chunks) > 1:
            old, following = self._chunks.popleft(), self._chunks.popleft()
            waiting -= old.samples.shape[1]
            self._chunks.appendleft(
                Chunk(following.samples, old.lost + old.samples.shape[1] + following.lost)
            )

    def read(self) -> Chunk:
        if self._keeping:
            self.check()
        if not self._chunks:
            return Chunk(np.empty((len(self.settings.signals()), 0)))
        run = [self._chunks.popleft()]
        while self._chunks and not self._chunks[0].lost:
            run.append(self._chunks.popleft())
        if run[0].lost:
            self.log(f"lost {run[0].lost} samples")
        return Chunk(np.hstack([chunk.samples for chunk in run]), run[0].lost)
