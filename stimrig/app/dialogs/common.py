"""Dialogs. None is modal, so the stop button can always be reached."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, Literal

from PySide6.QtCore import Qt
from PySide6.QtGui import QFontDatabase
from PySide6.QtWidgets import QCheckBox, QDialog, QPlainTextEdit, QWidget

from stimrig.analysis.measures import SIZES, Window
from stimrig.analysis.windows import WindowSet, one_line
from stimrig.app.session_model import SessionModel
from stimrig.app.widgets.controls import ChoiceBox, Label, button, column, row
from stimrig.app.widgets.editors import pruned
from stimrig.app.widgets.forms import Form, Schema, resolved, scroller
from stimrig.engine.messages import Enqueue
from stimrig.errors import InputError
from stimrig.presentation.formats import field_label
from stimrig.presentation.options import for_window
from stimrig.presentation.terms import term
from stimrig.results.settings import Settings
from stimrig.results.windows import with_windows
from stimrig.units import parse, show


class Dialog(QDialog):
    #: Whether it closes when another session takes this one's place.
    of_session = True

    def __init__(self, parent: QWidget, title: str) -> None:
        super().__init__(parent.window())
        self.setWindowTitle(title)
        self.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)


def show_text(parent: QWidget, title: str, text: str) -> Dialog:
    dialog, page = Dialog(parent, title), QPlainTextEdit(readOnly=True)
    dialog.of_session = False
    page.setAccessibleName(title)
    page.setFont(QFontDatabase.systemFont(QFontDatabase.SystemFont.FixedFont))
    page.setPlainText(text)
    dialog.setLayout(column(page, row(None, button("Close", dialog.close)), margin=10))
    dialog.resize(720, 520)
    dialog.show()
    return dialog


def _quantity(unit: str, description: str) -> Schema:
    return {"type": "string", "unit": unit, "description": description}


_ANALYSIS = {
    "window_start": _quantity("s", "A response is measured from here…"),
    "window_end": _quantity("s", "…to here."),
    "artefact_end": _quantity("s", "A response's onset is sought from here."),
    "high_pass": _quantity("Hz", "Empty for none."),
    "low_pass": _quantity("Hz", "Empty for none."),
    "notch": _quantity("Hz", "The mains frequency, to remove its hum. Empty for none."),
    "remove_tail": {"type": "boolean", "description": "Remove the slow tail of the stimulus artefact."},
    "windows": {
        "type": "string",
        "description": "Named windows instead, like M=2ms:6ms; SOL/H=6ms:12ms, or auto to find them.",
    },
    "measure": {"enum": list(SIZES), "description": "Peak-to-peak amplitude, rectified area or RMS."},
    "percent_mmax": {"type": "boolean", "description": "Give responses in % of Mmax."},
    "criterion": _quantity("%", "As a share of the muscle's largest response."),
    "method": {"enum": ["fit", "interpolation"], "description": "How the threshold is found."},
}


class AnalysisDialog(Dialog):
    def __init__(self, parent: QWidget, session_model: SessionModel) -> None:
        super().__init__(parent, "Re-analyse")
        self.session_model = session_model
        self.area, self.problem = scroller(), Label("The raw data never change.", "muted", wrap=True)
        self.apply = button("Apply", self._apply, "primary")
        self.reset = button("As recorded", lambda: self._use(Settings.of(session_model.session)))
        self._shown = session_model.analysis.settings
        self._fill(session_model.wanted)
        session_model.replaced.connect(self._follow)
        session_model.refused.connect(self._refused)
        buttons = row(self.reset, None, button("Close", self.close), self.apply)
        self.setLayout(column(self.area, self.problem, buttons, margin=10, grow=self.area))
        self.resize(440, 500)

    def _follow(self) -> None:
        """Or else Apply would quietly take back what was changed, or undone, elsewhere."""
        if not self.session_model.opened:
            self.close()
        elif self._shown != self.session_model.analysis.settings:
            self._shown = self.session_model.analysis.settings
            if self._filled != self._shown:
                self._fill(self._shown)

    def _refused(self, message: str) -> None:
        self.problem.setText(for_window(message))
        self.problem.toned("bad")

    def _fill(self, settings: Settings) -> None:
        self._filled, window = settings, settings.window
        values = (window.start, window.end, window.artefact_end, settings.high_pass, settings.low_pass)
        numbers = dict(zip(_ANALYSIS, values, strict=False))
        numbers |= {"notch": settings.notch, "criterion": settings.fraction}
        table: dict[str, Any] = {
            key: show(value, _ANALYSIS[key]["unit"], 6) for key, value in numbers.items() if value is not None
        }
        table["remove_tail"] = settings.remove_tail
        table |= {"measure": settings.measure, "percent_mmax": settings.percent_mmax}
        if settings.windows:
            table["windows"] = one_line(settings.windows)
        self.form = Form({"properties": _ANALYSIS}, table | {"method": settings.method})
        self.area.setWidget(self.form)

    def _read(self, key: str) -> float:
        try:
            return parse(self.form.table.get(key, ""), _ANALYSIS[key]["unit"])
        except InputError as error:
            raise InputError(f"{field_label(term(key))}: {error}") from None

    def _apply(self) -> None:
        table = self.form.table
        method: Literal["fit", "interpolation"] = table["method"]
        try:
            window = Window(*map(self._read, ("window_start", "window_end", "artefact_end")))
            optional = ("high_pass", "low_pass", "notch")
            high, low, notch = (self._read(key) if key in table else None for key in optional)
            chosen = replace(
                self._in_windows(window, table.get("windows", "").strip()), high_pass=high, low_pass=low,
                fraction=self._read("criterion"), method=method,
                measure=table["measure"], percent_mmax=bool(table.get("percent_mmax")),
                notch=notch, remove_tail=bool(table.get("remove_tail")),
            )  # fmt: skip
        except InputError as error:
            self._refused(str(error))
        else:
            self._use(chosen)

    def _in_windows(self, usual: Window, named: str) -> Settings:
        before = self.session_model.wanted
        settings = before.in_windows(WindowSet(usual))
        if named:
            settings, notes = with_windows(self.session_model.session, settings, named)
            if str(usual) not in (str(before.window), str(settings.window)):
                raise InputError("these windows take the place of the start and the end; change them instead")
            if notes:
                self.session_model.say("; ".join(notes))
        return before.in_windows(settings.window_set)

    def _use(self, settings: Settings) -> None:
        self._fill(settings)
        self.problem.setText("")
        self.session_model.adopt(settings)


class BlockDialog(Dialog):
    """A block for the queue: one of the protocol's own to start from, or a new one of any kind."""

    def __init__(
        self,
        parent: QWidget,
        kinds: Mapping[str, Schema],
        known: list[dict[str, Any]],
        send: Callable[[Enqueue], object],
    ) -> None:
        super().__init__(parent, "Queue a block")
        self._kinds, self._send = kinds, send
        known = [block for block in known if block["kind"] in kinds]
        self._tables = [*known, *({"kind": kind} for kind in kinds)]
        names = [f"Like {block.get('name') or block['kind']}" for block in known]
        self.choice, self.area = ChoiceBox(*names, *(f"New {kind}" for kind in kinds)), scroller()
        self.first = QCheckBox("Before the rest of the queue")
        self.problem = Label(
            "A dry run checks it against the rig's limits before it is queued.", "muted", wrap=True
        )
        self.queue = button("Queue", self._queue, "primary")
        self.choice.currentIndexChanged.connect(self._choose)
        self._choose(0)
        buttons = row(self.first, None, button("Close", self.close), self.queue)
        self.setLayout(column(self.choice, self.area, self.problem, buttons, margin=10, grow=self.area))
        self.resize(480, 420)

    def _choose(self, index: int) -> None:
        table = pruned(self._tables[index])
        self.form = Form(resolved(self._kinds[table["kind"]]), table)
        self.area.setWidget(self.form)

    def _queue(self) -> None:
        self.queue.setEnabled(False)
        self._send(Enqueue((pruned(self.form.table),), self.first.isChecked()))

    def refused(self, message: str) -> None:
        self.problem.setText(for_window(message))
        self.problem.toned("bad")
        self.queue.setEnabled(True)

    def queued(self) -> None:
        if not self.queue.isEnabled():
            self.close()
