"""Each muscle's largest response, to which its criterion refers."""

import math
from collections import defaultdict
from collections.abc import Hashable, Mapping

from stimrig.analysis.measures import Measures
from stimrig.results.series import UNSTIMULATED
from stimrig.trial import Trial


def _stimulus(trial: Trial) -> Hashable:
    """Equal for the repeats of one stimulus. A train's pulses, and those of unknown strength, have none."""
    strength = trial.intensity if trial.set_voltage is None else trial.set_voltage
    if strength is None or trial.kind == "train":
        return trial.number
    return trial.block, trial.conditions, trial.commanded_duration, strength


class Maxima:
    """Repeats are averaged first: the largest of a hundred noisy trials would lie far above the plateau."""

    def __init__(self) -> None:
        self._means: dict[str, dict[Hashable, float]] = defaultdict(dict)
        self._counts: dict[tuple[str, Hashable], int] = defaultdict(int)

    def add(self, trial: Trial, measured: Mapping[str, Measures]) -> None:
        stimulus = _stimulus(trial)
        for channel, measures in measured.items():
            if trial.kind not in UNSTIMULATED and not math.isnan(measures.size):
                self._counts[channel, stimulus] += 1
                mean = self._means[channel].get(stimulus, 0.0)
                mean += (measures.size - mean) / self._counts[channel, stimulus]
                self._means[channel][stimulus] = mean

    def by_channel(self) -> dict[str, float]:
        return {channel: max(means.values()) for channel, means in self._means.items()}
