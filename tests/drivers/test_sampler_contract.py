"""What the engine relies on, for every sampler."""

import json

import numpy as np
import pytest
from recorder_rigs import SAMPLERS, SLOPE, KnownBench, apart, drain, joined, record, sampling

from stimrig.errors import Fault


@pytest.fixture
def bench():
    return KnownBench()


@pytest.fixture(params=SAMPLERS)
def sampler(request, bench):
    with sampling(request.param, bench) as driver:
        yield driver


def test_every_sample_comes_once_in_order_at_the_stated_rate(sampler):
    sampler.start()
    began = sampler.clock.now()
    chunks = record(sampler, 1.0)
    ramp = joined(chunks)[0]
    assert not any(chunk.lost for chunk in chunks)
    assert len(ramp) / sampler.rate == pytest.approx(sampler.clock.now() - began, abs=2e-3)
    slipped = np.cumsum(apart(ramp[1:], ramp[:-1])) * sampler.rate - np.arange(1, len(ramp))
    assert (
        np.ptp(np.convolve(slipped, np.full(200, 1 / 200), "valid")) < 0.5
    )  # averaged, for an input's noise


def test_nothing_is_kept_while_stopped(sampler):
    for _ in range(2):
        sampler.clock.sleep(0.063)
        sampler.start()
        began = sampler.clock.now()
        first = record(sampler, 0.04)[0]
        assert first.lost == 0
        assert abs(apart(first.samples[0, 0], SLOPE * began)) < 1.1e-3  # a packet may straddle the start
        sampler.clock.sleep(0.01)
        sampler.stop()


@pytest.mark.parametrize("delay", [0.05, 0.050013, 0.050027, 0.073991])
def test_the_sync_places_a_stimulus_to_one_sample(sampler, bench, delay):
    sampler.start()
    bench.sync_at = bench.now() + delay
    ramp, sync = joined(record(sampler, 0.15))
    around = ramp[np.argmax(sync > 2) + np.arange(-100, 101)]
    assert abs(apart(around, SLOPE * bench.sync_at).mean()) * sampler.rate <= 1.1
    assert np.sum(sync > 2) == pytest.approx(1e-3 * sampler.rate, abs=1)


@pytest.mark.parametrize("volts", [-1.5, 0.004, 100.0, -100.0])
def test_values_are_volts_and_clip_at_full_scale(sampler, bench, volts):
    bench.constant = volts
    sampler.start()
    limit = sampler.full_scale("LG")
    assert joined(record(sampler, 0.04))[0].mean() == pytest.approx(np.clip(volts, -limit, limit), abs=5e-4)


def test_a_chunk_is_not_changed_by_later_reads(sampler):
    sampler.start()
    chunk = record(sampler, 0.04)[0]
    kept = chunk.samples.copy()
    record(sampler, 0.1)
    assert np.array_equal(chunk.samples, kept)


def test_a_reader_that_falls_far_behind_is_told(sampler):
    sampler.start()
    record(sampler, 0.04)
    sampler.clock.sleep(45)
    try:
        chunks = drain(sampler)
    except Fault as fault:
        assert "overrun" in fault.name
    else:
        counted = sum(chunk.lost + chunk.samples.shape[1] for chunk in chunks)
        assert counted / sampler.rate == pytest.approx(45, abs=0.02)


@pytest.mark.parametrize("started", [True, False])
def test_unplugging_is_a_fault_and_plugging_in_mends_it(sampler, bench, started):
    if started:
        sampler.start()
        record(sampler, 0.04)
    bench.faults |= {"recorder-unplugged", "daq-unplugged"}
    with pytest.raises(Fault, match=r"\w") as caught:
        if not started:
            sampler.start()
        record(sampler, 2.5)
    assert caught.value.name.endswith("-unplugged") and caught.value.advice
    sampler.close()
    sampler.close()
    with pytest.raises(Fault):
        sampler.open()
    bench.faults.clear()
    sampler.open()
    sampler.start()
    assert joined(record(sampler, 0.1)).shape[1] > 0.1 * sampler.rate


def test_an_idle_sampler_raises_no_alarm(sampler):
    for _ in range(30):
        sampler.clock.sleep(3)
        sampler.check()
    sampler.start()
    assert not any(chunk.lost for chunk in record(sampler, 0.1))


def test_it_describes_itself(sampler):
    assert sampler.settings.signals() == ["LG", "sync"]
    assert json.loads(json.dumps(sampler.snapshot()))["identity"]
