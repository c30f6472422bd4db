"""The window at small sizes, without a mouse, and on the way from one session to the next."""

import re
import shutil
from collections import Counter
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import pytest
from PySide6.QtCore import QEvent, QPoint, QRect, Qt
from PySide6.QtGui import QAction, QFont, QShortcut
from PySide6.QtTest import QTest
from PySide6.QtWidgets import (
    QAbstractButton,
    QAbstractItemView,
    QAbstractSlider,
    QAbstractSpinBox,
    QApplication,
    QComboBox,
    QDialog,
    QFileDialog,
    QGraphicsView,
    QHeaderView,
    QLineEdit,
    QMenu,
    QMessageBox,
    QPlainTextEdit,
    QScrollBar,
    QSplitter,
    QSplitterHandle,
    QTabBar,
    QTabWidget,
    QWidget,
)
from window_driver import CTRL, pause

from stimrig.app.keyboard import shown_area
from stimrig.app.panels.prompts import Question
from stimrig.app.panels.safety_banner import SafetyBanner
from stimrig.engine.messages import MADE_SAFE, MAY_BE_CHARGED, NOT_SAFE, SAFE, UNTESTED, State
from stimrig.errors import StimrigError
from stimrig.launch.prepare import prepare
from stimrig.protocol.file import protocol_from
from stimrig.protocol.steps import Ask
from stimrig.record.events import Note
from stimrig.record.session import open_session
from stimrig.results.settings import Settings

Key = Qt.Key
CONTROLS = (
    QAbstractButton, QAbstractItemView, QAbstractSlider, QAbstractSpinBox, QComboBox, QGraphicsView,
    QLineEdit, QPlainTextEdit, QSplitterHandle, QTabBar,
)  # fmt: skip
LONG = "W" * 300


def controls(window):
    """Without those that are a part of another, such as a list's scroll bar."""
    for each in window.findChildren(QWidget):
        whole = not isinstance(each, QScrollBar | QHeaderView) and not isinstance(each.parent(), CONTROLS)
        usable = each.isVisible() and each.isEnabled() and each.window() is window
        if isinstance(each, CONTROLS) and whole and usable:
            yield each


def named(widget):
    text = widget.accessibleName() or getattr(widget, "text", str)()
    return f"{type(widget).__name__} {text!r} in {type(widget.parent()).__name__}"


def lay_out():
    """A change of size passes through the layouts one level at a time."""
    for _ in range(10):
        QApplication.sendPostedEvents(None, QEvent.Type.LayoutRequest)


def walk(window):
    """Tab reaches every control, brings it into view and marks it, and comes round again."""
    window.activateWindow()
    QApplication.processEvents()
    lay_out()
    reached = []
    while True:
        QTest.keyClick(window.focusWidget() or window, Key.Key_Tab)
        if (focus := window.focusWidget()) in reached:
            break
        reached.append(focus)
        if ring := getattr(window, "focus_ring", None):
            assert not shown_area(focus).isEmpty(), named(focus)
            assert ring.isVisible() and ring.geometry().intersects(shown_area(focus)), named(focus)
    assert focus is reached[0], f"Tab is caught in {named(focus)}"
    assert [named(each) for each in controls(window) if each not in reached] == []


def assert_bar_is_whole(person):
    bar, window = person.control_bar, person.window
    lay_out()
    for part in (bar.kind, bar.stop, *(() if window.mode == "replay" else (bar.safety, bar.voltage))):
        assert part.isVisible() and shown_area(part).size() == part.size()
        assert window.rect().contains(shown_area(part))
        assert window.childAt(shown_area(part).center()) is part
        words = part.text() if part is bar.stop else part.word
        assert part.fontMetrics().horizontalAdvance(words) < part.width()
        assert part.fontMetrics().height() >= 12


def every_tab(person, holder):
    """Turns to each tab in `holder`, and to each inside that."""
    for tabs in holder.findChildren(QTabWidget):
        for index in range(tabs.count()) if tabs.isVisible() else ():
            if tabs.isTabVisible(index):
                tabs.setCurrentIndex(index)
                QApplication.processEvents()
                yield
                yield from every_tab(person, tabs.currentWidget())


def inspect(person):
    window = person.window
    window.resize(1024, 600)
    for _ in every_tab(person, window):
        assert (window.width(), window.height()) == (1024, 600)
        assert_bar_is_whole(person)
        walk(window)


def start(person, name="s.h5"):
    blocks = [{"kind": "recruitment", "name": LONG[:60], "durations": ["50 us"], "voltages": ["200 V"]}]
    protocol = protocol_from({"block": [blocks[0] | {"repeats": 60}]})
    person.window.start(prepare(protocol, person.folder / name, seed=1, fast=True, pace=0.1))
    person.reach(State.DISARMED)


