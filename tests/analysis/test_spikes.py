"""Spike finding on recordings made here, with artefacts and spikes unlike the simulated rig's."""

import numpy as np
import pytest
from scipy.signal import lfilter

from stimrig.analysis.artefact import StimulusTrain, find_train, level_of
from stimrig.analysis.spikes import describe, find_spikes, firing
from stimrig.trace import Trace

SHAPES = {
    "intracellular": lambda t: (
        0.07 * np.exp(-((t / 1.5e-3) ** 2)) - 0.01 * np.exp(-(((t - 0.012) / 0.008) ** 2))
    ),
    "extracellular": lambda t: -0.02 * (1 - (t / 8e-4) ** 2) * np.exp(-((t / 8e-4) ** 2) / 2),
}
REGULAR = np.arange(-1.95, 5, 1 / 6.1)


def square(times, frequency, length):
    return np.where(times * frequency % 1 < 0.5, 1.0, -1.0) * ((times >= 0) & (times < length))


def recording(spikes, frequency=400, shape="intracellular", kind="decay", rate=25e3, ppm=80, clip=np.inf):
    """A 3 s train from a generator whose clock is `ppm` fast. Its onset lies between two samples."""
    rng = np.random.default_rng(1)
    fine = np.arange(-2 * 4 * rate, 5 * 4 * rate) / (4 * rate) - 0.3 / rate
    true = frequency * (1 + ppm * 1e-6)
    wave = square(fine, true, 3 * frequency / true)
    pole = np.exp((-1 / 120e-6 + (2j * np.pi * 3e3 if kind == "ringing" else 0)) / (4 * rate))
    artefact = 0.15 * lfilter([1], [1, -pole], np.diff(wave, prepend=0)).real + 0.06 * wave * (kind == "leak")
    times = fine[::4]
    cell = artefact[::4] - 0.055 + 0.002 * times + rng.normal(0, 5e-4, len(times))
    cell += 3e-4 * np.sin(2 * np.pi * 50 * times)
    for spike in spikes:
        near = slice(*np.searchsorted(times, (spike - 0.02, spike + 0.05)))
        cell[near] += SHAPES[shape](times[near] - spike)
    current = Trace(wave[::4] + rng.normal(0.02, 0.01, len(times)), rate, 0.0, "A")
    onset, train = find_train(current, StimulusTrain(3.0, 3 * frequency), 1.0)
    assert onset == pytest.approx(-times[0], abs=1 / rate)
    assert (train.cycles, train.length) == (
        3 * frequency,
        pytest.approx(3 * frequency / true, abs=1.5 / rate),
    )
    assert level_of(current.samples - 0.02) == pytest.approx(1, abs=0.005)
    return Trace(np.clip(cell, -clip, clip), rate, -onset), train


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(
    "case",
    [
        {},
        {"ppm": 0},
        {"ppm": -9},
        {"kind": "ringing"},
        {"kind": "leak"},
        {"kind": "leak", "frequency": 5},
        {"clip": 0.1},
        {"frequency": 50},
        {"frequency": 1000},
        {"frequency": 2000},
        {"frequency": 333, "rate": 30003.0},
    ],
    ids=str,
)
def test_spikes_are_found_through_an_artefact_many_times_their_size(shape, case):
    trace, train = recording(REGULAR, shape=shape, **case)
    assert find_spikes(trace, train).times == pytest.approx(REGULAR, abs=1e-3)
    silent = REGULAR[(REGULAR < 0) | (REGULAR > 3.4)]
    trace, train = recording(silent, shape=shape, **case)
    assert find_spikes(trace, train).times == pytest.approx(silent, abs=1e-3)


def test_a_spike_that_follows_every_cycle_is_not_taken_for_artefact():
    locked = np.sort(np.append(np.arange(30) / 10 + 0.012, REGULAR[(REGULAR < -0.1) | (REGULAR > 3.1)]))
    trace, train = recording(locked, frequency=10)
    found = find_spikes(trace, train)
    assert found.times == pytest.approx(locked, abs=1e-3)
    assert firing(found, train).outcome == "quickened"


