"""`stimrig strength-duration`: rheobase, time constant and chronaxie of a session or a table."""

import argparse
from pathlib import Path
from typing import Any

from stimrig.analysis.strength_duration import METHODS
from stimrig.cli import reanalysis
from stimrig.cli.common import add_json, print_json, print_rows, warn
from stimrig.errors import InputError
from stimrig.presentation.tables import add_notes, law_rows, threshold_rows
from stimrig.presentation.terms import DESCRIPTIVE
from stimrig.results.records import StrengthDurationRecord


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, metavar="FILE", help="a session, or a table of thresholds")
    parser.add_argument(
        "--duration",
        metavar="COL",
        help="the pulse's width, or `columns` if the headings are; COL:UNIT gives its unit",
    )
    parser.add_argument("--threshold", metavar="COL", help="the threshold at that width")
    parser.add_argument("--by", action="append", default=[], metavar="COL", help="a curve for each value")
    parser.add_argument(
        "--waveforms",
        type=Path,
        metavar="FILE",
        help="a table of time and the field, in columns named like pw30us",
    )
    parser.add_argument(
        "--method",
        type=str.lower,
        choices=list(METHODS),
        help="default: waveform where there is one, else weiss",
    )
    parser.add_argument(
        "--shared",
        action=argparse.BooleanOptionalAction,
        help="fit one time constant to all of a table's groups (the default with --waveforms)",
    )
    add_json(parser)
    reanalysis.add_options(parser, save=True)


def run(args: argparse.Namespace) -> int:
    from stimrig.record.session import is_session

    of_session = is_session(args.file)
    results = _session(args) if of_session else _table(args)
    if args.json:
        print_json(results)
    else:
        _print(results["fits"], of_session)
    return 0


def _session(args: argparse.Namespace) -> dict[str, Any]:
    from stimrig.results.thresholds import strength_duration

    for name in ("duration", "threshold", "waveforms", "shared"):
        if getattr(args, name) is not None:
            raise InputError(f"--{name} applies to a table, and {args.file} is a session")
    reanalysis.check_groups(args.file, args.by)
    analysis = reanalysis.open_analysis(args.file, args)
    reanalysis.note_first_window(analysis)
    fits = [record for each in strength_duration(analysis) for record in each.records(args.method)]
    if not fits:
        raise InputError(f"{args.file} needs recruitment curves at two or more durations with one set-up")
    results = {"fits": fits, "settings": analysis.settings.to_json()}
    if args.save:
        analysis.save(results)
    return results


def _table(args: argparse.Namespace) -> dict[str, Any]:
    from stimrig.results.layouts import ResultsFile
    from stimrig.results.tables import strength_duration_table

    table = ResultsFile(args.file)
    reanalysis.refuse_for_table(args, args.file, "criterion", "interpolate")
    fits = strength_duration_table(
        table,
        args.duration,
        args.threshold,
        args.by,
        waveforms=args.waveforms,
        method=args.method,
        shared=args.shared,
    )
    for note in table.notes:
        warn(note)
    return {"fits": fits}


def _print(fits: list[StrengthDurationRecord], of_session: bool) -> None:
    print_rows(threshold_rows(fits))
    rows = law_rows(fits, of_session)
    notes = add_notes(rows, fits)
    print_rows(rows)
    for method in dict.fromkeys(fit["method"] for fit in fits):
        print(f"{method}: {METHODS[method]}")
    if any(fit["descriptive"] and fit["time_constant_us"] for fit in fits):
        print(DESCRIPTIVE)
    if fits[0].get("shared"):
        print("All groups share one time constant; --no-shared fits each alone.")
    for line in notes:
        print(line)
