"""The model view: a scenario's keys as controls, and plots that follow them."""

from collections.abc import Iterator
from functools import partial
from typing import Any

from PySide6.QtCore import Qt
from PySide6.QtGui import QKeySequence, QShortcut, QShowEvent

from stimrig import units
from stimrig.app.background import model_job
from stimrig.app.background.jobs import Jobs
from stimrig.app.session_model import SessionModel
from stimrig.app.views.base import View
from stimrig.app.views.model_plots import ModelPlots
from stimrig.app.widgets.controls import ChoiceBox, Label, Line, button, column, holding, row, tip
from stimrig.app.widgets.forms import Form, resolved, scroller
from stimrig.errors import InputError
from stimrig.files.schema import validate
from stimrig.model.scenarios import SCENARIOS, Kagan, Scenario, Threshold
from stimrig.presentation.formats import FINE, cell
from stimrig.presentation.options import for_window
from stimrig.presentation.terms import FIBRE_THRESHOLD

#: What is worth sliding through. A value beyond can be typed.
_RAT = {"duration": (10e-6, 410e-6), "diameter": (4e-6, 24e-6), "gap": (0.0, 5e-3), "offset": (-10e-3, 10e-3)}
_SQUID = {"resistance": (0.1, 5.1), "depth": (5e-3, 25e-3), "offset": (-0.05, 0.05)}
_SLIDERS = {
    "kagan-igbt": _RAT,
    "kagan-rlc": _RAT,
    "roth-basser": _SQUID,
    "cretu": _SQUID,
    "ye-axon": {"distance": (50e-6, 2.05e-3), "phase": (0.1e-3, 4.1e-3), "pause": (0.0, 5e-3)},
    "ye-soma": {"distance": (100e-6, 2.1e-3), "frequency": (10.0, 1010.0), "current": (0.0, 50e-9)},
}


