"""A text table or a worksheet as rows of cells, before anything is taken for a header."""

import csv
import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.dtypes import StringDType
from numpy.typing import NDArray

from stimrig.errors import InputError
from stimrig.files.kinds import no_table_advice
from stimrig.files.numbers import Cells, is_number, is_quantity
from stimrig.files.scope_binaries import scope_advice
from stimrig.files.text import decode, head_text, read_bytes

MAX_BYTES = 512 * 2**20  # of text, or of a workbook once unpacked
MAX_CELLS = 50_000_000
MAX_COLUMNS = 100_000

_SEPARATORS = "\t;,|"
_SPACES = " "
_NONE = "\0"  # a table of one column: decoded text never holds this character
_CHUNK_CELLS = 100_000
_TOP_ROWS = 100
_WORD = re.compile(r'"([^"]*)"|(\S+(?: [(\[][^\s)\]]*[)\]])?)')  # `Width (us)` is one word
_LITERAL = re.compile(r'"[^"]*"|\\.')  # in a number format

_Rows = Iterator[tuple[int, list[str]]]


@dataclass(frozen=True, eq=False)
class Grid:
    """Rows × columns of trimmed text. Empty rows are gone; `lines` has each row's number in the file."""

    source: str
    cells: Cells
    lines: NDArray[np.int64]
    separator: str = ""
    #: How many cells each of the first rows has in the file, empty ones too, by the row's number.
    written: Mapping[int, int] = field(default_factory=dict)


def _lines(text: str) -> Iterator[str]:
    return (match.group() for match in re.finditer(r"[^\n]*\n|[^\n]+", text))


def _split(lines: Iterable[str], separator: str, source: str, strict: bool = True) -> _Rows:
    if separator == _SPACES:
        for number, line in enumerate(lines, 1):
            plain = '"' not in line and "(" not in line and "[" not in line
            yield number, line.split() if plain else [quoted or word for quoted, word in _WORD.findall(line)]
        return
    ended = False

    def checked_lines() -> Iterator[str]:
        nonlocal ended
        yield from lines
        ended = True

    reader = csv.reader(checked_lines(), delimiter=separator, skipinitialspace=True)
    number = 1
    try:
        for row in reader:
            if ended and strict:  # only an open quotation makes the reader look past the last line
                raise csv.Error
            yield number, row
            number = reader.line_num + 1
    except csv.Error:
        if strict:
            raise InputError(
                f"{source}, row {number}: a quotation mark is never closed, or a cell is longer than "
                f"{csv.field_size_limit():,} characters"
            ) from None


