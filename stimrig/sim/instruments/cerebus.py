"""A simulated Cerebus in pycbsdk's place: 256 front-end channels in µV, then 16 analog inputs in mV."""

import contextlib
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from enum import IntEnum
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import numpy as np

from stimrig.sim.instruments.recorder import RecorderFeed, replacing_library

if TYPE_CHECKING:
    from stimrig.sim.hardware import Bench

DeviceType = IntEnum("DeviceType", "LEGACY_NSP NSP HUB1 HUB2 HUB3 NPLAY CUSTOM", start=0)
ChannelType = IntEnum(
    "ChannelType", "FRONTEND ANALOG_IN ANALOG_OUT AUDIO DIGITAL_IN SERIAL DIGITAL_OUT", start=0
)
SampleRate = IntEnum("SampleRate", "NONE SR_500 SR_1kHz SR_2kHz SR_10kHz SR_30kHz SR_RAW", start=0)

_RATE = 30_000
_COUNTS = 32_764
#: Each kind of input's range in its unit, that unit, and the unit in volts.
_RANGES = {ChannelType.FRONTEND: (8191, "uV", 1e-6), ChannelType.ANALOG_IN: (5000, "mV", 1e-3)}
_EPOCH = 1_750_000_000 * 10**9
#: The digital filter that comes with each sample group.
_FILTERS = (0, 5, 6, 7, 10, 0)
Callback = Callable[[Any, Any], None]


@dataclass(frozen=True)
class CerebusChannel:
    """What the processor keeps of an input from one session to the next."""

    group: int = SampleRate.NONE
    filter: int = 0
    raw: bool = False


