"""The checks behind the others: they act only once something before them has gone wrong."""

import math
import shutil
from datetime import datetime, timedelta

import pytest
from rig_in_process import Played, bare, blocks, pulses

from stimrig.engine import messages as m
from stimrig.engine.controllers.fire_sequence import FireSequence
from stimrig.engine.publisher import time_on_resuming
from stimrig.record.events import Note, Started
from stimrig.rig.safety.guard import Guard
from stimrig.trial import Trial


def test_a_pulse_scheduled_too_early_is_stopped_at_the_gate(tmp_path, monkeypatch):
    monkeypatch.setattr(Guard, "earliest", lambda *_: (0.0, "the interval"))
    run = Played(pulses(50, 50, duration="10 us"), tmp_path / "s.h5", bare())
    assert len(run.fired) == 1
    assert any("too recent" in getattr(message, "message", "") for message in run.messages)


def test_a_charge_that_sags_at_the_last_moment_is_topped_up_before_it_fires(tmp_path, monkeypatch):
    fire, runs, sagged = FireSequence.fire, [], []

    def after_a_leak(*arguments):
        if not sagged:
            bench = runs[0].bench
            bench.switch("hand", True)
            bench.clock.sleep(1.5e-3)
            bench.switch("hand", False)
            sagged.append(bench.voltage)
        return fire(*arguments)

    monkeypatch.setattr(FireSequence, "fire", after_a_leak)
    run = Played(pulses(200), tmp_path / "s.h5", bare(), react=lambda run, _: runs.append(run))
    assert sagged == pytest.approx([200 * math.exp(-1.5e-3 / (100 * 680e-6))], abs=3)
    assert [fired.voltage for fired in run.fired] == pytest.approx([200], abs=3)
    assert run.faults == []


def test_the_status_after_a_pulse_no_longer_says_charged(tmp_path, monkeypatch):
    monkeypatch.setattr("stimrig.engine.status._STATUS_PERIOD", -1.0)
    run = Played(pulses(100, 100, 100, duration="300 us"), tmp_path / "s.h5", bare())
    volts = [status.voltage for status in run.of(m.Status) if status.activity.startswith("Charged")]
    assert volts and volts == pytest.approx([100] * len(volts), abs=5)


def test_an_open_divider_that_floats_high_is_named_too(tmp_path, monkeypatch):
    def give_up(run, message):
        if len(run.prompts) > 5:
            run.send(m.Close())

    monkeypatch.setattr("stimrig.sim.hardware._FLOATING", 4.9)
    run = Played(pulses(200, 200), tmp_path / "s.h5", bare(), react=give_up, faults=["divider-open@2"])
    assert (run.faults, len(run.fired)) == (["divider-open"], 1)


def test_a_train_that_is_known_to_have_begun_is_not_repeated_as_unknown(tmp_path):
    train = {"kind": "train", "voltage": "200 V", "duration": "50 us", "count": 3, "rate": "10 Hz"}
    protocol, cut = blocks(train | {"recharge": False}), tmp_path / "cut.h5"

    def cut_after_the_first_record(run, message):
        if isinstance(message, Trial) and message.number == 1:
            for suffix in ("", ".journal"):
                shutil.copy(f"{run.order.out}{suffix}", f"{cut}{suffix}")

    Played(protocol, tmp_path / "whole.h5", bare(), react=cut_after_the_first_record)
    rest = Played(protocol, cut, resume=True, repeat_unknown=True)
    assert [trial.status for trial in rest.session.trials] == ["ok", "unknown", "unknown"]
    assert rest.fired == []


@pytest.mark.parametrize(
    ("simulated", "hours_ago", "expected"), [(False, 1, 3600), (True, 1, 40), (False, -1, 40)]
)
def test_only_a_real_rig_cools_while_away_and_time_never_runs_back(simulated, hours_ago, expected):
    created = (datetime.now().astimezone() - timedelta(hours=hours_ago)).isoformat()
    earlier = [Started("s", (), simulated=simulated, created=created), Note(40.0, "the last event")]
    assert time_on_resuming(earlier) == pytest.approx(expected, rel=0.05)