class ModelView(View):
    title = "Model"

    def __init__(self, session_model: SessionModel) -> None:
        super().__init__(session_model)
        session_model.changed.disconnect(self.refresh)
        self.jobs = Jobs(self)
        self.picture: model_job.ModelPlotData | None = None
        self.section: model_job.CrossSection | None = None
        self.threshold: Threshold | None = None
        self._solved: Scenario | None = None
        self._amplitude, self._problem = 0.0, ""
        self._place: float | None = None
        self.scenario = ChoiceBox(*SCENARIOS)
        self.about = Label(role="muted", wrap=True)
        self.from_trial = button("Use the selected trial", self._take_trial)
        self.area, self.plots = scroller(), ModelPlots()
        self.outcome = Line(role="heading")
        controls = holding(column(self.scenario, self.about, self.area, self.from_trial, grow=self.area))
        controls.setFixedWidth(self.fontMetrics().horizontalAdvance("0") * 36)
        right = column(self.outcome, self.plots, grow=self.plots)
        self.setLayout(row(controls, right, grow=right))
        tip(self.plots.potential, "Click, or press Up or Down, to see the membrane and gates at a place.")
        for keys, share in (("Up", 0.02), ("Down", -0.02)):
            shortcut = QShortcut(QKeySequence(keys), self.plots.potential)
            shortcut.setContext(Qt.ShortcutContext.WidgetShortcut)
            shortcut.activated.connect(partial(self._move_probe, share))
        self.plots.potential.scene().sigMouseClicked.connect(self._probe)
        self.scenario.currentIndexChanged.connect(lambda: self._choose({}))
        self.jobs.progressed.connect(self._progress)
        self._choose({})

    def showEvent(self, event: QShowEvent) -> None:
        trial = self.session_model.trial
        self.from_trial.setEnabled(bool(trial and trial.conditions and trial.initial_voltage))
        if self._solved is None:
            self._compute()
        super().showEvent(event)

    def _choose(self, table: dict[str, Any]) -> None:
        kind = SCENARIOS[self.scenario.currentText()]
        schema = resolved(kind.model_json_schema())
        meaning = "K, of the outside potential." if kind.micro_coil else "The capacitor's voltage."
        amplitude = {"type": "string", "unit": "V", "default": kind.typical_amplitude, "description": meaning}
        schema["properties"] = {"amplitude": amplitude} | dict(
            sorted(schema["properties"].items(), key=lambda entry: entry[0] not in ("coil", "tissue"))
        )
        sliders = {"amplitude": (0.0, 2 * kind.typical_amplitude), **_SLIDERS.get(kind.name, {})}
        self.about.setText(kind.summary[0].upper() + kind.summary[1:])
        self.form = Form(schema, table, sliders)
        self.form.edited.connect(self._compute)
        self.area.setWidget(self.form)
        self._place = self.section = None
        self._compute()

    def _take_trial(self) -> None:
        trial = self.session_model.trial
        if trial is None or trial.conditions is None or trial.initial_voltage is None:
            return
        rig, conditions = self.analysis.header.rig, trial.conditions
        thyristor = rig.get("stimulator") == "thyristor"
        name = "kagan-rlc" if thyristor else "kagan-igbt"
        table = {key: value for key, value in rig.items() if key in SCENARIOS[name].model_fields}
        table |= {
            "amplitude": units.show(trial.initial_voltage, "V"),
            "coil": rig.get("coils", {}).get(conditions.coil, {}).get("geometry", conditions.coil),
            "capacitance": units.show(conditions.capacitance, "F"),
            "gap": units.show(conditions.gap, "m"),
            "offset": units.show(conditions.offset, "m"),
            "reversed": conditions.reversed,
        }
        if trial.duration and not thyristor:
            table["duration"] = units.show(trial.duration, "s")
        self.scenario.offer(list(SCENARIOS), list(SCENARIOS).index(name))
        self._choose(table)

    def _probe(self, event: Any) -> None:
        self._place = self.plots.potential.box.mapSceneToView(event.scenePos()).y() / 1e3
        self._compute()

    def _move_probe(self, share: float) -> None:
        """By a share of the fibre's length."""
        if self.picture:
            low, high = float(self.picture.x[0]), float(self.picture.x[-1])
            place = self.picture.place if self._place is None else self._place
            self._place = min(max(place + share * (high - low), low), high)
            self._compute()

    def _compute(self) -> None:
        if not self.isVisible():
            return
        kind, table = SCENARIOS[self.scenario.currentText()], dict(self.form.table)
        try:
            typed = table.pop("amplitude", None)
            self._amplitude = kind.typical_amplitude if typed is None else units.parse(typed, "V")
            scenario = validate(kind, table, "")
        except InputError as error:
            for key in ("picture", "threshold", "section"):
                self.jobs.forget(key)
            self._solved = None
            self._failed(str(error))
            return
        self._problem = ""
        submit, failed = self.jobs.submit, self._failed
        submit(
            "picture",
            model_job.picture,
            scenario,
            self._amplitude,
            self._place,
            done=self._got,
            failed=failed,
        )
        if scenario != self._solved:
            self._solved, self.threshold = scenario, None
            self.jobs.forget("threshold")
            self.jobs.forget("section")
            submit("threshold", model_job.threshold, scenario, done=self._got, failed=failed, late=True)
            if isinstance(scenario, Kagan):
                submit("section", model_job.cross_section, scenario, done=self._got, failed=failed, late=True)
        self.refresh()

    def _got(self, found: model_job.ModelPlotData | model_job.CrossSection | Threshold) -> None:
        if isinstance(found, Threshold):
            self.threshold = found
        elif isinstance(found, model_job.ModelPlotData):
            self.picture = found
        else:
            self.section = found
        self.refresh()

    def _failed(self, message: str) -> None:
        self._problem = message
        self.refresh()

    def _progress(self, label: str, done: float) -> None:
        self.outcome.setText(f"{label}: {done:.0%}")

    def _words(self) -> str:
        found, threshold = self.picture, self.threshold
        if found is None:
            return "Computing… The first time after installing takes some seconds."
        words = "No spike"
        if found.site is not None and found.latency is not None:
            words = f"Fires at {cell(found.site * 1e3, FINE)} mm after {cell(found.latency * 1e3, FINE)} ms"
            words += f", {cell(found.velocity, FINE)} m/s" if found.velocity else ""
        words = found.message or words
        if threshold is None or threshold.amplitude is None:
            return f"{words} · {threshold.message if threshold else f'{FIBRE_THRESHOLD}…'}"
        energy = f" ({cell(threshold.energy, FINE)} J)" if threshold.energy else ""
        return f"{words} · {FIBRE_THRESHOLD} {units.show(threshold.amplitude, 'V')}{energy}"

    def draw(self) -> Iterator[None]:
        self.outcome.setText(for_window(self._problem, rig_hint=False) or self._words())
        self.outcome.toned("bad" if self._problem else "plain")
        tip(self.outcome, self.outcome.text())
        self.plots.setEnabled(not self._problem)
        if self.picture:
            yield from self.plots.draw_course(self.picture)
        rat = issubclass(SCENARIOS[self.scenario.currentText()], Kagan)
        self.plots.draw_section(self.section, self._amplitude, "…" if rat else "for the rat's nerve only")
        yield
