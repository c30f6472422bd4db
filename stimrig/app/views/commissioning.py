"""The commissioning page. The rig file holds all progress, so the page reads it again after every step."""

from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from PySide6.QtCore import Qt, QUrl, Signal
from PySide6.QtGui import QDesktopServices
from PySide6.QtWidgets import QFileDialog, QWidget

from stimrig.app.background import commissioning_job as job
from stimrig.app.background.commissioning_job import CommissioningOverview, StepGuide
from stimrig.app.session_model import SessionModel
from stimrig.app.views.commissioning_forms import EntryForm, NoticeCard, key_button, order_tabs, set_primary
from stimrig.app.views.commissioning_steps import StepList, StepPanel, next_open
from stimrig.app.views.commissioning_wiring import WiringForm
from stimrig.app.widgets.controls import Label, Line, choose_file, column, holding, row, tip
from stimrig.commissioning import checks, parts, values
from stimrig.commissioning.progress import Commissioning, StepResult
from stimrig.engine.messages import NOT_SAFE, SAFE
from stimrig.errors import Fault, Refusal, StimrigError
from stimrig.launch.engine_config import EngineConfig
from stimrig.rig.commissioning import WIRING_TITLE

_RIG_FILES = "TOML (*.toml)"
_WELCOME = (
    "Commissioning leads from a box of parts to a rig that can be trusted. Each result is saved in the rig "
    "file, so you can stop after any step.\n\nBegin a new rig file, or take up one that exists. A rehearsal "
    "goes through the same steps on a simulated rig."
)
_UNDER_WAY = "The step is under way. Answer the questions on the left; STOP ends it."
_SIMULATED_METER = "Leave a reading empty, and the simulated meter gives it."
_WRONG_PARTS = (
    "Put parts on the simulated bench that differ from the rig file's, and see the steps find them. They are "
    "not saved. It is then another bench, so every step lapses."
)


