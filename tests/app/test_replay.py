"""A recorded session in the window: replay, re-analysis, and what can be made of it."""

import csv
import shutil
from dataclasses import replace

import numpy as np
import pytest
from PySide6.QtCore import Qt
from PySide6.QtGui import QImage, QTextDocumentFragment
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QLabel, QWidget
from rig_in_process import Played, pulses
from window_driver import CTRL, LEFT

from stimrig.app.dialogs.common import AnalysisDialog
from stimrig.app.dialogs.import_recording import ImportDialog
from stimrig.app.views.trial_rows import TrialModel
from stimrig.errors import InputError
from stimrig.record.events import Ended, Exclusion, Note, Started
from stimrig.record.session import open_session, write_session
from stimrig.results.analysis import analyse
from stimrig.results.settings import Settings
from stimrig.trace import Trace
from stimrig.trial import Trial

MARKUP = "<b>a&b</b>"


def replay(person, path):
    person.menu("open")
    person.give_file(path)
    person.until(lambda: person.window.mode == "replay")
    person.settle()


@pytest.fixture
def viewer(person, recorded, tmp_path):
    replay(person, shutil.copy(recorded, tmp_path / "copy.h5"))
    return person


def points(person):
    person.settle()
    return {n: y for d in person.page.recruitment.plots[0].drawn for n, y in zip(d.trials, d.y, strict=False)}


def test_play_step_and_seek(viewer):
    bar, whole = viewer.window.replay, points(viewer)
    assert (
        len(whole) == 39
        and viewer.control_bar.kind.word == "REPLAY"
        and not viewer.control_bar.arm.isVisible()
    )
    viewer.click(bar.back)
    assert set(points(viewer)) == set(range(1, 39))
    viewer.click(bar.first)
    assert not points(viewer) and viewer.page.trials.model.rowCount() == 0
    viewer.press(Qt.Key.Key_Right, CTRL)
    viewer.click(bar.forward)
    assert points(viewer) == {1: whole[1], 2: whole[2]}
    bar.slider.setValue(30)
    assert len(points(viewer)) == 30 and viewer.page.trials.caption.text().startswith("Trial 30:")
    viewer.pick(bar.speed, "20 trials/s")
    viewer.click(bar.play)
    viewer.until(lambda: bar.play.text() == "Play")
    assert points(viewer) == whole and "Ended: finished" in viewer.sidebar.log.text.toPlainText()


def test_a_point_shows_its_sweep_and_can_be_excluded_and_put_back(viewer):
    session, plot = viewer.session_model.session, viewer.page.recruitment.plots[0]
    trial = max(session.trials[:-1], key=lambda each: each.energy)
    QTest.mouseClick(plot.viewport(), LEFT, pos=viewer.spot(plot, trial.energy, points(viewer)[trial.number]))
    viewer.settle()
    assert viewer.page.sweeps.plots[0].drawn[0].y == pytest.approx(trial.sweeps["LG"].samples * 1e3)

    def fits():
        return np.concatenate([each.y for each in plot.drawn if each.kind == "line" and not each.name])

    before = fits()
    viewer.click(viewer.page.trials.exclude)
    assert not session.exclusions and "reason" in viewer.said[-1][0]
    viewer.type(viewer.page.trials.reason, MARKUP, enter=True)
    assert trial.number not in points(viewer) and not np.allclose(fits(), before, rtol=1e-4)
    assert open_session(session.path).exclusions == {trial.number: MARKUP}
    viewer.window.replay.seek(trial.number)
    assert trial.number not in points(viewer)
    viewer.window.replay.seek(39)
    viewer.press("Z", CTRL)
    viewer.session_model.select(trial.number)
    assert trial.number in points(viewer)
    viewer.session_model.select(trial.number)
    viewer.settle()
    assert fits() == pytest.approx(before) and not open_session(session.path).exclusions


def test_dragging_the_window_measures_again_and_leaves_the_file_alone(viewer):
    session = viewer.session_model.session
    stored = session.path.read_bytes()
    viewer.drag_handle(viewer.page.sweeps.plots[1], "main", "end", -12)
    shown, window = points(viewer), viewer.session_model.analysis.settings.window
    assert window.start == pytest.approx(2e-3) and window.end == pytest.approx(4e-3, abs=2e-4)
    for trial in session.trials:
        sweep = trial.sweeps["LG"]
        inside = (sweep.times > window.start - 1e-7) & (sweep.times < window.end + 1e-7)
        assert shown[trial.number] == pytest.approx(np.ptp(sweep.samples[inside]) * 1e3, rel=1e-5)
    assert viewer.page.sweeps.plots[3].windows == [window]
    assert session.path.read_bytes() == stored


