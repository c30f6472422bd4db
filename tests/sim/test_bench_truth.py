"""The simulated bench alone, against closed forms."""

import json
import math
from dataclasses import replace

import numpy as np
import pytest
from rig_in_process import pulses

from stimrig.errors import InputError
from stimrig.launch.engine_config import EngineConfig
from stimrig.launch.simulation import SimulatedOperator
from stimrig.protocol.steps import Ask, Burst, Listen, Pulse, Reply
from stimrig.rig.config import load_rig
from stimrig.sim.clock import FastClock, SimulatedClock
from stimrig.sim.faults import FAULTS, BenchFault, parse_fault
from stimrig.sim.hardware import Bench

PULSE = Burst(Pulse(200.0, 50e-6, away=True), 1, 0.0)


def bench_with(*faults, rig="simulated", truth=None, settings=None, **actual):
    """A bench with its dump relay open, and its hands. `bench.fired` lists the discharges."""
    rig = load_rig(rig, {f"simulation.actual.{k}": v for k, v in actual.items()} | (settings or {}))
    planned = tuple(parse_fault(text, rig) for text in faults)
    order = EngineConfig(rig, pulses(100), None, faults=planned, truth=truth)
    bench = Bench(rig, FastClock())
    bench.away, bench.fired = True, []
    bench.on_discharge(bench.fired.append)
    bench.switch("dump", False)
    return bench, SimulatedOperator(bench, order)


def hold(bench, contact, seconds):
    bench.switch(contact, True)
    bench.clock.sleep(seconds)
    bench.switch(contact, False)


def charge(bench, volts=200.0):
    hold(
        bench, "charge", 3000 * bench.conditions.capacitance * math.log((410 - bench.voltage) / (410 - volts))
    )


def last(bench, name, seconds, rate=30e3):
    return bench.signal(name, bench.now() - seconds, rate, round(seconds * rate))


def test_charging_and_dumping_follow_the_actual_parts():
    parts = {"supply": "300 V", "charge_resistance": "2 kOhm", "dump_resistance": "500 Ohm"}
    bench, _ = bench_with(capacitance="1 mF", divider_ratio=200, **parts)
    hold(bench, "charge", 2.0)
    assert bench.voltage == pytest.approx(300 * (1 - 1 / math.e), rel=1e-3)
    bench.clock.sleep(0.01)
    assert last(bench, "capacitor", 0.005).mean() == pytest.approx(bench.voltage / 200, rel=0.01)
    hold(bench, "dump", 0.5)
    assert bench.voltage == pytest.approx(300 * (1 - 1 / math.e) / math.e, rel=1e-3)


def test_the_divider_ignores_the_calibration():
    bench, _ = bench_with(settings={"divider.gain": 1.5, "divider.offset": "10 V"})
    charge(bench)
    bench.clock.sleep(0.01)
    assert last(bench, "capacitor", 0.005).mean() == pytest.approx(2.0, rel=0.01)


def test_the_current_follows_the_actual_inductance_and_shunt():
    bench, _ = bench_with(inductance="100 uH", shunt="10 mOhm")
    charge(bench)
    bench.gate(10e-6)
    bench.clock.sleep(1e-3)
    pulse = bench.fired[0].pulse
    assert np.interp(10e-6, pulse.time, pulse.current) == pytest.approx(200 * 10e-6 / 100e-6, rel=0.02)
    assert last(bench, "current", 1e-3, 1e7).max() == pytest.approx(
        0.01 * bench.fired[0].pulse.peak_current, rel=0.03
    )


