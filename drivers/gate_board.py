"""The gate board of firmware/: it times the gate, owns both relays and watches the interlock."""

import contextlib
import math
from collections.abc import Callable
from typing import Any, Self

from pydantic import Field, model_validator

from stimrig.errors import Fault, FaultName, InputError, Refusal
from stimrig.files.schema import Seconds
from stimrig.rig.clock import Clock
from stimrig.rig.devices import Gate, Instrument, InstrumentSettings, Relays
from stimrig.units import show

from .gate_link import VERSION, BoardLink, BoardReply, Command, unplugged

TICKS_PER_SECOND = 16e6
SHORTEST_WIDTH = 10e-6
LONGEST_PERIOD = 60.0
MOST_PULSES = 10_000
#: The board keeps charging and firing 5 ms apart; the driver waits a little longer.
SETTLING = 6e-3
#: What the firmware accepts for each limit.
RANGES = {"max_width": (SHORTEST_WIDTH, 1e-3), "min_period": (2e-3, 60.0), "max_charge_time": (1e-3, 600.0)}

ARMED, CHARGING, DUMP_OPEN, FIRING, INTERLOCK_OPEN, STOP_PRESSED = (1 << bit for bit in range(6))
_DONE = 0
_REFUSALS = {
    1: "it had seen the command's number before",
    2: "it does not know the command",
    3: "it is not armed",
    4: "a value is outside its limits",
    5: "it is still charging or firing",
    6: "no pulse was prepared",
    7: "the last pulse was less than its min_period ago",
}
_TRIPS = {
    1: (
        FaultName.BOARD_RESET,
        "The gate board has restarted.",
        "Check its USB cable and supply, and keep both away from the coil's leads. Then arm again.",
    ),
    2: (FaultName.INTERLOCK_OPEN, "The interlock is open.", "Close the enclosure, then arm again."),
    3: (
        FaultName.EMERGENCY_STOP,
        "The emergency stop was pressed.",
        "Release it once all is well, then arm again.",
    ),
    4: (
        FaultName.HEARTBEAT_LOST,
        "The gate board heard nothing from stimrig for a quarter of a second, and made the rig safe.",
        "Close programs that load the computer, keep it from sleeping, and check the USB cable. "
        "Then arm again.",
    ),
    5: (
        FaultName.CHARGE_TIMEOUT,
        "The gate board stopped the charging at its max_charge_time.",
        "Check the supply and the divider. A large bank needs a longer max_charge_time in the rig file.",
    ),
}


class GateBoardSettings(InstrumentSettings):
    port: str = Field(min_length=1)
    """The board's serial port, such as COM4 or /dev/ttyACM0."""
    max_width: Seconds = 500e-6
    """The longest gate pulse that the board will give."""
    min_period: Seconds = 5e-3
    """The shortest time from one pulse to the next that the board will allow."""
    max_charge_time: Seconds = 30.0
    """The longest that the charge relay may be closed, in all, without a pulse or a dump."""
    reply_timeout: Seconds = 0.6
    """How long the board may take to answer."""
    engine_timeout: Seconds = 10.0
    """The heartbeat stops, and the board makes the rig safe, if the engine is stuck for this long."""

    @model_validator(mode="after")
    def _within_the_firmware(self) -> Self:
        for key, (low, high) in (RANGES | {"reply_timeout": (0.1, 60.0)}).items():
            if not _within(getattr(self, key), low, high):
                raise InputError(f"{key} must be from {show(low, 's')} to {show(high, 's')}")
        return self

    def resources(self) -> list[str]:
        return [self.port]

    def check_pulse(self, width: float, count: int, period: float) -> None:
        if not _within(width, SHORTEST_WIDTH, self.max_width):
            raise Refusal(
                f"the gate board gives pulses from {show(SHORTEST_WIDTH, 's')} to its max_width of "
                f"{show(self.max_width, 's')}, not {show(width, 's')}"
            )
        if not 1 <= count <= MOST_PULSES:
            raise Refusal(f"the gate board gives 1 to {MOST_PULSES} pulses in a train, not {count}")
        if count > 1 and not _within(period, self.min_period, LONGEST_PERIOD):
            raise Refusal(
                f"the gate board spaces a train's pulses from its min_period of {show(self.min_period, 's')} "
                f"to {show(LONGEST_PERIOD, 's')}, not {show(period, 's')}"
            )


def _within(value: float, low: float, high: float) -> bool:
    return low * (1 - 1e-9) <= value <= high * (1 + 1e-9)


def _micro(seconds: float) -> int:
    return round(seconds * 1e6)


