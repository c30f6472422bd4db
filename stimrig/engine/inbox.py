"""The client's commands: each is taken from its queue, and kept until the engine can act on it."""

import queue
import time
from collections.abc import Callable, Iterator

from stimrig.engine import messages as m
from stimrig.engine.controllers.base import Interrupt
from stimrig.engine.watchdog import StopSignal
from stimrig.errors import InputError
from stimrig.protocol.steps import Ask, Reply

#: The commands that the engine carries out while nothing runs.
Action = m.Arm | m.Run | m.Charge | m.Fire


class Stopped(Interrupt):
    pass


class Paused(Interrupt):
    pass


class Skipped(Interrupt):
    pass


class ClientLost:
    """Stands in the queue of commands for a client that has gone."""


Incoming = m.Command | ClientLost


class PromptSlot:
    """The one question that may stand at a time, and its answer."""

    def __init__(self) -> None:
        self.number = 0
        self.question: Ask | None = None
        self.reply: Reply | None = None

    def open(self, question: Ask) -> m.Prompt:
        self.number, self.question, self.reply = self.number + 1, question, None
        return m.Prompt(self.number, question)

    def close(self) -> m.Dismissed:
        self.question = None
        return m.Dismissed(self.number)

    def answer(self, response: m.Respond) -> None:
        question, reply = self.question, response.reply
        if question is None or response.prompt != self.number or self.reply:
            return  # the prompt has been withdrawn, or answered already
        if reply.choice not in question.choices:
            raise InputError(f"answer with one of: {', '.join(question.choices)}")
        values = {key: str(reply.values.get(key, text)) for key, text in question.fields.items()}
        self.reply = Reply(reply.choice, values)


class CommandInbox:
    def __init__(self, commands: "queue.SimpleQueue[Incoming]", stop_signal: StopSignal) -> None:
        self._commands, self._stop_signal = commands, stop_signal
        self.prompt = PromptSlot()
        #: The client has asked to close; `unattended` once nobody will answer a prompt.
        self.closing = self.unattended = False
        #: The client went without asking to close.
        self.client_lost = False
        #: The engine waits for an action, and this one has come.
        self.awaits_action = False
        self.action: Action | None = None
        self.supplied: m.Supplied | None = None
        self.monitor_on = False
        self._interrupts: set[type[Interrupt]] = set()
        #: Changes to the queue need a dry run, which is slow, so they wait for the end of a pulse or a train.
        self._deferred: list[Incoming] = []
        self._heard_at: float | None = None

    @property
    def stopping(self) -> bool:
        return self._stop_signal.pending or self.closing or Stopped in self._interrupts

    @property
    def silence(self) -> float:
        """Seconds since the last word of a client that sends heartbeats."""
        return 0.0 if self._heard_at is None else time.monotonic() - self._heard_at

    def raise_interrupt(self, stop_only: bool = False) -> None:
        if self.closing:
            raise Stopped
        for interrupt in (Stopped,) if stop_only else (Stopped, Skipped, Paused):
            if interrupt in self._interrupts:
                self._interrupts.remove(interrupt)
                raise interrupt

    def entered(self, state: m.State) -> None:
        """A pause or a skip lapses with its state, and a stop once the rig is disarmed."""
        self._interrupts &= set() if state == m.State.DISARMED else {Stopped}

    def deferred(self) -> list[Incoming]:
        commands, self._deferred = self._deferred, []
        return commands

    def arrivals(self, timeout: float) -> Iterator[Incoming]:
        """The commands that have come, waiting this long for the first. They end at an action."""
        while not (self.awaits_action and self.action):
            try:
                command = self._commands.get(timeout=timeout) if timeout else self._commands.get_nowait()
            except queue.Empty:
                return
            if self._heard_at is not None or isinstance(command, m.Alive):
                self._heard_at = time.monotonic()
            timeout = 0.0
            yield command

    def take(self, command: Incoming, state: m.State, firing: bool, edit: Callable[[Incoming], None]) -> None:
        """Keep a command, or pass it to `edit`. Raises `InputError` if it cannot be taken now."""
        if state not in m.ALLOWED.get(type(command), m.State):
            raise InputError(f"{type(command).__name__} is not possible while the rig is {state}.")
        match command:
            case m.Arm() | m.Run() | m.Charge() | m.Fire():
                if not self.awaits_action:
                    raise InputError(f"{type(command).__name__} is not possible while the rig is busy.")
                self.action = command
            case m.Stop():
                self._stop_signal.taken()
                self._interrupts.add(Stopped)
            case m.Close() | ClientLost():
                self.client_lost |= isinstance(command, ClientLost) and not self.closing
                if self.closing or isinstance(command, ClientLost):
                    self.unattended = True
                self.closing = True
            case m.Pause():
                self._interrupts.add(Paused)
            case m.Skip(place=None, key=None) if state == m.State.RUNNING:
                self._interrupts.add(Skipped)
            case m.Enqueue() | m.Repeat() | m.Move() | m.Skip(place=int()) | m.Skip(key=int()) if firing:
                self._deferred.append(command)
            case m.Respond():
                self.prompt.answer(command)
            case m.SetMonitor():
                self.monitor_on = command.on
            case m.Supplied():
                self.supplied = command
            case m.Alive():
                pass
            case _:
                edit(command)
