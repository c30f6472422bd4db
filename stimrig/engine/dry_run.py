"""The dry run: a protocol's steps against the same guard, with the circuit's predictions for results."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from statistics import median
from typing import Any

import numpy as np

from stimrig.engine.estimate import BlockEstimate, TimeRange
from stimrig.engine.estimate import RunEstimate as RunEstimate
from stimrig.engine.heat_advice import PulseDemand, heat_advice, tight_trains
from stimrig.errors import HeatRefusal, InputError, Refusal
from stimrig.protocol.blocks.adaptive_base import AdaptiveBlock
from stimrig.protocol.blocks.base import MAX_PULSES, Block, Context
from stimrig.protocol.blocks.courses import assumed_animals
from stimrig.protocol.file import Protocol, load_protocol
from stimrig.protocol.steps import Ask, Burst, Drive, Hold, Listen, Pulse, Reply, Step, Steps, Wait
from stimrig.rig.charging import Charging
from stimrig.rig.config import RigFile
from stimrig.rig.heat_warning import assumed_heat
from stimrig.rig.micro_coil import SETTING_UP
from stimrig.rig.safety.guard import Guard
from stimrig.rig.safety.limits import RECORDING
from stimrig.rig.safety.pulses import Shot
from stimrig.rig.warnings import warnings_of
from stimrig.rig.wiring import signals_of
from stimrig.trial import Conditions, Trial, protocol_labels

#: The time allowed for the operator to set and fire an external stimulator.
_EXTERNAL_PULSE = 5.0
#: How far a time may be off: a share of all of it, and a further share of the waits for cooling.
_TIMING_ERROR, _COOLING_ERROR = 0.03, 0.07
#: A pulse that waits for nothing but its charge may take this share longer, and these seconds more.
_CHARGING_ERROR, _PULSE_OVERHEAD = 0.2, 0.5
#: Arming and making safe, around a block.
_BLOCK_OVERHEAD = 3.0
#: An adaptive block is timed on so many animals: fewer where the protocol's budgets would make that slow.
_MOST_ANIMALS, _FEWEST_ANIMALS, _SKETCHED_PULSES = 32, 7, 8000
#: A limit that no pulse reaches, in °C.
_NO_HEAT_LIMIT = 1e9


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
        #: Seconds so far by which the rig may be quicker or slower, beyond its share of all the time.
        self._quicker = self._slower = 0.0
        #: What the protocol states, without the pulses that an adaptive block chooses for itself.
        self.demands: set[PulseDemand] = set()

    def play(self, blocks: Sequence[Block], source: str, timed: bool = True) -> RunEstimate:
        """Unless `timed`, an adaptive block is only checked, and its time means nothing."""
        budgets = sum(block.pulses() for block in blocks if isinstance(block, AdaptiveBlock))
        animals = min(max(_SKETCHED_PULSES // max(budgets, 1), _FEWEST_ANIMALS), _MOST_ANIMALS)
        for run, block in enumerate(blocks, 1):
            self._context.rng = block_rng(self._seed, run)
            try:
                if isinstance(block, AdaptiveBlock):
                    self.plan.blocks.append(self._adaptive_block(block, animals if timed else 0))
                else:
                    self.plan.blocks.append(self._block(block))
            except InputError as error:
                raise type(error)(f"{source}: block {run} ({block.name or block.kind}): {error}") from None
        return self.plan

    def _block(self, block: Block) -> BlockEstimate:
        time, pulses = self._time, self._pulses
        self._quicker = self._slower = 0.0
        self._follow(block.steps(self._context), block)
        return BlockEstimate(block.name or block.kind, self._pulses - pulses, self._range_since(time))

    def _range_since(self, time: float) -> TimeRange:
        seconds = self._time - time
        low = max(seconds * (1 - _TIMING_ERROR) - self._quicker, 0.0)
        return TimeRange(low, seconds, seconds * (1 + _TIMING_ERROR) + self._slower + _BLOCK_OVERHEAD)

    def _adaptive_block(self, block: AdaptiveBlock, animals: int) -> BlockEstimate:
        """It is checked on its most demanding course, and timed on those of the assumed animals."""
        time, cooling, conditions = self._time, self.plan.cooling, self._context.conditions
        branches = [self._branch() for _ in range(animals)]
        stated, self.demands = self.demands, set()
        estimate = self._block(block)
        self.demands = stated | {
            PulseDemand(Shot(conditions, block.highest or block.start, duration))
            for duration in block.model_durations()
        }
        if not branches:
            return estimate
        courses, ranges = [], []
        for branch, animal in zip(branches, assumed_animals(animals), strict=True):
            with suppress(Refusal):  # The run would end there too.
                branch._follow(block.probable_steps(branch._context, animal), block)
            courses.append(
                (0.0, *(trial.time - time for trial in branch._context.history[-branch._pulses :]))
            )
            ranges.append(branch._range_since(time))
        self.plan.cooling = cooling + median(branch.plan.cooling for branch in branches)
        spread = TimeRange(
            min(each.low for each in ranges),
            median(each.central for each in ranges),
            max(each.high for each in ranges),
        )
        return replace(estimate, time=spread, courses=tuple(courses))

    def _branch(self) -> "DryRun":
        """Another dry run that goes on from here, with the coil as warm and the capacitor as full."""
        conditions = self._context.conditions
        branch = DryRun(self._rig, conditions, self._interval)
        branch._time, branch._voltage = self._time, self._voltage
        branch._context.history += self._context.history[-1:]
        branch._guard.spacing.last_pulse = self._guard.spacing.last_pulse
        branch._guard.heat.warm_by(conditions.coil, self._guard.rise(conditions.coil, self._time), self._time)
        return branch

    def _follow(self, steps: Steps, block: Block) -> None:
        result = None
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
                self.demands.add(PulseDemand(shot))
                self._time += (charging := self._charge(shot))
                self._slower += _CHARGING_ERROR * charging + _PULSE_OVERHEAD
                self.plan.prompts += 1
                return Reply(step.ask.choices[0], {**step.ask.fields, "measured": repr(step.voltage)})
            case Listen():
                check_listening(self._rig, step)
                self._secure()
                self._time += _EXTERNAL_PULSE if step.triggered else step.seconds
                if step.triggered:  # The operator sets the pace, and the series ends at its plateau.
                    self._quicker += _EXTERNAL_PULSE
                    self._slower += _EXTERNAL_PULSE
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
        self.demands.add(PulseDemand(first, burst.count, burst.period, burst.recharge))
        charging = self._charge(first)
        ready = max(self._time + charging, guard.spacing.last_pulse + interval)
        start = max(ready, guard.earliest(shots, interval)[0])
        plan.cooling += start - ready
        late = self._time + charging * (1 + _CHARGING_ERROR) + _PULSE_OVERHEAD - start
        self._quicker += _COOLING_ERROR * (start - ready) + _CHARGING_ERROR * min(max(late, 0.0), charging)
        self._slower += _COOLING_ERROR * (start - ready) + max(late, 0.0)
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


def _play(rig: RigFile, protocol: Protocol, seed: int, timed: bool) -> DryRun:
    dry_run = DryRun(rig, rig.conditions, protocol.interval, seed)
    dry_run.play(protocol.blocks, protocol.source, timed)
    return dry_run


def _with_advice(refusal: HeatRefusal, rig: RigFile, protocol: Protocol, seed: int) -> HeatRefusal:
    """The guard knows of one pulse. What would help is found from all that the protocol asks for."""

    def accepts(builtin: str) -> bool:
        try:
            _play(rig, load_protocol(builtin), seed, timed=False)
        except InputError:
            return False
        return True

    limits = rig.limits.model_copy(update={"temperature_rise": _NO_HEAT_LIMIT})
    try:
        demands = _play(rig.model_copy(update={"limits": limits}), protocol, seed, timed=False).demands
    except InputError as other:
        return HeatRefusal(f"{refusal}\nHeat is not all that stands in the way, so mend this first: {other}")
    cause = str(refusal).partition("\n")[0]
    return HeatRefusal("\n".join([cause, *heat_advice(rig, protocol, demands, accepts)]))


def estimate_run(rig: RigFile, protocol: Protocol, seed: int = 0, timed: bool = True) -> RunEstimate:
    """The plan of a whole protocol. Raises `Refusal` if the rig cannot do it safely."""
    protocol.windows(rig.muscles)
    try:
        dry_run = _play(rig, protocol, seed, timed)
    except HeatRefusal as refusal:
        raise _with_advice(refusal, rig, protocol, seed) from None
    plan = replace(dry_run.plan, warnings=[*warnings_of(rig), *tight_trains(rig, dry_run.demands)])
    if rig.coil_in or not rig.simulated:
        coils = sorted({demand.shot.conditions.coil for demand in dry_run.demands})
        plan.assumptions = [words for coil in coils if (words := assumed_heat(rig, coil))]
    return plan
