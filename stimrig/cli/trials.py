"""`stimrig trials`: a session's trials as CSV."""

import argparse
import sys
from pathlib import Path

from stimrig.cli import reanalysis
from stimrig.cli.common import add_json, print_json, warn


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, metavar="FILE.h5", help="the session")
    add_json(parser)
    reanalysis.add_options(parser)


def run(args: argparse.Namespace) -> int:
    from stimrig.files.spreadsheet import write_csv
    from stimrig.results.m_wave import NO_M_WAVE
    from stimrig.results.trials import columns, trial_rows

    analysis = reanalysis.open_analysis(args.file, args)
    rows = list(trial_rows(analysis))
    notes = []
    if analysis.settings.percent_mmax:
        for channel in analysis.channels:
            m_wave = analysis.m_wave(channel)
            own = [m_wave.note, *m_wave.doubts.values()] if m_wave else [NO_M_WAVE]
            notes += [f"{channel}: {note}" for note in own]
    for note in notes:
        warn(f"note: {note}")
    if args.json:
        results = {"trials": rows, "settings": analysis.settings.to_json()}
        print_json(results | {"notes": notes} if notes else results)
    else:
        names = columns(analysis)
        write_csv(sys.stdout, names, ([row[name] for name in names] for row in rows))
    return 0
