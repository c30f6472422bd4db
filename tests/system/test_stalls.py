"""The right result where the disk, the computer, the client, a script or the engine stalls."""

import os
import signal
import sys
import threading
import time
from dataclasses import replace

import pytest
from rig_in_process import PROMPT, SERIES, Played, bare, blocks, pulses, statuses

import stimrig
from stimrig.engine import messages as m
from stimrig.engine import step_runner
from stimrig.launch.client import EngineClient
from stimrig.launch.headless import default_answer
from stimrig.launch.prepare import prepare
from stimrig.record.events import Faulted, Intent
from stimrig.record.store import SessionWriter
from stimrig.trial import Trial

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs SIGSTOP")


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


def heard(client, wanted):
    deadline = time.monotonic() + 60
    while not wanted(message := client.messages.get(timeout=deadline - time.monotonic())):
        assert not isinstance(message, m.Exited), message
    return message


@posix
@pytest.mark.parametrize("computing_s", [0.0, m.SILENCE + 2])
def test_a_frozen_engine_raises_an_alarm_and_then_a_fault_but_a_computing_one_does_not(tmp_path, computing_s):
    config = prepare(blocks(SERIES, interval="30 s"), tmp_path / "s.h5", bare("simulated-mydaq"))
    client = EngineClient(replace(config, pace=computing_s))
    try:
        heard(client, lambda message: isinstance(message, m.Status) and message.state == m.State.DISARMED)
        client.send(m.Arm("new"))
        client.send(m.Run())
        assert isinstance(heard(client, lambda message: isinstance(message, Trial | m.Silent)), Trial)
        time.sleep(0.5)  # It now waits for the next pulse, or computes for it.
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
