"""The one undo stack for every change to the analysis."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any

from PySide6.QtCore import QObject, Signal
from PySide6.QtGui import QAction, QKeySequence, QUndoCommand, QUndoStack

from stimrig.app.exclusion_queue import ExclusionQueue, ExclusionRequest
from stimrig.app.widgets.controls import literal
from stimrig.engine.messages import Exclude
from stimrig.presentation.formats import joined, printable, runs
from stimrig.results.settings import Settings

_SETTING_NAMES = {
    "window": "window",
    "windows": "named windows",
    "high_pass": "high-pass filter",
    "low_pass": "low-pass filter",
    "fraction": "threshold's level",
    "method": "threshold's method",
    "exclude": "saved exclusions",
    "include": "saved exclusions",
    "remove_tail": "tail's removal",
    "shown": "window shown",
    "percent_mmax": "unit",
    "x": "axis",
}


@dataclass(eq=False)
class AnalysisEdit:
    """One thing that the user did. It holds only what it changes, so that another can be taken out."""

    #: To follow "Undo" or "Redo".
    text: str
    #: Fields of `Settings`, with their new values.
    changes: Mapping[str, Any] = field(default_factory=dict)
    #: The measure to plot without a fit, or empty for the fitted one. None leaves that as it is.
    unfitted: str | None = None
    exclusions: Sequence[Exclude] = ()
    reversal: Sequence[Exclude] = ()
    #: Whether the sweeps have been measured with its changes.
    accepted: bool = False
    #: What was asked of the record for it, each with whether that was to do it rather than to undo it.
    requests: list[tuple[ExclusionRequest, bool]] = field(default_factory=list)
    #: What could be redone until this was done, and can be again if it is refused.
    displaced: list["AnalysisEdit"] = field(default_factory=list)


class _EditCommand(QUndoCommand):
    def __init__(self, edit: AnalysisEdit, carry_out: Callable[[AnalysisEdit, bool], None]) -> None:
        super().__init__(edit.text)
        self._edit, self._carry_out = edit, carry_out

    def redo(self) -> None:
        self._carry_out(self._edit, True)

    def undo(self) -> None:
        self._carry_out(self._edit, False)


class AnalysisHistory(QObject):
    """An edit takes its place at once, before its work is done, and loses it if that is refused."""

    #: Other edits are in force.
    moved = Signal()

    def __init__(self, parent: QObject, exclusions: ExclusionQueue) -> None:
        super().__init__(parent)
        self.stack = QUndoStack(self)
        #: Oldest first; and those undone, the next to be redone first.
        self.done: list[AnalysisEdit] = []
        self._undone: list[AnalysisEdit] = []
        self._exclusions = exclusions
        self._recording: list[AnalysisEdit] = []
        self._rebuilding = False
        #: How often `moved` has been emitted.
        self.moves = 0
        exclusions.answered.connect(self._follow_record)

    def push(self, edit: AnalysisEdit) -> None:
        edit.displaced, self._undone = self._undone, [edit]
        self.stack.push(_EditCommand(edit, self._carry_out))

    def clear(self) -> None:
        self.done, self._undone, self._recording = [], [], []
        self._exclusions.clear()
        self._rebuild()

    def _carry_out(self, edit: AnalysisEdit, forward: bool) -> None:
        if self._rebuilding:
            return
        if forward:
            edit.accepted = False
            self.done.append(self._undone.pop(0))
        else:
            self._undone.insert(0, self.done.pop())
        if commands := edit.exclusions if forward else edit.reversal:
            edit.requests.append((self._exclusions.ask(commands), forward))
            if edit not in self._recording:
                self._recording.append(edit)
            self._exclusions.dispatch()
        self._announce()

    def _announce(self) -> None:
        self.moves += 1
        self.moved.emit()

    def withdraw(self, edit: AnalysisEdit) -> None:
        """As if it had never been made."""
        if self.done[-1:] == [edit] and not self._undone:
            self._undone, edit.displaced = edit.displaced, []
        self.done = [each for each in self.done if each is not edit]
        self._undone = [each for each in self._undone if each is not edit]
        self._rebuild()

    def _follow_record(self) -> None:
        """An exclusion, or its undoing, stands on the stack only as far as the record took it."""
        waiting = self._exclusions.waiting
        for edit in self._recording:
            taken = [forward for request, forward in edit.requests if request.recorded or request in waiting]
            in_force = bool(taken) and taken[-1]
            if edit in self.done and not in_force:
                self.withdraw(edit)
            elif in_force and edit not in self.done:
                self.done.append(edit)
                self._undone = [each for each in self._undone if each is not edit]
                self._rebuild()

    def _rebuild(self) -> None:
        """Qt's stack cannot give up a command from its midst."""
        self._rebuilding = True
        self.stack.clear()
        for edit in (*self.done, *self._undone):
            self.stack.push(_EditCommand(edit, self._carry_out))
        self.stack.setIndex(len(self.done))
        self._rebuilding = False
        self._announce()

    def label(self, undo: QAction, redo: QAction) -> None:
        """Keep these menu entries saying what they will do."""

        def follow() -> None:
            for action, verb, edits in ((undo, "&Undo", self.done[-1:]), (redo, "Re&do", self._undone[:1])):
                action.setText(" ".join([verb, *(literal(edit.text) for edit in edits)]))
                action.setEnabled(bool(edits))

        usual = QKeySequence.keyBindings(QKeySequence.StandardKey.Redo)
        redo.setShortcuts([redo.shortcut(), *(keys for keys in usual if keys != redo.shortcut())])
        for signal in (self.moved, undo.enabledChanged, redo.enabledChanged):
            signal.connect(follow)
        follow()


