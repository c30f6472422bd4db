"""The dry run: a protocol's steps against the same guard, with the circuit's predictions for results."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from stimrig.errors import InputError, Refusal
from stimrig.protocol.blocks.base import MAX_PULSES, Block, Context
from stimrig.protocol.file import Protocol
from stimrig.protocol.steps import Ask, Burst, Drive, Hold, Listen, Pulse, Reply, Step, Wait
from stimrig.rig.charging import Charging
from stimrig.rig.config import RigFile
from stimrig.rig.micro_coil import SETTING_UP
from stimrig.rig.safety.guard import Guard
from stimrig.rig.safety.limits import RECORDING
from stimrig.rig.safety.pulses import Shot
from stimrig.rig.warnings import warnings_of
from stimrig.rig.wiring import signals_of
from stimrig.trial import Conditions, Trial, protocol_labels
from stimrig.units import counted

#: The time allowed for the operator to set and fire an external stimulator.
_EXTERNAL_PULSE = 5.0


@dataclass(frozen=True)
class BlockEstimate:
    """One block's part of a plan."""

    name: str
    pulses: int = 0
    seconds: float = 0.0


@dataclass
class RunEstimate:
    """What a protocol will take. `seconds` leaves out the time that the operator spends on prompts."""

    blocks: list[BlockEstimate] = field(default_factory=list)
    prompts: int = 0
    #: How often a lower voltage can follow only after the hand switch.
    hand_switch: int = 0
    energy: float = 0.0
    peak_current: float = 0.0
    peak_rise: float = 0.0
    #: Seconds that cooling adds to the intervals.
    cooling: float = 0.0
    #: Of the rig file.
    warnings: list[str] = field(default_factory=list)

    @property
    def pulses(self) -> int:
        return sum(share.pulses for share in self.blocks)

    @property
    def seconds(self) -> float:
        return sum(share.seconds for share in self.blocks)

    @property
    def notes(self) -> list[str]:
        notes = []
        if self.cooling >= 60:
            notes.append(f"That includes {self.cooling / 60:.0f} min of waiting for the coil to cool.")
        if self.hand_switch:
            times = counted(self.hand_switch, "time")
            notes.append(f"With no dump relay, the hand switch is needed {times} to go lower.")
        if self.prompts:
            notes.append(f"The time leaves out the operator's {counted(self.prompts, 'prompt')}.")
        return notes

    def record(self) -> dict[str, Any]:
        return {
            "pulses": self.pulses,
            "estimated_s": self.seconds,
            "prompts": self.prompts,
            "hand_switch": self.hand_switch,
            "energy_j": self.energy,
            "peak_current_a": self.peak_current,
            "peak_rise_k": self.peak_rise,
            "cooling_s": self.cooling,
            "blocks": [{"name": b.name, "pulses": b.pulses, "estimated_s": b.seconds} for b in self.blocks],
            "notes": self.notes,
            "warnings": self.warnings,
        }


def block_rng(seed: int, run: int) -> np.random.Generator:
    return np.random.default_rng([seed, 0xB1, run])


def check_listening(rig: RigFile, step: Listen) -> None:
    if not rig.muscles:
        raise Refusal("this rig records no muscle")
    if not 0 < step.seconds <= (3600 if step.triggered else 60):
        raise Refusal("listening may last 60 s at most, or an hour where it waits for a trigger")
    inputs = (set(signals) for signals in signals_of(rig).values())
    if step.triggered and any("sync" not in each and each & set(rig.muscles) for each in inputs):
        raise Refusal('an external stimulator\'s trigger needs an input named "sync" beside the muscles')


def check_cooling(rig: RigFile, pulse: Pulse) -> None:
    if not 0 <= pulse.cooling <= 3600:
        raise Refusal("the cooling may be recorded for an hour at most")
    if pulse.cooling and not any("thermistor" in signals for signals in signals_of(rig).values()):
        raise Refusal('recording the coil\'s temperature needs an input named "thermistor"')


