"""An analysis beside the one saved in its session, and beside those of other animals."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import replace

from stimrig.errors import InputError
from stimrig.results.analysis import Analysis
from stimrig.results.settings import Settings

UNLIKE_WINDOWS = "The windows"


def _filters(settings: Settings) -> str:
    corners = {"high-pass": settings.high_pass, "low-pass": settings.low_pass, "notch": settings.notch}
    used = [f"{name} {hertz:g} Hz" for name, hertz in corners.items() if hertz]
    return " and ".join([*used, *(["tail removed"] if settings.remove_tail else [])]) or "none"


def _windows(settings: Settings) -> str:
    return " and ".join(f"{w.start * 1e3:g}–{w.end * 1e3:g} ms" for w in settings.window_set.every)


#: What may differ between animals, how each one's is put, and what follows.
_ASPECTS: tuple[tuple[str, Callable[[Settings], str], str], ...] = (
    ("The measures", lambda each: each.size.title, "The animals' responses cannot be compared."),
    (
        "The thresholds' definitions",
        lambda each: f"{each.fraction * 100:g} % of maximum by {each.method}",
        "The animals' thresholds cannot be compared.",
    ),
    (
        "The units",
        lambda each: "% of Mmax" if each.percent_mmax else "as recorded",
        "Single animals' responses cannot be compared as shown; the statistics normalise all alike.",
    ),
    ("The filters", _filters, "That may change the size of the responses."),
    (UNLIKE_WINDOWS, _windows, "Check that each holds the same wave."),
)


def unlike_settings(by_animal: Mapping[str, Settings]) -> list[str]:
    """A warning for each way in which the animals were not analysed alike."""
    notes = []
    for what, words, consequence in _ASPECTS:
        alike = defaultdict(list)
        for name, settings in by_animal.items():
            alike[words(settings)].append(name)
        if len(alike) > 1:
            found = "; ".join(f"{value} for {', '.join(names)}" for value, names in alike.items())
            notes.append(f"{what} differ: {found}. {consequence}")
    return notes


def readable_saved(analysis: Analysis) -> Settings | None:
    """The settings saved in its session. Damaged ones must not stop work that does not use them."""
    try:
        return Settings.saved(analysis.session)
    except InputError:
        return None


def is_as_saved(analysis: Analysis) -> bool:
    """Whether its settings are those saved in its session, the axis apart."""
    saved, used = readable_saved(analysis), analysis.settings
    return saved is not None and replace(saved, x=used.x).to_json() == used.to_json()
