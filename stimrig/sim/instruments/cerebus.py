"""A simulated Cerebus in pycbsdk's place: 256 front-end channels in µV, then 16 analog inputs in mV."""

import contextlib
from collections.abc import Callable, Iterator, Mapping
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
Callback = Callable[[Any, Any], None]


class CerebusSession:
    """It has no thread: batches that are due are delivered when the driver asks whether it is running."""

    #: Timestamps to a second. An older processor under an older library counts 30,000.
    stamps_per_second = 10**9

    def __init__(self, bench: "Bench", wiring: Mapping[str, int], device: DeviceType) -> None:
        if not isinstance(device, DeviceType):
            raise TypeError(f"{device!r} is no DeviceType")
        self._tap = RecorderFeed(bench, list(wiring), _RATE)
        if self._tap.unplugged:
            raise RuntimeError("Failed to create session: No response from the device")
        self._wired = list(wiring.values())
        self._group = [1]  # Someone has left a channel of their own switched on.
        self._asked = dict.fromkeys(self._group, SampleRate.SR_30kHz)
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
        first = 1 if channel_type == ChannelType.FRONTEND else 257
        for number in range(first, first + chans) if isinstance(chans, int) else chans:
            if self.get_channel_type(number) not in _RANGES:
                raise RuntimeError("Failed to set channel sample group: Invalid parameter")
            self._asked[number] = SampleRate(rate)

    def sync(self, timeout: float = 5.0) -> None:
        if self._tap.unplugged:
            raise RuntimeError("Device sync failed: Timeout")
        self._group = sorted(number for number, rate in self._asked.items() if rate == SampleRate.SR_30kHz)

    def get_group_channels(self, group_id: int) -> list[int]:
        return list(self._group) if group_id == SampleRate.SR_30kHz else []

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
        counts = np.zeros((volts.shape[1], len(self._group)), dtype=np.int16)
        for number, signal in zip(self._wired, volts, strict=True):
            if number in self._group:
                limit, _, unit = _RANGES[ChannelType(number > 256)]
                column = np.rint(np.clip(signal / (limit * unit), -1, 1) * _COUNTS)
                counts[:, self._group.index(number)] = column
        stamps = _EPOCH + np.arange(first, first + len(counts)) * self.stamps_per_second // _RATE
        for callback in self._callbacks:
            with contextlib.suppress(Exception):  # as the library does
                callback(counts, stamps.astype(np.uint64))


@contextlib.contextmanager
def attach(bench: "Bench", settings: Any) -> Iterator[dict[str, Any]]:
    with replacing_library(
        "pycbsdk",
        Session=lambda device: CerebusSession(bench, settings.inputs, device),
        DeviceType=DeviceType,
        ChannelType=ChannelType,
        SampleRate=SampleRate,
    ):
        yield {}
