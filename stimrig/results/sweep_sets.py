"""Several sweeps shown together: which trials belong, their mean, and what a cursor reads."""

import math
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from stimrig.record.events import Exclusion
from stimrig.results.analysis import Analysis
from stimrig.results.settings import Settings
from stimrig.results.sweeps import filtered, shown_unit
from stimrig.trace import Floats, Trace
from stimrig.trial import Trial

_SLACK = 1e-3  # of a sample, for times that were rounded in a file
_MOST_KEPT = 400  # sets of one channel's sweeps, each with its running mean


class Stimulus(NamedTuple):
    """As commanded, since no two measured ones are equal. None for what a trial does not have."""

    duration: float | None
    frequency: float | None
    voltage: float | None
    intensity: float | None

    @classmethod
    def of(cls, trial: Trial) -> "Stimulus":
        voltage = trial.initial_voltage if trial.set_voltage is None else trial.set_voltage
        values = trial.commanded_duration, trial.labels.get("frequency_hz"), voltage, trial.intensity
        return cls(*(float(f"{v:.9g}") if v is not None and math.isfinite(v) else None for v in values))

    @property
    def order(self) -> tuple[float, ...]:
        """By strength, within each duration."""
        return tuple(-math.inf if value is None else value for value in self)


def as_shown(trace: Trace, rectified: bool = False) -> Trace:
    """In mV if it is a voltage. It is rectified about its mean before the stimulus, or else about zero."""
    factor, unit = shown_unit(trace.unit)
    samples = np.asarray(trace.samples, dtype=float) * factor
    samples[np.isinf(samples)] = np.nan
    if rectified:
        before = samples[: max(math.ceil(-trace.start * trace.rate - _SLACK), 0)]
        before = before[~np.isnan(before)]
        samples = np.abs(samples - (before.mean() if len(before) else 0.0))
    return Trace(samples, trace.rate, trace.start, unit)


def end_of(trace: Trace) -> float:
    """The time of the last sample."""
    return trace.start + (len(trace.samples) - 1) / trace.rate


def values_at(trace: Trace, times: Floats) -> Floats:
    """Interpolated linearly between samples; NaN outside the sweep, and where a sample is missing."""
    if not len(trace.samples):
        return np.full(len(times), np.nan)
    places = (times - trace.start) * trace.rate
    nearest = np.rint(places)
    places = np.where(np.abs(places - nearest) < _SLACK, nearest, places)
    return np.interp(places, np.arange(len(trace.samples)), trace.samples, left=np.nan, right=np.nan)


def extremes(trace: Trace, start: float, end: float) -> list[float]:
    """The lowest and highest value between these times; empty if there is none."""
    first, last = (max(math.ceil((time - trace.start) * trace.rate), 0) for time in (start, end))
    inside = trace.samples[first : last + 1]
    inside = inside[np.isfinite(inside)]
    return [float(inside.min()), float(inside.max())] if len(inside) else []


class RunningMean:
    """At the times of `base`, for as long as every sweep lasts. A missing sample counts for nothing."""

    def __init__(self, base: Trace) -> None:
        self.rate, self._unit, self._times = base.rate, base.unit, base.times
        self._sum, self._count = np.zeros(len(self._times)), np.zeros(len(self._times), np.int32)
        self._start, self._end = base.start, end_of(base)

    def add(self, trace: Trace) -> None:
        values = values_at(trace, self._times)
        known = ~np.isnan(values)
        self._sum[known] += values[known]
        self._count[known] += 1
        self._start, self._end = max(self._start, trace.start), min(self._end, end_of(trace))

    @property
    def trace(self) -> Trace:
        slack = _SLACK / self.rate
        first, last = np.searchsorted(self._times, (self._start - slack, self._end + slack))
        with np.errstate(invalid="ignore"):
            mean = self._sum[first:last] / self._count[first:last]
        return Trace(mean, self.rate, float(self._times[first]) if len(mean) else 0.0, self._unit)


@dataclass(eq=False)
class TrialGroup:
    """The `ok` trials that have a sweep, and how many others there are."""

    trials: list[Trial] = field(default_factory=list)
    left_out: int = 0

    def add(self, trial: Trial, status: str) -> None:
        if status == "ok" and any(len(sweep.samples) for sweep in trial.sweeps.values()):
            self.trials.append(trial)
        else:
            self.left_out += 1


