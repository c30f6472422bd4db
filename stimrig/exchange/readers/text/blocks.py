"""A text file as blocks: a header of settings, and the numbers under it.

The makers publish no library for these exports. Other people's readers each take one maker's file with one
separator and encoding, so the numbers go to numpy's parser, and each maker's module reads only its header.
"""

import csv
import math
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from stimrig.errors import InputError
from stimrig.exchange.recording import MAX_CHANNELS, MAX_TRIALS, Values
from stimrig.files.grid import MAX_BYTES, MAX_CELLS
from stimrig.files.numbers import is_empty, proven_marks
from stimrig.files.text import read_text

Row = list[str]
#: By column, what makes a number of a cell that is none, such as a time of day.
Converters = Mapping[int, Callable[[str], float]]

#: In a pattern, the start of a line up to its first word.
LEAD = r'^[ \t,;|"]*'
_NUMERIC_ROW = re.compile(
    LEAD + r'(?:[-+−]?[.,]?\d[-+\d.,:/eE]*(?: ?[AP]M)?|NaN)(?: *(?:["\t,;|]|$)| +[-+#\d])', re.IGNORECASE
)
_NO_VALUE = re.compile(r"[-+]?(nan|inf(inity)?|∞|1[.,]#\w+)|out of range|o[ov]r|\?+|\*", re.IGNORECASE)
_CHUNK = 2**18  # characters parsed at once
_MOST_HEADER_ROWS = 20_000


def number(cell: str) -> float:
    """A setting's value, with either decimal mark; NaN if it is none."""
    with suppress(ValueError):
        value = float(cell.replace(",", ".").replace("−", "-"))
        if math.isfinite(value) and "_" not in cell:
            return value
    return math.nan


def cell(row: Row, index: int) -> str:
    return row[index] if 0 <= index < len(row) else ""


@dataclass
class Numbers:
    """Rows × columns, NaN where there is no value. `remarks` are the cells past the last column, by row."""

    values: Values
    remarks: dict[int, Row] = field(default_factory=dict)


