"""Options and output that several commands share."""

import argparse
import json
import math
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from stimrig import units
from stimrig.errors import InputError
from stimrig.presentation.formats import DIGITS, cell, printable
from stimrig.presentation.tables import Row, tabled


def add_json(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print JSON, with the unit in each key's name")


def add_set(parser: argparse.ArgumentParser, what: str = "rig") -> None:
    parser.add_argument(
        "--set", action="append", default=[], metavar="KEY=VALUE", help=f"override a key of the {what}"
    )


def add_rig(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--rig", help="a rig file or a built-in name (default: a simulated rig)")
    add_set(parser)


def add_overwrite(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--overwrite", action="store_true", help="replace the output file if it exists")


def quantity(unit: str) -> Callable[[str], float]:
    """An argparse type for a quantity in `unit`."""

    def read(text: str) -> float:
        try:
            return units.parse(text, unit)
        except InputError as error:
            raise argparse.ArgumentTypeError(str(error)) from None

    return read


def _jsonable(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _jsonable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_jsonable(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def print_json(value: dict[str, Any]) -> None:
    """One object on one line; a number that is not finite becomes null."""
    print(json.dumps(_jsonable(value), allow_nan=False), flush=True)


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]], digits: int = DIGITS) -> None:
    """Aligned columns, never cut to the terminal's width."""
    cells = [[printable(cell(value, digits)) for value in row] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        print("  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip())


def print_rows(rows: Sequence[Row], caption: str = "") -> None:
    """One of the shared tables, if it has any rows, and a blank line."""
    if rows:
        if caption:
            print(caption)
        print_table(*tabled(rows))
        print()


def print_values(values: Mapping[str, str]) -> None:
    for label, text in values.items():
        print(f"{label:{max(map(len, values))}}  {text}")


def warn(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


@contextmanager
def progress(label: str) -> Iterator[Callable[[float], None]]:
    """Yield a function that takes the fraction done, and shows it on standard error."""
    if sys.stderr.isatty():
        from rich.console import Console
        from rich.markup import escape
        from rich.progress import Progress

        with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
            task = bar.add_task(escape(label), total=1.0)
            yield lambda done: bar.update(task, completed=done)
        return
    shown = 0

    def report(done: float) -> None:
        nonlocal shown
        if int(done * 10) > shown:
            shown = int(done * 10)
            warn(f"{label}: {shown * 10} %")

    yield report
