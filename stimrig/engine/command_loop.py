"""Every wait of the engine. Meanwhile it takes commands, watches the rig and sends the status."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace

from stimrig import log
from stimrig.analysis.windows import WindowSet
from stimrig.engine import messages as m
from stimrig.engine.block_queue import BlockQueue
from stimrig.engine.controllers.base import EngineServices, RigController, SimulationHooks
from stimrig.engine.editing import edit, refusal_text
from stimrig.engine.inbox import CommandInbox, Incoming, Stopped
from stimrig.engine.publisher import EventPublisher
from stimrig.engine.status import StatusReporter
from stimrig.engine.watchdog import Watchdog
from stimrig.errors import Fault, FaultName, InputError
from stimrig.protocol.steps import STOP, Ask, Reply
from stimrig.record.commands import command_event
from stimrig.record.events import Answer, Faulted

#: Seconds between looks at the commands and the streams, and between looks at the rig, on a real clock.
_TICK, _WATCH = 0.05, 0.2
#: Both of them, on a clock that passes only while the engine sleeps.
_VIRTUAL_TICK = 1.0
_LONGEST_COMPUTING = 300.0
#: The reason for a longer wait is sent at once, since a virtual clock may pass it between two statuses.
_ANNOUNCED_WAIT = 2.0


class CommandLoop:
    """The `EngineServices` of the controller that it makes."""

    def __init__(
        self,
        inbox: CommandInbox,
        publisher: EventPublisher,
        block_queue: BlockQueue,
        hooks: SimulationHooks,
        windows: WindowSet,
        make_controller: Callable[[EngineServices], RigController],
    ) -> None:
        self.inbox, self.publisher, self.block_queue = inbox, publisher, block_queue
        self.clock, self.send, self.hooks, self.windows = publisher.clock, publisher.send, hooks, windows
        self.controller = controller = make_controller(self)
        self._status = StatusReporter(controller, block_queue, self.send)
        self._watchdog = Watchdog(self.clock, lambda: controller.armed, controller.instruments.rest_outputs)
        publisher.writing = self._writing
        #: The faults since the rig was last armed by a person.
        self.faults: list[Fault] = []
        self._watched = -math.inf

    def close(self) -> None:
        self._watchdog.close()
        self.controller.close()

    @property
    def state(self) -> m.State:
        return self._status.state

    def enter(self, state: m.State, activity: str = "") -> None:
        self.inbox.entered(state)
        self._status.enter(state, activity)

    def say(self, activity: str) -> None:
        self._status.enter(self.state, activity)

    def report(self, fault: Fault) -> None:
        if not self.faults and (cause := self._watchdog.fault()) and cause is not fault:
            self.report(cause)  # A gap in time also overruns buffers and trips the gate board.
        self.controller.distrust(fault)
        if all(known.name != fault.name for known in self.faults):
            self.faults.append(fault)
            log.logger.warning("Fault %s: %s", fault.name, fault.message, exc_info=fault.__cause__)
            self.publisher.emit_anyway(Faulted(self.publisher.now(), fault.name, fault.message, fault.advice))

    def clear_faults(self) -> None:
        """A person arms the rig."""
        self.faults.clear()
        self._watchdog.reset()

    @contextmanager
    def _writing(self) -> Iterator[None]:
        with self._watchdog.writing():
            self.hooks.writing()
            yield

    @contextmanager
    def computing(self) -> Iterator[None]:
        """On a real clock another thread reports meanwhile, so that a frozen engine is noticed at once."""
        busy = m.Busy(0.0 if self.clock.real_time else _LONGEST_COMPUTING)
        self.send(busy)
        stop_reporting = self.clock.every(m.SILENCE / 5, lambda: self.send(busy))
        self._watchdog.feed(_LONGEST_COMPUTING)
        try:
            yield
        finally:
            stop_reporting()
            self._watchdog.feed()
            self.send(m.Busy(0.0))

    def permit(self) -> None:
        if self.inbox.stopping:
            raise Stopped
        self._watchdog.check()
        self._watchdog.feed()

    def check_client(self) -> None:
        while self.inbox.silence > m.SILENCE / 2:
            self._take_commands(_TICK, firing=True)
            self._check_heartbeat()

    def _check_heartbeat(self) -> None:
        if self.inbox.silence > m.SILENCE:
            finding = "The window or the program that runs the experiment stopped answering."
            raise Fault(FaultName.CLIENT_FROZEN, finding, "Arm again once it responds.")

    def checkpoint(self, stop_only: bool = False) -> None:
        self._take_commands(0.0, stop_only)
        self.inbox.raise_interrupt(stop_only)
        if not stop_only:
            self._look(watch=False)

    def wait(
        self, seconds: float, activity: str | None = None, interruptible: bool = True, stop_only: bool = False
    ) -> None:
        end = self.publisher.now() + seconds
        if activity is not None and seconds > _ANNOUNCED_WAIT:
            self._status.activity = activity.format(f"{math.ceil(seconds)} s")
            self._status.send(always=True)
        while (left := end - self.publisher.now()) > 1e-9:
            if activity is not None:
                self._status.activity = activity.format(f"{math.ceil(left)} s")
            self._take_commands(min(left, _TICK) if self.clock.real_time else 0.0, stop_only)
            if interruptible:
                self.inbox.raise_interrupt(stop_only)
            if not self.clock.real_time:
                self.clock.sleep(min(left, _TICK if self.controller.dumping else _VIRTUAL_TICK))
            self._look(watch=end - self.publisher.now() > _TICK)

    def wait_for_client(self, until: Callable[[], bool], interruptible: bool = True) -> None:
        """A virtual clock stands still meanwhile, unless something live is on show."""
        self._status.send(always=True)
        while not until():
            if interruptible:
                self.inbox.raise_interrupt()
            quiet = self._take_commands(_TICK)
            if self.clock.real_time:
                self._look(watch=True)
            elif quiet and self._shows_something_live():
                self.clock.sleep(_TICK)
                self._look(watch=True, virtual_monitor=True)
            elif quiet:
                self._status.send()

    def _shows_something_live(self) -> bool:
        controller = self.controller
        return (
            self.inbox.monitor_on
            or bool(controller.ready)
            or (self.inbox.awaits_action and controller.dumping)
        )

    def _look(self, watch: bool, virtual_monitor: bool = False) -> None:
        monitor_on = self.inbox.monitor_on and (self.clock.real_time or virtual_monitor)
        try:
            if monitor := self.controller.stream(monitor_on):
                self.send(monitor)
            # Over a longer time, the dump's own tolerance could hide a stray discharge.
            if watch and (self.controller.dumping or self.publisher.now() >= self._watched + _WATCH):
                self.controller.watch()
                self._watched = self.publisher.now()
        except Fault as fault:
            if not self.controller.suspect:
                raise
            self.report(fault)
        self._status.send()

    def ask(
        self, ask: Ask, until: Callable[[], bool] = lambda: False, interruptible: bool = True
    ) -> Reply | None:
        inbox, slot = self.inbox, self.inbox.prompt
        self._status.activity = "Waiting for an answer"
        self._status.send(always=True)
        self.send(slot.open(ask))
        try:
            self.wait_for_client(
                lambda: slot.reply is not None or until() or (inbox.unattended and not interruptible),
                interruptible,
            )
        finally:
            self.send(slot.close())
        if (reply := slot.reply) is None:
            return None
        if reply.choice == STOP and ask.topic != "fault":
            self.publisher.postpone(self._answer(ask, reply))
            raise Stopped
        change = ask.change if reply.choice == ask.choices[0] else {}
        reply = self.hooks.answered(ask, reply, replace(self.block_queue.conditions, **change))
        if ask.topic in ("bleed", "fault"):
            self.publisher.emit_anyway(self._answer(ask, reply))
        return reply

    def _answer(self, ask: Ask, reply: Reply) -> Answer:
        """One that is no step's result."""
        return Answer(self.publisher.now(), ask.topic, ask.text, reply.choice, dict(reply.values))

    def _take_commands(self, timeout: float, firing: bool = False) -> bool:
        """Take those that have come, waiting this long for the first. True if there was none."""
        for command in () if firing else self.inbox.deferred():
            self._take(command, firing)
        quiet = True
        for command in self.inbox.arrivals(timeout):
            quiet = False
            self._take(command, firing)
        self._watchdog.feed()
        if self.controller.armed:
            self._watchdog.check()
            self._check_heartbeat()
        return quiet

    def _take(self, command: Incoming, firing: bool) -> None:
        running = self.block_queue.running
        if isinstance(command, m.Skip) and running and command.key == running.key:
            command = m.Skip()
        try:
            self.inbox.take(command, self.state, firing, self._edit)
        except (InputError, Fault) as error:
            # A note that a full disk will not take must not cut short the making safe.
            if isinstance(error, Fault) and self.controller.armed:
                raise
            self.send(m.Refused(refusal_text(command, error)))

    def _edit(self, command: Incoming) -> None:
        if isinstance(command, m.Inject | m.Mend):
            self._rehearse(command)
        else:
            with self.computing():
                edit(command, self.block_queue, self.publisher)
        self._status.send()

    def _rehearse(self, command: m.Inject | m.Mend) -> None:
        """It is recorded first, so that no fault of a rehearsal is ever taken for a true one."""

        def record(text: str) -> None:
            self.publisher.emit(command_event(self.publisher.now(), "rehearsal", f"Rehearsal: {text}"))

        self.hooks.rehearse(command, record)
