"""Whole protocols through the real widgets, on the real engine."""

import numpy as np
import pytest
from PySide6.QtCore import Qt
from window_driver import CTRL, pause

from stimrig.engine.messages import State
from stimrig.record.events import Answer, BlockStarted, Result
from stimrig.record.session import open_session
from stimrig.results.analysis import analyse


def on_screen(person):
    """Every number that the experiment's page shows."""
    person.settle()
    page, model = person.page, person.page.trials.model
    plots = [*page.sweeps.plots, *page.recruitment.plots, page.current.plot]
    cells = [
        [model.index(row, place).data() for place in range(model.columnCount())]
        for row in range(model.rowCount())
    ]
    drawn = [
        (each.kind, each.name, np.nan_to_num(np.r_[each.x, each.y]).tolist())
        for plot in (*plots, page.strength.plot)
        for each in plot.drawn
    ]
    return cells, [(plot.title, plot.aside) for plot in plots], drawn


def test_truncation_runs_from_the_buttons_and_replays_the_same(person):
    person.choose("truncation")
    assert "189 pulses" in person.window.setup.details.toPlainText()
    person.open_session()
    control_bar, session = person.control_bar, person.session_model.session
    assert (control_bar.kind.word, control_bar.safety.word) == ("SIMULATED RIG", "READS EMPTY")
    assert not control_bar.run.isEnabled()
    person.run()
    person.until(lambda: len(session.trials) >= 20)
    person.click(control_bar.pause)
    person.reach(State.PAUSED)
    held = len(session.trials)
    pause(0.3)
    assert len(session.trials) == held and control_bar.safety.word != "SAFE"
    assert (
        f"{held} of 189 pulses" in control_bar.remaining.text() and "min left" in control_bar.remaining.text()
    )
    person.window.pages.go("Monitor")  # A page that was hidden meanwhile must catch up.
    person.click(control_bar.run)
    person.reach(State.DISARMED)
    person.window.pages.go("Experiment")
    live = on_screen(person)
    assert len(live[0]) == 189 and control_bar.safety.word == "SAFE"
    assert {"measured", "predicted", "calibrated", "uncalibrated", "50 µs", "300 µs"} <= {
        name for _, name, _ in live[2]
    }
    person.end()
    person.menu("close")
    person.pick_row(person.sidebar.start.recent, 0)
    person.until(lambda: person.window.mode == "replay")
    assert person.session_model.session is not session
    assert on_screen(person) == live

    expected = analyse(session.path)
    for plot in person.page.recruitment.plots:
        curves = [curve for curve in expected.curves if curve.channel == plot.title]
        points = [each for each in plot.drawn if each.trials]
        assert len(points) == len(curves) == 7
        for curve, shown in zip(curves, points, strict=True):
            assert shown.x == pytest.approx(curve.x) and shown.y == pytest.approx(curve.y * 1e3)
        (criteria,) = [each for each in person.page.strength.plot.drawn if each.name == plot.title]
        assert criteria.y == pytest.approx([curve.voltage_criterion.value for curve in curves])


def test_a_whole_day(person, sounds):
    person.choose("in-vivo-day")
    setup, prompt = person.window.setup, person.sidebar.prompt
    names = [block.get("name") for block in setup.protocol.table["block"]]
    person.pick_row(setup.protocol.list, names.index("truncation") + 1)
    person.type(setup.protocol.form.fields["repeats"], "1")
    person.type(setup.protocol.form.fields["durations"], "50 us, 300 us")
    person.open_session()
    person.window.pages.go("Monitor")
    person.run()
    topics = []
    while person.status.state is not State.DISARMED:
        person.until(lambda: person.question or person.status.state is State.DISARMED)
        if ask := person.question:
            topics.append(ask.topic)
            assert ask.topic != "fault", ask.text
            assert prompt.isVisible() and prompt.text.text() == ask.text
            assert person.control_bar.safety.word == "SAFE" or not ask.hands_on
            if ask.topic == "subject":
                person.type(prompt.fields["id"], "<b>rat 7</b>", enter=True)
                person.until(prompt.buttons["Done"].isEnabled)
                assert person.question is ask
                person.press(Qt.Key.Key_Return, CTRL)
                continue
            if ask.change.get("coil") == "previous":
                person.window.pages.go("Experiment")
                person.settle()
                assert len(set(person.page.recruitment.plots[0].drawn[0].trials)) == 27
                person.window.pages.go("Monitor")
            person.answer()
    assert {"subject", "electrical", "prompt", "coil-check", "position", "coil"} <= set(topics)
    assert sounds.count("prompt") >= len(topics) and "fault" not in sounds
    position = next(trial for trial in person.session_model.session.trials if trial.kind == "position")
    person.window.pages.go("Experiment")
    person.session_model.select(position.number)
    person.settle()
    assert np.unique(person.page.recruitment.plots[0].drawn[0].x) == pytest.approx([-2, -1, 0, 1, 2])
    assert person.window.minimumSizeHint().width() <= 1366 and person.window.minimumSizeHint().height() <= 700
    person.end()

    session = open_session(person.session_model.path)
    assert session.outcome == "finished" and session.subject["id"] == "<b>rat 7</b>"
    assert len(session.of(BlockStarted)) == len(names)
    assert len([answer for answer in session.of(Answer) if answer.topic != "arm"]) == len(topics)
    verdict = session.of(Result)[-1]
    assert verdict.kind == "controls" and verdict.summary in person.sidebar.log.text.toPlainText()
    assert "<b>rat 7</b>" in person.sidebar.facts.text.toPlainText()
