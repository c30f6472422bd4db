"""The formats that can be imported, which of them a file has, and one message for any damaged file."""

import importlib
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from stimrig.errors import InputError, StimrigError
from stimrig.exchange.options import ImportOptions
from stimrig.exchange.recording import Recording
from stimrig.files.grid import split_sheet


@dataclass(frozen=True)
class ImportFormat:
    name: str
    #: The module, imported at first use, whose `read(path, options, stack)` gives a `Recording`.
    reader: str
    suffixes: tuple[str, ...]
    #: How such a file may begin.
    signatures: tuple[bytes, ...] = ()


NWB = ImportFormat("NWB", "stimrig.exchange.readers.nwb", (".nwb",), (b"\x89HDF",))
TABLE = ImportFormat(
    "table", "stimrig.exchange.readers.sweep_table", (".csv", ".tsv", ".txt", ".dat", ".xlsx")
)
FORMATS = [
    ImportFormat(
        "Blackrock",
        "stimrig.exchange.readers.blackrock",
        (".nev", *(f".ns{number}" for number in range(1, 10))),
        (b"NEURALSG", b"NEURALCD", b"BRSMPGRP", b"NEURALEV", b"BREVENTS"),
    ),
    ImportFormat("Spike2", "stimrig.exchange.readers.spike2", (".smr", ".smrx")),
    ImportFormat("Axon ABF", "stimrig.exchange.readers.abf", (".abf",), (b"ABF2",)),
    ImportFormat("NI TDMS", "stimrig.exchange.readers.tdms", (".tdms",), (b"TDSm",)),
    ImportFormat(
        "MATLAB", "stimrig.exchange.readers.matlab", (".mat",), (b"MATLAB 5.0 MAT", b"MATLAB 7.3 MAT")
    ),
    NWB,
    ImportFormat("oscilloscope", "stimrig.exchange.readers.capture", (".isf",), (b":WFMP",)),
    TABLE,
]


def file_filter() -> str:
    """For a file dialog."""
    patterns = " ".join(f"*{suffix}" for each in FORMATS for suffix in each.suffixes)
    return f"Recordings ({patterns});;All files (*)"


def formats_in_words() -> str:
    """For help texts."""
    *others, last = (each.name for each in FORMATS if each is not TABLE)
    return f"a {', '.join(others)} or {last} file, or a table ({', '.join(TABLE.suffixes)})"


def format_of(path: Path) -> ImportFormat:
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
    by_content = [each for each in FORMATS if head.startswith(each.signatures)]
    by_suffix = [each for each in FORMATS if path.suffix.lower() in each.suffixes]
    return [*by_content, *by_suffix, TABLE][0]


@contextmanager
def reading(path: Path, file_format: ImportFormat) -> Iterator[None]:
    """Libraries raise anything at all on a damaged file; here that becomes a message."""
    try:
        with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
            yield
    except StimrigError:
        raise
    except Exception as error:
        cause = f"{type(error).__name__}: {error}"[:200]
        raise InputError(
            f"{path} is damaged or cut off, or is no {file_format.name} file ({cause})"
        ) from error


def open_recording(
    path: Path, file_format: ImportFormat, options: ImportOptions, stack: ExitStack
) -> Recording:
    """The recording, whose samples can be read until `stack` closes."""
    recording: Recording = importlib.import_module(file_format.reader).read(path, options, stack)
    for episode in recording.episodes:
        for name, segments in episode.signals.items():
            episode.signals[name] = sorted((s for s in segments if s.count > 0), key=lambda s: s.start)
    recording.units = {name: unit for name, unit in recording.units.items() if recording.segments(name)}
    if not recording.units:
        raise InputError("\n".join([f"{path} holds no signal of two samples or more", *recording.notes]))
    return recording
