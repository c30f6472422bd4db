"""Choosing a table's columns where the user named none, and splitting its rows into groups."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from stimrig.errors import InputError
from stimrig.files.numbers import is_empty
from stimrig.files.replicates import check_replicates
from stimrig.files.tables import Column, DataTable, listing, name_key
from stimrig.results.comparison import Level
from stimrig.results.series import Group, tidy

MAX_GROUPS = 5000
#: In the place of a column's name, this says that the thing lies across the columns.
COLUMNS = "columns"
_NOT_USABLE = {"misfire", "excluded", "unknown", "fault", "incomplete", "aborted"}
_WORD_START = re.compile(r"(?<![^\W\d_])(?=[^\W\d_])|(?<=[a-z])(?=[A-Z])")
_NUMBERED_GROUPS = {"channel", "muscle", "subject", "animal", "rat", "participant", "nerve", "record", "scan"}
_SHORTEST_SWEEP = 20
_ROUNDING = 0.02  # of the largest value, by which a rounded average may lie outside its replicates
_AVERAGE = re.compile(r"(?<![^\W_])(mean|average|avg|median|mittelwert|moyenne)(?![^\W_])", re.IGNORECASE)
_OTHER_SUMMARY = re.compile(
    r"(?<![^\W_])(s\.?d|s\.?e\.?m|se|std|st\.?dev|stderr|standard (dev\w*|error)|cv|ci(95)?|iqr|variance"
    r"|min|max|sum|total|count)(?![^\W_])(?![\W_]*\d+$)|(?<![^\W_])n$",
    re.IGNORECASE,
)


def _has_word(name: str, word: str) -> bool:
    """`MEP_size` and `meanMEP` have the word `mep`, and `time_pulse` has not."""
    starts = (name_key(name[match.start() :]) for match in _WORD_START.finditer(name[:200]))
    return name_key(name).endswith(word) or any(rest.startswith(word) for rest in starts)


def named_for(column: Column, words: Sequence[str]) -> bool:
    return any(
        name_key(column.stem) == word or (len(word) > 1 and _has_word(column.stem, word)) for word in words
    )


def is_group(column: Column) -> bool:
    """Whether the name is one for labels, which may be numbers."""
    return re.sub("(id|no|number)$", "", name_key(column.name)) in {*_NUMBERED_GROUPS, "", "patient", "mouse"}


def _lies_among(column: Column, others: list[Column]) -> bool:
    values = np.array([each.numbers() for other in others for each in other.each()])
    low, high, own = np.fmin.reduce(values), np.fmax.reduce(values), column.numbers()
    slack = _ROUNDING * np.nanmax(np.abs(values), initial=0.0)
    return not ((own < low - slack) | (own > high + slack)).any()


def averages(columns: list[Column]) -> list[Column]:
    """Those named as averages whose values lie among the others'. The median nerve's need not."""
    named = [column for column in columns if _AVERAGE.search(column.stem)]
    others = [each for each in columns if each not in named and not _OTHER_SUMMARY.search(each.stem)]
    return [column for column in named if others and _lies_among(column, others)]


def without_summaries(columns: list[Column]) -> list[Column]:
    """Without those such as `Mean`, `SD` and `n`. Averages stay if there is nothing else."""
    kept = [column for column in columns if not _OTHER_SUMMARY.search(column.stem)] or columns
    means = averages(kept)
    kept = [column for column in kept if column not in means]
    if summaries := [column.name for column in columns if column not in kept]:
        columns[0].table.note(f"left out, as summaries of the other columns: {listing(summaries, 8)}")
    return kept


def all_others(table: DataTable, taken: Sequence[Column | None], name: str) -> Column:
    """Every other column of numbers, as the replicates of one."""
    columns = [each for column in without_summaries(table.numeric_columns(taken)) for each in column.each()]
    if not columns or len({column.unit for column in columns}) > 1:
        raise InputError(f"{table.source}: to be pooled, its other columns must be numbers in one unit")
    return replace(columns[0], name=name, replicates=tuple(columns[1:]))


def side_by_side(first: Column, second: Column, keys: Sequence[Column] = ()) -> list[tuple[Column, Column]]:
    """Each replicate of `second`, with `first`. If that is repeated too, each has its own."""
    for column in (first, *keys):
        alternate = column is first and len(first.replicates) == len(second.replicates)
        if column.replicates and not alternate:
            places = listing(str(each.index + 1) for each in column.each())
            raise InputError(
                f'{column.table.source}: "{column.name}" could be any of columns {places}; use distinct names'
            )
    check_replicates(second)
    return list(zip(first.each() * len(second.each()), second.each(), strict=False))


def choose(
    table: DataTable, option: str, given: str | None, words: Sequence[str], taken: Sequence[Column] = ()
) -> Column | None:
    """The column named, or the only numeric one that has the first of `words` to appear in any name."""
    if given is not None:
        return table.column(given)
    free = table.numeric_columns(taken)
    for word in words:
        found = [column for column in free if name_key(column.stem) == word]
        found = found or [column for column in free if len(word) > 1 and _has_word(column.stem, word)]
        if len(found) > 1:
            raise InputError(f"{table.source}: choose one of {listing(c.name for c in found)} with {option}")
        if found:
            return found[0]
    return None


def complete_pair(
    table: DataTable, first: Column | None, second: Column | None, options: str, taken: Sequence[Column]
) -> tuple[Column, Column]:
    """What is still unchosen comes from the other numeric columns, in order, if none is then left over."""
    rest = table.numeric_columns([first, second, *taken])
    if not (first and second) and len(rest) != [first, second].count(None):
        raise InputError(
            f"{table.source}: say which columns to use with {options}; it has {listing(table.names)}. "
            f"If the headings are the levels, say {options.split()[0]} {COLUMNS}; "
            f"if the other columns are replicates, say {options.split()[-1]} {COLUMNS}"
        )
    first, second = first or rest.pop(0), second or rest.pop(0)
    if first.index == second.index:
        raise InputError(f'{table.source}: {options} must be different columns, not both "{first.name}"')
    return first, second


def unit_of(column: Column) -> str:
    """The column's unit, with the capital that a name such as `amplitude_mv` leaves out."""
    return re.sub(r"^([num]?)([vaj])$", lambda match: match[1] + match[2].upper(), column.unit)


