"""`stimrig bench read`: what a saved capture holds."""

import argparse
from pathlib import Path

from stimrig import units
from stimrig.cli.common import add_json, print_json, print_table, quantity, warn
from stimrig.presentation.formats import FINE, cell


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file", type=Path, help="an oscilloscope's CSV or ISF file, or a table of time and values"
    )
    parser.add_argument(
        "--rate", type=quantity("Hz"), help="the sample rate of a file with no times, like 5MHz"
    )
    add_json(parser)


def _time(seconds: float) -> str:
    return f"{seconds * 1e9:.4g} ns" if 0 < abs(seconds) < 1e-9 else units.show(seconds, "s")


def run(args: argparse.Namespace) -> int:
    from stimrig.validation.captures import read_capture

    channels = read_capture(args.file, args.rate)
    for note in dict.fromkeys(note for channel in channels for note in channel.notes):
        warn(note)
    for doubt in dict.fromkeys(channel.doubt for channel in channels if channel.doubt):
        warn(f"Warning: {args.file}: {doubt}")
    rows = [
        {
            "name": channel.name,
            "samples": len(channel.trace.samples),
            "sample_rate_hz": channel.trace.rate,
            "start_s": channel.trace.start,
            "min": float(channel.trace.samples.min()),
            "max": float(channel.trace.samples.max()),
            "unit": channel.trace.unit,
            "clipped": channel.clipped,
            "envelope": channel.envelope,
        }
        for channel in channels
    ]
    if args.json:
        print_json({"channels": rows})
        return 0
    print_table(
        ("Channel", "Samples", "Interval", "Starts at", "Min", "Max", "Unit", "Remarks"),
        (
            (
                *(row[key] for key in ("name", "samples")),
                _time(1 / channel.trace.rate),
                _time(channel.trace.start if abs(channel.trace.start) * channel.trace.rate > 1e-3 else 0.0),
                *(cell(row[key], FINE) for key in ("min", "max", "unit")),
                ", ".join(key for key in ("clipped", "envelope") if row[key]),
            )
            for row, channel in zip(rows, channels, strict=True)
        ),
    )
    return 0