def differences(old: Settings, new: Settings) -> dict[str, Any]:
    values = {each.name: getattr(new, each.name) for each in fields(new)}
    return {name: value for name, value in values.items() if value != getattr(old, name)}


def rebased(settings: Settings, shown: Settings, wanted: Settings) -> Settings:
    """What `settings` changes in those `shown`, laid over those `wanted`, which are still being measured."""
    changes = differences(shown, settings)
    if "windows" in changes and len(settings.windows) == len(shown.windows) == len(wanted.windows):
        windows = zip(settings.windows, shown.windows, wanted.windows, strict=True)
        changes["windows"] = tuple(pending if new == old else new for new, old, pending in windows)
    return replace(wanted, **changes)


def settings_text(old: Settings, new: Settings) -> str:
    """Such as `moving the window M to 2 to 6 ms`."""
    changes = differences(old, new)
    before, after = old.window_set.every, new.window_set.every
    same = [(w.name, w.channel) for w in before] == [(w.name, w.channel) for w in after]
    moved = [now for was, now in zip(before, after, strict=False) if str(was) != str(now)]
    if same and len(moved) == 1 and set(changes) <= {"window", "windows"}:
        name = f"the window {printable(moved[0].name)}" if new.named else "the window"
        return f"moving {name} to {moved[0].start * 1e3:g}–{moved[0].end * 1e3:g} ms"
    alone = {
        "x": f"plotting against {new.x}",
        "shown": f"showing the window {printable(new.shown)}" if new.shown else "showing the first window",
        "measure": f"plotting the {new.size.title}",
        "percent_mmax": "showing % of Mmax" if new.percent_mmax else "leaving % of Mmax",
    }
    names = [_SETTING_NAMES.get(name, name.replace("_", " ")) for name in changes]
    if len(changes) == 1 and (text := alone.get(next(iter(changes)))):
        return text
    return f"changing the {joined(names)}" if len(names) <= 3 else f"changing {len(names)} settings"


def trials_text(numbers: Sequence[int]) -> str:
    """`trial 3`, `trials 3, 7-9`, or how many they are where that is long."""
    if len(numbers) == 1:
        return f"trial {numbers[0]}"
    listed = runs(numbers)
    return f"trials {listed}" if len(listed) <= 24 else f"{len(numbers)} trials"
