import numpy as np
import pytest
from lab_files import FRONT_END, evoked, write_nev, write_nsx
from pytest import approx

import stimrig
from stimrig.exchange import formats, importing
from stimrig.exchange.folders import find_recordings
from stimrig.exchange.options import ImportOptions
from stimrig.record.session import open_session


def write_table(path, size):
    path.parent.mkdir(parents=True, exist_ok=True)
    rows = np.column_stack([np.arange(100) / 2 - 10, evoked(2000, 0.05, [0.01], [size])])
    np.savetxt(path, rows, delimiter=",", header="time_ms,TA_mV", comments="")


def listed(folder):
    return sorted(path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file())


@pytest.fixture
def folder(tmp_path):
    folder = tmp_path / "lab"
    for size, name in enumerate(("rat 2.csv", "rat 10.csv", "rat 10.txt", "day 2/rat 2.csv"), 1):
        write_table(folder / name, size)
    write_nsx(folder / "b.ns5", {"TA": FRONT_END}, [(0, evoked(30_000, 0.6, [0.2], [5])[:, None] * 4000)])
    write_nev(folder / "b.nev", [(0, 0), (6000, 1), (6030, 0)])
    for name in ("bad.abf", ".hidden.csv", "~$book.xlsx", "README.txt", "photo.jpg", "b.smrx", "b.s2rx"):
        (folder / name).write_bytes(b"\0\1" * 9)
    return folder


def test_each_recording_is_imported_once_and_a_rerun_goes_on(cli, folder, millivolts):
    out = folder / "sessions"
    result = cli("import", folder, "--out", out)
    assert (result.code, result.out.splitlines()[0]) == (1, "6 recordings: 5 imported, 1 failed")
    assert "[6/6]" in result.err and "bad.abf: failed" in result.out and "photo.jpg" in result.out
    sizes = {name: millivolts(open_session(out / name), "TA")[0] for name in listed(out)}
    assert sizes == approx(
        {"rat 2.h5": 1, "rat 10_csv.h5": 2, "rat 10_txt.h5": 3, "day 2/rat 2.h5": 4, "b.h5": 5}
    )
    (folder / "bad.abf").unlink()
    (out / "b.h5").unlink()
    before = (out / "rat 2.h5").read_bytes()
    result = cli("import", folder, "--out", out, "--window", "3ms:12ms", "--json")
    assert [each["status"] for each in result.json["recordings"]] == ["imported"] + ["kept"] * 4
    assert "imported with other options" in result.json["recordings"][1]["notes"][0]
    assert (result.code, (out / "rat 2.h5").read_bytes()) == (0, before)


def test_another_file_of_the_sessions_name_is_not_taken_for_it(folder, tmp_path):
    (tmp_path / "rat 2.h5").write_text("precious")
    files = [folder / "rat 2.csv", folder / "missing.csv", folder / "rat 10.csv"]
    outcomes = stimrig.import_folder(files, tmp_path, window="3ms:12ms")
    assert [outcome.status for outcome in outcomes] == ["failed", "failed", "imported"]
    assert (tmp_path / "rat 2.h5").read_text() == "precious"
    assert stimrig.import_folder(files[0], tmp_path, overwrite=True)[0].status == "imported"
    (namesake,) = stimrig.import_folder(folder / "day 2", tmp_path)
    assert "is not from rat 2.csv" in namesake.summary.problem


def test_an_interruption_leaves_no_half_file(cli, folder, tmp_path, monkeypatch):
    whole = importing.Cutter.trial

    def interrupted(cutter, index):
        if "day 2" in cutter.recording.source:
            raise KeyboardInterrupt
        return whole(cutter, index)

    monkeypatch.setattr(importing.Cutter, "trial", interrupted)
    result = cli("import", folder, "--out", tmp_path / "out")
    assert (result.code, listed(tmp_path / "out")) == (130, ["b.h5"])
    assert "1 imported, 1 failed, 4 not begun" in result.err


def test_refusals_come_before_any_import(cli, folder, tmp_path):
    (tmp_path / "empty").mkdir()
    assert "no recording was found" in cli("import", tmp_path / "empty", "--out", tmp_path / "out").err
    assert "name a folder" in cli("import", folder, "--out", tmp_path / "out.h5").err
    assert cli("import", folder, "--out", tmp_path / "out", "--rate", "fast").code == 2
    assert "5 can be imported, 1 failed" in cli("import", folder).out
    assert sorted(path.name for path in tmp_path.iterdir()) == ["empty", "lab"]


def test_companions_and_a_folder_that_is_one_recording(monkeypatch, tmp_path):
    added = formats.ImportFormat("Made", "", (".head",), folder_marks=("info.made",), companions=(".body",))
    monkeypatch.setattr(formats, "FORMATS", [added, formats.TABLE])
    for name in ("a.head", "a.body", "run.1/info.made", "run.1/sync.txt", "log.csv"):
        write_table(tmp_path / name, 1)
    found = find_recordings(
        [tmp_path, tmp_path / "a.body", tmp_path / "run.1/info.made"],
        ImportOptions(log=str(tmp_path / "log.csv")),
    )
    assert {file.name: str(name) for file, name in found.recordings.items()} == {
        "a.head": "a.h5",
        "run.1": "run.1.h5",
    }
