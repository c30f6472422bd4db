"""A Blackrock Cerebus, through pycbsdk, as the recorder of the muscles and the sync line."""

import contextlib
from collections import deque
from dataclasses import asdict, dataclass
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from stimrig import log
from stimrig.errors import Fault, FaultName, InputError, install_command, require
from stimrig.rig.clock import Clock
from stimrig.rig.devices import InstrumentSettings

from .stream import BACKLOG, SILENCE, StreamRecorder, volts_per

RATE = 30_000.0
_GROUP, _RAW_GROUP = 5, 6  # the sample groups of that rate
_SLOWER_GROUPS = {1: "500 S/s", 2: "1 kS/s", 3: "2 kS/s", 4: "10 kS/s"}
_TIMEOUT = 5.0
#: A sample period in timestamps: nanoseconds, or ticks from an older processor under an older library.
_PERIODS = (1e9 / RATE, 1.0)


class CerebusSettings(InstrumentSettings):
    device: Literal["legacy-nsp", "nsp", "hub1", "hub2", "hub3", "nplay"] = "legacy-nsp"
    """The processor: legacy-nsp for a Cerebus before Gemini, or nplay for a recording played back."""
    inputs: dict[str, Annotated[int, Field(ge=1, le=1024, strict=True)]] = Field(min_length=1)
    """The channel number of each muscle and of sync, as Central shows it."""

    @model_validator(mode="after")
    def _one_signal_a_channel(self) -> Self:
        if len(set(self.inputs.values())) < len(self.inputs):
            raise InputError("two inputs have the same channel number; give each its own")
        return self

    def resources(self) -> list[str]:
        return [f"cerebus {self.device}"]

    def signals(self) -> list[str]:
        return list(self.inputs)


@dataclass(frozen=True)
class ChannelSetup:
    """What joining the 30 kS/s group overwrites."""

    group: int
    filter: int
    raw: bool

    def losses(self) -> list[str]:
        """What a lab that set the channel so has to do without meanwhile."""
        losses = [f"its rate of {_SLOWER_GROUPS[self.group]}"] if self.group in _SLOWER_GROUPS else []
        if self.filter and self.group:
            losses.append(f"digital filter {self.filter}")
        if self.raw:
            losses.append("its raw stream")
        return losses


_UNFILTERED = ChannelSetup(_GROUP, 0, False)


def _fault(why: str) -> Fault:
    return Fault(
        FaultName.RECORDER_SETUP,
        f"The Cerebus {why}.",
        "Compare the rig file's inputs with the hardware configuration in Central.",
    )