class CerebusSession:
    """It has no thread: batches that are due are delivered when the driver asks whether it is running."""

    #: Timestamps to a second. An older processor under an older library counts 30,000.
    stamps_per_second = 10**9

    def __init__(
        self,
        bench: "Bench",
        wiring: Mapping[str, int],
        device: DeviceType,
        channels: dict[int, CerebusChannel] | None = None,
    ) -> None:
        if not isinstance(device, DeviceType):
            raise TypeError(f"{device!r} is no DeviceType")
        self._tap = RecorderFeed(bench, list(wiring), _RATE)
        if self._tap.unplugged:
            raise RuntimeError("Failed to create session: No response from the device")
        self._wired = list(wiring.values())
        self._channels = {} if channels is None else channels
        self._asked: dict[int, CerebusChannel] = {}
        self._callbacks: list[Callback] = []
        self._closed = False

    def close(self) -> None:
        self._closed = True

    def get_channel_type(self, chan_id: int) -> ChannelType | None:
        if not 1 <= chan_id <= 276:
            return None
        if chan_id <= 256:
            return ChannelType.FRONTEND
        return ChannelType.ANALOG_IN if chan_id <= 272 else ChannelType.ANALOG_OUT

    def get_channel_scaling(self, chan_id: int) -> dict[str, Any] | None:
        kind = self.get_channel_type(chan_id)
        if kind is None or kind not in _RANGES:
            return None
        limit, unit, _ = _RANGES[kind]
        return {"digmin": -_COUNTS, "digmax": _COUNTS, "anamin": -limit, "anamax": limit, "anaunit": unit}

    def get_channel_conversion(self, chan_id: int) -> dict[str, Any] | None:
        scaling = self.get_channel_scaling(chan_id)
        if scaling is None:
            return None
        return {"scale": scaling["anamax"] / _COUNTS, "offset": 0.0, "unit": scaling["anaunit"]}

    def set_sample_group(self, chans: int | list[int], channel_type: ChannelType, rate: SampleRate) -> None:
        """A bare number means the first so many. Nothing changes before `sync`."""
        self.sync()
        first = 1 if channel_type == ChannelType.FRONTEND else 257
        for number in range(first, first + chans) if isinstance(chans, int) else chans:
            if self.get_channel_type(number) not in _RANGES:
                raise RuntimeError("Failed to set channel sample group: Invalid parameter")
            channel = self._channel(number)
            if rate == SampleRate.SR_RAW:
                group = SampleRate.NONE if channel.group == SampleRate.SR_30kHz else channel.group
                self._asked[number] = replace(channel, group=group, raw=True)
            elif rate == SampleRate.NONE:
                self._asked[number] = replace(channel, group=rate, raw=False)
            else:
                raw = channel.raw and rate != SampleRate.SR_30kHz
                self._asked[number] = CerebusChannel(rate, _FILTERS[rate], raw)

    def set_channel_smpfilter(self, chan_id: int, filter_id: int, auto_sync: bool = False) -> None:
        """It sends the whole channel as last heard of, and so undoes a change that is still on its way."""
        if auto_sync:
            self.sync()
        self._asked[chan_id] = replace(self._channel(chan_id), filter=filter_id)

    def _channel(self, number: int) -> CerebusChannel:
        return self._channels.get(number, CerebusChannel())

    def get_channel_smpgroup(self, chan_id: int) -> int:
        return int(self._channel(chan_id).group)

    def get_channel_smpfilter(self, chan_id: int) -> int:
        return self._channel(chan_id).filter

    def sync(self, timeout: float = 5.0) -> None:
        if self._tap.unplugged:
            raise RuntimeError("Device sync failed: Timeout")
        self._channels.update(self._asked)
        self._asked.clear()

    def get_group_channels(self, group_id: int) -> list[int]:
        if group_id == SampleRate.SR_RAW:
            return sorted(number for number, channel in self._channels.items() if channel.raw)
        return sorted(number for number, channel in self._channels.items() if channel.group == group_id)

    def on_group_batch(self, rate: SampleRate) -> Callable[[Callback], Callback]:
        def register(callback: Callback) -> Callback:
            if rate == SampleRate.SR_30kHz:
                self._callbacks.append(callback)
            return callback

        return register

    @property
    def stats(self) -> SimpleNamespace:
        return SimpleNamespace(packets_received=self._tap.waiting())

    def reset_stats(self) -> None:
        """The driver does this when it wants nothing older, so those samples need not be simulated."""
        self._tap.skip()

    @property
    def running(self) -> bool:
        while not self._closed and self._tap.waiting():
            self._deliver(*self._tap.take(_RATE))
        return not self._closed

    def _deliver(self, first: int, volts: Any) -> None:
        group = self.get_group_channels(SampleRate.SR_30kHz)
        # A packet is whole 32-bit words, so an odd number of channels is followed by a column of padding.
        counts = np.zeros((volts.shape[1], len(group) + len(group) % 2), dtype=np.int16)
        for number, signal in zip(self._wired, volts, strict=True):
            if number in group:
                limit, _, unit = _RANGES[ChannelType(number > 256)]
                column = np.rint(np.clip(signal / (limit * unit), -1, 1) * _COUNTS)
                counts[:, group.index(number)] = column
        stamps = _EPOCH + np.arange(first, first + len(counts)) * self.stamps_per_second // _RATE
        for callback in self._callbacks:
            with contextlib.suppress(Exception):  # as the library does
                callback(counts, stamps.astype(np.uint64))


@contextlib.contextmanager
def attach(
    bench: "Bench", settings: Any, channels: dict[int, CerebusChannel] | None = None
) -> Iterator[dict[str, Any]]:
    """`channels` is how the lab has set the processor up, and follows every change."""
    kept = {} if channels is None else channels

    class Session(CerebusSession):
        def __init__(self, device_type: DeviceType) -> None:
            super().__init__(bench, settings.inputs, device_type, kept)

    with replacing_library(
        "pycbsdk",
        Session=Session,
        DeviceType=DeviceType,
        ChannelType=ChannelType,
        SampleRate=SampleRate,
    ):
        yield {}
