"""`stimrig stats`: statistics across animals, from their sessions or from tables."""

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from stimrig.cli import reanalysis
from stimrig.cli.common import add_json, print_json, print_table, warn
from stimrig.errors import InputError
from stimrig.presentation.formats import span
from stimrig.presentation.terms import term

_ABOUT = ("within", "group", "value", "unit")
_TABLES = {
    "controls": ("Controls", ("subject", "verdict", "reason")),
    "means": ("Means", (*_ABOUT, "level", "n", "mean", "sd")),
    "anova": (
        "Repeated-measures ANOVA (epsilon and p_corrected: Greenhouse-Geisser)",
        (*_ABOUT, "n", "F", "df1", "df2", "p", "epsilon", "p_corrected"),
    ),
    "t_tests": (
        "Paired two-tailed t-tests of first minus second (effect_size: Cohen's dz; 95 % intervals)",
        (
            *(*_ABOUT, "first", "second", "n", "difference", "difference_ci"),
            *("t", "p", "p_holm", "effect_size", "effect_size_ci"),
        ),
    ),
    "dropped": ("Dropped", ("subject", "from", "reason")),
}


class _Once(argparse.Action):
    """Other programs take several factors or measures; to keep only the last would mislead."""

    def __call__(
        self, parser: argparse.ArgumentParser, args: argparse.Namespace, value: Any, flag: str | None = None
    ) -> None:
        if getattr(args, self.dest) is not None:
            parser.error(f"give {flag} once: the ANOVA has one factor and one measure; --by splits the rows")
        setattr(args, self.dest, value)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", type=Path, metavar="FILE", help="a session per animal, or tables")
    parser.add_argument("--subject", metavar="COL", help="a table's column that names the subject")
    parser.add_argument("--within", action=_Once, metavar="COL", help="its repeated factor")
    parser.add_argument("--value", action=_Once, metavar="COL", help="its measure")
    parser.add_argument("--by", action="append", default=[], metavar="COL", help="test each value separately")
    parser.add_argument("--keep-rejected", action="store_true", help="keep animals whose controls drifted")
    add_json(parser)
    reanalysis.add_options(parser)


def run(args: argparse.Namespace) -> int:
    from stimrig.record.session import is_session

    sessions = [path for path in args.files if is_session(path)]
    tables = [path for path in args.files if path not in sessions]
    if sessions and tables:
        raise InputError(f"{sessions[-1]} is a session and {tables[-1]} is not; give sessions or tables")
    results = _sessions(args) if sessions else _tables(args)
    if args.json:
        print_json(results)
        return 0
    # Of a cohort's many means, only the thresholds are printed; JSON and the report have them all.
    if sessions:
        results["means"] = [row for row in results["means"] if row["value"] == "criterion"]
        for key in ("means", "anova", "t_tests"):
            results[key] = [row | {"value": term(row["value"])} for row in results[key]]
    for key, (title, columns) in _TABLES.items():
        _print(title, columns, results[key])
    for note in results["notes"]:
        print(note)
    return 0


def _sessions(args: argparse.Namespace) -> dict[str, Any]:
    from stimrig.results.cohort import Cohort

    for name in ("subject", "within", "value", "by"):
        if getattr(args, name):
            raise InputError(f"--{name} applies to a table; sessions are compared by duration and by set-up")
    cohort = Cohort(reanalysis.open_analyses(args.files, args), args.keep_rejected)
    settings = {name: analysis.settings.to_json() for name, analysis in cohort.analyses.items()}
    return cohort.statistics.to_json() | {"normalised_to": cohort.normalised_to, "settings": settings}


def _tables(args: argparse.Namespace) -> dict[str, Any]:
    from stimrig.files.tables import read_table
    from stimrig.results.tables import table_statistics

    tables = [read_table(path) for path in args.files]
    if len({path.resolve() for path in args.files}) < len(tables):
        raise InputError("a table is named twice; give each once")
    reanalysis.refuse_for_table(args, args.files[0], "criterion", "interpolate", "keep_rejected")
    result = table_statistics(tables, args.subject, args.within, args.value, args.by)
    for note in (note for table in tables for note in table.notes):
        warn(note)
    return result.to_json()


def _print(title: str, columns: Sequence[str], records: Sequence[dict[str, Any]]) -> None:
    def shown(value: Any) -> object:
        if isinstance(value, dict):
            return ", ".join(map(str, value.values()))
        return span(value) if isinstance(value, list) else value

    if records:
        filled = [name for name in columns if any(shown(record[name]) != "" for record in records)]
        print(title)
        print_table(filled, ([shown(record[name]) for name in filled] for record in records))
        print()
