"""A serial port whose far end is a function. pyserial finds `wire://` ports by this module's name."""

import contextlib
import itertools
from collections.abc import Callable, Iterator

import serial

_ends: dict[str, Callable[[bytes], bytes]] = {}
_numbers = itertools.count(1)


@contextlib.contextmanager
def wire(exchange: Callable[[bytes], bytes]) -> Iterator[str]:
    """The name of a port on which what is written goes to `exchange`, and what that returns is read."""
    if __package__ not in serial.protocol_handler_packages:
        serial.protocol_handler_packages.append(__package__)
    name = f"wire://{next(_numbers)}"
    _ends[name] = exchange
    try:
        yield name
    finally:
        del _ends[name]


class Serial:
    def __init__(self, port: str | None, *_: object, **__: object) -> None:
        self.port = port or ""
        self._received = b""

    def open(self) -> None:
        self.write(b"")

    def close(self) -> None:
        self._received = b""

    def write(self, data: bytes) -> None:
        if self.port not in _ends:
            raise OSError(f"nothing is wired to {self.port}")
        self._received += _ends[self.port](data)

    def read(self, size: int) -> bytes:
        data, self._received = self._received[:size], self._received[size:]
        return data