def result(spikes, **case):
    trace, train = recording(spikes, **case)
    return firing(find_spikes(trace, train), train)


def test_rates_block_and_recovery():
    found = result([*np.arange(-1.9, 0, 0.2), 0.05, 3.6, 3.9, 4.2, 4.5, 4.8])
    assert found.outcome == "blocked"
    assert (found.before, found.during, found.after) == pytest.approx((5, 1 / 3, 2.5), rel=1e-3)
    assert (found.block, found.recovery, found.next_spike) == pytest.approx((14 / 15, 0.5, 0.6), abs=1e-3)
    assert describe(found) == (
        "5.0 spikes/s before, 0.3 during, 2.5 after: blocked (93%), "
        "firing again after 0.60 s at 50% of its rate"
    )


@pytest.mark.parametrize(
    ("spikes", "outcome"),
    [
        (REGULAR, "unchanged"),
        ([*REGULAR[REGULAR < 0], 1.0], "slowed"),
        (REGULAR[REGULAR < 0], "blocked"),
        ([], "too few spikes"),
        ([-1.0, 4.0], "too few spikes"),
    ],
)
def test_outcomes(spikes, outcome):
    found = result(spikes)
    assert found.outcome == outcome
    assert outcome in describe(found)


def test_an_input_that_clips_all_through_the_train_is_no_block():
    trace, train = recording(REGULAR)
    during = (trace.times >= 0) & (trace.times < train.length)
    for pinned in (0.2, 0.2 * square(trace.times, train.cycles / train.length, 9)):
        found = firing(
            find_spikes(Trace(np.where(during, pinned, trace.samples), 25e3, trace.start), train), train
        )
        assert (found.outcome, found.during, found.block) == ("hidden", None, None)


def test_a_threshold_of_ones_own_leaves_out_smaller_events():
    trace, train = recording(REGULAR)
    assert len(find_spikes(trace, train, threshold=0.1).times) == 0
    assert len(find_spikes(trace, train, threshold=0.05).times) == len(REGULAR)


@pytest.mark.parametrize(("latency", "outcome"), [(0.009, "spike"), (0.3, "no spike")])
def test_a_single_pulse(latency, outcome):
    times = np.arange(-12_500, 12_500) / 25e3
    cell = np.random.default_rng(0).normal(0, 5e-4, len(times)) + SHAPES["intracellular"](times - latency)
    for edge, size in ((0, 0.2), (2.5e-3, -0.2)):
        cell += size * np.exp(-np.abs(times - edge) / 150e-6) * (times >= edge)
    current = Trace(-0.5 * ((times >= 0) & (times < 2.5e-3)), 25e3, -0.5)
    onset, pulse = find_train(current, StimulusTrain(2.5e-3), 0.5)
    assert (onset, pulse.length) == pytest.approx((0, 2.5e-3), abs=4e-5)
    assert level_of(current.samples) == 0.5
    found = firing(find_spikes(Trace(cell, 25e3, -0.5), pulse), pulse)
    assert (found.outcome, found.next_spike) == (outcome, pytest.approx(latency, abs=3e-4))


def test_noise_and_a_lone_glitch_are_no_train():
    noise = np.random.default_rng(0).normal(0, 0.01, 50_000)
    noise[700] = 3
    assert find_train(Trace(noise, 25e3), StimulusTrain(1.0, 400), 1.0) is None


@pytest.mark.parametrize("count", [1, 2, 3, 20])
def test_neither_small_events_nor_a_knock_set_the_threshold(count):
    times = np.arange(-50_000, 50_000) / 25e3
    spikes = np.linspace(-1.9, 1.9, 20)[:count]
    events = [*((t, 1) for t in spikes), *((t, 0.1) for t in np.arange(-1.8, 1.8, 0.4))]
    events += [(0.55, 4)] * (count == 20)
    cell = sum(size * SHAPES["intracellular"](times - time) for time, size in events)
    cell += np.random.default_rng(0).normal(0, 2e-4, len(times))
    found = find_spikes(Trace(cell, 25e3, -2.0), StimulusTrain(2.5e-3)).times
    assert found[np.abs(found - 0.55) > 0.01] == pytest.approx(spikes, abs=1e-3)
