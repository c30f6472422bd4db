"""An X Series card's watchdog, held against what the bench's relays truly do."""

import nidaqmx
import pytest
from ni_bench import card, charged

from stimrig.errors import Fault
from stimrig.sim.instruments.ni_daq import Interpreter
from stimrig.sim.instruments.ni_devices import refusal


def at_rest(bench):
    bench.now()
    return not bench.closed["charge"] and bench.closed["dump"]


@pytest.mark.parametrize("stall", ["jump", "sleep"], ids=["computer freezes", "engine hangs"])
@pytest.mark.parametrize(("model", "protected"), [("USB-6341", True), ("USB-6451", True), ("myDAQ", False)])
def test_a_stall_with_the_charge_relay_closed(model, protected, stall):
    with card(model=model) as (bench, driver):
        charged(driver)
        seen = []

        def stalled():
            getattr(bench.clock, stall)(1.0)
            seen.append(at_rest(bench))
            getattr(bench.clock, stall)(20.0)
            seen.append(bench.voltage)
            raise TimeoutError

        driver.waiting = stalled
        with pytest.raises(Fault if protected else TimeoutError):
            driver.charge(0.25)
        assert seen[0] == protected
        assert seen[1] < 1 if protected else seen[1] > 400
        assert driver.snapshot()["watchdog"] == protected


def test_a_charge_is_held_while_the_engine_calls_and_dumped_once_it_stops():
    with card(model="USB-6341") as (bench, driver):
        charged(driver)
        for _ in range(5):
            bench.clock.sleep(9)
            driver.check()
        assert bench.voltage > 40
        bench.clock.sleep(11)
        assert at_rest(bench)
        for act in (driver.check, lambda: driver.charge(0.1), lambda: driver.prepare(5e-5, 1, 0)):
            with pytest.raises(Fault, match="watchdog of myDAQ1"):
                act()


@pytest.mark.parametrize("reopen", [False, True])
def test_it_can_be_armed_again_after_expiring_and_rests_without_expiring(reopen):
    with card(model="USB-6341") as (bench, driver):
        charged(driver)
        bench.clock.jump(30)
        bench.now()
        if reopen:  # as another program finds it
            driver = type(driver)(driver.settings, bench.clock)
            for task in nidaqmx.utils._select_interpreter()._tasks:
                task.reserved = False
            driver.open()
        driver.arm()
        driver.dump(False)
        driver.charge(0.25)
        assert bench.voltage > 40
        driver.make_safe()
        bench.clock.sleep(30)
        driver.check()
        assert at_rest(bench)
        driver.close()


def test_lines_that_cannot_be_written_are_left_to_the_watchdog(monkeypatch):
    def fail(*_):
        raise refusal(-50808, "A USB transaction failed.")

    with card(model="USB-6341") as (bench, driver):
        charged(driver)
        monkeypatch.setattr(Interpreter, "write_digital_lines", fail)
        with pytest.raises(Fault):
            driver.make_safe()
        assert not at_rest(bench)
        bench.clock.sleep(1)
        assert at_rest(bench)
