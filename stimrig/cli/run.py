"""stimrig run: a protocol from the terminal."""

import argparse
from pathlib import Path

from stimrig.cli.common import add_json, add_overwrite, add_rig, warn
from stimrig.files.toml import parse_settings


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("protocol", metavar="PROTOCOL", help="a protocol file or a built-in name")
    parser.add_argument("--out", type=Path, required=True, metavar="FILE.h5", help="the session file")
    add_rig(parser)
    parser.add_argument("--seed", type=int, help="fixes the random order, and the simulated animal")
    parser.add_argument("--resume", action="store_true", help="go on with the session in --out")
    parser.add_argument(
        "--repeat-unknown", action="store_true", help="on resuming, fire again a pulse that may have fired"
    )
    add_overwrite(parser)
    add_json(parser)
    simulated = parser.add_argument_group("simulated rigs")
    simulated.add_argument("--fast", action="store_true", help="run on the simulated clock")
    simulated.add_argument(
        "--fault",
        action="append",
        default=[],
        metavar="NAME@TRIAL[:PHASE]",
        help="begin a fault at a trial's phase: before (the default), charging, charged, pulse or after",
    )
    simulated.add_argument(
        "--truth", type=Path, metavar="FILE", help="append what the bench saw, as JSON lines"
    )


def run(args: argparse.Namespace) -> int:
    from stimrig.cli.terminal import run_in_terminal
    from stimrig.launch.prepare import prepare

    options = {key: getattr(args, key) for key in ("fast", "truth", "overwrite", "repeat_unknown", "resume")}
    settings = parse_settings(args.set)
    config = prepare(args.protocol, args.out, args.rig, settings, args.seed, args.fault, **options)
    if args.resume and not config.resume:
        warn(f"There is no session {args.out} to resume, so the protocol begins from its first pulse.")
    return run_in_terminal(config, args.json)
