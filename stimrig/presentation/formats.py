"""Numbers, times and lists as text."""

import math
from collections.abc import Iterable, Sequence
from datetime import datetime

from stimrig import units

#: Significant digits: of what is measured in an animal, and of the model, a capture or a setting.
DIGITS, FINE = 3, 4


def figure(value: float | None, factor: float = 1.0, digits: int = DIGITS) -> str:
    """A few significant digits, with no exponent for everyday sizes; empty for no value."""
    if value is None or not math.isfinite(value):
        return ""
    value *= factor
    if value == 0 or not 1e-4 <= abs(value) < 1e9:
        return f"{value:z.{digits}g}"
    return f"{value:.{max(digits - 1 - math.floor(math.log10(abs(value))), 0)}f}"


def cell(value: object, digits: int = DIGITS) -> str:
    """A value as every table shows it. One that is exact in fewer digits, like a setting, is not padded."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float) and math.isfinite(value):
        return min(f"{value:z.12g}", figure(value, digits=digits), key=len)
    return "–" if value is None or isinstance(value, float) else str(value)


def noise(rms: float, unit: str = "V") -> str:
    volts = units.scale(unit, "V") if unit else None
    if not math.isfinite(rms):
        return "noise unknown"
    return f"{figure(rms)} {unit} rms" if volts is None else f"{figure(rms, volts * 1e6)} µV rms"


def span(ends: Sequence[float | None]) -> str | None:
    """An interval in words."""
    known = [end for end in ends if end is not None and math.isfinite(end)]
    if len(known) < len(ends):
        return None
    size = max(map(abs, known))
    form = f".{max(0, 2 - math.floor(math.log10(size)))}f" if 1e-3 <= size < 1e7 else ".3g"
    return " to ".join(format(end, form) for end in known)


def length(seconds: float) -> str:
    minutes = round(seconds / 60)
    if seconds < 90:
        return f"{seconds:.0f} s"
    return f"{minutes} min" if minutes < 60 else f"{minutes // 60} h {minutes % 60:02} min"


def length_range(low: float, high: float) -> str:
    """Such as "5 to 12 min"."""
    first, last = length(low), length(high)
    if first == last:
        return last
    number, unit = first.split(" ", 1)
    return f"{number if last.split(' ', 1)[1] == unit and 'h' not in unit else first} to {last}"


def planned_length(seconds: float, low: float, high: float) -> str:
    """Such as "about 7 min (5 to 12 min)"."""
    spread = length_range(low, high)
    return f"about {length(seconds)}" + ("" if spread == length(seconds) else f" ({spread})")


def time_left(seconds: float, low: float, high: float) -> str:
    """The range, where one figure would mislead."""
    return length_range(low, high) if high - low > max(seconds / 3, 30) else length(seconds)


def date(stamp: str) -> str:
    try:
        return f"{datetime.fromisoformat(stamp):%Y-%m-%d %H:%M}"
    except ValueError:
        return stamp


def joined(words: Iterable[object], last: str = "and") -> str:
    """`a, b and c`, each once."""
    items = list(dict.fromkeys(str(word) for word in words if word))
    return f"{', '.join(items[:-1])} {last} {items[-1]}" if items[1:] else "".join(items)


def quantities(values: Iterable[float | None], unit: str, most: int = 8) -> str:
    """The distinct values, such as `50, 100 and 300 µs`, or their range if they are many."""
    known = sorted({value for value in values if value is not None})
    shown = list(dict.fromkeys(units.show(value, unit, 3) for value in known))
    many = len(shown) > most
    shown = [shown[0], shown[-1]] if many else shown
    if len({text.partition(" ")[2] for text in shown}) == 1:
        shown = [text.partition(" ")[0] for text in shown[:-1]] + shown[-1:]
    return joined(shown, "to" if many else "and")


def runs(numbers: Iterable[int]) -> str:
    """Trial numbers, like `3, 7, 20-25`."""
    spans: list[list[int]] = []
    for number in sorted(numbers):
        if spans and spans[-1][1] == number - 1:
            spans[-1][1] = number
        else:
            spans.append([number, number])
    return ", ".join(str(first) if first == last else f"{first}-{last}" for first, last in spans)


def with_unit(name: str, unit: str) -> str:
    """`energy (J)`, or `plateau (A, mV)` for a name that ends in a symbol."""
    if not unit or (name.endswith(f"({unit})") and unit != "A"):
        return name
    return f"{name[:-1]}, {unit})" if name.endswith(("(A)", "(B)", "(C)")) else f"{name} ({unit})"


def labelled(label: str, text: str) -> str:
    """`label: text`, or whichever of them there is."""
    return ": ".join(filter(None, [label, text]))


def capitalised(text: str) -> str:
    """Unlike `str.capitalize`, it leaves units and names as they are."""
    return text[:1].upper() + text[1:]


def field_label(key: str) -> str:
    return capitalised(key.replace("_", " "))


def printable(text: str, keep: str = "") -> str:
    """Without the control characters that upset a terminal, and that HTML and SVG cannot hold."""
    return "".join(each if each.isprintable() or each in keep else " " for each in text)
