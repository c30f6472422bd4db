"""The choices that an analysis makes. They travel with its results, and never touch the raw data."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal

from stimrig.analysis.criterion import FRACTION, Method
from stimrig.analysis.measures import Window
from stimrig.errors import InputError
from stimrig.record.events import Result
from stimrig.record.session import Session

#: The kind of the `Result` in which an analysis is saved.
SAVED = "analysis"
#: The name of the window with which a session was recorded or imported.
MAIN_WINDOW = "main"


@dataclass(frozen=True)
class Settings:
    """SI values. `exclude` and `include` are trial numbers, laid over the session's own exclusions."""

    window: Window = field(default_factory=Window)
    high_pass: float | None = None
    low_pass: float | None = None
    fraction: float = FRACTION
    method: Method = "fit"
    #: What curves are fitted against. Trials that have neither use their intensity.
    x: Literal["energy", "voltage"] = "energy"
    exclude: frozenset[int] = frozenset()
    include: frozenset[int] = frozenset()
    #: For a micro-coil session: find the spikes again, this far from the baseline.
    spike_threshold: float | None = None
    #: The mains frequency whose hum, with its harmonics, is taken from the sweeps.
    notch: float | None = None
    #: Take the slow tail of the stimulus artefact from the sweeps.
    remove_tail: bool = False

    def __post_init__(self) -> None:
        if not 0 < self.fraction < 1:
            raise InputError(
                f"the threshold must lie between 0 % and 100 % of maximum, not at {self.fraction * 100:g} %"
            )
        if self.method not in ("fit", "interpolation") or self.x not in ("energy", "voltage"):
            raise InputError("the method must be fit or interpolation, and x must be energy or voltage")
        if any(corner is not None and corner <= 0 for corner in (self.high_pass, self.low_pass)):
            raise InputError("a filter's frequency must be more than zero")
        if self.high_pass and self.low_pass and self.high_pass >= self.low_pass:
            raise InputError("the high-pass frequency must be below the low-pass frequency")
        if self.notch is not None and not 45 <= self.notch <= 65:
            raise InputError(f"the notch lies at the mains frequency, 50 or 60 Hz, not at {self.notch:g} Hz")
        if both := set(self.exclude) & set(self.include):
            raise InputError(f"trial {min(both)} is both excluded and included")

    @property
    def filtering(self) -> tuple[object, ...]:
        """Every setting that changes the samples which are measured."""
        return self.high_pass, self.low_pass, self.notch, self.remove_tail

    @property
    def windows(self) -> dict[str, Window]:
        """Every window in which the sweeps are measured, by name. `window` comes first."""
        return {MAIN_WINDOW: self.window}

    @classmethod
    def of(cls, session: Session, **changes: Any) -> "Settings":
        """The settings with which the session was recorded, with any changes."""
        return replace(cls(Window(*session.header.window)), **changes)

    @classmethod
    def saved(cls, session: Session) -> "Settings | None":
        """The settings of the latest analysis that was saved in the session, if any was."""
        results = [result for result in session.of(Result) if result.kind == SAVED]
        if not results:
            return None
        try:
            return cls.from_json(results[-1].data["settings"])
        except (KeyError, TypeError) as error:
            raise InputError(f"{session.path}: the saved analysis has no readable settings") from error

    def to_json(self) -> dict[str, Any]:
        return {
            "window_ms": [round(self.window.start * 1e3, 9), round(self.window.end * 1e3, 9)],
            "artefact_end_ms": round(self.window.artefact_end * 1e3, 9),
            "high_pass_hz": self.high_pass,
            "low_pass_hz": self.low_pass,
            "criterion_percent": round(self.fraction * 100, 9),
            "criterion_method": self.method,
            "x": self.x,
            "exclude": sorted(self.exclude),
            "include": sorted(self.include),
            **({"spike_threshold_v": self.spike_threshold} if self.spike_threshold else {}),
            **({"notch_hz": self.notch} if self.notch else {}),
            **({"remove_tail": True} if self.remove_tail else {}),
        }

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> "Settings":
        return cls(
            Window(*(round(time / 1e3, 12) for time in (*data["window_ms"], data["artefact_end_ms"]))),
            data["high_pass_hz"],
            data["low_pass_hz"],
            data["criterion_percent"] / 100,
            data["criterion_method"],
            data["x"],
            frozenset(data["exclude"]),
            frozenset(data["include"]),
            data.get("spike_threshold_v"),
            notch=data.get("notch_hz"),
            remove_tail=bool(data.get("remove_tail")),
        )
