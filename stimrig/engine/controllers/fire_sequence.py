"""One command to a capacitor's gate: fire once, judge each pulse as it comes, and record what came of it."""

import math
from collections.abc import Sequence
from concurrent.futures import Future
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

from stimrig.engine.controllers.acquisition import PulseAcquisition, predicted_current, span_of
from stimrig.engine.controllers.base import Interrupt, RigController
from stimrig.engine.controllers.gate import abort, clear_to_fire
from stimrig.errors import Fault, FaultName
from stimrig.protocol.steps import Pulse
from stimrig.rig import sweeps
from stimrig.rig.charger import Charger
from stimrig.rig.devices import Gate
from stimrig.rig.safety.check import NotReady
from stimrig.rig.safety.heat import ThermistorReading
from stimrig.rig.safety.limits import TRIGGER
from stimrig.rig.safety.monitor import ALIVE, CapacitorMonitor, Trust
from stimrig.rig.safety.pulses import Departure, PulseRequest, Shot, TrialOutcome
from stimrig.rig.safety.scope import ScopeAgrees
from stimrig.rig.streams import FLUSH, Tap, tap_of
from stimrig.trial import Labels, Trial, protocol_labels
from stimrig.units import show

if TYPE_CHECKING:
    from stimrig.model.live import Prediction

#: The thermistor is recorded from this long before a pulse.
WARM_UP = 1.0
#: The interlock and the samples are asked for at least this often until the last pulse has been judged.
_LOOK = 0.01
Trouble = Interrupt | Fault


class FiringParts(NamedTuple):
    """What a capacitor stimulator has beside its gate."""

    monitor: CapacitorMonitor
    charger: Charger
    thermistor: ThermistorReading | None
    scope: ScopeAgrees | None


@dataclass(frozen=True)
class JudgedTrial:
    outcome: TrialOutcome
    fault: Fault | None = None

    @property
    def trial(self) -> Trial:
        trial = self.outcome.trial
        if self.fault is None:
            return trial
        if self.fault.name == FaultName.NO_SYNC:
            return replace(trial, status="incomplete")
        trial = replace(trial, labels=trial.labels | {"fault": self.fault.name})
        if isinstance(self.fault, Departure):
            trial = replace(trial, labels=trial.labels | {"finding": self.fault.message})
        if self.fault.name == FaultName.DIVIDER_OPEN:
            trial = replace(trial, energy=None)
        if self.fault.name == FaultName.MISFIRE:
            return replace(trial, status="misfire", energy=0.0)
        return replace(trial, status="fault")


