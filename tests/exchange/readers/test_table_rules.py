"""In a table of no known maker, settings, times and indices are never samples."""

import numpy as np
import pytest
from pytest import approx
from text_exports import CLOCK, EMG, SIZES, SYNC, TIMES, TRIGNO, TRIGNO_EMG, beside, clinical, evoked, write

SWEEPS = [evoked(2000, 0.02, [0], [size]) for size in SIZES]
MS = np.arange(40) / 2
GIVEN = ("--unit", "mV", "--window", "2ms:16ms")
RATE = ("--rate", "2kHz", "--stimulus-at", "0ms")


@pytest.fixture
def saved(tmp_path):
    return lambda rows: write(tmp_path / "a.csv", rows)


@pytest.fixture
def curve(imported, millivolts):
    def run(path, *options, channel="signal"):
        session = imported(path, *options)
        assert millivolts(session, channel) == approx(SIZES)
        return [trial.intensity for trial in session.trials]

    return run


def test_a_clinical_machines_rows(saved, imported):
    session = imported(
        saved(clinical()), "--rate", "1kHz", "--stimulus-at", "0ms", "--unit", "uV", *GIVEN[2:]
    )
    assert [(trial.intensity, trial.duration) for trial in session.trials] == [
        (10, 2e-4),
        (20, 2e-4),
        (40, 2e-4),
    ]
    assert (session.header.intensity_unit, len(session.trials[0].sweeps["TA"].samples)) == ("mA", 30)


def test_several_tests_in_one_file(saved, imported):
    trials = imported(saved(clinical() + clinical()), *GIVEN[2:]).trials
    assert [trial.intensity for trial in trials] == [10, 20, 40] * 2


def test_labelled_rows_without_a_rate(saved, refused, curve):
    rows = [["Intensity (mA)", 5, 6, 7], ["Depth", 9, 8, 7], ["Gain", 500, 500, 500], *beside([], *SWEEPS)]
    assert "--rate" in refused(path := saved(rows))
    assert curve(path, *RATE, *GIVEN) == [5, 6, 7]
    assert curve(path, *RATE, *GIVEN, "--intensity", "depth") == [9, 8, 7]
    assert curve(saved([["Sample rate (kHz)", 2], *rows]), *GIVEN) == [5, 6, 7]


@pytest.mark.parametrize("header", [[], [["time_ms", "sweep 1", "sweep 2", "sweep 3"]]])
def test_rows_of_settings_above_times(header, saved, curve):
    rows = [*header, ["Intensity", 5, 6, 7], ["Gain", 500, 500, 500], *beside(MS, *SWEEPS)]
    assert curve(saved(rows), *GIVEN) == [5, 6, 7]


@pytest.mark.parametrize("corner", [0, None, "ms", "Intensity (mA)"])
@pytest.mark.parametrize("options", [(), RATE, ("--time", "column 1:ms")])
def test_intensities_in_the_first_row(corner, options, saved, curve):
    options = ("--time", "ms") if corner == "ms" and "--time" in options else options
    assert curve(saved([[corner, 30, 35, 40], *beside(MS, *SWEEPS)]), *options, *GIVEN) == [30, 35, 40]


def test_many_intensities_are_no_times(saved, imported):
    path = saved([[None, *range(30, 48, 2)], *beside(MS, *SWEEPS * 3)])
    assert [trial.intensity for trial in imported(path, *GIVEN).trials] == list(range(30, 48, 2))


@pytest.mark.parametrize("header", [[], [["Zeit", "sweep 1", "sweep 2", "sweep 3"]]])
def test_a_time_column_is_never_a_sweep(header, saved, curve):
    assert curve(saved(header + beside(MS, *SWEEPS)), *RATE, *GIVEN) == [None] * 3


@pytest.mark.parametrize("name", ["Frame", "Sample", "Index", None])
def test_an_index_is_neither_seconds_nor_a_sweep(name, saved, refused, curve):
    path = saved([[name, "sweep 1", "sweep 2", "sweep 3"], *beside(range(40), *SWEEPS)])
    assert "--rate" in refused(path, *GIVEN)
    assert curve(path, *RATE, *GIVEN) == [None] * 3


