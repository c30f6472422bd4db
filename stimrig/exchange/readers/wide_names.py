"""What the names of a wide table's columns say: whether they are sweeps, of which channel, how strong."""

import re
from collections import Counter
from dataclasses import dataclass

import numpy as np
from numpy.dtypes import StringDType

from stimrig.exchange.recording import Values, printable
from stimrig.files.header import is_unit
from stimrig.files.numbers import is_number, to_numbers
from stimrig.files.tables import Column, name_key

#: The channel's name, where a table gives none.
UNNAMED = "signal"
SWEEP_WORDS = ("sweep", "trial", "recording", "frame", "episode", "epoch")

_QUANTITY = re.compile(r"(.*?\d)\s*([^\d\s]*)")
_NUMBERED = re.compile(r"(.*?)[\s_.#-]*(\d+)")
_SWEEP_WORD = re.compile(rf"[\s_.-]*(?:{'|'.join(SWEEP_WORDS)}|trace|column|rep)$", re.IGNORECASE)
_INPUTS = ("ch", "chan", "channel", "ai", "ain", "ainp", "adc", "in", "input", "muscle", "electrode")
_FEWEST_SWEEPS = 5  # where the names do not say: EMG1 to EMG4 are channels


def is_quantity(column: Column) -> bool:
    match = _QUANTITY.fullmatch(column.name)
    return bool(match and is_number(match[1]))


def quantities(columns: list[Column]) -> tuple[Values, str] | None:
    """Names such as `0.5` or `0.5 ms` as numbers and their one unit, if all are of that kind."""
    parts = [match for column in columns if (match := _QUANTITY.fullmatch(column.name))]
    spellings = {match[2] for match in parts}
    if len(parts) < len(columns) or len(spellings) != 1 or not all(is_number(match[1]) for match in parts):
        return None
    unit, table = spellings.pop(), columns[0].table
    cells = np.array([match[1] for match in parts], dtype=StringDType())
    numbers = to_numbers(cells, table.decimal_marks, lambda _: f"{table.source}, the header")
    return (numbers, unit) if not unit or is_unit(unit) else None


@dataclass(frozen=True)
class Place:
    """Where a column's samples belong. Columns with one `sweep` share a stimulus."""

    channel: str
    sweep: int
    label: str


def sweep_places(columns: list[Column], insist: bool) -> list[Place] | None:
    """Each column as a sweep; None if the names are rather those of channels, unless the user insists."""
    one_channel = [Place(UNNAMED, index, column.name) for index, column in enumerate(columns)]
    parts = [match for column in columns if (match := _NUMBERED.fullmatch(column.stem))]
    if len({match[2].lstrip("0") for match in parts}) == len(columns) and not quantities(columns):
        one_channel = [Place(UNNAMED, int(m[2]), c.name) for m, c in zip(parts, columns, strict=True)]
    if quantities(columns):
        return one_channel
    shapes = {re.sub(r"[\d.,]+", "0", column.stem.casefold()) for column in columns}
    if len(shapes) == 1:
        word = shapes.pop().partition("0")[0].strip(" _.#-(")
        said = bool(not word or _SWEEP_WORD.search(word))
        many = len(columns) >= _FEWEST_SWEEPS and name_key(word) not in _INPUTS
        return one_channel if insist or said or many else None
    stems = Counter(match[1] for match in parts)
    if len(parts) == len(columns) and len({match.groups() for match in parts}) == len(parts):
        numbers = {int(match[2]) for match in parts}
        said = all(map(_SWEEP_WORD.search, stems))
        if set(stems.values()) == {len(numbers)} and (insist or said or len(numbers) >= _FEWEST_SWEEPS):
            return [  # TA_1, SOL_1, TA_2, SOL_2 ...
                Place(printable(_SWEEP_WORD.sub("", match[1]) or match[1]), int(match[2]), match[2])
                for match in parts
            ]
    return one_channel if insist else None
