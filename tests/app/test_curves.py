"""The curves, the fits beside them, and strength-duration, on sessions whose results are known."""

import math
from dataclasses import replace

import numpy as np
import pytest
from made_sessions import LATENCY, PERIOD, TAU, VOLTAGES, Made, energy
from PySide6.QtCore import Qt
from window_driver import CTRL

from stimrig.analysis.measures import Window
from stimrig.app.widgets.plot import Plot
from stimrig.record.events import Started
from stimrig.record.session import Session
from stimrig.results.analysis import analyse

DURATIONS = (50e-6, 100e-6, 300e-6)


def show(person, session):
    person.window.show_session(analyse(session))
    person.settle()
    shown = [plot for plot in person.page.findChildren(Plot) if plot.isVisible()]
    assert all(any(np.isfinite(each.y).any() for each in plot.drawn) for plot in shown)
    return shown


def heights(person, place=0):
    person.settle()
    return np.concatenate([each.y for each in person.page.recruitment.plots[place].drawn if each.trials])


def test_any_measure_in_its_unit_with_the_fit_beside_it_and_thresholds_in_volts(person):
    made = Made(maxima={"LG": 10e-3, "dead": 0.0}).electrical("Maximum", 1.25).block(DURATIONS)
    show(person, made.session())
    page, model = person.page, person.session_model
    fits, plot = page.recruitment.fits.readout, page.recruitment.plots[0]
    words = fits.toPlainText()
    assert "10.0 mV" in words and f"{made.midpoint(300e-6):.3g}" in words and "no response" in words
    # The level is a fifth of the electrical maximum, which is a quarter of these curves' plateau.
    assert f"{made.criterion(300e-6, 0.25):.3g} (" in words

    def thresholds():
        person.settle()
        return next(each.y for each in page.strength.plot.drawn if each.name == "LG")

    joules = [made.criterion(duration, 0.25) for duration in DURATIONS]
    volts = [
        math.sqrt(each / energy(1.0, duration)) for each, duration in zip(joules, DURATIONS, strict=True)
    ]
    assert thresholds() == pytest.approx(volts, rel=0.02)
    assert list(thresholds()) == [
        c.voltage_criterion.value for c in model.analysis.curves if c.channel == "LG"
    ]
    rheobase, tau, chronaxie = map(float, page.strength.readout.toPlainText().split("LG")[1].split()[:3])
    assert (tau, chronaxie) == pytest.approx((TAU * 1e6, TAU * 1e6 * math.log(2)), rel=0.03)
    assert rheobase == pytest.approx(volts[-1] * -math.expm1(-300e-6 / TAU), rel=0.03)
    person.click(page.strength.joules)
    assert thresholds() == pytest.approx(joules, rel=0.01) and model.analysis.settings.x == "energy"

    person.pick(page.unit, "% of Mmax")
    assert heights(person).max() == pytest.approx(80, rel=0.01)
    (predicted,) = [each.y for each in plot.drawn if each.style == "+"]
    assert predicted == pytest.approx([80], rel=0.01) and "dead: no Mmax" in fits.toPlainText()
    person.pick(page.measure, "Latency")
    assert np.nanmax(heights(person)) == pytest.approx(LATENCY * 1e3, abs=0.3)
    assert {each.kind for each in plot.drawn} == {"dots"} and not page.recruitment.plots[1].isVisible()
    for _ in range(2):
        person.press("Z", CTRL)
    person.pick(page.measure, "Rectified area")
    assert heights(person).max() == pytest.approx(5 * 2 / math.pi * PERIOD * 1e3, rel=0.01)
    assert not [each for each in plot.drawn if each.style == "+"]

    page.trials.table.setFocus()
    for _ in range(2):
        person.press(Qt.Key.Key_Up, Qt.KeyboardModifier.ShiftModifier)
    person.settle()
    (rings,) = [each for each in plot.drawn if each.style == "o hollow"]
    assert rings.x == pytest.approx([energy(voltage, 300e-6) for voltage in VOLTAGES[-3:]])


def test_titles_warnings_and_the_model_are_of_the_curve_and_window_shown(person):
    show(person, Made().block(DURATIONS[:2], VOLTAGES[::2]).session())
    page, model = person.page, person.session_model
    plot, fits = page.recruitment.plots[0], page.recruitment.fits.readout
    assert plot.aside.startswith("100 µs") and any(each.style == "+" for each in plot.drawn)
    model.select(1)
    list(page.recruitment.draw())  # The table of fits has not yet followed.
    assert "100 µs" not in plot.aside
    person.settle()
    assert plot.aside.startswith("50 µs")
    model.change(window=Window(5.2e-3, 16e-3))
    person.settle()
    assert not any(each.style == "+" for each in plot.drawn) and "predicted" not in page.sweeps.plots[0].aside
    assert "model is not drawn" in fits.toPlainText() and "ms (drag its grips) measures" in fits.toPlainText()
    assert "OUTSIDE-WINDOW in the sweeps of 50 and 100 µs" in page.strength.readout.toPlainText()


def test_no_session_shows_an_empty_plot(person):
    page, made = person.page, Made().block([100e-6], VOLTAGES[::4], traces={})
    trials = made.session().trials
    bare = [
        type(trial)(
            trial.number, kind="imported", sweeps=trial.sweeps, duration=trial.number % 2 * 1e-4 + 1e-4
        )
        for trial in trials
    ]
    assert len(show(person, Session([Started("Import", ("LG", "TA")), *bare]))) == 4
    assert "without their stimulus intensities" in page.recruitment.fits.readout.toPlainText()
    assert list(page.recruitment.plots[0].drawn[0].x) == [1, 2, 3, 4, 5]
    assert page.sweeps.width() > 1.5 * page.recruitment.width()
    assert len(show(person, made.session())) == 4 and page.sweeps.width() < page.recruitment.width()
    assert not show(person, Session([replace(made.events[0], name="Not begun")]))
    assert "No trials yet" in page.recruitment.fits.readout.toPlainText()
