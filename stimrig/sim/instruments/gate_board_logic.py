"""What the gate board's firmware does, acting on the simulated bench. It shares no code with the driver."""

import binascii
import math
import re
from collections.abc import Callable
from enum import IntEnum
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from stimrig.sim.hardware import Bench

_FRAME = re.compile(rb">((?:[0-9A-F]{2}){9,21})\n")
_LONGEST_FRAME = 44
_FRAME_TIME = 0.02
_SILENCE = 0.24
_SETTLING = 5e-3
_SYNC = 1e-3
_TICK = 1 / 16e6
_ARGUMENTS = {"V": 0, "N": 0, "S": 0, "H": 0, "A": 3, "C": 1, "D": 1, "P": 3, "F": 0}

Result = IntEnum("Result", "DONE STALE UNKNOWN NOT_ARMED RANGE BUSY NOT_PREPARED TOO_SOON", start=0)
Trip = IntEnum("Trip", "NONE RESET INTERLOCK STOP HEARTBEAT CHARGE_TIME", start=0)


class Board:
    """Reads its inputs at every command and timed event. Hold the bench's lock to call it."""

    def __init__(self, bench: "Bench") -> None:
        self._bench = bench
        #: Whether a silence is the computer's doing, and not that of a simulator that was kept waiting.
        self.was_listening: Callable[[], bool] = lambda: True
        self._cancel: dict[str, Callable[[], None]] = {}
        self._max_width = self._min_period = self._max_charge = 0
        self.reset()

    def reset(self) -> None:
        self._rest()
        self._trip = Trip.RESET
        self._sequence = self._pulses = 0
        self._partial = b""
        self._received_at = self._partial_at = self._opened_at = self._pulsed_at = -math.inf

    def poll_inputs(self) -> bool:
        """Act on the inputs and the bench's faults; False if the board is unplugged."""
        faults = self._bench.faults
        if "board-unplugged" in faults:
            self.reset()
            return False
        if "board-reset" in faults:
            faults.discard("board-reset")
            self.reset()
        if self._armed and (trip := self._alarm()):
            self._stop(trip)
        return True

    def receive(self, data: bytes) -> bytes:
        """Take bytes from the computer, and return the replies."""
        now = self._bench.now()
        if not self.poll_inputs():
            return b""
        if now - self._partial_at > _FRAME_TIME:
            self._partial = b""
        if b">" in data:
            self._partial_at = now
        data = self._partial + data
        start = data.rfind(b">")
        unfinished = start >= 0 and len(data) - start < _LONGEST_FRAME and b"\n" not in data[start:]
        self._partial = data[start:] if unfinished else b""
        return b"".join(self._answer(binascii.unhexlify(digits), now) for digits in _FRAME.findall(data))

    def _answer(self, frame: bytes, now: float) -> bytes:
        body = frame[:-4]
        if len(body) % 4 != 1 or binascii.crc32(body).to_bytes(4) != frame[-4:]:
            return b""
        numbers = [int.from_bytes(body[i : i + 4]) for i in range(5, len(body), 4)]
        letter = chr(body[4])
        result = self._execute(int.from_bytes(body[:4]), letter, numbers, now)
        lamps = (
            self._armed,
            "charge" in self._cancel,
            self._dump_open,
            self._firing(now),
            not self._bench.interlock_closed,
            "emergency-stop" in self._bench.faults,
        )
        flags = sum(lamp << bit for bit, lamp in enumerate(lamps))
        value = {"V": 1, "N": self._sequence}.get(letter, self._pulses)
        reply = body[:4] + bytes((result, self._trip, flags)) + value.to_bytes(4)
        return b"<" + binascii.hexlify(reply + binascii.crc32(reply).to_bytes(4)).upper() + b"\n"

    def _execute(self, sequence: int, letter: str, numbers: list[int], now: float) -> Result:
        if _ARGUMENTS.get(letter) != len(numbers):
            return Result.UNKNOWN
        if letter in "VN":
            return Result.DONE
        if letter == "S":
            self._sequence = max(self._sequence, sequence)
            self._rest()
            return Result.DONE
        if sequence <= self._sequence:
            return Result.STALE
        self._sequence, self._received_at = sequence, now
        if letter == "H":
            return Result.DONE
        if letter == "A":
            return self._arm(*numbers)
        if not self._armed:
            return Result.NOT_ARMED
        if letter == "C":
            return self._charge(numbers[0], now)
        if letter == "D":
            return self._dump(numbers[0])
        return self._prepare(*numbers) if letter == "P" else self._fire(now)

    def _alarm(self) -> Trip:
        if "emergency-stop" in self._bench.faults:
            return Trip.STOP
        return Trip.NONE if self._bench.interlock_closed else Trip.INTERLOCK

    def _firing(self, now: float) -> bool:
        return "pulse" in self._cancel or now < self._pulsed_at + _SYNC

    def _at(self, name: str, time: float, action: Callable[[], None]) -> None:
        def run() -> None:
            self.poll_inputs()
            if self._cancel.pop(name, None) is not None:
                action()

        self._cancel[name] = self._bench.call_at(time, run)

    def _rest(self) -> None:
        if "charge" in self._cancel:
            self._opened_at = self._bench.now()
        while self._cancel:
            self._cancel.popitem()[1]()
        self._armed = self._dump_open = False
        self._prepared: tuple[int, int, int] | None = None
        self._charged = 0
        self._bench.set_charge(False)
        self._bench.set_dump(True)

    def _stop(self, trip: Trip) -> None:
        self._rest()
        self._trip = trip

    def _arm(self, width: int, period: int, charge: int) -> Result:
        self._rest()
        if not (160 <= width <= 16_000 and 2000 <= period <= 60_000_000 and 1000 <= charge <= 600_000_000):
            return Result.RANGE
        self._trip = self._alarm()
        if self._trip:
            return Result.NOT_ARMED
        self._max_width, self._min_period, self._max_charge = width, period, charge
        self._armed = True
        self._listen(self._received_at + _SILENCE)
        return Result.DONE

    def _listen(self, until: float) -> None:
        def judge() -> None:
            if self._received_at + _SILENCE > until:
                self._listen(self._received_at + _SILENCE)
            elif self.was_listening():
                self._stop(Trip.HEARTBEAT)
            else:
                self._listen(until + 0.01)

        self._at("silence", until, judge)

    def _charge(self, length: int, now: float) -> Result:
        if not 1000 <= length <= 250_000:
            return Result.RANGE
        if "charge" in self._cancel or "pulse" in self._cancel or now < self._pulsed_at + _SETTLING:
            return Result.BUSY
        if self._charged + length > self._max_charge:
            self._stop(Trip.CHARGE_TIME)
            return Result.NOT_ARMED
        self._charged += length
        self._bench.set_charge(True)
        # From the closing itself, or a process that lost its turn meanwhile would close it for less.
        self._opened_at = self._bench.now() + length / 1e6
        self._at("charge", self._opened_at, lambda: self._bench.set_charge(False))
        return Result.DONE

    def _dump(self, closed: int) -> Result:
        if closed > 1:
            return Result.RANGE
        if closed and self._dump_open:
            self._charged = 0
        self._dump_open = not closed
        self._bench.set_dump(bool(closed))
        return Result.DONE

    def _prepare(self, width: int, count: int, period: int) -> Result:
        self._prepared = None
        if "pulse" in self._cancel:
            return Result.BUSY
        spaced = count == 1 or self._min_period <= period <= 60_000_000
        if not (160 <= width <= self._max_width and 1 <= count <= 10_000 and spaced):
            return Result.RANGE
        self._prepared = (width, count, period)
        return Result.DONE

    def _fire(self, now: float) -> Result:
        prepared, self._prepared = self._prepared, None
        if prepared is None:
            return Result.NOT_PREPARED
        if "charge" in self._cancel or now < self._opened_at + _SETTLING:
            return Result.BUSY
        if now < self._pulsed_at + self._min_period / 1e6:
            return Result.TOO_SOON
        self._pulse(now, *prepared)
        return Result.DONE

    def _pulse(self, time: float, width: int, count: int, period: int) -> None:
        self._pulsed_at, self._charged = time, 0
        self._pulses += 1
        if count > 1:
            following = time + period / 1e6
            self._at("pulse", following, lambda: self._pulse(following, width, count - 1, period))
        self._bench.sync()
        self._bench.gate(width * _TICK)
