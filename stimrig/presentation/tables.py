"""The columns of the tables that the window, the report and the terminal share."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from stimrig.presentation.formats import capitalised, field_label, span, with_unit
from stimrig.presentation.terms import chronaxie, fit_status, term

#: A fit, as its JSON has it.
Record = Mapping[str, Any]
#: A table's cells by their headings.
Row = dict[str, object]

#: The unit that ends a key, as it is written.
_UNITS = {"us": "µs", "uf": "µF", "mv": "mV", "v": "V", "j": "J", "a": "A", "hz": "Hz", "percent": "%"}
_UNITS |= {"mm": "mm", "s": "s", "uh": "µH", "mohm": "mΩ"}
#: The keys of what an oscilloscope's capture shows, and of the firing around a micro-coil's stimulus.
CAPTURE = (
    *("peak_current_a", "duration_us", "fall_time_us", "undershoot_a"),
    *("inductance_uh", "loop_resistance_mohm"),
)
FIRING = (
    "outcome",
    "before_hz",
    "during_hz",
    "after_hz",
    "block_percent",
    "recovery_percent",
    "next_spike_s",
)
SERIES = ("50 % block at", "Lowest that blocked")


def heading(key: str) -> str:
    """Of a column that shows one of stimrig's own keys: `duration_us` is `Duration (µs)`."""
    name, _, suffix = key.rpartition("_")
    if name and suffix in _UNITS:
        return with_unit(field_label(name), _UNITS[suffix])
    return key if key == "n" else field_label(key)


def fit_rows(fits: Sequence[Record]) -> list[Row]:
    """Of recruitment curves."""
    x, y = (" or ".join(dict.fromkeys(fit[key] for fit in fits if fit[key])) for key in ("x_unit", "y_unit"))
    units = {"A": y, "B": f"1/{x}" if x else "", "C": x, "criterion": x}
    return [
        {
            "n": fit["n"],
            "Fit": fit_status(fit["status"], fit["criterion_method"]),
            **{capitalised(with_unit(term(key), unit)): fit[key] for key, unit in units.items()},
            "Interval": span(fit["criterion_ci"]),
        }
        for fit in fits
    ]


def law_row(law: Record) -> Row:
    """Of a strength-duration fit."""
    return {
        "Method": law["method"],
        with_unit("Rheobase", law["rheobase_unit"]): law["rheobase"],
        "Time constant (µs)": law["time_constant_us"],
        "95 % interval": span(law["time_constant_ci_us"]),
        "Chronaxie (µs)": chronaxie(law["method"], law["time_constant_us"]),
    }


def tabled(rows: Sequence[Row]) -> tuple[list[str], list[list[object]]]:
    """The header and the cells."""
    header = list(dict.fromkeys(name for row in rows for name in row))
    return header, [[row.get(name) for name in header] for row in rows]


class Footnotes:
    """Notes under a table, numbered as they first appear."""

    def __init__(self) -> None:
        self._numbers: dict[str, int] = {}

    def marks(self, notes: Iterable[str]) -> str:
        return ", ".join(f"({self._numbers.setdefault(note, len(self._numbers) + 1)})" for note in notes)

    def lines(self) -> list[str]:
        return [f"({number}) {capitalised(note)}." for note, number in self._numbers.items()]
