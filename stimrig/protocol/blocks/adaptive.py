"""Blocks that choose each pulse from the responses so far."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Literal

from pydantic import Field, model_validator

from stimrig.errors import InputError
from stimrig.files.schema import Fraction, Seconds, Volts
from stimrig.protocol.blocks.adaptive_base import (
    MAX_BUDGET,
    AdaptiveBlock,
    Allowance,
    Budget,
    delivered_by,
    last_pulse,
    residual_voltage,
)
from stimrig.protocol.blocks.base import Context, Durations
from stimrig.protocol.blocks.courses import Choice, CourseSketch
from stimrig.protocol.blocks.marks import Marks, marks_of, with_marks
from stimrig.protocol.steps import Pulse, Report, Steps
from stimrig.trial import Trial
from stimrig.units import show

if TYPE_CHECKING:
    from stimrig.analysis.adaptive.mmax_reference import MmaxReference
    from stimrig.analysis.adaptive.pooled import PooledFit
    from stimrig.analysis.adaptive.search import Goal

_RAMP_PULSES = 8  # pulses that a series may need before it knows the maximum


class _SearchBlock(AdaptiveBlock):
    """A block whose trials get the pooled fit."""

    use_earlier: bool = False
    """Begin just under the threshold that earlier blocks found, and take each muscle's maximum from Mmax."""

    def _search(self, context: Context, goal: "Goal") -> Steps:
        from stimrig.analysis.adaptive.mmax_reference import HOOK_SWEEPS
        from stimrig.analysis.adaptive.pooled import MAX_RESPONSES
        from stimrig.analysis.adaptive.search import AdaptiveSearch
        from stimrig.protocol.blocks.earlier import EarlierTrials, ResponseWatch

        channels, ceilings = self._channels(context), self._ceilings(context)
        sweeps = self.max_pulses + (HOOK_SWEEPS if self.use_earlier else 0)
        if len(channels) * sweeps > MAX_RESPONSES:
            raise InputError(f"muscles: name at most {MAX_RESPONSES // sweeps} channels to steer by")
        if context.dry:
            yield from self._dry_run_steps(context, ceilings)
            return
        earlier = EarlierTrials(context if self.use_earlier else replace(context, history=[]), channels)
        if not (yield from earlier.worth_stimulating(self.kind)):
            return
        expected = earlier.thresholds(ceilings)
        search = AdaptiveSearch(ceilings, self.start, self.lowest, goal, earlier.reference, expected)
        watch, allowance = ResponseWatch(earlier, expected), Allowance(self, context)
        labels = {"reference": "Mmax"} if earlier.reference.maxima else {}
        trial, clipped, trials = last_pulse(context), set(), list[Trial]()
        while allowance.fired < self.max_pulses and not watch.lost and not search.precise(self.precision):
            choice = watch.to_repeat or search.choose(residual_voltage(context, trial))
            if choice is None or not allowance.covers(pulse := Pulse(*choice, labels=labels)):
                break
            trial = yield pulse
            allowance.spend(pulse, trial)
            trials.append(trial)
            if delivered := delivered_by(trial):
                seen = {name: trial.evoked[name] for name in channels if name in trial.evoked}
                clipped |= trial.clipped & set(seen)
                search.add(choice[1], *delivered, seen, residual_voltage(context, trial))
                watch.add(choice, trial)
        if watch.lost:
            summary = (
                f"The muscles no longer respond, so the block stopped after {allowance.fired} pulses. "
                "Check the animal, the coil's position and the electrodes."
            )
            yield Report(self.kind, summary, False, {"pulses": allowance.fired})
            return
        fit, marks = search.result(), marks_of(trials, channels)
        usable = [each for each in trials if delivered_by(each)]
        advice = self._advice_without_threshold(usable, ceilings, earlier.reference)
        conclusion = self._conclusion(
            fit, earlier.reference, search.precision(fit), allowance.fired, sorted(clipped), marks, advice
        )
        yield with_marks(conclusion, marks)

    def _advice_without_threshold(
        self, trials: list[Trial], ceilings: dict[float | None, float], reference: "MmaxReference"
    ) -> str:
        from stimrig.analysis.adaptive.mmax_reference import SILENT

        check = "Check the coil's position and the electrodes."
        reached = [
            (math.floor(ceiling), trial.initial_voltage or 0.0)
            for duration, ceiling in ceilings.items()
            for trial in trials
            if trial.commanded_duration == duration and (trial.set_voltage or 0.0) >= math.floor(ceiling)
        ]
        if not reached:
            return check
        cause = "`highest` allows" if self.highest else "the rig's limits allow with this coil"
        allowed, measured = (show(each, "V", 3) for each in max(reached))
        limit = f"The pulses were set to {allowed} ({measured} measured), the most that {cause}"
        maxima = reference.maxima.items()
        if any(trial.evoked.get(name, 0.0) > SILENT * mmax for name, mmax in maxima for trial in trials):
            return f"{limit}, and evoked only small responses. The threshold lies above that voltage."
        return f"{limit}, which may be too weak. {check}"

    def _conclusion(
        self,
        fit: "PooledFit | None",
        reference: "MmaxReference",
        precision: float,
        fired: int,
        clipped: list[str],
        marks: Marks,
        advice: str,
    ) -> Report:
        unreached = [name for name in reference.maxima if fit is None or reference.out_of_reach(fit, name)]
        if fit is None or fit.leading is None or fit.leading in unreached:
            finding = "reached its threshold" if unreached else "responded"
            return Report(
                self.kind, f"No muscle {finding} in {fired} pulses. {advice}", data={"pulses": fired}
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
            if name not in unreached and (found := fit.criterion(name, duration))
        ]
        longest = fit.criterion(fit.leading, fit.durations[-1])
        assert longest is not None
        words = [
            f"{fit.leading} is the most sensitive muscle, with a threshold (20 % of maximum) of "
            + show(longest.energy, "J", 3)
            + (f" at {show(fit.durations[-1], 's')}." if fit.durations[-1] else "."),
            self._verdict(precision, fired, marks),
        ]
        if short := [name for name, muscle in fit.muscles.items() if muscle.status == "not_saturated"]:
            words.append(f"No plateau was reached in {', '.join(short)}, so the maximum is extrapolated.")
        if unreached:
            words.append(f"The threshold of {', '.join(unreached)} lies above the strongest pulse.")
        if beyond := [show(each, "s") for each in fit.extrapolated(fit.leading) if each]:
            words.append(
                f"At {', '.join(beyond)} the threshold lies above the strongest pulse, so it is extrapolated."
            )
        if clipped:
            words.append(f"The amplifier clipped on {', '.join(clipped)}, so the maximum is underestimated.")
        data = {"leading": fit.leading, "criteria": criteria, **self._figures(precision, fired)}
        return Report(self.kind, " ".join(words), data=data)


