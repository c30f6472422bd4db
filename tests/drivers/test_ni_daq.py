import nidaqmx
import numpy as np
import pytest
from ni_bench import card, charged, flushed
from nidaqmx.constants import AcquisitionType, TerminalConfiguration
from nidaqmx.errors import DaqError

from stimrig.drivers.ni_daq import NiDaq
from stimrig.drivers.ni_query import list_devices
from stimrig.errors import Fault, Refusal
from stimrig.rig.config import load_rig
from stimrig.rig.wiring import settings_of
from stimrig.sim.clock import FastClock


def test_a_closure_charges_as_an_rc_does_and_the_divider_reads_it():
    with card() as (bench, driver):
        charged(driver)
        bench.clock.sleep(0.01)
        driver.start()
        bench.clock.sleep(0.02)
        samples = flushed(driver)
        assert samples.shape[0] == 2
        assert 4000 <= samples.shape[1] + 1 <= 4002
        assert bench.voltage == pytest.approx(410 * (1 - np.exp(-0.25 / 2.04)), abs=0.6)
        assert samples[0].mean() * 100 == pytest.approx(bench.voltage, abs=2.3)


def test_one_command_gives_one_pulse_of_the_width_asked_for():
    with card() as (bench, driver):
        charged(driver)
        driver.prepare(50.01e-6, 1, 0.0)
        assert bench.fired == []
        driver.fire()
        with pytest.raises(Fault, match="No gate pulse was prepared"):
            driver.fire()
        bench.clock.sleep(1)
        bench.now()
        assert [fired.duration for fired in bench.fired] == [pytest.approx(50.01e-6, abs=1e-9)]


def test_nothing_acts_until_armed_or_after_being_made_safe():
    with card() as (bench, driver):
        charged(driver)
        driver.prepare(50e-6, 1, 0.0)
        driver.make_safe()
        for act in (
            driver.fire,
            lambda: driver.charge(0.1),
            lambda: driver.prepare(5e-5, 1, 0),
            lambda: driver.dump(False),
        ):
            with pytest.raises(Fault):
                act()
        bench.clock.sleep(5)
        assert (bench.fired, round(bench.voltage)) == ([], 0)


def test_an_interruption_in_mid_charge_still_opens_the_relay(monkeypatch):
    with card() as (bench, driver):
        charged(driver)

        def interrupted():
            raise KeyboardInterrupt

        monkeypatch.setattr(driver, "waiting", interrupted)
        with pytest.raises(KeyboardInterrupt):
            driver.charge(0.25)
        bench.clock.sleep(3)
        assert bench.voltage < 50
        with pytest.raises(Refusal):
            driver.charge(0.3)


def test_opening_puts_at_rest_the_lines_that_a_dead_program_left_high():
    with card() as (bench, driver):
        for line in ("line0", "line1"):
            with nidaqmx.Task() as task:
                task.do_channels.add_do_chan(f"myDAQ1/port0/{line}")
                task.write(True)
        bench.clock.sleep(20)
        assert bench.voltage > 400
        driver.open()
        bench.clock.sleep(3)
        assert bench.voltage < 10


def test_a_buffer_that_is_not_read_overruns():
    with card(rate="30 kHz") as (bench, driver):
        driver.open()
        driver.start()
        bench.clock.sleep(10.1)
        with pytest.raises(Fault, match="overran"):
            driver.read()


def test_a_mydaq_has_no_trigger_no_clocked_lines_and_one_input_task():
    with card() as (_, driver), nidaqmx.Task() as analog, nidaqmx.Task() as digital:
        driver.open()
        analog.ai_channels.add_ai_voltage_chan("myDAQ1/ai0", terminal_config=TerminalConfiguration.DIFF)
        digital.do_channels.add_do_chan("myDAQ1/port0/line5")
        attempts = {
            -200452: lambda: analog.triggers.start_trigger.cfg_dig_edge_start_trig("PFI0"),
            -200077: lambda: digital.timing.cfg_samp_clk_timing(1000, sample_mode=AcquisitionType.CONTINUOUS),
            -50103: analog.start,
        }
        for code, attempt in attempts.items():
            with pytest.raises(DaqError) as caught:
                attempt()
            assert caught.value.error_code == code


def test_the_rate_and_range_are_the_devices_own():
    with card(rate="30 kHz", range="1.5 V") as (_, driver):
        driver.open()
        assert (driver.rate, driver.full_scale("capacitor")) == (pytest.approx(30_003.0, abs=0.01), 2.0)


def test_a_missing_vendor_driver_says_what_to_install(monkeypatch):
    def absent(*_):
        raise nidaqmx.errors.DaqNotFoundError("Could not find an installation of NI-DAQmx.")

    monkeypatch.setattr("nidaqmx.utils._select_interpreter", absent)
    with pytest.raises(Fault, match="Install NI-DAQmx"):
        NiDaq(settings_of(load_rig().instruments["mydaq"])[1], FastClock()).open()
    with pytest.raises(Fault, match="Install NI-DAQmx"):
        list_devices()


def test_devices_are_listed_with_their_product_types():
    with card() as (bench, _):
        assert list_devices() == [("myDAQ1", "NI myDAQ (simulated)")]
        bench.faults.add("daq-unplugged")
        assert list_devices() == [("myDAQ1", "")]
