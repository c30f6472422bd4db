"""The pulses that an adaptive block would probably choose for an animal, from which the dry run times it.

A real search costs half a second an animal, so these are sketches of it. Their constants describe what the
searches did on simulated animals; `benchmarks/run_time.py` tries them on others.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import count, cycle, islice
from statistics import NormalDist

from stimrig.model.nerve.typical_threshold import SPREAD

#: A voltage and a duration.
Choice = tuple[float, float | None]
ByDuration = Mapping[float | None, float]

#: The animals' spread, widened by the error of the typical threshold, in ln V.
_SPREAD = math.hypot(SPREAD, 0.1)
#: The search of an insensitive animal tends to be slow as well.
_CORRELATION = 0.35
_RUNG, _HUNT_RUNG = 1.3, 1.5
#: As multiples of the threshold: where every muscle has levelled off, and where a ladder has seen that.
_PLATEAU, _LADDER_TOP = 1.5, 3.0
#: A muscle's full response, and the width of its curve in ln V.
_FULL_RESPONSE, _WIDTH = 15e-3, 0.1
#: No hunt is more precise than this.
_FINEST_HUNT = 0.022


@dataclass(frozen=True)
class AssumedAnimal:
    """`threshold` is over the typical one. `slowness` is a normal score of how many pulses a search needs."""

    threshold: float
    slowness: float
    #: From 0 to 1. It settles what neither of those does.
    chance: float


def assumed_animals(number: int) -> list[AssumedAnimal]:
    """Always the same, spread evenly over the quantiles. The irrational steps shuffle the traits."""
    scores = [NormalDist().inv_cdf((index + 0.5) / number) for index in range(number)]
    order = sorted(range(number), key=lambda index: (index + 0.5) * 0.618034 % 1)
    own = math.sqrt(1 - _CORRELATION**2)
    return [
        AssumedAnimal(
            math.exp(_SPREAD * score),
            _CORRELATION * max(score, 0.0) + own * scores[order.index(index)],
            (index + 0.5) * 0.414214 % 1,
        )
        for index, score in enumerate(scores)
    ]


@dataclass(frozen=True)
class CourseSketch:
    """One animal's course. The caller keeps each voltage within its bounds, and ends at the budget."""

    animal: AssumedAnimal
    thresholds: ByDuration
    ceilings: ByDuration
    start: float
    lowest: float
    precision: float

    def strength_duration(self, muscles: int, informed: bool = False) -> Iterator[Choice]:
        """`muscles` is how many must be precise. An `informed` search knows Mmax and the rough threshold."""
        durations = sorted(self.ceilings, key=lambda duration: -(duration or 0.0))
        usual = (8 + 2.7 * len(durations)) * (0.07 / self.precision) ** 3 * muscles**0.6
        reached = [each for each in durations if self._reach(each) > 0.95] or [self._ladder]
        enough = min(0.95 * self._reach(self._ladder), 2.0)
        strong = cycle(each for each in durations[::-1] if self._reach(each) >= enough)
        period = 12 if self._saturates else 6
        # A slow search also strays further up the curve.
        above = cycle((1.0, 1.02, 1.12 + 0.07 * self.animal.slowness))

        def near_threshold() -> Iterator[Choice]:
            yield from ((1.15 * self.thresholds[each], each) for each in durations if each != self._ladder)
            for index, duration in enumerate(cycle(reached)):
                if not informed and (index + round(period * self.animal.chance)) % period == 0:
                    top = next(strong)
                    yield 2 * self.thresholds[top], top
                else:
                    share = 0.97 if index % 3 else 0.85
                    wanted = next(above) * self.thresholds[duration]
                    yield min(wanted, share * self.ceilings[duration]), duration

        return self._search(near_threshold(), max(self._pulses(usual), len(durations) - 1), informed)

    def recruitment(self, muscles: int, informed: bool = False) -> Iterator[Choice]:
        usual = 7 * (0.1 / self.precision) ** 3 * (muscles / 4) ** 0.5
        threshold = self.thresholds[self._ladder]
        along = ((threshold * share, self._ladder) for share in cycle((1.3, 1.15, 1.45, 1.05, 1.25)))
        return self._search(along, self._pulses(usual), informed)

    def position(self, places: int, rung: float, repeats: int) -> Iterator[Choice]:
        """`repeats` is the most pulses that the best places are given after all have had one."""
        duration, voltage = self._ladder, self.start
        wanted = min(1.1 * self.thresholds[duration], self.ceilings[duration])
        while voltage < wanted / 1.1:
            yield voltage, duration
            voltage *= rung
        yield from [(wanted, duration)] * (places + round(repeats * (1 + 2 * self.animal.chance) / 3))

    def hunt(self, level: float) -> Iterator[Choice]:
        duration, wanted = self._ladder, math.inf
        if level < _FULL_RESPONSE:
            wanted = self.thresholds[duration] * (4 * level / (_FULL_RESPONSE - level)) ** _WIDTH
        voltage, ceiling = self.start, self.ceilings[duration]
        while True:
            yield voltage, duration
            if voltage >= min(wanted, ceiling):
                break
            voltage = min(voltage * _HUNT_RUNG, 1.1 * wanted)
        if wanted > ceiling:
            yield from [(ceiling, duration)] * 2
            return
        room = max(self.precision**2 - _FINEST_HUNT**2, 1e-9)
        pulses = 2.3 + (0.5 + 1.6e-3 / room) * math.exp(0.65 * self.animal.slowness)
        yield from ((wanted, duration) for _ in range(round(pulses)))

    def _reach(self, duration: float | None) -> float:
        """The strongest pulse allowed, over the threshold."""
        return self.ceilings[duration] / self.thresholds[duration]

    @cached_property
    def _ladder(self) -> float | None:
        from stimrig.analysis.adaptive.search import ladder_duration

        return ladder_duration(self.ceilings)

    @property
    def _saturates(self) -> bool:
        return self._reach(self._ladder) >= _PLATEAU

    def _pulses(self, usual: float) -> int:
        """A search that cannot see the plateau needs many more."""
        shortfall = max(_PLATEAU / self._reach(self._ladder), 1.0)
        spread = 0.8 if self.animal.slowness > 0 else 0.45
        return round(min(usual * math.exp(spread * self.animal.slowness) * min(shortfall, 2) ** 3.5, 1e3))

    def _informed_search(self, chosen: Iterator[Choice], pulses: int) -> Iterator[Choice]:
        from stimrig.analysis.adaptive.search import FIRST_RUNG, SHORT_RUNG, ladder_duration

        duration = ladder_duration(self.ceilings, self.thresholds)
        for share in (FIRST_RUNG * SHORT_RUNG**rung for rung in (0, 1, 2, 3.6, 5.2)):
            yield share * self.thresholds[duration], duration
            if share >= min(self._reach(duration), _PLATEAU * (0.7 + 0.6 * self.animal.chance)):
                break
        if self._reach(duration) >= 0.9:
            yield from islice(chosen, pulses)

    def _search(self, chosen: Iterator[Choice], pulses: int, informed: bool) -> Iterator[Choice]:
        """The ladder, and then so many of the `chosen` pulses if a muscle has responded."""
        if informed:
            yield from self._informed_search(chosen, pulses)
            return
        duration, at_top = self._ladder, 0
        level = _LADDER_TOP * self.thresholds[duration] * _RUNG ** (1 - 2 * self.animal.chance)
        for rung in count():
            voltage = self.start * _RUNG**rung
            yield voltage, duration
            if voltage >= 0.93 * self.ceilings[duration]:
                at_top += 1
            if at_top == 2 or (rung >= 3 and voltage >= level):
                break
        if self._reach(duration) >= 0.85 + 0.15 * self.animal.chance:
            yield from islice(chosen, pulses)
            return
        voltage = self.start
        while voltage > 1.1 * self.lowest:
            voltage /= _RUNG**2
            yield voltage, duration
