import sys

import numpy as np
import pytest
from visa_bench import HALF_SINE, PlainBench, driving, over_terminal

from stimrig.drivers.tds3014b import Tds3014b
from stimrig.sim.instruments.tds3014b import SimulatedTds3014b
from stimrig.sim.instruments.visa_server import over_socket, over_vxi11


@pytest.fixture
def device():
    return SimulatedTds3014b(PlainBench())


@pytest.fixture
def scope(device):
    with driving(Tds3014b, device, over_vxi11) as driver:
        yield driver


def shoot(scope, device, peak=4.0):
    scope.expect(peak, 300e-6)
    device.bench.gate(1e-4)
    return scope.fetch()


def assert_half_sine(capture):
    trace = capture.trace
    assert (len(trace.samples), trace.rate, capture.clipped) == (10_000, pytest.approx(25e6), False)
    phase = np.pi * trace.times / HALF_SINE + np.arcsin(0.2)  # it triggers at a fifth of the peak
    error = trace.samples - 4 * np.sin(np.clip(phase, 0, np.pi))
    assert abs(error.mean()) < 0.003
    assert error.std() < 0.03


def test_a_shot_from_the_factorys_settings_is_the_signal(scope, device):
    assert_half_sine(shoot(scope, device))
    assert scope.snapshot()["probe_gain"] == 1


def test_a_reversed_10x_probe_on_another_channel_over_a_byte_stream():
    device = SimulatedTds3014b(PlainBench(), "CH3", -0.1)
    with driving(Tds3014b, device, over_socket, channel=3, probe=10, polarity="negative") as scope:
        assert_half_sine(shoot(scope, device))


@pytest.mark.parametrize("serve", [over_vxi11, over_socket])
def test_a_late_reply_never_answers_the_next_query(device, serve):
    with driving(Tds3014b, device, serve, timeout="0.5 s") as scope:
        device.late = 1
        assert scope.snapshot() | {"identity": ""} == {
            "identity": "",
            "channel": "CH1",
            "probe_gain": 1,
            "record_length": 10_000,
            "trigger_slope": "RIS",
        }
        assert device.heard.count(b"CH1:PROBE?") == 3  # at opening, late, and asked again


def test_the_simulator_has_the_instruments_traps(device):
    ask = device.answer
    assert ask(b"CH1:PRO?") == b":CH1:PROBE 1.000000E-01"
    ask(b"HEAD OFF;:HOR:MAI:SCA 5E-5;:CH1:RANGE 1")
    assert float(ask(b"HOR:MAI:SCA?")) == pytest.approx(4e-5)
    assert ask(b"ALLEV?").startswith(b"0,")
    assert int(ask(b"*ESR?")) & 32
    assert b'113,"' in ask(b"ALLEV?")
    assert ask(b"CURVE?") == b"#3500" + bytes(500)
    ask(b"TRIG:A:MOD NORM;LEV 1;:ACQ:STOPA SEQ;STATE RUN")
    assert ask(b"TRIG:STATE?") == b"ARMED"
    device.bench.gate(1e-4)
    device.bench.clock.sleep(1)
    assert (ask(b"TRIG:STATE?"), ask(b"*OPC?")) == (b"READY", None)
    assert ask(b"DATA:SOURCE CH2;:WFMPRE?").count(b";") == 4


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_over_a_serial_port_a_transfer_can_be_broken_off(device):
    def stop():
        raise KeyboardInterrupt

    with driving(Tds3014b, device, over_terminal) as scope:
        assert_half_sine(shoot(scope, device))
        scope.expect(4.0, 300e-6)
        device.bench.gate(1e-4)
        scope.waiting = stop
        with pytest.raises(KeyboardInterrupt):
            scope.fetch()
        scope.waiting = lambda: None
        assert_half_sine(shoot(scope, device))
