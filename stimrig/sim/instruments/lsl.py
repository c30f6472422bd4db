"""A simulated Lab Streaming Layer stream in pylsl's place. It never touches the network."""

import contextlib
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from stimrig.sim.instruments.recorder import RecorderFeed, replacing_library
from stimrig.trace import Floats

if TYPE_CHECKING:
    from stimrig.sim.hardware import Bench

_FOREVER = 32_000_000.0
_TYPES = {1: np.float32, 5: np.int16}
_UPTIME = 86_400.0
#: No push is later than this many seconds.
_LATEST = 2.0
#: The built-in sender's computer is busy at one push in so many.
_BUSY_EVERY = 3700


class LostError(RuntimeError):
    pass


@dataclass(frozen=True)
class LslChannel:
    signal: str | None
    label: str | None
    unit: str | None
    volts_per_value: float
    limit: float


@dataclass(frozen=True)
class StreamInfo:
    name: str
    source: str
    channels: tuple[LslChannel, ...]
    rate: float = 20_000.0
    format: int = 1
    #: Each push is stamped up to this much after its last sample.
    jitter: float = 0.0
    #: The samples in a push, and the seconds by which the pushes of these numbers are held up.
    chunk: int = 20
    lateness: Callable[[NDArray[np.int64]], Floats] = lambda pushes: np.zeros(len(pushes))
    #: A search returns no description of the channels; only an inlet does.
    described: bool = False

    def source_id(self) -> str:
        return self.source

    def nominal_srate(self) -> float:
        return self.rate

    def channel_format(self) -> int:
        return self.format

    def channel_count(self) -> int:
        return len(self.channels)

    def get_channel_labels(self) -> list[str | None] | None:
        return self._column([channel.label for channel in self.channels])

    def get_channel_units(self) -> list[str | None] | None:
        return self._column([channel.unit for channel in self.channels])

    def _column(self, values: list[str | None]) -> list[str | None] | None:
        return values if self.described and any(values) else None


def _bounded(timeout: float) -> None:
    if timeout >= _FOREVER:
        raise ValueError("this call could wait for ever")


class StreamInlet:
    """Its sender stamps as pylsl does by default: a push has its own time, and its samples are dated back."""

    def __init__(self, bench: "Bench", info: StreamInfo, max_buflen: int = 360, recover: bool = True) -> None:
        self._bench, self._info = bench, info
        self._wired = {i: channel for i, channel in enumerate(info.channels) if channel.signal}
        self._tap = RecorderFeed(bench, [str(channel.signal) for channel in self._wired.values()], info.rate)
        self._room = round(max_buflen * info.rate)
        self._recover = recover
        self._closed = False
        self._noise = np.random.default_rng(0).uniform(0, info.jitter, 1009)

    def info(self, timeout: float = _FOREVER) -> StreamInfo:
        _bounded(timeout)
        return replace(self._info, described=True)

    def open_stream(self, timeout: float = _FOREVER) -> None:
        _bounded(timeout)
        self._tap.skip()

    def close_stream(self) -> None:
        self._closed = True

    def flush(self) -> int:
        return self._tap.skip(keep=self._unsent())

    def _push_times(self, first: int, last: int) -> Floats:
        """When the pushes from `first` to `last` are made. None overtakes the one before."""
        info = self._info
        earlier = math.ceil(_LATEST * info.rate / info.chunk)
        pushes = np.arange(first - earlier, last + 1)
        times = (pushes + 1) * info.chunk / info.rate + np.where(pushes < 0, 0, info.lateness(pushes))
        return np.asarray(np.maximum.accumulate(times)[earlier:])

    def _unsent(self) -> int:
        """How many of the recorder's newest samples the sender still holds."""
        newest = self._tap.newest()
        last = newest // self._info.chunk
        first = last - math.ceil(_LATEST * self._info.rate / self._info.chunk)
        with self._bench.lock:
            made = int(np.sum(self._push_times(first, last) <= self._bench.now() + 1e-9))
        return max(0, newest - (first + made) * self._info.chunk)

    def pull_chunk(self, timeout: float = 0.0, max_samples: int = 1024, *, dest_obj: Any) -> tuple[None, Any]:
        info = self._info
        if dest_obj.dtype != _TYPES[info.format] or dest_obj.shape != (max_samples, len(info.channels)):
            raise ValueError("the buffer does not suit the stream")
        if self._tap.unplugged and not self._recover:
            raise LostError("the stream has been lost")
        self._tap.skip(keep=self._room)
        self._tap.withheld = self._unsent()
        first, volts = self._tap.take(0 if self._closed else max_samples)
        count = volts.shape[1]
        dest_obj[:count] = 0
        for (column, channel), signal in zip(self._wired.items(), volts, strict=True):
            values = np.clip(signal, -channel.limit, channel.limit) / channel.volts_per_value
            dest_obj[:count, column] = values if info.format == 1 else np.rint(values)
        if not count:
            return None, []
        pushes, places = np.divmod(np.arange(first, first + count), info.chunk)
        pushed = self._push_times(pushes[0], pushes[-1])[pushes - pushes[0]]
        pushed += self._noise[pushes % len(self._noise)]
        return None, (_UPTIME + pushed - (info.chunk - 1 - places) / info.rate).tolist()


@contextlib.contextmanager
def publish(bench: "Bench", *streams: StreamInfo) -> Iterator[None]:
    def resolve_byprop(
        prop: str, value: str, minimum: int = 1, timeout: float = _FOREVER
    ) -> list[StreamInfo]:
        _bounded(timeout)
        if "recorder-unplugged" in bench.faults:
            return []
        return [info for info in streams if (prop, value) == ("name", info.name)][:minimum]

    with replacing_library(
        "pylsl",
        resolve_byprop=resolve_byprop,
        StreamInlet=lambda info, **options: StreamInlet(bench, info, **options),
    ):
        yield


@contextlib.contextmanager
def attach(bench: "Bench", settings: Any) -> Iterator[dict[str, Any]]:
    """A stream with the channels that the rig file expects: sync in volts, the rest in microvolts."""
    numbered = [entry.channel for entry in settings.inputs.values() if isinstance(entry.channel, int)]
    channels = [LslChannel(None, None, None, 1.0, 1.0)] * min(1024, max([1, *numbered]))
    for signal, entry in settings.inputs.items():
        unit, volts = ("volts", 1.0) if signal == "sync" else ("microvolts", 1e-6)
        channel = LslChannel(signal, None, None if entry.scale else unit, entry.scale or volts, entry.range)
        if isinstance(entry.channel, str):
            channels.append(replace(channel, label=entry.channel))
        elif 1 <= entry.channel <= len(channels):
            channels[entry.channel - 1] = channel
    source = settings.source_id or "simulated"
    stream = StreamInfo(
        settings.stream,
        source,
        tuple(channels),
        jitter=settings.jitter / 2,
        lateness=lambda pushes: np.where((pushes + 1) % _BUSY_EVERY, 0.0, min(2 * settings.jitter, 0.1)),
    )
    with publish(bench, stream):
        yield {}
