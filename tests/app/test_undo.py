"""One undo stack for the analysis, and the trial table that feeds it."""

from dataclasses import replace

import pytest
from made_sessions import VOLTAGES, Made
from PySide6.QtCore import QPoint, Qt
from PySide6.QtGui import QGuiApplication
from PySide6.QtTest import QTest
from window_driver import CTRL, LEFT

from stimrig.app import file_actions
from stimrig.app.session_model import SessionModel
from stimrig.errors import InputError
from stimrig.record.events import Exclusion
from stimrig.record.session import open_session
from stimrig.results.analysis import analyse

SHIFT, ALT = Qt.KeyboardModifier.ShiftModifier, Qt.KeyboardModifier.AltModifier


def made(block="Main"):
    return Made(scatter=0.05).block([100e-6], VOLTAGES[::2], block=block)


def texts(model):
    stack = model.history.stack
    return [stack.text(place) for place in range(stack.index())]


def click_row(table, row, modifiers=Qt.KeyboardModifier.NoModifier):
    index = table.model().index(row, 0)
    table.scrollTo(index)
    QTest.mouseClick(table.viewport(), LEFT, modifiers, table.visualRect(index).center())


@pytest.fixture
def model(qapp):
    model = SessionModel()
    model.show(made().session())
    yield model
    model.threads.close()


def test_quick_changes_are_all_kept_and_a_refused_one_leaves_no_step(model, qtbot):
    def settle():
        qtbot.waitUntil(lambda: not model.threads.busy, timeout=60_000)
        return model.analysis.settings

    first = model.analysis.settings
    moved = replace(first, window=replace(first.window, start=2e-3, end=9e-3))
    model.reanalyse(moved)
    model.reanalyse(replace(first, low_pass=1e9))
    model.reanalyse(replace(first, x="voltage"))
    assert settle() == replace(moved, x="voltage")
    assert texts(model) == ["moving the window to 2–9 ms", "plotting against voltage"]
    model.change(measure="area")
    model.history.stack.undo()
    model.history.stack.undo()
    assert settle() == moved
    model.reanalyse(replace(first, window=replace(first.window, start=1.0, end=2.0)))
    assert settle() == moved
    model.history.stack.redo()
    model.history.stack.redo()
    assert (settle().x, settle().measure) == ("voltage", "area")
    model.change(x="energy")
    model.show(made().session())
    assert settle() == first and not model.history.stack.count()


def test_the_stack_holds_what_the_engine_recorded(model):
    sent, stack, model.rig_open = [], model.history.stack, True
    model.exclusions.sending.connect(sent.append)

    def record():
        while sent:
            command = sent.pop(0)
            assert not sent  # A Stop would wait behind them.
            model.add([Exclusion(0.0, command.trial, command.reason, command.excluded)])
        return model.session.exclusions

    model.exclude([1], "first")
    model.exclude([1, 2, 3], "second")
    stack.undo()
    assert record() == {1: "first"} and stack.redoText() == "excluding trials 2-3"
    model.exclude([4], "refused")
    sent.clear()
    model.exclusions.refused()
    assert texts(model) == ["excluding trial 1"] and stack.redoText() == "excluding trials 2-3"
    stack.undo()
    sent.clear()
    model.exclusions.refused()
    assert texts(model) == ["excluding trial 1"]
    model.exclude([5, 6], "another command is refused")
    model.exclusions.refused()
    assert set(record()) == {1, 5, 6} and texts(model) == ["excluding trial 1", "excluding trials 5-6"]
    model.exclude([1], excluded=False)
    stack.undo()
    assert record()[1] == "first"


def test_the_table_sorts_selects_copies_and_excludes_in_one_step(person, tmp_path, monkeypatch):
    path = made("=1+1").save(tmp_path / "made.h5")
    person.window.show_session(analyse(path))
    person.settle()
    model, trials, actions = person.session_model, person.page.trials, person.window.menus.actions
    table, header = trials.table, trials.table.horizontalHeader()
    assert not actions["undo"].isEnabled()

    def numbers():
        person.settle()
        return [int(table.model().index(row, 0).data()) for row in range(table.model().rowCount())]

    sizes = {t.number: model.analysis.measures(t.number, "LG").amplitude for t in model.trials}
    by_size = sorted(sizes, key=sizes.get, reverse=True)
    place = [each.title for each in trials.model.columns].index("LG p-p (mV)")
    QTest.mouseClick(header.viewport(), LEFT, pos=QPoint(header.sectionViewportPosition(place) + 20, 8))
    assert numbers() == by_size[::-1]
    table.setFocus()
    person.press(Qt.Key.Key_Down, ALT)
    assert numbers() == by_size
    person.window.replay.seek(4)
    assert numbers() == [number for number in by_size if number <= 4]
    person.window.replay.seek(9)
    assert numbers() == by_size

    click_row(table, 0)
    person.press(Qt.Key.Key_Down, SHIFT)
    click_row(table, 4, CTRL)
    chosen = [by_size[row] for row in (0, 1, 4)]
    assert [trial.number for trial in model.selection] == sorted(chosen)
    person.press("C", CTRL)
    heading, *rows = (line.split("\t") for line in QGuiApplication.clipboard().text().splitlines())
    assert [int(row[0]) for row in rows] == chosen and rows[0][heading.index("Block")] == "'=1+1"
    assert float(rows[0][place]) == pytest.approx(sizes[chosen[0]] * 1e3, rel=1e-5)

    person.press("E", CTRL)
    person.type(trials.reason, "moved", enter=True)
    person.pick(person.page.axis, "Against voltage")
    person.settle()
    assert open_session(path).exclusions == dict.fromkeys(chosen, "moved")
    person.type(trials.reason, "typed")
    person.press("Z", CTRL)
    assert not trials.reason.text() and actions["undo"].text() == "&Undo plotting against voltage"
    table.setFocus()
    person.press("Z", CTRL)
    person.settle()
    assert model.analysis.settings.x == "energy" and len(model.session.exclusions) == 3
    person.press("Z", CTRL)
    person.settle()
    assert not open_session(path).exclusions and not actions["undo"].isEnabled()
    person.press("Z", CTRL | SHIFT)
    person.settle()
    assert set(open_session(path).exclusions) == set(chosen)

    def refuse(*_):
        raise InputError("the disk is full")

    monkeypatch.setattr(file_actions, "append_events", refuse)
    person.press("A", CTRL)
    assert len(model.selection) == 9
    person.type(trials.reason, "all", enter=True)
    person.settle()
    assert set(model.session.exclusions) == set(chosen) and len(texts(model)) == 1
    assert "the disk is full" in person.said[-1][0]
