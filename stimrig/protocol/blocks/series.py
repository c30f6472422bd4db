"""Blocks of pulses that are fixed beforehand: recruitment curves, controls and trains."""

from typing import Annotated, Literal

from pydantic import Field

from stimrig.files.schema import Hertz, Seconds, Volts
from stimrig.model.circuit import discharge
from stimrig.protocol.blocks.base import Block, Context, Count, Durations, Voltages
from stimrig.protocol.blocks.ordering import Point, shuffled
from stimrig.protocol.steps import Burst, Pulse, Steps

#: The left-over voltage may be this much more than predicted.
_MARGIN = 1.03


class _Grid(Block):
    voltages: Voltages
    """A list, or a range such as { from = "80 V", to = "400 V", step = "40 V" }."""
    durations: Durations | None = None
    """The pulse durations, as a list or a range. Leave it out on a thyristor rig."""
    repeats: Count = 1
    """How many pulses each pair of voltage and duration gets."""
    order: Literal["ascending", "random"] = "ascending"
    """By rising voltage, or at random. With no dump relay, only orders that the rig can reach are drawn."""

    def pulses(self) -> int:
        return len(self.voltages) * len(self.model_durations()) * self.repeats

    def model_durations(self) -> tuple[float | None, ...]:
        return self.durations or (None,)

    def steps(self, context: Context) -> Steps:
        points: list[Point] = [
            (voltage, duration)
            for voltage in sorted(self.voltages)
            for duration in sorted(self.model_durations(), key=lambda each: each or 0.0)
            for _ in range(self.repeats)
        ]
        if self.order == "random":
            points = _at_random(points, context)
        for point in points:
            _ = yield Pulse(*point)


def _at_random(points: list[Point], context: Context) -> list[Point]:
    circuit = context.rig.arrangement(context.conditions).circuit

    def floor_after(point: Point) -> float:
        context.rig.highest_voltage(context.conditions, point[1])  # refuses a duration that cannot be had
        return min(_MARGIN * discharge(circuit, *point).final_voltage, point[0])

    last = context.history[-1] if context.history else None
    left = (last.final_voltage or 0.0) if last and last.conditions == context.conditions else 0.0
    return shuffled(points, context.rng, None if context.rig.dump_relay else floor_after, left)


class Recruitment(_Grid):
    """Recruitment curves: every voltage at every duration."""

    kind: Literal["recruitment"] = "recruitment"


class Control(_Grid):
    """A recruitment curve that a later `verdict` block compares with its repetition."""

    kind: Literal["control"] = "control"


class TrainBlock(Block):
    """Trains of pulses. One that charging or heat would not allow is refused."""

    kind: Literal["train"] = "train"
    voltage: Volts
    """The voltage of each train's first pulse."""
    duration: Seconds | None = None
    """The pulse duration. Leave it out on a thyristor rig."""
    count: Annotated[Count, Field(ge=2)]
    """Pulses in each train."""
    rate: Hertz
    """Pulses a second."""
    recharge: bool = True
    """Charge to `voltage` before every pulse. If false, one charge feeds the train, and the pulses weaken."""
    repeats: Count = 1
    """How many trains. `interval` runs from one's last pulse to the next one's first."""

    def pulses(self) -> int:
        return self.count * self.repeats

    def model_durations(self) -> tuple[float | None, ...]:
        return (self.duration,)

    def steps(self, context: Context) -> Steps:
        for train in range(1, self.repeats + 1):
            pulse = Pulse(self.voltage, self.duration, labels={"train": train})
            yield Burst(pulse, self.count, 1 / self.rate, self.recharge)
