"""The animal's details, the anaesthesia log and the listing of a folder, without a window."""

import hashlib
import io
import re
import sys

import h5py
import pytest
from made_sessions import Made
from pytest import approx

import stimrig
from stimrig.errors import InputError
from stimrig.launch.terminal_operator import TerminalOperator
from stimrig.presentation.events import event_text
from stimrig.presentation.notebook import observation_time
from stimrig.protocol.steps import Ask
from stimrig.record import anaesthesia
from stimrig.record.events import Answer, Ended, Started
from stimrig.record.session import open_session, write_session
from stimrig.record.store import SessionWriter
from stimrig.record.summary import session_files, summarise
from stimrig.report import notebook
from stimrig.report.page import render
from stimrig.results.analysis import Analysis


@pytest.fixture
def path(tmp_path):
    events = Made().block(durations=(50e-6,), voltages=(100, 200)).events
    write_session(tmp_path / "rat.h5", [*events, Ended(7200.0, "finished")])
    return tmp_path / "rat.h5"


@pytest.fixture
def written(path):
    stimrig.edit_subject(path, id="rat 2", weight="310 g", sex="F", age="12 weeks", strain="Wistar")
    stimrig.edit_subject(path, weight="0,32 kg", strain="")
    stimrig.log_anaesthesia(path, -600, agent="=urethane", dose="1,5g/kg")
    stimrig.log_anaesthesia(path, 300, temperature="98,6 F", breathing="80 bpm", reflex="<b>absent")
    with pytest.warns(UserWarning, match="3.72 °C, is outside 30 to 41"):
        stimrig.log_anaesthesia(path, 3900, temperature="3.72 C")
    assert open_session(path).anaesthesia[-1].temperature == 3.72
    stimrig.log_anaesthesia(path, corrects=3, temperature="37.2 C")
    stimrig.log_anaesthesia(path, 5000, agent="ketamine", dose="80 mg/kg")
    stimrig.log_anaesthesia(path, corrects=4)
    return path


def test_the_log_and_the_report_keep_earlier_values_and_show_gaps(written):
    session = open_session(written)
    assert session.subject == {
        "id": "rat 2",
        "species": "Rattus norvegicus",
        "weight": "0,32 kg",
        "sex": "F",
        "age": "12 weeks",
    }
    lines = list(map(event_text, session.of(Answer)))
    assert "Subject edited: weight 0,32 kg, strain removed. Earlier: weight 310 g, strain Wistar" in lines
    assert "Anaesthesia entry 3 corrected: 37.2 °C (at 1:05:00). Earlier: 3.72 °C (at 1:05:00)" in lines
    assert notebook.gaps(session) == [(300, 3900), (3900, 7200)]
    html = render("", "", notebook.sections({"": Analysis(session)})).html
    text = " ".join(re.sub("<[^>]+>", " ", html).split())
    for words in (
        "2 gaps, the longest of 1 h 00 min",
        "GAP: no entry for 55 min",
        "(withdrawn) ketamine 80 mg/kg",
        "afterwards Weight 310 g 0,32 kg",
        "&lt;b&gt;absent",
    ):
        assert words in text


def test_nwb_and_a_workbook_hold_the_log_with_its_units(written):
    pynwb, inspector = pytest.importorskip("pynwb"), pytest.importorskip("nwbinspector")
    stimrig.export_session(written, out := written.with_suffix(".nwb"))
    assert not pynwb.validate(path=str(out))
    level = inspector.Importance.BEST_PRACTICE_VIOLATION
    assert not list(inspector.inspect_nwbfile(out, skip_validate=True, importance_threshold=level))
    with pynwb.NWBHDF5IO(out) as reader:
        file = reader.read()
        assert (file.subject.subject_id, file.subject.weight, file.subject.strain) == (
            "rat 2",
            "0.32 kg",
            None,
        )
        assert file.pharmacology == "=urethane 1.5 g/kg, at -600 s"
        table = file.analysis["anaesthesia"]
        assert table["time_s"][:].tolist() == [-600, 300, 3900]
        assert table["temperature_degc"][1:] == approx([37.0, 37.2])
        assert (table["dose"][0], table["dose_unit"][0], table["breathing_per_min"][1]) == (1.5, "g/kg", 80)
    stimrig.export_session(written, out := written.with_suffix(".xlsx"))
    sheet = pytest.importorskip("openpyxl").load_workbook(out)["anaesthesia"]
    assert list(sheet.values)[1][:5] == (-600, 1, "=urethane", 1.5, "g/kg") and sheet["C2"].data_type == "s"


