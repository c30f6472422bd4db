"""Whether the sweeps of the controls are clean enough to accept an experiment by."""

from collections import defaultdict

from stimrig.results.analysis import Analysis
from stimrig.results.quality import curve_quality
from stimrig.trial import Trial

#: The kinds of block that the verdict compares.
_COMPARED = ("control", "electrical-maximum")


def controls_doubt(analysis: Analysis) -> str:
    """A clause to follow the verdict's reason, with what is wrong with the controls; empty if nothing is."""
    blocks: dict[tuple[str, str], list[Trial]] = defaultdict(list)
    for trial in analysis.usable():
        if trial.kind.endswith(_COMPARED):
            for channel in trial.sweeps:
                blocks[trial.block, channel].append(trial)
    channels: dict[str, dict[str, None]] = defaultdict(dict)
    cures: dict[str, str] = {}
    for (_, channel), trials in blocks.items():
        measures = [analysis.measures(trial.number, channel) for trial in trials]
        found = curve_quality(channel, trials, measures, analysis.settings, analysis.maxima.get(channel, 0.0))
        for word, note in found.items():
            channels[word][channel] = None
            cures.setdefault(word, note.rpartition("; ")[2])
    dirt = "; ".join(f"{word} in {', '.join(names)}: {cures[word]}" for word, names in channels.items())
    return f", but dirty sweeps in the controls can hide a change or feign one ({dirt})" if dirt else ""
