"""Tables whose replicates lie side by side under one name, which is merged over them or repeated."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from stimrig.errors import InputError
from stimrig.files.grid import Grid
from stimrig.files.header import Header, find_header, is_unit, split_unit
from stimrig.files.numbers import is_empty, is_number, is_quantity
from stimrig.files.tables import Column, DataTable, listing, name_key

_NO_NAME = re.compile(r"Unnamed: \d+")  # as pandas writes a blank
_SUBCOLUMN = re.compile(r"(.+):Y\d+")
_REPLICATE = re.compile(r"(\D{0,12})\d{1,4}|[A-Za-z]")
_UNLIKE = 3.0  # the ratio of two columns' largest values beyond which they may not be replicates


def drop_excluded(grid: Grid) -> int:
    """Empty each cell such as `1.25*`, which is how Prism writes an excluded value, and count them."""
    starred = map(tuple, np.argwhere(np.strings.endswith(grid.cells, "*")))
    excluded = [place for place in starred if is_quantity(grid.cells[place][:-1].rstrip())]
    for place in excluded:
        grid.cells[place] = ""
    return len(excluded)


def holds_numbers(grid: Grid, body: int, column: int) -> bool:
    cells = [cell for cell in grid.cells[body : body + 50, column].tolist() if not is_empty(cell)]
    return 2 * sum(map(is_quantity, cells)) > len(cells)


def spread(grid: Grid, row: int, body: int) -> list[str]:
    """A row's names, each carried on over the unnamed columns of numbers to its right."""
    given = ["" if _NO_NAME.fullmatch(name) else " ".join(name.split()) for name in grid.cells[row].tolist()]
    last = max((at for at, name in enumerate(given) if name), default=0)
    written = grid.written.get(int(grid.lines[row]), 0) >= grid.written.get(int(grid.lines[body]), 0)
    names = given.copy()
    for at in range(2, len(names)):
        # A header that ends early is more likely to lie over rows with a stray separator.
        if at > last and grid.separator and not written and names[:last] == given[:last]:
            break
        if not given[at] and (not given[at - 1] or holds_numbers(grid, body, at - 1)):
            names[at] = names[at - 1]
    return [
        name if own or holds_numbers(grid, body, at) else ""
        for at, (name, own) in enumerate(zip(names, given, strict=True))
    ]


def _numbered(cells: list[str]) -> bool:
    """Whether a row is like `,1,2,3,1,2,3`."""
    numbers = [int(cell) for cell in cells[1:] if cell.isascii() and cell.isdigit() and len(cell) < 4]
    steps = zip([0, *numbers], numbers, strict=False)
    whole = len(numbers) == sum(map(bool, cells[1:])) > max(1, numbers.count(1))
    return whole and not is_quantity(cells[0]) and all(number in (1, before + 1) for before, number in steps)


def _joined(upper: list[str], lower: list[str]) -> list[str]:
    """Two rows of names as one. `Y1` and `rat 2` under a name are replicates, and `SD` or `FDI` are not."""
    under = defaultdict(list)
    for name, own in zip(upper, lower, strict=True):
        under[name].append(_REPLICATE.fullmatch(split_unit(own)[0]))
    pooled = {
        name
        for name, matches in under.items()
        if name and all(matches) and len({match[1] for match in matches if match}) == 1
    }
    # H and M are waves, and A, B and C are replicates.
    pooled -= {name for name, matches in under.items() if matches[0] and matches[0][0].upper() in set("HMF")}
    return [
        name if name in pooled else f"{name} {own}".strip() if len(under[name]) > 1 else own or name
        for name, own in zip(upper, lower, strict=True)
    ]


