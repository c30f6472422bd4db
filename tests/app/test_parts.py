import os
import wave
from itertools import combinations, pairwise

import numpy as np
import pytest
from PySide6.QtCore import QObject, QPointF, QTimer
from PySide6.QtGui import QColor
from shiboken6 import delete

from stimrig import units
from stimrig.app import sample_cache, sound, theme
from stimrig.app.background.jobs import Jobs
from stimrig.app.panels.prompts import PromptCard, Question
from stimrig.app.views.redraw_scheduler import RedrawScheduler
from stimrig.app.widgets.marks import thinned
from stimrig.app.widgets.plot import Plot
from stimrig.protocol.steps import Ask
from stimrig.trace import Trace
from stimrig.trial import Trial

# Machado, Oliveira and Fernandes 2009, at full severity, on linear RGB.
VISION = {
    "protanopia": [[0.152, 1.053, -0.205], [0.115, 0.786, 0.099], [-0.004, -0.048, 1.052]],
    "deuteranopia": [[0.367, 0.861, -0.228], [0.280, 0.673, 0.047], [-0.012, 0.043, 0.969]],
    "tritanopia": [[1.256, -0.077, -0.179], [-0.078, 0.931, 0.148], [0.005, 0.691, 0.304]],
}
XYZ = np.array([[0.4124, 0.3576, 0.1805], [0.2126, 0.7152, 0.0722], [0.0193, 0.1192, 0.9505]])


def linear(colour):
    rgb = np.array(QColor(colour).getRgbF()[:3])
    return np.where(rgb <= 0.04045, rgb / 12.92, ((rgb + 0.055) / 1.055) ** 2.4)


def lab(rgb):
    x, y, z = np.cbrt(XYZ @ np.clip(rgb, 0, 1) / XYZ.sum(axis=1))
    return np.array([116 * y - 16, 500 * (x - y), 200 * (y - z)])


@pytest.mark.parametrize("colours", [theme.LIGHT, theme.DARK], ids=lambda each: each.name)
def test_colours_are_legible_and_distinct_to_colour_blind_eyes(colours):
    for name in ("text", *theme.TONES):
        for ground in (colours.surface, colours.window):
            dim, bright = sorted(XYZ[1] @ linear(each) + 0.05 for each in (getattr(colours, name), ground))
            assert bright / dim >= 4.5, name
    for matrix in VISION.values():
        seen = [lab(matrix @ linear(colour)) for colour in colours.series[:4]]
        assert min(np.linalg.norm(a - b) for a, b in combinations(seen, 2)) > 12
    assert (np.diff([lab(linear(colour))[0] for colour in colours.shades(7)]) > 0).all()


def test_a_long_trace_keeps_its_one_spike_and_shows_every_sample_when_zoomed():
    x, y = np.arange(100_000.0), np.zeros(100_000)
    y[54_321] = 7
    shown = thinned(x, y, 0, 1e5)[1]
    assert len(shown) <= 2000 and shown.max() == 7
    assert set(range(54_300, 54_400)) <= set(thinned(x, y, 54_300, 54_400)[0])


def test_marks_are_painted_where_the_axes_say(qtbot):
    plot = Plot()
    qtbot.addWidget(plot)
    plot.resize(400, 300)
    plot.show()
    with plot.drawing():
        plot.dots([2, np.nan], [30, 1], "#ff0000")
        plot.line([4, 4], [0, 100], "#00ff00", width=3)
        plot.band([5, 6], [10, 10], [20, 20], "#0000ff")
        plot.image(np.array([[-1.0], [1.0]]), (7, 9, 0, 100), (-1, 1))
        plot.limits((0, 10), (0, 100))
    for image, scale in ((plot.grab().toImage(), 1), (plot.picture(), 3)):
        places = [(2, 30), (4, 50), (8, 25), (8, 75), (5.5, 25), (5.5, 15)]
        *exact, shaded = (
            image.pixelColor((plot.box.mapViewToScene(QPointF(*place)) * scale).toPoint()).name()
            for place in places
        )
        assert (
            exact == ["#ff0000", "#00ff00", *theme.now().series[:2], theme.now().surface]
            and shaded not in exact
        )


