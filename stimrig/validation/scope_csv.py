"""Where the samples lie in Rigol's, Siglent's, Keysight's and PicoScope's CSV files, and what times them."""

import re
from collections.abc import Callable
from dataclasses import dataclass

from stimrig import units
from stimrig.errors import InputError
from stimrig.files.grid import Grid
from stimrig.files.header import split_unit
from stimrig.files.numbers import is_number
from stimrig.files.tables import name_key

_TOP_ROWS = 60
_RIGOL_CHANNEL = re.compile(r"(CH ?\d|MATH\d?|REF\d+)[ _]?([mk]?[VAW])", re.IGNORECASE)
_ASSIGNED = re.compile(r"(t0|tinc)\s*=\s*(.*?)\s*([munµ]?s)?", re.IGNORECASE)
_PER_CHANNEL = re.compile(r"(\w{1,12}):\s*([^\s:,;]+)")
_SECONDS = ("second", "seconds")

Rows = list[list[str]]


@dataclass(frozen=True)
class ScopeColumn:
    index: int
    name: str
    unit: str


@dataclass(frozen=True)
class ScopeLayout:
    """The samples begin in the grid's row `body`.

    `clock` is the column of times, in units of `step` seconds from `start`. It may be one that counts
    the samples; if it is None, the rows do. `interval` and `length` are as the header states them.
    """

    body: int
    channels: list[ScopeColumn]
    clock: int | None
    step: float = 1.0
    start: float = 0.0
    interval: float | None = None
    length: float | None = None


def _number(text: str) -> float | None:
    text = text.replace(",", ".").replace("−", "-")
    return float(text) if text.isascii() and is_number(text) and "'" not in text else None


def _timing(start: str, increment: str) -> tuple[float, float]:
    first, step = _number(start), _number(increment)
    if first is None or step is None or not (abs(first) < 1e12 and 0 < step < 1e12):
        raise ValueError(f'its header gives a start of "{start[:40]}" and an increment of "{increment[:40]}"')
    return first, step


def _channel(index: int, name: str, unit: str = "") -> ScopeColumn:
    """The unit may be in the name, as in `CH1(V)` and `CH1V`."""
    name = re.sub(r"^X\((CH\d)\)$", r"\1", name)  # as a DS1102E names it
    match = _RIGOL_CHANNEL.fullmatch(name)
    stem, own = match.groups() if match else split_unit(name)
    if unit and name.endswith(" A"):  # the first of PicoScope's lettered channels
        stem = name
    unit = unit.strip("()[] ")
    unit = {"voltage": "V", "current": "A", "value": ""}.get(unit.lower(), unit)
    return ScopeColumn(index, stem or f"column {index + 1}", unit or own)


def _beside(clock: int, names: list[str], stated: list[str]) -> list[ScopeColumn]:
    columns = range(clock + 1, len(names))
    return [_channel(at, names[at], stated[at]) for at in columns if names[at] or stated[at]]


def _rigol_increment(rows: Rows, row: int) -> ScopeLayout | None:
    """`X,CH1,Start,Increment` above `Sequence,Volt,-4e-05,2e-07`. Deep records may lack the first column."""
    names, below = rows[row], rows[row + 1]
    keys = [name.casefold() for name in names]
    if "start" not in keys or keys[keys.index("start") + 1 :][:1] != ["increment"]:
        return None
    end = keys.index("start")
    start, step = _timing(below[end], below[end + 1])
    clock = next((at for at in range(end) if keys[at] == "x" or below[at].casefold() == "sequence"), None)
    channels = _beside(-1 if clock is None else clock, names[:end], below)
    if clock is not None and below[clock].casefold() in _SECONDS:
        return ScopeLayout(row + 2, channels, clock)
    return ScopeLayout(row + 2, channels, clock, step, start, step)


def _rigol_assigned(rows: Rows, row: int) -> ScopeLayout | None:
    """`CH1V,t0 =-4e-05, tInc = 2e-07`, and then values alone."""
    matches = {at: match for at, cell in enumerate(rows[row]) if (match := _ASSIGNED.fullmatch(cell[:80]))}
    given = {match[1].lower(): match for match in matches.values()}
    if len(given) < 2:
        return None
    start, step = _timing(given["t0"][2], given["tinc"][2])
    start, step = (
        value * (units.scale(given[key][3] or "s", "s") or 1.0)
        for key, value in (("t0", start), ("tinc", step))
    )
    channels = [_channel(at, name) for at, name in enumerate(rows[row][: min(matches)]) if name]
    return ScopeLayout(row + 1, channels, None, step, start, step)


def _rigol_named(rows: Rows, row: int) -> ScopeLayout | None:
    """`Time(s),CH1V,CH2A`."""
    time, *names = [name for name in rows[row] if name] or [""]
    step = units.scale(split_unit(time)[1], "s")
    if not (step and names and all(map(_RIGOL_CHANNEL.fullmatch, names))) or any(
        "_" in name for name in names
    ):
        return None
    clock = rows[row].index(time)
    return ScopeLayout(row + 1, _beside(clock, rows[row], [""] * len(rows[row])), clock, step)


def _rigol_converted(rows: Rows, row: int) -> ScopeLayout | None:
    """`Channel Data,CH 1,CH 2`, more settings, and then `Time (s),Voltage (V),Voltage (V)`."""
    if rows[row][0] != "Time (s)":
        return None
    names = next((above for above in rows[:row] if above[0] == "Channel Data"), None)
    stated = [split_unit(name)[1] for name in rows[row]]
    return ScopeLayout(row + 1, _beside(0, names, stated), 0) if names else None


