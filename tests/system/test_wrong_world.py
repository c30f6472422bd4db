"""The right result where the rig, the animal or the computer is not as the rig file says."""

import math
import os
import shutil
import signal
import sys
import threading
import time

import numpy as np
import pytest
from rig_in_process import Played, bare, blocks, pulses

import stimrig
from stimrig.drivers.tds3014b import Tds3014b
from stimrig.engine import core, step_runner
from stimrig.engine import messages as m
from stimrig.launch.client import EngineClient
from stimrig.launch.headless import default_answer
from stimrig.launch.prepare import prepare
from stimrig.protocol.steps import Reply
from stimrig.record.events import Answer, Faulted, Intent, Note
from stimrig.record.store import SessionWriter
from stimrig.rig.clock import Clock
from stimrig.rig.config import BUILTIN
from stimrig.rig.sweeps import has_flat_top
from stimrig.trial import Trial

PROMPT = {"kind": "prompt", "text": "Move the coil."}
SERIES = {"kind": "recruitment", "voltages": ["200 V"], "durations": "50 us", "repeats": 2}
TRAIN = {"kind": "train", "voltage": "380 V", "duration": "50 us", "rate": "1 Hz", "recharge": False}
posix = pytest.mark.skipif(sys.platform == "win32", reason="needs SIGSTOP")


def statuses(run):
    return [trial.status for trial in run.trials]


@pytest.mark.parametrize("phase", ["pulse", "after"])
@pytest.mark.parametrize("rig", ["simulated-mydaq", "simulated-mydaq-alone", "simulated"])
def test_a_divider_that_reads_zero_leads_to_the_meter_and_never_to_safe(cli, tmp_path, rig, phase):
    protocol, truth = tmp_path / "p.toml", tmp_path / "truth"
    protocol.write_text('[[block]]\nkind = "recruitment"\nvoltages = ["390 V"]\ndurations = ["50 us"]\n')
    options = "--rig", rig, "--fast", "--seed", 1, "--truth", truth, "--fault", f"divider-zero@1:{phase}"
    done = cli("run", protocol, "--out", tmp_path / "s.h5", *options)
    session = stimrig.open_session(tmp_path / "s.h5")
    assert (done.code, session.of(Faulted)[0].name) == (1, "divider-open")
    assert "NOT measured safe" in done.err
    assert (session.trials[0].energy is None) == (phase == "pulse")
    assert any("meter" in answer.question for answer in session.of(Answer) if answer.topic == "bleed")
    assert '"safe"' not in truth.read_text()


def test_the_rig_is_not_called_safe_before_its_divider_has_been_seen_to_work(tmp_path):
    run = Played(blocks(PROMPT), tmp_path / "s.h5", bare())
    before_arming = next(each for each in run.of(m.Status) if each.state == m.State.DISARMED)
    assert (before_arming.safe, before_arming.untested) == (False, True)
    assert run.prompts[0][1].safe


def test_with_the_supply_off_the_divider_cannot_be_tested_so_the_meter_is_asked_for(tmp_path):
    def supply_off(run, message):
        if isinstance(message, Answer) and message.topic == "arm":
            run.bench.switch("supply", False)

    run = Played(blocks(PROMPT), tmp_path / "s.h5", bare(), react=supply_off)
    assert [ask.topic for ask, *_ in run.prompts] == ["bleed", "prompt"]
    assert "meter" in run.prompts[0][0].text
    assert not any(status.safe for status in run.of(m.Status))


@pytest.mark.parametrize("others", [{}, {"capacitance": "580 uF", "charge_resistance": "2.86 kOhm"}])
def test_a_divider_that_reads_two_thirds_is_caught_also_where_other_parts_hide_its_rate(tmp_path, others):
    actual = {f"simulation__actual__{key}": value for key, value in others.items()}
    run = Played(pulses(120), tmp_path / "s.h5", bare(simulation__actual__divider_ratio=150, **actual))
    assert (run.faults, run.fired) == (["charge-rate"], [])


