"""The one reader of users' tables: named columns with units, from text or a workbook."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from stimrig import units
from stimrig.errors import InputError
from stimrig.files.grid import Grid, read_grid
from stimrig.files.header import Header, find_header, split_unit
from stimrig.files.kinds import no_table_advice
from stimrig.files.numbers import (
    Cells,
    is_empty,
    is_number,
    kind_of,
    proven_marks,
    split_quantity,
    to_numbers,
)

_SUMMARY = re.compile(r"(grand )?totals?:?|sum:?|mean:?|average:?|median:?|sd|sem|std", re.IGNORECASE)
_NERVE = re.compile("nerve|site|ulnar|radial|tibial|peroneal|fibular|sural|sciatic", re.IGNORECASE)


def _typed_unit(cells: Cells) -> str:
    """The unit of the first filled cell, if that is like `50 us`."""
    return split_quantity(next((cell for cell in cells[:20].tolist() if not is_empty(cell)), ""))[1]


def listing(names: Iterable[str], most: int = 50) -> str:
    """Names for a message."""
    shown = [name[:60] for name in names]
    return ", ".join(shown[:most]) + (f" and {len(shown) - most} more" if len(shown) > most else "")


def name_key(name: str) -> str:
    """A name without letter case, spaces and punctuation: `Width (µs)` and `width_us` have one key."""
    return re.sub(r"[\s_()\[\].,/-]", "", unicodedata.normalize("NFKC", name).casefold().replace("μ", "u"))


@dataclass(frozen=True, eq=False)
class Column:
    """`name` as the header has it, and `unit` as it is spelled there ("" if nowhere)."""

    name: str
    unit: str
    index: int
    table: "DataTable" = field(repr=False)
    #: Further columns under the same name, in a table that was read with its replicates.
    replicates: tuple["Column", ...] = ()

    def each(self) -> list["Column"]:
        """This column and its replicates, all in its unit."""
        return [replace(column, unit=self.unit, replicates=()) for column in (self, *self.replicates)]

    @property
    def stem(self) -> str:
        """The name without its unit."""
        return split_unit(self.name)[0]

    @property
    def cells(self) -> Cells:
        return self.table.cells[:, self.index]

    def place(self, row: int) -> str:
        """The file, row and column of a cell, for a message."""
        return f'{self.table.source}, row {self.table.lines[row]}, column "{self.name}"'

    def texts(self) -> list[str]:
        """The cells as labels. `TA`, `ta` and `TA.` all become the commonest of the three."""
        cells: list[str] = self.cells.tolist()
        usual: dict[str, str] = {}
        spellings = {
            cell: usual.setdefault(unicodedata.normalize("NFKC", cell).casefold().removesuffix("."), cell)
            for cell, _ in Counter(cells).most_common()
        }
        for cell, other in [pair for pair in spellings.items() if pair[0] != pair[1]][:5]:
            self.table.note(f'"{cell}" in column "{self.name}" is taken as "{other}"')
        return [spellings[cell] for cell in cells]

    def _factor(self, typed: str) -> float | None:
        """From a unit that was typed in a cell to the column's. None if they measure different things."""
        own, other = kind_of(self.unit), kind_of(typed)
        if own is None or other is None:
            return 1.0 if typed == "%" else None
        alike = own[0] == other[0] and (own[0] != "%" or "%" in (typed, self.unit))
        return other[1] / own[1] if alike or name_key(typed) == name_key(self.unit) else None

    def _split(self, cell: str) -> tuple[str, float]:
        """A cell without the unit that was typed after its number, and the factor to the column's unit."""
        if self.unit and is_number(number := cell.removesuffix(self.unit).rstrip()):
            return (cell if self.unit[0].isdigit() else number), 1.0
        number, typed = split_quantity(cell, self.unit)
        factor = self._factor(typed) if typed else None
        return (cell, 1.0) if factor is None else (number, factor)

    def is_numeric(self) -> bool:
        """Whether most of the first filled cells are numbers."""
        cells = self.cells
        filled = [cell for cell in cells[cells != ""][:200].tolist() if not is_empty(cell)]
        return 2 * sum(is_number(cell) or is_number(self._split(cell)[0]) for cell in filled) > len(filled)

    def numbers(self) -> NDArray[np.float64]:
        """The values in the column's unit, NaN where a cell is empty. A cell that is no number is refused."""
        cells, marks = self.cells, self.table.decimal_marks
        try:
            return to_numbers(cells, marks, self.place)
        except InputError:
            texts = cells.tolist()
        bare, factors = zip(*map(self._split, texts), strict=True)
        values = to_numbers(np.array(bare, cells.dtype), marks, self.place)
        if set(factors) == {1.0}:
            return values
        if self.unit == _typed_unit(cells) != split_unit(self.name)[1]:
            for row in (row for row, text in enumerate(texts) if is_number(text)):
                raise InputError(
                    f'{self.place(row)}: "{texts[row]}" has no unit, and the other cells have several'
                )
        self.table.note(f'column "{self.name}" has several units, which are converted to {self.unit}')
        # 200 us is to be the same level as 0.2 ms.
        return np.array(
            [float(f"{value * by:.14g}") for value, by in zip(values.tolist(), factors, strict=True)]
        )

    def si(self, unit: str) -> NDArray[np.float64]:
        """The values in an SI `unit` of stimrig.units. A column with no such unit is refused."""
        factor = units.scale(self.unit, unit) if self.unit else None
        if factor is None:
            problem = f'is in "{self.unit}", which is no multiple of {unit}' if self.unit else "has no unit"
            raise InputError(
                f'{self.table.source}: column "{self.name}" {problem}; '
                f'put the unit in its name, or give it like "{self.name}:m{unit}"'
            )
        return self.numbers() * factor


