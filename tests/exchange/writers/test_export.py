"""What an export holds, read back with the format's own library."""

import csv
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import openpyxl
import pytest
from lab_files import evoked
from pytest import approx
from scipy.io import loadmat

from stimrig.record.events import Answer, Ended, Exclusion, Faulted, Note, Samples, Started
from stimrig.record.session import open_session, write_session
from stimrig.trace import Trace
from stimrig.trial import Conditions, Trial

TEXTS = ["=1+1", "<b>", "@SUM(A1)", "-2+3", 'µ, "quoted"\nsecond line', "{a: 1}"]
SUBJECT = {"id": "=rat/7", "species": "rat", "sex": "female", "age": "12 weeks", "weight": "310 g"}
CHANNELS = ("TA", "=SOL/left")


def trial(number):
    size = 4 / (1 + np.exp(5 - number))
    sweep = (evoked(30_000, 0.045, [0.02], [size], noise=1e-6) / 1e3).astype("f4")
    return Trial(
        number,
        time=10.0 * number,
        block="=HYPERLINK(1)",
        kind="recruitment",
        conditions=Conditions("new", 680e-6),
        set_voltage=40.0 * number,
        duration=50e-6,
        energy=float(number),
        sweeps={name: Trace(sweep * gain, 30_000.0, -0.02) for gain, name in enumerate(CHANNELS, 1)},
        traces={"current": Trace(np.linspace(0, 100 * number, 50, dtype="f4"), 2e5, -1e-5, "A")},
    )


EVENTS = [
    Started("=2+2", CHANNELS, simulated=True, seed=3),
    Answer(1.0, "subject", "Which animal?", "ok", SUBJECT),
    *map(trial, range(1, 11)),
    replace(trial(11), status="unknown", sweeps={}, traces={}, energy=None),
    *(Note(120.0, text) for text in TEXTS),
    Exclusion(121.0, 2, "=moved"),
    Faulted(122.0, "misfire", "No current flowed."),
    *(Samples(time, ("TA", "sync"), 1e3, np.full((2, 500), time, "f4")) for time in (0.25, 0.5, 1.0, 7.0)),
    Samples(7.75, ("TA", "sync"), 1e3, np.ones((2, 1), "f4"), lost=250),
    Ended(123.0, "finished"),
]
AMPLITUDES = [4 / (1 + np.exp(5 - number)) for number in range(1, 11)]


@pytest.fixture
def export(cli, tmp_path):
    def run(name, *options, events=EVENTS):
        write_session(tmp_path / "source.h5", events, overwrite=True)
        result = cli("export", tmp_path / "source.h5", "--out", tmp_path / name, *options)
        assert result.code == 0, result.err
        return tmp_path / name

    return run


