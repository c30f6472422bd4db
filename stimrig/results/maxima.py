"""Each muscle's largest response, to which its criterion refers.

The largest of many noisy trials, or of their means, lies well above the plateau. So it is the mean of all
the responses that their scatter cannot tell from the largest.
"""

import math
from array import array
from collections import defaultdict
from collections.abc import Hashable, Mapping
from dataclasses import dataclass

import numpy as np

from stimrig.analysis.measures import Measures
from stimrig.analysis.plateau import find_plateau
from stimrig.analysis.staircase import Maximum
from stimrig.results.series import UNSTIMULATED
from stimrig.trace import Floats
from stimrig.trial import Trial

_ALIKE = 2.5  # standard errors within which two means are the same
_SHOULDER, _DEEPEST = 3.0, 0.15  # the plateau's lower edge: in standard deviations, and at most as a share
_MEDIAN_FALL = 0.954  # of the difference between two trials, in standard deviations of one
_USUAL_SCATTER = 0.08  # assumed for the error, where too few responses show their own
_FEWEST_FALLS = 3
_NO_FALLS = np.empty(0)


@dataclass(frozen=True, eq=False)
class _Top:
    """The `count` largest responses of one series. `falls` are relative, from a large one to the next."""

    mean: float
    count: int
    reached: bool
    falls: Floats


def _series(trial: Trial) -> tuple[Hashable, float]:
    """The trials that differ only in strength, and this one's. A train's pulses each stand alone."""
    strength = trial.intensity if trial.set_voltage is None else trial.set_voltage
    if strength is None or not math.isfinite(strength) or trial.kind == "train":
        return trial.number, 0.0
    return (trial.block, trial.conditions, trial.commanded_duration), abs(strength)


def _scatter(falls: Floats) -> float:
    """A trial's, as a share of its size. Recruitment only rises, so a fall is noise."""
    return float(np.median(falls)) / _MEDIAN_FALL if len(falls) else 0.0


def _top(strengths: Floats, sizes: Floats) -> _Top:
    order = np.argsort(strengths, kind="stable")
    strengths, sizes = strengths[order], sizes[order]
    _, which, counts = np.unique(strengths, return_inverse=True, return_counts=True)
    sums = np.bincount(which, sizes)
    means = sums / counts
    if not means.max() > 0:
        return _Top(float(means.max()), len(sizes), False, _NO_FALLS)
    large = sizes[np.flatnonzero(means[which] >= 0.7 * means.max())]
    changes = -2 * np.diff(large) / np.maximum(large[1:] + large[:-1], 1e-300)
    falls = changes[changes > 0]
    scatter = _scatter(falls)
    errors = scatter / np.sqrt(counts)
    # A reflex shrinks again at the strongest stimuli, which are then left out.
    end = int(np.flatnonzero(means * (1 + _ALIKE * errors) >= (means * (1 - errors)).max())[-1])
    numbers = np.cumsum(counts[end::-1])
    runs = np.cumsum(sums[end::-1]) / numbers
    best = int((runs * (1 - _ALIKE * scatter / np.sqrt(numbers))).argmax())
    # The plateau goes on down to where the responses lie further below it than a single trial might.
    edge = runs[best] * (1 - min(_SHOULDER * scatter, _DEEPEST))
    best += int(((runs - edge) * numbers)[best:].argmax())
    return _Top(float(runs[best]), int(numbers[best]), find_plateau(strengths, sizes).reached, falls)


def _pooled(tops: list[_Top]) -> Maximum:
    means, counts = np.array([(top.mean, top.count) for top in tops]).T
    half = means.max() / 2
    falls = np.concatenate([_NO_FALLS, *(top.falls for top in tops if top.mean >= half)])
    scatter = _scatter(falls)
    errors = np.abs(means) * scatter / np.sqrt(counts)
    surest = int((means - errors).argmax())
    alike = means >= means[surest] - _ALIKE * np.hypot(errors, errors[surest])
    # One trial is too vague to be told from the plateau, and many weaker ones would drag it down.
    alike &= (means >= means[surest] * 0.9) | (counts >= counts[surest])
    value = float(np.average(means[alike], weights=counts[alike]))
    if len(falls) < _FEWEST_FALLS:
        scatter = max(scatter, _USUAL_SCATTER)
    reached = any(tops[index].reached for index in np.flatnonzero(alike))
    return Maximum(value, abs(value) * scatter / math.sqrt(counts[alike].sum()), reached)


class Maxima:
    """Follows a session's trials. Only the series that have grown are looked at again."""

    def __init__(self) -> None:
        #: Each trial's strength and size, in turn.
        self._trials: dict[tuple[str, Hashable], array[float]] = defaultdict(lambda: array("d"))
        self._tops: dict[str, dict[Hashable, _Top]] = defaultdict(dict)
        self._grown: dict[tuple[str, Hashable], None] = {}
        self._found: dict[str, Maximum] = {}

    def add(self, trial: Trial, measured: Mapping[str, Measures]) -> None:
        series, strength = _series(trial)
        for channel, measures in measured.items():
            if trial.kind not in UNSTIMULATED and not math.isnan(measures.size):
                self._trials[channel, series].extend((strength, measures.size))
                self._grown[channel, series] = None

    def with_errors(self) -> dict[str, Maximum]:
        for channel, series in self._grown:
            strengths, sizes = np.array(self._trials[channel, series]).reshape(-1, 2).T
            lone = _Top(float(sizes[0]), 1, False, _NO_FALLS)
            self._tops[channel][series] = _top(strengths, sizes) if len(sizes) > 1 else lone
        for channel in dict.fromkeys(channel for channel, _ in self._grown):
            self._found[channel] = _pooled(list(self._tops[channel].values()))
        self._grown.clear()
        return dict(self._found)

    def by_channel(self) -> dict[str, float]:
        return {channel: maximum.value for channel, maximum in self.with_errors().items()}
