"""The operator's controls, judged by what the simulated bench saw."""

import json
import os
import signal
import subprocess
import sys
import time

import pytest
from PySide6.QtCore import Qt
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QWidget
from window_driver import CTRL, pause

from stimrig.app.dialogs.common import BlockDialog
from stimrig.app.panels.control_bar import safety
from stimrig.engine.messages import State, Status
from stimrig.launch.prepare import prepare
from stimrig.protocol.file import protocol_from
from stimrig.record.events import BlockStarted, Note
from stimrig.record.session import open_session
from stimrig.trial import Conditions

KEYS = [Qt.Key.Key_Space, Qt.Key.Key_Return, Qt.Key.Key_Enter, Qt.Key.Key_Tab, Qt.Key.Key_F5, *"afrcy1"]


def start(person, blocks, **options):
    """Open a session, and return a function that lists the bench's own discharges."""
    blocks = [{"kind": "recruitment", "durations": ["50 us"], **block} for block in blocks]
    truth = person.folder / "truth.jsonl"
    protocol = protocol_from({"block": blocks})
    person.window.start(prepare(protocol, person.folder / "s.h5", seed=1, fast=True, truth=truth, **options))
    person.reach(State.DISARMED)

    def discharges():
        lines = map(json.loads, truth.read_text().splitlines() if truth.exists() else ())
        return [line["voltage_v"] for line in lines if line["event"] == "pulse"]

    return discharges


def lean_on_the_keyboard(person):
    widgets = [each for each in person.window.findChildren(QWidget) if each.isVisible() and each.isEnabled()]
    for widget in widgets:
        if widget.focusPolicy() != Qt.FocusPolicy.NoFocus and not hasattr(widget, "text"):
            widget.setFocus()
            for key in KEYS:
                QTest.keyClick(widget, key)
    for key in KEYS:
        person.window.setFocus()
        QTest.keyClick(person.window, key)
    while popup := person.window.window().findChild(QWidget, "QComboBoxPrivateContainer"):
        popup.setObjectName("")
        popup.hide()
    pause(0.2)


@pytest.mark.parametrize(
    ("fields", "word"),
    [
        ({"safe": True, "voltage": 2.0}, "SAFE"),
        ({"voltage": 2.0}, "NOT YET SAFE"),
        ({"voltage": 2.0, "armed": True}, "ARMED"),
        ({"voltage": 200.0}, "CHARGED"),
        ({"voltage": None}, "NOT MEASURED"),
    ],
)
def test_the_badge_says_safe_only_where_it_was_measured(fields, word):
    assert safety(Status(State.DISARMED, 0.0, Conditions("new", 680e-6), **fields), 10.0)[0] == word


def test_pulses_by_hand_stray_keys_and_every_way_to_stop(person):
    discharges = start(person, [{"voltages": ["100 V"]}])
    manual, control_bar = person.sidebar.manual, person.control_bar
    person.press("A", CTRL | Qt.KeyboardModifier.ShiftModifier)
    person.until(lambda: person.question or person.click(control_bar.arm))
    assert "“new”" in person.question.text
    lean_on_the_keyboard(person)
    assert person.status.state is State.DISARMED
    person.answer()
    person.reach(State.ARMED)

    def charge(voltage):
        person.sidebar.tabs.setCurrentWidget(manual)
        person.type(manual.voltage, voltage, enter=True)
        person.click(manual.charge)

    charge("900 V")
    person.until(lambda: person.said and "400 V" in person.said[-1][0])
    charge("200")
    assert "no unit" in manual.words.text()
    charge("200 V")
    person.until(manual.fire.isEnabled)
    assert control_bar.safety.word == "CHARGED" and abs(int(control_bar.voltage.word[:-2]) - 200) <= 3
    lean_on_the_keyboard(person)
    assert not discharges() and person.status.state is State.ARMED
    person.type(manual.voltage, "150 V")
    assert not manual.fire.isEnabled()
    charge("150 V")
    person.click(manual.fire)
    QTest.mouseClick(manual.fire, Qt.MouseButton.LeftButton)
    person.until(lambda: person.session_model.session.trials)
    assert discharges() == [pytest.approx(150, abs=4)]

    def in_a_dialog():
        person.menu("settings")
        QTest.keyClick(person.window.findChildren(QWidget, "")[-1], Qt.Key.Key_Escape)

    def in_a_list():
        person.page.blocks.showPopup()
        QTest.keyClick(person.page.blocks.view(), Qt.Key.Key_Escape)

    for stop in (in_a_dialog, in_a_list, lambda: person.press(Qt.Key.Key_Escape), control_bar.stop.click):
        if person.status.state is State.DISARMED:
            person.arm()
        charge("200 V")
        person.until(manual.fire.isEnabled)
        stop()
        person.reach(State.DISARMED)
        assert (
            person.status.voltage < 10 and control_bar.safety.word == "SAFE" and not manual.fire.isEnabled()
        )
    assert len(discharges()) == 1

    person.window.pages.go("Monitor")
    monitor = person.window.pages.view("Monitor")
    person.until(lambda: all(plot.drawn and len(plot.drawn[0].x) > 3000 for plot in monitor.plots))
    assert [plot.title for plot in monitor.plots] == ["LG", "MG", "TA", "Sol"]
    assert 2 < float(monitor.plots[0].aside.split()[0]) < 50


