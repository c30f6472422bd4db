"""Telling when two serial ports, VISA addresses or device names are the same device."""

import os
import re

from stimrig.files.schema import fold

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
