"""A session's dirty sweeps in brief, and whether its controls are clean enough to accept it by."""

from collections import defaultdict
from collections.abc import Iterable

from stimrig.results.analysis import Analysis
from stimrig.results.curves import Curve
from stimrig.results.quality import curve_quality
from stimrig.results.series import CONTROLS
from stimrig.trial import Trial

#: The kinds of block that the verdict compares.
_COMPARED = {*CONTROLS, "electrical-maximum"}


def dirty_channels(curves: Iterable[Curve]) -> str:
    """The curves' findings in a line, such as `hum in LG, TA; clipped in LG`; empty if they have none."""
    channels: dict[str, dict[str, None]] = defaultdict(dict)
    for curve in curves:
        for word in curve.quality:
            channels[word][curve.channel] = None
    return "; ".join(f"{word} in {', '.join(names)}" for word, names in channels.items())


def controls_doubt(analysis: Analysis) -> str:
    """A clause to follow the verdict's reason, with what is wrong with the controls; empty if nothing is."""
    blocks: dict[tuple[str, str], list[Trial]] = defaultdict(list)
    for trial in analysis.usable():
        if trial.kind in _COMPARED:
            for channel in trial.sweeps:
                blocks[trial.block, channel].append(trial)
    channels: dict[str, dict[str, None]] = defaultdict(dict)
    cures: dict[str, str] = {}
    for (_, channel), trials in blocks.items():
        measures = [analysis.measures(trial.number, channel) for trial in trials]
        settings = analysis.settings.for_channel(channel)
        found = curve_quality(channel, trials, measures, settings, analysis.maxima.get(channel, 0.0))
        for word, note in found.items():
            channels[word][channel] = None
            cures.setdefault(word, note.rpartition("; ")[2])
    dirt = "; ".join(f"{word} in {', '.join(names)}: {cures[word]}" for word, names in channels.items())
    return f", but dirty sweeps in the controls can hide a change or feign one ({dirt})" if dirt else ""
