"""The values that a sweep gives to one key: `8um:16um:200`, `1um:1mm:4:log` or `C1,C2`."""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, get_args

import numpy as np

from stimrig import units
from stimrig.errors import InputError
from stimrig.files.schema import ConfigModel, Unit, fold
from stimrig.files.toml import parse_settings

MAX_POINTS = 200_000

Values = str | Sequence[Any]
_HELP = "write FROM:TO:COUNT, like 0mm:3mm:7, or a list, like C1,C2"


@dataclass(frozen=True)
class Axis:
    """`settings` are the values as a file has them, and `values` the same as numbers in `unit` or text."""

    key: str
    unit: str
    settings: tuple[Any, ...]
    values: tuple[Any, ...]
    logarithmic: bool = False

    @property
    def column(self) -> str:
        """The key with its unit, such as `gap_mm`."""
        unit = unicodedata.normalize("NFKC", self.unit).lower()
        for sign, word in (("μ", "u"), ("ω", "ohm"), ("°", "deg"), ("%", "percent"), ("/", "_")):
            unit = unit.replace(sign, word)
        return f"{self.key.replace('.', '_')}_{unit}".rstrip("_")

    @property
    def label(self) -> str:
        return f"{self.key} ({self.unit})" if self.unit else self.key


def _typed(text: str) -> Any:
    return parse_settings([f"value={text}"])["value"]


def _is_range(values: Values) -> bool:
    # A colon before a slash belongs to a Windows path.
    return isinstance(values, str) and re.search(r":(?![\\/])", values) is not None


def _listed(key: str, values: Values) -> list[Any]:
    if not isinstance(values, str):
        items = [item.item() if isinstance(item, np.generic) else item for item in values]
    else:
        parts = values.split(":")[:2] if _is_range(values) else values.split(";" if ";" in values else ",")
        items = [_typed(part) for part in parts[: MAX_POINTS + 1]]
    if not items or "" in items:
        raise InputError(f"{key}: a value is missing; {_HELP}")
    return items


def first_setting(key: str, values: Values) -> Any:
    """The first of the values, which needs no knowledge of the key's unit."""
    return _listed(key, values)[0]


def _within(annotation: Any) -> Iterator[Any]:
    yield annotation
    for argument in get_args(annotation):
        yield from _within(argument)


def _unit_of(table: type[ConfigModel], key: str) -> str | None:
    name, _, rest = key.partition(".")
    field = table.model_fields.get(name)
    for part in (*field.metadata, *_within(field.annotation)) if field else ():
        if rest and isinstance(part, type) and issubclass(part, ConfigModel):
            return _unit_of(part, rest)
        if not rest and isinstance(part, Unit):
            return part.unit
    return None


def _range(text: str, ends: list[Any]) -> tuple[list[Any], bool]:
    parts = [part.strip().lower() for part in text.split(":")]
    logarithmic = parts[3:] == ["log"]
    if len(parts) != (4 if logarithmic else 3) or not re.fullmatch(r"[0-9]+", parts[2]):
        raise InputError(f'"{text[:60]}" is no range; {_HELP}')
    if not all(type(end) in (int, float) and abs(end) < 1e100 for end in ends):
        raise InputError(f'the ends of "{text[:60]}" are not numbers; list its values, like C1,C2')
    count = int(parts[2][:20])
    fewest = 1 if ends[0] == ends[1] else 2
    if not fewest <= count <= MAX_POINTS:
        raise InputError(f"a range includes both ends, and has 2 to {MAX_POINTS:,} points; found {count}")
    if logarithmic and min(ends) <= 0:
        raise InputError("a logarithmic range must be above zero")
    spaced = (np.geomspace if logarithmic else np.linspace)(ends[0], ends[1], count)
    if not logarithmic:
        spaced[np.abs(spaced) < 1e-12 * np.abs(spaced).max()] = 0.0
    return spaced.tolist(), logarithmic


def read_axis(table: type[ConfigModel], key: str, values: Values) -> Axis:
    """The axis of `key` in a scenario of the type `table`. Its unit is that of its first value."""
    key = fold(key)
    items, unit = _listed(key, values), _unit_of(table, key)
    spelling, logarithmic = "", False
    try:
        if unit is not None:
            sizes = [units.parse(item, unit) for item in items]
            spelling = re.sub(r"^[-+−\d.,\s]+(?:[eE][-+]?\d+)?\s*", "", str(items[0])).strip()
            items = [size / (units.scale(spelling, unit) or 1.0) for size in sizes]
        if isinstance(values, str) and _is_range(values):
            items, logarithmic = _range(values, items)
    except InputError as error:
        raise InputError(f"{key}: {error}") from None
    items = [float(f"{item:.12g}") if isinstance(item, float) else item for item in items]
    settings = [f"{item!r} {spelling}" for item in items] if spelling else items
    shown = [item if isinstance(item, int | float | str) else str(item) for item in items]
    return Axis(key, spelling, tuple(settings), tuple(shown), logarithmic)