def test_a_new_bank_is_wrong_by_the_same_factor_and_a_new_coil_is_right():
    bench, hands = bench_with(capacitance="1360 uF", coil="g")
    asked = replace(bench.rig.conditions, capacitance=1e-3)
    hands.answered(Ask("Switch it.", change={"capacitance": 1e-3}), Reply("Done"), asked)
    hands.answered(Ask("Which coil?", "arm"), Reply("new"), asked)
    assert (bench.conditions.coil, bench.conditions.capacitance) == ("G", pytest.approx(2e-3))
    ask = Ask("Fit it.", change={"coil": "new"})
    hands.answered(ask, Reply(ask.choices[0]), asked)
    assert bench.conditions.coil == "new"


@pytest.mark.parametrize(
    ("rig", "key", "value", "said"),
    [
        ("simulated-micro-coil", "capacitance", "1 mF", "no such part"),
        ("simulated", "coil_resistance", "1 Ohm", "micro-coil's"),
        ("simulated-mydaq", "dump_resistance", "1 kOhm", "no dump relay"),
        ("simulated", "sensitivity", "1 mV/A", "use shunt"),
        ("simulated-bench", "amplifier_gain", 50, "no amplifier"),
        ("simulated", "coil", "nonesuch", "knows no coil"),
    ],
)
def test_a_part_that_the_rig_lacks_is_refused(rig, key, value, said):
    with pytest.raises(InputError, match=f"simulation.actual.*{said}"):
        bench_with(rig=rig, **{key: value})


@pytest.mark.parametrize("text", ["misfire@2:", "misfire@2:during", "misfire@:pulse", "coil-hot@1"])
def test_a_fault_that_cannot_be_planned_is_refused(text):
    with pytest.raises(InputError, match="--fault"):
        parse_fault(text, load_rig())


def test_every_fault_is_described():
    assert list(FAULTS) == list(BenchFault)


def test_each_phase_begins_at_its_moment():
    names = ["no-sync", "sync-noise", "emg-lost", "interlock-open", "divider-zero"]
    phases = ["before", "charging", "charged", "pulse", "after"]
    bench, hands = bench_with(*(f"{name}@1:{phase}" for name, phase in zip(names, phases, strict=True)))
    hands.before(1, PULSE)
    charge(bench)
    hands.charged()
    charged = bench.now()
    bench.clock.sleep(0.1)
    bench.gate(50e-6)
    bench.clock.sleep(0.1)
    reading = last(bench, "capacitor", 0.09)
    half = 3000 * 680e-6 * math.log(410 / 310)
    expected = [0, half, charged, charged + 0.1, charged + 0.15]
    assert [bench.began[name] for name in names] == pytest.approx(expected, abs=3e-3)
    assert bench.fired[0].interlock_closed and not bench.interlock_closed
    assert reading[:1100].min() > 1 and not reading[1300:].any()


def test_phases_inside_a_train_from_one_charge():
    bench, hands = bench_with("no-sync@3:charged", "misfire@3:pulse")
    hands.before(1, replace(PULSE, count=4, period=0.2, recharge=False))
    charge(bench)
    for _ in range(4):
        bench.gate(50e-6)
        bench.clock.sleep(0.2)
    assert len(bench.fired) == 2
    assert bench.began["no-sync"] == pytest.approx(bench.fired[1].time + 0.1)


def test_phases_and_the_triggers_width_around_an_outside_pulse():
    bench, hands = bench_with("emg-lost@1:pulse", settings={"simulation.trigger_width": "100 us"})
    hands.before(1, Listen(5.0, triggered=True, intensity=5.0))
    bench.clock.sleep(1.1)
    assert np.count_nonzero(last(bench, "sync", 0.2, 1e6)) == pytest.approx(100, abs=1)
    assert last(bench, "LG", 0.2).std() < 100 * 30e-6
    bench.mend()
    assert np.ptp(last(bench, "LG", 0.2)) > 100 * 1e-3