class GateBoard(Instrument, Relays, Gate):
    """A fault is latched here, whichever thread met it, and raised by every call that acts until `arm`."""

    Settings = GateBoardSettings
    settings: GateBoardSettings
    has_watchdog = True

    def __init__(self, settings: GateBoardSettings, clock: Clock) -> None:
        super().__init__(settings, clock)
        self._link: BoardLink | None = None
        self._fault: Fault | None = None
        self._stop_heartbeat: Callable[[], None] | None = None
        self._called_at = self._sent_at = self._charged_at = self._fired_at = -math.inf
        # The board allows 240 ms of silence. Only a real clock needs a margin for late threads.
        self._heartbeat_period, self._quiet = (0.025, 0.03) if clock.real_time else (0.11, 0.115)

    def open(self) -> None:
        self.close()
        self._link = BoardLink(self.settings.port, self.settings.reply_timeout, lambda line: self.log(line))
        self._fault = None
        self._ask(Command.SAFE)

    def close(self) -> None:
        with contextlib.suppress(Fault):
            self.make_safe()
        link, self._link = self._link, None
        if link is not None:
            link.close()

    def snapshot(self) -> dict[str, Any]:
        reply = self._ask(Command.HEARTBEAT)
        return {
            "identity": f"stimrig gate board, protocol {VERSION}",
            "armed": bool(reply.flags & ARMED),
            "interlock_closed": not reply.flags & INTERLOCK_OPEN,
            "emergency_stop": bool(reply.flags & STOP_PRESSED),
            "pulses_since_reset": reply.value,
            **self.settings.to_table(),
        }

    def arm(self) -> None:
        self._disarm()
        if self._fault is not None and self._fault.name == FaultName.BOARD_UNPLUGGED:
            self.open()
        self._fault = None
        limits = self.settings
        width = round(limits.max_width * TICKS_PER_SECOND)
        reply = self._ask(Command.ARM, width, _micro(limits.min_period), _micro(limits.max_charge_time))
        self._latch_trip(reply)
        self._accept(reply)
        self._called_at = self.clock.now()
        self._stop_heartbeat = self.clock.every(self._heartbeat_period, self._send_heartbeat)

    def make_safe(self) -> None:
        was_armed = self._disarm()
        if self._link is not None:
            reply = self._ask(Command.SAFE)
            if was_armed:
                self._latch_trip(reply)

    def check(self) -> None:
        self._act(Command.HEARTBEAT)

    def charge(self, seconds: float) -> None:
        if not _within(seconds, 1e-3, 0.25):
            raise Refusal(f"the gate board closes the charge relay for 1 to 250 ms, not {show(seconds, 's')}")
        self._settle(self._fired_at)
        self._act(Command.CHARGE, _micro(seconds))
        self.pause(seconds + 1e-5)
        for _ in range(50):
            if not self._act(Command.HEARTBEAT).flags & CHARGING:
                self._charged_at = self.clock.now()
                return
            self.clock.sleep(1e-3)
        self.make_safe()
        raise Fault(
            FaultName.BOARD_REFUSED, "The gate board did not open the charge relay.", "Flash it again."
        )

    def dump(self, closed: bool) -> None:
        if closed and (self._stop_heartbeat is None or self._fault is not None):
            self.make_safe()
        else:
            self._act(Command.DUMP, int(closed))

    def prepare(self, width: float, count: int, period: float) -> None:
        self.settings.check_pulse(width, count, period)
        self._settle(self._charged_at)
        self._act(Command.PREPARE, round(width * TICKS_PER_SECOND), count, _micro(period) if count > 1 else 0)

    def fire(self) -> None:
        self._settle(self._charged_at)
        self._enter()
        try:
            reply = self._ask(Command.FIRE)
        except Fault as fault:
            with contextlib.suppress(Fault):
                self.make_safe()
            raise Fault(
                fault.name, f"{fault.message} The pulse may have fired, and was not sent again.", fault.advice
            ) from fault
        self._fired_at = self.clock.now()
        self._accept(reply)

    def _settle(self, since: float) -> None:
        if (left := since + SETTLING - self.clock.now()) > 0:
            self.clock.sleep(left)

    def _disarm(self) -> bool:
        stop, self._stop_heartbeat = self._stop_heartbeat, None
        if stop is not None:
            stop()
        return stop is not None

    def _enter(self) -> None:
        self._called_at = self.clock.now()
        if self._fault is not None:
            raise self._fault.with_traceback(None)

    def _act(self, command: Command, *numbers: int) -> BoardReply:
        self._enter()
        return self._accept(self._ask(command, *numbers))

    def _ask(self, command: Command, *numbers: int) -> BoardReply:
        link = self._link
        try:
            if link is None:
                raise unplugged("The gate board is not connected.")
            self._sent_at = self.clock.now()
            return link.ask(command, *numbers)
        except Fault as fault:
            if link is self._link:
                self._fault = fault
            raise

    def _accept(self, reply: BoardReply) -> BoardReply:
        if self._stop_heartbeat is not None:
            self._latch_trip(reply)
        if self._fault is not None:
            raise self._fault.with_traceback(None)
        if reply.result != _DONE:
            why = _REFUSALS.get(reply.result, f"its reason is {reply.result}")
            raise Fault(FaultName.BOARD_REFUSED, f"The gate board refused a command: {why}.", "Arm again.")
        return reply

    def _latch_trip(self, reply: BoardReply) -> None:
        if self._fault is None and reply.trip in _TRIPS:
            self._fault = Fault(*_TRIPS[reply.trip])

    def _send_heartbeat(self) -> None:
        """Keep the board armed for as long as the engine is alive and all is well."""
        now = self.clock.now()
        alive = now - self._called_at <= self.settings.engine_timeout
        if alive and self._fault is None and now - self._sent_at >= self._quiet:
            # A trip stays latched in the board, where the engine's next call finds it.
            with contextlib.suppress(Fault):
                self._ask(Command.HEARTBEAT)
