"""Axon ABF files, from neo's reading of the header.

neo's RawIO class takes a file without a list of its sweeps for one long sweep, counts tags in the wrong unit,
and seeks those of version 1 in the wrong place, so sweeps and tags are laid out here.
"""

import struct
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stimrig.errors import InputError, require
from stimrig.exchange.options import ImportOptions
from stimrig.exchange.readers.markers import by_text
from stimrig.exchange.readers.stored import StoredChannel, check_width, cut_off
from stimrig.exchange.recording import (
    MAX_TRIALS,
    Episode,
    Recording,
    checked_rate,
    printable,
    read_array,
    unique_name,
)

_VARIABLE_LENGTH, _GAP_FREE = 1, 3
_BLOCK, _SECTIONS_START, _SECTIONS_END = 512, 76, 364
_LISTS = (1, 2, 3, 5, 11)  # the sections that neo reads entry by entry
_TAG_COUNT_AT = 48  # in version 1
_FIRST_LONG_HEADER = 1.6  # the version before which samples lie where the telegraphed gains later do
_SWEEP = np.dtype([("start", "<u4"), ("length", "<i4")])
_TAG = np.dtype([("time", "<i4"), ("comment", "S56"), ("kind", "<i2"), ("number", "<i2")])
_EXTERNAL_TAG = 2
_GAINS = ("fInstrumentScaleFactor", "fSignalGain", "fADCProgrammableGain")
_Fields = dict[str, Any]


def _check_lists(path: Path) -> None:
    """A damaged count would have neo read one entry over and over."""
    with path.open("rb") as file:
        head = file.read(_SECTIONS_END)
    if head.startswith(b"ABF2"):
        sections = list(struct.iter_unpack("<IIq", head[_SECTIONS_START:]))
        longest = max(sections[index][2] for index in _LISTS)
    elif head.startswith(b"ABF "):
        (longest,) = struct.unpack_from("<i", head, _TAG_COUNT_AT)
    else:
        raise InputError(f"{path} is no ABF file")
    if longest > MAX_TRIALS:
        raise InputError(f"{path} is damaged: a list in its header has over {MAX_TRIALS:,} entries")


def _as_version_2(info: _Fields) -> _Fields:
    """A header of version 1, arranged as neo gives one of version 2."""
    width = info["nADCNumChannels"]
    numbers = [number for number in info["nADCSamplingSeq"].tolist()[:width] if number >= 0]
    if len(set(numbers)) != width:
        numbers = list(range(width))
    keys = (*_GAINS, "fInstrumentOffset", "fSignalOffset", "fTelegraphAdditGain")
    extended = round(info["fFileVersionNumber"], 2) >= _FIRST_LONG_HEADER
    inputs = [
        {key: info[key][number] for key in keys}
        | {
            "ADCChNames": info["sADCChannelName"][number].strip(b" \0") or b"ch%d" % number,
            "ADCChUnits": info["sADCUnits"][number],
            "nTelegraphEnable": extended and info["nTelegraphEnable"][number] == 1,
        }
        for number in numbers
    ]
    places = {
        "DataSection": ("lDataSectionPtr", "lActualAcqLength"),
        "SynchArraySection": ("lSynchArrayPtr", "lSynchArraySize"),
        "TagSection": ("lTagSectionPtr", "lNumTagEntries"),
    }
    sections = {
        name: {"uBlockIndex": info[at], "llNumEntries": info[size]} for name, (at, size) in places.items()
    }
    protocol = info | {"fADCSequenceInterval": info["fADCSampleInterval"] * width}
    return info | {"listADCInfo": inputs, "sections": sections, "protocol": protocol}


def _section(path: Path, section: _Fields, dtype: np.dtype[Any]) -> NDArray[Any]:
    with path.open("rb") as file:
        count = min(max(0, section["llNumEntries"]), MAX_TRIALS + 1)
        return read_array(file, section["uBlockIndex"] * _BLOCK if count else 0, dtype, count)


