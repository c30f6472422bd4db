"""`stimrig fit`: recruitment curves of a session or a table."""

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from stimrig.cli import reanalysis
from stimrig.cli.common import add_json, print_json, print_rows, warn
from stimrig.errors import InputError
from stimrig.presentation.formats import span, with_unit
from stimrig.presentation.tables import INTERVAL, Row, add_notes, fit_rows, heading
from stimrig.presentation.terms import amplitude_name, share_of_maximum, term

if TYPE_CHECKING:
    from stimrig.results.analysis import Analysis
    from stimrig.results.hunts import HuntRecord
    from stimrig.results.records import FitRecord

_AXES = {"energy": "energy", "energyj": "energy", "voltage": "voltage", "initialvoltagev": "voltage"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, metavar="FILE", help="a session or a table")
    parser.add_argument(
        "--x",
        metavar="COL",
        help="the stimulus, or `columns` if the headings are; for a session, energy (default) or voltage",
    )
    repeatable: dict[str, Any] = {"action": "append", "default": [], "metavar": "COL"}
    parser.add_argument(
        "--y", **repeatable, help="a response column, `columns` to pool all, or a session's channel"
    )
    parser.add_argument("--by", **repeatable, help="fit each value of this column separately")
    add_json(parser)
    reanalysis.add_options(parser, save=True)


def run(args: argparse.Namespace) -> int:
    from stimrig.record.session import is_session

    (_session if is_session(args.file) else _table)(args)
    return 0


def _session(args: argparse.Namespace) -> None:
    from stimrig.files.tables import listing, name_key
    from stimrig.results.trains import is_micro_coil, train_results

    axis = name_key(args.x or "")
    analysis = reanalysis.open_analysis(args.file, args, x=_AXES.get(axis))
    offered = {curve.x_name for curve in analysis.curves}
    if axis and offered and _AXES.get(axis, axis) not in offered:
        choices = "intensity" if offered == {"intensity"} else "energy or voltage"
        raise InputError(f'{args.file}: --x must be {choices} for this session, not "{args.x}"')
    known = {name_key(channel): channel for channel in analysis.channels}
    not_channels = {"amplitude", "amplitudemv"} - set(known)
    wanted = [name for name in args.y if name_key(name) not in not_channels]
    if unknown := [name for name in wanted if name_key(name) not in known]:
        raise InputError(f'{args.file} has no channel "{unknown[0]}"; it has {listing(analysis.channels)}')
    reanalysis.check_groups(args.file, args.by)
    results = analysis.results() | (train_results(analysis) if is_micro_coil(analysis.session) else {})
    if args.save:
        analysis.save(results)
    channels = {name if name in analysis.channels else known[name_key(name)] for name in wanted}
    if channels:
        for key, name in (("fits", "y"), ("stimuli", "channel"), ("series", "channel")):
            if key in results:
                results = results | {key: [each for each in results[key] if each[name] in channels]}
    if not (results.get("stimuli", results["fits"]) or "hunts" in results):
        what = "with a micro-coil's stimulus" if "stimuli" in results else "of a recruitment curve"
        warn(f"{args.file} has no usable trials {what}")
    if args.json:
        print_json(results)
    elif "stimuli" in results:
        _print_trains(analysis, channels or set(analysis.channels), results["notes"])
    else:
        _print_fits(
            results["fits"], analysis.settings.fraction, amplitude_name(analysis.header, analysis.settings)
        )
        _print_hunts(results.get("hunts", ()))


def _table(args: argparse.Namespace) -> None:
    from stimrig.results.layouts import ResultsFile
    from stimrig.results.settings import Settings
    from stimrig.results.tables import fit_table

    table = ResultsFile(args.file)
    reanalysis.refuse_for_table(args, args.file)
    changes = {} if args.criterion is None else {"fraction": args.criterion}
    settings = Settings(method="interpolation" if args.interpolate else "fit", **changes)
    fits = fit_table(table, args.x, args.y, args.by, fraction=settings.fraction, method=settings.method)
    for note in table.notes:
        warn(note)
    if args.json:
        used = {key: value for key, value in settings.to_json().items() if key.startswith("criterion")}
        print_json({"fits": fits, "settings": used})
    else:
        _print_fits(fits, settings.fraction)


def _print_trains(analysis: "Analysis", channels: set[str], notes: Sequence[str]) -> None:
    from stimrig.presentation.trains import firing_rows, model_rows, series_rows
    from stimrig.results.trains import responses, series_in

    found = [each for each in responses(analysis) if each.channel in channels]
    for rows in (firing_rows(found), series_rows(series_in(found)), model_rows(analysis.session, found)):
        print_rows(rows)
    print(*notes, sep="\n")


def _print_hunts(hunts: Sequence["HuntRecord"]) -> None:
    keys = ("block", "duration_us", "level_mv", "n", "energy_j", "threshold_v")
    rows: list[Row] = [
        {heading(k): hunt.get(k) for k in keys} | {INTERVAL: span(hunt["threshold_ci_v"])} for hunt in hunts
    ]
    notes = add_notes(rows, hunts)
    print_rows(rows, "Hunted thresholds")
    for note in notes:
        print(note)


def _print_fits(fits: Sequence["FitRecord"], fraction: float, amplitude: str | None = None) -> None:
    """A line for each fit, with its notes numbered below. `amplitude` is a session's name for y."""
    if not fits:
        return
    rows = fit_rows(fits, of_session=amplitude is not None)
    notes = add_notes(rows, fits)
    print_rows(rows)
    x = " or ".join(dict.fromkeys(with_unit(fit["x"], fit["x_unit"]) for fit in fits))
    y = " or ".join(dict.fromkeys(with_unit(amplitude or "response", fit["y_unit"]) for fit in fits))
    print(f"y = A / (1 + exp(B (x - C))), with x the {x} and y the {y}.")
    for method, reference in dict.fromkeys((fit["criterion_method"], fit["criterion_of"]) for fit in fits):
        if method and reference:
            ends = "between the two stimuli shown" if method == "interpolation" else f"with its {INTERVAL}"
            print(f"Threshold: {share_of_maximum(fraction)} (the {term(reference)}), by {method}, {ends}.")
    for note in notes:
        print(note)
