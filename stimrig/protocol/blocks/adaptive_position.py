"""Finding the coil's best position with few pulses, all near the threshold."""

import math
from collections.abc import Generator, Iterator
from statistics import fmean, median
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from stimrig.errors import InputError
from stimrig.files.schema import Fraction, Seconds, Volts
from stimrig.protocol.blocks.adaptive_base import (
    MAX_BUDGET,
    AdaptiveBlock,
    Allowance,
    last_pulse,
    residual_voltage,
)
from stimrig.protocol.blocks.base import Context
from stimrig.protocol.blocks.courses import Choice, CourseSketch
from stimrig.protocol.blocks.handling import USUAL_OFFSETS, Offsets, move_coil
from stimrig.protocol.blocks.marks import marks_of, with_marks
from stimrig.protocol.steps import Pulse, Report, Step, Steps
from stimrig.trial import Trial
from stimrig.units import show

if TYPE_CHECKING:
    from stimrig.protocol.blocks.earlier import EarlierTrials

#: The ratio of voltages on the opening ladder, and the pulses that it may need.
_RUNG, _LADDER_PULSES = 1.25, 4
#: Places are compared this far above the threshold, in ln V, where the curves are steep.
_AIM = 0.05
#: The best places, at most so many, are tried again with at most so many pulses each.
_FINALISTS, _REPEATS = 3, 4


class AdaptivePosition(AdaptiveBlock):
    """Try the coil in several places near its threshold, and keep the one where the muscles' is lowest."""

    kind: Literal["adaptive-position"] = "adaptive-position"
    offsets: Offsets = USUAL_OFFSETS
    """The coil's positions across the nerve."""
    duration: Seconds | None = None
    """The pulses' duration; leave it out on a thyristor rig."""
    start: Volts = 100.0
    """The first pulse's voltage."""
    precision: Fraction = 0.1
    """Places whose threshold voltage seems within this share of the lowest are tried again."""
    max_pulses: Annotated[int, Field(le=MAX_BUDGET)] = 18
    """Stop after so many pulses in any case."""

    @model_validator(mode="after")
    def _enough_pulses(self) -> Self:
        count = len(self.offsets)
        if len(set(self.offsets)) < count:
            raise InputError("offsets: give each once")
        if self.max_pulses < _LADDER_PULSES + count:
            raise InputError(f"max_pulses: {count} offsets need at least {_LADDER_PULSES + count} pulses")
        return self

    def model_durations(self) -> tuple[float | None, ...]:
        return (self.duration,)

    def _course(self, sketch: CourseSketch, muscles: int) -> Iterator[Choice]:
        return sketch.position(len(self.offsets), _RUNG, _FINALISTS * _REPEATS)

    def steps(self, context: Context) -> Steps:
        from stimrig.protocol.blocks.earlier import EarlierTrials

        channels, ceilings = self._channels(context), self._ceilings(context)
        middle = min(sorted(self.offsets), key=lambda offset: abs(offset - median(self.offsets)))
        places = [middle, *(offset for offset in self.offsets if offset != middle)]
        if context.dry:
            for offset in [*places, *places[:_FINALISTS], middle]:
                yield move_coil("Next position.", offset)
            yield from self._dry_run_steps(context, ceilings)
            return
        earlier = EarlierTrials(context, channels)
        if not (yield from earlier.worth_stimulating(self.kind)):
            return
        search = _PositionSearch(self, context, earlier, ceilings[self.duration])
        yield from search.survey(places)
        yield from search.final()
        best = search.best(middle)
        yield search.conclusion(best, self._channels(context))
        if best != context.conditions.offset:
            found = "gave the lowest threshold" if search.thresholds else "is the middle one"
            yield move_coil(f"This position {found}.", best)


