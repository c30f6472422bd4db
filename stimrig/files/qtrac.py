"""QTRAC's .MEM files: sections of labelled rows, such as `QT.1  .2  6.5  1.3`, under a title and names."""

import re
from dataclasses import dataclass

import numpy as np
from numpy.dtypes import StringDType

from stimrig import units
from stimrig.errors import InputError
from stimrig.files.grid import Grid
from stimrig.files.header import Header, split_unit
from stimrig.files.numbers import is_number
from stimrig.files.tables import DataTable

_TITLE = re.compile(r'^[ \t"]*([A-Z][A-Z/ -]{3,40} (?:DATA|VARIABLES|WAVEFORMS))\b', re.MULTILINE)
_ROW = re.compile(r'\s*"?(MS|SR|QT|SD)\.?\d+"?[ ]*([\t;,| ])(.*)')
_LABELLED = re.compile(r'^[ "]*(?:MS|SR|QT|SD|RC|IV|TE\d)\.\d', re.MULTILINE)
_MAXIMUM = re.compile(r"Max\s+CMAP[^=]{0,30}=\s*([\d.,]+(?:E[+-]?\d+)?)\s*(\w?V)", re.IGNORECASE)
_WIDTH = re.compile(r"Max\s+CMAP\s*([\d.,]+)\s*ms", re.IGNORECASE)
_TARGET = 40  # % of the maximum, at which QTRAC reports the rheobase and the time constant
#: Each kind's title, and the names of its first columns.
_KINDS = {
    "MS": ("M-scan", ("Stimulus (mA)", "Amplitude (mV)")),
    "SR": ("stimulus-response", ("Response (% Max)", "Stimulus (mA)")),
    "QT": ("charge-duration", ("Duration (ms)", "Threshold (mA)")),
}


@dataclass(frozen=True)
class MemSection:
    """`kind` is the rows' label. `x` and `y` name the table's columns that make a curve."""

    kind: str
    title: str
    table: DataTable
    x: str
    y: str


def mem_titles(text: str) -> list[str]:
    """The titles of all the sections. There are none unless the text is a .MEM file."""
    return _TITLE.findall(text) if _LABELLED.search(text) or "EXCITABILITY VARIABLES" in text else []


def _cells(separator: str, rest: str) -> list[str]:
    cells = rest.split() if separator == " " else [cell.strip(' "') for cell in rest.split(separator)]
    if separator == "," and '"' in rest:  # quoted, because of decimal commas
        cells = [cell.strip(' "') for cell in re.findall(r'\s*"[^"]*"|[^,]+', rest)]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _names(kind: str, heading: str, width: int) -> list[str]:
    """The usual names, with the units that the file gives. Stimuli of two widths have two columns."""
    names = list(_KINDS[kind][1])
    if kind == "SR":
        stimuli = re.findall(r"Stimulus\s?\((\d)\)", heading)
        if len(stimuli) == width - 1 > 1:
            return [names[0], *(f"Stimulus {number} (mA)" for number in stimuli)]
        return names
    stated = re.findall(r"\((\w?[AVs])\)", heading)[:2]
    if len(stated) == 2:
        names = [f"{split_unit(name)[0]} ({unit})" for name, unit in zip(names, stated, strict=True)]
    return names


def _section(kind: str, above: list[str], rows: dict[int, list[str]], source: str) -> MemSection:
    width = max(map(len, rows.values()))
    names = _names(kind, above[-1] if above else "", width)
    if kind == "SR" and width > len(names):
        raise InputError(f"{source}, row {min(rows)}: the stimulus-response data have unknown columns")
    body = [(cells + [""] * len(names))[: len(names)] for cells in rows.values()]
    for cells in body:  # no threshold is zero: that stands for one which was not measured
        if kind != "MS":
            cells[1:] = ["" if is_number(cell) and not cell.strip("0.,") else cell for cell in cells[1:]]
    x, y = (names[-1], names[0]) if kind == "SR" else names
    maxima = _MAXIMUM.findall("\n".join(above))
    if kind == "SR" and maxima and is_number(maxima[-1][0]):
        millivolts = units.parse(" ".join(maxima[-1]), "V") * 1e3
        names.append("CMAP (mV)")
        for cells in body:
            percent = cells[0].replace(",", ".")
            cells.append(
                f"{float(percent) / 100 * millivolts:.6e}" if re.fullmatch(r"\d+\.?\d*", percent) else ""
            )
    grid = Grid(source, np.array(body, StringDType()), np.array(list(rows)))
    table = DataTable(grid, Header(names, [split_unit(name)[1] for name in names], None, 0))
    return MemSection(kind, _KINDS[kind][0], table, x, y)


def _two_widths(rows: dict[int, list[str]], widths: list[str], source: str) -> list[MemSection]:
    """The older section has a row for each size of response, with a threshold for each of two widths."""
    sizes = {line: int(cells[0]) for line, cells in rows.items() if re.fullmatch(r"\d{1,3}", cells[0])}
    line = min(sizes, key=lambda line: abs(sizes[line] - _TARGET), default=0)
    if not sizes or len(widths) != 2 or len(rows[line]) < 3:
        return []
    names = list(_KINDS["QT"][1])
    body = [
        [width, cell if cell.strip("0.,") else ""]
        for width, cell in zip(widths, rows[line][1:3], strict=True)
    ]
    grid = Grid(source, np.array(body, StringDType()), np.array([line, line]))
    table = DataTable(grid, Header(names, [split_unit(name)[1] for name in names], None, 0))
    return [MemSection("SD", f"strength-duration ({sizes[line]} % of the maximum)", table, *names)]


def read_mem(text: str, source: str) -> list[MemSection]:
    """The M-scan, stimulus-response, charge-duration and strength-duration sections, and no others."""
    found: list[tuple[str, list[str], dict[int, list[str]]]] = []
    above: list[str] = []
    titled = True
    for number, line in enumerate(text.split("\n"), 1):
        if match := _ROW.fullmatch(line):
            if titled or not found or found[-1][0] != match[1]:
                found.append((match[1], above, {}))
                above, titled = [], False
            if (cells := _cells(match[2], match[3])) and cells[0]:
                found[-1][2][number] = cells
        elif _TITLE.match(line):
            above, titled = [], True
        elif line.strip(" \t,;"):
            above.append(line[:200])
    sections, widths = [], _WIDTH.findall(text)
    for kind, above, rows in found:
        if kind == "SD":
            sections += _two_widths(rows, widths, source)
        elif rows:
            sections.append(_section(kind, above, rows, source))
    return sections
