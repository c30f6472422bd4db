"""A session's sweeps in each channel's own window, and the choice of those windows."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

from stimrig.analysis.auto_window import find_window, horizon_of
from stimrig.analysis.measures import AMPLITUDE, Measures, Window
from stimrig.analysis.windows import GivenWindows, one_line, read_windows, written
from stimrig.errors import InputError
from stimrig.record.session import Session
from stimrig.results.series import UNSTIMULATED
from stimrig.results.settings import Settings
from stimrig.results.sweeps import measure_trials
from stimrig.trace import Trace
from stimrig.trial import Trial


def sweeps_of(trials: Sequence[Trial], channel: str) -> list[Trace]:
    """Those that follow a stimulus."""
    stimuli = (trial for trial in trials if trial.kind not in UNSTIMULATED)
    return [trial.sweeps[channel] for trial in stimuli if channel in trial.sweeps]


def measure_windows(trials: Sequence[Trial], settings: Settings) -> dict[int, dict[str, Measures]]:
    """By trial number and channel. A channel that lacks the window which is shown has no measures."""
    if not settings.windows:
        found = measure_trials(trials, settings)
    else:
        alike: dict[Settings, list[str]] = defaultdict(list)
        for channel in dict.fromkeys(channel for trial in trials for channel in trial.sweeps):
            if settings.window_of(channel):
                alike[settings.for_channel(channel)].append(channel)
        found = {trial.number: {} for trial in trials}
        for own, channels in alike.items():
            parts = [replace(t, sweeps={c: t.sweeps[c] for c in channels if c in t.sweeps}) for t in trials]
            for number, measured in measure_trials(parts, own).items():
                found[number] |= measured
    if settings.measure != AMPLITUDE.name:
        for measured in found.values():
            measured |= {name: replace(each, chosen=settings.measure) for name, each in measured.items()}
    return found


def _holds(traces: Sequence[Trace], window: Window) -> bool:
    return any(window.span(len(trace.samples), trace.rate, trace.start) for trace in traces)


def check_windows(session: Session, settings: Settings) -> None:
    """Refuse a window that no sweep holds, unless the session was made with it."""
    own = Settings.of(session).window_set.every
    for window in settings.window_set.every:
        traces = [t for trial in session.trials for c, t in trial.sweeps.items() if window.channel in ("", c)]
        if traces and window not in own and not _holds(traces, window):
            start, end = traces[0].start, traces[0].start + len(traces[0].samples) / traces[0].rate
            raise InputError(
                f"{session.path or 'the session'}: the window {written(window)} must hold at least two "
                f"samples of the sweeps, which run from {start * 1e3:.4g} to {end * 1e3:.4g} ms"
            )


def with_windows(session: Session, settings: Settings, given: GivenWindows) -> tuple[Settings, list[str]]:
    """The settings with these windows instead, and notes on those that `auto` found.

    A name alone stands for the window of that name which the settings have.
    """
    channels, artefact_end = session.header.channels, settings.window.artefact_end
    chosen_parts: list[str | Window] = []
    for part in given if isinstance(given, list | tuple) else [given]:
        known = [window for window in settings.window_set.every if window.name == part]
        chosen_parts += known or [part if isinstance(part, Window) else one_line(part)]
    auto, windows = read_windows(chosen_parts, artefact_end)
    before, found, notes = settings.window_set, list[Window](), list[str]()
    if auto:
        trials = [trial for trial in session.trials if trial.status == "ok"]
        usual = Window(artefact_end=artefact_end)
        if not _holds([trace for trial in trials for trace in trial.sweeps.values()], usual):
            usual = Settings.of(session).window
        in_a_row = not session.header.source.get("end_to_end")
        stimuli = [trial.time for trial in trials] if in_a_row else []
        for channel in channels:
            response = find_window(sweeps_of(trials, channel), usual, horizon_of(stimuli))
            found.append(replace(response.window, channel=channel))
            notes.append(response.note(channel))
        before = replace(before, usual=usual)
    try:
        chosen = before.changed([*found, *windows], channels)
    except InputError as error:
        raise InputError(f"{session.path or 'the session'}: {error}") from None
    return settings.in_windows(chosen), notes
