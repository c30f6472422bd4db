"""The sweeps, worked with the mouse and the keyboard."""

import numpy as np
import pytest
from made_sessions import RATE, TIMES, Made
from PySide6.QtCore import QPoint, QPointF, Qt
from PySide6.QtGui import QFontMetricsF, QWheelEvent
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QApplication
from window_driver import CTRL, LEFT

from stimrig.app import theme
from stimrig.app.views.monitor import MonitorView
from stimrig.app.widgets.plot import Plot
from stimrig.app.widgets.plot_frame import fitted
from stimrig.engine.messages import Monitor
from stimrig.presentation.sweeps import readings
from stimrig.results.analysis import analyse
from stimrig.trace import Trace

KEY, SHIFT, PLAIN = Qt.Key, Qt.KeyboardModifier.ShiftModifier, Qt.KeyboardModifier.NoModifier


@pytest.fixture
def sweeps(person):
    """Trials 1 to 9 are three rounds of 200, 260 and 320 V, and 10 is a misfire at 320 V."""
    made = Made(noise=2e-5, scatter=0.1).block([50e-6], (200, 260, 320), repeats=3)
    session = made.pulse(320.0, 50e-6, status="misfire").session()
    person.window.show_session(analyse(session, window="M=2ms:8ms; TA/late=9ms:16ms"))
    person.session_model.select(9)
    person.settle()
    return person.page.sweeps


def wheel(plot, modifiers=PLAIN):
    at, turn = plot.area.center(), QPoint(0, 240)
    where = QPointF(plot.mapToGlobal(at.toPoint()))
    still, phase = Qt.MouseButton.NoButton, Qt.ScrollPhase.NoScrollPhase
    QApplication.sendEvent(
        plot.viewport(), QWheelEvent(at, where, QPoint(), turn, still, modifiers, phase, False)
    )


def ranges(view):
    return [(plot.shown_range(0), plot.shown_range(1)) for plot in view.plots[:2]]


def rows(person, numbers, channel="LG"):
    return np.array([person.session_model.trials[n - 1].sweeps[channel].samples for n in numbers]) * 1e3


def windows(person):
    person.settle()
    return [(w.name, w.start * 1e3, w.end * 1e3) for w in person.session_model.analysis.settings.windows]


def test_time_is_linked_and_windows_move_by_their_handles_alone(person, sweeps):
    first, second = sweeps.plots[:2]
    automatic, before = ranges(sweeps), windows(person)
    assert [[window.name for window in plot.windows] for plot in (first, second)] == [["M"], ["M", "late"]]
    for start in (5, 8):  # Inside a window, and on its edge.
        person.drag(first, (start, 0), (start - 1, 0))
    assert first.shown_range(0) == second.shown_range(0) and first.shown_range(0)[0] > automatic[0][0][0] + 1
    wheel(second)
    assert first.shown_range(0) == second.shown_range(0) and np.ptp(first.shown_range(0)) < 18
    assert [y for _, y in ranges(sweeps)] == [y for _, y in automatic] and windows(person) == before
    wheel(second, CTRL)
    assert first.shown_range(1) == automatic[0][1] and second.shown_range(1) != automatic[1][1]
    person.click(sweeps.controls.fields.automatic)
    assert ranges(sweeps) == automatic

    person.drag_handle(second, "late", "whole", 2)
    assert windows(person) == [before[0], pytest.approx(("late", 11, 18), abs=0.2)]
    assert second.shown_range(0) == automatic[0][0]
    person.press("Z", CTRL)
    assert windows(person) == before and second.windows[1].start == pytest.approx(9e-3)
    person.drag_handle(first, "M", "start", 12)
    assert windows(person)[0] == pytest.approx(("M", 8 - 2e3 / RATE, 8))
    person.press("Z", CTRL)
    person.press(KEY.Key_Right)
    assert windows(person) == before and second.shown_range(0) != automatic[0][0]
    for key, modifiers in (("W", PLAIN), ("W", PLAIN), (KEY.Key_Left, SHIFT), (KEY.Key_Right, PLAIN)):
        person.press(key, modifiers)
    assert windows(person) == [pytest.approx(("M", 2, 7.1)), before[1]]
    assert second.windows[0].end == pytest.approx(7.1e-3) and "M (end): 2 to 7.1 ms" in sweeps.readout.text()


