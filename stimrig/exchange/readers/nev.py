"""The digital input's events in a Blackrock NEV file."""

import struct
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from stimrig.exchange.recording import Values, read_array

_HEADER = struct.Struct("<8sBxxxIII308xI")
_EXTENSION = struct.Struct("<8sHxxH18x")
_PORT_CHANGED, _SERIAL = 0x01, 0x80
_LAST_ELECTRODE = 2048
_RESET = 0.01  # seconds back; packets from two sources may be a little out of order
_OVERFLOWED_STEP = {21516: 152592.547}  # an analog input's nanovolts per step do not fit the field


@dataclass
class Nev:
    name: str
    #: Event times by name, for each run of the clock between resets.
    runs: list[dict[str, Values]] = field(default_factory=list)
    nanovolts_per_step: dict[int, float] = field(default_factory=dict)


def _events(times: Values, words: NDArray[Any], bits: list[int]) -> dict[str, Values]:
    """A packet marks each change of the port, so one pulse is two packets: keep the rising edges."""
    if not len(times):
        return {}
    if not bits:  # one edge was recorded, or one strobed word
        return {"digital": times}
    rising = words & ~np.concatenate([[0], words[:-1]])
    if len(bits) == 1:
        return {"digital": times[rising >> bits[0] & 1 == 1]}
    return {f"digital {bit}": times[rising >> bit & 1 == 1] for bit in bits}


def _read(file: BinaryIO, nev: Nev) -> None:
    magic, major, position, size, resolution, extensions = _HEADER.unpack(file.read(_HEADER.size))
    if magic not in (b"NEURALEV", b"BREVENTS") or not resolution or size > 1024:
        raise ValueError("not a NEV file")
    for _ in range(extensions):
        kind, electrode, step = _EXTENSION.unpack(file.read(_EXTENSION.size))
        if kind == b"NEUEVWAV":
            nev.nanovolts_per_step[electrode] = _OVERFLOWED_STEP.get(step, step)
    width = 8 if major >= 3 else 4
    names, formats = ["tick", "id", "reason", "word"], [f"<u{width}", "<u2", "u1", "<u2"]
    offsets = [0, width, width + 2, width + 4]
    packet = np.dtype({"names": names, "formats": formats, "offsets": offsets, "itemsize": size})
    found: list[Values] = [np.empty((3, 0))]
    last, resets = 0.0, 0
    while len(packets := read_array(file, position, packet, 2**15)):
        position += len(packets) * size
        packets = packets[packets["id"] <= _LAST_ELECTRODE]  # comments are stamped by another clock
        if len(packets):
            times = packets["tick"] / resolution
            run = resets + np.cumsum(np.diff(times, prepend=last) < -_RESET)
            last, resets = times[-1], run[-1]
            port = (packets["id"] == 0) & (packets["reason"] & (_PORT_CHANGED | _SERIAL) == _PORT_CHANGED)
            found.append(np.stack([run, times, packets["word"]])[:, port])
    runs, times, values = np.concatenate(found, axis=1)
    words = values.astype(np.int64)
    bits = [bit for bit in range(16) if len(np.unique(words >> bit & 1)) > 1]
    edges = np.searchsorted(runs, np.arange(1, resets + 1))
    nev.runs = [
        _events(*run, bits) for run in zip(np.split(times, edges), np.split(words, edges), strict=True)
    ]


def read_nev(path: Path, notes: list[str]) -> Nev | None:
    """The file's events; None, with a note, if it is damaged, since the signals can do without it."""
    nev = Nev(path.name)
    try:
        with path.open("rb") as file:
            _read(file, nev)
    except (ValueError, struct.error):
        notes.append(f"{path.name} is damaged, or is no NEV file; its events are left out")
        return None
    return nev
