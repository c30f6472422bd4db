"""`stimrig bench calibrate`: the `calibration` protocol in the terminal, and its result into the rig file."""

import argparse
from pathlib import Path

from stimrig.cli.common import add_overwrite, add_rig, quantity, warn


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_rig(parser)
    parser.add_argument(
        "--out", type=Path, metavar="FILE.h5", help="the record (default: calibration-DATE-TIME.h5)"
    )
    parser.add_argument("--only", choices=("divider", "shunt"), help="calibrate just this")
    parser.add_argument(
        "--voltage",
        type=quantity("V"),
        action="append",
        help="read the meter here; give three or more (default: 50V, 200V and 350V)",
    )
    parser.add_argument("--no-save", action="store_true", help="leave the rig file as it is")
    add_overwrite(parser)
    simulated = parser.add_argument_group("simulated rigs")
    simulated.add_argument("--fast", action="store_true", help="run on the simulated clock")
    simulated.add_argument("--seed", type=int, help="fixes the simulated divider's and shunt's errors")


def run(args: argparse.Namespace) -> int:
    from datetime import datetime

    from stimrig.cli.bench_save import print_saved
    from stimrig.cli.terminal import run_in_terminal
    from stimrig.files.toml import parse_settings
    from stimrig.launch.bench import save_to_rig
    from stimrig.launch.prepare import prepare
    from stimrig.protocol.file import protocol_from

    block = {"kind": "calibration", "divider": args.only != "shunt", "shunt": args.only != "divider"}
    if args.voltage:
        block["voltages"] = [f"{voltage!r} V" for voltage in args.voltage]
    protocol = protocol_from({"name": "Calibration", "block": [block]}, "bench calibrate")
    out = args.out or Path(f"calibration-{datetime.now():%Y%m%d-%H%M%S}.h5")
    settings = parse_settings(args.set)
    config = prepare(protocol, out, args.rig, settings, args.seed, fast=args.fast, overwrite=args.overwrite)
    code = run_in_terminal(config)
    if code or args.no_save or config.rig_file is None:
        warn(f"No rig file was changed. To save what was calibrated: stimrig bench save {out} --rig FILE")
    else:
        print_saved(save_to_rig(out, config.rig_file), config.rig_file)
    return code
