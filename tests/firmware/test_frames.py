"""What a board refuses by itself, whatever the computer sends. Run on the firmware and on its stand-in."""

import zlib

import pytest
from gate_rigs import BUSY, DONE, NOT_ARMED, NOT_PREPARED, RANGE, STALE, TOO_SOON, UNKNOWN, fuzz

from stimrig.drivers.gate_link import Command, decode, encode

ARM, CHARGE, DUMP, PREPARE, FIRE = Command.ARM, Command.CHARGE, Command.DUMP, Command.PREPARE, Command.FIRE


@pytest.fixture
def ready(rig):
    assert rig.arm_raw().result == rig.raw(DUMP, 0).result == rig.raw(PREPARE, 800, 1, 0).result == DONE
    return rig


def test_the_documented_exchange(rig):
    assert rig.board.exchange(b">0000000156%08X\n" % zlib.crc32(b"\0\0\0\1V")) == (
        b"<0000000100010000000001%08X\n" % zlib.crc32(bytes.fromhex("0000000100010000000001"))
    )


@pytest.mark.parametrize(
    ("limit", "low", "high"),
    [("width", 160, 16_000), ("period", 2000, 60_000_000), ("charge", 1000, 600_000_000)],
)
def test_limits_cannot_be_set_past_the_built_in_ones(rig, limit, low, high):
    for value, result in ((low, DONE), (low - 1, RANGE), (high, DONE), (high + 1, RANGE)):
        reply = rig.arm_raw(**{limit: value})
        assert (reply.result, reply.flags & 1) == (result, result == DONE)


@pytest.mark.parametrize(
    "train",
    [
        (159, 1, 0),
        (8001, 1, 0),
        (65536 + 800, 1, 0),
        (800, 0, 5000),
        (800, 10_001, 5000),
        (800, 2, 4999),
        (800, 2, 60_000_001),
    ],
)
def test_a_train_outside_the_limits_is_refused_and_cancels_the_one_before(ready, train):
    assert ready.raw(PREPARE, *train).result == RANGE
    assert ready.raw(FIRE).result == NOT_PREPARED
    assert ready.highs("gate") == []


def test_other_bad_commands_do_nothing(ready):
    assert [ready.raw(*words).result for words in ((CHARGE, 999), (CHARGE, 250_001), (DUMP, 2))] == [
        RANGE
    ] * 3
    assert [ready.raw(*words).result for words in ((FIRE, 1), (CHARGE,), (ord("f"),))] == [UNKNOWN] * 3
    assert ready.highs("gate") == ready.highs("charge") == []


def test_it_never_charges_and_fires_at_once(ready):
    assert ready.raw(CHARGE, 100_000).flags & 2
    assert ready.raw(CHARGE, 1000).result == ready.raw(FIRE).result == BUSY
    ready.clock.sleep(0.11)
    assert ready.raw(FIRE).result == NOT_PREPARED
    assert ready.highs("gate") == []


def back_to_back(rig, *frames):
    replies = rig.board.exchange(b"".join(frames))
    rig.clock.sleep(0.02)
    replies += rig.board.exchange(b"~")
    return [decode(line).result for line in replies.splitlines(keepends=True)]


def test_the_relay_is_given_time_to_let_go(ready):
    assert back_to_back(ready, ready.frame(CHARGE, 1000), ready.frame(FIRE)) == [DONE, BUSY]
    ready.raw(PREPARE, 800, 1, 0)
    assert back_to_back(ready, ready.frame(FIRE), ready.frame(CHARGE, 1000)) == [DONE, BUSY]
    assert len(ready.highs("gate")) == len(ready.highs("charge")) == 1


def test_a_running_train_cannot_be_changed(ready):
    ready.raw(PREPARE, 800, 3, 50_000)
    assert ready.raw(FIRE).flags & 8
    assert ready.raw(PREPARE, 8000, 100, 5000).result == BUSY
    ready.clock.sleep(0.2)
    assert ready.lengths("gate") == pytest.approx([50e-6] * 3, abs=0.25e-6)


