"""Reading an oscilloscope's errors and its record, in each maker's format.

The sources are named beside the tables in `scope_tables.py`.
"""

import math
import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from stimrig.files.tektronix import PREAMBLE_KEYS, Preamble, keyed_fields, split_fields
from stimrig.trace import Floats

from .visa_link import VisaLink

_ERROR_BITS = 0b0011_1000  # command, execution and device errors in *ESR?
_MOST_ERRORS = 32
_KEYSIGHT_POINTS = 10_000
_KEYSIGHT_HOLE, _KEYSIGHT_CLIPPED = 0, (1, 255)
_RIGOL_PIECE, _RIGOL_DEEPEST = 250_000, 2_000_000
_RIGOL_RAW = 2


class ScopeRecord(NamedTuple):
    """Volts as the instrument shows them, `interval` apart, the first at `start` from the trigger."""

    volts: Floats
    interval: float
    start: float
    #: Whether a code says so, and the volts in the middle of the screen.
    clipped: bool
    centre: float


class ChannelOff(Exception):
    """The input has no record, since it is not on the screen."""


def event_queue(link: VisaLink) -> str:
    """Tektronix's errors. `*ESR?` comes first, because it is what releases the events to `ALLEV?`."""
    if int(link.number("*ESR?")) & _ERROR_BITS:
        return re.sub(r"\s+", " ", link.query("ALLEV?"))
    return ""


def error_queue(link: VisaLink) -> str:
    """SCPI's errors, which come one at a time until the number is zero."""
    errors: list[str] = []
    while len(errors) < _MOST_ERRORS and not re.match(r"\+?0\b", error := link.query(":SYSTEM:ERROR?")):
        errors.append(error)
    return "; ".join(errors)


def _curve(link: VisaLink, fields: Mapping[str, str]) -> ScopeRecord:
    data = link.query_block("CURVE?")
    preamble = Preamble.parse(fields)
    if preamble.envelope:
        raise ValueError("it is an envelope")
    codes = preamble.codes(data)
    if len(codes) != preamble.points or not codes.any():  # all zeros if nothing was acquired
        codes = codes[:0]
    clipped = len(codes) > 0 and preamble.clipped(codes)
    centre = preamble.zero - preamble.gain * preamble.offset  # the codes are signed
    return ScopeRecord(preamble.values(codes), preamble.interval, preamble.start, clipped, centre)


def tds_record(link: VisaLink, channel: int) -> ScopeRecord:
    fields = split_fields(link.query("WFMPRE?"))
    if len(fields) != len(PREAMBLE_KEYS):
        raise ChannelOff
    return _curve(link, dict(zip(PREAMBLE_KEYS, fields, strict=True)))


def tektronix_record(link: VisaLink, channel: int) -> ScopeRecord:
    """The preamble's fields and their order differ between the series, so it is read with its headers."""
    fields = keyed_fields(link.query("HEADER ON;:WFMOUTPRE?;:HEADER OFF"))
    if "YMU" not in fields:
        raise ChannelOff
    return _curve(link, fields)


def dpo2000_record(link: VisaLink, channel: int) -> ScopeRecord:
    """Which of its two plain kinds of record there is depends on the acquisition."""
    singular = "SINGULAR_YT" in link.query("DATA:COMPOSITION:AVAILABLE?").upper()
    link.write(f"DATA:COMPOSITION {'SINGULAR_YT' if singular else 'COMPOSITE_YT'}")
    return tektronix_record(link, channel)


class _TenFields(NamedTuple):
    """The preamble of Keysight and of Rigol. They agree on its order, but not on what `y_origin` means."""

    format: float
    kind: float
    points: float
    averages: float
    x_increment: float
    x_origin: float
    x_reference: float
    y_increment: float
    y_origin: float
    y_reference: float

    @property
    def start(self) -> float:
        return self.x_origin - self.x_reference * self.x_increment


def _ten_fields(link: VisaLink) -> _TenFields:
    reply = link.query(":WAVEFORM:PREAMBLE?")
    try:
        fields = _TenFields(*map(float, reply.split(",")))
    except (TypeError, ValueError):
        raise ValueError(f"its preamble is {reply[:80]!r}, and not ten numbers") from None
    if not (all(map(math.isfinite, fields)) and fields.x_increment > 0 and fields.y_increment > 0):
        raise ValueError(f"its preamble {reply[:120]!r} has no usable scales")
    if fields.format != 0:
        raise ValueError("its samples are not single bytes")
    return fields


def _check_shown(link: VisaLink, channel: int) -> None:
    if not link.number(f":CHANNEL{channel}:DISPLAY?"):
        raise ChannelOff


def _bytes(link: VisaLink) -> Floats:
    return np.frombuffer(link.query_block(":WAVEFORM:DATA?"), np.uint8).astype(np.float64)


def keysight_record(link: VisaLink, channel: int) -> ScopeRecord:
    """The raw record exists only while it is stopped. It sends about as many points as are asked for."""
    _check_shown(link, channel)
    link.write(":WAVEFORM:POINTS:MODE RAW")
    link.write(f":WAVEFORM:POINTS {_KEYSIGHT_POINTS}")
    fields = _ten_fields(link)
    if fields.kind != 0:
        raise ValueError("it was not acquired in the normal mode")
    codes = _bytes(link)
    if len(codes) != fields.points:
        raise ValueError(f"it has {len(codes)} of its {fields.points:g} points")
    # A hole is a time at which nothing was acquired. Those at the ends are left off.
    filled = np.flatnonzero(codes != _KEYSIGHT_HOLE)
    if not len(filled) or filled[-1] - filled[0] + 1 != len(filled):
        raise ValueError("it has holes, where nothing was acquired")
    codes = codes[filled]
    volts = (codes - fields.y_reference) * fields.y_increment + fields.y_origin
    start = fields.start + int(filled[0]) * fields.x_increment
    clipped = bool(np.isin(codes, _KEYSIGHT_CLIPPED).any())
    return ScopeRecord(volts, fields.x_increment, start, clipped, fields.y_origin)


def rigol_record(link: VisaLink, channel: int) -> ScopeRecord:
    """The memory, not the screen. Its length is the memory's depth: the preamble's count can be stale."""
    _check_shown(link, channel)
    points = int(link.number(":ACQUIRE:MDEPTH?"))
    if not 0 < points <= _RIGOL_DEEPEST:
        raise ValueError(f"its memory depth has been changed to {points}")
    for command in ("MODE NORMAL", "MODE RAW", "START 1"):  # a DHO takes up a new depth as the mode changes
        link.write(f":WAVEFORM:{command}")
    fields = _ten_fields(link)
    if fields.kind != _RIGOL_RAW:
        raise ValueError("it is the screen's, and not the memory's")
    pieces = []
    for first in range(0, points, _RIGOL_PIECE):
        last = min(first + _RIGOL_PIECE, points)
        link.waiting()
        link.write(f":WAVEFORM:STOP {last}")
        link.write(f":WAVEFORM:START {first + 1}")
        pieces.append(piece := _bytes(link))
        if len(piece) != last - first:
            raise ValueError(f"{len(piece)} points came where {last - first} were asked for")
    codes = np.concatenate(pieces)
    volts = (codes - fields.y_origin - fields.y_reference) * fields.y_increment
    clipped = bool(np.isin(codes, (0, 255)).any())
    return ScopeRecord(
        volts, fields.x_increment, fields.start, clipped, -fields.y_origin * fields.y_increment
    )
