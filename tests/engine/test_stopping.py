"""No stop, pause or fault is lost or late, and no way out leaves a charge unmentioned."""

import errno
import sys
import threading
import time

import numpy as np
import pytest
from rig_in_process import Played, bare, blocks, pulses

import stimrig
from stimrig.drivers.ni_daq import NiDaq
from stimrig.engine import messages as m
from stimrig.errors import InputError
from stimrig.launch.headless import default_answer
from stimrig.launch.simulation import SimulatedOperator
from stimrig.protocol.blocks.scripted import checked
from stimrig.record.events import Answer, Note
from stimrig.record.journal import JournalWriter
from stimrig.rig.clock import Clock
from stimrig.rig.config import load_rig, rig_from
from stimrig.rig.instruments import Instruments
from stimrig.trial import Trial

SERIES = {"kind": "recruitment", "voltages": ["200 V"], "durations": "50 us", "repeats": 2}
SLOW_TRAIN = {"kind": "train", "voltage": "200 V", "duration": "50 us", "count": 3, "rate": "0.05 Hz"}


@pytest.mark.parametrize("rig", ["simulated", "simulated-mydaq"])
def test_a_slow_train_keeps_its_rate(tmp_path, rig):
    run = Played(blocks(SLOW_TRAIN), tmp_path / "s.h5", bare(rig))
    assert run.faults == []
    assert [fired.time - run.fired[0].time for fired in run.fired] == pytest.approx([0, 20, 40], abs=0.01)


def test_a_stop_between_the_pulses_of_a_slow_train_acts_at_once(tmp_path):
    def stop(run, message):
        if isinstance(message, Trial) and message.number == 1:
            run.bench.clock.every(3.0, lambda: run.status.armed and run.send(m.Stop()))

    run = Played(blocks(SLOW_TRAIN | {"rate": "0.12 Hz"}), tmp_path / "s.h5", bare(), react=stop)
    disarmed = [s.time for s in run.of(m.Status) if s.state == m.State.SECURING and s.done]
    assert disarmed[0] - run.trials[0].time < 4.1
    assert len(run.fired) == 1
    assert "1 of 3" in run.of(Note)[0].text


@pytest.mark.parametrize("commands", [(m.Skip(), m.Pause()), (m.Pause(), m.Skip())])
def test_a_pause_and_a_skip_together_both_count(tmp_path, commands):
    def react(run, message):
        if isinstance(message, Trial) and message.number == 1:
            run.send(*commands)
        elif isinstance(message, m.Status) and message.state == m.State.PAUSED:
            run.send(m.Stop())

    run = Played(blocks(SERIES, SERIES), tmp_path / "s.h5", bare(), react=react)
    assert (len(run.fired), run.status.block, len(run.status.queue)) == (1, "", 1)


def test_a_refused_charge_does_not_leave_the_last_one_standing(tmp_path):
    volts = []

    def react(run, message):
        if isinstance(message, m.Status) and message.state == m.State.DISARMED and not run.started:
            run.started = True
            run.send(m.Arm("new"), m.Charge(300, 50e-6), m.SetMonitor(False))
        elif isinstance(message, m.Status) and message.ready and not volts:
            volts.append(run.bench.voltage)
            run.send(m.Charge(500, 50e-6))
        elif isinstance(message, m.Refused):
            for _ in range(25):
                run.bench.clock.sleep(0.2)
            volts.append(run.bench.voltage)
            run.send(m.Close())

    Played(pulses(100), tmp_path / "s.h5", bare("simulated-mydaq", dump_relay=True), react=react)
    assert volts == pytest.approx([300, 0], abs=5)


def test_a_note_on_a_full_disk_does_not_end_the_engine_before_the_hand_switch(tmp_path, monkeypatch):
    def full(*_, **__):
        raise OSError(errno.ENOSPC, "No space left on device")

    def react(run, message):
        if isinstance(message, Trial):
            monkeypatch.setattr(JournalWriter, "append", full)
        elif isinstance(message, m.Prompt):
            run.send(m.AddNote("the disk is full"))

    run = Played(blocks(SERIES), tmp_path / "s.h5", bare("simulated-mydaq"), react=react)
    assert run.faults == ["disk-full"]
    assert run.status.safe
    assert run.bench.voltage < 10
    assert "cannot be written" in run.of(m.Refused)[0].message


def test_an_error_with_nowhere_to_be_printed_still_makes_the_rig_safe(tmp_path, monkeypatch):
    class Closed:
        def write(self, text):
            raise BrokenPipeError

    monkeypatch.setattr("stimrig.engine.controllers.acquisition.measure_pulse", None)
    monkeypatch.setattr(sys, "stderr", Closed())
    run = Played(blocks(SERIES), tmp_path / "s.h5", bare("simulated-mydaq"))
    assert run.faults == ["internal-error"]
    assert run.bench.voltage < 10


def test_a_line_that_cannot_be_put_at_rest_is_not_safe_though_the_capacitor_is_empty(tmp_path, monkeypatch):
    from stimrig.sim.instruments import ni_daq

    def refuse(*_):
        raise ni_daq.refusal(-50405, "No transfer is in progress.")

    def react(run, message):
        if isinstance(message, Trial):
            monkeypatch.setattr(ni_daq.Interpreter, "write_digital_lines", refuse)

    run = Played(blocks(SERIES), tmp_path / "s.h5", bare("simulated-mydaq"), react=react)
    assert not any(status.safe for status in run.of(m.Status) if status.done)
    assert "Switch off the supply" in run.prompts[0][0].text


def one_pulse_then(step):
    yield stimrig.Pulse(300, 50e-6)
    yield step() if callable(step) else step


