"""Make the window's pictures for the manual by working a simulated day in it.

python docs/screenshots.py             the manual's pictures, into docs/images
python docs/screenshots.py FOLDER      every step of the day, in both themes, into FOLDER
"""

import os
import sys
import tempfile
from pathlib import Path

os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
sys.path.insert(0, str(Path(__file__).parent.parent / "tests" / "support"))

from commissioning_driver import VALUES, Commissioner
from PySide6.QtCore import Qt
from PySide6.QtGui import QImage
from PySide6.QtWidgets import QApplication
from window_driver import Driver, pause

import stimrig
from stimrig.engine.messages import State
from stimrig.results.analysis import analyse

#: Step -> the manual's file, its theme and its width.
MANUAL = {
    "set-up": ("window-setup", "light", 1000),
    "commissioning": ("commissioning", "light", 1000),
    "best position": ("window-prompt", "light", 1000),
    "truncation": ("window", "light", 1366),
    "stacked sweeps": ("workbench-sweeps", "light", 1366),
    "notebook": ("notebook", "light", 1000),
    "replay": ("window-replay", "dark", 1000),
    "model": ("window-model", "dark", 1000),
}


class Camera:
    def __init__(self, person, folder):
        self.person, self.folder, self.count = person, folder, 0

    def take(self, step, moving=False):
        self.count += 1
        if self.folder:
            for theme in ("dark", "light"):
                self._grab(theme, moving).save(str(self.folder / f"{self.count:02}-{step}-{theme}.png"))
        if step in MANUAL:
            name, theme, width = MANUAL[step]
            image = self._grab(theme, moving).scaledToWidth(width, Qt.TransformationMode.SmoothTransformation)
            folder = self.folder or Path(__file__).parent / "images"
            folder.mkdir(exist_ok=True)
            image.convertToFormat(QImage.Format.Format_RGB888).save(str(folder / f"{name}.png"))

    def _grab(self, theme, moving):
        self.person.menu(theme)
        pause(1.0 if moving else 0.4)
        if not moving:
            self.person.settle()
        return self.person.window.grab().toImage()


def day(person, take):
    person.choose("in-vivo-day", seed=1)
    person.pick_row(person.window.setup.protocol.list, 12)
    person.type(person.window.setup.out, "rat-07.h5")
    take("set-up")
    person.type(person.window.setup.out, str(person.folder / "rat-07.h5"))
    person.open_session()
    person.click(person.control_bar.arm)
    take("arm")
    person.run()
    paused = False
    while person.status.state is not State.DISARMED:
        pause(0.02)
        if ask := person.question:
            if ask.topic == "subject":
                person.type(person.sidebar.prompt.fields["id"], "rat 07")
            take("best position" if "largest response" in ask.text else ask.topic)
            person.answer()
        elif (
            not paused
            and sum(trial.block == "truncation" for trial in person.session_model.session.trials) > 150
        ):
            paused = True
            person.click(person.control_bar.pause)
            person.reach(State.PAUSED)
            person.type(person.sidebar.log.note, "Saline added; 37.1 C rectal", enter=True)
            trials = person.session_model.session.trials[-12:]
            person.session_model.select(min(trials, key=lambda trial: abs(trial.energy - 22)).number)
            take("truncation")
            person.session_model.select(None)
            person.click(person.control_bar.run)
    take("finished")
    person.window.pages.go("Monitor")
    take("monitor", moving=True)
    person.end()
    person.pick(person.page.blocks, "truncation")
    person.window.replay.seek(len(person.session_model.session.trials) - 55)
    take("replay")
    person.window.pages.go("Model")
    take("model")


def sweeps(person, take):
    stimrig.run("demo", person.folder / "demo.h5", seed=1, fast=True)
    person.window.show_session(analyse(person.folder / "demo.h5", window="M=2ms:7ms; late=7ms:14ms"))
    view = person.page.sweeps
    for button in (view.controls.whole_page, view.controls.cursors):
        person.click(button)
    person.pick(view.controls.mode, "Stacked")
    person.settle()
    for index, time in enumerate((3.1, 4.8)):
        view.cursors.move(index, view.plots[0].on_sample(time))
    take("stacked sweeps")


def notebook(person, take):
    person.choose("in-vivo-day", seed=1)
    person.open_session()
    person.menu("subject")
    animal, log = person.window.notebook.subject, person.window.notebook.anaesthesia
    for panel, texts in (
        (animal, {"id": "rat-07", "strain": "Wistar", "sex": "F", "age": "12 weeks", "weight": "301 g"}),
        (animal, {"weight": "310 g"}),
        (log, {"agent": "isoflurane", "dose": "4 %", "remark": "induction", "when": "32 min ago"}),
        (log, {"agent": "isoflurane", "dose": "2 %", "temperature": "37.2", "when": "17 min ago"}),
    ):
        for key, text in texts.items():
            person.type(panel.fields[key].edit, text)
        person.press(Qt.Key.Key_Return)
        pause(0.5)
    take("notebook")


def commissioning(person, take):
    lab = Commissioner(person)
    lab.give_file(lab.page.rehearse)
    for typed in ({}, VALUES, {}):
        lab.save(typed)
    lab.run_step()
    lab.run_step(lambda ask: take("commissioning") if ask.topic == "meter" else None)


if __name__ == "__main__":
    application = QApplication([])
    for work in (day, sweeps, notebook, commissioning):
        with tempfile.TemporaryDirectory() as scratch:
            driver = Driver(Path(scratch))
            try:
                work(driver, Camera(driver, Path(sys.argv[1]) if sys.argv[1:] else None).take)
            finally:
                driver.close()
