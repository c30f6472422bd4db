"""MATLAB files that hold plain arrays: sweeps in a matrix, or channels as vectors."""

from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from stimrig.errors import InputError
from stimrig.exchange.options import ImportOptions
from stimrig.exchange.readers import mat_file, time_axis
from stimrig.exchange.readers.ced_export import read_ced
from stimrig.exchange.readers.chart_exports import read_chart
from stimrig.exchange.readers.mat_file import Array, is_array, read_along, vector
from stimrig.exchange.recording import (
    MAX_CHANNELS,
    MAX_TRIALS,
    Episode,
    RecorderSettings,
    Recording,
    Segment,
    checked_rate,
    match_name,
    unique_name,
)
from stimrig.exchange.stimulus_log import INTENSITY_NAMES
from stimrig.files.header import split_unit
from stimrig.files.tables import listing, name_key
from stimrig.units import scale

_RATE_NAMES = ("fs", "rate", "srate", "sr", "sample_rate", "sampling_rate", "sampling_frequency", "fsample")


def _flatten(value: Any, name: str) -> Iterator[tuple[str, Any]]:
    """Arrays and strings by dotted name. Like vectors in a cell or a struct array become one matrix."""
    if isinstance(value, dict):
        for key, item in value.items():
            yield from _flatten(item, f"{name}.{key}" if name else key)
    elif isinstance(value, list) and value:
        if all(isinstance(item, dict) and item.keys() == value[0].keys() for item in value):
            yield from _flatten({key: [item[key] for item in value] for key in value[0]}, name)
        elif all(is_array(item) and item.shape == value[0].shape and item.ndim < 3 for item in value):
            yield name, np.squeeze(np.stack([item[(slice(None),) * item.ndim] for item in value], axis=-1))
    elif isinstance(value, str) or (is_array(value) and value.size):
        yield name, value


def _split_name(name: str) -> tuple[str, str]:
    """A signal's name and the unit that it ends in. A lone letter, as in `soleus_m`, must be V or A."""
    bare, unit = split_unit(name)
    return (name, "") if len(unit) == 1 and unit not in "VvA" else (bare, unit)


