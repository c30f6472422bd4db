"""Whole runs with the muscles on a Cerebus or an LSL stream."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from rig_in_process import Played, pulses

from stimrig.record.events import Note
from stimrig.sim.hardware import Bench

RIGS = ["simulated-cerebus", "simulated-lsl"]
SLOPE = 10.0


@pytest.fixture(autouse=True)
def clock_for_a_muscle(monkeypatch):
    """Each muscle's input tells the time since the bench's nearest discharge, in place of an animal."""
    signal, gate, fired = Bench.signal, Bench.gate, []

    def gated(bench, width):
        bench.away = True
        fired.append(bench.now())
        gate(bench, width)

    def timed(bench, name, start, rate, count):
        if name not in bench.rig.muscles:
            return signal(bench, name, start, rate, count)
        since = start + np.arange(count) / rate - (fired[-1] if fired else np.inf)
        return SLOPE * np.where(since < 0.1, np.maximum(since, 0), 0.0)

    monkeypatch.setattr(Bench, "gate", gated)
    monkeypatch.setattr(Bench, "signal", timed)
    monkeypatch.setattr(Bench, "prepare", lambda *_: None)
    monkeypatch.setattr("stimrig.engine.controllers.capacitor.LiveModelClient.prepare", lambda *_: None)


def run_on(rig, tmp_path, **options):
    return Played(pulses(60, 70, 80, 90, 100), tmp_path / "s.h5", rig, **options)


@pytest.mark.parametrize("rig", RIGS)
def test_every_sweep_is_aligned_to_one_sample(rig, tmp_path):
    run = run_on(rig, tmp_path)
    assert [trial.status for trial in run.session.trials] == ["ok"] * 5
    for trial in run.session.trials:
        assert list(trial.sweeps) == ["LG", "MG", "TA", "Sol"]
        for sweep in trial.sweeps.values():
            late = (sweep.samples * 100 / SLOPE - sweep.times)[sweep.times > 1e-3]
            assert -0.05 <= late.mean() * sweep.rate <= 1


@pytest.mark.parametrize("rig", RIGS)
@pytest.mark.parametrize("delay", [-0.01, 0.005])
def test_samples_lost_in_a_sweep_are_reported_and_the_run_goes_on(rig, delay, tmp_path, monkeypatch):
    """The gap swallows the sync pulse, or follows it."""
    from stimrig.sim.instruments.recorder import RecorderFeed

    take, gaps = RecorderFeed.take, []

    def lossy(tap, most):
        syncs = sorted({start for start, _ in tap._bench._sync._pulses})
        if len(syncs) < 2 or gaps:
            return take(tap, most)
        left = round((syncs[1] + delay) * tap._rate) - tap._next
        if left > 0:
            return take(tap, min(most, left))
        gaps.append(tap._next)
        tap._bench.faults.add("recorder-dropout")
        return take(tap, most)

    monkeypatch.setattr(RecorderFeed, "take", lossy)
    session = run_on(rig, tmp_path).session
    assert [trial.status for trial in session.trials] == ["ok", "incomplete", "ok", "ok", "ok"]
    lost = session.trials[1].labels["lost_samples"]
    assert lost == np.isnan(session.trials[1].sweeps["LG"].samples).sum() > 0
    assert any(f"Trial 2 lost {lost} samples" in note.text for note in session.of(Note))


@pytest.mark.parametrize("rig", RIGS)
def test_a_continuous_recording_keeps_its_gap(rig, tmp_path):
    run = run_on(rig, tmp_path, settings={"recording.continuous": True}, faults=["recorder-dropout@3"])
    pieces = list(run.session.continuous())
    rate, sync = pieces[0].rate, pieces[0].signals.index("sync")
    assert [piece.lost / rate for piece in pieces if piece.lost] == [pytest.approx(0.05, abs=0.011)]
    line = np.concatenate([part for p in pieces for part in (np.zeros(p.lost), p.samples[sync])])
    marks = np.flatnonzero(np.diff(line) > 2) / rate
    slack = 0.011 if rig == "simulated-lsl" else 1 / rate  # a stream's timestamps jitter
    assert np.diff(marks) == pytest.approx(np.diff([each.time for each in run.fired]), abs=slack)


@pytest.mark.parametrize("rig", RIGS)
def test_a_recorder_that_falls_silent_stops_the_run_before_the_next_pulse(rig, tmp_path):
    run = run_on(rig, tmp_path, faults=["recorder-unplugged@3"])
    assert (run.faults[0], run.session.outcome, len(run.fired)) == ("recorder-unplugged", "fault", 2)
    assert run.status.safe


def test_the_operator_is_told_of_a_filter_that_the_run_goes_without(tmp_path, monkeypatch):
    from stimrig.sim.instruments import cerebus

    channels = {257: cerebus.CerebusChannel(5, filter=12)}
    monkeypatch.setattr(cerebus, "attach", partial(cerebus.attach, channels=channels))
    run = run_on("simulated-cerebus", tmp_path)
    assert any("channel 257" in note.text and "filter 12" in note.text for note in run.session.of(Note))
    assert channels[257] == cerebus.CerebusChannel(5, filter=12)


@pytest.mark.parametrize(("chunk", "late"), [(20, 0.1), (1024, 0.025), (1024, 0.15)])
def test_late_pushes_move_no_stimulus(chunk, late, tmp_path, monkeypatch):
    from stimrig.sim.instruments import lsl

    def lateness(pushes):
        return np.where(pushes % (3072 // chunk + 1), 0.0, late)

    publish = lsl.publish
    monkeypatch.setattr(
        lsl, "publish", lambda bench, info: publish(bench, replace(info, chunk=chunk, lateness=lateness))
    )
    test_every_sweep_is_aligned_to_one_sample("simulated-lsl", tmp_path)