class CommissioningPage(QWidget):
    """`opening` carries a step's `EngineConfig`, and `handing_over` the rig file for the Set-up tab."""

    opening = Signal(object)
    handing_over = Signal(Path)

    def __init__(self, session_model: SessionModel, seed: Callable[[], int]) -> None:
        super().__init__()
        self.session_model, self._seed = session_model, seed
        self.overview: CommissioningOverview | None = None
        #: Whether a job or a step's session is under way.
        self.busy = False
        self._simulated = False
        self._forms: dict[str, EntryForm | WiringForm] = {}
        self._wrong_parts: Mapping[str, str] = {}
        self._wrong_form = EntryForm(job.wrong_part_entries())
        self._running: tuple[str, EngineConfig] | None = None
        self._result: StepResult | None = None
        self.new = key_button("New rig…", partial(self._ask_for_new, False))
        self.rehearse = key_button("New rehearsal…", partial(self._ask_for_new, True), hint="A simulated rig")
        self.open = key_button("Take up a rig file…", self._ask_to_open)
        self.wrong = key_button("Wrong parts", self._show_wrong_parts, hint="For the rehearsal to find")
        self.record = key_button("Open the record", self._open_record)
        self.use = key_button("Use this rig in Set-up", lambda: self.handing_over.emit(self._file().path))
        self.accept = key_button("Use these values", self._accept_suggested)
        self.file_name, self.progress = Line(role="heading"), Label(role="muted", wrap=True)
        self.steps, self.panel = StepList(), StepPanel(self._act)
        self.verdict, self.suggestion, self.safety = NoticeCard(), NoticeCard(self.accept), NoticeCard()
        self._lay_out()
        self.steps.currentItemChanged.connect(self._show_step)
        self.steps.itemClicked.connect(self._show_step)
        self.steps.itemActivated.connect(self._show_step)
        self.steps.itemActivated.connect(self._focus_step)
        self.panel.present("Commissioning", _WELCOME, None, "")
        self._set_busy(False)

    def _lay_out(self) -> None:
        files = row(self.new, self.rehearse, self.open, self.file_name, self.wrong, grow=self.file_name)
        left = holding(column(self.steps, self.progress, self.record, self.use, grow=self.steps))
        self._progress_column = left
        left.setMaximumWidth(50 * self.fontMetrics().horizontalAdvance("0"))
        right = column(self.safety, self.verdict, self.suggestion, self.panel, grow=self.panel)
        body = row(left, right)
        body.setStretch(0, 2)
        body.setStretch(1, 3)
        body.setSpacing(14)
        self.panel.area.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.setLayout(column(files, body, margin=6, grow=body))

    def _file(self) -> Commissioning:
        assert self.overview is not None
        return self.overview.commissioning

    def _guides(self) -> dict[str, StepGuide]:
        return {each.status.step.name: each for each in self.overview.steps} if self.overview else {}

    def _title(self, name: str) -> str:
        return guide.status.step.title if (guide := self._guides().get(name)) else WIRING_TITLE

    @property
    def unsaved_steps(self) -> list[str]:
        """The titles of those whose forms hold something that was typed and not saved."""
        return [self._title(name) for name, form in self._forms.items() if form.typed() != form.kept]

    def _set_busy(self, busy: bool) -> None:
        if busy and self.isAncestorOf(self.window().focusWidget()):
            self.setFocus()  # Or else it would wander to whatever is still enabled.
        self.busy = busy
        for part in (self.new, self.rehearse, self.open, self.wrong, self.steps, self.accept):
            part.setEnabled(not busy)
        self.panel.action.setEnabled(not busy)
        for part in (self.record, self.use):
            part.setEnabled(bool(self._guides()) and not busy)
        self.wrong.setVisible(self._simulated)

    def _refuse(self, message: str) -> None:
        self._set_busy(False)
        self.panel.error.say(message)
        if self.window().focusWidget() is self:
            self._focus_step()

    def _ask_for_new(self, simulated: bool) -> None:
        name = "rehearsal.toml" if simulated else "rig.toml"
        take_up = partial(self.take_up, simulated=simulated)
        dialog = choose_file(self, "Name the new rig file", _RIG_FILES, take_up, name)
        dialog.setOption(QFileDialog.Option.DontConfirmOverwrite)  # One that exists is never replaced.

    def _ask_to_open(self) -> None:
        choose_file(self, "Take up a rig file", f"{_RIG_FILES};;All (*)", self.take_up)

    def take_up(self, path: Path, simulated: bool | None = None) -> None:
        """With `simulated` true or false, the file is meant to be new."""

        def opened(overview: CommissioningOverview) -> None:
            if overview.steps and simulated is not None:
                self._refuse(f"{path.name} already describes a rig. Take it up, or choose another name.")
                return
            self._simulated, self._wrong_parts = bool(simulated), {}
            for field in self._wrong_form.fields.values():
                field.setText("")
            for name in list(self._forms):
                self._drop_form(name)
            self._clear_verdict()
            self._go_on("", overview)

        if self.busy:
            return
        if simulated is None and self._guides() and path.absolute() == self._file().path:
            self.begin()  # With its wrong parts, and all that was typed.
        else:
            self._read(path.absolute(), {}, opened)

    def _read(self, path: Path, wrong: Mapping[str, str], then: Callable[[Any], object]) -> None:
        self._set_busy(True)
        self.session_model.jobs.submit("overview", job.overview, path, wrong, done=then, failed=self._refuse)

    def _read_again(self, then: Callable[[CommissioningOverview], object]) -> None:
        self._read(self._file().path, self._wrong_parts, then)

    def begin(self) -> None:
        """On coming into view, since the file may have been edited meanwhile."""
        if self.overview and not self.busy:
            self._read_again(partial(self._show, self.steps.chosen))
        elif not self.busy:
            self.new.setFocus()

    def _go_on(self, taken: str, overview: CommissioningOverview) -> None:
        following = next_open([each.status for each in overview.steps], taken)
        self._show(following or taken, overview)
        if overview.steps and not following and self.isVisible():
            self.use.setFocus()

    def _show(self, chosen: str, overview: CommissioningOverview) -> None:
        self.overview, path = overview, overview.commissioning.path
        if overview.wiring:
            self._simulated = overview.wiring.draft.simulated
        kind = "a rehearsal on a simulated rig" if self._simulated else "a REAL rig"
        wrong = ", ".join(key for key, text in self._wrong_parts.items() if text.strip())
        self.file_name.setText(f"{path.name}: {kind}" + (f", with wrong parts ({wrong})" if wrong else ""))
        tip(self.file_name, str(path))
        self.progress.setText(overview.verdict)
        self._progress_column.setVisible(bool(overview.steps))  # The first form, the wiring, is the widest.
        set_primary(self.use, bool(overview.steps) and not any(each.status.open for each in overview.steps))
        self.steps.fill([each.status for each in overview.steps], chosen)
        self._set_busy(False)
        self._show_step()
        self._focus_step()

    def _show_step(self) -> None:
        if guide := self._guides().get(self.steps.chosen):
            self.panel.present_step(guide, self._form(guide))
        else:
            self.panel.present(WIRING_TITLE, "", self._wiring_form(), "Save")
        self._order_tabs()

    def _order_tabs(self) -> None:
        files = [self.new, self.rehearse, self.open, self.wrong, self.steps, self.accept]
        order_tabs([*files, *self.panel.tab_stops(), self.record, self.use])

    def _focus_step(self) -> None:
        stops = [self.accept, *self.panel.tab_stops(), self.steps] if self.overview else [self.new]
        if self.isVisible():
            next((each for each in stops if each.isVisibleTo(self)), self.steps).setFocus()

    def _drop_form(self, name: str) -> None:
        if form := self._forms.pop(name, None):
            if isinstance(form, WiringForm):
                self.session_model.jobs.forget("wiring")
                self.session_model.jobs.forget("attached")
            if form is self.panel.form:
                self.panel.present("", "", None, "")
            form.deleteLater()

    def _form(self, guide: StepGuide) -> EntryForm | WiringForm | None:
        """What was typed in it stays until the file's own values change."""
        if (name := guide.status.step.name) == "wiring":
            return self._wiring_form()
        if not guide.entries:
            return None
        if not (isinstance(form := self._forms.get(name), EntryForm) and form.entries == guide.entries):
            self._drop_form(name)
            self._forms[name] = EntryForm(guide.entries)
        return self._forms[name]

    def _wiring_form(self) -> WiringForm:
        saved = self.overview.wiring if self.overview else None
        if not (isinstance(form := self._forms.get("wiring"), WiringForm) and form.saved == saved):
            self._drop_form("wiring")
            form = self._forms["wiring"] = WiringForm(self.session_model, self._file, saved, self._simulated)
            form.refused.connect(self._refuse)
            form.rebuilt.connect(self._order_tabs)
        return form

    def _show_wrong_parts(self) -> None:
        self.panel.present("Wrong parts", _WRONG_PARTS, self._wrong_form, "Fit these parts")
        self._order_tabs()
        self.panel.tab_stops()[0].setFocus()

    def _fit_wrong_parts(self, typed: Mapping[str, str]) -> None:
        def fitted(overview: CommissioningOverview) -> None:
            self._wrong_parts = typed
            self._go_on("", overview)

        self._read(self._file().path, typed, fitted)

    def _act(self) -> None:
        form, name = self.panel.form, self.steps.chosen
        self._clear_verdict()
        if form is self._wrong_form:
            self._fit_wrong_parts(self._wrong_form.typed())
        elif isinstance(form, WiringForm):
            if wiring := form.typed():
                self._conclude("wiring", job.save_typed_wiring, wiring)
        elif form:
            self._conclude(name, values.save_values if name == "values" else parts.save_parts, form.typed())
        else:
            self._set_busy(True)
            begin = partial(checks.begin_check, self._file(), name, seed=self._seed())
            self.session_model.jobs.submit("check", begin, done=partial(self._run, name), failed=self._refuse)

    def _run(self, name: str, config: EngineConfig) -> None:
        if self.session_model.rig_open:
            self._refuse("End the session before taking a step.")
            return
        self._running = name, config
        self.safety.say("")
        self.verdict.say(f"{_UNDER_WAY} {_SIMULATED_METER}" if self._simulated else _UNDER_WAY, "accent")
        self.opening.emit(config)

    def ended(self, error: StimrigError | None, last_words: str) -> None:
        """The step's session has closed."""
        assert self._running is not None
        (name, config), self._running = self._running, None
        self._clear_verdict()
        self.safety.say(last_words, {SAFE: "good", NOT_SAFE: "bad"}.get(last_words, "warning"))
        if isinstance(error, Fault | Refusal):
            self._conclude(name, job.save_failure, name, str(error))
        elif error:
            self._refuse(str(error))
        else:
            self._conclude(name, checks.conclude_check, name, config)

    def _write(self, function: Callable[..., Any], *arguments: Any, done: Callable[[Any], object]) -> None:
        self._set_busy(True)
        self.session_model.write(function, self._file(), *arguments, done=done, failed=self._refuse)

    def _conclude(self, name: str, save: Callable[..., StepResult | None], *arguments: Any) -> None:
        form = self._forms.get(name)
        typed = form.typed() if form else None

        def saved(result: StepResult | None) -> None:
            title, self._result = self._title(name), result
            if form:
                form.kept = typed
            if result is None:
                self.verdict.say(f"{title}: stopped before it had a result, so nothing was saved.", "warning")
            else:
                self.verdict.say(f"{title}: {result.verdict}", "good" if result.passed else "bad")
                self.suggestion.say(values.suggestion(result) if result.suggested else "", "accent")
            self._read_again(partial(self._go_on if result and result.passed else self._show, name))

        self._write(save, *arguments, done=saved)

    def _clear_verdict(self) -> None:
        for card in (self.verdict, self.suggestion, self.panel.error):
            card.say("")

    def _accept_suggested(self) -> None:
        def accepted(_: None) -> None:
            self._clear_verdict()
            self.verdict.say(
                "The rig file now holds the measured values. Take the open steps again.", "accent"
            )
            self._read_again(partial(self._go_on, ""))

        self._write(values.accept_suggested, self._result, done=accepted)

    def _open_record(self) -> None:
        def written(path: Path) -> None:
            self._set_busy(False)
            self.record.setFocus()
            if not QDesktopServices.openUrl(QUrl.fromLocalFile(path)):
                self.session_model.say(f"The record is {path}.")

        self._write(job.record, done=written)
