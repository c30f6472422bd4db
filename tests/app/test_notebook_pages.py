"""The Notebook and Sessions tabs, through the mouse and the keyboard."""

from dataclasses import replace

from made_sessions import Made
from PySide6.QtCore import QPoint, QRect, Qt
from PySide6.QtTest import QTest
from window_driver import CTRL, LEFT, pause

import stimrig
from stimrig.app.background import file_job
from stimrig.app.panels import reminder
from stimrig.app.panels.prompts import Question
from stimrig.engine.messages import State
from stimrig.launch.prepare import prepare, resuming
from stimrig.protocol.file import protocol_from
from stimrig.protocol.steps import Ask
from stimrig.record.events import Ended, Started
from stimrig.record.session import open_session, write_session

Key = Qt.Key
SHIFT = Qt.KeyboardModifier.ShiftModifier


def fill(person, panel, enter=True, **texts):
    for key, text in texts.items():
        person.type(panel.fields[key].edit, text)
    if enter:
        person.press(Key.Key_Return)


def test_a_day_s_notebook(person, sounds, monkeypatch, tmp_path):
    monkeypatch.setattr(reminder, "QUIET", 0)
    window, sidebar, path = person.window, person.sidebar, tmp_path / "day.h5"
    animal, log, prompt = window.notebook.subject, window.notebook.anaesthesia, sidebar.prompt
    blocks = [{"kind": "subject"}, {"kind": "wait", "time": "100 s"}, {"kind": "prompt", "text": "Look."}]
    window.start(prepare(protocol_from({"name": "Day", "block": blocks}), path, seed=1, fast=True))
    person.reach(State.DISARMED)

    person.click(person.control_bar.arm)
    assert "details have not been entered" in person.question.text
    assert window.pages.title == "Notebook" and animal.fields["id"].edit.hasFocus()
    fill(person, animal, id="rat 7", weight="310")
    assert '"310 g"' in animal.fields["weight"].problem.text()
    person.until(lambda: "not understood" in person.question.text)
    assert person.session_model.session.subject == {"id": "rat 7", "species": "Rattus norvegicus"}
    fill(person, animal, weight="310 g", age="not known")
    person.until(lambda: "details" not in person.question.text)
    fill(person, animal, enter=False, sex="F")
    person.answer()
    person.until(lambda: open_session(path).subject.get("sex") == "F")

    person.press(Key.Key_L, CTRL)
    assert log.fields["agent"].edit.hasFocus()
    person.type(log.interval, "1", enter=True)
    fill(person, log, agent="isoflurane", dose="2", temperature="3,72")
    assert "no unit" in log.fields["dose"].problem.text()
    fill(person, log, dose="2,5 %")
    person.press(Key.Key_Return)
    assert "3.72 °C, is outside" in log.words.text()
    person.click(log.insist)
    person.until(lambda: log.list.rows)
    assert [entry.temperature for entry in open_session(path).anaesthesia] == [3.72]  # in the journal
    assert not sidebar.reminder.due and "reminder" not in sounds

    person.click(person.control_bar.run)
    person.until(lambda: person.question)
    assert window.pages.title == "Experiment"
    assert [prompt.fields[key].text() for key in ("id", "weight", "age")] == ["rat 7", "310 g", "not known"]
    person.type(prompt.fields["sex"], "yes")
    person.answer()
    assert person.question.topic == "subject" and prompt.problem.text().startswith('Sex: "yes"')
    person.type(prompt.fields["sex"], "M")
    person.answer()
    sidebar.log.note.setFocus()
    person.until(lambda: person.question and person.question.topic == "prompt")
    assert sidebar.reminder.due and sidebar.reminder.isVisible() and sounds.count("reminder") == 1
    assert person.status.state is State.RUNNING and sidebar.log.note.hasFocus() and prompt.isVisible()
    person.press(Key.Key_Escape)
    person.reach(State.DISARMED)
    person.end()
    assert window.settings.value("anaesthesia_minutes") in (1, "1")

    window.start(replace(resuming(path), fast=True))
    person.reach(State.DISARMED)
    assert sidebar.reminder.due and animal.fields["sex"].text == "M"
    person.click(sidebar.reminder.log)
    person.pick_row(log.list, 0)
    person.press(Key.Key_Return)
    fill(person, log, temperature="37.2")
    person.until(lambda: "Earlier: isoflurane 2.5 %, 3.72 °C" in sidebar.log.text.toPlainText())
    assert sidebar.reminder.due  # A correction is no new observation.
    fill(person, log, reflex="absent")
    person.until(lambda: not sidebar.reminder.due)
    first, second = open_session(path).anaesthesia
    assert (first.temperature, first.earlier.temperature) == (37.2, 3.72) and second.time > first.time + 100


