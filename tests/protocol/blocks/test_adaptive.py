"""The blocks on a bare animal, without the instruments."""

from dataclasses import replace

import numpy as np
import pytest
from animals import ARRANGEMENT, Experiment

from stimrig.errors import InputError
from stimrig.protocol.blocks.adaptive import AdaptiveRecruitment, AdaptiveStrengthDuration, ThresholdHunt
from stimrig.protocol.file import protocol_from
from stimrig.sim.animal import KINDS


def errors(experiment, report):
    return [
        each["energy_j"] / experiment.animal.true_criterion(experiment.arrangement, duration)[each["channel"]]
        - 1
        for each in report.data["criteria"]
        if each["channel"] == report.data["leading"] and (duration := each["duration_us"] / 1e6)
    ]


@pytest.mark.parametrize("kind", KINDS)
def test_forty_pulses_find_the_leading_criterion_at_seven_durations(kind):
    experiment = Experiment(3000, kind)
    report = experiment.run(AdaptiveStrengthDuration())
    assert len(experiment.trials) == report.data["pulses"] <= 40
    assert errors(experiment, report) == pytest.approx([0] * 7, abs=0.1)


def test_it_stops_at_the_precision_asked_for():
    loose, tight = (
        Experiment(4).run(AdaptiveStrengthDuration(precision=each)).data for each in ("12 %", "1 %")
    )
    assert loose["reached"]
    assert loose["precision"] <= 0.12
    assert loose["pulses"] < 25
    assert (tight["reached"], tight["pulses"]) == (False, 40)


def test_a_curve_that_rises_only_on_the_last_rung_is_not_taken_for_a_twitch():
    experiment = Experiment(4, arrangement=replace(ARRANGEMENT, gap=2.2e-3))
    report = experiment.run(AdaptiveStrengthDuration(durations=["100 us", "300 us"], max_pulses=20))
    assert "No plateau" in report.summary
    assert not report.data["reached"]
    assert np.median([trial.set_voltage for trial in experiment.trials[9:]]) > 300


@pytest.mark.parametrize("block", [AdaptiveRecruitment, ThresholdHunt])
def test_a_nerve_out_of_reach_ends_the_block_early(block):
    experiment = Experiment(1, arrangement=replace(ARRANGEMENT, gap=5e-3))
    assert "Check the coil's position" in experiment.run(block(duration="300 us")).summary
    assert len(experiment.trials) <= 13


def test_a_misfire_counts_as_a_pulse_but_not_as_a_response():
    class Misfiring(Experiment):
        def fire(self, voltage, duration):
            trial = super().fire(voltage, duration)
            silent = dict.fromkeys(self.muscles, 50e-6)
            return trial if trial.number % 3 else replace(trial, status="misfire", amplitudes=silent)

    experiment = Misfiring(4)
    report = experiment.run(AdaptiveStrengthDuration())
    assert report.data["pulses"] == len(experiment.trials) <= 40
    assert errors(experiment, report) == pytest.approx([0] * 7, abs=0.1)


def test_only_the_named_muscles_steer():
    report = Experiment(1).run(AdaptiveRecruitment(duration="300 us", muscles=["ta"]))
    assert [each["channel"] for each in report.data["criteria"]] == ["TA"]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"max_pulses": 12}, "at least 15"),
        ({"max_pulses": 121}, "max_pulses"),
        ({"durations": ["50 us", "0.05 ms"]}, "each once"),
        ({"precision": "100 %"}, "under 100 %"),
        ({"start": "10 V"}, "between lowest and highest"),
        ({"highest": "500 V"}, "at most 400 V"),
        ({"muscles": ["biceps"]}, 'no "biceps"'),
    ],
)
def test_bad_keys_are_refused_before_any_pulse(keys, words):
    experiment = Experiment(1)
    with pytest.raises(InputError, match=words):
        experiment.run(protocol_from({"block": [{"kind": "adaptive-strength-duration", **keys}]}).blocks[0])
    assert experiment.trials == []
