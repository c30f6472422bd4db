"""Dirt that matters only to some measures, or that lies on top of other dirt."""

import numpy as np
import pytest
from dirty_sweeps import Nerve

from stimrig.analysis.measures import Window
from stimrig.record.events import Ended, Started
from stimrig.record.session import Session
from stimrig.results.analysis import analyse
from stimrig.trace import Trace
from stimrig.trial import Trial

MS = np.arange(-300, 800) / 10


def wave(onset):
    u = ((MS - onset) / 6).clip(0, 1)
    return np.sin(2 * np.pi * u) * np.sin(np.pi * u) / 1.5396


def curve(*, tail=0.0, decay=4.0, hum=0.0, drift=0.0, reflex=0.0, noise=0.008, rail=np.inf, **settings):
    """Of an M-wave of 6 mV, with dirt in mV."""
    rng, trials = np.random.default_rng(2), []
    for number, level in enumerate(np.repeat(np.arange(2.0, 14.0), 3), 1):
        mv = 6 / (1 + np.exp(-1.1 * (level - 8))) * wave(3) + rng.normal(0, noise, MS.size)
        mv += reflex * np.exp(-(((level - 6) / 1.8) ** 2)) * wave(28)
        mv += tail * level / 13 * np.exp(-(MS - 2) / decay) * (MS >= 0)
        mv += hum * np.sin(2 * np.pi * (MS / 20 + rng.random())) + drift * rng.normal() * MS / 50
        sweeps = {"EMG": Trace(mv.clip(-rail, rail) / 1e3, 10e3, -30e-3)}
        trials.append(Trial(number, 5.0 * number, block="a", kind="imported", intensity=level, sweeps=sweeps))
    session = Session([Started("Made", ("EMG",)), *trials, Ended(200.0, "finished")])
    return analyse(session, **settings).curves[0]


@pytest.mark.parametrize(
    ("dirt", "end", "word"),
    [
        ({"drift": 0.25}, 16e-3, "drift"),
        ({"hum": 0.13}, 16e-3, "hum"),
        ({"hum": 0.12}, 30e-3, "hum"),
        ({"tail": 0.25, "decay": 25.0}, 25e-3, "artefact"),
    ],
)
def test_dirt_that_spares_the_amplitude_is_reported_for_the_area(dirt, end, word):
    window = Window(2e-3, end)
    dirty, clean = (curve(**each, window=window, measure="area") for each in (dirt, {}))
    assert dirty.criterion.value != pytest.approx(clean.criterion.value, rel=0.05)
    assert (list(dirty.quality), clean.quality) == ([word], {})
    assert curve(**dirt, window=window).quality == {}


@pytest.mark.parametrize("measure", ["area", "rms"])
@pytest.mark.parametrize("seed", [0, 32, 34])
def test_a_slow_end_or_slight_noise_is_no_dirt_to_any_measure(seed, measure):
    assert analyse(Nerve.drawn(seed).session(), measure=measure).curves[0].quality == {}


@pytest.mark.parametrize("remove_tail", [False, True])
@pytest.mark.parametrize(("tail", "rail"), [(4, 3), (8, 4), (-5, 3), (4, np.inf)])
def test_clipping_is_found_on_top_of_a_tail(tail, rail, remove_tail):
    assert ("clipped" in curve(tail=tail, rail=rail, remove_tail=remove_tail).quality) == (rail < np.inf)


def test_a_reflex_does_not_bias_the_removal_of_a_tail():
    cleaned, clean = curve(tail=3, reflex=2.5, remove_tail=True, measure="area"), curve(measure="area")
    assert cleaned.criterion.value == pytest.approx(clean.criterion.value, rel=0.01)


def test_a_narrower_window_is_advised_only_if_there_is_one():
    assert "--window" in curve(noise=0.15).quality["background"]
    assert "no option" in curve(noise=0.15, window=Window(4e-3, 8e-3)).quality["background"]
