"""The Tektronix TDS 3014B oscilloscope, after its programmer manual (071-0381-03)."""

import math
import re
from contextlib import suppress
from typing import Any, Literal

import numpy as np
from pydantic import Field

from stimrig import units
from stimrig.errors import Fault, Refusal
from stimrig.files.tektronix import PREAMBLE_KEYS, Preamble, split_fields
from stimrig.rig.clock import Clock
from stimrig.rig.devices import Capture, Instrument, Scope
from stimrig.trace import Trace

from .visa_link import Model, VisaLink, VisaSettings

MODEL = Model("scope", "oscilloscope (TDS 3014B)", r"TDS ?30\d\d[BC]?")
POINTS = 10_000
PRETRIGGER_PERCENT = 10
# Zero sits two divisions below the middle and the predicted peak five above zero. The converter then
# has room for 140 % of the peak, and for an undershoot of 60 %.
ZERO_DIVISIONS = -2.0
PEAK_DIVISIONS = 5.0
TRIGGER_FRACTION = 0.2
# Seconds per division follow a 1-2-4 sequence. The first gives 25 MS/s.
TIME_SCALES = (40e-6, *(step * 10.0**power for power in range(-4, 0) for step in (1, 2, 4)))
VOLTS_PER_DIVISION = (1e-3, 10.0)
POLL = 0.02
_ERROR_BITS = 0b0011_1000  # command, execution and device errors in *ESR?


class Tds3014bSettings(VisaSettings):
    """A TDS 3014B across the current sensor."""

    channel: int = Field(default=1, ge=1, le=4)
    """The input that the current sensor is on."""
    probe: int = Field(default=1, ge=1, le=1000)
    """The probe's attenuation: 10 for a 10× probe."""
    polarity: Literal["positive", "negative"] = "positive"
    """Which way the coil's current moves the trace."""
    baud: Literal[1200, 2400, 4800, 9600, 19200, 38400] = 9600
    """The speed of an RS-232 connection."""


