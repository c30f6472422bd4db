"""A healthy rig whose parts are off their values, and whose links and disk are slow, raises no alarm."""

import time

import numpy as np
import pytest
from rig_in_process import Played, bare, blocks, pulses

from stimrig.drivers.gate_board import GateBoard
from stimrig.drivers.tds3014b import Tds3014b
from stimrig.engine import messages as m
from stimrig.errors import Refusal
from stimrig.record.events import Intent
from stimrig.record.store import SessionWriter
from stimrig.rig.clock import Clock
from stimrig.sim.instruments import ni_daq
from stimrig.sim.instruments.ni_inputs import InputScan

TRAIN = {"kind": "train", "voltage": "200 V", "duration": "50 us", "count": 5, "rate": "10 Hz"}
BURST = blocks(TRAIN | {"recharge": False})


def in_blocks(monkeypatch, seconds):
    """The cards hand their samples over only once a block is full."""
    waiting = InputScan.waiting

    def whole_blocks(scan):
        size = round(seconds * scan.rate)
        return (waiting(scan) + scan._taken) // size * size - scan._taken

    monkeypatch.setattr(InputScan, "waiting", whole_blocks)


def measured_truly(run):
    assert run.faults == []
    assert [trial.status for trial in run.trials] == ["ok"] * len(run.fired)
    assert [t.initial_voltage for t in run.trials] == pytest.approx([f.voltage for f in run.fired], abs=2.3)


@pytest.mark.parametrize("share", [0.8, 1.2])
@pytest.mark.parametrize("rig", ["simulated", "simulated-mydaq"])
def test_a_capacitor_off_its_value_is_no_fault_of_the_coil_and_is_not_overshot(tmp_path, rig, share):
    def give_up(run, message):
        if len(run.prompts) > 3:
            run.send(m.Close())

    protocol = pulses(40, 80, 120, 240, 380, durations=["50 us", "300 us"])
    run = Played(
        protocol,
        tmp_path / "s.h5",
        bare(rig, simulation__actual__capacitance=f"{share * 680} uF"),
        react=give_up,
    )
    measured_truly(run)
    assert len(run.fired) == 10
    assert all(status.state == m.State.SECURING for _, status, _ in run.prompts)
    for trial in run.trials:
        assert trial.labels["measured_capacitance_f"] == pytest.approx(share * 680e-6, rel=0.06)
    assert sum("energies" in getattr(message, "text", "") for message in run.messages) == 1


@pytest.mark.parametrize("stated", ["400 V", "410 V"])
def test_a_supply_of_400_v_gives_a_pulse_of_400_v(tmp_path, stated):
    def true_supply(run, message):
        if isinstance(message, m.Status) and not run.started:
            run.bench.rig = bare(charger__supply="400 V")

    measured_truly(
        run := Played(pulses(400), tmp_path / "s.h5", bare(charger__supply=stated), react=true_supply)
    )
    assert len(run.fired) == 1


@pytest.mark.parametrize("rig", ["simulated", "simulated-mydaq"])
def test_slow_usb(tmp_path, monkeypatch, rig):
    monkeypatch.setattr(ni_daq, "_USB_DELAY", (0.03, 0.04))
    run = Played(
        blocks(TRAIN | {"recharge": False, "rate": "20 Hz", "voltage": "380 V"}),
        tmp_path / "s.h5",
        bare(rig, limits__train_interval="50 ms"),
    )
    measured_truly(run)
    assert len(run.fired) == 5


def test_a_charger_that_always_overshoots_says_so_and_does_not_ask_for_ever(tmp_path, monkeypatch):
    monkeypatch.setattr(ni_daq, "_USB_DELAY", (0.2, 0.2))

    def give_up(run, message):
        if len(run.prompts) > 10:
            run.send(m.Close())

    run = Played(pulses(20), tmp_path / "s.h5", bare("simulated-mydaq"), react=give_up)
    assert (run.faults, run.fired) == (["overshoot"], [])


@pytest.mark.parametrize("seconds", [0.04, 0.09, 0.25])
def test_samples_that_come_in_blocks(tmp_path, monkeypatch, seconds):
    in_blocks(monkeypatch, seconds)
    settings = {"recording.continuous": True}
    protocol = blocks({"kind": "recruitment", "voltages": ["80 V"], "durations": "100 us"}, *BURST.blocks)
    run = Played(protocol, tmp_path / "s.h5", "simulated-mydaq-alone", settings)
    measured_truly(run)
    assert len(run.fired) == 6
    pieces = list(run.session.continuous())
    lengths = [piece.samples.shape[1] / piece.rate for piece in pieces]
    assert np.diff([piece.time for piece in pieces]) == pytest.approx(lengths[:-1], abs=1e-9)


