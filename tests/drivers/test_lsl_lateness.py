"""An LSL sender that stamps each push with its own time, and is at times late."""

import contextlib

import numpy as np
import pytest
from recorder_rigs import KnownBench, joined, opened, record

from stimrig.drivers.lsl import Lsl
from stimrig.drivers.push_times import PushTimes
from stimrig.errors import Fault
from stimrig.sim.instruments import lsl
from stimrig.sim.instruments.recorder import DROPOUT

RATE = 30_000
TABLE = {"stream": "EMG", "inputs": {"LG": {"channel": 1, "range": "1000 V"}}}
DRAWS = np.random.default_rng(5).uniform(size=100_003)
#: How much of the lateness each push has, from its number and that of the push at one second.
PATTERNS = {
    "once": lambda pushes, second: pushes == second,
    "first": lambda pushes, second: pushes == 0,
    "thrice": lambda pushes, second: (pushes >= second) & (pushes < second + 3),
    "every other": lambda pushes, second: pushes % 2,
    "at random": lambda pushes, second: DRAWS[pushes] ** 2,
    "now and then": lambda pushes, second: DRAWS[pushes] < 3 / second,
}


@contextlib.contextmanager
def sending(chunk, late, pattern):
    """Each sample's value is its own number, in millivolts."""
    bench = KnownBench()
    bench.signal = lambda name, start, rate, count: (round(start * rate) + np.arange(count)) / 1000
    second = RATE // chunk

    def lateness(pushes):
        """The sender catches up once a second at least. A delay that never ends is just like a loss."""
        most = (second - 1 - (pushes + second // 2) % second) * chunk / RATE
        return np.minimum(late * PATTERNS[pattern](pushes, second), most)

    stream = lsl.StreamInfo(
        "EMG",
        "amp",
        (lsl.LslChannel("LG", None, "volts", 1.0, 1000.0),),
        RATE,
        jitter=1e-3,
        chunk=chunk,
        lateness=lateness,
    )
    with lsl.publish(bench, stream), opened(Lsl, bench, TABLE) as sampler:
        sampler.start()
        yield bench, sampler


@pytest.mark.parametrize("pattern", PATTERNS)
@pytest.mark.parametrize("late", [0.025, 0.08, 0.3])
@pytest.mark.parametrize("chunk", [8, 300, 1024, 3000])
def test_late_pushes_lose_no_sample(chunk, late, pattern):
    with sending(chunk, late, pattern) as (_, sampler):
        chunks = record(sampler, 4.0)
    numbers = np.rint(joined(chunks)[0] * 1000)
    assert not any(each.lost for each in chunks)
    assert np.array_equal(numbers, np.arange(len(numbers))) and len(numbers) > 2.7 * RATE


@pytest.mark.parametrize("pattern", ["once", "first", "thrice"])
@pytest.mark.parametrize("chunk", [8, 300, 1024])
def test_a_true_loss_after_late_pushes_is_found_where_it_is(chunk, pattern):
    with sending(chunk, 0.06, pattern) as (bench, sampler):
        chunks = record(sampler, 1.5)
        bench.faults.add("recorder-dropout")
        chunks += record(sampler, 1.5)
    (gap,) = [index for index, each in enumerate(chunks) if each.lost]
    assert chunks[gap].lost / RATE == pytest.approx(DROPOUT, abs=1e-3)
    skipped = chunks[gap].samples[0, 0] - chunks[gap - 1].samples[0, -1]
    assert round(skipped * 1000) - 1 == DROPOUT * RATE


def numbered(offsets, chunk=300):
    """The numbers given to the samples of pushes whose stamps lie so many seconds off."""
    times, found = PushTimes(RATE, 0.02), []
    for index, offset in enumerate(offsets):
        stamps = index * chunk + np.arange(chunk) + offset * RATE
        found += [numbers for _, numbers in times.settle(np.zeros((1, chunk)), stamps)]
    return np.concatenate(found)


def test_a_recorder_whose_rate_is_a_little_off_loses_nothing():
    for error in (-2e-3, 2e-3):
        assert np.array_equal(numbered(error * 0.01 * np.arange(3000)), np.arange(3000 * 300))


def test_two_losses_close_together_are_both_found():
    steps = np.diff(numbered([0] * 50 + [0.05] * 3 + [0.15] * 200))
    assert {int(at): steps[at] - 1 for at in np.flatnonzero(steps > 1)} == {14_999: 1500, 15_899: 3000}


def test_a_step_back_that_cancels_nothing_is_a_fault():
    with sending(300, 0.0, "once") as (_, sampler):
        record(sampler, 0.5)
        sampler._inlet._noise -= 0.2
        with pytest.raises(Fault, match="went backwards"):
            record(sampler, 0.1)
