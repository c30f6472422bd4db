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
    if analysis.settings.percent_mmax:
        for channel in analysis.channels:
            m_wave = analysis.m_wave(channel)
            warn(f"note: {channel}: {m_wave.note if m_wave else NO_M_WAVE}")
    if args.json:
        print_json({"trials": rows, "settings": analysis.settings.to_json()})
    else:
        names = columns(analysis)
        write_csv(sys.stdout, names, ([row[name] for name in names] for row in rows))
    return 0
