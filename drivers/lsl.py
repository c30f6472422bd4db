"""A Lab Streaming Layer stream, through pylsl, as the recorder of the muscles and the sync line."""

import contextlib
from typing import Annotated, Any

import numpy as np
from pydantic import Field, StrictInt, field_validator

from stimrig.errors import Fault, FaultName, InputError, require
from stimrig.files.schema import ConfigModel, Unit, Volts
from stimrig.rig.clock import Clock
from stimrig.rig.devices import InstrumentSettings
from stimrig.trace import Floats

from .push_times import PushTimes, WentBackwards
from .stream import BACKLOG, StreamRecorder, volts_per

_SEARCH_TIME = 2.0
_TIMEOUT = 5.0
_PULL = 8192
#: The sync pulse lasts 1 ms, and must span two samples.
_SLOWEST = 2000.0
_FORMATS = {1: np.float32, 2: np.float64, 4: np.int32, 5: np.int16, 6: np.int8, 7: np.int64}


class LslInput(ConfigModel):
    channel: StrictInt | str
    """The channel's label in the stream, or its number from 1."""
    range: Volts
    """Where the recorder clips. A stream does not say."""
    scale: Volts | None = None
    """What a value of 1 stands for. Needed if the stream states no unit, or holds whole numbers."""


class LslSettings(InstrumentSettings):
    stream: str = Field(min_length=1)
    """The stream's name."""
    source_id: str | None = None
    """Tells apart streams of one name."""
    inputs: dict[str, LslInput] = Field(min_length=1)
    """The channel of each muscle and of sync."""
    jitter: Annotated[float, Unit("s", "non-negative")] = 0.02
    """The shortest jump of the timestamps that may be a loss. 0 s if the recorder's own clock gives them."""

    @field_validator("stream")
    @classmethod
    def _no_quote(cls, name: str) -> str:
        if "'" in name:
            raise InputError("LSL cannot look for a name with an apostrophe; rename the stream")
        return name

    def signals(self) -> list[str]:
        return list(self.inputs)


