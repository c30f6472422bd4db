"""A simulated Lab Streaming Layer stream in pylsl's place. It never touches the network."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from stimrig.sim.instruments.recorder import RecorderFeed, replacing_library

if TYPE_CHECKING:
    from stimrig.sim.hardware import Bench

_FOREVER = 32_000_000.0
_TYPES = {1: np.float32, 5: np.int16}
_UPTIME = 86_400.0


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
    jitter: float = 0.0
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
    def __init__(self, bench: "Bench", info: StreamInfo, max_buflen: int = 360, recover: bool = True) -> None:
        self._info = info
        self._wired = {i: channel for i, channel in enumerate(info.channels) if channel.signal}
        self._tap = RecorderFeed(bench, [str(channel.signal) for channel in self._wired.values()], info.rate)
        self._room = round(max_buflen * info.rate)
        self._recover = recover
        self._closed = False
        self._random = np.random.default_rng(0)

    def info(self, timeout: float = _FOREVER) -> StreamInfo:
        _bounded(timeout)
        return replace(self._info, described=True)

    def open_stream(self, timeout: float = _FOREVER) -> None:
        _bounded(timeout)
        self._tap.skip()

    def close_stream(self) -> None:
        self._closed = True

    def flush(self) -> int:
        return self._tap.skip()

    def pull_chunk(self, timeout: float = 0.0, max_samples: int = 1024, *, dest_obj: Any) -> tuple[None, Any]:
        info = self._info
        if dest_obj.dtype != _TYPES[info.format] or dest_obj.shape != (max_samples, len(info.channels)):
            raise ValueError("the buffer does not suit the stream")
        if self._tap.unplugged and not self._recover:
            raise LostError("the stream has been lost")
        self._tap.skip(keep=self._room)
        first, volts = self._tap.take(0 if self._closed else max_samples)
        count = volts.shape[1]
        dest_obj[:count] = 0
        for (column, channel), signal in zip(self._wired.items(), volts, strict=True):
            values = np.clip(signal, -channel.limit, channel.limit) / channel.volts_per_value
            dest_obj[:count, column] = values if info.format == 1 else np.rint(values)
        late = self._random.uniform(0, info.jitter)
        return None, (_UPTIME + late + np.arange(first, first + count) / info.rate).tolist()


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
    with publish(bench, StreamInfo(settings.stream, source, tuple(channels), jitter=settings.jitter / 2)):
        yield {}
