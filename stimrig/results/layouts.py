"""A file of results, in whichever layout it was kept, as a table with a column for each quantity."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from stimrig.errors import InputError
from stimrig.files.across import Across, find_across, stacked
from stimrig.files.grid import read_grid
from stimrig.files.header import split_unit
from stimrig.files.qtrac import MemSection, mem_titles, read_mem
from stimrig.files.replicates import drop_excluded, read_replicates
from stimrig.files.tables import Column, DataTable, listing, name_key, not_a_recording
from stimrig.files.text import read_text
from stimrig.results.columns import COLUMNS, averages, is_group, named_for, without_summaries

_LARGEST_MEM = 16 * 2**20
_SUBJECTS = ("subject", "animal", "rat", "mouse", "participant", "patient")


@dataclass(frozen=True)
class Sought:
    """What a command looks for: its usual words for two columns, and its names for them where they have none.

    A factor, whose levels may be anything, has no words.
    """

    x: Sequence[str]
    y: Sequence[str]
    x_name: str
    y_name: str
    x_option: str
    fewest_levels: int
    #: The labels of the rows of QTRAC's sections that it can use, the best first.
    sections: Sequence[str]


@dataclass(frozen=True)
class Choice:
    """The names of the columns to use, as far as they are known."""

    x: str | None
    y: Sequence[str]
    by: Sequence[str]
    subject: str | None = None

    @property
    def names(self) -> list[str]:
        return [name for name in (self.x, *self.y, *self.by, self.subject) if name]


class ResultsFile:
    """`notes` says how the file was understood, and what was left out."""

    def __init__(self, path: Path) -> None:
        self.source = str(path)
        self._table: DataTable | None = None
        self._titles: list[str] = []
        with suppress(InputError):  # it may be a workbook, or a larger table
            text = read_text(path, _LARGEST_MEM)
            self._titles = mem_titles(text)
        if self._titles:
            self._sections = read_mem(text, self.source)
        else:
            with not_a_recording(path):
                self._grid = read_grid(path)
                self._excluded = drop_excluded(self._grid)
        self._path = path

    @property
    def notes(self) -> list[str]:
        return self._table.notes if self._table else []

    def arranged(self, sought: Sought, asked: Choice) -> tuple[DataTable, Choice]:
        """The table, and what was `asked` with the names that the layout settles."""
        if self._titles:
            table, choice = self._from_mem(sought, asked)
        else:
            with not_a_recording(self._path):
                table, choice = self._from_grid(sought, asked)
            if self._excluded:
                table.note(
                    f"left out {self._excluded} value(s) marked with *, as Prism marks an excluded one"
                )
        self._table = table
        return table, choice

    def _from_mem(self, sought: Sought, asked: Choice) -> tuple[DataTable, Choice]:
        def has_columns(section: MemSection) -> bool:
            return all(section.table.find(name) for name in asked.names)

        usable = [each for kind in sought.sections for each in self._sections if each.kind == kind]
        if not usable:
            raise InputError(
                f"{self.source} is a QTRAC file with no rows labelled {' or '.join(sought.sections)}; "
                f"its sections are {listing(self._titles)}"
            )
        section = next(filter(has_columns, usable), usable[0])
        table = section.table
        table.note(f"QTRAC's {section.title} data are used, from row {table.lines[0]}")
        if section.kind == "SR" and not asked.x:
            for name in (name for name in table.names if name.startswith("Stimulus") and name != section.x):
                table.note(
                    f'"{section.x}" is used; for the other pulse width, say {sought.x_option} "{name}"'
                )
        for other in (each for each in usable if each is not section):
            way = "" if other.kind == section.kind else f'; name its column "{other.y}" to use it'
            table.note(f"the {other.title} section from row {other.table.lines[0]} is not used{way}")
        return table, replace(asked, x=asked.x or section.x, y=asked.y or [section.y])

    def _from_grid(self, sought: Sought, asked: Choice) -> tuple[DataTable, Choice]:
        sure = _means_columns(asked.x)
        across = None
        try:
            across = find_across(self._grid, sought.fewest_levels, sure)
        except InputError:
            if sure:
                raise
        if sure and not sought.x:  # a factor's levels may be words
            across = (
                across
                if across and across.has_units
                else _every_column(self._grid_table(asked), asked, across)
            )
        if across and (sure or _lies_across(across, sought, asked)):
            return _stack(across, sought, asked)
        if sure:
            raise InputError(
                f"{self.source}: for {sought.x_option} {COLUMNS}, the headings must be numbers, "
                "like 30, 30% or 0.2 ms"
            )
        table = self._grid_table(asked)
        _fill_groups(table, sought, asked)
        return table, asked

    def _grid_table(self, asked: Choice) -> DataTable:
        return read_replicates(self._grid, asked.y)


Source = DataTable | ResultsFile | str | Path


def arrange(source: Source, sought: Sought, asked: Choice) -> tuple[DataTable, Choice]:
    """A table that is already read is taken as it is."""
    if isinstance(source, DataTable):
        return source, asked
    return (source if isinstance(source, ResultsFile) else ResultsFile(Path(source))).arranged(sought, asked)


def _means_columns(name: str | None) -> bool:
    return (name or "").partition(":")[0].strip().casefold() == COLUMNS


def _every_column(table: DataTable, asked: Choice, numbered: Across | None) -> Across | None:
    if not table.has_header:
        return numbered
    kept = [table.column(name) for name in (*asked.by, asked.subject) if name]
    columns = [column for column in table.numeric_columns(kept) if not is_group(column)]
    if not columns:
        raise InputError(f"{table.source} has no columns of numbers to compare")
    if averages(columns):
        columns = without_summaries(columns)
    if len({column.unit for column in columns}) > 1:
        raise InputError(
            f"{table.source}: the columns {listing(c.name for c in columns)} have different units"
        )
    levels = [(each, column.stem) for column in columns for each in column.each()]
    table.columns = [each for column in table.columns for each in column.each()]
    return Across(table, levels, [""] * table.cells.shape[1])


def _lies_across(across: Across, sought: Sought, asked: Choice) -> bool:
    """Whether nothing suggests that the headings are mere names, and the stimulus a column like any other."""
    numeric = [column for column in across.others if column.is_numeric()]
    with suppress(InputError):
        if any(across.table.find(name) for name in asked.y):
            return False
        if asked.x and (column := across.table.find(asked.x)):
            return column.index == 0 and not column.is_numeric() and bool(sought.x)
    if asked.x is None and any(named_for(column, sought.x) for column in numeric):
        return False
    given = {name_key(name) for name in (*asked.by, asked.subject) if name}
    labelled = any(
        not column.is_numeric() or is_group(column) or name_key(column.name) in given
        for column in across.others
    )
    return labelled or (across.has_units and not any(column.unit for column in numeric))


def _fill_down(column: Column) -> None:
    """A label that is merged over several rows is only in the first."""
    cells = column.cells
    if cells[0] and (cells == "").any():
        for row in range(1, len(cells)):
            cells[row] = cells[row] or cells[row - 1]
        column.table.note(f'an empty cell in column "{column.name}" is taken to repeat the one above')


def _once_a_group(column: Column) -> bool:
    """Whether most cells are blank, and nearly every label has blanks under it: more than missing values."""
    cells = column.cells
    written = np.flatnonzero(cells != "")
    if column.replicates or not cells[0] or 2 * len(written) > len(cells):
        return False
    alone = int(np.count_nonzero(np.diff(written, append=len(cells)) == 1))
    return 4 * alone <= len(written) and (len(written) > 1 or not column.is_numeric())


def _fill_groups(table: DataTable, sought: Sought, asked: Choice) -> None:
    """Fill down the leading columns, and those named as labels, that are written once for each group."""

    def among(column: Column, names: Sequence[str | None]) -> bool:
        keys = {name_key(name.partition(":")[0]) for name in names if name}
        return bool(keys & {name_key(column.name), name_key(column.stem)})

    leading, sparse = True, []
    for column in table.columns:
        labels = among(column, [asked.x, *asked.by, asked.subject])
        measured = among(column, asked.y) or named_for(column, sought.y) or column is table.columns[-1]
        once = _once_a_group(column)
        leading = leading and not measured and (once or not column.is_numeric() or is_group(column))
        if once and (labels or leading):
            sparse.append(column)
    if sparse:
        table.cells = table.cells.copy()  # the file's own cells may be arranged again
    for column in sparse:
        _fill_down(column)


def _stack(across: Across, sought: Sought, asked: Choice) -> tuple[DataTable, Choice]:
    others, first = across.others, across.levels[0][0].index
    labels = [column for column in others if not column.is_numeric() or is_group(column)]
    labels = [column for column in labels if column.index < first] or labels
    if labels:
        _fill_down(labels[0])
    labels = [column for column in labels if (column.cells != "").all()]

    # The corner, or a title over the headings, may name the levels or the values.
    titles = [] if across.in_blocks else [across.above[first]]
    corner = labels[0] if labels and named_for(labels[0], sought.x) else None
    if corner:
        titles.append(corner.name)
    if corner or (labels and labels[0].name == "column 1"):
        across.table.columns[across.table.columns.index(labels[0])] = labels[0] = replace(
            labels[0], name="row", unit=""
        )

    def name(given: str | None, words: Sequence[str], usual: str) -> str:
        if given and not _means_columns(given):
            return next((each for each in titles if name_key(split_unit(each)[0]) == name_key(given)), given)
        titled = next(
            (each for each in titles if any(word in name_key(each) for word in words if word[1:])), usual
        )
        return titled + "".join((given or "").partition(":")[1:])

    x = name(asked.x, sought.x, sought.x_name)
    y = name(asked.y[0] if asked.y else None, sought.y, sought.y_name)
    if len(asked.y) > 1:
        raise InputError(
            f"{across.table.source} has one value in each cell, under headings that are its levels"
        )
    table = stacked(across, x, y, "" if labels else "row")
    groups = [column.name for column in labels] or ["row"]
    blocks = ["block"] if across.in_blocks else []
    headings = list(dict.fromkeys(column.name for column, _ in across.levels))
    x, y = table.names[-2:]
    table.note(f'the headings {listing(headings, 8)} are taken as the levels of "{x}", across each row')
    used = {column.index for column in labels}
    if unused := [each.name for each in others if each.index not in used and each.name not in asked.names]:
        table.note(f"these columns are not used: {listing(unused, 8)}")
    if sought.x:
        return table, Choice(x, [y], asked.by or [*groups, *blocks])
    who = table.column(asked.subject or _subject(labels))
    table.note(f'the subjects are told apart by "{who.name}"')
    # Labels that differ between one subject's rows, such as muscles, are not to be averaged.
    subjects = who.cells.tolist()
    within = [
        name
        for name in (*groups, *blocks)
        if len(set(zip(subjects, table.column(name).cells.tolist(), strict=True))) > len(set(subjects))
    ]
    return table, Choice(x, [y], asked.by or within, who.name)


def _subject(labels: Sequence[Column]) -> str:
    """The label that is named for subjects, or else the one with the most values."""
    named = [column for column in labels if named_for(column, _SUBJECTS)]
    ranked = sorted(named or labels, key=lambda column: -len(set(column.cells.tolist())))
    return ranked[0].name if ranked else "row"
