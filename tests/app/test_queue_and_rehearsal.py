from PySide6.QtCore import Qt
from PySide6.QtTest import QTest
from rig_in_process import bare, blocks
from window_driver import LEFT

from stimrig.app.dialogs.fault_rehearsal import FaultRehearsalDialog
from stimrig.app.panels.prompts import PromptCard
from stimrig.app.panels.queue_panel import QueuePanel
from stimrig.app.session_model import SessionModel
from stimrig.engine.messages import Skip, State, Status
from stimrig.launch.prepare import prepare
from stimrig.record.events import Faulted
from stimrig.trial import Conditions

ALT = Qt.KeyboardModifier.AltModifier
ONE = {"kind": "recruitment", "voltages": ["100 V"], "durations": "50 us", "repeats": 1}
CHANGE = {"kind": "change", "name": "fit the previous coil", "coil": "previous"}


def test_the_queue_is_reordered_a_change_skipped_and_two_alarms_rehearsed(person, sounds):
    tables = ONE | {"name": "a"}, ONE | {"name": "b"}, CHANGE, ONE | {"name": "previous coil"}
    assert not person.window.menus.actions["rehearse"].isEnabled()
    person.window.start(prepare(blocks(*tables), person.folder / "s.h5", bare(), seed=1, fast=True))
    person.reach(State.DISARMED)
    queue, session = person.sidebar.queue, person.session_model.session

    def begins(*names):
        person.until(lambda: person.status.queue[: len(names)] == names)

    person.pick_row(queue.list, 0)
    person.click(queue.down)
    begins("b", "a")
    QTest.keyClick(queue.list, Qt.Key.Key_Up, ALT)
    begins("a", "b")
    rows = [queue.list.visualItemRect(queue.list.item(row)).center() for row in (2, 0)]
    QTest.mousePress(queue.list.viewport(), LEFT, pos=rows[0])
    QTest.mouseMove(queue.list.viewport(), rows[1])
    QTest.mouseRelease(queue.list.viewport(), LEFT, pos=rows[1])
    assert '"a" and "b" will run with coil previous instead of coil new' in person.question.text
    person.answer()
    person.until(queue.isEnabled)
    QTest.keyClick(queue.list, Qt.Key.Key_Delete)
    assert person.question.text == (
        'Skip "fit the previous coil"?\n\n"previous coil" will run with coil new instead of coil previous.'
    )
    assert person.control_bar.stop.isEnabled()
    person.answer("Skip it")
    begins("a", "b", "previous coil")

    person.menu("rehearse")
    dialog = person.window.findChild(FaultRehearsalDialog)
    assert not dialog.isModal()
    assert dialog.geometry().right() > person.window.screen().geometry().right() - 20

    def inject(name, when):
        (item,) = dialog.faults.findItems(f"{name}:", Qt.MatchFlag.MatchStartsWith)
        person.pick_row(dialog.faults, dialog.faults.row(item))
        person.pick(dialog.when, when)
        person.click(dialog.inject)
        person.until(lambda: name in dialog.outcome.text())

    def mend():
        person.until(lambda: person.question and person.question.topic == "fault")
        person.click(dialog.mend)
        person.until(lambda: "mended" in dialog.outcome.text())

    inject("misfire", "At the next pulse")
    person.run()
    mend()
    inject("interlock-open", "Now")
    person.answer("Arm and go on")
    mend()
    person.answer("Arm and go on")
    person.until(lambda: person.status.state is State.DISARMED and not person.status.queue)
    assert [fault.name for fault in session.of(Faulted)] == ["misfire", "interlock-open"]
    assert sounds.count("fault") == 2
    assert [trial.status for trial in session.trials] == ["misfire", "ok", "ok"]
    log = person.sidebar.log.text.toPlainText()
    for line in (
        '"b" now comes before "a"',
        'Skipped "fit the previous coil"',
        "Rehearsal: misfire",
        "with coil new",
    ):
        assert line in log


def test_the_question_keeps_to_its_block_as_the_queue_moves_on(qtbot):
    prompt, sent = PromptCard(), []
    panel = QueuePanel(SessionModel(prompt), prompt)
    panel.asked.connect(sent.append)

    def running(key):
        names, keys = "abc"[key:], tuple(range(key + 1, 4))
        shown = {"block": "abc"[key - 1], "queue": tuple(names), "block_key": key, "keys": keys}
        panel.follow(Status(State.RUNNING, 0.0, Conditions("new", 1e-3), **shown))

    running(1)
    panel.list.setCurrentRow(1)
    panel.skip.click()
    assert prompt.question.ask.text == 'Skip "b"?'
    running(2)
    assert prompt.question.ask.text == 'Skip the rest of "b"?'
    qtbot.waitUntil(prompt.buttons["Skip it"].isEnabled)
    prompt.buttons["Skip it"].click()
    panel.skip.click()
    running(3)
    assert (prompt.question, sent) == (None, [Skip(key=2)])