def tab_to(person, widget):
    person.until(widget.isEnabled)
    for _ in range(200):
        if person.window.focusWidget() is widget:
            return
        person.press(Key.Key_Tab)
    raise AssertionError(named(widget))


@pytest.fixture
def no_model(monkeypatch):
    """The model's page, without its seconds of computing."""
    monkeypatch.setattr("stimrig.app.views.model.ModelView._compute", lambda self: None)


def test_a_day_by_keyboard_in_a_small_window(person, no_model):
    window, bar, prompt = person.window, person.control_bar, person.sidebar.prompt
    window.welcome()
    person.menu("commission")
    person.until(lambda: window.pages.commissioning and window.setup.passed)
    inspect(person)

    start(person)
    person.session_model.say(LONG * 5, "bad")
    inspect(person)
    tab_to(person, bar.arm)
    person.press(Key.Key_Return, CTRL)
    person.until(lambda: person.question)
    arm, cancel = prompt.buttons.values()
    tab_to(person, arm)
    for key in (Key.Key_Space, Key.Key_Return, Key.Key_Enter):
        person.press(key)
    assert person.question.topic == "arm"
    walk(window)
    tab_to(person, cancel)
    person.press(Key.Key_Return, CTRL)
    assert person.question is None and person.status.state is State.DISARMED
    person.run()
    person.until(lambda: len(person.session_model.trials) >= 2)

    assert not window.close()
    person.reach(State.DISARMED)
    assert person.question.topic == "end" and bar.safety.word == "SAFE" and bar.stop.isEnabled()
    person.until(prompt.buttons["Cancel"].isEnabled)
    person.press("2", Qt.KeyboardModifier.AltModifier)
    assert person.question is None
    fired = len(person.session_model.trials)
    person.run()
    person.until(lambda: len(person.session_model.trials) > fired)
    person.menu("close")
    person.reach(State.DISARMED)
    person.answer("End the session")
    person.until(lambda: window.mode == "replay")
    assert window.isVisible()
    inspect(person)

    window.pages.go("Experiment")
    plot = next(each for each in controls(window) if isinstance(each, QGraphicsView))
    tab_to(person, plot)
    person.press(Key.Key_F10, Qt.KeyboardModifier.ShiftModifier)
    assert isinstance(QApplication.activePopupWidget(), QMenu)
    QApplication.activePopupWidget().close()
    divider = window.findChild(QSplitter, "page").handle(1)
    tab_to(person, divider)
    before = divider.y()
    person.press(Key.Key_Up)
    assert divider.y() < before

    window.pages.go("Model")
    model = window.pages.view("Model")
    tab_to(person, model.plots.potential)
    model.picture = SimpleNamespace(x=[-0.05, 0.05], place=0.0)
    person.press(Key.Key_Up)
    model.picture = None
    assert model._place == pytest.approx(0.002)

    for name in ("settings", "keys", "import", "export"):
        person.menu(name)
        (dialog,) = [each for each in window.findChildren(QDialog) if each.isVisible()]
        stop = QRect(bar.stop.mapToGlobal(QPoint()), bar.stop.size())
        assert window.screen().availableGeometry().contains(dialog.geometry()), name
        assert dialog.geometry().top() > stop.bottom() and not dialog.isModal(), name
        if not isinstance(dialog, QFileDialog):
            walk(dialog)
        dialog.close()


def test_large_lettering_and_long_texts_leave_stop_whole(windows, qapp):
    usual = qapp.font()
    qapp.setFont(QFont(usual.family(), 2 * usual.pointSize()))
    try:
        person = windows()
        person.control_bar.opening(SimpleNamespace(name=LONG, simulated=True))
        person.window.safety_banner.say(LONG * 3, "bad")
        person.sidebar.prompt.ask(Question(1, Ask(LONG * 3, choices=(LONG, "b", "c", "d")), print))
        for size in ((1024, 600), (1920, 1080), (960, 500), (1280, 680)):
            person.window.resize(*size)
            assert person.window.size().toTuple() == size
            assert_bar_is_whole(person)
    finally:
        qapp.setFont(usual)


def test_a_kept_size_is_fitted_to_the_screen(windows):
    first = windows().window
    first.setGeometry(500, 500, 3000, 2000)
    first.close()
    second = type(first)(first.settings)
    second.show()
    screen = second.screen()
    assert screen.availableGeometry().contains(second.frameGeometry())
    second.resize(3000, 2000)
    screen.availableGeometryChanged.emit(screen.availableGeometry())
    while second.width() == 3000:
        pause(0.05)
    assert screen.availableGeometry().contains(second.geometry())
    second.close()
    second.deleteLater()