def test_a_script_that_fails_still_asks_for_the_hand_switch(tmp_path):
    with pytest.raises(ZeroDivisionError):
        stimrig.run(one_pulse_then(lambda: 1 / 0), tmp_path / "s.h5", bare("simulated-mydaq"), fast=True)
    assert stimrig.open_session(tmp_path / "s.h5").of(Answer)[-1].topic == "bleed"


@pytest.mark.parametrize("answer", [stimrig.Reply("Perhaps"), "Done"])
def test_an_operator_without_a_usable_answer_ends_the_run_with_a_warning(tmp_path, answer):
    def operator(ask):
        return default_answer(ask) if ask.topic == "arm" else answer

    def run():
        with (
            pytest.raises(InputError, match="operator"),
            pytest.warns(UserWarning, match="NOT measured safe"),
        ):
            stimrig.run(
                blocks(SERIES), tmp_path / "s.h5", bare("simulated-mydaq"), fast=True, operator=operator
            )
        ended.set()

    ended = threading.Event()
    threading.Thread(target=run, daemon=True).start()
    assert ended.wait(40)
    assert "NOT measured safe" in stimrig.open_session(tmp_path / "s.h5").of(Note)[-1].text


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_an_answer_typed_twice_does_not_answer_the_next_question(monkeypatch, capsys):
    import os

    from stimrig.launch.terminal_operator import TerminalOperator

    keyboard, terminal = os.openpty()
    with os.fdopen(terminal) as stdin:
        monkeypatch.setattr(sys, "stdin", stdin)
        os.write(keyboard, b"done\n")
        time.sleep(0.1)
        threading.Timer(0.5, os.write, (keyboard, b"stop\n")).start()
        reply = TerminalOperator()(stimrig.Ask("Take your hands away.", choices=("Done", "Stop")))
    assert reply.choice == "Stop"
    os.close(keyboard)


def test_the_rig_is_not_armed_again_until_the_hand_switch_has_emptied_it(tmp_path, monkeypatch):
    """A generator's output relay glitches as it closes."""
    bleed, calls = SimulatedOperator._bleed, []

    def too_briefly(hands, supply_off):
        calls.append(bleed(hands, supply_off) if calls else None)

    monkeypatch.setattr(SimulatedOperator, "_bleed", too_briefly)
    arm, runs, volts = NiDaq.arm, [], []
    monkeypatch.setattr(NiDaq, "arm", lambda daq: volts.append(runs[0].bench.voltage) or arm(daq))
    protocol = blocks(SERIES | {"repeats": 1}, SERIES | {"voltages": ["60 V"]})
    run = Played(protocol, tmp_path / "s.h5", bare("simulated-mydaq"), react=lambda run, _: runs.append(run))
    assert max(volts) < 10
    assert len(run.fired) == 3


def test_the_amplifiers_supply_goes_to_rest_before_the_generator():
    table = load_rig("simulated-micro-coil").to_table()
    for tables in (table["instruments"], dict(reversed(table["instruments"].items()))):
        rig = rig_from(table | {"instruments": tables})
        assert next(iter(Instruments(rig, Clock(), {}).by_name)) == rig.wiring.supply


@pytest.mark.parametrize(
    "step",
    [
        stimrig.Pulse("100 V", 50e-6),
        stimrig.Pulse(100, 50e-6, labels={"set": {1, 2}}),
        stimrig.Wait(float("nan")),
        stimrig.Wait(float("inf")),
        stimrig.Ask("Well?", choices=()),
        stimrig.Ask("Well?", choices="Done"),
        stimrig.Ask("Well?", change={"colour": "red"}),
        stimrig.Ask("Well?", change={"gap": "wide"}),
    ],
)
def test_a_scripts_unsound_step_is_bad_input(step):
    with pytest.raises(InputError, match=type(step).__name__):
        checked(step)


def test_a_scripts_numpy_values_become_plain_ones():
    step = stimrig.Pulse(np.float32(100), 50e-6, labels={"n": np.arange(2)})
    assert checked(step) == stimrig.Pulse(100.0, 50e-6, labels={"n": [0, 1]})


@pytest.mark.parametrize("after", [0.55, 0.65, 0.75, 0.85])
def test_a_board_that_trips_and_dumps_is_not_taken_for_an_open_divider(tmp_path, after):
    def react(run, message):
        if isinstance(message, Trial):
            run.bench.call_at(run.fired[0].time + after, lambda: run.bench.faults.add("emergency-stop"))

    run = Played(blocks(SERIES), tmp_path / "s.h5", bare(), react=react)
    assert run.faults == ["emergency-stop"]
    assert run.status.safe


@pytest.mark.parametrize("rig", ["simulated", "simulated-mydaq"])
def test_a_reading_that_the_hand_switch_does_not_lower_leads_to_the_meter(tmp_path, monkeypatch, rig):
    def give_up(run, message):
        if len(run.prompts) > 12:
            run.send(m.Close(), m.Close())

    monkeypatch.setattr("stimrig.sim.hardware._FLOATING", 3.0)
    run = Played(blocks(SERIES), tmp_path / "s.h5", bare(rig), react=give_up, faults=["divider-open@2"])
    assert "divider-open" in run.faults
    assert "meter" in run.prompts[-2][0].text
    assert not run.status.safe


def test_a_paused_rig_is_seen_to_empty_on_the_fast_clock(tmp_path):
    def react(run, message):
        if isinstance(message, Trial):
            run.send(m.Pause())
        elif isinstance(message, m.Status) and message.state == m.State.PAUSED and message.voltage < 10:
            run.send(m.Close())

    run = Played(blocks(SERIES), tmp_path / "s.h5", bare(), react=react)
    assert len(run.fired) == 1
