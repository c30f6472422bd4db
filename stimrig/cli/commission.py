"""stimrig commission: from nothing to a rig that can be trusted, step by step."""

import argparse
from pathlib import Path

from stimrig.cli.common import add_json, add_set, print_json, print_table, warn


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--rig", type=Path, required=True, metavar="FILE", help="the rig file; it may be new")
    parser.add_argument(
        "--step",
        action="append",
        default=[],
        metavar="NAME",
        help="take this step, even if it has passed (default: every step that has not)",
    )
    parser.add_argument("--status", action="store_true", help="take no step, and show how each stands")
    parser.add_argument(
        "--wiring", metavar="NAME", help="for a new file: the built-in rig that is wired like it"
    )
    add_set(parser)
    add_json(parser)
    simulated = parser.add_argument_group("simulated rigs")
    simulated.add_argument(
        "--simulated", action="store_true", help="make the new file a simulated rig, to rehearse"
    )
    simulated.add_argument(
        "--fast",
        action="store_true",
        help="run on the simulated clock, with the simulated operator throughout",
    )
    simulated.add_argument("--seed", type=int, help="fixes the simulated divider's and shunt's errors")
    simulated.add_argument(
        "--fault",
        action="append",
        default=[],
        metavar="NAME@TRIAL[:PHASE]",
        help="begin a fault in every step",
    )


def run(args: argparse.Namespace) -> int:
    from stimrig.cli.commission_guide import commission
    from stimrig.commissioning.progress import Commissioning
    from stimrig.commissioning.record import verdict
    from stimrig.errors import InputError
    from stimrig.files.toml import parse_settings
    from stimrig.rig.warnings import warnings_of

    commissioning = Commissioning(args.rig, parse_settings(args.set))
    if not args.status:
        options = {key: getattr(args, key) for key in ("wiring", "simulated", "fast", "seed")}
        commission(args.rig, args.step, commissioning.settings, faults=args.fault, **options)
    if not commissioning.begun:
        if args.status:
            raise InputError(f"{args.rig} describes no rig yet; leave out --status to begin it")
        warn("Nothing was saved.")
        return 1
    rig, statuses = commissioning.rig(), commissioning.statuses()
    complete = not any(each.open for each in statuses)
    record = commissioning.record_path
    if args.json:
        steps = [
            {
                "name": each.step.name,
                "status": each.standing.name.lower(),
                "date": str(each.record.date) if each.record else None,
                "finding": each.detail,
            }
            for each in statuses
        ]
        where = {"rig": str(args.rig), "record": str(record) if record.exists() else None}
        print_json(where | {"complete": complete, "steps": steps, "warnings": warnings_of(rig)})
    else:
        rows = [
            (s.step.name, str(s.standing), str(s.record.date) if s.record else "", s.detail) for s in statuses
        ]
        print_table(("Step", "Result", "Date", "Finding"), rows)
        print(
            f"\n{verdict(statuses)}" + (" This was a rehearsal, on a simulated rig." if rig.simulated else "")
        )
        if record.exists():
            print(f"The record is {record}.")
    if args.step and not args.status:
        return int(any(commissioning.status(name).open for name in args.step))
    return int(not complete)
