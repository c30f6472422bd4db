"""Seeing one run through without a window: arm, run, answer the prompts, close."""

import queue
import signal
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterator
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass, field
from typing import Any

from stimrig.engine import messages as m
from stimrig.errors import InputError, Refusal, StimrigError
from stimrig.launch.client import EngineClient
from stimrig.launch.engine_config import EngineConfig
from stimrig.protocol.blocks.scripted import checked
from stimrig.protocol.steps import STOP, Ask, Reply, Step
from stimrig.record.events import Event, Result, Resumed
from stimrig.rig.warnings import warning_lines
from stimrig.trial import Trial

#: Puts a question to the operator. It is called from another thread, and gives None for no answer.
Operator = Callable[[Ask], Reply | None]
ARM = "Arm"
#: Once the user's code has been at work for this long, another thread puts the prompts and raises the alarms.
_UNATTENDED = 1.0


def default_answer(ask: Ask) -> Reply:
    """The operator of a simulated rig."""
    return Reply(ask.choices[0], dict(ask.fields))


class _Abandoned(KeyboardInterrupt):
    """Ctrl-C has come while the user's generator was at work, which might never end."""


@dataclass
class RunOutcome:
    halted: m.Halted = field(default_factory=lambda: m.Halted("stopped"))
    #: The summaries of the checks whose last attempt failed, by run and kind.
    failed: dict[tuple[int, str], str] = field(default_factory=dict)
    #: Whether the rig was measured safe at the end; None if the engine never began, or died.
    safe: bool | None = None
    #: What the operator must know of the rig as the session ends.
    last_words: str = ""


