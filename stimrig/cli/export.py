"""`stimrig export`: a session as NWB, CSV, xlsx or MATLAB."""

import argparse
from pathlib import Path

from stimrig.cli import reanalysis
from stimrig.cli.common import add_json, add_overwrite, print_json, warn
from stimrig.exchange.writers.subject import option
from stimrig.record.subject import DETAILS


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, metavar="FILE.h5", help="the session")
    parser.add_argument("--out", type=Path, required=True, help="a name ending in .nwb, .csv, .xlsx or .mat")
    parser.add_argument(
        "--table",
        default="trials",
        help="what a CSV file holds: trials, fits, notes, session, anaesthesia or sweeps",
    )
    add_overwrite(parser)
    add_json(parser)
    reanalysis.add_options(parser)
    subject = parser.add_argument_group("the subject, for NWB, where the session does not say")
    for key, detail in DETAILS.items():
        subject.add_argument(option(key), dest=key, help=f'like "{detail.example}"')


def run(args: argparse.Namespace) -> int:
    from stimrig.exchange.exporting import export_session

    subject = {key: value for key in DETAILS if (value := getattr(args, key))}
    analysis = reanalysis.open_analysis(args.file, args)
    notes = export_session(analysis, args.out, table=args.table, subject=subject, overwrite=args.overwrite)
    for note in notes:
        warn(f"note: {note}")
    if args.json:
        print_json({"file": str(args.out), "notes": notes})
    else:
        print(f"Wrote {args.out}")
    return 0
