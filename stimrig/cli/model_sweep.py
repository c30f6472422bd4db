"""`stimrig model sweep`: thresholds over ranges of a scenario's keys."""

import argparse
import logging
from pathlib import Path
from typing import TYPE_CHECKING

from stimrig.cli import common
from stimrig.errors import InputError
from stimrig.presentation.formats import FINE
from stimrig.presentation.tables import fibre_key, heading

if TYPE_CHECKING:
    from stimrig.model.sweep import Sweep

_WIDEST_MAP = 21


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "`stimrig model threshold --help` lists the scenarios and their keys."
    parser.add_argument("scenario", metavar="SCENARIO", help="a scenario file or a built-in name")
    parser.add_argument(
        "--vary", action="append", required=True, metavar="KEY=FROM:TO:COUNT",
        help="a range with both ends (add :log for even ratios), or a list such as coil=C1,C2; "
        "repeat it for every combination of several keys",
    )  # fmt: skip
    common.add_set(parser, "scenario")
    parser.add_argument("--jobs", type=int, metavar="N", help="how many cores to use (default: all)")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster instead")
    parser.add_argument(
        "--out", type=Path, action="append", default=[], metavar="FILE",
        help="save the table (.csv, .xlsx) or draw curves and maps (.png, .svg, .pdf); repeatable",
    )  # fmt: skip
    common.add_overwrite(parser)
    common.add_json(parser)


def _print(sweep: "Sweep") -> None:
    labels = {axis.column: axis.label for axis in sweep.axes}
    rows = sweep.rows
    keys = [key for key in rows[0] if key != "message" and any(row[key] is not None for row in rows)]
    header = [labels.get(key) or heading(fibre_key(key)) for key in keys]
    common.print_table(header, ([row[key] for key in keys] for row in rows), FINE)
    if len(sweep.axes) == 2 and len(sweep.axes[1].values) <= _WIDEST_MAP:
        down, along = sweep.axes
        key, scale = ("threshold_mv", 1e3) if sweep.points[0].micro_coil else ("threshold_v", 1.0)
        print(f"\n{heading(fibre_key(key))}, with {down.label} down and {along.label} across")
        lines = zip(down.values, (sweep.thresholds * scale).tolist(), strict=True)
        common.print_table(["", *along.values], ([value, *line] for value, line in lines), FINE)


def run(args: argparse.Namespace) -> int:
    from stimrig.files.toml import parse_settings
    from stimrig.model.sweep import SweepPlan
    from stimrig.report.model_sweep import check_output, save_sweep

    vary: dict[str, str] = {}
    for text in args.vary:
        key, equals, values = (part.strip() for part in text.partition("="))
        if not key or not equals:
            raise InputError(f'--vary needs KEY=FROM:TO:COUNT, such as gap=0mm:3mm:7; found "{text[:60]}"')
        if key in vary:
            raise InputError(f'"{key}" is varied twice; give all its values in one --vary')
        vary[key] = values
    plan = SweepPlan(args.scenario, vary, parse_settings(args.set))
    outputs = list(dict.fromkeys(args.out))
    for path in outputs:
        check_output(path, plan.axes, args.overwrite)
    logging.disable(logging.ERROR)  # Dask logs a traceback for each failure that the sweep reports itself.
    try:
        with common.progress("Sweep") as report:
            sweep = plan.run(args.jobs, args.scheduler, report, common.warn)
    finally:
        logging.disable(logging.NOTSET)
    messages = [point.message for point in sweep.points if point.message]
    for message in list(dict.fromkeys(messages))[:5]:
        common.warn(f"at {messages.count(message)} of {len(sweep.points)} points, {message}")
    try:
        for path in outputs:
            save_sweep(sweep, path, args.overwrite)
    finally:  # A disk that is full must not cost the results.
        if args.json:
            common.print_json({"scenario": sweep.scenario, "resumed": sweep.resumed, "results": sweep.rows})
        else:
            _print(sweep)
    return 0
