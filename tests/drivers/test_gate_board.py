"""The driver's own duties, and the stand-in's loopback server."""

import random
import socket
import time
import zlib

import pytest
from gate_rigs import StandIn, damage

from stimrig.drivers.gate_board import GateBoard, GateBoardSettings
from stimrig.drivers.gate_link import decode
from stimrig.errors import Fault, InputError, Refusal
from stimrig.files.schema import validate
from stimrig.rig.clock import Clock
from stimrig.sim.clock import FastClock
from stimrig.sim.instruments.gate_board import attach


@pytest.mark.parametrize(
    "train",
    [(9e-6, 1, 0), (501e-6, 1, 0), (float("nan"), 1, 0), (50e-6, 0, 0), (50e-6, 2, 0.004), (50e-6, 2, 61)],
)
def test_pulses_that_the_board_cannot_time_are_refused_unsent(stand_in, train):
    driver = stand_in.driver()
    stand_in.sent.clear()
    with pytest.raises(Refusal, match="gate board"):
        driver.prepare(*train)
    assert stand_in.sent == []


@pytest.mark.parametrize("seconds", [0.0009, 0.26, float("nan")])
def test_closures_are_not_clamped(stand_in, seconds):
    with pytest.raises(Refusal):
        stand_in.driver().charge(seconds)


@pytest.mark.parametrize(
    ("key", "value"), [("max_width", "2 ms"), ("min_period", "1 ms"), ("max_charge_time", "11 min")]
)
def test_limits_past_the_firmware_are_refused_in_the_rig_file(key, value):
    with pytest.raises(InputError, match=f"rig.toml: {key} must be from"):
        validate(GateBoardSettings, {"port": "COM4", key: value}, "rig.toml")


def test_a_large_bank_may_charge_for_minutes(stand_in):
    driver = stand_in.driver(max_charge_time="3 min")
    for _ in range(600):
        driver.charge(0.25)
    assert sum(stand_in.lengths("charge")) == pytest.approx(150)


def test_no_damaged_reply_is_believed(stand_in):
    rng = random.Random(5)
    reply = stand_in.board.exchange(stand_in.frame(ord("H")))
    assert decode(reply) is not None
    assert not any(decode(damage(reply, rng)) for _ in range(20_000))


def test_a_late_reply_does_not_answer_the_next_command(stand_in):
    driver = stand_in.driver()
    replies = []
    stand_in.inward = lambda data: replies.append(data) or data
    driver.check()
    stand_in.board.contact("stop", closed=False)
    stand_in.inward = lambda data: replies[0] + data
    with pytest.raises(Fault, match="emergency stop"):
        driver.check()


def test_a_port_with_something_else_on_it_is_given_up(stand_in):
    stand_in.inward = lambda data: b"temperature 21.5 <ok>\r\n" * 5000
    with pytest.raises(Fault, match="does not answer"):
        stand_in.driver()


def test_the_bootloader_is_waited_for(stand_in):
    stand_in.outward = lambda data: data if len(stand_in.sent) > 35 else b""  # 2 s of 60 ms waits
    assert stand_in.driver().snapshot()["armed"]


def test_other_firmware_is_named(stand_in):
    body = bytes.fromhex("0000000100010000000002")
    stand_in.inward = lambda data: b"<%s%08X\n" % (body.hex().encode(), zlib.crc32(body))
    with pytest.raises(Fault, match="protocol 2"):
        stand_in.driver()


def test_a_port_that_is_not_there_is_a_fault(tmp_path):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        for port in (
            str(tmp_path / "ttyACM9"),
            f"socket://127.0.0.1:{unused.getsockname()[1]}",
            "nonsense://",
        ):
            driver = GateBoard(GateBoardSettings(port=port), FastClock())
            with pytest.raises(Fault, match="cannot be opened"):
                driver.open()
            driver.close()


def test_unplugging_is_noticed_and_arming_reconnects():
    bench = StandIn()
    with attach(bench, None) as settings:
        driver = GateBoard(GateBoardSettings(**settings), bench.clock)
        driver.open()
        driver.arm()
        driver.dump(False)
        bench.faults.add("board-unplugged")
        bench.clock.sleep(1)
        for call in (driver.check, driver.make_safe, driver.arm):
            with pytest.raises(Fault) as caught:
                call()
            assert caught.value.name == "board-unplugged"
        assert bench.highs("dump_open")[0][1] < 0.25
        bench.faults.clear()
        driver.arm()
        driver.prepare(50e-6, 1, 0)
        driver.fire()
        driver.close()
    assert len(bench.highs("gate")) == 1


def test_on_a_real_clock_a_thread_beats_until_the_engine_hangs():
    bench = StandIn(Clock())
    with attach(bench, None) as settings:
        driver = GateBoard(GateBoardSettings(**settings, engine_timeout="1 s"), bench.clock)
        driver.open()
        driver.arm()
        began = bench.clock.now()
        driver.dump(False)
        while bench.highs("dump_open")[0][1] is None and bench.clock.now() < began + 60:
            time.sleep(0.05)
        assert bench.highs("dump_open")[0][1] > began + 1
        with pytest.raises(Fault, match="heard nothing"):
            driver.check()
        driver.close()
