"""The Keithley 2231A-30-3 bench supply, over its TTL serial port.

Losing the link leaves its outputs on, so an output is only ever switched on with the supply's timer set.
"""

import math
from contextlib import suppress
from typing import Any

from pydantic import Field

from stimrig import units
from stimrig.errors import Fault, Refusal
from stimrig.rig.clock import Clock
from stimrig.rig.devices import Instrument
from stimrig.rig.sources import Supply, SupplyReading

from .visa_link import Model, VisaLink, VisaSettings

MODEL = Model("supply", "supply (Keithley 2231A)", "2231A-30-3")
HIGHEST_VOLTAGE = {1: 30.0, 2: 30.0, 3: 5.0}
HIGHEST_CURRENT = 3.0
LONGEST_TIMER = 60_000.0
VOLTAGE_STEP = 0.01
CURRENT_STEP = 0.001


class Keithley2231aSettings(VisaSettings):
    """A 2231A-30-3 that feeds the micro-coil's amplifier. Its other two outputs are kept off."""

    channel: int = Field(default=1, ge=1, le=3)
    """The output that feeds the amplifier."""

    def check_output(self, voltage: float, current_limit: float) -> None:
        """Raise `Refusal` if the channel cannot give this. No instrument is needed."""
        for value, unit, low, high in (
            (voltage, "V", VOLTAGE_STEP, HIGHEST_VOLTAGE[self.channel]),
            (current_limit, "A", CURRENT_STEP, HIGHEST_CURRENT),
        ):
            if not low <= value <= high:
                raise Refusal(
                    f"channel {self.channel} of the Keithley 2231A cannot give {units.show(value, unit)}; "
                    f"its range is {units.show(low, unit)} to {units.show(high, unit)}"
                )


class Keithley2231a(Instrument, Supply):
    """One channel of the supply."""

    Settings = Keithley2231aSettings
    settings: Keithley2231aSettings

    def __init__(self, settings: Keithley2231aSettings, clock: Clock) -> None:
        super().__init__(settings, clock)
        self._link = VisaLink(settings, MODEL, lambda line: self.log(line), baud_rate=9600)
        self._open = self._armed = False

    def open(self) -> None:
        self._link.connect()
        self._open = True
        self.switch_off()  # its Output Recall setting may have switched it on at power-up
        self._require_independent()

    def close(self) -> None:
        if self._open:
            with suppress(Fault):
                self.make_safe()
                self._command("OUTP:TIM 0")  # or it would cut the next user's output off
                self._link.write("SYST:LOC")  # gives the panel back, and gets no reply to *OPC?
        self._open = False
        self._link.close()

    def snapshot(self) -> dict[str, Any]:
        self._set("INST:NSEL", self.settings.channel)
        return {
            "identity": self._link.identity,
            "channel": self.settings.channel,
            "voltage_v": self._link.number("VOLT?"),
            "current_limit_a": self._link.number("CURR?"),
            "on": self._is_on(),
        }

    def arm(self) -> None:
        self._armed = True

    def make_safe(self) -> None:
        self._armed = False
        if self._open:
            self.switch_off()

    def switch_on(self, voltage: float, current_limit: float, at_most: float) -> None:
        self.settings.check_output(voltage, current_limit)
        if not 0 < at_most <= LONGEST_TIMER:
            raise Refusal(f"the Keithley 2231A's timer runs for up to {LONGEST_TIMER:g} s, not {at_most:g} s")
        if not self._armed:
            raise Refusal("the Keithley 2231A is not armed")
        try:
            self._command("SYST:REM")
            self._require_independent()
            for header, value, tolerance in (
                ("INST:NSEL", self.settings.channel, 0.0),
                ("CHAN:OUTP", 0, 0.0),  # so that the timer starts afresh
                ("CURR", current_limit, CURRENT_STEP),
                ("VOLT", voltage, VOLTAGE_STEP),
                ("OUTP:TIM:DEL", math.ceil(at_most), 0.0),
                ("OUTP:TIM", 1, 0.0),
                ("CHAN:OUTP", 1, 0.0),  # OUTP 1 would switch on all three
            ):
                self.waiting()  # each takes a tenth of a second
                self._set(header, value, tolerance)
        except BaseException:
            with suppress(Fault):
                self.make_safe()
            raise

    def switch_off(self) -> None:
        try:
            self._all_off()
        except Fault:
            self._all_off()  # over a new connection, if the old one was lost

    def measure(self) -> SupplyReading:
        try:
            self._link.confirm("INST:NSEL", self.settings.channel)
            return SupplyReading(self._link.number("MEAS:VOLT?"), self._link.number("MEAS:CURR?"))
        except Fault:
            with suppress(Fault):
                self.make_safe()
            raise

    def _all_off(self) -> None:
        self._link.write("SYST:REM")  # in local mode it would refuse to switch off
        # The amplifier's channel is left selected, so the first of these is the quickest way to its output.
        for command in ("CHAN:OUTP 0", "OUTP 0", "*CLS"):
            self._link.query(f"{command};*OPC?")
        # A channel has been seen to stay on after OUTP 0, with no error logged. The amplifier's comes first.
        own = self.settings.channel
        stuck = [
            channel
            for channel in sorted(HIGHEST_VOLTAGE, key=lambda channel: channel != own)
            if not self._channel_off(channel)
        ]
        if stuck:
            advice = "Switch it off at its front panel now."
            raise self._link.fault("stuck-on", f"keeps channel {stuck[0]} on", advice)
        self._select(own)

    def _channel_off(self, channel: int) -> bool:
        self._select(channel)
        if not self._is_on():
            return True
        self._command("CHAN:OUTP 0")
        return not self._is_on()

    def _select(self, channel: int) -> None:
        """While channels 1 and 2 are joined, channel 1 stands for both."""
        self._command(f"INST:NSEL {channel}")
        selected = self._link.number("INST:NSEL?")
        if selected != channel and not ((channel, selected) == (2, 1) and self._joined()):
            raise self._link.fault("error", f"selected channel {selected:g} where {channel} was set")

    def _joined(self) -> str | None:
        """How channels 1 and 2 are joined, if they are."""
        queries = {"series": "OUTP:SER?", "parallel": "OUTP:PARALLEL?"}
        return next((mode for mode, query in queries.items() if self._link.number(query)), None)

    def _require_independent(self) -> None:
        """The mode is not changed from here, since the leads may be wired for it."""
        if self.settings.channel != 3 and (mode := self._joined()):
            advice = "Make them independent in its menu, and wire the amplifier to one channel."
            raise self._link.fault("error", f"has channels 1 and 2 in {mode}", advice)

    def _is_on(self) -> bool:
        return self._link.number("CHAN:OUTP?") != 0

    def _command(self, command: str) -> None:
        """Send a setting, which is harmless to repeat, and wait until it has been carried out."""
        self._link.query(f"{command};*OPC?")
        error = self._link.query("SYST:ERR?")
        if error.partition(",")[0].strip().lstrip("+") != "0":
            raise self._link.fault("error", f"refused {command}: {error[:80]}")

    def _set(self, header: str, value: float, tolerance: float = 0.0) -> None:
        self._command(f"{header} {value:.6g}")
        self._link.confirm(header, value, tolerance)