@pytest.mark.parametrize("protocol", [pulses(200, 200), BURST])
def test_a_slow_disk(tmp_path, monkeypatch, protocol):
    append, runs = SessionWriter.append, []

    def slowly(writer, event):
        append(writer, event)
        if isinstance(event, Intent):
            runs[0].bench.clock.sleep(0.3)

    monkeypatch.setattr(SessionWriter, "append", slowly)
    in_blocks(monkeypatch, 0.03)
    run = Played(protocol, tmp_path / "s.h5", bare(), react=lambda run, _: runs.append(run))
    measured_truly(run)
    assert [t.time for t in run.trials] == pytest.approx([fired.time for fired in run.fired], abs=0.005)


@pytest.mark.parametrize("after", [0.02, 0.04, 0.1, 0.15, 0.2, 0.22, 0.25])
def test_a_stop_in_mid_train_labels_each_pulse_truly(tmp_path, monkeypatch, after):
    monkeypatch.setattr(ni_daq, "_USB_DELAY", (0.005, 0.02))
    in_blocks(monkeypatch, 0.06)

    def stop(run, message):
        def later(fired):
            run.bench.call_at(fired.time + after, lambda: run.send(m.Stop()))

        if isinstance(message, m.Status) and not run.started:
            run.bench.on_discharge(lambda fired: len(run.fired) == 1 and later(fired))

    rig = bare("simulated-mydaq", dump_relay=True)
    run = Played(BURST, tmp_path / "s.h5", rig, react=stop, seed=round(after * 1000))
    assert run.faults == []
    assert [trial.status != "aborted" for trial in run.trials] == [n < len(run.fired) for n in range(5)]
    for trial, fired in zip(run.trials, run.fired, strict=False):
        assert trial.status == "incomplete" or trial.energy == pytest.approx(fired.pulse.energy, rel=0.02)


@pytest.mark.parametrize(("voltage", "word"), [(300, "divider"), (150, "sensor")])
def test_a_pulse_that_an_input_would_clip_is_refused(tmp_path, voltage, word):
    rig = bare(instruments__mydaq__range="2 V")
    with pytest.raises(Refusal, match=f"{word}.*instruments.mydaq.range"):
        Played(pulses(voltage), tmp_path / "s.h5", rig)


def test_a_sleep_that_wakes_early_does_not_shorten_a_wait(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(Clock, "now", lambda _: now[0])
    monkeypatch.setattr(time, "sleep", lambda seconds: now.append(now.pop() + max(seconds - 0.015, 1e-3)))
    Clock().sleep(1.0)
    assert 1.0 <= now[0] < 1.002


def test_a_scope_on_a_serial_line_does_not_starve_the_gate_board(tmp_path, monkeypatch):
    fetch = Tds3014b.fetch

    def slowly(scope):
        for _ in range(160):
            scope.clock.sleep(0.133)
            scope.waiting()
        return fetch(scope)

    monkeypatch.setattr(Tds3014b, "fetch", slowly)
    measured_truly(run := Played(pulses(200, 200), tmp_path / "s.h5", "simulated-bench"))
    assert len(run.fired) == 2


def test_a_pulse_too_short_for_the_currents_samples_is_refused(tmp_path):
    with pytest.raises(Refusal, match=r"instruments\.mydaq\.rate of 200 kHz"):
        Played(pulses(100, duration="10 us"), tmp_path / "s.h5", bare(instruments__mydaq__rate="30 kHz"))


def test_one_short_closure_that_the_relay_misses_is_no_fault(tmp_path, monkeypatch):
    charge, missed = GateBoard.charge, []

    def unreliably(board, seconds):
        if 0.009 < seconds < 0.03 and len(missed) % 2 == 0:
            missed.append(seconds)
        else:
            missed.extend([seconds] * (len(missed) % 2))
            charge(board, seconds)

    monkeypatch.setattr(GateBoard, "charge", unreliably)
    measured_truly(run := Played(pulses(100, 150, 200), tmp_path / "s.h5", bare()))
    assert len(run.fired) == 3
    assert missed
