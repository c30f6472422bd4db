"""The one stream of events that feeds the file, the screen and replay. Times are seconds into the session."""

import platform
from dataclasses import dataclass, field
from datetime import datetime
from importlib import metadata
from typing import Any

from stimrig import __version__
from stimrig.trace import Floats
from stimrig.trial import Conditions, Trial


def _now() -> str:
    return datetime.now().astimezone().isoformat(timespec="milliseconds")


def _versions() -> dict[str, str]:
    found = {"stimrig": __version__, "python": platform.python_version(), "system": platform.platform()}
    for package in ("numpy", "scipy", "numba", "h5py", "nidaqmx", "pyvisa", "pyserial"):
        found[package] = metadata.version(package)
    return found


@dataclass(frozen=True)
class Started:
    """A session's header, and its first event. An imported session has no rig or protocol."""

    name: str
    channels: tuple[str, ...]
    #: The default analysis: the amplitude window's start and end, and the end of the artefact.
    window: tuple[float, float, float] = (2e-3, 16e-3, 1.4e-3)
    #: The rig and protocol as their files hold them, with every default filled in.
    rig: dict[str, Any] = field(default_factory=dict)
    protocol: dict[str, Any] = field(default_factory=dict)
    instruments: dict[str, Any] = field(default_factory=dict)
    simulated: bool = False
    seed: int | None = None
    #: What `Trial.intensity` is.
    intensity_name: str = ""
    intensity_unit: str = ""
    #: For an import: the file, the options used, and what was noticed.
    source: dict[str, Any] = field(default_factory=dict)
    created: str = field(default_factory=_now)
    versions: dict[str, str] = field(default_factory=_versions)
    time: float = 0.0
    #: Named windows, and those of single channels, each with `name`, `channel`, `start` and `end`.
    windows: list[dict[str, Any]] = field(default_factory=list)


@dataclass(frozen=True)
class Resumed:
    time: float
    instruments: dict[str, Any] = field(default_factory=dict)
    created: str = field(default_factory=_now)
    versions: dict[str, str] = field(default_factory=_versions)


@dataclass(frozen=True)
class Queued:
    """The blocks still to run, as tables, after the operator changed them."""

    time: float
    blocks: list[dict[str, Any]]


@dataclass(frozen=True)
class BlockStarted:
    """`name` is unique in the session. The block leaves the head of the queue."""

    time: float
    run: int
    name: str
    table: dict[str, Any]


@dataclass(frozen=True)
class BlockEnded:
    time: float
    run: int
    skipped: bool = False


@dataclass(frozen=True)
class Intent:
    """On disk before a pulse fires. If no trial of this number follows, this one stands, as `unknown`."""

    time: float
    trial: Trial


@dataclass(frozen=True)
class Answer:
    """What the operator was asked and said. `conditions` hold from now on; `run` is 0 outside a protocol."""

    time: float
    topic: str
    question: str
    choice: str
    values: dict[str, str] = field(default_factory=dict)
    conditions: Conditions | None = None
    run: int = 0
    step: int = 0


@dataclass(frozen=True)
class Note:
    """`author` is `operator`, or `stimrig` for a warning of the program's own."""

    time: float
    text: str
    author: str = "operator"


@dataclass(frozen=True)
class Exclusion:
    """Takes a trial out of the analysis, or with `excluded=False` puts it back."""

    time: float
    trial: int
    reason: str = ""
    excluded: bool = True


@dataclass(frozen=True)
class Faulted:
    time: float
    name: str
    message: str
    advice: str = ""


@dataclass(frozen=True)
class Result:
    """A block's or an analysis's conclusion. `ok` is its verdict, if it has one; `data` holds JSON values."""

    time: float
    kind: str
    summary: str
    ok: bool | None = None
    data: dict[str, Any] = field(default_factory=dict)
    run: int = 0
    step: int = 0


@dataclass(frozen=True, eq=False)
class Samples:
    """A piece of the continuous recording, (signals, samples) in volts, after `lost` missing samples."""

    time: float
    signals: tuple[str, ...]
    rate: float
    samples: Floats
    lost: int = 0


@dataclass(frozen=True)
class Ended:
    """`outcome` is `finished`, `stopped`, `fault` or `interrupted` (recovered after a crash)."""

    time: float
    outcome: str
    message: str = ""


Event = (
    Started
    | Resumed
    | Queued
    | BlockStarted
    | BlockEnded
    | Intent
    | Trial
    | Answer
    | Note
    | Exclusion
    | Faulted
    | Result
    | Samples
    | Ended
)
