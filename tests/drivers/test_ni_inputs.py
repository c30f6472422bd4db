"""Settling, the card's own FIFO, and samples that USB holds back."""

import nidaqmx
import pytest
from ni_bench import card, charged, flushed
from nidaqmx.constants import AcquisitionType
from nidaqmx.errors import DaqError

from stimrig.errors import Fault


def reading(bench, driver):
    driver.start()
    bench.clock.sleep(0.02)
    volts = flushed(driver)[driver.settings.signals().index("capacitor")].mean()
    driver.stop()
    return volts


def shortfall(ohms, **keys):
    readings = []
    for source in ("0 Ohm", ohms):
        with card({"divider_source_resistance": source}, **keys) as (bench, driver):
            charged(driver)
            for _ in range(20):
                driver.charge(0.25)
            bench.clock.sleep(0.01)
            readings.append(reading(bench, driver))
    return 100 * (1 - readings[1] / readings[0])


@pytest.mark.parametrize(
    ("ohms", "rate", "percent"),
    [
        ("2 kOhm", "200 kHz", 0.65),
        ("5 kOhm", "200 kHz", 1.1),
        ("10 kOhm", "200 kHz", 3.9),
        ("5 kOhm", "160 kHz", 0.25),
        ("10 kOhm", "160 kHz", 1.25),
        ("10 kOhm", "100 kHz", 0.1),
        ("5 kOhm", "100 kHz", 0.0),
    ],
)
def test_the_divider_reads_as_low_as_the_mydaqs_specifications_say(ohms, rate, percent):
    assert shortfall(ohms, rate=rate) == pytest.approx(percent, abs=0.02)


def test_the_reading_is_pulled_towards_the_input_before_it_and_alone_is_not_pulled():
    assert shortfall("10 kOhm", inputs={"capacitor": "ai0"}) == pytest.approx(0, abs=0.01)
    inputs = {"thermistor": "ai1", "capacitor": "ai0"}
    with card({"divider_source_resistance": "10 kOhm"}, inputs=inputs) as (bench, driver):
        driver.open()
        thermistor = bench.signal("thermistor", 0.0, 1.0, 1)[0]
        assert reading(bench, driver) == pytest.approx(0.039 * thermistor, abs=0.005)


def test_with_default_transfers_a_mydaq_overflows_at_its_full_rate_and_says_so_again_at_the_stop():
    with card() as (bench, _), nidaqmx.Task() as task:
        for terminal in ("ai0", "ai1"):
            task.ai_channels.add_ai_voltage_chan(f"myDAQ1/{terminal}")
        task.timing.cfg_samp_clk_timing(200e3, sample_mode=AcquisitionType.CONTINUOUS, samps_per_chan=10**7)
        task.start()
        bench.clock.sleep(0.01)
        assert task.in_stream.avail_samp_per_chan == 0
        bench.clock.sleep(0.01)
        assert task.in_stream.avail_samp_per_chan == pytest.approx(2000, abs=1)
        bench.clock.sleep(4.2)
        assert task.in_stream.avail_samp_per_chan > 800_000
        bench.clock.sleep(0.2)
        for attempt in (lambda: task.in_stream.avail_samp_per_chan, task.stop):
            with pytest.raises(DaqError, match="-200361"):
                attempt()


def sample(bench, driver, seconds):
    driver.start()
    count = 0
    for _ in range(2 * seconds):
        bench.clock.sleep(0.5)
        count += flushed(driver).shape[1]
    driver.stop()
    return count / driver.rate


def test_the_driver_keeps_up_at_the_full_rate_and_can_start_again():
    with card() as (bench, driver):
        driver.open()
        assert [sample(bench, driver, 6), sample(bench, driver, 1)] == pytest.approx([6, 1], abs=0.02)


def test_a_link_that_overflows_even_so_says_what_helps_and_that_helps():
    with card({"usb_overflow_after": "2 s"}) as (bench, driver):
        driver.open()
        with pytest.raises(Fault, match=r"memory on myDAQ1 itself overflowed.*lower its rate") as caught:
            sample(bench, driver, 3)
        assert caught.value.name == "overrun"
    with card({"usb_overflow_after": "2 s"}, rate="100 kHz") as (bench, driver):
        driver.open()
        assert sample(bench, driver, 3) == pytest.approx(3, abs=0.02)
