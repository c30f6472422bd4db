"""Rows of settings above a table's samples, each with a label in its first cell, and other preambles."""

import math
import re
from dataclasses import dataclass, replace

import numpy as np

from stimrig import units
from stimrig.errors import InputError
from stimrig.exchange.options import ImportOptions
from stimrig.exchange.readers import time_axis
from stimrig.exchange.recording import (
    RecorderSettings,
    Values,
)
from stimrig.files.grid import Grid
from stimrig.files.header import find_header, split_unit
from stimrig.files.numbers import is_empty, is_number, kind_of, proven_marks, split_quantity, to_numbers
from stimrig.files.tables import listing, name_key

Row = list[str]

_INTENSITY = r"(stim(ulus|ulation)?\.?\W*)?(intensity|current|level|strength)\b|stim(ulus)?$"
_DURATION = r"(stim(ulus)?\.?|pulse)\W*(duration|width)|(duration|width)$"
_PER_SAMPLE = r"(\w+) ?/ ?(sample|point)"
_RATE = r"sampl\w*\W*(rate|freq)|(fs|rate)$"
_INTERVAL = r"sampl\w*\W*(interval|period)|dt$"
_COUNT = r"(number of |no\. of )?(samples|(data )?points)$"
_OTHER = r"gain|sensitivity|(hi|high|lo|low)\W*(cut|pass)|filter|notch|sweep speed|latency$|amplitude$"
_SETTING = re.compile("|".join((_INTENSITY, _DURATION, _PER_SAMPLE, _RATE, _INTERVAL, _COUNT, _OTHER)), re.I)
_IN_LABEL = re.compile(r"(?<![\w.,])(-?\d+(?:[.,]\d+)?) ?(mA|[uµμ]A|%|[uµμm]s)(?![a-zA-Z])")
FEWEST_SAMPLES, SEARCHED_ROWS = 8, 200
_LONGEST_PULSE = 0.002  # seconds; a longer time in a trace's label is something else


def label_of(row: Row) -> tuple[str, str]:
    return split_unit(row[0].rstrip(":= ").replace("_", " "))


def is_setting(row: Row) -> bool:
    return bool(_SETTING.match(label_of(row)[0]) or re.match(_PER_SAMPLE, row[0]))


def holds_numbers(row: Row) -> bool:
    cells = [split_quantity(cell)[0] for cell in row[1:65] if not is_empty(cell)]
    return bool(cells) and all(map(is_number, cells))


def names_time(name: str) -> bool:
    stem, unit = split_unit(name)
    return name_key(stem) in map(name_key, time_axis.TIME_NAMES) or (name_key(stem), unit) == ("x", "s")


@dataclass(frozen=True)
class SettingRows:
    """Rows that have a label, and then a value for each column of samples."""

    source: str
    rows: list[Row]

    def _values(self, pattern: str, columns: list[int]) -> tuple[Values, str] | None:
        """The numbers and the unit of the first row with such a label. One value may stand for all."""
        for row in self.rows:
            if re.match(pattern, label_of(row)[0], re.IGNORECASE) and holds_numbers(row):
                filled = [cell for cell in row[1:] if cell]
                cells = [filled[0] if row[1] and len(filled) == 1 else row[column] for column in columns]
                bare, typed = zip(*map(split_quantity, cells), strict=True)
                values = to_numbers(np.array(bare, "T"), proven_marks(bare), lambda _: self.source)
                unit = next(filter(None, typed), label_of(row)[1])
                return values * [_factor(each, unit) for each in typed], unit
        return None

    def _in_labels(self, kinds: tuple[str, ...], columns: list[int]) -> tuple[Values, str] | None:
        """From a row of labels such as `Tr 2 : 10 mA : 200 µs`, which each have one quantity of this kind."""
        for row in self.rows:
            found = [
                [
                    (text, unit)
                    for text, unit in _IN_LABEL.findall(row[column])
                    if quantity_kind(unit) in kinds
                ]
                for column in columns
            ]
            if not holds_numbers(row) and all(len(each) <= 1 for each in found) and any(found):
                unit = next(filter(None, found))[0][1]
                values = [
                    float(e[0][0].replace(",", ".")) * _factor(e[0][1], unit) if e else math.nan
                    for e in found
                ]
                return np.array(values), unit
        return None

    def settings(self, columns: list[int], options: ImportOptions) -> RecorderSettings:
        """The intensity and the pulse's duration for each of these columns, where the rows give them."""
        options = ImportOptions() if options.log else options
        settings = RecorderSettings()
        found = self._named(options.intensity, _INTENSITY, columns) or self._in_labels(("A", "%"), columns)
        if found:
            settings.intensities, settings.intensity_unit = found
            settings.intensity_name = "intensity"
        found = self._named(options.duration, _DURATION, columns) or self._in_labels(("s",), columns)
        if found and (factor := units.scale(found[1], "s")):
            durations = np.round(found[0] * factor, 12)
            settings.durations = (
                durations if options.duration or np.nanmax(durations) <= _LONGEST_PULSE else None
            )
        return settings

    def _named(self, option: str, usual: str, columns: list[int]) -> tuple[Values, str] | None:
        if not option:
            return self._values(usual, columns)
        name, _, unit = option.partition(":")
        found = self._values(re.escape(label_of([name])[0]) + "$", columns)
        if not found:
            labels = listing(row[0] for row in self.rows)
            raise InputError(f'{self.source} has no row of numbers "{name}"; its settings are {labels}')
        return found[0], unit or found[1]

    def intervals(self, columns: list[int]) -> Values | None:
        """Each column's sample interval in seconds."""
        spelled = next((m[1] for row in self.rows if (m := re.match(_PER_SAMPLE, row[0], re.IGNORECASE))), "")
        for pattern, unit in ((_PER_SAMPLE, spelled), (_INTERVAL, "")):
            if (found := self._values(pattern, columns)) and (factor := units.scale(unit or found[1], "s")):
                return found[0] * factor
        if (found := self._values(_RATE, columns)) and (factor := units.scale(found[1] or "Hz", "Hz")):
            return 1 / (found[0] * factor)
        return None

    def counts(self, columns: list[int]) -> Values | None:
        found = self._values(_COUNT, columns)
        return found[0] if found else None

    def text(self, pattern: str) -> str:
        return next((row[1] for row in self.rows if re.fullmatch(pattern, row[0], re.IGNORECASE)), "")

    def note(self) -> str:
        labels = (row[0] for row in self.rows if holds_numbers(row))
        return f"rows of settings, not samples: {listing(labels, 10)}"


