"""`stimrig fit`: recruitment curves of a session or a table."""

import argparse
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from stimrig.cli import reanalysis
from stimrig.cli.common import add_json, print_json, print_table, warn
from stimrig.cli.fit_trains import print_trains
from stimrig.errors import InputError
from stimrig.presentation.formats import span
from stimrig.presentation.tables import Footnotes, fit_rows, heading, tabled
from stimrig.presentation.terms import term

_AXES = {"energy": "energy", "energyj": "energy", "voltage": "voltage", "initialvoltagev": "voltage"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, metavar="FILE", help="a session or a table")
    parser.add_argument("--x", metavar="COL", help="the stimulus; for a session, energy (default) or voltage")
    repeatable: dict[str, Any] = {"action": "append", "default": [], "metavar": "COL"}
    parser.add_argument("--y", **repeatable, help="a response column, or a session's channel")
    parser.add_argument("--by", **repeatable, help="fit each value of this column separately")
    add_json(parser)
    reanalysis.add_options(parser, save=True)


def run(args: argparse.Namespace) -> int:
    from stimrig.record.session import is_session

    of_session = is_session(args.file)
    results = _session(args) if of_session else _table(args)
    if args.json:
        print_json(results)
    elif "stimuli" in results:
        print_trains(results)
    else:
        print_fits(results["fits"], results["settings"]["criterion_percent"], heading if of_session else str)
        _print_hunts(results.get("hunts", ()))
    return 0


def _session(args: argparse.Namespace) -> dict[str, Any]:
    from stimrig.files.tables import listing, name_key
    from stimrig.results.trains import is_micro_coil, train_results

    axis = name_key(args.x or "")
    analysis = reanalysis.open_analysis(args.file, args, x=_AXES.get(axis))
    offered = {curve.x_name for curve in analysis.curves}
    if axis and offered and _AXES.get(axis, axis) not in offered:
        choices = "intensity" if offered == {"intensity"} else "energy or voltage"
        raise InputError(f'{args.file}: --x must be {choices} for this session, not "{args.x}"')
    known = {name_key(channel): channel for channel in analysis.channels}
    wanted = [
        name
        for name in args.y
        if name_key(name) in known or name_key(name) not in ("amplitude", "amplitudemv")
    ]
    if unknown := [name for name in wanted if name_key(name) not in known]:
        raise InputError(f'{args.file} has no channel "{unknown[0]}"; it has {listing(analysis.channels)}')
    reanalysis.check_groups(args.file, args.by)
    results = analysis.results() | (train_results(analysis) if is_micro_coil(analysis.session) else {})
    if args.save:
        analysis.save(results)
    if wanted:
        channels = {name if name in analysis.channels else known[name_key(name)] for name in wanted}
        for key, name in (("fits", "y"), ("stimuli", "channel"), ("series", "channel")):
            if key in results:
                results = results | {key: [each for each in results[key] if each[name] in channels]}
    if not (results.get("stimuli", results["fits"]) or "hunts" in results):
        what = "with a micro-coil's stimulus" if "stimuli" in results else "of a recruitment curve"
        warn(f"{args.file} has no usable trials {what}")
    return results


def _table(args: argparse.Namespace) -> dict[str, Any]:
    from stimrig.files.tables import read_table
    from stimrig.results.settings import Settings
    from stimrig.results.tables import fit_table

    table = read_table(args.file)
    reanalysis.refuse_for_table(args, args.file)
    changes = {} if args.criterion is None else {"fraction": args.criterion}
    settings = Settings(method="interpolation" if args.interpolate else "fit", **changes)
    fits = fit_table(table, args.x, args.y, args.by, fraction=settings.fraction, method=settings.method)
    for note in table.notes:
        warn(note)
    return {
        "fits": fits,
        "settings": {k: v for k, v in settings.to_json().items() if k.startswith("criterion")},
    }


def _print_hunts(hunts: Sequence[dict[str, Any]]) -> None:
    if hunts:
        keys = ("block", "duration_us", "level_mv", "n", "energy_j", "threshold_v")
        rows = [[*(hunt[key] for key in keys), span(hunt["threshold_ci_v"])] for hunt in hunts]
        print_table([*map(heading, keys), "95 % interval"], rows)


def print_fits(fits: Sequence[dict[str, Any]], percent: float, group_heading: Callable[[str], str]) -> None:
    """A line for each fit, with its notes numbered below."""
    if not fits:
        return
    keys = [key for key in fits[0]["group"] if any(fit["group"][key] is not None for fit in fits)]
    notes = Footnotes()
    header, cells = tabled(fit_rows(fits))
    rows = [
        [*(fit["group"][key] for key in keys), fit["y"], *row, fit["rss"], notes.marks(fit["notes"])]
        for fit, row in zip(fits, cells, strict=True)
    ]
    print_table([*map(group_heading, keys), "Response", *header, "RSS", "Notes"], rows)
    axes = dict.fromkeys(f"{fit['x']}{f' in {unit}' if (unit := fit['x_unit']) else ''}" for fit in fits)
    units = dict.fromkeys(fit["y_unit"] for fit in fits if fit["y_unit"])
    print(f"\ny = A / (1 + exp(B (x - C))), with x the {' or '.join(axes)}", end="")
    print(f" and y in {' or '.join(units)}." if units else ".")
    for method, reference in dict.fromkeys((fit["criterion_method"], fit["criterion_of"]) for fit in fits):
        if method:
            ends = "between the two stimuli shown" if method == "interpolation" else "with its 95 % interval"
            print(f"Threshold: {percent:g} % of the {term(reference)}, by {method}, {ends}.")
    for line in notes.lines():
        print(line)