def test_a_stray_pulse_waits_for_a_charge_comes_once_and_has_no_sync(tmp_path):
    bench, hands = bench_with("stray-pulse@1", truth=tmp_path / "truth")
    hands.before(1, PULSE)
    charge(bench)
    hands.called_safe()
    pulse, safe = map(json.loads, (tmp_path / "truth").read_text().splitlines())
    assert (pulse["commanded"], pulse["interlock_closed"], pulse["duration_us"]) == (False, True, 50)
    assert 20 <= pulse["voltage_v"] < 23
    left = bench.fired[0].pulse.final_voltage
    assert pulse["energy_j"] == pytest.approx(680e-6 * (pulse["voltage_v"] ** 2 - left**2) / 2)
    assert (safe["event"], safe["voltage_v"]) == ("safe", bench.voltage)
    assert not last(bench, "sync", bench.now()).any()


@pytest.mark.parametrize(("phase", "commanded"), [("charged", False), ("pulse", True)])
def test_a_shorted_switch_empties_the_capacitor_and_keeps_it_empty(phase, commanded):
    bench, hands = bench_with(f"switch-shorted@1:{phase}")
    hands.before(1, PULSE)
    charge(bench)
    hands.charged()
    bench.clock.sleep(0.1)
    bench.gate(50e-6)
    hold(bench, "charge", 1.0)
    assert [fired.commanded for fired in bench.fired] == [commanded]
    assert bench.fired[0].pulse.energy == pytest.approx(680e-6 * 200**2 / 2, rel=0.01)
    assert abs(bench.voltage) < 0.1
    bench.mend()
    charge(bench)
    assert bench.voltage == pytest.approx(200, rel=0.01)


def test_an_open_coil_takes_nothing():
    bench, _ = bench_with()
    charge(bench)
    bench.begin(BenchFault.COIL_OPEN)
    bench.gate(50e-6)
    assert bench.fired == [] and bench.voltage == pytest.approx(200, rel=0.01)


def test_the_capacitor_creeps_back_less_each_time_unless_it_is_held():
    bench, _ = bench_with()
    bench.begin(BenchFault.CAPACITOR_CREEP)
    charge(bench)
    for target in (25.0, 8.75):
        hold(bench, "hand", 1.0)
        bench.clock.sleep(20.0)
        assert bench.voltage == pytest.approx(target * (1 - 1 / math.e), rel=0.01)
    bench.switch("dump", True)
    bench.clock.sleep(60.0)
    assert bench.voltage < 0.1


def test_sync_noise_repeats_with_the_seed():
    lines = []
    for _ in range(2):
        bench, _ = bench_with()
        bench.begin(BenchFault.SYNC_NOISE)
        bench.clock.sleep(1.0)
        lines.append(last(bench, "sync", 1.0))
    glitches = np.flatnonzero(lines[0] > 4)
    assert np.array_equal(*lines) and len(glitches) > 50 and np.diff(glitches).min() > 1
    assert np.delete(lines[0], glitches).std() == pytest.approx(0.5, rel=0.03)


def test_a_thermistor_sees_a_hot_coil():
    bench, _ = bench_with(rig="simulated-bench")
    bench.begin(BenchFault.COIL_HOT)
    bench.clock.sleep(1.0)
    assert bench.rig.thermistor.celsius(last(bench, "thermistor", 0.1)) == pytest.approx(63.0)
    assert bench.temperature_rise() == 41.0


def test_heartbeats_go_on_while_the_disk_stalls_but_not_while_the_computer_sleeps():
    (bench, hands), beats = bench_with(), []
    bench.clock.every(0.7, lambda: beats.append(bench.clock.now()))
    bench.begin(BenchFault.DISK_STALL)
    hands.writing()
    hands.writing()
    assert (bench.now(), len(beats)) == (12.0, 17)
    bench.begin(BenchFault.HOST_SLEEP)
    bench.clock.sleep(0.1)
    assert (bench.now(), len(beats)) == (37.1, 17)


def test_the_real_clock_jumps_too():
    clock = SimulatedClock()
    before = clock.now()
    clock.jump(25.0)
    assert 25.0 <= clock.now() - before < 30.0
