"""Blocks that choose each pulse from the responses so far."""

import math
from collections.abc import Iterator
from itertools import islice
from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import Field, model_validator

from stimrig.errors import HeatRefusal, InputError
from stimrig.files.schema import Fraction, Seconds, Volts, suggest
from stimrig.model.nerve.typical_threshold import typical_threshold
from stimrig.protocol.blocks.base import Block, Context, Durations
from stimrig.protocol.blocks.courses import AssumedAnimal, Choice, CourseSketch
from stimrig.protocol.steps import Pulse, Report, Steps
from stimrig.trial import Trial
from stimrig.units import show

if TYPE_CHECKING:
    from stimrig.analysis.adaptive.pooled import PooledFit
    from stimrig.analysis.adaptive.search import Goal

#: Choosing a pulse takes longer with every one before it.
MAX_BUDGET = 120
Budget = Annotated[int, Field(ge=4, le=MAX_BUDGET)]
_RAMP_PULSES = 8  # pulses that a series may need before it knows the maximum


def _residual_voltage(context: Context, trial: Trial | None) -> float:
    """The lowest voltage that can follow `trial` without the hand switch."""
    if context.rig.dump_relay or trial is None:
        return 0.0
    return max(trial.final_voltage or 0.0, 0.0)


def _last_pulse(context: Context) -> Trial | None:
    """The trial before this block, if it is a pulse of the present arrangement."""
    trials = context.history[-1:]
    return trials[0] if trials and trials[0].conditions == context.conditions else None


def _delivered(trial: Trial) -> tuple[float, float] | None:
    """The measured voltage and energy of a pulse whose response can be used."""
    voltage, energy = trial.initial_voltage or 0.0, trial.energy or 0.0
    return (voltage, energy) if trial.status == "ok" and voltage > 0 and energy > 0 else None