def test_a_recorded_session_is_edited_wherever_its_replay_stands(person, tmp_path):
    events = Made().block(durations=(50e-6,), voltages=(100, 200)).events
    header = Started("Import", ("LG", "TA"), source={"file": "a.abf"}, created="2026-03-01T10:00:00+00:00")
    write_session(path := tmp_path / "import.h5", [header, *events[2:]])
    window = person.window
    animal, log = window.notebook.subject, window.notebook.anaesthesia
    window.show_session(file_job.read(path))
    window.replay.seek(0)
    person.press(Key.Key_D, CTRL)
    fill(person, animal, id="<b>7", weight="310 g")
    fill(person, animal, weight="320 g")
    fill(person, log, agent="urethane")
    assert "needs the time" in log.words.text()
    fill(person, log, when="10:20")
    person.until(lambda: not person.session_model.writing)
    session = open_session(path)
    assert session.subject == {"id": "<b>7", "weight": "320 g"} and session.anaesthesia[0].time == 1200
    assert "Weight was 310 g" in animal.words.text()
    assert "<b>7, 320 g" in person.sidebar.facts.text.toPlainText()

    person.settle()
    path.write_bytes(b"spoilt")
    fill(person, animal, weight="999 g")
    person.until(lambda: not person.session_model.writing)
    assert person.said[-1][0].startswith("Not recorded") and animal.fields["weight"].text == "320 g"


def test_a_folder_s_sessions_are_sorted_opened_and_reported(windows, monkeypatch, tmp_path):
    (folder := tmp_path / "rats").mkdir()
    for day, name in enumerate(("rat 10", "rat 2"), 1):
        header, *events = Made(name).block(durations=(50e-6,), voltages=(100, 200)).events
        header = replace(header, created=f"2026-03-0{day}T10:00:00+00:00")
        write_session(folder / f"{day}.h5", [header, *events, Ended(30.0, "finished")])
    (folder / "torn.h5").write_bytes(b"\x89HDF")
    person = windows()
    window, page = person.window, person.window.sessions
    assert window.pages.title == "Set-up"
    window.settings.setValue("folder", str(tmp_path))
    person.press(Key.Key_O, CTRL | SHIFT)
    person.type(page.folder, str(tmp_path / "none"), enter=True)
    person.until(lambda: "cannot be listed" in page.words.text())
    person.type(page.folder, str(folder), enter=True)
    person.until(lambda: not page.busy)
    assert [[row.text(place) for place in range(4)] for row in page.list.rows] == [
        ["rat 2", "2026-03-02 10:00", "Made (simulated)", "finished"],
        ["rat 10", "2026-03-01 10:00", "Made (simulated)", "finished"],
        ["", "", "", "unreadable"],
    ]
    QTest.mouseClick(page.list.header().viewport(), LEFT, pos=QPoint(10, 5))
    assert [row.text(0) for row in page.list.rows] == ["", "rat 2", "rat 10"]

    reported = []
    monkeypatch.setattr(file_job, "cohort", lambda paths, out: reported.append(paths) or [])
    person.pick_row(page.list, 1)
    assert not page.cohort.isEnabled()
    person.press(Key.Key_A, CTRL)
    person.click(page.cohort)
    person.give_file(tmp_path / "cohort.html")
    person.until(lambda: reported)
    assert reported == [[str(folder / "1.h5"), str(folder / "2.h5")]]
    person.pick_row(page.list, 1)
    person.press(Key.Key_Down)
    person.press(Key.Key_Return)
    person.until(lambda: window.mode == "replay")
    assert person.session_model.path == folder / "1.h5"

    stimrig.edit_subject(folder / "1.h5", id="rat 1")
    person.menu("close")
    person.menu("sessions")
    person.until(lambda: not page.busy)
    assert [row.text(0) for row in page.list.rows] == ["", "rat 1", "rat 2"]
    person.sidebar.start.recent.setFocus()
    person.press(Key.Key_Return)
    person.until(lambda: window.mode == "replay")


def test_a_long_question_and_a_long_warning_fit_a_small_window(person, tmp_path):
    window, sidebar = person.window, person.sidebar
    window.show_session(file_job.read(Made().pulse(100.0, 50e-6).save(tmp_path / "rat.h5")))
    window.resize(1024, 600)
    sidebar.reminder.show()
    person.session_model.say("A warning. " * 200, "bad")
    person.session_model.say("Some news. " * 200)
    sidebar.prompt.ask(Question(1, Ask("Do this. " * 200, choices=("One", "Two", "Stop")), print))
    pause(0.05)
    assert (window.width(), window.height()) == (1024, 600)
    for part in (*sidebar.prompt.buttons.values(), sidebar.reminder, sidebar.log.note):
        assert window.rect().contains(QRect(part.mapTo(window, QPoint()), part.size())), part
    assert sidebar.prompt.text.visibleRegion().boundingRect().height() > 6 * window.fontMetrics().height()
