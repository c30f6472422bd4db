"""A recorder's blocks: the markers in each, and whether they are sweeps."""

from collections.abc import Iterable, Sequence

import numpy as np

from stimrig.exchange.readers.markers import by_text
from stimrig.exchange.recording import Episode, Values, printable

_LONGEST_SWEEP = 2.0  # seconds


def events_by_text(markers: Iterable[tuple[str, float]]) -> dict[str, Values]:
    """Each text's times. A marker that is repeated on several channels counts once."""
    times = by_text((printable(text) or "marker", time) for text, time in markers)
    return {text: np.unique(each) for text, each in times.items()}


def are_sweeps(episodes: Sequence[Episode]) -> bool:
    """Whether a recorder's blocks are one to a stimulus: several, all short, and no marker twice in one."""
    parts = [part for episode in episodes for parts in episode.signals.values() for part in parts]
    short = all(part.count / part.rate <= _LONGEST_SWEEP for part in parts)
    single = all(len(times) < 2 for episode in episodes for times in episode.events.values())
    return len(episodes) > 1 and short and single
