"""What is asked before a session is ended or work is lost. The rig is always stopped before the question."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial

from PySide6.QtCore import QObject

from stimrig.app.file_actions import FileActions
from stimrig.app.notebook_controls import NotebookControls
from stimrig.app.pages import Pages
from stimrig.app.panels.prompts import Question
from stimrig.app.run_controls import RunControls
from stimrig.app.views.setup import SetupPage
from stimrig.app.widgets.editors import Editor
from stimrig.presentation.formats import joined
from stimrig.protocol.steps import Ask
from stimrig.results.settings import Settings

Then = Callable[[], object]
_DETAILS, _ENTRY, _NOTE = "the animal's details", "an anaesthesia entry", "a note"


class Confirmations(QObject):
    def __init__(
        self,
        run_controls: RunControls,
        files: FileActions,
        pages: Pages,
        setup: SetupPage,
        notebook: NotebookControls,
    ) -> None:
        super().__init__(run_controls)
        self._session_model, self._prompt = run_controls.session_model, run_controls.sidebar.prompt
        self._run_controls, self._files = run_controls, files
        self._pages, self._notebook, self._log = pages, notebook, run_controls.sidebar.log
        self._editors = (setup.protocol, setup.rig)
        #: The settings with which the session's file would open now; None for those it was recorded with.
        self.kept: Settings | None = None
        self._files.analysis_saved.connect(self.keep)
        for editor in self._editors:
            editor.leaving.connect(partial(self.leave_edits, editor))

    def keep(self, settings: Settings | None) -> None:
        self.kept = settings

    def _ask(self, key: str, text: str, answers: Mapping[str, Then]) -> None:
        ask = Ask(text, key, (*answers, "Cancel"))
        self._prompt.ask(Question(key, ask, lambda reply: answers.get(reply.choice, lambda: None)()))

    def withdraw(self) -> None:
        self._prompt.dismiss("end", "unsaved")

    def end_session(self, agreed: Then = lambda: None, answer: str = "End the session") -> None:
        """Stop the rig, and then ask. `agreed` is called just before the session is closed."""
        controls = self._run_controls
        if controls.link is None:
            return

        def end() -> None:
            self._prompt.dismiss("end")
            agreed()
            controls.close()

        asked = any(question.key == "end" for question in self._prompt.questions)
        if controls.link.closing or controls.check:
            end()
        elif asked and controls.wants_hand_switch:  # That hides this question, and might never be answered.
            end()
            controls.close()
        else:
            controls.stop()
            status = controls.status
            if status and (status.block or status.queue):
                rest = "The queue is not finished. Cancel, then arm and run to go on; or resume it later."
            else:
                rest = "Nothing can be added to the queue afterwards."
            if typed := self._typed:
                rest += f"\n\nTyped, but not recorded: {joined(typed)}. Cancel to see to that first."
            self._ask("end", f"End the session, and complete its file?\n\n{rest}", {answer: end})

    @property
    def analysis_unsaved(self) -> bool:
        """Which window and which axis are on show is no change worth a question."""
        model = self._session_model
        if model.settings is None or not model.opened or model.path is None:
            return False
        kept = self.kept or Settings.of(model.session)
        return replace(model.settings, shown=kept.shown, x=kept.x) != kept

    @property
    def _typed(self) -> list[str]:
        """What is typed for the open session, and is not in its record."""
        book = self._notebook
        forms = {_DETAILS: book.subject.unsaved, _ENTRY: book.anaesthesia.unsaved, _NOTE: self._log.unsaved}
        return [name for name, unsaved in forms.items() if unsaved and self._session_model.opened]

    @property
    def session_unsaved(self) -> bool:
        return self.analysis_unsaved or bool(self._typed)

    def leave_session(self, then: Then) -> None:
        for leave in (self._leave_analysis, self._leave_note, self._leave_entry, self._leave_subject):
            then = partial(leave, then)
        then()

    def _leave_subject(self, then: Then) -> None:
        if _DETAILS in self._typed:
            answers: dict[str, Then] = {
                "Save them, and go on": partial(self._save_subject, then),
                "Discard them": then,
            }
            self._ask("unsaved", "The animal's details were typed, but are not saved.", answers)
        else:
            then()

    def _save_subject(self, then: Then) -> None:
        if self._notebook.subject.save():
            then()
        else:
            self._session_model.say(
                "One of the animal's details is not understood: see the Notebook.", "warning"
            )

    def _leave_entry(self, then: Then) -> None:
        def record() -> None:
            self._notebook.anaesthesia.submit()
            if self._notebook.anaesthesia.unsaved:
                self._notebook.begin_entry()
                self._session_model.say("The anaesthesia entry is not recorded: see the Notebook.", "warning")
            else:
                then()

        if _ENTRY in self._typed:
            answers = {"Record it, and go on": record, "Discard it": then}
            self._ask("unsaved", "An anaesthesia entry was typed, but is not recorded.", answers)
        else:
            then()

    def _leave_note(self, then: Then) -> None:
        def record() -> None:
            self._log.submit()
            then()

        if _NOTE in self._typed:
            answers = {"Record it, and go on": record, "Discard it": then}
            self._ask("unsaved", "A note was typed, but is not recorded.", answers)
        else:
            then()

    def _leave_analysis(self, then: Then) -> None:
        if self.analysis_unsaved:
            answers: dict[str, Then] = {
                "Save it, and go on": partial(self._files.save_analysis, then),
                "Discard it": then,
            }
            self._ask("unsaved", "The analysis was changed, and is not saved in the session.", answers)
        else:
            then()

    def leave_edits(self, editor: Editor, then: Then) -> None:
        if editor.unsaved:
            answers: dict[str, Then] = {
                "Save as…": partial(editor.ask_to_save, then),
                "Discard the edits": then,
            }
            self._ask("unsaved", f"The {editor.what} “{editor.name}” has edits that are not saved.", answers)
        else:
            then()

    @property
    def _unsaved_steps(self) -> list[str]:
        return self._pages.commissioning.unsaved_steps if self._pages.commissioning else []

    def _leave_commissioning(self, then: Then) -> None:
        if steps := [f"“{title}”" for title in self._unsaved_steps]:
            text = f"Commissioning: what was typed for {joined(steps)} is not saved in the rig file."
            self._ask("unsaved", text, {"Discard it": then})
        else:
            then()

    @property
    def anything_unsaved(self) -> bool:
        edited = any(editor.unsaved for editor in self._editors)
        return self.session_unsaved or edited or bool(self._unsaved_steps)

    def leave_everything(self, then: Then) -> None:
        then = partial(self._leave_commissioning, then)
        for editor in reversed(self._editors):
            then = partial(self.leave_edits, editor, then)
        self.leave_session(then)
