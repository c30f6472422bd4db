"""`stimrig model pulse`: one discharge of the circuit."""

import argparse
from pathlib import Path

from stimrig.cli import common
from stimrig.errors import InputError
from stimrig.presentation.tables import fine_values


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--voltage", type=common.quantity("V"), required=True, help="on the capacitor")
    parser.add_argument(
        "--duration", type=common.quantity("s"), help="how long the switch conducts (default: the scenario's)"
    )
    parser.add_argument(
        "--scenario", default="kagan-igbt", help="kagan-igbt (the default), kagan-rlc or a scenario file"
    )
    common.add_set(parser, "scenario")
    parser.add_argument("--out", type=Path, metavar="FILE.csv", help="save the current and the voltage")
    common.add_overwrite(parser)
    common.add_json(parser)


def run(args: argparse.Namespace) -> int:
    import numpy as np

    from stimrig.files.output import writing
    from stimrig.files.schema import fold
    from stimrig.files.toml import parse_settings
    from stimrig.model.pulse import load_stimulator, pulse

    settings = parse_settings(args.set)
    if args.duration is not None and "duration" in map(fold, settings):
        raise InputError("the duration is given twice; use --duration or --set duration")
    if args.out and args.out.suffix.lower() != ".csv":
        raise InputError(f"{args.out}: the name must end in .csv")
    found = pulse(args.voltage, args.duration, settings, args.scenario)
    coil = load_stimulator(args.scenario, settings).arrangement.coil
    result = {
        "peak_current_a": found.peak_current,
        "final_voltage_v": found.final_voltage,
        "energy_j": found.energy,
        "coil_heat_j": found.coil_heat,
        "switch_peak_v": found.switch_peak,
        "fall_time_us": found.fall_time * 1e6,
        "time_to_peak_us": found.time_to_peak * 1e6,
        "inductance_uh": coil.inductance * 1e6,
        "resistance_mohm": coil.resistance * 1e3,
        "computed_inductance_uh": coil.computed_inductance * 1e6,
        "computed_resistance_mohm": coil.computed_resistance * 1e3,
    }
    if args.out:
        with writing(args.out, args.overwrite) as scratch:
            rows = np.column_stack([found.time * 1e6, found.current, found.capacitor_voltage])
            np.savetxt(scratch, rows, "%.8g", ",", header="time_us,current_a,capacitor_v", comments="")
    if args.json:
        common.print_json({key: float(f"{value:.8g}") for key, value in result.items()})
    else:
        common.print_values(fine_values(result, list(result)))
    return 0