def _header(grid: Grid, named: Sequence[str]) -> Header:
    """The usual header, unless names span several columns."""
    usual = find_header(grid)
    body = usual.body
    for row in range(1, min(body, 30)):  # one bad cell may make a row of data pass for the header
        cells = [cell for cell in grid.cells[row, :64].tolist() if cell]
        if (
            len(cells) > 3
            and is_quantity(grid.cells[row, 0])
            and 2 * sum(map(is_quantity, cells)) > len(cells)
        ):
            body = row
            break
    numbered = 0 < body < len(grid.cells) - 1 and _numbered(grid.cells[body].tolist())
    if numbered := numbered and holds_numbers(grid, body + 1, 0):
        body += 1
    if not 0 < body < len(grid.cells) or grid.separator == " " or grid.cells.shape[1] > 1000:
        return usual
    row, stated = body - 1, [""] * grid.cells.shape[1]
    filled = [cell.strip("()[] ") for cell in grid.cells[row].tolist() if not is_empty(cell)]
    if row and (usual.row == row - 1 == usual.body - 2 or all(map(is_unit, filled[1:] or filled))):
        stated, row = [unit.strip("()[] ") for unit in spread(grid, row, body)], row - 1
    if usual.row is not None and row > usual.row and body == usual.body:
        return usual  # its first rows of data are spoilt
    names = [_SUBCOLUMN.sub(r"\1", name) for name in spread(grid, row, body)]
    units = [
        split_unit(name)[1] if is_empty(unit) else unit for name, unit in zip(names, stated, strict=True)
    ]
    if row:
        upper = spread(grid, row - 1, body)
        spans = [name for name in dict.fromkeys(upper[1:]) if name and upper.count(name) > 1]
        keys = [name_key(split_unit(name)[0]) for name in names]
        own = [keys.count(name_key(split_unit(name.partition(":")[0])[0])) == 1 for name in named]
        joined = _joined(upper, names)
        helps = len(set(names)) < len(names) or not names[0] or len(set(joined)) < len(joined)
        if spans and helps and not (own and all(own)) and not any(map(is_number, spans)):
            joined[0] = names[0] or upper[0]
            units = [unit or split_unit(name)[1] for name, unit in zip(joined, units, strict=True)]
            return Header(joined, units, row - 1, body)
    changed = names != [" ".join(name.split()) for name in grid.cells[row].tolist()]
    repeated = len(set(filter(None, names))) < sum(map(bool, names))
    spanning = (changed or usual.row is None) and repeated and not numbered and not names[0].endswith(":")
    return Header(names, units, row, body) if spanning else usual


def _size(column: Column) -> float:
    return float(np.abs(np.nan_to_num(column.numbers())).max())


def _unlike(columns: Sequence[Column]) -> bool:
    try:
        sizes = [size for column in columns if (size := _size(column))]
    except InputError:  # which is reported if the column is used
        return False
    return bool(sizes) and max(sizes) > _UNLIKE * min(sizes)


def check_replicates(column: Column) -> None:
    """Say what is pooled, and refuse what is surely no replicate."""
    table, each = column.table, column.each()
    if len(each) == 1:
        return
    counts = set(each[-1].cells.tolist()) - {""}
    if len(each) == 3 and len(counts) == 1 and counts.pop().isdigit() and len(set(column.cells.tolist())) > 2:
        raise InputError(
            f'{table.source}: the columns under "{column.name}" seem to be a mean, its scatter and N; '
            "give each a name of its own, and choose the mean"
        )
    places = listing((str(one.index + 1) for one in each), 12)
    doubt = ", though they differ much in size" if _unlike(each) else ""
    table.note(
        f'columns {places} are taken as replicates of "{column.name}"{doubt}; '
        "to keep them apart, give each a name of its own"
    )


def read_replicates(grid: Grid, named: Sequence[str] = ()) -> DataTable:
    """The table with one column for each name, which holds the others of that name as its `replicates`.

    Names in `named` that are a column's own are not given up for one that spans it.
    """
    if not len(grid.cells):
        return DataTable(grid)
    header = _header(grid, named)
    table = DataTable(grid, header)
    alike: dict[object, list[Column]] = defaultdict(list)
    for column in table.columns:
        unit = header.units[column.index]
        alike[(column.name.casefold(), unit)].append(column)
    unnamed = [
        column
        for column in table.columns
        if header.row is not None and not grid.cells[header.row, column.index]
    ]
    if len(unnamed) == 1 and any(unnamed[0] in each and _unlike(each) for each in alike.values()):
        return DataTable(grid)  # a column of working beside the data
    table.columns = [replace(first, replicates=tuple(rest)) for first, *rest in alike.values()]
    return table
