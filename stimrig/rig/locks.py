"""One program at a time for each device, however its name is spelt."""

import hashlib
import os
import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from filelock import FileLock, Timeout
from platformdirs import user_cache_dir

from stimrig.errors import Refusal
from stimrig.files.schema import fold
from stimrig.rig.config import RigFile

#: How long a rig that another program is just letting go of is waited for.
_HANDOVER = 3.0
_SERIAL = re.compile(r"(?:asrl)?(?:[\\/]{2}[.?][\\/])?(.+?):?(?:::instr)?", re.IGNORECASE)
_VISA = re.compile(r"(tcpip|usb|gpib)(\d*)::(.+?)(?:::(?:instr|socket|raw))?")
#: VXI-11, HiSLIP and the SCPI socket all lead to the instrument itself, and not to one behind a gateway.
_LAN_DEFAULT = re.compile(r"::(?:inst0|hislip0(?:,\d+)?|5025)$")


def device_key(resource: str) -> str:
    """The same text for every spelling of one serial port, VISA address or device name."""
    name = resource.strip()
    if visa := _VISA.fullmatch(name.lower()):
        return _visa_key(*visa.groups())
    port = serial[1] if (serial := _SERIAL.fullmatch(name)) else name
    if number := re.fullmatch(r"(?:com)?(\d+)", port.lower()):
        return name if name.isdigit() else f"com{int(number[1])}"
    return fold(os.path.realpath(port) if port.startswith("/") else name)


def _visa_key(bus: str, board: str, address: str) -> str:
    if bus == "tcpip":
        return f"tcpip::{_LAN_DEFAULT.sub('', address)}"
    if bus == "gpib":
        return f"gpib{int(board or 0)}::{address}"
    parts = address.split("::")
    return "::".join(["usb", *map(_hexadecimal, parts[:2]), *parts[2:3]])


def _hexadecimal(number: str) -> str:
    """A USB vendor or product, which NI-VISA lists in hexadecimal and pyvisa-py in decimal."""
    try:
        return f"{int(number, 16 if number.startswith('0x') else 10):#06x}"
    except ValueError:
        return number


@contextmanager
def holding(rig: RigFile, file: Path | None = None) -> Iterator[None]:
    """Lock each of a real rig's devices, or a simulated rig's `file`. The locks die with the process."""
    from stimrig.rig.wiring import settings_of

    if rig.simulated:
        resources = [str(file.resolve())] if file else []
    else:
        resources = [name for table in rig.instruments.values() for name in settings_of(table)[1].resources()]
    with ExitStack() as stack:
        for key, resource in sorted({device_key(name): name for name in resources}.items()):
            folder = Path(user_cache_dir("stimrig", appauthor=False)) / "locks"
            folder.mkdir(parents=True, exist_ok=True)
            name = hashlib.sha256(key.encode()).hexdigest()[:32]
            try:
                stack.enter_context(FileLock(folder / f"{name}.lock", timeout=_HANDOVER))
            except Timeout:
                raise Refusal(f"another stimrig holds this rig ({resource}); close that one first") from None
        yield