def test_dirty_sweeps_are_shown_until_the_dialog_cures_them(person, tmp_path):
    dirt = {"simulation.artefact_tail": "3 mV", "simulation.hum": "0.5 mV"}
    Played(pulses(*range(100, 341, 60)), tmp_path / "dirty.h5", settings=dirt)
    replay(person, tmp_path / "dirty.h5")

    def shown():
        model = person.window.findChild(TrialModel)
        status = model.index(0, 3)
        return model.data(status), model.data(status, Qt.ItemDataRole.ToolTipRole), person.page.remark.text()

    assert shown()[0] == "ok, dirty" and "LG: artefact, hum; MG" in shown()[1]
    assert " · ARTEFACT · HUM" in person.page.recruitment.plots[0].aside
    assert "[Notch]" in person.page.recruitment.fits.readout.toPlainText()
    person.menu("settings")
    dialog = person.window.findChild(AnalysisDialog)
    person.type(dialog.form.fields["notch"], "60 Hz")
    dialog.form.fields["remove_tail"].click()
    person.click(dialog.apply)
    person.settle()
    status, _, remark = shown()
    assert (
        status == "ok" and "without mains hum at 60 Hz" in remark and "without the artefact's tail" in remark
    )


def test_reanalysis_is_refused_or_saved_and_reaches_the_export_and_the_report(viewer, tmp_path):
    path = viewer.session_model.path
    viewer.menu("settings")
    dialog = viewer.window.findChild(AnalysisDialog)
    viewer.type(dialog.form.fields["low_pass"], "500")
    viewer.click(dialog.apply)
    assert "Low pass: 500 has no unit" in dialog.problem.text()
    viewer.type(dialog.form.fields["low_pass"], "500 Hz")
    viewer.type(dialog.form.fields["window_end"], "3 s")
    viewer.click(dialog.apply)
    viewer.settle()
    assert viewer.said[-1][1] == "bad" and viewer.session_model.analysis.settings.low_pass is None
    viewer.type(dialog.form.fields["window_end"], "16 ms")
    viewer.click(dialog.apply)
    expected = analyse(path, low_pass=500.0).measures(39, "LG").amplitude * 1e3
    assert points(viewer)[39] == pytest.approx(expected) and "low-pass 500 Hz" in viewer.page.remark.text()
    viewer.menu("save")
    for name, file in (("export", "out.csv"), ("report", "out.html")):
        viewer.menu(name)
        viewer.give_file(tmp_path / file)
        viewer.settle()
        assert viewer.said[-1] == (f"Wrote {tmp_path / file}.", "good")
    with (tmp_path / "out.csv").open(encoding="utf-8-sig") as file:
        (row,) = [row for row in csv.DictReader(file) if (row["trial"], row["channel"]) == ("39", "LG")]
    assert float(row["amplitude_mv"]) == pytest.approx(expected, rel=1e-5)
    assert "500 Hz" in (tmp_path / "out.html").read_text(encoding="utf-8")
    assert Settings.saved(open_session(path)).low_pass == 500


def test_another_session_is_laid_over_this_one(viewer, tmp_path):
    def halved(event):
        if not isinstance(event, Trial):
            return event
        return replace(event, sweeps={k: replace(v, samples=v.samples / 2) for k, v in event.sweeps.items()})

    write_session(tmp_path / "other.h5", map(halved, viewer.session_model.session.events))
    viewer.menu("overlay")
    viewer.give_file(tmp_path / "other.h5")
    ours, plot = points(viewer), viewer.page.recruitment.plots[0]
    theirs = np.concatenate([each.y for each in plot.drawn if each.name == "other"])
    assert np.sort(theirs) == pytest.approx(np.sort(list(ours.values())) / 2, rel=1e-5)
    viewer.menu("alone")
    viewer.settle()
    assert not [each for each in plot.drawn if each.name == "other"]


def test_any_plot_is_saved_with_its_legend(viewer, tmp_path):
    plot = viewer.page.recruitment.plots[2]
    QTest.mouseClick(plot.viewport(), LEFT)
    viewer.press("S", CTRL)
    viewer.give_file(tmp_path / "plot.png")
    assert QImage(str(tmp_path / "plot.png")).size() == plot.size() * 3
    plot.save(tmp_path / "plot.svg")
    plot.save(tmp_path / "plot.pdf")
    assert "300 µs" in (tmp_path / "plot.svg").read_text(encoding="utf-8")
    assert (tmp_path / "plot.pdf").read_bytes().startswith(b"%PDF")
    for name in ("plot.svg", "plot.bmp", "nowhere/plot.png"):
        with pytest.raises(InputError):
            plot.save(tmp_path / name)