class _Arrays:
    def __init__(self, source: str, variables: dict[str, Any], options: ImportOptions) -> None:
        self.options = options
        self.recording = Recording(source, "MATLAB arrays", {}, [], channels_chosen=True)
        everything = dict(_flatten(variables, ""))
        self.arrays: dict[str, Array] = {name: item for name, item in everything.items() if is_array(item)}
        stated = [
            text for name, text in everything.items() if name.lower().split(".")[-1] in ("unit", "units")
        ]
        self.unit: str = stated[0] if len(stated) == 1 and isinstance(stated[0], str) else ""
        self.time = self.pick(options.time, time_axis.NAMES[:-2], 1)
        self.intensity = None if options.log else self.pick(options.intensity, INTENSITY_NAMES[:-1], 1)

    def problem(self, text: str) -> InputError:
        shapes = (
            f"{name} ({' × '.join(map(str, a.shape)) or 'one number'})" for name, a in self.arrays.items()
        )
        return InputError(f"{self.recording.source}: {text}\nIt holds: {listing(shapes) or 'no arrays'}")

    def stated(self, text: str) -> tuple[str, str]:
        """The variable that `NAME` or `NAME:UNIT` means, and that unit."""
        bare, _, unit = text.partition(":")
        name = match_name(bare, self.arrays)
        if name is None:
            raise self.problem(f'there is no array "{bare}"')
        return name, unit

    def named(self, text: str) -> tuple[str, str]:
        """The same, or else with the unit that the name ends in."""
        name, unit = self.stated(text)
        return name, unit or split_unit(name)[1]

    def pick(self, given: str, usual: tuple[str, ...], dimensions: int) -> tuple[str, str] | None:
        if given:
            return self.named(given)
        keys = set(map(name_key, usual))
        names = [name for name, array in self.arrays.items() if array.ndim == dimensions]
        found = [name for name in names if name_key(split_unit(name.split(".")[-1])[0]) in keys]
        return self.named(found[0]) if len(found) == 1 else None

    def signals(self) -> list[tuple[str, str]]:
        if self.options.value:
            found = [self.stated(text) for text in self.options.value]
            trigger = match_name(self.options.trigger, self.arrays) if self.options.trigger else None
            return found + [self.stated(name) for name in [trigger] if name and name not in dict(found)]
        taken = {entry[0] for entry in (self.time, self.intensity) if entry}
        rest = {name: array for name, array in self.arrays.items() if name not in taken and array.ndim}
        names = [name for name, array in rest.items() if array.ndim > 1]
        if not names:
            longest = max((array.size for array in rest.values()), default=0)
            names = [name for name, array in rest.items() if array.size == longest]
        elif len(names) > 1:
            names = []
        if not names:
            raise self.problem("name the array of sweeps with --value")
        return [self.stated(name) for name in names]

    def clock(self, count: int) -> tuple[float, float]:
        """The first sample's time, and the rate."""
        source, rate = self.recording.source, self.options.quantity("rate", "Hz")
        if self.time:
            name, unit = self.time
            times = vector(self.arrays[name])
            if len(times) != count:
                raise self.problem(f'"{name}" has {len(times)} times, but a sweep has {count} samples')
            times = times * time_axis.seconds_per_unit(times, unit, name, self.options, self.recording.notes)
            segments = time_axis.to_segments(times, times, f'{source}: "{name}"')
            if [segment.count for segment in segments] != [count]:
                raise self.problem(f'the times in "{name}" have gaps')
            self.recording.timed = True
            return segments[0].start, segments[0].rate
        if rate is None:
            stated = self.pick("", _RATE_NAMES, 0)
            if stated is None:
                raise self.problem(
                    "it gives no sample rate; give it like --rate 3kHz, with the stimulus's time like "
                    "--stimulus-at 50ms and the unit like --unit uV"
                )
            rate = float(vector(self.arrays[stated[0]])[0]) * (scale(stated[1] or "Hz", "Hz") or 1.0)
        if not rate > 0:
            raise self.problem(f"the sample rate is {rate:g} Hz; give it like --rate 3kHz")
        return 0.0, checked_rate(1 / rate, source)

    def axes(self, name: str) -> list[str]:
        """What each dimension is. The options settle it, or other arrays' lengths, or two signs agreeing."""
        array = self.arrays[name]
        given = self.options.axis_names()
        if array.ndim == 1:
            return ["samples"]
        if len(given) == array.ndim:
            return given
        if array.ndim == 2 and array.shape[0] != array.shape[1] and not self.options.axes:
            lengths = [self.arrays[entry[0]].size if entry else 0 for entry in (self.time, self.intensity)]
            corner = np.nan_to_num(np.asarray(array[slice(2000), slice(2000)], dtype=np.float64))
            smoother = int(np.argmin([np.abs(np.diff(corner, axis=axis)).mean() for axis in (0, 1)]))
            along = None
            if lengths[0] in array.shape:
                along = array.shape.index(lengths[0])
            elif lengths[1] in array.shape:
                along = 1 - array.shape.index(lengths[1])
            elif array.shape[smoother] == max(array.shape):
                along = smoother
            if along is not None:
                found = ["sweeps", "samples"] if along else ["samples", "sweeps"]
                self.recording.notes.append(f'"{name}" is read as {" × ".join(found)}; --axes says otherwise')
                return found
        example = "samples,channels,sweeps" if array.ndim > 2 else "samples,sweeps"
        raise self.problem(f'say what the {array.ndim} dimensions of "{name}" are, like --axes {example}')

    def add(self, name: str, unit: str) -> None:
        recording, array, axes = self.recording, self.arrays[name], self.axes(name)
        sizes = dict(zip(axes, array.shape, strict=True))
        start, rate = self.clock(sizes["samples"])
        sweeps = sizes.get("sweeps", 1)
        if sweeps > MAX_TRIALS or len(recording.episodes) not in (0, sweeps):
            raise self.problem(
                f'"{name}" has {sweeps} sweeps; all need the same number, at most {MAX_TRIALS:,}'
            )
        if sizes.get("channels", 1) > MAX_CHANNELS:
            raise self.problem(f'"{name}" would have more than the limit of {MAX_CHANNELS} channels')
        recording.episodes = recording.episodes or [Episode() for _ in range(sweeps)]
        recording.in_sweeps = sweeps > 1 or start < 0
        bare, guess = split_unit(name) if unit else _split_name(name)
        for column in range(sizes.get("channels", 1)):
            label = bare + (f" {column + 1}" if "channels" in sizes else "")
            channel = unique_name(label, recording.units)
            recording.units[channel] = unit or guess or self.unit
            if guess and not unit:
                recording.guessed_units.add(channel)
            for sweep, episode in enumerate(recording.episodes):
                index = tuple({"sweeps": sweep, "channels": column}.get(axis) for axis in axes)
                episode.signals[channel] = [
                    Segment(start, rate, sizes["samples"], partial(read_along, array, index))
                ]


def read(path: Path, options: ImportOptions, stack: ExitStack) -> Recording:
    variables = mat_file.load(path, stack)
    if export := read_ced(str(path), variables, options) or read_chart(str(path), variables, options):
        return export
    arrays = _Arrays(str(path), variables, options)
    for name, unit in arrays.signals():
        arrays.add(name, unit)
    if arrays.intensity:
        name, unit = arrays.intensity
        arrays.recording.settings = RecorderSettings(
            f'"{name}"', vector(arrays.arrays[name]), split_unit(name)[0], unit
        )
    return arrays.recording
