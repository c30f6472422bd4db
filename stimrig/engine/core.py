"""The engine: it moves between the states of `messages.TRANSITIONS`, and takes the protocol's steps."""

import math
import time
import traceback
from contextlib import suppress
from dataclasses import replace

from stimrig import log
from stimrig.engine import messages as m
from stimrig.engine.command_loop import CommandLoop, Paused, Skipped, Stopped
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
    def __init__(self, desk: CommandLoop, interval: float) -> None:
        self._desk, self._controller, self._block_queue, self._publisher = (
            desk,
            desk.controller,
            desk.block_queue,
            desk.publisher,
        )
        self._interval = interval
        self._halted: m.Halted | None = None
        self._charged_at = 0.0
        self._prepared: tuple[int, Conditions] | None = None

    def run(self) -> None:
        """Serve the client until it closes or is lost. The outputs are at rest afterwards, come what may."""
        try:
            self._controller.get_ready(self._block_queue.conditions, ())
            while self._desk.state != State.CLOSED:
                try:
                    self._turn()
                except Fault as fault:
                    self._recover(fault)
                except Exception as error:
                    self._controller.rest()
                    log.logger.exception("Internal error")
                    with suppress(OSError):
                        traceback.print_exc()
                    advice = f"Please report it. {log.where()} Every announced trial is kept."
                    self._recover(
                        Fault(
                            FaultName.INTERNAL_ERROR, f"stimrig met an error of its own: {error!r}.", advice
                        )
                    )
        finally:
            self._controller.rest()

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
                self._controller.secure(strict=True)
        except Paused:
            desk.enter(State.PAUSED)
            self._controller.idle()
        except Skipped:
            if self._block_queue.running:
                self._publisher.emit(
                    BlockEnded(self._publisher.now(), self._block_queue.running.run, skipped=True)
                )
        except InputError as error:
            if desk.state != State.RUNNING:
                if not self._controller.ready:
                    self._controller.idle()
                desk.send(m.Refused(str(error)))
                return
            self._publisher.emit(Note(self._publisher.now(), f"Refused: {error}", "stimrig"))
            self._halt(m.Halted("refused", str(error)))

    def _halt(self, halted: m.Halted | None, strict: bool = True) -> None:
        """Make the rig safe, and disarm or close."""
        desk = self._desk
        self._controller.rest()
        desk.enter(State.SECURING, "Making the rig safe")
        self._controller.secure(strict and not self._controller.suspect)
        self._disarmed(halted)

    def _disarmed(self, halted: m.Halted | None) -> None:
        desk = self._desk
        self._halted = halted or self._halted
        if desk.closing and desk.state == State.SECURING:
            desk.enter(State.CLOSED, self._controller.last_words)
        else:
            desk.enter(State.DISARMED)
        if halted:
            desk.send(halted)
        if desk.state == State.CLOSED:
            self._controller.close()
            if not self._controller.safe:
                self._controller.warn(self._controller.last_words)
            self._publisher.emit_anyway(self._ending())

    def _ending(self) -> Ended:
        last = self._halted or m.Halted("stopped")
        if last.outcome != "fault" and not (self._block_queue.running or self._block_queue.queue):
            return Ended(self._publisher.now(), "finished")
        return Ended(self._publisher.now(), "fault" if last.outcome == "fault" else "stopped", last.message)

    def _recover(self, fault: Fault) -> None:
        """A fault makes the rig safe, is recorded, says what to do, and waits for a person."""
        desk, controller = self._desk, self._controller
        was_running = desk.state == State.RUNNING
        controller.rest()
        desk.report(fault)
        desk.enter(State.SECURING, "Making the rig safe")
        controller.secure(strict=False)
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
            controller.checklist.waive(each.name)
        self._person_arms()
        desk.enter(State.ARMED)
        desk.enter(State.RUNNING)

    def _ask_after_fault(self, was_running: bool) -> str:
        desk, checklist = self._desk, self._controller.checklist
        while True:
            choices = [STOP, GO_ON] if was_running else [STOP]
            if was_running and any(checklist.can_waive(each.name) for each in desk.faults):
                choices.append(WAIVE)
            try:
                reply = desk.ask(Ask(" ".join(map(str, desk.faults)), "fault", tuple(choices)))
            except NoLongerSafe:
                self._controller.secure(strict=False)
            except Stopped:
                return STOP
            else:
                return reply.choice if reply else STOP

    def _person_arms(self) -> None:
        self._desk.faults.clear()
        self._desk.watchdog.reset()

    def _serve(self) -> None:
        """Wait for an order while nothing runs, and carry it out."""
        desk, controller, now = self._desk, self._controller, self._publisher.now
        desk.order = None
        desk.linger(
            lambda: bool(desk.order or (controller.ready and now() > self._charged_at + MANUAL_HOLD)),
            idle=True,
        )
        order, desk.order = desk.order, None
        match order:
            case m.Arm(coil):
                self._arm(coil)
            case m.Run():
                controller.ready = None
                desk.enter(State.RUNNING)
            case m.Charge(voltage, duration):
                controller.charge(Shot(self._block_queue.conditions, voltage, duration))
                self._charged_at = now()
                desk.say("Charged, and ready to fire")
            case m.Fire():
                if (shot := controller.ready) is None:
                    raise Refusal("Charge first: nothing is ready to fire.")
                trial = Trial(
                    self._publisher.trials + 1, block="manual", kind="manual", conditions=shot.conditions
                )
                controller.perform(Pulse(shot.voltage, shot.duration), trial, controller.rig.limits.interval)
                controller.idle()
                desk.say("")
            case None:
                controller.ready = None
                desk.say("")
                raise Refusal(f"The charge was not fired within {MANUAL_HOLD:g} s. Charge again.")

    def _arm(self, coil: str) -> None:
        fitted = self._block_queue.conditions.coil
        if fold(coil) != fold(fitted):
            raise Refusal(
                f'The guard expects coil "{fitted}", not "{coil}". Fit that coil, or change the rig file.'
            )
        desk = self._desk
        self._person_arms()
        question = Ask("Which coil is fitted?", "arm")
        desk.hooks.answered(question, Reply(fitted), self._block_queue.conditions)
        self._publisher.emit(Answer(self._publisher.now(), question.topic, question.text, fitted))
        self._controller.arm()
        desk.enter(State.ARMED)

    def _step(self) -> None:
        desk, block_queue = self._desk, self._block_queue
        desk.checkpoint()
        step = block_queue.current(self._publisher.emit, self._publisher.now())
        if step is None:
            self._halt(m.Halted("finished"))
            return
        running = block_queue.running
        assert running is not None
        if self._prepared != (running.run, block_queue.conditions):
            self._prepared = running.run, block_queue.conditions
            desk.say("Preparing the model")
            with desk.computing():
                desk.hooks.get_ready(running.block.model_durations())
                self._controller.get_ready(block_queue.conditions, running.block.model_durations())
        place = Trial(
            self._publisher.trials + 1,
            block=running.name,
            kind=running.block.kind,
            run=running.run,
            step=running.index,
            conditions=block_queue.conditions,
        )
        self._take(step, place, running.block.interval or self._interval)

    def _take(self, step: Step, place: Trial, interval: float) -> None:
        desk, controller = self._desk, self._controller
        match step:
            case Wait(seconds):
                controller.idle()
                desk.wait(seconds, "Waiting: {}")
                self._block_queue.resolve()
            case Ask():
                self._answer(step, self._ask(step), place)
            case Report() | Judge():
                report = step if isinstance(step, Report) else self._judge()
                details = report.kind, report.summary, report.ok, dict(report.data)
                self._publisher.emit(Result(self._publisher.now(), *details, place.run, place.step))
            case Fetch(index, result):
                self._block_queue.resolve(self._fetch(index, result))
            case _:
                result = controller.perform(step, place, interval)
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
            self._controller.idle()
        if not comes_within(SCRIPT_TIMEOUT):
            self._controller.warn(
                f"The script gave no step for {SCRIPT_TIMEOUT:g} s, so the capacitor is emptied."
            )
            self._controller.secure(strict=True)
        comes_within(math.inf)
        return desk.supplied.step if desk.supplied else None

    def _ask(self, ask: Ask) -> Reply:
        if ask.hands_on or ask.change:
            self._controller.guard.arrangement(replace(self._block_queue.conditions, **ask.change))
            self._controller.secure(strict=True)
            self._controller.hands_were_on()
        else:
            self._controller.idle()
        self._desk.checkpoint()
        reply = self._desk.ask(ask)
        assert reply is not None
        return reply

    def _answer(self, ask: Ask, reply: Reply, place: Trial) -> None:
        changed = (
            replace(self._block_queue.conditions, **ask.change) if reply.choice == ask.choices[0] else None
        )
        said = ask.topic, ask.text, reply.choice, dict(reply.values)
        self._publisher.emit(
            Answer(self._publisher.now(), *said, changed if ask.change else None, place.run, place.step)
        )
        self._controller.get_ready(self._block_queue.conditions, ())

    def _judge(self) -> Report:
        from stimrig.record.session import open_session
        from stimrig.results.analysis import Analysis
        from stimrig.results.controls import verdict

        self._controller.secure(strict=True)
        self._desk.say("Comparing the controls")
        with self._desk.computing():
            found = verdict(Analysis(open_session(self._publisher.writer.path)))
        ok = None if found.outcome == "unchecked" else found.outcome == "accepted"
        return Report("controls", f"The experiment is {found.outcome}: {found.reason}.", ok, found.record())
