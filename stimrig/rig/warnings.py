"""What a person should know of a rig file before relying on it. None of it stops a run."""

from collections.abc import Callable, Iterable

from stimrig.rig.commissioning import unverified
from stimrig.rig.divider import divider_warnings
from stimrig.rig.heat_warning import heat_warnings
from stimrig.rig.rig_file import RigFile
from stimrig.rig.wiring import instrument_warnings

#: Each gives whole sentences. A report passes the rig of a stored session, whose drivers may be absent.
_SOURCES: list[Callable[[RigFile], Iterable[str]]] = [
    heat_warnings,
    unverified,
    divider_warnings,
    instrument_warnings,
]


def warnings_of(rig: RigFile) -> list[str]:
    return [warning for source in _SOURCES for warning in source(rig)]


def warning_lines(rig: RigFile) -> list[str]:
    """Each marked as a warning, to stand among other text."""
    return [f"Warning: {warning}" for warning in warnings_of(rig)]
