"""Where a table's header lies among titles and preambles, and the units that its names carry."""

import re
from dataclasses import dataclass

from stimrig.files.grid import Grid
from stimrig.files.numbers import is_empty, is_number, kind_of, split_quantity

_SEARCHED_ROWS = 500
_SEARCHED_COLUMNS = 64
_BRACKETED = re.compile(r"(.*?)[\s_]*[(\[（]([^()\[\]（）]{1,20})[)\]）]", re.DOTALL)
_SUFFIXED = re.compile(r"(.*[^\s_/,])[\s_/,]+([^\s_/,]{1,8})", re.DOTALL)
_TORN = re.compile(r"(.*[^\s_])[\s_]([mMuUµ])[\s_]([VA])", re.DOTALL)  # `amplitude_mV` made into words
_LETTERED = re.compile(r"(ch|channel|kanal|canal|input|group|subject|animal|rat)[\s_]A", re.IGNORECASE)
_LOOKS_LIKE_VALUE = re.compile(r"^#|(^|\s)[<>~≈]?[+-]?\d")


def is_unit(text: str) -> bool:
    return text == "%" or (not text.startswith("%") and kind_of(text) is not None)


def _whole(unit: str) -> str:
    """`m V` and `M V`, as a program that makes names into words leaves `mV`."""
    torn = re.fullmatch(r"([mMuUµ])[\s_]([VA])", unit.strip())
    return torn[1].lower() + torn[2] if torn else unit.strip()


def split_unit(name: str) -> tuple[str, str]:
    """`Width (us)` or `width_us` as the bare name and the unit; the unit is "" if there is none."""
    if len(name) <= 200 and not _LETTERED.fullmatch(name):
        if (match := _BRACKETED.fullmatch(name)) and match[1] and not is_number(match[2]):
            return match[1], _whole(match[2])
        if (match := _TORN.fullmatch(name)) and is_unit(match[2] + match[3]):
            return match[1], match[2].lower() + match[3]
        if (match := _SUFFIXED.fullmatch(name)) and is_unit(match[2]):
            return match[1], match[2]
    return name, ""


@dataclass(frozen=True)
class Header:
    """`row` indexes the names in the grid (None if it has none), and `body` the first row of data."""

    names: list[str]
    units: list[str]
    row: int | None
    body: int


def _extent(row: list[str]) -> int:
    return max((index + 1 for index, cell in enumerate(row) if cell), default=0)


def _filled(row: list[str]) -> int:
    return sum(map(bool, row))