class Lsl(StreamRecorder):
    Settings = LslSettings
    settings: LslSettings
    advice = "Check that the recorder's program is streaming, and that no firewall stands between."

    def __init__(self, settings: LslSettings, clock: Clock) -> None:
        super().__init__(settings, clock)
        self.name = f'The LSL stream "{settings.stream}"'
        self._inlet: Any = None
        self._rate = 0.0
        self._buffer: Any = None
        self._columns: list[int] = []
        self._scales: list[float] = []
        self._source = ""
        #: None where the recorder's own clock gives the timestamps.
        self._push_times: PushTimes | None = None

    def open(self) -> None:
        self.close()
        try:
            lsl = require("pylsl", "lsl", "Recording from Lab Streaming Layer")
            # A stream that recovered by itself would hide that it had been lost.
            self._inlet = lsl.StreamInlet(self._find(lsl), max_buflen=BACKLOG, recover=False)
            self._configure(self._inlet.info(timeout=_TIMEOUT))
            # It stays open from here on, since liblsl cannot be relied on to open it a second time.
            self._inlet.open_stream(timeout=_TIMEOUT)
        except BaseException as error:
            self.close()
            if isinstance(error, RuntimeError | OSError):
                raise self._gone(str(error)) from error
            raise
        self._heard_at = self.clock.now()
        self.log(f"{self.settings.stream}: {self.snapshot()}")

    def _fault(self, why: str, advice: str) -> Fault:
        return Fault(FaultName.RECORDER_SETUP, f"{self.name} {why}.", advice)

    def _find(self, lsl: Any) -> Any:
        # Asking for more than there can be makes the search last its whole time, so a namesake is found.
        found = lsl.resolve_byprop("name", self.settings.stream, minimum=1024, timeout=_SEARCH_TIME)
        chosen = [info for info in found if self.settings.source_id in (None, info.source_id())]
        sources = ", ".join(sorted(f'"{info.source_id()}"' for info in found))
        if not found:
            raise self._gone("no stream has that name")
        if len(chosen) != 1:
            raise self._fault(f"comes from {sources}", "Give one of these as source_id in the rig file.")
        return chosen[0]

    def _configure(self, info: Any) -> None:
        self._rate, self._source = float(info.nominal_srate()), info.source_id()
        kind, count = _FORMATS.get(info.channel_format()), info.channel_count()
        if kind is None or self._rate < _SLOWEST:
            raise self._fault(
                "is not numbers at a steady 2 kS/s or more", "Name the recorder's stream of raw samples."
            )
        self._push_times = PushTimes(self._rate, self.settings.jitter) if self.settings.jitter else None
        self._buffer = np.empty((_PULL, count), dtype=kind)
        labels, units = (
            (described or []) + [None] * count
            for described in (info.get_channel_labels(), info.get_channel_units())
        )
        self._columns, self._scales = [], []
        for signal, entry in self.settings.inputs.items():
            column = self._column(signal, entry.channel, labels[:count])
            stated = volts_per(units[column]) if np.issubdtype(kind, np.floating) else None
            scale = entry.scale or stated
            if scale is None:
                raise self._fault(
                    f"does not say how many volts a value of {signal} is",
                    'Give that input a scale in the rig file, such as scale = "1 uV".',
                )
            self._columns.append(column)
            self._scales.append(scale)

    def _column(self, signal: str, channel: int | str, labels: list[str | None]) -> int:
        if isinstance(channel, int):
            columns = [channel - 1] if 1 <= channel <= len(labels) else []
        else:
            wanted = channel.strip().casefold()
            columns = [i for i, label in enumerate(labels) if label and label.strip().casefold() == wanted]
        if len(columns) != 1 or columns[0] in self._columns:
            known = ", ".join(f"{i + 1} {label or ''}".strip() for i, label in enumerate(labels[:64]))
            raise self._fault(
                f"has no channel {channel!r} that is {signal}'s alone",
                f"Give each input a label or a number of its own, from: {known}.",
            )
        return columns[0]

    def close(self) -> None:
        self.stop()
        inlet, self._inlet = self._inlet, None
        if inlet is not None:
            with contextlib.suppress(RuntimeError, OSError):
                inlet.close_stream()

    def snapshot(self) -> dict[str, Any]:
        inputs = zip(self.settings.inputs, self._columns, self._scales, strict=True)
        return {
            "identity": f"LSL stream {self.settings.stream}",
            "source_id": self._source,
            "rate_hz": self._rate,
            "inputs": {
                name: {"channel": column + 1, "volts_per_unit": scale} for name, column, scale in inputs
            },
        }

    @property
    def rate(self) -> float:
        return self._rate

    def full_scale(self, signal: str) -> float:
        return self.settings.inputs[signal].range

    def stop(self) -> None:
        super().stop()
        if self._push_times:
            self._push_times.restart()

    def _discard(self) -> bool:
        if self._inlet is None:
            raise self._gone("it is not connected")
        return bool(self._inlet.flush())

    def _collect(self) -> None:
        for _ in range(int(BACKLOG * self._rate / _PULL) + 1):
            try:
                stamps = self._inlet.pull_chunk(timeout=0.0, max_samples=_PULL, dest_obj=self._buffer)[1]
            except RuntimeError as error:
                raise self._gone(str(error)) from error
            if count := len(stamps):
                volts = (self._buffer[:count, self._columns] * np.array(self._scales)).T
                self._receive(volts, np.asarray(stamps, dtype=np.float64) * self._rate)
            if count < _PULL:
                return

    def _receive(self, volts: Floats, times: Floats) -> None:
        if self._push_times is None:
            self._keep(volts, times)
            return
        try:
            runs = self._push_times.settle(volts, times)
        except WentBackwards:
            raise self._gone("its sample times went backwards") from None
        for run in runs:
            self._keep(*run)
        if np.isfinite(volts).all(axis=0).any():  # even if they are held back
            self._heard_at = self.clock.now()
