"""Tables of sweeps, long and wide."""

import numpy as np
import pytest
from lab_files import evoked, pulses
from pytest import approx

from stimrig import errors
from stimrig.exchange.importing import import_recording
from stimrig.files.spreadsheet import write_xlsx
from stimrig.record.session import open_session

SIZES = [1.0, 2.0, 4.0]
SWEEPS = np.stack([evoked(3000, 0.03, [0.005], [size]) for size in SIZES])
MS = np.arange(90) / 3 - 5
NAMES = ["sweep", "muscle", "Intensity (mA)", "Time (ms)", "EMG (mV)"]
LONG = [
    [number, muscle, 10 * SIZES[number - 1], time, gain * value]
    for number, sweep in enumerate(SWEEPS, 1)
    for muscle, gain in (("TA", 1), ("SOL", 3))
    for time, value in zip(MS, sweep, strict=True)
]


@pytest.fixture
def table(tmp_path):
    def write(names, rows):
        lines = [",".join(map(str, row)) for row in [names, *rows] if len(row)]
        (tmp_path / "table.csv").write_text("\n".join(lines), encoding="utf-8")
        return tmp_path / "table.csv"

    return write


@pytest.mark.parametrize("form", ["plain", "shuffled", "rounded", "xlsx"])
def test_long(form, table, tmp_path, imported, millivolts):
    rows = (
        [LONG[index] for index in np.random.default_rng(0).permutation(540)] if form == "shuffled" else LONG
    )
    path = table(NAMES, [[*row[:3], round(row[3], 2 if form == "rounded" else 12), row[4]] for row in rows])
    if form == "xlsx":
        write_xlsx(path := tmp_path / "a.xlsx", {"Read me": (["Rat 3"], []), "EMG": (NAMES, rows)})
    session = imported(path)
    assert (millivolts(session, "TA"), millivolts(session, "SOL")) == (approx(SIZES), approx([3, 6, 12]))
    assert [trial.intensity for trial in session.trials] == [10, 20, 40]
    assert {(each.rate, each.start) for t in session.trials for each in t.sweeps.values()} == {(3000, -0.005)}


def test_long_with_unusual_names(table, imported, refused, millivolts):
    path = table(["k", "m", "amp", "when", "u"], LONG)
    assert "--time" in refused(path)
    options = ["--sweep", "K", "--channel", "m", "--intensity", "amp:mA", "--time", "when:ms"]
    assert "--unit" in refused(path, *options)
    assert 'no column "w"; its columns are k, m, amp, when, u' in refused(path, *options, "--value", "w")
    assert millivolts(imported(path, *options, "--value", "u:V"), "TA") == approx([1e3, 2e3, 4e3])
    assert "--channel" in refused(path, *options[:2], *options[4:], "--value", "u:V")


def test_sweeps_are_told_apart_by_time_stepping_back(table, imported, millivolts):
    path = table(NAMES[3:], [row[3:] for row in LONG if row[1] == "TA"])
    assert millivolts(imported(path), "EMG") == approx(SIZES)


def test_empty_cells_are_skipped_and_counted(table, imported, millivolts):
    rows = [list(row) for row in LONG if row[1] == "TA"]
    for index in (25, 32, *range(90 + 30, 90 + 40)):
        rows[index][4] = ""
    session = imported(table(NAMES, rows))
    assert "skipped 12 rows with empty cells (rows 27, 34, 122" in session.notes
    assert [trial.status for trial in session.trials] == ["ok", "incomplete", "ok"]
    assert [trial.amplitudes.get("TA") for trial in session.trials] == approx([1e-3, None, 4e-3])


@pytest.mark.parametrize(
    ("names", "options", "intensities"),
    [
        (["Sweep 1 (mV)", "Sweep 2 (mV)", "Sweep 3 (mV)"], [], [None] * 3),
        (["trial_0_mV", "trial_1_mV", "trial_2_mV"], [], [None] * 3),
        (["1", "2", "4"], ["--unit", "mV"], [None] * 3),
        (["0.5 V", "1 V", "2 V"], ["--unit", "mV"], [0.5, 1, 2]),
        (["40", "50", "60"], ["--unit", "mV"], [40, 50, 60]),
        (["a", "b", "c"], ["--unit", "mV", "--axes", "samples,sweeps"], [None] * 3),
    ],
)
def test_a_column_for_each_sweep(names, options, intensities, table, imported, millivolts):
    session = imported(table(["time_ms", *names], np.column_stack([MS, SWEEPS.T])), *options)
    assert millivolts(session, "signal") == approx(SIZES)
    assert [trial.intensity for trial in session.trials] == intensities


@pytest.mark.parametrize("names", [["TA", "SOL", "MG"], ["CH1", "CH2", "CH3"], ["EMG1", "EMG2", "EMG3"]])
def test_a_column_for_each_channel(names, table, imported):
    session = imported(
        table(["Latency (ms)", *(f"{n} (mV)" for n in names)], np.column_stack([MS, SWEEPS.T]))
    )
    assert session.trials[0].amplitudes == approx(dict(zip(names, [1e-3, 2e-3, 4e-3], strict=True)))
    assert "--axes samples,sweeps" in session.notes


