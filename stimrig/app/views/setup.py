"""The set-up page: a protocol and a rig in their forms, and the dry run's verdict beside them."""

import secrets
from collections.abc import Callable
from dataclasses import replace
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from PySide6.QtCore import QSettings, QTimer, Signal
from PySide6.QtWidgets import QFormLayout, QFrame, QLineEdit, QPlainTextEdit, QSpinBox, QWidget

from stimrig.app.background import setup_job
from stimrig.app.background.setup_job import Catalogue, Table
from stimrig.app.dialogs.common import show_text
from stimrig.app.session_model import SessionModel
from stimrig.app.widgets import controls
from stimrig.app.widgets.editors import Editor, ProtocolEditor, RigEditor, pruned
from stimrig.errors import InputError
from stimrig.presentation.formats import figure, planned_length, time_left
from stimrig.presentation.options import for_window
from stimrig.record.store import check_unused
from stimrig.units import counted

if TYPE_CHECKING:
    from stimrig.engine.dry_run import RunEstimate
    from stimrig.launch.engine_config import EngineConfig
    from stimrig.protocol.file import Protocol
    from stimrig.rig.config import RigFile

_TYPING_MS = 300
#: Whether the simulated clock is fast, and the real seconds spent on each trial.
_CLOCKS = {"3 pulses a second": (True, 0.33), "Real time": (False, 0.0), "As fast as it can": (True, 0.0)}


def plan_words(plan: "RunEstimate") -> str:
    lines = [f"{counted(plan.pulses, 'pulse')} in {planned_length(plan.seconds, *plan.time.ends)}."]
    if plan.peak_current:
        lines.append(f"Up to {figure(plan.peak_current)} A, and {plan.peak_rise:.1f} °C of warming.")
    shares = [
        f"{each.name}: {counted(each.pulses, 'pulse')}, {time_left(each.seconds, *each.time.ends)}"
        for each in plan.blocks
        if each.pulses
    ]
    return "\n".join([*lines, *plan.notes, *(["", *shares] if len(shares) > 1 else [])])


