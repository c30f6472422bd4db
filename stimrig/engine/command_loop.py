"""Where the engine meets its client: commands come in; prompts and status go out. Every wait happens here."""

import math
import queue
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace

from stimrig import log
from stimrig.analysis.measures import Window
from stimrig.engine import messages as m
from stimrig.engine.block_queue import BlockQueue
from stimrig.engine.controllers.base import Interrupt, RigController, SimulationHooks
from stimrig.engine.editing import edit
from stimrig.engine.publisher import EventPublisher
from stimrig.engine.watchdog import StopSignal, Watchdog
from stimrig.errors import Fault, FaultName, InputError
from stimrig.protocol.steps import STOP, Ask, Reply
from stimrig.record.events import Answer, Faulted
from stimrig.rig.clock import Clock

#: Seconds between looks at the commands and the streams, and between looks at the rig, on a real clock.
_TICK, _WATCH = 0.05, 0.2
#: Both of them, on a clock that passes only while the engine sleeps.
_VIRTUAL_TICK = 1.0
_STATUS_PERIOD = 0.04
_LONGEST_COMPUTING = 300.0


class Stopped(Interrupt):
    pass


class Paused(Interrupt):
    pass


class Skipped(Interrupt):
    pass


class ClientLost:
    """Stands in the queue of commands for a client that has gone."""


