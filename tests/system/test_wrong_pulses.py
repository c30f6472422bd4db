"""The right result where the switch, the coil, the capacitor or an instrument misbehaves around a pulse."""

import pytest
from rig_in_process import PROMPT, SERIES, Played, bare, blocks, pulses, statuses

from stimrig.engine import messages as m
from stimrig.record.events import Faulted

TRAIN = {"kind": "train", "voltage": "380 V", "duration": "50 us", "rate": "1 Hz", "recharge": False}


@pytest.mark.parametrize("rig", ["simulated", "simulated-mydaq-alone"])
@pytest.mark.parametrize("protocol", [blocks(TRAIN | {"count": 3}), pulses(380, 380, duration="50 us")])
def test_a_switch_that_fires_by_itself_is_named_recorded_and_counted_in_the_heat(tmp_path, rig, protocol):
    run = Played(protocol, tmp_path / "s.h5", rig, faults=["stray-pulse@2"])
    (stray,) = [trial for trial in run.session.trials if trial.status == "stray"]
    assert (run.faults, [each.commanded for each in run.fired]) == (["stray-pulse"], [True, False])
    assert "fired by itself" in run.of(Faulted)[0].message
    assert stray.energy == pytest.approx(run.fired[1].pulse.energy, rel=0.15)
    heat = sum(each.pulse.coil_heat for each in run.fired)
    assert stray.temperature_rise >= 0.95 * 0.47 * heat


@pytest.mark.parametrize("rig", ["simulated", "simulated-mydaq-alone"])
@pytest.mark.parametrize(
    ("fault", "named"), [("relay-stuck", "relay-stuck"), ("divider-zero", "divider-open")]
)
def test_a_slow_train_ends_when_the_capacitor_does_not_stay_as_it_was_left(tmp_path, rig, fault, named):
    train = blocks(TRAIN | {"voltage": "145 V", "count": 3, "rate": "0.2 Hz"})
    run = Played(train, tmp_path / "s.h5", rig, {"limits.voltage": "150 V"}, faults=[f"{fault}@1:after"])
    assert (run.faults[0], len(run.fired)) == (named, 1)


def test_an_open_freewheel_path_is_not_put_down_to_the_sensor_in_a_short_pulse(tmp_path):
    run = Played(pulses(300, duration="10 us"), tmp_path / "s.h5", bare(), faults=["no-freewheel@1"])
    assert run.faults == ["no-freewheel"]


def test_a_train_ends_at_its_first_bad_pulse(tmp_path):
    run = Played(blocks(TRAIN | {"count": 15}), tmp_path / "s.h5", bare(), faults=["no-freewheel@1"])
    assert (run.faults, len(run.fired)) == (["no-freewheel"], 1)
    assert statuses(run) == ["fault"] + ["aborted"] * 14


@pytest.mark.parametrize("rig", ["simulated", "simulated-mydaq-alone"])
@pytest.mark.parametrize("duration", ["10 us", "20 us", "30 us"])
def test_a_shorted_turn_shows_in_a_pulse_too_short_for_a_fit(tmp_path, rig, duration):
    run = Played(pulses(300, duration=duration), tmp_path / "s.h5", rig, faults=["shorted-turn@1"])
    assert (run.faults, statuses(run)) == (["shorted-turn"], ["fault"])


@pytest.mark.parametrize("shunt", ["2.5 mOhm", "10 mOhm"])
@pytest.mark.parametrize("duration", ["10 us", "50 us", "300 us"])
@pytest.mark.parametrize("voltage", [100, 390])
def test_a_wrong_shunt_is_put_down_to_the_sensor(tmp_path, shunt, duration, voltage):
    run = Played(pulses(voltage, duration=duration), tmp_path / "s.h5", bare(simulation__actual__shunt=shunt))
    assert run.faults == ["wrong-sensor"]


def test_a_prompt_is_withdrawn_when_the_capacitor_creeps_back(tmp_path):
    def dawdle(run, message):
        first_time = isinstance(message, m.Prompt) and [ask.topic for ask, *_ in run.prompts] == [
            "bleed",
            "prompt",
        ]
        if first_time:
            run.send(m.SetMonitor(True))  # The fast clock runs while the monitor is on.
        return first_time

    rig = bare("simulated-mydaq")
    run = Played(blocks(SERIES, PROMPT), tmp_path / "s.h5", rig, react=dawdle, faults=["capacitor-creep@1"])
    assert [ask.topic for ask, *_ in run.prompts][:4] == ["bleed", "prompt", "bleed", "prompt"]
    assert run.prompts[2][2] < 10
    assert "creep" in run.status.activity
