"""What all blocks that choose their own pulses share: their limits, and their part in the dry run."""

import math
from collections.abc import Iterator
from typing import Annotated, Any

from pydantic import Field, model_validator

from stimrig.errors import HeatRefusal, InputError
from stimrig.files.schema import Fraction, Joules, Volts, suggest
from stimrig.model.circuit import discharge
from stimrig.model.nerve.typical_threshold import typical_threshold
from stimrig.protocol.blocks.base import Block, Context
from stimrig.protocol.blocks.courses import AssumedAnimal, Choice, CourseSketch
from stimrig.protocol.blocks.marks import Marks
from stimrig.protocol.steps import Pulse, Steps
from stimrig.trial import Trial
from stimrig.units import show

#: Choosing a pulse takes longer with every one before it.
MAX_BUDGET = 120
Budget = Annotated[int, Field(ge=4, le=MAX_BUDGET)]
#: A pulse may draw this many times the energy predicted, since it is charged to within 1 % of its voltage.
_OVERDRAWN = 1.03


def residual_voltage(context: Context, trial: Trial | None) -> float:
    """The lowest voltage that can follow `trial` without the hand switch."""
    if context.rig.dump_relay or trial is None:
        return 0.0
    return max(trial.final_voltage or 0.0, 0.0)


def last_pulse(context: Context) -> Trial | None:
    """The trial before this block, if it is a pulse of the present arrangement."""
    trials = context.history[-1:]
    return trials[0] if trials and trials[0].conditions == context.conditions else None


def delivered_by(trial: Trial) -> tuple[float, float] | None:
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
    max_energy: Joules | None = None
    """Stop before the block's pulses draw more than this in all."""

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
        trial, allowance = last_pulse(context), Allowance(self, context)
        if not allowance.covers(first := Pulse(self.start, durations[0])):
            needed = show(allowance.cost(first), "J", 2)
            raise InputError(f"max_energy: the first pulse alone may draw {needed}")
        for index in range(self.max_pulses):
            duration = durations[max(index - 1, 0) % len(durations)]
            wanted = self.start if index == 0 else ceilings[duration]
            if index > len(durations):
                wanted = min(wanted / 2, allowance.voltage_for(self.max_pulses - index, duration))
            voltage = max(self.start, wanted, residual_voltage(context, trial))
            trial = yield (pulse := Pulse(min(math.ceil(voltage), math.floor(ceilings[duration])), duration))
            allowance.spend(pulse, trial)

    def probable_steps(self, context: Context, animal: AssumedAnimal) -> Steps:
        """For the dry run's time: about the pulses that this animal would be given."""
        ceilings, arrangement = self._ceilings(context), context.rig.arrangement(context.conditions)
        thresholds = {each: animal.threshold * typical_threshold(arrangement, each) for each in ceilings}
        sketch = CourseSketch(animal, thresholds, ceilings, self.start, self.lowest, self.precision)
        trial, allowance = last_pulse(context), Allowance(self, context)
        for wanted, duration in self._course(sketch, len(self._channels(context))):
            voltage = max(wanted, self.lowest, residual_voltage(context, trial))
            if not allowance.covers(pulse := Pulse(min(voltage, math.floor(ceilings[duration])), duration)):
                return
            trial = yield pulse
            allowance.spend(pulse, trial)

    def _course(self, sketch: CourseSketch, muscles: int) -> Iterator[Choice]:
        raise NotImplementedError

    def _verdict(self, precision: float, fired: int, marks: Marks) -> str:
        if marks:
            return f"That is from {fired} pulses."
        if precision <= self.precision:
            return f"The 95 % interval is ±{precision:.1%} after {fired} pulses."
        reached = f"±{precision:.1%}" if math.isfinite(precision) else "no estimate at some durations"
        return f"The {fired} pulses allowed gave {reached}; ±{self.precision:.1%} was asked for."

    def _figures(self, precision: float, fired: int) -> dict[str, Any]:
        known = precision if math.isfinite(precision) else None
        return {"pulses": fired, "precision": known, "reached": precision <= self.precision}


class Allowance:
    """What is left of a block's `max_pulses` and `max_energy`."""

    def __init__(self, block: AdaptiveBlock, context: Context) -> None:
        self._pulses, self._energy = block.max_pulses, block.max_energy or math.inf
        self._context = context
        self.fired = 0

    def cost(self, pulse: Pulse) -> float:
        """The most joules that it will draw."""
        circuit = self._context.rig.arrangement(self._context.conditions).circuit
        return _OVERDRAWN * discharge(circuit, 1.0, pulse.duration).energy * pulse.voltage**2

    def pulses_left(self, pulse: Pulse) -> int:
        """How many such pulses can still be given."""
        left = self._pulses - self.fired
        return (
            left
            if math.isinf(self._energy)
            else math.floor(max(min(left, self._energy / self.cost(pulse)), 0))
        )

    def covers(self, pulse: Pulse) -> bool:
        return self.pulses_left(pulse) > 0

    def voltage_for(self, pulses: int, duration: float | None) -> float:
        """The voltage at which so many pulses would draw all the energy that is left."""
        return math.sqrt(max(self._energy, 0.0) / pulses / self.cost(Pulse(1.0, duration)))

    def spend(self, pulse: Pulse, trial: Trial) -> None:
        self.fired += 1
        if math.isfinite(self._energy):
            self._energy -= self.cost(pulse) if trial.energy is None else max(trial.energy, 0.0)