def rows_of(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def test_csv(export):
    rows = rows_of(export("a.csv"))
    assert [float(row["amplitude_mv"]) for row in rows[:20:2]] == approx(AMPLITUDES, abs=1e-4)
    assert (rows[1]["channel"], rows[1]["block"]) == ("'=SOL/left", "'=HYPERLINK(1)")
    assert (rows[2]["status"], rows[20]["status"], rows[20]["amplitude_mv"]) == ("excluded", "unknown", "")
    notes = [row["text"] for row in rows_of(export("notes.csv", "--table", "notes")) if row["kind"] == "note"]
    assert notes == ["'=1+1", "<b>", "'@SUM(A1)", "'-2+3", *TEXTS[4:]]
    assert float(rows_of(export("fits.csv", "--table", "fits"))[0]["C"]) == approx(5, abs=1e-3)


def test_an_export_can_be_reanalysed(export):
    options = ("--window", "2ms:6ms", "--exclude", "3")
    rows = rows_of(export("a.csv", *options))
    assert [float(row["amplitude_mv"]) for row in rows[:20:2]] == approx(np.divide(AMPLITUDES, 2), abs=1e-4)
    assert rows[4]["status"] == "excluded"
    facts = {row["name"]: row["value"] for row in rows_of(export("b.csv", "--table", "session", *options))}
    assert (facts["analysis_window_ms"], facts["analysis_exclude"]) == ("2.0; 6.0", "3")


def test_csv_of_sweeps_imports_again(export, imported, millivolts):
    session = imported(export("a.csv", "--table", "sweeps"))
    assert millivolts(session, "TA") == approx(AMPLITUDES, abs=1e-4)
    assert [(t.intensity, t.duration) for t in session.trials] == [(n, approx(50e-6)) for n in range(1, 11)]


def test_xlsx_holds_no_formula(export):
    book = openpyxl.load_workbook(export("a.xlsx"))
    assert book.sheetnames == ["trials", "fits", "notes", "session"]
    assert {cell.data_type for sheet in book for row in sheet for cell in row} <= {"s", "n", "b"}
    assert [row[3] for row in book["notes"].values if row[1] == "note"] == TEXTS
    names, *rows = book["trials"].values
    assert [row[names.index("amplitude_mv")] for row in rows[:20:2]] == approx(AMPLITUDES, abs=1e-4)


def test_matlab(export):
    found = loadmat(export("a.mat"), simplify_cells=True)
    assert found["trials"]["amplitude_mv"][:20:2] == approx(AMPLITUDES, abs=1e-4)
    assert np.array_equal(found["sweeps"][0]["samples"][:, 4], trial(5).sweeps["TA"].samples)
    assert (found["sweeps"][1]["name"], found["traces"]["unit"]) == ("=SOL/left", "A")
    assert list(found["notes"]["text"][found["notes"]["kind"] == "note"]) == TEXTS
    assert found["session"]["subject_id"] == "=rat/7"


def check_nwb(path):
    pynwb, inspector = pytest.importorskip("pynwb"), pytest.importorskip("nwbinspector")
    assert not pynwb.validate(path=str(path))
    level = inspector.Importance.BEST_PRACTICE_VIOLATION
    found = inspector.inspect_nwbfile(path, skip_validate=True, importance_threshold=level)
    assert [(each.check_function_name, each.message) for each in found] == []


def test_nwb_as_pynwb_reads_it(export):
    pynwb = pytest.importorskip("pynwb")
    path = export("a.nwb", "--strain", "Wistar")
    check_nwb(path)
    with pynwb.NWBHDF5IO(path) as io:
        file = io.read()
        subject = file.subject
        assert (subject.species, subject.sex, subject.age) == ("Rattus norvegicus", "F", "P12W")
        assert subject.strain == "Wistar"
        assert all(text in file.notes for text in TEXTS)
        assert "Simulated" in file.session_description
        assert file.trials["status"][:].tolist() == ["ok", "excluded", *["ok"] * 8, "unknown"]
        sweep = file.trials["timeseries"][4][0]
        assert np.array_equal(sweep.data, trial(5).sweeps["TA"].samples)
        assert sweep.timestamps == approx(50 + trial(5).sweeps["TA"].times)
        stretches = [file.acquisition[f"continuous {number} sync"] for number in (1, 2, 3)]
        assert [(each.starting_time, len(each.data)) for each in stretches] == [
            (0, 1500),
            (7, 500),
            (7.75, 1),
        ]


def test_nwb_imports_back_the_same(export, imported, tmp_path):
    pytest.importorskip("pynwb")
    back, source = imported(export("a.nwb")), open_session(tmp_path / "source.h5")
    assert back.events == source.events
    pieces = [(each.time, each.signals, each.samples.tolist()) for each in back.continuous()]
    assert pieces == [(each.time, each.signals, each.samples.tolist()) for each in source.continuous()]
    assert len(pieces) == 5


CLOSE = [replace(trial(n), time=0.01 * n) for n in range(1, 4)]
TOGETHER = [replace(trial(n), time=float(n // 2)) for n in range(1, 4)]


@pytest.mark.parametrize(
    "trials", [[], [trial(1)], CLOSE, TOGETHER], ids=["none", "one", "close", "together"]
)
def test_odd_sessions_export(trials, export, imported):
    events = [
        Started("odd", CHANNELS),
        *trials,
        Note(20.0, "null \0 and half \ud83d"),
        Ended(20.0, "stopped"),
    ]
    for name in ("a.csv", "a.xlsx", "a.mat"):
        assert export(name, events=events).stat().st_size
    pytest.importorskip("pynwb")
    check_nwb(path := export("a.nwb", events=events))
    assert imported(path).trials == trials


@pytest.mark.parametrize(
    "command",
    [
        "monstim/sweeps.csv --window 0.5ms:5ms",
        "spike2/physiology.smr --trigger Hreflex --window 28ms:55ms",
        "abf/File_axon_3.abf",
    ],
)
def test_imported_recordings_make_good_nwb(command, shared, export, imported):
    pytest.importorskip("pynwb")
    pytest.importorskip("neo")
    name, *options = command.split()
    source = imported(shared / "data" / name, *options)
    check_nwb(path := export("a.nwb", events=source.events))
    assert imported(path).trials == source.trials


def test_a_simulated_run_makes_good_nwb(cli, tmp_path, imported):
    pytest.importorskip("pynwb")
    protocol, out = tmp_path / "three.toml", tmp_path / "run.h5"
    block = 'kind = "recruitment"\nvoltages = ["60 V", "80 V", "100 V"]\ndurations = ["300 us"]\nrepeats = 1'
    protocol.write_text(f'name = "Three"\ninterval = "5 s"\n[[block]]\n{block}')
    assert cli("run", protocol, "--fast", "--out", out, "--set", "recording.continuous=true").code == 0
    assert cli("export", out, "--out", tmp_path / "run.nwb").code == 0
    check_nwb(tmp_path / "run.nwb")
    back, source = imported(tmp_path / "run.nwb"), open_session(out)
    assert (back.events, len(back.trials)) == (source.events, 3)
    assert np.array_equal(*(np.hstack([p.samples for p in each.continuous()]) for each in (back, source)))


def test_another_programs_nwb(tmp_path, imported, millivolts):
    pynwb = pytest.importorskip("pynwb")
    file = pynwb.NWBFile("test", "1", datetime(2020, 1, 2, tzinfo=UTC))
    emg, kept = evoked(5000, 1, [0.2, 0.6], [1, 2]), np.r_[0:2000, 2500:5000]
    file.add_acquisition(pynwb.TimeSeries(name="TA", data=emg, unit="volts", conversion=1e-3, rate=5000.0))
    file.add_acquisition(pynwb.TimeSeries(name="SOL", data=emg[kept], unit="mV", timestamps=kept / 5000))
    file.add_trial_column("current", "mA")
    for start in (0.2, 0.6):
        file.add_trial(start, start + 0.1, current=10 * start)
    with pynwb.NWBHDF5IO(tmp_path / "a.nwb", "w") as io:
        io.write(file)
    session = imported(tmp_path / "a.nwb", "--intensity", "current:mA")
    assert (millivolts(session, "TA"), millivolts(session, "SOL")) == (approx([1, 2]), approx([1, 2]))
    assert [each.intensity for each in session.trials] == [2, 6]


def test_refusals(cli, export, tmp_path):
    taken, source = export("a.csv"), tmp_path / "source.h5"
    for words, message in (
        ([source, "--out", taken], "already exists"),
        ([source, "--out", tmp_path / "b.doc"], ".nwb, .csv, .xlsx, .mat"),
        ([source, "--out", tmp_path / "b.mat", "--table", "fits"], "for a .csv file"),
        ([source, "--out", tmp_path / "none/b.csv"], "does not exist"),
        ([taken, "--out", tmp_path / "b.csv"], "no stimrig session"),
    ):
        result = cli("export", *words)
        assert (result.code, message in result.err) == (2, True), result.err
    assert {path.name for path in tmp_path.iterdir()} == {"a.csv", "source.h5"}
