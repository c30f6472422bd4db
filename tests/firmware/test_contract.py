"""What the driver and a board do together. Every test runs on the firmware in simavr and on its stand-in."""

import random

import numpy as np
import pytest
from gate_rigs import damage
from pytest import approx

from stimrig.errors import Fault


def fault_of(call, *values):
    with pytest.raises(Fault) as caught:
        call(*values)
    assert caught.value.advice
    return caught.value.name


def pulse(driver, width=50e-6, count=1, period=0.0):
    driver.prepare(width, count, period)
    driver.fire()


def test_opening_and_arming_move_no_output(rig):
    driver = rig.driver(armed=False)
    driver.check()
    driver.arm()
    rig.clock.sleep(1)
    driver.check()
    assert [rig.highs(pin) for pin in ("gate", "sync", "charge", "dump_open")] == [[]] * 4


def test_nothing_acts_until_armed(rig):
    driver = rig.driver(armed=False)
    for call in ([driver.charge, 0.01], [driver.dump, False], [driver.prepare, 50e-6, 1, 0], [driver.fire]):
        assert fault_of(*call) == "board-refused"
    assert rig.highs("gate") == rig.highs("charge") == rig.highs("dump_open") == []


@pytest.mark.parametrize("width", [10e-6, 50e-6, 123.4e-6, 500e-6])
def test_a_pulse_has_its_width_and_a_sync(rig, width):
    driver = rig.driver()
    driver.prepare(width, 1, 0)
    rig.clock.sleep(0.1)
    assert rig.highs("gate") == []
    driver.fire()
    rig.clock.sleep(0.5)
    assert rig.lengths("gate") == approx([width], abs=0.25e-6)
    assert rig.lengths("sync") == approx([1e-3], abs=0.1e-3)
    assert rig.highs("sync")[0][0] == approx(rig.highs("gate")[0][0], abs=1e-6)
    assert driver.snapshot()["pulses_since_reset"] == 1


@pytest.mark.parametrize(("count", "period"), [(100, 0.005), (12, 1 / 30), (3, 1.5)])
def test_a_train_keeps_its_period_while_the_driver_talks(rig, count, period):
    driver = rig.driver()
    pulse(driver, 75e-6, count, period)
    assert len(rig.highs("gate")) < count
    end = rig.clock.now() + (count + 1) * period
    while rig.clock.now() < end:
        driver.check()
        rig.clock.sleep(period / 7)
    starts = np.array([start for start, _ in rig.highs("gate")])
    assert starts - starts[0] == approx(period * np.arange(count), abs=50e-6)
    assert rig.lengths("gate") == approx([75e-6] * count, abs=0.25e-6)


def test_closures_are_timed_by_the_board(rig):
    driver = rig.driver()
    for seconds in (0.001, 0.0137, 0.25):
        driver.charge(seconds)
        assert rig.lengths("charge")[-1] == approx(seconds, abs=50e-6)


def test_the_dump_follows_its_command(rig):
    driver = rig.driver()
    assert not rig.at_rest()
    driver.dump(True)
    assert rig.at_rest()
    driver.dump(False)
    driver.close()
    driver.close()
    assert rig.at_rest()


def test_charging_and_firing_are_kept_apart(rig):
    driver = rig.driver()
    driver.prepare(50e-6, 1, 0)
    driver.charge(0.002)
    driver.fire()
    driver.charge(0.002)
    (_, opened), (closed, _) = rig.highs("charge")
    assert opened + 0.0049 < rig.highs("gate")[0][0] < closed - 0.0049
    pulse(driver, count=3, period=0.1)
    assert fault_of(driver.charge, 0.01) == "board-refused"
    assert len(rig.highs("charge")) == 2


def test_one_prepare_allows_one_fire(rig):
    driver = rig.driver()
    pulse(driver)
    rig.clock.sleep(0.1)
    assert fault_of(driver.fire) == "board-refused"
    for interrupt in (driver.make_safe, lambda: None):
        driver.prepare(50e-6, 1, 0)
        interrupt()
        driver.arm()
        assert fault_of(driver.fire) == "board-refused"
    assert len(rig.highs("gate")) == 1


def test_single_pulses_keep_the_least_period_even_across_arming(rig):
    driver = rig.driver(min_period="2 s")
    pulse(driver)
    rig.clock.sleep(1.8)
    driver.arm()
    assert fault_of(pulse, driver) == "board-refused"
    rig.clock.sleep(0.21)
    pulse(driver)
    assert len(rig.highs("gate")) == 2


def test_make_safe_aborts_a_train(rig):
    driver = rig.driver()
    pulse(driver, count=10, period=0.1)
    rig.clock.sleep(0.25)
    driver.make_safe()
    assert rig.at_rest()
    driver.arm()
    rig.clock.sleep(1)
    assert len(rig.highs("gate")) == 3