def test_the_queue_notes_exclusions_closing_and_resuming(windows):
    person = windows()
    blocks = [{"name": name, "voltages": ["200 V", "250 V"]} for name in ("one", "two")]
    blocks += [{"kind": "recruitment", "name": "<i>three", "voltages": ["220 V"], "repeats": 8}]
    discharges = start(person, blocks, pace=0.15)
    queue, session = person.sidebar.queue, person.session_model.session
    person.pick_row(queue.list, 1)
    person.click(queue.skip)
    person.answer("Skip it")
    person.until(lambda: person.status.queue == ("one", "<i>three"))
    person.click(queue.add)
    person.until(lambda: person.window.findChild(BlockDialog))
    dialog = person.window.findChild(BlockDialog)
    person.type(dialog.form.fields["voltages"], "900 V")
    person.click(dialog.queue)
    person.until(lambda: "400 V" in dialog.problem.text())
    person.type(dialog.form.fields["voltages"], "240 V")
    person.type(dialog.form.fields["name"], "added")
    dialog.first.setChecked(True)
    person.click(dialog.queue)
    person.until(lambda: person.status.queue == ("added", "one", "<i>three"))
    person.until(lambda: not person.window.findChild(BlockDialog))
    person.run()
    person.until(lambda: len(session.trials) >= 5)
    person.click(person.control_bar.pause)
    person.reach(State.PAUSED)
    person.click(queue.repeat)
    person.until(lambda: person.status.queue == ("<i>three",))
    person.type(person.sidebar.log.note, "=1+1 <b>wet</b>", enter=True)
    person.pick_row(person.page.trials.table, 1)
    person.type(person.page.trials.reason, "moved", enter=True)
    person.until(lambda: session.exclusions == {2: "moved"})
    assert "=1+1 <b>wet</b>" in person.sidebar.log.text.toPlainText()
    person.click(person.control_bar.run)
    person.reach(State.RUNNING)
    assert not person.window.close()
    person.answer("End it, and close the window")
    person.until(lambda: not person.window.isVisible())
    before = len(discharges())
    stopped = open_session(session.path)
    assert (stopped.outcome, len(stopped.trials)) == ("stopped", before) and before < 19

    person = windows()
    person.window.welcome()
    assert "s.h5 was not finished" in person.question.text
    person.pick(person.window.setup.clock, "As fast as it can")
    person.answer("Open it")
    person.answer("Resume")
    person.reach(State.DISARMED)
    assert len(person.session_model.session.trials) == before and person.session_model.session.exclusions == {
        2: "moved"
    }
    person.run()
    person.reach(State.DISARMED)
    person.end()
    whole = open_session(session.path)
    assert [round(trial.set_voltage) for trial in whole.trials] == [240, 200, 250] + [220] * 16
    assert len(whole.of(BlockStarted)) == 4 and whole.of(Note)[0].text == "=1+1 <b>wet</b>"
    assert not person.sidebar.facts.resume.isVisible() and not person.window.settings.value("unfinished")


def test_a_fault_says_what_to_do_and_closing_waits_for_the_hand_switch(person, sounds):
    blocks = [{"voltages": ["200 V"], "repeats": 30}]
    start(person, blocks, rig="simulated-mydaq", faults=["misfire@2"], pace=0.2)
    person.run()
    person.until(lambda: person.question)
    assert person.question.topic == "bleed" and person.control_bar.safety.word == "CHARGED"
    person.answer()
    person.until(lambda: person.question)
    assert (
        person.question.topic == "fault"
        and person.control_bar.safety.word == "SAFE"
        and sounds[-1] == "fault"
    )
    fault = next(event for event in person.session_model.session.events if hasattr(event, "advice"))
    assert fault.advice and fault.advice in person.sidebar.prompt.text.text()
    person.answer("Stop")
    person.reach(State.DISARMED)
    person.arm()
    person.sidebar.tabs.setCurrentWidget(person.sidebar.manual)
    person.click(person.sidebar.manual.charge)
    person.until(person.sidebar.manual.fire.isEnabled)

    person.window.close()
    person.until(lambda: person.question.topic == "bleed")
    assert person.window.isVisible()
    person.window.close()
    person.answer("Go back")
    assert person.window.isVisible() and person.control_bar.safety.word == "CHARGED"
    person.answer()
    person.until(lambda: not person.window.isVisible())
    assert person.window.error is None


def test_a_dead_engine_is_reported_and_the_session_can_be_resumed(person, sounds):
    start(person, [{"voltages": ["200 V"], "repeats": 30}], pace=0.2)
    person.run()
    person.until(lambda: person.session_model.session.trials)
    person.engine.process.kill()
    person.until(
        lambda: person.window.mode == "replay" and person.session_model.session.outcome == "interrupted"
    )
    assert "The engine died" in person.sidebar.message.text.text() and sounds[-1] == "fault"
    assert person.sidebar.facts.resume.isVisible() and person.sidebar.message.isVisible()


@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
def test_the_demo_runs_by_itself_and_ctrl_c_closes_it_cleanly(tmp_path):
    out = tmp_path / "demo.h5"
    script = (
        "import sys, pathlib; from stimrig.app.main import demo; from stimrig.launch.prepare import prepare;"
        "sys.exit(demo(prepare('demo', pathlib.Path(sys.argv[1]), seed=1, fast=True, pace=0.3)))"
    )
    environment = {**os.environ, "STIMRIG_SETTINGS": str(tmp_path / "window.ini")}
    with subprocess.Popen(
        [sys.executable, "-c", script, out], env=environment, stderr=subprocess.PIPE, text=True
    ) as process:
        try:
            end = time.monotonic() + 120
            while not (out.exists() and len(open_session(out).trials) >= 3):
                assert time.monotonic() < end and process.poll() is None
                time.sleep(0.3)
            process.send_signal(signal.SIGINT)
            errors = process.communicate(timeout=60)[1]
        finally:
            process.kill()
    assert process.returncode == 0 and "Traceback" not in errors
    assert open_session(out).outcome == "stopped"
