"""What was saved or typed is not lost, and what went wrong is told."""

import pytest
from made_sessions import VOLTAGES, Made
from PySide6.QtCore import QPoint
from rig_in_process import bare, blocks
from window_driver import pause

from stimrig.app.background import file_job
from stimrig.app.panels.reminder import ReminderCard
from stimrig.engine.messages import State
from stimrig.launch.prepare import prepare
from stimrig.record.commands import CLIENT_LOST
from stimrig.record.events import Ended, Resumed
from stimrig.record.session import open_session, write_session
from stimrig.record.summary import summarise
from stimrig.results.analysis import analyse


def made(seed=0):
    return Made(f"rat {seed}", seed=seed, maxima={"LG": 10e-3}).block([50e-6], VOLTAGES[2::2])


def test_a_saved_analysis_and_a_waiting_entry_outlast_their_run(person):
    window, model, sidebar = person.window, person.session_model, person.sidebar
    change = {"kind": "change", "coil": "previous"}
    window.start(prepare(blocks(change), person.folder / "s.h5", bare(), seed=1, fast=True))
    person.reach(State.DISARMED)
    person.run()
    person.until(lambda: person.question and person.question.topic == "coil")
    assert "Skip" in sidebar.prompt.hint.text() and not sidebar.prompt.hint.isHidden()
    person.answer("Stop")
    person.reach(State.DISARMED)
    person.until(lambda: "Stopped at the question: Mount" in sidebar.log.text.toPlainText())

    places = set()
    for text, tone in (("", "plain"), ("News.", "good"), ("A long warning. " * 30, "bad"), ("", "bad")):
        model.say(text, tone)
        window.safety_banner.say(text[:20], tone)
        pause(0.02)
        places.add(sidebar.queue.end.mapTo(window, QPoint()).y())
    assert len(places) == 1
    model.say("Not skipped: limits.peak_current allows 1600 A.", "bad")
    assert "Set-up" not in sidebar.message.text.text()

    person.end()
    model.change(fraction=0.3)
    person.until(lambda: model.analysis.settings.fraction == 0.3)
    person.menu("resume")
    person.answer("Resume")
    person.answer("Save it, and go on")
    person.reach(State.DISARMED)
    assert model.analysis.settings.fraction == 0.3

    log = window.notebook.anaesthesia
    window.notebook.begin_entry()
    person.type(log.fields["agent"].edit, "iso")
    person.type(log.fields["dose"].edit, "25 %", enter=True)
    assert sidebar.reminder.isVisible() and "waiting" in sidebar.reminder.words.text()
    person.click(sidebar.queue.end)
    assert "not recorded: an anaesthesia entry" in person.question.text
    person.answer("End the session")
    person.until(lambda: window.mode == "replay")
    assert model.analysis.settings.fraction == 0.3 and not window.confirmations.analysis_unsaved
    assert not window.close()
    person.answer("Record it, and go on")
    assert window.isVisible() and window.pages.title == "Notebook" and log.unsaved
    person.type(log.fields["when"].edit, "0:00:00", enter=True)
    person.click(log.insist)
    person.until(lambda: not model.writing)
    assert len(open_session(model.path).anaesthesia) == 1 and not window.confirmations.anything_unsaved


def test_the_reminder_says_how_late_an_entry_is(qapp):
    card = ReminderCard()
    for now, words in ((900, "due NOW"), (1100, "3 min overdue")):
        card.count(now, last=0, interval=900, silent=True)
        assert card.words.text() == f"Anaesthesia: {words}"


def test_the_count_of_trials_follows_exclusions(person):
    person.window.file_actions.open(made().save(person.folder / "s.h5"))
    person.until(lambda: person.window.mode == "replay")
    person.session_model.exclude([2, 3])
    person.until(lambda: "6 ok, 2 excluded" in person.sidebar.facts.text.toPlainText(), seconds=20)


def test_a_cohort_takes_saved_analyses_and_commands_point_to_them(tmp_path, cli):
    paths = [made(1).save(tmp_path / "a.h5"), made(2).add(Resumed(80.0)).save(tmp_path / "b.h5")]
    analyse(paths[0], measure="area", percent_mmax=True, x="voltage").save()
    assert len(file_job.cohort(list(map(str, paths)), tmp_path / "c.html")) == 2
    page = (tmp_path / "c.html").read_text(encoding="utf-8")
    assert "saved in the session: rat 1." in page and "The measures differ" in page
    assert "rat 2: The run crashed once." in page
    assert page.index("Crash.") < page.index("The session was resumed.")
    assert "--saved uses it" in cli("trials", paths[0]).err
    assert "--saved" not in cli("trials", paths[0], "--saved").err + cli("trials", paths[1]).err


@pytest.mark.parametrize(
    ("ending", "outcome"),
    [
        ([Ended(1.0, "stopped")], "stopped"),
        ([Ended(1.0, "stopped", CLIENT_LOST)], "crashed"),
        ([Ended(1.0, "interrupted")], "crashed"),
        ([Ended(1.0, "stopped"), Resumed(2.0), Ended(3.0, "finished")], "finished"),
        ([Ended(1.0, "interrupted"), Resumed(2.0), Ended(3.0, "finished")], "finished after a crash"),
    ],
)
def test_the_list_of_sessions_tells_of_a_crash(tmp_path, ending, outcome):
    write_session(tmp_path / "s.h5", [*Made().events, *ending])
    assert summarise(tmp_path / "s.h5").outcome == outcome
