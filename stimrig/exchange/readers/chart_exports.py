"""What ADInstruments' LabChart and Biopac's AcqKnowledge write when they export to MATLAB."""

import re
from datetime import datetime, timedelta
from functools import partial
from typing import Any

import numpy as np

from stimrig.errors import InputError
from stimrig.exchange.options import ImportOptions
from stimrig.exchange.readers.marked_blocks import are_sweeps, events_by_text
from stimrig.exchange.readers.mat_file import Array, is_array, read_along, read_scaled, texts, vector
from stimrig.exchange.recording import (
    MAX_TRIALS,
    Episode,
    Recording,
    Segment,
    Values,
    checked_rate,
    match_name,
    unique_name,
)
from stimrig.exchange.signal_units import volts_per
from stimrig.units import scale

_DAY = 86_400
_DAYS_TO_1970 = 719_529  # on MATLAB's calendar


class _Channels:
    """Names a recording's channels. A channel has one unit, though its blocks may each have their own."""

    def __init__(self, recording: Recording) -> None:
        self.recording = recording
        self.names: dict[int, list[str]] = {}

    def place(self, number: int, title: str, unit: str) -> tuple[str, float]:
        """The channel for a block in `unit`, and the factor that leads to that channel's unit."""
        known, units = self.names.setdefault(number, []), self.recording.units
        for name in known:
            if units[name] == unit:
                return name, 1.0
            if (own := volts_per(unit)) and (wanted := volts_per(units[name])):
                return name, own / wanted
        name = unique_name(f"{title} ({unit or 'no unit'})" if known else title, units)
        if known:
            self.recording.notes.append(
                f'"{known[0]}" changes its unit between blocks; those in the other unit are "{name}"'
            )
        known.append(name)
        units[name] = unit
        return name, 1.0


def _entry(entries: list[str], number: float) -> str:
    """The text that MATLAB's index, from one, points to."""
    return entries[int(number) - 1] if 1 <= number <= len(entries) else ""


def _date_blocks(recording: Recording, days: Values) -> None:
    if len(days) != len(recording.episodes) or not (np.abs(days - _DAYS_TO_1970) < 100_000).all():
        return
    recording.recorded = datetime(1970, 1, 1) + timedelta(days=days[0] - _DAYS_TO_1970)
    if (np.diff(days) > 0).all():
        for episode, day in zip(recording.episodes, days.tolist(), strict=True):
            episode.time = round((day - days[0]) * _DAY, 4)


def _labchart(source: str, variables: dict[str, Any]) -> Recording:
    """All samples are in `data`; matrices of channels × blocks say where, and how to read them."""
    data, titles = variables["data"], texts(variables["titles"]) or [""]
    shape = vector(variables["datastart"]).reshape(len(titles), -1).shape
    if shape[1] > MAX_TRIALS:
        raise InputError(f"{source} has more than the limit of {MAX_TRIALS:,} blocks")

    def matrix(name: str, default: float = 0.0) -> Values:
        return vector(variables[name]).reshape(shape) if name in variables else np.full(shape, default)

    firsts, lasts, rates = matrix("datastart"), matrix("dataend"), matrix("samplerate")
    gains, offsets, leads = matrix("scaleunits", 1.0), matrix("scaleoffset"), matrix("firstsampleoffset")
    unit_texts, unit_numbers = texts(variables.get("unittext")), matrix("unittextmap")
    recording = Recording(source, "LabChart export", {}, [Episode() for _ in range(shape[1])])
    channels = _Channels(recording)
    for row, block in np.argwhere(firsts >= 1).tolist():  # an empty channel has -1
        at = row, block
        first, stop = int(firsts[at]) - 1, int(lasts[at])
        if data.ndim != 1 or not first <= stop <= data.size:
            raise ValueError(f"block {block + 1} lies outside the data")
        name, factor = channels.place(row, titles[row], _entry(unit_texts, unit_numbers[at]))
        rate, gain = checked_rate(1 / rates[at], f'{source}: channel "{name}"'), gains[at] * factor
        read = partial(read_scaled, data, (None,), first, gain, offsets[at] * gain)
        # A slow channel's first sample may have been taken a fraction of its interval before a selection.
        start = -float(leads[at]) / rate if 0 < leads[at] < 1 else 0.0
        recording.episodes[block].signals[name] = [Segment(start, rate, stop - first, read)]
    if is_array(variables.get("com")):
        ticks = vector(variables["tickrate"]) if "tickrate" in variables else rates.max(axis=0)
        comments: dict[int, list[tuple[str, float]]] = {}
        comment_texts = texts(variables.get("comtext"))
        for _, number, tick, _, text in vector(variables["com"]).reshape(-1, 5).tolist():
            if 1 <= number <= shape[1]:
                time = tick / ticks[min(int(number), len(ticks)) - 1]
                comments.setdefault(int(number) - 1, []).append((_entry(comment_texts, text), time))
        for block, markers in comments.items():
            recording.episodes[block].events = events_by_text(markers)
    if is_array(variables.get("blocktimes")):
        _date_blocks(recording, vector(variables["blocktimes"]))
    recording.episodes = [episode for episode in recording.episodes if episode.signals]
    recording.in_sweeps = are_sweeps(recording.episodes)
    return recording