class _PositionSearch:
    """One pulse in each place, at a voltage found in the first; then more in those that could be the best."""

    def __init__(
        self, block: AdaptivePosition, context: Context, earlier: "EarlierTrials", ceiling: float
    ) -> None:
        self._block, self._context, self._earlier = block, context, earlier
        self._allowance = Allowance(block, context)
        # Every place must get its pulse, whatever the ladder has cost.
        affordable = self._allowance.voltage_for(len(block.offsets) + _LADDER_PULSES, block.duration)
        self._ceiling = math.floor(min(ceiling, max(affordable, block.start)))
        self._trials: dict[float, list[Trial]] = {}
        #: The estimated threshold voltage in each place where a muscle responded.
        self.thresholds: dict[float, float] = {}
        self._finalists: list[float] = []

    def _fire(self, wanted: float) -> Generator[Step, Any, bool]:
        """False if the block's allowance is used up."""
        block, context = self._block, self._context
        floor = math.ceil(max(block.lowest, residual_voltage(context, last_pulse(context))))
        pulse = Pulse(float(min(max(round(wanted), floor), self._ceiling)), block.duration)
        if not self._allowance.covers(pulse):
            return False
        trial = yield pulse
        self._allowance.spend(pulse, trial)
        if trial.status == "ok" and trial.initial_voltage and self._earlier.shares(trial):
            self._trials.setdefault(context.conditions.offset, []).append(trial)
        return True

    def _threshold(self, trials: list[Trial]) -> float:
        """The geometric mean of the muscles', in which the most sensitive counts twice.

        Each muscle's is a median, which is proof against a twitch.
        """
        from stimrig.protocol.blocks.earlier import above_threshold

        logs: dict[str, list[float]] = {}
        for trial in trials:
            for name, share in self._earlier.shares(trial).items():
                logs.setdefault(name, []).append(
                    math.log(trial.initial_voltage or 1) - above_threshold(share)
                )
        muscles = [median(each) for each in logs.values()]
        return math.exp(fmean([*muscles, min(muscles)]))

    def _estimate(self, offset: float, pulses: int) -> bool:
        """From the latest pulses there. False if no muscle responded to them."""
        trials = self._trials.get(offset, [])[-pulses:]
        if responded := any(map(self._earlier.responded, trials)):
            self.thresholds[offset] = self._threshold(trials)
        return responded

    def _ladder(self, offset: float) -> Generator[Step, Any, float]:
        """Returns a voltage that gives a response on the lower half of the curve, or else the highest."""
        block, voltage = self._block, self._block.start
        for _ in range(block.max_pulses - len(block.offsets)):
            given = len(self._trials.get(offset, ()))
            if not (yield from self._fire(voltage)):
                break
            if len(trials := self._trials.get(offset, [])) == given:
                continue
            aim = self.thresholds[offset] * math.exp(_AIM) if self._estimate(offset, 1) else math.inf
            voltage = trials[-1].set_voltage or voltage
            wanted = max(min(aim, voltage * _RUNG, self._ceiling), block.lowest)
            if abs(math.log(wanted / voltage)) < 2 * _AIM and (aim < math.inf or voltage >= self._ceiling):
                break
            voltage = wanted
        return voltage

    def survey(self, places: list[float]) -> Steps:
        voltage = self._block.start
        for index, offset in enumerate(places):
            if index and not self._allowance.covers(Pulse(voltage, self._block.duration)):
                return
            yield move_coil(f"Position {index + 1} of {len(places)}.", offset)
            if index:
                yield from self._fire(voltage)
            else:
                voltage = yield from self._ladder(offset)
            if offset not in self._trials:  # a misfire
                yield from self._fire(voltage)
            self._estimate(offset, 1)

    def final(self) -> Steps:
        if not self.thresholds:
            return
        ranked = sorted(self.thresholds, key=self.thresholds.__getitem__)[:_FINALISTS]
        lowest = self.thresholds[ranked[0]]
        close = [each for each in ranked if self.thresholds[each] <= lowest * (1 + self._block.precision)]
        # One pulse can mislead, so the runner-up always gets another chance.
        finalists, voltage = (
            max(close, ranked[:2], key=len),
            min(round(lowest * math.exp(_AIM)), self._ceiling),
        )
        left = self._allowance.pulses_left(Pulse(voltage, self._block.duration))
        finalists = finalists[: max(left // 2, 2)]
        repeats = min(left // len(finalists), _REPEATS if len(close) > 1 else 2)
        if len(finalists) < 2 or not repeats:
            return
        for offset in finalists[::-1]:  # The favourite comes last, and then need not be moved again.
            if offset != self._context.conditions.offset:
                yield move_coil("This position may be the best, and is tried again.", offset)
            for _ in range(repeats):
                yield from self._fire(voltage)
            if self._estimate(offset, repeats + 1 if repeats < 3 else repeats):
                self._finalists.append(offset)

    def best(self, otherwise: float) -> float:
        return min(self._finalists or self.thresholds, key=self.thresholds.__getitem__, default=otherwise)

    def conclusion(self, best: float, channels: list[str]) -> Report:
        trials = [trial for given in self._trials.values() for trial in given]
        return with_marks(self._finding(best), marks_of(trials, channels))

    def _finding(self, best: float) -> Report:
        kind, pulses = self._block.kind, self._allowance.fired
        data = {
            "offset_mm": best * 1e3,
            "thresholds_v": [[offset * 1e3, volts] for offset, volts in sorted(self.thresholds.items())],
            "pulses": pulses,
        }
        if not self.thresholds:
            summary = (
                f"No muscle responded in any position, in {pulses} pulses. Check the coil and the electrodes."
            )
            return Report(kind, summary, False, data)
        words = [
            f"The lowest threshold, about {show(self.thresholds[best], 'V', 2)}, was at {best * 1e3:+g} mm."
        ]
        if untried := [f"{each * 1e3:+g} mm" for each in self._block.offsets if each not in self._trials]:
            words.append(f"No usable pulse was given at {', '.join(untried)}.")
        return Report(kind, " ".join(words), data=data)
