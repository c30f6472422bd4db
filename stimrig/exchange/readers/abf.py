"""Axon ABF files, through neo."""

import struct
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import numpy as np

from stimrig.errors import InputError, require
from stimrig.exchange.options import ImportOptions
from stimrig.exchange.recording import (
    MAX_CHANNELS,
    MAX_TRIALS,
    Episode,
    Recording,
    Segment,
    Values,
    checked_rate,
    printable,
    read_array,
    unique_name,
)

_GAP_FREE = 3
_SECTIONS_START, _SECTIONS_END = 76, 364
_LISTS = (1, 2, 3, 5, 11)  # the sections that neo reads entry by entry


def _check_sections(head: bytes, path: Path) -> None:
    """In version 2, a damaged count would have neo read one entry over and over."""
    if head.startswith(b"ABF2"):
        sections = list(struct.iter_unpack("<IIq", head[_SECTIONS_START:]))
        if any(sections[index][2] > MAX_TRIALS for index in _LISTS):
            raise InputError(f"{path} is damaged: a list in its header has over {MAX_TRIALS:,} entries")


def read(path: Path, options: ImportOptions, stack: ExitStack) -> Recording:
    axon = require("neo.rawio.axonrawio", "import", "Reading ABF files")
    file = stack.enter_context(path.open("rb"))
    _check_sections(file.read(_SECTIONS_END), path)
    info = axon.parse_axon_soup(str(path))
    if info is None:
        raise InputError(f"{path} is no ABF file")
    old = info["fFileVersionNumber"] < 2
    protocol = info if old else info["protocol"]
    width = int(info["nADCNumChannels"] if old else info["sections"]["ADCSection"]["llNumEntries"])
    sweeps = info["lSynchArraySize"] if old else info["sections"]["SynchArraySection"]["llNumEntries"]
    if not 0 < width <= MAX_CHANNELS or sweeps > MAX_TRIALS:
        raise InputError(f"{path} is damaged: its header gives {width} channels and {sweeps} sweeps")
    microseconds = info["fADCSampleInterval"] * width if old else protocol["fADCSequenceInterval"]
    rate = checked_rate(float(microseconds) * 1e-6, str(path))
    reader = axon.AxonRawIO(str(path))
    reader.parse_header()
    channels = reader.header["signal_channels"]

    def samples(sweep: int, column: int, first: int, stop: int) -> Values:
        layout = reader.get_analogsignal_buffer_description(0, sweep, channels[column]["buffer_id"])
        dtype = np.dtype(layout["dtype"])
        position = int(layout["file_offset"]) + first * width * dtype.itemsize
        raw = read_array(file, position, dtype, (stop - first) * width)[column::width]
        return np.asarray(raw.astype(np.float64) * channels[column]["gain"] + channels[column]["offset"])

    recording = Recording(str(path), "Axon ABF", {}, [], protocol["nOperationMode"] != _GAP_FREE)
    recording.recorded = info["rec_datetime"]
    for channel in channels:
        recording.units[unique_name(str(channel["name"]), recording.units)] = printable(str(channel["units"]))
    for sweep in range(reader.segment_count(0)):
        count = int(reader.get_signal_size(0, sweep, 0))
        signals = {
            name: [Segment(0.0, rate, count, partial(samples, sweep, column))]
            for column, name in enumerate(recording.units)
        }
        recording.episodes.append(Episode(signals, time=float(reader.get_signal_t_start(0, sweep, 0))))
    return recording