def test_whiskers_set_the_range_of_x_alone(qtbot):
    plot = Plot()
    qtbot.addWidget(plot)
    with plot.drawing():
        plot.dots([0, 1], [0, 1], "#000000")
        plot.whiskers([-5, 9], [0, 0], [1, 99], "#000000")
    (left, right), (_, top) = plot.box.viewRange()
    assert left <= -5 and right >= 9 and top < 2


def test_a_second_click_cannot_answer_the_next_question(qtbot):
    card, answers = PromptCard(), []
    qtbot.addWidget(card)
    card.ask(Question(1, Ask("<b>Go?", choices=("A & B",)), answers.append))
    card.buttons["A & B"].click()
    card.answer()
    assert not answers and card.buttons["A & B"].shortcut().isEmpty()
    qtbot.waitUntil(card.buttons["A & B"].isEnabled)
    card.buttons["A & B"].click()
    assert [reply.choice for reply in answers] == ["A & B"] and card.question is None


def test_redraws_alternate_with_the_event_loop_and_urgent_ones_go_first(qtbot, monkeypatch):
    monkeypatch.setattr("stimrig.app.views.redraw_scheduler._DEFERENCE", 600.0)
    session_model, order = QObject(), []
    scheduler, between = RedrawScheduler(session_model), QTimer(session_model, interval=0)
    slow, gone, first, second = (QObject(session_model) for _ in range(4))
    scheduler.ask(slow, lambda: order.append("slow"), patient=True)
    for owner, name in ((gone, "gone"), (first, "first"), (second, "second"), (first, "twice")):
        scheduler.ask(owner, lambda name=name: order.append(name))
    delete(gone)
    between.timeout.connect(lambda: order.append(None))
    between.start()
    qtbot.waitUntil(lambda: slow not in scheduler)
    between.stop()
    assert [name for name in order if name] == ["first", "second", "slow"]
    assert not any(one and other for one, other in pairwise(order))


def test_jobs_run_in_another_process_that_is_replaced_if_it_dies(qtbot):
    jobs, found = Jobs(), []
    try:
        jobs.submit("a", os.getpid, done=found.append)
        jobs.submit("b", abs, -1, done=found.append)
        jobs.submit("b", abs, -2, done=found.append)
        jobs.submit("c", units.parse, "5", "V", done=found.append, failed=found.append)
        jobs.submit("d", os._exit, 3, done=found.append, failed=found.append)
        jobs.submit("e", os.getpid, done=found.append)
        qtbot.waitUntil(lambda: not jobs.busy, timeout=60_000)
    finally:
        jobs.close()
    first, newest, refusal, death, second = found
    assert len({first, second, os.getpid()}) == 3 and isinstance(second, int)
    assert newest == 2 and "has no unit" in refusal and "without a result" in death


def test_cached_samples_read_back_the_same(monkeypatch):
    monkeypatch.setattr(sample_cache, "_CHUNK", 4096)
    store, rng = sample_cache.SampleCache(), np.random.default_rng(0)
    trials = [
        Trial(
            n, sweeps={"a": Trace(rng.random(size, np.float32), 3e4)}, traces={"b": Trace(rng.random(7), 1.0)}
        )
        for n, size in enumerate((300, 0, 900, 5000, 11))
    ]
    kept = [store.trial(trial) for trial in trials]
    store.close()
    assert kept == trials and not kept[0].sweeps["a"].samples.flags.owndata


def test_a_fault_sounds_longer_than_a_question():
    with (
        wave.open(str(sound.sound_file("fault"))) as fault,
        wave.open(str(sound.sound_file("prompt"))) as ask,
    ):
        assert fault.getnframes() > 2 * ask.getnframes() > 0


def test_the_help_menu_opens_the_log_folder(person, monkeypatch, tmp_path):
    opened = []
    monkeypatch.setenv("STIMRIG_LOG", str(tmp_path))
    monkeypatch.setattr("stimrig.app.menus.QDesktopServices.openUrl", lambda url: opened.append(url) or True)
    person.menu("log")
    assert [url.toLocalFile() for url in opened] == [tmp_path.as_posix()]