class HeadlessRunner:
    """`show` gets every message but a resumed session's past. `steps` is a protocol written in Python."""

    def __init__(
        self,
        config: EngineConfig,
        operator: Operator,
        show: Callable[[m.Message], None] = lambda message: None,
        steps: Generator[Step, Any, None] | None = None,
    ) -> None:
        self._config, self._operator, self._show, self._steps = config, operator, show, steps
        self.outcome = RunOutcome()
        self._armed = self._started = self._closing = self._supplying = False
        self._errors: list[BaseException] = []
        self._signals = 0
        self._resumptions_to_come = config.resumptions + 1 if config.resume else 0
        self._supplied = m.Supplied(-1, None)
        #: The messages that came while the user's code was at work.
        self._backlog: deque[m.Message] = deque()

    def run(self) -> RunOutcome:
        """Returns once the engine has gone. Ctrl-C stops the run; a second one abandons any prompt."""
        self._client = EngineClient(self._config, heartbeat=True)
        try:
            with _on_signals(self._interrupted):
                while not isinstance(message := self._next(), m.Exited):
                    with self._attended() if isinstance(message, m.Wanted | Trial) else nullcontext():
                        self._handle(message)
        finally:
            self._client.close()
        if error := message.error or next(iter(self._errors), None):
            raise error
        return self.outcome

    def _handle(self, message: m.Message) -> None:
        for handle in (self._show_if_new, self._react):
            with self._closing_on_error():
                handle(message)

    @contextmanager
    def _attended(self) -> Iterator[None]:
        """The user's code may block for any time, and a request for the hand switch must not wait for it."""
        done = threading.Event()

        def attend() -> None:
            done.wait(_UNATTENDED)
            while not done.is_set():
                with suppress(queue.Empty):
                    message = self._client.messages.get(timeout=0.05)
                    if _urgent(message):
                        self._handle(message)
                    else:
                        self._backlog.append(message)

        attendant = threading.Thread(target=attend, name="attendant", daemon=True)
        attendant.start()
        try:
            yield
        finally:
            done.set()
            attendant.join()

    @contextmanager
    def _closing_on_error(self) -> Iterator[None]:
        """An error of the user's code, or a closed pipe, waits until the rig is safe, hand switch and all."""
        try:
            yield
        except _Abandoned:
            pass
        except BaseException as error:
            self._errors.append(error)
            self._close()

    def _show_if_new(self, message: m.Message) -> None:
        if isinstance(message, Resumed):
            self._resumptions_to_come -= 1
        if self._resumptions_to_come <= 0 or not isinstance(message, Event):
            self._show(message)

    def _next(self) -> m.Message:
        if self._backlog:
            return self._backlog.popleft()
        while True:
            # On Windows, Ctrl-C does not interrupt a wait without end.
            with suppress(queue.Empty):
                return self._client.messages.get(timeout=0.1)

    def _react(self, message: m.Message) -> None:
        send = self._client.send
        match message:
            case m.Status(state=m.State.DISARMED) if not self._armed:
                self._armed = True
                coil = message.conditions.coil
                text = f'Is coil "{coil}" mounted, and is everyone clear? Arming starts the protocol.'
                text = "\n".join([*warning_lines(self._config.rig), text])
                self._put(Ask(text, "arm", (ARM, STOP)), lambda reply: self._arm(reply, coil))
            case m.Status(state=m.State.ARMED) if not (self._started or self._closing):
                self._started = True
                send(m.Run())
            case m.Status(state=m.State.FAULT):
                self._armed = True  # a fault at the start must not lead on to arming
            case m.Status(state=m.State.CLOSED):
                self.outcome.safe, self.outcome.last_words = message.safe, message.activity
            case m.Prompt(number, ask):
                self._put(ask, lambda reply: send(m.Respond(number, reply)))
            case m.Halted():
                self.outcome.halted, self._armed = message, True
                self._close()
            case m.Wanted() if not self._closing:
                send(self._supply(message))
            case Result(ok=bool(ok)):
                self.outcome.failed.pop((message.run, message.kind), None)
                if not ok:
                    self.outcome.failed[message.run, message.kind] = message.summary

    def _arm(self, reply: Reply, coil: str) -> None:
        if reply.choice != ARM:
            self._close()
        elif not self._closing:
            self._client.send(m.Arm(coil))

    def _close(self) -> None:
        """Once only, since a second `Close` would leave the hand switch's prompt unanswered."""
        if not self._closing:
            self._closing = True
            self._client.send(m.Close())

    def _interrupted(self) -> None:
        self._signals += 1
        if self._signals > 1:
            self._client.send(m.Close())
        self._close()
        if self._supplying:
            self._supplying = False
            raise _Abandoned

    def _put(self, ask: Ask, then: Callable[[Reply], None]) -> None:
        """A person may take long, or never answer, and messages must go on being shown."""

        def put() -> None:
            try:
                if (reply := self._operator(ask)) is None:
                    return
                if not (isinstance(reply, Reply) and reply.choice in ask.choices):
                    raise InputError(
                        f"the operator must give a Reply with one of {', '.join(ask.choices)}; "
                        f"found {reply!r:.60}"
                    )
                then(Reply(reply.choice, {str(key): str(text) for key, text in reply.values.items()}))
            except EOFError:
                self._client.close()
            except BaseException as error:
                self._errors.append(error)
                self._client.close()

        if self._operator is default_answer:
            put()
        else:
            threading.Thread(target=put, name="operator", daemon=True).start()

    def _supply(self, wanted: m.Wanted) -> m.Supplied:
        if self._steps is None:
            raise InputError("this session's protocol was written in Python; resume it with stimrig.run")
        if wanted.index != self._supplied.index:
            try:
                self._supplying = True
                step: Step | None = checked(self._steps.send(wanted.result))
            except StopIteration:
                step = None
            finally:
                self._supplying = False
            self._supplied = m.Supplied(wanted.index, step)
        return self._supplied


def _urgent(message: m.Message) -> bool:
    if isinstance(message, m.Prompt):
        return message.ask.topic == "bleed"
    return isinstance(message, m.Dismissed | m.Silent)


@contextmanager
def _on_signals(action: Callable[[], None]) -> Iterator[None]:
    names = ("SIGINT", "SIGTERM", "SIGBREAK") if threading.current_thread() is threading.main_thread() else ()
    numbers = [getattr(signal, name) for name in names if hasattr(signal, name)]
    before = [signal.signal(number, lambda *_: action()) for number in numbers]
    try:
        yield
    finally:
        for number, handler in zip(numbers, before, strict=True):
            signal.signal(number, handler)


def check_outcome(outcome: RunOutcome) -> None:
    """Raise the error that ended a run early, if one did."""
    if outcome.halted.outcome == "refused":
        raise Refusal(outcome.halted.message)
    if outcome.halted.outcome == "fault":
        raise StimrigError(f"the run was stopped by a fault: {outcome.halted.message}")
