"""The column beside the plots: a question if there is one, else what can be done now; and the log."""

from collections import Counter
from pathlib import Path

from PySide6.QtCore import QEvent, QObject, Qt, QTimer, Signal
from PySide6.QtGui import QResizeEvent
from PySide6.QtWidgets import QFrame, QPlainTextEdit, QScrollArea, QStackedWidget, QTabWidget, QWidget

from stimrig.app.panels import prompts
from stimrig.app.panels.prompts import MessageCard, PromptCard
from stimrig.app.panels.queue_panel import QueuePanel
from stimrig.app.panels.reminder import ReminderCard
from stimrig.app.panels.replay_bar import ReplayBar
from stimrig.app.panels.run_panels import LogPanel, ManualPanel
from stimrig.app.session_model import SessionModel
from stimrig.app.widgets.controls import Label, button, column, holding, row
from stimrig.app.widgets.row_list import ListRow, RowList
from stimrig.engine.messages import Status
from stimrig.presentation.formats import date
from stimrig.record.events import Exclusion
from stimrig.record.session import Session
from stimrig.record.subject import is_known
from stimrig.results.settings import Settings
from stimrig.trial import Trial

_SHOWING = (QEvent.Type.ShowToParent, QEvent.Type.HideToParent)
_SPACING = 6
_ANY_HEIGHT = 2**24 - 1  # Qt's largest


class StartPanel(QWidget):
    """Shown while nothing is open. `wanted` names an entry of the menus."""

    wanted = Signal(str)
    chosen = Signal(Path)

    def __init__(self) -> None:
        super().__init__()
        self.recent = RowList("Recent sessions", ["File"])
        self.recent.setHeaderHidden(True)
        self.recent.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.recent.itemDoubleClicked.disconnect()  # The first click has opened it.
        self.recent.itemClicked.connect(self.recent.choose)
        self.recent.chosen.connect(self.chosen)
        self.browse = button("List a folder's sessions", lambda: self.wanted.emit("sessions"))
        self.open = button("Open a recorded session…", lambda: self.wanted.emit("open"))
        self.bring = button("Import a recording…", lambda: self.wanted.emit("import"))
        heading = Label("Recent sessions", "heading")
        self.setLayout(column(self.browse, self.open, self.bring, heading, self.recent))

    def offer(self, paths: list[str]) -> None:
        self.recent.clear()
        self.recent.addTopLevelItems([ListRow(Path(path), [Path(path).name], path) for path in paths])


class FactsPanel(QWidget):
    """A recorded session, and what can be made of it."""

    wanted = Signal(str)

    def __init__(self) -> None:
        super().__init__()
        self.text = QPlainTextEdit(readOnly=True)
        self.text.setAccessibleName("The session")
        self._facts: dict[str, str] = {}
        self._recounting = QTimer(self, singleShot=True, interval=0)
        self.text.setFrameShape(QFrame.Shape.NoFrame)
        self.resume = button("Resume this session…", lambda: self.wanted.emit("resume"), "primary")
        self.report = button("Report…", lambda: self.wanted.emit("report"))
        self.export = button("Export…", lambda: self.wanted.emit("export"))
        self.setLayout(column(self.text, self.resume, row(self.report, self.export)))

    def follow(self, session_model: SessionModel, replay: ReplayBar) -> None:
        """Keep the count of trials true. It is of the whole session, wherever the replay stands."""

        def recount() -> None:
            if replay.events:
                self._facts["Trials"] = _counts(Session(replay.events), session_model.analysis.settings)
                self._write()

        self._recounting.timeout.connect(recount)
        session_model.replaced.connect(self._recounting.start)
        session_model.added.connect(lambda e: self._recounting.start() if isinstance(e, Exclusion) else None)

    def describe(self, session: Session, resumable: bool) -> None:
        header = session.header
        self._recounting.start()
        self._facts = {
            "File": session.path.name if session.path else "",
            "Began": date(header.created),
            "Protocol": header.name if header.rig else "",
            "Rig": header.rig.get("name", "") + (" (simulated)" if header.simulated else ""),
            "Imported from": header.source.get("file", ""),
            "Subject": "",
            "Trials": _counts(session, Settings()),
            "Outcome": session.outcome_in_words if header.rig else "",
        }
        self.show_subject(session.subject)
        self.resume.setVisible(resumable)

    def show_subject(self, subject: dict[str, str]) -> None:
        self._facts["Subject"] = ", ".join(filter(is_known, subject.values()))
        self._write()

    def _write(self) -> None:
        self.text.setPlainText("\n".join(f"{name}: {value}" for name, value in self._facts.items() if value))


def _counts(session: Session, settings: Settings) -> str:
    statuses = Counter(settings.status(trial, session) for trial in session.of(Trial))
    return ", ".join(f"{count} {status}" for status, count in statuses.items()) or "none"


