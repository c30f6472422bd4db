"""Blocks in which the operator does something: prompts, changes to the set-up, and the coil's position."""

import math
from dataclasses import asdict
from statistics import fmean
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from stimrig.errors import FaultName, InputError
from stimrig.files.schema import Farads, Fraction, Gap, Offset, Seconds, Unit, Volts
from stimrig.model.circuit import Circuit, discharge
from stimrig.protocol.blocks.base import Block, Context, Count, Voltages, series_of
from stimrig.protocol.steps import STOP, Ask, Pulse, Report, Steps, Wait
from stimrig.trial import Conditions, Trial
from stimrig.units import show

_HANDS_OFF = "Then take your hands away."
Offsets = Annotated[tuple[Offset, ...], series_of(Unit("m", "any")), Field(min_length=2)]
USUAL_OFFSETS = (-2e-3, -1e-3, 0.0, 1e-3, 2e-3)


class PromptBlock(Block):
    """Tell the operator something, and wait for the answer."""

    kind: Literal["prompt"] = "prompt"
    text: str = Field(min_length=1, max_length=2000)
    """What to do."""
    hands_on: bool = True
    """Hands go near the coil, so the rig is made safe first."""

    def steps(self, context: Context) -> Steps:
        yield Ask(self.text, choices=("Done", STOP), hands_on=self.hands_on)


class WaitBlock(Block):
    """Let time pass, with the capacitor dumped where the rig can do that."""

    kind: Literal["wait"] = "wait"
    time: Seconds
    """How long to wait."""

    def steps(self, context: Context) -> Steps:
        yield Wait(self.time)


class Subject(Block):
    """Ask for the animal's details. The keys give the answers that are offered."""

    kind: Literal["subject"] = "subject"
    id: str = ""
    """The animal's identifier."""
    species: str = "Rattus norvegicus"
    """In Latin, as NWB wants it."""
    strain: str = ""
    """Such as Sprague Dawley."""
    sex: str = ""
    """M, F or U."""
    age: str = ""
    """Such as 90 days."""
    weight: str = ""
    """Such as 350 g."""

    def steps(self, context: Context) -> Steps:
        fields = {key: getattr(self, key) for key in ("id", "species", "strain", "sex", "age", "weight")}
        yield Ask("Enter the animal's details.", "subject", fields=fields, hands_on=False)


class CoilCheck(Block):
    """Confirm the coil's inductance and resistance with one announced, weak pulse away from the animal."""

    kind: Literal["coil-check"] = "coil-check"
    voltage: Volts = 40.0
    """The test pulse's voltage."""
    duration: Seconds = 100e-6
    """The test pulse's duration; a thyristor rig ignores it."""
    tolerance: Fraction = 0.15
    """How far the inductance and the loop's resistance may be from the rig file's."""

    def pulses(self) -> int:
        return 1

    def steps(self, context: Context) -> Steps:
        coil = context.conditions.coil
        duration = None if context.rig.stimulator == "thyristor" else self.duration
        announcement = f"A test pulse of {show(self.voltage, 'V')} follows."
        text = f'Lay coil "{coil}" away from the animal. {_HANDS_OFF} {announcement}'
        while True:
            yield Ask(text, "coil-check", ("Done", STOP))
            trial = yield Pulse(self.voltage, duration, away=True, validating=True)
            if context.dry:
                break
            arrangement = context.rig.arrangement(context.conditions)
            ok, finding, data = compare_loop(trial, arrangement.circuit, self.tolerance)
            question = (
                f'This may not be coil "{coil}", or it is damaged: {finding}. Check the coil and its leads.'
            )
            fault = trial.labels.get("fault", trial.status)
            if fault not in ("ok", FaultName.WRONG_COIL, FaultName.SHORTED_TURN):
                finding = f"its test pulse was faulty ({fault})"
                question = trial.labels.get("finding", f"The check failed: {finding}.")
            ok = ok and trial.status == "ok"
            size, outcome = show(arrangement.coil.outer_diameter, "m", 3), "passes" if ok else "fails"
            yield Report("coil-check", f'Coil "{coil}" ({size}) {outcome} its check: {finding}.', ok, data)
            if ok:
                break
            yield Ask(question, "coil-failed", (STOP, "Check again"))
        if context.rig.muscles:
            yield Ask(f'Put coil "{coil}" back on the nerve. {_HANDS_OFF}', "position", ("Done", STOP))