def test_the_longest_period_is_remembered(rig):
    rig.arm_raw(period=60_000_000)
    for wait, result in ((0, DONE), (59.5, TOO_SOON), (0.6, DONE)):
        rig.clock.sleep(wait)
        rig.arm_raw(period=60_000_000)
        rig.raw(PREPARE, 800, 1, 0)
        assert rig.raw(FIRE).result == result


def test_a_repeated_command_does_nothing(ready):
    fire = ready.frame(FIRE)
    assert [decode(ready.board.exchange(fire)).result for _ in range(2)] == [DONE, STALE]
    ready.clock.sleep(0.05)
    ready.raw(PREPARE, 800, 1, 0)
    assert decode(ready.board.exchange(fire)).result == STALE
    assert len(ready.highs("gate")) == 1


def test_a_whole_conversation_played_again_does_nothing(rig):
    driver = rig.driver()
    driver.charge(0.01)
    driver.prepare(50e-6, 1, 0)
    driver.fire()
    driver.close()
    for frame in list(rig.sent):
        rig.board.exchange(frame)
        rig.clock.sleep(0.01)
    assert len(rig.highs("gate")) == len(rig.highs("charge")) == 1


def test_safe_is_obeyed_whatever_its_number_and_voids_what_it_overtook(ready):
    ready.board.exchange(encode(1, Command.SAFE))
    assert ready.at_rest()
    delayed = ready.frame(ARM, 8000, 5000, 1_000_000)
    ready.raw(Command.SAFE)
    assert decode(ready.board.exchange(delayed)).result == STALE
    assert ready.raw(CHARGE, 1000).result == NOT_ARMED


def test_only_new_commands_count_as_a_heartbeat(ready):
    beat = ready.frame(Command.HEARTBEAT)
    ready.board.exchange(beat)
    heard = ready.clock.now()
    for _ in range(8):
        ready.clock.sleep(0.04)
        for frame in (beat, ready.frame(Command.VERSION), ready.frame(ord("?")), b"noise"):
            ready.board.exchange(frame)
    assert heard + 0.23 < ready.highs("dump_open")[0][1] < heard + 0.245


def test_silence_ends_a_closure_and_a_train(ready):
    ready.raw(CHARGE, 250_000)
    ready.clock.sleep(0.3)
    assert ready.lengths("charge") == pytest.approx([0.24], abs=0.002)
    ready.arm_raw()
    ready.raw(PREPARE, 800, 100, 100_000)
    ready.raw(FIRE)
    ready.clock.sleep(2)
    assert len(ready.highs("gate")) == 3


def test_a_frame_is_not_completed_by_a_later_byte(ready):
    ready.board.exchange(ready.frame(FIRE)[:-1])
    ready.clock.sleep(0.03)
    assert ready.board.exchange(b"\n") == b""
    fire = ready.frame(FIRE)
    ready.board.exchange(fire[:7])
    assert decode(ready.board.exchange(fire[7:])).result == DONE
    assert len(ready.highs("gate")) == 1


def test_a_frame_that_is_too_long_gets_no_answer(ready):
    for count in (4, 5, 30):
        assert ready.board.exchange(ready.frame(PREPARE, *[800] * count)) == b""
    assert ready.raw(FIRE).result == DONE


def test_safe_ends_a_closure(ready):
    ready.raw(CHARGE, 200_000)
    assert ready.raw(Command.SAFE).flags == 0
    assert ready.lengths("charge")[0] < 0.01


def test_no_flipped_bit_or_extra_digit_in_a_fire_command_fires(ready):
    for i in range(20):
        fire = ready.frame(FIRE)
        flipped = [fire[:i] + bytes([fire[i] ^ 1 << bit]) + fire[i + 1 :] for bit in range(8)]
        assert ready.board.exchange(b"~".join([*flipped, fire[:-1] + b"0\n"])) == b""
        assert ready.raw(Command.HEARTBEAT).flags & 1
    assert ready.highs("gate") == []
    assert ready.raw(FIRE).result == DONE


def test_random_and_damaged_bytes_cause_no_pulse(rig):
    fuzz(rig, 40_000, seed=1)
    assert rig.highs("gate") == rig.highs("charge") == []
    assert rig.raw(FIRE).result == DONE
    assert len(rig.highs("gate")) == 1