class AdaptiveBlock(Block):
    start: Volts = 80.0
    """The first pulse's voltage."""
    lowest: Volts = 20.0
    """No pulse is weaker than this."""
    highest: Volts | None = None
    """No pulse is stronger than this; the default is the most that the rig allows."""
    muscles: tuple[str, ...] = ()
    """The muscles whose responses decide the next pulse; the default is all."""
    precision: Fraction
    max_pulses: Budget

    @model_validator(mode="after")
    def _in_order(self) -> "AdaptiveBlock":
        if not self.lowest <= self.start <= (self.highest or math.inf):
            raise InputError(f"start ({show(self.start, 'V')}) must lie between lowest and highest")
        if self.precision >= 1:
            raise InputError('precision must be under 100 %; write it like "5 %"')
        return self

    def pulses(self) -> int:
        return self.max_pulses

    def _channels(self, context: Context) -> list[str]:
        known = {name.casefold(): name for name in context.rig.muscles}
        if not known:
            raise InputError(f"a block of kind {self.kind} needs a rig that records a muscle")
        for name in self.muscles:
            if name.casefold() not in known:
                raise InputError(f'muscles: the rig has no "{name}"; {suggest(name, list(known.values()))}')
        return [known[name.casefold()] for name in self.muscles] or list(known.values())

    def _ceilings(self, context: Context) -> dict[float | None, float]:
        found = {}
        for duration in self.model_durations():
            allowed = context.rig.highest_voltage(context.conditions, duration)
            key, asked = ("start", self.start) if self.highest is None else ("highest", self.highest)
            if asked > allowed:
                cause = (
                    f"{key}: this rig and coil allow at most {show(math.floor(allowed), 'V')}, "
                    f"not {show(asked, 'V')}"
                )
                if context.dry and context.rig.too_hot(context.conditions, asked, duration):
                    limit = show(context.rig.temperature_limit, "K")
                    raise HeatRefusal(f"{cause}, since the coil's temperature rise may be {limit} at most.")
                raise InputError(cause)
            found[duration] = self.highest or allowed
        return found

    def _dry_run_steps(self, context: Context, ceilings: dict[float | None, float]) -> Steps:
        """For the dry run: the whole budget, with the strongest pulse allowed at every duration."""
        durations = sorted(ceilings, key=lambda duration: -(duration or 0.0))
        trial = _last_pulse(context)
        for index in range(self.max_pulses):
            duration = durations[max(index - 1, 0) % len(durations)]
            share = 1.0 if index <= len(durations) else 0.5
            wanted = self.start if index == 0 else share * ceilings[duration]
            voltage = max(self.start, wanted, _residual_voltage(context, trial))
            trial = yield Pulse(min(math.ceil(voltage), math.floor(ceilings[duration])), duration)

    def probable_steps(self, context: Context, animal: AssumedAnimal) -> Steps:
        """For the dry run's time: about the pulses that this animal would be given."""
        ceilings, arrangement = self._ceilings(context), context.rig.arrangement(context.conditions)
        thresholds = {each: animal.threshold * typical_threshold(arrangement, each) for each in ceilings}
        sketch = CourseSketch(animal, thresholds, ceilings, self.start, self.lowest, self.precision)
        trial = _last_pulse(context)
        for wanted, duration in islice(self._course(sketch, len(self._channels(context))), self.max_pulses):
            voltage = max(wanted, self.lowest, _residual_voltage(context, trial))
            trial = yield Pulse(min(voltage, math.floor(ceilings[duration])), duration)

    def _course(self, sketch: CourseSketch, muscles: int) -> Iterator[Choice]:
        raise NotImplementedError

    def _search(self, context: Context, goal: "Goal") -> Steps:
        from stimrig.analysis.adaptive.pooled import MAX_RESPONSES
        from stimrig.analysis.adaptive.search import AdaptiveSearch

        channels, ceilings = self._channels(context), self._ceilings(context)
        if len(channels) * self.max_pulses > MAX_RESPONSES:
            raise InputError(f"muscles: name at most {MAX_RESPONSES // self.max_pulses} channels to steer by")
        if context.dry:
            yield from self._dry_run_steps(context, ceilings)
            return
        search = AdaptiveSearch(ceilings, self.start, self.lowest, goal)
        trial, fired, clipped = _last_pulse(context), 0, set()
        while fired < self.max_pulses and not search.precise(self.precision):
            choice = search.choose(_residual_voltage(context, trial))
            if choice is None:
                break
            trial = yield Pulse(*choice)
            fired += 1
            if delivered := _delivered(trial):
                seen = {name: trial.evoked[name] for name in channels if name in trial.evoked}
                clipped |= set(trial.labels.get("clipped", ())) & set(seen)
                search.add(choice[1], *delivered, seen, _residual_voltage(context, trial))
        fit = search.result()
        yield self._conclusion(fit, search.precision(fit), fired, sorted(clipped))

    def _conclusion(
        self, fit: "PooledFit | None", precision: float, fired: int, clipped: list[str]
    ) -> Report:
        if fit is None or fit.leading is None:
            advice = "Check the coil's position and the electrodes."
            return Report(
                self.kind, f"No muscle responded in {fired} pulses. {advice}", data={"pulses": fired}
            )
        criteria = [
            {
                "channel": name,
                "duration_us": None if duration is None else round(duration * 1e6, 6),
                "energy_j": found.energy,
                "energy_ci_j": list(found.energy_ci),
                "voltage_v": found.voltage,
            }
            for name in fit.live
            for duration in fit.durations
            if (found := fit.criterion(name, duration))
        ]
        longest = fit.criterion(fit.leading, fit.durations[-1])
        assert longest is not None
        words = [
            f"{fit.leading} is the most sensitive muscle, with a threshold (20 % of maximum) of "
            + show(longest.energy, "J", 3)
            + (f" at {show(fit.durations[-1], 's')}." if fit.durations[-1] else "."),
            self._verdict(precision, fired),
        ]
        if short := [name for name, muscle in fit.muscles.items() if muscle.status == "not_saturated"]:
            words.append(f"No plateau was reached in {', '.join(short)}, so the maximum is extrapolated.")
        if beyond := [show(each, "s") for each in fit.extrapolated(fit.leading) if each]:
            words.append(
                f"At {', '.join(beyond)} the threshold lies above the strongest pulse, so it is extrapolated."
            )
        if clipped:
            words.append(f"The amplifier clipped on {', '.join(clipped)}, so the maximum is underestimated.")
        data = {"leading": fit.leading, "criteria": criteria, **self._figures(precision, fired)}
        return Report(self.kind, " ".join(words), data=data)

    def _verdict(self, precision: float, fired: int) -> str:
        if precision <= self.precision:
            return f"The 95 % interval is ±{precision:.1%} after {fired} pulses."
        reached = f"±{precision:.1%}" if math.isfinite(precision) else "no estimate at some durations"
        return f"The {fired} pulses allowed gave {reached}; ±{self.precision:.1%} was asked for."

    def _figures(self, precision: float, fired: int) -> dict[str, Any]:
        known = precision if math.isfinite(precision) else None
        return {"pulses": fired, "precision": known, "reached": precision <= self.precision}


