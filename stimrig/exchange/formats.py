"""The formats that can be imported, which of them a file has, and one message for any damaged file."""

import importlib
import re
import warnings
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from stimrig.errors import InputError, StimrigError
from stimrig.exchange.clock import settle_rate
from stimrig.exchange.markers import FROM_MARKERS
from stimrig.exchange.options import ImportOptions
from stimrig.exchange.readers.text import TEXT_EXPORTS
from stimrig.exchange.recording import Recording
from stimrig.exchange.signal_units import voltage_in_name, volts_per
from stimrig.files.grid import split_sheet
from stimrig.files.kinds import export_advice
from stimrig.files.text import head_text

_HEAD = 16384
_SEARCHED = 2**24  # bytes
_FINGERPRINTED = 2**18  # bytes


@dataclass(frozen=True)
class Head:
    """A file's first 16 kB, by which its format is told."""

    path: Path
    data: bytes
    #: The same in whichever encoding it has, with `\\n` for line ends; empty if it is no text.
    text: str


def text_has(pattern: str) -> Callable[[Head], bool]:
    """A test for a regular expression in a file's first lines. `^` is any line's start, `\\A` the file's."""
    return lambda head: bool(re.search(pattern, head.text, re.MULTILINE))


def _is_bare_labchart(head: Head) -> bool:
    """Without its header, LabChart's text is told by a comment at the end of a row of numbers."""
    if not re.match(r"[-\d.,]+\t[-\d]", head.text):
        return False
    with head.path.open("rb") as file:
        return bool(re.search(r"\t#(\*|\d+) ", file.read(_SEARCHED).replace(b"\0", b"").decode("latin-1")))


def _is_labchart_book(head: Head) -> bool:
    if head.path.suffix.lower() != ".xlsx":
        return False
    # Whatever is wrong with a damaged workbook, the reader of tables says it.
    with suppress(Exception), zipfile.ZipFile(head.path) as book:
        parts = {"xl/sharedStrings.xml", "xl/worksheets/sheet1.xml"} & set(book.namelist())
        return any(b">Interval=<" in book.open(part).read(_HEAD) for part in parts)
    return False


@dataclass(frozen=True)
class ImportFormat:
    name: str
    #: The module, imported at first use, whose `read(path, options, stack)` gives a `Recording`.
    reader: str
    suffixes: tuple[str, ...]
    #: How such a file may begin.
    signatures: tuple[bytes, ...] = ()
    #: Tells such a file by its head, where no signature does. Of several formats, the first has it.
    test: Callable[[Head], bool] | None = None
    #: Patterns of files, from a folder, any of which makes that folder one recording of this format.
    folder_marks: tuple[str, ...] = ()
    #: Suffixes of the files of the same name that are part of the recording. Given one of those, the
    #: reader gets the file beside it that has one of `suffixes`.
    companions: tuple[str, ...] = ()


NWB = ImportFormat("NWB", "stimrig.exchange.readers.nwb", (".nwb",), (b"\x89HDF",))
TABLE = ImportFormat(
    "table", "stimrig.exchange.readers.sweep_table", (".csv", ".tsv", ".txt", ".dat", ".xlsx")
)
_BLACKROCK = (".nev", *(f".ns{number}" for number in range(1, 10)))
FORMATS = [
    ImportFormat(
        "Blackrock",
        "stimrig.exchange.readers.blackrock",
        _BLACKROCK,
        (b"NEURALSG", b"NEURALCD", b"BRSMPGRP", b"NEURALEV", b"BREVENTS"),
        companions=_BLACKROCK,
    ),
    ImportFormat("Spike2", "stimrig.exchange.readers.spike2", (".smr",)),
    ImportFormat("CED Signal", "stimrig.exchange.readers.ced_signal", (".cfs",), (b"CEDFILE",)),
    ImportFormat("Biopac", "stimrig.exchange.readers.biopac", (".acq",)),
    ImportFormat("Axon ABF", "stimrig.exchange.readers.abf", (".abf",), (b"ABF2",)),
    ImportFormat(
        "BrainVision",
        "stimrig.exchange.readers.brainvision",
        (".vhdr",),
        test=text_has(r"\ABrain ?Vision.* Header File"),
        companions=(".vmrk", ".eeg", ".seg", ".dat"),
    ),
    ImportFormat(
        "EDF or BDF",
        "stimrig.exchange.readers.edf",
        (".edf", ".bdf"),
        (b"\xffBIOSEMI",),
        lambda head: bool(re.match(rb"0 {7}[^\n]{160}(\d\d\.\d\d\.\d\d){2}", head.data)),
    ),
    ImportFormat(
        "Open Ephys",
        "stimrig.exchange.readers.open_ephys",
        (".oebin", ".continuous", ".openephys"),
        (b"header.format = 'Open Ephys",),
        lambda head: head.path.name == "continuous.dat",
        (
            "structure.oebin",
            "recording[0-9]*/structure.oebin",
            "experiment[0-9]*/recording[0-9]*/structure.oebin",
            "Record*Node*/experiment[0-9]*/recording[0-9]*/structure.oebin",
            "*.continuous",
            "Record*Node*/*.continuous",
        ),
    ),
    ImportFormat(
        "Intan",
        "stimrig.exchange.readers.intan",
        (".rhd", ".rhs"),
        (b"\x02\x27\x91\xc6", b"\xac\x27\x91\xd6"),
        lambda head: head.path.suffix == ".dat" and any(head.path.parent.glob("info.rh[ds]")),
        ("info.rh[ds]",),
    ),
    ImportFormat(
        "XDF",
        "stimrig.exchange.readers.xdf",
        (".xdf", ".xdfz"),
        (b"XDF:",),
        lambda head: head.path.name.lower().endswith(".xdf.gz"),
    ),
    ImportFormat("NI TDMS", "stimrig.exchange.readers.tdms", (".tdms",), (b"TDSm",)),
    ImportFormat(
        "MATLAB", "stimrig.exchange.readers.matlab", (".mat",), (b"MATLAB 5.0 MAT", b"MATLAB 7.3 MAT")
    ),
    NWB,
    ImportFormat("oscilloscope", "stimrig.exchange.readers.capture", (".isf",), (b":WFMP",)),
    *(
        ImportFormat(name, f"stimrig.exchange.readers.text.{module}", (suffix,), test=text_has(pattern))
        for name, module, suffix, pattern in TEXT_EXPORTS
    ),
    ImportFormat("bare LabChart text", "stimrig.exchange.readers.text.labchart", (), test=_is_bare_labchart),
    ImportFormat("LabChart workbook", "stimrig.exchange.readers.text.labchart", (), test=_is_labchart_book),
    TABLE,
]


