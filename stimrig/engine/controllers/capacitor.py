"""The controller of a capacitor stimulator, with an IGBT or a thyristor: waiting and charging."""

import math
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Future
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from stimrig.engine import messages as m
from stimrig.engine.controllers.base import EngineServices, RigController
from stimrig.engine.controllers.fire_sequence import FireSequence, FiringParts
from stimrig.engine.controllers.gate import StillArmed
from stimrig.engine.controllers.listening import listen
from stimrig.engine.controllers.securing import MakeSafeSequence
from stimrig.engine.dry_run import check_cooling
from stimrig.engine.live_model_client import LiveModelClient
from stimrig.engine.resume_check import TRAIN_ENDED
from stimrig.errors import Fault, FaultName, Refusal
from stimrig.protocol.steps import Ask, Burst, Hold, Listen, Pulse, Reply, Step
from stimrig.record.events import Note
from stimrig.rig.charger import Charger, StrayDischarge
from stimrig.rig.charging import Charging, tolerance
from stimrig.rig.devices import Relays, Scope
from stimrig.rig.instruments import Instruments
from stimrig.rig.safety.charge_rate import ChargeRate
from stimrig.rig.safety.check import NotReady
from stimrig.rig.safety.diagnosis import CAPACITANCE_ERROR
from stimrig.rig.safety.guard import Guard
from stimrig.rig.safety.heat import ThermistorReading
from stimrig.rig.safety.monitor import CapacitorMonitor, Trust
from stimrig.rig.safety.pulses import Shot
from stimrig.rig.safety.scope import ScopeAgrees
from stimrig.trial import Conditions, Trial
from stimrig.units import show

if TYPE_CHECKING:
    from stimrig.model.live import Prediction

#: Charging begins this much earlier than it should need to, and is topped up this long before the pulse.
_SPARE, _TOP_UP = 0.3, 0.15
#: Before a longer wait the capacitor is dumped, so that it does not stand charged.
_LONG_WAIT = 30.0
#: How long a charge is held for a reading of an external meter.
HOLD = 300.0
_ATTEMPTS = 5
_THERMISTOR_READING = 0.02