def _settings(rows: Rows) -> dict[str, list[str]]:
    """The values beside each key of the first column. `Key:`, and `Key:value` in one cell, are read too."""
    settings = {}
    for first, *rest in rows:
        key, _, value = first.partition(":")
        settings[name_key(key)] = [value.strip(), *rest] if value.strip() else rest
    return settings


def _seconds_row(rows: Rows, row: int) -> ScopeLayout | None:
    """`Second,Volt`, under `x-axis,1`, `X,CH1`, `,CH1`, `Source,CH1` or no names at all.

    Siglent's settings lie above it, or in the CML's files to its left.
    """
    stated = rows[row]
    clock = next((at for at, cell in enumerate(stated) if cell.casefold() in _SECONDS), None)
    if clock is None or clock + 1 == len(stated) or not stated[clock + 1] or is_number(stated[clock + 1]):
        return None
    settings = _settings(rows[: _TOP_ROWS if clock else row])
    named = row > 0 and name_key(rows[row - 1][clock]) in ("", "x", "xaxis", "source")
    named = named or (row > 0 and rows[row - 1][clock + 1].startswith("X(CH"))
    if not (named or "recordlength" in settings):
        return None
    scaled = [name for name, _ in _PER_CHANNEL.findall(" ".join(settings.get("verticalscale", [])))]
    names = rows[row - 1] if named else [*[""] * (clock + 1), *scaled, *[""] * len(stated)][: len(stated)]
    vertical = settings.get("verticalunits") or settings.get("verticalunit") or [""]
    own = dict(_PER_CHANNEL.findall(" ".join(vertical)))
    # The row says Volt, or Value, whatever the probe measures.
    if not own and not clock:
        own = dict(zip(names[1:], vertical, strict=False))
    stated = [own.get(name) or unit for name, unit in zip(names, stated, strict=True)]
    length = re.match(r"(?:Analog:)?\s*(\d{1,12})\b", "".join(settings.get("recordlength", [])[:1]))
    return ScopeLayout(
        row + 1, _beside(clock, names, stated), clock, length=float(length[1]) if length else None
    )


def _infiniium(rows: Rows, row: int) -> ScopeLayout | None:
    """Keys such as `XInc:` and `YUnits:`, and then values, with or without a column of times."""
    if not name_key(rows[row][0]).startswith("xinc"):
        return None
    body = next((at for at in range(row, len(rows)) if is_number(rows[at][0])), len(rows))
    settings = {key: list(filter(None, values)) or [""] for key, values in _settings(rows[:body]).items()}
    if body == len(rows) or not {"xinc", "xorg"} <= settings.keys():
        return None
    if not units.scale(settings.get("xunits", ["s"])[0], "s"):
        raise ValueError("it is not a record against time")
    filled = [at for at, cell in enumerate(rows[body]) if cell]
    timed = len(filled) > len(settings["xinc"])
    columns = filled[1:] if timed else filled
    if not timed and (len(set(settings["xinc"])) > 1 or len(set(settings["xorg"])) > 1):
        raise ValueError("its channels have different clocks, and no column of times")
    titles = [[cell for cell in each if re.fullmatch(r"[A-Za-z]{4,9} ?\d", cell)] for each in rows[:body]]
    names = next((each for each in titles if len(each) == len(columns)), [""] * len(columns))
    stated = (settings.get("yunits", [""]) * len(columns))[: len(columns)]
    channels = [_channel(*each) for each in zip(columns, names, stated, strict=True)]
    start, step = _timing(settings["xorg"][0], settings["xinc"][0])
    length = _number(settings.get("points", [""])[0])
    if timed:
        return ScopeLayout(body, channels, 0, length=length)
    return ScopeLayout(body, channels, None, step, start, step, length)


def _picoscope(rows: Rows, row: int) -> ScopeLayout | None:
    """`Time,Channel A` above `(us),(V)`, in the computer's language."""
    names, stated = rows[row], rows[row + 1]
    step = units.scale(stated[0].strip("()"), "s")
    bracketed = all(cell[0] + cell[-1] == "()" for cell in stated if cell)
    if not (step and bracketed and any(re.fullmatch(r"\w+ [A-H]", name) for name in names[1:])):
        return None
    return ScopeLayout(row + 2, _beside(0, names, stated), 0, step)


_LAYOUTS: tuple[Callable[[Rows, int], ScopeLayout | None], ...] = (
    _rigol_increment,
    _rigol_assigned,
    _rigol_named,
    _rigol_converted,
    _seconds_row,
    _infiniium,
    _picoscope,
)


def find_layout(grid: Grid) -> ScopeLayout | None:
    """None unless the grid begins as one of these makers' files do."""
    rows: Rows = grid.cells[:_TOP_ROWS, :256].tolist()
    if rows and len(rows[0]) == 1:  # where the samples are one column, nothing showed the separator
        rows = [[text] if is_number(text) else [cell.strip() for cell in text.split(",")] for (text,) in rows]
        rows = [(cells + [""] * 8)[:8] for cells in rows]
    for row in range(len(rows) - 1):
        try:
            for layout in _LAYOUTS:
                if found := layout(rows, row):
                    return found
        except ValueError as error:
            raise InputError(f"{grid.source} is not a usable capture: {error}; save it again") from None
    return None