def quantity_kind(unit: str) -> str:
    return (kind_of(unit) or ("", 1))[0]


def _factor(typed: str, unit: str) -> float:
    """From the unit that one cell has to that of its row."""
    own, common = kind_of(typed), kind_of(unit)
    return own[1] / common[1] if own and common else 1.0


def without_settings(grid: Grid) -> tuple[Grid, SettingRows]:
    """A table whose first column is numbers, without the labelled rows of numbers that stand above them."""
    top: list[Row] = grid.cells[:SEARCHED_ROWS].tolist()
    numeric = [is_number(row[0]) and holds_numbers(row) for row in top]
    body = next(
        (at for at in range(len(top)) if numeric[at : at + FEWEST_SAMPLES] == [True] * FEWEST_SAMPLES), 0
    )
    full = [at for at in range(body) if 2 * sum(map(bool, top[at][1:])) >= sum(map(bool, top[body][1:]))]
    labelled = [at for at in full if top[at][0] and not numeric[at] and holds_numbers(top[at])]
    # The topmost may be the header, if its label is not that of a setting.
    chosen = [at for at in labelled if is_setting(top[at]) or (at != full[0] and not names_time(top[at][0]))]
    repeated = len({top[at][0] for at in chosen}) < len(chosen)  # the rows of a sweep that has a name
    if (
        not chosen
        or repeated
        or (chosen == full and len(full) == 1 and not re.match(_INTENSITY, top[full[0]][0], re.I))
    ):
        return grid, SettingRows(grid.source, [])
    stripped = replace(grid, cells=np.delete(grid.cells, chosen, 0), lines=np.delete(grid.lines, chosen))
    return stripped, SettingRows(grid.source, [top[at] for at in chosen])


def below_preamble(grid: Grid) -> Grid:
    """Without a small table of settings, with names and numbers of its own, above that of the samples."""
    top: list[Row] = grid.cells[:SEARCHED_ROWS, :64].tolist()
    shapes = [[column for column, cell in enumerate(row) if is_number(cell)] for row in top]
    alike = 2 * FEWEST_SAMPLES
    runs = (
        at for at, shape in enumerate(shapes) if len(shape) > 1 and shapes[at : at + alike] == [shape] * alike
    )
    body = next(runs, 0)
    start = max((at + 1 for at in range(body) if shapes[at]), default=0)
    if not 0 < start < body:
        return grid
    names = ({row[column] for column in shapes[body] if not is_empty(row[column])} for row in top[start:body])
    if find_header(grid).body >= start or not any(len(each) == len(shapes[body]) for each in names):
        return grid
    return replace(grid, cells=grid.cells[start:], lines=grid.lines[start:])