class Cerebus(StreamRecorder):
    Settings = CerebusSettings
    settings: CerebusSettings
    name = "The Cerebus"
    advice = "Check that it is on, that its network cable is in, and that the rig file names its kind."

    def __init__(self, settings: CerebusSettings, clock: Clock) -> None:
        super().__init__(settings, clock)
        self._sdk: Any = None
        self._session: Any = None
        #: How each of the inputs was set before, by its number.
        self._found: dict[int, ChannelSetup] = {}
        # The library's thread only appends here, since it would swallow an error. A batch is about 1 ms.
        self._batches: deque[tuple[Any, Any]] = deque(maxlen=BACKLOG * 1000)
        self._wanted = self._received = False
        self._origin: int | None = None
        self._period = _PERIODS[0]
        self._group: list[int] = []
        self._channels: dict[str, dict[str, Any]] = {}

    def open(self) -> None:
        self.close()
        try:
            sdk = require("pycbsdk", "cerebus", "Recording from a Cerebus")
            if not hasattr(getattr(sdk, "Session", None), "get_channel_conversion"):
                raise InputError(
                    "This pycbsdk is too old to give a channel's scale. "
                    f"Install 10.2 or later: {install_command('pycbsdk>=10.2')}"
                )
            self._sdk = sdk
            self._session = sdk.Session(sdk.DeviceType[self.settings.device.upper().replace("-", "_")])
            self._configure(sdk)
            self._find_period()
        except BaseException as error:
            self.close()
            if isinstance(error, RuntimeError | OSError):
                raise self._gone(str(error)) from error
            raise
        self.log(f"{self.settings.device}: {self._channels}")

    def _configure(self, sdk: Any) -> None:
        session, rate = self._session, sdk.SampleRate.SR_30kHz
        session.sync(timeout=_TIMEOUT)
        for signal, number in self.settings.inputs.items():
            kind = session.get_channel_type(number)
            if kind not in (sdk.ChannelType.FRONTEND, sdk.ChannelType.ANALOG_IN):
                raise _fault(f"has no analog input {number}, for {signal}")
            self._found[number] = self._setup(number)
            if self._found[number] != _UNFILTERED:
                session.set_sample_group([number], kind, rate)
        session.sync(timeout=_TIMEOUT)
        self._group = session.get_group_channels(_GROUP)
        self._channels = {signal: self._describe(signal, n) for signal, n in self.settings.inputs.items()}
        session.on_group_batch(rate)(self._on_batch)

    def _setup(self, number: int) -> ChannelSetup:
        session = self._session
        raw = number in session.get_group_channels(_RAW_GROUP)
        return ChannelSetup(session.get_channel_smpgroup(number), session.get_channel_smpfilter(number), raw)

    def _restore(self) -> None:
        """Set each input as it was found, unless another program has set it since."""
        session, rates = self._session, self._sdk.SampleRate
        session.sync(timeout=_TIMEOUT)
        for number, found in self._found.items():
            if found == _UNFILTERED or self._setup(number) != _UNFILTERED:
                continue
            kind = session.get_channel_type(number)
            session.set_sample_group([number], kind, rates(found.group))
            if found.raw:
                session.set_sample_group([number], kind, rates.SR_RAW)
            session.set_channel_smpfilter(number, found.filter, auto_sync=True)
        session.sync(timeout=_TIMEOUT)

    def warnings(self) -> list[str]:
        return [
            f"Cerebus channel {number} is sampled unfiltered at 30 kS/s until this session ends, "
            f"in Central's files too. It is without {' and '.join(found.losses())} meanwhile."
            for number, found in self._found.items()
            if found.losses()
        ]

    def _describe(self, signal: str, number: int) -> dict[str, Any]:
        if number not in self._group or self._session.get_channel_smpfilter(number):
            raise _fault(f"would not sample channel {number}, for {signal}, unfiltered at 30 kS/s")
        conversion = self._session.get_channel_conversion(number)
        counts = self._session.get_channel_scaling(number)
        volts = volts_per(conversion["unit"]) if conversion and counts else None
        if volts is None:
            raise _fault(f"gives no scale in volts for channel {number}, for {signal}")
        step, offset = conversion["scale"] * volts, conversion["offset"] * volts
        return {
            "channel": number,
            "found": asdict(self._found[number]),
            "volts_per_count": step,
            "offset_v": offset,
            "full_scale_v": min(abs(counts[end] * step + offset) for end in ("digmin", "digmax")),
        }

    def _on_batch(self, counts: Any, stamps: Any) -> None:
        self._received = True
        if self._wanted and len(stamps):
            self._batches.append((counts, stamps))

    def _take(self) -> list[tuple[Any, Any]]:
        if self._session is None or not self._session.running:
            raise self._gone("its session has ended")
        return [self._batches.popleft() for _ in range(len(self._batches))]

    def _find_period(self) -> None:
        self.start()
        stamps: list[int] = []
        while len(stamps) < 100:
            if self.clock.now() - self._heard_at > SILENCE:
                raise self._gone("it sends no samples")
            self.clock.sleep(0.01)
            stamps += [stamp for _, batch in self._take() for stamp in batch.tolist()]
        self.stop()
        step = float(np.median(np.diff(stamps)))
        fitting = [period for period in _PERIODS if abs(step / period - 1) < 0.02]
        if not fitting:
            raise _fault(f"stamps its samples {step:g} apart, which is not 30 kS/s in nanoseconds or ticks")
        self._period = fitting[0]

    def close(self) -> None:
        self.stop()
        if self._session is not None and self._found:
            try:
                self._restore()
            except (RuntimeError, OSError, ValueError) as error:
                log.logger.warning("The Cerebus's channels were not set back to %s: %s", self._found, error)
        session, self._session, self._found = self._session, None, {}
        if session is not None:
            with contextlib.suppress(RuntimeError, OSError):
                session.close()

    def snapshot(self) -> dict[str, Any]:
        return {
            "identity": f"Blackrock {self.settings.device}",
            "rate_hz": RATE,
            "timestamps": "ticks" if self._period == 1 else "nanoseconds",
            "inputs": self._channels,
        }

    @property
    def rate(self) -> float:
        return RATE

    def full_scale(self, signal: str) -> float:
        return float(self._channels[signal]["full_scale_v"])

    def start(self) -> None:
        super().start()
        self._origin = None
        self._wanted = True

    def stop(self) -> None:
        self._wanted = False
        super().stop()

    def _discard(self) -> bool:
        if self._session is None:
            raise self._gone("it is not connected")
        # Behind Central, batches come through shared memory, and need not count as packets from the device.
        received, self._received = self._received or self._session.stats.packets_received > 0, False
        self._session.reset_stats()
        self._batches.clear()
        return bool(received)

    def _collect(self) -> None:
        batches = self._take()
        if not batches:
            return
        # A packet is whole 32-bit words, so a column of padding follows an odd number of channels.
        size = len(self._group)
        same_width = all(counts.shape[1] in (size, size + size % 2) for counts, _ in batches)
        filtered = any(map(self._session.get_channel_smpfilter, self._found))
        if filtered or not same_width or self._session.get_group_channels(_GROUP) != self._group:
            raise _fault("has had its 30 kS/s channels changed by another program")
        channels = list(self._channels.values())
        counts = np.vstack([counts[:, :size] for counts, _ in batches])
        volts = np.array(
            [
                counts[:, self._group.index(c["channel"])] * c["volts_per_count"] + c["offset_v"]
                for c in channels
            ]
        )
        # Nanoseconds since 1970 are too many for a float to hold exactly.
        stamps = np.concatenate([stamps for _, stamps in batches]).astype(np.int64)
        if self._origin is None:
            self._origin = int(stamps[0])
        self._keep(volts, (stamps - self._origin) / self._period)