class TextFile:
    """A whole export, with the separator and decimal mark that its rows of numbers have."""

    def __init__(self, path: Path, text: str = "") -> None:
        self.source, self.notes = str(path), list[str]()
        self.text = text = text or read_text(path, MAX_BYTES)
        self.cells_left = MAX_CELLS
        spread = (text[at : at + 8192].split("\n")[1:] for at in range(0, len(text), 8192 + len(text) // 16))
        whole = [line for lines in spread for line in lines[:-1] or lines]
        sample = [line.partition("#")[0] for line in whole if _NUMERIC_ROW.match(line)]
        self.separator = self._find_separator(sample)
        marks = proven_marks(each for line in sample[:: 1 + len(sample) // 200] for each in self.split(line))
        self.decimal_comma = "." not in marks or "," in marks

    def _find_separator(self, sample: list[str]) -> str:
        in_most = [each for each in "\t;|," if 2 * sum(each in line for line in sample) > len(sample)]
        in_head = [each for each in "\t;|" if self.text.count(each, 0, 2000) > 1]
        if in_most and in_most != [","]:
            return in_most[0]
        if 2 * sum(bool(re.search(r"\d +[-+]?\d", line)) for line in sample) > len(sample):
            return "," if in_most and sum("." in line for line in sample) else " "
        # One column with decimal commas has its separator only in the header.
        if in_most and any("." in line or line.count(",") > 1 for line in sample):
            return ","
        return [*in_head, *in_most, "," if "," in self.text[:2000] else "\t"][0]

    def split(self, line: str) -> Row:
        """A line's cells, without the empty ones at its end."""
        separator = "\t" if self.separator == " " and "\t" in line else self.separator
        if '"' in line:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        else:
            cells = line.split(None if separator == " " else separator)
        cells = [each.strip() for each in cells]
        while cells and not cells[-1]:
            cells.pop()
        return cells

    def problem(self, text: str, position: int | None = None) -> InputError:
        row = "" if position is None else f", row {self.text.count(chr(10), 0, position) + 1}"
        return InputError(f"{self.source}{row}: {text}")

    def blocks(self, opening: str, last_heading: str = "") -> Iterator["Block"]:
        """A block from each line that matches `opening`.

        Its header ends before the first row of numbers, but not before a line that matches `last_heading`.
        """
        starts = []
        for match in re.finditer(opening, self.text, re.MULTILINE | re.IGNORECASE):
            starts.append(match.start())
            if len(starts) > MAX_TRIALS:
                raise self.problem(f"there are more than the limit of {MAX_TRIALS:,} blocks")
        heading = re.compile(last_heading, re.MULTILINE | re.IGNORECASE)
        for start, end in zip(starts, [*starts[1:], len(self.text)], strict=False):
            last = heading.search(self.text, start, end)
            header, body = list[Row](), end
            for position, line in self.lines(start, end):
                if last and position > last.start() and _NUMERIC_ROW.match(line):
                    body = position
                    break
                if len(header) > _MOST_HEADER_ROWS:
                    raise self.problem("this header is followed by no rows of numbers", start)
                if row := self.split(line):
                    header.append(row)
            yield Block(self, header, start, body, end)

    def lines(self, start: int, end: int) -> Iterator[tuple[int, str]]:
        """Each line, and where it begins."""
        while start < end:
            stop = self.text.find("\n", start, end)
            stop = end if stop < 0 else stop
            yield start, self.text[start:stop]
            start = stop + 1


@dataclass(frozen=True)
class Block:
    """The header's rows that are not empty; `start`, `body` and `end` are places in the file's text."""

    file: TextFile
    header: list[Row]
    start: int
    body: int
    end: int

    def setting(self, name: str) -> Row:
        """The cells after `name`, in the last row of the header that it begins."""
        rows = [row for row in self.header if row[0].rstrip("=: ").casefold() == name.casefold()]
        return rows[-1][1:] if rows else []

    def rows(self) -> Iterator[Row]:
        """The rows under the header, as text."""
        return filter(None, (self.file.split(line) for _, line in self.file.lines(self.body, self.end)))

    def problem(self, text: str) -> InputError:
        return self.file.problem(text, self.start)

    def numbers(self, width: int, converters: Converters | None = None, remarks: bool = False) -> Numbers:
        """The first `width` columns. Cells past those are refused, unless the format has `remarks` there."""
        file = self.file
        if not 0 < width <= 2 * MAX_CHANNELS + 4:
            raise self.problem(f"the header must name from 1 to {MAX_CHANNELS} channels")
        end = self._whole_end()
        file.cells_left -= width * file.text.count("\n", self.body, end)
        if file.cells_left < 0:
            raise file.problem(f"it is past the limit for text, {MAX_CELLS:,} cells; export a part of it")
        parser, start = _Parser(file, width, converters or {}, remarks), self.body
        while start < end:
            stop = file.text.find("\n", start + _CHUNK, end) + 1 or end
            parser.parse(file.text[start:stop].removesuffix("\n").split("\n"), start)
            start = stop
        values = np.concatenate([np.empty((0, width)), *parser.parts])
        values[np.isinf(values)] = np.nan
        return Numbers(values, parser.remarks)

    def _whole_end(self) -> int:
        """The block's end, without a last line that was cut off."""
        file = self.file
        last = file.text.rfind("\n", self.body, self.end) + 1
        if last in (0, self.end):
            return self.end
        before = file.text[max(self.body, file.text.rfind("\n", self.body, last - 1) + 1) : last]
        cut, whole = (file.split(line.partition("#")[0]) for line in (file.text[last : self.end], before))
        spoilt = cut and math.isnan(number(cut[-1])) and not math.isnan(number(cell(whole, len(cut) - 1)))
        if len(cut) >= len(whole) and not spoilt:
            return self.end
        file.notes.append("the file is cut off within its last row, which is left out")
        return last


class _Parser:
    """Lines go to numpy many at once. Where it refuses them, ever fewer, down to the line that is odd."""

    def __init__(self, file: TextFile, width: int, converters: Converters, has_remarks: bool) -> None:
        self.file, self.width, self.converters, self.has_remarks = file, width, converters, has_remarks
        self.parts: list[Values] = []
        self.remarks: dict[int, Row] = {}
        self.count = 0

    def parse(self, lines: list[str], position: int) -> None:
        if (values := self._at_once(lines)) is not None:
            self._add(values)
        elif len(lines) > 64:
            step = 1 + len(lines) // 16
            for first in range(0, len(lines), step):
                self.parse(part := lines[first : first + step], position)
                position += sum(map(len, part)) + len(part)
        else:
            rows = list[list[float]]()
            for line in lines:
                if cells := self.file.split(line):
                    rows.append(self._row(cells, self.count + len(rows), position))
                position += len(line) + 1
            self._add(np.array(rows).reshape(-1, self.width))

    def _add(self, values: Values) -> None:
        self.parts.append(values)
        self.count += len(values)

    def _at_once(self, lines: list[str]) -> Values | None:
        separator = self.file.separator
        if self.file.decimal_comma and separator != ",":
            lines = [line.replace(",", ".") for line in lines]
        with suppress(ValueError):
            return self._load(lines)
        if separator != " ":
            with suppress(ValueError):
                return self._load(self._filled(lines))
        return None

    def _load(self, lines: list[str]) -> Values:
        delimiter = self.file.separator.strip(" ") or None
        converters: dict[int | str, Callable[[str], float]] = dict(self.converters.items())
        values: Values = np.loadtxt(
            lines,
            delimiter=delimiter,
            comments=None,
            quotechar='"',
            ndmin=2,
            converters=converters,
        )
        if values.shape[1] != self.width:
            raise ValueError("another number of columns")
        return values

    def _filled(self, lines: list[str]) -> list[str]:
        """With `nan` in each empty cell, and in those that a short row lacks."""
        mark, padding = self.file.separator, self.file.separator + " "
        trimmed = filter(None, (line.rstrip(padding) for line in lines))
        text = "\n".join(f"{mark}{line}{mark * (self.width - line.count(mark))}" for line in trimmed)
        text = text.replace(padding, mark).replace(2 * mark, f"{mark}nan{mark}")
        return [line[1:-1] for line in text.replace(2 * mark, f"{mark}nan{mark}").split("\n")]

    def _row(self, cells: Row, index: int, position: int) -> list[float]:
        values = [math.nan] * self.width
        for column, text in enumerate(cells):
            if column == self.width or (self.has_remarks and text.startswith("#") and not is_empty(text)):
                if not self.has_remarks:
                    raise self.file.problem("there are more cells than the header has names", position)
                self.remarks[index] = cells[column:]
                break
            try:
                values[column] = self.converters.get(column, self._value)(text)
            except ValueError:
                raise self.file.problem(
                    f'"{text[:40]}", in column {column + 1}, is not a number; correct it or leave it empty',
                    position,
                ) from None
        return values

    def _value(self, text: str) -> float:
        value = number(text) if self.file.decimal_comma or "," not in text else math.nan
        if math.isnan(value) and not (is_empty(text) or _NO_VALUE.fullmatch(text)):
            raise ValueError(text)
        return value
