"""The Tektronix AFG1022 function generator, after its programmer manual (077-1129-01).

Only channel 1 has bursts. It is kept in triggered bursts with a manual source, so that it plays nothing
but what `*TRG` starts, and ends that by itself.
"""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, Literal

import numpy as np
from pydantic import model_validator

from stimrig import units
from stimrig.errors import Fault, InputError, Refusal
from stimrig.files.schema import Volts
from stimrig.rig.clock import Clock
from stimrig.rig.devices import Gate, Instrument
from stimrig.rig.sources import Generator, Waveform

from .visa_link import Model, VisaLink, VisaSettings

MODEL = Model("generator", "generator (AFG1022)", "AFG1022")
# It has no command for a width. At 1 kHz, each 0.1 % step of the duty cycle is 1 µs.
GATE_FREQUENCY = 1000.0
MOST_CYCLES = 50_000  # the manual allows a million; a user of this model reports this
FREQUENCIES = (0.01, 50e3)
POINTS = 2000
MID_CODE = 8191
HIGH_IMPEDANCE = 9.9e37
AFTER_WRITE = 0.05
AFTER_UPLOAD = 0.2
ERROR_QUEUE = 64
SYNTAX_ERROR = -102
# Between bursts the output may rest at the start phase's level, which could be the gate's high one.
START_PHASE = "SOURCE1:PHASE:ADJUST"
SINGLE_BURST: dict[str, str | float] = {
    START_PHASE: 0,
    "SOURCE1:BURST:STATE": 1,
    "SOURCE1:BURST:MODE": "TRIG",
    "SOURCE1:BURST:SOURCE": "MAN",
    "SOURCE1:BURST:NCYCLES": 1,
}


class Afg1022Settings(VisaSettings):
    """An AFG1022, whose channel 1 drives the switch's gate or a micro-coil's amplifier."""

    drives: Literal["gate", "amplifier"] = "gate"
    """What channel 1 is wired to."""
    load: Literal["high-impedance", "50-ohm"] = "high-impedance"
    """The input that it drives. Stated wrongly, every level is doubled or halved."""
    gate_level: Volts = 5.0
    """The gate pulse's high level; its low level is 0 V."""
    idle_checked: bool = False
    """Set once you have seen the output rest low between gate pulses, which its manual does not promise."""

    @property
    def highest(self) -> float:
        """The greatest level, in volts either side of zero."""
        return 10.0 if self.load == "high-impedance" else 5.0

    @model_validator(mode="after")
    def _level_in_range(self) -> "Afg1022Settings":
        if not 0.1 <= self.gate_level <= self.highest:
            raise InputError(f"gate_level must lie between 0.1 V and {self.highest:g} V into this load")
        return self

    def outputs_wired(self) -> set[str]:
        return {"gate"} if self.drives == "gate" else set()

    def check_pulse(self, width: float, count: int, period: float) -> None:
        if count != 1:
            raise Refusal(
                "the AFG1022 gates single pulses only: a train needs another frequency, and changing that "
                "restarts its output; gate trains from the DAQ or the gate board"
            )
        microseconds = width * 1e6
        if not 0.5 < microseconds < 999.5 or abs(microseconds - round(microseconds)) > 1e-6:
            raise Refusal(
                f"the AFG1022 cannot time {units.show(width, 's')}; it gates whole microseconds from 1 to 999"
            )

    def check_waveform(self, waveform: Waveform) -> None:
        """Raise `Refusal` if the generator cannot play `waveform`. No instrument is needed."""
        for name, value, unit, (low, high) in (
            ("an amplitude", waveform.amplitude, "V", (self.highest * 1e-4, self.highest)),
            ("a frequency", waveform.frequency, "Hz", FREQUENCIES),
        ):
            if not low <= value <= high:
                raise Refusal(
                    f"the AFG1022 cannot play {name} of {units.show(value, unit)}; "
                    f"its range is {units.show(low, unit)} to {units.show(high, unit)}"
                )
        if not 1 <= waveform.cycles <= MOST_CYCLES:
            raise Refusal(f"the AFG1022 counts 1 to {MOST_CYCLES} cycles, not {waveform.cycles}")


