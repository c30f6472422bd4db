"""A session's continuous recording in NWB: a series for each signal and each stretch without a break."""

from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from stimrig.exchange.writers.nwb_series import safe_name
from stimrig.record.events import Resumed
from stimrig.record.session import Session

#: A piece's time says when it was read, give or take; only a jump of this many seconds is a break.
_JUMP = 2.0


@dataclass(frozen=True)
class Piece:
    """Where one piece lies in each signal's series. `fields` are its `Samples`' own, but for the samples."""

    series: tuple[str, ...]
    row: int
    count: int
    fields: dict[str, Any]


def place_pieces(session: Session) -> list[Piece]:
    resumptions = [event.time for event in session.of(Resumed)]
    pieces, stretch, row, expected, run = [], 0, 0, -np.inf, 0
    for piece in session.continuous():
        count, now = piece.samples.shape[1], sum(time <= piece.time for time in resumptions)
        if piece.lost or abs(piece.time - expected) > _JUMP or now > run:
            stretch, row = stretch + 1, 0
        names = tuple(f"continuous {stretch} {safe_name(signal)}" for signal in piece.signals)
        fields = {"time": piece.time, "signals": piece.signals, "rate": piece.rate, "lost": piece.lost}
        pieces.append(Piece(names, row, count, fields))
        row, expected, run = row + count, piece.time + count / piece.rate, max(run, now)
    return pieces


def empty_series(pieces: list[Piece], pynwb: Any) -> list[Any]:
    """Series of the right lengths, for `fill` to stream into."""
    stretches = defaultdict(list)
    for piece in pieces:
        stretches[piece.series].append(piece)
    series = []
    for names, parts in stretches.items():
        rate, length = float(parts[0].fields["rate"]), parts[-1].row + parts[-1].count
        start = max(0.0, float(np.median([part.fields["time"] - part.row / rate for part in parts])))
        series += [
            pynwb.TimeSeries(
                name=name,
                description="A stretch of the continuous recording, with no sample missing.",
                data=pynwb.H5DataIO(shape=(length,), dtype=np.dtype("f4"), compression="gzip"),
                unit="volts",
                starting_time=start,
                rate=rate,
            )
            for name in names
        ]
    return series


def fill(session: Session, pieces: list[Piece], path: Path) -> None:
    with h5py.File(path, "r+") as file:
        # Kept open, so that each keeps its last chunk in memory.
        data = {name: file["acquisition"][name]["data"] for name in {n for p in pieces for n in p.series}}
        for place, piece in zip(pieces, session.continuous(), strict=False):
            for name, samples in zip(place.series, piece.samples, strict=True):
                data[name][place.row : place.row + place.count] = samples
