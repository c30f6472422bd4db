"""The columns of the tables that the window, the report and the terminal share."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, cast

from stimrig.presentation.formats import FINE, capitalised, cell, field_label, span, with_unit
from stimrig.presentation.terms import FIBRE_THRESHOLD, chronaxie, constant_kind, fit_status, term
from stimrig.results.series import Group, describe

if TYPE_CHECKING:
    from stimrig.results.hunts import HuntRecord
    from stimrig.results.records import FitRecord, StrengthDurationRecord

#: A table's cells by their headings.
Row = dict[str, object]

INTERVAL = "95 % interval"
#: The unit that ends a key, as it is written.
_UNITS = {"us": "µs", "uf": "µF", "mv": "mV", "v": "V", "j": "J", "a": "A", "hz": "Hz", "percent": "%"}
_UNITS |= {"mm": "mm", "m_s": "m/s", "ms": "ms", "s": "s", "uh": "µH", "mohm": "mΩ", "degc": "°C"}
#: The keys of what an oscilloscope's capture shows.
CAPTURE = (
    *("peak_current_a", "duration_us", "fall_time_us", "undershoot_a"),
    *("inductance_uh", "loop_resistance_mohm"),
)


def _named(key: str) -> tuple[str, str]:
    """A key's name for people, and its unit."""
    suffix = next((each for each in _UNITS if key.endswith(f"_{each}")), "")
    return field_label(term(key.removesuffix(f"_{suffix}"))), _UNITS.get(suffix, "")


def heading(key: str) -> str:
    """Of a column that shows one of stimrig's own keys: `duration_us` is `Duration (µs)`."""
    return key if key == "n" else with_unit(*_named(key))


def fine_values(values: Mapping[str, object], keys: Sequence[str]) -> dict[str, str]:
    """The model's or a capture's values by their names, each with its unit. An unknown one is left out."""
    known = [(*_named(key), values[key]) for key in keys if values.get(key) is not None]
    return {name: f"{cell(value, FINE)} {unit}" for name, unit, value in known}


def fibre_key(key: str) -> str:
    """The model's threshold is one fibre's, and for a micro-coil it is the K of the outside potential."""
    return {"threshold_v": f"{FIBRE_THRESHOLD}_v", "threshold_mv": f"{FIBRE_THRESHOLD} K_mv"}.get(key, key)


def group_cells(group: Group, of_session: bool) -> Row:
    """What tells a table's rows apart. A user's own columns keep their names, and every digit."""
    if not of_session:
        return {name: None if value is None else str(value) for name, value in group.items()}
    series = describe({key: value for key, value in group.items() if key != "channel"})
    return {"Channel": group["channel"], "Series": series}


def fit_rows(fits: Sequence["FitRecord"], of_session: bool = True) -> list[Row]:
    """Of recruitment curves."""
    x = " or ".join(dict.fromkeys(fit["x_unit"] for fit in fits if fit["x_unit"]))
    y = " or ".join(dict.fromkeys(fit["y_unit"] for fit in fits if fit["y_unit"]))
    units = {"A": y, "B": f"1/{x}" if x else "", "C": x, "criterion": x}
    if any(fit["peak"] is not None for fit in fits):
        units |= {"peak": y, "peak_at": x}
    if any(fit["hmax_mmax"] is not None for fit in fits):
        units["hmax_mmax"] = ""
    units["criterion"] = units.pop("criterion")
    named = any(fit["window"] not in (None, "main") for fit in fits)
    return [
        group_cells(fit["group"] | {"channel" if of_session else "Response": fit["y"]}, of_session)
        | ({"Window": fit["window"]} if named else {})
        | {
            "n": fit["n"],
            "Fit": fit_status(fit["status"], fit["criterion_method"] if fit["criterion"] else None),
        }
        | {capitalised(with_unit(term(key), unit)): fit.get(key) for key, unit in units.items()}
        | {"Interval": span(fit["criterion_ci"]), "RSS": fit["rss"]}
        for fit in fits
    ]


def threshold_rows(laws: Sequence["StrengthDurationRecord"]) -> list[Row]:
    """A session's thresholds at each duration, absolute and relative."""
    curves = {tuple(law["group"].items()): law["points"] for law in laws if "points" in law}
    durations = sorted({cast(float, point["duration_us"]) for points in curves.values() for point in points})
    rows = []
    for group, points in curves.items():
        keys = ["energy_j", "relative_energy", "voltage_v", "relative_voltage"]
        for key in keys if "energy_j" in points[0] else ["intensity", "relative_intensity"]:
            known = {point["duration_us"]: point[key] for point in points}
            cells = {f"{duration:g} µs": known.get(duration) for duration in durations}
            rows.append(group_cells(dict(group), of_session=True) | {"Threshold": heading(key), **cells})
    return rows


def law_rows(laws: Sequence["StrengthDurationRecord"], of_session: bool = True) -> list[Row]:
    """Of strength-duration fits."""
    return [
        group_cells(law["group"], of_session)
        | {"Method": law["method"], with_unit("Rheobase", law["rheobase_unit"]): law["rheobase"]}
        | {"Time constant (µs)": law["time_constant_us"], INTERVAL: span(law["time_constant_ci_us"])}
        | {"Chronaxie (µs)": chronaxie(law["method"], law["time_constant_us"])}
        | {"Constant": constant_kind(law["descriptive"]) if law["time_constant_us"] else ""}
        for law in laws
    ]


def add_notes(
    rows: Sequence[Row], fits: Sequence["FitRecord | StrengthDurationRecord | HuntRecord"]
) -> list[str]:
    """Give each row the numbers of its fit's notes, and return the notes to go under the table."""
    notes = list(dict.fromkeys(note for fit in fits for note in fit["notes"]))
    for row, fit in zip(rows, fits, strict=True):
        row["Notes"] = ", ".join(f"({notes.index(note) + 1})" for note in fit["notes"])
    return [f"({number}) {capitalised(note)}." for number, note in enumerate(notes, 1)]


def tabled(rows: Sequence[Row]) -> tuple[list[str], list[list[object]]]:
    """The header and the cells, without the columns that are blank throughout."""
    names = dict.fromkeys(name for row in rows for name in row)
    header = [name for name in names if any(row.get(name) != "" for row in rows)]
    return header, [[row.get(name) for name in header] for row in rows]