def test_a_reading_that_settles_low_is_allowed_for_until_it_is_calibrated_at_that_rate(tmp_path):
    def run(name, **keys):
        rig = bare(limits__voltage="300 V", simulation__actual__divider_ratio=100 / 0.961, **keys)
        return Played(pulses(300, 300), tmp_path / f"{name}.h5", rig)

    lowered = run("lowered")
    assert lowered.faults == []
    assert [295 < fired.voltage <= 300 for fired in lowered.fired] == [True, True]
    assert "reading of about" in lowered.of(Note)[0].text
    calibrated = run("calibrated", divider__gain=1 / 0.961, divider__calibrated_rate="200 kHz")
    assert [trial.initial_voltage for trial in calibrated.trials] == pytest.approx([297.5] * 2, abs=0.5)
    assert calibrated.of(Note) == []


@pytest.mark.parametrize(("rate", "lowered"), [("200 kHz", False), ("100 kHz", True)])
def test_only_a_calibration_at_the_present_rate_puts_a_low_asymptote_down_to_the_supply(
    tmp_path, rate, lowered
):
    rig = bare(limits__voltage="300 V", simulation__actual__supply="400 V", divider__calibrated_rate=rate)
    (trial,) = Played(pulses(300), tmp_path / "s.h5", rig).trials
    assert (trial.initial_voltage < 297) == lowered


def test_a_capacitor_at_the_top_of_its_tolerance_stays_within_the_coils_energy_limit(tmp_path):
    parts = {"simulation__actual__capacitance": "782 uF", "simulation__actual__charge_resistance": "2850 Ohm"}
    rig = bare(coils__new__energy_limit="20 J", **parts)
    run = Played(pulses(242, duration="300 us"), tmp_path / "s.h5", rig)
    assert run.faults == []
    assert 19 < run.fired[0].pulse.energy <= 20.2


@pytest.mark.parametrize(("limit", "ratio"), [(120, 110), (120, 115), (42, 110), (42, 125)])
def test_a_divider_that_reads_a_little_low_passes_no_low_limit(tmp_path, limit, ratio):
    rig = bare(limits__voltage=f"{limit} V", simulation__actual__divider_ratio=ratio)
    run = Played(pulses(limit - 1), tmp_path / "s.h5", rig)
    assert run.faults == ["charge-rate"] or run.fired[0].voltage <= limit + 0.5


@pytest.mark.parametrize("seconds", [3.0, 12.0])
def test_an_enclosure_that_is_opened_while_the_disk_hangs_stops_the_pulse(tmp_path, monkeypatch, seconds):
    append, runs = SessionWriter.append, []

    def hanging(writer, event):
        append(writer, event)
        if isinstance(event, Intent):
            runs[0].bench.clock.sleep(seconds)
            runs[0].bench.begin("interlock-open")

    monkeypatch.setattr(SessionWriter, "append", hanging)
    run = Played(
        pulses(390), tmp_path / "s.h5", bare("simulated-mydaq"), react=lambda run, _: runs.append(run)
    )
    assert (run.fired, statuses(run)) == ([], ["aborted"])
    assert run.faults[0] == ("interlock-open" if seconds < 10 else "disk-stall")


def test_a_clearance_that_has_expired_fires_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr("stimrig.engine.controllers.gate.StillArmed.valid_for", 1e-4)
    run = Played(pulses(100), tmp_path / "s.h5", bare("simulated-mydaq"))
    assert (run.faults, run.fired) == (["clearance-expired"], [])


def test_nothing_arms_for_a_client_that_fell_silent_while_the_rig_was_disarmed(tmp_path, monkeypatch):
    monkeypatch.setattr(m, "SILENCE", 0.3)

    def freeze(run, message):
        if isinstance(message, m.Prompt) and message.ask.topic == "prompt":
            run.send(m.Alive())
        elif isinstance(message, m.Status) and message.activity.startswith("Waiting: "):
            time.sleep(0.4)

    protocol = blocks(PROMPT, {"kind": "wait", "time": "2 s"}, SERIES)
    monkeypatch.setattr("stimrig.engine.status._STATUS_PERIOD", -1.0)
    run = Played(protocol, tmp_path / "s.h5", bare("simulated-mydaq"), react=freeze)
    assert (run.faults, run.fired) == (["client-frozen"], [])


@pytest.mark.parametrize("rig", ["simulated", "simulated-mydaq"])
@pytest.mark.parametrize("phase", ["before", "charging", "charged"])
def test_a_gap_in_time_is_a_fault(tmp_path, phase, rig):
    run = Played(blocks(SERIES), tmp_path / "s.h5", bare(rig), faults=[f"host-sleep@2:{phase}"])
    assert (run.faults[0], len(run.fired)) == ("host-sleep", 1)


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