def test_a_column_for_each_sweep_of_each_channel(table, imported, millivolts):
    names = [f"{muscle}_sweep{n}_{unit}" for muscle, unit in (("TA", "mV"), ("SOL", "uV")) for n in (1, 2, 3)]
    session = imported(table(["t_ms", *names], np.column_stack([MS, SWEEPS.T, SWEEPS.T])))
    assert millivolts(session, "TA") == approx(SIZES)
    assert millivolts(session, "SOL") == approx([1e-3, 2e-3, 4e-3])


def test_the_order_of_columns_does_not_matter(table, imported, millivolts):
    names = [f"sweep {n} (mV)" for n in (3, 2, 1)]
    path = table([*names, "time_ms"], np.column_stack([SWEEPS[::-1].T, MS]))
    assert millivolts(imported(path), "signal") == approx(SIZES)
    path = table([f"{t:.3f} ms" for t in MS[::-1]], SWEEPS[:, ::-1])
    assert millivolts(imported(path, "--unit", "mV"), "signal") == approx(SIZES)


def test_a_row_for_each_sweep(table, imported, millivolts):
    rows = [[n, 10 * SIZES[n], *sweep] for n, sweep in enumerate(SWEEPS)]
    session = imported(table(["trial", "intensity", *(f"{t:.3f} ms" for t in MS)], rows), "--unit", "mV")
    assert millivolts(session, "signal") == approx(SIZES)
    assert [trial.intensity for trial in session.trials] == [10, 20, 40]


def test_a_row_for_each_sweep_under_bare_times(table, imported, millivolts):
    rows = [[n, 10 * SIZES[n], *sweep] for n, sweep in enumerate(SWEEPS)]
    assert millivolts(imported(table(["trial", "intensity", *MS], rows), "--unit", "mV"), "signal") == approx(
        SIZES
    )


@pytest.mark.parametrize("rows", [SWEEPS, SWEEPS.T], ids=["rows", "columns"])
def test_a_bare_matrix(rows, table, imported, refused, millivolts):
    path, options = table([], rows), ["--rate", "3kHz", "--unit", "mV", "--stimulus-at", "5ms"]
    assert "--rate" in refused(path)
    options += ["--axes", "sweeps,samples"] if rows is SWEEPS else []
    assert millivolts(imported(path, *options), "signal") == approx(SIZES)


def test_a_continuous_table_with_a_sync_column(table, imported, millivolts):
    times = [0.2, 0.5, 0.8]
    rows = np.column_stack([np.arange(2000) / 2000, evoked(2000, 1, times, SIZES), pulses(2000, 1, times)])
    session = imported(table(["time_s", "TA_mV", "trigger"], rows))
    assert (millivolts(session, "TA"), [trial.time for trial in session.trials]) == (
        approx(SIZES),
        approx(times),
    )


def test_bad_tables_are_refused_by_row(table, refused):
    def spoilt(row, column, value):
        rows = [list(each) for each in LONG]
        rows[row][column] = value
        return refused(table(NAMES, rows))

    assert 'row 52, column "EMG (mV)": "oops" is not a number' in spoilt(50, 4, "oops")
    assert 'row 52, column "Intensity (mA)" changes within a sweep' in spoilt(50, 2, 11)
    assert "sample interval of zero" in spoilt(50, 3, MS[49])
    assert "not evenly sampled" in spoilt(50, 3, MS[50] + 0.16)
    assert "Hz" in refused(table(NAMES, [[*row[:3], row[3] * 1e-12, row[4]] for row in LONG]))
    assert "does not fit: the sweeps run from -5 ms" in refused(table(NAMES, LONG), "--window", "20ms:90ms")
    assert "--window: 2 has no unit" in refused(table(NAMES, LONG), "--window", "2:16")
    assert "--axes takes" in refused(table(NAMES, LONG), "--axes", "rows")


def test_the_command_describes_and_never_overwrites(cli, table, tmp_path):
    path, out = table(NAMES, LONG), tmp_path / "a.h5"
    assert 'signal "SOL": mV, 3 kHz, 30 ms' in cli("import", path).out
    out.write_text("precious")
    assert (cli("import", path, "--out", out).code, out.read_text()) == (2, "precious")
    assert cli("import", path, "--out", path, "--overwrite").code == 2
    result = cli("import", path, "--out", out, "--overwrite", "--json")
    assert (result.json["trials"], result.json["channels"]) == (3, ["TA", "SOL"])
    assert "needs no import" in cli("import", out).err


def test_from_python(table, tmp_path):
    notes = import_recording(table(NAMES, LONG), tmp_path / "a.h5", window="1ms:12ms", value="emg")
    assert "3 stimuli, from zero on the time axis" in notes
    assert open_session(tmp_path / "a.h5").header.window[:2] == (0.001, 0.012)
    with pytest.raises(errors.InputError, match='no option "windw"'):
        import_recording(tmp_path / "table.csv", tmp_path / "b.h5", windw="1ms:12ms")
