"""The units of signals, however files spell them."""

import math
import re
import unicodedata

_PREFIXES = {"": 1.0, "k": 1e3, "kilo": 1e3, "m": 1e-3, "milli": 1e-3, "u": 1e-6, "micro": 1e-6}
_PREFIXES |= {"mikro": 1e-6, "mc": 1e-6, "n": 1e-9, "nano": 1e-9, "p": 1e-12, "pico": 1e-12}
#: The micro sign, and what it becomes in the wrong code page: UTF-8, Shift JIS and DOS as Latin-1.
_MICRO = re.compile("Âµ|Î¼|\x83Ê|ƒÊ|æ|\ufffd|µ|μ")
_NUMBER = r"10\^[+-]?\d{1,2}|(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d{1,2})?"
_VOLTS = re.compile(
    rf"(?:(?P<before>{_NUMBER})[*x×]?)?(?P<prefix>{'|'.join(_PREFIXES)})-?v(?:olts?)?\.?"
    rf"(?:[*x×](?P<after>{_NUMBER}))?"
)
_PLACEHOLDERS = ("", "?", "-", "n/a", "na", "none", "unknown", "unit", "units", "undefined", "dimensionless")


def _number(text: str | None) -> float:
    return float((text or "1").replace("10^", "1e"))


def volts_per(spelling: str) -> float | None:
    """How many volts one `spelling` is, such as `mVolts`, `microV` or `V*1e-6`; None if it is no voltage."""
    plain = unicodedata.normalize("NFKC", _MICRO.sub("u", spelling[:60])).lower().replace("−", "-")
    match = _VOLTS.fullmatch(re.sub(r"[\s\0()\[\]]", "", plain))
    if match is None:
        return None
    factor = _number(match["before"]) * _PREFIXES[match["prefix"]] * _number(match["after"])
    return factor if 0 < factor < math.inf else None


def voltage_in_name(name: str) -> str:
    """The unit that ends a name such as `TA (microV)`, if it is a voltage. Else empty."""
    match = re.search(r"[(\[]([^()\[\]]{1,20})[)\]]$", name)
    # In `sweep 1 (0.5 V)` it is the intensity's.
    return match[1] if match and match[1][0].isalpha() and volts_per(match[1]) else ""


def is_placeholder(spelling: str) -> bool:
    """Whether this is what a program writes where nobody gave it a unit."""
    return spelling.strip().lower() in _PLACEHOLDERS