class DataTable:
    """Rows of data under a header. `notes` says what was left out, for the caller to show."""

    def __init__(self, grid: Grid, header: Header | None = None) -> None:
        self.source = grid.source
        if not len(grid.cells):
            raise InputError(f"{self.source} is empty")
        header = header or find_header(grid)
        self.has_header = header.row is not None
        self.notes: list[str] = []
        self.cells, self.lines = grid.cells[header.body :], grid.lines[header.body :]
        self._drop_other_rows(grid, header)
        if not len(self.cells):
            raise InputError(f"{self.source} has no rows of data")
        self.columns = [
            Column(name or f"column {index + 1}", unit or _typed_unit(self.cells[:, index]), index, self)
            for index, (name, unit) in enumerate(zip(header.names, header.units, strict=True))
            if name or (self.cells[:, index] != "").any()
        ]
        if self.has_header and grid.separator:
            self._refuse_overflow(header, grid.separator)

    def _drop_other_rows(self, grid: Grid, header: Header) -> None:
        first = self.cells[:, 0]
        drop = np.strings.startswith(first, "# ") | np.strings.startswith(first, "```")
        if header.row is not None:
            if header.row:
                self.notes.append(f"{self.source}: row {grid.lines[header.row]} is taken as the header")
            names = grid.cells[header.row]
            for row in np.flatnonzero(first == names[0]).tolist():  # as where files were joined end to end
                drop[row] |= (self.cells[row] == names).all()
        for row in reversed(range(len(first))):
            label, *rest = filter(None, self.cells[row].tolist())
            remark = not rest and first[row] and not is_number(label) and sum(map(bool, header.names)) > 1
            summary = _SUMMARY.fullmatch(label)
            if label.casefold() == "median":  # which is a nerve too
                at = self.cells[row].tolist().index(label)
                labels = [header.names[at], *self.cells[: min(row, 500), at].tolist()]
                summary = None if label in labels or any(map(_NERVE.search, labels)) else summary
            if not drop[row] and (summary or remark):
                self.notes.append(f'{self.source}: row {self.lines[row]} ("{label[:40]}") is left out')
                drop[row] = True
            elif not drop[row]:
                break
        if drop.any():
            self.cells, self.lines = self.cells[~drop], self.lines[~drop]

    def _refuse_overflow(self, header: Header, separator: str) -> None:
        """A stray separator moves a row's later cells under the wrong names; so does a gap among spaces."""
        named = max((index + 1 for index, name in enumerate(header.names) if name), default=0)
        wrong = (self.cells[:, named:] != "").any(axis=1)
        advice = "more cells than the header has names; name every column, and quote a cell that holds"
        problem = f"{advice} the separator"
        if separator == " " and not wrong.any():
            wrong = self.cells[:, named - 1] == ""
            problem = "fewer cells than the header has names; write NaN in an empty cell"
        if wrong.any():
            raise InputError(f"{self.source}, row {self.lines[wrong.argmax()]} has {problem}")

    def __len__(self) -> int:
        return len(self.cells)

    @property
    def names(self) -> list[str]:
        return [column.name for column in self.columns]

    def numeric_columns(self, taken: Iterable[Column | None] = ()) -> list[Column]:
        used = {column.index for column in taken if column}
        return [column for column in self.columns if column.index not in used and column.is_numeric()]

    @cached_property
    def decimal_marks(self) -> set[str]:
        """The decimal marks that a sample of the cells proves."""
        sample = self.cells[:: max(1, len(self) // 500), :64]
        return proven_marks(split_quantity(cell)[0] for cell in sample.ravel().tolist())

    def _match(self, name: str) -> Column | None:
        key = name_key(name)
        tests: list[Callable[[Column], bool]] = [
            lambda column: column.name == name,
            lambda column: column.name.casefold() == name.casefold(),
            lambda column: key in (name_key(column.name), name_key(column.stem + column.unit)),
            lambda column: key == name_key(column.stem),
        ]
        for test in tests:
            found = [column for column in self.columns if test(column)]
            if len(found) > 1:
                places = listing(f"{column.name} (column {column.index + 1})" for column in found)
                raise InputError(f'{self.source}: "{name}" could be any of {places}; use distinct names')
            if found:
                return found[0]
        return None

    def find(self, *names: str) -> Column | None:
        """The column for the first of `names` that the table has. Each may be `COL` or `COL:UNIT`."""
        for name in names:
            if column := self._match(name.strip()):
                return column
            bare, _, unit = name.rpartition(":")
            if bare and (column := self._match(bare.strip())):
                return replace(column, unit=unit.strip())
        return None

    def column(self, name: str) -> Column:
        """The column `COL` or `COL:UNIT`, in any letter case, with or without the unit in its name."""
        column = self.find(name)
        if column is None:
            raise InputError(f'{self.source} has no column "{name}"; its columns are {listing(self.names)}')
        return column

    def note(self, text: str) -> None:
        if (note := f"{self.source}: {text}") not in self.notes:
            self.notes.append(note)

    def complete(self, *values: NDArray[np.float64]) -> NDArray[np.bool_]:
        """Which rows have all of these values. The others are counted in `notes`."""
        keep: NDArray[np.bool_] = np.all([~np.isnan(column) for column in values], axis=0)
        if skipped := int((~keep).sum()):
            rows = listing(map(str, self.lines[~keep][:6]), 6) + (", ..." if skipped > 6 else "")
            count = (
                "1 row with an empty cell (row" if skipped == 1 else f"{skipped} rows with empty cells (rows"
            )
            self.note(f"skipped {count} {rows})")
        return keep


@contextmanager
def not_a_recording(path: Path) -> Iterator[None]:
    """Where a recording fails to be read as a table, say what it is."""
    try:
        yield
    except InputError:
        if path.is_file() and (advice := no_table_advice(path)):
            raise InputError(advice) from None
        raise


def read_table(path: Path) -> DataTable:
    """A CSV, TSV, space-separated or xlsx table. `book.xlsx#Name` picks a sheet."""
    with not_a_recording(path):
        return DataTable(read_grid(path))