class MessageArea(QScrollArea):
    """As tall as its cards, up to a limit. Beyond that they scroll, and so never crowd out a question."""

    def __init__(self, *cards: MessageCard) -> None:
        super().__init__(widgetResizable=True)
        self.setAccessibleName("Messages")
        self._cards, self._limit = cards, 0
        self.setFrameShape(QFrame.Shape.NoFrame)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self._content = holding(column(*cards))
        self.setWidget(self._content)
        for card in cards:
            card.text.setMaximumHeight(self.maximumHeight())
            card.installEventFilter(self)

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        if event.type() in _SHOWING and isinstance(watched, MessageCard):
            self.fit()
        return super().eventFilter(watched, event)

    def fit(self, limit: int | None = None) -> None:
        self._limit = self._limit if limit is None else limit
        shown = [card for card in self._cards if not card.isHidden()]
        width = (self.parentWidget() or self).width()
        needed = sum(card.heightForWidth(width) + _SPACING for card in shown) - _SPACING
        self.setFixedHeight(max(min(needed, self._limit), 0))
        self.setVisible(bool(shown))


class Sidebar(QWidget):
    """It passes on its panels' signals: `asked` carries a command for the engine, and `noted` a note."""

    asked, noted, wanted, chosen = Signal(object), Signal(object), Signal(str), Signal(Path)
    adding, ending = Signal(), Signal()

    def __init__(self, session_model: SessionModel) -> None:
        super().__init__()
        self.session_model = session_model
        self.prompt, self.message, self.log = PromptCard(), MessageCard(), LogPanel(session_model)
        self.news, self.reminder = MessageCard(), ReminderCard()
        self.start, self.facts = StartPanel(), FactsPanel()
        self.queue, self.manual, self.tabs = (
            QueuePanel(session_model, self.prompt),
            ManualPanel(),
            QTabWidget(),
        )
        self.tabs.addTab(self.queue, "Queue")
        self.tabs.addTab(self.manual, "By hand")
        self._stack = QStackedWidget()
        for panel in (self.start, self.tabs, self.facts, self.prompt):
            self._stack.addWidget(panel)
        self._messages = MessageArea(self.message, self.news)
        self._lower = holding(column(self.reminder, self._messages, self.log, grow=self.log))
        self.reminder.installEventFilter(self)
        self.setLayout(column(self._stack, self._lower, grow=self._stack))
        self.setFixedWidth(self.fontMetrics().horizontalAdvance("0") * 35)
        self.queue.asked.connect(self.asked)
        self.queue.adding.connect(self.adding)
        self.queue.ending.connect(self.ending)
        self.manual.asked.connect(self.asked)
        self.log.asked.connect(self.noted)
        self.start.chosen.connect(self.chosen)
        self.start.wanted.connect(self.wanted)
        self.facts.wanted.connect(self.wanted)
        self.offer, self.describe, self.refused = self.start.offer, self.facts.describe, self.manual.refused
        self.clear_warning, self.begin_note = self.message.hide, self.log.note.setFocus
        self.prompt.changed.connect(self.arrange)
        session_model.said.connect(self._say)
        self.arrange()

    def opening(self, stimulator: str) -> None:
        self.manual.duration.setEnabled(stimulator == "igbt")
        self.manual.follow(None)
        self.tabs.setTabVisible(1, stimulator != "micro-coil")
        self.tabs.setCurrentIndex(0)

    def follow(self, status: Status) -> None:
        self.queue.follow(status)
        self.manual.follow(status)

    def _say(self, text: str, tone: str) -> None:
        """News never covers a warning."""
        self.news.hide()
        (self.message if tone in prompts.LASTING else self.news).say(text, tone)
        self._messages.verticalScrollBar().setValue(0)
        self._share_height()

    def resizeEvent(self, event: QResizeEvent) -> None:
        self._share_height()

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        if event.type() in _SHOWING:
            self._share_height()
        return super().eventFilter(watched, event)

    def _share_height(self) -> None:
        """A question gets the room first. Messages take theirs from the log, so that no button moves."""
        asking, height = self.prompt.question is not None, self.window().height()
        if self.log.isHidden():
            self._lower.setMinimumHeight(0)
            self._lower.setMaximumHeight(_ANY_HEIGHT)
            self._messages.fit(height // (6 if asking else 3))
        else:
            reminder = 0 if self.reminder.isHidden() else self.reminder.sizeHint().height() + _SPACING
            taken = reminder + self.log.minimumSizeHint().height() + _SPACING
            least = self.reminder.sizeHint().height() + self.log.minimumSizeHint().height() + 2 * _SPACING
            least += 3 * self.fontMetrics().lineSpacing()
            self._lower.setFixedHeight(max(height * (3 if asking else 4) // 10, least))
            self._messages.fit(self._lower.maximumHeight() - taken)

    def arrange(self) -> None:
        session_model = self.session_model
        usual = self.tabs if session_model.rig_open else self.facts if session_model.opened else self.start
        if self._stack.currentWidget() is self.prompt and not self.prompt.question:
            # The second half of a double click must not press what lay beneath the answer.
            usual.setEnabled(False)
            QTimer.singleShot(prompts.SETTLE_MS, usual, lambda: usual.setEnabled(True))
        self._stack.setCurrentWidget(self.prompt if self.prompt.question else usual)
        self.log.setVisible(session_model.rig_open or session_model.opened)
        self._share_height()
