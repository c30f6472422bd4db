"""Works the window as a person does, with the mouse and the keyboard."""

import time

from PySide6.QtCore import QEventLoop, QPointF, QSettings, Qt, QTimer
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QFileDialog, QLineEdit

from stimrig.app.background.jobs import Jobs
from stimrig.app.main_window import MainWindow
from stimrig.app.views.base import View
from stimrig.engine.messages import State

LEFT = Qt.MouseButton.LeftButton
CTRL = Qt.KeyboardModifier.ControlModifier


def pause(seconds):
    """Unlike QTest.qWait, this lets other threads run."""
    loop = QEventLoop()
    QTimer.singleShot(round(seconds * 1000), loop.quit)
    loop.exec()


def draw_now(view):
    """All of a view's steps at once, whether or not it can be seen."""
    for _ in view.draw():
        pass


class Driver:
    def __init__(self, folder):
        self.folder = folder
        self.window = MainWindow(QSettings(str(folder / "window.ini"), QSettings.Format.IniFormat))
        self.session_model, self.run_controls = self.window.session_model, self.window.run_controls
        self.control_bar, self.sidebar = self.window.control_bar, self.window.sidebar
        self.said = []
        self.session_model.said.connect(lambda text, tone: self.said.append((text, tone)))
        self.window.show()
        self.window.resize(1366, 700)  # The offscreen platform's screen is smaller.
        self.window.activateWindow()

    @property
    def page(self):
        return self.window.pages.experiment

    @property
    def status(self):
        return self.run_controls.status

    @property
    def engine(self):
        """The client of the running engine, or None."""
        link = self.run_controls.link
        return link.client if link else None

    @property
    def question(self):
        question = self.sidebar.prompt.question
        return question.ask if question else None

    def until(self, condition, seconds=120):
        """The time allowed begins again with every trial."""
        end, trials = 0.0, -1
        while not condition():
            if trials != len(self.session_model.session.trials):
                end, trials = time.monotonic() + seconds, len(self.session_model.session.trials)
            assert time.monotonic() < end, f"still waiting; {self.status}; {self.question}; {self.said[-3:]}"
            pause(0.02)

    def reach(self, state):
        self.until(lambda: self.status and self.status.state is state)

    def settle(self):
        """Until nothing is being drawn or computed."""
        while True:
            pause(0.01)
            parts = [part for kind in (View, Jobs) for part in self.window.findChildren(kind)]
            parts += [self.page.curve_updater] if "Experiment" in self.window.pages.views else []
            if not any(part.busy for part in parts):
                return
            self.until(lambda parts=parts: not any(part.busy for part in parts))

    def click(self, button):
        self.until(lambda: button.isVisible() and button.isEnabled())
        QTest.mouseClick(button, LEFT)

    def type(self, field, text, enter=False):
        field.setFocus()
        field.selectAll()
        QTest.keyClick(field, Qt.Key.Key_Delete)
        QTest.keyClicks(field, text)
        if enter:
            QTest.keyClick(field, Qt.Key.Key_Return)

    def press(self, key, modifiers=Qt.KeyboardModifier.NoModifier):
        self.window.activateWindow()
        self.until(self.window.isActiveWindow)
        QTest.keyClick(self.window.focusWidget() or self.window, key, modifiers)

    def pick(self, choice, text):
        self.until(lambda: choice.findText(text) >= 0)
        choice.showPopup()
        choice.view().setCurrentIndex(choice.model().index(choice.findText(text), 0))
        QTest.keyClick(choice.view(), Qt.Key.Key_Return)

    def pick_row(self, rows, row):
        index = rows.model().index(row, 0)
        rows.scrollTo(index)
        QTest.mouseClick(rows.viewport(), LEFT, pos=rows.visualRect(index).center())

    def spot(self, plot, x, y):
        return plot.mapFromScene(plot.box.mapViewToScene(QPointF(x, y)))

    def drag(self, plot, start, end):
        viewport, first, last = plot.viewport(), self.spot(plot, *start), self.spot(plot, *end)
        for place in (last, first):
            QTest.mouseMove(viewport, place)
            pause(0.03)
        QTest.mousePress(viewport, LEFT, pos=first)
        for place in ((first + last) / 2, last):
            pause(0.03)
            QTest.mouseMove(viewport, place)
        QTest.mouseRelease(viewport, LEFT, pos=last)

    def drag_handle(self, plot, window, part, milliseconds):
        (place,) = [at for each, at in plot.handles().items() if (each.window, each.part) == (window, part)]
        start = plot.box.mapSceneToView(place.center())
        self.drag(plot, (start.x(), start.y()), (start.x() + milliseconds, start.y()))

    def menu(self, name):
        action = self.window.menus.actions[name]
        assert action.isEnabled(), name
        action.trigger()

    def give_file(self, path):
        """To the file dialog that is open."""
        (dialog,) = [each for each in self.window.findChildren(QFileDialog) if each.isVisible()]
        assert not dialog.isModal()
        dialog.setDirectory(str(path.parent))
        dialog.findChild(QLineEdit, "fileNameEdit").setText(path.name)
        dialog.accept()
        assert not dialog.isVisible()

    def answer(self, choice=None):
        self.until(lambda: self.question)
        self.click(self.sidebar.prompt.buttons[choice or self.question.choices[0]])

    def choose(self, protocol, clock="As fast as it can", seed=1):
        setup = self.window.setup
        self.window.welcome()
        self.until(lambda: setup.passed)
        self.pick(setup.protocol.choice, protocol)
        self.pick(setup.clock, clock)
        setup.seed.setValue(seed)
        self.type(setup.out, str(self.folder / f"{protocol}.h5"))
        self.until(lambda: setup.passed and setup.protocol.source == protocol)

    def open_session(self):
        self.click(self.window.setup.start)
        self.reach(State.DISARMED)

    def arm(self):
        self.click(self.control_bar.arm)
        self.answer()
        self.reach(State.ARMED)

    def run(self):
        self.arm()
        self.click(self.control_bar.run)
        self.until(lambda: self.status.state is not State.ARMED)

    def end(self):
        self.click(self.sidebar.queue.end)
        self.answer("End the session")
        self.until(lambda: self.window.mode == "replay")

    def close(self):
        if self.engine:
            self.engine.close()
            self.until(lambda: not self.session_model.rig_open)
        self.until(lambda: not self.session_model.writing)
        self.window.closing.unasked()
        self.window.deleteLater()
        pause(0.01)
