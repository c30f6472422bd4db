"""What holds for every VISA driver."""

import gc

import pytest
from visa_bench import PlainBench, driving

from stimrig.drivers.afg1022 import Afg1022
from stimrig.drivers.keithley2231a import Keithley2231a
from stimrig.drivers.tds3014b import Tds3014b
from stimrig.errors import Fault, InputError
from stimrig.files.schema import validate
from stimrig.sim.clock import FastClock
from stimrig.sim.instruments.afg1022 import SimulatedAfg1022
from stimrig.sim.instruments.keithley2231a import SimulatedKeithley2231a
from stimrig.sim.instruments.tds3014b import SimulatedTds3014b
from stimrig.sim.instruments.visa_server import over_vxi11

SIMULATORS = {
    Tds3014b: SimulatedTds3014b,
    Afg1022: lambda bench: SimulatedAfg1022(bench, gates=True),
    Keithley2231a: lambda bench: SimulatedKeithley2231a(bench, 1),
}
each_driver = pytest.mark.parametrize("driver_class", SIMULATORS)


@each_driver
def test_it_closes_twice_opens_again_and_keeps_a_transcript(driver_class):
    with driving(driver_class, SIMULATORS[driver_class](PlainBench()), over_vxi11) as driver:
        first, lines = driver.snapshot(), []
        driver.close()
        driver.close()
        driver.log = lines.append
        driver.open()
        assert driver.snapshot() == first
        assert lines[0] == "> *IDN?"
        assert f"< {first['identity']}" in lines


@each_driver
def test_a_late_reply_changes_nothing(driver_class):
    device = SIMULATORS[driver_class](PlainBench())
    with driving(driver_class, device, over_vxi11) as driver:
        first = driver.snapshot()
        device.late = 2
        with pytest.raises(Fault, match="did not reply"):
            driver.snapshot()
        device.late = 1
        assert driver.snapshot() == first


def test_another_instrument_at_the_address_is_sent_nothing_else():
    device = SimulatedAfg1022(PlainBench(), gates=True)
    with pytest.raises(Fault, match=r"AFG1022.* answers"), driving(Keithley2231a, device, over_vxi11):
        pass
    assert device.heard == [b"*IDN?"]


@each_driver
@pytest.mark.filterwarnings("ignore::ResourceWarning")
def test_an_instrument_that_has_gone_or_has_no_address(driver_class):
    bench = PlainBench()
    with driving(driver_class, SIMULATORS[driver_class](bench), over_vxi11) as driver:
        pass
    with pytest.raises(Fault, match=r"does not answer at TCPIP::127\.0\.0\.1"):
        driver.open()
    gc.collect()  # pyvisa-py leaves the socket of a refused connection to the collector
    driver.close()
    with pytest.raises(Fault, match="has no address"):
        driver_class(driver_class.Settings(), FastClock()).open()


@pytest.mark.parametrize("address", ["COM3", "?*::INSTR", "ASRL3::INSTR\n*TRG", "ASRL3;OUTP 1::INSTR", ""])
def test_an_address_is_only_an_address(address):
    with pytest.raises(InputError, match=r"rig\.toml: address: .* is not a VISA address"):
        validate(Afg1022.Settings, {"address": address}, "rig.toml")
