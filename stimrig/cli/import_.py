"""`stimrig import`: other programs' recordings into sessions."""

import argparse
import sys
import time
from collections.abc import Callable
from dataclasses import fields, replace
from pathlib import Path
from textwrap import indent
from typing import Any

from stimrig.analysis.windows import one_line
from stimrig.cli.common import add_json, add_overwrite, print_json, progress, warn
from stimrig.errors import InputError
from stimrig.exchange.formats import formats_in_words
from stimrig.exchange.options import ImportOptions, flag
from stimrig.files.tables import listing

#: Scripts rely on exit code 2 where a file of these formats cannot be imported as it is.
_REFUSED_WITHOUT_STIMULI = ("Blackrock", "Spike2", "Axon", "NI TDMS", "NWB", "MATLAB arrays", "table")
_SMALL_FILE, _SHORT_WAIT = 1_000_000, 2.0  # bytes, seconds


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file", type=Path, nargs="+", help=f"{formats_in_words()}; or several, or a folder of them"
    )
    parser.add_argument(
        "--out",
        type=Path,
        metavar="FILE.h5",
        help="the session, or a folder for several; without it, only describe the file",
    )
    for option in fields(ImportOptions):
        parser.add_argument(
            flag(option.name),
            action="append" if "repeatable" in option.metadata["help"] else "store",
            metavar=option.metadata["example"],
            help=option.metadata["help"],
        )
    add_overwrite(parser)
    add_json(parser)


def _options(args: argparse.Namespace) -> ImportOptions:
    given: dict[str, Any] = {each.name: getattr(args, each.name) or "" for each in fields(ImportOptions)}
    return replace(
        ImportOptions(**given),
        value=tuple(args.value or ()),
        window=one_line(args.window or ()),
        trigger=";".join(dict.fromkeys(args.trigger or ())),
        unit=";".join(args.unit or ()),
    )


def _if_long(path: Path, report: Callable[[float], None]) -> Callable[[float], None]:
    """A small file shows no progress, unless it takes long after all."""
    if not path.is_file() or path.stat().st_size > _SMALL_FILE:
        return report
    due = time.monotonic() + _SHORT_WAIT
    return lambda done: report(done) if time.monotonic() > due else None


def _one(path: Path, options: ImportOptions, args: argparse.Namespace) -> int:
    from stimrig.exchange.importing import preview, run_import

    with progress("Importing" if args.out else "Reading") as report:
        if args.out:
            summary = run_import(path, args.out, options, args.overwrite, _if_long(path, report))
        else:
            summary = preview(path, options, _if_long(path, report))
    if summary.problem and (
        not summary.lacks_stimuli or summary.holds["format"].startswith(_REFUSED_WITHOUT_STIMULI)
    ):
        raise InputError(summary.problem)
    for note in summary.notes:
        warn(f"note: {note}")
    advice = summary.problem.partition("\n")[0]
    if args.json:
        print_json(
            {"session": str(args.out) if args.out else None, **summary.for_json(), "problem": advice or None}
        )
    elif advice:
        print(f"{summary.contents}\n{advice}")
    else:
        described = f"{summary.contents}\n{summary.found()}; --out FILE.h5 imports them"
        print(f"{args.out}: {summary.found()}" if args.out else described)
        print(indent("\n".join(summary.understood()), "  "))
    return 0


def _many(options: ImportOptions, args: argparse.Namespace) -> int:
    from stimrig.exchange.folders import ImportOutcome, find_recordings, import_each
    from stimrig.exchange.importing import quiet

    found = find_recordings(args.file, options)

    def tell(outcome: ImportOutcome) -> None:
        summary = outcome.summary
        first, *rest = outcome.in_words().replace(f"{outcome.file}: ", "").split("\n")
        rest += summary.understood() if summary.header and not summary.problem else []
        rest += [] if summary.problem else [f"note: {note}" for note in summary.notes]
        place = f"[{len(found.outcomes)}/{len(found.recordings)}]"
        warn("\n  ".join([f"{place} {outcome.file}: {first}", *rest]))

    try:
        with progress("Importing" if args.out else "Reading") as report:
            # Off a terminal, the line for each recording is progress enough.
            import_each(
                found, args.out, options, args.overwrite, report if sys.stderr.isatty() else quiet, tell
            )
    except KeyboardInterrupt:
        warn(f"{found.tally()}; the same command goes on from here")
        raise
    if args.json:
        recordings = [
            {"file": str(each.file), "session": each.session and str(each.session), "status": each.status}
            | each.summary.for_json()
            | {"problem": each.summary.problem or None}
            for each in found.outcomes
        ]
        passed_over = [str(path) for path in found.passed_over]
        print_json({"recordings": recordings, "failed": len(found.failed), "passed_over": passed_over})
    else:
        print(found.tally() + ("" if args.out else "; --out FOLDER imports them"))
        for each in found.outcomes:
            print(f"  {each.file}: " + each.in_words().replace(f"{each.file}: ", "").partition("\n")[0])
        if found.passed_over:
            print(f"passed over, as no recordings: {listing((path.name for path in found.passed_over), 10)}")
    return 1 if found.failed else 0


def run(args: argparse.Namespace) -> int:
    from stimrig.exchange.folders import holds_many

    path, out = args.file[0], args.out
    into_folder = out and (out.is_dir() or (path.is_dir() and not out.suffix))
    if args.file[1:] or holds_many(path) or into_folder:
        return _many(_options(args), args)
    return _one(path, _options(args), args)
