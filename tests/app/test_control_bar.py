"""What the top bar asks of the operator can be read at every size."""

from made_sessions import NEW
from PySide6.QtCore import Qt
from PySide6.QtWidgets import QApplication

from stimrig.engine.messages import State, Status
from stimrig.rig.config import load_rig

ASKED = "Set the external stimulator to 1.25 V, and fire it once"
COUNT = {"done": 15, "total": 328, "seconds_left": 4260}


def test_an_instruction_and_the_count_are_whole_and_stop_stays_put(person):
    bar = person.control_bar
    for size in ((1024, 600), (1366, 700), (1920, 1080)):
        person.window.resize(*size)
        bar.idle()
        QApplication.processEvents()
        stop = bar.stop.geometry()
        bar.opening(load_rig())
        for words in (ASKED, f"{ASKED}. {ASKED}. {ASKED}"):
            bar.follow(Status(State.RUNNING, 0.0, NEW, activity=words, **COUNT))
            for _ in range(3):
                QApplication.processEvents()
            line, count = bar.activity, bar.remaining
            needed = line.fontMetrics().boundingRect(line.rect(), Qt.TextFlag.TextWordWrap, words)
            assert line.rect().contains(needed) and line.visibleRegion().boundingRect() == line.rect()
            assert count.fontMetrics().horizontalAdvance(count.text()) <= count.width()
            assert bar.stop.geometry() == stop
    bar.idle()


def test_the_lettering_keeps_its_size_in_another_theme(person):
    bar = person.control_bar
    parts = (bar.stop, bar.kind, bar.safety, bar.activity)
    sizes = [part.font().pointSizeF() for part in parts]
    for theme in ("dark", "light"):
        person.menu(theme)
        QApplication.processEvents()
        assert [part.font().pointSizeF() for part in parts] == sizes
