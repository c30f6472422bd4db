"""Markers, trigger codes and digital lines as events."""

import re
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from stimrig.exchange.readers.stored import Integers
from stimrig.exchange.recording import Values, printable

_HOUSEKEEPING = re.compile(
    r"(recording|acquisition) (start|end|stop|pause|resume)(s|d|ed|ped)?$|(start|end|stop)( of)? recording$"
    r"|.*impedance|new segment|boundary$|bad_acq_skip|edge boundary|bad boundary|acticap |controlbox "
    r"|software time|start time for|processor: ",
    re.IGNORECASE,
)
#: A level that is held for this share of the time is the resting one.
_RESTING = 0.75


def by_text(markers: Iterable[tuple[str, float]]) -> dict[str, Values]:
    """The times of each kind of marker, without those that a recorder writes about itself."""
    kinds: dict[str, list[float]] = {}
    for text, time in markers:
        kinds.setdefault(printable(text), []).append(time)
    return {text: np.sort(times) for text, times in kinds.items() if text and not _HOUSEKEEPING.match(text)}


def pulse_onsets(times: Values, high: NDArray[np.bool_], end: float) -> Values:
    """When a line leaves its resting level. It is `high` or low from each of `times`, the first its start."""
    time_high = np.diff(times, append=end)[high].sum()
    rests_high = high[0] and time_high > _RESTING * (end - times[0])
    active = ~high if rests_high else high
    return times[1:][active[1:] & ~active[:-1]]


def code_onsets(indices: Integers, codes: Integers, count: int) -> dict[int, Integers]:
    """Where each code of a trigger port begins, from the port's `changes`.

    The port rests at zero, or at a code that it mostly holds and returns to, as when unused lines stay high.
    """
    if not len(codes):
        return {}
    kinds, which = np.unique(codes, return_inverse=True)
    held = np.bincount(which, np.diff(indices, append=count))
    usual = kinds[held.argmax()]
    returns = ((codes[1:] == usual) | (codes[:-1] == usual)).mean() > 0.5 if len(codes) > 2 else False
    rest = usual if returns and held.max() > _RESTING * count else 0
    order = np.argsort(which[1:], kind="stable")
    groups = np.split(indices[1:][order], np.searchsorted(which[1:][order], np.arange(1, len(kinds))))
    return {
        int(code): at for code, at in zip(kinds, groups, strict=True) if code not in (rest, 0) and len(at)
    }


def line_onsets(
    times: Values, lines: Integers, high: NDArray[np.bool_], start: float, end: float
) -> dict[str, Values]:
    """The pulses of each numbered line, from a list of all their edges between `start` and `end`."""
    onsets = {}
    for line in np.unique(lines).tolist():
        own, levels = times[lines == line], high[lines == line]
        if levels.all():  # only rising edges were kept
            onsets[f"TTL {line}"] = own
        else:
            onsets[f"TTL {line}"] = pulse_onsets(np.append(start, own), np.append(~levels[0], levels), end)
    return onsets
