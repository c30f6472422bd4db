"""The controller of a micro-coil rig, and the only path to its generator."""

import math
from contextlib import suppress
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from stimrig.analysis.artefact import StimulusTrain, find_train, level_of
from stimrig.analysis.spikes import find_spikes, firing
from stimrig.engine.controllers.base import EngineServices, Interrupt, RigController
from stimrig.engine.controllers.gate import StillArmed, abort, clear_to_fire
from stimrig.engine.controllers.listening import listen
from stimrig.errors import Fault, FaultName, Refusal
from stimrig.protocol.steps import Ask, Drive, Listen, Step
from stimrig.rig.instruments import Instruments
from stimrig.rig.micro_coil import POWERING_UP, SAMPLES_PER_PHASE
from stimrig.rig.safety.check import Checklist
from stimrig.rig.safety.guard import Guard
from stimrig.rig.safety.micro_coil import (
    DriveOutcome,
    DriveRequest,
    expect_no_current,
    impedance,
    over_current,
)
from stimrig.rig.sources import Generator, Supply
from stimrig.rig.streams import Tap
from stimrig.rig.sweeps import Sweeps
from stimrig.trace import Floats, SweepSpan, Trace
from stimrig.trial import Labels, Trial, protocol_labels
from stimrig.units import show

#: Seconds between looks at the current, and how long after its command a stimulus may come.
_LOOK, _LATENCY = 0.05, 0.5
#: The supply's own timer runs this much longer than the recording should.
_TIMER_MARGIN = 10.0
#: The current's zero is taken over this long before a stimulus.
_RESTING = 0.05
_BY_HAND = "The micro-coil's amplifier may still be powered. Switch off the supply at its front panel."


