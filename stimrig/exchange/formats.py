"""Which reader a file needs, and one message for whatever a damaged file makes a reader do."""

import importlib
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np

from stimrig.errors import InputError, StimrigError
from stimrig.exchange.options import ImportOptions
from stimrig.exchange.recording import Recording
from stimrig.files.grid import split_sheet

#: Reader module -> (what it reads, suffixes, how such a file begins).
FORMATS: dict[str, tuple[str, tuple[str, ...], tuple[bytes, ...]]] = {
    "blackrock": (
        "Blackrock",
        (".nev", *(f".ns{number}" for number in range(1, 10))),
        (b"NEURALSG", b"NEURALCD", b"BRSMPGRP", b"NEURALEV", b"BREVENTS"),
    ),
    "spike2": ("Spike2", (".smr", ".smrx"), ()),
    "abf": ("Axon ABF", (".abf",), (b"ABF2",)),
    "tdms": ("NI TDMS", (".tdms",), (b"TDSm",)),
    "matlab": ("MATLAB", (".mat",), (b"MATLAB 5.0 MAT", b"MATLAB 7.3 MAT")),
    "nwb": ("NWB", (".nwb",), (b"\x89HDF",)),
    "capture": ("oscilloscope", (".isf",), (b":WFMP",)),
    "sweep_table": ("table", (".csv", ".tsv", ".txt", ".dat", ".xlsx"), ()),
}


def reader_for(path: Path) -> str:
    """By the file's first bytes, or else by its suffix. Anything else may still be a table."""
    path = split_sheet(path)[0]
    if path.is_dir():
        raise InputError(f"{path} is a folder; import its recordings one at a time, each to a session")
    if not path.is_file():
        raise InputError(f"{path}: no such file")
    try:
        with path.open("rb") as file:
            head = file.read(16)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}") from error
    if not head:
        raise InputError(f"{path} is empty")
    by_content = [name for name, (_, _, marks) in FORMATS.items() if head.startswith(marks)]
    by_suffix = [name for name, (_, suffixes, _) in FORMATS.items() if path.suffix.lower() in suffixes]
    return (by_content or by_suffix or ["sweep_table"])[0]


@contextmanager
def reading(path: Path, reader: str) -> Iterator[None]:
    """Libraries raise anything at all on a damaged file; here that becomes a message."""
    try:
        with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
            yield
    except StimrigError:
        raise
    except Exception as error:
        cause = f"{type(error).__name__}: {error}"[:200]
        raise InputError(
            f"{path} is damaged or cut off, or is no {FORMATS[reader][0]} file ({cause})"
        ) from error


def open_recording(path: Path, reader: str, options: ImportOptions, stack: ExitStack) -> Recording:
    """The recording, whose samples can be read until `stack` closes."""
    recording: Recording = importlib.import_module(f"stimrig.exchange.readers.{reader}").read(
        path, options, stack
    )
    for episode in recording.episodes:
        for name, segments in episode.signals.items():
            episode.signals[name] = sorted((s for s in segments if s.count > 0), key=lambda s: s.start)
    recording.units = {name: unit for name, unit in recording.units.items() if recording.segments(name)}
    if not recording.units:
        raise InputError("\n".join([f"{path} holds no signal of two samples or more", *recording.notes]))
    return recording
