"""One conversation with one VISA instrument, in which a late reply never answers a later query.

A command is sent once. A query that gets no answer is asked once more, after the conversation has been
brought back in step by `*IDN?`, whose reply can be told from every other. Nothing searches for instruments.
"""

import math
import re
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any, Literal, TypeVar

from pydantic import field_validator

from stimrig import units
from stimrig.errors import Fault, InputError
from stimrig.files.schema import Seconds
from stimrig.rig.devices import InstrumentSettings

T = TypeVar("T")

_ADDRESS = re.compile(r"(TCPIP|USB|GPIB|ASRL)[\w./:,%-]{0,200}::(INSTR|SOCKET)", re.ASCII | re.IGNORECASE)
_EXAMPLES = "TCPIP0::<host>::INSTR, USB0::0x0699::0x0353::<serial>::INSTR or ASRL3::INSTR (for COM3)"
_LONGEST_LINE = 2**16
_LONGEST_BLOCK = 2**20
_SERIAL_CHUNK = 128  # about a second at the slowest baud rate, since the time-out counts for each chunk
_IDENTITY_TRIES = 3
_LONGEST_TIMEOUT = 60.0


class VisaSettings(InstrumentSettings):
    """The keys that every VISA instrument has."""

    address: str | None = None
    """The instrument's VISA address. A simulated rig needs none."""
    visa: Literal["auto", "pyvisa-py"] = "auto"
    """`auto` takes a vendor's VISA library where one is installed, and else pyvisa-py."""
    timeout: Seconds = 2.0
    """How long a reply may take."""

    @field_validator("address")
    @classmethod
    def _one_instrument(cls, address: str | None) -> str | None:
        if address is not None and not _ADDRESS.fullmatch(address.strip()):
            raise InputError(f"{address[:60]!r} is not a VISA address; write it like {_EXAMPLES}")
        return None if address is None else address.strip()

    @field_validator("timeout")
    @classmethod
    def _bounded(cls, timeout: float) -> float:
        if not 0.01 <= timeout <= _LONGEST_TIMEOUT:
            raise InputError(f"must lie between 10 ms and {_LONGEST_TIMEOUT:g} s")
        return timeout

    def resources(self) -> list[str]:
        return [self.address] if self.address else []


@dataclass(frozen=True)
class Model:
    """Which instrument a link expects. `role` begins its faults' names; `pattern` is found in `*IDN?`."""

    role: str
    name: str
    pattern: str
    #: What is advised and said when something else answers.
    advice: str = "Check its `address` key."
    mismatch: str = "is not at its address, where"


class _NoReply(Exception):
    """Nothing came in time, or what came cannot be the answer."""