class CommandLoop:
    controller: RigController

    def __init__(
        self,
        commands: "queue.SimpleQueue[m.Command | ClientLost]",
        send: Callable[[m.Message], None],
        publisher: EventPublisher,
        clock: Clock,
        block_queue: BlockQueue,
        hooks: SimulationHooks,
        window: Window,
        stop_signal: StopSignal,
        rest_outputs: Callable[[], None],
    ) -> None:
        self._stop_signal = stop_signal
        self.watchdog = Watchdog(
            clock, lambda: self._published is not None and self.controller.armed, rest_outputs
        )
        publisher.writing = self._writing
        self.publisher, self.clock, self.block_queue, self.hooks, self.window = (
            publisher,
            clock,
            block_queue,
            hooks,
            window,
        )
        self.send, self._commands = send, commands
        self.state = m.State.SECURING
        #: The client has asked to close; `alone` once nobody will answer a prompt.
        self.closing = self.alone = False
        #: The faults since the rig was last armed by a person.
        self.faults: list[Fault] = []
        self.supplied: m.Supplied | None = None
        #: An `Arm`, `Run`, `Charge` or `Fire` that the engine has yet to act on.
        self.order: m.Command | None = None
        self._interrupts: set[type[Interrupt]] = set()
        #: Changes to the queue take long to rehearse, so they wait while a pulse or a train is under way.
        self._firing = False
        self._put_off: list[m.Command] = []
        self._idle = self._monitor = False
        self._activity = ""
        self._prompts = 0
        self._asking: Ask | None = None
        self._reply: Reply | None = None
        self._watched = self._published_at = -math.inf
        self._alive_at: float | None = None
        self._published: m.Status | None = None

    @contextmanager
    def _writing(self) -> Iterator[None]:
        with self.watchdog.writing():
            self.hooks.writing()
            yield

    @contextmanager
    def computing(self) -> Iterator[None]:
        self.send(m.Busy(_LONGEST_COMPUTING))
        self.watchdog.feed(_LONGEST_COMPUTING)
        try:
            yield
        finally:
            self.watchdog.feed()
            self.send(m.Busy(0.0))

    def permit(self) -> None:
        if self._stop_signal.pending or self.closing or Stopped in self._interrupts:
            raise Stopped
        self.watchdog.check()
        self.watchdog.feed()

    def check_client(self) -> None:
        """Hold back while the client is late, until it answers or has been silent for too long."""
        while self._silence() > m.SILENCE / 2:
            self._attend(_TICK, firing=True)
            self._check_heartbeat()

    def _silence(self) -> float:
        return 0.0 if self._alive_at is None else time.monotonic() - self._alive_at

    def _check_heartbeat(self) -> None:
        if self._silence() > m.SILENCE:
            finding = "The window or the program that runs the experiment stopped answering."
            raise Fault(FaultName.CLIENT_FROZEN, finding, "Arm again once it responds.")

    def enter(self, state: m.State, activity: str = "") -> None:
        if state != self.state:
            assert state in m.TRANSITIONS[self.state], f"no way from {self.state} to {state}"
            self.state = state
            log.logger.info("State: %s", state.value)
        self._interrupts &= set() if state == m.State.DISARMED else {Stopped}
        self.say(activity)

    def say(self, activity: str) -> None:
        self._activity = activity
        self.publish()

    def publish(self, always: bool = False) -> None:
        """Send the status: at once if its kind has changed, and now and then if only its numbers have."""
        controller, block_queue, now = self.controller, self.block_queue, self.publisher.now()
        pulses, seconds = block_queue.left()
        kind = m.Status(
            self.state,
            0.0,
            block_queue.conditions,
            safe=controller.safe and not controller.armed,
            untested=controller.untested,
            divider_follows=controller.divider_follows,
            armed=controller.armed,
            ready=controller.ready is not None,
            block=block_queue.running.name if block_queue.running else "",
            queue=tuple(block.name or block.kind for block, _ in block_queue.queue),
            done=block_queue.done,
            total=block_queue.done + pulses,
        )
        if kind.safe and not (self._published and self._published.safe):
            self.hooks.called_safe()
        if always or kind != self._published or time.monotonic() > self._published_at + _STATUS_PERIOD:
            self._published, self._published_at = kind, time.monotonic()
            rise = controller.guard.rise(block_queue.conditions.coil, now)
            numbers = {"time": now, "temperature_rise": rise, "seconds_left": seconds}
            self.send(replace(kind, voltage=controller.voltage, activity=self._activity, **numbers))  # type: ignore[arg-type]

    def report(self, fault: Fault) -> None:
        self.controller.distrust(fault)
        if all(known.name != fault.name for known in self.faults):
            self.faults.append(fault)
            log.logger.warning("Fault %s: %s", fault.name, fault.message, exc_info=fault.__cause__)
            self.publisher.emit_anyway(Faulted(self.publisher.now(), fault.name, fault.message, fault.advice))

    def checkpoint(self, stop_only: bool = False) -> None:
        self._attend(0.0, stop_only)
        self._raise(stop_only)
        if not stop_only:
            self._look(watch=False)

    def _raise(self, stop_only: bool = False) -> None:
        if self.closing:
            raise Stopped
        for interrupt in (Stopped,) if stop_only else (Stopped, Skipped, Paused):
            if interrupt in self._interrupts:
                self._interrupts.remove(interrupt)
                raise interrupt

    def wait(
        self, seconds: float, activity: str | None = None, interruptible: bool = True, stop_only: bool = False
    ) -> None:
        end = self.publisher.now() + seconds
        while (left := end - self.publisher.now()) > 1e-9:
            if activity is not None:
                self._activity = activity.format(f"{math.ceil(left)} s")
            self._attend(min(left, _TICK) if self.clock.real_time else 0.0, stop_only)
            if interruptible:
                self._raise(stop_only)
            if not self.clock.real_time:
                self.clock.sleep(min(left, _VIRTUAL_TICK))
            self._look(watch=end - self.publisher.now() > _TICK)

    def linger(self, until: Callable[[], bool], interruptible: bool = True, idle: bool = False) -> None:
        """Wait on the client. A virtual clock stands still meanwhile, unless something live is on show."""
        self.publish(always=True)
        self._idle = idle
        try:
            while not until():
                if interruptible:
                    self._raise()
                quiet = self._attend(_TICK)
                if self.clock.real_time:
                    self._look(watch=True)
                elif quiet and (self._monitor or self.controller.ready or (idle and self._emptying)):
                    self.clock.sleep(_TICK)
                    self._look(watch=True, lingering=True)
                elif quiet:
                    self.publish()
        finally:
            self._idle = False

    @property
    def _emptying(self) -> bool:
        rig = self.controller.rig
        return rig.dump_relay and abs(self.controller.voltage or 0.0) >= rig.limits.safe_voltage

    def _look(self, watch: bool, lingering: bool = False) -> None:
        try:
            if monitor := self.controller.stream(self._monitor and (self.clock.real_time or lingering)):
                self.send(monitor)
            if watch and self.publisher.now() >= self._watched + _WATCH:
                self.controller.watch()
                self._watched = self.publisher.now()
        except Fault as fault:
            if not self.controller.suspect:
                raise
            self.report(fault)
        self.publish()

    def ask(
        self, ask: Ask, until: Callable[[], bool] | None = None, interruptible: bool = True
    ) -> Reply | None:
        self._prompts += 1
        self._asking, self._reply, self._activity = ask, None, "Waiting for an answer"
        self.publish(always=True)
        self.send(m.Prompt(self._prompts, ask))
        try:
            self.linger(
                lambda: bool(self._reply or (until and until()) or self._deserted(interruptible)),
                interruptible,
            )
        finally:
            self._asking = None
            self.send(m.Dismissed(self._prompts))
        reply = self.take_reply()
        if reply and reply.choice == STOP and ask.topic != "fault":
            self.record(ask, reply)
            raise Stopped
        conditions = self.block_queue.conditions
        if reply and reply.choice == ask.choices[0]:
            conditions = replace(conditions, **ask.change)
        reply = reply and self.hooks.answered(ask, reply, conditions)
        if reply and ask.topic in ("bleed", "fault"):
            self.record(ask, reply)
        return reply

    def take_reply(self) -> Reply | None:
        reply, self._reply = self._reply, None
        return reply

    def _deserted(self, interruptible: bool) -> bool:
        return self.alone and not interruptible

    def record(self, ask: Ask, reply: Reply) -> None:
        """Keep an answer that is no step's result."""
        self.publisher.emit_anyway(
            Answer(self.publisher.now(), ask.topic, ask.text, reply.choice, dict(reply.values))
        )

    def _attend(self, timeout: float, firing: bool = False) -> bool:
        """Take the commands that have come, waiting this long for the first. True if there was none."""
        quiet, self._firing = True, firing
        while self._put_off and not firing:
            self._try(self._put_off.pop(0))
        while not (self._idle and self.order):
            try:
                command = (
                    self._commands.get(timeout=timeout) if timeout and quiet else self._commands.get_nowait()
                )
            except queue.Empty:
                break
            quiet = False
            if self._alive_at is not None or isinstance(command, m.Alive):
                self._alive_at = time.monotonic()
            self._try(command)
        self.watchdog.feed()
        if self.controller.armed:
            self.watchdog.check()
            self._check_heartbeat()
        return quiet

    def _try(self, command: m.Command | ClientLost) -> None:
        try:
            self._take(command)
        except (InputError, Fault) as error:
            # A note that a full disk will not take must not cut short the making safe.
            if isinstance(error, Fault) and self.controller.armed:
                raise
            self.send(m.Refused(str(error)))

    def _take(self, command: m.Command | ClientLost) -> None:
        allowed = m.ALLOWED.get(type(command))
        if allowed is not None and self.state not in allowed:
            raise InputError(f"{type(command).__name__} is not possible while the rig is {self.state}.")
        match command:
            case m.Arm() | m.Run() | m.Charge() | m.Fire():
                if not self._idle:
                    raise InputError(f"{type(command).__name__} is not possible while the rig is busy.")
                self.order = command
            case m.Stop():
                self._stop_signal.taken()
                self._interrupts.add(Stopped)
            case m.Close() | ClientLost():
                self.alone |= self.closing or isinstance(command, ClientLost)
                self.closing = True
            case m.Pause():
                self._interrupts.add(Paused)
            case m.Skip(place=None) if self.state == m.State.RUNNING:
                self._interrupts.add(Skipped)
            case m.Enqueue() | m.Repeat() | m.Skip(place=int()) if self._firing:
                self._put_off.append(command)
            case m.Respond():
                self._respond(command)
            case m.SetMonitor():
                self._monitor = command.on
            case m.Alive():
                pass
            case m.Supplied():
                self.supplied = command
            case _:
                with self.computing():
                    edit(command, self.block_queue, self.publisher)
                self.publish()

    def _respond(self, command: m.Respond) -> None:
        if self._asking is None or command.prompt != self._prompts or self._reply:
            return  # the prompt has been withdrawn, or answered already
        if command.reply.choice not in self._asking.choices:
            raise InputError(f"answer with one of: {', '.join(self._asking.choices)}")
        values = {key: str(command.reply.values.get(key, text)) for key, text in self._asking.fields.items()}
        self._reply = Reply(command.reply.choice, values)
