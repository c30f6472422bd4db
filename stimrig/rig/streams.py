"""The samplers' signals, shared among several readers. A sampler runs only while someone taps it."""

from bisect import bisect_right
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress

import numpy as np

from stimrig.errors import Fault, FaultName
from stimrig.rig.clock import Clock
from stimrig.rig.devices import Chunk, Sampler
from stimrig.rig.instruments import Instruments
from stimrig.trace import Floats

#: How much later than due a sampler's samples may come.
PATIENCE = 2.0
#: Samples that are overdue are asked for this often. NI's USB devices choke on many small reads.
_POLL = 0.01
#: Asking has such a device send what it holds, so the second asking follows sooner.
FLUSH = 1e-3
_LONGEST_SLEEP = 0.1
#: How much slower than the computer's a sampler's clock may run.
_DRIFT = 2e-4
#: A longer loss of samples is a fault rather than a gap.
_LONGEST_GAP = 10.0


class Tap:
    """What one sampler has delivered since the tap was opened. Lost samples are NaN."""

    def __init__(self, stream: "Stream") -> None:
        self._stream, self.name, self.signals, self.clock = stream, stream.name, stream.signals, stream.clock
        self.rate, self.full_scale = stream.sampler.rate, stream.sampler.full_scale
        self.count = 0
        #: The clock's time at the first sample that it holds.
        self.time = stream.next_time
        self._chunks: list[Chunk] = []
        #: The index of each chunk's first sample.
        self._starts: list[int] = []

    @property
    def present(self) -> int:
        """The index of the sample that is being taken now. Those from `count` on are still on their way."""
        return max(self.index_at(self.clock.now()), self.count)

    def index_at(self, time: float) -> int:
        """The index of the sample that is taken at this time of the clock."""
        return self.count + int((time - self._stream.next_time) * self.rate)

    def add(self, chunk: Chunk) -> None:
        self._chunks.append(chunk)
        self._starts.append(self.count + chunk.lost)
        self.count += chunk.lost + chunk.samples.shape[1]

    def signal(self, name: str, first: int = 0, end: int | None = None) -> Floats:
        """Volts at that input, from sample `first` to just before `end`; NaN where there are none."""
        end = self.count if end is None else end
        row, volts = self.signals.index(name), np.full(max(end - first, 0), np.nan)
        places = range(max(bisect_right(self._starts, first) - 1, 0), bisect_right(self._starts, end))
        for place in places:
            start, samples = self._starts[place], self._chunks[place].samples[row]
            inside = samples[max(first - start, 0) : max(end - start, 0)]
            volts[max(start - first, 0) :][: len(inside)] = inside
        return volts

    def around(self, name: str, index: int, before: float, after: float) -> Floats:
        """The same, from `before` seconds before sample `index` to `after` seconds after it."""
        return self.signal(name, index - round(before * self.rate), index + round(after * self.rate) + 1)

    def take(self) -> list[Chunk]:
        """Hand over all that has come, and forget it."""
        self.time += self.count / self.rate
        chunks, self._chunks, self._starts, self.count = self._chunks, [], [], 0
        return chunks

    def keep(self, count: int) -> None:
        """Forget all but the newest `count` samples."""
        if self.count > count:
            newest = np.array([self.signal(name, self.count - count) for name in self.signals])
            self.take()
            self.time -= count / self.rate
            self.add(Chunk(newest))

    def lost_since(self, first: int) -> bool:
        return any(
            chunk.lost and start > first for chunk, start in zip(self._chunks, self._starts, strict=True)
        )

    def check_flowing(self) -> None:
        """Raise a `Fault` if its samples are long overdue."""
        if self.present - self.count > PATIENCE * self.rate:
            raise Fault(
                FaultName.NO_SAMPLES,
                f"{self.name} has sent no samples for {PATIENCE:g} s.",
                "Check its cable, and that it is switched on and acquiring.",
            )

    def fill(self, count: int) -> None:
        """Wait until there are `count` samples."""
        pauses = iter((0.0, FLUSH))
        while self.count < count:
            due = (count - self.present + 2) / self.rate
            self.clock.sleep(_LONGEST_SLEEP if due > _LONGEST_SLEEP else max(due, next(pauses, _POLL)))
            self._stream.pump()
            self.check_flowing()


class Stream:
    def __init__(self, name: str, sampler: Sampler, signals: list[str], clock: Clock) -> None:
        self.name, self.sampler, self.signals, self.clock = name, sampler, signals, clock
        self._taps: list[Tap] = []
        #: When the next sample to come was, or will be, taken. The promptest delivery so far shows that.
        self.next_time = self._pumped_at = 0.0

    @contextmanager
    def tap(self) -> Iterator[Tap]:
        if self._taps:
            self.pump()
        else:
            self.sampler.start()
            self.next_time = self._pumped_at = self.clock.now()
        self._taps.append(tap := Tap(self))
        try:
            yield tap
        finally:
            self._taps.remove(tap)
            if not self._taps:
                with suppress(Fault):  # the next start meets it again
                    self.sampler.stop()

    def flush(self) -> None:
        """The same as `pump`, with what a USB device sends only when it is asked."""
        self.pump()
        self.clock.sleep(FLUSH)
        self.pump()

    def pump(self) -> None:
        """Pass what has come to every tap."""
        if not self._taps:
            return
        chunk = self.sampler.read()
        if chunk.lost > _LONGEST_GAP * self.sampler.rate:
            raise Fault(
                FaultName.OVERRUN,
                f"{self.name} lost over {_LONGEST_GAP:g} s of samples.",
                "Check its connection.",
            )
        count, now = chunk.lost + chunk.samples.shape[1], self.clock.now()
        counted = self.next_time + count / self.sampler.rate + _DRIFT * (now - self._pumped_at)
        self.next_time, self._pumped_at = min(counted, now), now
        if count:
            for tap in self._taps:
                tap.add(chunk)


class Streams:
    def __init__(self, instruments: Instruments, clock: Clock) -> None:
        self._clock = clock
        self._all = [
            Stream(name, instruments.playing(Sampler, name), signals, clock)
            for name, instrument in instruments.by_name.items()
            if isinstance(instrument, Sampler) and (signals := instrument.settings.signals())
        ]

    def carrying(self, signals: Iterable[str]) -> list[Stream]:
        wanted = set(signals)
        return [stream for stream in self._all if wanted & set(stream.signals)]

    @contextmanager
    def taps(self, signals: Iterable[str]) -> Iterator[list[Tap]]:
        """A tap on each stream that carries any of these signals."""
        with ExitStack() as stack:
            yield [stack.enter_context(stream.tap()) for stream in self.carrying(signals)]

    def pump(self) -> None:
        for stream in self._all:
            stream.pump()

    def flush(self) -> None:
        self.pump()
        self._clock.sleep(FLUSH)
        self.pump()


def tap_of(taps: Iterable[Tap], signal: str) -> Tap | None:
    return next((tap for tap in taps if signal in tap.signals), None)