class VisaLink:
    """Connects at first use, and again after the connection was lost."""

    def __init__(
        self, settings: VisaSettings, model: Model, log: Callable[[str], None], **serial: Any
    ) -> None:
        self.identity = ""
        #: Called between the parts of a slow reply. What it raises leaves the link ready to be used again.
        self.waiting: Callable[[], None] = lambda: None
        self._settings = settings
        self._model = model
        self._log = log
        self._serial = serial if str(settings.address).upper().startswith("ASRL") else None
        self._resource: Any = None
        self._lost = False
        self._in_step = False

    def fault(self, kind: str, message: str, advice: str = "") -> Fault:
        """A fault of this instrument; `message` continues a sentence that begins with its name."""
        return Fault(f"{self._model.role}-{kind}", f"The {self._model.name} {message}.", advice)

    def connect(self) -> None:
        """Open the connection and confirm the model, before anything else is sent."""
        self.close()
        address = self._settings.address
        if address is None:
            raise self.fault("unreachable", "has no address", f"Set its `address` key, like {_EXAMPLES}.")
        import pyvisa

        milliseconds = math.ceil(self._settings.timeout * 1000)
        try:
            # The manager is never closed: that would close every other instrument's connection too.
            manager = pyvisa.ResourceManager("@py" if self._settings.visa == "pyvisa-py" else "")
            self._resource = manager.open_resource(
                address,
                open_timeout=milliseconds,
                timeout=milliseconds,
                read_termination="\n",
                **(self._serial or {}),
            )
            self._lost = False
            self._resynchronise()
        except Exception as error:  # the back ends raise a plain Exception among many others
            self.close()
            if isinstance(error, Fault) and error.name.endswith("wrong-model"):
                raise
            cause = error.__cause__ if isinstance(error, Fault) and error.__cause__ else error
            advice = "Check its power, its cable and its `address` key."
            if address.upper().startswith(("USB", "GPIB")):
                advice += " USB and GPIB need NI-VISA; TekVISA is known to fail."
            detail = " ".join(str(cause).split()) or "no reply"
            raise self.fault("unreachable", f"does not answer at {address} ({detail})", advice) from error

    def close(self) -> None:
        resource, self._resource = self._resource, None
        if resource is not None:
            with suppress(Exception):
                resource.close()

    def write(self, command: str, block: bytes | None = None) -> None:
        """Send a command, once, perhaps ending in a binary block."""
        try:
            self._ready()
            self._send(command, block)
        except _NoReply:
            raise self._late(command) from None

    def query(self, command: str) -> str:
        """The reply to a query, which must be harmless to repeat."""
        return self._ask(command, self._read_answer)

    def query_block(self, command: str) -> bytes:
        """The data of a reply in IEEE 488.2's definite-length form."""
        return self._ask(command, self._read_block)

    def number(self, command: str) -> float:
        """The number that a query returns, less any unit after it."""
        reply = self.query(command)
        match = re.match(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,2})?", reply, re.ASCII)
        if match is None:
            raise self.fault("error", f"answered {command} with {reply[:60]!r}, which is not a number")
        return float(match[0])

    def confirm(self, header: str, value: str | float, tolerance: float = 0.0) -> None:
        """Read a setting back. A keyword is given in its short form, and may come back in either."""
        found: str | float
        if isinstance(value, bool):
            found = self.query(f"{header}?")
            agrees = found.upper().removeprefix("+") in (("1", "ON") if value else ("0", "OFF"))
        elif isinstance(value, str):
            found = self.query(f"{header}?")
            agrees = found.upper().startswith(value)
        else:
            found = self.number(f"{header}?")
            agrees = math.isclose(found, value, rel_tol=1e-6, abs_tol=tolerance)
        if not agrees:
            advice = "Leave its front panel alone during a run."
            raise self.fault("error", f"has {header} at {found!s:.60} where {value} was set", advice)

    def _ask(self, command: str, read: Callable[[], T]) -> T:
        for _ in range(2):
            try:
                self._ready()
                self._send(command)
                self._in_step = False  # stays so if anything, even Ctrl-C, comes before the reply
                reply = read()
            except _NoReply:
                self._log(f"! no reply to {command}")
                if not self._lost:
                    self.waiting()
                    continue
                break
            self._in_step = True
            return reply
        raise self._late(command)

    def _late(self, command: str) -> Fault:
        return self.fault(
            "late-reply",
            f"did not reply to {command} within {units.show(self._settings.timeout, 's')}",
            "Check its cable, close any menu on its screen, or raise its `timeout` key.",
        )

    def _ready(self) -> None:
        if self._resource is None or self._lost:
            self.connect()
        elif not self._in_step:
            self._resynchronise()

    def _resynchronise(self) -> None:
        """Discard everything up to the reply to a fresh `*IDN?`."""
        self._lost, other_id = True, ""
        deadline = time.monotonic() + self._settings.timeout * _IDENTITY_TRIES
        tries, line = 0, ""
        with suppress(_NoReply):
            while time.monotonic() < deadline:
                # The AFG1022 at times answers with an empty line. So may a stale block, once it has begun.
                if not line and not other_id and tries < _IDENTITY_TRIES:
                    tries += 1
                    self._send("*IDN?")
                line = self._read_line()
                if self._is_identity(line):
                    self.identity, self._lost, self._in_step = line, False, True
                    return
                other_id = line or other_id
        if other_id.count(",") >= 3 and other_id.isprintable():
            message = f"{self._model.mismatch} {other_id[:80]!r} answers"
            raise self.fault("wrong-model", message, self._model.advice)
        raise _NoReply

    def _is_identity(self, line: str) -> bool:
        return re.search(rf", *{self._model.pattern} *,", line, re.IGNORECASE) is not None

    def _send(self, command: str, block: bytes | None = None) -> None:
        if not (command.isascii() and command.isprintable()):
            raise ValueError(f"{command!r} is not one line of ASCII")
        message = command.encode()
        if block is not None:
            message += f"#{len(str(len(block)))}{len(block)}".encode() + block
        self._log(f"> {command}" + ("" if block is None else f"<{len(block)} bytes>"))
        with self._wire():
            self._resource.write_raw(message + b"\n")

    def _read_line(self) -> str:
        with self._wire():
            data: bytes = self._resource.read_bytes(_LONGEST_LINE, break_on_termchar=True)
        line = data.decode("ascii", "replace").strip()
        self._log(f"< {line}" if line.isprintable() else f"< <{len(data)} bytes>")
        return line

    def _read_answer(self) -> str:
        for _ in range(_IDENTITY_TRIES + 1):
            line = self._read_line()
            if not line:
                break
            if not self._is_identity(line):
                return line
        raise _NoReply

    def _read_block(self) -> bytes:
        data = b""
        try:
            with self._wire():
                self._resource.read_termination = None  # a curve is full of line feeds
                head = self._resource.read_bytes(2)
                size = self._resource.read_bytes(int(head[1:])) if re.fullmatch(rb"#[1-9]", head) else b""
            if not size.isdigit() or int(size) > _LONGEST_BLOCK:
                raise _NoReply
            while (left := int(size) - len(data)) > 0:
                if data:
                    self.waiting()
                count = left if self._serial is None else min(left, _SERIAL_CHUNK)
                with self._wire():
                    data += self._resource.read_bytes(count)
        finally:
            with suppress(Exception):
                self._resource.read_termination = "\n"
        self._log(f"< <{len(data)} bytes>")
        with suppress(_NoReply):  # instruments differ on whether a terminator follows
            self._read_line()
        return data

    @contextmanager
    def _wire(self) -> Iterator[None]:
        """Sort the many ways in which the back ends fail into a time-out and a lost connection."""
        from pyvisa.constants import StatusCode

        try:
            yield
        except _NoReply:
            raise
        except Exception as error:
            if getattr(error, "error_code", None) == StatusCode.error_timeout:
                raise _NoReply from error
            # Closing can take seconds, so it waits until the rest of the rig has been made safe.
            self._lost = True
            self._log(f"! connection lost: {error}")
            advice = "Check its power and its cable."
            raise self.fault("dropped", "dropped the connection before it had finished", advice) from error