class FireSequence:
    """A pulse, or a train from one charge. The capacitor is charged already."""

    def __init__(
        self,
        controller: RigController,
        parts: FiringParts,
        pulse: Pulse,
        shots: Sequence[Shot],
        predictions: Sequence["Future[Prediction]"],
        in_train: bool,
    ) -> None:
        self._controller, self._pulse, self._shots = controller, pulse, shots
        self._predictions, self.in_train, self.first = predictions, in_train, shots[0]
        self._services, self._guard, self._rig = controller.services, controller.guard, controller.rig
        self._publisher, self._clock, self._streams = (
            controller.publisher,
            controller.clock,
            controller.streams,
        )
        self._monitor, self._charger, self._thermistor, self._scope = parts
        self._checklist, self._heat, self._hooks = controller.checklist, self._guard.heat, controller.hooks
        self._gate = controller.instruments.playing(Gate, self._rig.wiring.gate)
        #: The time from the intent to the gate's command, most of it for syncing the disk.
        self.lead = 0.0

    def get_ready(self) -> None:
        """Do what is slow. The capacitor may still be topped up afterwards."""
        self._publisher.check_room()
        if self._scope:
            self._scope.expect(self._guard.predict(self.first), self.first.duration)

    def fire(self, trial: Trial, due: float) -> list[Trial]:
        """Fire at `due` or just after. Raises `NotReady` only if nothing was fired."""
        self._hooks.charged()
        with self._streams.taps(["thermistor"] if self._pulse.cooling else []) as thermistors:
            if thermistors:
                self._services.wait(WARM_UP, stop_only=self.in_train)
            self._services.checkpoint(stop_only=self.in_train)
            train = PulseRequest(self._shots)
            self._gate.prepare(train.first.duration or TRIGGER, len(train.shots), train.period)
            with self._streams.taps(["capacitor", "current", *self._rig.muscles]) as taps:
                self._record_until(due, taps)
                request, intents = clear_to_fire(
                    self._services,
                    self._checklist,
                    lambda: self._measured(taps),
                    lambda request: self._intents(trial, request.shots),
                )
                marks = [tap.present for tap in thermistors]
                judged, trouble = self._command(taps, request.shots, intents)
            if trouble is None:
                judged[0], trouble = self._finish(judged[0], thermistors, marks)
        return self._record(judged, trouble)

    def _record_until(self, due: float, taps: list[Tap]) -> None:
        before = span_of(self._services.windows).before
        self._clock.sleep(due - self._publisher.now() - before)
        for tap in taps:
            tap.fill(math.ceil(before * tap.rate) + 2)
        self._clock.sleep(due - self._publisher.now())

    def _measured(self, taps: list[Tap]) -> PulseRequest:
        """The shots at the voltage that the capacitor has now."""
        self._streams.pump()
        capacitor, first = tap_of(taps, "capacitor"), self._shots[0]
        assert capacitor is not None
        reading = self._monitor.newest(capacitor)
        if reading not in self._guard.band(first) or not self._monitor.steady(capacitor):
            advice = "Check the capacitor for a leak, the divider for noise, and the charge relay."
            finding = f"The capacitor will not stay at {show(first.voltage, 'V')}."
            raise NotReady(FaultName.UNSTEADY, finding, advice)
        shots = [replace(shot, voltage=shot.voltage * reading / first.voltage) for shot in self._shots]
        return PulseRequest(shots, in_train=self.in_train)

    def _intents(self, trial: Trial, shots: Sequence[Shot]) -> list[Trial]:
        now, labels = self._publisher.now(), _labels_of(self._pulse)
        rises = self._heat.expected(shots, now)
        self._controller.save_heat(self.first.conditions.coil, rises[-1])
        intents = []
        for index, (shot, rise) in enumerate(zip(shots, rises, strict=True)):
            expected = self._guard.predict(shot)
            intent = replace(
                trial,
                number=self._publisher.trials + 1 + index,
                time=now + shot.delay,
                status="unknown",
                set_voltage=self._pulse.voltage,
                initial_voltage=shot.voltage,
                duration=shot.duration,
                coil_heat=expected.coil_heat,
                temperature_rise=rise,
                traces={"predicted_current": predicted_current(expected)},
                labels=labels,
            )
            if self._predictions and (ready := self._predictions[index]).done() and not ready.exception():
                intent = replace(intent, predicted=ready.result().blind, calibrated=ready.result().calibrated)
            intents.append(intent)
        return intents

    def _command(
        self, taps: list[Tap], shots: Sequence[Shot], intents: list[Trial]
    ) -> tuple[list[JudgedTrial], Trouble | None]:
        """Once the gate is commanded nothing may keep its trials from the record, so trouble is returned."""
        acquired = PulseAcquisition(self._guard.model, taps, shots, self._services.windows)
        commanded = self._publisher.now()
        self.lead = commanded - intents[0].time
        intents = [
            replace(each, time=commanded + shot.delay) for each, shot in zip(intents, shots, strict=True)
        ]
        judged: list[JudgedTrial] = []
        trouble: Trouble | None = None
        try:
            self._gate.fire()
        except Interrupt:  # A stop came first, so the driver was not called.
            abort(self._services, intents)
            raise
        except Fault as fault:
            trouble = fault
        finally:
            self._count(acquired, shots)
        trouble = trouble or self._follow(acquired, intents, judged)
        if trouble:
            rested = self._publisher.now() if self._controller.rest() is None else math.inf
            acquired.cut_short(self._controller.armed_at)
            for index in range(len(judged), len(shots)):
                judged.append(self._after_rest(acquired, index, intents[index], rested))
        for each in judged:
            self._count_excess_heat(each)
        self._charger.strays += acquired.strays()
        if not acquired.strays():
            self._note_voltage(judged[-1])
        return judged, trouble

    def _count(self, acquired: PulseAcquisition, shots: Sequence[Shot]) -> None:
        acquired.commanded()
        self._monitor.expect_change(shots[0].voltage)
        now = self._publisher.now()
        for shot in shots:
            self._guard.fired(shot, now + shot.delay)

    def _count_excess_heat(self, judged: JudgedTrial) -> None:
        """A faulty pulse may have drawn more than was predicted, and all of that is put down to the coil."""
        trial, pulse = judged.outcome.trial, judged.outcome.measures
        if judged.trial.status == "ok" or pulse is None:
            return
        if (excess := (trial.energy or 0.0) - pulse.expected.energy) > 0:
            self._heat.count(self.first.conditions.coil, excess, trial.time)

    def _follow(
        self, acquired: PulseAcquisition, intents: list[Trial], judged: list[JudgedTrial]
    ) -> Trouble | None:
        """Add each pulse to `judged` once its samples have come. The first trouble ends the train."""
        after = span_of(self._services.windows).after
        try:
            while len(judged) < len(intents):
                # A look comes just as the sweep should be whole, and the next ones soon after it.
                away = abs(intents[len(judged)].time + after - self._publisher.now())
                self._clock.sleep(min(_LOOK - FLUSH, away))
                self._streams.flush()
                self._controller.attend()
                index = len(judged)
                if acquired.has_stray():
                    return acquired.strays()[0].fault
                if judged:
                    self._check_between(judged[-1].trial, acquired.level_before(index))
                if acquired.holds(index):
                    judged.append(self._judge(acquired, index, intents[index]))
                    if judged[-1].fault:
                        return judged[-1].fault
        except (Interrupt, Fault) as trouble:
            return trouble
        return None

    def _check_between(self, last: Trial, reading: float) -> None:
        """The gate's hardware will fire again by itself, so all must stay as the last pulse left it."""
        now = self._publisher.now()
        if last.final_voltage is not None:
            self._monitor.check_held(last.final_voltage, reading, now - last.time)
        if self._thermistor:
            self._thermistor.before_fire(PulseRequest(self._shots), now)

    def _judge(self, acquired: PulseAcquisition, index: int, intent: Trial) -> JudgedTrial:
        outcome = acquired.read(index, intent, self._pulse.validating)
        if acquired.disturbed(index):
            return JudgedTrial(outcome, acquired.strays()[0].fault)
        judged = JudgedTrial(outcome, self._checklist.judge(outcome))
        if isinstance(judged.fault, Departure):  # The trial keeps its mark, and the run goes on.
            return JudgedTrial(replace(outcome, trial=judged.trial))
        return judged

    def _after_rest(
        self, acquired: PulseAcquisition, index: int, intent: Trial, rested: float
    ) -> JudgedTrial:
        """Around the moment of a stop, only the samples can tell whether a train's pulse came."""
        aborted = JudgedTrial(TrialOutcome(replace(intent, status="aborted")))
        if intent.time > rested:
            return aborted
        if index == 0 or acquired.seen(index):
            return self._judge(acquired, index, intent)
        outcome = acquired.read(index, intent, self._pulse.validating)
        return JudgedTrial(outcome) if outcome.measures is None else aborted

    def _note_voltage(self, last: JudgedTrial) -> None:
        """Tell the monitor what the last pulse left, and what bears that out."""
        if pulse := last.outcome.measures:
            predicted = pulse.initial if last.fault else pulse.expected.final_voltage
            read_at = self._clock.now() - (self._publisher.now() - last.trial.time)
            self._monitor.changed(pulse.final, predicted, read_at)
            if last.fault and abs(pulse.final) < ALIVE < abs(pulse.expected.final_voltage):
                self._monitor.trust = Trust.DOUBTED  # The fault that was named may hide a dead divider.

    def _finish(
        self, first: JudgedTrial, thermistors: list[Tap], marks: list[int]
    ) -> tuple[JudgedTrial, Trouble | None]:
        """Add the scope's capture and the cooling curve."""
        trouble: Trouble | None = None
        try:
            if self._scope:
                outcome = replace(first.outcome, trial=self._scope.with_capture(first.trial))
                first = JudgedTrial(outcome, self._scope.after_pulse(outcome))
            if thermistors and not first.fault:
                self._controller.idle()
                left = first.trial.time + self._pulse.cooling - self._publisher.now()
                self._services.wait(left, "Recording the coil's temperature for {}")
                self._streams.flush()
        except (Interrupt, Fault) as error:
            trouble = error
        for tap, mark in zip(thermistors, marks, strict=True):
            trial = first.outcome.trial
            traces = trial.traces | {"temperature": sweeps.temperature(tap, self._rig, mark)}
            first = replace(first, outcome=replace(first.outcome, trial=replace(trial, traces=traces)))
        return first, trouble

    def _record(self, judged: list[JudgedTrial], trouble: Trouble | None) -> list[Trial]:
        faults = [each for each in (trouble, *(each.fault for each in judged)) if isinstance(each, Fault)]
        if faults:
            self._controller.rest()
        trials = [each.trial for each in judged]
        try:
            for trial in trials:
                self._controller.record(trial)
        finally:
            for fault in faults:
                self._services.report(fault)
        if error := next(iter(faults), trouble):
            assert not isinstance(error, NotReady), "a pulse that has fired must not be tried again"
            raise error
        return trials


def _labels_of(pulse: Pulse) -> Labels:
    labels = protocol_labels(pulse.labels)
    if pulse.away:
        labels["away"] = True
    if pulse.duration is None:
        labels["duration_measured"] = True
    return labels
