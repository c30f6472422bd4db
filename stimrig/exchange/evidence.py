"""What the signals show around a set of markers: whether anything follows them, and any step at one delay."""

import bisect
import math
from dataclasses import dataclass

import numpy as np

from stimrig.exchange.recording import Recording, Values
from stimrig.exchange.signal_units import volts_per

_MOST = 32  # markers, and channels
_MOST_SAMPLES = 50_000  # to each side of a marker
_REACH, _LATEST_RESPONSE, _JITTER = 0.5, 0.1, 0.005  # seconds
_NOISE_SD = 10.0
_STEP_SHARE = 0.7  # of the swing within a millisecond; tissue is slower
_LEAST_PULSE = 0.5  # volts


@dataclass(frozen=True)
class LockedStep:
    """An artefact, or a sync pulse's edge, that comes `delay` seconds after the markers."""

    channel: str
    delay: float
    is_pulse: bool


@dataclass(frozen=True)
class _Stretch:
    """One channel around one marker, less its median."""

    times: Values
    values: Values
    rate: float

    def response(self) -> float | None:
        """When the largest swing soon after the marker comes, if it stands clear of the calm parts."""
        soon = (self.times >= -_JITTER) & (self.times <= _LATEST_RESPONSE)
        block = max(4, round(0.01 * self.rate))
        count = len(self.values) // block
        if not (count and soon.any()):
            return None
        calm = np.quantile(np.ptp(self.values[: count * block].reshape(count, block), axis=1), 0.25)
        values = self.values[soon]
        return float(self.times[soon][np.abs(values).argmax()]) if np.ptp(values) > 3 * calm else None

    def two_levels(self, least: float) -> bool:
        top = self.values[np.abs(self.values).argmax()]
        between = np.minimum(np.abs(self.values), np.abs(self.values - top)) > 0.1 * abs(top)
        return bool(abs(top) > least and between.sum() <= max(2, 2e-4 * self.rate))

    def steps(self, held: bool) -> list[float]:
        """When it jumps from rest. Unless the jump may be `held`, it must fall away, as an artefact does."""
        steps, near = np.abs(np.diff(self.values)), max(2, round(1e-3 * self.rate))
        lag = max(1, round(1e-4 * self.rate))
        clear = np.flatnonzero(steps > max(_NOISE_SD * 1.4826 * np.median(steps), 0.02 * steps.max()))
        found = []
        for at in clear[np.diff(clear, prepend=-np.inf) > _JITTER * self.rate][:_MOST]:
            after = np.abs(self.values[at : at + near + 3] - self.values[at])
            sudden = after[: lag + 2].max() > _STEP_SHARE * after.max()
            brief = after[1:-1].size and after[-2] < 0.8 * after[: lag + 2].max()
            from_rest = abs(self.values[at]) < after.max() / 2
            if sudden and (from_rest if held else brief):
                found.append(float(self.times[at + 1]))
        return found


def _shared(times: list[float], least: int, within: float) -> list[float]:
    """The times about which at least so many of these gather."""
    ordered = np.sort(times)
    groups = np.split(ordered, np.flatnonzero(np.diff(ordered) > within) + 1)
    middles = [float(np.median(group)) for group in groups if len(group)]
    return [middle for middle in middles if np.sum(np.abs(ordered - middle) <= within) >= least]


class Evidence:
    """Some of the markers, spread over the recording. `times` has each episode's."""

    def __init__(self, recording: Recording, times: list[Values]) -> None:
        self.recording = recording
        places = [(index, time) for index, each in enumerate(times) for time in each if math.isfinite(time)]
        picks = np.linspace(0, len(places) - 1, min(len(places), _MOST)).round().astype(int)
        self.places = [places[pick] for pick in picks]
        gaps = np.concatenate([np.diff(each) for each in times])
        self.reach = float(np.clip(np.median(gaps) / 2, _LATEST_RESPONSE, _REACH)) if len(gaps) else _REACH
        self.channels = list(recording.units)[:_MOST]

    def _stretches(self, name: str) -> list[_Stretch]:
        found = []
        for index, time in self.places:
            if not (parts := self.recording.episodes[index].signals.get(name)):
                continue
            part = parts[max(0, bisect.bisect_right(parts, time, key=lambda each: each.start) - 1)]
            at, reach = (
                round((time - part.start) * part.rate),
                min(_MOST_SAMPLES, int(self.reach * part.rate)),
            )
            first, stop = max(0, at - reach), min(part.count, at + reach)
            if stop - first > 4 and (known := np.isfinite(values := part.read(first, stop))).any():
                values = np.where(known, values - np.median(values[known]), 0.0)
                found.append(_Stretch((np.arange(first, stop) - at) / part.rate, values, part.rate))
        return found

    def bears_out(self) -> bool:
        """Whether an artefact, pulse or response keeps time with the markers. Weak stimuli may give none."""
        count = len(self.places)
        for name in self.channels:
            stretches = self._stretches(name)
            peaks = [peak for each in stretches if (peak := each.response()) is not None]
            if count > 1 and _shared(peaks, max(2, math.ceil(count / 5)), _JITTER):
                return True
            at_once = [any(abs(time) <= 2 * _JITTER for time in each.steps(held=True)) for each in stretches]
            if 2 * sum(at_once) > count or (count == 1 and peaks and self.recording.length(name)[1] <= 1):
                return True
        return False

    def locked_steps(self) -> list[LockedStep]:
        """The steps that most of the markers have at one delay, the nearest first."""
        found = []
        for name in self.channels if len(self.places) > 1 else ():
            stretches, factor = self._stretches(name), volts_per(self.recording.units[name])
            least = _LEAST_PULSE / factor if factor else 0.0
            is_pulse = 2 * sum(each.two_levels(least) for each in stretches) > len(stretches)
            times = [time for each in stretches for time in each.steps(is_pulse)]
            delays = _shared(times, len(self.places) // 2 + 1, _JITTER)
            found += [LockedStep(name, delay, is_pulse) for delay in delays]
        return sorted(found, key=lambda step: abs(step.delay))