@pytest.mark.parametrize("dump_relay", [True, False])
def test_a_script_that_blocks_does_not_leave_the_capacitor_charged(tmp_path, monkeypatch, dump_relay):
    monkeypatch.setattr(step_runner, "SCRIPT_IDLE", 0.1)
    monkeypatch.setattr(step_runner, "SCRIPT_TIMEOUT", 0.3)
    volts = []

    def script(run, message):
        if isinstance(message, m.Wanted) and message.index == 0:
            run.send(m.Supplied(0, stimrig.Pulse(390, 50e-6)))
        elif isinstance(message, m.Status) and message.safe and not volts:
            volts.append(run.bench.voltage)
            run.send(m.Close())

    protocol = stimrig.protocol.file.protocol_from({"block": [stimrig.protocol.blocks.scripted.Scripted()]})
    run = Played(protocol, tmp_path / "s.h5", bare("simulated-mydaq", dump_relay=dump_relay), react=script)
    assert len(run.fired) == 1
    assert volts[0] < 10


def test_the_hand_switch_is_asked_for_while_the_script_still_blocks(tmp_path):
    asked = threading.Event()

    def operator(ask):
        if ask.topic == "bleed":
            asked.set()
        return default_answer(ask)

    def script():
        yield stimrig.Pulse(390, 50e-6)
        assert asked.wait(60)
        yield stimrig.Pulse(100, 50e-6)

    session = stimrig.run(script, tmp_path / "s.h5", bare("simulated-mydaq"), fast=True, operator=operator)
    assert [trial.status for trial in session.trials] == ["ok", "ok"]


def test_a_scope_that_has_stopped_waiting_is_armed_again_before_the_pulse(tmp_path, monkeypatch):
    expect, calls = Tds3014b.expect, []

    def stopped_once(scope, *asked):
        calls.append(expect(scope, *asked))
        if len(calls) == 1:
            scope._link.write("ACQUIRE:STATE STOP")

    monkeypatch.setattr(Tds3014b, "expect", stopped_once)
    run = Played(pulses(100), tmp_path / "s.h5", "simulated-bench")
    assert (run.faults, len(run.fired)) == ([], 1)
    assert run.trials[-1].traces["scope"].samples.max() == pytest.approx(
        run.fired[0].pulse.peak_current, rel=0.05
    )


def test_a_capture_of_something_else_is_caught_by_its_peak(tmp_path):
    run = Played(pulses(100), tmp_path / "s.h5", "simulated-bench", faults=["scope-early-trigger@1:charged"])
    assert (run.faults, statuses(run)) == (["scope-mismatch"], ["fault"])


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


@pytest.mark.parametrize("seed", range(3))
def test_an_adaptive_block_does_not_climb_once_the_electrodes_are_out(tmp_path, seed):
    run = Played("truncation-adaptive", tmp_path / "s.h5", seed=seed, faults=["emg-lost@11"])
    assert (run.faults, len(run.fired), run.trials[-1].status) == (["emg-lost"], 11, "fault")


def test_electrodes_that_were_never_connected_are_noticed_at_the_first_pulse(tmp_path):
    run = Played("truncation-adaptive", tmp_path / "s.h5", faults=["emg-lost@1"])
    assert (run.faults, len(run.fired)) == (["emg-lost"], 1)


def test_a_nerve_that_fails_while_the_artefact_stays_is_noticed(tmp_path):
    def fail(run, message):
        if isinstance(message, Trial) and message.number == 3:
            run.bench.animal.excitability = 1e-3
            run.bench.animal._thresholds.cache_clear()

    run = Played(pulses(330, repeats=6, duration="150 us"), tmp_path / "s.h5", react=fail)
    assert (run.faults, statuses(run)) == (["emg-lost"], ["ok", "ok", "ok", "fault"])
    assert "known to work" in run.of(Faulted)[0].message


