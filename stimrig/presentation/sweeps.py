"""The words of the sweep workbench: stimuli, cursors' readings, and scales as they are typed."""

import math
import re
from collections.abc import Sequence

from stimrig import units
from stimrig.errors import InputError
from stimrig.presentation.formats import FINE, cell
from stimrig.results.sweep_sets import Stimulus

#: The units in which plots are drawn, each with its SI unit.
_SI = {"ms": "s", "s": "s", "mV": "V"}
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,3})?")
#: The most decimals that a cursor reads in these units.
_DECIMALS = {"ms": 3, "mV": 3, "µV": 1}
#: In a plot's unit, the narrowest scale and its farthest end.
NARROWEST, FARTHEST = 1e-6, 1e9


def stimulus_labels(stimuli: Sequence[Stimulus], intensity_unit: str = "") -> list[str]:
    """Each one's strength, and its duration or frequency where those differ."""
    durations, frequencies = {each.duration for each in stimuli}, {each.frequency for each in stimuli}
    labels = []
    for duration, frequency, voltage, intensity in stimuli:
        parts = [] if voltage is None else [f"{cell(voltage, FINE)} V"]
        if intensity is not None:
            parts.append(f"{cell(intensity, FINE)} {intensity_unit}".strip())
        if duration is not None and len(durations) > 1:
            parts.append(units.show(duration, "s"))
        if frequency is not None and len(frequencies) > 1:
            parts.append(units.show(frequency, "Hz"))
        labels.append(", ".join(parts) or "no intensity")
    return labels


def readings(first: float, second: float, unit: str, digits: int = FINE) -> str:
    """What cursors A and B read, and B less A, with the same decimals. A dash stands for no value."""
    if unit == "mV" and 0 < max(abs(first), abs(second)) < 0.1:
        return readings(first * 1e3, second * 1e3, "µV", digits - 1)
    values = first, second, second - first
    largest = max((abs(value) for value in values if math.isfinite(value)), default=0.0)
    places = min(max(digits - 1 - math.floor(math.log10(largest or 1.0)), 0), _DECIMALS.get(unit, 12))
    a, b, difference = (f"{value:z.{places}f}" if math.isfinite(value) else "–" for value in values)
    return f"A {a}  B {b}  Δ {difference} {unit}".strip()


def scale_text(ends: Sequence[float], unit: str) -> str:
    """In a form that `read_scale` reads back."""
    places = max(3 - math.floor(math.log10(ends[1] - ends[0])), 0)
    return " to ".join(f"{round(end, places):z.12g} {unit}".strip() for end in ends)


def _value(text: str, unit: str) -> float:
    if unit and _NUMBER.fullmatch(text):
        raise InputError(f'{text[:60]} has no unit; write it like "{text[:60]} {unit}"')
    if unit in _SI:
        return units.parse(text, _SI[unit]) / (units.scale(unit, _SI[unit]) or 1.0)
    number = text.removesuffix(unit).strip()
    if not (text.endswith(unit) and _NUMBER.fullmatch(number)):
        raise InputError(
            f'"{text[:60]}" is not in this channel\'s unit; write it like "{f"5 {unit}".strip()}"'
        )
    return float(number)


def read_scale(text: str, unit: str) -> tuple[float, float]:
    """The ends, in `unit`, of `-2 ms to 20 ms`, `-2 to 20 ms`, `-2ms:20ms`, or `± 5 mV` (or just `5 mV`)."""
    parts = [part.strip() for part in re.split(r"\bto\b|:", text.replace("−", "-"))]
    if len(parts) == 1:
        high = _value(parts[0].removeprefix("±").removeprefix("+/-").removeprefix("+-").strip(), unit)
        low = -high
    elif len(parts) == 2:
        high = _value(parts[1], unit)
        shared = _NUMBER.sub("", parts[1], count=1) if _NUMBER.fullmatch(parts[0]) else ""
        low = _value(parts[0] + shared, unit)
    else:
        raise InputError(f'"{text[:60]}" is no scale; write it like "{scale_text((-2, 20), unit)}"')
    if not low < high:
        raise InputError(f'the scale "{text[:60]}" must end above its start')
    if high - low < NARROWEST or max(-low, high) > FARTHEST:
        raise InputError(f'the scale "{text[:60]}" is too {"narrow" if high - low < NARROWEST else "large"}')
    return low, high