class SetupPage(QWidget):
    """`opening` carries an `EngineConfig`, made of exactly what the dry run passed."""

    opening = Signal(object)
    #: Carries the rig's file, or None if it has none.
    commissioning_wanted = Signal(object)

    def __init__(self, session_model: SessionModel, settings: QSettings) -> None:
        super().__init__()
        self.session_model, self.settings = session_model, settings
        self._jobs = session_model.jobs
        self.protocol, self.rig = ProtocolEditor(), RigEditor()
        self.catalogue: Catalogue | None = None
        self.passed: tuple[RigFile, Protocol] | None = None
        self._started = False
        self._loading: set[Editor] = set()
        self._suited = "simulated"
        self.card, self.verdict = controls.Card(), controls.Label("Loading…", wrap=True)
        controls.embolden(self.verdict, 1.15)
        self.details = QPlainTextEdit(readOnly=True)
        self.details.setFrameShape(QFrame.Shape.NoFrame)
        self.details.viewport().setAutoFillBackground(False)
        self.card.setLayout(controls.column(self.verdict, self.details, margin=10))
        self.out, self.seed, self.clock = (
            QLineEdit(),
            QSpinBox(maximum=2**31 - 1),
            controls.ChoiceBox(*_CLOCKS),
        )
        controls.tip(self.seed, "Gives the random order of the pulses, and on a simulated rig the animal.")
        self.doctor = controls.button("Check the instruments", self.examine, hint="Never charges or fires")
        self.commission = controls.button("Commission a rig…", self._commission)
        self.start = controls.button(
            "Open the session", self._open, "primary", "Opens the rig, disarmed, and the file"
        )
        self.start.setMinimumHeight(2 * self.fontMetrics().height() + 10)
        self.start.setEnabled(False)
        self._typing = QTimer(self, singleShot=True, interval=_TYPING_MS)
        self._typing.timeout.connect(self._rehearse)
        for name, part in (
            ("Dry run", self.details),
            ("Session file", self.out),
            ("Seed", self.seed),
            ("Clock", self.clock),
        ):
            part.setAccessibleName(name)
        self._lay_out()
        self.seed.setValue(secrets.randbelow(10**6))
        self.seed.valueChanged.connect(self._edited)
        for editor in (self.protocol, self.rig):
            editor.edited.connect(self._edited)
            editor.chosen.connect(partial(self.load, editor))
            editor.saving.connect(partial(self._save, editor))

    def _lay_out(self) -> None:
        self._options = form = QFormLayout()
        form.addRow(controls.Label("Seed"), self.seed)
        form.addRow(controls.Label("Clock"), self.clock)
        browse = controls.button(
            "…",
            lambda: controls.choose_file(self, "New session", "Session (*.h5)", self._name, self.out.text()),
            hint="Choose the session's file",
        )
        file = controls.column(
            controls.Label("Session file", "heading"), controls.row(self.out, browse, grow=self.out)
        )
        side = controls.column(
            controls.Label("Dry run", "heading"),
            self.card,
            file,
            form,
            self.doctor,
            self.commission,
            self.start,
            grow=self.card,
        )
        layout = controls.row(self.protocol, self.rig, controls.holding(side), margin=6)
        layout.setSpacing(12)
        for place, share in enumerate((37, 36, 27)):
            layout.setStretch(place, share)
        self.setLayout(layout)

    def begin(self) -> None:
        """Fetch the schemas and the files used last. Later, read again each file that is not being edited."""
        for editor in (self.protocol, self.rig):
            if editor.path and not editor.changed and editor not in self._loading:
                self.load(editor, editor.source)
        if not self._started:
            self._started = True
            self.suggest_name()
            self._jobs.submit("catalogue", setup_job.catalogue, done=self._prepare, failed=self._refuse)

    def _prepare(self, catalogue: Catalogue) -> None:
        self.catalogue, self.protocol.kinds = catalogue, catalogue.blocks
        self.protocol.prepare(catalogue.protocol, catalogue.protocols)
        self.rig.prepare(catalogue.rig, catalogue.rigs)
        self.load(self.protocol, str(self.settings.value("protocol", "truncation")))
        self.load(self.rig, str(self.settings.value("rig", "simulated")))
        self._jobs.submit("drivers", setup_job.driver_schemas, done=self._drivers, late=True)

    def _drivers(self, schemas: dict[str, Table]) -> None:
        self.rig.drivers = schemas
        self.rig.relist(self.rig.selected)

    def load(self, editor: Editor, source: str) -> None:
        """A file that cannot be read leaves its forms empty, so that nothing else runs in its place."""

        def take(table: Table) -> None:
            self._loading.discard(editor)
            editor.load(source, table)

        def take_protocol(found: tuple[Table, str]) -> None:
            take(found[0])
            usual = self.rig.source == self._suited and not self.rig.changed and self.rig not in self._loading
            if usual and found[1] != self._suited:
                self.load(self.rig, found[1])
            self._suited = found[1]

        def failed(message: str) -> None:
            take({})
            self._refuse(message)

        self._loading.add(editor)
        self._edited()
        self._jobs.forget(editor.what)
        if editor is self.rig:
            self._jobs.submit("rig", setup_job.read_rig, source, done=take, failed=failed)
        else:
            self._jobs.submit("protocol", setup_job.read_protocol, source, done=take_protocol, failed=failed)

    def _save(self, editor: Editor, path: Path, then: Callable[[], object]) -> None:
        table = pruned(editor.table)

        def saved(_: None) -> None:
            editor.unedited = table
            editor.named(str(path))
            self.session_model.say(f"Saved {path}.", "good")
            if pruned(editor.table) != table:  # It was edited while the file was being written.
                editor.note_edit()
            then()

        self.session_model.write(setup_job.save, editor.what, table, path, editor.read_from(path), done=saved)

    def _edited(self) -> None:
        self.passed = None
        self.commission.setText("Commission a rig…")
        self.start.setEnabled(False)
        self._jobs.forget("dry run")
        self._typing.stop()
        if self.rig.table and self.protocol.table:
            self._judge("Checking…", "muted", "")
            self._typing.start()

    def _rehearse(self) -> None:
        if not self._loading:
            tables = pruned(self.rig.table), pruned(self.protocol.table), self.seed.value()
            self._jobs.submit("dry run", setup_job.dry_run, *tables, done=self._pass, failed=self._refuse)

    def _judge(self, verdict: str, tone: str, details: str) -> None:
        self.verdict.setText(verdict)
        self.verdict.toned(tone)
        self.card.toned("" if tone == "muted" else tone)
        self.details.setPlainText(for_window(details, rig_hint=False))

    def _refuse(self, message: str) -> None:
        self._judge("Refused", "bad", message)

    def _pass(self, found: tuple["RigFile", "Protocol", "RunEstimate"]) -> None:
        rig, protocol, plan = found
        self.passed = rig, protocol
        kind = "a simulated rig" if rig.simulated else "a REAL rig"
        details = "\n\n".join([*(f"Warning: {each}" for each in plan.warnings), f"This is {kind}."])
        if plan.warnings:
            verdict, tone = f"It can run, with {counted(len(plan.warnings), 'warning')}", "warning"
        else:
            verdict, tone = "The rig can do this", "good"
        self._judge(verdict, tone, f"{details}\n{plan_words(plan)}")
        self._options.setRowVisible(self.clock, rig.simulated)
        self.start.setEnabled(True)
        if any(each.startswith("Unverified") for each in plan.warnings):
            self.commission.setText("Commission this rig…")

    def _commission(self) -> None:
        if self.rig.changed:
            self.session_model.say("Commissioning reads the rig's file, which lacks your edits.", "warning")
        self.commissioning_wanted.emit(self.rig.path)

    def take_rig(self, path: Path) -> None:
        def take() -> None:
            self.settings.setValue("rig", str(path))
            if self.catalogue:
                self.load(self.rig, str(path))

        self.rig.leaving.emit(take)

    def examine(self) -> None:
        if self.session_model.rig_open or not self.rig.table:
            self.session_model.say(
                "The instruments can be checked once a rig is chosen, while no session holds it."
            )
            return
        self.session_model.say("Checking the instruments…")
        self._jobs.submit(
            "doctor",
            setup_job.examine,
            pruned(self.rig.table),
            done=lambda text: show_text(self, "Instruments", for_window(text)),
        )

    def suggest_name(self) -> None:
        folder = Path(str(self.settings.value("folder", "")))
        folder = folder.absolute() if folder.is_dir() else Path.cwd()
        self._name(folder / f"{datetime.now():%Y-%m-%d-%H%M%S}.h5")

    def _name(self, path: Path) -> None:
        self.out.setText(str(path))

    def clocked(self, order: "EngineConfig") -> "EngineConfig":
        """With the clock chosen here, if its rig is simulated."""
        fast, pace = _CLOCKS[self.clock.currentText()]
        return replace(order, fast=fast, pace=pace) if order.rig.simulated else order

    def _open(self) -> None:
        from stimrig.launch.engine_config import EngineConfig

        if self.passed is None:
            return
        rig, protocol = self.passed
        out = Path(self.out.text().strip().strip('"')).expanduser().absolute()
        out = out if out.suffix.lower() in (".h5", ".hdf5") or out.is_dir() else Path(f"{out}.h5")
        try:
            check_unused(out)
        except (InputError, OSError) as error:
            self.session_model.say(str(error), "bad")
            return
        for key, value in (
            ("rig", self.rig.source),
            ("protocol", self.protocol.source),
            ("folder", out.parent),
        ):
            self.settings.setValue(key, str(value))
        self.opening.emit(
            self.clocked(EngineConfig(rig, protocol, out, self.seed.value(), rig_file=self.rig.path))
        )
