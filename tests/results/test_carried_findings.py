"""A result that rests on other sweeps carries their findings."""

import re
from dataclasses import replace

import numpy as np
import pytest
from made_sweeps import sweeps

from stimrig.record.events import Started
from stimrig.record.session import Session, write_session
from stimrig.results.analysis import analyse
from stimrig.results.thresholds import strength_duration
from stimrig.trial import Trial

STIMULI = np.repeat(np.arange(1.0, 17), 2)
M = 8 / (1 + np.exp(-(STIMULI - 9) * 1.5))
H = 3 / (1 + np.exp(-(STIMULI - 4.5) * 2)) * (1 - M / 8)
M_WINDOW, H_WINDOW = "M=4ms:20ms", "H=26ms:50ms"


def session(reflex=H, clip=1.0, hum=0.0, stimuli=STIMULI, durations=(None,)):
    """Of an M-wave and a reflex. The sweeps are cut at the share `clip` of the highest peak."""
    made = sweeps([(6, 10, M, "sine"), (30, 12, reflex, "sine")], "spike", 5e3, noise=0.002, count=len(M))
    peak = max(np.abs(each.samples[each.times > 4e-3]).max() for each in made)
    trials = []
    for duration in durations:
        for x, sweep in zip(stimuli, made, strict=True):
            mains = hum * peak * np.sin(2 * np.pi * 50 * sweep.times + len(trials))
            dirty = replace(sweep, samples=np.clip(sweep.samples, -clip * peak, clip * peak) + mains)
            own = {"intensity": x, "duration": duration, "sweeps": {"SOL": dirty}}
            trials.append(Trial(len(trials) + 1, 10.0 * len(trials), kind="imported", **own))
    return Session([Started("reflex", ("SOL",)), *trials])


@pytest.mark.parametrize(("hum", "words"), [(0.0, []), (0.15, ["hum"])])
def test_a_strength_duration_fit_has_its_curves_findings(hum, words):
    made = session(0 * H, hum=hum, durations=(1e-4, 3e-4))
    (record,) = strength_duration(analyse(made, window="4ms:20ms"))[0].records()
    assert record["quality"] == words
    assert len([note for note in record["notes"] if re.search("100 µs, 300 µs.*--notch", note)]) == len(words)


def test_the_m_wave_that_gives_mmax_is_not_outside_the_window():
    (fit,) = analyse(session(), window=H_WINDOW).fit_records()
    assert fit["quality"] == []
    assert fit["hmax_mmax"] == pytest.approx(H.max() / 8, rel=0.05)


def test_a_named_window_is_kept_and_another_added():
    made = session(M / 4)
    (fit,) = analyse(made, window=H_WINDOW).fit_records()
    advised = re.findall(r"--window (\S+)", fit["notes"][-1])
    assert fit["quality"] == ["outside-window"] and advised[0] == H_WINDOW
    cured = analyse(made, windows=advised).fit_records()
    assert [(each["window"], each["quality"]) for each in cured] == [("H", []), ("M", [])]
    assert [each["A"] for each in cured] == pytest.approx([2, 8], rel=0.05)


@pytest.mark.parametrize("windows", [[H_WINDOW], [M_WINDOW, H_WINDOW]])
def test_hmax_over_mmax_says_that_the_m_wave_is_clipped(windows):
    fit = analyse(session(clip=0.6), windows=windows).fit_records()[-1]
    assert fit["hmax_mmax"] > 1.3 * H.max() / 8
    assert fit["quality"] == ["clipped"] and re.match("Mmax rests on.*clipped", fit["notes"][-1])


def test_percent_of_mmax_says_what_is_wrong_with_mmax(cli, tmp_path):
    write_session(tmp_path / "s.h5", session(clip=0.6, stimuli=[None] * len(M)).events)
    notes = cli("trials", tmp_path / "s.h5", "--window", M_WINDOW, "--percent-mmax", "--json").json["notes"]
    assert "no plateau" in notes[0] and "clipped" in notes[1]
