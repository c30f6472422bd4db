"""`stimrig import`: another program's recording into a session."""

import argparse
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

from stimrig.analysis.windows import WindowSet, in_ms, one_line
from stimrig.cli.common import add_json, add_overwrite, print_json, progress, warn
from stimrig.errors import InputError
from stimrig.exchange.formats import formats_in_words
from stimrig.exchange.options import ImportOptions, flag
from stimrig.units import counted


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, help=formats_in_words())
    parser.add_argument(
        "--out", type=Path, metavar="FILE.h5", help="the session; without it, only describe the file"
    )
    for option in fields(ImportOptions):
        parser.add_argument(
            flag(option.name),
            action="append" if option.name in ("value", "window") else "store",
            metavar=option.metadata["example"],
            help=option.metadata["help"],
        )
    add_overwrite(parser)
    add_json(parser)


def run(args: argparse.Namespace) -> int:
    from stimrig.exchange.importing import preview, run_import

    given: dict[str, Any] = {each.name: getattr(args, each.name) or "" for each in fields(ImportOptions)}
    options = replace(
        ImportOptions(**given), value=tuple(args.value or ()), window=one_line(args.window or ())
    )
    with progress("Importing" if args.out else "Reading") as report:
        if args.out:
            summary = run_import(args.file, args.out, options, args.overwrite, report)
        else:
            summary = preview(args.file, options, report)
    if summary.problem or summary.header is None:
        raise InputError(summary.problem)
    for note in summary.notes:
        warn(f"note: {note}")
    channels = summary.header.channels
    kind = "channel" if len(channels) == 1 else "channels"
    found = f"{counted(summary.count, 'trial')} of {kind} {', '.join(channels)}"
    if args.json:
        out = str(args.out) if args.out else None
        chosen = WindowSet.from_stored(summary.header.window, summary.header.windows)
        windows = [
            {"channel": channel, "window": name, "window_ms": in_ms(window)}
            for channel in channels
            for name, window in chosen.of(channel).items()
        ]
        about = {"session": out, "trials": summary.count, "channels": channels}
        print_json(about | {"windows": windows, "notes": summary.notes})
    elif args.out:
        print(f"{args.out}: {found}")
    else:
        print(f"{summary.contents}\n{found}; --out FILE.h5 imports them")
    return 0
