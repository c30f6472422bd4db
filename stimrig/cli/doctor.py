"""stimrig doctor: what is installed and connected."""

import argparse
import time
from dataclasses import asdict
from pathlib import Path

from stimrig.cli.common import add_json, add_overwrite, add_rig, print_json, print_table, warn
from stimrig.files.output import check_new, writing
from stimrig.files.toml import parse_settings, to_toml


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_rig(parser)
    parser.add_argument(
        "--transcript",
        type=Path,
        metavar="FILE",
        help="save the findings, the rig, every exchange with it and the recent logs",
    )
    add_overwrite(parser)
    add_json(parser)


def run(args: argparse.Namespace) -> int:
    from stimrig import log
    from stimrig.launch.doctor import examine
    from stimrig.launch.prepare import file_of
    from stimrig.rig.config import load_rig

    rig = load_rig(args.rig or "simulated", parse_settings(args.set))
    if args.transcript:
        check_new(args.transcript, args.overwrite)
    lines, start = [], time.monotonic()
    findings = examine(
        rig, lambda line: lines.append(f"{time.monotonic() - start:8.3f} {line}"), file_of(args.rig)
    )
    rows = [(each.mark, each.name, f"{each.detail}  {each.advice}".strip()) for each in findings]
    ok = all(each.ok is not False for each in findings)
    if args.json:
        print_json(
            {"ok": ok, "findings": [asdict(each) for each in findings], "log_folder": str(log.folder())}
        )
    else:
        print_table(("", "What", "Finding"), rows)
        print(log.where())
    if args.transcript:
        parts = [
            "# Findings",
            *map("  ".join, rows),
            "\n# Conversation",
            *lines,
            "\n# Rig",
            to_toml(rig.to_table()),
            "# Recent logs",
            log.recent(),
        ]
        with writing(args.transcript, args.overwrite) as scratch:
            scratch.write_text("\n".join(parts), encoding="utf-8")
        warn(f"The transcript is in {args.transcript}.")
    return int(not ok)