def _simple_block(channels: _Channels, variables: dict[str, Any], block: int) -> Episode:
    data, ticks = variables[f"data_block{block}"], variables[f"ticktimes_block{block}"]
    titles, units = (texts(variables.get(f"{name}_block{block}")) for name in ("titles", "units"))
    if data.ndim > 2 or data.shape[-1] != ticks.size:
        raise ValueError(f"block {block} has not one time for each sample")
    start, end = (float(read_along(ticks, (None,), at, at + 1)[0]) for at in (0, ticks.size - 1))
    rate = checked_rate((end - start) / (ticks.size - 1), f"{channels.recording.source}: block {block}")
    episode = Episode()
    for row in range(data.shape[0] if data.ndim == 2 else 1):
        name, factor = channels.place(row, _entry(titles, row + 1), _entry(units, row + 1))
        read = partial(read_scaled, data, (row, None)[-data.ndim :], 0, factor, 0.0)
        episode.signals[name] = [Segment(start, rate, ticks.size, read)]
    if is_array(variables.get(f"comtick_block{block}")):
        comments = texts(variables.get(f"comtext_block{block}"))
        times = start + (vector(variables[f"comtick_block{block}"]) - 1) / rate
        episode.events = events_by_text((_entry(comments, n), time) for n, time in enumerate(times, 1))
    return episode


def _labchart_simple(source: str, variables: dict[str, Any], blocks: list[int]) -> Recording:
    """Each block has variables of its own, with channels × samples in `data_block1`."""
    recording = Recording(source, "LabChart export", {}, [], timed=True)
    channels = _Channels(recording)
    recording.episodes = [_simple_block(channels, variables, block) for block in blocks]
    recording.in_sweeps = are_sweeps(recording.episodes)
    return recording


def _acqknowledge(source: str, variables: dict[str, Any]) -> Recording:
    """`data` is samples × channels; `isi` and `start_sample` are in `isi_units`."""
    data: Array = variables["data"]
    labels, units = texts(variables.get("labels")), texts(variables.get("units"))
    axis_unit = _entry(texts(variables["isi_units"]), 1)
    seconds = scale(axis_unit, "s")
    if seconds is None:
        raise InputError(f'{source} is a graph against "{axis_unit}", not against time')
    if data.ndim not in (1, 2):
        raise ValueError("its data are no matrix")
    rate = checked_rate(float(vector(variables["isi"])[0]) * seconds, source)
    start = float(vector(variables["start_sample"])[0]) * seconds if "start_sample" in variables else 0.0
    episode = Episode()
    recording = Recording(source, "AcqKnowledge export", {}, [episode])
    for column in range(data.shape[1] if data.ndim == 2 else 1):
        name = unique_name(_entry(labels, column + 1), recording.units)
        recording.units[name] = _entry(units, column + 1)
        read = partial(read_along, data, (None, column)[: data.ndim])
        episode.signals[name] = [Segment(start, rate, data.shape[0], read)]
    return recording


def _choose_all(recording: Recording, variable: str) -> None:
    """`--value` names the variable that holds every channel. A lone channel goes by that name."""
    recording.channels_chosen = True
    if len(recording.units) == 1:
        name, unit = recording.units.popitem()
        recording.units[variable] = unit
        for episode in recording.episodes:
            episode.signals = {variable: episode.signals[name]}


def read_chart(source: str, variables: dict[str, Any], options: ImportOptions) -> Recording | None:
    """None if the variables are no such export, or if the options describe its matrix themselves."""
    arrays = {name for name, value in variables.items() if is_array(value) and value.size}
    numbers = (re.fullmatch(r"data_block([1-9]\d*)", name) for name in arrays)
    blocks = sorted(int(found[1]) for found in numbers if found and f"ticktimes_block{found[1]}" in arrays)
    if {"data", "datastart", "dataend", "samplerate"} <= arrays and "titles" in variables:
        recording = _labchart(source, variables)
    elif options.axes and (options.rate or options.time):
        return None
    elif blocks:
        recording = _labchart_simple(source, variables, blocks)
    elif {"data", "isi"} <= arrays and "isi_units" in variables:
        recording = _acqknowledge(source, variables)
    else:
        return None
    if len(options.value) == 1 and len(blocks) < 2:
        name = options.value[0].partition(":")[0]
        if name in ("data", "data_block1") and not match_name(name, recording.units):
            _choose_all(recording, name)
    return recording
