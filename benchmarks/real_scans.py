"""Experiments drawn from 54 human CMAP scans, whose 600 trials each give a truth. For benchmarks and tests.

A scan's stimulus is scaled to the rig's volts. A pulse is answered by a recorded trial near its voltage.
"""

import csv
from collections import defaultdict
from dataclasses import dataclass, replace
from functools import cache, cached_property
from pathlib import Path

import numpy as np

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
RIG_GRID = np.arange(80.0, 401.0, 40.0)
_BANDWIDTH = 0.01  # of the smooth, in ln stimulus
_NEARBY = 6  # trials among which a stimulus finds its responses


@dataclass(frozen=True, eq=False)
class Scan:
    """One nerve's trials by rising stimulus. Responses are in millivolts."""

    name: str
    stimuli: np.ndarray
    responses: np.ndarray

    @property
    def maximum(self):
        """The mean response to the 20 strongest stimuli."""
        return float(self.responses[-20:].mean())

    @cached_property
    def smooth(self):
        """Stimuli, and the local-linear smooth of the responses against ln stimulus there."""
        logs = np.log(self.stimuli)
        at = np.linspace(logs[0], logs[-1], 400)
        away = logs - at[:, None]
        reach = np.maximum(_BANDWIDTH, np.partition(np.abs(away), 5, axis=1)[:, 5])
        weights = np.exp(-((away / reach[:, None]) ** 2) / 2)
        s1, s2 = ((weights * away**power).sum(1) for power in (1, 2))
        weights *= s2[:, None] - s1[:, None] * away + 1e-12
        return np.exp(at), weights @ self.responses / weights.sum(1)

    def criterion(self, fraction=0.2):
        """The stimulus at which the smooth reaches this share of the maximum."""
        stimuli, smooth = self.smooth
        return float(np.interp(fraction * self.maximum, np.sort(smooth), stimuli))

    def on_rig(self, rng):
        """The scan in volts, with its criterion somewhere from 150 to 230 V."""
        factor = rng.uniform(150, 230) / self.criterion()
        scaled = replace(self, stimuli=self.stimuli * factor)
        vars(scaled)["smooth"] = self.smooth[0] * factor, self.smooth[1]
        return scaled

    def answer(self, stimulus, rng, repeats=1):
        """The responses of different trials near a stimulus; beyond the scan, of those at its end."""
        distance = np.abs(np.log(self.stimuli / max(stimulus, 1e-9)))
        nearest = np.argsort(distance, kind="stable")[: max(_NEARBY, repeats)]
        return self.responses[rng.choice(nearest, repeats, replace=False)]

    def sample(self, levels, rng, repeats=3):
        """The stimuli and responses of a curve with `repeats` trials at each of `levels`."""
        responses = [self.answer(level, rng, repeats) for level in levels]
        return np.repeat(levels, repeats), np.concatenate(responses)

    def own_range(self, count=9):
        """Levels spread evenly from the weakest stimulus to the strongest."""
        return np.linspace(self.stimuli[0], self.stimuli[-1], count)


@cache
def scans(data=DATA):
    """Every scan under `data`, the folder of public data."""
    trials = defaultdict(list)
    with (Path(data) / "cmap-scans" / "scans.csv").open(newline="", encoding="utf-8") as file:
        for row in csv.DictReader(file):
            trials[row["scan"]].append((float(row["stimulus_mA"]), float(row["cmap_mV"])))
    return tuple(
        Scan(name, *np.array(sorted(rows, key=lambda trial: trial[0])).T) for name, rows in trials.items()
    )