class ChannelSweeps:
    """One channel's sweeps in a group, filtered as they are measured. `gather` follows the group's growth."""

    def __init__(self, group: TrialGroup, channel: str, settings: Settings, rectified: bool) -> None:
        self._group, self._channel, self._rectified = group, channel, rectified
        self._settings = settings.for_channel(channel)
        self._span = response_span(settings, channel)
        self._seen = 0
        self._sweeps: list[Trace] = []
        self._mean: RunningMean | None = None
        self.trials: list[Trial] = []
        #: Each trial number's place among `trials`.
        self.places: dict[int, int] = {}
        self.stimuli: set[Stimulus] = set()
        #: That of the first sweep. One that cannot be given in it is left out.
        self.unit = ""
        #: The lowest and highest value of any response.
        self.extremes: list[float] = []

    def __len__(self) -> int:
        return len(self.trials)

    def __getitem__(self, place: int) -> Trace:
        return as_shown(self._sweeps[place], self._rectified)

    @property
    def mean(self) -> Trace | None:
        """At the highest of the sweeps' rates. If they are rectified, each is before the mean is taken."""
        return self._mean.trace if self._mean else None

    @property
    def behind(self) -> bool:
        return self._seen < len(self._group.trials)

    def gather(self) -> Iterator[None]:
        """Take in the group's new trials, yielding after each. It may be abandoned at any yield."""
        while self.behind:
            self._seen += 1
            self._add(self._group.trials[self._seen - 1])
            yield

    def _add(self, trial: Trial) -> None:
        raw = trial.sweeps.get(self._channel)
        if raw is None or not len(raw.samples) or (self.trials and shown_unit(raw.unit)[1] != self.unit):
            return
        sweep = filtered(raw, self._settings)
        if not np.may_share_memory(sweep.samples, raw.samples):
            sweep = replace(sweep, samples=sweep.samples.astype(np.float32))
        shown = as_shown(sweep, self._rectified)
        if self._mean is None or shown.rate > self._mean.rate * (1 + 1e-6):
            self._mean = RunningMean(shown)
            for place in range(len(self)):
                self._mean.add(self[place])
        self._mean.add(shown)
        self.places[trial.number], self.unit = len(self), shown.unit
        self.trials.append(trial)
        self._sweeps.append(sweep)
        self.stimuli.add(Stimulus.of(trial))
        if ends := self.extremes + extremes(shown, *self._span):
            self.extremes = [min(ends), max(ends)]


def response_span(settings: Settings, channel: str) -> tuple[float, float]:
    """From the artefact's end to a little after the channel's last window."""
    windows = settings.window_set.of(channel).values()
    end = max(window.end for window in windows)
    return min(window.search_start for window in windows), end + abs(end) / 4


class SweepSets:
    """The groups of one analysis. A new trial is added to its groups; an exclusion has them made again."""

    def __init__(self, analysis: Analysis) -> None:
        self.analysis = analysis
        self._seen = 0
        self._numbers: set[int] = set()
        self._groups: dict[Hashable, TrialGroup] = {}
        self._selected: tuple[list[int], TrialGroup] | None = None
        self._kept: dict[Hashable, ChannelSweeps] = {}

    def block(self, trial: Trial) -> TrialGroup:
        self._catch_up()
        return self._groups[trial.block]

    def condition(self, trial: Trial) -> TrialGroup:
        """The trials of its block that have the same stimulus, coil and place."""
        self._catch_up()
        return self._groups[_condition(trial)]

    def selection(self, trials: Iterable[Trial]) -> TrialGroup:
        self._catch_up()
        by_number = {trial.number: trial for trial in trials}
        if self._selected is None or self._selected[0] != list(by_number):
            self._selected = list(by_number), TrialGroup()
            for number, trial in by_number.items():
                self._selected[1].add(trial, self.analysis.status(number))
        return self._selected[1]

    def sweeps(self, group: TrialGroup, channel: str, rectified: bool = False) -> ChannelSweeps:
        """Those asked for lately are kept, with what they have gathered."""
        key = group, channel, rectified
        found = self._kept.pop(key, None)
        if found is None:
            found = ChannelSweeps(group, channel, self.analysis.settings, rectified)
        self._kept[key] = found
        if len(self._kept) > _MOST_KEPT:
            del self._kept[next(iter(self._kept))]
        return found

    def _catch_up(self) -> None:
        session = self.analysis.session
        events, self._seen = session.events[self._seen :], len(session.events)
        trials = [event for event in events if isinstance(event, Trial)]
        if any(isinstance(e, Exclusion) for e in events) or any(t.number in self._numbers for t in trials):
            self._groups, self._kept, self._selected, trials = {}, {}, None, session.trials
        for number, trial in {trial.number: trial for trial in trials}.items():
            self._numbers.add(number)
            for key in (trial.block, _condition(trial)):
                self._groups.setdefault(key, TrialGroup()).add(trial, self.analysis.status(number))


def _condition(trial: Trial) -> Hashable:
    return trial.block, trial.conditions, trial.labels.get("away", False), Stimulus.of(trial)