def file_filter() -> str:
    """For a file dialog."""
    patterns = " ".join(dict.fromkeys(f"*{suffix}" for each in FORMATS for suffix in each.suffixes))
    return f"Recordings ({patterns});;All files (*)"


def formats_in_words() -> str:
    """For help texts."""
    *others, last = (each.name for each in FORMATS if each.suffixes and each is not TABLE)
    return f"a {', '.join(others)} or {last} file, or a table ({', '.join(TABLE.suffixes)})"


def folder_format(folder: Path) -> ImportFormat | None:
    """The format of a folder that is itself one recording."""
    marked = (each for each in FORMATS for mark in each.folder_marks if any(folder.glob(mark)))
    return next(marked, None)


def main_file(path: Path) -> Path:
    """The file that is read for this one: a header for its markers or samples, and else itself."""
    suffix = path.suffix.lower()
    for each in FORMATS:
        if suffix in each.companions and suffix not in each.suffixes:
            beside = (path.with_suffix(cased) for own in each.suffixes for cased in (own, own.upper()))
            if found := next(filter(Path.is_file, beside), None):
                return found
    return path


def fingerprint(path: Path) -> str:
    """Tells a recording from another of its name, by the size, head and middle of each of its files."""
    path, sheet = split_sheet(path)
    if path.is_dir():
        files = {file for file in path.rglob("*") if file.suffix != ".h5" and not file.name.startswith(".")}
    else:
        others = (
            suffix for each in FORMATS if path.suffix.lower() in each.suffixes for suffix in each.companions
        )
        files = {path, *map(path.with_suffix, others)}
    check = zlib.crc32(repr(sheet).encode())
    for file in sorted(filter(Path.is_file, files)):
        size = file.stat().st_size
        with file.open("rb") as opened:
            check = zlib.crc32(b"%d" % size + opened.read(_FINGERPRINTED), check)
            opened.seek(size // 2)
            check = zlib.crc32(opened.read(_FINGERPRINTED), check)
    return f"{check:08x}"


def read_head(path: Path) -> Head:
    if not path.is_file():
        raise InputError(f"{path}: no such file")
    try:
        with path.open("rb") as file:
            data = file.read(_HEAD)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}") from error
    if not data:
        raise InputError(f"{path} is empty")
    return Head(path, data, head_text(data))


def format_of(path: Path) -> ImportFormat:
    """By the file's head, or else by its suffix. Any other text may still be a table."""
    path = split_sheet(path)[0]
    if path.is_dir():
        if found := folder_format(path):
            return found
        raise InputError(f"{path} is a folder, and not itself one recording")
    head, suffix = read_head(path), path.suffix.lower()
    by_signature = (each for each in FORMATS if head.data.startswith(each.signatures))
    by_test = (each for each in FORMATS if each.test and each.test(head))
    if found := next(by_signature, None) or next(by_test, None):
        return found
    if suffix == ".mem" and re.search(r"(?i)qtrac|\.qzd", head.text):
        raise InputError(
            f"{path} holds QTRAC's results, and no sweeps; "
            "give it to `stimrig fit` or `stimrig strength-duration`"
        )
    if advice := export_advice(path):
        raise InputError(advice)
    # Formats of text share their suffixes, so a file that none of their tests knows is a plain table.
    if found := next((each for each in (TABLE, *FORMATS) if suffix in each.suffixes), None):
        return found
    for each in FORMATS:
        if suffix in each.companions:
            raise InputError(
                f"{path} is part of a {each.name} recording; "
                f"{path.stem}{each.suffixes[0]}, which describes it, must lie beside it"
            )
    return TABLE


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
    read = importlib.import_module(file_format.reader).read
    for_reader = replace(options, unit=options.common_unit())
    try:
        recording: Recording = read(path, for_reader, stack)
    except InputError:
        if options.intensity != FROM_MARKERS:
            raise
        recording = read(path, replace(for_reader, intensity=""), stack)  # it has no column of that name
    for episode in recording.episodes:
        for name, segments in episode.signals.items():
            episode.signals[name] = sorted((s for s in segments if s.count > 0), key=lambda s: s.start)
    recording.units = {name: unit for name, unit in recording.units.items() if recording.segments(name)}
    if not recording.units:
        raise InputError("\n".join([f"{path} holds no signal of two samples or more", *recording.notes]))
    for name, unit in recording.units.items():
        # In a header, `TA (10 V)` is a range or an intensity, and no scale.
        if recording.from_table and volts_per(unit) and re.fullmatch(r"[\d.]+\s*[^\d\s]+", unit):
            recording.units[name] = ""
    named = {name: voltage_in_name(name) for name, unit in recording.units.items() if not unit}
    recording.units |= named
    recording.guessed_units |= {name for name, unit in named.items() if unit}
    settle_rate(recording, options)
    return recording
