import numpy as np
import pytest
from PySide6.QtTest import QTest
from shown_texts import assert_no_missing_value
from window_driver import LEFT

from stimrig.model.scenarios import SCENARIOS, load_scenario


@pytest.fixture
def view(person):
    person.window.pages.go("Model")
    person.settle()
    return person.window.pages.view("Model")


def firing(view):
    return next(len(each.x) for each in view.plots.section.drawn if each.name == "fires")


def test_the_plots_follow_the_controls(person, view):
    # NEURON's threshold of the 13 µm fibre at 300 µs.
    assert view.threshold.amplitude == pytest.approx(228.1, rel=0.01) and "Fires at" in view.outcome.text()
    assert view.plots.trace.drawn[0].y.max() > 0 and [d.name for d in view.plots.gates.drawn] == list("mhn")
    for turn in view.picture.turns:
        radii = np.hypot(*(turn[:-1] - turn[:-1].mean(axis=0)).T)
        assert np.ptp(radii) < 0.01 * radii.mean()
    many, field = firing(view), np.abs(view.picture.field).max()
    view.form.sliders["amplitude"].setValue(50)
    person.settle()
    assert view.form.fields["amplitude"].text() == "150 V" and "No spike" in view.outcome.text()
    assert_no_missing_value(view)
    assert firing(view) < many and np.abs(view.picture.field).max() == pytest.approx(field / 2)
    QTest.mouseClick(view.plots.potential.viewport(), LEFT, pos=person.spot(view.plots.potential, 1, -20))
    person.settle()
    assert view.picture.place == pytest.approx(-20e-3, abs=1.5e-3)
    for notch in range(10, 50, 10):
        view.form.sliders["gap"].setValue(notch)
    person.settle()
    assert view.threshold == load_scenario("kagan-igbt", {"gap": "1 mm"}).threshold()
    person.type(view.form.fields["diameter"], "1 m")
    person.settle()
    assert "outside the model's range" in view.outcome.text() and view.outcome.tone == "bad"


@pytest.mark.parametrize("name", list(SCENARIOS)[1:])
def test_every_scenario_is_drawn(person, monkeypatch, name):
    from stimrig.app.background import model_job

    monkeypatch.setattr(model_job, "threshold", lambda scenario: model_job.Threshold(message="not sought"))
    view = person.window.pages.view("Model")
    view.scenario.setCurrentText(name)
    person.window.pages.go("Model")
    person.settle()
    assert view.outcome.tone != "bad" and view.plots.trace.drawn[0].y.max() > 0
    assert_no_missing_value(view)
    assert bool(view.plots.section.drawn) == name.startswith("kagan")


def test_the_selected_trial_sets_the_controls(person, recorded):
    person.window.file_actions.open(recorded)
    person.until(lambda: person.window.mode == "replay")
    person.window.pages.go("Model")
    view, trial = person.window.pages.view("Model"), person.session_model.trial
    person.click(view.from_trial)
    person.settle()
    assert view.form.fields["amplitude"].text() == f"{trial.initial_voltage:.4g} V"
    assert view.threshold == load_scenario("kagan-igbt", {"duration": f"{trial.duration} s"}).threshold()