@pytest.mark.parametrize(("contact", "name"), [("interlock", "interlock-open"), ("stop", "emergency-stop")])
def test_an_open_contact_trips_until_the_next_arm(rig, contact, name):
    driver = rig.driver()
    pulse(driver, count=10, period=0.1)
    rig.board.contact(contact, closed=False)
    rig.clock.sleep(0.001)
    assert rig.at_rest()
    assert fault_of(driver.check) == fault_of(driver.arm) == name
    snapshot = driver.snapshot()
    assert (snapshot["interlock_closed"], snapshot["emergency_stop"]) == (contact == "stop",) * 2
    rig.board.contact(contact, closed=True)
    rig.clock.sleep(1)
    assert fault_of(driver.check) == fault_of(driver.charge, 0.01) == fault_of(pulse, driver) == name
    assert len(rig.highs("gate")) == 1
    driver.arm()
    pulse(driver)
    assert len(rig.highs("gate")) == 2


def test_a_trip_between_prepare_and_fire_stops_the_pulse(rig):
    driver = rig.driver()
    driver.prepare(50e-6, 1, 0)
    rig.board.contact("interlock", closed=False)
    rig.clock.sleep(20e-6)
    rig.board.contact("interlock", closed=True)
    assert fault_of(driver.fire) == "interlock-open"
    assert rig.highs("gate") == []


def test_opening_the_enclosure_while_disarmed_is_no_fault(rig):
    driver = rig.driver()
    driver.make_safe()
    rig.board.contact("interlock", closed=False)
    rig.clock.sleep(1)
    driver.check()
    rig.board.contact("interlock", closed=True)
    driver.arm()
    pulse(driver)
    assert len(rig.highs("gate")) == 1


def test_a_reset_is_safe_and_noticed(rig):
    driver = rig.driver()
    pulse(driver, count=10, period=0.1)
    rig.board.reset()
    rig.clock.sleep(1)
    assert rig.at_rest()
    assert len(rig.highs("gate")) == 1
    driver.make_safe()
    assert fault_of(driver.check) == "board-reset"
    driver.arm()
    pulse(driver)
    assert len(rig.highs("gate")) == 2


def test_a_hung_engine_does_not_keep_the_board_alive(rig):
    driver = rig.driver(engine_timeout="2 s")
    for _ in range(2):
        rig.clock.sleep(1.9)
        driver.check()
    last_call = rig.clock.now()
    rig.clock.sleep(3)
    assert last_call + 1.9 < rig.highs("dump_open")[0][1] < last_call + 2.25
    assert fault_of(driver.check) == "heartbeat-lost"


def test_no_heartbeat_is_sent_while_disarmed(rig):
    rig.driver().make_safe()
    rig.sent.clear()
    rig.clock.sleep(2)
    assert rig.sent == []


def test_charging_time_is_limited_between_pulses_and_dumps(rig):
    driver = rig.driver(max_charge_time="0.5 s")
    for empty in (lambda: pulse(driver), lambda: (driver.dump(True), driver.dump(False)), driver.arm):
        driver.charge(0.25)
        driver.charge(0.25)
        empty()
    driver.charge(0.25)
    driver.dump(True)  # it was closed already, and so says nothing of the capacitor
    driver.dump(False)
    driver.charge(0.25)
    driver.dump(False)
    assert fault_of(driver.charge, 0.001) == "charge-timeout"
    assert len(rig.highs("charge")) == 8
    assert rig.at_rest()


@pytest.mark.parametrize(("direction", "pulses"), [("outward", 0), ("inward", 1)])
def test_a_lost_fire_is_not_sent_again(rig, direction, pulses):
    driver = rig.driver()
    driver.prepare(50e-6, 1, 0)
    rig.sent.clear()
    setattr(rig, direction, lambda data: b"" if len(rig.sent) == 1 else data)
    with pytest.raises(Fault, match="may have fired"):
        driver.fire()
    assert [frame[9:11] for frame in rig.sent] == [b"46", b"53"]  # fire, then safe
    assert len(rig.highs("gate")) == pulses
    assert rig.at_rest()


def test_a_lost_charge_is_not_sent_again(rig):
    driver = rig.driver()
    rig.sent.clear()
    rig.inward = lambda data: b"" if len(rig.sent) == 1 else data
    assert fault_of(driver.charge, 0.001) == "board-unplugged"
    rig.clock.sleep(0.25)
    assert len(rig.highs("charge")) == 1
    assert rig.at_rest()


def test_a_noisy_line_never_adds_or_changes_a_pulse(rig):
    rng = random.Random(3)
    driver = rig.driver()

    def noisy(data):
        chance = rng.random()
        if data and chance < 0.15:
            return damage(data, rng)
        return rng.randbytes(20) + data if chance < 0.25 else data

    rig.outward = rig.inward = noisy
    confirmed = 0
    for trial in range(60):
        before, width = len(rig.highs("gate")), (20 + trial) * 1e-6
        try:
            driver.arm()
            pulse(driver, width)
            confirmed += 1
            allowed = [1]
        except Fault as fault:
            allowed = [0, 1] if "may have fired" in fault.message else [0]
        rig.clock.sleep(0.01)
        widths = rig.lengths("gate")[before:]
        assert len(widths) in allowed
        assert widths == approx([width] * len(widths), abs=0.25e-6)
    assert 30 < confirmed < 60


def test_a_new_driver_takes_over_a_board_that_was_not_reset(rig):
    first = rig.driver()
    for _ in range(20):
        first.check()
    second = rig.driver(armed=False)
    assert rig.at_rest()
    second.arm()
    pulse(second)
    assert len(rig.highs("gate")) == 1
