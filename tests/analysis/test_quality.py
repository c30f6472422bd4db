"""The findings of single sweeps, against dirt whose size is known in closed form."""

import numpy as np
import pytest

from stimrig.analysis.filters import without_interference
from stimrig.analysis.measures import Window, measure, measure_many
from stimrig.trace import Trace

RATE, WINDOW = 30e3, Window()
TIMES = np.arange(-600, 750) / RATE
INSIDE = (TIMES >= 2e-3) & (TIMES <= 16e-3)


def wave(size=8e-3, onset=2.5e-3, times=TIMES):
    phase = (times - onset) / 4e-3
    return size / 2 * np.sin(2 * np.pi * phase) * ((phase > 0) & (phase < 1))


def tail(size=1e-3, decay=3e-3, times=TIMES):
    return size * np.exp((2e-3 - times.clip(0)) / decay) * (times >= 0)


def noise(size=10e-6, times=TIMES, seed=0):
    return size * np.random.default_rng(seed).standard_normal(len(times))


def measured(samples, times=TIMES, window=WINDOW):
    return measure(Trace(samples, 1 / (times[1] - times[0]), times[0]), window)


def words(samples, **options):
    return measured(samples, **options).findings.words(volts=1.0)


def test_a_clean_sweep_has_no_finding_with_or_without_a_wave():
    assert words(wave() + noise()) == words(noise()) == words(wave()) == words(0 * TIMES) == []


@pytest.mark.parametrize("rate", [5e3, 30e3])
@pytest.mark.parametrize(
    "limit",
    [
        lambda x: x.clip(-2.5e-3, 2.5e-3),
        lambda x: x.clip(max=1e-3),
        lambda x: x.clip(min=-2.5e-3),
        lambda x: 1.5e-3 * np.tanh(x / 1.5e-3),
    ],
)
def test_clipping_shows_in_the_shape_at_any_level_and_through_later_noise(limit, rate):
    times = np.arange(-0.02 * rate, 0.025 * rate) / rate
    for gain in (1.0, 1e3):
        samples = gain * (limit(wave(times=times)) + noise(20e-6, times))
        assert measured(samples, times).findings.clipped


def test_the_steps_of_a_coarse_converter_are_no_clipping():
    assert words(np.round(wave() / 40e-6) * 40e-6) == []


@pytest.mark.parametrize("decay", [1e-3, 3e-3, 7e-3, 20e-3])
@pytest.mark.parametrize("size", [-3e-3, 1e-3])
def test_a_tail_is_measured_and_alone_is_no_response(size, decay):
    dirt = tail(size, decay)
    alone, beside = measured(dirt + noise()), measured(dirt + wave(1.5e-3) + noise())
    assert alone.amplitude == pytest.approx(np.ptp(dirt[INSIDE]), rel=0.1)
    assert not alone.response and alone.evoked < 1e-4 and alone.findings.words(1.0) == ["artefact"]
    assert beside.response and beside.evoked == pytest.approx(1.5e-3, rel=0.06)
    assert beside.findings.artefact == pytest.approx(np.ptp(dirt[INSIDE]), rel=0.1)


@pytest.mark.parametrize(
    "dirt",
    [
        tail(2e-3, 0.8e-3) + tail(0.5e-3, 9e-3),
        tail(2e-3, 2e-3) - tail(0.4e-3, 10e-3),
        tail(4e-3).clip(max=2.5e-3),
        2e-3 * (1 - TIMES / 12e-3).clip(0) * (TIMES >= 0),
        tail() + 0.2e-3 * np.sin(2 * np.pi * 50 * TIMES),
    ],
    ids=["two decays", "undershoot", "overload", "linear", "with hum"],
)
@pytest.mark.parametrize("level", [0.0, 10e-6])
def test_no_shape_of_tail_is_a_response(dirt, level):
    found = measured(dirt + noise(level))
    assert not found.response and "artefact" in found.findings.words(1.0)


@pytest.mark.parametrize("mains", [50, 60])
@pytest.mark.parametrize(("start", "end"), [(-20e-3, 25e-3), (-5e-3, 20e-3)])
def test_hum_is_named_and_the_notch_leaves_the_wave(mains, start, end):
    times = np.arange(round(start * RATE), round(end * RATE)) / RATE
    hum = 0.5e-3 * np.sin(2 * np.pi * mains * times + 1) + 0.2e-3 * np.sin(6 * np.pi * mains * times)
    clean = wave(2e-3, times=times) + noise(times=times)
    found = measured(clean + hum, times).findings
    assert (found.words(1.0), found.mains) == (["hum"], mains)
    layout = WINDOW.layout(len(times), RATE, times[0])
    assert np.ptp(without_interference((clean + hum)[None], layout, mains, False) - clean) < 0.06e-3
    assert np.ptp(without_interference(clean[None], layout, mains, True) - clean) < 0.02e-3


def test_drift_and_background_are_measured():
    drifting = measured(wave(2e-3) + noise() + TIMES * 0.05).findings
    assert drifting.words(1.0) == ["drift"] and drifting.drift == pytest.approx(0.7e-3, rel=0.02)
    active = measured(wave(4e-3) + noise(0.2e-3)).findings
    assert active.words(1.0) == ["background"] and active.noise == pytest.approx(0.2e-3, rel=0.1)


def test_a_second_wave_and_one_outside_the_window():
    both = wave() + wave(3.2e-3, 7e-3) + noise()
    found = measured(both).findings
    assert found.words(1.0) == ["second-wave"] and 6.3e-3 < found.between_at < 7.2e-3
    assert found.second_wave == pytest.approx(3.2e-3, rel=0.03)
    assert words(both, window=Window(2e-3, 6.8e-3)) == []
    assert words(both, window=Window(6.8e-3, 16e-3)) == ["outside-window"]
    assert words(wave() + noise(), window=Window(2e-3, 4e-3)) == ["outside-window"]


@pytest.mark.parametrize("rate", [200.0, 1e3, 3e3, 250e3])
@pytest.mark.parametrize(
    ("start", "end"), [(-1.0, 2.0), (-1e-3, 16e-3), (0.0, 17e-3), (2e-3, 17e-3), (-4e-4, 0.03)]
)
@pytest.mark.parametrize(
    "window", [WINDOW, Window(-0.3e-3, 16e-3), Window(15e-3, 16e-3), Window(2e-3, 2.1e-3)]
)
def test_any_time_base_is_judged_without_an_error(rate, start, end, window):
    times = np.arange(round(start * rate), round(min(end, 3e4 / rate + 0.1) * rate) + 1) / rate
    sweeps = np.array([wave(times=times) + tail(times=times), noise(times=times), 0 * times, np.nan * times])
    sweeps[1, 0] = np.nan
    found = measure_many(sweeps, rate, times[0], window)
    assert found[2].findings.words(1.0) == found[3].findings.words(1.0) == []
    if layout := window.layout(len(times), rate, times[0]):
        assert np.isfinite(without_interference(sweeps, layout, 50.0, True)[[0, 2]]).all()
