"""The real driver wired to the firmware or to its stand-in, with a record of what the pins did."""

import contextlib
import random
import threading

from avr_chip import Chip
from wire_port.protocol_wire import wire

from stimrig.drivers.gate_board import GateBoard, GateBoardSettings
from stimrig.drivers.gate_link import Command, decode, encode
from stimrig.sim.clock import FastClock
from stimrig.sim.instruments.gate_board_logic import Board

DONE, STALE, UNKNOWN, NOT_ARMED, RANGE, BUSY, NOT_PREPARED, TOO_SOON = range(8)


class StandIn:
    """The stand-in on a bench that only takes notes, with the same handles as `avr_chip.Chip`."""

    def __init__(self, clock=None):
        self.clock = clock or FastClock()
        self.lock = threading.RLock()
        self.faults = set()
        self.interlock_closed = True
        self._due = {}
        self._time = None
        self._highs = {"gate": [], "sync": [], "charge": [], "dump_open": []}
        self._board = Board(self)

    def now(self):
        if self._time is not None:
            return self._time
        end = self.clock.now()
        while self._due and self._due[key := min(self._due, key=lambda key: self._due[key][0])][0] <= end:
            self._time, action = self._due.pop(key)
            action()
            self._time = None
        return end

    def call_at(self, time, action):
        key = object()
        self._due[key] = (time, action)
        return lambda: self._due.pop(key, None)

    def _level(self, pin, high):
        spans = self._highs[pin]
        if high != bool(spans and spans[-1][1] is None):
            spans.append((self.now(), None) if high else (spans.pop()[0], self.now()))

    def set_charge(self, closed):
        self._level("charge", closed)

    def set_dump(self, closed):
        self._level("dump_open", not closed)

    def gate(self, width):
        self._highs["gate"].append((self.now(), self.now() + width))

    def sync(self):
        self._highs["sync"].append((self.now(), self.now() + 1e-3))

    def exchange(self, data):
        return self._board.receive(data)

    def contact(self, name, closed):
        self.now()
        if name == "interlock":
            self.interlock_closed = closed
        else:
            (self.faults.discard if closed else self.faults.add)("emergency-stop")
        self._board.poll_inputs()

    def reset(self):
        self.now()
        self.faults.add("board-reset")
        self._board.poll_inputs()

    def highs(self, pin):
        with self.lock:
            self.now()
            return list(self._highs[pin])

    def close(self):
        pass


class Rig:
    """`outward` and `inward` may be replaced, to damage what passes on the line."""

    def __init__(self, board):
        self.board = board
        self.clock = board.clock
        self.highs = board.highs
        self.sent = []
        self.outward = self.inward = lambda data: data
        self._sequence = 1_000_000
        self._stack = contextlib.ExitStack()
        self._stack.callback(board.close)
        self.port = self._stack.enter_context(wire(self._exchange))

    def _exchange(self, data):
        self.sent.append(data)
        return self.inward(self.board.exchange(self.outward(data))) if data else b""

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._stack.close()

    def driver(self, armed=True, **settings):
        driver = GateBoard(GateBoardSettings(port=self.port, **settings), self.clock)
        driver.open()
        self._stack.callback(driver.close)
        if armed:
            driver.arm()
            driver.dump(False)
        return driver

    def frame(self, command, *numbers):
        self._sequence += 1
        return encode(self._sequence, command, *numbers)

    def raw(self, command, *numbers):
        """A command that goes round the driver and its checks."""
        return decode(self.board.exchange(self.frame(command, *numbers)))

    def arm_raw(self, width=8000, period=5000, charge=30_000_000):
        return self.raw(Command.ARM, width, period, charge)

    def lengths(self, pin):
        return [end - start for start, end in self.highs(pin)]

    def at_rest(self):
        return all(end is not None for pin in ("gate", "charge", "dump_open") for _, end in self.highs(pin))


def firmware_rig(simulator, elf):
    return Rig(Chip(simulator, elf))


def damage(frame, rng):
    """The frame with bits flipped, or bytes lost, changed, doubled or swapped, so that it is not whole."""
    while True:
        data = bytearray(frame)
        for _ in range(rng.choice((1, 1, 1, 2, 4))):
            i, j = rng.randrange(len(data)), rng.randrange(len(data))
            match rng.randrange(6):
                case 0:
                    data[i] ^= 1 << rng.randrange(8)
                case 1:
                    data[i] = rng.choice(b"0123456789ABCDEF")
                case 2:
                    data[i], data[j] = data[j], data[i]
                case 3:
                    data.insert(i, data[i])
                case 4:
                    del data[i]
                case 5:
                    del data[max(i, 6) :]
        if frame not in data:
            return bytes(data)


def fuzz(rig, total, seed):
    """Send `total` bad bytes to a board that is kept armed and prepared, so that one frame would fire it.

    They are random bytes, random hexadecimal frames, damaged fire and charge commands, and sound ones whose
    numbers have been used. Returns the rounds of them that were sent.
    """
    rng = random.Random(seed)
    assert rig.arm_raw().result == DONE
    rounds = 0
    while total > 0:
        used = [rig.frame(Command.FIRE), rig.frame(Command.CHARGE, 1000)]
        assert rig.raw(Command.PREPARE, 800, 1, 0).result == DONE, "the board must be ready to fire"
        data = b""
        while len(data) < 1000:
            data += rng.choice(
                (
                    rng.randbytes(rng.randrange(1, 60)),
                    b">%s\n" % rng.randbytes(rng.choice((9, 13, 21, 40))).hex().upper().encode(),
                    *(damage(rig.frame(Command.FIRE), rng) for _ in range(4)),
                    damage(rig.frame(Command.CHARGE, 1000), rng),
                )
            )
            data += b"~"  # or the next piece could supply just what this one lacks
        rig.board.exchange(data + rng.choice(used))
        total -= len(data)
        rounds += 1
    return rounds
