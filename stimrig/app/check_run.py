"""Sees the session of one commissioning step through. A person arms; the rest follows by itself."""

from collections.abc import Callable

from stimrig.app.engine_link import EngineLink
from stimrig.engine.messages import Halted, Message, Prompt, Respond, Run, State, Status
from stimrig.protocol.steps import STOP, Reply


class CheckRun:
    def __init__(self, link: EngineLink, ask_to_arm: Callable[[], object]) -> None:
        self._link, self._ask_to_arm = link, ask_to_arm
        self._may_ask_to_arm = self._may_run = True

    def takes(self, message: Message) -> bool:
        """True if the window is to make no more of this message."""
        match message:
            case Status(state=State.DISARMED) if self._may_ask_to_arm:
                self._may_ask_to_arm = False
                self._ask_to_arm()
            case Status(state=State.ARMED) if self._may_run:
                self._may_run = False
                self._link.send(Run())
            case Status(state=State.FAULT):
                self._may_ask_to_arm = False
            case Prompt(number, ask) if ask.topic == "fault":  # It ends the step, expected or not.
                self._link.send(Respond(number, Reply(STOP)))
                return True
            case Halted():
                self.end()
                return True
        return False

    def end(self) -> None:
        """The engine closes once the rig is safe, and asks for the hand switch if it must."""
        self._may_ask_to_arm = self._may_run = False
        self._link.close()