class Afg1022(Instrument, Gate, Generator):
    """The gate source or the micro-coil's generator, as `drives` says."""

    Settings = Afg1022Settings
    settings: Afg1022Settings

    def __init__(self, settings: Afg1022Settings, clock: Clock) -> None:
        super().__init__(settings, clock)
        self._link = VisaLink(settings, MODEL, lambda line: self.log(line))
        self._open = self._armed = self._prepared = False

    def open(self) -> None:
        try:
            self._link.connect()
        except Fault as fault:
            if not fault.name.endswith("wrong-model"):
                raise
            advice = (
                "This driver is for the AFG1022 only; other generators take other commands, so none was "
                "sent. Check its `address` key, or gate from the gate board or the NI card."
            )
            raise Fault(fault.name, fault.message, advice) from None
        self._open = True
        with self._off_on_failure():
            self._write("*CLS")
            self._set("OUTPUT1:STATE", 0)
            self._set("OUTPUT2:STATE", 0)
            # The levels are scaled by the load that it assumes, so that comes before them.
            self._write(f"OUTPUT1:IMPEDANCE {'50' if self.settings.load == '50-ohm' else 'INF'}")
            self._set("SOURCE1:FUNCTION:SHAPE", "PULS")
            self._set("SOURCE1:FREQUENCY:FIXED", GATE_FREQUENCY)
            for header, value in SINGLE_BURST.items():
                self._set(header, value)
            if self.settings.drives == "gate":
                self._set_levels(self.settings.gate_level, self.settings.gate_level / 2)

    def close(self) -> None:
        with suppress(Fault):
            self.make_safe()
        self._open = False
        self._link.close()

    def snapshot(self) -> dict[str, Any]:
        headers = (
            "OUTPUT1:STATE",
            "OUTPUT1:IMPEDANCE",
            "SOURCE1:VOLTAGE:AMPLITUDE",
            "SOURCE1:VOLTAGE:OFFSET",
            START_PHASE,
        )
        return {"identity": self._link.identity} | {key: self._link.number(f"{key}?") for key in headers}

    def arm(self) -> None:
        if self.settings.drives == "gate":
            if not self.settings.idle_checked:
                raise Refusal(
                    "the AFG1022 may not rest low between pulses: with the gate driver disconnected, see on "
                    "an oscilloscope that it does, then set idle_checked = true in its table of the rig file"
                )
            # The output relay glitches, so it closes now, before the capacitor is charged.
            with self._off_on_failure():
                self._confirm_gate()
                self._set("OUTPUT1:STATE", 1)
        self._armed = True

    def make_safe(self) -> None:
        self._armed = False
        if self._open:
            self.silence()

    def prepare(self, width: float, count: int, period: float) -> None:
        self._prepared = False
        self.settings.check_pulse(width, count, period)
        self._require("gate")
        with self._off_on_failure():
            # Some firmware logs a syntax error for this command and its query, yet obeys both.
            self._set("SOURCE1:PULSE:DCYCLE", round(width * GATE_FREQUENCY * 100, 1), harmless=SYNTAX_ERROR)
            self._confirm_gate()
            self._link.confirm("OUTPUT1:STATE", 1)
        self._prepared = True

    def fire(self) -> None:
        prepared, self._prepared = self._prepared, False
        if not prepared:
            raise Refusal("the AFG1022 was told to start with nothing prepared")
        with self._off_on_failure():
            self._link.write("*TRG")

    def load(self, waveform: Waveform) -> None:
        self._prepared = False
        self.settings.check_waveform(waveform)
        self._require("amplifier")
        # Its built-in square has no point at zero to rest on between bursts. This one begins and ends there.
        levels = np.repeat([1, -1 if waveform.biphasic else 0], POINTS // 2)
        levels[[0, -1]] = 0
        with self._off_on_failure():
            self._set("OUTPUT1:STATE", 0)
            self._link.write("DATA:DATA EMEMORY,", (MID_CODE * (1 + levels)).astype(">u2").tobytes())
            self.clock.sleep(AFTER_UPLOAD)
            if self._link.number("DATA:POINTS? EMEMORY") != POINTS:
                raise self._link.fault("error", "did not take the whole waveform")
            self._set("SOURCE1:FUNCTION:SHAPE", "EMEM")
            self._set(START_PHASE, 0)
            self._set("SOURCE1:FREQUENCY:FIXED", waveform.frequency, tolerance=1e-6)
            self._set_levels(2 * waveform.amplitude, 0.0)
            self._set("SOURCE1:BURST:NCYCLES", waveform.cycles)
            self._confirm(SINGLE_BURST | {"SOURCE1:BURST:NCYCLES": waveform.cycles})
            self._set("OUTPUT1:STATE", 1)
        self._prepared = True

    def play(self) -> None:
        self.fire()

    def silence(self) -> None:
        self._prepared = False
        try:
            self._switch_off()
        except Fault:
            self._switch_off()  # over a new connection, if the old one was lost

    def _switch_off(self) -> None:
        self._write("OUTPUT1:STATE 0")
        self._link.confirm("OUTPUT1:STATE", 0)

    def _require(self, drives: str) -> None:
        if self.settings.drives != drives:
            raise Refusal(f'the AFG1022 is not wired to the {drives}; if it is, set its drives = "{drives}"')
        if not self._armed:
            raise Refusal("the AFG1022 is not armed")

    def _confirm_gate(self) -> None:
        """Read back all that shapes the pulse, since a knob may have been turned."""
        self._confirm(
            SINGLE_BURST | {"SOURCE1:FUNCTION:SHAPE": "PULS", "SOURCE1:FREQUENCY:FIXED": GATE_FREQUENCY}
        )
        self._link.confirm("SOURCE1:VOLTAGE:AMPLITUDE", self.settings.gate_level, 0.01)
        self._link.confirm("SOURCE1:VOLTAGE:OFFSET", self.settings.gate_level / 2, 0.01)

    def _confirm(self, values: dict[str, str | float]) -> None:
        self._link.confirm("OUTPUT1:IMPEDANCE", 50 if self.settings.load == "50-ohm" else HIGH_IMPEDANCE)
        for header, value in values.items():
            self._link.confirm(header, value)

    def _set_levels(self, peak_to_peak: float, offset: float) -> None:
        # An offset left from before could put the new amplitude out of range.
        self._set("SOURCE1:VOLTAGE:OFFSET", 0)
        self._set("SOURCE1:VOLTAGE:AMPLITUDE", peak_to_peak, tolerance=max(1e-3, 1e-3 * peak_to_peak))
        if offset:
            self._set("SOURCE1:VOLTAGE:OFFSET", offset, tolerance=1e-3)

    def _write(self, command: str) -> None:
        self._link.write(command)
        self.clock.sleep(AFTER_WRITE)

    def _set(self, header: str, value: str | float, tolerance: float = 0.0, harmless: int = 0) -> None:
        self._write(f"{header} {value if isinstance(value, str) else format(value, '.10g')}")
        self._link.confirm(header, value, tolerance)
        for _ in range(ERROR_QUEUE):
            code = self._link.number("SYSTEM:ERROR?")
            if code == 0:
                return
            if code != harmless:
                raise self._link.fault("error", f"logged error {code:g} after {header} {value}")

    @contextmanager
    def _off_on_failure(self) -> Iterator[None]:
        try:
            yield
        except BaseException:
            with suppress(Fault):
                self.make_safe()
            raise
