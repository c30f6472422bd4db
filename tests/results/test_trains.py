"""What is shown of a micro-coil session: in the terminal, the report and the window."""

import csv
import io
import shutil

import numpy as np
import pytest

from stimrig.results.analysis import analyse
from stimrig.results.trains import MicroCoilTrial, predict, responses, series_in


def test_trials_lists_the_rates_and_no_amplitude(series, cli):
    rows = list(csv.DictReader(io.StringIO(cli("trials", series.order.out).out)))
    assert [rows[i]["outcome"] for i in (0, 4, 8)] == ["impedance check", "blocked", "impedance check"]
    assert {row["amplitude_mv"] + row["coil"] + row["capacitance_uf"] for row in rows} == {""}
    spikes = np.array(series.trials[1].labels["spikes_s"]["cell"])
    assert float(rows[1]["before_hz"]) == pytest.approx(np.sum(spikes < 0) / 1.5, rel=1e-3)
    assert [float(row["intensity"]) for row in rows[1:5]] == [2, 6, 8, 10]


def test_the_half_block_is_near_where_the_cells_rule_puts_it(series):
    amplitude, frequency = series_in(responses(analyse(series.session)))
    assert amplitude.half_block == pytest.approx(10 * 0.5**0.25 / 1.25, abs=0.5)
    assert amplitude.least_block in (8, 10)
    assert (frequency.fixed, frequency.least_block) == (10, 400) and 20 < frequency.half_block < 400


def test_the_model_has_no_hidden_gain():
    """NEURON gives 20.8 Hz and a block from K = 274.7 mV, where 2.16 V gives 33.93 mV."""
    real, strong = (predict(MicroCoilTrial(volts, 400.0, 0.0, 300e-6)) for volts in (2.16, 30.0))
    assert [case["outcome"] for case in real.values()] == ["unchanged", "unchanged"]
    assert [case["outcome"] for case in strong.values()] == ["blocked", "unchanged"]
    assert real["physical"]["during_hz"] == pytest.approx(20.8, rel=0.01)
    assert real["assumed"]["blocks_from_v"] == pytest.approx(2.16 * 274.7 / 33.93, rel=0.01)


def test_the_model_of_a_pulse():
    """NEURON's threshold is K = 36.94 mV, which is 2.35 V."""
    weak, strong = (predict(MicroCoilTrial(volts, 0.0, 2.5e-3, 300e-6)) for volts in (2.3, 2.4))
    assert [case["outcome"] for case in (*weak.values(), *strong.values())] == ["no spike"] * 2 + [
        "spike",
        "no spike",
    ]
    assert (
        predict(MicroCoilTrial(2.16, 0.5, 0.0, 300e-6))["assumed"]["outcome"] == "outside the model's range"
    )


def test_fit_shows_both_models_and_labels_the_cell(series, cli):
    shown = cli("fit", series.order.out).out
    for words in ("50 % block", "assumed waveform", "physical waveform", "simulated cell is empirical"):
        assert words in shown
    found = cli("fit", series.order.out, "--json", "--exclude", "6").json
    assert [each["trial"] for each in found["stimuli"]] == [2, 3, 4, 5, 7, 8]
    assert (found["fits"], [each["varied"] for each in found["series"]]) == ([], ["amplitude"])


def test_spikes_can_be_found_again_with_another_threshold(series, cli, tmp_path):
    copy = shutil.copy(series.order.out, tmp_path)
    first = cli("fit", copy, "--json").json["stimuli"]
    same = cli("fit", copy, "--json", "--spike-threshold", "40mV").json["stimuli"]
    assert [each["during_hz"] for each in same] == [each["during_hz"] for each in first]
    assert cli("fit", copy, "--spike-threshold", "200mV", "--save").code == 0
    assert {each["before_hz"] for each in cli("fit", copy, "--json", "--saved").json["stimuli"]} == {0}


def test_the_report(series, cli, tmp_path):
    assert cli("report", series.order.out, "--out", tmp_path / "r.html").code == 0
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    for words in ("<h2>Firing", "<h2>Series", "<h2>Cell model", "is empirical", "6 biphasic square trains"):
        assert words in page
    for words in ("<b>Frequency", "<h2>Recruitment", "Analysis window", "680 µF"):
        assert words not in page


def drawn(plot, name):
    return next(each for each in plot.drawn if each.name == name)


def test_the_window_runs_a_block_and_replays_it(qtbot, tmp_path):
    from shown_texts import assert_no_missing_value
    from window_driver import Driver

    driver = Driver(tmp_path)
    try:
        driver.choose("micro-coil-block")
        driver.open_session()
        driver.run()
        for _ in range(2):
            driver.until(lambda: driver.question and driver.question.topic == "coil-leak")
            driver.answer()
            driver.until(lambda: not driver.question)
        driver.until(lambda: driver.status.done == 5 and driver.status.safe)
        driver.settle()
        view = driver.window.pages.views["Micro-coil"]
        assert view.isVisible() and "Trial 4, 10 V at 400 Hz" in view.finding.text()
        assert "assumed waveform: unchanged" in view.model.text() and "physical waveform" in view.model.text()
        assert "empirical" in view.caveat.text() and "after the block is 2" in view.checks.text()
        trial = driver.session_model.session.trials[3]
        assert drawn(view.recording, "spike").x == pytest.approx(trial.labels["spikes_s"]["cell"], abs=1e-6)
        assert list(drawn(view.rates, "during").x) == [2, 3, 4]

        driver.end()
        for position, shown in ((2, [2]), (0, []), (3, [2, 3])):
            driver.window.replay.seek(position)
            driver.settle()
            assert list(drawn(view.rates, "during").x) == shown
            assert_no_missing_value(view)
        view.rates.picked.emit(2)
        driver.settle()
        assert view.finding.text().startswith("Trial 2")
        assert not [text for text, tone in driver.said if tone == "bad"]
    finally:
        driver.close()
