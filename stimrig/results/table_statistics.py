"""Repeated measures from bare tables. What was skipped is left in each table's `notes`."""

from collections import defaultdict
from collections.abc import Sequence
from statistics import fmean
from typing import Any

import numpy as np

from stimrig.errors import InputError
from stimrig.files.tables import Column, DataTable, listing, name_key
from stimrig.results.columns import (
    COLUMNS,
    all_others,
    labels,
    side_by_side,
    split,
    unit_of,
)
from stimrig.results.comparison import Comparison, Level, Statistics, common, has, ordered
from stimrig.results.layouts import Choice, Sought, Source, arrange
from stimrig.results.saturation import SHAPE_UNSEEN, names_a_plateau, qualify_anova

MAX_LEVELS = 50
_FACTOR = Sought((), (), "level", "value", "--within", 2, ("QT", "SR"))


def _design(
    table: DataTable, choice: Choice, alone: bool
) -> tuple[Column | None, Column, Column, list[Column]]:
    """The columns of the subject, the factor, the measure and the groups.

    With no column of subjects, each of several tables is one, and in a table `alone` each replicate is.
    """
    keys = [table.column(name) for name in choice.by]
    if choice.subject == COLUMNS and choice.x and not table.find(COLUMNS):
        factor = table.column(choice.x)
        measure = table.find(*choice.y) or all_others(table, [factor, *keys], (*choice.y, "value")[0])
        who = None
    else:
        who = table.column(choice.subject) if choice.subject else table.find("subject", "animal")
        given = table.column(choice.y[0]) if choice.y and choice.x else None
        if given is None or choice.x is None or (who is None and alone and not given.replicates):
            raise InputError(
                f"{table.source}: give --subject COL --within COL --value COL; "
                f"it has {listing(table.names)}. If each column is a level, say --within {COLUMNS}; "
                f"if each is a subject, say --subject {COLUMNS}"
            )
        factor, measure = table.column(choice.x), given
    if len({factor.index, measure.index, who.index if who else -1}) < 3:
        raise InputError(f"{table.source}: --subject, --within and --value must be three different columns")
    if who is None and alone:
        table.note(f'each column of "{measure.name}" is taken as one subject')
    return who, factor, measure, keys


def table_statistics(
    sources: Source | Sequence[Source],
    subject: str | None,
    within: str | None,
    value: str | None,
    by: Sequence[str] = (),
) -> Statistics:
    """Repeated measures from tables. A subject's repeats at one level are averaged."""
    asked = Choice(within, [value] if value else [], by, subject)
    arranged = [
        arrange(each, _FACTOR, asked) for each in ([sources] if isinstance(sources, Source) else sources)
    ]
    tables = [table for table, _ in arranged]
    cells: dict[Any, dict[str, dict[Level, list[float]]]] = defaultdict(
        lambda: defaultdict(lambda: defaultdict(list))
    )
    abouts: list[dict[str, str]] = []
    short: dict[Any, set[tuple[str, Level]]] = defaultdict(set)
    for table, choice in arranged:
        who, factor, measure, keys = _design(table, choice, len(tables) == 1)
        abouts.append(
            {"value": measure.name, "unit": unit_of(measure), "within": factor.name, "of": unit_of(factor)}
        )
        if any(abouts[-1][key] != abouts[0][key] for key in ("unit", "of")):
            raise InputError(f"{table.source} and {tables[0].source} give their columns in different units")
        statuses = status.cells if (status := table.find("status", "fit")) else [""] * len(table)
        groups = split(table, keys)
        for at, replicate in side_by_side(factor, measure, [*keys, who] if who else keys):
            alone = table.source if len(tables) > 1 else f"column {replicate.index + 1}"
            names = labels(who) if who else [alone] * len(table)
            levels, values = labels(at), replicate.numbers()
            table.complete(
                np.where([None in pair for pair in zip(names, levels, strict=True)], np.nan, values)
            )
            for group, rows in groups:
                for row in rows.tolist():
                    if names[row] is not None and (level := levels[row]) is not None:
                        repeats = cells[tuple(group.items())][str(names[row])][level]
                        if np.isfinite(values[row]):
                            repeats.append(values[row])
                        if name_key(statuses[row]) == "notsaturated":
                            short[tuple(group.items())].add((str(names[row]), level))
    result, first = Statistics(), abouts[0]
    for group_items, subjects in cells.items():
        about = Comparison(
            value=first["value"], unit=first["unit"], within=first["within"], group=dict(group_items)
        )
        _compare(result, about, subjects, short[group_items], tables[0].source)
    if not result.anova and not result.t_tests:
        raise InputError(
            f"{tables[0].source}: repeated measures need two or more subjects, each with {first['value']} "
            f"at two or more levels of {first['within']}"
        )
    return result


def _compare(
    result: Statistics,
    about: Comparison,
    subjects: dict[str, dict[Level, list[float]]],
    short: set[tuple[str, Level]],
    source: str,
) -> None:
    values = {name: {at: fmean(each) for at, each in row.items() if each} for name, row in subjects.items()}
    levels = ordered(values)
    if len(levels) > MAX_LEVELS:
        raise InputError(f'{source}: "{about["within"]}" has {len(levels)} levels; the limit is {MAX_LEVELS}')
    scope = " of ".join(["the ANOVA", *map(str, about["group"].values())])
    usual = common(values)
    if rare := [str(level) for level in levels if level not in usual]:
        result.notes.append(f"Left out of {scope}, since most subjects have no value there: {listing(rare)}.")
    for name, row in values.items():
        if missing := [str(level) for level in usual if not has(row, level)]:
            result.drop(name, scope, f"no {about['value']} at {about['within']} {listing(missing)}")
    note = "A subject's repeats at one level are averaged."
    if note not in result.notes and any(len(each) > 1 for row in subjects.values() for each in row.values()):
        result.notes.append(note)
    result.add_means(about, values, levels)
    if not result.add_anova(about, values, usual):
        result.notes.append(f"Too few complete subjects remain for {scope}.")
    elif names_a_plateau(about["value"]):
        qualify_anova(result, values, short, scope, shape=SHAPE_UNSEEN)
        note = "If these are fitted curves' heights, only their sessions show whether the curves saturate."
        if note not in result.notes:
            result.notes.append(note)
    result.add_t_tests(about, values, levels)
