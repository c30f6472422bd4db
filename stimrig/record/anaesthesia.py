"""An entry of the anaesthesia log: its fields, their units, and the values that deserve a second look."""

import re
import unicodedata
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from stimrig import units
from stimrig.errors import InputError
from stimrig.record.subject import LONGEST, one_line

#: The topic of the `Answer` events that hold the entries.
TOPIC = "anaesthesia-log"
#: Seconds from one entry to the next, unless the operator has set another interval.
USUAL_INTERVAL = 900.0
#: What an entry may say. Beside these it may hold `interval`, the time within which the next is due.
OBSERVATIONS = ("agent", "dose", "temperature", "breathing", "reflex", "remark")

_QUANTITY = re.compile(r"([0-9]{1,9}(?:[.,][0-9]{1,9})?|[.,][0-9]{1,9}) ?([^0-9.,].*)?")
_AMOUNTS = {"g": "g", "mg": "mg", "ug": "µg", "μg": "µg", "mcg": "µg", "ml": "mL", "ul": "µL", "μl": "µL"}
_DOSE_UNITS = {"%": "%", "vol%": "%"} | {
    amount + weight + time: shown + weight + time.replace("hr", "h")
    for amount, shown in _AMOUNTS.items()
    for weight in ("", "/kg")
    for time in ("", "/h", "/hr", "/min")
}
_TEMPERATURE_UNITS = {
    degree + scale: f"°{scale.upper()}" for degree in ("", "°", "o", "deg") for scale in "cf"
}
_BREATHING_UNITS = dict.fromkeys(("/min", "permin", "bpm", "breaths/min", "min-1"), "/min")
#: Field -> its units by spelling, and an example.
_QUANTITIES = {
    "dose": (_DOSE_UNITS, '"2 %", "80 mg/kg" or "0.2 mL"'),
    "temperature": (_TEMPERATURE_UNITS, '"37.2 °C"'),
    "breathing": (_BREATHING_UNITS, '"80 /min"'),
}
#: Wide enough for any small mammal under anaesthesia: they catch slips of the keyboard, and judge no animal.
_TEMPERATURES, _BREATHS = (30.0, 41.0), (10.0, 250.0)
_MOST_DOSE = {"%": 10.0, "g/kg": 3.0, "mg/kg": 3000.0, "mL/kg": 30.0}


def _quantity(key: str, text: str) -> tuple[float, str]:
    spellings, example = _QUANTITIES[key]
    match = _QUANTITY.fullmatch(unicodedata.normalize("NFKC", text).replace("−", "-"))
    if match is None:
        raise InputError(f'"{text}" is not a number with a unit; write it like {example}')
    number, spelling = match.groups()
    if not spelling:
        raise InputError(f"{text} has no unit; write it like {example}")
    if re.fullmatch(r"[1-9]\d{0,2},\d{3}", number):
        either = f"{number.replace(',', '')} or {number.replace(',', '.')}"
        raise InputError(f'the comma in "{text}" is ambiguous; write {either}')
    if (unit := spellings.get(spelling.lower().replace(" ", ""))) is None:
        raise InputError(f'"{spelling}" is no unit of {key}; write it like {example}')
    return float(number.replace(",", ".")), unit


def _checked(key: str, text: str) -> str:
    if len(text := one_line(text)) > LONGEST:
        raise InputError(f"it may have {LONGEST} characters at most")
    if text and key in _QUANTITIES:
        number, unit = _quantity(key, text)
        return f"{number:.9f}".rstrip("0").rstrip(".") + f" {unit}"
    if text and key == "interval" and units.parse(text, "s") <= 0:
        raise InputError("it must be above zero")
    return text


def problems(values: Mapping[str, str]) -> dict[str, str]:
    """What is wrong with each field."""
    found = {}
    for key, text in values.items():
        try:
            if key not in (*OBSERVATIONS, "interval"):
                raise InputError(f"an entry has no such field; it has {', '.join(OBSERVATIONS)}")
            _checked(key, text)
        except InputError as error:
            found[key] = str(error)
    return found


def checked(values: Mapping[str, str]) -> dict[str, str]:
    """The fields that are not blank, each unit in one spelling. Raises `InputError` for the first problem."""
    for key, problem in problems(values).items():
        raise InputError(f"{key}: {problem}")
    return {key: text for key in (*OBSERVATIONS, "interval") if (text := _checked(key, values.get(key, "")))}


@dataclass(frozen=True)
class AnaesthesiaEntry:
    """One version of entry `number`. It was observed at `time` and typed at `entered`, in session time."""

    number: int
    time: float
    entered: float
    #: As `checked` gives them.
    values: Mapping[str, str]
    #: The version that this one corrects.
    earlier: "AnaesthesiaEntry | None" = None
    #: It was typed once the session had ended, so `entered` is only that end.
    afterwards: bool = False

    @property
    def withdrawn(self) -> bool:
        return not any(key in self.values for key in OBSERVATIONS)

    @property
    def dose(self) -> tuple[float, str] | None:
        """The number and its unit."""
        return _quantity("dose", self.values["dose"]) if "dose" in self.values else None

    @property
    def temperature(self) -> float | None:
        """In degrees Celsius."""
        if "temperature" not in self.values:
            return None
        number, unit = _quantity("temperature", self.values["temperature"])
        return number if unit == "°C" else (number - 32) / 1.8

    @property
    def breathing(self) -> float | None:
        """Breaths a minute."""
        return _quantity("breathing", self.values["breathing"])[0] if "breathing" in self.values else None

    @property
    def interval(self) -> float:
        """Seconds within which the next entry was due."""
        return units.parse(self.values["interval"], "s") if "interval" in self.values else USUAL_INTERVAL

    def versions(self) -> list["AnaesthesiaEntry"]:
        """The first version first."""
        found = [self]
        while found[-1].earlier:
            found.append(found[-1].earlier)
        return found[::-1]

    def described(self, clock: Callable[[float], str] | None = None) -> str:
        """Its observations in one line; with a `clock`, its time too."""
        get = self.values.get
        parts = [" ".join(filter(None, (get("agent"), get("dose")))), get("temperature")]
        parts += [f"{key} {get(key)}" for key in ("breathing", "reflex") if get(key)]
        text = ", ".join(filter(None, [*parts, get("remark")])) or "withdrawn"
        return f"{text} (at {clock(self.time)})" if clock and not self.withdrawn else text


def doubts(values: Mapping[str, str]) -> list[str]:
    """A sentence for each value that is more likely a slip than true. The operator decides."""
    entry, found = AnaesthesiaEntry(0, 0.0, 0.0, checked(values)), []
    for key, value, (low, high), unit in (
        ("temperature", entry.temperature, _TEMPERATURES, "°C"),
        ("breathing", entry.breathing, _BREATHS, "/min"),
    ):
        if value is not None and not low <= value <= high:
            found.append(f"The {key}, {entry.values[key]}, is outside {low:g} to {high:g} {unit}.")
    if entry.dose and entry.dose[0] > (most := _MOST_DOSE.get(entry.dose[1], float("inf"))):
        found.append(f"The dose, {entry.values['dose']}, is above {most:g} {entry.dose[1]}.")
    return found