def _find_separator(text: str) -> str:
    """The separator that leaves the most numbers, and the fewest other separators, in the cells."""
    lines = [line for line in itertools.islice(_lines(text[: 2**21]), 1000) if line.strip()]
    scores, tabbed = {}, False
    for separator in _SEPARATORS + _SPACES:
        rows = [row for _, row in _split(lines, separator, "", strict=False)]
        rows = rows[len(rows) // 2 :][-50:]  # past any title
        if rows and 2 * sum(len(row) > 1 for row in rows) >= len(rows):
            cells = [cell.strip() for row in rows for cell in row[:200]]
            if separator == "\t" and len({len(row) for row in rows}) == 1:
                # Splitting such rows at spaces would close up empty cells, and tear `rat 1` in two.
                cells = [cell for cell in cells if cell] or cells
                tabbed = not any(" " in cell and all(map(is_number, cell.split())) for cell in cells)
            scores[separator] = sum(
                1 if is_quantity(cell) else -any(other in cell for other in _SEPARATORS) for cell in cells
            ) / len(cells)
    if tabbed:
        scores.pop(_SPACES, None)
    best = max(scores, key=lambda separator: scores[separator], default=_NONE)
    if best == "," and not any("," in line and not is_number(line.strip()) for line in lines):
        return _NONE if not is_number(lines[0].strip()) else best  # one column, with decimal commas
    return best


def _gather(rows: _Rows, source: str, separator: str = "") -> Grid:
    blocks: list[Cells] = []
    lines: list[int] = []
    pending: list[list[str]] = []
    written: dict[int, int] = {}
    width = 1

    def flush() -> None:
        padded = [row if len(row) == width else row + [""] * (width - len(row)) for row in pending]
        blocks.append(np.strings.strip(np.array(padded, dtype=StringDType()).reshape(-1, width)))
        pending.clear()

    for number, row in rows:
        if not any(row):
            continue
        width = max(width, len(row))
        lines.append(number)
        pending.append(row)
        if len(lines) <= _TOP_ROWS:
            written[number] = len(row)
        if width > MAX_COLUMNS or len(lines) * width > MAX_CELLS:
            raise _too_many(source)
        if len(pending) * width >= _CHUNK_CELLS:
            flush()
    flush()
    cells = np.zeros((len(lines), width), dtype=StringDType())
    used = np.zeros(len(lines), dtype=bool)
    end = len(lines)
    while blocks:  # from the back, so that each block is freed once copied
        block = blocks.pop()
        cells[end - len(block) : end, : block.shape[1]] = block
        used[end - len(block) : end] = (block != "").any(axis=1)
        end -= len(block)
    cells = cells if used.all() else cells[used]
    return Grid(source, cells, np.array(lines, np.int64)[used], separator, written)


def _too_many(source: str) -> InputError:
    return InputError(
        f"{source} is past the limit for a table, {MAX_CELLS:,} cells in {MAX_COLUMNS:,} columns; split it"
    )


def parse_grid(text: str, source: str) -> Grid:
    """The cells of decoded text."""
    declared = re.match(r'\s*"?sep=(.)"?[,;\t]*\n', text, re.IGNORECASE)
    if declared and declared[1] != '"':
        separator, text = declared[1], "\n" * declared[0].count("\n") + text[declared.end() :]
    else:
        separator = _find_separator(text)
    separators = 0 if separator == _SPACES else text.count(separator)
    if text.count("\n") + separators > MAX_CELLS:
        raise _too_many(source)
    return _gather(_split(_lines(text), separator, source), source, separator)


def _shown(cell: Any) -> str:
    """A worksheet holds 0.6 for a cell that was typed, and is shown, as 60%."""
    value = cell.value
    if type(value) in (int, float) and "%" in _LITERAL.sub("", cell.number_format or ""):
        return f"{value * 100:.15g}%"
    return "" if value is None else str(value)


def _sheet_rows(sheet: Any) -> _Rows:
    sheet.reset_dimensions()  # other programs often state them wrongly
    for number, row in enumerate(sheet.iter_rows(), 1):
        if number > 2**20:
            raise ValueError("more rows than a worksheet can have")
        yield number, [_shown(cell) for cell in row]


def _holds_table(sheet: Any) -> bool:
    rows = itertools.islice(_sheet_rows(sheet), 200)
    return sum(any(map(is_quantity, row)) for _, row in rows) >= 2


def _choose_sheet(sheets: list[Any], name: str | None, path: Path) -> Any:
    if name is None:
        visible = [sheet for sheet in sheets if sheet.sheet_state == "visible"]
        chosen = [sheet for sheet in visible if _holds_table(sheet)] or visible[:1]
    else:
        chosen = [sheet for sheet in sheets if sheet.title.strip().casefold() == name.strip().casefold()]
    if len(chosen) != 1:
        problem = "has several sheets of numbers" if name is None else f'has no sheet "{name}"'
        titles = [sheet.title for sheet in chosen or sheets]
        raise InputError(
            f'{path} {problem}; choose from {", ".join(titles)} by writing "{path.name}#{titles[0]}"'
        )
    return chosen[0]


def _read_workbook(data: bytes, path: Path, sheet: str | None) -> Grid:
    import openpyxl

    try:
        if sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(data)).infolist()) > MAX_BYTES:
            raise InputError(f"{path} unpacks to more than the limit of {MAX_BYTES // 2**20} MiB")
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            return _gather(_sheet_rows(_choose_sheet(book.worksheets, sheet, path)), str(path))
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever zip and XML parsing raise
        raise InputError(f"{path} is damaged, or is no xlsx workbook; save it as xlsx or CSV") from error


def split_sheet(path: Path) -> tuple[Path, str | None]:
    """`book.xlsx#Day 2` as the file and the sheet's name."""
    match = re.fullmatch(r"(.*?\.xls[xm])#(.+)", path.name, re.IGNORECASE)
    return (path.with_name(match[1]), match[2]) if match and not path.exists() else (path, None)


def read_grid(path: Path) -> Grid:
    """The cells of a text table or of a workbook's sheet. The content decides which, not the suffix."""
    path, sheet = split_sheet(path)
    data = read_bytes(path, MAX_BYTES)
    if (advice := no_table_advice(path)) and not head_text(data[:4096]):
        raise InputError(advice)
    if data.startswith(b"PK\x03\x04"):
        return _read_workbook(data, path, sheet)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path} is an old or password-protected Excel file; save it as xlsx or CSV")
    try:
        text = decode(data, str(path))
    except InputError as error:
        raise InputError(scope_advice(path, data) or str(error)) from None
    del data
    return parse_grid(text, str(path))
