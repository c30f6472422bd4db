"""`stimrig model threshold`: a scenario's threshold, and the course of one stimulus."""

import argparse
import textwrap
from pathlib import Path

from stimrig.cli import common
from stimrig.errors import InputError
from stimrig.files.output import check_new
from stimrig.files.toml import parse_settings
from stimrig.model.scenarios import SCENARIOS, Kagan, Scenario, load_scenario
from stimrig.model.scenarios.base import scaled
from stimrig.model.solver.cable import SITE_FACTOR
from stimrig.model.tissue.progress import reporting_to
from stimrig.presentation.tables import fibre_key, fine_values
from stimrig.presentation.terms import FIBRE_THRESHOLD
from stimrig.units import show

_SUFFIXES = (".npz", ".mat", ".png", ".svg", ".pdf")


def _keys(scenario: type[Scenario]) -> str:
    keys = textwrap.fill(
        ", ".join(scenario.model_fields), 96, initial_indent=" " * 6, subsequent_indent=" " * 6
    )
    return f"  {scenario.name}: {scenario.summary}\n{keys}"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.formatter_class = argparse.RawDescriptionHelpFormatter
    parser.epilog = "scenarios and their keys:\n" + "\n".join(map(_keys, SCENARIOS.values()))
    parser.add_argument("scenario", metavar="SCENARIO", help="a scenario file or a built-in name")
    common.add_set(parser, "scenario")
    parser.add_argument(
        "--at", type=common.quantity("V"), metavar="AMPLITUDE",
        help="also stimulate at this capacitor voltage, or micro-coil K",
    )  # fmt: skip
    parser.add_argument(
        "--out", type=Path, metavar="FILE",
        help="save V, m, h and n over space and time (.npz, .mat) or draw them (.png, .svg, .pdf), "
        "at --at or else just above the threshold",
    )  # fmt: skip
    measured = parser.add_argument_group("a measured coil current in place of the circuit (kagan scenarios)")
    measured.add_argument(
        "--current", type=Path, metavar="FILE", help="an oscilloscope's capture, a table, or a session"
    )
    measured.add_argument(
        "--voltage", type=common.quantity("V"), help="the capacitor's voltage that gave the capture"
    )
    measured.add_argument("--channel", metavar="NAME", help="which of a capture's channels holds the current")
    measured.add_argument("--trial", type=int, metavar="N", help="which of a session's trials")
    common.add_overwrite(parser)
    common.add_json(parser)


def _print(values: dict[str, object]) -> None:
    shown = {fibre_key(key): value for key, value in values.items() if isinstance(value, float)}
    common.print_values(fine_values(shown, [key for key in shown if key != "amplitude_v"]))


def _driven_by_capture(scenario: Kagan, args: argparse.Namespace) -> Kagan:
    from stimrig.validation.captures import choose_channel, read_capture

    if args.voltage is None or args.trial is not None:
        raise InputError(f"{args.current} is a capture: give the capacitor's --voltage, and no --trial")
    channels = read_capture(args.current)
    if args.channel is None and len(channels) > 1:
        names = ", ".join(channel.name for channel in channels[:12])
        raise InputError(f"{args.current} has the channels {names}; choose the current with --channel")
    channel = choose_channel(channels, args.channel or channels[0].name, str(args.current))
    source = f"{args.current}: {channel.name}"
    if channel.doubt:
        raise InputError(f"{source}: {channel.doubt}")
    if channel.clipped or channel.envelope:
        fault = "is clipped" if channel.clipped else "was taken with peak detection"
        raise InputError(f"{source} {fault}, so it does not give the current's slope; capture it again")
    for note in channel.notes:
        common.warn(note)
    return scenario.driven_by(channel.trace, args.voltage, source)


def _driven_by_trial(scenario: Kagan, args: argparse.Namespace) -> Kagan:
    from stimrig.record.session import open_session

    if args.trial is None or args.voltage is not None or args.channel is not None:
        raise InputError(f"{args.current} is a session: give --trial, and neither --voltage nor --channel")
    trials = open_session(args.current).trials
    trial = next((each for each in trials if each.number == args.trial), None)
    if trial is None:
        raise InputError(f"{args.current} has no trial {args.trial}; it has {len(trials)} trials")
    source = f"{args.current}, trial {trial.number}"
    current = None if trial.labels.get("scope_clipped") else trial.traces.get("scope")
    current = current or trial.traces.get("current")
    if current is None or not trial.initial_voltage:
        raise InputError(f"{source} has no recorded coil current and capacitor voltage")
    for key in ("coil", "gap", "offset") if trial.conditions else ():
        then, now = getattr(trial.conditions, key), getattr(scenario, key)
        now = getattr(now, "name", now)
        if then != now:
            then, now = (each if key == "coil" else show(each, "m") for each in (then, now))
            common.warn(f"{source} was fired with {key} = {then}, but the scenario has {now}; see --set")
    return scenario.driven_by(current, trial.initial_voltage, source)


def _scenario(args: argparse.Namespace) -> Scenario:
    scenario = load_scenario(args.scenario, parse_settings(args.set))
    if args.current is None:
        if (args.voltage, args.channel, args.trial) != (None, None, None):
            raise InputError("--voltage, --channel and --trial go with --current; to stimulate, use --at")
        return scenario
    from stimrig.record.session import is_session

    if not isinstance(scenario, Kagan) or scenario.measured_current:
        raise InputError("--current needs kagan-igbt or kagan-rlc, without a measured_current of its own")
    return (_driven_by_trial if is_session(args.current) else _driven_by_capture)(scenario, args)


def run(args: argparse.Namespace) -> int:
    with reporting_to(common.progress):
        return _run(_scenario(args), args)


def _run(scenario: Scenario, args: argparse.Namespace) -> int:
    if args.out:
        if args.out.suffix.lower() not in _SUFFIXES:
            raise InputError(f"{args.out}: the name must end in one of {', '.join(_SUFFIXES)}")
        check_new(args.out, args.overwrite)
    found, course = scenario.threshold(), None
    if found.amplitude is not None:
        course = scenario.simulate(min(SITE_FACTOR * found.amplitude, scenario.ceiling))
    result = {**found.as_json(), "velocity_m_s": scaled(course.velocity, 1) if course else None}
    if found.message:
        common.warn(f"{scenario.name}: {found.message}")
    if args.at is not None:
        course = scenario.simulate(args.at)
        if course.message:
            common.warn(f"at {show(args.at, 'V')}, {course.message}")
        result["at"] = {
            "amplitude_v": args.at, "fired": course.fired, "energy_j": scaled(scenario.energy(args.at), 1),
            "site_mm": scaled(course.site, 1e3), "latency_ms": scaled(course.latency, 1e3),
            "velocity_m_s": scaled(course.velocity, 1), "message": course.message,
        }  # fmt: skip
    if args.out:
        from stimrig.report.model_course import save_course

        if course is None:
            raise InputError(
                f"{args.out} was not written: there is no threshold, so give an amplitude with --at"
            )
        save_course(course, scenario.name, args.out, args.overwrite)
    if args.json:
        common.print_json(result)
        return 0
    if found.amplitude is None:
        print(f"No {FIBRE_THRESHOLD}")
    _print(result)
    if "at" in result:
        print(
            f"\nAt {show(args.at, 'V')}: {'a spike travels' if result['at']['fired'] else 'no spike travels'}"
        )
        _print(result["at"])
    return 0
