"""Where in a channel's sweeps the evoked waves lie.

A stretch of a sweep is judged by its bend: its peak-to-peak size about the line through its ends. An artefact
and its tail bend less and less, and hum and drift bend as much before the stimulus as after it. A wave is
where the bend grows again. Stretches of several lengths are tried, since waves last from 2 to 50 ms.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from stimrig.analysis.measures import RESPONSE_SD, Flags
from stimrig.trace import Floats, Trace

#: How long after the stimulus a response is sought, and how many sweeps are looked at.
HORIZON, MOST_SWEEPS = 0.2, 120

_BASELINE = 0.05
_FASTEST = 40e3  # Faster sweeps are averaged down to about this rate.
_LENGTHS = 0.4e-3 * np.sqrt(2) ** np.arange(12)
_POINTS = 12  # A longer stretch is averaged down to this many.
_RARE = 0.05  # What happens in a smaller share of the sweeps is not evoked.
_MEDIAN_STEP = 0.954  # between two samples of white noise, in standard deviations
_ABOVE_NOISE, _REGROWTH = 3.0, 4.0
_SHARP = 0.1  # of the distance from the baseline: an amplifier's slow recovery bends less
_EARLIEST = 1.5e-3  # What is over by then is the artefact.
_ARTEFACT_RISE, _LONGEST_BLOCKING = 0.3e-3, 10e-3
#: An artefact makes this share of its swing within this time, which samples further apart cannot show.
_STEP_SHARE, _STEP_TIME, _COARSEST = 0.8, 0.1e-3, 0.25e-3
_EDGE, _VALLEY = 0.05, 0.25  # of a wave's largest bend: where it ends, and where it is parted from the next


@dataclass(frozen=True)
class Wave:
    """Seconds from the stimulus, with a margin each side. `size` is peak to peak, in the strongest sweeps."""

    start: float
    end: float
    size: float
    #: How much of each end is margin.
    margin: float


def _strongest(values: Floats) -> Floats:
    """Across sweeps, a value near the largest that no stray sweep decides."""
    rank = 1 if len(values) < 5 else max(2, math.ceil(_RARE * len(values)))
    return np.asarray(np.partition(values, -rank, axis=0)[-rank])


def _bend(stretches: Floats) -> Floats:
    along = np.linspace(0, 1, stretches.shape[-1])
    return np.asarray(np.ptp(stretches - (stretches[..., -1:] - stretches[..., :1]) * along, axis=-1))


def _averaged(values: Floats, block: int) -> Floats:
    count = values.shape[-1] // block
    return np.asarray(values[..., : count * block].reshape(*values.shape[:-1], count, block).mean(axis=-1))


class SweepStack:
    """A channel's sweeps on one time base, each less its baseline."""

    def __init__(self, traces: Sequence[Trace], horizon: float = HORIZON) -> None:
        usable = [trace for trace in traces if np.isfinite(trace.samples).sum() > 1]
        picks = np.linspace(0, len(usable) - 1, min(len(usable), MOST_SWEEPS))
        usable = [usable[round(index)] for index in picks]
        self.times: Floats = np.empty(0)
        self.sweeps: Floats = np.empty((0, 0))
        self.step, self.resolution = 1.0, 0.0
        if not usable:
            return
        rate = usable[0].rate
        first = max(float(np.median([trace.start for trace in usable])), -_BASELINE)
        last = min(float(np.median([t.start + (len(t.samples) - 1) / t.rate for t in usable])), horizon)
        times = np.arange(math.ceil(first * rate - 1e-3), math.floor(last * rate + 1e-3) + 1) / rate
        block, rows = max(1, int(rate // _FASTEST)), []
        for trace in usable:
            known = np.isfinite(trace.samples)
            rows.append(_averaged(np.interp(times, trace.times[known], trace.samples[known]), block))
        self.times, self.sweeps, self.step = _averaged(times, block), np.array(rows), block / rate
        if len(self.times):
            rest = self.sweeps[:, self.times < 0] if self.times[0] < 0 else self.sweeps
            self.sweeps -= np.median(rest, axis=1, keepdims=True)
            steps = np.diff(np.unique(usable[-1].samples))
            self.resolution = float(np.nanmin(steps)) if np.isfinite(steps).any() else 0.0

    def between(self, start: float, end: float) -> Floats:
        slack = self.step / 1000
        return self.sweeps[:, (self.times >= start - slack) & (self.times <= end + slack)]

    def sizes(self, start: float, end: float) -> Floats:
        """Each sweep's peak-to-peak amplitude."""
        inside = self.between(start, end)
        return np.asarray(np.ptp(inside, axis=1)) if inside.size else np.zeros(len(inside))

    @cached_property
    def sample_noise(self) -> float:
        """The standard deviation of what differs from one sample to the next, which hum and drift do not."""
        steps = np.abs(np.diff(self.sweeps, axis=1))
        return float(np.median(steps)) / _MEDIAN_STEP if steps.size else 0.0

    @cached_property
    def later_artefacts(self) -> list[float]:
        """When further stimuli come, as in a pair: the sweeps step there, faster than any tissue can."""
        lag, near = max(1, round(_STEP_TIME / self.step)), round(1e-3 / self.step)
        if self.step > _COARSEST or len(self.times) <= lag:
            return []
        steps = _strongest(np.abs(self.sweeps[:, lag:] - self.sweeps[:, :-lag]))
        clear = steps > 10 * max(float(np.median(steps)), self.resolution)
        found = [0.0]
        for at in np.flatnonzero(clear):
            if self.times[at] > found[-1] + _EARLIEST:
                around = np.ptp(self.sweeps[:, max(0, at - near) : at + lag + near], axis=1)
                if steps[at] > _STEP_SHARE * _strongest(around):
                    found.append(float(self.times[at + 1]))
        return found[1:]

    def from_stimulus(self, start: float, end: float) -> "SweepStack":
        """The baseline, and the sweeps from `start` until `end` as if the stimulus had come at `start`."""
        part, before = SweepStack(()), self.times < 0
        kept = before | ((self.times >= start) & (self.times < end))
        part.times, part.sweeps = np.where(before, self.times, self.times - start)[kept], self.sweeps[:, kept]
        part.step, part.resolution = self.step, self.resolution
        return part


class _Profile:
    """The bend of every stretch of one length that begins at the stimulus or later."""

    def __init__(self, stack: SweepStack, samples: int) -> None:
        block = max(1, round(samples / _POINTS))
        points = samples // block + 1
        stretches = sliding_window_view(_averaged(stack.sweeps, block), points, axis=1)
        hop = max(1, points // 5)
        stretches = stretches[:, ::hop]
        starts = _averaged(stack.times, block)[::hop][: stretches.shape[1]]
        self.length = (points - 1) * block * stack.step
        bends = _strongest(_bend(stretches))
        before = bends[starts + self.length < 0]
        rest = float(np.median(before)) if len(before) else 0.0
        # Where the sweeps are too short to be at rest for long, the baseline alone tells the noise.
        usual = float(np.quantile(bends, 0.25)) if len(bends) > 20 or not len(before) else 0.0
        self.noise = max(rest, usual, stack.resolution)
        after = starts >= 0
        self.starts, self.bends = starts[after], bends[after]
        self.swings = _strongest(np.ptp(stretches[:, after], axis=2))
        #: How many stretches begin within one length.
        self.reach = max(1, (points - 1) // hop)
        heights = _strongest(np.abs(stretches[:, after]).max(axis=2))
        #: The bends, without those on the flat top of a long pulse or of a blocked amplifier.
        self.lulls = np.where(self._on_top(stack, heights), np.inf, self.bends)
        self.evoked = (
            (self.bends > _ABOVE_NOISE * self.noise)
            & (self.bends > _REGROWTH * np.minimum.accumulate(self.lulls))
            & (self.bends > _SHARP * heights)
            & (self.starts + self.length / 2 > _EARLIEST)
            & (self.starts > _EARLIEST / 2)
        )

    def _on_top(self, stack: SweepStack, heights: Floats) -> Flags:
        early = np.abs(stack.between(0, max(_ARTEFACT_RISE, 2 * stack.step)))
        artefact = float(_strongest(early.max(axis=1))) if early.size else 0.0
        rest = np.abs(stack.between(-math.inf, -stack.step))
        wander = float(_strongest(np.median(rest, axis=1))) if rest.size else 0.0
        level = np.abs(heights - artefact) < 0.1 * artefact
        clear = artefact > 10 * max(wander, self.noise / 3)
        return np.asarray(level & (self.starts < _LONGEST_BLOCKING) & clear)

    @property
    def largest(self) -> float:
        return float(self.bends[self.evoked].max(initial=0.0))

    def artefact_end(self) -> float:
        """The start of the calmest stretch before anything evoked."""
        return float(self.starts[self.lulls[: self.evoked.argmax()].argmin()])

    def adopt(self, finer: "_Profile") -> None:
        """A wave close behind the artefact has no calm stretch before it but a short one."""
        seen = np.interp(self.starts + self.length / 2, finer.starts + finer.length / 2, finer.evoked)
        self.evoked |= (seen == 1) & (self.bends > _ABOVE_NOISE * self.noise)

    def _is_flank(self, at: int) -> bool:
        """A wave's steepest flank is straight, but is no pause."""
        return bool(self.swings[at] > self.swings[max(0, at - self.reach) : at + self.reach + 1].max() / 2)

    def extent(self, top: int, direction: int, free: Flags) -> int:
        """The last stretch of the wave at `top`, going one way."""
        edge = max(_EDGE * self.bends[top], 1.5 * self.noise)
        steep = self.swings[max(0, top - self.reach) : top + self.reach + 1].max() / 2
        lowest = active = moving = at = top
        while 0 <= at + direction < len(free) and free[at + direction] and abs(at - moving) < 2 * self.reach:
            at += direction
            if self.bends[at] < self.bends[lowest]:
                lowest = at
            elif self.bends[lowest] < _VALLEY * self.bends[at] and self.bends[at] > edge:
                if not self._is_flank(lowest):
                    return min(lowest, active, key=lambda each: abs(each - top))
                lowest = at
            if self.bends[at] > edge:
                active = moving = at
            elif self.swings[at] > steep:
                moving = at
        return active


def find_waves(stack: SweepStack) -> list[Wave]:
    """The evoked waves, in order of time; none where there is only noise, or an artefact and its tail.

    Of several stimuli in a sweep, they are those of the first that evokes any.
    """
    for start, end in pairwise([0.0, *stack.later_artefacts, math.inf]):
        found = _waves_after(stack.from_stimulus(start, end - 2 * _STEP_TIME))
        if waves := [wave for wave in found if wave.size > RESPONSE_SD * stack.sample_noise]:
            return [replace(wave, start=wave.start + start, end=wave.end + start) for wave in waves]
    return []


def _waves_after(stack: SweepStack) -> list[Wave]:
    counts = sorted({max(2, round(length / stack.step)) for length in _LENGTHS})
    profiles = [_Profile(stack, count) for count in counts if 3 * count < len(stack.times)]
    profiles = [profile for profile in profiles if profile.evoked.any()]
    if not profiles:
        return []
    # The shortest stretch that shows the largest wave well parts it best from its neighbours.
    clearest = max(profile.largest for profile in profiles)
    profile = next(each for each in profiles if each.largest >= 0.3 * clearest)
    first_to_see = min(profiles, key=lambda each: each.starts[each.evoked.argmax()] + each.length)
    earliest, length = min(first_to_see.artefact_end(), profile.artefact_end()), profile.length
    for finer in profiles[: profiles.index(profile)]:
        profile.adopt(finer)
    free = profile.starts >= earliest
    found: list[tuple[float, float]] = []
    while (left := free & profile.evoked & (profile.bends > 0.01 * profile.largest)).any():
        top = int(np.where(left, profile.bends, 0).argmax())
        first, last = profile.extent(top, -1, free), profile.extent(top, 1, free)
        # What only fades away from a wave already found is the end of that wave.
        fading = any(
            0 <= i < len(free) and profile.bends[i] > profile.bends[top] / 2 for i in (first - 1, last + 1)
        )
        free[first : last + 1] = False
        if not (fading and found):
            found.append((float(profile.starts[first]), float(profile.starts[last]) + length))
    found.sort()
    waves = []
    for index, (start, end) in enumerate(found):
        # Neighbours share what lies between them. Weak responses come later, so the end gets more room.
        if index:
            start = max(start, (found[index - 1][1] + start) / 2)
        limit = (end + found[index + 1][0]) / 2 if index + 1 < len(found) else float(stack.times[-1])
        roomy = min(end + (end - start) / 4, limit)
        size = float(_strongest(_bend(stack.between(start, roomy))))
        waves.append(Wave(start, roomy, size, roomy - end + length))
    return waves
