"""AcqKnowledge's text export: the interval, each channel's name and unit, then columns `CH1`, `CH2` ..."""

import math
import re
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from stimrig import units
from stimrig.exchange.options import ImportOptions
from stimrig.exchange.readers.text.blocks import LEAD, TextFile, cell, number
from stimrig.exchange.readers.text.signals import add_signal, evenly, finish, new_recording
from stimrig.exchange.recording import Episode, Recording

_INTERVAL = LEAD + r"([\d.,]+(?:e[-+]?\d+)?) (\w+)/sample"
_COLUMNS = LEAD + r'(\w+"?[\t,;| ]+"?)?CH\d+\b(?![^\n]*[a-bd-gi-z])'
_TIME_UNITS = {"millisec": "ms", "microsec": "us", "hrs": "h", "hr": "h", "hours": "h"}


def _seconds(unit: str) -> float:
    return units.scale(_TIME_UNITS.get(unit.lower(), unit), "s") or math.nan


def read(path: Path, options: ImportOptions, stack: ExitStack) -> Recording:
    file = TextFile(path)
    recording, episode = new_recording(file, "AcqKnowledge text"), Episode()
    recording.episodes = [episode]
    stated = re.search(_INTERVAL, file.text, re.MULTILINE | re.IGNORECASE)
    listed = re.search(LEAD + r"(\d{1,4}) channels?\b.*\n", file.text, re.MULTILINE)
    if not (stated and listed):
        raise file.problem("AcqKnowledge's header lacks its interval or its number of channels")
    interval, count = number(stated[1]) * _seconds(stated[2]), int(listed[1])
    lines = file.lines(listed.end(), len(file.text))
    described = [line.strip(' \t,;|"') for _, (_, line) in zip(range(2 * count), lines, strict=False)]
    after = next(lines, (len(file.text), ""))[0]
    block = next((block for block in file.blocks(_COLUMNS) if block.start >= after), None)
    if block is None:
        raise file.problem("AcqKnowledge's header is followed by no columns CH1, CH2 ...")
    names = block.header[0]
    first = len(names) - count  # 1 with a column of times
    if first not in (0, 1):
        raise block.problem(f"the header lists {count} channels, but there are {len(names)} columns")
    values = block.numbers(len(names)).values
    # Each channel's number of samples stands above them, as `7901` or as `7901 samples`.
    counts = [number(text.removesuffix("samples")) for text in block.header[-1][first:]]
    if len(block.header) == 1 and len(values):
        top = values[0, first:]
        if np.isnan(values[0, 0]) if first else np.all((top % 1 == 0) & (top > 1)):
            counts, values = top.tolist(), values[1:]
    start = float(np.nan_to_num(values[0, 0] * _seconds(names[0]))) if first and len(values) else 0.0
    for channel in range(count):
        name, samples = cell(described, 2 * channel), values[:, first + channel]
        filled, divider = np.flatnonzero(~np.isnan(samples)), 1
        if len(counts) == count and 1 < counts[channel] == len(filled) == filled[-1] + 1:
            divider = round(np.nanmax(counts) / counts[channel])  # a slower channel, written from the top
        segments = evenly(samples, start, interval * divider, f'{file.source}: "{name}"')
        add_signal(recording, episode, name, cell(described, 2 * channel + 1), segments)
    return finish(recording, options)
