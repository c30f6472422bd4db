"""The M-wave that a reflex, or a response in % of Mmax, is set against."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from stimrig.analysis.auto_window import find_window
from stimrig.analysis.measures import Measures, Window
from stimrig.analysis.peaked import fit_peaked
from stimrig.analysis.plateau import find_plateau
from stimrig.results.quality import curve_quality
from stimrig.results.records import FitRecord
from stimrig.results.series import UNSTIMULATED, series_of
from stimrig.results.settings import Settings
from stimrig.results.windows import measure_windows, sweeps_of
from stimrig.trace import Floats
from stimrig.trial import Trial

PERCENT_MMAX = "% Mmax"
NO_M_WAVE = "no M-wave was found, so the responses are not in % of Mmax; name its window M to use it"
#: No wave fits before a window that opens by the first; one that opens after the second holds no M-wave.
_EARLY, _LATE = 3e-3, 15e-3
_NAMED_M = re.compile(r"(?:^|[\W_])(?:M|m(?=[\W_]?(?:[wW]ave|max)|$|_))(?:[\W_]|$|[wW]ave|max)")


@dataclass(frozen=True)
class MWave:
    """`mmax` is in the chosen measure. Unless the M-wave `reached` a plateau, it is a lower bound."""

    window: Window
    mmax: float
    reached: bool
    #: What is wrong with the sweeps that gave `mmax`: stable words, each with its note.
    quality: dict[str, str] = field(default_factory=dict, compare=False)

    @property
    def note(self) -> str:
        words = f"Mmax is that of the M-wave in {self.window}"
        return words if self.reached else f"{words}, which reached no plateau, so Mmax may read low"

    @property
    def doubts(self) -> dict[str, str]:
        """`quality`, worded for a result that is set against Mmax."""
        return {word: f"Mmax rests on a dirty M-wave: {note}" for word, note in self.quality.items()}


def names_m_wave(name: object) -> bool:
    """`M`, `M-wave`, `m_wave_mV`, `soleus M`, and the like."""
    return bool(_NAMED_M.search(str(name)))


def _m_window(trials: Sequence[Trial], settings: Settings, channel: str) -> tuple[Window, bool]:
    """The window that is named for the M-wave, or else the earliest wave's; and whether it is so named."""
    windows = settings.window_set.of(channel).values()
    if named := [window for window in windows if names_m_wave(window.name)]:
        return named[0], True
    first = min(windows, key=lambda window: window.start)
    if first.start > _EARLY:
        found = find_window(sweeps_of(trials, channel), Window(), horizon=first.start)
        if found.responds:
            earliest = min((found.window, *found.others), key=lambda window: window.start)
            return replace(earliest, end=min(earliest.end, first.start)), False
    return first, False


def find_m_wave(trials: Sequence[Trial], settings: Settings, channel: str) -> MWave | None:
    """From the first block of electrical maxima, or without one from the curve that rises highest."""
    trials = [trial for trial in trials if channel in trial.sweeps and trial.kind not in UNSTIMULATED]
    window, named = _m_window(trials, settings, channel)
    if window.start > _LATE and not named:
        return None
    electrical = [trial for trial in trials if trial.kind == "electrical-maximum"]
    chosen = [trial for trial in electrical if trial.block == electrical[0].block] or trials
    alone = [replace(trial, sweeps={channel: trial.sweeps[channel]}) for trial in chosen]
    beside = tuple(other for other in settings.window_set.of(channel).values() if other != window)
    if window not in settings.window_set.of(channel).values():
        window = replace(window, name="M")
    own = replace(settings, window=replace(window, channel=""), windows=(), shown="", beside=beside)
    measured = measure_windows(alone, own)
    curves: dict[object, list[tuple[Trial, Measures]]] = defaultdict(list)
    for trial in chosen:
        if (measures := measured[trial.number].get(channel)) and measures.size > 0:
            curves[series_of(trial)].append((trial, measures))
    plateaus = []
    for points in curves.values():
        x = [trial.initial_voltage or trial.intensity or 0.0 for trial, _ in points]
        y = [measures.size for _, measures in points]
        if any(measures.response for _, measures in points) and fit_peaked(x, y) is None:
            plateau = find_plateau(x, y)
            # Stimuli of one strength, or of none that is known, cannot show that the wave stopped growing.
            plateaus.append((replace(plateau, reached=plateau.reached and min(x) < max(x)), points))
    if not plateaus:
        return None
    best, points = max(plateaus, key=lambda each: each[0].mean)
    quality = curve_quality(channel, [trial for trial, _ in points], [each for _, each in points], own)
    return MWave(window, best.mean, best.reached, quality)


def add_table_ratios(fits: Sequence[FitRecord], points: Sequence[tuple[Floats, Floats]]) -> None:
    """Give a table's peaked curves Hmax/Mmax, where a column or group beside them is named for the M-wave."""

    def differences(one: FitRecord, other: FitRecord) -> list[object]:
        ours, theirs = ([fit["y"], *fit["group"].values()] for fit in (one, other))
        return [name for own, name in zip(ours, theirs, strict=True) if own != name]

    for fit in (fit for fit in fits if fit["peak"] is not None):
        partners = [
            find_plateau(x if (x > 0).any() else -x, y)
            for other, (x, y) in zip(fits, points, strict=True)
            if len(names := differences(fit, other)) == 1 and names_m_wave(names[0])
            if other["status"] not in ("no_response", "non_monotonic") and other["y_unit"] == fit["y_unit"]
        ]
        if len(partners) == 1 and fit["peak"] and partners[0].mean > 0:
            fit["hmax_mmax"] = fit["peak"] / partners[0].mean
            if not partners[0].reached:
                fit["notes"].append("the M-wave reached no plateau, so Mmax may read low")