def test_the_cursors_read_the_trace_that_is_shown(person, sweeps):
    plot = sweeps.plots[0]

    def check(trace, channel=0):
        person.settle()
        a, b = np.interp(sweeps.cursors.times, TIMES * 1e3, trace)
        words = sweeps.plots[channel].reading.split()
        assert [float(word) for word in words[1:6:2]] == pytest.approx(
            [a, b, b - a], abs=max(abs(a), abs(b), abs(b - a)) / 1e3
        )
        assert words[-1] == "mV"

    person.click(sweeps.controls.cursors)
    for index, time in enumerate((3.5, 5.5)):
        person.drag(plot, (sweeps.cursors.times[index], 0), (time, 0))
    assert sweeps.cursors.times == pytest.approx([3.5, 5.5], abs=0.15) and not sweeps.scales.held
    a, b = sweeps.cursors.times
    for key, modifiers in (("A", PLAIN), (KEY.Key_Left, PLAIN), ("B", PLAIN), (KEY.Key_Right, SHIFT)):
        person.press(key, modifiers)
    a, b = a - 1e3 / RATE, b + 1e4 / RATE
    assert sweeps.readout.readings[0] == f"Time: A {a:.3f}  B {b:.3f}  Δ {b - a:.3f} ms"
    check(rows(person, [9], "TA")[0], channel=1)
    person.pick(sweeps.controls.mode, "Stacked")
    check(rows(person, [9])[0])
    person.pick(sweeps.controls.mode, "Averaged")
    person.pick(sweeps.controls.scope, "Condition")
    alike = rows(person, [3, 6, 9])
    check(alike.mean(axis=0))
    person.click(sweeps.controls.rectify)
    check(np.abs(alike - alike[:, :600].mean(axis=1, keepdims=True)).mean(axis=0))
    assert sweeps.summary.text() == 'Mean of 3 rectified sweeps, 1 left out · 320 V, 50 µs, block "Main"'
    person.press(KEY.Key_F8)
    assert not plot.reading and not sweeps.readout.isVisible()


def test_superimposed_and_stacked_sweeps_are_painted_where_the_axes_say(person, sweeps, monkeypatch):
    monkeypatch.setattr("stimrig.app.widgets.sweep_layer._SAMPLES_PER_PAINT", 3000)
    plot, peak = sweeps.plots[0], int(np.abs(TIMES - 3.5e-3).argmin())

    def inked(values):
        person.settle()
        person.until(lambda: plot.layer.complete)
        image, found = plot.grab().toImage(), []
        for value in values:
            at = person.spot(plot, 3.5, value)
            found.append(any(image.pixelColor(at + QPoint(0, up)).red() < 190 for up in (-1, 0, 1)))
        return found

    person.click(sweeps.controls.whole_page)
    assert not person.page.recruitment.isVisible() and not person.page.trials.isVisible()
    person.pick(sweeps.controls.mode, "Superimposed")
    person.pick(sweeps.controls.scope, "Block")
    peaks = rows(person, range(1, 10))[:, peak]
    assert inked([*peaks, -2]) == [True] * 9 + [False] and sweeps.summary.text().startswith(
        "9 sweeps, 1 left"
    )
    person.drag(plot, (12, -2), (10.5, -2))
    assert all(inked(peaks))
    wheel(plot, CTRL)
    assert all(inked(peaks[peaks < plot.shown_range(1)[1] * 0.7]))

    person.pick(sweeps.controls.mode, "Stacked")
    person.settle()
    levels, labels = zip(*plot.rows, strict=True)
    assert labels == ("200 V", "260 V", "320 V") and all(inked(peaks + np.tile(levels, 3)))
    person.pick(sweeps.controls.scope, "Selection")
    person.session_model.select(10, among=(1, 2))
    person.settle()
    assert (
        plot.layer.count == 2 and plot.aside == "2 sweeps, trial 2 on top" and person.page.trials.isVisible()
    )
    person.press(KEY.Key_F7)
    person.press(KEY.Key_PageUp)
    assert person.session_model.trial.number == 9
    person.press(KEY.Key_F11)
    assert person.page.recruitment.isVisible()


