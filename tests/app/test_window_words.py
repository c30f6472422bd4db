"""What the window says, as someone at the rig reads it."""

from stimrig.app.panels.prompts import Question
from stimrig.engine.messages import State
from stimrig.launch.prepare import prepare
from stimrig.protocol.steps import STOP, Ask
from stimrig.record.session import open_session
from stimrig.results.analysis import analyse


def test_the_monitor_says_why_a_run_on_the_fast_clock_gives_no_samples(person):
    person.window.start(prepare("demo", person.folder / "s.h5", seed=1, fast=True, pace=0.33))
    person.reach(State.DISARMED)
    person.window.pages.go("Monitor")
    plot = person.window.pages.view("Monitor").plots[0]
    person.until(lambda: plot.drawn)
    person.run()
    person.until(lambda: len(person.session_model.session.trials) > 2)
    person.settle()
    assert "Real time" in plot.aside and not plot.drawn
    person.click(person.control_bar.pause)
    person.until(lambda: plot.drawn and plot.aside.endswith("µV rms"))


def test_a_faults_question_says_where_its_keys_are_edited(person):
    prompt = person.sidebar.prompt
    prompt.ask(Question(1, Ask("Check charger.resistance.", "fault", (STOP,)), print))
    assert "Set-up tab" in prompt.text.text()
    prompt.ask(Question(2, Ask("Dry the nerve; --gently"), print))
    assert prompt.text.text() == "Dry the nerve; --gently"


def test_the_experiment_page_names_the_m_wave_and_fits_a_laptop(person, recorded):
    person.window.show_session(analyse(open_session(recorded)))
    person.settle()
    assert "M-wave peak-to-peak" in person.page.remark.text()
    trials = person.page.trials
    assert person.window.width() == 1366 and trials.table.horizontalScrollBar().maximum() == 0
    (column,) = [each for each in trials.model.columns if each.title == "Voltage (V)"]
    voltage = column.text(person.session_model.trial)
    assert f": {voltage} V," in trials.caption.text()
