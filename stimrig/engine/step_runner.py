"""Carrying out the protocol's next step. Those that need the rig go to its controller."""

import math
import time
from dataclasses import replace

from stimrig.engine import messages as m
from stimrig.engine.command_loop import CommandLoop
from stimrig.engine.controllers.sampling import sample_inputs
from stimrig.protocol.steps import Ask, Fetch, Hold, Judge, Listen, Reply, Report, SampleInputs, Step, Wait
from stimrig.record import subject
from stimrig.record.events import Answer, Result
from stimrig.trial import Conditions, Trial

#: While a Python protocol withholds its next step, the dump closes after the first of these seconds,
#: and the rig is made safe after the second.
SCRIPT_IDLE, SCRIPT_TIMEOUT = 5.0, 15.0


class StepRunner:
    def __init__(self, loop: CommandLoop, interval: float) -> None:
        self._loop, self._controller, self._interval = loop, loop.controller, interval
        self._blocks, self._publisher, self._inbox = loop.block_queue, loop.publisher, loop.inbox
        self._prepared: tuple[int, Conditions] | None = None

    def run_next(self) -> bool:
        """False if the queue is empty."""
        loop, blocks = self._loop, self._blocks
        loop.checkpoint()
        step = blocks.current(self._publisher.emit, self._publisher.now())
        if step is None or (running := blocks.running) is None:
            return False
        block = running.block
        if self._prepared != (running.run, blocks.conditions):
            self._prepared = running.run, blocks.conditions
            loop.say("Preparing the model")
            with loop.computing():
                loop.hooks.get_ready(block.model_durations())
                self._controller.get_ready(blocks.conditions, block.model_durations())
        place = Trial(self._publisher.trials + 1, block=running.name, kind=block.kind)
        place = replace(place, run=running.run, step=running.index, conditions=blocks.conditions)
        self._carry_out(step, place, block.interval or self._interval)
        return True

    def _carry_out(self, step: Step, place: Trial, interval: float) -> None:
        match step:
            case Wait(seconds):
                self._controller.idle()
                self._loop.wait(seconds, "Waiting: {}")
                self._blocks.resolve()
            case Ask():
                self._record_answer(step, self._ask(step), place)
            case Report():
                details = step.kind, step.summary, step.ok, dict(step.data)
                self._publisher.emit(Result(self._publisher.now(), *details, place.run, place.step))
            case Judge():
                self._carry_out(self._check_stability(), place, interval)
            case SampleInputs(seconds):
                self._loop.hooks.before(place.number, step)
                self._carry_out(sample_inputs(self._controller, seconds), place, interval)
            case Fetch(index, result):
                self._blocks.resolve(self._fetch(index, result))
            case _:
                result = self._controller.perform(step, place, interval)
                if isinstance(step, Hold):
                    self._record_answer(step.ask, result, place)
                elif isinstance(step, Listen) and result is None:
                    self._record_answer(Ask(step.text, "listen"), Reply("No trigger came"), place)

    def _fetch(self, index: int, result: object) -> Step | None:
        """The next step of a Python protocol, which may take any time to come. No charge waits for it."""
        inbox, asked_at = self._inbox, time.monotonic()

        def supplied() -> bool:
            return inbox.supplied is not None and inbox.supplied.index == index

        def comes_within(seconds: float) -> bool:
            self._loop.wait_for_client(lambda: supplied() or time.monotonic() > asked_at + seconds)
            return supplied()

        self._loop.send(m.Wanted(index, result))
        if not comes_within(SCRIPT_IDLE):
            self._controller.idle()
        if not comes_within(SCRIPT_TIMEOUT):
            self._controller.warn(
                f"The script gave no step for {SCRIPT_TIMEOUT:g} s, so the rig is made safe."
            )
            self._controller.secure(strict=True)
        comes_within(math.inf)
        return inbox.supplied.step if inbox.supplied else None

    def _ask(self, ask: Ask) -> Reply:
        controller = self._controller
        if ask.topic == subject.TOPIC:
            typed = self._publisher.notebook.subject
            ask = replace(ask, fields={key: typed.get(key, offered) for key, offered in ask.fields.items()})
        if ask.hands_on or ask.change:
            controller.guard.arrangement(replace(self._blocks.conditions, **ask.change))  # It may refuse.
            controller.secure(strict=True)
            controller.hands_were_on()
        else:
            controller.idle()
        self._loop.checkpoint()
        reply = self._loop.ask(ask)
        assert reply is not None
        return reply

    def _record_answer(self, ask: Ask, reply: Reply, place: Trial) -> None:
        accepted = ask.change and reply.choice == ask.choices[0]
        changed = replace(self._blocks.conditions, **ask.change) if accepted else None
        said = ask.topic, ask.text, reply.choice, dict(reply.values)
        self._publisher.emit(Answer(self._publisher.now(), *said, changed, place.run, place.step))
        self._controller.get_ready(self._blocks.conditions, ())

    def _check_stability(self) -> Report:
        from stimrig.record.session import open_session
        from stimrig.results.analysis import Analysis
        from stimrig.results.controls import verdict

        self._controller.secure(strict=True)
        self._loop.say("Comparing the controls")
        with self._loop.computing():
            found = verdict(Analysis(open_session(self._publisher.path)))
        ok = None if found.outcome == "unchecked" else found.outcome == "accepted"
        return Report("controls", f"The experiment is {found.outcome}: {found.reason}.", ok, found.record())