def _sweeps(path: Path, info: _Fields, tick: float) -> list[tuple[int, float | None]]:
    """Each sweep's samples, of all channels together, and when it began if the file says."""
    protocol, total = info["protocol"], info["sections"]["DataSection"]["llNumEntries"]
    section, mode = info["sections"]["SynchArraySection"], protocol["nOperationMode"]
    listed = _section(path, section, _SWEEP)
    if len(listed) and len(listed) == section["llNumEntries"]:
        lengths = listed["length"].astype(np.int64)
        if mode == _VARIABLE_LENGTH and protocol["fSynchTimeUnit"] and lengths.sum() != total:
            lengths = np.rint(lengths / protocol["fSynchTimeUnit"]).astype(np.int64)
        if lengths.min() < 0:
            raise InputError(f"{path} is damaged: a sweep has a negative length")
        return list(zip(lengths.tolist(), (listed["start"] * tick).tolist(), strict=True))
    count = 1 if mode == _GAP_FREE else max(1, info["lActualEpisodes"])
    if count > MAX_TRIALS or (mode == _VARIABLE_LENGTH and count > 1):
        raise InputError(f"{path} is damaged or cut off: it does not say where its {count} sweeps begin")
    length = protocol["lNumSamplesPerEpisode"]
    if count == 1 or not 0 < length * count <= total:
        length = total // count
    return [(length, 0.0 if count == 1 else None)] * count


def _channel(path: Path, info: _Fields, column: int) -> StoredChannel:
    inputs, protocol = info["listADCInfo"], info["protocol"]
    adc, dtype, gain, offset = inputs[column], "<f4", 1.0, 0.0
    if info["nDataFormat"] == 0:
        gains = [adc[key] for key in _GAINS] + [adc["fTelegraphAdditGain"] if adc["nTelegraphEnable"] else 1]
        gain = float(protocol["fADCRange"] / protocol["lADCResolution"] / np.prod(gains))
        dtype, offset = "<i2", float(adc["fInstrumentOffset"] - adc["fSignalOffset"])
    size = np.dtype(dtype).itemsize
    position = info["sections"]["DataSection"]["uBlockIndex"] * _BLOCK
    position += (info.get("nNumPointsIgnored", 0) + column) * size
    return StoredChannel(path, position, dtype, size * len(inputs), gain=gain, offset=offset)


def _add_tags(recording: Recording, tags: NDArray[Any], tick: float) -> None:
    """Only a tag from the digital input is taken for a stimulus unasked. The others are the operator's."""
    texts = [
        "external tag" if kind == _EXTERNAL_TAG else printable(comment.decode("latin-1")) or "tag"
        for comment, kind in zip(tags["comment"].tolist(), tags["kind"].tolist(), strict=True)
    ]
    times = tags["time"] * tick
    for episode in recording.episodes:
        if episode.time is not None:
            since, end = times - episode.time, next(iter(episode.signals.values()))[0].end
            within = np.flatnonzero((since >= 0) & (since < end))
            episode.events = by_text((texts[index], since[index]) for index in within)
    recording.remarks = set(texts) - {"external tag"}


def read(path: Path, options: ImportOptions, stack: ExitStack) -> Recording:
    axon = require("neo.rawio.axonrawio", "import", "Reading ABF files")
    _check_lists(path)
    info = axon.parse_axon_soup(str(path))
    if info["fFileVersionNumber"] < 2:
        info = _as_version_2(info)
    protocol, width = info["protocol"], len(info["listADCInfo"])
    check_width(width, path)
    rate = checked_rate(float(protocol["fADCSequenceInterval"]) * 1e-6, str(path))
    tick = protocol["fSynchTimeUnit"] * 1e-6 or 1 / (rate * width)
    recording = Recording(str(path), "Axon ABF", {}, [], protocol["nOperationMode"] != _GAP_FREE)
    recording.recorded = info["rec_datetime"]
    channels: dict[str, StoredChannel] = {}
    for column, adc in enumerate(info["listADCInfo"]):
        name = unique_name(adc["ADCChNames"].decode(errors="replace").strip() or f"ch{column}", channels)
        channels[name] = _channel(path, info, column)
        recording.units[name] = printable(axon.safe_decode_units(adc["ADCChUnits"]))

    held, first = min(channel.held() for channel in channels.values()), 0
    for length, time in _sweeps(path, info, tick):
        stop = first + length // width
        signals = {
            name: each.segments([(first, 0.0)], min(stop, held), rate) for name, each in channels.items()
        }
        if first < held:
            recording.episodes.append(Episode(signals, time=time))
        first = stop
    if first > held:
        recording.notes.append(cut_off(path))
    _add_tags(recording, _section(path, info["sections"]["TagSection"], _TAG), tick)
    return recording
