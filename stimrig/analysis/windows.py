"""Several windows: named, and for one channel or for all."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from stimrig.analysis.measures import MAIN_WINDOW, Window
from stimrig.errors import InputError

AUTO = "auto"
#: Between windows that are written in one line.
SEPARATOR = ";"
MOST_NAMES, _LONGEST_NAME = 16, 40

#: What a user may give: `auto`, a window or its text, a list of these, or windows by their names.
GivenWindows = str | Window | Sequence[str | Window] | Mapping[str, str | Window]


def written(window: Window) -> str:
    """As it is typed: `2ms:16ms`, `H=28ms:55ms` or `SOL/H=28ms:55ms`."""
    if window.channel:
        return f"{window.channel}/{window.name}={window}"
    return str(window) if window.name == MAIN_WINDOW else f"{window.name}={window}"


def in_ms(window: Window) -> list[float]:
    """Its start and end, for JSON."""
    return [round(window.start * 1e3, 9), round(window.end * 1e3, 9)]


def one_line(given: GivenWindows) -> str:
    """The windows as one text."""
    if isinstance(given, Mapping):
        return f"{SEPARATOR} ".join(f"{name}={window}" for name, window in given.items())
    parts = given if isinstance(given, list | tuple) else [given]
    return f"{SEPARATOR} ".join(written(each) if isinstance(each, Window) else str(each) for each in parts)


def _parse(text: str, artefact_end: float) -> Window:
    label, equals, span = text.rpartition("=")
    channel, slash, name = (part.strip() for part in label.rpartition("/"))
    if equals and (not 0 < len(name) <= _LONGEST_NAME or (slash and not channel) or span.count(":") != 1):
        raise InputError(f'"{text[:60]}" is no window; write it like H=28ms:55ms or SOL/H=28ms:55ms')
    return replace(Window.parse(span, artefact_end), name=name or MAIN_WINDOW, channel=channel)


def read_windows(given: GivenWindows, artefact_end: float) -> tuple[bool, tuple[Window, ...]]:
    """Whether `auto` is among them, and the others. Several that have no name are named by their times."""
    parts = given if isinstance(given, list | tuple) else [given]
    auto, windows = False, []
    for part in parts:
        if isinstance(part, Window):
            windows.append(part)
            continue
        for text in filter(None, map(str.strip, one_line(part).split(SEPARATOR))):
            if text.lower() == AUTO:
                auto = True
            else:
                windows.append(_parse(text, artefact_end))
    if not (auto or windows):
        raise InputError("no window is given; write one like 2ms:16ms")
    nameless = [each for each in windows if (each.name, each.channel) == (MAIN_WINDOW, "")]
    if len(nameless) > (0 if auto else 1):
        windows = [replace(each, name=str(each)) if each in nameless else each for each in windows]
    return auto, tuple(windows)


@dataclass(frozen=True)
class WindowSet:
    """A channel is measured in each of `named` that applies to it, or in `usual` if none does."""

    usual: Window = field(default_factory=Window)
    named: tuple[Window, ...] = ()

    def __post_init__(self) -> None:
        for (channel, name), count in Counter((each.channel, each.name) for each in self.named).items():
            if count > 1:
                raise InputError(f'two windows are named "{channel}{"/" if channel else ""}{name}"')
        if len({each.name for each in self.named}) > MOST_NAMES:
            raise InputError(f"there may be at most {MOST_NAMES} names of windows")

    def __str__(self) -> str:
        return one_line(self.every)

    @property
    def every(self) -> tuple[Window, ...]:
        """Those that can apply to a channel."""
        return self.named if any(not each.channel for each in self.named) else (self.usual, *self.named)

    @property
    def start(self) -> float:
        return min(each.start for each in self.every)

    @property
    def end(self) -> float:
        return max(each.end for each in self.every)

    def of(self, channel: str) -> dict[str, Window]:
        """A channel's windows by name, in the order given. Its own replaces a general one of that name."""
        found: dict[str, Window] = {}
        for window in self.named:
            if window.channel == channel or (not window.channel and window.name not in found):
                found[window.name] = window
        return found or {MAIN_WINDOW: self.usual}

    def first(self, channel: str) -> Window:
        """The window that a run steers by, and that results without a name for it are from."""
        return next(iter(self.of(channel).values()))

    def changed(self, windows: Sequence[Window], channels: Sequence[str] | None = None) -> "WindowSet":
        """With these windows instead. A channel for which none is given keeps those that it has.

        Given `channels`, a window's channel must be among them, and may differ from it in case.
        """
        if channels is not None:
            windows = [replace(each, channel=channel_of(each, channels)) for each in windows]
        general, named = [each for each in windows if not each.channel], list(windows)
        if not general:
            for channel in channels or ():
                if all(each.channel != channel for each in windows):
                    kept = self.of(channel).values()
                    named += (replace(each, channel=channel) for each in kept if each != self.usual)
        first = general[0] if general else self.usual
        if not general and channels and all(any(w.channel == c for w in named) for c in channels):
            first = WindowSet(self.usual, tuple(named)).first(channels[0])
        usual = replace(first, name=MAIN_WINDOW, channel="")
        if all(each.name == MAIN_WINDOW for each in named):
            WindowSet(usual, tuple(named))  # Refuses one that is given twice.
            named = [each for each in named if replace(each, channel="") != usual]
        return WindowSet(usual, tuple(named))

    def with_artefact_end(self, time: float) -> "WindowSet":
        usual, *named = (replace(each, artefact_end=time) for each in (self.usual, *self.named))
        return WindowSet(usual, tuple(named))

    def stored(self) -> tuple[tuple[float, float, float], list[dict[str, Any]]]:
        """The `window` and `windows` of a session's header."""
        named = [{"name": w.name, "channel": w.channel, "start": w.start, "end": w.end} for w in self.named]
        return (self.usual.start, self.usual.end, self.usual.artefact_end), named

    @classmethod
    def from_stored(cls, window: Sequence[float], named: Iterable[Mapping[str, Any]]) -> "WindowSet":
        usual = Window(*window)
        return cls(usual, tuple(replace(usual, **each) for each in named))


def channel_of(window: Window, channels: Sequence[str]) -> str:
    """The window's channel as `channels` spell it."""
    if not window.channel or window.channel in channels:
        return window.channel
    alike = [name for name in channels if name.strip().casefold() == window.channel.casefold()]
    if len(alike) != 1:
        raise InputError(
            f'the window {written(window)} is for a channel "{window.channel}"; '
            f"the channels are {', '.join(channels) or 'none'}"
        )
    return alike[0]