def test_typed_and_locked_scales_hold_through_a_replay(person, sweeps):
    fields, automatic = sweeps.controls.fields, ranges(sweeps)
    fields.opener.setFocus()
    person.press(KEY.Key_Space)
    assert fields.time.hasFocus() and fields.time.text() == "-2 ms to 20 ms"
    person.type(fields.time, "0 to 10", enter=True)
    assert "no unit" in fields.problem.text() and ranges(sweeps) == automatic
    person.type(fields.time, "0 to 10 ms", enter=True)
    person.pick(fields.channel, "TA")
    person.type(fields.amplitude, "500 uV", enter=True)
    held = [((0, 10), automatic[0][1]), ((0, 10), (-0.5, 0.5))]
    assert ranges(sweeps) == held and not fields.problem.isVisible()
    person.click(fields.lock)
    QTest.mouseDClick(sweeps.plots[0].viewport(), LEFT)
    for position in (1, 2):
        person.window.replay.seek(position)
        person.settle()
        assert len(person.session_model.trials) == position and ranges(sweeps) == held
    person.press(KEY.Key_F7)
    person.press(KEY.Key_Home)
    assert not fields.lock.isChecked() and not fields.automatic.isEnabled()
    assert ranges(sweeps)[0][0] == automatic[0][0] and ranges(sweeps)[0][1][1] < automatic[0][1][1]


def test_a_small_window_cuts_no_number(person, sweeps):
    person.window.resize(1024, 600)
    person.click(sweeps.controls.cursors)
    person.settle()
    strip, plot = sweeps.readout, sweeps.plots[0]
    assert [each.split(":")[0] for each in strip.readings] == ["Time", "LG", "TA"]
    for place, text in zip(strip.places, strip.readings, strict=True):
        assert strip.rect().contains(place + QPoint(strip.fontMetrics().horizontalAdvance(text) - 1, 0))
    assert "".join(text for text, _ in plot.captions()) == plot.aside
    metrics = QFontMetricsF(plot.font())
    shown = {fitted("12.5 mV · latency 2.53 ms", metrics, width) for width in range(10, 300)}
    assert shown == {"…", "12.5 mV…", "12.5 mV · latency 2.53 ms"}
    assert readings(0.003052, -0.003052, "mV") == "A 3.1  B -3.1  Δ -6.1 µV"
    ((step, _),) = plot.getAxis("left").tickSpacing(-0.045, 0.045, 28)
    assert step / 0.09 * 28 > metrics.capHeight() + 1
    table = person.page.trials.table
    assert table.viewport().height() >= 2 * table.rowHeight(0)


def test_the_monitors_time_is_linked_and_lost_samples_are_said(person, qtbot):
    person.session_model.show(Made().session())
    monitor = MonitorView(person.session_model)
    qtbot.addWidget(monitor)
    monitor.show()
    monitor.take(Monitor({"LG": Trace(np.ones(99), 1e3), "TA": Trace(np.full(99, np.nan), 1e3)}))
    person.until(lambda: monitor.plots[1].aside == "samples lost")
    wheel(monitor.plots[0])
    assert monitor.plots[1].shown_range(0) == monitor.plots[0].shown_range(0) != (-2, 0)


def test_a_word_of_quality_in_a_title_has_the_warning_tone(qtbot):
    plot = Plot()
    qtbot.addWidget(plot)
    plot.resize(400, 200)
    plot.show()
    for aside, warned in (("3 mV", False), ("ARTEFACT · 3 mV", True)):
        plot.titled("LG", aside)
        image = plot.picture()
        colours = {image.pixelColor(x, y).name() for x in range(90, 300) for y in range(20, 50, 3)}
        assert (theme.now().warning in colours) == warned