def test_the_layout_and_theme_are_remembered(windows, recorded):
    first = windows()
    replay(first, recorded)
    handle = first.page.findChild(QWidget, "plots").handle(1)
    handle.moveSplitter(handle.x() + 90)
    first.menu("dark")
    first.settle()
    width = first.page.sweeps.width()
    assert first.page.sweeps.plots[0].grab().toImage().pixelColor(2, 2).lightness() < 60
    first.window.close()
    second = windows()
    second.window.resize(first.window.size())
    replay(second, recorded)
    assert (
        second.page.sweeps.width() == pytest.approx(width, abs=3)
        and second.window.menus.actions["dark"].isChecked()
    )
    second.menu("layout")
    second.settle()
    assert second.page.sweeps.width() == pytest.approx(width - 90, abs=5)


def test_users_text_stays_text_and_odd_sessions_are_drawn(person, tmp_path):
    channels = (MARKUP, *(f"long name {n} " * 20 for n in range(5)))
    header = Started(MARKUP, channels, intensity_name=MARKUP, intensity_unit=MARKUP, source={"file": MARKUP})
    shapes = [np.sin(np.arange(300.0)), np.zeros(300), np.full(300, np.nan), np.zeros(1), np.ones(300) * 1e30]
    trials = [
        Trial(
            n + 1, block=MARKUP, kind="imported", intensity=n or None,
            sweeps=dict.fromkeys(channels[n % 2 :], Trace(samples, 1e4, -5e-3, MARKUP)),
        )
        for n, samples in enumerate(shapes * 2)
    ]  # fmt: skip
    events = [header, *trials, Exclusion(1, 6, MARKUP), Note(1, MARKUP), Ended(1, "finished")]
    write_session(tmp_path / "a&b.h5", events)
    replay(person, tmp_path / "a&b.h5")
    for number in (1, 2, 3, 4, 5, 6):
        person.session_model.select(number)
        person.settle()
        person.window.grab()
    plot = person.page.recruitment.plots[0]
    assert (
        plot.title == MARKUP and plot.getAxis("bottom").label.toPlainText().strip() == f"Intensity ({MARKUP})"
    )
    assert (
        MARKUP in person.page.trials.caption.text()
        and person.sidebar.log.text.toPlainText().count(MARKUP) == 2
    )
    for label in person.window.findChildren(QLabel):
        assert label.textFormat() == Qt.TextFormat.PlainText or MARKUP not in label.text()
    tip = person.page.trials.model.index(5, 0).data(Qt.ItemDataRole.ToolTipRole)
    assert QTextDocumentFragment.fromHtml(tip).toPlainText() == MARKUP
    assert not [each for each in person.window.findChildren(QWidget) if MARKUP in each.toolTip()]
    assert person.window.minimumSizeHint().width() <= 1366
    person.pick(person.page.channels, ", ".join(channels[4:]))
    person.settle()
    assert [plot.title for plot in person.page.sweeps.plots if plot.isVisible()] == list(channels[4:])


def test_a_real_recording_is_imported_from_the_menu_and_fits_as_on_the_command_line(person, shared, tmp_path):
    person.menu("import")
    dialog = person.window.findChild(ImportDialog)
    dialog.file.setText(str(shared / "data" / "monstim" / "sweeps.csv"))
    person.type(dialog.out, str(tmp_path / "m.h5"))
    person.click(dialog.import_button)
    person.until(lambda: person.window.mode == "replay")
    (curve,) = analyse(tmp_path / "m.h5").curves
    assert list(points(person).values()) == pytest.approx(curve.y * 1e3)
    assert f"{curve.criterion.value:.3g}" in person.page.recruitment.plots[0].aside
    assert not person.page.current.isVisible() and not person.sidebar.facts.resume.isVisible()


def test_a_file_that_is_no_session_gets_a_message(person, cli, tmp_path):
    (tmp_path / "bad.h5").write_text("no")
    person.menu("open")
    person.give_file(tmp_path / "bad.h5")
    person.settle()
    assert person.window.mode == "idle" and "bad.h5" in person.said[-1][0]
    for name in ("bad.h5", "missing.h5"):
        outcome = cli("replay", tmp_path / name)
        assert outcome.code == 2 and name in outcome.err


@pytest.mark.skipif("sys.platform != 'linux'")
def test_no_display_gets_a_message(cli, monkeypatch):
    for name in ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM"):
        monkeypatch.delenv(name, raising=False)
    outcome = cli()
    assert outcome.code == 2 and "no display" in outcome.err
