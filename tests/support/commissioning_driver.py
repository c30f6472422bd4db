"""Works the commissioning page as a person does."""

from PySide6.QtCore import Qt
from PySide6.QtTest import QTest
from window_driver import LEFT

VALUES = {
    "capacitance": "680 uF",
    "charger.supply": "410 V",
    "charger.resistance": "3 kOhm",
    "charger.power": "50 W",
    "charger.dump_resistance": "1 kOhm",
    "charger.dump_power": "50 W",
    "divider.ratio": "100",
    "divider.source_resistance": "0 Ohm",
    "circuit.shunt": "5 mOhm",
    "amplifier.gain": "100",
    "amplifier.output_range": "5 V",
    "coil": "new",
    "coil_in": "air",
    "limits.voltage": "400 V",
    "limits.peak_current": "1600 A",
}


class Commissioner:
    def __init__(self, person):
        self.person, self.path = person, person.folder / "rig.toml"
        window = person.window
        window.welcome()
        person.until(lambda: window.setup.passed)
        person.pick(window.setup.clock, "As fast as it can")
        window.setup.seed.setValue(1)
        person.click(window.setup.commission)
        person.until(lambda: window.pages.title == "Commissioning")
        self.page = window.pages.commissioning

    @property
    def form(self):
        return self.page.panel.form

    @property
    def standings(self):
        """As the list shows them, by the steps' names."""
        names = [each.status.step.name for each in self.page.overview.steps]
        return {name: self.page.steps.topLevelItem(place).text(1) for place, name in enumerate(names)}

    def wait(self):
        self.person.until(lambda: not (self.page.busy or self.person.session_model.jobs.busy))

    def press(self, button):
        self.person.click(button)
        self.wait()

    def give_file(self, button):
        self.person.click(button)
        self.person.give_file(self.path)
        self.wait()

    def choose(self, step):
        self.person.pick_row(self.page.steps, list(self.standings).index(step))

    def fill(self, texts):
        for key, text in texts.items():
            field = self.form.fields[key]
            self.person.type(field.lineEdit() if hasattr(field, "lineEdit") else field, text)

    def save(self, texts=None):
        self.fill(texts or {})
        self.press(self.page.panel.action)

    def type_in_cell(self, row, column, text):
        table = self.form.table
        QTest.mouseClick(
            table.viewport(), LEFT, pos=table.visualRect(table.model().index(row, column)).center()
        )
        QTest.keyClick(table, Qt.Key.Key_F2)
        self.person.type(table.focusWidget(), text)

    def run_step(self, on_question=lambda ask: None):
        """Gives every question its first answer, and returns them."""
        person, asked = self.person, []
        person.click(self.page.panel.action)
        while True:
            person.until(lambda: person.question or not self.page.busy)
            if not (question := person.sidebar.prompt.question):
                return asked
            asked.append(question.ask)
            on_question(question.ask)
            person.until(lambda asking=question: self._answered(asking))

    def _answered(self, question):
        """The engine may withdraw a question at any time."""
        prompt = self.person.sidebar.prompt
        if prompt.question is question:
            QTest.mouseClick(prompt.buttons[question.ask.choices[0]], LEFT)
        return prompt.question is not question
