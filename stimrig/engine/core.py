"""The engine: it moves between the states of `messages.TRANSITIONS`, and takes the protocol's steps."""

import math
import time
import traceback
from contextlib import suppress
from dataclasses import replace

from stimrig.engine import messages as m
from stimrig.engine.command_loop import Desk, Paused, Skipped, Stopped
from stimrig.engine.controllers.base import NoLongerSafe
from stimrig.engine.messages import State
from stimrig.errors import Fault, FaultName, InputError, Refusal
from stimrig.files.schema import fold
from stimrig.protocol.steps import STOP, Ask, Fetch, Judge, Listen, Pulse, Reply, Report, Step, Wait
from stimrig.record.events import Answer, BlockEnded, Ended, Note, Result
from stimrig.rig.safety.pulses import Shot
from stimrig.trial import Conditions, Trial

#: How long a manual charge waits to be fired.
MANUAL_HOLD = 60.0
#: While a Python protocol withholds its next step, the dump closes after the first of these seconds,
#: and the rig is made safe after the second.
SCRIPT_IDLE, SCRIPT_TIMEOUT = 5.0, 15.0
GO_ON = "Arm and go on"
WAIVE = "Go on without this check"


class Engine:
    def __init__(self, desk: Desk, interval: float) -> None:
        self._desk, self._station, self._script, self._ledger = desk, desk.station, desk.script, desk.ledger
        self._interval = interval
        self._halted: m.Halted | None = None
        self._charged_at = 0.0
        self._prepared: tuple[int, Conditions] | None = None

    def run(self) -> None:
        """Serve the client until it closes or is lost. The outputs are at rest afterwards, come what may."""
        try:
            self._station.get_ready(self._script.conditions, ())
            while self._desk.state != State.CLOSED:
                try:
                    self._turn()
                except Fault as fault:
                    self._recover(fault)
                except Exception as error:
                    self._station.rest()
                    with suppress(OSError):
                        traceback.print_exc()
                    advice = "Please report it. Every announced trial is kept."
                    self._recover(
                        Fault(
                            FaultName.INTERNAL_ERROR, f"stimrig met an error of its own: {error!r}.", advice
                        )
                    )
        finally:
            self._station.rest()

    def _turn(self) -> None:
        desk = self._desk
        try:
            if desk.state == State.SECURING:
                self._halt(None)
            elif desk.state == State.RUNNING:
                self._step()
            else:
                self._serve()
        except Stopped:
            self._halt(None if desk.state == State.DISARMED else m.Halted("stopped"))
        except NoLongerSafe:
            if desk.state == State.DISARMED:
                self._halt(None)
            else:
                self._station.secure(strict=True)
        except Paused:
            desk.enter(State.PAUSED)
            self._station.idle()
        except Skipped:
            if self._script.running:
                self._ledger.emit(BlockEnded(self._ledger.now(), self._script.running.run, skipped=True))
        except InputError as error:
            if desk.state != State.RUNNING:
                if not self._station.ready:
                    self._station.idle()
                desk.send(m.Refused(str(error)))
                return
            self._ledger.emit(Note(self._ledger.now(), f"Refused: {error}", "stimrig"))
            self._halt(m.Halted("refused", str(error)))

    def _halt(self, halted: m.Halted | None, strict: bool = True) -> None:
        """Make the rig safe, and disarm or close."""
        desk = self._desk
        self._station.rest()
        desk.enter(State.SECURING, "Making the rig safe")
        self._station.secure(strict and not self._station.suspect)
        self._disarmed(halted)

    def _disarmed(self, halted: m.Halted | None) -> None:
        desk = self._desk
        self._halted = halted or self._halted
        if desk.closing and desk.state == State.SECURING:
            desk.enter(State.CLOSED, self._station.last_words)
        else:
            desk.enter(State.DISARMED)
        if halted:
            desk.send(halted)
        if desk.state == State.CLOSED:
            self._station.close()
            if not self._station.safe:
                self._station.warn(self._station.last_words)
            self._ledger.emit_anyway(self._ending())

    def _ending(self) -> Ended:
        last = self._halted or m.Halted("stopped")
        if last.outcome != "fault" and not (self._script.running or self._script.queue):
            return Ended(self._ledger.now(), "finished")
        return Ended(self._ledger.now(), "fault" if last.outcome == "fault" else "stopped", last.message)

    def _recover(self, fault: Fault) -> None:
        """A fault makes the rig safe, is recorded, says what to do, and waits for a person."""
        desk, station = self._desk, self._station
        was_running = desk.state == State.RUNNING
        station.rest()
        desk.report(fault)
        desk.enter(State.SECURING, "Making the rig safe")
        station.secure(strict=False)
        halted = m.Halted("fault", str(fault))
        if desk.closing:
            self._disarmed(halted)
            return
        desk.enter(State.FAULT)
        choice = self._ask_after_fault(was_running)
        if choice == STOP:
            self._disarmed(halted)
            return
        for each in desk.faults if choice == WAIVE else ():
            station.checklist.waive(each.name)
        self._person_arms()
        desk.enter(State.ARMED)
        desk.enter(State.RUNNING)

    def _ask_after_fault(self, was_running: bool) -> str:
        desk, checklist = self._desk, self._station.checklist
        while True:
            choices = [STOP, GO_ON] if was_running else [STOP]
            if was_running and any(checklist.can_waive(each.name) for each in desk.faults):
                choices.append(WAIVE)
            try:
                reply = desk.ask(Ask(" ".join(map(str, desk.faults)), "fault", tuple(choices)))
            except NoLongerSafe:
                self._station.secure(strict=False)
            except Stopped:
                return STOP
            else:
                return reply.choice if reply else STOP

    def _person_arms(self) -> None:
        self._desk.faults.clear()
        self._desk.watchdog.reset()

    def _serve(self) -> None:
        """Wait for an order while nothing runs, and carry it out."""
        desk, station, now = self._desk, self._station, self._ledger.now
        desk.order = None
        desk.linger(
            lambda: bool(desk.order or (station.ready and now() > self._charged_at + MANUAL_HOLD)), idle=True
        )
        order, desk.order = desk.order, None
        match order:
            case m.Arm(coil):
                self._arm(coil)
            case m.Run():
                station.ready = None
                desk.enter(State.RUNNING)
            case m.Charge(voltage, duration):
                station.charge(Shot(self._script.conditions, voltage, duration))
                self._charged_at = now()
                desk.say("Charged, and ready to fire")
            case m.Fire():
                if (shot := station.ready) is None:
                    raise Refusal("Charge first: nothing is ready to fire.")
                trial = Trial(
                    self._ledger.trials + 1, block="manual", kind="manual", conditions=shot.conditions
                )
                station.perform(Pulse(shot.voltage, shot.duration), trial, station.rig.limits.interval)
                station.idle()
                desk.say("")
            case None:
                station.ready = None
                desk.say("")
                raise Refusal(f"The charge was not fired within {MANUAL_HOLD:g} s. Charge again.")

    def _arm(self, coil: str) -> None:
        fitted = self._script.conditions.coil
        if fold(coil) != fold(fitted):
            raise Refusal(
                f'The guard expects coil "{fitted}", not "{coil}". Fit that coil, or change the rig file.'
            )
        desk = self._desk
        self._person_arms()
        question = Ask("Which coil is fitted?", "arm")
        desk.hands.answered(question, Reply(fitted), self._script.conditions)
        self._ledger.emit(Answer(self._ledger.now(), question.topic, question.text, fitted))
        self._station.arm()
        desk.enter(State.ARMED)

    def _step(self) -> None:
        desk, script = self._desk, self._script
        desk.checkpoint()
        step = script.current(self._ledger.emit, self._ledger.now())
        if step is None:
            self._halt(m.Halted("finished"))
            return
        running = script.running
        assert running is not None
        if self._prepared != (running.run, script.conditions):
            self._prepared = running.run, script.conditions
            desk.say("Preparing the model")
            with desk.computing():
                desk.hands.get_ready(running.block.model_durations())
                self._station.get_ready(script.conditions, running.block.model_durations())
        place = Trial(
            self._ledger.trials + 1,
            block=running.name,
            kind=running.block.kind,
            run=running.run,
            step=running.index,
            conditions=script.conditions,
        )
        self._take(step, place, running.block.interval or self._interval)

    def _take(self, step: Step, place: Trial, interval: float) -> None:
        desk, station = self._desk, self._station
        match step:
            case Wait(seconds):
                station.idle()
                desk.wait(seconds, "Waiting: {}")
                self._script.resolve()
            case Ask():
                self._answer(step, self._ask(step), place)
            case Report() | Judge():
                report = step if isinstance(step, Report) else self._judge()
                details = report.kind, report.summary, report.ok, dict(report.data)
                self._ledger.emit(Result(self._ledger.now(), *details, place.run, place.step))
            case Fetch(index, result):
                self._script.resolve(self._fetch(index, result))
            case _:
                result = station.perform(step, place, interval)
                if isinstance(result, Reply):
                    self._answer(getattr(step, "ask"), result, place)  # noqa: B009
                elif isinstance(step, Listen) and result is None:
                    self._answer(Ask(step.text, "listen"), Reply("No trigger came"), place)

    def _fetch(self, index: int, result: object) -> Step | None:
        """The next step of a Python protocol, which may take any time to come. No charge waits for it."""
        desk, asked_at = self._desk, time.monotonic()

        def comes_within(seconds: float) -> bool:
            def supplied() -> bool:
                return desk.supplied is not None and desk.supplied.index == index

            desk.linger(lambda: supplied() or time.monotonic() > asked_at + seconds)
            return supplied()

        desk.send(m.Wanted(index, result))
        if not comes_within(SCRIPT_IDLE):
            self._station.idle()
        if not comes_within(SCRIPT_TIMEOUT):
            self._station.warn(
                f"The script gave no step for {SCRIPT_TIMEOUT:g} s, so the capacitor is emptied."
            )
            self._station.secure(strict=True)
        comes_within(math.inf)
        return desk.supplied.step if desk.supplied else None

    def _ask(self, ask: Ask) -> Reply:
        if ask.hands_on or ask.change:
            self._station.guard.arrangement(replace(self._script.conditions, **ask.change))
            self._station.secure(strict=True)
            self._station.hands_were_on()
        else:
            self._station.idle()
        self._desk.checkpoint()
        reply = self._desk.ask(ask)
        assert reply is not None
        return reply

    def _answer(self, ask: Ask, reply: Reply, place: Trial) -> None:
        changed = replace(self._script.conditions, **ask.change) if reply.choice == ask.choices[0] else None
        said = ask.topic, ask.text, reply.choice, dict(reply.values)
        self._ledger.emit(
            Answer(self._ledger.now(), *said, changed if ask.change else None, place.run, place.step)
        )
        self._station.get_ready(self._script.conditions, ())

    def _judge(self) -> Report:
        from stimrig.record.session import open_session
        from stimrig.results.analysis import Analysis
        from stimrig.results.controls import verdict

        self._station.secure(strict=True)
        self._desk.say("Comparing the controls")
        with self._desk.computing():
            found = verdict(Analysis(open_session(self._ledger.writer.path)))
        ok = None if found.outcome == "unchecked" else found.outcome == "accepted"
        return Report("controls", f"The experiment is {found.outcome}: {found.reason}.", ok, found.record())
