"""A whole protocol on a simulated animal's amplitudes, without the instruments. Shared with the tests."""

import math
from dataclasses import replace
from functools import cache

import numpy as np
from animals import ALLOWED_RISE, COOLING, HEATING, INTERVAL, NOISE

from stimrig.analysis.measures import Measures
from stimrig.model.circuit import discharge
from stimrig.protocol.blocks.base import Context
from stimrig.protocol.steps import Ask, Listen, Pulse, Reply, Report
from stimrig.results.pools import PooledTrials
from stimrig.rig.config import load_rig
from stimrig.rig.safety.guard import Guard
from stimrig.sim.animal import Animal
from stimrig.trial import Trial


@cache
def guard_of(rig):
    return Guard(load_rig(rig))


class SimulatedDay:
    """Gives every question its first answer. The limits are those of a built-in rig's guard."""

    def __init__(self, seed, kind="typical", rig="simulated"):
        self.guard = guard_of(rig)
        self.muscles, self.conditions = self.guard.muscles, self.guard.rig.conditions
        self.animal, self._rng = Animal(seed, self.muscles, kind), np.random.default_rng(seed)
        self.trials, self.reports, self.questions = [], {}, []
        self.clock = self.heat = self.rise = 0.0
        #: Factors on the voltages that the nerve needs, and on the responses to the coil and to the hook.
        self.threshold_gain = self.coil_gain = self.hook_gain = 1.0
        self._runs = 0

    def run(self, *blocks):
        for block in blocks:
            if block.kind != "signal-check":  # It needs sweeps.
                self._runs += 1
                self._follow(block)
        return self

    def _follow(self, block):
        context = Context(self.guard, self.conditions, self._rng, self.trials)
        steps, result, name = block.steps(context), None, block.name or block.kind
        while True:
            try:
                step, result = steps.send(result), None
            except StopIteration:
                return
            if isinstance(step, Ask):
                self.questions.append(step)
                self.conditions = context.conditions = replace(self.conditions, **step.change)
                result = self.answer(step)
            elif isinstance(step, Report):
                self.reports[name] = step
            elif isinstance(step, Pulse | Listen):
                trial = self.fire(step) if isinstance(step, Pulse) else self._listen(step)
                result = replace(trial, block=name, kind=block.kind, run=self._runs)
                self.trials.append(result)

    def answer(self, question):
        return Reply(question.choices[0], question.fields)

    def _trial(self, evoked, gain, **values):
        noise = NOISE * np.exp(0.15 * self._rng.standard_normal(len(self.muscles)))
        sizes = {
            name: math.hypot(gain * evoked.amplitude(name), floor)
            for name, floor in zip(self.muscles, noise, strict=True)
        }
        return Trial(len(self.trials) + 1, self.clock, conditions=self.conditions, amplitudes=sizes, **values)

    def _listen(self, step):
        self.clock += 5.0
        evoked = self.animal.electrical(step.intensity, self.clock, len(self.trials))
        return self._trial(evoked, self.hook_gain, intensity=step.intensity)

    def fire(self, step):
        arrangement = self.guard.arrangement(self.conditions)
        delivered = step.voltage * (1 + self._rng.uniform(-0.01, 0.01))
        pulse = discharge(arrangement.circuit, delivered, step.duration)
        room = ALLOWED_RISE - HEATING * pulse.coil_heat
        wait = max(INTERVAL, COOLING * math.log(max(self.rise / room, 1)))
        self.clock += wait
        self.rise = self.rise * math.exp(-wait / COOLING) + HEATING * pulse.coil_heat
        self.heat += pulse.coil_heat
        felt = 0.0 if step.away else delivered / self.threshold_gain
        before, after = np.array([delivered, pulse.final_voltage]) + self._rng.normal(0, 0.2, 2)
        return self._trial(
            self.animal.magnetic(arrangement, step.duration, felt, self.clock, len(self.trials)),
            self.coil_gain,
            set_voltage=step.voltage,
            initial_voltage=float(before),
            final_voltage=float(after),
            duration=step.duration,
            energy=float(arrangement.circuit.capacitance * (before**2 - after**2) / 2),
            labels={**step.labels, "away": step.away},
        )

    @property
    def pulses(self):
        return [trial for trial in self.trials if trial.energy is not None]

    def of(self, block):
        return [trial for trial in self.trials if trial.block == block]

    def pool(self, trials):
        """The fit that `stimrig fit` gives an adaptive block's trials."""
        measured = {
            trial.number: {name: Measures(amplitude=size) for name, size in trial.amplitudes.items()}
            for trial in self.trials
        }
        return PooledTrials(trials, self.muscles, measured, self.trials)

    def truth(self, trials, duration):
        """Each muscle's true threshold energy, halfway through these trials."""
        arrangement, time = (
            self.guard.arrangement(trials[0].conditions),
            (trials[0].time + trials[-1].time) / 2,
        )
        return np.array(list(self.animal.true_criterion(arrangement, duration, time).values()))
