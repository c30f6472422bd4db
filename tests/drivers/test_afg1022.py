import numpy as np
import pytest
from visa_bench import PlainBench, driving, generator_volts

from stimrig.drivers.afg1022 import Afg1022
from stimrig.errors import Fault, Refusal
from stimrig.rig.sources import Waveform
from stimrig.sim.instruments.afg1022 import SimulatedAfg1022
from stimrig.sim.instruments.visa_server import over_vxi11


@pytest.fixture
def device():
    return SimulatedAfg1022(PlainBench(), gates=True)


@pytest.fixture
def gate(device):
    with driving(Afg1022, device, over_vxi11, idle_checked=True) as driver:
        driver.arm()
        yield driver


def test_each_fire_is_one_pulse_of_the_width_prepared(gate, device):
    widths = [50e-6, 75e-6, 300e-6, 1e-6, 999e-6]
    for width in widths:
        gate.prepare(width, 1, 0)
        gate.fire()
        device.bench.clock.sleep(1)
    for action in device.bench.scheduled:
        action()
    assert [width for _, width in device.bench.gated] == pytest.approx(widths)
    with pytest.raises(Refusal, match="nothing prepared"):
        gate.fire()
    gate.close()
    assert not device.on


@pytest.mark.parametrize("pulse", [(50.5e-6, 1, 0), (1e-3, 1, 0), (50e-6, 3, 0.1)])
def test_a_pulse_that_it_cannot_time_is_refused(gate, pulse):
    with pytest.raises(Refusal, match="AFG1022"):
        gate.prepare(*pulse)


@pytest.mark.parametrize(
    "knob", [b"BURS:NCYC 7", b"BURS:MODE GAT", b"VOLT:AMPL 1", b"OUTP1:IMP 50", b"PHAS 270DEG"]
)
def test_a_turned_knob_stops_the_pulse_and_the_output(gate, device, knob):
    device.answer(knob)
    with pytest.raises(Fault, match="was set"):
        gate.prepare(50e-6, 1, 0)
    assert not device.on
    assert not device.bench.gated


def test_after_a_dropped_connection_it_reconnects_to_switch_off(gate, device):
    device.cut = True
    with pytest.raises(Fault, match="dropped"):
        gate.prepare(50e-6, 1, 0)
    assert not device.on
    assert b"*TRG" not in device.heard


def test_it_will_not_gate_until_its_idle_level_was_seen(device):
    with driving(Afg1022, device, over_vxi11) as gate, pytest.raises(Refusal, match="idle_checked"):
        gate.arm()
    assert b"OUTPUT1:STATE 1" not in device.heard


@pytest.mark.parametrize(("load", "ohms"), [("high-impedance", np.inf), ("50-ohm", 50)])
def test_a_train_has_its_amplitude_at_the_load_and_ends_by_itself(load, ohms):
    bench = PlainBench()
    device = SimulatedAfg1022(bench, gates=False, load=ohms)
    with driving(Afg1022, device, over_vxi11, drives="amplifier", load=load) as generator:
        generator.arm()
        generator.load(Waveform.train(4.0, 400, 5.0))
        generator.play()
        start = bench.now()
        times = np.arange(-25_000, 150_000) / 25_000 + 5e-6
        volts = generator_volts(bench, start + times)
        expected = 4 * np.sign(np.sin(2 * np.pi * 400 * times)) * ((times > 0) & (times < 5))
        assert np.allclose(volts, expected)

        generator.load(Waveform.pulse(2.0, 1e-3))  # which cuts the train short
        generator.play()
        volts = generator_volts(bench, bench.now() + np.array([-0.1, 5e-4, 15e-4, 25e-4]))
        assert volts == pytest.approx([0, 2, 0, 0])
        with pytest.raises(Refusal, match="amplitude of 11 V"):
            generator.load(Waveform.train(11, 400, 1))
        with pytest.raises(Refusal, match="not wired to the gate"):
            generator.prepare(50e-6, 1, 0)


def test_the_simulator_has_the_instruments_traps(device):
    ask = device.answer
    assert ask(b"*OPC?") is None
    ask(b"SOUR1:PULS:WIDT 5E-5")
    assert [ask(b"SYST:ERR?")[:4] for _ in range(3)] == [b"-102", b"-102", b'0,"N']
    ask(b"*CLS")
    assert [bool(ask(b"*IDN?")) for _ in range(2)] == [False, True]
    ask(b"FUNC PULS;:VOLT 1.5;:VOLT:OFFS 0.75;:OUTP1 ON")  # 3 V at the gate, and no burst
    assert device.bench.gated


def test_the_last_users_start_phase_does_not_hold_the_gate_open(gate, device):
    gate.prepare(300e-6, 1, 0)
    assert (device.on, device.resting_level, device.bench.gated) == (True, 0, [])


def test_the_simulator_rests_at_its_start_phase(device):
    device.answer(b"FUNC PULS;:VOLT 2.5;:VOLT:OFFS 1.25;:BURS:STAT 1;:BURS:SOUR MAN;:OUTP1 ON")
    assert device.resting_level == 5 and device.bench.gated
    device.answer(b"SOUR1:PHAS:ADJ 0.54")  # 30.9°
    assert float(device.answer(b"SOUR1:PHAS:ADJ?")) == pytest.approx(np.radians(30))
    device.answer(b"PHAS 270DEG")
    assert device.resting_level == 0


@pytest.mark.parametrize(
    "identity",
    [
        "TEKTRONIX,AFG3102,C010101,SCPI:99.0 FV:3.1.1",
        "TEKTRONIX,AFG31022,C010101,SCPI:99.0 FV:1.5.2",
        "TEKTRONIX,AFG1062,1234567,SCPI:99.0 FV:V1.0.2",
        "Agilent Technologies,33522B,MY52800000,3.03-1.19-2.00-52-00",
    ],
)
def test_another_model_is_refused_and_sent_nothing(device, monkeypatch, identity):
    monkeypatch.setattr("stimrig.sim.instruments.afg1022.IDENTITY", identity.encode())
    with pytest.raises(Fault, match=identity.split(",")[1]) as caught, driving(Afg1022, device, over_vxi11):
        pass
    assert caught.value.name == "generator-wrong-model" and "AFG1022 only" in caught.value.advice
    assert set(device.heard) == {b"*IDN?"}
