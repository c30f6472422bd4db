"""What only the real binary can show."""

import re

import pytest
from avr_chip import FIRMWARE
from gate_rigs import DONE
from pytest import approx

from stimrig.drivers.gate_link import Command, decode


def start_long_pulse(rig):
    """Returns some way into a pulse of 1 ms."""
    rig.arm_raw(width=16_000)
    rig.raw(Command.DUMP, 0)
    rig.raw(Command.PREPARE, 16_000, 5, 10_000)
    before = len(rig.highs("gate"))
    rig.board.send(rig.frame(Command.FIRE))
    for _ in range(100):
        rig.clock.sleep(100e-6)
        if len(rig.highs("gate")) > before:
            return
    pytest.fail("no pulse began")


def test_the_longest_pulse_is_not_cut_by_the_end_of_its_sync(firmware):
    start_long_pulse(firmware)
    firmware.clock.sleep(0.1)
    assert firmware.lengths("gate") == approx([1e-3] * 5, abs=0.25e-6)


def test_a_hung_program_cannot_stretch_a_pulse_and_the_watchdog_makes_it_safe(firmware):
    start_long_pulse(firmware)
    firmware.board.wedge()
    firmware.clock.sleep(0.002)
    assert firmware.lengths("gate") == approx([1e-3], abs=0.25e-6)
    assert not firmware.at_rest()
    firmware.clock.sleep(0.04)
    assert firmware.at_rest()
    firmware.clock.sleep(0.5)
    assert firmware.board.starts == 2
    firmware.board.exchange(b"~")
    assert firmware.raw(Command.HEARTBEAT).trip == 1


def test_the_watchdog_opens_the_charge_relay(firmware):
    firmware.arm_raw()
    firmware.raw(Command.CHARGE, 250_000)
    firmware.board.wedge()
    firmware.clock.sleep(0.3)
    assert firmware.lengths("charge")[0] < 0.04


@pytest.mark.parametrize("contact", ["interlock", "stop"])
def test_a_contact_cuts_a_pulse_at_once_and_the_next_is_whole(firmware, contact):
    start_long_pulse(firmware)
    firmware.board.contact(contact, closed=False)
    firmware.clock.sleep(25e-6)
    assert firmware.at_rest()
    assert firmware.highs("lamp")[0][1] is not None
    assert firmware.highs("sync")[0][1] is not None
    firmware.board.contact(contact, closed=True)
    firmware.clock.sleep(0.02)
    firmware.board.exchange(b"~")
    driver = firmware.driver()
    driver.prepare(10e-6, 1, 0)
    driver.fire()
    assert firmware.lengths("gate")[1:] == approx([10e-6], abs=0.25e-6)


@pytest.mark.parametrize(
    ("words", "pin"),
    [((Command.FIRE,), "gate"), ((Command.CHARGE, 5000), "charge"), ((Command.DUMP, 0), "dump_open")],
)
def test_no_output_rises_after_the_interlock_opens_while_its_command_is_being_obeyed(firmware, words, pin):
    def attempt(delay):
        firmware.board.contact("interlock", closed=True)
        firmware.clock.sleep(0.006)
        firmware.board.exchange(b"~")
        firmware.arm_raw()
        firmware.raw(Command.PREPARE, 800, 1, 0)
        firmware.board.send(firmware.frame(*words))
        sent = firmware.clock.now()
        firmware.clock.sleep(delay)
        firmware.board.contact("interlock", closed=False)
        opened = firmware.clock.now()
        firmware.clock.sleep(0.001)
        assert firmware.at_rest()
        reply = decode(firmware.board.exchange(b"~"))
        assert reply.value == len(firmware.highs("gate"))
        if pin == "gate":
            assert (reply.result == DONE) == (firmware.highs("gate")[-1][0] > sent)
        assert all(start < opened + 3e-6 for start, _ in firmware.highs(pin))
        return sent

    sent = attempt(0.004)
    usual = firmware.highs(pin)[0][0] - sent
    for microseconds in range(-60, 20, 2):
        attempt(usual + microseconds * 1e-6)
    assert 1 < len(firmware.highs(pin)) < 41


def test_a_flood_of_commands_disturbs_no_train(firmware):
    firmware.arm_raw(period=2000)
    firmware.raw(Command.PREPARE, 160, 50, 2037)
    firmware.raw(Command.FIRE)
    firmware.board.exchange(b"".join(firmware.frame(Command.HEARTBEAT) for _ in range(80)))
    firmware.clock.sleep(0.1)
    starts = [start for start, _ in firmware.highs("gate")]
    assert starts == approx([starts[0] + 0.002037 * i for i in range(50)], abs=50e-6)
    assert firmware.lengths("gate") == approx([10e-6] * 50, abs=0.25e-6)
    firmware.board.exchange(b"~")
    assert firmware.raw(Command.SAFE).result == DONE
    assert firmware.board.starts == 1


def test_it_works_across_the_wrap_of_its_clock(firmware):
    firmware.board.set_time(2**32 - 409_600)
    driver = firmware.driver()
    driver.charge(0.25)
    driver.prepare(50e-6, 6, 0.05)
    driver.fire()
    firmware.clock.sleep(0.5)
    driver.check()
    starts = [start for start, _ in firmware.highs("gate")]
    assert starts == approx([starts[0] + 0.05 * i for i in range(6)], abs=50e-6)
    assert firmware.board.time < 1_000_000


@pytest.mark.parametrize("earlier", [(Command.FIRE,), (Command.CHARGE, 1000)])
def test_what_happened_a_whole_turn_of_its_clock_ago_forbids_nothing(firmware, earlier):
    firmware.arm_raw()
    firmware.raw(Command.PREPARE, 800, 1, 0)
    firmware.raw(*earlier)
    then = firmware.board.time
    firmware.raw(Command.SAFE)
    firmware.board.set_time(2**31)
    firmware.clock.sleep(0.01)
    firmware.board.set_time((then - 51_200) % 2**32)
    again = firmware.clock.now() + 0.049
    firmware.arm_raw()
    firmware.raw(Command.PREPARE, 800, 1, 0)
    firmware.clock.sleep(again - firmware.clock.now())
    assert firmware.raw(Command.FIRE).result == DONE


def test_registers_are_touched_in_one_file():
    users = [path.name for path in FIRMWARE.glob("*.[ch]") if re.search("<avr/", path.read_text())]
    assert users == ["hardware.c"]
