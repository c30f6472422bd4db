"""Recorders' text exports."""

from contextlib import ExitStack

import numpy as np
import pytest
import text_exports as made
from pytest import approx
from text_exports import (
    CLOCK,
    EMG,
    EXPORTS,
    SIZES,
    SWEEP_CLOCK,
    SWEEPS,
    TIMES,
    beside,
    labchart_header,
    write,
)

from stimrig.errors import InputError
from stimrig.exchange.formats import format_of, open_recording
from stimrig.exchange.options import ImportOptions
from stimrig.exchange.readers.text import blocks

WINDOW = ("--window", "2ms:16ms")
FORMS = [
    ("\t", ".", "\r\n", "cp1252"),
    ("\t", ",", "\r", "utf-16"),
    (";", ",", "\n", "utf-8-sig"),
    (",", ",", "\n", "utf-8"),
]


def opened(path, **options):
    with ExitStack() as stack:
        return open_recording(path, format_of(path), ImportOptions(**options), stack)


def samples(recording, name):
    return np.concatenate([part.read(0, part.count) for part in recording.segments(name)])


def contents(recording):
    signals = {
        name: (
            unit,
            [(part.start, part.rate) for part in recording.segments(name)],
            samples(recording, name).tolist(),
        )
        for name, unit in recording.units.items()
    }
    return signals, [
        {name: list(times) for name, times in each.events.items()} for each in recording.episodes
    ]


@pytest.fixture
def saved(tmp_path):
    return lambda rows, *form: write(tmp_path / "a.txt", rows, *(form or ["\t"]))


@pytest.mark.parametrize("kind", EXPORTS)
def test_each_export_needs_no_option_in_any_form(kind, saved, imported, millivolts):
    session = imported(path := saved(EXPORTS[kind](), ","), *WINDOW)
    name = "TA (2): EMG 1" if kind == "discover" else "TA"
    assert (session.header.channels, millivolts(session, name)) == ((name,), approx(SIZES))
    assert session.trials[0].sweeps[name].rate == approx(
        made.TRIGNO if kind in ("emgworks", "discover") else 1000
    )
    expected = contents(opened(path))
    for form in FORMS:
        assert contents(opened(saved(EXPORTS[kind](), *form))) == expected, form


def test_labchart_blocks_keep_their_times(saved, imported):
    trials = imported(saved(made.labchart_blocks()), *WINDOW).trials
    assert np.diff([trial.time for trial in trials]) == approx([6, 6], abs=1e-3)


def test_labchart_blocks_under_one_header(saved, imported, millivolts):
    rows = labchart_header() + [row for sweep in SWEEPS for row in beside(SWEEP_CLOCK, sweep)]
    assert millivolts(imported(saved(rows), *WINDOW), "TA") == approx(SIZES)


@pytest.mark.parametrize("separator", ["\t", " "])
def test_labchart_with_spaces_in_its_header(separator, saved):
    path = saved(beside(CLOCK, EMG, EMG), separator)
    header = b'Interval= 1 ms\nChannelTitle= "left TA" "SOL"\nRange= 10.000 mV 2.000 V\n'
    path.write_bytes(header + path.read_bytes() + b"Interval= 1 ms\n" + path.read_bytes())
    recording = opened(path)
    assert (recording.units, list(samples(recording, "SOL"))) == ({"left TA": "mV", "SOL": "V"}, [*EMG, *EMG])


def test_labchart_settings_are_no_stimulus(saved, imported):
    rows = labchart_header() + beside(CLOCK, made.evoked(1000, 0.2, TIMES, [0, 0, 0], artefact=0.6))
    assert [trial.time for trial in imported(saved(rows), "--trigger", "artefact", *WINDOW).trials] == approx(
        TIMES
    )


