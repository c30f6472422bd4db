"""stimrig check: the dry run."""

import argparse

from stimrig.cli.common import add_json, add_rig, print_json, print_table
from stimrig.files.toml import parse_settings
from stimrig.presentation.formats import figure, length, length_range, planned_length
from stimrig.units import counted


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("protocol", metavar="PROTOCOL", help="a protocol file or a built-in name")
    add_rig(parser)
    parser.add_argument("--seed", type=int, default=0, help="the seed of a random order")
    add_json(parser)


def run(args: argparse.Namespace) -> int:
    from stimrig.engine.dry_run import estimate_run
    from stimrig.launch.engine_config import check_responses
    from stimrig.launch.prepare import choose
    from stimrig.rig.warnings import warning_lines

    protocol, rig = choose(args.protocol, args.rig, parse_settings(args.set))
    check_responses(rig)
    plan = estimate_run(rig, protocol, abs(args.seed))
    if args.json:
        print_json({"protocol": protocol.name, "rig": rig.name, "simulated": rig.simulated, **plan.record()})
        return 0
    rows = ([b.name, b.pulses, length(b.seconds), length_range(*b.time.ends)] for b in plan.blocks)
    print_table(["Block", "Pulses", "Time", "Range"], rows)
    pulses = counted(plan.pulses, "pulse")
    name = f"{rig.name} ({'SIMULATED' if rig.simulated else 'REAL'})"
    print(f"\n{name} can run {protocol.name}: {pulses} in {planned_length(plan.seconds, *plan.time.ends)}.")
    if plan.peak_current and rig.micro_coil:
        limit = rig.micro_coil.current_limit
        print(f"The current reaches {figure(plan.peak_current)} A; the limit is {limit:g} A.")
    elif plan.peak_current:
        print(
            f"The current reaches {figure(plan.peak_current)} A, "
            f"and the coil warms by {plan.peak_rise:.1f} °C at most."
        )
    for line in (*plan.notes, *warning_lines(rig)):
        print(line)
    return 0
