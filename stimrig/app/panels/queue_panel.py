"""The queue of an open rig: skipping, reordering, repeating and adding blocks."""

from collections.abc import Callable
from functools import partial

from PySide6.QtCore import Qt, QTimer, Signal
from PySide6.QtGui import QKeyEvent, QMouseEvent, QPainter, QPaintEvent, QPen
from PySide6.QtWidgets import QFrame, QListWidget, QWidget

from stimrig.app.panels.prompts import PromptCard, Question
from stimrig.app.session_model import SessionModel
from stimrig.app.widgets.controls import button, column, row
from stimrig.engine.messages import Move, Repeat, Skip, Status
from stimrig.engine.queue_warnings import reordering_warning, skipping_warning
from stimrig.protocol.steps import Ask, Reply
from stimrig.record.queue_history import QueueHistory
from stimrig.results.series import block_label

_STEPS = {Qt.Key.Key_Up.value: -1, Qt.Key.Key_Down.value: 1}


class BlockList(QListWidget):
    """It only asks for a move. Qt's own dragging is not used, since that would swallow Esc."""

    #: The selected block is wanted in this row.
    moving = Signal(int)
    deleting = Signal()

    def __init__(self) -> None:
        super().__init__()
        self.setAccessibleName("Queue")
        self.setFrameShape(QFrame.Shape.NoFrame)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.setMinimumHeight(40)
        self._held = False
        self._target = -1

    def let_go(self) -> None:
        self._held, self._target = False, -1
        self.viewport().update()

    def keyPressEvent(self, event: QKeyEvent) -> None:
        if event.modifiers() & Qt.KeyboardModifier.AltModifier and event.key() in _STEPS:
            self.moving.emit(self.currentRow() + _STEPS[event.key()])
        elif event.key() == Qt.Key.Key_Delete:
            self.deleting.emit()
        else:
            super().keyPressEvent(event)

    def mousePressEvent(self, event: QMouseEvent) -> None:
        super().mousePressEvent(event)
        on_a_row = self.indexAt(event.position().toPoint()).isValid()
        self._held = on_a_row and event.button() == Qt.MouseButton.LeftButton

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        if self._held:
            self._target = self.indexAt(event.position().toPoint()).row()
            self.viewport().update()

    def mouseReleaseEvent(self, event: QMouseEvent) -> None:
        target = self._target
        self.let_go()
        if target in (-1, self.currentRow()):
            super().mouseReleaseEvent(event)
        else:
            self.moving.emit(target)

    def paintEvent(self, event: QPaintEvent) -> None:
        super().paintEvent(event)
        if self._target not in (-1, self.currentRow()):
            box = self.visualItemRect(self.item(self._target))
            height = box.top() + 1 if self._target < self.currentRow() else box.bottom()
            with QPainter(self.viewport()) as painter:
                painter.setPen(QPen(self.palette().highlight(), 2))
                painter.drawLine(box.left(), height, box.right(), height)