class _Search:
    """The top of a grid, judged against the shape of the last rows there that hold numbers."""

    def __init__(self, grid: Grid) -> None:
        self.spaced = grid.separator == " "
        self.lines = grid.lines
        self.rows: list[list[str]] = grid.cells[:_SEARCHED_ROWS, :_SEARCHED_COLUMNS].tolist()
        if not any(is_number(cell) for row in self.rows[-3:] for cell in row):  # each may have its unit
            self.rows = [[split_quantity(cell)[0] for cell in row] for row in self.rows]
        self.tail = [row for row in self.rows[-30:] if any(map(is_number, row))][-7:]
        self.width = max(map(_extent, self.tail), default=0)
        self.numeric = [
            column
            for column in range(self.width)
            if (count := sum(is_number(row[column]) for row in self.tail))
            and 2 * count >= sum(not is_empty(row[column]) for row in self.tail)
        ]

    def names(self, row: list[str]) -> list[str]:
        """A row without the label that may lead a header, as in `Data: y x` or `# x y`."""
        if self.spaced and (row[0].endswith(":") or row[0] in ("#", "%")) and _extent(row) > self.width:
            return [*row[1:], ""]
        return [row[0].removeprefix("# "), *row[1:]]

    def texts(self, index: int) -> list[str]:
        """The words that a row has where the data have numbers."""
        cells = (self.names(self.rows[index])[column] for column in self.numeric)
        return [cell for cell in cells if not is_empty(cell) and not is_number(cell)]

    def fits(self, index: int) -> bool:
        return not self.spaced or _extent(self.names(self.rows[index])) <= self.width

    def is_data(self, index: int) -> bool:
        numbers = sum(is_number(self.rows[index][column]) for column in self.numeric)
        return self.fits(index) and numbers >= max(1, len(self.texts(index)))

    def is_full(self, index: int) -> bool:
        """Whether a row is as wide as a header would be. An index column may have no name."""
        row = self.names(self.rows[index])
        return self.fits(index) and _filled(row) >= max(min(2, self.width), 0.6 * self.width)

    def is_units(self, index: int) -> bool:
        cells = [cell for cell in self.rows[index] if not is_empty(cell)]
        if not cells:  # dashes alone
            return set(self.rows[index]) <= {"", "-", "–", "—"}
        known = [cell for cell in cells if is_unit(cell) or (cell[0] in "([" and cell[-1] in ")]")]
        return bool(known) and 2 * len(known) >= len(cells) and not any(map(is_number, cells))

    def is_spoilt_data(self, index: int) -> bool:
        """Whether a row of words, under a row of distinct names, is data with bad cells."""
        if index == 0 or not self.is_full(index - 1):
            return False
        row, above = self.rows[index], self.rows[index - 1]
        if len(set(above) - {""}) < self.width or len(self.texts(index - 1)) < len(self.numeric):
            return False
        recurs = any(cell and cell == other[at] for other in self.tail for at, cell in enumerate(row))
        return recurs or any(_LOOKS_LIKE_VALUE.search(cell) for cell in self.texts(index))

    def is_preamble(self, start: int, end: int) -> bool:
        """Whether these rows are a few `key, value` lines, set off from what follows."""
        rows = self.rows[start:end]
        keys = {row[0] for row in rows if _extent(row) <= 3 and not is_number(row[0])}
        apart = self.lines[end] > self.lines[end - 1] + 1 or 0 in self.numeric
        unlike = all(_extent(row) < self.width or row[0][:1] == "#" or row[0][-1:] == ":" for row in rows)
        return len(keys) == len(rows) <= 30 and bool(apart or unlike) and self.rows[end] != rows[0]

    def find(self) -> tuple[int | None, int]:
        """The header's row, if there is one, and the first row of data."""
        count = len(self.rows)
        full = [index for index in range(count) if self.is_full(index)] or [0]
        worded = [index for index in full if 2 * len(self.texts(index)) > len(self.numeric)]
        heads = [index for index in worded if index + 1 < count and self.is_data(index + 1)]
        while len(heads) > 1 and self.is_preamble(heads[0], heads[1]):
            heads.pop(0)
        first = next((index for index in full if self.is_data(index)), count)
        clean = next((index for index in full if self.is_data(index) and not self.texts(index)), count)
        if heads and (heads[0] < clean or self.is_preamble(clean, heads[0])):
            row = heads[0]
            if row > 0 and self.is_units(row) and self.is_full(row - 1):
                return row - 1, row + 1
            while self.is_spoilt_data(row):
                row -= 1
        else:
            # Names that are numbers, units with gaps, a first row without numbers, or no header at all.
            row = max(
                (index for index in worded if index < first), default=first if first < count else full[0]
            )
            if row > 0 and self.is_units(row) and self.is_full(row - 1):
                row -= 1
            if self.numeric and not self.texts(row) and self.rows[row][0]:
                return None, row
        has_units = row + 1 < count and self.is_units(row + 1)
        return row, row + (2 if has_units else 1)


def find_header(grid: Grid) -> Header:
    """The header of a grid that has at least one row."""
    search = _Search(grid)
    row, body = search.find()
    width = grid.cells.shape[1]
    if row is None:
        return Header([""] * width, [""] * width, None, body)
    names = [" ".join(name.split()) for name in search.names(grid.cells[row].tolist())]
    stated = grid.cells[row + 1].tolist() if body > row + 1 else [""] * width
    found = [
        split_unit(name)[1] if is_empty(unit) else unit.strip("()[] ")
        for name, unit in zip(names, stated, strict=True)
    ]
    return Header(names, found, row, body)