def test_shortcuts_do_not_clash_and_the_manual_lists_them(person):
    window = person.window
    window.pages.view("Experiment")
    everywhere = (Qt.ShortcutContext.WindowShortcut, Qt.ShortcutContext.ApplicationShortcut)
    actions = [each for each in window.findChildren(QAction) if each.shortcutContext() in everywhere]
    keys = [keys.toString() for each in actions for keys in each.shortcuts()]
    keys += [each.key().toString() for each in window.findChildren(QShortcut) if each.context() in everywhere]
    keys += [each.shortcut().toString() for each in window.findChildren(QAbstractButton)]
    titles = window.menuBar().actions()
    keys += [f"Alt+{re.search('&(.)', title.text())[1].upper()}" for title in titles]
    assert [each for each, count in Counter(keys).items() if each and count > 1] == []
    for title in titles:
        title.menu().aboutToShow.emit()
        letters = [
            re.search("&(.)", each.text())[1].lower() for each in title.menu().actions() if each.text()
        ]
        assert len(set(letters)) == len(letters)
    manual = (Path(__file__).parents[2] / "docs" / "window.md").read_text(encoding="utf-8")
    table = "\n".join(f"| {keys} | {text} |" for keys, text in window.menus.shortcuts())
    assert f"|---|---|\n{table}\n\n" in manual, f"docs/window.md should hold:\n{table}"


def test_edits_are_not_lost_unasked_and_replacing_a_file_blocks_nothing(person):
    window, rig, kept = person.window, person.window.setup.rig, person.folder / "mine.toml"
    window.welcome()
    person.until(lambda: window.setup.passed)
    person.type(rig.form.fields["name"], "edited")
    person.pick(rig.choice, "simulated-mydaq")
    person.answer("Cancel")
    assert rig.table["name"] == "edited" and rig.choice.currentText() == "simulated"
    assert not window.close()
    person.answer("Cancel")

    kept.write_text("# another file\n")
    person.pick(rig.choice, "simulated-mydaq")
    person.answer("Save as…")
    chooser = window.findChild(QFileDialog)
    chooser.findChild(QLineEdit, "fileNameEdit").setText(str(kept))
    chooser.accept()
    assert QApplication.activeModalWidget() is None and kept.read_text() == "# another file\n"
    person.click(next(b for b in chooser.findChild(QMessageBox).buttons() if "Replace" in b.text()))
    person.until(lambda: rig.source == "simulated-mydaq")
    assert '"edited"' in kept.read_text()

    person.type(window.setup.protocol.form.fields["name"], "edited")
    assert not window.close() and "protocol" in person.question.text
    window.closing.unasked()
    assert not window.isVisible()


def test_a_changed_analysis_is_asked_about_and_nothing_else_stays_for_the_next(person, recorded):
    window, model = person.window, person.session_model
    first, second = (Path(shutil.copy(recorded, person.folder / name)) for name in ("a.h5", "b.h5"))
    window.file_actions.open(first)
    person.until(lambda: model.path == first)
    model.reanalyse(replace(model.analysis.settings, fraction=0.3))
    person.until(lambda: model.analysis.settings.fraction == 0.3)
    person.menu("settings")
    model.say("A fault of the first session.", "bad")
    window.safety_banner.say(NOT_SAFE, "bad")
    person.type(person.sidebar.log.note, "half a note")
    person.menu("close")
    person.answer("Cancel")
    window.file_actions.open(second)
    person.answer("Record it, and go on")
    person.answer("Save it, and go on")
    person.until(lambda: model.path == second)
    assert Settings.saved(open_session(first)).fraction == 0.3
    assert open_session(first).of(Note)[-1].text == "half a note"
    assert not person.sidebar.message.isVisible() and not person.sidebar.log.note.text()
    assert not any(each.isVisible() for each in window.findChildren(QDialog))
    assert window.safety_banner.isVisible()
    person.menu("subject")
    person.type(window.notebook.subject.fields["id"].edit, "rat 9")
    person.menu("close")
    person.answer("Save them, and go on")
    person.until(lambda: not model.writing)
    assert open_session(second).subject["id"] == "rat 9"
    assert window.mode == "idle" and window.safety_banner.isVisible()


@pytest.mark.parametrize(
    ("last_words", "error", "warns"),
    [
        (SAFE, None, False),
        (NOT_SAFE, None, True),
        (NOT_SAFE, "The disk is full.", True),
        (UNTESTED, None, True),
        ("", f"The engine died. {MAY_BE_CHARGED}", True),
        ("", f"The engine died. {MADE_SAFE}", False),
    ],
)
def test_only_a_real_rig_measured_safe_ends_a_real_rigs_warning(qapp, last_words, error, warns):
    banner, real = SafetyBanner(), SimpleNamespace(name="bench", simulated=False)
    banner.opening(real)
    banner.follow(SimpleNamespace(safe=False))
    banner.ended(last_words, StimrigError(error) if error else None)
    banner.opening(SimpleNamespace(name="simulated", simulated=True))
    banner.follow(SimpleNamespace(safe=True))
    assert banner.isVisible() == warns
    banner.opening(real)
    banner.follow(SimpleNamespace(safe=True))
    assert not banner.isVisible()
