"""Sessions' files from the window: open, resume, import, overlay, annotate, report and export."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from PySide6.QtCore import QObject, QSettings, Signal
from PySide6.QtWidgets import QWidget

from stimrig.app.background import file_job
from stimrig.app.exclusion_queue import ExclusionRequest
from stimrig.app.panels.prompts import PromptCard, Question
from stimrig.app.panels.replay_bar import ReplayBar
from stimrig.app.session_model import SessionModel, alike
from stimrig.app.widgets.controls import choose_file
from stimrig.engine.messages import AddNote
from stimrig.presentation.events import event_text
from stimrig.protocol.steps import Ask, Reply
from stimrig.record.events import Answer, Exclusion, Note
from stimrig.record.session import append_events, open_session
from stimrig.results.analysis import Analysis
from stimrig.trial import Trial

if TYPE_CHECKING:
    from stimrig.launch.engine_config import EngineConfig

_SESSIONS = "Sessions (*.h5 *.hdf5);;All (*)"
_PAGES = "Web page (*.html)"
_EXPORTS = "NWB (*.nwb);;CSV (*.csv);;Excel (*.xlsx);;MATLAB (*.mat)"
_RECENT = 12
_SKIP, _REPEAT = "Resume, and skip that pulse", "Resume, and fire it again"


class FileActions(QObject):
    opened = Signal(Analysis)
    #: Carries the `EngineConfig` that goes on with a session.
    resuming = Signal(object)
    #: Carries the settings that the file now holds.
    analysis_saved = Signal(object)

    def __init__(
        self,
        owner: QWidget,
        session_model: SessionModel,
        settings: QSettings,
        replay: ReplayBar,
        prompt: PromptCard,
    ) -> None:
        super().__init__(owner)
        self.owner, self.session_model, self.settings = owner, session_model, settings
        self.replay, self.prompt = replay, prompt

    def recent(self) -> list[str]:
        return [path for path in str(self.settings.value("recent", "")).split("\n") if path]

    def remember(self, path: Path) -> None:
        paths = list(dict.fromkeys([str(path), *self.recent()]))
        self.settings.setValue("recent", "\n".join(paths[:_RECENT]))

    def ask_to_open(self) -> None:
        choose_file(self.owner, "Open a session", _SESSIONS, self.open)

    def open(self, path: Path) -> None:
        self.session_model.threads.submit("open", file_job.read, path, done=self.opened.emit)

    def import_recording(self, path: Path | None = None) -> None:
        from stimrig.app.dialogs.import_recording import ImportDialog

        dialog = ImportDialog(self.owner, path)
        dialog.accepted.connect(lambda: self.open(dialog.session_path) if dialog.session_path else None)
        dialog.finished.connect(dialog.deleteLater)
        dialog.show()

    def offer_unfinished(self) -> None:
        """The session that was open when the window last ended, if it was cut short."""
        path = Path(str(self.settings.value("unfinished", "")))
        if not path.is_file():
            return

        def answered(reply: Reply) -> None:
            if reply.choice == "Open it":
                self.session_model.threads.submit("open", file_job.read, path, done=self._open_to_resume)
            else:
                self.settings.remove("unfinished")

        text = f"{path.name} was not finished. All its trials were saved, and it can be resumed."
        self.prompt.ask(Question("resume", Ask(text, "resume", ("Open it", "Leave it")), answered))

    def _open_to_resume(self, analysis: Analysis) -> None:
        self.opened.emit(analysis)
        self.ask_to_resume()

    def ask_to_resume(self) -> None:
        from stimrig.launch.prepare import resuming

        path = self.session_model.path
        trials = [event for event in self.replay.events if isinstance(event, Trial)]
        text = f"Resume in the same file and order, after trial {len(trials)}? The rig opens disarmed."
        choices: tuple[str, ...] = ("Resume",)
        if trials and trials[-1].status == "unknown":
            text += "\n\nThe last pulse may have fired, but was not recorded."
            choices = (_SKIP, _REPEAT)

        def answered(reply: Reply) -> None:
            def start(config: "EngineConfig") -> None:
                self.resuming.emit(replace(config, repeat_unknown=reply.choice == _REPEAT))

            if reply.choice in choices:
                self.session_model.jobs.submit("resume", resuming, path, done=start)

        self.prompt.ask(Question("resume", Ask(text, "resume", (*choices, "Not now")), answered))

    def annotate(self, command: AddNote) -> None:
        """Add a note to a recorded session. Its raw data do not change."""
        self.append(Note(max(event.time for event in self.replay.events), command.text))

    def append(self, event: Note | Answer, taken_back: Callable[[], object] = lambda: None) -> None:
        """Shown at once, and taken back if the file will not have it."""
        model = self.session_model

        def failed(message: str) -> None:
            self.replay.withdraw([event])
            taken_back()
            model.say(f"Not recorded: {message}\n{event_text(event)}", "bad")

        self.replay.append(event)
        model.write(append_events, model.path, [event], done=lambda _: None, failed=failed)

    def exclude(self, request: ExclusionRequest) -> None:
        """Shown at once, and taken back if the file will not have it."""
        model, time = self.session_model, max(event.time for event in self.replay.events)
        events = [Exclusion(time, e.trial, e.reason, e.excluded) for e in request.unrecorded.values()]

        def failed(message: str) -> None:
            self.replay.withdraw(events)
            model.exclusions.not_written(request)
            model.say(f"The exclusions are as they were: {message}", "bad")

        self.replay.append(*events)
        model.write(append_events, model.path, events, done=lambda _: None, failed=failed)

    def ask_to_overlay(self) -> None:
        choose_file(self.owner, "Lay another session over this one", _SESSIONS, self.overlay)

    def overlay(self, path: Path | None) -> None:
        """The other session is analysed as this one is now, if that has been changed."""
        settings = alike(self.session_model.settings) if self.session_model.settings else None

        def show(other: Analysis | None) -> None:
            self.session_model.other = other
            self.session_model.replaced.emit()
            ours = self.session_model.analysis.channels
            if other and not set(other.channels) & set(ours):
                self.session_model.say(f"{other.name} has none of the channels {', '.join(ours)}.", "warning")

        self.session_model.threads.submit(
            "overlay", lambda: file_job.measured(open_session(path), settings) if path else None, done=show
        )

    def save_analysis(self, then: Callable[[], object] = lambda: None) -> None:
        session_model = self.session_model
        said = "The fits and their settings are saved in the session."
        path, settings = session_model.path, session_model.analysis.settings

        def saved(_: None) -> None:
            session_model.say(said, "good")
            if path == session_model.path:
                self.analysis_saved.emit(settings)
                then()

        session_model.write(file_job.save, path, settings, done=saved)

    def ask_to_report(self) -> None:
        self._ask_to_write("Write a report", _PAGES, ".html", file_job.report)

    def ask_to_export(self) -> None:
        self._ask_to_write("Export", _EXPORTS, ".nwb", file_job.export)

    def _ask_to_write(self, title: str, patterns: str, suffix: str, job: Callable[..., list[str]]) -> None:
        if path := self.session_model.path:
            write = partial(self._write, partial(job, path, self.session_model.analysis.settings))
            choose_file(self.owner, title, patterns, write, str(path.with_suffix(suffix)))

    def _write(self, job: Callable[[Path], list[str]], out: Path) -> None:
        def wrote(notes: list[str]) -> None:
            self.session_model.say("\n".join([f"Wrote {out}.", *notes]), "warning" if notes else "good")

        self.session_model.say(f"Writing {out.name}…")
        self.session_model.write(job, out, done=wrote)

    def ask_for_cohort(self) -> None:
        dialog = choose_file(self.owner, "Choose one session for each animal", _SESSIONS, lambda _: None)
        dialog.setFileMode(dialog.FileMode.ExistingFiles)
        dialog.filesSelected.connect(self.report_cohort)

    def report_cohort(self, paths: Sequence[str | Path]) -> None:
        write = partial(self._write, partial(file_job.cohort, list(map(str, paths))))
        name = str(Path(paths[0]).with_name("cohort.html"))
        choose_file(self.owner, "Write the cohort's report", _PAGES, write, name)
