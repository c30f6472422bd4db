"""`stimrig bench check`: a saved capture against the commanded pulse."""

import argparse
from pathlib import Path

from stimrig.cli.common import add_json, add_rig, print_json, print_values, quantity, warn
from stimrig.presentation.tables import CAPTURE, fine_values


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file", type=Path, help="an oscilloscope's CSV or ISF file, or a table of time and values"
    )
    parser.add_argument(
        "--rate", type=quantity("Hz"), help="the sample rate of a file with no times, like 5MHz"
    )
    parser.add_argument("--voltage", type=quantity("V"), required=True, help="on the capacitor, such as 250V")
    parser.add_argument(
        "--duration", type=quantity("s"), help="as commanded, such as 150us; not for a thyristor"
    )
    sensor = parser.add_mutually_exclusive_group()
    sensor.add_argument("--shunt", type=quantity("Ohm"), help="such as 5mOhm (default: the rig's sensor)")
    sensor.add_argument("--sensitivity", type=quantity("V/A"), help="of a current probe, such as 0.5mV/A")
    parser.add_argument("--channel", help="the coil's current (default: the one most like a discharge)")
    parser.add_argument(
        "--tolerance", action="append", default=[], metavar="KEY=VALUE", help="such as conduction=2us"
    )
    add_rig(parser)
    add_json(parser)


def run(args: argparse.Namespace) -> int:
    from stimrig.files.toml import parse_settings
    from stimrig.launch.bench import check_capture
    from stimrig.rig.config import load_rig

    verdict = check_capture(
        args.file,
        args.voltage,
        args.duration,
        sensitivity=args.sensitivity if args.shunt is None else args.shunt,
        channel=args.channel,
        rig=load_rig(args.rig or "simulated", parse_settings(args.set)),
        tolerances=parse_settings(args.tolerance),
        rate=args.rate,
    )
    for note in verdict.notes:
        warn(f"Note: {note}.")
    found = verdict.to_json()
    if args.json:
        print_json(found)
    else:
        print_values(fine_values(found, CAPTURE))
        print("PASS" if verdict.ok else "FAIL", *(f"- {reason}" for reason in found["reasons"]), sep="\n")
    return 0 if verdict.ok else 1