class QueuePanel(QWidget):
    """Its commands name a block by its key, so they find the same block although the queue moves on."""

    asked = Signal(object)
    adding = Signal()
    ending = Signal()

    def __init__(self, session_model: SessionModel, prompt: PromptCard) -> None:
        super().__init__()
        self.session_model, self._prompt = session_model, prompt
        self.list = BlockList()
        self.skip = button(
            "Skip…", self._skip, hint="Drop the selected block, or what is left of it (Delete)"
        )
        self.up = button("▲", lambda: self._move(self.list.currentRow() - 1), hint="Move up (Alt+Up)")
        self.down = button("▼", lambda: self._move(self.list.currentRow() + 1), hint="Move down (Alt+Down)")
        self.repeat = button(
            "Repeat",
            lambda: self.asked.emit(Repeat()),
            hint="Run the block under way, or the last, once more",
        )
        self.add = button("Add…", self.adding.emit, hint="Queue another block")
        self.end = button("End the session", self.ending.emit, hint="Make the rig safe and complete the file")
        for arrow in (self.up, self.down):
            arrow.setStyleSheet("QPushButton { padding: 3px 5px; }")
        self._status: Status | None = None
        self._shown: object = None
        #: One for each row.
        self._keys: list[int] = []
        #: The question that stands, and what would put it as things are now.
        self._standing: tuple[Question, Callable[[], Ask | None]] | None = None
        listed = row(self.list, column(self.up, self.down, None), grow=self.list)
        self.setLayout(column(listed, row(self.skip, self.repeat, self.add), self.end, grow=listed))
        self.list.moving.connect(self._move)
        self.list.deleting.connect(self._skip)
        self.list.currentRowChanged.connect(self._enable)
        prompt.changed.connect(lambda: QTimer.singleShot(0, self, self._renew_question))

    def follow(self, status: Status) -> None:
        self._status = status
        shown = status.block, status.queue, status.block_key, status.keys, status.conditions
        if shown == self._shown:
            return
        selected = self._selected
        self._shown = shown
        self._keys = [key for key in (status.block_key, *status.keys) if key is not None]
        self.list.let_go()
        self.list.clear()
        if status.block:
            self.list.addItem(f"▶ {block_label(status.block, status.departure)}")
        self.list.addItems([f"    {name}" for name in status.queue])
        self.list.setCurrentRow(self._keys.index(selected) if selected and selected in self._keys else 0)
        self._enable()
        self._renew_question()

    @property
    def _selected(self) -> int | None:
        place = self.list.currentRow()
        return self._keys[place] if 0 <= place < len(self._keys) else None

    def _enable(self) -> None:
        keys, key = self._status.keys if self._status else (), self._selected
        self.skip.setEnabled(key is not None)
        self.up.setEnabled(key in keys[1:])
        self.down.setEnabled(key in keys[:-1])

    def _history(self) -> QueueHistory | None:
        """None in the moment between an event that changes the queue and the status that follows it."""
        history, status = QueueHistory(self.session_model.session.events), self._status
        agrees = status and status.queue == tuple(block.name for block in history.queue)
        return history if agrees else None

    def _skip(self) -> None:
        if (key := self._selected) is not None:
            self._confirm(Skip(key=key), partial(self._skip_question, key))

    def _skip_question(self, key: int) -> Ask | None:
        status, history = self._status, self._history()
        if status is None or key not in self._keys:
            return None
        place = None if key == status.block_key else status.keys.index(key)
        text = f'Skip the rest of "{status.block}"?' if place is None else f'Skip "{status.queue[place]}"?'
        warning = skipping_warning(history, place) if history else ""
        return Ask(f"{text}\n\n{warning}".strip(), "queue", ("Keep it", "Skip it"))

    def _move(self, to_row: int) -> None:
        key, keys = self._selected, self._status.keys if self._status else ()
        if key is None or key not in keys:
            return
        place = max(to_row - (len(self._keys) - len(keys)), 0)
        others = [each for each in keys if each != key]
        if min(place, len(others)) == keys.index(key):
            return
        move = Move(key, others[place] if place < len(others) else None)
        self.list.setCurrentRow(self._keys.index(key))
        if self._move_warning(move) == "":
            self.asked.emit(move)
        else:
            self._confirm(move, partial(self._move_question, move))

    def _move_warning(self, move: Move) -> str | None:
        """None if that cannot be told just now."""
        if (history := self._history()) is None or self._status is None:
            return None
        blocks = dict(zip(self._status.keys, history.queue, strict=True))
        keys = [key for key in blocks if key != move.key]
        keys.insert(len(keys) if move.before is None else keys.index(move.before), move.key)
        return reordering_warning(history, [blocks[key] for key in keys])

    def _move_question(self, move: Move) -> Ask | None:
        names = dict(zip(self._status.keys, self._status.queue, strict=True)) if self._status else {}
        if move.key not in names or (move.before is not None and move.before not in names):
            return None
        where = "to the end" if move.before is None else f'before "{names[move.before]}"'
        text = f'Move "{names[move.key]}" {where}?\n\n{self._move_warning(move) or ""}'
        return Ask(text.strip(), "queue", ("Keep the order", "Move it"))

    def _confirm(self, command: Skip | Move, question_now: Callable[[], Ask | None]) -> None:
        def answered(reply: Reply) -> None:
            self._standing = None
            if ask and reply.choice != ask.choices[0]:
                self.asked.emit(command)

        if ask := question_now():
            self._standing = Question("queue", ask, answered), question_now
            self._prompt.ask(self._standing[0])

    def _renew_question(self) -> None:
        """It is kept true as the queue moves on, but never put over a question of the engine's."""
        if self._standing is None or self._prompt.question is not self._standing[0]:
            return
        question, question_now = self._standing
        if (ask := question_now()) is None:
            self._standing = None
            self._prompt.dismiss("queue")
            self.session_model.say("The queue has gone past that block, so nothing was changed.")
        elif ask != question.ask:
            self._standing = Question("queue", ask, question.then), question_now
            self._prompt.ask(self._standing[0])