def compare_loop(trial: Trial, circuit: Circuit, tolerance: float) -> tuple[bool, str, dict[str, Any]]:
    """Whether a test pulse shows this circuit; what it showed, in words; and the same as data."""
    if trial.status not in ("ok", "fault") or trial.initial_voltage is None or trial.final_voltage is None:
        return False, "the test pulse was not delivered as commanded", {}
    if "inductance_h" not in trial.labels:
        expected = discharge(circuit, trial.initial_voltage, trial.duration).final_voltage
        share = (trial.initial_voltage - trial.final_voltage) / (trial.initial_voltage - expected)
        finding = (
            f"its current was not recorded, and the capacitor's drop was {share:.2f} times the expected one"
        )
        return abs(share - 1) <= tolerance, finding, {"drop_share": share}
    inductance, resistance = trial.labels["inductance_h"], trial.labels["loop_resistance_ohm"]
    errors = inductance / circuit.inductance - 1, resistance / circuit.loop_resistance - 1
    finding = (
        f"inductance {show(inductance, 'H', 3)} ({errors[0]:+z.0%}), "
        f"loop resistance {show(resistance, 'Ohm', 3)} ({errors[1]:+z.0%})"
    )
    data = {"inductance_uh": inductance * 1e6, "loop_resistance_mohm": resistance * 1e3}
    return max(map(abs, errors)) <= tolerance, finding, data


class Change(Block):
    """Have the operator change the set-up. The guard and the model follow, and a new coil is checked."""

    kind: Literal["change"] = "change"
    coil: str | None = None
    """A built-in coil, or one of the rig file's."""
    capacitance: Farads | None = None
    """The capacitor bank to switch in."""
    gap: Gap | None = None
    """The air between the coil and the tissue."""
    offset: Offset | None = None
    """The coil's place across the nerve."""
    reversed: bool | None = None
    """Whether the coil's leads are swapped."""

    @model_validator(mode="after")
    def _changes_something(self) -> Self:
        if not self._wanted():
            raise InputError("a change needs one of coil, capacitance, gap, offset and reversed")
        return self

    def _wanted(self) -> dict[str, Any]:
        return {
            key: value for key in Conditions.__dataclass_fields__ if (value := getattr(self, key)) is not None
        }

    def pulses(self) -> int:
        return 0 if self.coil is None else 1

    def steps(self, context: Context) -> Steps:
        wanted, present = self._wanted(), asdict(context.conditions)
        if self.coil is not None:
            wanted["coil"] = context.rig.arrangement(Conditions(**present | wanted)).coil.name
        if change := {key: value for key, value in wanted.items() if value != present[key]}:
            instructions = " ".join(_instruction(key, value) for key, value in change.items())
            topic = "coil" if "coil" in change else "change"
            yield Ask(f"{instructions} {_HANDS_OFF}", topic, ("Done", STOP), change=change)
        if "coil" in change:
            yield from CoilCheck().steps(context)


def _instruction(key: str, value: Any) -> str:
    if key == "coil":
        return f'Mount coil "{value}", and check that its insulation is intact.'
    if key == "capacitance":
        return f"Switch the capacitor bank to {show(value, 'F')}."
    if key == "reversed":
        if value:
            return "Swap the coil's leads, to reverse the current."
        return "Put the coil's leads back as they were."
    if key == "gap":
        return f"Set the air gap under the coil to {value * 1e3:g} mm."
    return f"Move the coil to {value * 1e3:+g} mm across the nerve."


class Position(Block):
    """Try the coil in several places, and keep the one with the largest mean M-wave."""

    kind: Literal["position"] = "position"
    offsets: Offsets = USUAL_OFFSETS
    """The coil's positions across the nerve."""
    voltages: Voltages = (220.0, 280.0)
    """Tried in each place. At least one should give a response that is not yet maximal."""
    duration: Seconds | None = None
    """The pulse duration. Leave it out on a thyristor rig."""
    repeats: Count = 3
    """Pulses for each place and voltage."""

    def pulses(self) -> int:
        return len(self.offsets) * len(self.voltages) * self.repeats

    def model_durations(self) -> tuple[float | None, ...]:
        return (self.duration,)

    def steps(self, context: Context) -> Steps:
        if not context.rig.muscles:
            raise InputError("a position block needs a rig that records a muscle")
        means: dict[float, float] = {}
        for place, offset in enumerate(self.offsets, 1):
            yield move_coil(f"Position {place} of {len(self.offsets)}.", offset)
            sizes: list[float] = []
            for voltage in sorted(self.voltages * self.repeats):
                trial = yield Pulse(voltage, self.duration)
                sizes += filter(math.isfinite, trial.evoked.values() if trial.status == "ok" else ())
            means[offset] = fmean(sizes or [0.0])
        best = max(means, key=lambda offset: (means[offset], -abs(offset)))
        if not context.dry:
            data = {
                "offset_mm": best * 1e3,
                "means_mv": [[key * 1e3, mean * 1e3] for key, mean in means.items()],
            }
            summary = (
                f"The largest mean M-wave, {show(means[best], 'V', 3)} peak-to-peak, "
                f"was at {best * 1e3:+g} mm."
            )
            yield Report("position", summary, data=data)
        if best != context.conditions.offset:
            yield move_coil("This position gave the largest response.", best)


def move_coil(reason: str, offset: float) -> Ask:
    text = f"{reason} {_instruction('offset', offset)} {_HANDS_OFF}"
    return Ask(text, "position", ("Done", STOP), change={"offset": offset})