class MicroCoilController(RigController):
    """The amplifier has power only around a stimulus, under the supply's own timer."""

    def __init__(self, guard: Guard, instruments: Instruments, services: EngineServices) -> None:
        super().__init__(guard, instruments, services)
        self._coil_guard = guard.micro_coil
        self._rest, self._spacing = self._coil_guard.rest, guard.spacing
        self.checklist.add(StillArmed(self))
        self._generator = instruments.playing(Generator, self.rig.wiring.generator)
        self._supply = instruments.playing(Supply, self.rig.wiring.supply)
        self._stream = self.streams.carrying(["current"])[0]

    @property
    def checklist(self) -> Checklist[Any, Any]:
        return self._coil_guard.checklist

    def secure(self, strict: bool) -> None:
        """Safe is the supply's own word that its outputs are off."""
        self.safe = False
        if failure := self.rest():
            if strict:
                raise failure
            self.services.report(failure)
            try:
                self._supply.switch_off()
            except Fault:
                self.services.ask(Ask(_BY_HAND, "supply"), interruptible=False)
                return
        self.safe = True

    def perform(self, step: Step, trial: Trial, interval: float) -> Any:
        trial = replace(trial, conditions=None)
        if isinstance(step, Listen):
            self.secure(strict=True)
            return listen(self, step, trial)
        if not isinstance(step, Drive):
            raise Refusal(f"a micro-coil rig cannot carry out {type(step).__name__} steps")
        request = self._coil_guard.review(
            step.amplitude, step.frequency, step.length, (step.before, step.after)
        )
        waveform = request.waveform
        train = (
            StimulusTrain(waveform.length, waveform.cycles)
            if waveform.biphasic
            else StimulusTrain(step.length)
        )
        if (rate := self._stream.sampler.rate) < 2 * SAMPLES_PER_PHASE * waveform.frequency * (1 - 1e-9):
            raise Refusal(
                f"{self._stream.name} samples at {show(rate, 'Hz')}, and this stimulus needs "
                f"{show(2 * SAMPLES_PER_PHASE * waveform.frequency, 'Hz')}"
            )
        services, now = self.services, self.now
        services.hooks.before(trial.number, step)
        self.arm()
        spaced = self._spacing.last_pulse + (interval if step.interval is None else step.interval)
        due = max(spaced, self._rest.until)
        reason = "the interval" if due == spaced else "the coil to cool"
        services.wait(due - now() - step.before - POWERING_UP, f"Waiting for {reason}: {{}}")
        services.publisher.check_room()
        try:
            # The generator's output relay glitches, so it closes while the amplifier has no power.
            self._generator.load(waveform)
            self._power(POWERING_UP + step.before + train.length + step.after + _TIMER_MARGIN)
            with self._stream.tap() as tap:
                services.wait(
                    max(step.before, due - now()) + 1e-6, "Recording the cell; the stimulus comes in {}"
                )
                tap.fill(round(step.before * tap.rate) + 2)
                self._stimulate(step, request, train, trial, tap)
        except BaseException:
            with suppress(Fault):
                self._unpower()
            raise
        self._unpower()
        return None

    def _power(self, at_most: float) -> None:
        coil = self._coil_guard.coil
        self._supply.switch_on(coil.supply_voltage, coil.supply_current, at_most)
        self.services.wait(0.3, "Powering the amplifier")
        if (found := self._supply.measure()).voltage < 0.9 * coil.supply_voltage:
            raise Fault(
                FaultName.SUPPLY_LOW,
                f"The supply gives {show(found.voltage, 'V', 3)} at {show(found.current, 'A', 3)}, "
                f"not {show(coil.supply_voltage, 'V')}.",
                "Look for a short in the amplifier, or raise micro_coil.supply_current.",
            )

    def _unpower(self) -> None:
        """The supply goes first, for the same glitch; after a fault `rest` has done both."""
        if self.armed:
            try:
                self._supply.switch_off()
            finally:
                self._generator.silence()

    def _amperes(self, tap: Tap) -> Floats:
        return tap.signal("current") / self.rig.volts_per_ampere

    def _resting(self, tap: Tap) -> Floats:
        self._stream.pump()
        return tap.signal("current", tap.count - round(_RESTING * tap.rate)) / self.rig.volts_per_ampere

    def _stimulate(
        self, step: Drive, request: DriveRequest, train: StimulusTrain, trial: Trial, tap: Tap
    ) -> None:
        """Clear the checks, play once, and record what came of it."""
        self.hooks.charged()
        self.services.checkpoint()
        labels = protocol_labels(step.labels) | {"frequency_hz": step.frequency}
        planned = replace(
            trial, status="unknown", intensity=step.amplitude, duration=train.length, labels=labels
        )
        _, (intent,) = clear_to_fire(
            self.services,
            self.checklist,
            lambda: replace(request, resting_current=level_of(self._resting(tap))),
            lambda _: [replace(planned, time=self.now())],
        )
        quiet = self._resting(tap)
        zero = float(np.nanmedian(quiet)) if np.isfinite(quiet).any() else 0.0
        commanded, intent = tap.count, replace(intent, time=self.now())
        trouble = self._play(step, train, intent, tap, zero)
        done, fault = self._read(intent, step, train, tap, commanded, zero, whole=trouble is None)
        if fault:
            self.rest()
        self.record(done)
        if error := trouble or fault:
            raise error

    def _play(
        self, step: Drive, train: StimulusTrain, intent: Trial, tap: Tap, zero: float
    ) -> Interrupt | Fault | None:
        """Once it plays nothing may keep the trial from the record, so trouble is returned, not raised."""
        trouble: Interrupt | Fault | None = None
        needed = tap.count + math.ceil((train.length + step.after + _LATENCY) * tap.rate) + 2
        try:
            self._generator.play()
        except Interrupt:  # A stop came first, so the driver was not called.
            abort(self.services, [intent])
            raise
        except Fault as fault:
            trouble = fault
        start = self.now()
        self._rest.played(start, train.length)
        if "impedance_check" not in step.labels:
            self._spacing.pulsed(start)
        try:
            if trouble is None:
                self._follow(start, train.length, step.after, tap, zero)
                tap.fill(needed)
        except (Interrupt, Fault) as error:
            trouble = error
        if trouble:
            self.rest()
            with suppress(Fault):
                self._stream.flush()
        return trouble

    def _follow(self, start: float, length: float, after: float, tap: Tap, zero: float) -> None:
        """Watch the current until the recording ends."""
        coil, judged = self._coil_guard.coil, tap.count
        while (since := self.now() - start) < length + after:
            activity = "Stimulating" if since < length else "Recording the cell's recovery"
            self.services.wait(_LOOK, activity, interruptible=False)
            self._stream.flush()
            level = level_of(tap.signal("current", judged) / self.rig.volts_per_ampere - zero)
            judged = tap.count
            if fault := over_current(coil, level):
                raise fault
            if since > length + _LATENCY:
                expect_no_current(coil, level, "after")
            self.check()
            self.services.checkpoint(stop_only=True)

    def _read(
        self,
        intent: Trial,
        step: Drive,
        asked: StimulusTrain,
        tap: Tap,
        commanded: int,
        zero: float,
        whole: bool,
    ) -> tuple[Trial, Fault | None]:
        """The trial, and the fault that it shows. One that was cut short keeps what was recorded."""
        amperes, rate = self._amperes(tap) - zero, tap.rate
        level = level_of(amperes[commanded:])
        ohms = impedance(self._coil_guard.coil, step.amplitude, level)
        found = find_train(Trace(amperes[commanded:], rate), asked, level) if ohms else None
        onset, train = found or (0.0, asked)
        index = commanded + math.ceil(onset * rate)
        span = SweepSpan(
            step.before, max(min(train.length + step.after, (tap.count - index - 1) / rate), 0.0)
        )
        cells = Sweeps()
        cells.add(tap, self.rig, index, span)
        start = (index - commanded - round(step.before * rate)) / rate - onset
        sweeps = {name: replace(trace, start=start) for name, trace in cells.traces.items()}
        recorded = tap.around("current", index, *span) / self.rig.volts_per_ampere - zero
        current = Trace(recorded.astype(np.float32), rate, start, "A")
        outcome = DriveOutcome(
            step.amplitude, level, asked, train if found else None, rate, whole and not cells.lost, sweeps
        )
        fault = self.checklist.judge(outcome)
        trial = replace(
            intent, sweeps=sweeps, traces={"current": current}, labels=intent.labels | cells.labels
        )
        if ohms is None:
            open_coil = outcome.whole and fault is not None and fault.name == FaultName.COIL_OPEN
            return replace(trial, status="misfire" if open_coil else "unknown"), fault if whole else None
        measured: Labels = {
            "resistance_ohm": ohms,
            "coil_voltage_v": self._coil_guard.coil.gain * step.amplitude,
        }
        trial = replace(trial, peak_current=level, labels=trial.labels | measured)
        if fault:
            return replace(trial, status="fault", labels=trial.labels | {"fault": fault.name}), fault
        if cells.lost or not whole:
            return replace(trial, status="incomplete"), None
        counted = Labels() if "impedance_check" in step.labels else _firing(sweeps, train, step)
        return replace(trial, status="ok", labels=trial.labels | counted), None


def _firing(sweeps: dict[str, Trace], train: StimulusTrain, step: Drive) -> Labels:
    threshold = step.labels.get("spike_threshold_v")
    spikes = {name: find_spikes(trace, train, threshold) for name, trace in sweeps.items()}
    return {
        "recorded_length_s": train.length,
        "recorded_cycles": train.cycles,
        "spikes_s": {name: each.times.round(6).tolist() for name, each in spikes.items()},
        "firing": {name: asdict(firing(each, train)) for name, each in spikes.items()},
    }
