"""The only path to the gate: clear the guard, record the intent, fire once, and record what came of it."""

import math
from collections.abc import Sequence
from concurrent.futures import Future
from contextlib import ExitStack
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from stimrig.engine.recording import LATENCY, Reading, Take, predicted_current, span_of
from stimrig.engine.station import Interrupt, Station
from stimrig.errors import Fault
from stimrig.protocol.steps import Pulse
from stimrig.record.events import Intent, Note
from stimrig.rig import sweeps
from stimrig.rig.charger import Charger
from stimrig.rig.devices import Gate, Scope
from stimrig.rig.guard import TRIGGER, Shot
from stimrig.rig.streams import Tap, tap_of
from stimrig.trace import Trace
from stimrig.trial import Trial

if TYPE_CHECKING:
    from stimrig.model.live import Prediction

#: The thermistor is recorded from this long before a pulse.
WARM_UP = 1.0
#: The scope records this long past turn-off, for the fall and its ringing.
_AFTER_PULSE = 60e-6
#: The instruments are asked this often during a train.
_LOOK = 0.05


class Firing:
    """One command to the gate: a pulse, or a train from one charge. The capacitor is charged already."""

    def __init__(self, station: Station, charger: Charger, pulse: Pulse, shots: Sequence[Shot]) -> None:
        self._station, self._charger, self._pulse, self._shots = station, charger, pulse, shots
        self._host, self._guard, self._rig = station.host, station.guard, station.rig
        self._ledger = station.host.ledger
        #: The time from the guard's last word to the gate's command, most of it for syncing the disk.
        self.lead = 0.0
        wiring = self._rig.wiring
        self._gate = station.instruments.playing(Gate, wiring.gate)  # type: ignore[type-abstract]
        self._scope = station.instruments.playing(Scope, wiring.scope) if wiring.scope else None  # type: ignore[type-abstract]

    def get_ready(self) -> None:
        """Do what is slow. The capacitor may still be topped up afterwards."""
        self._ledger.writer.check_room()
        if self._scope:
            self._station.instruments.by_name[str(self._rig.wiring.scope)].waiting = self._attend
            expected = self._guard.predict(self._shots[0])
            length = (self._shots[0].duration or float(expected.time[-1])) + _AFTER_PULSE
            self._scope.expect(expected.peak_current * self._rig.volts_per_ampere, length)

    def _attend(self) -> None:
        """Called often while the engine is held up by a train or by a slow scope."""
        self._station.streams.pump()
        self._station.check()
        self._host.checkpoint(stop_only=True)

    def fire(
        self, trial: Trial, due: float, predictions: Sequence["Future[Prediction]"], in_train: bool
    ) -> list[Trial] | None:
        """Fire at `due` or just after. None if the voltage had left its band, and nothing was fired."""
        first, clock = self._shots[0], self._host.clock
        self._host.hands.charged()
        with ExitStack() as stack:
            heat = stack.enter_context(self._station.streams.taps(["thermistor"] * bool(self._pulse.cooling)))
            self._host.wait(WARM_UP * len(heat), stop_only=in_train)
            self._host.checkpoint(stop_only=in_train)
            self._gate.prepare(
                first.duration or TRIGGER, len(self._shots), self._shots[-1].delay and self._shots[1].delay
            )
            with self._station.streams.taps(["capacitor", "current", *self._rig.muscles]) as taps:
                clock.sleep(due - self._ledger.now() - span_of(self._host.window)[0])
                for tap in taps:
                    tap.fill(math.ceil(span_of(self._host.window)[0] * tap.rate) + 2)
                clock.sleep(due - self._ledger.now())
                self._station.streams.pump()
                capacitor = tap_of(taps, "capacitor")
                assert capacitor is not None
                measured = self._charger.newest(capacitor)
                if measured not in self._guard.band(first):
                    return None
                shots = [
                    replace(shot, voltage=shot.voltage * measured / first.voltage) for shot in self._shots
                ]
                self._guard.clear(shots, self._ledger.now(), in_train)
                marks = [tap.count for tap in heat]
                intents = self._intend(trial, shots, predictions)
                readings, trouble = self._take(taps, shots, intents)
            if trouble is None:
                readings[0], trouble = self._finish(readings[0], heat, marks)
        return self._record(readings, trouble)

    def _intend(
        self, trial: Trial, shots: Sequence[Shot], predictions: Sequence["Future[Prediction]"]
    ) -> list[Trial]:
        intents, now = [], self._ledger.now()
        labels = {**self._pulse.labels, **({"away": True} if self._pulse.away else {})}
        for index, shot in enumerate(shots):
            heat, rise = self._guard.fired(shot, now + shot.delay)
            intent = replace(
                trial,
                number=trial.number + index,
                time=now + shot.delay,
                status="unknown",
                set_voltage=self._pulse.voltage,
                initial_voltage=shot.voltage,
                duration=shot.duration,
                coil_heat=heat,
                temperature_rise=rise,
                traces={"predicted_current": predicted_current(self._guard.predict(shot))},
                labels=labels | ({"duration_measured": True} if shot.duration is None else {}),
            )
            if predictions and predictions[index].done() and not predictions[index].exception():
                model = predictions[index].result()
                intent = replace(intent, predicted=model.blind, calibrated=model.calibrated)
            intents.append(intent)
        recorded: list[Trial] = []
        try:
            for intent in intents:
                self._ledger.emit(Intent(now, intent))
                recorded.append(intent)
            # Syncing the disk takes a moment, in which the operator may have pressed Stop.
            self._host.checkpoint(stop_only=True)
        except (Interrupt, Fault):
            for intent in recorded:
                self._ledger.emit_anyway(replace(intent, status="aborted"))
            raise
        return intents

    def _take(
        self, taps: list[Tap], shots: Sequence[Shot], intents: list[Trial]
    ) -> tuple[list[Reading], BaseException | None]:
        """Nothing may now keep the trials from being recorded, so trouble is returned, not raised."""
        take, trouble, ended = Take(self._guard, taps, shots, self._host.window), None, math.inf
        self._charger.discharged(None)
        commanded = self._ledger.now()
        self.lead = commanded - intents[0].time
        try:
            try:
                self._gate.fire()
            finally:
                self._guard.last_pulse = self._ledger.now() + shots[-1].delay
            while (left := self._guard.last_pulse - self._ledger.now()) > 0:
                self._host.clock.sleep(min(left, _LOOK))
                self._attend()
            take.complete()
        except (Interrupt, Fault) as error:
            trouble = error
            take.resting(2 * _LOOK * isinstance(error, Fault))
            if self._station.rest() is None:
                ended = self._ledger.now() - commanded
            take.cut_short()
        readings = []
        for index, (shot, intent) in enumerate(zip(shots, intents, strict=True)):
            trial = replace(intent, time=commanded + shot.delay)
            reading = None if shot.delay > ended else take.read(index, trial, self._pulse.validating)
            # Around the moment of a stop, only the samples can tell whether a train's pulse came.
            doubtful = index and shot.delay > ended - LATENCY and not take.seen(index)
            if reading is None or (doubtful and reading.trial.status != "unknown"):
                reading = Reading(replace(trial, status="aborted"))
            readings.append(reading)
        return readings, trouble

    def _finish(
        self, reading: Reading, heat: list[Tap], marks: list[int]
    ) -> tuple[Reading, BaseException | None]:
        """Add the scope's capture and the cooling curve."""
        trial, trouble = reading.trial, None
        traces, labels = dict(trial.traces), dict(trial.labels)
        try:
            if self._scope and not reading.fault:
                capture = self._scope.fetch()
                amperes = (capture.trace.samples / self._rig.volts_per_ampere).astype(np.float32)
                traces["scope"] = Trace(amperes, capture.trace.rate, capture.trace.start, "A")
                labels["scope_clipped"] = capture.clipped
            if heat and not reading.fault:
                self._station.idle()
                left = trial.time + self._pulse.cooling - self._ledger.now()
                self._host.wait(left, "Recording the coil's temperature for {}")
        except (Interrupt, Fault) as error:
            trouble = error
        for tap, mark in zip(heat, marks, strict=True):
            traces["temperature"] = sweeps.temperature(tap, self._rig, mark)
        return Reading(replace(trial, traces=traces, labels=labels), reading.fault), trouble

    def _record(self, readings: list[Reading], trouble: BaseException | None) -> list[Trial]:
        faults = [
            each for each in (trouble, *(reading.fault for reading in readings)) if isinstance(each, Fault)
        ]
        if faults:
            self._station.rest()
        if (last := readings[-1].trial).final_voltage is not None and not self._pulse.cooling:
            self._charger.discharged(last.final_voltage)
        try:
            for reading in readings:
                self._ledger.emit(reading.trial)
                if lost := reading.trial.labels.get("lost_samples"):
                    text = f"Trial {reading.trial.number} lost {lost} samples, and is left out of the fits."
                    self._ledger.emit(Note(self._ledger.now(), text, "stimrig"))
        finally:
            for fault in faults:
                self._host.report(fault)
        if faults:
            raise faults[0]
        if trouble:
            raise trouble
        return [reading.trial for reading in readings]
