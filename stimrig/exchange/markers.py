"""Markers by their texts: those that differ only by a number, a pattern for several, and their numbers."""

import re
from fnmatch import fnmatchcase

import numpy as np

from stimrig.exchange.recording import RecorderSettings, Recording, Values, match_name
from stimrig.files.tables import listing, name_key

#: As `--intensity`: the numbers in the markers' texts.
FROM_MARKERS = "markers"
#: Seconds. A marker set by software may be this far from the pulse that it marks.
SAME_TIME = 0.02

_NUMBER = re.compile(r"(?:(?<![^\s=:(])-)?\d+(?:[.,]\d+)?")
_STRENGTH = re.compile(r"\s*(%\s?(?:MSO|[RA]?MT)?|[mµμu]A|m?V)(?![a-z])", re.IGNORECASE)
_INTENSITY = re.compile(r"(intensity|mso)\W*$", re.IGNORECASE)
#: Here a number tells one wire from another.
_LINE = re.compile(r"(?<![a-z])(digital|dig|di|din|ttl|line|bit|ch|chan|channel|input|port)(?![a-z])", re.I)
_APART = 0.1  # seconds; markers of two kinds that are closer belong to one stimulus


def pattern_of(name: str) -> str:
    """`Stim 30%` as `Stim #%`."""
    return " ".join(_NUMBER.sub("#", name).split())


def marker_times(recording: Recording, names: list[str]) -> list[Values]:
    """For each episode, when any of these kinds came, in order."""
    return [
        np.sort(np.concatenate([np.empty(0), *(episode.events.get(name, []) for name in names)]))
        for episode in recording.episodes
    ]


def _alike(names: list[str]) -> list[list[str]]:
    groups: dict[str, list[str]] = {}
    for name in names:
        groups.setdefault(name_key(pattern_of(name)), []).append(name)
    return list(groups.values())


def _close_pairs(recording: Recording, names: list[str]) -> int:
    return sum(int(np.sum(np.diff(times) < _APART)) for times in marker_times(recording, names))


def families(recording: Recording, names: list[str]) -> list[list[str]]:
    """The kinds in groups: together where they differ only by a number and never mark the same moment."""
    found = []
    for group in _alike(names):
        crowded = _close_pairs(recording, group) if len(group) > 1 else 0
        mixed = crowded and crowded > sum(_close_pairs(recording, [name]) for name in group)
        found += [[name] for name in group] if mixed or _LINE.search(group[0]) else [group]
    return found


def _matching(text: str, names: list[str]) -> list[str]:
    if name := match_name(text, names):
        return [name]
    if "#" in text:
        return [
            name
            for name in names
            if name_key(pattern_of(name)) == name_key(pattern_of(text)) and _same_digits(text, name)
        ]
    pattern = " ".join(text.casefold().split()).replace("[", "[[]")
    return [name for name in names if fnmatchcase(" ".join(name.casefold().split()), pattern)]


def _same_digits(pattern: str, name: str) -> bool:
    """Whether the numbers that a pattern writes out are the name's."""
    written, numbers = (re.findall(f"#|{_NUMBER.pattern}", text) for text in (pattern, name))
    return all(one in ("#", other) for one, other in zip(written, numbers, strict=True))


def named_markers(trigger: str, names: list[str]) -> list[str]:
    """The kinds that `--trigger` names: one, a pattern, or a list of those. Empty if any part names none."""
    for parts in ([trigger], trigger.split(";"), re.split("[;,]", trigger)):
        found = [_matching(part.strip(), names) for part in parts if part.strip()]
        if found and all(found):
            return list(dict.fromkeys(name for each in found for name in each))
    return []


def _numbers(group: list[str]) -> tuple[dict[str, float], str, bool]:
    """Each kind's number, their unit, and whether they are plainly intensities."""
    found = [list(_NUMBER.finditer(name)) for name in group]
    if not found[0] or len(set(map(len, found))) > 1:
        return {}, "", False
    choices = []
    for matches in zip(*found, strict=True):
        values = [float(match[0].replace(",", ".")) for match in matches]
        name, (start, end) = group[0], matches[0].span()
        unit = _STRENGTH.match(name, end)
        plain = bool(unit or _INTENSITY.search(name[:start]))
        choices.append((dict(zip(group, values, strict=True)), unit[1] if unit else "", plain))
    return max(choices, key=lambda choice: (choice[2], len(set(choice[0].values())) > 1))


def _in_force(recording: Recording, numbers: dict[str, float], stimuli: list[Values]) -> tuple[Values, bool]:
    """The number of the last marker up to each stimulus, and whether every stimulus has one of its own."""
    found, own, last = [], True, np.nan
    for episode, times in zip(recording.episodes, stimuli, strict=True):
        marks = sorted(
            (t, numbers[name]) for name, each in episode.events.items() if name in numbers for t in each
        )
        at, values = np.array([-np.inf, *(t for t, _ in marks)]), np.array([last, *(v for _, v in marks)])
        if recording.in_sweeps and len(marks) == 1:
            found.append(np.full(len(times), values[1]))
        else:
            latest = np.searchsorted(at, times + SAME_TIME, side="right") - 1
            found.append(values[latest])
            own &= bool(np.all(np.abs(at[latest] - times) <= SAME_TIME))
        last = values[-1]
    return np.concatenate(found), own


def marked_intensities(
    recording: Recording, stimuli: list[Values], taken: list[str], asked: bool
) -> RecorderSettings | None:
    """Intensities from the markers' numbers, where that is plain or `asked` for. `taken` gave the stimuli."""
    groups = _alike(list(recording.event_counts()))
    numbered = [(group, *found) for group in groups if (found := _numbers(group))[0]]
    fitting = (
        [each for each in numbered if each[3]]
        or [each for each in numbered if set(each[0]) & set(taken)]
        or [each for each in numbered if asked and len(each[0]) > 1]
    )
    if len(fitting) > 1:
        fitting = [each for each in fitting if set(each[0]) & set(taken)]
    if len({each[2] for each in fitting}) != 1:
        if asked:
            raise recording.problem(
                "no one kind of marker has a number for the intensity; give the intensities with --log FILE"
            )
        return None
    numbers = {name: number for each in fitting for name, number in each[1].items()}
    _, _, unit, plain = fitting[0]
    values, own = _in_force(recording, numbers, stimuli)
    if asked or (plain and own):
        how = "its marker" if own else "the last marker before it"
        recording.notes.append(f"each stimulus's intensity is the number in {how}: {listing(numbers, 4)}")
        return RecorderSettings("the markers", values, "intensity", unit)
    if len(set(values[np.isfinite(values)])) > 1 and not _LINE.search(fitting[0][0][0]):
        recording.notes.append(
            f"if the numbers in {listing(numbers, 4)} are intensities, say --intensity {FROM_MARKERS}"
        )
    return None