class AdaptiveStrengthDuration(_SearchBlock):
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
        return sketch.strength_duration(muscles if self.goal == "all" else 1, self.use_earlier)


class _OneDuration(AdaptiveBlock):
    duration: Seconds | None = None
    """The pulses' duration; leave it out on a thyristor rig."""

    def model_durations(self) -> tuple[float | None, ...]:
        return (self.duration,)


class AdaptiveRecruitment(_OneDuration, _SearchBlock):
    """Every muscle's whole recruitment curve at one duration."""

    kind: Literal["adaptive-recruitment"] = "adaptive-recruitment"
    precision: Fraction = 0.1
    """Stop once half the 95 % band is this share of the maximum, all along each curve."""
    max_pulses: Annotated[int, Field(ge=_RAMP_PULSES, le=MAX_BUDGET)] = 24
    """Stop after so many pulses in any case."""

    def steps(self, context: Context) -> Steps:
        return self._search(context, "curve")

    def _course(self, sketch: CourseSketch, muscles: int) -> Iterator[Choice]:
        return sketch.recruitment(muscles, self.use_earlier)


class AdaptiveControl(_OneDuration, _SearchBlock):
    """Every muscle's threshold at one duration, which a `verdict` block compares with its repetition."""

    kind: Literal["adaptive-control"] = "adaptive-control"
    use_earlier: bool = True
    """Begin just under the threshold that earlier blocks found, and take each muscle's maximum from Mmax."""
    precision: Fraction = 0.05
    """Stop once half the 95 % interval is this share of the threshold energy, in every muscle."""
    max_pulses: Annotated[int, Field(ge=_RAMP_PULSES, le=MAX_BUDGET)] = 15
    """Stop after so many pulses in any case."""

    def steps(self, context: Context) -> Steps:
        return self._search(context, "all")

    def _course(self, sketch: CourseSketch, muscles: int) -> Iterator[Choice]:
        return sketch.strength_duration(muscles, self.use_earlier)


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
        trial, allowance, at_limit = last_pulse(context), Allowance(self, context), 0
        trials: list[Trial] = []
        while hunt.precision() > self.precision and at_limit < 3:
            floor = math.ceil(max(self.lowest, residual_voltage(context, trial)))
            voltage = float(min(max(round(wanted, 1), floor), ceiling))
            pulse = Pulse(voltage, self.duration, labels={"level_v": self.level, "muscles": channels})
            if not allowance.covers(pulse):
                break
            trial = yield pulse
            allowance.spend(pulse, trial)
            trials.append(trial)
            seen = [each for name in channels if math.isfinite(each := trial.evoked.get(name, math.nan))]
            if seen and (delivered := delivered_by(trial)):
                hunt.add(delivered[0], max(seen))
                wanted = hunt.choose()
                if not hunt.bracketed and not self.lowest < voltage < ceiling:
                    at_limit += 1
        fired, marks = allowance.fired, marks_of(trials, channels)
        figures = {"level_v": self.level, **self._figures(hunt.precision(), fired)}
        if not hunt.bracketed:
            summary = (
                f"No threshold: in {fired} pulses the response never crossed {show(self.level, 'V')}. "
                "Check the coil's position and the electrodes, and that the level is above the noise."
            )
            if (
                fired
                and voltage == ceiling
                and context.rig.too_hot(context.conditions, ceiling + 1, self.duration)
            ):
                summary += (
                    f" The coil's temperature limit kept the pulses to {ceiling} V, which may be too weak."
                )
            yield with_marks(Report(self.kind, summary, data=figures), marks)
            return
        value, low, high = hunt.estimate()
        summary = f"The M-wave reaches {show(self.level, 'V')} peak-to-peak at {show(value, 'V')}."
        data = {"threshold_v": value, "threshold_ci_v": [low, high], **figures}
        verdict = self._verdict(hunt.precision(), fired, marks)
        yield with_marks(Report(self.kind, f"{summary} {verdict}", data=data), marks)