def test_labchart_comments_with_an_intensity_each(saved, imported, millivolts):
    rows = made.labchart()
    for at, comment in ((30, "#* 30% "), (90, None), (150, "#* 40% ")):
        rows[6 + at][-1] = comment
    session = imported(saved(rows), *WINDOW)
    assert millivolts(session, "TA") == approx([1, 4])
    assert [trial.intensity for trial in session.trials] == [30, 40]


OF_DAY = [f"11:59:59.{900 + at:03} PM" if at < 100 else f"12:00:00.{at - 100:03} AM" for at in range(200)]


@pytest.mark.parametrize(
    ("leading", "start"),
    [
        ([], 0),
        ([CLOCK + 432], 432),
        ([CLOCK, ["9.1.2024"] * 200], 0),
        ([["1/9/2024"] * 200, [f"2:03:{50 + time:.3f}" for time in CLOCK]], 7430),
        ([OF_DAY], 86399.9),
    ],
)
def test_labchart_columns_of_time_and_date(leading, start, saved):
    rows = beside(*leading, EMG)
    rows[30].append("#* Stim #1 TA #2 twitch ")
    recording = opened(saved(labchart_header() + rows))
    [segment] = recording.segments("TA")
    assert (segment.start, segment.rate, list(samples(recording, "TA"))) == (approx(start), 1000, list(EMG))
    assert recording.episodes[0].events == dict.fromkeys(["Stim", "TA", "twitch"], approx([start + 0.03]))


def test_labchart_units_slower_channels_and_missing_samples(saved, imported):
    header = labchart_header(0, ["TA", "Force", "Off"], ["10.000 mV", "2.000 V", "2.000 V"])
    header += [["UnitName=", "*", "N", "*"], ["TopValue=", "*", 50.0, "*"]]
    rows = beside(CLOCK, EMG, [float(at) if at % 4 == 0 else "NaN" for at in range(200)], ["NaN"] * 200)
    rows[96][1] = "NaN"
    for at in (30, 90, 150):
        rows[at].append("#* Stim")
    recording = opened(path := saved(header + rows))
    assert (recording.units, recording.segments("Force")[0].rate) == ({"TA": "mV", "Force": "N"}, 250)
    session = imported(path, "--value", "TA", *WINDOW)
    assert [trial.status for trial in session.trials] == ["ok", "incomplete", "ok"]
    assert '"TA" has 1 sample missing or out of range' in session.notes


def test_signal_without_units_says_what_to_give(saved, imported, refused, millivolts):
    path = saved([["s", "TA"] if row[:1] == ["s"] else row for row in made.signal()])
    assert "--unit mV" in refused(path)
    assert millivolts(imported(path, "--time", "s:s", "--unit", "mV", *WINDOW), "TA") == approx(SIZES)


def test_emgworks_without_labels(saved, imported, millivolts):
    rows = [["X[s]", "Trigger 1", "X[s]", "TA: EMG 2"], *made.emgworks()[4:]]
    path = saved(rows, ",")
    assert opened(path).segments("Trigger 1")[0].count == 200
    for options in ([], ["--value", "TA: EMG 2:V", "--trigger", "Trigger 1"]):
        assert millivolts(imported(path, *options, *WINDOW), "TA: EMG 2") == approx(SIZES)
    assert millivolts(imported(path, "--unit", "mV", *WINDOW), "TA: EMG 2") == approx([1e-3, 2e-3, 4e-3])


def test_times_with_too_few_digits(saved):
    """Seven digits no longer tell samples apart after 1000 s."""
    rows = [["X[s]", "EMG 1"], *beside(1000 + np.arange(2000) / made.TRIGNO, np.ones(2000))]
    [segment] = opened(saved(rows, ",")).segments("EMG 1")
    assert (segment.count, segment.rate) == (2000, approx(made.TRIGNO, rel=1e-3))


