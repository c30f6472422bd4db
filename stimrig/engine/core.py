"""The engine: it moves between the states of `messages.TRANSITIONS`, and recovers from faults."""

import traceback
from contextlib import suppress

from stimrig import log
from stimrig.engine import messages as m
from stimrig.engine.command_loop import CommandLoop
from stimrig.engine.controllers.base import NoLongerSafe
from stimrig.engine.editing import skip_running
from stimrig.engine.inbox import Action, Paused, Skipped, Stopped
from stimrig.engine.messages import State
from stimrig.engine.step_runner import StepRunner
from stimrig.errors import Fault, FaultName, InputError, Refusal
from stimrig.files.schema import fold
from stimrig.protocol.steps import STOP, Ask, Pulse, Reply
from stimrig.record.commands import CLIENT_LOST, command_event
from stimrig.record.events import Answer, Ended, Note
from stimrig.rig.safety.pulses import Shot
from stimrig.trial import Trial

#: How long a manual charge waits to be fired.
MANUAL_HOLD = 60.0
GO_ON = "Arm and go on"
WAIVE = "Go on without this check"


class Engine:
    def __init__(self, loop: CommandLoop, interval: float) -> None:
        self._loop, self._controller, self._inbox = loop, loop.controller, loop.inbox
        self._blocks, self._publisher = loop.block_queue, loop.publisher
        self._steps = StepRunner(loop, interval)
        self._halted: m.Halted | None = None
        self._charged_at = 0.0
        self._stop: Answer | None = None

    def run(self) -> None:
        """Serve the client until it closes or is lost. The outputs are at rest afterwards, come what may."""
        try:
            self._controller.get_ready(self._blocks.conditions, ())
            while self._loop.state != State.CLOSED:
                try:
                    self._advance()
                except Fault as fault:
                    self._recover(fault)
                except Exception as error:
                    self._controller.rest()
                    log.logger.exception("Internal error")
                    with suppress(OSError):
                        traceback.print_exc()
                    finding = f"stimrig met an error of its own: {error!r}."
                    advice = f"Please report it. {log.where()} All trials shown so far were saved."
                    self._recover(Fault(FaultName.INTERNAL_ERROR, finding, advice))
        finally:
            self._controller.rest()

    def _advance(self) -> None:
        loop = self._loop
        try:
            if loop.state == State.SECURING:
                self._halt(None)
            elif loop.state != State.RUNNING:
                self._act_on_command()
            elif not self._steps.run_next():
                self._halt(m.Halted("finished"))
        except Stopped:
            if loop.state != State.DISARMED or self._controller.armed:
                self._note_stop()
            self._halt(None if loop.state == State.DISARMED else m.Halted("stopped"))
        except NoLongerSafe:
            if loop.state == State.DISARMED:
                self._halt(None)
            else:
                self._controller.secure(strict=True)
        except Paused:
            loop.enter(State.PAUSED)
            self._controller.idle()
            self._publisher.emit_anyway(command_event(self._publisher.now(), "pause", f"Paused{self._place}"))
        except Skipped:
            skip_running(self._blocks, self._publisher)
        except InputError as error:
            if loop.state != State.RUNNING:
                if not self._controller.ready:
                    self._controller.idle()
                loop.send(m.Refused(str(error)))
                return
            self._publisher.emit(Note(self._publisher.now(), f"Refused: {error}", "stimrig"))
            self._halt(m.Halted("refused", str(error)))

    @property
    def _place(self) -> str:
        running, trials = self._blocks.running, self._publisher.trials
        return (f' in "{running.name}"' if running else "") + (f" after trial {trials}" if trials else "")

    def _note_stop(self) -> None:
        self._stop = command_event(self._publisher.now(), "stop", f"Stopped{self._place}")

    def _record_stop(self) -> None:
        """Only once the rig is safe. A stop that was the session's end has an event of its own."""
        stop, self._stop = self._stop, None
        self._publisher.emit_postponed()
        if stop and not self._inbox.closing:
            self._publisher.emit_anyway(stop)

    def _halt(self, halted: m.Halted | None) -> None:
        """Make the rig safe, and disarm or close."""
        loop = self._loop
        self._controller.rest()
        loop.enter(State.SECURING, "Making the rig safe")
        self._controller.secure(strict=not self._controller.suspect)
        self._disarmed(halted)

    def _disarmed(self, halted: m.Halted | None) -> None:
        loop = self._loop
        self._halted = halted or self._halted
        if self._inbox.closing and loop.state == State.SECURING:
            loop.enter(State.CLOSED, self._controller.last_words)
        else:
            loop.enter(State.DISARMED)
        if halted:
            loop.send(halted)
        self._record_stop()
        if loop.state == State.CLOSED:
            self._controller.close()
            if not self._controller.safe:
                self._controller.warn(self._controller.last_words)
            self._publisher.emit_anyway(self._ending())

    def _ending(self) -> Ended:
        last = self._halted or m.Halted("stopped")
        now, lost = self._publisher.now(), CLIENT_LOST if self._inbox.client_lost else ""
        if last.outcome != "fault" and not (self._blocks.running or self._blocks.queue):
            return Ended(now, "finished", lost)
        return Ended(now, "fault" if last.outcome == "fault" else "stopped", f"{last.message} {lost}".strip())

    def _recover(self, fault: Fault) -> None:
        """A fault makes the rig safe, is recorded, says what to do, and waits for a person."""
        loop, controller = self._loop, self._controller
        was_running = loop.state == State.RUNNING
        controller.rest()
        loop.report(fault)
        loop.enter(State.SECURING, "Making the rig safe")
        controller.secure(strict=False)
        halted = m.Halted("fault", str(fault))
        if self._inbox.closing:
            self._disarmed(halted)
            return
        loop.enter(State.FAULT)
        self._record_stop()
        choice = self._ask_after_fault(was_running)
        if choice == STOP:
            self._disarmed(halted)
            return
        for each in loop.faults if choice == WAIVE else ():
            controller.checklist.waive(each.name)
        loop.clear_faults()
        loop.enter(State.ARMED)
        loop.enter(State.RUNNING)

    def _ask_after_fault(self, was_running: bool) -> str:
        loop, checklist = self._loop, self._controller.checklist
        while True:
            choices = [STOP, GO_ON] if was_running else [STOP]
            if was_running and any(checklist.can_waive(each.name) for each in loop.faults):
                choices.append(WAIVE)
            try:
                reply = loop.ask(Ask(" ".join(map(str, loop.faults)), "fault", tuple(choices)))
            except NoLongerSafe:
                self._controller.secure(strict=False)
            except Stopped:
                self._note_stop()
                return STOP
            else:
                return reply.choice if reply else STOP

    def _await_action(self) -> Action | None:
        """None if a manual charge has been held for too long."""
        inbox, controller = self._inbox, self._controller

        def held_too_long() -> bool:
            return controller.ready is not None and self._publisher.now() > self._charged_at + MANUAL_HOLD

        inbox.awaits_action, inbox.action = True, None
        try:
            self._loop.wait_for_client(lambda: inbox.action is not None or held_too_long())
        finally:
            inbox.awaits_action = False
        return inbox.action

    def _act_on_command(self) -> None:
        loop, controller = self._loop, self._controller
        match self._await_action():
            case m.Arm(coil):
                self._arm(coil)
            case m.Run():
                controller.ready = None
                loop.enter(State.RUNNING)
                if self._blocks.last:
                    self._publisher.emit(
                        command_event(self._publisher.now(), "resume", f"Went on{self._place}")
                    )
            case m.Charge(voltage, duration):
                controller.charge(Shot(self._blocks.conditions, voltage, duration))
                self._charged_at = self._publisher.now()
                loop.say("Charged, and ready to fire")
            case m.Fire():
                if (shot := controller.ready) is None:
                    raise Refusal("Charge first: nothing is ready to fire.")
                trial = Trial(
                    self._publisher.trials + 1, block="manual", kind="manual", conditions=shot.conditions
                )
                controller.perform(Pulse(shot.voltage, shot.duration), trial, controller.least_interval)
                controller.idle()
                loop.say("")
            case None:
                controller.ready = None
                loop.say("")
                raise Refusal(f"The charge was not fired within {MANUAL_HOLD:g} s. Charge again.")

    def _arm(self, coil: str) -> None:
        mounted = self._blocks.conditions.coil
        if fold(coil) != fold(mounted):
            raise Refusal(
                f'The rig expects coil "{mounted}", not "{coil}". Mount that coil, or change the rig file.'
            )
        loop = self._loop
        loop.clear_faults()
        question = Ask("Which coil is mounted?", "arm")
        loop.hooks.answered(question, Reply(mounted), self._blocks.conditions)
        self._publisher.emit(Answer(self._publisher.now(), question.topic, question.text, mounted))
        self._controller.arm()
        loop.enter(State.ARMED)