@pytest.mark.parametrize("actual", [{"amplifier_gain": 3000}, {"amplifier_range": "0.2 V"}])
def test_an_amplifier_that_clips_stops_the_run_unless_the_operator_accepts_it(tmp_path, actual):
    def accept(run, message):
        if isinstance(message, m.Prompt) and core.WAIVE in message.ask.choices:
            run.send(m.Respond(message.number, Reply(core.WAIVE)))
            return True

    settings = {f"simulation.actual.{key}": value for key, value in actual.items()}
    run = Played(pulses(350, 350), tmp_path / "s.h5", settings=settings, react=accept)
    assert (run.faults, statuses(run)) == (["amplifier-clipped"], ["fault", "ok"])
    assert run.trials[1].labels["clipped"]


@pytest.mark.parametrize("frequency", [40, 100, 300])
def test_a_flat_top_is_told_from_a_rounded_one(frequency):
    rng, times = np.random.default_rng(0), np.arange(750) / 30e3
    wave, noise = np.sin(2 * np.pi * frequency * times), rng.normal(0, 3e-4, 750)
    assert not has_flat_top(wave + noise, 30e3)
    assert has_flat_top(np.clip(wave, -0.85, 0.85) + noise, 30e3)


@pytest.mark.parametrize("seed", range(3))
def test_a_noisy_sync_line_cuts_no_sweep_early(tmp_path, seed):
    protocol = blocks({"kind": "electrical-maximum", "levels": ["0.5 V", "2 V"]}, SERIES | {"repeats": 8})
    settings = {"simulation.trigger_width": "100 us"}
    clean, noisy = (
        Played(protocol, tmp_path / f"{len(faults)}.h5", settings=settings, seed=seed, faults=faults)
        for faults in ([], ["sync-noise@1"])
    )
    assert (noisy.faults, statuses(noisy)) == ([], ["ok"] * 10)
    for one, other in zip(clean.trials, noisy.trials, strict=True):
        artefacts = [np.abs(trial.sweeps["LG"].samples[:640]).argmax() for trial in (one, other)]
        assert abs(artefacts[0] - artefacts[1]) <= 2


def heard(client, wanted):
    deadline = time.monotonic() + 60
    while not wanted(message := client.messages.get(timeout=deadline - time.monotonic())):
        assert not isinstance(message, m.Exited), message
    return message


@posix
def test_an_engine_that_is_frozen_raises_an_alarm_and_then_a_fault(tmp_path):
    client = EngineClient(
        prepare(blocks(SERIES, interval="30 s"), tmp_path / "s.h5", bare("simulated-mydaq"))
    )
    try:
        heard(client, lambda message: isinstance(message, m.Status) and message.state == m.State.DISARMED)
        client.send(m.Arm("new"))
        client.send(m.Run())
        heard(client, lambda message: isinstance(message, Trial))
        os.kill(client.process.pid, signal.SIGSTOP)
        assert heard(client, lambda message: isinstance(message, m.Silent)).silent
        os.kill(client.process.pid, signal.SIGCONT)
        assert heard(client, lambda message: isinstance(message, Faulted)).name == "host-sleep"
    finally:
        os.kill(client.process.pid, signal.SIGCONT)
        client.close()


def test_a_stop_puts_the_outputs_at_rest_while_the_disk_still_hangs(tmp_path):
    truth = tmp_path / "truth"
    client = EngineClient(
        prepare(pulses(60), tmp_path / "s.h5", bare(), faults=["disk-stall@1:charged"], truth=truth)
    )
    try:
        heard(client, lambda message: isinstance(message, m.Status) and message.state == m.State.DISARMED)
        client.send(m.Arm("new"))
        client.send(m.Run())
        heard(client, lambda message: isinstance(message, m.Silent))
        assert '"dump": false' in truth.read_text().splitlines()[-1]
        client.send(m.Stop())
        while '"dump": true' not in truth.read_text().splitlines()[-1]:
            time.sleep(0.01)
        assert client.messages.empty()  # The engine has yet to come back.
        assert heard(client, lambda message: isinstance(message, Trial)).status == "aborted"
    finally:
        client.close()
    assert '"pulse"' not in truth.read_text()


def test_a_fault_at_arming_is_not_followed_by_a_refusal_to_run(cli, tmp_path):
    wrong = "simulation.actual.capacitance=1500uF"
    done = cli("run", "demo", "--fast", "--out", tmp_path / "s.h5", "--set", wrong)
    assert done.code == 1 and "charge-rate" in done.err and "not possible" not in done.out + done.err
