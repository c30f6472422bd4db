"""Quantities as people type them. Inside the code they are SI floats.

A closed list of spellings is used instead of a general unit library: it costs no start-up time,
evaluates no expressions, and cannot read a slip of the keyboard as some other valid unit.
"""

import math
import re
import unicodedata
from decimal import Decimal

from stimrig.errors import InputError

_PREFIXES = {"p": -12, "n": -9, "u": -6, "m": -3, "": 0, "k": 3}
# Unit -> (what it measures, an example, spellings that take a prefix).
_UNITS: dict[str, tuple[str, str, tuple[str, ...]]] = {
    "V": ("voltage", "250 V", ("v", "volt", "volts")),
    "A": ("current", "1600 A", ("a", "amp", "amps", "ampere", "amperes")),
    "s": ("time", "50 us", ("s", "sec", "second", "seconds")),
    "F": ("capacitance", "680 uF", ("f",)),
    "H": ("inductance", "5 uH", ("h",)),
    "Ohm": ("resistance", "5 mOhm", ("ohm", "ohms", "ω")),
    "m": ("length", "1.5 mm", ("m",)),
    "J": ("energy", "60 J", ("j",)),
    "W": ("power", "50 W", ("w",)),
    "Hz": ("frequency", "400 Hz", ("hz", "s/s")),
    "S/m": ("conductivity", "0.5 S/m", ("s/m",)),
    "V/A": ("sensitivity", "1 mV/A", ("v/a",)),
    "K": ("temperature rise", "2 degC", ()),
    "K/J": ("heating", "0.47 degC/J", ()),
    "rad": ("angle", "30 deg", ("rad",)),
    "%": ("fraction", "5 %", ()),
}
_SPECIAL = {
    "s": {"min": "60", "h": "3600"},
    "m": {"cm": "0.01"},
    "K": dict.fromkeys(("k", "degc", "°c"), "1"),
    "K/J": dict.fromkeys(("k/j", "degc/j", "°c/j"), "1"),
    "rad": dict.fromkeys(("deg", "°"), repr(math.pi / 180)),
    "%": {"%": "0.01"},
}
_QUANTITY = re.compile(r"([+-]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eE][+-]?\d{1,3})?)\s*([^\d.,].*)?", re.ASCII)
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")


def _plain(text: str) -> str:
    return unicodedata.normalize("NFKC", text).replace("μ", "u").replace("−", "-").strip()


def _factor(spelling: str, unit: str) -> Decimal | None:
    lower = spelling.lower().replace("μ", "u")
    if lower in _SPECIAL.get(unit, {}):
        return Decimal(_SPECIAL[unit][lower])
    for base in _UNITS[unit][2]:
        prefix = lower.removesuffix(base)
        if lower.endswith(base) and prefix in _PREFIXES:
            # Letter case is free, except where mega is as likely as milli.
            mega = prefix == "m" and spelling[0] == "M" and unit in ("Ohm", "Hz")
            return Decimal(10) ** (6 if mega else _PREFIXES[prefix])
    return None


def scale(spelling: str, unit: str) -> float | None:
    """How many `unit` one `spelling` is (`scale("mV", "V")` is 0.001); None if it is no such unit."""
    factor = _factor(_plain(spelling), unit)
    return None if factor is None else float(factor)


def parse(text: object, unit: str) -> float:
    """The SI value of a typed quantity such as `50 us`. A bare number is refused."""
    kind, example, _ = _UNITS[unit]
    shown = str(text)[:60]
    match = _QUANTITY.fullmatch(_plain(str(text))) if len(str(text)) <= 60 else None
    if match is None:
        raise InputError(f'"{shown}" is not a number with a unit; write the {kind} like "{example}"')
    number, spelling = match.groups()
    if not spelling:
        raise InputError(f'{shown} has no unit; write the {kind} like "{example}"')
    if _THOUSANDS.fullmatch(number):
        raise InputError(
            f'the comma in "{shown}" is ambiguous; '
            f"write {number.replace(',', '')} or {number.replace(',', '.')}"
        )
    factor = _factor(spelling, unit)
    if factor is None:
        raise InputError(f'"{spelling}" in "{shown}" is no unit of {kind}; write it like "{example}"')
    value = float(Decimal(number.replace(",", ".")) * factor)
    if not math.isfinite(value):
        raise InputError(f'"{shown}" is too large')
    return value


def clock(seconds: float) -> str:
    """A time in the session as h:mm:ss, with a minus before its start."""
    minutes, rest = divmod(int(abs(seconds)), 60)
    return f"{'-' if seconds <= -1 else ''}{minutes // 60}:{minutes % 60:02}:{rest:02}"


def counted(count: int, noun: str, plural: str = "") -> str:
    """`1 trial`, `2 trials`."""
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def show(value: float, unit: str, digits: int = 4) -> str:
    """A quantity for people to read, in a form that `parse` reads back. A dash stands for no value."""
    if not math.isfinite(value):
        return "–" if math.isnan(value) else f"{'-' if value < 0 else ''}∞ {show(1, unit).split()[1]}"
    fixed = {"%": (100, "%"), "K": (1, "°C"), "K/J": (1, "°C/J"), "rad": (180 / math.pi, "deg")}
    if unit in fixed:
        return f"{value * fixed[unit][0]:.{digits}g} {fixed[unit][1]}"
    prefixes = [(1e-9, "n"), (1e-6, "µ"), (1e-3, "m"), (1.0, "")]
    if unit in ("Ohm", "Hz"):
        prefixes.append((1e3, "k"))
    fitting = [entry for entry in prefixes if abs(value) >= entry[0] * (1 - 1e-12)]
    factor, prefix = fitting[-1] if fitting else (1.0, "")
    number = float(f"{value / factor:.{digits}g}")
    return f"{number:.15g} {prefix}{'Ω' if unit == 'Ohm' else unit}"
