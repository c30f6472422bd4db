"""The points of one recruitment curve, and the logistic through them."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from operator import is_

import numpy as np

from stimrig.analysis.logistic import STEP, Logistic
from stimrig.analysis.measures import Measures
from stimrig.analysis.peaked import fit_recruitment
from stimrig.analysis.staircase import Staircase
from stimrig.results.series import CurveKey, duration_of
from stimrig.trace import Floats
from stimrig.trial import Trial

Measured = Mapping[int, Mapping[str, Measures]]

_NOISE_RANGE = 3.0  # Amplitudes of noise alone stay within this ratio of one another.
_RISE = 10.0  # Beyond this value of B (x - C), the curve is flat to four digits.


def as_column(values: Sequence[float | None]) -> Floats:
    return np.array(values, dtype=float)


class CurvePoints:
    """One channel of one series: its usable trials, in the order given. `y` is in the channel's unit."""

    def __init__(
        self,
        series: CurveKey,
        channel: str,
        trials: Sequence[Trial],
        measured: Measured,
        earlier: "CurvePoints | None",
    ) -> None:
        """`earlier` saves the work for the trials that it holds, if these only add to them."""
        self.series, self.channel, self._given = series, channel, trials
        if earlier and not (len(earlier._given) <= len(trials) and all(map(is_, earlier._given, trials))):
            earlier = None
        added = [
            trial
            for trial in trials[len(earlier._given) if earlier else 0 :]
            if channel in measured[trial.number] and not math.isnan(measured[trial.number][channel].size)
        ]
        measures = [measured[trial.number][channel] for trial in added]
        self.trials: list[Trial] = (earlier.trials if earlier else []) + added
        self.numbers: list[int] = (earlier.numbers if earlier else []) + [trial.number for trial in added]
        self.measures: list[Measures] = (earlier.measures if earlier else []) + measures
        self.y: Floats = np.append(earlier.y if earlier else [], [each.size for each in measures])
        self.duration = duration_of(series, trials)
        self.magnetic = any(trial.energy is not None for trial in trials)
        self._fits: dict[str, Logistic] = {}
        self._staircases: dict[str, Staircase] = {}
        self._columns: dict[str, Floats] = dict(earlier._columns) if earlier else {}

    def column(self, name: str) -> Floats:
        """`energy`, `voltage` (as measured), `set_voltage` or `intensity`; NaN where a trial has none."""
        known = self._columns.get(name, np.empty(0))
        if len(known) < len(self.trials):
            field = "initial_voltage" if name == "voltage" else name
            added = as_column([getattr(trial, field) for trial in self.trials[len(known) :]])
            known = self._columns[name] = np.append(known, added)
        return known

    def fit(self, name: str) -> Logistic:
        """The logistic against a column."""
        if name not in self._fits:
            silent = not any(measures.response for measures in self.measures)
            if silent and any(measures.findings.artefact for measures in self.measures):
                fit = Logistic("no_response", len(self.y), notes=("the sweeps hold an artefact and no wave",))
            elif silent and len(self.y) and self.y.max() <= _NOISE_RANGE * self.y.min():
                fit = Logistic("no_response", len(self.y), notes=("no sweep rises above its noise",))
            elif len(self.y) and np.isnan(self.column(name)).all():
                fit = Logistic("no_finite_fit", 0, notes=(f"the trials have no {name}",))
            else:
                fit = fit_recruitment(self.column(name), self.y, self.conditions)
                if self._rises_within_repeats(fit, self.column(name)):
                    fit = Logistic("no_finite_fit", fit.n, rss=fit.rss, r2=fit.r2, notes=(STEP,))
            self._fits[name] = fit
        return self._fits[name]

    def staircase(self, name: str) -> Staircase:
        """Against a column. It serves every interval, however the session's largest response changes."""
        return self._staircases.setdefault(name, Staircase(self.column(name), self.y))

    def _rises_within_repeats(self, fit: Logistic, x: Floats) -> bool:
        """Repeats differ a little in their measured stimulus, and a step can pass between them."""
        if not fit.finite or self.conditions is None:
            return False
        return len(np.unique(self.conditions[np.abs(fit.B * (x - fit.C)) < _RISE])) < 2

    @cached_property
    def conditions(self) -> Floats | None:
        """What makes trials repeats of one another, where their measured stimuli differ a little."""
        levels = self.column("set_voltage")
        return levels if self.magnetic and not np.isnan(levels).any() else None
