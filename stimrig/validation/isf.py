"""Tektronix ISF files: one or more records, each a keyed preamble and then a curve."""

import re

import numpy as np

from stimrig.errors import InputError
from stimrig.files.tektronix import Codes, Preamble, keyed_fields
from stimrig.validation.channel import CaptureChannel, checked_trace, flat_topped

MOST_RECORDS = 64
_LONGEST_PREAMBLE = 8192
_START = re.compile(rb"[\s;]{0,64}(\xef\xbb\xbf)?:?WFM(P|O)\w*:", re.IGNORECASE)
_CURVE = re.compile(rb"[:;]CURVE? +", re.IGNORECASE)


def is_isf(data: bytes) -> bool:
    return _START.match(data) is not None


def _binary(data: bytes, at: int, preamble: Preamble) -> tuple[Codes, int]:
    digits = data[at + 1 : at + 2]
    size = data[at + 2 : at + 2 + int(digits)] if data[at : at + 1] == b"#" and digits.isdigit() else b""
    if not size.isdigit():
        raise ValueError("its curve does not begin with its length")
    first = at + 2 + len(size)
    end = first + int(size)
    if end > len(data):
        raise ValueError(f"it is cut short, with {len(data) - first} of the curve's {int(size)} bytes")
    return preamble.codes(data[first:end]), end


def _text(data: bytes, at: int, preamble: Preamble) -> tuple[Codes, int]:
    following = re.compile(rb"[:;]|$").search(data, at)
    end = following.start() if following else len(data)
    try:
        codes = np.array(data[at:end].strip(b", \r\n").split(b","), dtype=np.float64)
    except ValueError:
        raise ValueError("its curve holds something other than numbers and commas") from None
    if len(codes) < preamble.points:
        raise ValueError(f"it is cut short, with {len(codes)} of the curve's {preamble.points} points")
    return codes, end


def read_isf(data: bytes, source: str) -> list[CaptureChannel]:
    """Each record, by its declared length, so that bytes after it do no harm."""
    channels: list[CaptureChannel] = []
    at = 0
    while _START.match(data, at):
        if len(channels) == MOST_RECORDS:
            raise InputError(f"{source} holds more than the limit of {MOST_RECORDS} records")
        try:
            curve = _CURVE.search(data, at, at + _LONGEST_PREAMBLE)
            if curve is None:
                raise ValueError("no curve follows its preamble")
            preamble = Preamble.parse(keyed_fields(data[at : curve.start()].decode("latin-1")))
            codes, at = (_binary if preamble.binary else _text)(data, curve.end(), preamble)
        except ValueError as error:
            raise InputError(f"{source} is not a usable ISF file: {error}; save the capture again") from None
        with np.errstate(all="ignore"):
            values = preamble.values(codes)
        trace = checked_trace(values, preamble.interval, preamble.start, preamble.unit, source)
        name = preamble.description.partition(",")[0].strip() or f"record {len(channels) + 1}"
        # Later models clip at codes of their own, short of the ends of the range.
        clipped = preamble.clipped(codes) or flat_topped(values)
        channels.append(CaptureChannel(name, trace, clipped, preamble.envelope))
    return channels
