"""Dirty curves say so, wherever their results go, and following a note's advice gives the clean result."""

import csv
import io
import re
from dataclasses import replace

import numpy as np
import pytest
from dirty_sweeps import KINDS, RECORDINGS, SHAPES, Nerve
from made_sessions import Made

from stimrig.analysis.measures import Window
from stimrig.errors import InputError
from stimrig.record.session import Session, open_session, write_session
from stimrig.results.analysis import analyse
from stimrig.results.controls import verdict
from stimrig.results.settings import Settings
from stimrig.trial import Trial


def saved(nerve, path):
    write_session(path, nerve.session().events)
    return path


def changed(session, change):
    """The session with `change` applied to the samples of every sweep."""

    def of(trial):
        sweeps = {name: replace(each, samples=change(each)) for name, each in trial.sweeps.items()}
        return replace(trial, sweeps=sweeps)

    return Session([of(event) if isinstance(event, Trial) else event for event in session.events])


@pytest.mark.parametrize("recording", RECORDINGS)
def test_clean_curves_of_every_shape_have_no_finding(recording):
    for seed, shape in enumerate(SHAPES):
        assert analyse(Nerve(seed, recording, shape).session()).curves[0].quality == {}, shape


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("recording", ["rig", "human"])
def test_each_kind_of_dirt_is_named(kind, recording):
    word, _, largest = KINDS[kind]
    (fit,) = analyse(Nerve(1, recording, kind=kind, size=0.7 * largest).session()).fit_records()
    assert word in fit["quality"] and len(fit["notes"]) >= len(fit["quality"])


@pytest.mark.parametrize(
    ("kind", "size"),
    [
        ("tail", 0.7),
        ("hum", 0.08),
        ("hum with harmonics", 0.06),
        ("drift", 0.3),
        ("second wave", 0.4),
        ("wave cut by the window", 0.6),
        ("wave after the window", 0.3),
    ],
)
def test_the_option_that_a_note_names_gives_the_clean_result(cli, tmp_path, kind, size):
    nerve = Nerve(2, kind=kind, size=size)
    file, clean = saved(nerve, tmp_path / "dirty.h5"), analyse(nerve.clean.session()).fit_records()[0]
    (dirty,) = cli("fit", file, "--json").json["fits"]
    assert dirty["quality"] == [KINDS[kind][0]]
    assert any(dirty[key] != pytest.approx(clean[key], rel=0.05) for key in ("criterion", "A"))
    rows = csv.DictReader(io.StringIO(cli("trials", file).out))
    assert any(KINDS[kind][0] in row["quality"].split() for row in rows)

    advice = re.search(r"; (--\S+(?: \d\S+)?)", dirty["notes"][-1])[1].split()
    (cured,) = cli("fit", file, "--json", "--save", *advice).json["fits"]
    assert cured["quality"] == []
    assert (cured["criterion"], cured["A"]) == pytest.approx((clean["criterion"], clean["A"]), rel=0.03)
    assert cli("fit", file, "--json", "--saved").json["fits"] == [cured]
    assert open_session(file).trials[5].sweeps == nerve.session().trials[5].sweeps


def test_a_few_active_sweeps_are_named_for_exclusion():
    rng, session = np.random.default_rng(0), Nerve().session()
    active = [session.trials[index].sweeps["EMG"] for index in (3, 10)]
    dirty = changed(session, lambda each: each.samples + (each in active) * rng.normal(0, 1e-3, 1350))
    assert analyse(dirty).curves[0].quality["background"].endswith("--exclude 4,11 leaves it out")
    assert analyse(dirty, exclude=frozenset({4, 11})).curves[0].quality == {}


def test_the_wrong_notch_leaves_the_finding_and_a_filter_hides_no_clipping():
    def hum(each):
        return each.samples + 0.5e-3 * np.sin(2 * np.pi * 60 * each.times + each.samples[0] * 1e5)

    assert "--notch 60Hz" in analyse(changed(Nerve().session(), hum), notch=50.0).curves[0].quality["hum"]
    clipped = Nerve(kind="hard clipping", size=0.4).session()
    assert list(analyse(clipped, low_pass=500.0, high_pass=30.0).curves[0].quality) == ["clipped"]
    with pytest.raises(InputError, match="mains"):
        Settings(notch=5e3)


def test_a_larger_wave_in_another_window_is_not_missed():
    session = Nerve(kind="wave after the window", size=0.3).session()
    windows = (Window(2e-3, 8e-3, name="M"), Window(10e-3, 18e-3, name="H"))
    assert [fit["quality"] for fit in analyse(session, windows=windows).fit_records()] == [[], []]


@pytest.mark.parametrize(
    "options", [{}, {"remove_tail": True}, {"high_pass": 30.0}, {"low_pass": 2e3}, {"measure": "area"}]
)
def test_a_dead_nerve_with_a_tail_has_no_response(options):
    dead = Nerve(maximum=0.0).session()
    strengths = iter(np.repeat(np.linspace(0.2, 1, 9), 3))

    def tail(each):
        return each.samples + next(strengths) * 1e-3 * np.exp((2e-3 - each.times) / 3e-3) * (each.times >= 0)

    analysis = analyse(changed(dead, tail), **options)
    assert not any(analysis.measures(trial.number, "EMG").response for trial in dead.trials)
    (fit,) = analysis.fit_records()
    assert (fit["status"], fit["criterion"]) == ("no_response", None)
    assert fit["quality"] == ([] if options.get("remove_tail") else ["artefact"])


def test_clipped_controls_do_not_accept_a_declining_animal(cli, tmp_path):
    session = Made(noise=1e-5).day(fade=0.78).session()
    assert verdict(analyse(session)).outcome == "rejected"
    clipped = changed(session, lambda each: each.samples.clip(-1.5e-3, 1.5e-3))
    found = verdict(analyse(clipped))
    assert abs(found.maximum[2]) < 0.05 and found.outcome == "unchecked"
    assert "clipped in LG, TA" in found.reason
    write_session(tmp_path / "s.h5", clipped.events)
    cli("report", tmp_path / "s.h5", "--out", tmp_path / "s.html")
    page = (tmp_path / "s.html").read_text("utf-8")
    assert "Controls not accepted" in page and "Dirty sweeps: clipped in LG, TA" in page
    assert "amplifier.gain" in page


@pytest.mark.parametrize(
    ("file", "options"),
    [
        ("monstim/sweeps.csv", "--window=0.5ms:5ms"),
        ("mepfeatx/ID01.mat", "--value=meps --rate=3kHz --unit=uV --stimulus-at=50ms --window=18ms:68ms"),
        ("spike2/physiology.smr", "--trigger=Hreflex --window=28ms:55ms"),
    ],
)
def test_real_recordings_are_clean_until_they_are_clipped_or_missed(shared, cli, tmp_path, file, options):
    cli("import", shared / "data" / file, "--out", tmp_path / "s.h5", *options.split())
    session = open_session(tmp_path / "s.h5")

    def findings(session, **options):
        curves = analyse(session, **options).curves
        return list(next((each for each in curves if each.channel == "soleus"), curves[0]).quality)

    assert findings(session) == []
    level = 0.5 * max(analyse(session).maxima.get(name, 0) for name in ("1", "meps", "soleus")) / 3
    assert findings(changed(session, lambda each: each.samples.clip(-level, level))) == ["clipped"]
    assert "outside-window" in findings(session, window=Window(2e-3, 6.9e-3 if "csv" in file else 16e-3))
