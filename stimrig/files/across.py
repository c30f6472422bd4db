"""Tables with intensities, widths or other levels as their headings, and a row for each subject."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from stimrig.errors import InputError
from stimrig.files.grid import Grid
from stimrig.files.header import Header, is_unit, split_unit
from stimrig.files.numbers import is_empty, is_number, is_quantity, kind_of
from stimrig.files.replicates import holds_numbers, spread
from stimrig.files.tables import Column, DataTable, name_key

_HEADING = re.compile(
    r"(?:([^\d+−-]\D{0,30}?)[\s_(\[=-]*|([+−-]))?(\d*[.,]?\d+(?:[eE][+-]?\d+)?)[\s_(\[]*(\D{0,10}?)[)\]]?"
)
_TOP_ROWS = 30
MAX_HEADINGS = 1000


@dataclass(frozen=True)
class Across:
    """`levels` has each level's column of `table`, and its heading as a cell: `pw_30us` is `30 us`."""

    table: DataTable
    levels: list[tuple[Column, str]]
    #: The names in the row above the headings, by column.
    above: list[str]

    @property
    def others(self) -> list[Column]:
        taken = {column.index for column, _ in self.levels}
        return [column for column in self.table.columns if column.index not in taken]

    @property
    def in_blocks(self) -> bool:
        """Whether the headings recur under several names, such as Control and Treated."""
        names = {self.above[column.index] for column, _ in self.levels}
        return len(names) > 1 and all(names) and len({level for _, level in self.levels}) < len(self.levels)

    @property
    def has_units(self) -> bool:
        return not all(is_number(level) for _, level in self.levels)


def _level(heading: str, sure: bool) -> tuple[str, str] | None:
    """The words before a heading's number, and the number with its unit. `S1` is a level only if `sure`."""
    match = _HEADING.fullmatch(heading) if len(heading) <= 50 else None
    if match is None:
        return None
    words, sign, number, unit = (part or "" for part in match.groups())
    kind = kind_of(unit)
    if words and kind and kind[0] == "V":  # `rat1_mV` has the unit of its values
        return (words, number) if sure else None
    if (unit and not kind) or (words and not unit and not sure):
        return None
    return words, f"{sign}{number} {unit}".strip()


def _is_header(cells: list[str], columns: Sequence[int], above: bool) -> bool:
    """Whether a row names these columns. One `above` the headings may name blocks of them instead."""
    words = {cells[at] for at in columns if not is_empty(cells[at]) and not is_quantity(cells[at])}
    numbers = sum(is_quantity(cells[at]) for at in columns)
    return len(words) > max(1, len(columns) / 2 if above else 2 * numbers)


def _rise_or_fall(levels: list[str]) -> bool:
    """Bare numbers are headings if they first appear in order."""
    numbers = [float(level.replace(",", ".").replace("−", "-")) for level in dict.fromkeys(levels)]
    return numbers in (sorted(numbers), sorted(numbers, reverse=True))


def find_across(grid: Grid, fewest: int, sure: bool) -> Across | None:
    """None unless a row has `fewest` levels where the header would be. If `sure`, the user has said so."""
    if grid.cells.shape[1] > MAX_HEADINGS:
        return None
    rows: list[list[str]] = grid.cells[: _TOP_ROWS + 1].tolist()
    for row, cells in enumerate(rows[:-1]):
        found = {at: level for at, cell in enumerate(cells) if (level := _level(cell, sure))}
        words = [level[0] for level in found.values()]
        found = {at: level for at, level in found.items() if level[0] == max(words, key=words.count)}
        levels = [level for _, level in found.values()]
        if len(set(levels)) < fewest or not any(holds_numbers(grid, row + 1, at) for at in found):
            continue
        if any(_is_header(each, list(found), above=False) for each in rows[row + 1 :]):
            continue  # a list of settings above a table
        kinds = {(kind_of(level.partition(" ")[2]) or ("",))[0] for level in levels}
        stems = {each[0].rstrip("0123456789 ") for each in rows[row + 1 :]}
        like_data = bool(cells[0]) and 0 not in found and cells[0].rstrip("0123456789 ") in stems
        bare = kinds == {""} and not words[0]
        headed = any(_is_header(each, list(found), above=True) for each in rows[:row])
        doubtful = headed or like_data or len(kinds) > 1 or (bare and not _rise_or_fall(levels))
        if len(kinds - {""}) > 1 or (doubtful and not sure):
            return None
        return _read(grid, row, {cells[at]: level for at, (_, level) in found.items()})
    return None


def _read(grid: Grid, row: int, levels: dict[str, str]) -> Across:
    below = [cell for cell in grid.cells[row + 1].tolist() if cell]
    body = row + 2 if all(is_unit(cell.strip("()[]")) for cell in below) else row + 1
    if body == len(grid.cells):
        raise InputError(f"{grid.source} has no rows of data")
    levels = {" ".join(heading.split()): level for heading, level in levels.items()}
    names = spread(grid, row, body)
    above = spread(grid, row - 1, body) if row else [""] * len(names)
    stated = grid.cells[row + 1].tolist() if body > row + 1 else [""] * len(names)
    units = [
        unit.strip("()[]") or ("" if name in levels else split_unit(name)[1])
        for name, unit in zip(names, stated, strict=True)
    ]
    table = DataTable(grid, Header(names, units, row, body))
    return Across(
        table, [(column, levels[column.name]) for column in table.columns if column.name in levels], above
    )


def stacked(across: Across, level: str, value: str, numbered: str) -> DataTable:
    """A row for each filled cell, with the other columns, then `level` and `value`. Each may be `NAME:UNIT`.

    `numbered` names a first column that numbers the rows. Names that span the headings become `block`.
    """
    wide, others = across.table, across.others
    names = [column.name for column in others]
    units = [column.unit for column in others]
    shared = {column.unit for column, _ in across.levels}
    for given, usual in ((level, ""), (value, shared.pop() if len(shared) == 1 else "")):
        name, _, unit = given.partition(":")
        names.append(name.strip())
        units.append(unit.strip() or split_unit(name)[1] or usual)
    extra = [*([numbered] if numbered else []), *(["block"] if across.in_blocks else [])]
    if len({name_key(name) for name in (*extra, *names)}) < len(extra) + len(names):
        raise InputError(f"{wide.source}: the names {', '.join([*extra, *names])} must differ")
    rows, lines = [], []
    for row, cells in enumerate(wide.cells.tolist()):
        for column, heading in across.levels:
            if not is_empty(cells[column.index]):
                own = {numbered: str(row + 1), "block": across.above[column.index]}
                rows.append(
                    [
                        *map(own.get, extra),
                        *(cells[each.index] for each in others),
                        heading,
                        cells[column.index],
                    ]
                )
                lines.append(wide.lines[row])
    if not rows:
        raise InputError(f"{wide.source} has no rows of data")
    grid = Grid(wide.source, np.array(rows, wide.cells.dtype), np.array(lines))
    table = DataTable(grid, Header([*extra, *names], [*[""] * len(extra), *units], None, 0))
    table.notes[:0] = wide.notes
    if empty := len(wide) * len(across.levels) - len(rows):
        table.note(f"skipped {empty} empty cell(s)")
    return table
