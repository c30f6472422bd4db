"""The right result where the coil's heat or the wall clock is not as expected."""

import math
import shutil
import time

import pytest
from rig_in_process import Played, bare, pulses

from stimrig.engine import messages as m
from stimrig.rig.clock import Clock
from stimrig.rig.config import BUILTIN
from stimrig.trial import Trial


def test_a_thermistor_over_the_limit_stops_the_run(tmp_path):
    run = Played(pulses(100, 100), tmp_path / "s.h5", "simulated-bench", faults=["coil-hot@2"])
    assert (run.faults, len(run.fired)) == (["coil-hot"], 1)


def test_a_thermistor_keeps_a_coil_that_warms_three_times_as_much_within_its_limit(tmp_path):
    rises = []

    def note(run, message):
        if isinstance(message, Trial):
            rises.append(run.bench.temperature_rise())

    settings = {"simulation.heating": "1.41 degC/J", "limits.temperature_rise": "10 degC"}
    run = Played(pulses(150, repeats=12), tmp_path / "s.h5", "simulated-bench", settings, react=note)
    assert (run.faults, len(run.fired)) == ([], 12)
    assert 8 < max(rises) < 10.5


@pytest.fixture
def own_rig(tmp_path):
    return shutil.copy(BUILTIN / "simulated-generator.toml", tmp_path / "rig.toml")


def test_a_new_session_takes_over_the_heat_of_the_last_and_no_wall_clock_cools_it(
    tmp_path, own_rig, monkeypatch
):
    hot = pulses(390, duration="300 us")
    first = Played(hot, tmp_path / "1.h5", own_rig)
    monkeypatch.setattr(time, "time", lambda real=time.time: real() + 3600)
    second = Played(hot, tmp_path / "2.h5", own_rig)
    rise = first.trials[0].temperature_rise
    assert second.trials[0].time > 0.5 * 50 * math.log(rise / (20 - rise)) > first.trials[0].time
    uptime = Clock.now
    monkeypatch.setattr(Clock, "now", lambda clock: uptime(clock) + 3600)
    assert Played(hot, tmp_path / "3.h5", own_rig).trials[0].time == pytest.approx(first.trials[0].time)


def test_a_damaged_record_of_the_heat_counts_as_a_hot_coil(tmp_path, own_rig, monkeypatch):
    monkeypatch.setenv("STIMRIG_STATE", str(tmp_path))
    Played(pulses(20), tmp_path / "1.h5", own_rig)
    (log,) = (tmp_path / "heat").iterdir()
    log.write_text(log.read_text()[:5])
    assert Played(pulses(390, duration="300 us"), tmp_path / "2.h5", own_rig).trials[0].time > 60


def test_a_wall_clock_that_is_an_hour_ahead_at_a_resume_does_not_cool_the_coil(tmp_path, monkeypatch):
    def stop(run, message):
        if isinstance(message, Trial):
            run.send(m.Stop())

    hot = pulses(390, 390, duration="300 us")
    first = Played(hot, tmp_path / "s.h5", bare(), react=stop).trials[0]
    monkeypatch.setattr("stimrig.launch.assembly.time_on_resuming", lambda _: 3600.0)
    second = Played(hot, tmp_path / "s.h5", resume=True).trials[1]
    assert second.time > 3600 + 30
    assert second.temperature_rise > first.temperature_rise + 2
