"""A simulated Keithley 2231A-30-3, with the replies, delays and quirks of one unit's transcripts."""

import math
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from stimrig.sim.clock import FastClock
from stimrig.sim.instruments.scpi import Device, OutOfRange, Unknown, commands, lookup, number, switch
from stimrig.sim.instruments.visa_server import over_socket
from stimrig.sim.outputs import outputs_of

if TYPE_CHECKING:
    from stimrig.sim.hardware import Bench

_VOLTAGE, _CURRENT, _CHANNEL = "[SOURce:]VOLTage", "[SOURce:]CURRent", "[SOURce:]CHANnel:OUTPut[:STATe]"
_ALL, _TIMER, _DELAY = "OUTPut[:STATe]", "OUTPut:TIMer[:STATe]", "OUTPut:TIMer:DELay"
_SELECT, _ERROR = "INSTrument:NSELect", "SYSTem:ERRor"
_MODES = {"SYSTem:REMote": True, "SYSTem:RWLock": True, "SYSTem:LOCal": False}
_COMBINATIONS = ("OUTPut:SERies", "OUTPut:PARallel")
#: Seconds that a query, a setting and switching all outputs take, and by which the timer overruns.
_QUERY_TIME, _SETTING_TIME, _ALL_TIME, _TIMER_OVERRUN = 0.025, 0.03, 0.065, 0.05
_HEADERS = (
    *(_VOLTAGE, _CURRENT, _CHANNEL, _ALL, _TIMER, _DELAY, _SELECT, _ERROR, *_MODES, *_COMBINATIONS),
    *("MEASure:VOLTage", "MEASure:CURRent", "*IDN", "*OPC", "*CLS"),
)


class _Local(Exception):
    """A setting came while the front panel had control."""


@dataclass
class SupplyChannel:
    highest: float
    voltage: float = 1.0
    limit: float = 0.1
    timer: int = 0
    delay: float = 60.0
    on_until: float = -math.inf


class SimulatedKeithley2231a(Device):
    """Channel `wired` feeds the bench's `Outputs`. Losing the link switches nothing off."""

    def __init__(self, bench: "Bench", wired: int) -> None:
        super().__init__()
        self.bench, self.wired = bench, wired
        self.channels = {1: SupplyChannel(30.0), 2: SupplyChannel(30.0), 3: SupplyChannel(5.0)}
        self.selected = 1
        self.remote = False
        #: Which of `_COMBINATIONS` joins channels 1 and 2. Selecting channel 2 then selects channel 1.
        self.combination: str | None = None
        self.errors: list[str] = []

    def is_on(self, channel: int) -> bool:
        return self.bench.now() < self.channels[channel].on_until

    def answer(self, message: bytes) -> bytes | None:
        replies = []
        for word, query, argument in commands(message):
            try:
                header = lookup(word, _HEADERS)
                self._spend(_QUERY_TIME if query else _ALL_TIME if header == _ALL else _SETTING_TIME)
                if query:
                    replies.append(self._query(header))
                else:
                    self._command(header, argument)
            except Unknown:
                self.errors.append('170, "Invalid command"')
            except OutOfRange:
                self.errors.append('-222, "Data out of range"')
            except _Local:
                self.errors.append('-200, "Execution error"')
            else:
                if header == "SYSTem:LOCal":
                    break  # a following *OPC? gets no reply
        if self.combination:
            self.channels[2].on_until = self.channels[1].on_until
        wired, outputs = self.channels[self.wired], outputs_of(self.bench)
        outputs.supply_voltage, outputs.supply_limit = wired.voltage, wired.limit
        outputs.supply_until = wired.on_until
        if not self.is_on(self.wired):
            for listener in outputs.on_supply_off:
                listener()
        return ";".join(replies).encode() if replies else None

    def _spend(self, seconds: float) -> None:
        clock = self.bench.clock
        if isinstance(clock, FastClock):
            clock.spend(seconds)  # its `sleep` would run the engine's timers on this thread
        else:
            clock.sleep(seconds)

    def _query(self, header: str) -> str:
        channel, on = self.channels[self.selected], self.is_on(self.selected)
        if header == "*IDN":
            return (
                f"Keithley instruments, 2231A-30-3, 0000000, 1.04-{'0.01' if self.selected == 3 else '1.04'}"
            )
        if header == _ERROR:
            return self.errors.pop(0) if self.errors else '0, "No error"'
        demand = outputs_of(self.bench).demand(self.bench.now()) if self.selected == self.wired else 0.0
        # At its limit it holds the current, and the voltage sags.
        sag = channel.limit / demand if demand > channel.limit else 1
        values = {
            "*OPC": 1,
            **{name: self.combination == name for name in _COMBINATIONS},
            _SELECT: self.selected,
            _VOLTAGE: channel.voltage,
            _CURRENT: channel.limit,
            _CHANNEL: on,
            _ALL: any(map(self.is_on, self.channels)),
            _TIMER: channel.timer,
            _DELAY: channel.delay,
            "MEASure:VOLTage": channel.voltage * sag if on else 0.0,
            "MEASure:CURRent": min(demand, channel.limit) if on else 0.0,
        }
        if header not in values:
            raise Unknown
        return f"{values[header]:.6g}"

    def _command(self, header: str, argument: str) -> None:
        channel = self.channels[self.selected]
        if header in _MODES:
            self.remote = _MODES[header]
        elif header == "*CLS":
            self.errors.clear()
        elif not self.remote:
            raise _Local
        elif header == _SELECT:
            asked = int(number(argument, 1, 3))
            self.selected = 1 if asked == 2 and self.combination else asked
        elif header in _COMBINATIONS:
            if switch(argument):
                self.combination = header
            elif self.combination == header:
                self.combination = None
        elif header == _VOLTAGE:
            channel.voltage = round(number(argument, 0, channel.highest), 2)
        elif header == _CURRENT:
            channel.limit = round(number(argument, 0, 3), 3)
        elif header == _TIMER:
            channel.timer = switch(argument)
        elif header == _DELAY:
            channel.delay = round(number(argument, 0.1, 99_999.9), 1)
        elif header == _CHANNEL:
            self._switch(channel, switch(argument))
        elif header == _ALL:
            for index, each in self.channels.items():
                # A channel has been seen to stay on, with no error. Here the wired one always does.
                if switch(argument) or index != self.wired:
                    self._switch(each, switch(argument))
        else:
            raise Unknown

    def _switch(self, channel: SupplyChannel, on: int) -> None:
        now = self.bench.now()
        if not on:
            channel.on_until = min(channel.on_until, now)
        elif channel.on_until <= now:
            channel.on_until = now + channel.delay + _TIMER_OVERRUN if channel.timer else math.inf


def attach(bench: "Bench", settings: Any) -> AbstractContextManager[dict[str, Any]]:
    return over_socket(SimulatedKeithley2231a(bench, settings.channel), bench.lock)
