"""Puts a simulated instrument at the far end of a VISA connection on loopback: VXI-11, or a raw socket."""

import socket
import struct
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from typing import Any, BinaryIO

from stimrig.sim.instruments.scpi import Device

_HOST = "127.0.0.1"
_LONGEST_MESSAGE = 2**16
_CHUNK = 4096
# VXI-11's procedures, errors, flags and reasons.
_CREATE_LINK, _WRITE, _READ, _CLEAR, _DESTROY_LINK = 10, 11, 12, 15, 23
_UNSUPPORTED, _TIMEOUT = 8, 15
_END_FLAG, _TERMINATOR_FLAG = 8, 128
_COUNT_REACHED, _TERMINATOR_SEEN, _END = 1, 2, 4


class _Connection:
    """One connection's replies, in order. Messages that were late come before newer ones."""

    def __init__(self, device: Device, lock: AbstractContextManager[Any], client: socket.socket) -> None:
        self.device, self.lock, self.client = device, lock, client
        self.stream: BinaryIO = client.makefile("rb")
        self.replies: deque[bytes] = deque()
        self.held: list[bytes] = []
        self.cut = False

    def receive(self, message: bytes) -> None:
        with self.lock:
            device = self.device
            if self.replies and device.discards_unread:
                self.replies.clear()
                device.interrupted()
            self.replies.extend(self.held)
            self.held.clear()
            device.heard.append(message)
            reply = device.answer(message)
            if reply is None:
                return
            if device.cut:
                device.cut, self.cut = False, True
                self.replies.append(reply[: len(reply) // 2])
            elif device.late and message != b"*IDN?":
                device.late -= 1
                self.held.append(reply + b"\n")
            else:
                self.replies.append(reply + b"\n")

    def drop(self) -> None:
        """Reset the connection, as a rebooting instrument does."""
        linger = struct.pack("hh" if sys.platform == "win32" else "ii", 1, 0)
        self.client.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, linger)
        raise ConnectionResetError


def _serve_lines(connection: _Connection, stopped: threading.Event) -> None:
    while line := connection.stream.readline(_LONGEST_MESSAGE):
        connection.receive(line.rstrip(b"\r\n"))
        while connection.replies:
            connection.client.sendall(connection.replies.popleft())
        if connection.cut:
            connection.drop()


def _device_read(connection: _Connection, arguments: bytes, stopped: threading.Event) -> bytes:
    _, count, timeout, _, flags, terminator = struct.unpack(">iIIIii", arguments[:24])
    if not connection.replies:
        if connection.cut:
            connection.drop()
        if connection.device.real_time:
            stopped.wait(timeout / 1000)
        return struct.pack(">iiI", _TIMEOUT, 0, 0)
    reply = connection.replies.popleft()
    data = reply[:count]
    reason = _COUNT_REACHED if len(data) == count else 0
    if flags & _TERMINATOR_FLAG and terminator in data:
        data, reason = data[: data.index(terminator) + 1], _TERMINATOR_SEEN
    if len(data) < len(reply):
        connection.replies.appendleft(reply[len(data) :])
    elif not connection.cut:
        reason |= _END
    return struct.pack(">iiI", 0, reason, len(data)) + data + bytes(-len(data) % 4)


def _serve_vxi11(connection: _Connection, stopped: threading.Event) -> None:
    message = b""
    while mark := connection.stream.read(4):
        call = connection.stream.read(min(int.from_bytes(mark) & 0x7FFFFFFF, _LONGEST_MESSAGE))
        # An ONC RPC call with empty credentials: its number, four constants, the procedure, four zeros.
        (procedure,), arguments = struct.unpack(">I", call[20:24]), call[40:]
        if procedure == _CREATE_LINK:
            result = struct.pack(">iiII", 0, 1, 0, _CHUNK)
        elif procedure == _WRITE:
            flags, size = struct.unpack(">iI", arguments[12:20])
            message = (message + arguments[20 : 20 + size])[:_LONGEST_MESSAGE]
            if flags & _END_FLAG:
                connection.receive(message.removesuffix(b"\n"))
                message = b""
            result = struct.pack(">iI", 0, size)
        elif procedure == _READ:
            result = _device_read(connection, arguments, stopped)
        else:
            if procedure == _CLEAR:
                connection.replies.clear()  # a reply that is still being made comes all the same
            result = struct.pack(">i", 0 if procedure in (_CLEAR, _DESTROY_LINK) else _UNSUPPORTED)
        reply = call[:4] + struct.pack(">5I", 1, 0, 0, 0, 0) + result
        connection.client.sendall(struct.pack(">I", 0x80000000 | len(reply)) + reply)


@contextmanager
def _listening(
    device: Device, lock: AbstractContextManager[Any], serve: Callable[[_Connection, threading.Event], None]
) -> Iterator[int]:
    stopped = threading.Event()
    clients: set[socket.socket] = set()

    def handle(client: socket.socket) -> None:
        connection = _Connection(device, lock, client)
        with client, connection.stream, suppress(OSError, struct.error):
            client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            serve(connection, stopped)
        clients.discard(client)

    def accept() -> None:
        with suppress(OSError):
            while client := listener.accept()[0]:
                if stopped.is_set():
                    client.close()
                    return
                clients.add(client)
                threading.Thread(target=handle, args=(client,), daemon=True).start()

    with socket.create_server((_HOST, 0)) as listener:
        port = listener.getsockname()[1]
        thread = threading.Thread(target=accept, daemon=True)
        thread.start()
        try:
            yield port
        finally:
            stopped.set()
            with suppress(OSError):
                socket.create_connection((_HOST, port), timeout=1).close()  # wakes the listener
            thread.join(5)
            for client in list(clients):
                with suppress(OSError):
                    client.shutdown(socket.SHUT_RDWR)


@contextmanager
def over_vxi11(device: Device, lock: AbstractContextManager[Any]) -> Iterator[dict[str, Any]]:
    """Serve whole messages, as Ethernet and USB-TMC do. Yields the driver's settings that reach it."""
    with _listening(device, lock, _serve_vxi11) as port:
        yield {"address": f"TCPIP::{_HOST},{port}::INSTR", "visa": "pyvisa-py"}


@contextmanager
def over_socket(device: Device, lock: AbstractContextManager[Any]) -> Iterator[dict[str, Any]]:
    """Serve a stream of lines, as a serial port does. Yields the driver's settings that reach it."""
    with _listening(device, lock, _serve_lines) as port:
        yield {"address": f"TCPIP::{_HOST}::{port}::SOCKET", "visa": "pyvisa-py"}
