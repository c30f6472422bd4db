"""Nothing on the screen says nan, inf or None, whatever a session lacks."""

import math
from dataclasses import replace

import numpy as np
from made_sessions import Made
from shown_texts import NO_VALUE, texts_in

from stimrig.app.views.sweep_controls import MODES
from stimrig.record.events import Started
from stimrig.record.session import Session
from stimrig.results.analysis import analyse
from stimrig.trace import Trace
from stimrig.trial import Trial
from stimrig.units import show


def no_responses():
    return Made(maxima={"LG": 0.0, "TA": 0.0}).block([50e-6, 100e-6], (100, 200, 300, 400)).session()


def missing_values():
    """The last trials lack more and more."""
    made = Made().block([50e-6, 100e-6], (100, 200, 300, 400))
    whole, nan = made.events[-1], math.nan
    lost = {name: replace(sweep, samples=sweep.samples * nan) for name, sweep in whole.sweeps.items()}
    unknown = dict.fromkeys(("initial_voltage", "energy", "peak_current"), nan)
    changes = (
        {"predicted": {"LG": nan}, "calibrated": {"LG": (nan, nan, nan), "TA": (1e-3, -math.inf, math.inf)}},
        {"sweeps": lost, "traces": {"current": Trace(np.full(9, nan), 1e6, unit="A")}},
        {"sweeps": {"LG": Trace(np.empty(0), 1e3)}, **unknown},
        {"sweeps": {}, "status": "unknown", "duration": nan, "set_voltage": nan, "intensity": nan, **unknown},
    )
    return made.add(*(replace(whole, number=9 + at, **each) for at, each in enumerate(changes))).session()


def bare_import():
    """No intensity, no baseline, and a response that is there from the first sample."""
    sweep = Trace(np.sin(np.arange(200) / 9) * np.exp(-np.arange(200) / 40), 1e4, unit="N")
    trials = (Trial(number, kind="imported", sweeps={"Force": sweep}) for number in (1, 2))
    return Session([Started("Import", ("Force",)), *trials])


def test_no_text_on_the_screen_shows_a_missing_value(person):
    for make, last in ((no_responses, 1), (missing_values, 4), (bare_import, 1)):
        session, seen = make(), set()
        person.window.show_session(analyse(session))
        controls = person.page.sweeps.controls
        controls.cursors.setChecked(True)
        controls.fields.opener.setChecked(True)
        views = [(trial.number, MODES[0]) for trial in session.trials[-last:]] + [
            (None, m) for m in MODES[1:]
        ]
        for number, mode in views:
            person.session_model.select(number)
            controls.mode.setCurrentText(mode)
            person.settle()
            seen |= texts_in(person.window)
        assert len(seen) > 50 and not [text for text in seen if NO_VALUE.search(text)], make.__name__


def test_a_quantity_that_is_no_number_is_not_spelled_out():
    assert [show(value, "s") for value in (math.nan, math.inf)] == ["–", "∞ s"]
