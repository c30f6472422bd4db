"""A recruitment curve made of recorded trials, which answers any stimulus with their scatter."""

import math
from itertools import pairwise

import numpy as np
from scipy.interpolate import PchipInterpolator

from stimrig.analysis.logistic import paired
from stimrig.trace import Floats

#: Stimuli this close to one another are repeats of one level, unless they run on over a wider range.
_GAP, _WIDEST = 0.02, 0.04
#: Trials at different stimuli are grouped by up to this many, so long as that leaves this many groups.
_GROUP, _FEWEST_GROUPS = 5, 12
#: Responses have died away at this share of the weakest recorded stimulus.
_SILENT = 0.8


def repeats(values: Floats) -> list[slice]:
    """Of sorted values: the runs in which each is near the one before."""
    edges = np.flatnonzero(np.diff(values) > _GAP * values[1:]) + 1
    return [slice(*ends) for ends in pairwise([0, *edges.tolist(), len(values)])]


def _groups(stimuli: Floats) -> list[slice]:
    size, edges = min(max(len(stimuli) // _FEWEST_GROUPS, 1), _GROUP), []
    for run in repeats(stimuli):
        edges.append(run.start)
        if np.ptp(stimuli[run]) > _WIDEST * stimuli[run.start]:
            for index in range(run.start + 1, run.stop - size + 1):
                if index - edges[-1] >= size and stimuli[index] > stimuli[index - 1]:
                    edges.append(index)
    return [slice(*ends) for ends in pairwise([*edges, len(stimuli)])]


class RecordedCurve:
    """At a recorded level, a response is one of its trials. Between two, it blends trials of equal rank."""

    def __init__(self, stimuli: Floats, amplitudes: Floats) -> None:
        self.stimuli, self.amplitudes = x, y = paired(stimuli, amplitudes)
        groups = _groups(x)
        levels, means = (np.array([column[group].mean() for group in groups]) for column in (x, y))
        self.levels, self.means = levels, means
        # The curve's own rise within a group is no scatter.
        slopes = np.gradient(means, levels) if len(groups) > 1 else [0.0]
        self._trials = [
            np.sort(np.maximum(y[group] - slope * (x[group] - level), 0))
            for group, slope, level in zip(groups, slopes, levels, strict=True)
        ]
        self._knots, self._heights = levels, means
        if levels[0] > 0:
            self._knots, self._heights = np.append(_SILENT * levels[0], levels), np.append(0, means)
            self._trials.insert(0, np.zeros(1))

    def mean(self, stimuli: Floats) -> Floats:
        """A monotone cubic through the levels' means. Beyond the strongest, the response grows no more."""
        curve = PchipInterpolator(self._knots, self._heights)
        return np.asarray(curve(np.clip(stimuli, self._knots[0], self._knots[-1])))

    def draw(self, stimulus: float, rank: float) -> float:
        """`rank` runs from 0 up to 1, from the smallest response to the largest."""
        above = int(np.clip(np.searchsorted(self._knots, stimulus), 1, len(self._knots) - 1))
        low, high = self._heights[above - 1 : above + 1]
        share = float(np.interp(stimulus, self._knots[above - 1 : above + 1], (0, 1)))
        if not math.isclose(low, high):
            share = float((self.mean(np.array(stimulus)) - low) / (high - low))
        first, second = (each[int(rank * len(each))] for each in self._trials[above - 1 : above + 1])
        return float(first + share * (second - first))

    def reaches(self, amplitude: float) -> float:
        """The stimulus whose mean response is this; infinite unless the trials lie on both sides of it."""
        top = int(self.means.argmax())
        if not self.means[: top + 1].min() < amplitude <= self.means[top]:
            return math.inf
        stimuli = np.linspace(self.levels[0], self.levels[top], 4000)
        # Sorted, so that where the means cross several times, each crossing counts by its length.
        return float(np.interp(amplitude, np.sort(self.mean(stimuli)), stimuli))