def test_what_is_refused_changes_nothing(path):
    before = path.read_bytes()
    for fields, words in (
        ({"time": 0, "dose": "80"}, "dose: 80 has no unit"),
        ({"time": 0, "dose": "1,500 mg/kg"}, "ambiguous"),
        ({"time": 0, "temperature": "37 mg"}, "no unit of temperature"),
        ({"time": 0, "breathing": "-5 /min"}, "not a number"),
        ({"time": 0, "pulse": "300"}, "no such field"),
        ({"time": 0, "agent": " "}, "needs one of"),
        ({"time": float("nan"), "reflex": "weak"}, "must lie between"),
        ({"reflex": "weak"}, "needs the time"),
        ({"corrects": 1, "reflex": "weak"}, "no entry 1"),
    ):
        with pytest.raises(InputError, match=words):
            stimrig.log_anaesthesia(path, **fields)
    for details, words in (({"age": "adult"}, 'age: .*"12 weeks", or "not known"'), ({"tail": "1"}, "no")):
        with pytest.raises(InputError, match=words):
            stimrig.edit_subject(path, **details)
    stimrig.edit_subject(path, id="rat 1")
    assert path.read_bytes() == before
    stimrig.edit_subject(path, id="Not known")
    assert "id" not in open_session(path).subject
    assert len(anaesthesia.doubts({"dose": "20 %", "breathing": "800/min", "temperature": "99 °F"})) == 2


def test_a_time_of_day_may_lie_before_the_start_or_past_midnight():
    def seconds(text, now):
        return observation_time(text, "2026-03-01T23:30:00+01:00", now)

    assert [seconds(text, 4000) for text in ("23:10", "0:15", "10 min ago", "-0:01:05", "")] == [
        *(-1200, 2700, 3400, -65, None)
    ]
    assert [seconds(text, None) for text in ("23:10", "06:30")] == [-1200, 7 * 3600]
    with pytest.raises(InputError, match="14:05"):
        seconds("10 min ago", None)


def test_the_terminal_asks_again_for_a_detail_that_nwb_cannot_take(monkeypatch, capsys):
    typed = iter(["", "310 g", "adult", "not known", "done"])
    monkeypatch.setattr(sys, "stdin", type("Terminal", (io.StringIO,), {"isatty": lambda _: True})())
    operator = TerminalOperator()
    monkeypatch.setattr(operator, "_read", lambda *_: next(typed))
    reply = operator(Ask("Which?", "subject", fields={"weight": "heavy", "age": ""}))
    assert reply.values == {"weight": "310 g", "age": "not known"}
    assert '"adult" is not understood; write it like "12 weeks"' in capsys.readouterr().err


def test_a_folder_is_listed_and_left_as_it_was(path, tmp_path):
    (tmp_path / "cut.h5").write_bytes(path.read_bytes()[:3000])
    (tmp_path / "notes.txt").write_text("no session")
    (tmp_path / "folder.h5").mkdir()
    h5py.File(tmp_path / "foreign.hdf5", "w").close()
    write_session(tmp_path / "import.h5", [Started("a", ("LG",), source={"file": "a.abf"})])
    writer = SessionWriter(tmp_path / "live.h5")
    writer.start(Started("Day", ("LG",), protocol={"name": "Day"}))
    try:
        for event in (*open_session(path).trials, Answer(30.0, "subject", "", "Entered", {"id": "rat 9"})):
            writer.append(event)
        file, journal = ((tmp_path / name).read_bytes() for name in ("live.h5", "live.h5.journal"))
        copies = {"killed.h5": file, "killed.h5.journal": journal + journal[60:200]}
        for name, data in (copies | {"bare.h5": file, "only.h5.journal": journal}).items():
            (tmp_path / name).write_bytes(data)

        def state():
            return {p: hashlib.sha1(p.read_bytes()).digest() for p in tmp_path.iterdir() if p.is_file()}

        before = state()
        found = {each.path.name: each for each in map(summarise, session_files(tmp_path))}
        assert state() == before
    finally:
        writer.close()
    assert {name: (each.animal, each.protocol, each.outcome) for name, each in found.items()} == {
        "rat.h5": ("rat 1", "Made", "finished"),
        "live.h5": ("rat 9", "Day", "in use"),
        "killed.h5": ("rat 9", "Day", "unfinished"),
        "only.h5": ("rat 9", "Day", "unfinished"),
        "bare.h5": ("", "Day", "unfinished"),
        "import.h5": ("", "", "imported"),
        "cut.h5": ("", "", "unreadable"),
        "foreign.hdf5": ("", "", "unreadable"),
    }
