"""Whole sessions with each make of oscilloscope."""

import campaign
import pytest
from rig_in_process import Played, pulses

from stimrig.drivers.oscilloscope import Oscilloscope
from stimrig.launch.doctor import examine
from stimrig.record.events import Result
from stimrig.results.bench import validations
from stimrig.rig.config import load_rig
from stimrig.sim.instruments.scope import SimulatedScope

each_new_rig = pytest.mark.parametrize("rig", campaign.OTHER_SCOPES)
each_rig = pytest.mark.parametrize("rig", ["simulated-bench", *campaign.OTHER_SCOPES])


def trigger_after_arming(monkeypatch, times):
    """A relay triggers the scope as soon as it has been armed, so many times. Returns the armings."""
    devices, armings, build, expect = [], [], SimulatedScope.__init__, Oscilloscope.expect

    def built(device, *arguments):
        build(device, *arguments)
        devices.append(device)

    def armed(scope, *asked):
        armings.append(expect(scope, *asked))
        if len(armings) <= times:
            devices[-1].click()

    monkeypatch.setattr(SimulatedScope, "__init__", built)
    monkeypatch.setattr(Oscilloscope, "expect", armed)
    return armings


@each_new_rig
def test_a_healthy_stimulator_passes_all_35_pulses(rig, tmp_path):
    run = Played("bench-validation", tmp_path / "s.h5", rig)
    assert run.session.of(Result)[-1].summary.startswith("35 of 35 pulses pass.")
    for cell, fired in zip(validations(run.session)[0].cells, run.fired, strict=True):
        assert cell.verdict.measured.peak == pytest.approx(fired.pulse.peak_current, rel=0.01)
        assert cell.verdict.measured.duration == pytest.approx(fired.duration, abs=0.5e-6)


@each_new_rig
@pytest.mark.parametrize("fault", ["scope-no-trigger", "scope-late-reply", "scope-dropped"])
def test_a_failing_scope_is_named_and_leaves_the_rig_safe(rig, fault, tmp_path):
    run = Played(pulses(100, 100, 100), tmp_path / "s.h5", rig, faults=[f"{fault}@2"])
    assert (run.faults, run.status.safe) == ([fault], True)
    assert ["scope" in trial.traces for trial in run.session.trials] == [True, False]


@each_new_rig
def test_a_trace_moved_off_the_screen_is_flagged(rig, tmp_path):
    run = Played(pulses(100, 100), tmp_path / "s.h5", rig, faults=["scope-clipped@2"])
    assert [trial.labels["scope_clipped"] for trial in run.session.trials] == [False, True]


@each_rig
def test_a_scope_that_triggered_before_the_gate_is_armed_again(rig, tmp_path, monkeypatch):
    armings = trigger_after_arming(monkeypatch, 1)
    run = Played(pulses(100), tmp_path / "s.h5", rig)
    assert (run.faults, len(run.fired), len(armings)) == ([], 1, 2)
    peak = run.trials[-1].traces["scope"].samples.max()
    assert peak == pytest.approx(run.fired[0].pulse.peak_current, rel=0.05)


@each_rig
def test_nothing_is_fired_at_a_scope_that_keeps_triggering(rig, tmp_path, monkeypatch):
    trigger_after_arming(monkeypatch, 100)
    run = Played(pulses(100), tmp_path / "s.h5", rig)
    assert (run.faults, run.fired, run.status.safe) == (["scope-not-ready"], [], True)


@each_rig
def test_a_capture_of_something_else_is_caught_by_its_peak(rig, tmp_path):
    run = Played(pulses(100), tmp_path / "s.h5", rig, faults=["scope-early-trigger@1:charged"])
    assert (run.faults, [trial.status for trial in run.session.trials]) == (["scope-mismatch"], ["fault"])


@each_new_rig
def test_doctor_names_the_model(rig, monkeypatch):
    monkeypatch.setattr("stimrig.launch.doctor._software", list)
    loaded = load_rig(rig)
    found = {finding.name: finding for finding in examine(loaded)}
    assert found["scope"].ok and loaded.instruments["scope"]["model"] in found["scope"].detail
