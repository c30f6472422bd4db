import shutil
import threading

import numpy as np
import pytest
from lab_files import ANALOG, FRONT_END, evoked, pulses, write_nsx
from PySide6.QtCore import Qt

from stimrig.app.background.import_job import ImportJob
from stimrig.app.dialogs.import_recording import ImportDialog
from stimrig.exchange import folders
from stimrig.exchange.importing import run_import
from stimrig.exchange.options import ImportOptions
from stimrig.record.session import open_session

TIMES = [0.2, 0.5, 0.8]


@pytest.fixture
def dialog(qtbot, tmp_path):
    steps = np.stack([evoked(30_000, 1, TIMES, [1, 2, 4]) * 4000, pulses(30_000, 1, TIMES, 30_000)], axis=1)
    path = write_nsx(tmp_path / "rat.ns5", {"<b>TA": FRONT_END, "ainp1": ANALOG}, [(0, steps)])
    dialog = ImportDialog(path=path)
    qtbot.addWidget(dialog)
    dialog.show()
    wait(qtbot, dialog.trigger.count)
    return dialog


def wait(qtbot, condition):
    qtbot.waitUntil(lambda: bool(condition()), timeout=60_000)


def test_an_ambiguous_file_is_settled_previewed_and_imported(qtbot, dialog, tmp_path):
    assert "say when the stimuli came, with [Trigger]" in dialog.report.toPlainText()
    assert not dialog.import_button.isEnabled()
    dialog.trigger.setCurrentIndex(dialog.trigger.findText("ainp1"))
    qtbot.keyClicks(dialog.edits["window"], "3ms:12ms")
    wait(qtbot, dialog.import_button.isEnabled)
    curves = dialog.plot.plot.listDataItems()
    assert [np.ptp(curve.yData) for curve in curves] == pytest.approx([1, 2, 4])
    assert dialog.plot.channel.currentText() == "<b>TA"
    assert not (tmp_path / "rat.h5").exists()
    qtbot.mouseClick(dialog.import_button, Qt.MouseButton.LeftButton)
    wait(qtbot, lambda: dialog.session_path)
    session = open_session(tmp_path / "rat.h5")
    assert (dialog.result(), len(session.trials), session.header.window[:2]) == (1, 3, (0.003, 0.012))


def test_a_name_that_is_taken_is_not_overwritten(qtbot, dialog, tmp_path):
    (tmp_path / "rat.h5").write_text("precious")
    dialog.trigger.setCurrentText("ainp1")
    wait(qtbot, dialog.import_button.isEnabled)
    qtbot.mouseClick(dialog.import_button, Qt.MouseButton.LeftButton)
    wait(qtbot, lambda: "already exists" in dialog.report.toPlainText())
    assert ((tmp_path / "rat.h5").read_text(), dialog.session_path) == ("precious", None)
    assert dialog.out.isEnabled() and dialog.import_button.isEnabled()


@pytest.mark.usefixtures("dialog")
def test_a_cancelled_import_leaves_no_file(tmp_path):
    cancelled = threading.Event()

    def work(report):
        cancelled.wait(60)
        return run_import(
            tmp_path / "rat.ns5", tmp_path / "rat.h5", ImportOptions(stimulus_at="0.2s"), False, report
        )

    job = ImportJob(work)
    job.cancel()
    cancelled.set()
    job._thread.join(60)
    assert "cancelled" in job.result.problem
    assert [path.name for path in tmp_path.iterdir()] == ["rat.ns5"]


def test_a_folder_is_imported_by_keyboard_stopped_and_taken_up_again(qtbot, dialog, tmp_path, monkeypatch):
    for name in ("rat2.ns5", "rat3.ns5"):
        shutil.copy(tmp_path / "rat.ns5", tmp_path / name)
    (tmp_path / "worse.abf").write_bytes(bytes(9))
    dialog.resize(1024, 600)
    dialog.file.selectAll()
    qtbot.keyClicks(dialog.file, str(tmp_path))
    qtbot.keyClicks(dialog.edits["trigger"], '"ainp1"')
    wait(qtbot, dialog.import_button.isEnabled)
    assert (dialog.width(), dialog.height(), dialog.isModal()) == (1024, 600, False)
    assert dialog.report.toPlainText().startswith("4 recordings: rat.ns5, rat2.ns5")
    assert '"<b>TA": 30 kHz, read in uV' in dialog.report.toPlainText()

    stopped = threading.Event()

    def held(path, *others):
        if path.name == "rat2.ns5":
            stopped.wait(60)
        return run_import(path, *others)

    monkeypatch.setattr(folders, "run_import", held)
    qtbot.keyClick(dialog.file, Qt.Key.Key_Return)
    wait(qtbot, lambda: "Importing 2 of 4: rat2.ns5" in dialog.report.toPlainText())
    qtbot.keyClick(dialog.cancel_button, Qt.Key.Key_Space)
    stopped.set()
    wait(qtbot, dialog.import_button.isEnabled)
    assert "1 imported, 3 not begun" in dialog.report.toPlainText()
    assert [path.name for path in (tmp_path / "sessions").iterdir()] == ["rat.h5"]

    qtbot.mouseClick(dialog.import_button, Qt.MouseButton.LeftButton)
    wait(qtbot, dialog.import_button.isEnabled)
    assert "2 imported, 1 done before, 1 failed\nworse.abf: failed" in dialog.report.toPlainText()
    assert dialog.isVisible() and len(open_session(tmp_path / "sessions" / "rat3.h5").trials) == 3
