"""Noraxon's exports from MR3 and MyoResearch: a few settings, then time, activity, marker and the signals."""

import itertools
import math
import re
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from stimrig import units
from stimrig.exchange.options import ImportOptions
from stimrig.exchange.readers.text.blocks import LEAD, Block, Row, TextFile, cell, number
from stimrig.exchange.readers.text.signals import add_events, add_signal, finish, new_recording, timed
from stimrig.exchange.recording import Episode, Recording, Values
from stimrig.files.header import split_unit
from stimrig.files.numbers import is_empty

_COLUMNS = LEAD + r'(time|[^\n]{0,30}"?Activity)\b[^\n]*[\t,;|][^\n]*\w'
_FIRST_COLUMN = re.compile(r"time(\W+\w?s\W?)?$", re.IGNORECASE)
_LABELS = ("activity", "activities", "marker", "markers", "marker name", "marker names")


class _Labels(dict[str, int]):
    """Numbers a column's texts as they are met. No text is 0."""

    def code(self, text: str) -> float:
        text = text.strip()
        return 0 if text in ("", "0", "nan") else self.setdefault(text, len(self) + 1)

    def marks(self, codes: Values, times: Values) -> list[tuple[str, float]]:
        """Where a text first stands, in each run of rows that have it."""
        texts, codes = list(self), np.nan_to_num(codes)
        rows = np.flatnonzero((codes > 0) & (np.diff(codes, prepend=0) != 0))
        names = (texts[int(codes[row]) - 1] for row in rows)
        return [
            ("Marker" if name.isdigit() else name, times[row]) for name, row in zip(names, rows, strict=True)
        ]


def _is_word(text: str) -> bool:
    return not is_empty(text) and math.isnan(number(text))


def _settings(block: Block) -> dict[str, str]:
    """MR3 has a row of names over a row of values; MyoResearch, a row for each."""
    rows = block.header
    if len(rows) > 1 and rows[0][0].lower() == "type":
        return dict(zip((name.lower().replace(" ", "_") for name in rows[0]), rows[1], strict=False))
    return {row[0].lower(): cell(row, 1) for row in rows}


def _named(names: Row) -> list[tuple[str, str]]:
    """`RT FDI (uV)` or `RT FDI,uV` as name and unit."""
    matches = (re.fullmatch(r"(.+),\s*([^,()]{1,12})", name) for name in names)
    return [(m[1], m[2]) if m else split_unit(name) for m, name in zip(matches, names, strict=True)]


def read(path: Path, options: ImportOptions, stack: ExitStack) -> Recording:
    file = TextFile(path)
    recording, episode = new_recording(file, "Noraxon text"), Episode()
    recording.episodes = [episode]
    block = next(file.blocks(LEAD + r"(type|name|frequency)\b(?s:.*)", _COLUMNS), None)
    if block is None or block.body == block.end:
        raise file.problem("Noraxon's settings are followed by no columns of samples")
    names = next((row for row in block.header if _FIRST_COLUMN.match(row[0])), block.header[-1])
    settings, columns, top = _settings(block), _named(names), list(itertools.islice(block.rows(), 20))
    labels = {
        at: _Labels()
        for at, (name, _) in enumerate(columns)
        if name.lower() in _LABELS or all(_is_word(cell(row, at)) for row in top)
    }
    values = block.numbers(len(columns), {at: each.code for at, each in labels.items()}).values
    frequency = number(settings.get("frequency", ""))
    interval = 1 / frequency if frequency > 0 else math.nan
    has_times = columns[0][0].lower() == "time"
    if has_times:
        times = values[:, 0] * (units.scale(columns[0][1] or settings.get("time_units", "s"), "s") or 1.0)
    else:
        times = np.nan_to_num(number(settings.get("begin_time", ""))) + np.arange(len(values)) * interval
    for at, (name, unit) in enumerate(columns):
        what = f'{file.source}: "{name}"'
        if name.lower().startswith("marker") and at in labels:
            add_events(episode, labels[at].marks(values[:, at], times))
        elif at not in labels and (at or not has_times):
            if name == "value":  # a file of one signal, which the settings describe
                name, unit = settings.get("name") or name, unit or settings.get("units", "")
            add_signal(recording, episode, name, unit, timed(values[:, at], times, interval, what))
    return finish(recording, options)
