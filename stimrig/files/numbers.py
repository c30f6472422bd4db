"""Cells of text as numbers, whatever their decimal mark."""

import math
import re
import unicodedata
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stimrig import units
from stimrig.errors import InputError

Cells = NDArray[Any]  # of numpy's StringDType

_EMPTY = frozenset(("", "na", "n/a", "#n/a", "nan", "null", "none", "-", "–", "—"))
_FORMS = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{group}']\d{{3}})+)(?:[{mark}]\d+)?|[{mark}]\d+|\d+\.(?!\d))"
        r"(?:[eE][+-]?\d+)?",
        re.ASCII,
    )
    for mark, group in ((".", ","), (",", "."))
}
_TYPESET = str.maketrans("−’\u00a0\u202f\u2009", "-''''")  # the minus sign, and spaces between thousands
_DIGITS = {".": str.maketrans("", "", ",'"), ",": str.maketrans(",", ".", ".'")}
_QUANTITY = re.compile(r"(\S{0,30}\d)(\s?)(%\s?[^\W\d]{0,6}|[^\d\s]{1,8})")
_KINDS = ("V", "A", "s", "J", "Hz", "Ohm", "m", "K", "%")


def _plain(cell: str) -> str:
    return cell if cell.isascii() else unicodedata.normalize("NFKC", cell.translate(_TYPESET))


def is_empty(cell: str) -> bool:
    """Whether a cell is blank, or one of the usual words for no value."""
    return cell.lower() in _EMPTY


def _marks(cell: str) -> list[str]:
    """The decimal marks under which a cell is a number."""
    plain = _plain(cell)
    return [mark for mark, form in _FORMS.items() if form.fullmatch(plain)]


def is_number(cell: str) -> bool:
    return bool(_marks(cell))


def kind_of(unit: str) -> tuple[str, float] | None:
    """The SI unit of which `unit` is a multiple, and the factor: `mV` is V and 0.001. `%RMT` is a `%`."""
    unit = "%" if unit.startswith("%") else unit
    return next(((kind, factor) for kind in _KINDS if (factor := units.scale(unit, kind))), None)


def split_quantity(cell: str, expected: str = "") -> tuple[str, str]:
    """`60%` or `2.5 mA` as the number and the unit. Any other cell is given back whole, with no unit.

    `1A` and `2m` are more often labels, so one letter with no space is a unit only if it is `expected`.
    """
    match = _QUANTITY.fullmatch(cell)
    if match and is_number(match[1]) and (kind := kind_of(match[3])):
        sure = match[2] or len(match[3]) > 1 or match[3] in "%V"
        if sure or ((other := kind_of(expected)) and other[0] == kind[0]):
            return match[1], match[3]
    return cell, ""


def is_quantity(cell: str) -> bool:
    """Whether a cell is a number, with or without a unit."""
    return is_number(cell) or bool(split_quantity(cell)[1])


def proven_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks that some cell needs: `0,5` proves the comma, and `1,234` proves nothing."""
    found = (_marks(cell) for cell in cells if "," in cell or "." in cell)
    return {marks[0] for marks in found if len(marks) == 1}


def _quickly(cells: Cells, table_marks: set[str]) -> NDArray[np.float64] | None:
    """The whole column in one cast, if it holds nothing but plain numbers and blanks."""
    if table_marks == {","}:
        if (np.strings.find(cells, ".") >= 0).any():
            return None
        cells = np.strings.replace(cells, ",", ".")
    elif "," in table_marks:
        return None
    if (np.strings.find(cells, "_") >= 0).any():  # Python reads 1_2 as twelve
        return None
    values = np.full(len(cells), np.nan)
    filled = cells != ""
    try:
        with np.errstate(over="ignore"):
            values[filled] = cells[filled].astype(np.float64)
    except ValueError:
        return None
    return None if np.isinf(values).any() else values


def to_numbers(cells: Cells, table_marks: set[str], place: Callable[[int], str]) -> NDArray[np.float64]:
    """A column's values, NaN where a cell is empty. `place` names a cell, by index, in a message.

    The column's own cells settle its decimal mark where they can, and otherwise `table_marks` do.
    """
    values = _quickly(cells, table_marks)
    if values is not None:
        return values
    texts: list[str] = cells.tolist()
    own = proven_marks(texts)
    marks = own or table_marks
    mark = "," if marks == {","} else "."
    values = np.full(len(texts), np.nan)
    for index, text in enumerate(texts):
        if is_empty(text):
            continue
        possible = _marks(text)
        if not possible:
            raise InputError(f'{place(index)}: "{text[:40]}" is not a number; correct it or leave it empty')
        if mark not in possible:
            raise InputError(
                f'{place(index)}: "{text[:40]}" has a decimal comma, but other cells have a decimal point; '
                "use one decimal mark throughout"
            )
        plain = _plain(text)
        ambiguous = "," in plain or ("." in plain and "," in marks)
        if ambiguous and len(possible) == 2 and len(own) != 1 and not ("," in plain and marks == {","}):
            raise InputError(
                f'{place(index)}: the mark in "{text[:40]}" may be a decimal mark or separate thousands; '
                "save the file with decimal points and no thousands separators"
            )
        values[index] = float(plain.translate(_DIGITS[mark]))
        if math.isinf(values[index]):
            raise InputError(f'{place(index)}: "{text[:40]}" is too large')
    return values
