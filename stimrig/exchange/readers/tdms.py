"""NI TDMS files, through npTDMS, with their scaling applied."""

import logging
from collections.abc import Callable
from contextlib import ExitStack
from datetime import UTC
from pathlib import Path
from typing import Any

import numpy as np

from stimrig.errors import InputError, require
from stimrig.exchange.options import ImportOptions
from stimrig.exchange.readers.tdms_chunks import sample_reader
from stimrig.exchange.recording import (
    Episode,
    Recording,
    Segment,
    Values,
    checked_rate,
    printable,
    unique_name,
)


def _segment(channel: Any, read: Callable[[int, int], Values], path: Path, options: ImportOptions) -> Segment:
    what, properties = f'{path}: channel "{channel.name}"', channel.properties
    given = options.quantity("rate", "Hz")
    interval = properties.get("wf_increment")
    # LabVIEW writes an increment of 1 for a waveform whose timing was never set.
    if interval is None or (interval == 1 and given):
        if not given:
            raise InputError(f"{what} has no sample rate; give it like --rate 30kHz")
        interval = 1 / given
    rate = checked_rate(float(interval), what)
    return Segment(float(properties.get("wf_start_offset", 0)), rate, len(channel), read)


def read(path: Path, options: ImportOptions, stack: ExitStack) -> Recording:
    """Groups that repeat the same channels are sweeps; otherwise all channels are one recording."""
    nptdms = require("nptdms", "import", "Reading TDMS files")
    require("nptdms.log", "import", "Reading TDMS files").log_manager.set_level(logging.CRITICAL)
    # Given a file rather than a path, npTDMS does not trust an index file that may be stale.
    raw = stack.enter_context(path.open("rb"))
    file = stack.enter_context(nptdms.TdmsFile.open(raw))
    groups = [[c for c in group.channels() if len(c) and c.dtype.kind in "biuf"] for group in file.groups()]
    groups = [group for group in groups if group]
    if not options.rate:  # Channels without timing, beside waveforms, are settings and results.
        timed = [[c for c in group if "wf_increment" in c.properties] for group in groups]
        groups = [group for group in timed if group] or groups
    in_sweeps = len(groups) > 1 and len({tuple(c.name for c in group) for group in groups}) == 1
    recording = Recording(str(path), "NI TDMS", {}, [], in_sweeps, timed=in_sweeps)
    if file.file_status.incomplete_final_segment:
        recording.notes.append(f"{path.name} was cut off; it is read as far as it goes")
    stamps = [c.properties["wf_start_time"] for g in groups for c in g if "wf_start_time" in c.properties]
    origin = min(stamps, default=None)
    if origin is not None and origin > np.datetime64("1980"):
        recording.recorded = origin.astype("datetime64[us]").item().replace(tzinfo=UTC)
    for channels in groups if in_sweeps else [[channel for group in groups for channel in group]]:
        episode = Episode(label=channels[0].group_name if in_sweeps else "")
        for channel in channels:
            name = unique_name(channel.name, episode.signals)
            unit = printable(str(channel.properties.get("unit_string", "")))
            if recording.units.setdefault(name, unit) != unit:
                raise InputError(f'{path}: channel "{name}" changes its unit in group "{channel.group_name}"')
            segment = _segment(channel, sample_reader(file, channel, raw), path, options)
            stamp = channel.properties.get("wf_start_time")
            if stamp is not None and recording.recorded:
                delay = float((stamp - origin) / np.timedelta64(1, "s"))
                if in_sweeps:
                    episode.time = delay
                else:
                    segment = Segment(segment.start + delay, segment.rate, segment.count, segment.read)
            episode.signals[name] = [segment]
        recording.episodes.append(episode)
    return recording
