"""`stimrig stats`: statistics across animals, from their sessions or from tables."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING, Any

from stimrig.cli import reanalysis
from stimrig.cli.common import add_json, print_json, print_rows, warn
from stimrig.errors import InputError

if TYPE_CHECKING:
    from stimrig.results.comparison import Statistics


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
    parser.add_argument(
        "--subject",
        metavar="COL",
        help="a table's column that names the subject, or `columns` if each is one",
    )
    parser.add_argument(
        "--within", action=_Once, metavar="COL", help="its repeated factor, or `columns` if each is a level"
    )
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
    found, about = _sessions(args) if sessions else (_tables(args), {})
    if args.json:
        print_json(found.to_json() | about)
    else:
        _print(found, bool(sessions))
    return 0


def _sessions(args: argparse.Namespace) -> tuple["Statistics", dict[str, object]]:
    from stimrig.results.cohort import Cohort

    for name in ("subject", "within", "value", "by"):
        if getattr(args, name):
            raise InputError(f"--{name} applies to a table; sessions are compared by duration and by set-up")
    analyses = reanalysis.open_analyses(args.files, args)
    reanalysis.note_first_window(analyses[0])
    cohort = Cohort(analyses, args.keep_rejected)
    settings = {name: analysis.settings.to_json() for name, analysis in cohort.analyses.items()}
    return cohort.statistics, {"normalised_to": cohort.normalised_to, "settings": settings}


def _tables(args: argparse.Namespace) -> "Statistics":
    from stimrig.results.layouts import ResultsFile
    from stimrig.results.table_statistics import table_statistics

    tables = [ResultsFile(path) for path in args.files]
    if len({path.resolve() for path in args.files}) < len(tables):
        raise InputError("a table is named twice; give each once")
    reanalysis.refuse_for_table(args, args.files[0], "criterion", "interpolate", "keep_rejected")
    result = table_statistics(tables, args.subject, args.within, args.value, args.by)
    for note in (note for table in tables for note in table.notes):
        warn(note)
    return result


def _print(found: "Statistics", of_sessions: bool) -> None:
    from stimrig.presentation.statistics import anova_notes, statistics_tables

    print_rows(
        [{"Animal": c["subject"], "Controls": c["verdict"], "Why": c["reason"]} for c in found.controls]
    )
    for caption, rows in statistics_tables(found, of_sessions):
        print_rows(rows, caption)
        if notes := anova_notes(found, rows):
            print(*notes, "", sep="\n")
    for note in found.notes:
        print(note)
