"""The computer's end of the gate board's serial protocol, which docs/gate-board.md describes."""

import contextlib
import enum
import re
import socket
import struct
import threading
import zlib
from collections.abc import Callable
from typing import NamedTuple

from stimrig.errors import Fault, FaultName

VERSION = 1
BAUD = 115_200
#: A reply's deadline is spent in this many waits. A command that is harmless twice is sent before each.
WAITS = 10
#: Opening the port resets an Arduino, whose bootloader then keeps it for a second or two.
BOOT_TIME = 4.0
_REPLY = re.compile(rb"<([0-9A-F]{30})\n")
_REPLY_LENGTH = 32
_MOST_READS = 64


class Command(enum.IntEnum):
    VERSION = ord("V")
    SEQUENCE = ord("N")
    SAFE = ord("S")
    ARM = ord("A")
    HEARTBEAT = ord("H")
    CHARGE = ord("C")
    DUMP = ord("D")
    PREPARE = ord("P")
    FIRE = ord("F")


class BoardReply(NamedTuple):
    sequence: int
    result: int
    trip: int
    flags: int
    value: int


def encode(sequence: int, command: int, *numbers: int) -> bytes:
    body = struct.pack(f">IB{len(numbers)}I", sequence, command, *numbers)
    return b">%s%08X\n" % (body.hex().upper().encode(), zlib.crc32(body))


def decode(line: bytes) -> BoardReply | None:
    """The reply that `line` is, or None if it is damaged."""
    if _REPLY.fullmatch(line) is None:
        return None
    data = bytes.fromhex(line[1:-1].decode())
    if zlib.crc32(data[:-4]) != int.from_bytes(data[-4:], "big"):
        return None
    return BoardReply(*struct.unpack(">IBBBI", data[:-4]))


def unplugged(what: str) -> Fault:
    return Fault(
        FaultName.BOARD_UNPLUGGED,
        what,
        "Check its USB cable, and that the rig file names its port and no other program holds it. "
        "The board puts its outputs at rest by itself.",
    )


class BoardLink:
    """An open port to a board that speaks this protocol. The engine and the heartbeat share it."""

    def __init__(self, url: str, timeout: float, log: Callable[[str], None]) -> None:
        import serial

        self._url = url
        self._log = log
        self._lock = threading.Lock()
        self._sequence = 0
        self._pending = b""
        try:
            self._port = serial.serial_for_url(
                url, BAUD, timeout=timeout / WAITS, write_timeout=timeout, exclusive=True
            )
        except (OSError, ValueError) as error:
            raise unplugged(f"The gate board's port {url} cannot be opened: {error}.") from error
        self._socket: socket.socket | None = getattr(self._port, "_socket", None)
        try:
            if self._socket is not None:
                self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self._handshake(max(WAITS, round(BOOT_TIME / timeout * WAITS)))
        except BaseException:
            self.close()
            raise

    def _handshake(self, waits: int) -> None:
        version = self.ask(Command.VERSION, waits=waits).value
        if version != VERSION:
            raise Fault(
                FaultName.BOARD_FIRMWARE,
                f"The gate board at {self._url} speaks protocol {version}; stimrig needs {VERSION}.",
                "Flash the firmware that came with this stimrig.",
            )
        self._sequence = max(self._sequence, self.ask(Command.SEQUENCE).value)

    def ask(self, command: Command, *numbers: int, waits: int = WAITS) -> BoardReply:
        """Send a command and return its reply. A charge or a fire is sent once, whatever comes back."""
        once = command in (Command.CHARGE, Command.FIRE)
        with self._lock:
            first = self._sequence + 1
            try:
                for wait in range(waits):
                    if wait == 0 or not once:
                        self._sequence += 1
                        self._log(f"> {self._sequence} {command.name} {' '.join(map(str, numbers))}".strip())
                        self._port.write(encode(self._sequence, command, *numbers))
                    if (reply := self._receive(first)) is not None:
                        self._log(f"< {reply}")
                        return reply
            except OSError as error:
                raise unplugged(f"The gate board at {self._url} has gone: {error}.") from error
        raise unplugged(f"The gate board at {self._url} does not answer.")

    def _receive(self, first: int) -> BoardReply | None:
        """The next valid reply to a command from `first` on; None after silence or endless noise."""
        for _ in range(_MOST_READS):
            wanted = _REPLY_LENGTH - len(self._pending)
            data = self._port.read(wanted)
            self._pending += data
            if len(data) < wanted:
                return None
            line, start = self._pending, self._pending.rfind(b"<", 1)
            self._pending = line[start:] if start > 0 else b""
            reply = decode(line)
            if reply is not None and first <= reply.sequence <= self._sequence:
                return reply
        return None

    def close(self) -> None:
        with self._lock, contextlib.suppress(OSError):
            if self._socket is not None:
                # pyserial's own close of a socket:// port sleeps for 0.3 s.
                self._port.is_open = False
                self._socket.close()
            else:
                self._port.close()
