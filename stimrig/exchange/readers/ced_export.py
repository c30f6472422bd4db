"""What CED's Signal and Spike2 write when they export to MATLAB."""

from functools import partial
from typing import Any

import numpy as np

from stimrig.errors import InputError
from stimrig.exchange.options import ImportOptions
from stimrig.exchange.readers.mat_file import is_array, read_along, read_scaled, vector
from stimrig.exchange.recording import (
    Episode,
    RecorderSettings,
    Recording,
    Segment,
    checked_rate,
    match_name,
    printable,
    unique_name,
)
from stimrig.files.tables import listing


def _text(struct: dict[str, Any], key: str) -> str:
    value = struct.get(key)
    return printable(value) if isinstance(value, str) else ""


def _structs(value: Any) -> list[dict[str, Any]]:
    return [item for item in (value if isinstance(value, list) else [value]) if isinstance(item, dict)]


def _signal(source: str, export: dict[str, Any], options: ImportOptions) -> Recording:
    """`values` is points × channels × frames."""
    points, width, frames = (int(export[key]) for key in ("points", "chans", "frames"))
    values = export["values"]
    if values.shape != tuple(size for size in (points, width, frames) if size != 1):
        raise InputError(
            f"{source}: values is {values.shape}, not {points} points × {width} × {frames} frames"
        )
    rate = checked_rate(float(export["interval"]), source)
    start = float(export.get("start", 0.0))
    recording = Recording(source, "CED Signal export", {}, [], in_sweeps=True, timed=True)
    channels, infos = _structs(export.get("chaninfo")), _structs(export.get("frameinfo"))
    for channel in channels if len(channels) == width else [{}] * width:
        recording.units[unique_name(_text(channel, "title"), recording.units)] = _text(channel, "units")
    infos = infos if len(infos) == frames else [{}] * frames
    for frame, info in enumerate(infos):
        episode = Episode(time=float(info["start"]) if "start" in info else None, label=_text(info, "label"))
        for column, name in enumerate(recording.units):
            index = (None, *(place for place, size in ((column, width), (frame, frames)) if size > 1))
            episode.signals[name] = [Segment(start, rate, points, partial(read_along, values, index))]
        recording.episodes.append(episode)
    if options.intensity and not options.log:
        name, _, unit = options.intensity.partition(":")
        numeric = [key for key, value in infos[0].items() if is_array(value) and value.size == 1]
        key = match_name(name, numeric)
        if key is None:
            raise recording.problem(f'its frames have {listing(numeric)}, but no "{name}"; or give a --log')
        recording.settings = RecorderSettings("", np.array([float(info[key]) for info in infos]), key, unit)
    return recording


def _spike2(source: str, channels: dict[str, dict[str, Any]]) -> Recording:
    """A struct for each channel."""
    episode = Episode()
    recording = Recording(source, "CED Spike2 export", {}, [episode])
    for variable, channel in channels.items():
        name = unique_name(_text(channel, "title") or variable, [*episode.signals, *episode.events])
        values = channel.get("values")
        if "interval" in channel and values is not None and is_array(values) and values.ndim == 1:
            rate = checked_rate(float(channel["interval"]), f'{source}: channel "{name}"')
            # Real numbers are in the channel's unit already, though they too come with a scale.
            scaling = channel if values.dtype.kind in "iu" else {}
            gain, offset = float(scaling.get("scale", 1.0)), float(scaling.get("offset", 0.0))
            read = partial(read_scaled, values, (None,), 0, gain, offset)
            episode.signals[name] = [Segment(float(channel.get("start", 0.0)), rate, values.size, read)]
            recording.units[name] = _text(channel, "units")
        elif is_array(channel.get("times")):
            times = vector(channel["times"])
            episode.events[name] = times[vector(channel["level"]) == 1] if "level" in channel else times
    return recording


def read_ced(source: str, variables: dict[str, Any], options: ImportOptions) -> Recording | None:
    """None if the variables are no CED export."""
    structs = {name: value for name, value in variables.items() if isinstance(value, dict)}
    signal_fields = {"values", "interval", "points", "frames"}
    exports = {name: struct for name, struct in structs.items() if signal_fields <= set(struct)}
    if len(exports) > 1:
        raise InputError(f"{source} holds several Signal exports ({listing(exports)}); save each on its own")
    if exports:
        return _signal(source, exports.popitem()[1], options)
    if any({"title", "values", "interval"} <= set(struct) for struct in structs.values()):
        return _spike2(source, structs)
    return None
