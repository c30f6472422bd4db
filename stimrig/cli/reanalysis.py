"""The options with which the analysing commands measure a session anew."""

import argparse
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

from stimrig.cli.common import quantity, warn
from stimrig.errors import InputError

if TYPE_CHECKING:
    from stimrig.results.analysis import Analysis

_MOST_TRIALS = 1_000_000
_SESSION_ONLY = (
    "window",
    "measure",
    "percent_mmax",
    "artefact_end",
    "high_pass",
    "low_pass",
    "notch",
    "remove_tail",
    "exclude",
    "include",
    "spike_threshold",
    "saved",
    "save",
)


def _trial_numbers(text: str) -> list[int]:
    numbers: list[int] = []
    for part in text.split(","):
        match = re.fullmatch(r"\s*(\d{1,7})\s*(?:-\s*(\d{1,7})\s*)?", part)
        first, last = (int(match[1]), int(match[2] or match[1])) if match else (1, 0)
        if first > last or len(numbers) + last - first > _MOST_TRIALS:
            raise argparse.ArgumentTypeError(f'"{text[:60]}" is no list of trials; write it like 3,7,20-25')
        numbers += range(first, last + 1)
    return numbers


def add_options(parser: argparse.ArgumentParser, save: bool = False) -> None:
    group = parser.add_argument_group(
        "re-analysis", "The defaults are the session's own. Raw data never change."
    )
    add = group.add_argument
    windows = "like 2ms:16ms, H=28ms:55ms or SOL/H=28ms:55ms, or auto to find each response; repeatable"
    add("--window", action="append", metavar="WINDOW", help=windows)
    sizes = "peak-to-peak amplitude (the default), rectified area or RMS"
    add("--measure", choices=("amplitude", "area", "rms"), help=sizes)
    add("--percent-mmax", action="store_true", help="give responses in %% of Mmax")
    add("--artefact-end", type=quantity("s"), metavar="TIME", help="where the search for an onset begins")
    add(
        "--high-pass", type=quantity("Hz"), metavar="FREQUENCY", help="filter the sweeps, with no phase shift"
    )
    add("--low-pass", type=quantity("Hz"), metavar="FREQUENCY", help="the same, for the upper edge")
    add("--notch", type=quantity("Hz"), metavar="FREQUENCY", help="remove mains hum: 50Hz or 60Hz")
    add("--remove-tail", action="store_true", help="remove the slow tail of the stimulus artefact")
    add("--criterion", type=quantity("%"), metavar="PERCENT", help="threshold, of maximum (default: 20%%)")
    add("--interpolate", action="store_true", help="interpolate the threshold rather than fit it")
    add("--exclude", type=_trial_numbers, action="extend", metavar="TRIALS", help="leave out, like 3,7,20-25")
    add("--include", type=_trial_numbers, action="extend", metavar="TRIALS", help="restore excluded trials")
    add("--spike-threshold", type=quantity("V"), metavar="VOLTS", help="of a micro-coil session's spikes")
    add("--saved", action="store_true", help="start from the settings last saved in the session")
    if save:
        add("--save", action="store_true", help="append the results and their settings to the session")


def refuse_for_table(args: argparse.Namespace, path: Path, *others: str) -> None:
    """A table holds no sweeps, so an option that needs them must not pass unnoticed."""
    for name in (*_SESSION_ONLY, *others):
        if getattr(args, name, None) is not None and getattr(args, name) is not False:
            raise InputError(f"--{name.replace('_', '-')} applies to a session, and {path} is a table")


def open_analysis(path: Path, args: argparse.Namespace, **changes: Any) -> "Analysis":
    """The session, analysed as the options ask."""
    from stimrig.record.session import open_session
    from stimrig.results.analysis import analyse, how_it_ended
    from stimrig.results.saved import readable_saved
    from stimrig.results.settings import Settings
    from stimrig.results.windows import with_windows

    session = open_session(path)
    if session.outcome != "finished":
        warn(f"{path} {how_it_ended(session)}; it has {len(session.trials)} trials")
    saved = Settings.saved(session) if args.saved else None
    if args.saved and saved is None:
        warn(f"{path} holds no saved analysis, so its own settings are used")
    settings = saved or Settings.of(session)
    if args.artefact_end is not None:
        settings = settings.in_windows(settings.window_set.with_artefact_end(args.artefact_end))
    if args.window:
        settings, notes = with_windows(session, settings, args.window)
        for note in notes:
            warn(f"note: {note}")
    exclude, include = frozenset(args.exclude or ()), frozenset(args.include or ())
    chosen = {
        "measure": args.measure,
        "percent_mmax": args.percent_mmax or None,
        "high_pass": args.high_pass,
        "low_pass": args.low_pass,
        "notch": args.notch,
        "remove_tail": args.remove_tail or None,
        "fraction": args.criterion,
        "spike_threshold": args.spike_threshold,
        "method": "interpolation" if args.interpolate else None,
        "exclude": (settings.exclude - include) | exclude,
        "include": (settings.include - exclude) | include,
    }
    analysis = analyse(session, settings, **{k: v for k, v in (chosen | changes).items() if v is not None})
    unused = None if args.saved else readable_saved(analysis)
    if unused and unused.to_json() != analysis.settings.to_json():
        warn(f"note: {path} holds a saved analysis that differs from the one used here; --saved uses it")
    return analysis


def open_analyses(paths: list[Path], args: argparse.Namespace) -> list["Analysis"]:
    if len(paths) > 1 and (args.exclude or args.include):
        raise InputError(
            "trial numbers differ between sessions: save each one's with "
            "`stimrig fit FILE --exclude ... --save`, then use --saved here"
        )
    return [open_analysis(path, args) for path in paths]


def note_first_window(analysis: "Analysis") -> None:
    """For a command whose results are from one window of each channel."""
    if len(names := list(analysis.by_window)) > 1:
        warn(f"note: each channel's first window is used; --window NAME chooses among {', '.join(names)}")


def check_groups(path: Path, by: list[str]) -> None:
    """A session's curves are already split by everything that `--by` could name."""
    known = (
        "channel",
        "window",
        "block",
        "duration_us",
        "coil",
        "capacitance_uf",
        "gap_mm",
        "offset_mm",
        "reversed",
    )
    for name in by:
        if not any(name.strip().lower() in (key, key.partition("_")[0]) for key in known):
            raise InputError(
                f'{path}: a session cannot be split by "{name}"; it is split by {", ".join(known)}'
            )
