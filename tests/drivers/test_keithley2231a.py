import sys

import pytest
from visa_bench import PlainBench, driving, over_terminal

from stimrig.drivers.keithley2231a import Keithley2231a
from stimrig.errors import Fault, Refusal
from stimrig.rig.sources import SupplyReading
from stimrig.sim.instruments.keithley2231a import SimulatedKeithley2231a
from stimrig.sim.instruments.visa_server import over_socket
from stimrig.sim.outputs import outputs_of


@pytest.fixture
def device():
    return SimulatedKeithley2231a(PlainBench(), wired=2)


@pytest.fixture
def supply(device):
    with driving(Keithley2231a, device, over_socket, channel=2, timeout="0.5 s") as driver:
        driver.arm()
        yield driver


def channels_on(device):
    return [channel for channel in (1, 2, 3) if device.is_on(channel)]


def test_only_its_own_channel_comes_on_and_the_timer_ends_it(supply, device):
    outputs_of(device.bench).demand = lambda time: 4.0
    supply.switch_on(12.0, 2.0, at_most=20)
    assert channels_on(device) == [2]
    assert supply.measure() == SupplyReading(6.0, 2.0)
    assert supply.snapshot()["current_limit_a"] == 2
    device.bench.clock.sleep(21)
    assert outputs_of(device.bench).supply_at(device.bench.now()) == 0


def test_it_switches_off_from_local_mode_and_a_channel_that_stays_on(supply, device):
    device.answer(b"OUTP 1;:SYST:LOC")
    assert channels_on(device) == [1, 2, 3]
    supply.make_safe()
    assert channels_on(device) == []
    with pytest.raises(Refusal, match="not armed"):
        supply.switch_on(12.0, 2.0, 20)


def test_a_dropped_link_ends_with_the_output_off(supply, device):
    supply.switch_on(12.0, 2.0, 20)
    device.cut = True
    with pytest.raises(Fault, match="supply"):
        supply.measure()
    assert channels_on(device) == []


@pytest.mark.parametrize("values", [(31, 1, 5), (12, 3.5, 5), (12, 1, 0), (float("nan"), 1, 5)])
def test_values_out_of_range_are_refused(supply, device, values):
    with pytest.raises(Refusal):
        supply.switch_on(*values)
    assert channels_on(device) == []


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_over_a_serial_port(device):
    with driving(Keithley2231a, device, over_terminal, channel=2) as supply:
        supply.arm()
        supply.switch_on(12.0, 2.0, 20)
        assert supply.measure().voltage == 12
    assert channels_on(device) == []


@pytest.mark.parametrize("mode", ["SERIES", "PARALLEL"])
@pytest.mark.parametrize("channel", [1, 2])
def test_joined_channels_are_switched_off_and_refused_by_name(mode, channel):
    device = SimulatedKeithley2231a(PlainBench(), wired=channel)
    device.answer(f"SYST:REM;:OUTP:{mode} 1;:OUTP 1;:INST:NSEL 2".encode())
    assert device.answer(b"INST:NSEL?") == b"1"
    with (
        pytest.raises(Fault, match=f"in {mode.lower()}"),
        driving(Keithley2231a, device, over_socket, channel=channel),
    ):
        pass
    assert channels_on(device) == []


def test_series_mode_chosen_during_a_session_stops_the_next_stimulus(supply, device):
    device.answer(b"OUTP:SER 1")
    with pytest.raises(Fault, match="in series"):
        supply.switch_on(12.0, 2.0, 20)
    supply.make_safe()
    assert channels_on(device) == []


def test_channel_3_works_beside_two_in_series():
    device = SimulatedKeithley2231a(PlainBench(), wired=3)
    device.answer(b"SYST:REM;:OUTP:SER 1;:OUTP 1")
    with driving(Keithley2231a, device, over_socket, channel=3) as supply:
        supply.arm()
        supply.switch_on(5.0, 1.0, 3)
        assert channels_on(device) == [3]


def test_the_timer_starts_at_each_switching_on_and_is_not_left_to_the_next_user(supply, device):
    for _ in range(2):
        supply.switch_on(12.0, 2.0, at_most=3)
        device.bench.clock.sleep(2.5)
        assert channels_on(device) == [2]
    device.bench.clock.sleep(0.6)
    assert channels_on(device) == []
    supply.close()
    assert not device.channels[2].timer


def test_its_own_channel_is_the_first_to_go_off(supply, device):
    supply.switch_on(12.0, 2.0, 20)
    asked = device.bench.now()
    supply.make_safe()
    assert 0.04 < device.channels[2].on_until - asked < 0.1  # on the simulated clock


def test_a_stop_during_the_slow_setting_up_keeps_the_output_off(supply, device):
    def stop():
        if any(message.startswith(b"CURR") for message in device.heard):
            raise KeyboardInterrupt

    supply.waiting = stop
    with pytest.raises(KeyboardInterrupt):
        supply.switch_on(12.0, 2.0, 20)
    assert not any(message.startswith(b"CHAN:OUTP 1") for message in device.heard)