class AdaptiveStrengthDuration(AdaptiveBlock):
    """The threshold energy (20 % of maximum) at several durations, from a fit with one plateau and slope."""

    kind: Literal["adaptive-strength-duration"] = "adaptive-strength-duration"
    durations: Durations = (50e-6, 75e-6, 100e-6, 125e-6, 150e-6, 200e-6, 300e-6)
    """The pulse durations; at most 16."""
    goal: Literal["leading", "all"] = "leading"
    """Whose threshold must be precise: the most sensitive muscle's, or every muscle's."""
    precision: Fraction = 0.07
    """Stop once half the 95 % interval is this share of the threshold energy, at every duration."""
    max_pulses: Budget = 40
    """Stop after so many pulses in any case."""

    @model_validator(mode="after")
    def _enough_pulses(self) -> "AdaptiveStrengthDuration":
        count = len(self.durations)
        if count > 16 or len({round(each, 9) for each in self.durations}) < count:
            raise InputError("durations: give at most 16, each once")
        if self.max_pulses < _RAMP_PULSES + count:
            raise InputError(f"max_pulses: {count} durations need at least {_RAMP_PULSES + count} pulses")
        return self

    def model_durations(self) -> tuple[float | None, ...]:
        return self.durations

    def steps(self, context: Context) -> Steps:
        return self._search(context, self.goal)

    def _course(self, sketch: CourseSketch, muscles: int) -> Iterator[Choice]:
        return sketch.strength_duration(muscles if self.goal == "all" else 1)


class _OneDuration(AdaptiveBlock):
    duration: Seconds | None = None
    """The pulses' duration; leave it out on a thyristor rig."""

    def model_durations(self) -> tuple[float | None, ...]:
        return (self.duration,)


class AdaptiveRecruitment(_OneDuration):
    """Every muscle's whole recruitment curve at one duration."""

    kind: Literal["adaptive-recruitment"] = "adaptive-recruitment"
    precision: Fraction = 0.1
    """Stop once half the 95 % band is this share of the maximum, all along each curve."""
    max_pulses: Annotated[int, Field(ge=_RAMP_PULSES, le=MAX_BUDGET)] = 24
    """Stop after so many pulses in any case."""

    def steps(self, context: Context) -> Steps:
        return self._search(context, "curve")

    def _course(self, sketch: CourseSketch, muscles: int) -> Iterator[Choice]:
        return sketch.recruitment(muscles)


class ThresholdHunt(_OneDuration):
    """The voltage at which the largest of the muscles' M-waves reaches a given peak-to-peak amplitude."""

    kind: Literal["threshold-hunt"] = "threshold-hunt"
    start: Volts = 150.0
    """The first pulse's voltage: your estimate of the threshold."""
    level: Volts = 1e-3
    """The peak-to-peak amplitude that counts as a response. It must lie well above the noise."""
    precision: Fraction = 0.03
    """Stop once half the 95 % interval is this share of the threshold voltage."""
    max_pulses: Budget = 20
    """Stop after so many pulses in any case."""

    def _course(self, sketch: CourseSketch, muscles: int) -> Iterator[Choice]:
        return sketch.hunt(self.level)

    def steps(self, context: Context) -> Steps:
        from stimrig.analysis.adaptive.hunt import Hunt

        channels, ceilings = self._channels(context), self._ceilings(context)
        if context.dry:
            yield from self._dry_run_steps(context, ceilings)
            return
        hunt, ceiling, wanted = Hunt(self.level), math.floor(ceilings[self.duration]), self.start
        trial, fired, at_limit = _last_pulse(context), 0, 0
        while fired < self.max_pulses and hunt.precision() > self.precision and at_limit < 3:
            floor = math.ceil(max(self.lowest, _residual_voltage(context, trial)))
            voltage = float(min(max(round(wanted, 1), floor), ceiling))
            trial = yield Pulse(voltage, self.duration, labels={"level_v": self.level, "muscles": channels})
            fired += 1
            seen = [each for name in channels if math.isfinite(each := trial.evoked.get(name, math.nan))]
            if seen and (delivered := _delivered(trial)):
                hunt.add(delivered[0], max(seen))
                wanted = hunt.choose()
                if not hunt.bracketed and not self.lowest < voltage < ceiling:
                    at_limit += 1
        figures = {"level_v": self.level, **self._figures(hunt.precision(), fired)}
        if not hunt.bracketed:
            summary = (
                f"No threshold: in {fired} pulses the response never crossed {show(self.level, 'V')}. "
                "Check the coil's position and the electrodes, and that the level is above the noise."
            )
            yield Report(self.kind, summary, data=figures)
            return
        value, low, high = hunt.estimate()
        summary = f"The M-wave reaches {show(self.level, 'V')} peak-to-peak at {show(value, 'V')}."
        data = {"threshold_v": value, "threshold_ci_v": [low, high], **figures}
        yield Report(self.kind, f"{summary} {self._verdict(hunt.precision(), fired)}", data=data)