def test_discover_with_times_and_markers(saved):
    rows = [*made.discover()[:2], ["TA (2)"], ["sensor mode: 40"], ["EMG 1 Time Series (s)", "EMG 1 (mV)"]]
    rows += [[None, "1000 Hz"], [None, "0.001 s", None, "Type", "Name", "Label", "Time (s)"]]
    rows += beside(CLOCK, EMG, [], ["General"] * 3, ["Stim"] * 3, ["a"] * 3, TIMES)
    assert opened(saved(rows, ",")).episodes[0].events == {"Stim": approx(TIMES)}


def test_vicon_sections(saved, imported, millivolts):
    path = saved(made.vicon(), ",")
    session = imported(path, "--rate", "1kHz", "--axes", "samples,channels", *WINDOW)
    assert [trial.time for trial in session.trials] == approx([0.13, 0.19, 0.25])
    assert "read only if --value names them: P1:TOE X" in session.notes
    [marker] = opened(path, value=("P1:TOE Z",)).segments("P1:TOE Z")
    assert (marker.start, marker.rate, list(marker.read(0, 3))) == (0.1, 100, [0, 1, 2])


@pytest.mark.parametrize("x_columns", ["No", "One", "Multi"])
def test_lvm_segments_join_only_if_they_follow_on(x_columns, saved):
    joined = opened(saved(made.lvm(x_columns)))
    assert ([part.count for part in joined.segments("TA")], list(samples(joined, "TA"))) == ([200], list(EMG))
    assert joined.units == {"TA": "mV", "Sync": "Volts"}
    assert opened(saved(made.lvm(x_columns, apart=5))).episodes[1].time == approx(5.1)


def test_lvm_comments_and_a_rounded_interval(saved):
    rows = [["Delta_X", 0.0012, 0.0012] if row[:1] == ["Delta_X"] else row for row in made.lvm(pieces=1)]
    rows[-170].append("first")
    recording = opened(saved(rows))
    assert (recording.segments("TA")[0].rate, recording.episodes[0].events) == (
        1000,
        {"first": approx([0.03])},
    )


def test_a_cut_off_file_gives_its_whole_rows(saved):
    path = saved(made.myoresearch())
    path.write_bytes(path.read_bytes()[:-5])
    recording = opened(path)
    assert (recording.segments("TA")[0].count, "cut off" in recording.notes[0]) == (199, True)


def test_bad_cells_and_limits_are_named(saved, monkeypatch):
    rows = made.myoresearch()
    rows[150][1] = "oops"
    with pytest.raises(InputError, match='row 151: "oops", in column 2, is not a number'):
        opened(saved(rows))
    rows[150][1:] = [1, 2, 3]
    with pytest.raises(InputError, match="row 151: there are more cells"):
        opened(saved(rows))
    monkeypatch.setattr(blocks, "MAX_CELLS", 500)
    with pytest.raises(InputError, match="past the limit"):
        opened(saved(made.myoresearch()))


def test_other_laboratories_files(shared):
    real = shared / "data/lab-files/real"
    lvm = opened(real / "lvm_read/short.lvm")
    expected = np.array(
        [
            line.replace(",", ".").split()
            for line in (real / "lvm_read/short.lvm").read_text().splitlines()[23:]
        ],
        float,
    )
    assert [(samples(lvm, name).tolist(), lvm.segments(name)[0].rate) for name in lvm.units] == [
        (column.tolist(), 25600) for column in expected.T
    ]
    text = (path := real / "labchart/labchart_file.example.txt").read_text("cp1252")
    chart = opened(path)
    assert samples(chart, "EMG").tolist() == [
        float(row.split("\t")[3]) for row in text.splitlines() if row[0].isdigit()
    ]
    assert (chart.event_counts()["INSPI"], chart.units["Pressure"]) == (text.count("#* INSPI"), "cmH2O")
    waves = opened(real / "RecruitmentCurveFitting/example-waveforms.csv")
    assert (len(waves.episodes), waves.segments("signal")[0].rate, waves.settings.intensities[0]) == (
        41,
        3200,
        1.5,
    )
