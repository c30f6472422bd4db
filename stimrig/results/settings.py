"""The choices that an analysis makes. They travel with its results, and never touch the raw data."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal

from stimrig.analysis.criterion import FRACTION, Method
from stimrig.analysis.measures import MAIN_WINDOW, SIZES, Measure, Window
from stimrig.analysis.windows import WindowSet, in_ms
from stimrig.errors import InputError
from stimrig.record.events import Result
from stimrig.record.session import Session
from stimrig.trial import Trial

#: The kind of the `Result` in which an analysis is saved.
SAVED = "analysis"


@dataclass(frozen=True)
class Settings:
    """SI values. `exclude` and `include` are trial numbers, laid over the session's own exclusions."""

    #: For a channel to which none of `windows` applies.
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
    #: Named windows, and those of single channels.
    windows: tuple[Window, ...] = ()
    #: The name of the window whose results an analysis gives; empty for each channel's first.
    shown: str = ""
    #: What curves are fitted to: `amplitude`, `area` or `rms`.
    measure: str = "amplitude"
    percent_mmax: bool = False
    #: Set by `for_channel`: the channel's other windows, whose waves are not missed by this one.
    beside: tuple[Window, ...] = ()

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
        if self.measure not in SIZES:
            raise InputError(f'the measure is one of {", ".join(SIZES)}, not "{self.measure}"')
        if self.shown and all(window.name != self.shown for window in self.window_set.every):
            raise InputError(f'there is no window named "{self.shown}"')
        if both := set(self.exclude) & set(self.include):
            raise InputError(f"trial {min(both)} is both excluded and included")

    @property
    def filtering(self) -> tuple[object, ...]:
        """Every setting that changes the samples which are measured."""
        return self.high_pass, self.low_pass, self.notch, self.remove_tail

    @property
    def measuring(self) -> tuple[object, ...]:
        """Every setting that changes a sweep's measures."""
        return self.window, self.windows, self.shown, self.measure, self.filtering

    @property
    def size(self) -> Measure:
        return SIZES[self.measure]

    @cached_property
    def window_set(self) -> WindowSet:
        return WindowSet(self.window, self.windows)

    @property
    def named(self) -> bool:
        """Whether results need their window's name to be told apart."""
        return any(window.name != MAIN_WINDOW for window in self.window_set.every)

    @property
    def predictable(self) -> bool:
        """Whether the results are of what the model predicts: the amplitude in the first window."""
        return self.measure == "amplitude" and not self.shown

    def window_of(self, channel: str) -> Window | None:
        """The one that is shown; None if the channel has none of that name."""
        return self.window_set.of(channel).get(self.shown) if self.shown else self.window_set.first(channel)

    def for_channel(self, channel: str) -> "Settings":
        """With the channel's window as the only one."""
        if not self.windows:
            return self
        window = self.window_of(channel) or self.window_set.first(channel)
        beside = tuple(other for other in self.window_set.of(channel).values() if other != window)
        return replace(self, window=replace(window, channel=""), windows=(), shown="", beside=beside)

    def status(self, trial: Trial, session: Session) -> str:
        """Of a trial as it was recorded, once these exclusions and the session's are applied."""
        if trial.number in self.include:
            return "ok" if trial.status == "excluded" else trial.status
        excluded = trial.number in self.exclude or trial.number in session.exclusions
        return "excluded" if excluded else trial.status

    def in_windows(self, chosen: WindowSet) -> "Settings":
        shown = self.shown if any(window.name == self.shown for window in chosen.named) else ""
        return replace(self, window=chosen.usual, windows=chosen.named, shown=shown)

    @classmethod
    def of(cls, session: Session, **changes: Any) -> "Settings":
        """The settings with which the session was recorded, with any changes."""
        own = WindowSet.from_stored(session.header.window, session.header.windows)
        return replace(cls(own.usual, windows=() if "window" in changes else own.named), **changes)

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
            "window_ms": in_ms(self.window),
            "artefact_end_ms": round(self.window.artefact_end * 1e3, 9),
            "high_pass_hz": self.high_pass,
            "low_pass_hz": self.low_pass,
            "criterion_percent": round(self.fraction * 100, 9),
            "criterion_method": self.method,
            "x": self.x,
            "exclude": sorted(self.exclude),
            "include": sorted(self.include),
            **({"spike_threshold_v": self.spike_threshold} if self.spike_threshold else {}),
            **({"windows": [_window_json(window) for window in self.windows]} if self.windows else {}),
            **({"measure": self.measure} if self.measure != "amplitude" else {}),
            **({"percent_mmax": True} if self.percent_mmax else {}),
            **({"notch_hz": self.notch} if self.notch else {}),
            **({"remove_tail": True} if self.remove_tail else {}),
        }

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> "Settings":
        def window(entry: Mapping[str, Any]) -> Window:
            times = (round(time / 1e3, 12) for time in (*entry["window_ms"], data["artefact_end_ms"]))
            return Window(*times, name=entry.get("name", MAIN_WINDOW), channel=entry.get("channel") or "")

        return cls(
            window(data),
            data["high_pass_hz"],
            data["low_pass_hz"],
            data["criterion_percent"] / 100,
            data["criterion_method"],
            data["x"],
            frozenset(data["exclude"]),
            frozenset(data["include"]),
            data.get("spike_threshold_v"),
            windows=tuple(map(window, data.get("windows", ()))),
            measure=data.get("measure", "amplitude"),
            percent_mmax=bool(data.get("percent_mmax")),
            notch=data.get("notch_hz"),
            remove_tail=bool(data.get("remove_tail")),
        )


def _window_json(window: Window) -> dict[str, Any]:
    return {"name": window.name, "channel": window.channel or None, "window_ms": in_ms(window)}