class CapacitorController(RigController):
    def __init__(self, guard: Guard, instruments: Instruments, services: EngineServices) -> None:
        super().__init__(guard, instruments, services)
        wiring, rate = self.rig.wiring, ChargeRate(guard.model)
        self._model = guard.model
        self._conditions = self.rig.conditions
        stream = self.streams.carrying(["capacitor"])[0]
        self.monitor = CapacitorMonitor(Charging(self.rig, self.rig.capacitance), stream)
        self.charger = Charger(self.monitor, rate, instruments.playing(Relays, wiring.relays), self.check)
        self._make_safe = MakeSafeSequence(self, self.monitor, self.charger)
        self._holds_charge = False
        self.thermistor: ThermistorReading | None = None
        scope = ScopeAgrees(instruments.playing(Scope, wiring.scope), self.rig) if wiring.scope else None
        if guard.has("thermistor"):
            self.thermistor = ThermistorReading(guard.heat, guard.model, self._read_thermistor, self.warn)
            self.checklist.add_first(self.thermistor)
        if scope:
            instruments.by_name[str(wiring.scope)].waiting = self.attend
            self.checklist.add(scope)
        self.checklist.add(rate, StillArmed(self))
        self._parts = FiringParts(self.monitor, self.charger, self.thermistor, scope)
        self._live_model = LiveModelClient(self.rig.muscles, services.clock.real_time, self.warn)
        self._doubted_banks: set[float] = set()
        self._lead = 0.0

    @property
    def voltage(self) -> float | None:
        return None if self.monitor.trust is Trust.DOUBTED else self.monitor.voltage

    @property
    def dumping(self) -> bool:
        return self.monitor.dumping and abs(self.voltage or 0.0) >= self.rig.limits.safe_voltage

    @property
    def untested(self) -> bool:
        return self._make_safe.untested

    @property
    def divider_follows(self) -> bool:
        return self.monitor.trust is Trust.FOLLOWS

    @property
    def last_words(self) -> str:
        if self.safe and not self.rig.dump_relay:
            return f"{m.SAFE} {m.CREEPS}"
        return m.UNTESTED if self.untested else super().last_words

    def get_ready(self, conditions: Conditions, durations: Iterable[float | None]) -> None:
        self._conditions, self.monitor.charging = conditions, Charging(self.rig, conditions.capacitance)
        if durations := tuple(durations):
            self._live_model.prepare(self.guard.arrangement(conditions), durations)

    def hands_were_on(self) -> None:
        if self.thermistor:
            self.thermistor.surroundings_changed()

    def _read_thermistor(self) -> float:
        with self.streams.taps(["thermistor"]) as (tap,):
            tap.fill(tap.present + math.ceil(_THERMISTOR_READING * tap.rate))
            return float(np.median(self.rig.thermistor.celsius(tap.signal("thermistor"))))

    def restore(self, trials: list[Trial]) -> None:
        super().restore(trials)
        self._learn(trials)
        self._live_model.collect(quietly=True)

    def _learn(self, trials: Iterable[Trial]) -> None:
        for trial in trials:
            if trial.status == "ok" and trial.conditions and trial.energy and not trial.labels.get("away"):
                self._live_model.observe(self.guard.arrangement(trial.conditions), trial)

    def arm(self) -> None:
        if not self.armed:
            super().arm()
            start = self.monitor.voltage or 0.0
            self._make_safe.armed()
            self.guard.charger_load.moved(self._conditions, start, self.monitor.voltage or start, self.now())

    def rest(self) -> Fault | None:
        failure = super().rest()
        self._count_dump()
        self.charger.at_rest(self.armed_at)
        return failure

    def idle(self) -> None:
        self.ready = None
        if self.armed:
            self.charger.dump(True)
            self._count_dump()

    def _count_dump(self) -> None:
        """The dump resistor takes whatever is left of the last charge."""
        if self._holds_charge and self.rig.dump_relay:
            self.guard.charger_load.moved(self._conditions, self.monitor.at_most, 0.0, self.now())
        self._holds_charge = False

    def watch(self) -> None:
        self._live_model.collect()
        self.check()
        self._make_safe.watch()

    def secure(self, strict: bool) -> None:
        self._make_safe.secure(strict)

    def distrust(self, fault: Fault) -> None:
        super().distrust(fault)
        self._make_safe.distrust(fault)
        while self.charger.strays:
            self._record_stray(self.charger.strays.pop(0))

    def _record_stray(self, stray: StrayDischarge) -> None:
        publisher, conditions = self.publisher, self._conditions
        circuit, now = self.rig.circuit_under(conditions), publisher.now()
        energy = conditions.capacitance * (stray.before**2 - max(stray.after, 0.0) ** 2) / 2
        heat = energy * circuit.coil_resistance / circuit.loop_resistance if energy > 0 else 0.0
        # The reading before it may have caught part of the fall, so all its energy is put down to the coil.
        rise = self.guard.discharged(conditions.coil, max(energy, 0.0), now)
        self.save_heat(self._conditions.coil, rise)
        trial = Trial(
            publisher.trials + 1,
            now,
            "stray" if stray.certain else "unknown",
            block="not commanded",
            kind="stray",
            conditions=conditions,
            initial_voltage=stray.before,
            final_voltage=stray.after,
            energy=energy,
            coil_heat=heat,
            temperature_rise=rise,
            labels={"fault": stray.fault.name},
        )
        publisher.emit_anyway(trial)

    def charge(self, shot: Shot) -> None:
        self.ready = None
        self.services.say("")  # The client must see that an earlier charge no longer stands.
        self.guard.review(shot)
        with self.services.computing():
            self.hooks.get_ready([shot.duration])
            self.get_ready(shot.conditions, [shot.duration])
        self._prepare([shot], self.least_interval)
        self.ready = shot

    def perform(self, step: Step, trial: Trial, interval: float) -> Any:
        assert trial.conditions is not None
        self.ready = None
        match step:
            case Pulse():
                self._deliver(Burst(step, 1, 0.0), trial, interval)
            case Burst():
                self._deliver(step, trial, interval)
            case Hold():
                self.hooks.before(trial.number, step)
                return self._hold(self.guard.holding(trial.conditions, step.voltage), step.ask)
            case Listen():
                self.secure(strict=True)
                return listen(self, step, trial)
            case _:
                raise Refusal(f"this rig cannot carry out {type(step).__name__} steps")
        return None

    def _hold(self, shot: Shot, ask: Ask) -> Reply:
        self._bring_to(shot)
        deadline = self.now() + HOLD
        reply = self.services.ask(ask, lambda: self.now() > deadline)
        if reply is None:
            raise Fault(
                FaultName.HOLD_TIMEOUT,
                f"No reading was entered in {HOLD:g} s.",
                "Go on when the meter is ready.",
            )
        return Reply(reply.choice, {**reply.values, "measured": f"{self.charger.watch(self.armed):.3f}"})

    def _deliver(self, burst: Burst, trial: Trial, interval: float) -> None:
        assert trial.conditions is not None
        pulse, publisher = burst.pulse, self.publisher
        interval = interval if pulse.interval is None else pulse.interval
        first = Shot(trial.conditions, pulse.voltage, pulse.duration)
        shots = self.guard.train(first, burst.count, burst.period, burst.recharge, interval)
        check_cooling(self.rig, pulse)
        together = [first] if burst.recharge else shots
        with self.services.computing():
            self.hooks.before(trial.number, burst)
            firing = FireSequence(
                self, self._parts, pulse, together, self._predict(pulse, together), in_train=False
            )
        try:
            start = self._shoot(firing, trial, lambda: self._prepare(shots, interval)).time
            for shot in shots[len(together) :]:
                start = self._recharge_and_shoot(burst, shot, trial, start)
        finally:
            if burst.recharge and 0 < (given := publisher.trials + 1 - trial.number) < burst.count:
                text = f"{TRAIN_ENDED} {given} of {burst.count} pulses; the rest are left out."
                publisher.emit_anyway(Note(publisher.now(), text, "stimrig"))

    def _recharge_and_shoot(self, burst: Burst, shot: Shot, trial: Trial, start: float) -> float:
        """A later pulse of a train that began at `start`. Returns the start from which the next is timed."""
        pulse, publisher, single = burst.pulse, self.publisher, [replace(shot, delay=0.0)]
        self.hooks.before(publisher.trials + 1, burst)

        def prepare() -> float:
            earliest = self.guard.earliest(single, self.guard.train_interval)[0]
            due = max(start + shot.delay - self._lead, earliest)
            if due - publisher.now() > self._time_to(shot, self.monitor.voltage or 0.0) + 2 * _SPARE:
                self._charge_by(shot, due, "the train's next pulse", in_train=True)
            return due

        fired = self._shoot(
            FireSequence(self, self._parts, pulse, single, self._predict(pulse, single), in_train=True),
            trial,
            prepare,
        )
        if (late := fired.time - start - shot.delay) <= 0.1 * burst.period:
            return start
        self.warn(f"The train could not be held: trial {fired.number} came {show(late, 's', 2)} late.")
        return start + late

    def _prepare(self, shots: Sequence[Shot], interval: float) -> float:
        """Charge for these shots. Returns when the first is due."""
        self.arm()
        due, reason = self.guard.earliest(shots, interval)
        self._charge_by(shots[0], due, reason)
        return due

    def _charge_by(self, shot: Shot, due: float, reason: str, in_train: bool = False) -> None:
        """Wait, then charge just in time."""
        now = self.now
        left = self.charger.watch(armed=True)
        if self.rig.dump_relay and due - now() > _LONG_WAIT + self._time_to(shot, 0.0):
            self.idle()
            left = 0.0
        spare = due - now() - self._time_to(shot, left) - _SPARE
        self.services.wait(spare, f"Waiting for {reason}: {{}}", stop_only=in_train)
        self._bring_to(shot, in_train)
        self.services.wait(due - now() - _TOP_UP, f"Charged; waiting for {reason}", stop_only=in_train)

    def _time_to(self, shot: Shot, start: float) -> float:
        return Charging(self.rig, shot.conditions.capacitance).time_to(start, self.guard.band(shot))

    def _bring_to(self, shot: Shot, in_train: bool = False) -> None:
        load, now = self.guard.charger_load, self.now
        self.arm()
        self.charger.dump(False)
        start = self.monitor.voltage or 0.0
        if start not in self.guard.band(shot):
            cooling = load.may_charge(shot, start) - now()
            self.services.wait(cooling, "Waiting for the resistors to cool: {}", stop_only=in_train)
            self.services.say(f"Charging to {show(shot.voltage, 'V')}")
        try:
            while not self.charger.bring_to(
                lambda: self.guard.band(shot), lambda: self.services.checkpoint(stop_only=in_train)
            ):
                self._make_safe.lower_by_hand(shot.voltage)
                self.arm()
        finally:
            self._holds_charge = True
            load.moved(shot.conditions, start, self.monitor.voltage or self.monitor.at_most, now())
        self._say_if_lowered(shot)

    def _say_if_lowered(self, shot: Shot) -> None:
        if (band := self.guard.band(shot)).low < shot.voltage - tolerance(shot.voltage):
            self.warn(
                f"Pulses of {shot} are fired at a reading of about {band.middle:.0f} V. The rate of charging "
                "shows a divider that reads low, a low supply or a large capacitor, so more could pass a "
                "limit. Calibrate the divider, and check the keys charger.supply and capacitance."
            )

    def _predict(self, pulse: Pulse, shots: Sequence[Shot]) -> list["Future[Prediction]"]:
        """Ask before the wait, since a prediction that is not ready at the pulse is left out."""
        arrangement = self.guard.arrangement(shots[0].conditions)
        return [self._live_model.predict(arrangement, s.duration, s.voltage) for s in shots if not pulse.away]

    def _shoot(self, firing: FireSequence, trial: Trial, prepare: Callable[[], float]) -> Trial:
        """Get ready until the checks agree, and fire once. `prepare` waits, and says when."""
        for attempts_left in reversed(range(_ATTEMPTS)):
            due = prepare()
            firing.get_ready()
            self._bring_to(firing.first, firing.in_train)
            self.services.say("")
            try:
                trials = firing.fire(trial, due)
                break
            except NotReady:
                if not attempts_left:
                    raise
        self._lead = firing.lead
        with self.services.computing():
            self._learn(trials)
        self._live_model.collect()
        if trials[0].status == "ok":
            self._warn_of_capacitance(trials[0], self._conditions.capacitance)
        return trials[0]

    def _warn_of_capacitance(self, trial: Trial, stated: float) -> None:
        measured = trial.labels.get("measured_capacitance_f", stated * self._model.capacitance_factor)
        if abs(measured / stated - 1) > 1.5 * CAPACITANCE_ERROR and stated not in self._doubted_banks:
            self._doubted_banks.add(stated)
            self.warn(
                f"The capacitor measures {show(measured, 'F', 2)}, but energies are computed with "
                f"the stated {show(stated, 'F', 3)}. Check the key capacitance."
            )

    def close(self) -> None:
        super().close()
        if rise := self.guard.rise(self._conditions.coil, self.now()):
            self.save_heat(self._conditions.coil, rise)
        self._live_model.close()