class DryRun:
    """Plays blocks one after another on a clock of its own."""

    def __init__(self, rig: RigFile, conditions: Conditions, interval: float, seed: int = 0) -> None:
        self.plan = RunEstimate()
        self._rig, self._interval, self._seed = rig, interval, seed
        self._guard = Guard(rig)
        self._context = Context(self._guard, conditions, block_rng(seed, 0), dry=True)
        self._time = self._voltage = 0.0
        self._pulses = 0

    def play(self, blocks: Sequence[Block], source: str) -> RunEstimate:
        for run, block in enumerate(blocks, 1):
            time, pulses = self._time, self._pulses
            self._context.rng = block_rng(self._seed, run)
            try:
                self._block(block)
            except InputError as error:
                raise type(error)(f"{source}: block {run} ({block.name or block.kind}): {error}") from None
            self.plan.blocks.append(
                BlockEstimate(block.name or block.kind, self._pulses - pulses, self._time - time)
            )
        return self.plan

    def _block(self, block: Block) -> None:
        steps, result = block.steps(self._context), None
        while self._pulses <= MAX_PULSES:
            try:
                step = steps.send(result)
            except StopIteration:
                return
            result = self._step(step, block)
        raise Refusal(f"the protocol has more than the limit of {MAX_PULSES} pulses")

    def _step(self, step: Step, block: Block) -> Any:
        match step:
            case Pulse():
                return self._train(Burst(step, 1, 0.0), block)[0]
            case Burst():
                return self._train(step, block)
            case Drive():
                return self._drive(step, block)
            case Wait():
                self._time += step.seconds
            case Ask():
                return self._ask(step)
            case Hold():
                shot = self._guard.holding(self._context.conditions, step.voltage)
                self._time += self._charge(shot)
                self.plan.prompts += 1
                return Reply(step.ask.choices[0], {**step.ask.fields, "measured": repr(step.voltage)})
            case Listen():
                check_listening(self._rig, step)
                self._secure()
                self._time += _EXTERNAL_PULSE if step.triggered else step.seconds
                return Trial(0, self._time, intensity=step.intensity)
        return None

    def _drive(self, step: Drive, block: Block) -> Trial:
        guard, rules = self._guard, self._guard.micro_coil
        rules.review(step.amplitude, step.frequency, step.length, (step.before, step.after))
        interval = next(each for each in (step.interval, block.interval, self._interval) if each is not None)
        ready = max(self._time + SETTING_UP + step.before, guard.spacing.last_pulse + interval)
        start = max(ready, rules.rest.until)
        rules.rest.played(start, step.length)
        if "impedance_check" not in step.labels:
            guard.spacing.last_pulse = start
        self.plan.cooling += start - ready
        self.plan.peak_current = max(self.plan.peak_current, rules.coil.current(step.amplitude))
        self._pulses += 1
        self._time = start + step.length + step.after
        return Trial(self._pulses, start, kind=block.kind, intensity=step.amplitude, duration=step.length)

    def _ask(self, ask: Ask) -> Reply:
        self.plan.prompts += 1
        if ask.hands_on or ask.change:
            self._secure()
        self._context.conditions = replace(self._context.conditions, **ask.change)
        self._guard.arrangement(self._context.conditions)
        return Reply(ask.choices[0], ask.fields)

    def _secure(self) -> None:
        charging = Charging(self._rig, self._context.conditions.capacitance)
        if self._rig.dump_relay:
            self._time += charging.dumping(self._voltage, self._rig.limits.safe_voltage)
        self._voltage = 0.0

    def _charge(self, shot: Shot) -> float:
        """Seconds from the earliest start of charging until the capacitor is ready."""
        band = self._guard.band(shot)
        if self._voltage > band.high and not self._rig.dump_relay:
            self.plan.hand_switch += 1
            self._voltage = 0.0
        delay = max(self._guard.charger_load.may_charge(shot, self._voltage) - self._time, 0.0)
        seconds = delay + Charging(self._rig, shot.conditions.capacitance).time_to(self._voltage, band)
        self._guard.charger_load.moved(shot.conditions, self._voltage, shot.voltage, self._time + seconds)
        self._voltage = shot.voltage
        return seconds

    def _train(self, burst: Burst, block: Block) -> list[Trial]:
        guard, plan, pulse = self._guard, self.plan, burst.pulse
        interval = next(each for each in (pulse.interval, block.interval, self._interval) if each is not None)
        first = Shot(self._context.conditions, pulse.voltage, pulse.duration)
        shots = guard.train(first, burst.count, burst.period, burst.recharge, interval)
        check_cooling(self._rig, pulse)
        ready = max(self._time + self._charge(first), guard.spacing.last_pulse + interval)
        start = max(ready, guard.earliest(shots, interval)[0])
        plan.cooling += start - ready
        trials, share = [], min(guard.band(first).high / first.voltage, 1.0)  # Near a limit it fires lower.
        for shot in shots:
            expected = guard.predict(shot)
            heat, rise = guard.fired(replace(shot, voltage=share * shot.voltage), start + shot.delay)
            self._pulses += 1
            self._voltage = expected.final_voltage
            plan.energy += expected.energy
            plan.peak_current = max(plan.peak_current, expected.peak_current)
            plan.peak_rise = max(plan.peak_rise, rise)
            trials.append(
                Trial(
                    self._pulses,
                    start + shot.delay,
                    kind=block.kind,
                    conditions=shot.conditions,
                    set_voltage=pulse.voltage,
                    initial_voltage=shot.voltage,
                    final_voltage=expected.final_voltage,
                    duration=shot.duration or expected.time_to_peak,
                    energy=expected.energy,
                    peak_current=expected.peak_current,
                    coil_heat=heat,
                    temperature_rise=rise,
                    labels=protocol_labels(pulse.labels),
                )
            )
        self._time = start + shots[-1].delay + max(RECORDING, pulse.cooling)
        assert math.isfinite(self._time)
        self._context.history += trials
        return trials


def estimate_run(rig: RigFile, protocol: Protocol, seed: int = 0) -> RunEstimate:
    """The plan of a whole protocol. Raises `Refusal` if the rig cannot do it safely."""
    plan = DryRun(rig, rig.conditions, protocol.interval, seed).play(protocol.blocks, protocol.source)
    return replace(plan, warnings=warnings_of(rig))