def test_frames_are_no_sweeps_against_axes(saved, curve):
    path = saved([["Frame", "TA", "Trigger"], *beside(np.arange(200) // 10, EMG, SYNC)])
    assert curve(path, "--rate", "1kHz", "--axes", "samples,channels", *GIVEN, channel="TA") == [None] * 3


@pytest.mark.parametrize("names", [("time", "time"), ("Trigger time (s)", "TA time (s)"), ("t1", "t2")])
def test_each_channel_takes_its_own_times(names, saved, imported, millivolts):
    fast = np.arange(len(TRIGNO_EMG)) / TRIGNO
    path = saved([[names[0], "Trigger", names[1], "TA"], *beside(CLOCK, SYNC, fast, TRIGNO_EMG)])
    session = imported(path, *GIVEN)
    assert (session.header.channels, millivolts(session, "TA")) == (("TA",), approx(SIZES))
    assert session.trials[0].sweeps["TA"].rate == approx(TRIGNO)


def test_a_time_column_beside_each_sweep(saved, curve):
    names = [name for number in (1, 2, 3) for name in ("Time (ms)", f"Sweep {number}")]
    assert curve(saved([names, *beside(MS, SWEEPS[0], MS, SWEEPS[1], MS, SWEEPS[2])]), *GIVEN) == [None] * 3


def test_times_that_stand_apart_are_asked_about(saved, refused, imported, millivolts):
    path = saved([["time_a_s", "time_b_s", "a", "b"], *beside(CLOCK[:40], MS / 1e3, EMG[:40], SWEEPS[1])])
    assert "--time COL --value COL" in refused(path, *GIVEN)
    assert millivolts(imported(path, "--time", "time_b", "--value", "b", *GIVEN), "b") == approx([2])


def test_a_header_below_a_table_of_settings(saved, imported):
    rows = [["kind", "begin", "count", "gain", "version"], ["record", 0, 200, 1, "3.1b"], []]
    path = saved([*rows, ["time_s", "TA (mV)", "Sync"], *beside(CLOCK, EMG, SYNC)])
    assert [trial.time for trial in imported(path, *GIVEN[2:]).trials] == approx(TIMES)


def test_the_unit_given_beats_the_end_of_a_name(saved, curve):
    assert (
        curve(saved([["time_s", "soleus_m", "Sync"], *beside(CLOCK, EMG, SYNC)]), *GIVEN, channel="soleus")
        == [None] * 3
    )


def test_what_only_resembles_padding_or_settings_is_kept(saved, imported, millivolts):
    falling = saved([["time_ms", "sweep 1", "sweep 2"], *beside(MS, *SWEEPS[:2])[::-1]])
    assert len(imported(falling, *GIVEN).trials[0].sweeps["signal"].samples) == 40
    rows = [
        [name, *row] for name, sweep in zip(["rest", 1, 2], SWEEPS, strict=True) for row in beside(MS, sweep)
    ]
    assert millivolts(imported(saved([["sweep", "time_ms", "TA"], *rows]), *GIVEN), "TA") == approx(SIZES)


NOISY = np.array(SWEEPS * 2) + np.random.default_rng(0).normal(0, 1e-4, (6, 40))


@pytest.mark.parametrize("labels", [[0, 10, 20, 30, 40, 50], [4, 0.5, 3, 1, 2, 6], [0, 1, 2, 3, 4, 5], []])
@pytest.mark.parametrize("in_rows", [False, True])
def test_labels_without_times_are_no_samples(labels, in_rows, saved, imported, refused):
    rows = ([labels] if labels else []) + NOISY.T.round(6).tolist()
    path, axes = saved(list(zip(*rows, strict=True)) if in_rows else rows), ()
    if in_rows:
        axes = ("--axes", "sweeps,samples")
        assert " ".join(axes) in refused(path, *RATE, *GIVEN)
    trials = imported(path, *RATE, *GIVEN, *axes).trials
    assert [len(trial.sweeps["signal"].samples) for trial in trials] == [40] * 6
    assert [trial.intensity for trial in trials] == (labels if labels and labels[1] != 1 else [None] * 6)


def test_times_as_a_clock_shows_them(saved, curve):
    clock = [f"23:59:59.{9900 + 5 * n}" if n < 20 else f"00:00:00.{5 * n - 100:04}" for n in range(40)]
    rows = [[time, *row] for time, row in zip(clock, beside(*SWEEPS), strict=True)]
    assert curve(saved([["Time", "sweep 1", "sweep 2", "sweep 3"], *rows]), *GIVEN) == [None] * 3


def test_times_rounded_until_they_repeat(saved, imported, refused):
    def rate(times, *options):
        path = saved([["Time", "sweep 1", "sweep 2", "sweep 3"], *beside(times / 1e3, *SWEEPS)])
        return imported(path, *options, *GIVEN).trials[0].sweeps["signal"].rate

    assert rate(np.ceil(MS)) == rate(np.floor(MS), "--rate", "2kHz") == approx(2000)
    in_turn = saved([["Time", "sweep 1", "sweep 2", "sweep 3"], *beside(np.floor(MS) / 1e3, *SWEEPS)])
    assert "--rate" in refused(in_turn, *GIVEN)