class Tds3014b(Instrument, Scope):
    """Takes one shot of 10 000 points for each pulse, triggered by the current's own rise."""

    Settings = Tds3014bSettings
    settings: Tds3014bSettings

    def __init__(self, settings: Tds3014bSettings, clock: Clock) -> None:
        super().__init__(settings, clock)
        rts_cts = 2
        self._link = VisaLink(
            settings, MODEL, lambda line: self.log(line), baud_rate=settings.baud, flow_control=rts_cts
        )
        self._link.waiting = lambda: self.waiting()
        self._channel = f"CH{settings.channel}"
        self._sign = 1 if settings.polarity == "positive" else -1
        self._record: float | None = None  # the length of the shot that is awaited

    def open(self) -> None:
        link, channel = self._link, self._channel
        link.connect()
        for command in ("*CLS", "HEADER OFF", "VERBOSE OFF", "ACQUIRE:STATE STOP"):
            link.write(command)
        # The factory's settings assume a 10× probe, trigger by themselves and ignore the trigger position.
        self._set(
            {
                f"SELECT:{channel}": 1,
                f"{channel}:PROBE": 1 / self.settings.probe,
                f"{channel}:IMPEDANCE": "MEG",
                f"{channel}:COUPLING": "DC",
                f"{channel}:INVERT": 0,
                f"{channel}:OFFSET": 0,
                f"{channel}:POSITION": ZERO_DIVISIONS * self._sign,
                "HORIZONTAL:RECORDLENGTH": POINTS,
                "HORIZONTAL:DELAY:STATE": 0,
                "HORIZONTAL:TRIGGER:POSITION": PRETRIGGER_PERCENT,
                "ACQUIRE:MODE": "SAM",
                "ACQUIRE:STOPAFTER": "SEQ",
                "TRIGGER:A:TYPE": "EDG",
                "TRIGGER:A:MODE": "NORM",
                "TRIGGER:A:EDGE:SOURCE": channel,
                "TRIGGER:A:EDGE:COUPLING": "DC",
                "TRIGGER:A:EDGE:SLOPE": "RIS" if self._sign > 0 else "FALL",
                "DATA:SOURCE": channel,
                "DATA:ENCDG": "RIB",
                "DATA:WIDTH": 2,
                "DATA:START": 1,
                "DATA:STOP": POINTS,
            }
        )

    def close(self) -> None:
        self._record = None
        self._link.close()

    def snapshot(self) -> dict[str, Any]:
        return {
            "identity": self._link.identity,
            "channel": self._channel,
            "probe_gain": self._link.number(f"{self._channel}:PROBE?"),
            "record_length": self._link.number("HORIZONTAL:RECORDLENGTH?"),
            "trigger_slope": self._link.query("TRIGGER:A:EDGE:SLOPE?"),
        }

    def expect(self, peak: float, length: float) -> None:
        self._record = None
        volts, seconds = self._volts_per_division(peak), self._seconds_per_division(length)
        self._link.write("ACQUIRE:STATE STOP")
        self._set({f"{self._channel}:SCALE": volts, "HORIZONTAL:MAIN:SCALE": seconds})
        self._set({"TRIGGER:A:LEVEL": self._sign * TRIGGER_FRACTION * peak}, tolerance=0.05 * volts)
        self._link.write("ACQUIRE:STATE RUN")
        # While ARMED it is still filling the record before the trigger, and would miss the pulse.
        if not self._await("TRIGGER:STATE?", "REA", 10 * seconds):
            advice = "If it triggered on noise, shorten the leads to the current sensor."
            raise self._link.fault("not-ready", "did not get ready for a trigger", advice)
        self._record = 10 * seconds

    def is_ready(self) -> bool:
        return self._record is not None and self._link.query("TRIGGER:STATE?").upper().startswith("REA")

    def fetch(self) -> Capture:
        record, self._record = self._record, None
        # *OPC? would never return without a trigger, and CURVE? would return the shot before.
        if record is None or not self._await("BUSY?", "0", record):
            with suppress(Fault):
                self._link.write("ACQUIRE:STATE STOP")
            raise self._link.fault(
                "no-trigger",
                "did not trigger on the pulse",
                f"Check that the current sensor is on {self._channel}, and the `polarity` and `probe` keys.",
            )
        fields = split_fields(self._link.query("WFMPRE?"))
        if len(fields) != len(PREAMBLE_KEYS):
            raise self._link.fault("error", f"has {self._channel} switched off")
        data = self._link.query_block("CURVE?")
        try:
            preamble = Preamble.parse(dict(zip(PREAMBLE_KEYS, fields, strict=True)))
            codes = preamble.codes(data)
        except ValueError as error:
            raise self._link.fault("error", f"sent a waveform that cannot be read: {error}") from None
        if len(codes) != POINTS or not codes.any():
            raise self._link.fault("error", "sent an empty or incomplete waveform")
        volts = (self._sign * preamble.values(codes)).astype(np.float32)
        return Capture(Trace(volts, 1 / preamble.interval, preamble.start), preamble.clipped(codes))

    def _volts_per_division(self, peak: float) -> float:
        lowest, highest = (limit * self.settings.probe for limit in VOLTS_PER_DIVISION)
        if not 0 < peak <= highest * PEAK_DIVISIONS:
            raise Refusal(
                f"the oscilloscope cannot show {units.show(peak, 'V')} through a {self.settings.probe}× "
                "probe; use a less sensitive current sensor, or a probe that attenuates more"
            )
        return max(lowest, float(f"{peak / PEAK_DIVISIONS:.2g}"))

    def _seconds_per_division(self, length: float) -> float:
        for scale in TIME_SCALES:
            if 0 < length <= 10 * scale * (1 - PRETRIGGER_PERCENT / 100) * (1 + 1e-9):
                return scale
        raise Refusal(f"the oscilloscope cannot capture a pulse that lasts {units.show(length, 's')}")

    def _set(self, values: dict[str, str | float], tolerance: float = 0.0) -> None:
        for header, value in values.items():
            self._link.write(f"{header} {value if isinstance(value, str) else format(value, '.8g')}")
        # *ESR? comes first, because it is what releases the events to ALLEV?.
        if int(self._link.number("*ESR?")) & _ERROR_BITS:
            events = re.sub(r"\s+", " ", self._link.query("ALLEV?"))
            raise self._link.fault("error", f"refused a setting: {events[:200]}")
        for header, value in values.items():
            self._link.confirm(header, value, tolerance)

    def _await(self, query: str, wanted: str, record: float) -> bool:
        for _ in range(math.ceil((self.settings.timeout + record) / POLL)):
            if self._link.query(query).upper().startswith(wanted):
                return True
            self.waiting()
            self.clock.sleep(POLL)
        return False
