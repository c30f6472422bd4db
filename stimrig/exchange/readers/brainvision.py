"""BrainVision: a header (.vhdr), markers (.vmrk) and samples.

The text files are read here. neo reads them only as UTF-8, fails on an empty resolution or a missing marker
file, leaves floating-point samples unscaled, and puts each marker one sample late.
"""

import math
import re
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path, PureWindowsPath

import numpy as np

from stimrig.errors import InputError
from stimrig.exchange.options import ImportOptions
from stimrig.exchange.readers.markers import by_text
from stimrig.exchange.readers.stored import StoredChannel, check_width, cut_off, in_order, times_of
from stimrig.exchange.recording import (
    Episode,
    Recording,
    Segment,
    Values,
    checked_rate,
    printable,
    unique_name,
)
from stimrig.files.text import read_text

_MAX_HEADER, _MAX_TEXT_SAMPLES = 50_000_000, 200_000_000
_TYPES = {"INT_16": "i2", "UINT_16": "u2", "INT_32": "i4", "IEEE_FLOAT_32": "f4"}
_NEW_SEGMENT, _TIME_ZERO = "new segment", "time 0"
_NO_EVENTS = (_NEW_SEGMENT, _TIME_ZERO, "syncstatus", "dc correction", "bad interval")
_Sections = dict[str, dict[str, str]]


@dataclass(frozen=True)
class _Marker:
    kind: str
    text: str
    index: int
    date: datetime | None


def _sections(path: Path) -> _Sections:
    """Sections and keys are in lower case."""
    sections: _Sections = {}
    entries: dict[str, str] = {}
    for line in map(str.strip, re.split(r"[\r\n]+", read_text(path, _MAX_HEADER))):
        if line.startswith("["):
            entries = sections.setdefault(line.strip("[]").lower(), {})
        elif "=" in line and not line.startswith(";"):
            key, _, value = line.partition("=")
            entries[key.strip().lower()] = value.strip()
    return sections


def _fields(entry: str, count: int) -> list[str]:
    fields = [field.replace("\\1", ",").strip() for field in entry.split(",")]
    return (fields + [""] * count)[:count]


def _companion(header: Path, stated: str, suffixes: tuple[str, ...], notes: list[str]) -> Path | None:
    """The file that the header names or, if the files were renamed, the one with the header's own name."""
    name = PureWindowsPath(stated.replace("$b", header.stem))
    beside = {file.name.lower(): file for file in header.parent.iterdir() if file.is_file()}
    exact = header.parent / name.name
    named = exact if name.name and exact.is_file() else beside.get(name.name.lower())
    namesakes = (beside.get((header.stem + suffix).lower()) for suffix in (name.suffix, *suffixes) if suffix)
    namesake = next(filter(None, namesakes), None)
    if named and named.stem.lower() != header.stem.lower() and namesake:
        raise InputError(
            f"{header} names {named.name}, but {namesake.name} lies beside it too; "
            "correct the name in the header, or move the file that does not belong to it"
        )
    if stated and namesake and not named:
        notes.append(f"{header.name} names {name.name}, which is not there; {namesake.name} is read instead")
    return named or namesake


def _markers(path: Path, notes: list[str]) -> list[_Marker]:
    sections, markers = _sections(path), []
    if "marker infos" not in sections:
        notes.append(f"{path.name} holds no list of markers")
    for key, entry in sections.get("marker infos", {}).items():
        kind, text, position, _, _, stamp = _fields(entry, 6)
        # An entry that ends at its position may have lost digits.
        if not position.isdecimal() or entry.count(",") < 3:
            notes.append(f"{path.name}: the marker {printable(key)[:20]} is damaged, and is left out")
            continue
        date = None
        with suppress(ValueError):
            date = datetime.strptime(stamp, "%Y%m%d%H%M%S%f")
        markers.append(_Marker(kind.lower(), text or kind, max(0, int(position) - 1), date))
    return sorted(markers, key=lambda marker: marker.index)


def _binary_channels(data: Path, header: _Sections, width: int, notes: list[str]) -> list[Segment]:
    """Each channel whole and unscaled, with a rate of 1."""
    common, binary = header["common infos"], header.get("binary infos", {})
    kind = binary.get("binaryformat", "INT_16").upper()
    if kind not in _TYPES:
        raise InputError(f'{data} holds samples as "{printable(kind)}"; export it as {" or ".join(_TYPES)}')
    swapped = binary.get("usebigendianorder", "").upper() == "YES" and kind != "IEEE_FLOAT_32"
    dtype = (">" if swapped else "<") + _TYPES[kind]
    size, skipped = np.dtype(dtype).itemsize, int(binary.get("dataoffset") or 0)
    count, spare = divmod(data.stat().st_size - skipped - int(binary.get("trailersize") or 0), width * size)
    stated = int(common.get("datapoints") or 0)
    vectorized = common.get("dataorientation", "").upper() == "VECTORIZED"
    if count < stated or (spare and not stated):
        if vectorized:
            raise InputError(f"{data} is cut off; it holds one channel after another, so some are missing")
        notes.append(cut_off(data))
    if vectorized and 0 < stated < count:
        raise InputError(f"{data} holds {count} samples of each channel, but its header gives {stated}")
    apart, stride = (count * size, size) if vectorized else (size, width * size)
    channels = (StoredChannel(data, skipped + column * apart, dtype, stride) for column in range(width))
    return [channel.segments([(0, 0.0)], count, 1.0)[0] for channel in channels]