def holds_sweeps(table: DataTable, stimulus: Column) -> bool:
    """Whether the rows are samples rather than trials: the same many times recur at different stimuli."""
    for column in table.numeric_columns([stimulus]):
        if _has_word(column.stem, "time"):
            times = column.cells.tolist()
            pairs = set(zip(times, stimulus.cells.tolist(), strict=True))
            stimuli = len({level for _, level in pairs})
            if len(set(times)) >= _SHORTEST_SWEEP and len(pairs) >= max(2, 0.9 * stimuli) * len(set(times)):
                return True
    return False


def note_pooling(table: DataTable, used: Sequence[Column]) -> None:
    """Say so where rows that look like different curves are about to be fitted as one."""
    taken = {column.index for column in used}
    names = [
        column.name
        for column in table.columns
        if column.index not in taken
        and name_key(column.name) != "status"
        and (name_key(column.name) in _NUMBERED_GROUPS or not column.is_numeric())
        and 1 < len({cell.casefold() for cell in column.cells.tolist() if cell}) <= len(table) / 2
    ]
    if names:
        table.note(f"all rows are fitted as one, though they differ in {listing(names, 6)}; --by parts them")


def labels(column: Column) -> list[Level | None]:
    """Each row's label: a number where all are numbers, so that 50 and 50.0 are one; None where empty."""
    texts = column.texts()
    distinct = {text for text in set(texts) if not is_empty(text)}
    # 007 is a name, and so is a number too long for a float to keep.
    if column.is_numeric() and not any(
        (t[:1] == "0" and t[1:2].isdigit()) or (t.isdigit() and len(t) > 12) for t in distinct
    ):
        try:
            numbers = column.numbers().tolist()
        except InputError:
            pass
        else:
            known = {value: tidy(value) for value in set(numbers) if value == value}
            return [known.get(value) for value in numbers]
    return [text if text in distinct else None for text in texts]


def usable_rows(table: DataTable) -> NDArray[np.bool_]:
    """All rows, but for those that a `status` column such as `stimrig trials` writes marks as not usable."""
    status = next((column for column in table.columns if name_key(column.name) == "status"), None)
    keep = np.array(
        [text.casefold() not in _NOT_USABLE for text in status.texts()] if status else [True] * len(table)
    )
    if status and not keep.all():
        kinds = listing(sorted(set(status.cells[~keep].tolist())))
        table.notes.append(
            f"{table.source}: left out the {np.count_nonzero(~keep)} rows whose status is {kinds}"
        )
    return keep


def split(table: DataTable, by: Sequence[Column]) -> list[tuple[Group, NDArray[np.intp]]]:
    """Each group and its usable rows, in the order in which they first appear."""
    columns = [labels(column) for column in by]
    groups = defaultdict(list)
    known = [np.array([np.nan if label is None else 0.0 for label in column]) for column in columns]
    keep = usable_rows(table) & (table.complete(*known) if by else True)
    for row in np.flatnonzero(keep).tolist():
        groups[tuple(column[row] for column in columns)].append(row)
    if not groups:
        empty = [column.name for column, each in zip(by, known, strict=True) if np.isnan(each).all()]
        raise InputError(f"{table.source} has no usable rows" + (f': "{empty[0]}" is empty' if empty else ""))
    if len(groups) > MAX_GROUPS:
        raise InputError(f"{table.source}: --by makes {len(groups):,} groups; the limit is {MAX_GROUPS:,}")
    names = [column.name for column in by]
    return [(dict(zip(names, key, strict=True)), np.array(rows)) for key, rows in groups.items()]
