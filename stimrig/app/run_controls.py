"""Joins the window's controls to a running engine. Whether a command is allowed is the engine's to say."""

from collections.abc import Callable
from typing import TYPE_CHECKING

from PySide6.QtCore import QObject, QTimer, Signal

from stimrig.app.check_run import CheckRun
from stimrig.app.engine_link import EngineLink
from stimrig.app.panels.control_bar import ControlBar
from stimrig.app.panels.prompts import Question
from stimrig.app.panels.sidebar import Sidebar
from stimrig.app.session_model import SessionModel
from stimrig.engine import messages
from stimrig.engine.messages import Arm, Command, Pause, Respond, Run, State, Status, Stop
from stimrig.protocol.steps import Ask, Reply
from stimrig.record.events import Event, Note, Result

if TYPE_CHECKING:
    from stimrig.launch.engine_config import EngineConfig
    from stimrig.rig.config import RigFile

_READING_MS = 1500


def _warning_lines(rig: "RigFile") -> list[str]:
    from stimrig.rig.warnings import warning_lines

    return warning_lines(rig)


class RunControls(QObject):
    """`alerted` names a sound. `ended` carries the engine's error, or None."""

    received = Signal(object)
    alerted = Signal(str)
    ended = Signal(object)

    def __init__(self, session_model: SessionModel, control_bar: ControlBar, sidebar: Sidebar) -> None:
        super().__init__(session_model)
        self.session_model, self.control_bar, self.sidebar = session_model, control_bar, sidebar
        self._prompt = sidebar.prompt
        self.link: EngineLink | None = None
        #: Only while the session is a step of commissioning.
        self.check: CheckRun | None = None
        self.last_words = ""
        self._unattended = False
        #: None while a thread works them out, for that loads the drivers.
        self._warnings: list[str] | None = []
        self._arm_wanted = False
        self._awaited: list[State] = []
        #: Called when someone asks to arm. It returns what the question should add.
        self.before_arming: Callable[[], list[str]] = list
        control_bar.arming.connect(self.arm)
        control_bar.running.connect(lambda: self.send(Run()))
        control_bar.pausing.connect(lambda: self.send(Pause()))
        control_bar.stopping.connect(self.stop)
        sidebar.asked.connect(self.send)
        session_model.added.connect(self._recorded)

    @property
    def status(self) -> Status | None:
        return self.link.status if self.link else None

    def start(self, config: "EngineConfig", unattended: bool = False, check: bool = False) -> None:
        """An `unattended` simulated rig arms, runs and answers by itself, until someone stops it.

        A `check` is a step of commissioning, so its arming does not warn of what is still unverified.
        """
        self._warnings, self._arm_wanted, self.last_words = [] if check else None, False, ""
        threads = self.session_model.threads
        threads.forget("warnings")
        if not check:
            threads.submit("warnings", _warning_lines, config.rig, done=self._warned, failed=self._not_warned)
        self._unattended = unattended and config.rig.simulated
        self._awaited = [State.DISARMED, State.ARMED]
        self.link = EngineLink(self.session_model, config)
        self.link.received.connect(self._hear)
        self.link.escaped.connect(self.stop)
        self.control_bar.opening(config.rig, config.fast)
        self.sidebar.opening(config.rig.stimulator)
        if check:
            self.check = CheckRun(self.link, self.arm)
            self.sidebar.tabs.setTabVisible(self.sidebar.tabs.indexOf(self.sidebar.manual), False)

    def _warned(self, lines: list[str]) -> None:
        self._warnings = lines
        if self._arm_wanted:
            self.arm()

    def _not_warned(self, why: str) -> None:
        self._warned([f"Warning: the rig file could not be checked for warnings: {why}"])

    @property
    def wants_hand_switch(self) -> bool:
        return any(question.ask.topic == "bleed" for question in self._prompt.questions)

    def loaded(self) -> None:
        self.control_bar.loaded = True
        if self.status:
            self._follow(self.status)

    def send(self, command: Command) -> None:
        if self.link:
            self.link.send(command)

    def stop(self) -> None:
        self.send(Stop())
        if self.check:
            self.check.end()
        self._unattended = self._arm_wanted = False
        self._prompt.dismiss("arm")

    def close(self) -> None:
        """Asked again while the hand switch is wanted, it offers to give up."""
        if self.link is None:
            return
        if self.link.closing and self.wants_hand_switch:
            text = "The rig has not been measured safe. If you close now, treat it as charged."
            ask = Ask(text, "bleed", ("Go back", "Close anyway"))
            self._prompt.ask(Question("leave", ask, self._give_up))
        self._unattended = self._arm_wanted = False
        self._prompt.dismiss("arm")
        self.link.close()

    def _give_up(self, reply: Reply) -> None:
        if reply.choice == "Close anyway":
            self.send(messages.Close())

    def arm(self) -> None:
        self._arm_wanted = self._warnings is None
        if self.status is None or self._warnings is None:
            return
        self._prompt.dismiss("end")
        coil = self.status.conditions.coil
        text = f"Check that the coil named “{coil}” is the one mounted, and that hands are clear."
        ask = Ask(
            "\n\n".join([text, *self.before_arming(), *self._warnings]),
            "arm",
            ("That coil is mounted: arm", "Cancel"),
        )

        def confirmed(reply: Reply) -> None:
            if reply.choice == ask.choices[0]:
                self.sidebar.clear_warning()
                self.send(Arm(coil))
            elif self.check:
                self.check.end()

        self._prompt.ask(Question("arm", ask, confirmed))

    def _recorded(self, event: Event) -> None:
        if self.status is None:  # Nothing is running, or these are a resumed session's earlier events.
            return
        if isinstance(event, Note) and event.author != "operator":
            self.session_model.say(event.text, "warning")
        elif isinstance(event, Result) and event.ok is False:
            self.session_model.say(event.summary, "bad")
            self.alerted.emit("prompt")

    def _hear(self, message: messages.Message) -> None:
        if self.check and self.check.takes(message):
            return
        match message:
            case Status():
                self._follow(message)
            case messages.Prompt(number, ask):
                self._ask(number, ask)
            case messages.Silent(True):
                self.control_bar.unknown("the engine is silent")
                self.session_model.say(messages.ENGINE_SILENT, "bad")
                self.alerted.emit("fault")
            case messages.Silent(False):
                self.session_model.say("The engine answers again.", "warning")
            case messages.Dismissed(number):
                self._prompt.dismiss(number)
            case messages.Refused(text):
                self.sidebar.refused()
                self.session_model.say(text, "bad")
            case messages.Halted("finished") if self._unattended:
                self.close()
            case messages.Halted("finished"):
                self.session_model.say("The queue is finished. Add a block, or end the session.", "good")
                self.alerted.emit("prompt")
            case messages.Halted(outcome, text) if text and outcome != "fault":
                self.session_model.say(text, "bad" if outcome == "refused" else "plain")
        self.received.emit(message)
        if isinstance(message, messages.Exited) and self.link:
            self.link.deleteLater()
            self.link = None
            self._prompt.clear()
            self.ended.emit(message.error)
            self.check = None

    def _follow(self, status: Status) -> None:
        self.control_bar.follow(status)
        self.sidebar.follow(status)
        self.last_words = status.activity if status.state is State.CLOSED else ""
        if self._unattended and self.control_bar.loaded and self._awaited[:1] == [status.state]:
            self.send(Arm(status.conditions.coil) if self._awaited.pop(0) is State.DISARMED else Run())
        if status.state is not State.DISARMED:
            self._prompt.dismiss("arm")

    def _ask(self, number: int, ask: Ask) -> None:
        question = Question(number, ask, lambda reply: self.send(Respond(number, reply)))
        self._prompt.ask(question)

        def by_default() -> None:
            if self._unattended and self._prompt.question is question:
                self._prompt.answer()

        if self._unattended and ask.topic != "fault":
            QTimer.singleShot(_READING_MS, self, by_default)
        else:
            self.alerted.emit("fault" if ask.topic == "fault" else "prompt")