def _text_channels(data: Path, header: _Sections, width: int) -> list[Segment]:
    """The same, of Analyzer's export as text."""
    layout = header.get("ascii infos", {})
    lines = read_text(data, _MAX_TEXT_SAMPLES).splitlines()[int(layout.get("skiplines") or 0) :]
    skipped, mark = int(layout.get("skipcolumns") or 0), layout.get("decimalsymbol") or "."
    rows = np.array(
        [np.array(line.replace(mark, ".").split()[skipped:], float) for line in lines if line.strip()]
    )
    channels = rows if header["common infos"].get("dataorientation", "").upper() == "VECTORIZED" else rows.T
    if len(channels) != width:
        raise InputError(f"{data} holds {len(channels)} channels, but its header gives {width}")
    return [Segment.of(samples, 0.0, 1.0) for samples in channels]


def _part(whole: Segment, gain: float, first: int, stop: int, start: float, rate: float) -> Segment:
    def read(low: int, high: int) -> Values:
        return whole.read(first + low, first + high) * gain

    return Segment(start, rate, stop - first, read)


def _events(markers: list[_Marker], stretches: list[tuple[int, float]], rate: float) -> dict[str, Values]:
    kept = [marker for marker in markers if marker.kind not in _NO_EVENTS]
    times = times_of(np.array([marker.index for marker in kept], np.int64), stretches, rate)
    return by_text(zip((marker.text for marker in kept), times.tolist(), strict=True))


def _lay_out(
    recording: Recording, channels: dict[str, tuple[Segment, float]], markers: list[_Marker], rate: float
) -> None:
    """Each New Segment marker begins a sweep, or else follows a pause whose length its date gives."""
    count = min(whole.count for whole, _ in channels.values())
    dates = {0: None} | {m.index: m.date for m in markers if m.kind == _NEW_SEGMENT and m.index < count}
    began = recording.recorded = dates[0]
    seconds = [(date - began).total_seconds() if date and began else math.nan for date in dates.values()]
    stretches = in_order(list(zip(dates, [0.0, *seconds[1:]], strict=True)), rate)
    stops = [*list(dates)[1:], count]
    if not recording.in_sweeps:
        signals = {
            name: [
                _part(*channel, first, stop, start, rate)
                for (first, start), stop in zip(stretches, stops, strict=True)
            ]
            for name, channel in channels.items()
        }
        recording.episodes.append(Episode(signals, _events(markers, stretches, rate)))
        return
    indices = np.array([marker.index for marker in markers])
    for (first, time), stop in zip(stretches, stops, strict=True):
        own = markers[slice(*np.searchsorted(indices, [first, stop]))]
        zero = next((marker for marker in own if marker.kind == _TIME_ZERO), None)
        start = (first - zero.index) / rate if zero else 0.0
        signals = {name: [_part(*channel, first, stop, start, rate)] for name, channel in channels.items()}
        events = _events(own, [(first, start)], rate)
        if zero and zero.index == first and not events:
            events = {zero.text: np.zeros(1)}
        recording.timed |= zero is not None
        recording.episodes.append(Episode(signals, events, time - start))


def read(path: Path, options: ImportOptions, stack: ExitStack) -> Recording:
    header, recording = _sections(path), Recording(str(path), "BrainVision", {}, [])
    common, notes = header.get("common infos", {}), recording.notes
    if "marker infos" in header and "numberofchannels" not in common:
        raise InputError(f"{path} holds only markers; import the .vhdr file of its recording")
    for key in ("NumberOfChannels", "SamplingInterval"):
        if not common.get(key.lower()):
            raise InputError(f"{path} is damaged, or is no BrainVision header: it gives no {key}")
    if common.get("datatype", "TIMEDOMAIN").upper() != "TIMEDOMAIN":
        raise InputError(f"{path} holds spectra or complex values; export the data in the time domain")
    width = int(common["numberofchannels"])
    check_width(width, path)
    rate = checked_rate(float(common["samplinginterval"].replace(",", ".")) * 1e-6, str(path))
    data = _companion(path, common.get("datafile", ""), (".eeg", ".dat", ".seg"), notes)
    if data is None:
        name = printable(common.get("datafile", "")) or f"{path.stem}.eeg"
        raise InputError(f"{path} is only a header; its samples are in {name}, which must lie beside it")
    as_text = common.get("dataformat", "").upper() == "ASCII"
    wholes = _text_channels(data, header, width) if as_text else _binary_channels(data, header, width, notes)

    channels: dict[str, tuple[Segment, float]] = {}
    described = header.get("channel infos", {})
    for number, whole in enumerate(wholes, 1):
        if f"ch{number}" not in described:
            raise InputError(f"{path} is damaged or cut off: it does not describe channel {number}")
        label, _, resolution, unit = _fields(described[f"ch{number}"], 4)
        name = unique_name(label, channels)
        channels[name], recording.units[name] = (whole, float(resolution or 1)), printable(unit) or "µV"

    marker_file = _companion(path, common.get("markerfile", ""), (".vmrk",), notes)
    if marker_file is None:
        notes.append(
            f"{path.name} has no marker file (.vmrk) beside it, so its events and pauses are not known"
        )
    markers = _markers(marker_file, notes) if marker_file else []
    segmented = common.get("segmentationtype", "").upper() == "MARKERBASED"
    recording.in_sweeps = segmented or any(m.kind == _TIME_ZERO and m.index > 0 for m in markers)
    length = int(common.get("segmentdatapoints") or 0)
    if segmented and length > 1 and not any(m.kind == _NEW_SEGMENT and m.index for m in markers):
        starts = (_Marker(_NEW_SEGMENT, "", index, None) for index in range(length, wholes[0].count, length))
        markers = sorted([*starts, *markers], key=lambda marker: marker.index)
    if late := sum(marker.index >= wholes[0].count for marker in markers):
        notes.append(f"{late} marker(s) lie beyond the end of {data.name}, and are left out")
    _lay_out(recording, channels, markers[: len(markers) - late], rate)
    return recording
