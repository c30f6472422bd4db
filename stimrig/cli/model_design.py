"""`stimrig model design`: search for the coil that needs the least energy or heat."""

import argparse
import textwrap
from pathlib import Path
from typing import TYPE_CHECKING

from stimrig.cli import common
from stimrig.errors import InputError
from stimrig.model.design.requirements import DesignRequirements
from stimrig.presentation.formats import FINE
from stimrig.presentation.tables import heading
from stimrig.presentation.terms import FIBRE_THRESHOLD

if TYPE_CHECKING:
    from stimrig.model.design import Designs
    from stimrig.model.design.rating import Rating

_COLUMNS = (
    *("inductance_uh", "resistance_mohm", "capacitance_uf", "duration_us", "threshold_v"),
    *("peak_current_a", "energy_j", "coil_heat_j", "warming_degc"),
)
_SIZES = ("wire", "inner_diameter", "outer_diameter", "height")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    common.add_rig(parser)
    for key, default in DesignRequirements().to_table().items():
        names = ["--" + key.replace("_", "-")]
        if key == "minimise":
            names.append("--minimize")
        text = f"{DesignRequirements.model_fields[key].description} (default: {default})".replace("%", "%%")
        parser.add_argument(*names, dest=key, metavar="VALUE", help=text)
    parser.add_argument("--out", type=Path, metavar="FILE.toml", help="write the coil, for a rig file to use")
    parser.add_argument(
        "--pick",
        type=int,
        default=1,
        metavar="N",
        help="the row of the trade-off to write (default: the first)",
    )
    parser.add_argument("--figure", type=Path, metavar="FILE", help="draw the trade-off (.png, .svg, .pdf)")
    common.add_overwrite(parser)
    common.add_json(parser)


def _cells(rating: "Rating") -> list[object]:
    values = rating.as_json()
    return [*map(values.get, _COLUMNS), ("" if rating.allowed else "OVER: ") + values["tightest_limit"]]


def _print(found: "Designs") -> None:
    aim, header = found.brief.minimise, [*map(heading, _COLUMNS), "Nearest limit"]
    print(f"The trade-off, least {aim} first, from {len(found.tried):,} designs")
    coils = [each.coil for each in found.trade_off]
    common.print_table(
        ["", "Shape", "Turns", "Layers", *(heading(f"{key}_mm") for key in _SIZES)],
        (
            [row, coil["shape"], coil["turns"], coil["layers"], *(coil[key].split()[0] for key in _SIZES)]
            for row, coil in enumerate(coils, 1)
        ),
    )
    print(f"\nAt the {FIBRE_THRESHOLD}")
    rows = [(str(row), each.rating) for row, each in enumerate(found.trade_off, 1)]
    rows += [
        ("new coil, computed", found.new_coil),
        ("  on this capacitor", found.new_coil_on_rig),
        ("  and as measured", found.new_coil_measured),
    ]
    common.print_table(["", *header], ([name, *_cells(rating)] for name, rating in rows), FINE)
    print(f"\nThe {aim} of design 1 over that of the new coil, both computed from their geometry")
    for name, ratio in found.ratios.items():
        print(f"  {ratio:.2f}  {name}")
    print("\nThe model's known errors")
    for error in found.known_errors:
        print(textwrap.fill(error, 100, initial_indent="- ", subsequent_indent="  "))


def _write(found: "Designs", args: argparse.Namespace) -> None:
    from stimrig.report.model_sweep import save_trade_off
    from stimrig.units import show

    if args.figure:
        save_trade_off(found, args.figure, args.overwrite)
    if args.out:
        if args.pick > len(found.trade_off):
            raise InputError(f"{args.out} was not written: --pick must be at most {len(found.trade_off)}")
        chosen = found.trade_off[args.pick - 1]
        chosen.save(args.out, args.overwrite)
        farads = show(chosen.rating.arrangement.circuit.capacitance, "F")
        common.warn(
            f'design {args.pick} is written; use coil = "{args.out.as_posix()}", capacitance = "{farads}"'
        )


def run(args: argparse.Namespace) -> int:
    from stimrig.files.output import check_new
    from stimrig.files.toml import parse_settings
    from stimrig.model.design import MOST_SHOWN
    from stimrig.report.model_sweep import FIGURES
    from stimrig.rig.design import design

    for path, suffixes in ((args.out, (".toml",)), (args.figure, FIGURES)):
        if path:
            if path.suffix.lower() not in suffixes:
                raise InputError(f"{path}: the name must end in {' or '.join(suffixes)}")
            check_new(path, args.overwrite)
    if not 1 <= args.pick <= MOST_SHOWN:
        raise InputError(f"--pick must be from 1 to {MOST_SHOWN}")
    brief = {
        key: value for key in DesignRequirements.model_fields if (value := getattr(args, key)) is not None
    }
    with common.progress("Design") as report:
        found = design(brief, args.rig or "simulated", parse_settings(args.set), progress=report)
    try:
        _write(found, args)
    finally:  # A file that cannot be written must not cost the results.
        if args.json:
            common.print_json(found.as_json())
        else:
            _print(found)
    return 0
